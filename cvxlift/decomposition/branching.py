"""Narrow a node by its reduced costs, and split it where its averaged solution is most untrue."""

import numpy as np

from cvxlift.decomposition.master import Master
from cvxlift.decomposition.reading import curves_at
from cvxlift.decomposition.relaxation import MasterRelaxation, NodeBound
from cvxlift.decomposition.scopes import NodeScope
from cvxlift.solvers.matrix import Box
from echelon_support.arrays import Floats

LEAST_FRACTIONALITY = 0.05  # of a whole variable that belongs to no site
CHORD_ERROR_PART = 0.15  # of a node's gap: a range that errs by so much is split
NARROWEST_RANGE = 1e-3  # of a sum's whole range


def without_dear_values(master: Master, scope: NodeScope, dual: NodeBound, gap: float) -> NodeScope:
    """Without the values at which a column would raise the bound by `gap`."""
    box, own = scope.box, master.others
    lower = np.where(dual.rises[0] >= gap, box.upper, box.lower)
    upper = np.where(dual.rises[1] >= gap, box.lower, box.upper)
    with np.errstate(divide="ignore", over="ignore"):
        reach = gap / dual.prices[own]
    reach = np.where(master.integer[own], np.trunc(reach * (1 + 1e-9)), reach)
    upper[own] = np.where(
        dual.prices[own] > 0, upper[own].clip(max=box.lower[own] + reach), upper[own]
    )
    lower[own] = np.where(dual.prices[own] < 0, lower[own].clip(box.upper[own] + reach), lower[own])
    return NodeScope(Box(lower, upper), scope.ranges)


def parts_of(
    relaxation: MasterRelaxation, scope: NodeScope, dual: NodeBound, gap: float
) -> list[tuple[NodeScope, float]]:
    """Scopes that together hold this one, each with a rise in its bound that is known already.

    Switches and the other whole variables come first, then the sums' ranges, and last the items.
    Deciding a switch pays even if its average is whole, since it narrows the other sites' loads.
    """
    master, (box, ranges), x = relaxation.master, scope, dual.average
    is_free, head = master.integer & (box.width >= 1), slice(master.items.start)
    if (box.lower > box.upper).any() or not (is_free & master.is_decisive).any():
        return [(scope, 0.0)]
    distance = abs(x - x.round())
    is_first = (is_free & (master.is_decisive | (distance > LEAST_FRACTIONALITY)))[head]
    if is_first.any():
        worth = abs(master.cost) + 1e-3 * relaxation.unit
        score = (distance + 1e-3 * x.clip(0, 1)) * worth
        column = int(np.where(is_first, score[head], -1).argmax())
    else:
        amounts, errors = _errors(relaxation, scope, dual)
        if errors[own := int(errors.argmax())] > CHORD_ERROR_PART * gap:
            low, high = ranges.lower[own], ranges.upper[own]
            cut = np.clip(amounts[own], 0.9 * low + 0.1 * high, 0.1 * low + 0.9 * high)
            ends = ranges.with_ends(own, low, cut), ranges.with_ends(own, cut, high)
            return [(NodeScope(box, each), 0.0) for each in ends]
        # Each branch should gain in proportion to the load that it moves.
        score = ((x + 1e-6) * (1.001 - x))[master.items] * (master.shares + 1e-3) ** 2
        column = head.stop + int(np.where(is_free[master.items], score, -1).argmax())
    low, high = box.lower[column], box.upper[column]
    cut = np.clip(np.floor(x[column]), low, high - 1)
    ends = box.with_ends(column, low, cut), box.with_ends(column, cut + 1, high)
    return [(NodeScope(each, ranges), dual.rises[way, column]) for way, each in enumerate(ends)]


def _errors(
    relaxation: MasterRelaxation, scope: NodeScope, dual: NodeBound
) -> tuple[Floats, Floats]:
    """By sum: its average, and about what a split of its range there can gain."""
    master, ranges, x = relaxation.master, scope.ranges, dual.average
    amounts, total = np.clip(x[master.amounts], *ranges), master.sum_of_curve
    at, left, right = (curves_at(master.sites, each) for each in (amounts, *ranges))
    part = ((amounts - ranges.lower) / ranges.width.clip(1e-300))[total]
    # The average may mix sums from outside a range, but a split gains at most the chord's error.
    chord = np.where(master.sites.is_concave[total], left + part * (right - left), -np.inf)
    prices = master.cost + relaxation.row_prices(dual.multipliers) @ master.rows
    errors = prices[master.curves].clip(0) * (at - np.maximum(x[master.curves], chord))
    is_wide = ranges.width > NARROWEST_RANGE * master.ranges.upper
    is_open = scope.box.upper[master.site_of_sum] > 0
    return amounts, np.bincount(total, errors, len(amounts)) * 1.0 * (is_wide & is_open)
