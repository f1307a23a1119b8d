"""Gurobi, loaded by CVXPY and read from its own model, whose status CVXPY would blur."""

import math
import signal
from contextlib import suppress
from typing import Any

from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.own_options import in_model_units
from cvxlift.solvers.run import FEASIBILITY_TOLERANCE, Request, SolverRun
from cvxlift.solvers.through_cvxpy import Call, concluded
from echelon_support.errors import InputError, SolveError
from echelon_support.statuses import StopReason

STATUSES = {
    1: "LOADED",
    2: "OPTIMAL",
    3: "INFEASIBLE",
    4: "INF_OR_UNBD",
    5: "UNBOUNDED",
    6: "CUTOFF",
    7: "ITERATION_LIMIT",
    8: "NODE_LIMIT",
    9: "TIME_LIMIT",
    10: "SOLUTION_LIMIT",
    11: "INTERRUPTED",
    12: "NUMERIC",
    13: "SUBOPTIMAL",
    15: "USER_OBJ_LIMIT",
    16: "WORK_LIMIT",
    17: "MEM_LIMIT",
}
CVXPY_OPTIONS = ("env", "save_file", "reoptimize")
INFINITY = 1e100


def solve(matrices: MatrixModel, request: Request, name: str) -> SolverRun:
    budget, call = request.budget, Call(matrices, name)
    if budget.stop_reason:
        return SolverRun(budget.stop_reason)
    has_cutoff = request.cutoff < math.inf and matrices.integer.any()
    options = {
        "TimeLimit": budget.remaining,
        "MIPGap": request.gap,
        "Seed": budget.seed,
        "Threads": budget.threads,
        "FeasibilityTol": FEASIBILITY_TOLERANCE,
        "IntFeasTol": FEASIBILITY_TOLERANCE,
        "reoptimize": True,  # presolve says "infeasible or unbounded" of a cutoff too
        **({"Cutoff": request.cutoff} if has_cutoff else {}),
        **({} if request.presolves else {"Presolve": 0}),
        **in_model_units(name, request),
    }
    try:
        answer = call.answer(options, verbose=request.verbose)
    except SolveError:
        _check_options(request)
        raise
    return _read(call, answer, matrices, request)


def _check_options(request: Request) -> None:
    import gurobipy

    with suppress(gurobipy.GurobiError), gurobipy.Env(empty=True) as environment:
        environment.setParam("OutputFlag", 0)
        for name, value in request.solver_options.items():
            try:
                if name not in CVXPY_OPTIONS:
                    environment.setParam(name, value)
            except Exception as error:
                raise InputError(f"Gurobi does not take the option {name}={value!r}") from error


def _read(call: Call, answer: Any, matrices: MatrixModel, request: Request) -> SolverRun:
    model, budget = answer["model"], request.budget
    status = STATUSES.get(model.Status, str(model.Status))
    if status == "LOADED":
        raise SolveError(f"GUROBI failed: {_refusal(model)}")
    if status == "INTERRUPTED" and budget.stop_reason != StopReason.INTERRUPT:
        signal.raise_signal(signal.SIGINT)  # Gurobi took the Ctrl-C, which later steps must see too
    if status in ("UNBOUNDED", "INF_OR_UNBD"):  # neither says that there is a solution
        return SolverRun.no_optimum(status, infeasible=True, unbounded=True)
    cutoff, nodes = model.Params.Cutoff, int(_attribute(model, "NodeCount", 0))
    cutoff = cutoff if abs(cutoff) < INFINITY else math.inf
    if status in ("INFEASIBLE", "CUTOFF"):
        if cutoff < request.cutoff:  # from the user's environment, or a gurobi.env file
            return SolverRun(StopReason.SOLVER_LIMIT, status, bound=cutoff, nodes=nodes)
        return SolverRun.no_optimum(status, infeasible=True, nodes=nodes)
    solution = call.solution(answer) if model.SolCount else None
    is_limit = status.endswith("_LIMIT") or status == "INTERRUPTED"
    if solution is None and not is_limit:
        raise SolveError(f"GUROBI stopped with status {status!r}")
    bound = -math.inf
    if model.IsMIP and (is_limit or status == "OPTIMAL"):
        bound = _attribute(model, "ObjBound", bound)
    elif status == "OPTIMAL":
        bound = model.ObjVal
    stops = {"OPTIMAL": StopReason.MODEL_SOLVED, "INTERRUPTED": StopReason.INTERRUPT}
    stopped_by = stops.get(status) or budget.stop_reason or StopReason.SOLVER_LIMIT
    run = SolverRun(stopped_by, status, solution, bound=min(bound, cutoff), nodes=nodes)
    return concluded(run, matrices, request)


def _attribute(model: Any, name: str, unknown: float) -> float:
    value = getattr(model, name, unknown)
    return value if abs(value) < INFINITY else unknown


def _refusal(model: Any) -> str:
    """CVXPY swallows the reason, such as a model too large for the licence."""
    try:
        model.setParam("TimeLimit", 0)
        model.optimize()
    except Exception as error:
        return str(error)
    return "it did not start"
