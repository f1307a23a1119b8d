"""The sites' curves as flat arrays, for the kernels."""

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.blocks import Block
from cvxlift.decomposition.compiling import inlined, kernel
from cvxlift.decomposition.curves import Curves
from echelon_support.arrays import Flags, Floats, Indices


class SiteTables(NamedTuple):
    """What the kernels know of the sites. A site's first sum is its load.

    Each `first_` array has where a site's, a sum's or a curve's own entries begin, and one end.
    """

    first_sum: Indices  # by site
    first_point: Indices  # by sum
    first_curve: Indices  # by sum
    first_value: Indices  # by curve
    first_cell: Indices  # by curve
    points: Floats
    values: Floats
    cells: Floats  # see `Curves.by_cell`
    unit: Floats  # by sum
    is_grid: Flags  # by sum
    is_concave: Flags  # by sum
    least_slope: Floats  # by curve
    top: Floats  # by curve
    sum_column: int  # of the first amount
    curve_column: int


def tables_of(blocks: list[Block], curves: list[Curves]) -> SiteTables:
    """`curves` has those of each of the blocks' sums."""
    sums = [own for block in blocks for own in block.sums]
    units, cells = zip(*(each.by_cell(own.high) for own, each in zip(sums, curves, strict=True)), strict=True)
    lines = [(each.points, line) for each in curves for line in each.values]

    def starts(sizes: list[int]) -> Indices:
        return np.cumsum([0, *sizes])

    return SiteTables(
        first_sum=starts([len(block.sums) for block in blocks]),
        first_point=starts([len(each.points) for each in curves]),
        first_curve=starts([len(each.values) for each in curves]),
        first_value=starts([len(line) for _, line in lines]),
        first_cell=starts([len(line) for each in cells for line in each]),
        cells=np.concatenate([each.ravel() for each in cells]),
        unit=np.array(units),
        points=np.concatenate([each.points for each in curves]),
        values=np.concatenate([each.values.ravel() for each in curves]),
        is_grid=np.array([each.is_grid for each in curves]),
        is_concave=np.array([each.is_concave for each in curves]),
        least_slope=np.array([(np.diff(line) / np.diff(x)).min() for x, line in lines], float),
        top=np.array([line.max() for _, line in lines], float),
        sum_column=len(blocks),
        curve_column=len(blocks) + len(curves),
    )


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


@kernel
def fill_curves(sites: SiteTables, amounts: Floats, values: Floats) -> None:
    """Each curve, at its sum's entry of `amounts`."""
    for total, amount in enumerate(amounts):
        for curve in range(sites.first_curve[total], sites.first_curve[total + 1]):
            values[curve] = curve_at(sites, total, curve, amount)
