"""Terms on their convex side, as tangents that are added where a solution needs them.

A convex f lies above each of its tangents (Kelley, 1960). So for any point p,

    y >= f(x)    implies    y >= L(x),    where L(x) = f(p) + f'(p) (x - p).

Two facts about x make the cut stronger:

- If x is whole, L may be the secant through p and p + 1. No whole x lies between them.
- If a binary z of 0 forces x = x0, then y >= f(x0) + z (L(x0) - f(x0)) + L' (x - x0). That is L at
  z = 1 and f(x0) at z = 0. It is a tangent of the perspective of f, and the best p is
  x0 + (x - x0) / z (Frangioni and Gentile, 2006).

For a concave f and y <= f(x), every sign is reversed.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxlift.affine import ONE, Affine, row_of_entries, stacked
from cvxlift.solvers.builder import SPAN, Builder
from cvxlift.solvers.matrix import Box, largest_terms
from cvxlift.solvers.run import VIOLATION
from cvxlift.terms.term import AppliedTerm, Lattice, Term, TermVector
from echelon_support.arrays import Flags, Floats, Indices

STEEPEST, STEEP = 2.0**22, 2.0**10  # a cut's largest weight, beside that of 1 for y
FIRST_CUTS, MOST_FIRST_CUTS = 1000, 16  # in all, and for one term
TIGHT = 1e-3  # a cut that a solution clears by more is not needed there
PARALLEL = 1e-2  # of a slope
HALVINGS = 2.0 ** -np.arange(6, 60, 2)
SHARES = np.concatenate([HALVINGS, np.linspace(0, 1, 33), 1 - HALVINGS])  # of a range


class Epigraph(NamedTuple):
    """Column y on the convex side of `term(argument)`, which lies from `low` to `high`.

    `switch` is z above, and `off` is x0. An epigraph that `is_implied` by the model's rows only
    strengthens the relaxation. It holds y above z f(x / z), where z may be any positive function.
    """

    column: int
    term: Term
    argument: Affine
    low: float
    high: float
    switch: Affine | None = None
    off: float = 0.0
    lattice: Lattice | None = None
    is_implied: bool = False


class Tangents:
    """A `Separator`. Its arrays have an entry for each epigraph that a box has left open."""

    is_tangent = True

    def __init__(self, epigraphs: Sequence[Epigraph], width: int) -> None:
        self._all, self._at = epigraphs, np.arange(len(epigraphs))
        self._functions = TermVector([AppliedTerm(e.term, e.argument) for e in epigraphs])
        self._arguments = stacked([each.argument for each in epigraphs], width)
        self._switches = stacked([each.switch or ONE for each in epigraphs], width)
        self._factor = np.ones(len(epigraphs))
        lattices = [each.lattice or (0.0, 0.0) for each in epigraphs]
        fixed = [(e.column, e.low, e.high, e.off, bool(e.switch) > e.is_implied) for e in epigraphs]
        columns, low, high, off, is_switched = np.array(fixed).T
        off_value = np.where(is_switched, self._functions.value(off), 0.0)
        is_implied = [each.is_implied for each in epigraphs]
        self._numbers = np.array([low, high, off, off_value, *np.transpose(lattices), is_implied])
        self.radii, self.signs = columns.astype(np.int64), self._functions.curvature

    @property
    def members(self) -> Indices:
        return np.union1d(self._arguments[0].indices, self._switches[0].indices)

    def cuts(self, x: Floats, least_depth: float = 0.0) -> list[Affine]:
        slopes, heights, needed = self._best_lines(x)
        size = np.abs(x[self.radii])
        allowed = np.maximum(VIOLATION * np.maximum(size / (16 * SPAN), 1.0), least_depth * size)
        is_broken = self.signs * (needed - x[self.radii]) > allowed
        return self._written(slopes, heights, is_broken) if is_broken.any() else []

    def first_cuts(self, box: Box, near: Floats | None = None) -> list[Affine]:
        rows, constants = self._arguments
        width, every = rows.shape[1], np.arange(len(self.radii))
        rising, falling = rows.maximum(0), rows.minimum(0)
        for part in (rising, falling):
            part.eliminate_zeros()  # so that no infinite bound is multiplied by 0
        lower, upper = box.lower[:width], box.upper[:width]
        ends = rising @ lower + falling @ upper, rising @ upper + falling @ lower
        low, high = np.clip(np.add(ends, constants), *self._numbers[:2])
        low, high = _finite(low, high, 0.0)
        count = int(np.clip(FIRST_CUTS // len(every), 1, MOST_FIRST_CUTS))
        is_wide, cuts, taken = (low > 0) & (high > 8 * low), [], []
        is_spread = (self._numbers[-1] == 0) | (count == MOST_FIRST_CUTS)
        if near is not None:
            # At an interior point, even a switch that is all but off shows where to touch.
            slopes, heights, needed = self._best_lines(near, least_switch=1e-300)
            is_tight = self.signs * (needed - near[self.radii]) > -TIGHT
            is_tight &= self._steepness(slopes, heights, every) > TIGHT
            cuts, taken = (
                self._written(slopes, heights, is_tight),
                [np.where(is_tight, slopes, np.nan)],
            )
        for share in np.linspace(1, 0, count):
            with np.errstate(all="ignore"):
                points = np.where(is_wide, low * (high / low) ** share, low + share * (high - low))
                slopes, heights = self._lines(points, every)
                is_new = (self._steepness(slopes, heights, every) < 16 * STEEP) & is_spread
                for other in taken:  # rows that are nearly parallel trouble the simplex method
                    is_new &= ~(np.abs(slopes - other) <= PARALLEL * np.abs(slopes))
            cuts += self._written(slopes, heights, is_new)
            taken.append(np.where(is_new, slopes, np.nan))
        return cuts

    def repaired(self, x: Floats) -> Floats:
        x, own = x.copy(), np.flatnonzero(self._numbers[-1] == 0)
        values = self._factor[own] * self._functions.value(self._of(x)[0][own], self._at[own])
        x[self.radii[own]] = np.where(np.isfinite(values), values, x[self.radii[own]])
        return x

    def terms(self) -> dict[int, AppliedTerm]:
        own = np.flatnonzero(self._numbers[-1] == 0)
        arguments = Affine.rows_of(self._arguments[0][own], self._arguments[1][own])
        return {
            int(self.radii[n]): AppliedTerm(self._all[self._at[n]].term, argument, self._factor[n])
            for n, argument in zip(own.tolist(), arguments, strict=True)
        }

    def write_cones(self, builder: Builder) -> Tangents | None:
        is_left = np.zeros(len(self.radii), bool)
        pairs = zip(Affine.rows_of(*self._arguments), Affine.rows_of(*self._switches), strict=True)
        for n, (x, z) in enumerate(pairs):
            off, off_value = self._numbers[2:4, n].tolist()
            y = Affine.of(self.radii[n], 1 / self._factor[n]) - (1 - z) * off_value
            cone = self._all[self._at[n]].term.cone(y, x - (1 - z) * off, z)
            is_left[n] = cone is None or not builder.add_power_cone(cone)
        return self._only(is_left & (self._numbers[-1] == 0))

    def in_units(self, unit: Floats) -> Tangents:
        return self._changed(
            _arguments=_times(*self._arguments, unit),
            _switches=_times(*self._switches, unit),
            _factor=self._factor / unit[self.radii],
        )

    def within(self, box: Box) -> Tangents | None:
        (rows, _), is_free = self._arguments, ~box.is_fixed
        moves = (abs(rows) + abs(self._switches[0])) @ is_free[: rows.shape[1]] > 0
        return self._only(moves | (is_free[self.radii] & (self._numbers[-1] == 0)))

    def moved(self, origin: Floats, is_fixed: Flags) -> Tangents:
        def shifted(rows: sparse.csr_array, constants: Floats) -> tuple[sparse.csr_array, Floats]:
            return _times(
                rows, constants + rows @ origin[: rows.shape[1]], np.where(is_fixed, 0.0, 1.0)
            )

        return self._changed(
            _arguments=shifted(*self._arguments), _switches=shifted(*self._switches)
        )

    def _changed(self, **changes: object) -> Tangents:
        other = copy.copy(self)
        vars(other).update(changes)
        vars(other).pop("_layout", None)
        return other

    def _only(self, kept: Flags) -> Tangents | None:
        if kept.all() or not kept.any():
            return self if kept.all() else None
        at = np.flatnonzero(kept)
        vectors = {name: getattr(self, name)[at] for name in ("_at", "_factor", "radii", "signs")}
        return self._changed(
            **vectors,
            _arguments=tuple(part[at] for part in self._arguments),
            _switches=tuple(part[at] for part in self._switches),
            _numbers=self._numbers[:, at],
        )

    def _of(self, x: Floats) -> tuple[Floats, Floats]:
        """The arguments and the switches."""
        (rows, constants), (switches, ones) = self._arguments, self._switches
        return rows @ x[: rows.shape[1]] + constants, switches @ x[: rows.shape[1]] + ones

    def _lines(self, points: Floats, own: Indices) -> tuple[Floats, Floats]:
        """For these epigraphs' lines at these points: L', and L(x0) - f(x0), in the unit of y."""
        low, high, off, off_value, origin, step, _ = self._numbers[:, own]
        slopes, heights = self._functions.tangent(points, self._at[own])
        if len(whole := np.flatnonzero(step)):
            step, origin, at = step[whole], origin[whole], self._at[own[whole]]
            left = origin + step * np.floor((points[whole] - origin) / step)
            points = points.copy()
            points[whole] = left = np.maximum(np.minimum(left, high[whole] - step), low[whole])
            slopes[whole] = self._functions.rise(left, step, at) / step
            heights[whole] = self._functions.value(left, at)
        factor = self._factor[own]
        return factor * slopes, factor * (heights + slopes * (off - points) - off_value)

    def _steepness(self, slopes: Floats, heights: Floats, own: Indices) -> Floats:
        by_argument, by_switch = self._layout.largest[:, own]
        with np.errstate(all="ignore"):
            weights = np.maximum(np.abs(slopes) * by_argument, np.abs(heights) * by_switch)
        return np.nan_to_num(weights, nan=math.inf, posinf=math.inf)

    def _best_lines(self, x: Floats, least_switch: float = 1e-9) -> tuple[Floats, Floats, Floats]:
        """As `_lines`, for the deepest cuts that a solver can take, and what they ask of y."""
        (at, z), every = self._of(x), np.arange(len(self.radii))
        low, high, off, off_value = self._numbers[:4]
        floor = self._factor * off_value
        with np.errstate(all="ignore"):
            points = np.clip(off + (at - off) / np.maximum(z, least_switch), low, high)
            slopes, heights = self._lines(points, every)
            if len(steep := np.flatnonzero(self._steepness(slopes, heights, every) > STEEPEST)):
                # As at a pole. Of many other points, take the one whose cut is deep and not steep.
                first, last = _finite(low[steep], high[steep], points[steep])
                own = steep.repeat(len(SHARES))
                tried = self._lines((first + np.outer(SHARES, last - first)).ravel("F"), own)
                asked = floor[own] + tried[0] * (at - off)[own] + tried[1] * z[own]
                steepness = self._steepness(*tried, own)
                depth = self.signs[own] * (asked - x[self.radii[own]]) / (STEEP + steepness)
                depth = np.where(steepness > STEEPEST, -math.inf, depth).reshape(len(steep), -1)
                best = depth.argmax(axis=1) + len(SHARES) * np.arange(len(steep))
                slopes[steep] = np.where(depth.max(axis=1) > -math.inf, tried[0][best], np.nan)
                heights[steep] = tried[1][best]
            return slopes, heights, floor + slopes * (at - off) + heights * z

    @cached_property
    def _layout(self) -> _CutEntries:
        (rows, _), (switches, _), count = self._arguments, self._switches, len(self.radii)
        owner = np.r_[row_of_entries(rows), row_of_entries(switches), np.arange(count)]
        part = np.repeat([0, 1, 2], [rows.nnz, switches.nnz, count])
        order = np.argsort(owner, kind="stable")
        return _CutEntries(
            np.r_[rows.indices, switches.indices, self.radii][order].astype(np.int64),
            (np.r_[rows.data, switches.data, -np.ones(count)] * self.signs[owner])[order],
            (part * count + owner)[order],
            np.searchsorted(owner[order], np.arange(count + 1)).tolist(),
            np.array([largest_terms(rows), largest_terms(switches)]),
        )

    def _written(self, slopes: Floats, heights: Floats, chosen: Flags) -> list[Affine]:
        layout, (off, off_value) = self._layout, self._numbers[2:4]
        slopes, heights = np.where(chosen, slopes, 0.0), np.where(chosen, heights, 0.0)
        weights = layout.weights * np.r_[slopes, heights, chosen][layout.source]
        constants = slopes * (self._arguments[1] - off) + heights * self._switches[1]
        constants = (self.signs * (constants + self._factor * off_value)).tolist()
        spans = ((n, slice(*layout.starts[n : n + 2])) for n in np.flatnonzero(chosen).tolist())
        return [Affine(layout.columns[span], weights[span], constants[n]) for n, span in spans]


class _CutEntries(NamedTuple):
    """The entries of every cut, one cut after another, so that a tree search makes them quickly.

    `source` says which slope, height or 1 multiplies each weight. `largest` has the largest weight
    of each argument, and of each switch.
    """

    columns: Indices
    weights: Floats
    source: Indices
    starts: list[int]
    largest: Floats


def _finite(low: Floats, high: Floats, near: Floats | float) -> tuple[Floats, Floats]:
    """Ranges in which an infinite end gives way to one just beyond 0, `near` and the other end."""
    first = np.where(np.isinf(low), 2 * np.minimum(np.minimum(near, high), 0.0) - 1, low)
    return first, np.where(np.isinf(high), 2 * np.maximum(np.maximum(near, low), 0.0) + 1, high)


def _times(
    rows: sparse.csr_array, constants: Floats, by_column: Floats
) -> tuple[sparse.csr_array, Floats]:
    rows = rows.copy()
    rows.data *= by_column[rows.indices]
    rows.eliminate_zeros()
    return rows, constants
