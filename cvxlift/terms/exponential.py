"""The exponential, f(x) = e^x."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from cvxlift.terms.term import Curvature, Term, widened
from echelon_support.arrays import Floats

if TYPE_CHECKING:
    import cvxpy as cp

UNDERFLOW = 1e-30  # an upper limit of 0 may stand for a value this small


class Exponential(Term):
    noun, curvature = "exponential", Curvature.CONVEX

    @classmethod
    def recognise(cls, expression: cp.Expression) -> Term | None:
        import cvxpy as cp

        return cls() if isinstance(expression, cp.exp) else None

    def expression(self, x: Any, library: Any) -> Any:
        return library.exp(x)

    def value(self, x: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(x)

    def slope(self, x: Any) -> Any:
        return self.value(x)

    def preimage(self, bottom: Any, top: Any) -> tuple[Any, Any]:
        bottom, top = widened(bottom, top)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(bottom, 0.0)), np.log(np.maximum(top, UNDERFLOW))

    def balanced(self, low: float, high: float, segments: int) -> Floats:
        least = max(np.exp((low - high) / 2), 1e-300)
        return high + 2 * np.log(np.linspace(least, 1.0, segments + 1))
