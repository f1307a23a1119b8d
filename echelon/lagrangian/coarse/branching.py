"""Narrow a scope by reduced costs, and branch where the averaged solution is fractional."""

import numpy as np

from echelon.lagrangian.coarse.layout import Layout
from echelon.lagrangian.coarse.scope import Scope, ScopePropagator
from echelon.lagrangian.coarse.subgradient import CoarseDual
from echelon.network.scaled import MEAN, VARIANCE
from echelon_support.arrays import Floats

Part = tuple[Scope, float]  # with a bound on its designs
LEAST_FRACTIONALITY = 0.04
EDGE = 0.15  # a range is not cut within this part of either end
LOST_PART = 0.3  # a plant's variance is split if all plants' bounds lose this part of the gap
CHORD_ERROR_PART = 0.2  # a plant's load is split if its chord's error is this part of the gap


def fix_coarse_choices(scope: Scope, dual: CoarseDual, cutoff: float) -> Scope:
    """Reduced-cost fixing: drop the plants, sources and variances whose bounds exceed `cutoff`."""
    scope, plants, (if_closed, if_open) = scope.copy(), len(scope.sources), dual.solution.if_forced
    scope.allowed[:plants] &= ~(if_open > cutoff)
    scope.required[:plants] |= if_closed > cutoff
    scope.sources[:] &= ~(if_open[:, None] + dual.solution.rise > cutoff)
    bounds, pieces = _by_piece(dual), dual.solution.pieces
    is_kept = bounds <= cutoff
    left = np.where(is_kept, pieces.left, np.inf).min(axis=1)
    right = np.where(is_kept, pieces.right, 0.0).max(axis=1)
    np.clip(left, scope.low[VARIANCE], scope.high[VARIANCE], out=scope.low[VARIANCE])
    np.clip(right, scope.low[VARIANCE], scope.high[VARIANCE], out=scope.high[VARIANCE])
    return scope


def _by_piece(dual: CoarseDual) -> Floats:
    """(plants, pieces): a bound on the designs in which the plant has a variance in that piece."""
    pieces = dual.solution.pieces
    exists = np.arange(pieces.value.shape[1]) < pieces.number[:, None]
    return np.where(exists, dual.solution.if_forced[1, :, None] + pieces.value, np.inf)


def _variance_cuts(dual: CoarseDual) -> Floats:
    """By plant: halfway from its usual variance to the piece with the least bound."""
    pieces, usual = dual.solution.pieces, dual.solution.usual[VARIANCE]
    least = np.arange(len(usual)), _by_piece(dual).argmin(axis=1)
    nearest = np.clip(usual, pieces.left[least], pieces.right[least])
    return (np.sqrt(usual) + np.sqrt(nearest)) ** 2 / 4


