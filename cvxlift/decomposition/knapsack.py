"""The knapsack on a grid of loads, which prices any function of the load."""

from typing import Protocol

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon_support.arrays import Floats, Indices

BLOCK = 16  # table rows are whole blocks, the width of the vectorised loop


class KnapsackSpace(Protocol):
    """Each item's `steps` and `cost`, and room for the answer. See `table_for`."""

    @property
    def steps(self) -> Indices: ...
    @property
    def cost(self) -> Floats: ...
    @property
    def taken(self) -> Floats: ...
    @property
    def table(self) -> Floats: ...
    @property
    def stride(self) -> int: ...
    @property
    def margin(self) -> int: ...


def table_for(rows: int, longest: int, most: int) -> tuple[Floats, int, int]:
    """A table, its stride and its margin, for items of up to `longest` steps and `most` in all."""
    margin, width = (int(steps // BLOCK + 1) * BLOCK for steps in (longest, most))
    return np.full(rows * (margin + width), np.inf), margin + width, margin


@subroutine
def knapsack(
    workspace: KnapsackSpace, items: int, load_cost: Floats, fewest: int, most: int
) -> float:
    """The least item cost plus `load_cost[total steps]`, for a total from `fewest` to `most`.

    Marks the best set in `workspace.taken`. Row i of the table is the cheapest way to each total
    with the first i items, after a margin of infinities that stands for the negative totals. With
    that margin, unsigned indices and whole blocks, the inner loop is vector instructions alone.
    """
    stride, margin = np.uint64(workspace.stride), np.uint64(workspace.margin)
    table, width = workspace.table, np.uint64((most // BLOCK + 1) * BLOCK)
    for column in range(width):
        table[margin + column] = np.inf
    table[margin] = 0.0
    for item in range(items):
        above, cost = np.uint64(item) * stride + margin, workspace.cost[item]
        below, shifted = above + stride, above - np.uint64(workspace.steps[item])
        for column in range(width):
            without, with_it = table[above + column], table[shifted + column] + cost
            table[below + column] = with_it if with_it < without else without
    best, cell, last_row = np.inf, np.uint64(0), np.uint64(items) * stride + margin
    for total in range(np.uint64(fewest), np.uint64(most + 1)):
        value = table[last_row + total] + load_cost[total]
        if value < best:
            best, cell = value, last_row + total
    for item in range(items - 1 if best < np.inf else -1, -1, -1):
        workspace.taken[item] = is_in = table[cell] < table[cell - stride]
        cell -= stride + np.uint64(workspace.steps[item] * is_in)
    return best
