"""A site's subproblem: its set of items with the least reduced cost.

The load is left to `sets.py`. The concave curves of the further sums are replaced by chords, which
are split until they are exact.
"""

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from cvxlift.decomposition.reading import priced
from cvxlift.decomposition.sets import Load, SetSpace, best_set, price_cells, set_space_for
from cvxlift.decomposition.splitting import split
from cvxlift.decomposition.tables import SiteTables
from echelon_support.arrays import Floats, Indices

MOST_BOXES = 200
SETTLED, SLOPE, AMOUNT = range(3)


class Choices(NamedTuple):
    """What a node leaves the sites to choose. Its free items are numbered by their columns."""

    sites: SiteTables
    first_item: Indices  # by site
    weights: Floats  # by column, in each sum of its site
    settled: Floats  # by sum: the weight of the items that it must have
    low: Floats  # by sum
    high: Floats


class PricingSpace(NamedTuple):
    sets: SetSpace
    candidates: Indices  # the columns of the items that can help
    sums: Floats  # (3, sums)
    boxes: Floats


def space_for(choices: Choices) -> PricingSpace:
    items, sums = int(np.diff(choices.first_item).max()) + 1, choices.weights.shape[1]
    cells = (choices.high / choices.sites.unit)[choices.sites.first_sum[:-1]].max(initial=0)
    scratch = np.zeros(items, np.int64), np.zeros((3, sums)), np.zeros((MOST_BOXES + 3, 2 * sums))
    return PricingSpace(set_space_for(items, int(cells)), *scratch)


@subroutine
def price_site(
    choices: Choices,
    prices: Floats,
    space: PricingSpace,
    site: int,
    decided: int,
    is_in: bool,
    incumbent: float,
    members: Indices,
) -> float:
    """A lower bound on an open site's reduced cost, which is exact if it is under `incumbent`.

    The item in the column `decided`, unless that is -1, is held in or out. The best set's other
    items go to `members`, with a -1 after them.
    """
    sites = choices.sites
    sets = space.sets
    known = space.sums
    boxes = space.boxes
    weights = choices.weights
    first, start = sites.first_sum[site], prices[site] + (prices[decided] if is_in else 0.0)
    sums, members[0] = sites.first_sum[site + 1] - first, -1
    for place in range(sums):
        total = first + place
        known[SETTLED, place] = choices.settled[total] + (weights[decided, place] if is_in else 0.0)
        known[SLOPE, place] = prices[sites.sum_column + total]
        boxes[0, 2 * place] = boxes[0, 2 * place + 1] = known[SETTLED, place]
        if known[SETTLED, place] > choices.high[total]:
            return np.inf
        for curve in range(sites.first_curve[total], sites.first_curve[total + 1]):
            # A curve's column may lie anywhere from the curve to its top.
            price = prices[sites.curve_column + curve]
            known[SLOPE, place] += max(price, 0.0) * sites.least_slope[curve]
            start += min(price, 0.0) * sites.top[curve]
    load = Load(
        first,
        known[SETTLED, 0],
        choices.low[first],
        choices.high[first],
        sites.unit[first],
        sites.is_grid[first],
    )
    items = int(np.int64(0))
    # Only an item that pays at the least slopes can help, unless the load has a floor to reach.
    for column in range(choices.first_item[site], choices.first_item[site + 1]):
        least = prices[column]
        for place in range(sums):
            least += known[SLOPE, place] * weights[column, place]
        if (least < 0 or load.settled < load.low) and column != decided:
            space.candidates[items] = column
            sets.item_weight[items] = weights[column, 0]
            items = items + 1
            for place in range(1, sums):
                boxes[0, 2 * place + 1] += weights[column, place]
    for place in range(1, sums):
        end = sites.points[sites.first_point[first + place + 1] - 1]
        boxes[0, 2 * place + 1] = max(min(boxes[0, 2 * place + 1], end), boxes[0, 2 * place])
    price_cells(sites, prices, sets, load)
    waiting, solved, lower = 1, 0, np.inf
    while waiting:
        waiting, solved, bound = waiting - 1, solved + 1, start
        for item in range(items):
            sets.item_cost[item] = prices[space.candidates[item]]
        for place in range(1, sums):
            left, right = boxes[waiting, 2 * place], boxes[waiting, 2 * place + 1]
            at_left = priced(sites, prices, first + place, left)
            rise = priced(sites, prices, first + place, right) - at_left
            known[SLOPE, place] = slope = rise / (right - left) if right > left else 0.0
            bound += at_left + slope * (known[SETTLED, place] - left)
            for item in range(items):
                sets.item_cost[item] += slope * weights[space.candidates[item], place]
        limit = incumbent - bound - (sets.slack[0] if solved > 1 else 0.0)
        linear = best_set(sites, prices, sets, load, items, limit)
        bound += linear
        if linear >= limit:
            lower = min(lower, bound)
            continue
        value, worst, most = bound, 0, 0.0
        for place in range(1, sums):
            amount, left = known[SETTLED, place], boxes[waiting, 2 * place]
            for item in range(items):
                amount += sets.is_in[item] * weights[space.candidates[item], place]
            error = priced(sites, prices, first + place, amount) - known[SLOPE, place] * (
                amount - left
            )
            error -= priced(sites, prices, first + place, left)
            value, known[AMOUNT, place] = value + error, amount
            if error > most:
                worst, most = place, error
        if value < incumbent:
            incumbent, size = value, 0
            for item in range(items):
                members[size] = space.candidates[item]
                size += int(sets.is_in[item])
            members[size] = -1
        last = waiting
        if worst and bound < incumbent - sets.slack[0] and solved < MOST_BOXES:
            waiting = split(boxes, last, worst, known[AMOUNT, worst])
        lower = min(lower, value, bound if waiting == last else np.inf)
    return lower
