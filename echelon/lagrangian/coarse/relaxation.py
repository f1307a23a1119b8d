"""The coarse Lagrangian relaxation: what its estimate and its certified bound share.

It separates by plant. Each plant chooses a *pack*, the set of warehouses that it feeds, and the
plants that open must cover demand. A *pair* is a plant with one warehouse. docs/large.md has the
equations.
"""

from typing import Any, NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon.lagrangian.coarse.continuous_knapsack import Shortlists
from echelon.lagrangian.coarse.layout import CoarseMultipliers, Layout
from echelon.lagrangian.coarse.plant_knapsack import BOUND, FREE, IN, OUT, Pack, best_pack, pack_for
from echelon.lagrangian.coarse.scope import Scope
from echelon.lagrangian.fine.curves import chord
from echelon.lagrangian.fine.row_table import flow_column, set_prices, supply_column
from echelon.network.scaled import MEAN, VARIANCE
from echelon_support.arrays import Flags, Floats, Indices

ESTIMATING, CERTIFYING = range(2)
# Steps of the search for one pack. Too few make the estimate too high, and the ascent then seeks
# out the multipliers at which that error is largest.
MOST_STEPS = (5_000, 200_000)
SPAN = 0.25  # the estimate takes a plant's chord over this part of its usual variance, either way
MOST_PIECES = 8
ROUNDING = 1e-11  # relative to the multipliers, and taken off the bound to cover cancellation


class Pieces(NamedTuple):
    """Each plant's range of variance, cut into a `number` of intervals with a bound each."""

    number: Indices
    left: Floats  # (plants, pieces)
    right: Floats
    value: Floats  # a bound on the plant's best pack, and after `certify` its rise over the least
    if_used: Floats  # (pieces, warehouses): that bound with the warehouse, for one plant at a time
    lines: Floats  # (plants, pieces, warehouses): a pack costs at least its sum of these,
    base: Floats  # plus this


class CoarseSolution(NamedTuple):
    """The subproblems' solutions. Arrays are by plant, by warehouse, or by plant and warehouse."""

    usual: Floats  # (2, plants): the mean and variance at which the plant's costs are linearised
    purchase: Floats  # the price of a further unit from the suppliers
    overhead: Floats  # the fixed cost, and what purchases cost beyond that price
    per_unit: Floats  # the slopes of that linearisation, which the plant's warehouses pay
    per_variance: Floats
    variance_base: Floats  # the intercept that goes with `per_variance` in the estimate
    base: Floats  # the part of the plant's cost that depends on neither mean nor variance
    bought: Floats  # (plants, suppliers) at the usual load
    last_supplier: Indices  # the marginal supplier at that load
    plant_value: Floats
    plant_load: Floats
    plant_variance: Floats
    quota: Floats  # the lesser of the plant's greatest load and the room in its pack
    shadow_price: Floats  # of the plant's capacity
    is_open: Flags
    if_forced: Floats  # (2, plants): the certified bound with the plant closed, and with it open
    favourite: Indices  # by warehouse: the open plant that last took it
    cost: Floats  # a pair's reduced cost, with the warehouse's best filling
    load: Floats
    variance: Floats
    empty_cost: Floats  # what the pair costs more for each unit of the warehouse left empty
    order: Indices  # the order of the shortlist that gave that filling
    used: Floats  # the load in the plant's best pack, or -1
    rise: Floats  # what using the pair adds at least: estimated, or certain after `certify`
    pieces: Pieces
    packs: Indices  # by plant: its last best pack, as in `Pack.best`
    pack: Pack
    most_steps: Indices


class CoarseRelaxation(NamedTuple):
    """The relaxation of a scope at some multipliers, with a thread's lists and solution."""

    layout: Layout
    scope: Scope
    multipliers: CoarseMultipliers
    shortlists: Shortlists
    out: CoarseSolution


