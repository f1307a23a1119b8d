"""One over a denominator whose sign is not known, f(x) = 1 / x.

Once the sign is known, `cvxlift/lifting/quotients.py` puts a power in its place.
"""

import math
from typing import Any

import numpy as np

from cvxlift.terms.term import Curvature, Term


class Division(Term):
    noun, curvature, pole = "division", Curvature.MIXED, 0.0

    def expression(self, x: Any, library: Any) -> Any:
        return x**-1

    def value(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.divide(1.0, x)

    def slope(self, x: Any) -> Any:
        return -(self.value(x) ** 2)

    def image(self, low: Any, high: Any) -> tuple[Any, Any]:
        has_pole = (low <= 0) & (high >= 0)
        return (
            np.where(has_pole & (low < 0), -math.inf, self.value(high + 0.0)),
            np.where(has_pole, math.inf, self.value(low)),
        )


DIVISION = Division()
