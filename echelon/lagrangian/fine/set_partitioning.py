"""Combine listed sets into whole designs: one set for each warehouse, each retailer once."""

import math
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from cvxlift.decomposition.compiling import subroutine
from echelon.lagrangian.compiling import kernel
from echelon.lagrangian.fine.ascent import Dual
from echelon.lagrangian.fine.curves import cost_at
from echelon.lagrangian.fine.enumeration import OWN, REDUCED, Sets, members_of
from echelon.lagrangian.fine.node import Node
from echelon.lagrangian.fine.row_table import (
    add_column,
    excess,
    flow_column,
    serve_column,
    source_column,
)
from echelon.lagrangian.fine.rules import CAP
from echelon.lagrangian.fine.transport import Transport, supply_cost, transport_for
from echelon.network.domain import Domain
from echelon.network.scaled import MEAN, VARIANCE, Assignment
from echelon_support.arrays import Flags, Floats, Indices

PICKED, CURSOR, TOP = range(3)
CHEAPEST, WITHIN_COST, WITHIN_BOUND, LISTED = range(4)  # the partitions that `combine` is after
MOST_WORK = 20_000_000  # sets compared; past this, branching is quicker


class Levels(NamedTuple):
    """The search's stack. At each depth, list w is `pool[begin[depth, w]:end[depth, w]]`.

    A list holds a warehouse's sets that still fit, cheapest first; `begin` is -1 after its choice.
    """

    pool: Indices
    begin: Indices
    end: Indices
    state: Indices  # (depths, 3): the list being tried, the place in it, and the pool's height
    spent: Floats  # by depth: the reduced cost of the sets chosen so far
    uncovered: np.ndarray  # (depths, words)
    reach: np.ndarray  # (depths, lists, words): the retailers that each list can still cover
    needed: np.ndarray  # (words,)
    chosen: Indices
    best: Indices
    is_used: Flags  # by set: part of some partition within the gap
    listed: Floats  # (partitions, lists + 1): the sets of each, and its cost


class PlantSide(NamedTuple):
    """What the cost of a whole design needs beyond its sets: the plants and their purchases.

    Relaxing the suppliers' capacities and the cap on CO2 gives a quick lower bound on the
    purchases: unit_price @ load - rebate - co2_multiplier * (the CO2 that they may emit).
    """

    transport: Transport
    load: Floats  # by plant
    unit_price: Floats
    rebate: float
    co2_multiplier: float
    sums: Floats  # by row


@subroutine
def _add_set(node: Node, sets: Sets, row: int, sums: Floats) -> None:
    rows, plant, warehouse = node.rows, sets.plant[row], sets.warehouse[row]
    add_column(rows, source_column(rows, plant, warehouse), 1.0, sums)
    add_column(rows, flow_column(rows, plant, warehouse), sets.numbers[row, MEAN], sums)
    for word in range(sets.members.shape[1] if rows.retailers else 0):
        bits = sets.members[row, word]
        while bits:
            retailer = 64 * word + np.int64(trailing_zeros(bits))
            add_column(rows, serve_column(rows, warehouse, retailer), 1.0, sums)
            bits &= bits - np.uint64(1)


@subroutine
def design_cost(node: Node, sets: Sets, chosen: Indices, side: PlantSide, target: float) -> float:
    """The cost of the chosen sets, or infinity if it is infeasible or not under `target`."""
    cost, least_purchase, sums = node.constant, -side.rebate, side.sums
    for rule in range(len(sums)):
        sums[rule] = 0.0
    for plant in range(len(node.source_cost)):
        load = variance = 0.0
        for row in chosen:
            if sets.plant[row] == plant:
                load += sets.numbers[row, MEAN]
                variance += sets.numbers[row, VARIANCE]
                cost += sets.numbers[row, OWN]
        side.load[plant] = load
        if load > node.sites.capacity[plant]:
            return np.inf
        if load > 0:
            least_purchase += side.unit_price[plant] * load
        if load > 0 or variance > 0:
            cost += node.sites.fixed_cost[plant] + cost_at(node.sites.curves, MEAN, plant, load)
            cost += cost_at(node.sites.curves, VARIANCE, plant, variance)
            add_column(node.rows, plant, 1.0, sums)
    if side.co2_multiplier == 0 and cost + least_purchase >= target:
        return np.inf
    for row in chosen:
        if sets.numbers[row, MEAN] > 0 or sets.numbers[row, VARIANCE] > 0:
            _add_set(node, sets, row, sums)
    for rule in range(len(sums)):
        if excess(node.rows, rule, sums[rule]) > 0:
            return np.inf
    room = node.rows.limits[CAP, 1] - 2 * side.transport.spare - sums[CAP]  # under the cap itself
    if side.co2_multiplier > 0:
        least_purchase -= side.co2_multiplier * (room + side.transport.spare)
    if cost + least_purchase >= target or room < -side.transport.spare:
        return np.inf
    return cost + supply_cost(side.transport, side.load, room)


