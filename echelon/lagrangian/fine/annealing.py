"""Simulated annealing of retailers and sources on the whole cost, with a penalty on overloads.

A row's excess over its limits is an overload too, and so is a required site that stands idle.
"""

import math
from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from cvxlift.decomposition.randomness import draw
from echelon.lagrangian.compiling import kernel
from echelon.lagrangian.fine.curves import cost_at
from echelon.lagrangian.fine.ledger import Ledger, note, penalty_change, total_excess
from echelon.lagrangian.fine.node import NodeSites
from echelon.lagrangian.fine.row_table import flow_column, serve_column, source_column
from echelon.network.scaled import MEAN, VARIANCE
from echelon_support.arrays import Floats, Indices

COST, PENALTY, BEST, EXCESS = range(4)
MOVES_PER_ROUND = 200


class AnnealingData(NamedTuple):
    """What stays fixed during a run. Plants are sites 0..J-1, and warehouse k is site J+k."""

    amount: Floats  # (2, retailers)
    sites: NodeSites
    serve_cost: Floats  # (retailers, warehouses), for all of a retailer's demand
    source_cost: Floats  # (plants, warehouses), with the plant's purchase price
    near: Indices  # (retailers, choices): the warehouses that a retailer may move to
    warehouses: Indices  # those that may be re-sourced


class AnnealingState(NamedTuple):
    """The current design with its running sums, and the best feasible one so far."""

    warehouse_of: Indices
    plant_of: Indices
    members: np.ndarray  # (warehouses, retailers): the first `size` entries of each row
    place: Indices  # by retailer: where it stands in its warehouse's row
    size: Indices  # by site: its retailers
    amount: Floats  # (2, sites)
    site_cost: Floats
    overload: Floats
    best_warehouse_of: Indices
    best_plant_of: Indices
    scalars: Floats  # the cost, the penalty per unit, the best feasible cost, and the rows' excess
    random: np.ndarray  # one uint64
    ledger: Ledger


@subroutine
def shift(
    sites: NodeSites,
    state: AnnealingState,
    site: int,
    load: float,
    variance: float,
    size: int,
    commit: bool,
) -> float:
    """What adding these amounts and retailers to a site costs, with the penalty on overload."""
    load = max(state.amount[MEAN, site] + load, 0.0)
    variance = max(state.amount[VARIANCE, site] + variance, 0.0)
    size += state.size[site]
    cost, overload = 0.0, 1.0 * sites.required[site]
    if size:
        cost = sites.fixed_cost[site] + cost_at(sites.curves, MEAN, site, load)
        cost += cost_at(sites.curves, VARIANCE, site, variance)
        overload = max(load - sites.capacity[site], 0.0)
    change = cost - state.site_cost[site]
    penalty = state.scalars[PENALTY] * (overload - state.overload[site])
    if commit:
        state.amount[MEAN, site], state.amount[VARIANCE, site] = load, variance
        state.size[site], state.site_cost[site], state.overload[site] = size, cost, overload
        state.scalars[COST] += change
    return change + penalty


@subroutine
def _note_flow(state: AnnealingState, plant: int, warehouse: int, load: float, opens: int) -> None:
    """The pair gains this load. `opens` is 1 if it comes into use, and -1 if it falls idle."""
    note(state.ledger, flow_column(state.ledger.rows, plant, warehouse), load)
    if opens:
        note(state.ledger, source_column(state.ledger.rows, plant, warehouse), float(opens))


@subroutine
def _opens(state: AnnealingState, site: int, size: int) -> int:
    """1 if the site opens by gaining `size` retailers, -1 if it closes, and else 0."""
    return int(state.size[site] + size > 0) - int(state.size[site] > 0)


@subroutine
def _rows_allow(state: AnnealingState, old: int, new: int, size: int, allowance: float) -> bool:
    """Whether the move that was noted adds less than this to the penalty. If so, the sums take it.

    It also takes `size` retailers from the plant `old` to the plant `new`.
    """
    for plant, gain in ((old, -size), (new, size)):
        if old != new and _opens(state, plant, gain):
            note(state.ledger, plant, float(_opens(state, plant, gain)))
    most = allowance / state.scalars[PENALTY]
    change = penalty_change(state.ledger, most)
    state.scalars[EXCESS] += change * (change < most)
    return change < most


@subroutine
def _move(state: AnnealingState, plants: int, retailer: int, target: int) -> None:
    """Update the member lists. Comes before `shift` changes the sizes."""
    home, place = state.warehouse_of[retailer], state.place[retailer]
    last = state.members[home, state.size[plants + home] - 1]
    state.members[home, place], state.place[last] = last, place
    state.place[retailer] = state.size[plants + target]
    state.members[target, state.place[retailer]], state.warehouse_of[retailer] = retailer, target


