"""The natural logarithm, f(x) = log(shift + x), where the shift is 0 or 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxlift.terms.term import Curvature, Term, widened
from echelon_support.arrays import Floats

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True)
class Logarithm(Term):
    noun, curvature = "logarithm", Curvature.CONCAVE
    shift: int = 0

    @property
    def start(self) -> float:
        return float(-self.shift)

    @classmethod
    def recognise(cls, expression: cp.Expression) -> Term | None:
        import cvxpy as cp

        is_logarithm = isinstance(expression, cp.log | cp.log1p)
        return cls(int(isinstance(expression, cp.log1p))) if is_logarithm else None

    def expression(self, x: Any, library: Any) -> Any:
        return library.log(x + 1 if self.shift else x)

    def value(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return (np.log1p if self.shift else np.log)(np.maximum(x, self.start))

    def slope(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return 1 / np.abs(self.shift + x)

    def preimage(self, bottom: Any, top: Any) -> tuple[Any, Any]:
        inverse, (bottom, top) = np.expm1 if self.shift else np.exp, widened(bottom, top)
        with np.errstate(over="ignore"):
            return inverse(bottom), inverse(top)

    def rise(self, x: Any, step: Any) -> Any:
        return np.log1p(step / (self.shift + x))

    def balanced(self, low: float, high: float, segments: int) -> Floats:
        return np.geomspace(self.shift + low, self.shift + high, segments + 1) - self.shift
