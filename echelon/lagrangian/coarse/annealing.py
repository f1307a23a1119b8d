"""Simulated annealing of the open warehouses and their sources, each choice priced by its flows."""

import copy
import math
from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from cvxlift.decomposition.randomness import draw
from echelon.lagrangian.coarse.flows import CLOSED, TINY, Flows, Tree, attach, clear_log, repair
from echelon.lagrangian.compiling import kernel
from echelon.lagrangian.fine.curves import cost_at
from echelon.lagrangian.fine.row_table import (
    RowTable,
    add_column,
    excess,
    flow_column,
    serve_column,
    source_column,
)
from echelon.network.curves import SiteCurves
from echelon.network.scaled import MEAN
from echelon_support.arrays import Flags, Floats, Indices

CURRENT, BEST, CORRECTION, BROKEN = range(4)
MOST_CHANGES = 4  # in one proposal
KNOWN_CHOICES = 2**16
PATH_WORK = 15  # a shortest path takes about as long as this many proposals


class LocationData(NamedTuple):
    """What stays fixed during a run. Only the plants in use are counted, from 0."""

    arc_cost: Floats  # (plants, warehouses), infinite where there is no lane
    fixed_cost: Floats  # the same shape, with the intercepts of its roots' tangents
    curves: SiteCurves  # by vertex
    slope: Floats  # (2, vertices): the tangents that the flows' costs hold
    intercept: Floats  # by warehouse
    pair_cost: Floats  # (plants, warehouses): reduced costs, which screen proposals
    pair_empty_cost: Floats
    offset: float  # a choice costs at least its pairs' reduced costs plus this
    shortage_cost: float
    odds: Floats  # (plants, warehouses): running sums of the chances of opening each pair
    near: Indices  # (warehouses, choices): those that could take a warehouse's place
    variants: Indices  # (warehouses, 2): the range of those that share its site
    twin: Indices  # (plants, warehouses): the variant of the same size that has the plant's lane
    codes: np.ndarray  # (plants, warehouses) of uint64, whose xor is a choice's hash
    plants: Indices  # their numbers in the `rows`
    rows: RowTable
    penalty: Floats  # (2, rows): for a unit of excess, if sites alone decide the row, and if not
    breach: float  # a further penalty for each row of the first kind that is broken
    required: Indices  # the warehouses that added rows keep open
    absence: float  # the penalty for each that is closed
    is_strict: Flags  # by row of the second kind: a choice that breaks it is never the best


class LocationState(NamedTuple):
    plant_of: Indices  # by warehouse, or CLOSED
    trial: Indices
    saved: Tree
    best: Tree
    best_plant_of: Indices
    best_amount: Floats
    known_codes: np.ndarray  # a table of the choices priced so far,
    known_costs: Floats  # with a lower bound on each
    sums: Floats  # (2, vertices)
    row_sums: Floats
    scalars: Floats
    random: np.ndarray


def location_state(choice: Indices, flows: Flows, rows: int, seed: np.ndarray) -> LocationState:
    return LocationState(
        plant_of=np.full(len(choice), CLOSED),
        trial=choice,
        saved=copy.deepcopy(flows.tree),
        best=copy.deepcopy(flows.tree),
        best_plant_of=np.full(len(choice), CLOSED),
        best_amount=flows.amount.copy(),
        known_codes=np.zeros(KNOWN_CHOICES, np.uint64),
        known_costs=np.zeros(KNOWN_CHOICES),
        sums=np.zeros((2, len(flows.capacity))),
        row_sums=np.zeros(rows),
        scalars=np.array([np.inf, np.inf, 0.0, 0.0]),
        random=seed,
    )


@subroutine
def _pick(odds: Floats, random: np.ndarray) -> int:
    low, high, mark = 0, len(odds) - 1, draw(random) * odds[-1]
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if odds[middle] > mark else (middle + 1, high)
    return low


@subroutine
def _any_open(plant_of: Indices, random: np.ndarray) -> int:
    warehouse = 0
    for _ in range(20 * len(plant_of)):
        warehouse = int(draw(random) * len(plant_of))
        if plant_of[warehouse] != CLOSED:
            break
    return warehouse


@subroutine
def _put(data: LocationData, trial: Indices, warehouse: int, plant: int) -> int:
    """Give the warehouse this plant, in place of any variant of its site. Returns the old plant."""
    before = int(np.int64(CLOSED))
    for variant in range(data.variants[warehouse, 0], data.variants[warehouse, 1]):
        if trial[variant] != CLOSED:
            before, trial[variant] = trial[variant], CLOSED
    if plant != CLOSED:
        trial[data.twin[plant, warehouse]] = plant
    return before


