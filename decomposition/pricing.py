"""A warehouse's subproblem: the set of retailers with the least reduced cost, roots included."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from decomposition.compiling import subroutine
from decomposition.node import Node, Prices
from formulation.network import MEAN, VARIANCE
from instances.frozen import Flags, Floats, Indices

MOST_INTERVALS = 32
SETTLED_COST = 2


class Bench(NamedTuple):
    """Scratch space for one warehouse. An item is a candidate that is worth considering."""

    entry: Indices  # by item: its place in the knapsacks
    steps: Indices
    base: Floats  # reduced cost without the variance's root
    cost: Floats  # with a chord of that root
    taken: Flags
    table: Floats
    intervals: Floats  # (MOST_INTERVALS + 2, 2)


def bench_for(node: Node) -> Bench:
    items = int(np.diff(node.knapsacks.start).max()) + 1
    return Bench(
        entry=np.empty(items, np.int64),
        steps=np.empty(items, np.int64),
        base=np.empty(items),
        cost=np.empty(items),
        taken=np.empty(items, np.bool_),
        table=np.empty(items * node.knapsacks.mean_cost.shape[1]),
        intervals=np.empty((MOST_INTERVALS + 2, 2)),
    )


@subroutine
def knapsack(bench: Bench, items: int, load_cost: Floats, fewest: int, most: int) -> float:
    """The least item cost plus `load_cost[total steps]`, for a total from `fewest` to `most`.

    Marks the best set in `bench.taken`. Row i of the table is the cheapest way to each total with
    the first i items. Indices are unsigned, which lets the inner loop be vectorised.
    """
    table, width = bench.table, np.uint64(most + 1)
    table[0] = 0.0
    for total in range(1, most + 1):
        table[total] = np.inf
    for item in range(items):
        steps, cost = min(np.uint64(bench.steps[item]), width), bench.cost[item]
        above = np.uint64(item) * width
        below = above + width
        for column in range(steps):
            table[below + column] = table[above + column]
        for column in range(width - steps):
            without, with_it = table[above + steps + column], table[above + column] + cost
            table[below + steps + column] = with_it if with_it < without else without
    best, total = np.inf, 0
    for end in range(fewest, most + 1):
        value = table[items * (most + 1) + end] + load_cost[end]
        if value < best:
            best, total = value, end
    for item in range(items - 1, -1, -1):
        cell = item * (most + 1) + total
        bench.taken[item] = best < np.inf and table[cell + most + 1] < table[cell]
        if bench.taken[item]:
            total -= bench.steps[item]
    return best


@subroutine
def gather_items(
    node: Node, prices: Prices, bench: Bench, plant: int, warehouse: int, keep_all: np.bool_
) -> tuple[int, float]:
    """Fill the bench. Returns the number of items, and the value that every set starts from.

    Neither root is ever flatter than at the top of its range. So a residual costs at least that
    slope, and a retailer that does not pay at those slopes is in no best set, unless a least load
    needs it: then pass `keep_all`.
    """
    sacks, sites, site = node.knapsacks, node.sites, len(node.source_cost) + warehouse
    load_price = prices.load[warehouse]
    per_unit = node.source_cost[plant, warehouse] + prices.plant[MEAN, plant] + load_price
    per_variance = prices.plant[VARIANCE, plant]
    top_load = sites.high[MEAN, site] + node.slack[MEAN] + 1e-300
    top_variance = sites.high[VARIANCE, site] + node.slack[VARIANCE] + 1e-300
    mean_slope = sites.weight[MEAN, site] / (2 * math.sqrt(top_load))
    variance_slope = sites.weight[VARIANCE, site] / (2 * math.sqrt(top_variance))
    items = 0
    for entry in range(sacks.start[warehouse], sacks.start[warehouse + 1]):
        retailer = np.uint64(sacks.retailer[entry])
        demand, variance = node.amount[MEAN, retailer], node.amount[VARIANCE, retailer]
        reduced = sacks.cost[entry] - prices.retailer[retailer]
        reduced += per_unit * demand + per_variance * variance
        if keep_all or reduced + mean_slope * demand + variance_slope * variance < 0:
            bench.entry[items], bench.steps[items] = entry, sacks.steps[entry]
            bench.base[items] = reduced + mean_slope * sacks.residual[entry]
            items += 1
    load_limit = sites.high[MEAN, site] if load_price > 0 else sites.low[MEAN, site]
    return items, (
        sites.fixed_cost[site]
        + sacks.settled[SETTLED_COST, warehouse]
        + per_unit * sacks.settled[MEAN, warehouse]
        + per_variance * sacks.settled[VARIANCE, warehouse]
        + prices.lane[plant, warehouse]
        - load_price * load_limit
    )


@subroutine
def apply_chord(
    node: Node, bench: Bench, warehouse: int, items: int, left: float, right: float
) -> tuple[float, float]:
    """Price variance by the root's chord on [left, right]. Returns its slope and intercept."""
    weight = node.sites.weight[VARIANCE, len(node.source_cost) + warehouse]
    slope = weight / (math.sqrt(left) + math.sqrt(right)) if right > 0 else 0.0
    for item in range(items):
        retailer = node.knapsacks.retailer[bench.entry[item]]
        bench.cost[item] = bench.base[item] + slope * node.amount[VARIANCE, retailer]
    return slope, weight * math.sqrt(left) - slope * left


