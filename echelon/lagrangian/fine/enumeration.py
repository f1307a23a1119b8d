"""List every retailer set that a warehouse can take in a design cheaper than a target."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon.lagrangian.compiling import kernel
from echelon.lagrangian.fine.ascent import Dual
from echelon.lagrangian.fine.curves import cost_at
from echelon.lagrangian.fine.node import SETTLED_COST, FineMultipliers, Node
from echelon.lagrangian.fine.pricing import apply_chord, gather_items
from echelon.lagrangian.fine.row_table import flow_column, serve_price, source_column
from echelon.lagrangian.fine.workspace import Workspace, workspace_for
from echelon.network.domain import Domain
from echelon.network.scaled import MEAN, VARIANCE
from echelon_support.arrays import Floats, Indices
from echelon_support.budget import Budget

CHORD_ERROR_PART = 0.25  # of the gap: a chord with a larger error has its interval halved
NARROWEST = 1 / 32  # of the range of a variance's root
STEPS_PER_SET = 20  # of the enumeration, for each candidate: the work after which it gives up
MOST_STEPS = 25_000_000  # a fraction of a second, so that a time limit is kept
REDUCED, OWN = 2, 3


class Sets(NamedTuple):
    """The columns of the set partitioning problem: each is a warehouse, its plant and retailers."""

    members: np.ndarray  # (sets, words) of uint64: a bit for each free retailer
    warehouse: Indices
    plant: Indices
    numbers: Floats  # (sets, 4): mean, variance, reduced cost over the best, own cost

    def rows(self, which: np.ndarray) -> Sets:
        return Sets._make(column[which] for column in self)


class Path(NamedTuple):
    """The enumeration's stack, by item."""

    choice: Indices
    steps: Indices
    cost: Floats
    amount: Floats  # (2, items): the true mean and variance so far


@subroutine
def fill_completions(
    workspace: Workspace, items: int, load_cost: Floats, fewest: int, most: int
) -> None:
    """Row i of the table: the cheapest way to finish with items i and later, from each load."""
    table, width = workspace.table, most + 1
    for load in range(width):
        table[items * width + load] = load_cost[load] if load >= fewest else np.inf
    for item in range(items - 1, -1, -1):
        steps, cost, here = workspace.steps[item], workspace.cost[item], item * width
        for load in range(width):
            value = table[here + width + load]
            if load + steps < width:
                value = min(value, cost + table[here + width + load + steps])
            table[here + load] = value


