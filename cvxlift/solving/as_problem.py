"""A reformulated model as a CVXPY problem over the user's variables."""

from collections.abc import Callable, Sequence

import cvxpy as cp

from cvxlift.affine import Affine
from cvxlift.explaining.readable import ReadableModel, needs_scaling
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.rewrites import Rewrite
from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.through_cvxpy import to_problem
from echelon_support.arrays import Floats
from echelon_support.errors import InputError
from echelon_support.stack import deep_stack


@deep_stack()
def readable_problem(
    lifted: Lifted, model: MatrixModel, rewrites: Sequence[Rewrite]
) -> cp.Problem | None:
    """With the user's own constraints, or None if only the scaled matrices are safe."""
    if needs_scaling(model):
        return None
    readable = ReadableModel(lifted, model, rewrites)
    if (problem := readable.problem()) is None:
        return None
    problem = _with_atoms(problem, lifted, model, readable.scalar)
    return problem if problem.is_dcp() else None


def scaled_problem(lifted: Lifted, model: MatrixModel, unit: Floats) -> cp.Problem:
    problem, x = to_problem(model, lifted.variables, unit)
    return _with_atoms(problem, lifted, model, lambda f: f.weights @ x[f.columns] + f.constant)


def _with_atoms(
    problem: cp.Problem,
    lifted: Lifted,
    model: MatrixModel,
    scalar: Callable[[Affine], cp.Expression],
) -> cp.Problem:
    """CVXPY's own atoms hold the convex terms that have no cone."""
    if not model.separator:
        return problem
    rows = []
    signs = dict(zip(model.separator.radii.tolist(), model.separator.signs, strict=True))
    for column, (term, argument, factor) in model.separator.terms().items():
        value, variable = term.expression(scalar(argument), cp), scalar(Affine.of(column))
        if value is None or signs[column] != term.curvature:
            raise without_cone(lifted, column)
        value = value if factor == 1 else factor * value
        rows.append(value <= variable if term.curvature > 0 else variable <= value)
    return cp.Problem(problem.objective, problem.constraints + rows)


def without_cone(lifted: Lifted, column: int) -> InputError:
    return InputError(
        f"{lifted.all_terms[column]} has no second-order cone, and is held by cuts that "
        "only solve adds. piecewise.approximate(problem) gives a model that any solver takes. "
        "A power that it leaves exact can be typed through piecewise.function"
    )
