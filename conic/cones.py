"""The root of a weighted sum of binaries as a cone."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from instances import InputError


def binary_root(weights: ArrayLike, binaries: cp.Expression) -> cp.Expression:
    """`sqrt(weights @ binaries)` as a convex expression, exact wherever `binaries` is 0 or 1.

    A binary equals its square, so the root is the norm of `sqrt(weights) * binaries`. Minimise
    it or bound it from above. Scale the weights to about 1: solvers lose very small ones.
    """
    values = np.asarray(weights, dtype=float)
    if values.ndim != 1 or values.shape != binaries.shape:
        raise InputError(
            f"weights and binaries must be vectors of one length, not {values.shape} "
            f"and {binaries.shape}"
        )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("weights must be finite and at least 0")
    counted = np.flatnonzero(values)
    if not len(counted):
        return cp.Constant(0.0)
    return cp.norm(cp.multiply(np.sqrt(values[counted]), binaries[counted]), 2)
