"""A power, f(x) = x^p. As in CVXPY it needs x >= 0, unless p is 2, 4, 8 or so on.

Its convex side is a power cone. With u^a v^(1 - a) written as G(u, v, a),

    0 < p < 1:    y <= x^p    <=>    y <= G(x, 1, p),
    p > 1:        y >= x^p    <=>    |x| <= G(y, 1, 1 / p),
    p < 0:        y >= x^p    <=>    1 <= G(y, x, 1 / (1 - p)).

For the square root, the square and the reciprocal that is a rotated second-order cone (Lobo,
Vandenberghe, Boyd and Lebret, 1998). The other side is not convex. It has a cone only for some
arguments: see `cvxlift/lifting/norms.py`, `conic/binary_sums.py` and `conic/nested_cones.py`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxlift.terms.term import Curvature, PowerCone, Term, widened
from echelon_support.arrays import Floats

if TYPE_CHECKING:
    import cvxpy as cp

    from cvxlift.affine import Affine


@dataclass(frozen=True)
class Power(Term):
    noun = "power"
    p: float

    @property
    def curvature(self) -> Curvature:
        return Curvature.CONCAVE if 0 < self.p < 1 else Curvature.CONVEX

    @property
    def start(self) -> float:
        return -math.inf if self.p > 1 and math.log2(self.p).is_integer() else 0.0

    @property
    def turns(self) -> tuple[float, ...]:
        return (0.0,) if self.start else ()

    @classmethod
    def recognise(cls, expression: cp.Expression) -> Term | None:
        from cvxpy.atoms.elementwise import power

        if not isinstance(expression, power.Power) or expression.p.value in (None, 0, 1):
            return None
        return SQUARE_ROOT if expression.p.value == 0.5 else Power(float(expression.p.value))

    def expression(self, x: Any, library: Any) -> Any:
        return x ** (int(self.p) if self.p.is_integer() else self.p)

    def value(self, x: Any) -> Any:
        with np.errstate(divide="ignore", over="ignore"):
            return np.abs(np.maximum(x, self.start)) ** self.p

    def slope(self, x: Any) -> Any:
        with np.errstate(divide="ignore", over="ignore"):
            size = self.p * np.abs(x) ** (self.p - 1)
        return np.sign(x) * size if self.start else size

    def preimage(self, bottom: Any, top: Any) -> tuple[Any, Any]:
        with np.errstate(divide="ignore", over="ignore"):
            ends = [np.abs(np.maximum(y, 0.0)) ** (1 / self.p) for y in widened(bottom, top)]
        if self.start:
            return -ends[1], ends[1]
        return np.minimum(*ends), np.maximum(*ends)

    def balanced(self, low: float, high: float, segments: int) -> Floats:
        first, last = np.sign([low, high]) * np.abs([low, high]) ** (self.p / 2)
        steps = np.linspace(first, last, segments + 1)
        return np.sign(steps) * np.abs(steps) ** (2 / self.p)

    def cone(self, y: Affine, x: Affine, one: Affine) -> PowerCone:
        if self.p < 0:
            return PowerCone(one, y, x, 1 / (1 - self.p))
        return PowerCone(y, x, one, self.p) if self.p < 1 else PowerCone(x, y, one, 1 / self.p)


@dataclass(frozen=True)
class SquareRoot(Power):
    """The commonest power, in forms that are quicker and round less."""

    noun = "square root"
    p: float = 0.5

    def value(self, x: Any) -> Any:
        return np.sqrt(np.maximum(x, 0.0))

    def preimage(self, bottom: Any, top: Any) -> tuple[Any, Any]:
        return np.maximum(bottom, 0.0) ** 2, np.maximum(top, 0.0) ** 2

    def with_slope(self, slope: Floats, low: Floats, high: Floats) -> Floats:
        return np.clip(0.25 / np.maximum(slope, 1e-150) ** 2, low, high)

    def rise(self, x: Any, step: Any) -> Any:
        return step / np.maximum(self.value(x + step) + self.value(x), 1e-300)


SQUARE_ROOT, SQUARE, RECIPROCAL = SquareRoot(), Power(2.0), Power(-1.0)
