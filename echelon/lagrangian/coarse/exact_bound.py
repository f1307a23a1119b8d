"""The coarse dual function, certified: a lower bound on every design of a scope.

Unlike the estimate, it looks at every lane and replaces a root only by a line under it.
"""

import math

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon.lagrangian.coarse.continuous_knapsack import (
    LOW_VARIANCE,
    UNSPLIT_PART,
    USUAL,
    least_filling,
    screen,
)
from echelon.lagrangian.coarse.plant_knapsack import BOUND, CRITICAL_RATE, IN, OUT
from echelon.lagrangian.coarse.relaxation import (
    CERTIFYING,
    MOST_PIECES,
    CoarseRelaxation,
    constant_term,
    inbound,
    linearise_plant,
    open_plants,
    opening_cost,
    pack_plant,
    price_rows,
    variance_line,
)
from echelon.lagrangian.compiling import kernel
from echelon.lagrangian.fine.curves import chord, cost_at, slope_at
from echelon.lagrangian.fine.row_table import source_column
from echelon.network.scaled import MEAN, VARIANCE


@subroutine
def _lowest_cut(relaxation: CoarseRelaxation, plant: int) -> float:
    """A plant's range of variance is never cut under this, which limits its chords' slopes."""
    scope, out = relaxation.scope, relaxation.out
    cut = max(UNSPLIT_PART * out.usual[VARIANCE, plant], scope.low[VARIANCE, plant], 1e-300)
    return min(cut, scope.high[VARIANCE, plant])


@subroutine
def screen_all(relaxation: CoarseRelaxation, margin: float) -> None:
    """Shortlist each warehouse's lanes for all the slopes that `certify` can meet.

    With a `margin`, the lists are for the estimate, and only its slopes at the plants count.
    """
    layout, scope, multipliers, shortlists, out = relaxation
    plants, warehouses = scope.sources.shape
    flattest, steepest = np.inf, -np.inf
    price_rows(layout, multipliers)
    for plant in range(plants):
        if scope.allowed[plant]:
            linearise_plant(relaxation, plant)
            least = greatest = out.per_variance[plant]
            if not margin:
                low, high = scope.low[VARIANCE, plant], scope.high[VARIANCE, plant]
                least, _ = variance_line(layout, multipliers, plant, high, high)
                cut = _lowest_cut(relaxation, plant)
                greatest, _ = variance_line(layout, multipliers, plant, low, cut)
            flattest, steepest = min(flattest, least), max(steepest, greatest)
    for warehouse in range(warehouses):
        least_inbound = np.inf
        for plant in range(plants):
            if scope.sources[plant, warehouse]:
                per_unit = inbound(layout, multipliers, out, plant, warehouse)
                least_inbound = min(least_inbound, per_unit)
        if least_inbound < np.inf:
            top = layout.top_variance[warehouse]
            variance = shortlists.usual[USUAL if margin else LOW_VARIANCE, VARIANCE, warehouse]
            unsplit = min(UNSPLIT_PART * variance, top)
            slopes = (
                flattest + slope_at(layout.curves, VARIANCE, warehouse, top),
                steepest + chord(layout.curves, VARIANCE, warehouse, 0.0, unsplit)[0],
            )
            screen(layout, multipliers, shortlists, warehouse, slopes, least_inbound, margin)


@subroutine
def _certify_pair(
    relaxation: CoarseRelaxation, plant: int, warehouse: int, slope: float, tolerance: float
) -> None:
    """Set the warehouse's item in the pack to a line under the pair's cost at every load.

    Let c(z) be the reduced cost of a filling z, with the plant's variance charged at `slope`. Let
    d(z) be its load, and R the warehouse's room. For any w >= 0, `least_filling` gives a lower
    bound m(w) on c(z) + w * d(z) over all z. So for every filling,

        c(z) >= m(w) - w * d(z) = (m(w) - w * R) + w * (R - d(z)).

    The item therefore costs m(w) - w * R when full, and w, its `empty_cost`, for each unit left
    empty. Every w is valid. It starts at the estimate's, and falls while that raises the full cost.
    """
    layout, _, multipliers, shortlists, out = relaxation
    room, fixed = layout.room[warehouse], opening_cost(layout, multipliers, warehouse)
    fixed += multipliers.price[source_column(layout.rows, plant, warehouse)]
    change = (slope - out.per_variance[plant]) * out.variance[plant, warehouse]
    expected, empty_cost = out.cost[plant, warehouse] + change, out.empty_cost[plant, warehouse]
    empty_cost = max(empty_cost - change / room, 0.0) if empty_cost > 0 else 0.0
    per_unit = inbound(layout, multipliers, out, plant, warehouse)
    # A pair that is far from entering the pack needs less precision.
    unwanted = max(out.rise[plant, warehouse], 0.0) if out.used[plant, warehouse] < 0 else 0.0
    leeway, best = tolerance + 0.2 * unwanted, -np.inf
    for _ in range(4):
        rate = per_unit + empty_cost
        least = least_filling(layout, multipliers, shortlists, warehouse, rate, slope, leeway)
        cost = fixed + least - empty_cost * room
        if cost <= best + leeway:
            break
        best = out.pack.cost[warehouse] = cost
        out.pack.empty_cost[warehouse] = empty_cost
        if empty_cost == 0 or cost >= expected - 10 * leeway:
            break
        empty_cost = max(empty_cost - 1.5 * (expected - cost) / room, 0.0)