@subroutine
def _unclear_last(workspace: Workspace, items: int, most: int) -> None:
    """Order the items with the least clear choices last, so that the search branches late."""
    table, clarity, order = workspace.table, workspace.taken, workspace.shortlist
    rate = (table[most // 8] - table[0]) / max(most // 8, 1)  # what a step of room is worth
    order[0], rate = items, rate if abs(rate) < np.inf else 0.0
    for item in range(items):
        place, own = item, abs(workspace.cost[item] + rate * workspace.steps[item])
        while place and clarity[place - 1] < own:
            clarity[place], order[place + 1] = clarity[place - 1], order[place]
            place -= 1
        clarity[place], order[place + 1] = own, workspace.entry[item]


@kernel
def list_pair(
    node: Node,
    multipliers: FineMultipliers,
    workspace: Workspace,
    path: Path,
    sets: Sets,
    count: int,
    plant: int,
    warehouse: int,
    limit: float,
    tolerance: float,
) -> int:
    """Append the pair's sets with a reduced cost of at most `limit`. Returns the new count, or -1.

    The variance's range is cut into intervals whose chords err by about `tolerance`. On each, the
    chord and the grid underestimate the cost of every set, so a partial set can be dropped if its
    cheapest completion exceeds the limit. -1 means that there are too many sets, or too much work.
    """
    sacks, sites, site = node.knapsacks, node.sites, len(node.source_cost) + warehouse
    workspace.shortlist[0], amount = -1, path.amount
    items, start = gather_items(node, multipliers, workspace, plant, warehouse, np.bool_(True))
    fewest, most = sacks.fewest_steps[warehouse], sacks.most_steps[warehouse]
    left = max(sites.low[VARIANCE, site] - node.slack[VARIANCE], 0.0)
    top = sites.high[VARIANCE, site] + node.slack[VARIANCE]
    room = min(sites.high[MEAN, site] + node.slack[MEAN], sites.capacity[site])
    work = min(STEPS_PER_SET * (items + 1) * (len(sets.plant) - count), MOST_STEPS)
    span, width = math.sqrt(top) - math.sqrt(left), 0.25
    amount[MEAN, 0] = sacks.settled[MEAN, warehouse]
    amount[VARIANCE, 0] = sacks.settled[VARIANCE, warehouse]
    while True:
        right = (math.sqrt(left) + width * span) ** 2
        right = right if left < right < top * (1 - 1e-9) else top
        slope, intercept = apply_chord(workspace, items, sites.curves, site, 1.0, left, right)
        fill_completions(workspace, items, sacks.mean_cost[warehouse], fewest, most)
        path.cost[0] = start + intercept + slope * amount[VARIANCE, 0]
        middle = (math.sqrt(left) + math.sqrt(right)) ** 2 / 4
        chord_error = cost_at(sites.curves, VARIANCE, site, middle) - intercept - slope * middle
        if path.cost[0] + workspace.table[0] <= limit:
            if chord_error > tolerance and width > NARROWEST:
                width /= 2
                continue
            _unclear_last(workspace, items, most)
            gather_items(node, multipliers, workspace, plant, warehouse, np.bool_(True))
            apply_chord(workspace, items, sites.curves, site, 1.0, left, right)
            fill_completions(workspace, items, sacks.mean_cost[warehouse], fewest, most)
        path.choice[0] = path.steps[0] = item = 0
        while item >= 0:
            work -= 1
            if work < 0:
                return -1
            choice, steps, cost = path.choice[item], path.steps[item], path.cost[item]
            load, variance = amount[MEAN, item], amount[VARIANCE, item]
            if (
                choice == 2
                or steps > most
                or load > room
                or variance > right
                or cost + workspace.table[item * (most + 1) + steps] > limit
            ):
                item -= 1
            elif item < items:
                path.choice[item] = choice + 1  # 1 leaves the item out, 2 takes it
                path.choice[item + 1] = 0
                path.steps[item + 1] = steps + choice * workspace.steps[item]
                path.cost[item + 1] = cost + choice * workspace.cost[item]
                amount[MEAN, item + 1] = load + choice * workspace.demand[item]
                amount[VARIANCE, item + 1] = variance + choice * workspace.variance[item]
                item += 1
            else:
                item -= 1
                if (
                    left <= variance
                    and (variance < right or right == top)
                    and load >= sites.low[MEAN, site] - node.slack[MEAN]
                ):
                    if count == len(sets.plant):
                        return -1
                    _write_set(node, multipliers, workspace, path, sets, count, plant, warehouse)
                    count += sets.numbers[count, REDUCED] <= limit
        if right == top:
            return count
        left, width = right, width * (2 if 4 * chord_error < tolerance else 1)


@subroutine
def _write_set(
    node: Node,
    multipliers: FineMultipliers,
    workspace: Workspace,
    path: Path,
    sets: Sets,
    row: int,
    plant: int,
    warehouse: int,
) -> None:
    """Record the set on the path with its true numbers."""
    sacks, sites, site = node.knapsacks, node.sites, len(node.source_cost) + warehouse
    items = sacks.start[warehouse + 1] - sacks.start[warehouse]
    load, variance = path.amount[MEAN, items], path.amount[VARIANCE, items]
    own, earned = sites.fixed_cost[site] + sacks.settled[SETTLED_COST, warehouse], 0.0
    rows, price = node.rows, multipliers.price
    for word in range(sets.members.shape[1]):
        sets.members[row, word] = 0
    for item in range(items):
        if path.choice[item] == 2:
            retailer = sacks.retailer[workspace.entry[item]]
            own += sacks.cost[workspace.entry[item]]
            earned += multipliers.retailer[retailer]
            if rows.retailers:
                earned -= serve_price(rows, price, warehouse, retailer)
            sets.members[row, retailer >> 6] |= np.uint64(1) << np.uint64(retailer & 63)
    own += node.source_cost[plant, warehouse] * load + cost_at(sites.curves, MEAN, site, load)
    own += cost_at(sites.curves, VARIANCE, site, variance)
    load_multiplier = multipliers.load[warehouse]
    load_limit = sites.high[MEAN, site] if load_multiplier > 0 else sites.low[MEAN, site]
    reduced = own - earned + multipliers.plant[MEAN, plant] * load
    reduced += load_multiplier * (load - load_limit)
    reduced += multipliers.plant[VARIANCE, plant] * variance + multipliers.lane[plant, warehouse]
    reduced += price[source_column(rows, plant, warehouse)]
    reduced += price[flow_column(rows, plant, warehouse)] * load
    sets.warehouse[row], sets.plant[row] = warehouse, plant
    sets.numbers[row, MEAN], sets.numbers[row, VARIANCE] = load, variance
    sets.numbers[row, REDUCED], sets.numbers[row, OWN] = reduced, own


def list_sets(
    node: Node, dual: Dual, target: float, most: int, budget: Budget | None = None
) -> Sets | None:
    """Every set that can be part of a design of at most `target`; None if there are over `most`.

    All sites must be decided. A design then costs at least bound + sum_k (r_k - v_k), where r_k is
    the reduced cost of warehouse k's set and v_k the value of its subproblem. No term is negative,
    so only the sets with r_k <= v_k + target - bound are needed.
    """
    plants, words = len(node.source_cost), (len(node.is_free) + 63) // 64
    warehouse_of, plant_of = np.empty((2, most), np.int64)
    sets = Sets(np.empty((most, words), np.uint64), warehouse_of, plant_of, np.empty((most, 4)))
    workspace = workspace_for(node, with_table=True)
    depth = len(workspace.entry) + 1
    choice, steps = np.empty((2, depth), np.int64)
    path = Path(choice, steps, np.empty(depth), np.empty((2, depth)))
    count, tolerance = 0, CHORD_ERROR_PART * (target - dual.bound)
    limit = dual.solution.value[plants:] + (target - dual.bound)
    # Listed sets keep to their ranges of variance, so these two relaxations would only weaken them.
    zeros = np.zeros_like(dual.multipliers.chord)
    multipliers = dual.multipliers._replace(variance=zeros, chord=zeros)
    work = (node, multipliers, workspace, path, sets)
    for plant, warehouse in np.argwhere(dual.solution.pair_value <= limit).tolist():
        count = list_pair(*work, count, plant, warehouse, limit[warehouse], tolerance)
        if count < 0 or (budget and budget.stop_reason):
            return None
    sets.numbers[:count, REDUCED] -= dual.solution.value[plants + sets.warehouse[:count]]
    order = np.lexsort((sets.numbers[:count, REDUCED], sets.warehouse[:count]))
    return sets.rows(order)


def members_of(words: np.ndarray, retailers: int) -> np.ndarray:
    """Rows of bits as flags by retailer."""
    as_bytes = np.ascontiguousarray(words, dtype="<u8").view(np.uint8)
    return np.unpackbits(as_bytes, axis=-1, bitorder="little")[..., :retailers].astype(bool)


def narrowed_to(domain: Domain, node: Node, sets: Sets) -> Domain | None:
    """The part of the domain that these sets span; None if a warehouse has none."""
    domain, retailers = domain.copy(), len(node.is_free)
    ranges = domain.warehouses
    domain.sources[:] = False
    domain.sources[sets.plant, sets.warehouse] = True
    for warehouse in np.flatnonzero(ranges.allowed):
        rows = sets.warehouse == warehouse
        if not rows.any():
            return None
        members, amounts = sets.members[rows], sets.numbers[rows, :2]
        ever = members_of(np.bitwise_or.reduce(members), retailers)
        always = members_of(np.bitwise_and.reduce(members), retailers)
        domain.serves[warehouse] &= ~node.is_free | ever
        domain.serves[np.arange(len(domain.serves)) != warehouse] &= ~always
        ranges.low[:, warehouse] = amounts.min(axis=0)
        ranges.high[:, warehouse] = amounts.max(axis=0)
    return domain
