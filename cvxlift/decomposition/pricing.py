"""A site's subproblem: its set of items with the least reduced cost."""

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from cvxlift.decomposition.knapsack import knapsack, table_for
from cvxlift.decomposition.tables import SiteTables, curve_at
from cvxlift.decomposition.splitting import split
from echelon_support.arrays import Floats, Indices

MOST_BOXES = 200
MOST_LABELS = 1024
SETTLED, LEAST_SLOPE, SLOPE, AMOUNT = range(4)


class Choices(NamedTuple):
    """What a node leaves the sites to choose. Its free items are numbered by their columns."""

    sites: SiteTables
    first_item: Indices  # by site
    weights: Floats  # by column, in each sum of its site
    settled: Floats  # by sum: the weight of the items that it must have
    low: Floats  # by sum
    high: Floats


class PricingSpace(NamedTuple):
    """Scratch space. The first six fields are those of `knapsack`."""

    steps: Indices
    cost: Floats
    taken: Floats
    table: Floats
    stride: int
    margin: int
    column: Indices  # of each item in the knapsack
    candidates: Indices
    load_cost: Floats
    sums: Floats  # (4, sums)
    boxes: Floats
    labels: Floats  # (2, labels, 3): a set's load, its cost and its place in `trail`
    trail: Indices  # a set's last item, and the place of the set without it


def space_for(choices: Choices) -> PricingSpace:
    items, sums = int(np.diff(choices.first_item).max()) + 1, choices.weights.shape[1]
    loads = choices.sites.first_sum[:-1]
    most = int(choices.high[loads][choices.sites.is_grid[loads]].max(initial=0))
    labels = 2 * MOST_LABELS + 2
    return PricingSpace(
        np.zeros(items, np.int64),
        *np.zeros((2, items)),
        *table_for(items, most, most),
        *np.zeros((2, items), np.int64),
        np.zeros(most + 1),
        np.zeros((4, sums)),
        np.zeros((MOST_BOXES + 3, 2 * sums)),
        np.empty((2, labels, 3)),
        np.empty((items * labels, 2), np.int64),
    )


@subroutine
def _priced(sites: SiteTables, prices: Floats, total: int, amount: float) -> float:
    """What an amount of a sum costs, with its curves."""
    value = prices[sites.sum_column + total] * amount
    for curve in range(sites.first_curve[total], sites.first_curve[total + 1]):
        price = prices[sites.curve_column + curve]
        if price > 0:
            value += price * curve_at(sites, total, curve, amount)
    return value


@subroutine
def _price_loads(
    sites: SiteTables, prices: Floats, space: PricingSpace, load: int, most: int
) -> None:
    """`_priced` at each load of the grid, from the settled one to `most` steps above it."""
    settled, cost = space.sums[SETTLED, 0], space.load_cost
    start = int(settled - sites.points[sites.first_point[load]])
    under = min(max(-start, 0), most + 1)
    for step in range(under):
        cost[step] = _priced(sites, prices, load, settled + step)
    for step in range(under, most + 1):
        cost[np.uint64(step)] = prices[sites.sum_column + load] * (settled + step)
    for curve in range(sites.first_curve[load], sites.first_curve[load + 1]):
        price, first = max(prices[sites.curve_column + curve], 0.0), sites.first_value[curve]
        for step in range(under, most + 1):
            cost[np.uint64(step)] += price * sites.values[np.uint64(first + start + step)]


@subroutine
def _pareto_knapsack(
    choices: Choices, prices: Floats, space: PricingSpace, load: int, items: int
) -> float:
    """As `knapsack` for real weights, over the sets that no lighter one beats (Nemhauser and
    Ullmann, 1969). Each unit of load is charged its least slope, so that the rest only rises.

    If the sets grow too many, neighbours are merged into a lighter and cheaper one.
    """
    settled, slope = space.sums[SETTLED, 0], space.sums[LEAST_SLOPE, 0]
    room, count, written = choices.high[load] - settled, 1, 0
    old, new = space.labels[0], space.labels[1]
    old[0, 0], old[0, 1], old[0, 2] = 0.0, 0.0, -1.0
    for item in range(items):
        weight = choices.weights[space.column[item], 0]
        cost, near = space.cost[item] + slope * weight, room / MOST_LABELS * (count > MOST_LABELS)
        without = with_it = kept = 0
        space.taken[item], least = 0.0, np.inf
        while without < count or (with_it < count and old[with_it, 0] + weight <= room):
            is_in = without == count or old[with_it, 0] + weight < old[without, 0]
            at = with_it if is_in else without
            with_it, without = with_it + is_in, without + 1 - is_in
            value = old[at, 1] + cost * is_in
            if value < least:
                least, amount, place = value, old[at, 0] + weight * is_in, old[at, 2]
                if is_in:
                    space.trail[written, 0], space.trail[written, 1] = item, int(place)
                    place, written = float(written), written + 1
                if not kept or amount > new[kept - 1, 0] + near:
                    new[kept, 0], kept = amount, kept + 1
                new[kept - 1, 1], new[kept - 1, 2] = value, place
        old, new, count = new, old, kept
    best, last, rest = np.inf, -1, -np.inf
    for at in range(count):
        if old[at, 1] + rest < best:
            rest = _priced(choices.sites, prices, load, settled + old[at, 0]) - slope * old[at, 0]
            if old[at, 1] + rest < best:
                best, last = old[at, 1] + rest, int(old[at, 2])
    while last >= 0:
        space.taken[space.trail[last, 0]], last = 1.0, space.trail[last, 1]
    return best


