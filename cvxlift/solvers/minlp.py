"""SCIP's own nonlinear solver, by spatial branch and bound.

It runs in a child process, since its heuristics can abort the process that they run in. The child
reports each solution as it finds it, so none is lost that way. It then waits for the next solve.
"""

import atexit
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import buildGenExprObj

from cvxlift.affine import Affine
from cvxlift.solvers import scip
from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.run import Request, SolverRun
from echelon_support.budget import Budget, interrupted
from echelon_support.child import Child, ChildStopped, notify, packed
from echelon_support.limits import Limits
from echelon_support.statuses import StopReason

SETTINGS: dict[str, object] = {
    "nlp/disable": False,
    "constraints/nonlinear/varboundrelax": "b",  # or SCIP 10 can cut off a root's value at 0
    "constraints/nonlinear/varboundrelaxamount": 1e-9,
    "constraints/nonlinear/tightenlpfeastol": True,
}
CAREFUL: dict[str, object] = {"nlp/disable": True, "constraints/nonlinear/propfreq": -1}
# SCIP's own tolerance is far quicker than ours, and fine enough for a gap this wide.
WIDE_GAP, FOR_WIDE_GAPS = 2e-5, {"numerics/feastol": 1.03e-6}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
GRACE_SECONDS = 2.0  # beyond the time limit, before the child is stopped
_idle: list[Child] = []


def solve(matrices: MatrixModel, request: Request) -> SolverRun:
    """Raises `SolveError` if the child dies."""
    budget, found = request.budget, SolverRun(StopReason.TIME_LIMIT, root_bound=-math.inf)
    relations = matrices.relations
    assert relations

    def take(message: Any) -> None:
        nonlocal found
        if isinstance(message, np.ndarray):
            x = relations.filled(message)
            found = replace(found, solution=x, objective=matrices.cost_at(x))
            if request.on_solution:
                request.on_solution(x)
        elif message.bound is not None:
            found = replace(found, bound=message.bound)
            request.report(found.objective, found.bound)

    def should_stop() -> bool:
        seconds, bound = request.probation or (math.inf, 0.0)
        return interrupted() or (budget.elapsed > began + seconds and found.bound <= bound)

    plain = replace(matrices, variables=(), memo={})
    asked = replace(request, budget=None, on_solution=None, next_gap=None)  # type: ignore[arg-type]
    child = _child()
    try:
        child.call(packed(_wake), budget.remaining + GRACE_SECONDS, should_stop=interrupted)
        began = budget.elapsed
        call = packed(_solve_here, plain, asked, budget.remaining, budget.seed)
        found = child.call(call, budget.remaining + GRACE_SECONDS, take, should_stop)
        if found.solution is not None:
            found = replace(found, solution=relations.filled(found.solution))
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


def _solve_here(matrices: MatrixModel, asked: Request, seconds: float, seed: int) -> SolverRun:
    budget = Budget(seconds, Limits(seed=seed), on_progress=notify)
    request = replace(asked, budget=budget, on_solution=notify, cost_unit=1.0)
    assert matrices.relations
    model = scip.new_model()
    columns = _loaded(model, matrices)
    model.setParams(SETTINGS | (CAREFUL if request.is_careful else {}))
    model.setParams(FOR_WIDE_GAPS if request.gap > WIDE_GAP and not request.is_careful else {})
    if any(each.term and each.term.pole is not None for each in matrices.relations.each):
        model.setParam("constraints/nonlinear/checkvarlocks", "d")  # it would fix one at its pole
    if not request.presolves:  # the search for symmetries can then take longer than the solve
        model.setParam("misc/usesymmetry", 0)
    if matrices.cone_sizes:  # SCIP sees no cone whose radius may be under 0
        model.setParam("constraints/nonlinear/varboundrelax", "r")
    with nullcontext() if request.verbose else _silenced():
        return scip.optimize(model, columns, request)


@contextmanager
def _silenced() -> Iterator[None]:
    """SCIP's LP solver prints warnings by itself, whatever SCIP is told."""
    error = os.dup(2)
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        os.dup2(nowhere.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(error, 1)  # as the child had it
        os.dup2(error, 2)
        os.close(error)


def _loaded(model: pyscipopt.Model, matrices: MatrixModel) -> list[pyscipopt.Variable]:
    """The columns. Each term and product is written into its rows, where SCIP can see their shape.

    Its own column then reads 0. A nested one that is shared keeps its column.
    """
    assert matrices.relations
    origin, unit = matrices.relations.origin, matrices.relations.unit
    inputs = [function for each in matrices.relations.each for function in each.inputs]
    uses = np.bincount(Affine.total(inputs).columns, minlength=len(matrices.cost))
    is_fixed, is_node = matrices.lower == matrices.upper, np.zeros(len(uses), bool)
    is_node[[each.column for each in matrices.relations.each]] = True
    columns = scip.add_columns(model, replace(matrices, cost=matrices.cost * ~is_node))
    values, unused = dict[int, Any](), model.addVar(ub=0.0)

    def written(function: Affine) -> Any:
        pairs = list(zip(function.columns.tolist(), function.weights.tolist(), strict=True))
        linear = pyscipopt.quicksum(w * columns[c] for c, w in pairs if c not in values)
        parts = [linear + function.constant, *(w * values[c] for c, w in pairs if c in values)]
        while len(parts) > 1:  # in pairs, since each sum copies its terms
            parts = [sum(parts[n + 1 : n + 2], parts[n]) for n in range(0, len(parts), 2)]
        return parts[0]

    is_nested = np.zeros(len(uses), bool)
    for column, side, term, functions, is_quotient in matrices.relations.each:
        moved = (Affine(f.columns, f.weights * unit[f.columns], f.at(origin)) for f in functions)
        factors = [buildGenExprObj(written(function)) for function in moved]
        own = float(origin[column]) + float(unit[column]) * columns[column]
        value = term.expression(factors[0], pyscipopt) if term else factors[0] * factors[1]
        is_nested[column] = any(c in values for f in functions for c in f.columns.tolist())
        if is_quotient or is_fixed[column] or (is_nested[column] and uses[column] > 1):
            excess = factors[0] - own * factors[1] if is_quotient else value - own
            excess = excess * float(1 / unit[column])
            model.addCons(excess <= 0 if side > 0 else excess >= 0 if side else excess == 0)
        else:
            values[column] = (value - float(origin[column])) * float(1 / unit[column])
            model.delVar(columns[column])
            columns[column] = unused
    rows = Affine.rows_of(matrices.rows, -matrices.rhs)
    for row, function in enumerate(rows[: matrices.linear_rows]):
        excess = written(function)
        model.addCons(excess == 0 if row < matrices.equalities else excess <= 0)
    for cone in matrices.cones():
        radius, *entries = (-written(rows[row]) for row in cone)
        scip.add_cone(model, radius, entries)
    if len(costly := np.flatnonzero(matrices.cost * is_node)):
        total = model.addVar(lb=None, obj=1.0)
        model.addCons(written(Affine.of(costly, matrices.cost[costly])) <= total)
    return columns
