"""Which sites open: the cheapest set whose capacity covers total demand."""

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon_support.arrays import Flags, Floats, Indices

MOST_STEPS = 2000


@subroutine
def cheapest_cover(
    value: Floats,
    room: Floats,
    allowed: Flags,
    required: Flags,
    need: float,
    is_open: Flags,
    scratch: Indices,
) -> float:
    """The least total `value` of sites whose `room` covers `need`, marked in `is_open`.

    This covering knapsack is solved by depth-first branch and bound. After `MOST_STEPS`, the value
    of its linear relaxation is returned, which is still a lower bound. `scratch` is (2, sites).
    """
    order, path = scratch[0], scratch[1]
    certain, count = 0.0, 0
    for site in range(len(value)):
        is_open[site] = required[site] or (allowed[site] and value[site] <= 0)
        if is_open[site]:
            certain, need = certain + value[site], need - room[site]
        elif allowed[site] and room[site] > 0 and value[site] < np.inf:
            place, rate = count, value[site] / room[site]
            while place and value[order[place - 1]] / room[order[place - 1]] > rate:
                order[place] = order[place - 1]
                place -= 1
            order[place] = site
            count += 1
    if need <= 0:
        return certain
    best, fractional, cost, depth, place = np.inf, np.inf, 0.0, 0, 0
    for step in range(MOST_STEPS + count):
        bound, left = cost, need
        for later in range(place, count):
            if left <= 0:
                break
            bound += value[order[later]] * min(1.0, left / room[order[later]])
            left -= room[order[later]]
        if step == 0 and left <= 0:
            fractional = bound
        if need <= 0 and cost < best:
            best = cost
            for later in range(count):
                is_open[order[later]] = False
            for level in range(depth):
                is_open[order[path[level]]] = True
        if need > 0 and left <= 0 and bound < best:
            path[depth] = place
            cost, need, depth = cost + value[order[place]], need - room[order[place]], depth + 1
        elif depth == 0:
            return certain + best
        else:
            depth -= 1
            place = path[depth]
            cost, need = cost - value[order[place]], need + room[order[place]]
        place += 1
    return certain + fractional