@subroutine
def descend(sets: Sets, levels: Levels, depth: int, row: int, gap: float) -> tuple[bool, int]:
    """Choose `row` and filter the other lists into the next depth. Returns success and work.

    A set stays if it is disjoint from those chosen, holds every retailer that no other list can
    cover, and leaves enough of the gap for the other lists' cheapest sets.
    """
    pool, (lists, words), below = levels.pool, levels.reach[0].shape, depth + 1
    picked, top = levels.state[depth, PICKED], levels.state[depth, TOP]
    levels.spent[below] = levels.spent[depth] + sets.numbers[row, REDUCED]
    allowance, work = gap - levels.spent[below], lists * lists * words
    for word in range(words):
        levels.uncovered[below, word] = levels.uncovered[depth, word] & ~sets.members[row, word]
    for w in range(lists):
        is_waiting = w != picked and levels.begin[depth, w] >= 0
        levels.begin[below, w] = levels.begin[depth, w] if is_waiting else -1
        for word in range(words):
            levels.reach[below, w, word] = levels.reach[depth, w, word] * np.uint64(is_waiting)
        if is_waiting:
            allowance -= sets.numbers[pool[levels.begin[depth, w]], REDUCED]
    smallest = -1
    for w in range(lists):
        if levels.begin[below, w] < 0:
            continue
        for word in range(words):
            levels.reach[below, w, word] = 0
            levels.needed[word] = levels.uncovered[below, word]
            for other in range(lists):
                levels.needed[word] &= ~levels.reach[below, other, word]
        allowance += sets.numbers[pool[levels.begin[depth, w]], REDUCED]
        levels.begin[below, w] = top
        for place in range(levels.begin[depth, w], levels.end[depth, w]):
            candidate, clash = np.uint64(pool[np.uint64(place)]), np.uint64(0)
            if sets.numbers[candidate, REDUCED] > allowance:
                break
            work += 1
            for word in range(words):
                bits = sets.members[candidate, word]
                clash |= (bits & ~levels.uncovered[below, word]) | (levels.needed[word] & ~bits)
            if not clash:
                if top == len(pool):
                    return False, 1 << 60
                pool[top] = candidate
                top += 1
                for word in range(words):
                    levels.reach[below, w, word] |= sets.members[candidate, word]
        levels.end[below, w] = top
        size = top - levels.begin[below, w]
        if size == 0:
            return False, work
        allowance -= sets.numbers[pool[levels.begin[below, w]], REDUCED]
        if smallest < 0 or size < levels.end[below, smallest] - levels.begin[below, smallest]:
            smallest = w
    for word in range(words):
        missing = levels.uncovered[below, word]
        for w in range(lists):
            missing &= ~levels.reach[below, w, word]
        if missing:
            return False, work
    levels.state[below, PICKED], levels.state[below, TOP] = smallest, top
    levels.state[below, CURSOR] = levels.begin[below, smallest]
    return True, work


@kernel
def combine(
    node: Node,
    sets: Sets,
    levels: Levels,
    side: PlantSide,
    bound: float,
    target: float,
    work: int,
    wanted: int,
) -> tuple[bool, float]:
    """Whether the search ended within `work`, and the cheapest cost found under `target`.

    Unless the `CHEAPEST` is wanted, it lists the partitions within `target`, or marks their sets.
    """
    depth, last = int(np.int64(0)), len(levels.chosen) - 1  # a literal 0 would compile twice
    count = 0
    while depth >= 0:
        if work < 0:
            return False, target
        picked, place = levels.state[depth, PICKED], levels.state[depth, CURSOR]
        if place == levels.end[depth, picked]:
            depth -= 1
            continue
        levels.state[depth, CURSOR] += 1
        levels.chosen[depth] = row = levels.pool[place]
        fits, used = descend(sets, levels, depth, row, target - bound)
        work -= used
        if fits and depth < last:
            depth += 1
        elif fits:
            cost, work = -np.inf, work - 100
            if wanted != WITHIN_BOUND:
                cost = design_cost(node, sets, levels.chosen, side, target)
            if cost < target and wanted == LISTED:
                if count == len(levels.listed):
                    return False, target
                for level in range(last + 1):
                    levels.listed[count, level] = levels.chosen[level]
                levels.listed[count, last + 1] = cost
                count += 1
            elif cost < target and wanted != CHEAPEST:
                for level in range(last + 1):
                    levels.is_used[levels.chosen[level]] = True
            elif cost < target:
                target = cost
                for level in range(last + 1):
                    levels.best[level] = levels.chosen[level]
    return work >= 0, target


