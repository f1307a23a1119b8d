"""A site's curves at an amount, for the kernels."""

import numpy as np

from cvxlift.decomposition.compiling import inlined, kernel
from cvxlift.decomposition.tables import SiteTables
from echelon_support.arrays import Floats


@inlined
def curve_at(sites: SiteTables, total: int, curve: int, amount: float) -> float:
    """A curve of the sum `total`. Its first and last segments go on for ever."""
    origin = first = sites.first_point[total]
    last = sites.first_point[total + 1] - 1
    if sites.is_grid[total]:
        first += min(max(int(amount - sites.points[first]), 0), last - first - 1)
        last = first + 1
    while last - first > 1:
        middle = (first + last) >> 1
        first, last = (middle, last) if sites.points[middle] <= amount else (first, middle)
    at = sites.first_value[curve] + first - origin
    part = (amount - sites.points[first]) / (sites.points[last] - sites.points[first])
    return sites.values[at] + part * (sites.values[at + 1] - sites.values[at])


@inlined
def priced(sites: SiteTables, prices: Floats, total: int, amount: float) -> float:
    """What an amount of a sum costs with its curves, at these prices of the master's columns."""
    value = prices[sites.sum_column + total] * amount
    for curve in range(sites.first_curve[total], sites.first_curve[total + 1]):
        price = prices[sites.curve_column + curve]
        if price > 0:
            value += price * curve_at(sites, total, curve, amount)
    return value


def curves_at(sites: SiteTables, amounts: Floats) -> Floats:
    """Each curve, at its sum's entry of `amounts`."""
    values = np.zeros(len(sites.top))
    _fill_curves(sites, np.ascontiguousarray(amounts), values)
    return values


@kernel
def _fill_curves(sites: SiteTables, amounts: Floats, values: Floats) -> None:
    for total, amount in enumerate(amounts):
        for curve in range(sites.first_curve[total], sites.first_curve[total + 1]):
            values[curve] = curve_at(sites, total, curve, amount)
