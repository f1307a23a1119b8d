"""Three ways to write a polyline with binaries. All describe the same set of points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from instances import InputError
from piecewise.chords import Chords

Switch: TypeAlias = cp.Expression | float


class Polyline(NamedTuple):
    """A point (x, value) on the polyline when the switch is 1, and (0, 0) when it is 0."""

    x: cp.Expression
    value: cp.Expression
    constraints: list[cp.Constraint]


def _multiple_choice(chords: Chords, active: Switch, name: str) -> Polyline:
    """The paper's equations 31-35: a binary e picks the segment, and f runs along it."""
    width = np.diff(chords.points)
    pick = cp.Variable(chords.segments, f"{name}_pick", boolean=True)
    along = cp.Variable(chords.segments, f"{name}_along", nonneg=True)
    return Polyline(
        x=chords.points[:-1] @ pick + cp.sum(along),
        value=chords.values[:-1] @ pick + (np.diff(chords.values) / width) @ along,
        constraints=[along <= cp.multiply(width, pick), cp.sum(pick) == active],
    )


def _incremental(chords: Chords, active: Switch, name: str) -> Polyline:
    """Segments fill from the left; a binary lets one start only when the one before is full."""
    fill = cp.Variable(chords.segments, f"{name}_fill", bounds=[0, 1])
    constraints = [fill[0] <= active]
    if chords.segments > 1:
        full = cp.Variable(chords.segments - 1, f"{name}_full", boolean=True)
        constraints += [fill[1:] <= full, full <= fill[:-1]]
    return Polyline(
        x=chords.points[0] * active + np.diff(chords.points) @ fill,
        value=chords.values[0] * active + np.diff(chords.values) @ fill,
        constraints=constraints,
    )


def _logarithmic(chords: Chords, active: Switch, name: str) -> Polyline:
    """Weights on the breakpoints; a Gray code names the segment (Vielma and Nemhauser, 2011)."""
    weight = cp.Variable(chords.segments + 1, f"{name}_weight", bounds=[0, 1])
    constraints = [cp.sum(weight) == active]
    bits = (chords.segments - 1).bit_length()
    if bits:
        segment = np.arange(chords.segments)
        code = ((segment ^ (segment >> 1)) >> np.arange(bits)[:, None]) & 1
        before, after = np.hstack([code[:, :1], code]), np.hstack([code, code[:, -1:]])
        bit = cp.Variable(bits, f"{name}_bit", boolean=True)
        # A breakpoint may carry weight only if a segment beside it matches every bit.
        constraints += [
            (before & after) @ weight <= bit,
            (1 - (before | after)) @ weight <= active - bit,
        ]
    return Polyline(chords.points @ weight, chords.values @ weight, constraints)


ENCODINGS = {
    "multiple-choice": _multiple_choice,
    "incremental": _incremental,
    "logarithmic": _logarithmic,
}


def encode(
    x: cp.Expression, chords: Chords, encoding: str, active: Switch, name: str
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The polyline's value at `x`, and the constraints that tie it there."""
    if encoding not in ENCODINGS:
        raise InputError(f"encoding must be one of {', '.join(ENCODINGS)}, not {encoding!r}")
    if not chords.segments:
        return cp.Constant(chords.values[0]) * active, [x == chords.points[0] * active]
    line = ENCODINGS[encoding](chords, active, name)
    return line.value, [line.x == x, *line.constraints]


@dataclass(frozen=True)
class PiecewiseRoot:
    """`value` is affine. With `constraints` it lies at most `max_error` under the root of x."""

    value: cp.Expression
    constraints: list[cp.Constraint]
    breakpoints: tuple[float, ...]
    encoding: str
    max_error: float


def piecewise_root(
    x: cp.Expression,
    breakpoints: ArrayLike,
    *,
    encoding: str = "multiple-choice",
    active: Switch = 1.0,
    name: str = "root",
) -> PiecewiseRoot:
    """Approximate the square root of the affine scalar `x` by its chords.

    `x` is held between the first and the last breakpoint. If the binary `active` is 0, then `x`
    and the value are both 0. `name` starts the names of the new variables.
    """
    if not (isinstance(x, cp.Expression) and x.is_scalar() and x.is_affine()):
        raise InputError("x must be a scalar, affine CVXPY expression")
    chords = Chords.through(breakpoints)
    value, constraints = encode(x, chords, encoding, active, name)
    points = tuple(chords.points.tolist())
    return PiecewiseRoot(value, constraints, points, encoding, chords.max_error())
