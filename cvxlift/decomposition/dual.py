"""The Lagrangian dual of the master at a node, whose maximum is the Dantzig-Wolfe bound."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxlift.decomposition.ascent import BOUND, Ascent, ascent_step, next_weight
from cvxlift.decomposition.compiling import inlined, kernel, subroutine
from cvxlift.decomposition.covering import cheapest_cover
from cvxlift.decomposition.pricing import Choices, PricingSpace, price_site
from cvxlift.decomposition.reading import curve_at
from cvxlift.solvers.matrix import Box
from echelon_support.arrays import Flags, Floats, Indices

INEXACT = 0.003  # of the gap: by so much a site's bound may lie under its least cost
ROUNDING = 1e-14  # of the bound's terms, and taken off it to cover cancellation


class ColumnMatrix(NamedTuple):
    """A matrix by its columns, with their costs and bounds, and the limits of its rows."""

    starts: Indices
    rows: Indices
    entries: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    low: Floats
    high: Floats


def columns_of(rows: sparse.csr_array, cost: Floats, box: Box, limits: Box) -> ColumnMatrix:
    matrix = rows.tocsc()
    starts, places = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    # Numba would compile the kernels again for another layout of an array.
    numbers = (np.ascontiguousarray(each, float) for each in (matrix.data, cost, *box, *limits))
    return ColumnMatrix(starts, places, *numbers)


class Subproblems(NamedTuple):
    """The open sites' `room` must cover `need`."""

    matrix: ColumnMatrix
    choices: Choices
    offset: float
    allowed: Flags
    required: Flags
    room: Floats
    need: float


class Answers(NamedTuple):
    """Of the subproblems. A site that stays closed still holds its best set."""

    prices: Floats  # by column: its reduced cost
    value: Floats  # by site, if it opens
    is_open: Flags
    members: Indices  # by site, and one more for `probe`
    subgradient: Floats
    average: Floats  # by column, over the recent answers
    scratch: Indices


def answers_for(node: Subproblems) -> Answers:
    sites, items = len(node.room), int(np.diff(node.choices.first_item).max()) + 1
    prices, average = np.zeros((2, len(node.matrix.cost)))
    members = np.full((sites + 1, items), -1)
    by_site, scratch = (np.zeros(sites), np.zeros(sites, bool)), np.zeros((2, sites), np.int64)
    return Answers(prices, *by_site, members, np.zeros(len(node.matrix.low)), average, scratch)


@inlined
def _take(matrix: ColumnMatrix, out: Answers, column: int, value: float, weight: float) -> None:
    out.average[column] += weight * value
    for entry in range(matrix.starts[column], matrix.starts[column + 1]):
        out.subgradient[matrix.rows[entry]] += matrix.entries[entry] * value


@subroutine
def _cover(node: Subproblems, out: Answers) -> float:
    allowed, required = node.allowed, node.required
    return cheapest_cover(
        out.value, node.room, allowed, required, node.need, out.is_open, out.scratch
    )


@inlined
def dual_value(
    node: Subproblems, multipliers: Floats, space: PricingSpace, out: Answers, weight: float
) -> float:
    """The bound at these multipliers, or infinity if the node is empty. Sets a subgradient too.

    A multiplier above 0 prices its row's upper limit, and one under 0 the lower.
    """
    matrix, choices, sites, prices = node.matrix, node.choices, node.choices.sites, out.prices
    for column in range(len(prices)):
        price = matrix.cost[column]
        for entry in range(np.uint64(matrix.starts[column]), np.uint64(matrix.starts[column + 1])):
            price += matrix.entries[entry] * multipliers[np.uint64(matrix.rows[entry])]
        prices[column] = price
    for site in range(len(out.value)):
        if node.allowed[site]:  # Numba would compile the pricing again for plain constants
            out.value[site] = price_site(
                choices,
                prices,
                space,
                site,
                int(np.int64(-1)),
                bool(np.bool_(0)),
                np.inf,
                out.members[site],
            )
    bound = node.offset + _cover(node, out)
    if bound == np.inf:
        return bound
    size = abs(bound)
    for row in range(len(multipliers)):
        out.subgradient[row] = 0.0
    for site in range(len(out.value)):
        if not out.is_open[site]:
            continue
        _take(matrix, out, site, 1.0, weight)
        for total in range(sites.first_sum[site], sites.first_sum[site + 1]):
            amount, place = choices.settled[total], total - sites.first_sum[site]
            for column in out.members[site]:
                if column < 0:
                    break
                amount += choices.weights[column, place]
                if not place:
                    _take(matrix, out, column, 1.0, weight)
            _take(matrix, out, sites.sum_column + total, amount, weight)
            for curve in range(sites.first_curve[total], sites.first_curve[total + 1]):
                column = sites.curve_column + curve
                value = (
                    sites.top[curve]
                    if prices[column] < 0
                    else curve_at(sites, total, curve, amount)
                )
                _take(matrix, out, column, value, weight)
    for column in range(sites.curve_column + len(sites.top), choices.first_item[0]):
        value = matrix.upper[column] if prices[column] < 0 else matrix.lower[column]
        bound, size = bound + prices[column] * value, size + abs(prices[column] * value)
        _take(matrix, out, column, value, weight)
    for row, multiplier in enumerate(multipliers):
        low, high, activity = matrix.low[row], matrix.high[row], out.subgradient[row]
        limit = high if multiplier > 0 else low if multiplier < 0 else min(max(activity, low), high)
        out.subgradient[row] = activity - limit
        bound, size = bound - multiplier * limit, size + abs(multiplier) * (1 + abs(limit))
    return bound - ROUNDING * size


@kernel
def climb(
    node: Subproblems,
    ascent: Ascent,
    multipliers: Floats,
    space: PricingSpace,
    out: Answers,
    target: float,
    precision: float,
    steps: int,
) -> bool:
    """Take up to so many steps. Returns whether the ascent is over."""
    for _ in range(steps):
        best = ascent.scalars[BOUND]
        gap = min(target - best, 0.01 * abs(best)) if best > -np.inf else 0.0
        space.sets.slack[0] = 1e-11 + INEXACT * gap
        bound = dual_value(node, multipliers, space, out, next_weight(ascent))
        if ascent_step(ascent, multipliers, out.subgradient, bound, target, precision):
            return True
    return False


@kernel
def probe(node: Subproblems, space: PricingSpace, out: Answers, gap: float, rises: Floats) -> None:
    """How far the bound rises if a switch or an item is held at 0 (row 0) or at 1 (row 1).

    `out` has the answers at the bound's multipliers. A rise beyond `gap` may be understated.
    """
    choices, as_is = node.choices, _cover(node, out)
    for site in range(len(out.value)):
        if not node.allowed[site]:
            continue
        was_required, node.required[site] = node.required[site], True
        rises[1, site] = if_open = _cover(node, out) - as_is
        node.allowed[site] = node.required[site] = False
        rises[0, site] = np.inf if was_required else _cover(node, out) - as_is
        node.allowed[site], node.required[site] = True, was_required
        if if_open >= gap:
            continue
        for column in range(choices.first_item[site], choices.first_item[site + 1]):
            is_in, limit = bool(np.bool_(1)), out.value[site] + gap - if_open
            for member in out.members[site]:
                if member < 0:
                    break
                is_in &= member != column
            other = price_site(
                choices, out.prices, space, site, column, is_in, limit, out.members[-1]
            )
            rise = if_open + other - out.value[site]
            rises[int(is_in), column] = rise if is_in else min(rise, rises[0, site])
    _cover(node, out)
