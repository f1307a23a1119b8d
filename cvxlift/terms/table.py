"""A piecewise-linear function: a user's table, `abs`, or a minimum or maximum of one quantity."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxlift.terms.term import Curvature, Term
from echelon_support.arrays import Floats

if TYPE_CHECKING:
    import cvxpy as cp

AT_JUMP = 1e-12  # of the largest point: an argument this near a jump is at it
STRAIGHT = 1e-12  # of the steepest slope: a smaller change of slope is rounding error


@dataclass(frozen=True)
class Tabulated(Term):
    """Straight lines between points that never fall. At a repeated point, f is the lesser value.

    `outer` has the slopes before the first point and after the last. Without it, f ends there.
    """

    noun = "piecewise-linear function"
    points: tuple[float, ...]
    values: tuple[float, ...]
    outer: tuple[float, float] | None = None

    @classmethod
    def greatest_of(
        cls, slopes: Sequence[float], levels: Sequence[float], sign: int = 1
    ) -> Tabulated:
        """The greatest of the lines `level + slope * x`, or with a `sign` of -1 the least."""
        hull: list[tuple[float, float, float]] = []  # each line, and the x from which it leads
        for slope, level in sorted(
            (sign * s, sign * v) for s, v in zip(slopes, levels, strict=True)
        ):
            first = -math.inf
            while hull:
                other, height, since = hull[-1]
                if slope > other and (first := (height - level) / (slope - other)) > since:
                    break
                first = -math.inf
                hull.pop()
            hull.append((slope, level, first))
        corners = hull[1:] or [(*hull[0][:2], 0.0)]
        points = tuple(x for _, _, x in corners)
        values = tuple(sign * (level + slope * x) for slope, level, x in corners)
        return cls(points, values, (sign * hull[0][0], sign * hull[-1][0]))

    @cached_property
    def jumps(self) -> Floats:
        return self._points[1:][np.diff(self._points) == 0]

    @cached_property
    def _points(self) -> Floats:
        return np.array(self.points)

    @cached_property
    def _values(self) -> Floats:
        return np.array(self.values)

    @cached_property
    def _slopes(self) -> Floats:
        """Before each point, and after the last. A jump has an infinite slope."""
        with np.errstate(divide="ignore", over="ignore"):
            inner = np.diff(self.values) / np.diff(self.points)
        if self.outer:
            return np.r_[self.outer[0], inner, self.outer[1]]
        return np.pad(inner, 1, "edge") if len(inner) else np.zeros(2)

    @cached_property
    def curvature(self) -> Curvature:
        if len(self.jumps):
            return Curvature.MIXED
        change, noise = np.diff(self._slopes), STRAIGHT * np.abs(self._slopes).max()
        if (change >= -noise).all():
            return Curvature.CONVEX
        return Curvature.CONCAVE if (change <= noise).all() else Curvature.MIXED

    @property
    def start(self) -> float:
        return -math.inf if self.outer else self.points[0]

    @property
    def end(self) -> float:
        return math.inf if self.outer else self.points[-1]

    @property
    def lines(self) -> tuple[Floats, Floats]:
        """Without jumps: the slope of each segment, and the value of its line at 0."""
        anchor = np.r_[0, np.arange(len(self.points))]
        kept = slice(None) if self.outer or len(self.points) == 1 else slice(1, -1)
        levels = self._values[anchor] - self._slopes * self._points[anchor]
        return self._slopes[kept], levels[kept]

    @classmethod
    def recognise(cls, expression: cp.Expression) -> Term | None:
        import cvxpy as cp

        return cls((0.0,), (0.0,), (-1.0, 1.0)) if isinstance(expression, cp.abs) else None

    def expression(self, x: Any, library: Any) -> Any:
        if not self.outer:
            return None
        absolute, halves = getattr(library, "abs", abs), np.diff(self._slopes) / 2
        first, mean = self.points[0], (self.outer[0] + self.outer[1]) / 2
        level = self.values[0] - float(halves @ (self._points - first))
        kinks = (h * absolute(x - p) for h, p in zip(halves.tolist(), self.points, strict=True))
        return sum(kinks, level + mean * (x - first))

    def value(self, x: Any) -> Any:
        inside = np.clip(x, self.points[0], self.points[-1])
        y = np.interp(inside, self._points, self._values)
        for slope, is_beyond in zip(self.outer or (), (x < inside, x > inside), strict=False):
            y = y + slope * np.where(is_beyond, x - inside, 0.0) if slope else y
        for jump in self.jumps:
            is_at = np.abs(inside - jump) <= AT_JUMP * np.abs(self._points).max()
            y = np.where(is_at, self._values[self._points == jump].min(), y)
        return y

    def slope(self, x: Any) -> Any:
        slopes = self._slopes[np.searchsorted(self._points, x, "right")]
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def nearest_jump(self, x: Any) -> Any:
        if not len(self.jumps):
            return math.nan
        return self.jumps[np.abs(np.asarray(x)[..., None] - self.jumps).argmin(axis=-1)]

    def image(self, low: Any, high: Any) -> tuple[Any, Any]:
        ends = np.array([self.value(low), self.value(high)])
        first, last = (np.asarray(x)[..., None] for x in (low, high))
        is_inside = (self._points >= first) & (self._points <= last) & (first < last)
        least = np.where(is_inside, self._values, math.inf).min(axis=-1)
        most = np.where(is_inside, self._values, -math.inf).max(axis=-1)
        return np.minimum(ends.min(axis=0), least), np.maximum(ends.max(axis=0), most)

    def slopes(self, low: Any, high: Any) -> tuple[Any, Any]:
        if self.curvature:
            return super().slopes(low, high)
        return self._slopes.min(), self._slopes.max()

    def preimage(self, bottom: Any, top: Any) -> tuple[Any, Any]:
        """Only the outer segments are followed, since they alone can be endless."""
        if not self.outer:
            return self.start, self.end
        ends = []
        for at, way in ((0, -1), (-1, 1)):
            gain, room = way * self.outer[at], math.inf
            if gain:
                room = np.maximum(((top if gain > 0 else bottom) - self.values[at]) / gain, 0.0)
            ends.append(self.points[at] + way * room * (1 + STRAIGHT))
        return ends[0], ends[1]
