"""A polyline under or over a term, and its error."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cvxlift.terms.table import AT_JUMP, Tabulated
from cvxlift.terms.term import Term
from echelon_support.arrays import Floats
from echelon_support.errors import InputError
from piecewise.breakpoints import placed

ENCODINGS = ("multiple-choice", "incremental", "logarithmic")
SOS2 = "sos2"  # no binaries, so only for a solver that has such sets
PAST_JUMP = 1e-6  # of a jump's point: more than a solver's tolerance can move an argument


@dataclass(frozen=True)
class Chords:
    """A polyline of chords or of tangents of `term`. One that `is_exact` is a table's own."""

    term: Term
    points: Floats
    values: Floats
    is_exact: bool = False

    @classmethod
    def through(cls, term: Term, breakpoints: ArrayLike) -> Chords:
        points = np.array(breakpoints, dtype=float)
        valid = points.ndim == 1 and len(points) > 0 and np.isfinite(points).all()
        if not (valid and points[0] >= term.start and (np.diff(points) > 0).all()):
            raise InputError(
                f"breakpoints must be finite, at least {term.start:g}, and strictly increasing"
            )
        return cls(term, points, term.value(points))

    @classmethod
    def by_rule(
        cls,
        term: Term,
        low: float,
        high: float,
        segments: int,
        rule: str = "balanced",
        least: float = -math.inf,
    ) -> Chords:
        """The arguments are those of `placed`."""
        return cls.through(term, placed(term, low, high, segments, rule, least))

    @classmethod
    def tangents(cls, term: Term, touching: Floats, low: float, high: float) -> Chords:
        """From `low` to `high`, the tangents at these rising points of a convex or concave term."""
        if low == high or not len(touching):
            return cls.through(term, [high])
        slopes, heights = term.tangent(touching)
        crossings = _crossings(touching, slopes, heights)
        points = np.unique([low, *crossings[(crossings > low) & (crossings < high)], high])
        at = np.searchsorted(crossings, points)
        return cls(term, points, heights[at] + slopes[at] * (points - touching[at]))

    @classmethod
    def enclosing(cls, term: Term, nodes: Floats, side: int) -> Chords:
        """Through these rising points of any term, and under it, or over it for a `side` of -1.

        Where the term bulges away from that side it has chords, and elsewhere tangents.
        """
        if isinstance(term, Tabulated):
            return cls.exact(term, nodes[0], nodes[-1], side)
        if side * term.curvature < 0 or len(nodes) == 1:
            return cls.through(term, nodes)
        nodes = np.union1d(nodes, np.clip(term.bends, nodes[0], nodes[-1]))
        (slopes, heights), values = term.tangent(nodes), term.value(nodes)
        is_convex = side * np.diff(slopes) > 0
        corners = _crossings(nodes, slopes, heights)
        is_inside = is_convex & (corners > nodes[:-1]) & (corners < nodes[1:])
        tops = heights[:-1] + slopes[:-1] * (corners - nodes[:-1])
        points = np.r_[nodes, corners[is_inside]]
        values = np.r_[side * np.minimum(side * values, side * heights), tops[is_inside]]
        return cls(term, np.sort(points), values[np.argsort(points)])

    @classmethod
    def exact(cls, table: Tabulated, low: float, high: float, side: int) -> Chords:
        """A table's own segments, to hold a column above them, or under them for a `side` of -1.

        A jump has its lesser value. So a column under the table gets the greater only just past it.
        """
        points, values, size = (
            np.array(table.points),
            np.array(table.values),
            np.abs(table.points).max(),
        )
        at = np.flatnonzero(np.diff(points) == 0)
        if side < 0:
            # The bound leaves out what lies within this step, so it must skip no whole number.
            step = PAST_JUMP * np.maximum(np.abs(points[at]), min(size, 1.0))
            step = np.minimum(step, np.diff(np.unique(points)).min(initial=2.0) / 4)
            step = np.maximum(step, 4 * AT_JUMP * size)
            nodes = np.r_[
                low, points, points[at] + step * np.sign(values[at + 1] - values[at]), high
            ]
            nodes = np.unique(np.clip(nodes, low, high))
            return cls(table, nodes, table.value(nodes), True)
        is_inside = (points >= low - AT_JUMP * size) & (points <= high + AT_JUMP * size)
        inner = points[is_inside]
        before = [low] if not len(inner) or low < inner[0] - AT_JUMP * size else []
        after = [high] if high > (inner[-1] + AT_JUMP * size if len(inner) else low) else []
        values = np.r_[
            table.value(np.array(before)), values[is_inside], table.value(np.array(after))
        ]
        return cls(table, np.r_[before, inner, after], values, True)

    def parallel_tangents(self) -> Chords:
        """For chords: the tangent with the slope of each."""
        left, widths = self.points[:-1], np.diff(self.points)
        touching = self.term.with_slope(
            self.term.rise(left, widths) / widths, left, self.points[1:]
        )
        return Chords.tangents(self.term, touching, *self.points[[0, -1]])

    @property
    def segments(self) -> int:
        return len(self.points) - 1

    def at(self, x: float) -> float:
        return float(np.interp(x, self.points, self.values))

    def refined_at(self, x: float, sliver: float) -> Chords:
        """Chords that are exact at `x` too. If a breakpoint lies within `sliver`, these do."""
        if np.abs(self.points - x).min() <= sliver:
            return self
        return Chords.through(self.term, np.sort(np.append(self.points, x)))

    def restricted(self, low: float, high: float) -> Chords:
        """The same polyline on [low, high], without slivers that would trouble a solver."""
        sliver = 1e-8 * max(abs(low), abs(high))
        inner = self.points[(self.points > low + sliver) & (self.points < high - sliver)]
        points = np.array([low, *inner, high] if high > low else [low])
        return replace(self, points=points, values=np.interp(points, self.points, self.values))

    def extended(self, low: float, high: float) -> Chords:
        """The same polyline, with its first and its last segment carried on to these ends."""
        if not (self.segments and np.diff(self.points).all()):
            return self
        points, values = self.points.copy(), self.values.copy()
        slopes = np.diff(values) / np.diff(points)
        values[[0, -1]] += slopes[[0, -1]] * ([low, high] - points[[0, -1]])
        points[[0, -1]] = low, high
        return replace(self, points=points, values=values)

    def max_error(self) -> float:
        """The most by which the polyline differs from the term."""
        if self.is_exact:
            return 0.0
        left, right = self.points[:-1], self.points[1:]
        # The distance peaks where the term is as steep as the segment.
        peaks = self.term.with_slope(np.diff(self.values) / (right - left), left, right)
        x = np.concatenate([self.points, peaks])
        return float(np.abs(self.term.value(x) - np.interp(x, self.points, self.values)).max())


def _crossings(points: Floats, slopes: Floats, heights: Floats) -> Floats:
    """Where each tangent meets the next: between their points, whatever rounding makes of it."""
    widths, turns = np.diff(points), np.diff(slopes)
    with np.errstate(all="ignore"):
        steps = np.nan_to_num((slopes[1:] * widths - np.diff(heights)) / turns)
    return np.clip(points[:-1] + steps, points[:-1], points[1:])
