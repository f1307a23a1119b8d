"""Chords as CVXPY expressions, to build into a model by hand."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cvxlift.lifting.expressions import flat
from cvxlift.terms.power import SQUARE_ROOT
from echelon_support.display import Displayed
from echelon_support.errors import InputError
from echelon_support.plots import Curves
from piecewise.chords import SOS2, Chords
from piecewise.encodings import NewVariables, polyline

Switch: TypeAlias = cp.Expression | float


def _variable(part: NewVariables, name: str) -> cp.Variable:
    kind = {"boolean": True} if part.is_binary else {"bounds": [0, part.upper]}
    return cp.Variable(part.length, f"{name}_{part.name}", **kind)


def encode(
    x: cp.Expression, chords: Chords, encoding: str, active: Switch, name: str
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The polyline's value at `x`, and the constraints that tie it there."""
    if encoding == SOS2:
        raise InputError("CVXPY has no SOS2 sets: use another encoding, or piecewise.approximate")
    line = polyline(chords, encoding)
    variables = [_variable(part, name) for part in line.parts if part.length]
    every = cp.hstack([*variables, flat(cp.Expression.cast_to_const(active))])
    constraints = [line.x @ every == x]
    if line.zero:
        constraints.append(sparse.vstack(line.zero) @ every == 0)
    if any(rows.shape[0] for rows in line.nonpositive):
        constraints.append(sparse.vstack(line.nonpositive) @ every <= 0)
    return line.value @ every, constraints


@dataclass(frozen=True)
class PiecewiseRoot(Displayed):
    """A square root, approximated by its chords.

    Attributes
    ----------
    value : cp.Expression
        Affine. It stands for the root.
    constraints : list of cp.Constraint
        They tie `value` to the chords, and must join the problem.
    breakpoints, encoding
        As given.
    max_error : float
        The most by which `value` lies under the root.
    """

    value: cp.Expression
    constraints: list[cp.Constraint]
    breakpoints: tuple[float, ...]
    encoding: str
    max_error: float

    def _facts(self) -> dict[str, Any]:
        return {"segments": len(self.breakpoints) - 1} | self._pick("encoding", "max_error")

    def _picture(self) -> Curves:
        chords = [(point, SQUARE_ROOT.value(point)) for point in self.breakpoints]
        return Curves({"Chords": chords}, "Argument", "Root")


def piecewise_root(
    x: cp.Expression,
    breakpoints: ArrayLike,
    *,
    encoding: str = "multiple-choice",
    active: Switch = 1.0,
    name: str = "root",
) -> PiecewiseRoot:
    """Approximate the square root of `x` by its chords.

    Parameters
    ----------
    x : cp.Expression
        An affine scalar. It is held between the first and the last breakpoint.
    breakpoints : vector
        Rising, from at least 0, in the unit of `x`.
    encoding : str, default "multiple-choice"
        Or "incremental", or "logarithmic".
    active : cp.Expression or float, default 1.0
        A binary. Where it is 0, `x` and the value are both 0.
    name : str, default "root"
        Starts the names of the new variables.

    Returns
    -------
    PiecewiseRoot
        An affine value, and the constraints that define it.

    Raises
    ------
    InputError
        For bad arguments.
    """
    if not (isinstance(x, cp.Expression) and x.is_scalar() and x.is_affine()):
        raise InputError("x must be a scalar, affine CVXPY expression")
    if not (active.is_scalar() if isinstance(active, cp.Expression) else np.size(active) == 1):
        raise InputError("active must be one binary, not a vector: make a root for each")
    chords = Chords.through(SQUARE_ROOT, breakpoints)
    value, constraints = encode(x, chords, encoding, active, name)
    points = tuple(chords.points.tolist())
    return PiecewiseRoot(value, constraints, points, encoding, chords.max_error())