def solution_for(layout: Layout) -> CoarseSolution:
    plants, warehouses = layout.source_cost.shape
    by_plant = ["purchase", "overhead", "per_unit", "per_variance", "base", "variance_base"]
    by_plant += ["plant_value", "plant_load", "plant_variance", "quota", "shadow_price"]
    by_pair = ["cost", "load", "variance", "empty_cost", "used", "rise"]
    zeros: dict[str, Any] = {name: np.zeros(plants) for name in by_plant}
    zeros |= {name: np.zeros((plants, warehouses)) for name in by_pair}
    return CoarseSolution(
        usual=np.ones((2, plants)),
        bought=np.zeros(layout.supply_cost.shape),
        last_supplier=np.zeros(plants, np.int64),
        is_open=np.zeros(plants, bool),
        if_forced=np.zeros((2, plants)),
        favourite=layout.source_cost.argmin(axis=0),
        order=np.zeros((plants, warehouses), np.int64),
        pieces=Pieces(
            np.zeros(plants, np.int64),
            **{
                name: np.zeros((plants, MOST_PIECES)) for name in ("left", "right", "value", "base")
            },
            lines=np.zeros((plants, MOST_PIECES, warehouses)),
            if_used=np.zeros((MOST_PIECES, warehouses)),
        ),
        packs=np.zeros((plants, warehouses + 1), np.int64),
        pack=pack_for(max(plants, warehouses)),
        most_steps=np.array(MOST_STEPS),
        **zeros,
    )


@subroutine
def price_rows(layout: Layout, multipliers: CoarseMultipliers) -> None:
    """Bring `multipliers.price` up to date."""
    has_moved, of_rows = False, multipliers.price[layout.rows.first_serve :]
    for row in range(len(of_rows)):
        net = multipliers.row[1, row] - multipliers.row[0, row]
        has_moved, of_rows[row] = has_moved or net != of_rows[row], net
    if has_moved:
        set_prices(layout.rows, multipliers.price)


@subroutine
def variance_line(
    layout: Layout, multipliers: CoarseMultipliers, plant: int, left: float, right: float
) -> tuple[float, float]:
    """The slope and intercept of a line under the plant's safety stock cost on [left, right].

    At a variance u it is chord(u) + under * (left - u) + over * (u - right). The multipliers
    `under` and `over` are at least 0, so neither added term is positive on the interval.
    """
    slope, intercept = chord(layout.plant_curves, VARIANCE, plant, left, right)
    under, over = multipliers.variance[0, plant], multipliers.variance[1, plant]
    return slope - under + over, intercept + under * left - over * right


@subroutine
def linearise_plant(relaxation: CoarseRelaxation, plant: int) -> None:
    """Underestimate the plant's costs, apart from safety stock, by base + per_unit * load.

    The cost of purchases is convex in the load, so its tangent at the usual load lies under it.
    Working inventory is concave, so its chord does. `per_variance` and `variance_base` come from a
    chord around the usual variance, and serve only the estimate.
    """
    layout, scope, multipliers, _, out = relaxation
    bought, left, marginal, spent = out.bought[plant], out.usual[MEAN, plant], 0.0, 0.0
    for supplier in range(len(bought)):
        bought[supplier] = 0.0
    while left > 0:
        cheapest, least = -1, np.inf
        for supplier in range(len(bought)):
            offer = layout.supply_cost[plant, supplier] + multipliers.supplier[supplier]
            offer += multipliers.price[supply_column(layout.rows, supplier, plant)]
            if offer < least and bought[supplier] == 0:
                cheapest, least = supplier, offer
        if cheapest < 0:
            break
        marginal, out.last_supplier[plant] = least, cheapest
        bought[cheapest] = min(left, layout.supplier_capacity[cheapest])
        spent, left = spent + marginal * bought[cheapest], left - bought[cheapest]
    curves = layout.plant_curves
    slope, intercept = chord(curves, MEAN, plant, scope.low[MEAN, plant], scope.high[MEAN, plant])
    out.per_unit[plant] = marginal + slope + multipliers.plant[plant]
    low, high = scope.low[VARIANCE, plant], scope.high[VARIANCE, plant]
    start = min(max((1 - SPAN) * out.usual[VARIANCE, plant], low), high)
    end = min(max((1 + SPAN) * out.usual[VARIANCE, plant], low), high)
    out.per_variance[plant], fixed = variance_line(layout, multipliers, plant, start, end)
    under, over = multipliers.variance[0, plant], multipliers.variance[1, plant]
    out.variance_base[plant] = fixed - (under * (start - low) + over * (high - end))
    beyond = spent - marginal * (out.usual[MEAN, plant] - left)
    out.purchase[plant], out.overhead[plant] = marginal, layout.plant_fixed_cost[plant] + beyond
    out.base[plant] = (
        out.overhead[plant]
        + multipliers.price[plant]
        + multipliers.site[layout.first_variant[plant]]
        + intercept
        - multipliers.plant[plant] * (scope.high[MEAN, plant] + layout.slack)
    )