def split(layout: Layout, scope: Scope, dual: CoarseDual, gap: float) -> list[Part]:
    """Two parts that hold all the scope's designs; none if nothing is worth a branch.

    Plants come first, then the number of warehouses, then a plant's variance or load if its chord
    errs much, then warehouses and sources.
    """
    plants, (without, within) = len(scope.sources), (scope.copy(), scope.copy())
    undecided = scope.allowed & ~scope.required
    fractionality = np.where(undecided, np.minimum(dual.is_open, 1 - dual.is_open), -1.0)
    if undecided[:plants].any():
        plant = int((fractionality + 1e-3 * dual.is_open)[:plants].argmax())
        without.allowed[plant], within.required[plant] = False, True
        return list(zip((without, within), dual.solution.if_forced[:, plant], strict=True))
    can_choose = scope.sources & (scope.sources.sum(axis=0) > 1)
    source_fractionality = np.where(can_choose, np.minimum(dual.source, 1 - dual.source), -1.0)
    count, rest = divmod(dual.is_open[plants:] @ layout.counts[plants:], 1)
    (fewest, most), low, high = scope.open_range[1], scope.low[VARIANCE], scope.high[VARIANCE]
    inner = (1 - EDGE) * low + EDGE * high, EDGE * low + (1 - EDGE) * high
    cut = np.clip(_variance_cuts(dual), *inner)
    over = layout.plant_curves.over_chord(scope.low, scope.high, np.array([dual.load, cut]))
    chord_error, lost = over * scope.allowed[:plants]
    lost = np.minimum(lost, dual.loss)
    is_lost = lost.max() > max(chord_error.max(), 1e-5 * abs(dual.bound), 1e-9)
    if fewest <= count < most and min(rest, 1 - rest) > LEAST_FRACTIONALITY:
        without.open_range[1, 1], within.open_range[1, 0] = count, count + 1
    elif is_lost and lost.sum() > LOST_PART * gap:
        plant, pieces = int(lost.argmax()), dual.solution.pieces
        without.high[VARIANCE, plant] = within.low[VARIANCE, plant] = cut[plant]
        sides = pieces.left[plant] <= cut[plant], pieces.right[plant] >= cut[plant]
        bounds = (_by_piece(dual)[plant, side].min(initial=np.inf) for side in sides)
        return list(zip((without, within), bounds, strict=True))
    elif chord_error.max() > max(CHORD_ERROR_PART * gap, 1e-4 * abs(dual.bound), 1e-9):
        plant = int(chord_error.argmax())
        without.high[MEAN, plant] = within.low[MEAN, plant] = dual.load[plant]
    elif fractionality.max() > max(LEAST_FRACTIONALITY, 0.5 * source_fractionality.max()):
        site = plants + int((fractionality[plants:] * layout.room).argmax())
        without.allowed[site], within.required[site] = False, True
    elif source_fractionality.max() > LEAST_FRACTIONALITY:
        pair = int((source_fractionality * layout.room).argmax())
        plant, warehouse = divmod(pair, len(layout.room))
        without.sources[plant, warehouse] = False
        _fix_pair(within, plant, warehouse)
    else:
        return []
    return [(without, dual.bound), (within, dual.bound)]


def split_on_plant_count(
    layout: Layout, scope: Scope, dual: CoarseDual, propagator: ScopePropagator
) -> list[Part]:
    """Branch on "at most n plants, or more", where n is their number in the averages.

    It is done only if n plants need more warehouses than the averages open, which lifts the bound.
    """
    plants, (few, many) = len(scope.sources), (scope.copy(), scope.copy())
    count = np.floor(dual.is_open[:plants] @ layout.counts[:plants] + 0.5)
    if scope.has_its_plants() or not scope.open_range[0, 0] <= count < scope.open_range[0, 1]:
        return []
    few.open_range[0, 1], many.open_range[0, 0] = count, count + 1
    narrowed, warehouses = propagator.narrowed(few), dual.is_open[plants:] @ layout.counts[plants:]
    if narrowed and narrowed.open_range[1, 0] <= max(warehouses, scope.open_range[1, 0]):
        return []
    return [(few, dual.bound), (many, dual.bound)]


def peel(scope: Scope, dual: CoarseDual) -> list[Part]:
    """Partition the scope around the relaxation's choice of sites and sources.

    Part n keeps the first n - 1 decisions of that choice and reverses the next. The last part keeps
    them all. There are no parts if that choice is all that is left.
    """
    plants, rest, parts = len(scope.sources), scope.copy(), []
    for plant, warehouse in np.argwhere(scope.sources & (dual.source > 0.5)).tolist():
        if rest.sources[:, warehouse].sum() > 1 or not rest.required[plants + warehouse]:
            parts.append((rest.copy(), dual.bound))
            parts[-1][0].sources[plant, warehouse] = False
            _fix_pair(rest, plant, warehouse)
    for site in np.flatnonzero(rest.allowed & ~rest.required):
        rise = dual.solution.rise[scope.sources[:, site - plants], site - plants].min()
        parts.append((rest.copy(), dual.bound + rise))
        parts[-1][0].required[site], rest.allowed[site] = True, False
    return [*parts, (rest, dual.bound)] if parts else []


def _fix_pair(scope: Scope, plant: int, warehouse: int) -> None:
    scope.sources[:, warehouse] = np.arange(len(scope.sources)) == plant
    scope.required[len(scope.sources) + warehouse] = True
