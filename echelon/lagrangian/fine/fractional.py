"""Pricing for large networks, where a warehouse may take part of a retailer.

The bound is a little weaker than on the grid, and far quicker to compute.
"""

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon.lagrangian.fine.curves import chord, cost_at, slope_at
from echelon.lagrangian.fine.node import FineMultipliers, Node
from echelon.lagrangian.fine.row_table import serve_price
from echelon.lagrangian.fine.workspace import BINS, Workspace
from echelon.network.curves import SiteCurves
from echelon.network.scaled import MEAN, VARIANCE

# The variance's range is never split under this part of its top. A root is infinitely steep at 0,
# and `make_shortlist` needs a limit on the chords' slopes.
UNSPLIT_PART = 0.25


@subroutine
def make_shortlist(
    node: Node, multipliers: FineMultipliers, workspace: Workspace, warehouse: int
) -> None:
    """Keep the candidates that some plant and some chord could bring into the knapsack.

    Candidates enter in order of their rate, the reduced cost per unit. The choice of plant and
    chord shifts all rates alike, except through the cost of variance, which lies in a known range.
    So each rate lies in an interval. If the candidates whose intervals end under some threshold
    fill the warehouse, one whose interval starts above it never enters.
    """
    sacks, sites, site = node.knapsacks, node.sites, len(node.source_cost) + warehouse
    least, greatest = np.inf, -np.inf
    for plant in range(len(node.source_cost)):
        if node.source_cost[plant, warehouse] < np.inf:
            least = min(least, multipliers.plant[VARIANCE, plant])
            greatest = max(greatest, multipliers.plant[VARIANCE, plant])
    if sites.high[VARIANCE, site] > 0:
        top = sites.high[VARIANCE, site]
        least += slope_at(sites.curves, VARIANCE, site, top)
        greatest += chord(sites.curves, VARIANCE, site, 0.0, UNSPLIT_PART * top)[0]
    middle = (least + greatest) / 2 + multipliers.variance[warehouse]
    spread = (greatest - least) / 2

    first = sacks.start[warehouse]
    count, lowest, highest = sacks.start[warehouse + 1] - first, np.inf, -np.inf
    for place in range(count):
        retailer = np.uint64(sacks.retailer[first + place])
        demand, variance = node.amount[MEAN, retailer], node.amount[VARIANCE, retailer]
        workspace.demand[place] = demand
        workspace.rate[0, place], workspace.rate[1, place] = -np.inf, 0.0
        if demand > 0:
            cost = sacks.cost[first + place] - multipliers.retailer[retailer] + middle * variance
            if node.rows.retailers:
                cost += serve_price(node.rows, multipliers.price, warehouse, retailer)
            # Only variance - demand matters to the order: the rest shifts all rates alike.
            half_width, per_unit = spread * abs(variance - demand), 1 / demand
            workspace.rate[0, place] = (cost - half_width) * per_unit
            workspace.rate[1, place] = at_worst = (cost + half_width) * per_unit
            lowest, highest = min(lowest, at_worst), max(highest, at_worst)
    width, threshold = (highest - lowest) / (BINS - 1) + 1e-12, np.inf
    for slot in range(BINS):
        workspace.bins[slot] = 0.0
    for place in range(count):
        if workspace.demand[place] > 0:
            slot = min(int((workspace.rate[1, place] - lowest) / width), BINS - 1)
            workspace.bins[max(slot, 0)] += workspace.demand[place]
    room = sites.high[MEAN, site] + node.slack[MEAN] - sacks.settled[MEAN, warehouse]
    for slot in range(BINS - 1):
        room -= workspace.bins[slot]
        if room < 0 and highest > -np.inf:
            threshold = lowest + (slot + 1.001) * width
            break
    kept = 0
    for place in range(count):
        if workspace.rate[0, place] <= threshold:
            workspace.order[kept] = kept
            kept += 1
            workspace.shortlist[kept] = first + place
    workspace.shortlist[0] = kept


@subroutine
def fractional_knapsack(
    workspace: Workspace,
    items: int,
    curves: SiteCurves,
    site: int,
    settled: float,
    low: float,
    high: float,
) -> float:
    """The least item cost plus the site's curve of the load, for a load from `low` to `high`.

    Items fill in order of cost per unit. Within one item the sum is concave, so the best load is
    at the end of an item or of the range. Insertion sort suits, as the order changes little.
    """
    order, rate = workspace.order, workspace.rate[0]
    for item in range(items):
        cost, demand = workspace.cost[item], workspace.demand[item]
        rate[item] = cost / demand if demand > 0 else -np.inf if cost < 0 else np.inf
        workspace.taken[item] = 0.0
    for turn in range(1, items):
        item, place = order[turn], turn
        while place and rate[np.uint64(order[place - 1])] > rate[np.uint64(item)]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = item
    load, cost, whole, part = settled, 0.0, 0, 0.0
    best = cost_at(curves, MEAN, site, load) if load >= low else np.inf
    for turn in range(items):
        item = order[turn]
        demand = workspace.demand[item]
        if load < low < load + demand:
            best = cost + rate[item] * (low - load) + cost_at(curves, MEAN, site, low)
            whole, part = turn, (low - load) / demand
        share = 1.0 if load + demand <= high else max(high - load, 0.0) / (demand + 1e-300)
        load, cost = load + share * demand, cost + share * workspace.cost[item]
        at_end = cost + cost_at(curves, MEAN, site, load)
        if load >= low and at_end < best:
            best, whole, part = at_end, turn, share
        if share < 1 or (rate[item] >= 0 and load >= low):
            break
    for turn in range(min(whole + 1, items)):
        workspace.taken[order[turn]] = 1.0 if turn < whole else part
    return best
