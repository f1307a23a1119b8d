"""Ways to write a polyline with binaries. All describe the same set of points.

Let the breakpoints be b[0] < ... < b[n], with the values v[0], ..., v[n]. Then (x, y) lies on the
polyline if and only if, for some weights λ >= 0 of which only two neighbours are above 0,

    x = sum λ[k] b[k],    y = sum λ[k] v[k],    sum λ[k] = 1.

The encodings differ in how binaries say which segment holds x (Vielma and Nemhauser, 2011).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxlift.affine import Affine
from cvxlift.solvers.builder import SPAN, Builder
from cvxlift.solvers.propagation import ROUNDING
from echelon_support.arrays import Floats
from echelon_support.errors import InputError
from piecewise.chords import ENCODINGS, SOS2, Chords

STRAIGHT = 1e-12  # of a slope: a smaller change is rounding error


class NewVariables(NamedTuple):
    """New variables, from 0 to `upper`. The rows keep them within `size`."""

    name: str
    length: int
    is_binary: bool = False
    upper: float = 1.0
    size: Floats | float = 1.0


class Polyline(NamedTuple):
    """A point (x, value) on the polyline when a switch is 1, and (0, 0) when it is 0.

    Each vector and each row weighs the parts' variables in order, and last the switch.
    """

    parts: Sequence[NewVariables]
    x: Floats
    value: Floats
    nonpositive: Sequence[sparse.csr_array] = ()
    zero: Sequence[sparse.csr_array] = ()


@lru_cache(maxsize=64)  # a model's polylines have few lengths, and no caller changes the rows
def _variables(*lengths: int) -> list[sparse.csr_array]:
    """For each part, and for the switch, the rows that pick out its variables."""
    ends = np.cumsum([0, *lengths, 1])
    return [
        sparse.eye_array(last - first, ends[-1], k=first, format="csr")
        for first, last in pairwise(ends)
    ]


def _times(matrix: np.ndarray, rows: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(np.atleast_2d(matrix).astype(float)) @ rows


def _multiple_choice(chords: Chords) -> Polyline:
    """The paper's equations 31-35: a binary e picks the segment, and f runs along it."""
    width, ones, rise = np.diff(chords.points), np.ones(chords.segments), np.diff(chords.values)
    is_jump = width == 0  # it counts as one point, with the lesser of its values
    levels, slopes = chords.values[:-1] + np.minimum(rise, 0) * is_jump, rise / (width + is_jump)
    parts = (
        NewVariables("pick", len(width), True),
        NewVariables("along", len(width), False, math.inf, width + is_jump),
    )
    pick, along, active = _variables(*(part.length for part in parts))
    return Polyline(
        parts,
        x=chords.points[:-1] @ pick + ones @ along,
        value=levels @ pick + slopes @ along,
        nonpositive=[along - sparse.diags_array(width) @ pick],
        zero=[_times(ones, pick) - active],
    )


def _incremental(chords: Chords) -> Polyline:
    """Segments fill from the left; a binary lets one start only when the one before is full."""
    parts = NewVariables("fill", chords.segments), NewVariables("full", chords.segments - 1, True)
    fill, full, active = _variables(*(part.length for part in parts))
    return Polyline(
        parts,
        x=chords.points[:1] @ active + np.diff(chords.points) @ fill,
        value=chords.values[:1] @ active + np.diff(chords.values) @ fill,
        nonpositive=[fill[:1] - active, fill[1:] - full, full - fill[:-1]],
    )


def _weighted(chords: Chords, bits: int) -> Polyline:
    """Weights on the breakpoints; a Gray code names the segment (Vielma and Nemhauser, 2011)."""
    parts = NewVariables("weight", chords.segments + 1), NewVariables("bit", bits, True)
    weight, bit, active = _variables(*(part.length for part in parts))
    segment = np.arange(chords.segments)
    code = ((segment ^ (segment >> 1)) >> np.arange(bits)[:, None]) & 1
    before, after = np.hstack([code[:, :1], code]), np.hstack([code, code[:, -1:]])
    return Polyline(
        parts,
        x=chords.points @ weight,
        value=chords.values @ weight,
        # A breakpoint may carry weight only if a segment beside it matches every bit.
        nonpositive=[
            _times(before & after, weight) - bit,
            _times(1 - (before | after), weight) + bit - _times(np.ones((bits, 1)), active),
        ],
        zero=[_times(np.ones(chords.segments + 1), weight) - active],
    )


def polyline(chords: Chords, encoding: str) -> Polyline:
    """With SOS2, the solver itself must keep the weights to two neighbours."""
    if encoding not in (*ENCODINGS, SOS2):
        raise InputError(f"encoding must be one of {', '.join(ENCODINGS)}, not {encoding!r}")
    if not chords.segments:
        return Polyline((), chords.points, chords.values)
    if encoding in (SOS2, "logarithmic"):
        return _weighted(chords, 0 if encoding == SOS2 else (chords.segments - 1).bit_length())
    return _incremental(chords) if encoding == "incremental" else _multiple_choice(chords)


def needs_binaries(chords: Chords, side: float) -> bool:
    """Unless the points over the polyline form a convex set, or those under it for a side of -1."""
    if not (widths := np.diff(chords.points)).all():
        return True
    slopes = side * np.diff(chords.values) / widths
    return not (np.diff(slopes) >= -STRAIGHT * np.abs(slopes[1:])).all()


def hold(builder: Builder, value: Affine, argument: Affine, chords: Chords, encoding: str) -> None:
    """Keep `argument` within the polyline's ends, and a column at or above the polyline there.

    `value` is that column. If it is the column's negative, the column is held at or under it.
    """
    (column,), (side,), ends = value.columns, value.weights, chords.points[[0, -1]]
    builder.unit[column] = np.abs(chords.values).max() / SPAN or 1.0
    is_convex = not needs_binaries(chords, side)
    chords = replace(chords, values=side * chords.values)
    # A constant cancels against the ends, so those must allow for the rounding, if there is any.
    if argument.constant and (np.append(ends, argument.constant) % 1).any():
        ends = ends + 2 * ROUNDING * np.maximum(abs(argument.constant), abs(ends)) * [-1, 1]
        chords = chords.extended(*ends)
    if is_convex:
        slopes = np.diff(chords.values) / np.diff(chords.points) if chords.segments else np.zeros(1)
        lines = zip(chords.points, chords.values, slopes, strict=False)
        builder.nonpositive += [y + slope * (argument - x) - value for x, y, slope in lines]
        builder.nonpositive += [argument - ends[1], ends[0] - argument]
        return
    line = polyline(chords, encoding)
    new = [
        builder.columns(part.length, 0.0, part.size, integer=part.is_binary, unit=part.size)
        for part in line.parts
    ]
    columns = np.concatenate(new)

    def functions(blocks: Sequence[sparse.csr_array]) -> list[Affine]:
        rows = sparse.vstack(blocks, format="csr")
        return Affine.rows_of(rows[:, :-1], rows[:, [-1]].toarray().ravel(), columns)

    x, height = (Affine(columns, row[:-1], row[-1]) for row in (line.x, line.value))
    builder.zero += [x - argument, *(functions(line.zero) if line.zero else ())]
    builder.nonpositive += [height - value, *functions(line.nonpositive)]
    builder.sos2 += new[:1] if encoding == SOS2 else []