@subroutine
def _change(data: LocationData, trial: Indices, random: np.ndarray) -> None:
    """Replace, resize, open, close or re-source a warehouse, or exchange two ones' plants."""
    kind, warehouse, plants = draw(random), _any_open(trial, random), len(data.arc_cost)
    plant = trial[warehouse]
    if plant == CLOSED or kind < 0.05:
        plant = int(draw(random) * plants)
        _put(data, trial, _pick(data.odds[plant], random), plant)
    elif kind < 0.1:
        trial[warehouse] = CLOSED
    elif kind < 0.2:
        _put(data, trial, warehouse, int(draw(random) * plants))
    else:
        other = data.near[warehouse, int(draw(random) ** 2 * data.near.shape[1])]
        if kind < 0.6:
            other = _pick(data.odds[plant], random)
        theirs = _put(data, trial, other, plant)
        if data.variants[other, 0] != data.variants[warehouse, 0]:
            _put(data, trial, warehouse, theirs)


@subroutine
def _site_penalty(data: LocationData, state: LocationState) -> float:
    """Of the rows that sites alone decide. After `_screen`; it starts the `row_sums`."""
    rows, sums, size, penalty = data.rows, state.row_sums, state.sums[0], 0.0
    for row in range(len(sums)):
        sums[row] = 0.0
    for plant in range(len(data.plants)):
        if size[plant]:
            add_column(rows, data.plants[plant], 1.0, sums)
    for warehouse, plant in enumerate(state.trial):
        if plant != CLOSED:
            add_column(rows, source_column(rows, data.plants[plant], warehouse), 1.0, sums)
    for row in range(len(sums)):
        over = data.penalty[0, row] * excess(rows, row, sums[row])
        penalty += over + data.breach * (over > 0)
    for warehouse in data.required:
        penalty += data.absence * (state.trial[warehouse] == CLOSED)
    return penalty


@subroutine
def _screen(data: LocationData, flows: Flows, state: LocationState) -> tuple[float, np.uint64]:
    """The trial's reduced cost, with the cost of empty room and unserved demand; and its hash."""
    (plants, warehouses), size, empty_cost = data.arc_cost.shape, state.sums[0], state.sums[1]
    value, code, lack = 0.0, np.uint64(1), float(flows.capacity[warehouses])
    for plant in range(plants):
        size[plant], empty_cost[plant] = 0.0, data.shortage_cost
    for warehouse in range(warehouses):
        plant = state.trial[warehouse]
        if plant != CLOSED:
            value += data.pair_cost[plant, warehouse]
            code ^= data.codes[plant, warehouse]
            size[plant] += flows.capacity[warehouse]
            empty_cost[plant] = min(empty_cost[plant], data.pair_empty_cost[plant, warehouse])
    for plant in range(plants):
        room = flows.capacity[warehouses + 1 + plant]
        value += empty_cost[plant] * max(size[plant] - room, 0.0)
        lack -= min(size[plant], room)
    return value + data.shortage_cost * max(lack, 0.0), code


