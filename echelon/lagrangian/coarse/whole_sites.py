"""A bound that keeps the rows over open sites, where the coarse bound only prices them.

Under a tight budget few sets of warehouses can hold all demand, yet a mix of sets that cannot is
cheap. At given multipliers and plants, a design costs at least a constant plus a value for each
open warehouse. Here the sets that hold all demand and meet the rows are listed by that sum.
"""

from typing import NamedTuple

import numpy as np

from echelon.lagrangian.coarse.layout import Layout
from echelon.lagrangian.coarse.scope import Scope
from echelon.lagrangian.coarse.subgradient import CoarseDual
from echelon.lagrangian.compiling import kernel
from echelon.lagrangian.fine.rules import FIRST_ADDED
from echelon.network.scaled import MEAN
from echelon_support.arrays import Flags, Floats, Indices

GRID = 2048  # steps in all demand; a warehouse's room is rounded up to them
MOST_ROWS = 5
PRICINGS = (0.0, 1.0, 2.0, 4.0)  # the multiples of the rows' multipliers that prune a partial set
PASSES, MOST_STEPS = 7, 400_000


class Listing(NamedTuple):
    """A set must keep each *test*'s sum of `weight` within its `room`. Test 0 is its value."""

    weight: Floats  # (warehouses, tests)
    size: Indices  # in steps of the grid
    least: Floats  # (warehouses + 1, steps, tests): the least sum of the rest that has these steps
    room: Floats  # (warehouses + 1, tests), by depth
    lack: Indices  # by depth: the steps still to be covered
    tried: Indices  # by depth: 1 while the warehouse is left out, and 2 while it is taken
    left: Floats  # (2, warehouses): the most room left in test 0 without each, and with it
    best: Flags


@kernel
def list_sites(listing: Listing, steps: int) -> bool:
    """Depth first through every set that passes the tests. Returns whether `steps` were enough."""
    weight, size, least, room, lack, tried, left, best = listing
    (count, tests), depth, most = weight.shape, int(np.int64(0)), -np.inf
    tried[0] = 0
    while depth >= 0 and steps > 0:
        steps -= 1
        if depth == count:
            steps -= count // 4
            for item in range(count):
                left[tried[item] - 1, item] = max(left[tried[item] - 1, item], room[depth, 0])
                best[item] = tried[item] == 2 if room[depth, 0] > most else best[item]
            most, depth = max(most, room[depth, 0]), depth - 1
        elif tried[depth] == 2:
            depth -= 1
        else:
            taken, passes = tried[depth], True
            tried[depth] += 1
            lack[depth + 1] = rest = max(lack[depth] - taken * size[depth], 0)
            for test in range(tests):
                room[depth + 1, test] = room[depth, test] - taken * weight[depth, test]
                passes &= least[depth + 1, rest, test] <= room[depth + 1, test]
            if passes:
                depth += 1
                tried[depth] = 0
    return depth < 0


def can_hold_demand(layout: Layout, scope: Scope) -> bool:
    """False if some added row over open sites leaves too little to hold all demand."""
    weights, plants = layout.site_weights[FIRST_ADDED:], len(scope.sources)
    rows, room = _halves(weights, scope.limits[FIRST_ADDED:], scope.required)
    is_free, size = scope.allowed & ~scope.required, np.append(scope.high[MEAN], layout.room)
    most = np.maximum(rows, 0.0) @ is_free
    (kept,) = np.nonzero(most > room)
    if not len(kept):
        return True
    kept = kept[np.argsort(-(rows[kept] > 0).sum(axis=1))[:MOST_ROWS]]
    for own in np.split(np.arange(len(size)), [plants]):
        lack = layout.total_demand - 2 * layout.slack - size[own] @ scope.required[own]
        free = own[is_free[own]]
        room[kept] -= _listing(rows[kept][:, free], size[free], lack).least[0, -1]
    return bool((room[kept] >= 0).all())


def _halves(weights: Floats, limits: Floats, required: Flags) -> tuple[Floats, Floats]:
    """Each row as two of the form rows @ x <= room, over the sites that are not required."""
    rows = np.concatenate([-weights, weights])
    room = (limits.T * [[-1], [1]]).ravel() - rows @ required + 1e-9
    return rows, np.where(rows.any(axis=1), room, np.inf)


class SiteBounds(NamedTuple):
    """For the designs of a scope that cost at most the cutoff. It is passed if there are none."""

    bound: float
    if_forced: Floats  # (2, warehouses): with each one closed, and with it open
    best: Flags | None  # the set with the least value, if that was found


