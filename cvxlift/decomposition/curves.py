"""Each function of a site's sum as a polyline under it, which is all that the kernels read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxlift.affine import Affine
from cvxlift.decomposition.blocks import Sum
from cvxlift.decomposition.functions import BinaryFunctions, SiteState, Unfit
from echelon_support.arrays import Floats

MOST_CELLS, CELLS = 4096, 1024  # of a grid, and of a knapsack whose weights have none
FIRST_POINTS, MOST_POINTS, MOST_ROUNDS = 256, 16384, 24
ERROR = 5e-8  # of a curve's typical value
SLIVER = 1e-9  # of a sum's range
STRIDES = (1, 8, 64, 512)
JUMP = 1e-6  # of a curve's typical value
STRAIGHT = 1e-11  # of a curve's values: a smaller bend is rounding error


@dataclass(frozen=True)
class SumCurves:
    """By function and point: what an open site adds to `closed`, its value at a closed one.

    On a grid the points are all the whole numbers that the sum can be, and the values are exact.
    """

    points: Floats
    values: Floats
    closed: Floats
    is_grid: bool

    @cached_property
    def is_concave(self) -> bool:
        """A slight bend shows only between points that lie far apart."""
        noise = STRAIGHT * abs(self.values).max(axis=1)[:, None]
        for stride in STRIDES:
            points, values = self.points, self.values
            part = (points[stride:-stride] - points[: -2 * stride]) / (
                points[2 * stride :] - points[: -2 * stride]
            )
            chords = (1 - part) * values[:, : -2 * stride] + part * values[:, 2 * stride :]
            if (values[:, stride:-stride] < chords - noise).any():
                return False
        return True

    def at_steps(self, high: float) -> tuple[float, Floats]:
        """The step of a knapsack up to `high`, and polylines under the curves with such steps."""
        unit = 1.0 if self.is_grid or high <= 0 else high / CELLS
        edges = np.arange(int(max(high, 0) / unit) + 3)
        points = self.points / unit
        values = self.values
        at = np.clip(np.searchsorted(points, edges) - 1, 0, len(points) - 2)
        heights = values[:, at] + np.diff(values)[:, at] / np.diff(points)[at] * (
            edges - points[at]
        )
        if self.is_grid:
            return unit, heights
        # Each cell's chord is lowered until it is under the curve, or else laid flat, as at a pole.
        ends = np.array([heights[:, :-1], heights[:, 1:]])
        cell = points.astype(int).clip(max=len(edges) - 2)
        least, sag = ends.min(axis=0), np.zeros_like(ends[0])
        np.minimum.at(least.T, cell, values.T)
        np.maximum.at(
            sag.T, cell, (ends[0][:, cell] + (points - cell) * np.diff(heights)[:, cell] - values).T
        )
        left, right = np.where(sag < abs(np.diff(heights)) / 8, ends - sag, least)
        return unit, np.minimum(np.c_[left, right[:, -1]], np.c_[left[:, 0], right])


def on_grid(own: Sum) -> bool:
    """Count the sum in a unit that makes its weights whole, if a coarse enough one does."""
    weights = own.total.weights
    least = weights.min() if len(weights) else 1.0
    units = least / np.arange(1, int(min(MOST_CELLS * least / max(own.high, least), 1000)) + 1)
    counts = weights / units[:, None]
    is_whole = (abs(counts - counts.round()) <= 1e-13 * counts).all(axis=1)
    if is_whole.any():
        first = is_whole.argmax()
        own.total = Affine(own.total.columns, counts[first].round())
        own.low, own.high = own.low / units[first], own.high / units[first]
        own.low, own.high = np.ceil(own.low), np.floor(own.high)
    return bool(is_whole.any())


def curves_of(
    functions: BinaryFunctions, parts: Sequence[Affine], own: Sum, switch: int
) -> SumCurves:
    """Also narrows the sum's range to where all these functions have values."""
    is_grid = on_grid(own)

    def at(amounts: Floats, *, is_open: bool = True) -> Floats:
        setup = SiteState(switch, is_open, own.total, amounts)
        with np.errstate(all="ignore"):
            values = np.array([functions.value(part, setup) for part in parts])
        if (values == -np.inf).any():
            raise Unfit(f"{functions.name(own.nodes[0])} can lower the cost or a row without limit")
        return np.where(np.isfinite(values), values, np.nan).reshape(len(parts), len(amounts))

    if is_grid or own.high < own.low:
        points = np.arange(own.low, own.high + 1) if is_grid else np.zeros(0)
        values = at(points)
    else:
        setup = SiteState(switch, True, own.total, np.zeros(0))
        points, values = _refined(at, own, [x for f in parts for x in functions.corners(f, setup)])
    kept, closed = np.flatnonzero(~np.isnan(values).any(axis=0)), at(np.zeros(1), is_open=False)
    if not len(kept):
        own.low, own.high = 1.0, 0.0
        return SumCurves(np.arange(2.0), np.zeros((len(parts), 2)), closed[:, 0], is_grid)
    if kept[-1] - kept[0] >= len(kept):
        raise Unfit(f"{functions.name(own.nodes[0])} has no value at some loads between others")
    # Off a grid, a domain ends somewhere before the first point that has no value.
    if kept[0] > 0:
        own.low = points[kept[0] - (not is_grid)]
    if kept[-1] < len(points) - 1:
        own.high = points[kept[-1] + (not is_grid)]
    points, values = points[kept], values[:, kept] - np.nan_to_num(closed)
    if len(points) == 1:
        points, values = points + np.arange(2.0), values.repeat(2, axis=1)
    return SumCurves(points, values, closed[:, 0], is_grid)