def _prepare(node: Node, dual: Dual, sets: Sets, room: int = 0) -> tuple[Levels, PlantSide]:
    _, begin, sizes = np.unique(sets.warehouse, return_index=True, return_counts=True)
    lists, words, count = len(begin), sets.members.shape[1], len(sets.plant)
    levels = Levels(
        pool=np.empty(count * min(lists, 16), np.int64),
        begin=np.tile(begin, (lists + 1, 1)),
        end=np.tile(begin + sizes, (lists + 1, 1)),
        state=np.tile([sizes.argmin(), begin[sizes.argmin()], count], (lists + 1, 1)),
        spent=np.zeros(lists + 1),
        uncovered=np.zeros((lists + 1, words), np.uint64),
        reach=np.tile(np.bitwise_or.reduceat(sets.members, begin), (lists + 1, 1, 1)),
        needed=np.zeros(words, np.uint64),
        chosen=np.zeros(lists, np.int64),
        best=np.zeros(lists, np.int64),
        is_used=np.zeros(count, bool),
        listed=np.full((room, lists + 1), np.inf),
    )
    levels.pool[:count] = np.arange(count)
    free = np.pad(node.is_free, (0, 64 * words - len(node.is_free)))
    levels.uncovered[0] = np.packbits(free, bitorder="little").view("<u8")
    scarcity = np.maximum(dual.multipliers.supplier, 0.0)
    co2_multiplier = max(float(dual.multipliers.row[CAP]), 0.0)
    price = node.supply_cost + scarcity[:, None] + co2_multiplier * node.supply_co2
    side = PlantSide(
        transport_for(node.supply_cost, node.supplier_capacity, node.supply_co2, node.co2_spare),
        load=np.zeros(len(node.source_cost)),
        unit_price=price.min(axis=0, initial=np.inf),
        rebate=float(scarcity @ node.supplier_capacity),
        co2_multiplier=co2_multiplier,
        sums=np.zeros(len(node.can_bind)),
    )
    return levels, side


def sets_in_use(node: Node, dual: Dual, sets: Sets, target: float, *, priced: bool) -> Sets:
    """The sets of the partitions whose bound, or cost if `priced`, is at most `target`."""
    levels, side = _prepare(node, dual, sets)
    wanted, above = WITHIN_COST if priced else WITHIN_BOUND, math.nextafter(target, math.inf)
    complete, _ = combine(node, sets, levels, side, dual.bound, above, MOST_WORK, wanted)
    return sets.rows(levels.is_used) if complete else sets


def best_partition(
    domain: Domain, node: Node, dual: Dual, sets: Sets, target: float
) -> tuple[bool, Assignment | None]:
    """Whether every design under `target` was seen, and the cheapest of those that were.

    Every open warehouse must have a set.
    """
    levels, side = _prepare(node, dual, sets)
    complete, cost = combine(node, sets, levels, side, dual.bound, target, MOST_WORK, CHEAPEST)
    if cost >= target:
        return complete, None
    homes, plant_of, _ = _designs(domain, sets, levels.best[None])
    return complete, Assignment(homes[0], plant_of[0])


def listed_partitions(
    domain: Domain, node: Node, dual: Dual, sets: Sets, target: float, most: int
) -> tuple[bool, Assignment, Floats]:
    """Whether these are all the designs under `target`; those found, a row each; their costs."""
    levels, side = _prepare(node, dual, sets, most)
    complete, _ = combine(node, sets, levels, side, dual.bound, target, MOST_WORK, LISTED)
    listed = levels.listed[levels.listed[:, -1] < target]
    return complete, _designs(domain, sets, listed[:, :-1].astype(np.int64)), listed[:, -1]


def _designs(domain: Domain, sets: Sets, chosen: Indices) -> Assignment:
    """A design for each row of chosen sets."""
    homes, plant_of = (
        np.tile(lanes.argmax(axis=0), (len(chosen), 1)) for lanes in (domain.serves, domain.sources)
    )
    for rows in chosen.T:
        warehouse = sets.warehouse[rows]
        np.copyto(homes, warehouse[:, None], where=members_of(sets.members[rows], homes.shape[1]))
        plant_of[np.arange(len(rows)), warehouse] = sets.plant[rows]
    return Assignment(homes, plant_of)
