"""A user's own function, of which only values are known.

Its curvature is read from samples over the argument's range, and its slopes are differences.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cvxlift.terms.table import Tabulated
from cvxlift.terms.term import BISECTIONS, Curvature, Lattice, Term, samples
from echelon_support.arrays import Floats

SAMPLES = 4096
STRIDES = (1, 8, 64, 512, 2048)  # a slight bend shows only between samples that lie far apart
STRAIGHT, NOISE = 1e-10, 1e-13  # of the largest value nearby
NEARBY = 64  # samples to either side
CANCELLED = 1e-14  # of the largest value anywhere: a small value may be a difference of large ones
STEP = 1e-6  # of the range, for a difference
SHORTER, MOST_SHORTENINGS = 8, 8  # of that step, where f bends sharply
MOST_BENDS, MOST_POINTS = 32, 512
JUMP = 1e-6  # of the largest value
AS_TABLE = "Give it as piecewise.table"


@dataclass(frozen=True)
class Function(Term):
    """`function` maps arrays to arrays. `stated` is the curvature, or None if it is to be found.

    `size` is the largest of its absolute values from `low` to `high`.
    """

    noun = "function"
    function: Callable[[Floats], Floats]
    stated: Curvature | None
    low: float = -math.inf
    high: float = math.inf
    inflections: tuple[float, ...] = ()
    extrema: tuple[float, ...] = ()
    size: float = math.inf

    @property
    def curvature(self) -> Curvature:
        return self.stated or Curvature.MIXED

    @property
    def start(self) -> float:
        return self.low

    @property
    def end(self) -> float:
        return self.high

    @property
    def turns(self) -> tuple[float, ...]:
        return self.extrema

    @property
    def bends(self) -> tuple[float, ...]:
        return self.inflections

    @property
    def needs_range(self) -> bool:
        return math.isinf(self.high)

    def value(self, x: Any) -> Any:
        inside = np.asarray(np.clip(x, self.low, self.high), float)
        with np.errstate(all="ignore"):
            return self.function(inside.ravel()).reshape(inside.shape)

    def slope(self, x: Any) -> Any:
        return self.tangent(x)[0]

    def tangent(self, x: Any) -> tuple[Any, Any]:
        """The line has the slope of a short chord, and is as far outside f as that chord is inside.

        So it stays outside f whatever f does between the chord's ends, as at a kink. The chord
        is shortened for as long as its depth stands well clear of rounding error.
        """
        step = max(STEP * (self.high - self.low), 1e-12 * abs(self.high), 1e-300)
        points = np.asarray(x, float).ravel()
        lines, own = self._lines(points, step), np.arange(len(points))
        for _ in range(MOST_SHORTENINGS):
            if not len(own := own[lines[2, own] > SHORTER]):
                break
            shorter = self._lines(points[own], step := step / SHORTER)
            own = own[is_clear := shorter[2] > 1]
            lines[:, own] = shorter[:, is_clear]
        return lines[0].reshape(np.shape(x)), lines[1].reshape(np.shape(x))

    def _lines(self, x: Floats, step: float) -> Floats:
        """Rows of the slopes, of the heights, and of the chords' depths in rounding errors."""
        at = np.clip(x, self.low + step, self.high - step)
        before, after = at - step, at + step
        left, middle, right = self.value([before, at, after])
        with np.errstate(all="ignore"):
            slope = np.where(after > before, (right - left) / (after - before), 0.0)
            depth = left + slope * (at - before) - middle
            noise = STRAIGHT * np.abs(middle) + CANCELLED * self.size
            return np.array([slope, middle - depth + slope * (x - at), np.abs(depth) / noise])

    def image(self, low: Any, high: Any) -> tuple[Any, Any]:
        if self.needs_range:
            return -math.inf, math.inf
        return super().image(low, high)

    def slopes(self, low: Any, high: Any) -> tuple[Any, Any]:
        if self.needs_range:
            return -math.inf, math.inf
        # A difference at an end can miss a turn that lies close to it.
        has_turn = np.any([(low < turn) & (turn < high) for turn in self.extrema], axis=0)
        least, most = super().slopes(low, high)
        return np.where(has_turn, -math.inf, least), np.where(has_turn, math.inf, most)

    def over(self, low: float, high: float, lattice: Lattice | None) -> Term:
        if math.isinf(high - low):
            raise ValueError("needs an argument that the constraints bound on both sides")
        is_few = lattice and high - low <= MOST_POINTS * lattice.step
        if lattice and is_few and self.stated is None:
            x = np.linspace(low, high, round((high - low) / lattice.step) + 1)
        else:
            x = samples(low, high, SAMPLES)
        y = self.value(x)
        if not np.isfinite(y).all():
            raise ValueError(
                f"has no finite value at {x[~np.isfinite(y)][0]:g}, which the constraints allow. "
                "Keep its argument within its domain"
            )
        if len(x) < 3 or (is_few and self.stated is None):
            return Tabulated(tuple(x.tolist()), tuple(y.tolist()))
        found = replace(self, low=low, high=high, size=float(np.abs(y).max()))
        for curvature in [self.stated] if self.stated else [Curvature.CONCAVE, Curvature.CONVEX]:
            if (fault := _first_fault(x, curvature * y)) is None:
                return replace(found, stated=curvature)._with_extrema(x, y)
        if self.stated:
            raise ValueError(
                f"is not {self.stated.name.lower()} near {fault:g}, within its argument's range "
                f"from {low:g} to {high:g}. Correct the curvature, or leave it out"
            )
        return replace(found, inflections=found._inflections(x, y))._with_extrema(x, y)

    def _inflections(self, x: Floats, y: Floats) -> tuple[float, ...]:
        depth = _depths(x, y, 1)
        for at in np.argsort(-np.abs(depth))[:MOST_BENDS]:
            if (where := self._jump(x[at], x[at + 2], JUMP * self.size)) is not None:
                raise ValueError(f"jumps near {where:g}. {AS_TABLE}")
        curved = np.flatnonzero(np.abs(depth) > _noise(y, NOISE)[1:-1])
        changes = np.flatnonzero(np.diff(np.sign(depth[curved])))
        if not 0 < len(changes) <= MOST_BENDS:
            raise ValueError(f"changes its curvature too often or too little to follow. {AS_TABLE}")
        return tuple(((x[curved[changes] + 1] + x[curved[changes + 1] + 1]) / 2).tolist())

    def _jump(self, left: float, right: float, least: float) -> float | None:
        """Where f still changes by `least` after following its steeper half to the last digit."""
        for _ in range(BISECTIONS):
            middle = (left + right) / 2
            first, second = np.abs(np.diff(self.value([left, middle, right])))
            if max(first, second) < least:
                return None
            left, right = (left, middle) if first > second else (middle, right)
        return left

    def _with_extrema(self, x: Floats, y: Floats) -> Function:
        """Each turn among the samples, sharpened by ever finer ones."""
        change, extrema = np.diff(y), []
        moving = np.flatnonzero(np.abs(change) > NOISE * np.abs(y[1:]))
        for before, after in pairwise(moving[_are_beside_turns(np.sign(change[moving]))]):
            if (sign := np.sign(change[before])) != np.sign(change[after]):
                left, right = x[before], x[after + 1]
                for _ in range(12):
                    finer = np.linspace(left, right, 33)
                    best = int(np.argmax(sign * self.value(finer)))
                    left, right = finer[max(best - 1, 0)], finer[min(best + 1, 32)]
                extrema.append(float(left + right) / 2)
        return replace(self, extrema=tuple(extrema))


