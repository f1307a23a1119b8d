"""SciPy's `milp`, which has no callback and so cannot be stopped in this process.

It gets a short try here, which settles most models. A harder one starts again in a child process,
which Ctrl-C ends. The try's solution and bound are then all that is left.
"""

from __future__ import annotations

import math
import re
import time
import warnings
from contextlib import closing, suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.own_options import in_model_units
from cvxlift.solvers.run import Request, SolverRun
from cvxlift.solvers.through_cvxpy import concluded
from echelon_support.arrays import Floats
from echelon_support.child import Child, ChildStopped, packed
from echelon_support.errors import InputError, SolveError
from echelon_support.statuses import StopReason

TRY_SECONDS = 1.0
MOST_SECONDS_HERE = 3.0  # with less time, a child would spend most of it on starting
GRACE_SECONDS = 5.0  # after its time limit, for a child to answer
# HiGHS's own, from SciPy's message. SciPy's status is "infeasible" for a refused model too.
STATUSES = {
    2: "kModelError",
    4: "kSolveError",
    7: "kOptimal",
    8: "kInfeasible",
    9: "kUnboundedOrInfeasible",
    10: "kUnbounded",
    11: "kObjectiveBound",
    12: "kObjectiveTarget",
    13: "kTimeLimit",
    14: "kIterationLimit",
    16: "kSolutionLimit",
}
LIMITS = ("kObjectiveBound", "kObjectiveTarget", "kTimeLimit", "kIterationLimit", "kSolutionLimit")


class MilpAnswer(NamedTuple):
    """What one call of `milp` found, without the column of the objective's constant."""

    status: str
    solution: Floats | None
    objective: float
    bound: float
    nodes: int

    def after(self, earlier: MilpAnswer) -> MilpAnswer:
        """With the better solution and the better bound of the two."""
        best = earlier if earlier.objective < self.objective else self
        bound = max(self.bound, earlier.bound)
        return self._replace(solution=best.solution, objective=best.objective, bound=bound)


def solve(matrices: MatrixModel, request: Request, name: str) -> SolverRun:
    budget, arguments = request.budget, _arguments(matrices)
    if budget.stop_reason:
        return SolverRun(budget.stop_reason)
    options = {"mip_rel_gap": float(request.gap), "presolve": bool(request.presolves)}
    if request.cutoff < math.inf and matrices.integer.any():
        options["objective_bound"] = float(request.cutoff)
    options |= in_model_units(name, request)
    if options.get("method") == "highs":  # CVXPY's word for the only method of milp
        del options["method"]
    own_limit = options.pop("time_limit", math.inf)
    if not (isinstance(own_limit, Real) and float(own_limit) >= 0):
        raise InputError(f"SciPy does not take the option time_limit={own_limit!r}")
    seconds, now = min(float(own_limit), budget.remaining), time.monotonic()
    deadline, is_brief = now + seconds, seconds <= MOST_SECONDS_HERE
    answer = _milp(arguments, options, deadline if is_brief else now + TRY_SECONDS)
    if answer.status == "kTimeLimit" and not (is_brief or budget.stop_reason):
        request.report(answer.objective, min(answer.bound, request.cutoff), final=True)
        with closing(Child()) as child, suppress(ChildStopped):
            answer = child.call(
                packed(_milp, arguments, options, deadline),
                seconds + GRACE_SECONDS,
                should_stop=lambda: budget.stop_reason == StopReason.INTERRUPT,
            ).after(answer)
    return _read(answer, matrices, request)


def _arguments(matrices: MatrixModel) -> dict[str, Any]:
    """The constant is the cost of a last, fixed column, so that the gap and bound include it."""
    rows = sparse.csc_array(sparse.hstack([matrices.rows, np.zeros((len(matrices.rhs), 1))]))
    rows.indptr, rows.indices = rows.indptr.astype(np.int32), rows.indices.astype(np.int32)
    return {
        "c": np.append(matrices.cost, matrices.offset),
        "integrality": np.append(matrices.integer, False),
        "bounds": (np.append(matrices.lower, 1.0), np.append(matrices.upper, 1.0)),
        "constraints": optimize.LinearConstraint(rows, matrices.row_lower, matrices.rhs),
    }


def _milp(arguments: dict[str, Any], options: dict[str, Any], deadline: float) -> MilpAnswer:
    limit = {"time_limit": max(deadline - time.monotonic(), 0.0)}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # it hands other options on to HiGHS
            warnings.simplefilter("error", optimize.OptimizeWarning)  # it would ignore this option
            result = optimize.milp(**arguments, options=options | limit)
    except (optimize.OptimizeWarning, TypeError, AttributeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"SciPy does not take these solver_options: {cause}") from error
    except Exception as error:
        raise SolveError(f"SCIPY failed: {error}") from error
    code = re.search(r"HiGHS Status (\d+)", result.message)
    status = STATUSES.get(int(code[1]), result.message) if code else result.message
    if result.x is None:
        return MilpAnswer(status, None, math.inf, -math.inf, 0)
    bound = result.fun if status == "kOptimal" else -math.inf
    if arguments["integrality"].any():
        bound = result.mip_dual_bound
    return MilpAnswer(status, result.x[:-1], result.fun, bound, max(result.mip_node_count or 0, 0))


def _read(answer: MilpAnswer, matrices: MatrixModel, request: Request) -> SolverRun:
    status, solution, objective, bound, nodes = answer
    if status in ("kInfeasible", "kUnbounded", "kUnboundedOrInfeasible"):
        if objective < request.cutoff and status == "kInfeasible":  # the try found one
            run = SolverRun(StopReason.SOLVER_LIMIT, status, solution)
            return concluded(run, matrices, request)
        infeasible, unbounded = status != "kUnbounded", status != "kInfeasible"
        return SolverRun.no_optimum(status, infeasible=infeasible, unbounded=unbounded, nodes=nodes)
    if status != "kOptimal" and status not in LIMITS:
        if solution is None:
            raise SolveError(f"SCIPY stopped with status {status!r}")
        bound = -math.inf
    stop = request.budget.stop_reason or StopReason.SOLVER_LIMIT
    stopped_by = StopReason.MODEL_SOLVED if status == "kOptimal" else stop
    bound = min(bound, request.cutoff)  # it does not look above that
    run = SolverRun(stopped_by, status, solution, bound=bound, nodes=nodes)
    return concluded(run, matrices, request)
