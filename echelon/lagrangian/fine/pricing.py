"""A warehouse's subproblem: the set of retailers with the least reduced cost, roots included."""

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from cvxlift.decomposition.knapsack import knapsack
from cvxlift.decomposition.splitting import split
from echelon.lagrangian.fine.curves import chord, cost_at, slope_at
from echelon.lagrangian.fine.fractional import UNSPLIT_PART, fractional_knapsack
from echelon.lagrangian.fine.node import SETTLED_COST, FineMultipliers, Node
from echelon.lagrangian.fine.row_table import flow_column, serve_price, source_column
from echelon.lagrangian.fine.workspace import MOST_INTERVALS, Workspace
from echelon.network.curves import SiteCurves
from echelon.network.scaled import MEAN, VARIANCE
from echelon_support.arrays import Floats, Indices


@subroutine
def range_chord(node: Node, site: int) -> tuple[float, float]:
    """The chord of a site's whole range of variance."""
    sites, slack = node.sites, node.slack[VARIANCE]
    low, high = sites.low[VARIANCE, site] - slack, sites.high[VARIANCE, site] + slack
    return chord(sites.curves, VARIANCE, site, max(low, 0.0), high)


@subroutine
def variance_terms(
    node: Node, multipliers: FineMultipliers, warehouse: int
) -> tuple[float, float, float]:
    """(a, b, c) such that the warehouse pays a * g(u) + b * u + c for a variance u.

    That is (1 - t) * g(u) + t * chord(u) + m * (u - end). Here g is the safety stock's cost, t and
    m are the multipliers `chord` and `variance`, and `end` is the top of the range if m > 0 and
    else its bottom. Inside the range this is at most g(u), so the bound is valid. The chord lies
    above g on both sides of the range, so t penalises sets on both sides, which m alone cannot.
    """
    site, multiplier = len(node.source_cost) + warehouse, multipliers.variance[warehouse]
    part, slack = min(max(multipliers.chord[warehouse], 0.0), 1.0), node.slack[VARIANCE]
    if part == 0 and multiplier == 0:
        return 1.0, 0.0, 0.0
    slope, intercept = range_chord(node, site)
    low, high = node.sites.low[VARIANCE, site] - slack, node.sites.high[VARIANCE, site] + slack
    end = high if multiplier > 0 else low
    return 1 - part, part * slope + multiplier, part * intercept - multiplier * end


@subroutine
def gather_items(
    node: Node,
    multipliers: FineMultipliers,
    workspace: Workspace,
    plant: int,
    warehouse: int,
    keep_all: np.bool_,
) -> tuple[int, float]:
    """Fill the workspace. Returns the number of items, and the value that every set starts from.

    A concave cost is flattest at the top of its range, so each further unit costs at least the
    slope there. `base` charges an item's residual demand at that slope, and `cost` does not. A
    retailer whose reduced cost is not negative even at those slopes improves no set, and is left
    out. Pass `keep_all` where a least load may need it.
    """
    sacks, sites, site = node.knapsacks, node.sites, len(node.source_cost) + warehouse
    load_multiplier, rows, price = multipliers.load[warehouse], node.rows, multipliers.price
    per_unit = node.source_cost[plant, warehouse] + multipliers.plant[MEAN, plant] + load_multiplier
    per_unit += price[flow_column(rows, plant, warehouse)]
    root_part, per_variance, intercept = variance_terms(node, multipliers, warehouse)
    per_variance += multipliers.plant[VARIANCE, plant]
    top_load = sites.high[MEAN, site] + node.slack[MEAN] + 1e-300
    top_variance = sites.high[VARIANCE, site] + node.slack[VARIANCE] + 1e-300
    mean_slope = slope_at(sites.curves, MEAN, site, top_load)
    variance_slope = root_part * slope_at(sites.curves, VARIANCE, site, top_variance)
    first, listed, items = sacks.start[warehouse], workspace.shortlist[0], 0
    for place in range(listed if listed >= 0 else sacks.start[warehouse + 1] - first):
        entry = np.uint64(workspace.shortlist[place + 1] if listed >= 0 else first + place)
        retailer = np.uint64(sacks.retailer[entry])
        demand, variance = node.amount[MEAN, retailer], node.amount[VARIANCE, retailer]
        reduced = sacks.cost[entry] - multipliers.retailer[retailer]
        reduced += per_unit * demand + per_variance * variance
        if rows.retailers:
            reduced += serve_price(rows, price, warehouse, retailer)
        if keep_all or reduced + mean_slope * demand + variance_slope * variance < 0:
            workspace.entry[items], workspace.steps[items] = entry, sacks.steps[entry]
            workspace.demand[items], workspace.variance[items] = demand, variance
            workspace.cost[items] = reduced
            workspace.base[items] = reduced + mean_slope * sacks.residual[entry]
            items += 1
    load_limit = sites.high[MEAN, site] if load_multiplier > 0 else sites.low[MEAN, site]
    return items, (
        sites.fixed_cost[site]
        + intercept
        + sacks.settled[SETTLED_COST, warehouse]
        + per_unit * sacks.settled[MEAN, warehouse]
        + per_variance * sacks.settled[VARIANCE, warehouse]
        + multipliers.lane[plant, warehouse]
        + price[source_column(rows, plant, warehouse)]
        - load_multiplier * load_limit
    )


