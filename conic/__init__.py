"""Nonlinear terms as second-order cones and cuts, and one call that proves an optimum."""

from conic.binary_sums import binary_root
from conic.exact import reformulate
from conic.solving import solve
from cvxlift.formats.nl.reading import read
from cvxlift.solving.reformulation import Reformulation
from cvxlift.solving.solution import Solution
from echelon_support.errors import InputError, SolveError

__all__ = [
    "InputError",
    "Reformulation",
    "Solution",
    "SolveError",
    "binary_root",
    "read",
    "reformulate",
    "solve",
]
