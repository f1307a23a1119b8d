"""The entropy, f(x) = -x log(x), with f(0) = 0."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxlift.terms.term import Curvature, Term

if TYPE_CHECKING:
    import cvxpy as cp

SHIFT = 2e-9  # SCIP's logarithm needs at least 1e-9. The value changes by no more than this


class Entropy(Term):
    noun, curvature, start, turns = "entropy", Curvature.CONCAVE, 0.0, (1 / math.e,)

    @classmethod
    def recognise(cls, expression: cp.Expression) -> Term | None:
        import cvxpy as cp

        return cls() if isinstance(expression, cp.entr) else None

    def expression(self, x: Any, library: Any) -> Any:
        return library.entr(x) if hasattr(library, "entr") else -x * library.log(x + SHIFT)

    def value(self, x: Any) -> Any:
        return -np.maximum(x, 0.0) * np.log(np.maximum(x, 1e-300))

    def slope(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return -1 - np.log(np.maximum(x, 0.0))

    def preimage(self, bottom: Any, top: Any) -> tuple[Any, Any]:
        return 0.0, np.maximum(-bottom, math.e)  # beyond e, f(x) is under -x
