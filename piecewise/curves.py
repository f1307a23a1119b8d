"""The user's own curves, as CVXPY expressions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.elementwise import Elementwise
from numpy.typing import ArrayLike

from cvxlift.terms.function import Function
from cvxlift.terms.table import Tabulated
from cvxlift.terms.term import Curvature, Term
from echelon_support.arrays import Floats
from echelon_support.errors import InputError

CURVATURES = {None: None, "concave": Curvature.CONCAVE, "convex": Curvature.CONVEX}
ONE_NUMBER = "f must give one number for one number"
PROBES = np.array([0.5, 1.0, 2.0, 10.0, 100.0, 0.0, -1.0])


def function(
    f: Callable[[Any], Any], argument: cp.Expression, *, curvature: str | None = None
) -> cp.Expression:
    """Your own function of each entry of an expression, to use like `cp.sqrt`.

    The constraints must bound the argument. When the problem is rewritten, `f` is sampled at about
    4,000 points of that range. A proof holds for the curvature that those samples show.

    Parameters
    ----------
    f : callable
        From a number to a number. It is far quicker if it takes NumPy arrays too.
    argument : cp.Expression
        Of any shape.
    curvature : str, default None
        "concave" or "convex". The rewriting refuses the problem if the samples contradict it. With
        None they decide, and the curvature may change along the range.

    Returns
    -------
    cp.Expression
        In the shape of `argument`, for `conic.solve`, `approximate`, `compare` and `sweep`.

    Raises
    ------
    InputError
        For an unknown curvature, or an `f` that does not give one number for each.
    """
    if not callable(f):
        raise InputError(f"f must be a function, not a {type(f).__name__}. It comes first")
    if not isinstance(curvature, str | None) or curvature not in CURVATURES:
        raise InputError(f"curvature must be 'concave', 'convex' or None, not {curvature!r}")
    name = getattr(f, "__name__", "")
    term = Function(_Elementwise.of(f), CURVATURES[curvature])
    return Curve(_expression(argument), term, name if name.isidentifier() else "function")


def table(argument: cp.Expression, points: ArrayLike, values: ArrayLike) -> cp.Expression:
    """A tabulated curve of each entry of an expression, with straight lines between its points.

    The argument is held between the first point and the last.

    Parameters
    ----------
    argument : cp.Expression
        Of any shape.
    points : vector
        They never fall. A point that is given twice is a jump, as of a fixed charge or an
        all-units discount. At the jump itself, the curve has the lesser of its two values.
    values : vector
        One for each point.

    Returns
    -------
    cp.Expression
        In the shape of `argument`, for `conic.solve`, `approximate`, `compare` and `sweep`.

    Raises
    ------
    InputError
        For points or values that are not as above.
    """
    try:
        x, y = (np.array(each, float) for each in (points, values))
    except (TypeError, ValueError) as error:
        raise InputError("a table's points and values must be numbers") from error
    if x.ndim != 1 or x.shape != y.shape or len(x) < 2:
        raise InputError(
            "a table's points and values must be vectors of one length, at least 2, not "
            f"{x.shape} and {y.shape}"
        )
    if not np.isfinite([x, y]).all():
        raise InputError("a table's points and values must be finite")
    if len(falls := np.flatnonzero(np.diff(x) < 0)):
        raise InputError(
            f"a table's points must not fall, but {x[falls[0] + 1]:g} follows a larger"
        )
    if len(thrice := np.flatnonzero(x[2:] == x[:-2])):
        raise InputError(f"a jump has two values, but the point {x[thrice[0]]:g} stands more often")
    is_new = np.append(True, (np.diff(x) != 0) | (np.diff(y) != 0))
    term = Tabulated(tuple(x[is_new].tolist()), tuple(y[is_new].tolist()))
    argument = _expression(argument)
    # No constraint can hold a constant within the table.
    given = np.ravel(argument.value) if argument.is_constant() else np.zeros(0)
    if outside := [at for at in given if at is not None and not x[0] <= at <= x[-1]]:
        raise InputError(f"the table runs from {x[0]:g} to {x[-1]:g}, so it lacks {outside[0]:g}")
    return Curve(argument, term, "table")


def _expression(argument: Any) -> cp.Expression:
    try:
        return cp.Expression.cast_to_const(argument)
    except (TypeError, ValueError) as error:
        kind = type(argument).__name__
        raise InputError(f"the argument must be a CVXPY expression, not a {kind}") from error


@dataclass(frozen=True, eq=False)
class _Elementwise:
    """A user's function, applied to each entry of a vector. Where it fails, the value is NaN."""

    f: Callable[[Any], Any]
    takes_arrays: bool

    @classmethod
    def of(cls, f: Callable[[Any], Any]) -> "_Elementwise":
        singly = cls(f, False)
        with np.errstate(all="ignore"):
            expected = singly(PROBES)
            try:
                together = cls(f, True)(PROBES)
            except Exception:  # it is written for one number at a time
                return singly
        is_same = together.shape == PROBES.shape and np.allclose(together, expected, equal_nan=True)
        return cls(f, is_same)

    def __call__(self, x: Floats) -> Floats:
        if self.takes_arrays:
            values = np.asarray(self.f(x.copy()))
            if values.dtype.kind == "f":  # np.vectorize rounds all values if the first is whole
                return values.astype(float)
        return np.array([self._at(each) for each in x], float)

    def _at(self, x: np.float64) -> float:
        try:
            value = self.f(x)
        except (ArithmeticError, LookupError, ValueError):
            return np.nan
        except TypeError as error:
            raise InputError(f"{ONE_NUMBER}, but {x:g} gives this error: {error}") from error
        if isinstance(value, cp.Expression | str | None) or np.size(value) != 1:
            raise InputError(
                f"{ONE_NUMBER}. If each entry has its own weight, multiply by the weights outside "
                "piecewise.function"
            )
        return np.nan if np.iscomplexobj(value) else float(np.ravel(value)[0])


class Curve(Elementwise):
    """CVXPY can evaluate it, but knows nothing of its shape. `label_name` is for messages."""

    def __init__(self, argument: cp.Expression, term: Term, label_name: str) -> None:
        self.term, self.label_name = term, label_name
        super().__init__(argument)

    def get_data(self) -> list[Any]:
        return [self.term, self.label_name]

    def name(self) -> str:
        return f"{self.label_name}({self.args[0].name()})"

    def numeric(self, values: list[Any]) -> Any:
        return self.term.value(np.asarray(values[0], float))

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return False

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def _grad(self, values: list[Any]) -> list[None]:
        return [None]