@subroutine
def _certify_piece(relaxation: CoarseRelaxation, plant: int, piece: int, tolerance: float) -> None:
    """Bound the plant's packs whose variance lies in the piece, by that interval's chord."""
    layout, scope, multipliers, _, out = relaxation
    pack, pieces, warehouses = out.pack, out.pieces, len(layout.room)
    left, right = pieces.left[plant, piece], pieces.right[plant, piece]
    slope, intercept = variance_line(layout, multipliers, plant, left, right)
    for warehouse in range(warehouses):
        if scope.sources[plant, warehouse]:
            _certify_pair(relaxation, plant, warehouse, slope, tolerance)
    pack_plant(relaxation, plant, out.most_steps[CERTIFYING])
    value = max(pieces.value[plant, piece], pack.scalars[BOUND] + intercept)
    pieces.value[plant, piece] = value
    least, lines = _linearise_pack(relaxation, plant, piece, intercept), pieces.lines[plant, piece]
    for warehouse in range(warehouses):
        forced = least + (0.0 if pack.state[warehouse] == IN else max(lines[warehouse], 0.0))
        pieces.if_used[piece, warehouse] = max(pieces.if_used[piece, warehouse], forced, value)


@subroutine
def _certify_plant(
    relaxation: CoarseRelaxation, plant: int, tolerance: float, plant_tolerance: float
) -> None:
    """Bound the plant's subproblem by the least bound over the pieces of its range of variance.

    The piece with the least bound is halved until that can gain no more than `plant_tolerance`.
    """
    layout, scope, multipliers, _, out = relaxation
    pieces, warehouses = out.pieces, len(layout.room)
    left, right, value = pieces.left[plant], pieces.right[plant], pieces.value[plant]
    left[0], right[0], value[0] = scope.low[VARIANCE, plant], scope.high[VARIANCE, plant], -np.inf
    for warehouse in range(warehouses):
        pieces.if_used[0, warehouse] = -np.inf
    expected, lowest_cut = out.plant_value[plant] - out.base[plant], _lowest_cut(relaxation, plant)
    count, least = 1, 0
    while True:
        for piece in range(count):
            if piece in (least, count - 1):
                _certify_piece(relaxation, plant, piece, tolerance)
        for piece in range(count):
            least = piece if value[piece] < value[least] else least
        cut = max((math.sqrt(left[least]) + math.sqrt(right[least])) ** 2 / 4, lowest_cut)
        slope, intercept = variance_line(layout, multipliers, plant, left[least], right[least])
        chord_error = cost_at(layout.plant_curves, VARIANCE, plant, cut) - slope * cut - intercept
        can_gain = chord_error > plant_tolerance and value[least] < expected - plant_tolerance
        if count == MOST_PIECES or not (can_gain and left[least] < cut < right[least]):
            break
        left[count], right[count], value[count] = cut, right[least], value[least]
        for warehouse in range(warehouses):
            pieces.if_used[count, warehouse] = pieces.if_used[least, warehouse]
        right[least], count = cut, count + 1
    best, pieces.number[plant] = value[least], count
    out.plant_value[plant] = out.base[plant] + best
    for warehouse in range(warehouses):
        if_used = np.inf
        for piece in range(count):
            if_used = min(if_used, pieces.if_used[piece, warehouse])
        out.rise[plant, warehouse] = if_used - best if best < np.inf else np.inf
    for piece in range(count):
        value[piece] = value[piece] - best if best < np.inf else np.inf


@kernel
def certify(relaxation: CoarseRelaxation, tolerance: float, plant_tolerance: float) -> float:
    """A lower bound on the scope's designs, for any multipliers of the right signs.

    The last estimate only guides it, so a poor one weakens the bound but leaves it valid. A
    warehouse is priced within `tolerance`, and a plant's safety stock within `plant_tolerance`.
    """
    layout, scope, multipliers, _, out = relaxation
    plants = len(scope.sources)
    screen_all(relaxation, 0.0)
    for plant in range(plants):
        if scope.allowed[plant]:
            _certify_plant(relaxation, plant, tolerance, plant_tolerance)
    earned, steps = constant_term(layout, scope, multipliers), out.most_steps[CERTIFYING]
    for plant in range(plants):
        for must_open in range(2):
            opened = open_plants(layout, scope, out, plant, must_open, steps)
            out.if_forced[must_open, plant] = earned + opened
    return earned + open_plants(layout, scope, out, plants, plants, steps)


@subroutine
def _linearise_pack(
    relaxation: CoarseRelaxation, plant: int, piece: int, intercept: float
) -> float:
    """Set the piece's `lines` and `base`, and return the least that they give any pack.

    It relaxes "the plant's load is the sum of its items' loads", with the critical rate as the
    multiplier. The plant's load then takes an end of its range, and each item is decided alone.
    """
    layout, scope, multipliers, _, out = relaxation
    pack = out.pack
    rate, idle = pack.scalars[CRITICAL_RATE], multipliers.plant[plant]
    low, high = scope.low[MEAN, plant] - layout.slack, scope.high[MEAN, plant] + layout.slack
    bound = min(rate * high, rate * low + idle * (high - low)) + intercept
    out.pieces.base[plant, piece] = bound
    for item in range(len(layout.room)):
        cost = np.inf
        if pack.state[item] != OUT:
            cost = pack.cost[item] + min(-rate, pack.empty_cost[item]) * pack.size[item]
            bound += cost if pack.state[item] == IN else min(cost, 0.0)
        out.pieces.lines[plant, piece, item] = cost
    return bound