@subroutine
def try_retailers(data: AnnealingData, state: AnnealingState, allowance: float) -> bool:
    """Move a retailer to a near warehouse, or swap it with one there, if within `allowance`."""
    plants, (retailers, choices) = len(data.source_cost), data.near.shape
    retailer, pick = int(draw(state.random) * retailers), draw(state.random)
    home, target = state.warehouse_of[retailer], data.near[retailer, int(pick * pick * choices)]
    if home == target:
        return False
    load, variance, size = data.amount[MEAN, retailer], data.amount[VARIANCE, retailer], 1
    freight, partner = data.serve_cost[retailer, target] - data.serve_cost[retailer, home], -1
    slot = int(draw(state.random) * 1.5 * state.size[plants + target])
    if slot < state.size[plants + target]:
        partner, size = state.members[target, slot], 0
        load -= data.amount[MEAN, partner]
        variance -= data.amount[VARIANCE, partner]
        freight += data.serve_cost[partner, home] - data.serve_cost[partner, target]
    old, new = state.plant_of[home], state.plant_of[target]
    freight += (data.source_cost[new, target] - data.source_cost[old, home]) * load
    for stage in range(2):  # first evaluate the move, then make it
        commit, change = stage == 1, freight
        if commit and partner >= 0:
            state.members[home, state.place[retailer]] = partner
            state.members[target, slot] = retailer
            state.place[partner], state.place[retailer] = state.place[retailer], slot
            state.warehouse_of[partner], state.warehouse_of[retailer] = home, target
        elif commit:
            _move(state, plants, retailer, target)
        change += shift(data.sites, state, plants + home, -load, -variance, -size, commit)
        change += shift(data.sites, state, plants + target, load, variance, size, commit)
        if old != new:
            change += shift(data.sites, state, old, -load, -variance, -size, commit)
            change += shift(data.sites, state, new, load, variance, size, commit)
        if commit:
            break
        if not change < allowance + state.scalars[PENALTY] * state.scalars[EXCESS]:
            return False
        if len(state.ledger.sums):
            rows = state.ledger.rows
            for mover, sign in ((retailer, 1.0), (partner, -1.0)):
                if rows.retailers and mover >= 0:
                    note(state.ledger, serve_column(rows, home, mover), -sign)
                    note(state.ledger, serve_column(rows, target, mover), sign)
            _note_flow(state, old, home, -load, _opens(state, plants + home, -size))
            _note_flow(state, new, target, load, _opens(state, plants + target, size))
            if not _rows_allow(state, old, new, size, allowance - change):
                return False
    state.scalars[COST] += freight
    return True


@subroutine
def try_sources(data: AnnealingData, state: AnnealingState, allowance: float) -> bool:
    """Give a warehouse another plant, or swap plants with another one, if within `allowance`."""
    plants, count = len(data.source_cost), len(data.warehouses)
    warehouse = data.warehouses[int(draw(state.random) * count)]
    partner = data.warehouses[int(draw(state.random) * count)]
    old, new = state.plant_of[warehouse], state.plant_of[partner]
    if old == new:
        partner, new = -1, int(draw(state.random) * plants)
    if old == new or data.source_cost[new, warehouse] == np.inf:
        return False
    site = plants + warehouse
    load, variance, size = state.amount[MEAN, site], state.amount[VARIANCE, site], state.size[site]
    freight = (data.source_cost[new, warehouse] - data.source_cost[old, warehouse]) * load
    if partner >= 0:
        if data.source_cost[old, partner] == np.inf:
            return False
        site = plants + partner
        rate = data.source_cost[old, partner] - data.source_cost[new, partner]
        freight += rate * state.amount[MEAN, site]
        load, variance = load - state.amount[MEAN, site], variance - state.amount[VARIANCE, site]
        size -= state.size[site]
    for stage in range(2):
        commit, change = stage == 1, freight
        change += shift(data.sites, state, old, -load, -variance, -size, commit)
        change += shift(data.sites, state, new, load, variance, size, commit)
        if commit:
            break
        if not change < allowance + state.scalars[PENALTY] * state.scalars[EXCESS]:
            return False
        if len(state.ledger.sums):
            for moved, before, after in ((warehouse, old, new), (partner, new, old)):
                if moved >= 0 and state.size[plants + moved]:
                    for plant, sign in ((before, -1), (after, 1)):
                        _note_flow(
                            state, plant, moved, sign * state.amount[MEAN, plants + moved], sign
                        )
            if not _rows_allow(state, old, new, size, allowance - change):
                return False
    state.plant_of[warehouse] = new
    if partner >= 0:
        state.plant_of[partner] = old
    state.scalars[COST] += freight
    return True


@kernel
def anneal(
    data: AnnealingData, state: AnnealingState, rounds: int, hot: float, cold: float, tune: float
) -> None:
    """Cool from `hot` to `cold`. The penalty rises after an infeasible round, and else falls."""
    overloaded = True
    for number in range(rounds):
        temperature = hot * (cold / hot) ** (number / rounds)
        was_feasible = False
        for move in range(MOVES_PER_ROUND):
            allowance = -temperature * math.log(1 - draw(state.random))
            if move % 16 == 15:
                moved = try_sources(data, state, allowance)
            else:
                moved = try_retailers(data, state, allowance)
            is_record = state.scalars[COST] < state.scalars[BEST]
            if move == 0 or (moved and is_record):
                state.scalars[EXCESS] = total_excess(state.ledger)
                overloaded = state.scalars[EXCESS] > 0
                for site in range(len(state.overload)):
                    overloaded |= state.overload[site] > 0
                was_feasible |= not overloaded
                if is_record and not overloaded:
                    state.scalars[BEST] = state.scalars[COST]
                    for retailer in range(len(state.warehouse_of)):
                        state.best_warehouse_of[retailer] = state.warehouse_of[retailer]
                    for warehouse in range(len(state.plant_of)):
                        state.best_plant_of[warehouse] = state.plant_of[warehouse]
        factor = 1 / (1 + 3 * tune) if was_feasible else 1 + tune
        state.scalars[PENALTY] = min(max(state.scalars[PENALTY] * factor, cold), 1e9 * hot)
