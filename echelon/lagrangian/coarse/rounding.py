"""Give each retailer of a split design one warehouse, by simulated annealing within its sites.

Capacities are replaced by a penalty. A site with load - capacity = e and shadow price p pays

    (p + over) * e        if e > 0,
    p * (1 - under) * e   otherwise.

With under = over = 0 this is the Lagrangian term p * e, and loads move freely. With under = 1 and a
large `over`, a design within the capacities pays just its true cost. But then nearly every move at
a full site is rejected, since it either overloads the site or moves load out of it, at about p a
unit. So both parameters start small, and grow as the temperature falls. Added rows are treated
alike, with their multipliers as shadow prices.
"""

import math
from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from cvxlift.decomposition.randomness import draw
from echelon.lagrangian.coarse.location import SplitDesign
from echelon.lagrangian.compiling import kernel
from echelon.lagrangian.fine.ledger import Ledger, ledger_for, note, penalty_change, total_excess
from echelon.lagrangian.fine.row_table import RowTable, flow_column, serve_column
from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.budget import Budget

# These three are multiples of what a typical retailer loses by its second-best warehouse.
HOT, COLD = 0.15, 0.03  # temperatures
REACH = 2.5  # a retailer never moves where it would lose more
SWEEPS = 1500
WEAKEST_PENALTY, STRONGEST_PENALTY = 0.1, 2.0
CHOICES = 3
MOVES_BETWEEN_CHECKS = 1_000_000
COST, BEST, OVERLOADED = range(3)


class Borders(NamedTuple):
    """An entry is a retailer that may use either of two warehouses. Entries of a pair adjoin."""

    retailer: Indices
    ends: Indices  # (entries, 2)
    group: Indices  # (entries, 2): the first entry of the same pair, and their number
    difference: Floats  # the cost at the second end, less that at the first
    demand: Floats
    parent: Indices  # by warehouse: its plant's place among the sites
    shadow_price: Floats  # by site


class RoundingState(NamedTuple):
    homes: Indices
    excess: Floats  # by site: load less capacity
    weight: Floats  # by site: a factor on `over`, which grows while the site is overloaded
    best_homes: Indices
    flipped: Indices  # the retailers of the move under study
    moved: Floats  # what each of them takes from the border's first end to its second
    scalars: Floats
    random: np.ndarray
    ledger: Ledger
    of_rows: Floats  # the multipliers with which the costs hold the ledger's rows


def rounding_state(
    homes: Indices, excess: Floats, ledger: Ledger, of_rows: Floats, random: np.random.Generator
) -> RoundingState:
    overloaded = (excess > 0).sum()
    best = np.inf if overloaded or _is_broken(ledger).any() else -of_rows @ ledger.sums
    return RoundingState(
        homes=homes,
        excess=excess,
        weight=np.ones(len(excess)),
        best_homes=homes.copy(),
        flipped=np.zeros(3, np.int64),
        moved=np.zeros(3),
        scalars=np.array([0.0, best, overloaded]),  # costs count from here
        random=random.integers(1, 2**63, 1, dtype=np.uint64),
        ledger=ledger,
        of_rows=of_rows,
    )


def _is_broken(ledger: Ledger) -> Flags:
    low, high = ledger.rows.limits.T
    return (ledger.sums < low) | (ledger.sums > high)


@subroutine
def _penalty(shadow_price: float, excess: float, under: float, over: float) -> float:
    return (shadow_price + over) * excess if excess > 0 else shadow_price * (1 - under) * excess


@subroutine
def _note_flips(borders: Borders, state: RoundingState, one: int, other: int, count: int) -> None:
    """Of the retailers that have just crossed the border."""
    ledger, rows = state.ledger, state.ledger.rows
    for place in range(count):
        for warehouse, amount in ((one, -state.moved[place]), (other, state.moved[place])):
            plant = borders.parent[warehouse] - rows.warehouses
            note(ledger, flow_column(rows, plant, warehouse), amount)
            if rows.retailers:
                note(ledger, serve_column(rows, warehouse, state.flipped[place]), amount)


