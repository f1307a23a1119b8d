"""Which warehouses a plant takes: a knapsack whose items may be left partly empty, at a cost."""

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon_support.arrays import Floats, Indices

OUT, FREE, IN = range(3)
BOUND, CRITICAL_RATE, LOAD = range(3)
ROUNDING = 1e-6


class Pack(NamedTuple):
    """An item costs `cost` when full, and `empty_cost` more for each unit of `size` left empty."""

    state: Indices  # OUT, FREE or IN
    cost: Floats
    size: Floats
    empty_cost: Floats  # at least 0
    floor: Floats  # the part of `size` that cannot be left empty
    rate: Floats
    order: Indices  # the free items, cheapest per unit first
    members: Indices  # the stack of chosen items
    places: Indices  # and where each stands in `order`
    least_empty: Floats  # among the members up to each depth
    emptied: Floats
    # The answer:
    best: Indices  # its length, then its items
    scalars: Floats  # a bound, the rate at which the fractional optimum stops, and the best load


def pack_for(items: int) -> Pack:
    state, order, members, places, best = np.zeros((5, items + 1), np.int64)
    cost, size, empty_cost, floor, rate, cheapest, emptied = np.zeros((7, items + 1))
    stack = (members, places, cheapest, emptied)
    return Pack(state, cost, size, empty_cost, floor, rate, order, *stack, best, np.zeros(3))


@subroutine
def shed(pack: Pack, members: Indices, count: int, excess: float) -> tuple[float, float]:
    """Leave `excess` units empty, the cheapest first. Returns their cost, and that of one more.

    The cost is infinite if the floors leave too little room.
    """
    for place in range(count):
        pack.emptied[members[place]] = 0.0
    cost = 0.0
    while True:
        cheapest, rate = -1, np.inf
        for place in range(count):
            item = members[place]
            spare = pack.size[item] - pack.floor[item]
            if pack.empty_cost[item] < rate and pack.emptied[item] < spare:
                cheapest, rate = item, pack.empty_cost[item]
        if cheapest < 0 or excess <= 0:
            return cost if excess <= ROUNDING else np.inf, rate
        pack.emptied[cheapest] = amount = min(excess, pack.size[cheapest] - pack.floor[cheapest])
        cost, excess = cost + rate * amount, excess - amount


@subroutine
def _cost_of_best(pack: Pack, items: int, low: float, high: float, idle: float) -> float:
    """The cost of the pack in `best`. If it breaks a rule, it is emptied and costs infinity."""
    cost, size, missing, members = 0.0, 0.0, 0, pack.best[1:]
    for item in range(items):
        missing += pack.state[item] == IN
    for place in range(pack.best[0]):
        item = members[place]
        cost += np.inf if pack.state[item] == OUT else pack.cost[item]
        size, missing = size + pack.size[item], missing - (pack.state[item] == IN)
    if missing or size < low or cost == np.inf:
        pack.best[0] = 0
        return np.inf
    pack.scalars[LOAD] = min(size, high)
    return cost + shed(pack, members, pack.best[0], size - high)[0] + idle * max(high - size, 0.0)


@subroutine
def _least_cover(pack: Pack, place: int, count: int, lack: float, empty_cost: float) -> float:
    """The cost of covering `lack` with parts of the items left, at `empty_cost` more a unit."""
    cost = 0.0
    for later in range(place, count):
        item = pack.order[later]
        rate, size = pack.rate[item] + empty_cost, pack.size[item]
        if rate >= 0 and lack <= 0:
            break
        cost, lack = cost + rate * (size if rate < 0 else min(size, lack)), lack - size
    return cost


@subroutine
def best_pack(
    pack: Pack, items: int, low: float, high: float, idle: float, most_steps: int
) -> float:
    """The least cost of a load from `low` to `high`, with `idle` for each unit under `high`.

    Depth-first branch and bound, with the pack in `best` as the first incumbent. No item is cheaper
    per unit than when it is full, so adding parts of items in order of that rate bounds every
    completion. If the search ends at `most_steps`, the bound in `scalars` is that of its root.
    """
    order, rate, members = pack.order, pack.rate, pack.members
    count, depth, cost, size, pack.least_empty[0] = 0, 0, 0.0, 0.0, np.inf
    for item in range(items):
        if pack.state[item] == OUT:
            continue
        if pack.state[item] == IN or pack.cost[item] + pack.empty_cost[item] * pack.size[item] <= 0:
            if pack.state[item] != IN:  # without its floor, it belongs in every best pack
                pack.floor[item] = 0.0
            pack.least_empty[depth + 1] = min(pack.least_empty[depth], pack.empty_cost[item])
            members[depth], depth = item, depth + 1
            cost, size = cost + pack.cost[item], size + pack.size[item]
        elif pack.size[item] > 0:
            place, rate[item] = count, pack.cost[item] / pack.size[item]
            while place and rate[order[place - 1]] > rate[item]:
                order[place] = order[place - 1]
                place -= 1
            order[place], count = item, count + 1
    best = _cost_of_best(pack, items, low, high, idle)
    base, place, flattest, smallest, largest = depth, 0, pack.least_empty[depth], np.inf, 0.0
    for item in order[:count]:
        smallest, largest = min(smallest, pack.size[item]), max(largest, pack.size[item])
        flattest = min(flattest, pack.empty_cost[item])
    for step in range(most_steps + count):
        loss, next_rate = 0.0, pack.least_empty[depth]
        if size > high:
            loss, next_rate = shed(pack, members, depth, size - high)
        value = cost + loss + idle * max(high - size, 0.0)
        if size >= low and value < best:
            best, pack.best[0], pack.scalars[LOAD] = value, depth, min(size, high)
            for level in range(depth):
                pack.best[level + 1] = members[level]
        bound, load, critical = cost + loss, min(size, high), idle
        for later in range(place, count):
            item = order[later]
            reach = high if rate[item] < idle else low
            used = max(min(pack.size[item], reach - load), 0.0)
            bound, load = bound + rate[item] * used, load + used
            if used < pack.size[item]:
                if rate[item] + next_rate >= 0:
                    critical = rate[item] if used > 0 else min(idle, rate[item])
                    break
                bound += (rate[item] + next_rate) * (pack.size[item] - used)
        bound = bound + idle * (high - load) if load >= low - 1e-12 * high else np.inf
        if size < low and bound < best and count:
            # Reaching `low` takes a whole number of items, and each adds at least `smallest`.
            lack = smallest * np.ceil((low - size) / largest - 1e-9)
            if lack > low - size:
                more = _least_cover(pack, place, count, lack, flattest)
                bound = max(bound, cost + flattest * (size - high) + more)
        if step == 0:
            pack.scalars[BOUND], pack.scalars[CRITICAL_RATE] = bound, critical
        if bound < best and place < count:
            item = order[place]
            pack.least_empty[depth + 1] = min(pack.least_empty[depth], pack.empty_cost[item])
            members[depth], pack.places[depth], depth = item, place, depth + 1
            cost, size = cost + pack.cost[item], size + pack.size[item]
        elif depth == base:
            pack.scalars[BOUND] = best
            break
        else:
            depth -= 1
            item, place = members[depth], pack.places[depth]
            cost, size = cost - pack.cost[item], size - pack.size[item]
        place += 1
    return best