def site_bounds(layout: Layout, scope: Scope, dual: CoarseDual, cutoff: float) -> SiteBounds | None:
    """None unless the plants are decided and an added row over open sites has a multiplier.

    `dual` is that of `scope`.
    """
    weights = layout.site_weights
    multipliers, plants = dual.multipliers.row * weights.any(axis=1), len(scope.sources)
    if not (scope.has_its_plants() and multipliers[:, FIRST_ADDED:].any() and cutoff < np.inf):
        return None
    constant, value = _linear_bound(layout, scope, dual, cutoff)
    is_sure, is_usable = scope.required[plants:], scope.allowed[plants:] & (value < np.inf)
    if not (np.isfinite(constant) and is_usable[is_sure].all()):
        return None
    (free,) = np.nonzero(is_usable & ~is_sure)
    free = free[np.argsort(-np.abs(value[free]))]
    rows, room = _halves(weights, scope.limits, scope.required)
    rows, multipliers = rows[:, plants + free], multipliers.ravel()
    can_bind = rows.any(axis=1) & (np.maximum(rows, 0.0).sum(axis=1) > room)
    kept = np.flatnonzero(can_bind)[np.argsort(-multipliers[can_bind])[:MOST_ROWS]]
    rows, room, multipliers = rows[kept], room[kept], multipliers[kept]
    factor = np.array(PRICINGS) - 1  # the value holds the rows at their multipliers already
    tests = np.vstack([value[free] + np.outer(factor, multipliers @ rows), rows])
    spent = constant + value[is_sure].sum() - factor * (multipliers @ room)
    lack = layout.total_demand - layout.slack - float(layout.room @ is_sure)
    listing = _listing(tests, layout.room[free], lack)

    low = min((spent + listing.least[0, -1, : len(spent)]).max(), cutoff)
    above = cutoff + 1e-6 * abs(cutoff) + 1e-9
    if_forced, best = np.full((2, len(value)), low), None
    for limit in low + (above - low) * np.geomspace(0.06, 1.0, PASSES):
        listing.room[0], listing.left[:] = np.append(limit - spent, room), 0.0
        if not (len(free) and list_sites(listing, MOST_STEPS)):
            break
        if_forced[:, free] = limit - listing.left
        low = float(if_forced[:, free[0]].min())
        if low < limit:
            best = is_sure.copy()
            best[free] = listing.best
    return SiteBounds(low, np.maximum(if_forced, low), best)


def _linear_bound(
    layout: Layout, scope: Scope, dual: CoarseDual, cutoff: float
) -> tuple[float, Floats]:
    """A constant and a value by warehouse, whose sum over a design's lies under its Lagrangian.

    On each piece of its variance, a plant pays at least the least sum of its `lines`, and more for
    each warehouse in which it departs from that sum. The least of each over the pieces is valid.
    """
    out, plants = dual.solution, len(scope.sources)
    pieces, constant, value = out.pieces, dual.bound, np.full(len(layout.room), np.inf)
    for plant in np.flatnonzero(scope.required[:plants]):
        own = slice(pieces.number[plant])
        is_kept = dual.bound + pieces.value[plant, own] <= cutoff
        lines, base = pieces.lines[plant, own][is_kept], pieces.base[plant, own][is_kept]
        least = (base + np.minimum(lines, 0.0).sum(axis=1)).min(initial=np.inf)
        if least == np.inf:
            return np.inf, value
        if_used, if_unused = (np.maximum(sign * lines, 0.0).min(axis=0) for sign in (1, -1))
        constant += least + if_unused.sum() + out.base[plant] - out.plant_value[plant]
        value = np.minimum(value, if_used - if_unused)
    # A set opens a warehouse at most once, so that constraint needs no multiplier.
    first = layout.first_variant[plants:]
    for_site = dual.multipliers.site[first] * (np.bincount(first)[first] == 1)
    return constant + for_site.sum() - 1e-10 * abs(constant), value - for_site


def compile_listing() -> None:
    list_sites(_listing(np.ones((2, 2)), np.ones(2), 1.0), 1)


def _listing(tests: Floats, room: Floats, lack: float) -> Listing:
    count, steps = len(room), GRID if lack > 0 else 0
    size = np.ceil(np.minimum(room / max(lack, 1e-9), 1.0) * steps).astype(np.int64)
    least = np.full((count + 1, steps + 1, len(tests)), np.inf)
    least[count, 0] = 0.0
    for item in reversed(range(count)):
        later, own = least[item + 1], size[item]
        least[item, :own], least[item, own:] = later[0], later[: steps + 1 - own]
        least[item] = np.minimum(least[item] + tests[:, item], later)
    lacks, tried = np.full((2, count + 1), steps)
    depths, left = np.zeros((count + 1, len(tests))), np.zeros((2, count))
    weight = np.ascontiguousarray(tests.T)
    return Listing(weight, size, least, depths, lacks, tried, left, np.zeros(count, bool))