def _are_beside_turns(signs: Floats) -> Any:
    differs = np.diff(signs) != 0
    return (np.append(differs, False) | np.append(False, differs))[: len(signs)]


def _depths(x: Floats, y: Floats, stride: int) -> Floats:
    """How far each sample lies under the chord between those `stride` places to either side."""
    left, middle, right = slice(-2 * stride), slice(stride, -stride), slice(2 * stride, None)
    share = (x[middle] - x[left]) / (x[right] - x[left])
    return y[left] + share * (y[right] - y[left]) - y[middle]


def _first_fault(x: Floats, y: Floats) -> float | None:
    """A point near which these samples are not convex."""
    noise = _noise(y, STRAIGHT)
    for stride in (each for each in STRIDES if 2 * each < len(x)):
        excess = _depths(x, y, stride) + np.maximum(noise[: -2 * stride], noise[2 * stride :])
        if excess.min() < 0:
            return float(x[stride + np.argmin(excess)])
    return None


def _noise(y: Floats, share: float) -> Floats:
    """For each sample. Huge values elsewhere must not hide a bend among small ones."""
    windows = sliding_window_view(np.pad(np.abs(y), NEARBY), 2 * NEARBY + 1)
    return share * windows.max(axis=1) + CANCELLED * np.abs(y).max()
