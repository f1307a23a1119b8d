"""Recognise the CVXPY expressions that matter here."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.power import Power
from cvxpy.transforms.partial_optimize import PartialProblem

from echelon_support.arrays import Indices

NOTHING = cp.Minimize(0)


def is_power(expression: cp.Expression, exponent: float) -> bool:
    return isinstance(expression, Power) and expression.p.value == exponent


def constant_value(expression: cp.Expression) -> Any:
    """Of a constant expression. CVXPY's own `value` is wrong for x**0 while x has none."""
    if not expression.variables():
        return expression.value
    if is_power(expression, 0) or not expression.size:
        return np.ones(expression.shape)
    return expression.numeric([constant_value(each) for each in expression.args])


def inner_problem(expression: cp.Expression) -> cp.Problem | None:
    """The problem whose optimum an indicator or a partial optimisation is."""
    if isinstance(expression, cp.transforms.indicator):
        return cp.Problem(NOTHING, list(expression.args))
    return expression.args[0] if isinstance(expression, PartialProblem) else None


def entry_suffix(expression: cp.Expression, entry: int) -> str:
    """Such as "[2, 0]". `entry` counts with the first index running fastest."""
    if expression.size == 1:
        return ""
    entry %= expression.size  # a matrix product has several products for each of its entries
    return f"[{', '.join(map(str, np.unravel_index(entry, expression.shape, order='F')))}]"


def entries_of(expression: cp.Expression) -> Indices:
    """The place of each entry in the flattened expression, in the expression's shape."""
    return np.arange(expression.size).reshape(expression.shape, order="F")


def flat(expression: cp.Expression) -> cp.Expression:
    return expression if expression.ndim == 1 else cp.vec(expression, order="F")