@subroutine
def price_pair(
    node: Node, prices: Prices, bench: Bench, plant: int, warehouse: int, beat: float, best: Indices
) -> tuple[float, float, int]:
    """Price a warehouse that `plant` feeds, looking only for sets with a value under `beat`.

    Returns a lower bound on every set, the value of the best set found (`beat` if none), and its
    size; its retailers are written to `best`.

    The variance's range is split by the method of Falk and Soland. On an interval the chord lies
    under the root, so the knapsack bounds every set in it. If the knapsack's own set falls
    outside, the chord overprices that set, and it beats the whole interval. If inside, the
    interval is split there.
    """
    sacks, site = node.knapsacks, len(node.source_cost) + warehouse
    keeps_floor, settled = sacks.keeps_floor[warehouse], sacks.settled[VARIANCE, warehouse]
    items, start = gather_items(node, prices, bench, plant, warehouse, keeps_floor)
    reach, top = 0, settled
    for item in range(items):
        reach += bench.steps[item]
        top += node.amount[VARIANCE, sacks.retailer[bench.entry[item]]]
    fewest = sacks.fewest_steps[warehouse] if keeps_floor else 0
    most = min(sacks.most_steps[warehouse], reach)
    bottom = max(node.sites.low[VARIANCE, site], settled) if keeps_floor else settled
    bench.intervals[0, 0] = bottom
    bench.intervals[0, 1] = max(bottom, min(top, node.sites.high[VARIANCE, site]))
    waiting, solved, lower, size = 1, 0, np.inf, 0
    while waiting:
        waiting -= 1
        left, right = bench.intervals[waiting, 0], bench.intervals[waiting, 1]
        slope, intercept = apply_chord(node, bench, warehouse, items, left, right)
        linear = knapsack(bench, items, sacks.mean_cost[warehouse], fewest, most)
        if linear == np.inf:
            return np.inf, beat, 0
        solved += 1
        variance = settled
        for item in range(items):
            if bench.taken[item]:
                variance += node.amount[VARIANCE, sacks.retailer[bench.entry[item]]]
        bound = start + linear + slope * settled + intercept
        root = node.sites.weight[VARIANCE, site] * math.sqrt(variance)
        value = bound - intercept - slope * variance + root
        lower = min(lower, value)
        if value < beat:
            beat, size = value, 0
            for item in range(items):
                if bench.taken[item]:
                    best[size] = sacks.retailer[bench.entry[item]]
                    size += 1
        if bound < beat - 1e-10 and left < variance < right and solved < MOST_INTERVALS:
            bench.intervals[waiting, 1] = bench.intervals[waiting + 1, 0] = variance
            bench.intervals[waiting + 1, 1] = right
            waiting += 2
        else:
            lower = min(lower, bound)
    return lower, beat, size
