"""The set of items with the least cost, where their load may cost anything.

A price on the load gives a bound, and shows that most items are surely in or out. The knapsack
then decides the few that are left, the *core* (Balas and Zemel, 1980).
"""

import math
from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import inlined, subroutine
from cvxlift.decomposition.knapsack import knapsack, table_for
from cvxlift.decomposition.reading import priced
from cvxlift.decomposition.tables import SiteTables
from echelon_support.arrays import Floats, Indices

MOST_STEPS = 20_000  # of the search for the best set with true weights
HALVINGS, CORE = 7, 12  # to find the price, and the items of the first core


class Load(NamedTuple):
    """The sum `total`, of which a site has `settled` already. It must end from `low` to `high`."""

    total: int
    settled: float
    low: float
    high: float
    unit: float
    is_grid: bool


class SetSpace(NamedTuple):
    """The first six fields are those of `knapsack`, for the core."""

    steps: Indices
    cost: Floats
    taken: Floats
    table: Floats
    stride: int
    margin: int
    core: Indices
    item_cost: Floats
    item_weight: Floats
    is_in: Floats  # by item: the answer
    cell_cost: Floats  # of the load at each step, on a polyline under its true cost
    net_cost: Floats  # the same, less the price of that load
    load_cost: Floats  # that again, by the core's steps
    stack: Floats
    slack: Floats  # one number: how much less than the least cost a bound may be
    work: Floats  # roughly, in additions


def set_space_for(items: int, cells: int) -> SetSpace:
    most = cells + items + 4  # rounding moves each item by at most half a step
    (steps, core), (cost, taken, *by_item) = np.zeros((2, items), np.int64), np.zeros((5, items))
    table, scratch = table_for(items, most, most), (np.zeros((items + 1, 5)), *np.zeros((2, 1)))
    return SetSpace(steps, cost, taken, *table, core, *by_item, *np.zeros((3, most)), *scratch)


@inlined
def price_cells(sites: SiteTables, prices: Floats, space: SetSpace, load: Load) -> None:
    first, last = _cells(load)
    cost, step = space.cell_cost, prices[sites.sum_column + load.total] * load.unit
    for cell in range(first, last + 1):
        cost[np.uint64(cell)] = step * cell
    for curve in range(sites.first_curve[load.total], sites.first_curve[load.total + 1]):
        price, start = max(prices[sites.curve_column + curve], 0.0), sites.first_cell[curve]
        for cell in range(first, last + 1):
            cost[np.uint64(cell)] += price * sites.cells[np.uint64(start + cell)]


@inlined
def _cells(load: Load) -> tuple[int, int]:
    """The steps of the knapsack between which the load lies."""
    return int(max(load.settled, load.low) / load.unit), math.ceil(load.high / load.unit)


@inlined
def _load_price(space: SetSpace, load: Load, items: int, is_concave: bool) -> float:
    """About the price of a unit of load at which the items that pay are as many as is best."""
    (first, last), cost, price, step, weight = _cells(load), space.cell_cost, 0.0, 0.0, 1e-300
    for item in range(items):
        step, weight = step + abs(space.item_cost[item]), weight + space.item_weight[item]
    step, way, halvings = step / weight * (weight > 1e-300), 0, 0
    for _ in range(3 * HALVINGS):
        weight = load.settled
        for item in range(np.uint64(items)):
            own = space.item_weight[item]
            weight += own if space.item_cost[item] + price * own < 0 else 0.0
        cell = min(max(int(weight / load.unit), first + 1), last)
        left, right = (first, last) if is_concave or last == first else (cell - 1, cell)
        is_low = price * (right - left) * load.unit < cost[right] - cost[left]
        turn = 1 if weight > load.high or (is_low and weight >= load.low) else -1
        halvings, way = halvings + (halvings > 0 or turn == -way), turn
        step /= 2 if halvings else 1
        price += turn * step
        if halvings == HALVINGS:
            break
    return price


@subroutine
def best_set(
    sites: SiteTables, prices: Floats, space: SetSpace, load: Load, items: int, limit: float
) -> float:
    """The least cost, with its set in `is_in`; or else a bound that is at least `limit`.

    At any price of the load, a set costs at least a bound and what its items lose against their
    best choices. `item_cost` is left with that price in it.
    """
    price = _load_price(space, load, items, sites.is_concave[load.total])
    first, last = _cells(load)
    bound, losses, step = np.inf, 0.0, price * load.unit
    net, beyond = space.net_cost, last - load.high / load.unit
    for cell in range(first, last + 1):
        net[np.uint64(cell)] = space.cell_cost[np.uint64(cell)] - step * cell + price * load.settled
    if beyond:
        net[last] -= beyond * (net[last] - net[last - 1])
    for cell in range(first, last + 1):
        bound = net[np.uint64(cell)] if net[np.uint64(cell)] < bound else bound
    for item in range(np.uint64(items)):
        space.item_cost[item] = reduced = space.item_cost[item] + price * space.item_weight[item]
        bound, losses = bound + min(reduced, 0.0), losses + abs(reduced)
    reach = min(2 * CORE * losses / max(items, 1) ** 2, limit - bound)
    space.work[0] += 8 * items + last - first + 200
    while bound < limit:
        count, cost, settled = int(np.int64(0)), 0.0, load.settled
        for item in range(np.uint64(items)):
            reduced = space.item_cost[item]
            space.is_in[item] = is_in = reduced < -reach
            cost = cost + is_in * space.item_cost[item]
            settled = settled + is_in * space.item_weight[item]
            space.core[count], count = item, count + (abs(reduced) <= reach)
        allowed = bound + reach - cost if count < items else np.inf
        cost += _best_of_core(sites, prices, space, load, price, count, settled, allowed)
        if cost <= bound + reach or count == items:
            return cost
        if reach >= limit - bound:
            return limit
        reach = min(4 * reach + 1e-9 * losses + 1e-300, (cost - bound) * (1 + 1e-9), limit - bound)
    return bound