@subroutine
def opening_cost(layout: Layout, multipliers: CoarseMultipliers, warehouse: int) -> float:
    """The warehouse's fixed cost, plus its site's multiplier. Rows add a price for each pair."""
    site = len(layout.source_cost) + warehouse
    return layout.fixed_cost[warehouse] + multipliers.site[layout.first_variant[site]]


@subroutine
def inbound(
    layout: Layout, multipliers: CoarseMultipliers, out: CoarseSolution, plant: int, warehouse: int
) -> float:
    """What a unit from the plant costs on its arrival at the warehouse."""
    for_rows = multipliers.price[np.uint64(flow_column(layout.rows, plant, warehouse))]
    return out.per_unit[plant] + layout.source_cost[plant, warehouse] + for_rows


@subroutine
def pack_plant(relaxation: CoarseRelaxation, plant: int, most_steps: int) -> float:
    """The value of the plant's best pack, given the `cost` and `empty_cost` in `out.pack`."""
    layout, scope, multipliers, _, out = relaxation
    pack, (plants, warehouses) = out.pack, scope.sources.shape
    for warehouse in range(warehouses):
        pack.state[warehouse] = FREE if scope.sources[plant, warehouse] else OUT
        pack.size[warehouse] = layout.room[warehouse]
        pack.floor[warehouse] = layout.floor[plants + warehouse]
        if pack.state[warehouse] == FREE and scope.required[plants + warehouse]:
            choices = 0
            for other in range(plants):
                choices += scope.sources[other, warehouse]
            pack.state[warehouse] = IN if choices == 1 else FREE
    low, high = scope.low[MEAN, plant] - layout.slack, scope.high[MEAN, plant] + layout.slack
    for place in range(out.packs[plant, 0] + 1):
        pack.best[place] = out.packs[plant, place]
    value = best_pack(pack, warehouses, low, high, multipliers.plant[plant], most_steps)
    for place in range(pack.best[0] + 1):
        out.packs[plant, place] = pack.best[place]
    return value


@subroutine
def open_plants(
    layout: Layout, scope: Scope, out: CoarseSolution, forced: int, must_open: int, most_steps: int
) -> float:
    """The least value of plants that cover demand. `must_open` decides plant `forced`, if any."""
    pack, plants, need = out.pack, len(scope.sources), layout.total_demand - layout.slack
    for plant in range(plants):
        is_usable = scope.allowed[plant] and out.plant_value[plant] < np.inf
        is_usable &= plant != forced or must_open == 1
        is_required = scope.required[plant] or (plant == forced and must_open == 1)
        if is_required and not is_usable:
            return np.inf
        pack.state[plant] = IN if is_required else FREE if is_usable else OUT
        pack.cost[plant], pack.size[plant] = out.plant_value[plant], scope.high[MEAN, plant]
        pack.empty_cost[plant], pack.floor[plant], out.is_open[plant] = 0.0, 0.0, False
    pack.best[0] = 0
    best_pack(pack, plants, need, max(need, 0.0), 0.0, most_steps)
    for place in range(pack.best[0]):
        out.is_open[pack.best[place + 1]] = True
    return pack.scalars[BOUND]


@subroutine
def constant_term(layout: Layout, scope: Scope, multipliers: CoarseMultipliers) -> float:
    """The part of the Lagrangian that no decision changes: mostly the right-hand sides."""
    total = layout.constant
    for retailer in range(len(layout.demand)):
        earned = multipliers.retailer[retailer] * layout.demand[retailer]
        total += earned - ROUNDING * abs(earned)
    for site in range(len(layout.first_variant)):
        total -= multipliers.site[site] * (layout.first_variant[site] == site)
    for supplier in range(len(layout.supplier_capacity)):
        total -= multipliers.supplier[supplier] * layout.supplier_capacity[supplier]
    for row in range(len(scope.limits)):
        for side in range(2):
            if multipliers.row[side, row]:
                paid = (2 * side - 1) * multipliers.row[side, row] * scope.limits[row, side]
                total -= paid + ROUNDING * abs(paid)
    return total
