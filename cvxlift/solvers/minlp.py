"""SCIP's own nonlinear solver, by spatial branch and bound.

It runs in a child process, since its heuristics can abort the process that they run in. The child
reports each solution as it finds it, so none is lost that way. It then waits for the next solve.
"""

import atexit
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import buildGenExprObj

from cvxlift.affine import Affine
from cvxlift.solvers import scip
from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.relations import Relations
from cvxlift.solvers.run import Request, SolverRun
from echelon_support.budget import Budget, interrupted
from echelon_support.child import Child, ChildStopped, notify, packed
from echelon_support.limits import Limits
from echelon_support.statuses import StopReason

SETTINGS: dict[str, object] = {"nlp/disable": False, "constraints/nonlinear/varboundrelax": "b"}
CAREFUL: dict[str, object] = {"nlp/disable": True, "constraints/nonlinear/propfreq": -1}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
GRACE_SECONDS = 2.0  # beyond the time limit, before the child is stopped
_idle: list[Child] = []


def solve(matrices: MatrixModel, request: Request) -> SolverRun:
    """Raises `SolveError` if the child dies."""
    budget, found = request.budget, SolverRun(StopReason.TIME_LIMIT)

    def take(message: Any) -> None:
        nonlocal found
        if isinstance(message, np.ndarray):
            found = replace(found, solution=message, objective=matrices.cost_at(message))
            if request.on_solution:
                request.on_solution(message)
        elif message.bound is not None:
            found = replace(found, bound=message.bound)
            request.report(found.objective, found.bound)

    plain = replace(matrices, variables=(), memo={})
    fields = vars(request) | {"budget": None, "on_solution": None, "cost_unit": 1.0}
    child = _child()
    try:
        child.call(packed(_wake), budget.remaining + GRACE_SECONDS, should_stop=interrupted)
        call = packed(_solve_here, plain, fields, budget.remaining, budget.seed)
        found = child.call(call, budget.remaining + GRACE_SECONDS, take, interrupted)
    except ChildStopped:
        found = replace(found, stopped_by=budget.stop_reason or StopReason.TIME_LIMIT)
    finally:
        _idle.extend([child] if child.alive else [])
    return found


def _child() -> Child:
    try:
        child = _idle.pop()
    except IndexError:
        return Child(ONE_THREAD)
    return child if child.alive else Child(ONE_THREAD)


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()


def _wake() -> None:
    """Returns once the child has loaded this module, so that the solve knows its true time."""


def _solve_here(
    matrices: MatrixModel, fields: dict[str, Any], seconds: float, seed: int
) -> SolverRun:
    budget = Budget(seconds, Limits(seed=seed), on_progress=notify)
    request = Request(**fields | {"budget": budget, "on_solution": notify})
    if (loaded := scip.load(matrices, budget)) is None:
        return SolverRun(StopReason.TIME_LIMIT)
    model, columns = loaded
    assert matrices.relations
    _add_relations(model, columns, matrices, matrices.relations)
    model.setParams(SETTINGS | (CAREFUL if request.is_careful else {}))
    if matrices.cone_sizes:  # SCIP sees no cone whose radius may be under 0
        model.setParam("constraints/nonlinear/varboundrelax", "r")
    return scip.optimize(model, columns, request)


def _add_relations(
    model: pyscipopt.Model,
    columns: list[pyscipopt.Variable],
    matrices: MatrixModel,
    relations: Relations,
) -> None:
    origin, unit = relations.origin, relations.unit

    def written(function: Affine) -> Any:
        at = function.columns
        pairs = zip(at.tolist(), (function.weights * unit[at]).tolist(), strict=True)
        is_fixed = matrices.lower == matrices.upper
        terms = (w * (float(matrices.lower[c]) if is_fixed[c] else columns[c]) for c, w in pairs)
        return buildGenExprObj(pyscipopt.quicksum(terms) + function.at(origin))

    for column, side, term, inputs in relations.each:
        factors = list(map(written, inputs))
        value = term.expression(factors[0], pyscipopt) if term else math.prod(factors)
        excess = (value - float(origin[column])) * float(1 / unit[column]) - columns[column]
        model.addCons(excess <= 0 if side > 0 else excess >= 0 if side else excess == 0)
