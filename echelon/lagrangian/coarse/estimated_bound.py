"""A quick estimate of the coarse dual function, from which the subgradients come.

It is not a bound: it linearises the roots at earlier solutions, and reuses earlier shortlists.
"""

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon.lagrangian.coarse.continuous_knapsack import COST, LOW_VARIANCE, ORDERS, USUAL, fill
from echelon.lagrangian.coarse.plant_knapsack import CRITICAL_RATE, IN, LOAD, OUT, shed
from echelon.lagrangian.coarse.relaxation import (
    ESTIMATING,
    CoarseRelaxation,
    constant_term,
    inbound,
    linearise_plant,
    open_plants,
    opening_cost,
    pack_plant,
    price_rows,
)
from echelon.lagrangian.fine.curves import cost_at, slope_at
from echelon.lagrangian.fine.row_table import source_column
from echelon.network.scaled import MEAN, VARIANCE


@subroutine
def _estimate_pairs(relaxation: CoarseRelaxation, warehouse: int, order: int) -> None:
    """Fill the warehouse in one order of its retailers, and keep that for each pair it improves.

    The usual order is sorted for the plant that last used the warehouse. The other two are sorted
    for the highest and the lowest cost of variance. Since a root is concave, the best filling may
    have a far lower or higher variance than the usual one, and these two find it.
    """
    layout, scope, multipliers, shortlists, out = relaxation
    curves, usual, sums = layout.curves, shortlists.usual[order, :, warehouse], shortlists.sums
    rates, suited, sign = shortlists.rate[order], -1, 1.0 if order == LOW_VARIANCE else -1.0
    for plant in range(len(scope.sources)):
        if scope.sources[plant, warehouse] and (
            suited < 0 or sign * out.per_variance[plant] > sign * out.per_variance[suited]
        ):
            suited = plant
    if order == USUAL and scope.sources[out.favourite[warehouse], warehouse]:
        suited = out.favourite[warehouse]
    slope = out.per_variance[suited]
    slope += slope_at(curves, VARIANCE, warehouse, usual[VARIANCE])
    mean_slope = slope_at(curves, MEAN, warehouse, usual[MEAN])
    taken = fill(layout, multipliers, shortlists, warehouse, order, slope)
    opening = opening_cost(layout, multipliers, warehouse)
    first, least = layout.start[warehouse], np.inf
    is_full = sums[MEAN, taken] >= layout.room[warehouse] * (1 - 1e-13)
    roots = cost_at(curves, MEAN, warehouse, sums[MEAN, taken])
    roots += cost_at(curves, VARIANCE, warehouse, sums[VARIANCE, taken])
    for plant in range(len(scope.sources)):
        if not scope.sources[plant, warehouse]:
            continue
        per_unit, end = inbound(layout, multipliers, out, plant, warehouse), taken
        while end and rates[first + end - 1] + per_unit + mean_slope > 0:
            end -= 1
        load, variance, empty_cost = sums[MEAN, end], sums[VARIANCE, end], 0.0
        cost = sums[COST, end] + per_unit * load + out.per_variance[plant] * variance
        if end < taken:
            own = cost_at(curves, MEAN, warehouse, load)
            cost += own + cost_at(curves, VARIANCE, warehouse, variance)
        else:
            cost += roots
            if is_full:  # a unit left empty loses the last retailer's gain, or at most the mean one
                marginal = rates[first + end - 1] + per_unit + mean_slope
                empty_cost = min(-marginal, -0.97 * cost / load)
        if cost < least and load > 0:
            least = cost
            usual[MEAN], usual[VARIANCE] = load, max(variance, 1e-4 * usual[VARIANCE], 1e-200)
        if cost > 0:
            cost = load = variance = empty_cost = 0.0
        fixed = opening + multipliers.price[np.uint64(source_column(layout.rows, plant, warehouse))]
        if order != USUAL and fixed + cost >= out.cost[plant, warehouse]:
            continue
        out.order[plant, warehouse] = order
        out.cost[plant, warehouse], out.load[plant, warehouse] = fixed + cost, load
        out.variance[plant, warehouse], out.empty_cost[plant, warehouse] = variance, empty_cost


@subroutine
def estimate(relaxation: CoarseRelaxation) -> float:
    """Roughly the dual function's value. The subproblems' solutions go to `relaxation.out`."""
    layout, scope, multipliers, _, out = relaxation
    pack, (plants, warehouses) = out.pack, scope.sources.shape
    price_rows(layout, multipliers)
    for plant in range(plants):
        if scope.allowed[plant]:
            linearise_plant(relaxation, plant)
    for warehouse in range(warehouses):
        if scope.allowed[plants + warehouse]:
            for order in range(ORDERS):
                _estimate_pairs(relaxation, warehouse, order)
    for plant in range(plants):
        if not scope.allowed[plant]:
            continue
        for warehouse in range(warehouses):
            pack.cost[warehouse], out.used[plant, warehouse] = out.cost[plant, warehouse], -1.0
            pack.empty_cost[warehouse] = out.empty_cost[plant, warehouse]
        value = pack_plant(relaxation, plant, out.most_steps[ESTIMATING])
        members, size, total, variance = pack.best[1:], 0.0, 0.0, 0.0
        for place in range(pack.best[0]):
            size += pack.size[members[place]]
        shed(pack, members, pack.best[0], size - pack.scalars[LOAD])
        for place in range(pack.best[0]):
            warehouse = members[place]
            used = load = out.load[plant, warehouse]
            if pack.empty_cost[warehouse] > 0:
                used = max(load - pack.emptied[warehouse], 0.0)
            out.used[plant, warehouse], total = used, total + used
            variance += out.variance[plant, warehouse] * used / (load + 1e-300)
        # Using a pair adds at least its reduced cost, less the knapsack's integrality gap.
        rate = pack.scalars[CRITICAL_RATE]
        integrality_gap = value - rate * pack.scalars[LOAD]
        for warehouse in range(warehouses):
            out.rise[plant, warehouse] = rise = pack.cost[warehouse] - rate * pack.size[warehouse]
            if pack.state[warehouse] != OUT:
                integrality_gap -= rise if pack.state[warehouse] == IN else min(rise, 0.0)
        for warehouse in range(warehouses):
            out.rise[plant, warehouse] -= max(integrality_gap, 0.0)
        value += out.variance_base[plant]
        out.plant_value[plant], out.plant_load[plant] = out.base[plant] + value, total
        out.quota[plant], out.plant_variance[plant] = pack.scalars[LOAD], variance
        out.shadow_price[plant] = -pack.scalars[CRITICAL_RATE]
        if variance > 0:
            variance = min(max(variance, scope.low[VARIANCE, plant]), scope.high[VARIANCE, plant])
            out.usual[VARIANCE, plant] += 0.02 * (variance - out.usual[VARIANCE, plant])
    opened = open_plants(layout, scope, out, plants, plants, out.most_steps[ESTIMATING])
    for plant in range(plants):
        for place in range(out.packs[plant, 0] if out.is_open[plant] else 0):
            out.favourite[out.packs[plant, place + 1]] = plant
    return constant_term(layout, scope, multipliers) + opened
