"""The sites' curves as flat arrays, for the kernels."""

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.blocks import Block
from cvxlift.decomposition.curves import SumCurves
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
    cells: Floats  # see `SumCurves.at_steps`
    unit: Floats  # by sum
    is_grid: Flags  # by sum
    is_concave: Flags  # by sum
    least_slope: Floats  # by curve
    top: Floats  # by curve
    sum_column: int  # of the first amount
    curve_column: int


def tables_of(blocks: list[Block], curves: list[SumCurves]) -> SiteTables:
    """`curves` has those of each of the blocks' sums."""
    sums = [own for block in blocks for own in block.sums]
    units, cells = zip(
        *(each.at_steps(own.high) for own, each in zip(sums, curves, strict=True)), strict=True
    )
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
