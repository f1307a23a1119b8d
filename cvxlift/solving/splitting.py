"""Where to split a region whose solver has finished, and yet has left a gap.

Its solution then leans on a tolerance: a binary of 1e-8 that lets a big-M leak, a weight that was
too small to keep, or a chord over a range far wider than its argument.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxlift.affine import Affine
from cvxlift.lifting.lifted import Lifted
from cvxlift.solvers.cones import without_cones
from cvxlift.solvers.exclusion import no_good_cut
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solvers.scaling import WIDEST
from cvxlift.solving.polishing import rounded
from echelon_support.arrays import Flags, Floats

LEAK = 1e-3  # of an integer's step: a row that this much of a step would mend has leaked
CLEARLY, BARELY = 1e-6, 1e-13  # of a row's terms
FAR_WIDER = 2.0**8
WINDOW = 2.0**-6  # of a term's range


class Branch(NamedTuple):
    """A box, and perhaps a function that is at most 0 in it."""

    box: Box
    cut: Affine | None = None


def broken_rows(model: MatrixModel, x: Floats) -> Floats:
    """By how much `x` breaks each linear row, as a fraction of the row's terms there."""
    linear = without_cones(model)
    excess = np.maximum(linear.rows @ x - linear.rhs, linear.row_lower - linear.rows @ x)
    size = abs(linear.rows) @ np.abs(x) + np.abs(linear.rhs)
    return np.divide(excess, size, out=np.zeros(len(size)), where=excess > 0)


def _leaks(model: MatrixModel, x: Floats, is_broken: Flags) -> sparse.coo_array:
    """In these rows, the share of each integer's step that would mend the row, if it is small."""
    chosen = np.flatnonzero(is_broken)
    entries = model.rows[chosen].tocoo()
    steps = (model.rhs[chosen] - entries @ x)[entries.row] / entries.data
    kept = model.integer[entries.col] & (np.abs(steps) < LEAK)
    return sparse.coo_array((steps[kept], (entries.row[kept], entries.col[kept])), entries.shape)


def with_leaks_switched(model: MatrixModel, solution: Floats) -> Floats | None:
    """With a whole step for each integer of which the solution takes a sliver, if there is one."""
    x = rounded(model, solution)
    leaks = _leaks(model, x, broken_rows(model, x) > CLEARLY)
    moved = np.clip(x[leaks.col] + np.sign(leaks.data), *(end[leaks.col] for end in model.box))
    can_move = moved != x[leaks.col]
    first = np.unique(leaks.row[can_move], return_index=True)[1]
    x[leaks.col[can_move][first]] = moved[can_move][first]
    return x if len(first) else None


def parts_of(
    lifted: Lifted, model: MatrixModel, box: Box, solution: Floats, *, is_exact: bool
) -> list[Branch]:
    """Parts that hold all solutions of the box, which covers the model's first columns.

    The list is empty if no integer or term is left to split on.
    """
    x, count = rounded(model, solution), len(box.lower)
    x[:count] = np.clip(x[:count], *box)
    is_free = np.zeros(len(x), bool)
    is_free[:count] = model.integer[:count] & (box.width > 0)
    if is_exact:  # the chords' own integers follow from the others
        is_free[len(lifted.unit) :] = False
    if (column := _heaviest_integer(lifted, model, x, is_free)) is not None:
        return _around(box, column, x[column])
    own, heights = lifted.term_columns, lifted.open_terms.values_at(x)
    heights = np.where(np.isfinite(heights), heights, x[own])
    widths = np.where(np.isinf(box.width[own]), WIDEST * (1 + abs(heights)), box.width[own])
    shortfall = np.where(widths > BARELY * abs(heights), lifted.open_terms.shortfalls(x), 0.0)
    shortfall = np.nan_to_num(shortfall) * is_exact
    is_far_wider = (shortfall > CLEARLY * abs(heights)) & (widths > FAR_WIDER * abs(heights))
    if is_far_wider.any():
        worst = int(np.argmax(shortfall * is_far_wider))
        geometric_mean = math.sqrt((abs(heights[worst]) or shortfall[worst]) * widths[worst])
        if parts := _cut_at(box, own[worst], [-geometric_mean, geometric_mean]):
            return parts
    if len(free := np.flatnonzero(is_free)):
        if len(wide := free[(box.lower[free] != 0) | (box.upper[free] != 1)]):
            return _around(box, widest := wide[np.argmax(box.width[wide])], x[widest])
        same = box.with_ends(free, x[free], x[free])
        return [Branch(same), Branch(box, no_good_cut(free, x[free]))]
    if not len(own) or shortfall.max() <= 0:
        return []
    worst = int(np.argmax(shortfall))
    window = WINDOW * widths[worst]
    return _cut_at(box, own[worst], [heights[worst] - window, heights[worst] + window])


def _heaviest_integer(lifted: Lifted, model: MatrixModel, x: Floats, is_free: Flags) -> int | None:
    """The one whose weight most dwarfs what is wrong with its row, its term or the objective."""
    broken, linear = broken_rows(model, x), without_cones(model).rows
    is_wide = _is_wide(linear, np.ones(len(x), bool))
    leaks = _leaks(model, x, (broken > CLEARLY) | (is_wide & (broken > BARELY)))
    if (is_open := is_free[leaks.col]).any():
        return int(leaks.col[is_open][np.argmin(np.abs(leaks.data[is_open]))])
    terms, width = lifted.open_terms, len(lifted.unit)
    rows, is_short = terms.rows, terms.shortfalls(x) > BARELY / 2 * np.abs(x[terms.columns])
    for functions in (rows[np.flatnonzero(is_short)], sparse.csr_array(model.cost[None, :width])):
        wide = functions[np.flatnonzero(_is_wide(functions, is_free[:width]))].tocoo()
        if (is_open := is_free[wide.col]).any():
            return int(wide.col[is_open][np.argmax(np.abs(wide.data[is_open]))])
    return None


def _is_wide(rows: sparse.csr_array, counts: Flags) -> Flags:
    """Whether the weights of the columns that count lie further apart than a solver resolves."""
    entries = rows.tocoo()
    kept = counts[entries.col]
    largest, smallest = np.zeros(rows.shape[0]), np.full(rows.shape[0], math.inf)
    np.maximum.at(largest, entries.row[kept], np.abs(entries.data[kept]))
    np.minimum.at(smallest, entries.row[kept], np.abs(entries.data[kept]))
    return largest > WIDEST * smallest


def _around(box: Box, column: int, value: float) -> list[Branch]:
    """An integer at its value, under it, and over it. A wide range keeps a window around it."""
    step = math.floor(WINDOW**2 * np.nan_to_num(box.width[column], posinf=0.0))
    low, high = max(value - step, box.lower[column]), min(value + step, box.upper[column])
    ends = (low, high), (box.lower[column], low - 1), (high + 1, box.upper[column])
    return [Branch(box.with_ends(column, low, high)) for low, high in ends if low <= high]


def _cut_at(box: Box, column: int, points: list[float]) -> list[Branch]:
    low, high = box.lower[column], box.upper[column]
    ends = [low, *(point for point in points if low < point < high), high]
    parts = [Branch(box.with_ends(column, *pair)) for pair in pairwise(ends)]
    return parts if len(parts) > 1 else []
