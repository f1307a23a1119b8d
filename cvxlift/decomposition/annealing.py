"""Simulated annealing of the sites' sets, with a penalty on the rows that they break."""

import math
from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import inlined, kernel
from cvxlift.decomposition.dual import ColumnMatrix
from cvxlift.decomposition.randomness import draw
from cvxlift.decomposition.reading import curve_at
from cvxlift.decomposition.tables import SiteTables
from echelon_support.arrays import Flags, Floats, Indices

COST, BROKEN, BEST = range(3)
MOVES_PER_ROUND = 200
UNBROKEN = 1e-9


class Moves(NamedTuple):
    """Each *slot* holds one of its options: an item's column, or -1 for none."""

    matrix: ColumnMatrix
    sites: SiteTables
    site_of: Indices  # by column
    weights: Floats
    stays_open: Flags  # by site, even without items
    first_option: Indices  # by slot
    options: Indices  # the likeliest first
    option_at: Indices  # by slot and site: the option there, or -2. The last "site" is none


class AnnealingWalk(NamedTuple):
    """The current solution with its running sums, and the best one that breaks no row."""

    x: Floats
    activity: Floats
    size: Indices  # by site
    held: Indices  # by slot
    best: Indices
    scalars: Floats
    random: np.ndarray


def walk_for(moves: Moves, start: Indices, seed: int) -> AnnealingWalk:
    """With everything at 0, and `start` as the best so far."""
    matrix, sizes = moves.matrix, np.zeros(len(moves.stays_open), np.int64)
    scalars = np.array([0.0, np.maximum(matrix.low, -matrix.high).clip(0).sum(), np.inf])
    state = np.zeros(len(matrix.cost)), np.zeros(len(matrix.low)), sizes, np.full(len(start), -1)
    return AnnealingWalk(*state, start, scalars, np.array([seed], np.uint64))


@inlined
def _set(matrix: ColumnMatrix, walk: AnnealingWalk, column: int, value: float) -> None:
    change, walk.x[column] = value - walk.x[column], value
    walk.scalars[COST] += matrix.cost[column] * change
    for entry in range(matrix.starts[column], matrix.starts[column + 1] if change else 0):
        row = matrix.rows[entry]
        old, low, high = walk.activity[row], matrix.low[row], matrix.high[row]
        walk.activity[row] = new = old + matrix.entries[entry] * change
        walk.scalars[BROKEN] += max(new - high, low - new, 0.0) - max(old - high, low - old, 0.0)


@inlined
def _hold(moves: Moves, walk: AnnealingWalk, slot: int, column: int) -> int:
    """Put this option into the slot. Returns the one that was there."""
    old, walk.held[slot], sites = walk.held[slot], column, moves.sites
    for item, step in ((old, -1), (column, 1)):
        if item >= 0:
            site = moves.site_of[item]
            _set(moves.matrix, walk, item, walk.x[item] + step)
            walk.size[site] += step
            for total in range(sites.first_sum[site], sites.first_sum[site + 1]):
                at = sites.sum_column + total
                weight = moves.weights[item, total - sites.first_sum[site]]
                _set(moves.matrix, walk, at, walk.x[at] + step * weight)
    return old


@inlined
def _refresh(moves: Moves, walk: AnnealingWalk, site: int) -> None:
    """Set a site's switch and curves by its items."""
    sites = moves.sites
    if site >= 0:
        is_open = 1.0 * (walk.size[site] > 0 or moves.stays_open[site])
        _set(moves.matrix, walk, site, is_open)
        for total in range(sites.first_sum[site], sites.first_sum[site + 1]):
            for curve in range(sites.first_curve[total], sites.first_curve[total + 1]):
                value = curve_at(sites, total, curve, walk.x[sites.sum_column + total])
                _set(moves.matrix, walk, sites.curve_column + curve, is_open * value)


@kernel
def anneal(moves: Moves, walk: AnnealingWalk, rounds: int, hot: float, cold: float) -> None:
    """Start from `walk.best`, and cool. The penalty rises after a round without a solution."""
    slots, scalars = len(walk.held), walk.scalars
    for slot in range(slots):
        _hold(moves, walk, slot, walk.best[slot])
    for site in range(len(walk.size)):
        _refresh(moves, walk, site)
    penalty, tune = 5 * hot, min(0.2, 40 / rounds + 0.002)
    for number in range(rounds):
        temperature, was_feasible = hot * (cold / hot) ** (number / rounds), False
        for _ in range(MOVES_PER_ROUND):
            was_feasible |= scalars[BROKEN] < UNBROKEN
            if scalars[BROKEN] < UNBROKEN and scalars[COST] < scalars[BEST]:
                scalars[BEST] = scalars[COST]
                for slot in range(slots):
                    walk.best[slot] = walk.held[slot]
            slot, pick = int(draw(walk.random) * slots), draw(walk.random)
            first, count = moves.first_option[slot], moves.first_option[slot + 1]
            column = moves.options[first + int(pick * pick * (count - first))]
            if column == walk.held[slot] or (column >= 0 and walk.x[column]):
                continue
            # The site of -1 is -1. Two moves in three are swaps with a slot at the target.
            home = moves.site_of[walk.held[slot]]
            target = moves.site_of[column]
            partner = -1
            other = -1
            for _ in range(4 * len(walk.size) if target >= 0 and draw(walk.random) < 0.67 else 0):
                tried = int(draw(walk.random) * slots)
                if moves.site_of[walk.held[tried]] == target and tried != slot:
                    other = moves.option_at[tried, home]
                    partner = tried if other == -1 or (other >= 0 and not walk.x[other]) else -1
                    break
            limit = (
                scalars[COST]
                + penalty * scalars[BROKEN]
                - temperature * math.log(1 - draw(walk.random))
            )
            for _ in range(2):  # make the move, and then perhaps take it back
                column = _hold(moves, walk, slot, column)
                other = _hold(moves, walk, partner, other) if partner >= 0 else other
                _refresh(moves, walk, home)
                _refresh(moves, walk, target)
                if scalars[COST] + penalty * scalars[BROKEN] < limit:
                    break
        penalty = min(
            max(penalty / (1 + 3 * tune) if was_feasible else penalty * (1 + tune), cold), 1e9 * hot
        )
