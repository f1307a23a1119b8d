"""A warehouse's subproblem with retailers split: a continuous knapsack over a shortlist of lanes.

A *filling* gives each retailer a share from 0 to 1, within the warehouse's room.
"""

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from cvxlift.decomposition.splitting import split
from echelon.lagrangian.coarse.layout import CoarseMultipliers, Layout
from echelon.lagrangian.fine.curves import chord, cost_at
from echelon.lagrangian.fine.row_table import serve_price
from echelon.network.scaled import MEAN, VARIANCE
from echelon_support.arrays import Floats, Indices

COST = 2  # the row of `Shortlists.sums` after mean and variance
# A range of variance is never split under this part of a low-variance filling's. A root is
# infinitely steep at 0, and `screen` needs a limit on the chords' slopes.
UNSPLIT_PART = 0.3
MOST_INTERVALS = 200  # many are needed where fillings of all variances cost nearly the same
# A shortlist is kept in three orders: with a usual, a high and a low charge on variance.
ORDERS = 3
USUAL, LOW_VARIANCE, HIGH_VARIANCE = range(ORDERS)


class Shortlists(NamedTuple):
    """A thread's own copies of the lanes. Each warehouse's first `listed` are its shortlist."""

    retailer: Indices  # (orders, lanes)
    freight: Floats
    rate: Floats  # reduced cost per unit, by which a shortlist is sorted
    listed: Indices
    usual: Floats  # (orders, 2, warehouses): the mean and variance at which roots are linearised
    sums: Floats  # (3, retailers + 1): running mean, variance and cost along one shortlist
    intervals: Floats


def shortlists_for(layout: Layout) -> Shortlists:
    return Shortlists(
        np.tile(layout.retailer, (ORDERS, 1)),
        np.tile(layout.freight, (ORDERS, 1)),
        np.zeros((ORDERS, len(layout.freight))),
        np.diff(layout.start),
        np.array([[layout.room, layout.top_variance]] * ORDERS),
        np.zeros((3, len(layout.demand) + 1)),
        np.zeros((MOST_INTERVALS + 3, 2)),
    )


@subroutine
def fill(
    layout: Layout,
    multipliers: CoarseMultipliers,
    shortlists: Shortlists,
    warehouse: int,
    order: int,
    slope: float,
) -> int:
    """Sort the shortlist with variance at `slope`, and sum it up until the warehouse is full.

    Returns the number of retailers taken. Only those that fill the warehouse are kept in order.
    Insertion sort suits, as the order changes little between calls.
    """
    first = np.uint64(layout.start[warehouse])
    last = first + np.uint64(shortlists.listed[warehouse])
    retailers, freights = shortlists.retailer[order], shortlists.freight[order]
    rates, one = shortlists.rate[order], np.uint64(1)
    is_priced = layout.rows.retailers > 0
    for entry in range(first, last if is_priced else first):
        rates[entry] = serve_price(layout.rows, multipliers.price, warehouse, retailers[entry])
    end, excess = first, -layout.room[warehouse] * (1 + 1e-9)
    for entry in range(first, last):
        retailer, freight = retailers[entry], freights[entry]
        rate = freight - multipliers.retailer[np.uint64(retailer)]
        rate += slope * layout.ratio[np.uint64(retailer)]
        if is_priced:
            rate += rates[entry]
        if excess > 0 and rate >= rates[end - one]:
            continue
        retailers[entry], freights[entry], place = retailers[end], freights[end], end
        while place > first and rates[place - one] > rate:
            before = place - one
            retailers[place], freights[place] = retailers[before], freights[before]
            rates[place], place = rates[before], before
        retailers[place], freights[place], rates[place] = retailer, freight, rate
        end, excess = end + one, excess + layout.demand[np.uint64(retailer)]
        while excess > layout.demand[np.uint64(retailers[end - one])]:
            end -= one
            excess -= layout.demand[np.uint64(retailers[end])]
    load, variance, cost, taken = 0.0, 0.0, 0.0, 0
    for entry in range(first, end):
        member = np.uint64(retailers[entry])
        amount = min(layout.demand[member], layout.room[warehouse] - load)
        load, variance = load + amount, variance + amount * layout.ratio[member]
        cost, taken = cost + amount * (rates[entry] - slope * layout.ratio[member]), taken + 1
        shortlists.sums[MEAN, taken], shortlists.sums[VARIANCE, taken] = load, variance
        shortlists.sums[COST, taken] = cost
        if amount < layout.demand[member]:
            break
    return taken


