"""Branch where the averaged solution is most fractional, or where it underprices a curve most."""

import numpy as np

from cvxlift.decomposition.nodes import NodeBound, Relaxation, Scope
from echelon_support.arrays import Floats

LEAST_FRACTIONALITY = 0.05  # of a whole variable that belongs to no site
CHORD_ERROR_PART = 0.15  # of a node's gap: a range that errs by so much is split
NARROWEST_RANGE = 1e-3  # of a sum's whole range


def parts_of(
    relaxation: Relaxation, scope: Scope, dual: NodeBound, gap: float
) -> list[tuple[Scope, float]]:
    """Scopes that together hold this one, each with a rise in its bound that is known already.

    Switches and the other whole variables come first, then the sums' ranges, and last the items.
    """
    master, (box, ranges), x = relaxation.master, scope, dual.average
    is_free = master.integer & (box.width >= 1)
    if (box.lower > box.upper).any() or not (is_free & master.is_decisive).any():
        return [(scope, 0.0)]
    distance, head = np.where(is_free, abs(x - x.round()), -1.0), slice(master.items.start)
    # Deciding a switch pays even where its average is whole, since it narrows the other loads.
    is_first = (distance > LEAST_FRACTIONALITY) | (is_free & master.is_decisive)
    amounts, errors = _errors(relaxation, scope, dual)
    if errors.max() > CHORD_ERROR_PART * gap and not is_first[head].any():
        own = int(errors.argmax())
        low, high = ranges.lower[own], ranges.upper[own]
        cut = np.clip(amounts[own], 0.9 * low + 0.1 * high, 0.1 * low + 0.9 * high)
        ends = ranges.with_ends(own, low, cut), ranges.with_ends(own, cut, high)
        return [(Scope(box, each), 0.0) for each in ends]
    worth = np.r_[abs(master.cost[head]) + 1e-3 * relaxation.unit, master.shares + 1e-3]
    is_first[master.items] &= not is_first[head].any()
    column = int(np.where(is_first, (distance + 1e-3 * x.clip(0, 1)) * worth, -1.0).argmax())
    low, high = box.lower[column], box.upper[column]
    cut = np.clip(np.floor(x[column]), low, high - 1)
    ends = box.with_ends(column, low, cut), box.with_ends(column, cut + 1, high)
    rises = dual.rises[:, column]
    return [(Scope(each, ranges), rise) for each, rise in zip(ends, rises, strict=True)]


def _errors(relaxation: Relaxation, scope: Scope, dual: NodeBound) -> tuple[Floats, Floats]:
    """By sum: its average while its site is open, and about what a split there can gain."""
    master, ranges, x = relaxation.master, scope.ranges, dual.average
    share, total = x[master.site_of_sum].clip(1e-9), master.sum_of_curve
    amounts = np.clip(x[master.amounts] / share, *ranges)
    at, left, right = (relaxation.curves_at(each) for each in (amounts, *ranges))
    part = ((amounts - ranges.lower) / ranges.width.clip(1e-300))[total]
    # The average may mix sums from outside a range, but a split gains at most the chord's error.
    chord = np.where(master.sites.is_concave[total], left + part * (right - left), -np.inf)
    mixed = np.maximum(x[master.curves], share[total] * chord)
    prices = (master.cost + relaxation.row_prices(dual.multipliers) @ master.rows)[master.curves]
    errors = np.bincount(total, prices.clip(0) * (share[total] * at - mixed), len(share))
    is_wide = ranges.width > NARROWEST_RANGE * master.ranges.upper
    return amounts, errors * (is_wide & (scope.box.upper[master.site_of_sum] > 0))
