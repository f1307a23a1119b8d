"""Nonlinear terms as chords and tangents: breakpoints, encodings and the piecewise MILP."""

from typing import TYPE_CHECKING

from echelon_support.errors import InputError, SolveError
from echelon_support.lazy import on_first_use
from piecewise.breakpoints import make_breakpoints

if TYPE_CHECKING:
    from cvxlift.solving.reformulation import Reformulation
    from cvxlift.solving.solution import Solution
    from piecewise.approximation import approximate
    from piecewise.blocks import PiecewiseRoot, piecewise_root
    from piecewise.curves import function, table
else:  # so that breakpoints alone do not import CVXPY
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "PiecewiseRoot": "piecewise.blocks",
            "Reformulation": "cvxlift.solving.reformulation",
            "Solution": "cvxlift.solving.solution",
            "approximate": "piecewise.approximation",
            "function": "piecewise.curves",
            "piecewise_root": "piecewise.blocks",
            "table": "piecewise.curves",
        },
    )

__all__ = [
    "InputError",
    "PiecewiseRoot",
    "Reformulation",
    "Solution",
    "SolveError",
    "approximate",
    "function",
    "make_breakpoints",
    "piecewise_root",
    "table",
]