@subroutine
def all_fit(node: Node, workspace: Workspace, items: int, warehouse: int) -> bool:
    """Whether the warehouse has room for all the items at once."""
    room = node.sites.high[MEAN, len(node.source_cost) + warehouse] + node.slack[MEAN]
    for item in range(items):
        room -= workspace.demand[item]
    return room >= node.knapsacks.settled[MEAN, warehouse]


@subroutine
def apply_chord(
    workspace: Workspace,
    items: int,
    curves: SiteCurves,
    site: int,
    part: float,
    left: float,
    right: float,
) -> tuple[float, float]:
    """Charge the items' variance at `part` times the chord on [left, right]. Returns that line."""
    slope, intercept = chord(curves, VARIANCE, site, left, right)
    slope, intercept = part * slope, part * intercept
    for item in range(items):
        workspace.cost[item] = workspace.base[item] + slope * workspace.variance[item]
    return slope, intercept


@subroutine
def price_pair(
    node: Node,
    multipliers: FineMultipliers,
    workspace: Workspace,
    plant: int,
    warehouse: int,
    incumbent: float,
    members: Indices,
    shares: Floats,
) -> tuple[float, float, int]:
    """Solve the subproblem of a warehouse that `plant` feeds, for a value under `incumbent`.

    Returns a lower bound on every set, the value of the best set found (`incumbent` if none), and
    its size; its retailers go to `members`, and the part taken of each to `shares`.

    The variance's root is replaced by chords, which are split until they are exact.

    If all the items fit at once, the best set is a prefix of them in order of cost per unit (Shen,
    Coullard and Daskin 2003). Sorting then finds it with its true load, and no grid is needed.
    """
    sacks, sites, site = node.knapsacks, node.sites, len(node.source_cost) + warehouse
    is_listed, settled = workspace.shortlist[0] >= 0, sacks.settled[VARIANCE, warehouse]
    keeps_floor = sacks.keeps_floor[warehouse] | is_listed
    items, start = gather_items(node, multipliers, workspace, plant, warehouse, keeps_floor)
    is_roomy = not keeps_floor and all_fit(node, workspace, items, warehouse)
    is_split = node.is_fractional and not is_roomy
    root_part, intervals = variance_terms(node, multipliers, warehouse)[0], workspace.intervals
    weight = root_part * sites.curves.weight[VARIANCE, site]
    reach, top = 0, settled
    for item in range(items):
        reach, top = reach + workspace.steps[item], top + workspace.variance[item]
        if not is_listed:
            workspace.order[item] = item
        if is_roomy:
            workspace.base[item] = workspace.cost[item]
    fewest = sacks.fewest_steps[warehouse] if keeps_floor else 0
    most = min(sacks.most_steps[warehouse], reach)
    bottom = max(sites.low[VARIANCE, site], settled) if keeps_floor else settled
    top = sites.high[VARIANCE, site] if is_split else min(top, sites.high[VARIANCE, site])
    unsplit = UNSPLIT_PART * top if is_split and weight > 0 else 0.0
    intervals[0, 0], intervals[0, 1] = bottom, max(bottom, top)
    waiting, solved, lower, size = 1, 0, np.inf, 0
    if bottom < unsplit:
        intervals[0, 1], intervals[1, 0], intervals[1, 1], waiting = unsplit, unsplit, top, 2
    while waiting:
        waiting -= 1
        left, right = intervals[waiting, 0], intervals[waiting, 1]
        slope, intercept = apply_chord(workspace, items, sites.curves, site, root_part, left, right)
        if is_split or is_roomy:
            low = sites.low[MEAN, site] - node.slack[MEAN] if keeps_floor else 0.0
            high = sites.high[MEAN, site] + node.slack[MEAN]
            load = sacks.settled[MEAN, warehouse]
            linear = fractional_knapsack(workspace, items, sites.curves, site, load, low, high)
        else:
            linear = knapsack(workspace, items, sacks.mean_cost[warehouse], fewest, most)
        if linear == np.inf:
            return np.inf, incumbent, 0
        solved += 1
        variance = settled
        for item in range(items):
            variance += workspace.taken[item] * workspace.variance[item]
        bound = start + linear + slope * settled + intercept
        root = root_part * cost_at(sites.curves, VARIANCE, site, variance)
        value = bound - intercept - slope * variance + root
        if right <= unsplit:
            value = min(value, bound)
        lower = min(lower, value)
        if value < incumbent:
            incumbent, size = value, 0
            for item in range(items):
                if workspace.taken[item] > 0:
                    members[size] = sacks.retailer[workspace.entry[item]]
                    shares[size] = workspace.taken[item]
                    size += 1
        # With fractional sets the splitting converges only in the limit, so it stops sooner.
        tolerance = 1e-4 * weight if is_split else 1e-10
        last = waiting
        if bound < incumbent - tolerance and solved < MOST_INTERVALS:
            waiting = split(intervals, last, 0, variance)
        if waiting == last:
            lower = min(lower, bound)
    return lower, incumbent, size
