"""A power of a weighted sum of binaries, as a cone.

A binary z equals z². So for weights a >= 0 and a constant c >= 0,

    y >= sqrt(c + sum a[i] z[i])    <=>    y >= |(sqrt(c), sqrt(a[1]) z[1], ..., sqrt(a[n]) z[n])|

(Atamtürk, Berenguer and Shen, 2012). For any power 0 < p < 1, the sum's power is likewise the
1/p-norm of the entries e[i] = a[i]^p z[i]. With a new column s[i] for each, y is at least that if

    sum s[i] <= y,    e[i] <= s[i]^p y^(1 - p).

A binary with a negative weight gives way to 1 - z first.
"""

import warnings
from collections.abc import Sequence
from typing import TypeGuard

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from cvxlift.affine import Affine
from cvxlift.lifting.definitions import least_of_binaries, literal
from cvxlift.solvers.builder import Builder, is_fraction
from cvxlift.terms.power import SQUARE_ROOT, Power
from cvxlift.terms.term import AppliedTerm, PowerCone, Term
from echelon_support.errors import InputError


def has_cone(term: Term) -> TypeGuard[Power]:
    return isinstance(term, Power) and 0 < term.p < 1 and is_fraction(term.p)


def add_cone(builder: Builder, column: int, applied: AppliedTerm) -> bool:
    """Hold the column at or above a term of binaries. Returns False if that has no cone."""
    (term, argument, factor), y = applied, Affine.of(column)
    if not has_cone(term):
        return False
    pairs = zip(argument.columns.tolist(), argument.weights.tolist(), strict=True)
    entries = [factor * float(term.value(abs(w))) * literal(c, w) for c, w in pairs]
    if least := least_of_binaries(argument):
        entries.append(Affine.of([], [], factor * term.value(least)))
    if term == SQUARE_ROOT:
        builder.cones.append([y, *entries])
        return True
    shares = builder.columns(len(entries), unit=builder.unit[column])
    builder.nonpositive.append(Affine.of(shares) - y)
    for entry, share in zip(entries, shares.tolist(), strict=True):
        builder.add_power_cone(PowerCone(entry, Affine.of(share), y, term.p))
    return True


def binary_root(
    weights: ArrayLike | cp.Expression, binaries: cp.Expression | Sequence[cp.Expression]
) -> cp.Expression:
    """`sqrt(weights @ binaries)` as a convex expression, exact wherever `binaries` is 0 or 1.

    A binary equals its square, so the root is the norm of `sqrt(weights) * binaries`.

    Parameters
    ----------
    weights : vector
        At least 0. Scale them to about 1: solvers lose very small ones. A parameter counts at the
        value that it has now.
    binaries : cp.Expression or list
        A vector of the same length. Variables that are not boolean get a warning.

    Returns
    -------
    cp.Expression
        To minimise, or to bound from above.

    Raises
    ------
    InputError
        For a negative weight, or shapes that differ.
    """
    if isinstance(weights, cp.Expression):
        if not weights.is_constant() or weights.value is None:
            raise InputError("weights must be numbers, or a parameter that has a value")
        weights = weights.value
    if not isinstance(binaries, cp.Expression):
        binaries = cp.hstack(list(binaries)) if len(binaries) else cp.Constant(np.zeros(0))
    values = np.asarray(weights, dtype=float)
    if values.ndim != 1 or values.shape != binaries.shape:
        raise InputError(
            f"weights and binaries must be vectors of one length, not {values.shape} "
            f"and {binaries.shape}"
        )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("weights must be finite and at least 0")
    if others := [v.name() for v in binaries.variables() if v.attributes["boolean"] is not True]:
        warnings.warn(
            f"not boolean: {', '.join(others)}. The cone is the root only where they are 0 or 1",
            stacklevel=2,
        )
    counted = np.flatnonzero(values)
    if not len(counted):
        return cp.Constant(0.0)
    return cp.norm(cp.multiply(np.sqrt(values[counted]), binaries[counted]), 2)