@kernel
def reassign(
    borders: Borders,
    state: RoundingState,
    moves: int,
    temperature: float,
    under: float,
    over: float,
) -> None:
    """Try `moves` times to send up to three retailers across one border, in either direction."""
    homes, excess, scalars = state.homes, state.excess, state.scalars
    for move in range(moves):
        if move & 1023 == 0:
            for site in range(len(excess)):
                factor = 1.1 if excess[site] > 0 and under == 1 else 0.98
                state.weight[site] = min(max(state.weight[site] * factor, 1.0), 1e6)
        entry, size = int(draw(state.random) * len(borders.retailer)), draw(state.random)
        one, other = borders.ends[entry, 0], borders.ends[entry, 1]
        count, cost, load = 0, 0.0, 0.0
        for _ in range(1 + (size > 0.25) + (size > 0.7)):
            retailer = borders.retailer[entry]
            if homes[retailer] == one or homes[retailer] == other:
                sign = 1.0 if homes[retailer] == one else -1.0
                cost += sign * borders.difference[entry]
                state.moved[count] = sign * borders.demand[entry]
                load += state.moved[count]
                homes[retailer], state.flipped[count] = one + other - homes[retailer], retailer
                count += 1
            entry = borders.group[entry, 0] + int(draw(state.random) * borders.group[entry, 1])
        sites = (one, other, borders.parent[one], borders.parent[other])
        change, touched = cost, 2 if sites[2] == sites[3] else 4
        for place in range(touched):
            site, shift = sites[place], load if place % 2 else -load
            shadow_price, steepness = borders.shadow_price[site], over * state.weight[site]
            change += _penalty(shadow_price, excess[site] + shift, under, steepness)
            change -= _penalty(shadow_price, excess[site], under, steepness)
        if len(state.of_rows):
            allowance = -temperature * math.log(1 - draw(state.random)) - change
            _note_flips(borders, state, one, other, count)
            is_refused = not penalty_change(state.ledger, allowance) < allowance
        else:
            is_refused = change > 12 * temperature or change > -temperature * math.log(
                1 - draw(state.random)
            )
        if is_refused:
            for place in range(count):
                homes[state.flipped[place]] = one + other - homes[state.flipped[place]]
            continue
        for place in range(touched):
            site = sites[place]
            scalars[OVERLOADED] -= excess[site] > 0
            excess[site] += load if place % 2 else -load
            scalars[OVERLOADED] += excess[site] > 0
        scalars[COST] += cost
        cost = scalars[COST] if scalars[OVERLOADED] == 0 else np.inf
        for row in range(len(state.of_rows) if cost < np.inf else 0):
            cost -= state.of_rows[row] * state.ledger.sums[row]
        if cost < scalars[BEST] - 1e-12 and not total_excess(state.ledger):
            scalars[BEST] = cost
            for retailer in range(len(homes)):
                state.best_homes[retailer] = homes[retailer]


def whole_retailers(
    design: SplitDesign,
    demand: Floats,
    capacity: Floats,
    rows: RowTable,
    of_rows: Floats,
    effort: int,
    random: np.random.Generator,
    budget: Budget,
) -> Indices | None:
    """Each retailer's warehouse within the sites' `capacity` (plants first), if any is found.

    It also keeps to the `rows`, which the design's costs hold at the multipliers `of_rows`.
    Each step up in `effort` doubles the moves, and lets retailers go further.
    """
    if np.isinf(design.unit_cost).all(axis=1).any():
        return None
    warehouses = len(design.plant_of)
    capacity, parent = np.roll(capacity, warehouses), warehouses + design.plant_of
    homes = design.target[np.arange(len(demand)), design.main_lanes]
    load = np.bincount(np.concatenate([homes, parent[homes]]), np.tile(demand, 2), len(capacity))
    ledger = ledger_for(rows, rows.sums(homes, design.plant_of, demand, demand))
    state, weight = (
        rounding_state(homes, load - capacity, ledger, of_rows, random),
        np.ones(len(of_rows)),
    )
    borders, regret = _borders(design, demand, parent, REACH * (1 + effort))
    moves = SWEEPS * 2**effort * len(borders.retailer)
    stages = max(moves // MOVES_BETWEEN_CHECKS, 40) if moves else 0
    temperatures = regret * np.geomspace(HOT * (1 + effort / 2), COLD, stages)
    steep = max(np.abs(design.shadow_price).max(), regret)
    for stage, strength in enumerate(np.geomspace(WEAKEST_PENALTY, STRONGEST_PENALTY, stages)):
        under, over = min(strength, 1.0), strength * steep
        weight *= np.where(_is_broken(ledger) & (strength > 0.5), 1.3, 1.0)
        ledger.tilt[:], ledger.steepness[:] = -under * of_rows, over * weight + under * abs(of_rows)
        reassign(borders, state, moves // stages, temperatures[stage], under, over)
        if budget.stop_reason:
            break
    return state.best_homes if state.scalars[BEST] < np.inf else None


def _borders(
    design: SplitDesign, demand: Floats, parent: Indices, reach: float
) -> tuple[Borders, float]:
    """Pairs among each retailer's best warehouses, and the typical regret for the second best."""
    reduced = design.delivered * np.maximum(demand, 1e-9)[:, None]
    reduced[np.arange(len(demand)), design.main_lanes] = reduced.min(axis=1) - 1e-9
    best = np.argsort(reduced, axis=1, kind="stable")[:, :CHOICES]
    chosen = np.arange(len(demand))[:, None], best
    target, cost, reduced = design.target[chosen], design.unit_cost[chosen], reduced[chosen]
    reduced = reduced - reduced[:, :1]
    regrets = reduced[np.isfinite(reduced[:, 1]), 1]
    typical = np.median(regrets) if len(regrets) else 0.0
    regret = max(typical, 1e-3 * abs(design.cost) / len(demand), 1e-6)
    first, second = np.triu_indices(best.shape[1], 1)
    retailer, pair = np.nonzero(reduced[:, second] <= reach * regret)
    lanes = np.column_stack([first[pair], second[pair]])
    lanes = np.take_along_axis(lanes, np.argsort(target[retailer[:, None], lanes], axis=1), axis=1)
    ends = target[retailer[:, None], lanes]
    key = ends[:, 0] * len(parent) + ends[:, 1]
    order = np.argsort(key, kind="stable")
    retailer, lanes, key = retailer[order], lanes[order], key[order]
    begin, end = np.searchsorted(key, key), np.searchsorted(key, key, side="right")
    difference = (cost[retailer, lanes[:, 1]] - cost[retailer, lanes[:, 0]]) * demand[retailer]
    group = np.column_stack([begin, end - begin])
    ends, sizes = ends[order], demand[retailer]
    borders = Borders(retailer, ends, group, difference, sizes, parent, design.shadow_price)
    return borders, float(regret)