@subroutine
def screen(
    layout: Layout,
    multipliers: CoarseMultipliers,
    shortlists: Shortlists,
    warehouse: int,
    slopes: tuple[float, float],
    least_inbound: float,
    margin: float,
) -> None:
    """Shortlist every lane that can enter a best filling, for any slope of variance in `slopes`.

    A lane is dropped if it is dearer, at every such slope, than all of a set of lanes that fill the
    warehouse; or if its reduced cost is not negative even when a unit arrives at `least_inbound`.
    A `margin` keeps the lanes that come within it.
    """
    middle, spread = (slopes[0] + slopes[1]) / 2, (slopes[1] - slopes[0]) / 2
    retailers, freights = shortlists.retailer[USUAL], shortlists.freight[USUAL]
    taken = fill(layout, multipliers, shortlists, warehouse, int(np.int64(USUAL)), middle)
    first, threshold = layout.start[warehouse], -np.inf
    for entry in range(first, first + taken):
        # Only ratio - 1 matters to the order: the rest shifts all rates alike.
        half_width = spread * abs(layout.ratio[retailers[entry]] - 1)
        threshold = max(threshold, shortlists.rate[USUAL, entry] + half_width)
    if shortlists.sums[MEAN, taken] < layout.room[warehouse] * (1 - 1e-13):
        threshold = np.inf
    kept = first
    for entry in range(first, layout.start[warehouse + 1]):
        retailer, freight = retailers[entry], freights[entry]
        rate = freight - multipliers.retailer[np.uint64(retailer)] - margin
        if layout.rows.retailers:
            rate += serve_price(layout.rows, multipliers.price, warehouse, retailer)
        ratio = layout.ratio[np.uint64(retailer)]
        at_best = rate + middle * ratio - spread * abs(ratio - 1)
        can_fit = at_best <= threshold + 1e-9 * abs(threshold)
        if can_fit and rate + slopes[0] * ratio + least_inbound < 0:
            retailers[entry], freights[entry] = retailers[kept], freights[kept]
            retailers[kept], freights[kept] = retailer, freight
            kept += 1
    shortlists.listed[warehouse] = kept - first


@subroutine
def copy_orders(layout: Layout, shortlists: Shortlists) -> None:
    """Give the other two orders the usual one's lanes, and a low and a high variance."""
    for warehouse in range(len(layout.room)):
        first, usual = layout.start[warehouse], shortlists.usual[:, :, warehouse]
        for order in (LOW_VARIANCE, HIGH_VARIANCE):
            usual[order, MEAN] = usual[USUAL, MEAN]
            for entry in range(first, first + shortlists.listed[warehouse]):
                shortlists.retailer[order, entry] = shortlists.retailer[USUAL, entry]
                shortlists.freight[order, entry] = shortlists.freight[USUAL, entry]
        usual[LOW_VARIANCE, VARIANCE] = UNSPLIT_PART * usual[USUAL, VARIANCE]
        usual[HIGH_VARIANCE, VARIANCE] = layout.top_variance[warehouse]


@subroutine
def least_filling(
    layout: Layout,
    multipliers: CoarseMultipliers,
    shortlists: Shortlists,
    warehouse: int,
    per_unit: float,
    per_variance: float,
    tolerance: float,
) -> float:
    """A lower bound, within about `tolerance`, on every filling's reduced cost, roots included.

    The variance's range is split as in `pricing.price_pair`. With a chord for its root, the best
    filling of any load takes retailers in order of cost per unit. Its cost is concave while one
    retailer is added, so the minimum lies at the end of a retailer or of the room.
    """
    intervals, sums, curves = shortlists.intervals, shortlists.sums, layout.curves
    unsplit = UNSPLIT_PART * shortlists.usual[LOW_VARIANCE, VARIANCE, warehouse]
    intervals[0, 0], intervals[0, 1] = 0.0, layout.top_variance[warehouse]
    waiting, solved, lower, incumbent = 1, 0, np.inf, np.inf
    while waiting:
        waiting, solved = waiting - 1, solved + 1
        left, right = intervals[waiting, 0], intervals[waiting, 1]
        slope, intercept = chord(curves, VARIANCE, warehouse, left, right)
        bound, variance = 0.0, 0.0
        both = per_variance + slope
        taken = fill(layout, multipliers, shortlists, warehouse, int(np.int64(USUAL)), both)
        for end in range(1, taken + 1):
            value = sums[COST, end] + per_unit * sums[MEAN, end]
            value += both * sums[VARIANCE, end]
            value += cost_at(curves, MEAN, warehouse, sums[MEAN, end])
            if value < bound:
                bound, variance = value, sums[VARIANCE, end]
        found = bound - slope * variance + cost_at(curves, VARIANCE, warehouse, variance)
        bound, incumbent, cut = bound + intercept, min(incumbent, found), max(variance, unsplit)
        last = waiting
        if bound < incumbent - tolerance and solved < MOST_INTERVALS:
            waiting = split(intervals, last, 0, cut)
        if waiting == last:
            lower = min(lower, bound)
    return lower