@inlined
def _best_of_core(
    sites: SiteTables,
    prices: Floats,
    space: SetSpace,
    load: Load,
    price: float,
    count: int,
    settled: float,
    limit: float,
) -> float:
    """Weights are rounded to steps, so a number of steps stands for a window of true loads."""
    items, reach, under, over, unit = int(np.int64(0)), 0, 0.0, 0.0, load.unit
    for item in space.core[:count]:
        weight = space.item_weight[item]
        if settled + weight <= load.high:
            steps = int(weight / unit + 0.5)
            space.core[items] = item
            space.cost[items] = space.item_cost[item]
            space.steps[items] = steps
            under = under + max(steps * unit - weight, 0.0)
            over = over + max(weight - steps * unit, 0.0)
            items, reach = items + 1, reach + steps
    first, last = _cells(load)
    left = math.floor((settled - under) / unit)
    right = math.ceil((settled + over) / unit)
    fewest, most = max(first - right, 0), min(last - left, reach)
    if settled > load.high or fewest > most:
        return np.inf
    space.load_cost[fewest : most + 1] = np.inf
    for shift in range(left, right + 1):
        for total in range(max(fewest, first - shift), min(most, last - shift) + 1):
            known = space.load_cost[np.uint64(total)]
            other = space.net_cost[np.uint64(total + shift)]
            space.load_cost[np.uint64(total)] = other if other < known else known
    value = knapsack(space, items, space.load_cost, fewest, most)
    space.work[0] += (items + 4) * (most + 64) / 4
    if not load.is_grid and value <= limit:
        true = _true_best(sites, prices, space, load, price, items, settled, fewest, most, limit)
        value = max(value, true)
    for item in range(items):
        space.is_in[space.core[item]] = space.taken[item]
    return value


@inlined
def _true_best(
    sites: SiteTables,
    prices: Floats,
    space: SetSpace,
    load: Load,
    price: float,
    items: int,
    settled: float,
    fewest: int,
    most: int,
    limit: float,
) -> float:
    """Try each set that the knapsack's table leaves a chance with true weights, depth first.

    Returns minus infinity if they are too many.
    """
    table, stack, last_row = space.table, space.stack, items * space.stride + space.margin
    best, first, steps = np.inf, fewest, 0
    for total in range(fewest, most + 1):  # one that should fit comes first, to limit the others
        value = table[last_row + total] + space.load_cost[total]
        if value < best and settled + (total + items / 4) * load.unit <= load.high:
            best, first = value, total
    best = start = limit + 1e-9 * abs(limit) + 1e-12
    lower, slack = np.inf, 0.0  # the slack counts once there is a set
    for turn in range(fewest - 1, most + 1):
        total = first if turn < fewest else turn
        item, cell, cost, weight, waiting = items, last_row + total, 0.0, settled, 0
        while steps < MOST_STEPS:
            bound = cost + table[cell] + space.load_cost[total]
            is_hopeful = bound < best - slack
            lower = lower if is_hopeful else min(lower, bound)
            if is_hopeful and item:
                # The better choice is followed, and the other waits. Column 4 holds the path.
                item, cell, steps = item - 1, cell - space.stride, steps + 1
                shifted, more = cell - space.steps[item], space.item_weight[space.core[item]]
                stack[item, 4] = is_in = table[shifted] + space.cost[item] < table[cell]
                stack[waiting, 0], stack[waiting, 1] = item, cell if is_in else shifted
                stack[waiting, 2] = cost + space.cost[item] * (not is_in)
                stack[waiting, 3], waiting = weight + more * (not is_in), waiting + 1
                if is_in:
                    cell, cost, weight = shifted, cost + space.cost[item], weight + more
                continue
            if is_hopeful and load.low <= weight <= load.high:
                cost += priced(sites, prices, load.total, weight) - price * (weight - load.settled)
                for each in range(items if cost < best else 0):
                    space.taken[each] = stack[each, 4]
                best, slack = min(best, cost), space.slack[0] if cost < start else slack
            if not waiting:
                break
            waiting -= 1
            item, cell = int(stack[waiting, 0]), int(stack[waiting, 1])
            cost, weight, stack[item, 4] = stack[waiting, 2], stack[waiting, 3], 1 - stack[item, 4]
    space.work[0] += 10 * steps
    return -np.inf if steps >= MOST_STEPS else min(best, lower) if best < start else np.inf