@subroutine
def _best_with_chords(
    choices: Choices, prices: Floats, space: PricingSpace, load: int, sums: int, candidates: int
) -> tuple[float, int]:
    """The knapsack in which each further sum costs its `SLOPE`. Returns its value and items.

    Only an item that pays at the load's least slope can help, unless the load has a floor to reach.
    """
    settled, is_grid = space.sums[SETTLED, 0], choices.sites.is_grid[load]
    room, floor, value, items = choices.high[load] - settled, 0, np.inf, 0
    for _ in range(2):
        items = reach = 0
        for column in space.candidates[:candidates]:
            cost, weight = prices[column], choices.weights[column, 0]
            for place in range(1, sums):
                cost += space.sums[SLOPE, place] * choices.weights[column, place]
            if weight <= room and (floor or cost + space.sums[LEAST_SLOPE, 0] * weight < 0):
                space.column[items], space.cost[items] = column, cost
                space.steps[items], items, reach = int(weight), items + 1, reach + int(weight)
        if not is_grid:
            return _pareto_knapsack(choices, prices, space, load, items), items
        value = knapsack(space, items, space.load_cost, floor, min(reach, int(room)))
        floor, reach = int(choices.low[load] - settled), 0
        for item in range(items):
            reach += space.steps[item] * int(space.taken[item])
        if reach >= floor:
            break
    return value, items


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
    sites, known, boxes, weights = choices.sites, space.sums, space.boxes, choices.weights
    load, start = sites.first_sum[site], prices[site] + (prices[decided] if is_in else 0.0)
    sums, members[0] = sites.first_sum[site + 1] - load, -1
    for place in range(sums):
        total = load + place
        known[SETTLED, place] = choices.settled[total] + (weights[decided, place] if is_in else 0.0)
        known[LEAST_SLOPE, place] = prices[sites.sum_column + total]
        boxes[0, 2 * place] = boxes[0, 2 * place + 1] = known[SETTLED, place]
        if known[SETTLED, place] > choices.high[total]:
            return np.inf
        for curve in range(sites.first_curve[total], sites.first_curve[total + 1]):
            # A curve's column may lie anywhere from the curve to its top.
            price = prices[sites.curve_column + curve]
            known[LEAST_SLOPE, place] += max(price, 0.0) * sites.least_slope[curve]
            start += min(price, 0.0) * sites.top[curve]
    candidates, has_floor = 0, sites.is_grid[load] and choices.low[load] > known[SETTLED, 0]
    for column in range(choices.first_item[site], choices.first_item[site + 1]):
        least = prices[column]
        for place in range(sums):
            least += known[LEAST_SLOPE, place] * weights[column, place]
        if (least < 0 or has_floor) and column != decided:
            space.candidates[candidates], candidates = column, candidates + 1
            for place in range(1, sums):
                boxes[0, 2 * place + 1] += weights[column, place]
    for place in range(1, sums):
        end = sites.points[sites.first_point[load + place + 1] - 1]
        boxes[0, 2 * place + 1] = max(min(boxes[0, 2 * place + 1], end), boxes[0, 2 * place])
    if sites.is_grid[load]:
        _price_loads(sites, prices, space, load, int(choices.high[load] - known[SETTLED, 0]))
    waiting, solved, lower = 1, 0, np.inf
    while waiting:
        waiting, solved, bound = waiting - 1, solved + 1, start
        for place in range(1, sums):
            left, right = boxes[waiting, 2 * place], boxes[waiting, 2 * place + 1]
            at_left = _priced(sites, prices, load + place, left)
            rise = _priced(sites, prices, load + place, right) - at_left
            known[SLOPE, place] = slope = rise / (right - left) if right > left else 0.0
            bound += at_left + slope * (known[SETTLED, place] - left)
        linear, items = _best_with_chords(choices, prices, space, load, sums, candidates)
        if linear == np.inf:
            return np.inf
        bound += linear
        value, worst, most = bound, 0, 0.0
        for place in range(1, sums):
            amount, left = known[SETTLED, place], boxes[waiting, 2 * place]
            for item in range(items):
                amount += space.taken[item] * weights[space.column[item], place]
            error = _priced(sites, prices, load + place, amount)
            error -= _priced(sites, prices, load + place, left) + known[SLOPE, place] * (amount - left)
            value, known[AMOUNT, place] = value + error, amount
            if error > most:
                worst, most = place, error
        if value < incumbent:
            incumbent, size = value, 0
            for item in range(items):
                members[size] = space.column[item]
                size += int(space.taken[item])
            members[size] = -1
        last = waiting
        if worst and bound < incumbent - 1e-11 and solved < MOST_BOXES:
            waiting = split(boxes, last, worst, known[AMOUNT, worst])
        lower = min(lower, value, bound if waiting == last else np.inf)
    return lower
