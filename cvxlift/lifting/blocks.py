"""What the rewriter takes out of a problem. In each record, `variable` stands for the atom."""

from typing import NamedTuple

import cvxpy as cp

from cvxlift.terms.term import Term
from echelon_support.arrays import Indices

# The monotonicity of the problem in an expression. If it is increasing, a greater value can only
# raise the cost or break a constraint, and DCP wants the expression convex. If decreasing, concave.
# Arguments named `sign` hold one of these.
INCREASING, DECREASING, NONMONOTONE = 1, -1, 0


class TermBlock(NamedTuple):
    """`variable` is flat, and None for a term left to CVXPY. That could take one that `is_dcp`."""

    term: Term
    source: cp.Expression
    argument: cp.Expression
    variable: cp.Variable | None
    monotonicity: int
    is_dcp: bool = False


class ProductBlock(NamedTuple):
    """Entry i of `variable` stands for `left[pairs[0, i]] * right[pairs[1, i]]`."""

    source: cp.Expression
    left: cp.Expression
    right: cp.Expression
    pairs: Indices
    variable: cp.Variable
    monotonicity: int

    @property
    def factors(self) -> tuple[cp.Expression, ...]:
        """One alone, for a square."""
        return (self.left,) if self.left is self.right else (self.left, self.right)


class ExtremumBlock(NamedTuple):
    """The greatest of the `pieces`, entry by entry, or the least if `way` is -1."""

    source: cp.Expression
    pieces: list[cp.Expression]
    way: int
    variable: cp.Variable
    monotonicity: int