@subroutine
def _correction(data: LocationData, flows: Flows, state: LocationState) -> float:
    """The inventory's true cost, less what its tangents charge in the flows."""
    tree, variance, correction = flows.tree, state.sums[0], 0.0
    for vertex in range(len(variance)):
        variance[vertex] = 0.0
    for vertex in range(len(variance)):
        if tree.parent[vertex] == CLOSED:
            continue
        if vertex < len(state.trial):
            for place in range(flows.start[vertex], flows.start[vertex] + flows.in_use[vertex]):
                lane = flows.lanes[place]
                variance[vertex] += flows.amount[lane] * flows.ratio[lane // flows.width]
            variance[tree.parent[vertex]] += variance[vertex]
            correction -= data.intercept[vertex]
        for term in range(2):
            amount = max(tree.through[vertex], 0.0) if term == MEAN else variance[vertex]
            correction += cost_at(data.curves, term, vertex, amount)
            correction -= data.slope[term, vertex] * amount
    return correction


@subroutine
def _flow_penalty(data: LocationData, flows: Flows, state: LocationState) -> tuple[float, bool]:
    """Of the other rows, and whether the trial keeps to the strict ones and to the floors."""
    rows, sums, tree, penalty, is_kept = data.rows, state.row_sums, flows.tree, 0.0, True
    for warehouse in range(len(state.trial) if len(sums) else 0):
        plant, first = state.trial[warehouse], flows.start[warehouse]
        if plant != CLOSED:
            add_column(
                rows,
                flow_column(rows, data.plants[plant], warehouse),
                tree.through[warehouse],
                sums,
            )
            for place in range(first, first + flows.in_use[warehouse] * (rows.retailers > 0)):
                lane = flows.lanes[place]
                add_column(
                    rows,
                    serve_column(rows, warehouse, lane // flows.width),
                    flows.amount[lane],
                    sums,
                )
    for row in range(len(sums)):
        over = excess(rows, row, sums[row])
        penalty += data.penalty[1, row] * over
        is_kept &= not (over and data.is_strict[row])
    for vertex in range(len(flows.floor)):
        is_kept &= (
            tree.parent[vertex] == CLOSED or tree.through[vertex] > flows.floor[vertex] - 1e-6
        )
    return penalty, is_kept


@subroutine
def _copy(source: Tree, target: Tree) -> None:
    for vertex in range(len(source.parent)):
        target.parent[vertex] = source.parent[vertex]
        target.arc_cost[vertex] = source.arc_cost[vertex]
        target.through[vertex] = source.through[vertex]
        target.excess[vertex] = source.excess[vertex]
        target.potential[vertex] = source.potential[vertex] - source.potential[-1]
    target.cost[0] = source.cost[0]


@subroutine
def _try(data: LocationData, flows: Flows, state: LocationState, limit: float) -> tuple[float, int]:
    """Move to the trial if it costs under `limit`. Returns its cost or a bound, and the work."""
    warehouses, scalars, fixed = len(state.trial), state.scalars, state.scalars[BROKEN]
    _copy(flows.tree, state.saved)
    for closing in range(2):
        for warehouse in range(warehouses):
            plant = state.trial[warehouse]
            if closing and plant == CLOSED and state.plant_of[warehouse] != CLOSED:
                attach(flows, warehouse, plant, 0.0)
            elif not closing and plant != CLOSED:
                fixed += data.fixed_cost[plant, warehouse]
                if plant != state.plant_of[warehouse]:
                    vertex = warehouses + 1 + plant
                    attach(flows, warehouse, vertex, data.arc_cost[plant, warehouse])
    linear_limit = limit - fixed - scalars[CORRECTION]
    linear, paths = repair(flows, linear_limit)
    correction = scalars[CORRECTION] if linear > linear_limit else _correction(data, flows, state)
    penalty, is_kept = (0.0, False) if linear > linear_limit else _flow_penalty(data, flows, state)
    cost = linear + fixed + correction + penalty
    is_refused = not (linear <= linear_limit and cost < limit)
    clear_log(flows, is_refused)
    if is_refused:
        _copy(state.saved, flows.tree)
        return cost, paths
    scalars[CURRENT], scalars[CORRECTION] = cost, correction
    for warehouse in range(warehouses):
        state.plant_of[warehouse] = state.trial[warehouse]
    is_kept &= flows.tree.through[warehouses] <= TINY and not scalars[BROKEN]
    if cost < scalars[BEST] and is_kept:
        scalars[BEST] = cost
        _copy(flows.tree, state.best)
        for warehouse in range(warehouses):
            state.best_plant_of[warehouse] = state.trial[warehouse]
        for lane in range(len(flows.amount)):
            state.best_amount[lane] = flows.amount[lane]
    return cost, paths


@kernel
def anneal_locations(
    data: LocationData, flows: Flows, state: LocationState, work: int, temperature: float
) -> None:
    """Anneal for this much `work`. The first call starts from the choice in `state.trial`."""
    scalars = state.scalars
    while work > 0:
        limit = scalars[CURRENT] - temperature * math.log(1 - draw(state.random))
        if limit < np.inf:
            for warehouse in range(len(state.trial)):
                state.trial[warehouse] = state.plant_of[warehouse]
        for _ in range(MOST_CHANGES):
            if limit < np.inf:
                _change(data, state.trial, state.random)
            value, code = _screen(data, flows, state)
            slot, work = code % np.uint64(len(state.known_codes)), work - 1
            is_known = state.known_codes[slot] == code
            if limit < np.inf and (
                not value + data.offset < limit
                or (is_known and state.known_costs[slot] >= limit)
                or (is_known and state.known_costs[slot] == scalars[CURRENT])
            ):
                continue
            if len(state.row_sums) or len(data.required):
                scalars[BROKEN] = _site_penalty(data, state)
                if limit < np.inf and not value + data.offset + scalars[BROKEN] < limit:
                    continue
            cost, paths = _try(data, flows, state, limit)
            state.known_codes[slot], state.known_costs[slot] = code, cost
            work -= PATH_WORK * (paths + 3)
            break
