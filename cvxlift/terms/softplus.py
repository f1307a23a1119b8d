"""The softplus, f(x) = log(1 + e^x), which CVXPY calls `logistic`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from cvxlift.terms.term import Curvature, Term

if TYPE_CHECKING:
    import cvxpy as cp


class Softplus(Term):
    noun, curvature = "softplus", Curvature.CONVEX

    @classmethod
    def recognise(cls, expression: cp.Expression) -> Term | None:
        import cvxpy as cp

        return cls() if isinstance(expression, cp.logistic) else None

    def expression(self, x: Any, library: Any) -> Any:
        if hasattr(library, "logistic"):
            return library.logistic(x)
        return library.log(1 + library.exp(x))

    def value(self, x: Any) -> Any:
        return np.logaddexp(0.0, x)

    def slope(self, x: Any) -> Any:
        return np.exp(-np.logaddexp(0.0, -x))

    def preimage(self, bottom: Any, top: Any) -> tuple[Any, Any]:
        return np.where(bottom > 1, bottom - 1, -np.inf), top  # x < f(x) < max(x, 0) + 1
