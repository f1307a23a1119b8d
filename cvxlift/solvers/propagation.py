"""Tighten the columns' bounds by interval arithmetic on rows, cones, terms and the objective.

Every step is widened by its rounding error, so no solution is lost.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxlift.affine import Affine, stacked
from cvxlift.solvers.cones import Cones
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.terms.term import AppliedTerm, TermVector
from echelon_support.arrays import Flags, Floats

MOST_PASSES = 20
LEAST_GAIN = 1e-3  # of a column's range: a pass that gains less is the last
ROUNDING = 2e-15  # of a sum's terms
BROKEN = 1e-7  # of a row's terms: no solution is ruled out for less
MOST_INTEGER_MARGIN = 1e-3
VANISHING = 1e-40  # all that is left of a rounding error that each pass has shrunk
NEGLIGIBLE = 1e-9  # of a column's range
HUGE = 1e100  # sums of bounds under this cannot overflow


class Activity(NamedTuple):
    """The least value of each function over a box, and of each of its terms.

    The sums leave out infinite terms, which `open_terms` counts. `size` adds up magnitudes.
    """

    terms: Floats
    is_open: Flags
    finite: Floats
    open_terms: Floats
    size: Floats

    @classmethod
    def of(cls, entries: sparse.coo_array, constants: Floats, box: Box) -> Activity:
        (rows, columns), weights, count = entries.coords, entries.data, len(constants)
        terms = weights * np.where(weights > 0, box.lower[columns], box.upper[columns])
        is_open = np.isinf(terms)
        terms[is_open] = 0.0
        finite, open_terms, size = (
            np.bincount(rows, each, count).astype(float) for each in (terms, is_open, np.abs(terms))
        )
        known = np.where(np.isfinite(constants), np.abs(constants), 0.0)
        return cls(terms, is_open, finite + constants, open_terms, size + known)

    @property
    def least(self) -> Floats:
        return np.where(self.open_terms > 0, -math.inf, self.finite - ROUNDING * self.size)


def activity_range(rows: sparse.csr_array, box: Box) -> tuple[Floats, Floats]:
    """The least and the greatest value of each row over a box."""
    entries, zeros = rows.tocoo(), np.zeros(rows.shape[0])
    return Activity.of(entries, zeros, box).least, -Activity.of(-entries, zeros, box).least


class Propagator:
    """For one model. Each column in `terms` is taken to equal its term.

    That keeps the optimum of a model in which the column need only be as large as the term. Each
    column in `copies` equals its function or 0. Its big-M rows alone would not show that.
    """

    def __init__(
        self,
        model: MatrixModel,
        terms: Mapping[int, AppliedTerm] | None = None,
        copies: Mapping[int, Affine] | None = None,
    ) -> None:
        copies = copies or {}
        terms = {**(terms or {}), **(model.separator.terms() if model.separator else {})}
        self._model, self._cones, count = model, Cones.of(model), model.linear_rows
        self._terms = np.array(list(terms), np.int64)
        self._functions = TermVector(list(terms.values()))
        self._copies = np.array(list(copies), np.int64)
        functions = [*(each.argument for each in terms.values()), *copies.values()]
        arguments, offsets = stacked(functions, len(model.cost))
        linear = model.rows[:count]
        # Each function is held from above. A lower limit is an upper one on its negative.
        blocks = (
            (linear, -model.rhs[:count]),
            (-linear[: model.equalities], model.rhs[: model.equalities]),
            (sparse.csr_array(model.cost[None]), [model.offset]),
            (self._cones.forms, self._cones.constants),
            (-self._cones.forms, -self._cones.constants),
            (arguments, offsets),
            (-arguments, -offsets),
        )
        self._entries = sparse.vstack([rows for rows, _ in blocks], format="csr").tocoo()
        self._entries.eliminate_zeros()
        self._constants = np.concatenate([constants for _, constants in blocks])
        self._ends = np.cumsum([rows.shape[0] for rows, _ in blocks])
        self._tolerance = np.full(len(self._constants), BROKEN)
        self._tolerance[self._ends[1]] = ROUNDING

    def tightened(self, box: Box, cutoff: float = math.inf) -> Box | None:
        """A box with all solutions of `box` that cost at most `cutoff`, or None if it has none."""
        box = self._rounded(box, BROKEN)
        for _ in range(MOST_PASSES):
            if (box.lower > box.upper).any():
                return None
            with np.errstate(all="ignore"):
                activity = Activity.of(self._entries, self._constants, box)
                bounded = self._rounded(self._with_terms(box, activity.least), BROKEN)
                limits = self._limits(activity.least, bounded, cutoff)
                slack = limits - activity.finite
                size = activity.size + np.where(np.isfinite(limits), np.abs(limits), 0.0)
                if ((slack < -self._tolerance * size) & (activity.open_terms == 0)).any():
                    return None
                before, box = box, self._implied(box, bounded, activity, slack, size)
            if not box.is_smaller(before, 1 - LEAST_GAIN):
                break
        return box

    def _rounded(self, box: Box, margin: float = 0.0) -> Box:
        whole = self._model.integer
        lower, upper = np.ceil(box.lower - margin), np.floor(box.upper + margin)
        return Box(np.where(whole, lower, box.lower) + 0.0, np.where(whole, upper, box.upper) + 0.0)

    def _with_terms(self, box: Box, least: Floats) -> Box:
        """The bounds that their functions give the columns of the terms and of the copies."""
        if not len(own := np.concatenate([self._terms, self._copies])):
            return box
        (low, negated), count = np.split(least[self._ends[4] :], 2), len(self._terms)
        bottom, top = self._functions.image(low[:count], -negated[:count])
        bottom, top = np.minimum(bottom, HUGE), np.maximum(top, -HUGE)  # at a pole
        low = np.r_[bottom - ROUNDING * np.abs(bottom), np.minimum(low[count:], 0)]
        high = np.r_[top + ROUNDING * np.abs(top), np.maximum(-negated[count:], 0)]
        low[low < -HUGE], high[high > HUGE] = -math.inf, math.inf
        ends = (np.clip(end, box.lower[own], box.upper[own]) for end in (low, high))
        return box.with_ends(own, *ends)

    def _limits(self, least: Floats, box: Box, cutoff: float) -> Floats:
        """The most that each function may be."""
        ends, own = self._ends, self._terms
        low, high = _cone_limits(self._cones, least[ends[2] : ends[3]], -least[ends[3] : ends[4]])
        free = np.full(len(self._copies), math.inf)
        first, last = self._functions.preimage(box.lower[own], box.upper[own])
        arguments = last, free, -first, free
        return np.concatenate([np.zeros(ends[1]), [cutoff], high, -low, *arguments])

    def _implied(
        self, box: Box, start: Box, activity: Activity, slack: Floats, size: Floats
    ) -> Box:
        """Bound each column by each function, given the least that the other terms can be."""
        (rows, columns), weights = self._entries.coords, self._entries.data
        are_others_finite = activity.open_terms[rows] == activity.is_open
        telling = np.flatnonzero(are_others_finite & np.isfinite(slack[rows]))
        rows, columns, weights = rows[telling], columns[telling], weights[telling]
        own, error = activity.terms[telling], ROUNDING * size[rows]
        # A row without slack holds its columns exactly at their bounds, as a closed site does.
        is_forced = (slack[rows] <= 0) & (error < NEGLIGIBLE * np.abs(weights) * box.width[columns])
        room = np.where(activity.is_open[telling], slack[rows], np.maximum(slack[rows], 0.0))
        limit = (room + own + error) / weights
        near = np.where(weights > 0, box.lower[columns], box.upper[columns])
        limit = np.where(is_forced & ~activity.is_open[telling], near, limit)
        limit[np.abs(limit) < VANISHING] = 0.0
        # Rounding an integer's bound would magnify any error in the row, so it needs a clear case.
        terms = (size[rows] - np.abs(own)) / np.abs(weights) + np.abs(limit)
        margin = np.minimum(BROKEN * terms, MOST_INTEGER_MARGIN) * self._model.integer[columns]
        limit += np.sign(weights) * margin
        lower, upper = start.lower.copy(), start.upper.copy()
        np.fmin.at(upper, columns[weights > 0], limit[weights > 0])
        np.fmax.at(lower, columns[weights < 0], limit[weights < 0])
        lower, upper = (np.clip(end, *start) for end in self._rounded(Box(lower, upper)))
        # Bounds that cross are left for the next pass, which judges by the rows' tolerance.
        return Box(np.minimum(lower, upper), upper)


def _cone_limits(cones: Cones, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The range that u v >= |w|^2 leaves each form, given the ranges of the others."""
    if not len(cones):
        return low, high
    (_, _, w_low), (u_high, v_high, w_high) = cones.split(low), cones.split(high)
    u_high, v_high = np.maximum(u_high, 0.0), np.maximum(v_high, 0.0)
    squares = np.maximum(np.maximum(w_low, -w_high), 0.0) ** 2
    needed = cones.total(squares) * (1 - ROUNDING)
    room = np.where((u_high == 0) | (v_high == 0), 0.0, u_high * v_high * (1 + 4 * ROUNDING))
    reach = np.sqrt(np.maximum((room - needed)[cones.owner] + squares, 0.0))
    floors = [
        np.where(cones.is_rotated, np.where(needed > 0, needed / other, 0.0), np.sqrt(needed))
        for other in (v_high, u_high)
    ]
    return np.concatenate([*floors, -reach]), np.r_[np.full(2 * len(cones), math.inf), reach]