def _refined(
    at: Callable[[Floats], Floats], own: Sum, corners: list[float]
) -> tuple[Floats, Floats]:
    """Halve the segments until they are close to the curves, and then put them under the curves.

    Where a curve is convex, it lies at most twice as far under a chord as it does at the middle.
    """
    first, sliver = min(max(own.low, own.total.weights.min()), own.high), SLIVER * own.high
    near = np.add.outer(corners, sliver * np.arange(-2, 3)).ravel()
    points = np.r_[
        np.linspace(first, own.high, FIRST_POINTS), near[(near > first) & (near < own.high)]
    ]
    points = np.unique(points)
    points = points[np.diff(points, prepend=-np.inf) > sliver / 2]
    values = at(points)
    size = np.quantile(abs(np.nan_to_num(values)), 0.75, axis=1)[:, None] + 1e-100
    for rounds_left in range(MOST_ROUNDS, -1, -1):
        middles = (points[:-1] + points[1:]) / 2
        inner = at(middles)
        sag = (values[:, :-1] + values[:, 1:]) / 2 - inner
        # Far above its typical value a curve is of little interest, and gets fewer points.
        allowed = np.minimum(ERROR * (size + inner**2 / size), 1e-3 * (size + abs(inner)))
        is_edge = np.diff(np.isnan(values).any(axis=0))
        is_rough = ((abs(sag) > allowed).any(axis=0) | is_edge) & (np.diff(points) > 2 * sliver)
        if not (rounds_left and is_rough.any()) or len(points) > MOST_POINTS:
            break
        places = np.flatnonzero(is_rough) + 1
        points = np.insert(points, places, middles[is_rough])
        values = np.insert(values, places, inner[:, is_rough], axis=1)
    # Rounding may put a set beside a jump, so the lesser value reaches a sliver further.
    is_jump = (np.diff(points) < 1.5 * sliver) & (abs(np.diff(values)) > JUMP * size)
    lesser = np.where(is_jump, np.minimum(values[:, :-1], values[:, 1:]), np.inf)
    lesser = np.pad(lesser, ((0, 0), (1, 1)), constant_values=np.inf)
    sag = np.pad(2 * np.fmax(sag, 0.0) * ~is_jump, ((0, 0), (1, 1)))
    values = np.minimum(values, np.minimum(lesser[:, :-1], lesser[:, 1:]))
    values -= np.maximum(sag[:, :-1], sag[:, 1:])
    if own.low <= 0 < first:  # no set weighs less than its lightest item, but the empty one
        points, values = np.r_[0.0, points], np.c_[at(np.zeros(1)), values]
    return points, values
