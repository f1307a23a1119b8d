"""One curve of `SiteCurves` at a time, for the kernels: its value, its tangents and its chords."""

import math

from cvxlift.decomposition.compiling import subroutine
from echelon.network.curves import SiteCurves


@subroutine
def _knots_around(curves: SiteCurves, term: int, site: int, amount: float) -> tuple[float, float]:
    """The knots at the ends of the polyline's segment that holds `amount`."""
    knots, first, last = curves.knots, 0, curves.knots.shape[2] - 1
    while last - first > 1:
        middle = (first + last) >> 1
        if knots[term, site, middle] * knots[term, site, middle] <= amount:
            first = middle
        else:
            last = middle
    return knots[term, site, first], knots[term, site, last]


@subroutine
def cost_at(curves: SiteCurves, term: int, site: int, amount: float) -> float:
    if not curves.knots.shape[2]:
        return curves.weight[term, site] * math.sqrt(amount)
    left, right = _knots_around(curves, term, site, amount)
    return curves.weight[term, site] * (amount + left * right) / (left + right)


@subroutine
def slope_at(curves: SiteCurves, term: int, site: int, amount: float) -> float:
    """The slope of a tangent at `amount`, which is above 0. No chord to its left is flatter."""
    if not curves.knots.shape[2]:
        return curves.weight[term, site] / (2 * math.sqrt(amount))
    left, right = _knots_around(curves, term, site, amount)
    return curves.weight[term, site] / (left + right)


@subroutine
def chord(
    curves: SiteCurves, term: int, site: int, left: float, right: float
) -> tuple[float, float]:
    """The slope and intercept of a line under the curve on [left, right], and over it elsewhere."""
    at_left = cost_at(curves, term, site, left)
    if right <= 0:
        slope = 0.0
    elif not curves.knots.shape[2]:
        slope = curves.weight[term, site] / (math.sqrt(left) + math.sqrt(right))
    else:
        # On a short interval the quotient is mostly rounding, so the ends' slopes confine it.
        slope = (cost_at(curves, term, site, right) - at_left) / (right - left + 1e-300)
        slope = max(slope, slope_at(curves, term, site, right))
        slope = min(slope, slope_at(curves, term, site, left))
    return slope, at_left - slope * left
