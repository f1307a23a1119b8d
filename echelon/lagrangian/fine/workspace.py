"""Scratch space for pricing one warehouse."""

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.knapsack import table_for
from echelon.lagrangian.fine.node import Node
from echelon_support.arrays import Floats, Indices

MOST_INTERVALS = 32
BINS = 256


class Workspace(NamedTuple):
    """The knapsack of one warehouse. Its *items* are the candidates that could be in a best set."""

    entry: Indices  # by item: its place in the knapsacks
    steps: Indices
    demand: Floats
    variance: Floats
    base: Floats  # reduced cost without the variance's root
    cost: Floats  # the same with a chord in place of that root
    taken: Floats  # the part of it that is in the best set
    intervals: Floats  # of variance, waiting to be solved
    # For the knapsack on the grid:
    table: Floats
    stride: int  # of the table's rows
    margin: int
    # For the fractional knapsack:
    shortlist: Indices  # its length, then its entries; a length of -1 stands for all candidates
    order: Indices
    rate: Floats  # (2, items)
    bins: Floats


def workspace_for(node: Node, *, with_table: bool) -> Workspace:
    items = int(np.diff(node.knapsacks.start).max()) + 1
    widths = (node.knapsacks.steps.max(initial=0), node.knapsacks.most_steps.max())
    table, stride, margin = table_for(items * with_table, *widths)
    return Workspace(
        entry=np.empty(items, np.int64),
        steps=np.empty(items, np.int64),
        demand=np.empty(items),
        variance=np.empty(items),
        base=np.empty(items),
        cost=np.empty(items),
        taken=np.empty(items),
        intervals=np.empty((MOST_INTERVALS + 3, 2)),
        table=table,
        stride=stride,
        margin=margin,
        shortlist=np.full(items, -1),
        order=np.arange(items),
        rate=np.empty((2, items)),
        bins=np.empty(BINS),
    )
