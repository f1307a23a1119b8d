"""Load, tune and run SCIP."""

import ctypes
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, Expr
from pyscipopt.scip import Term

from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.outer import Outer
from cvxlift.solvers.own_options import in_model_units
from cvxlift.solvers.run import FEASIBILITY_TOLERANCE, Request, SolverRun
from cvxlift.solvers.scip_cuts import add_cuts
from echelon_support.arrays import Floats, Indices
from echelon_support.budget import Budget, interrupted
from echelon_support.errors import InputError, SolveError
from echelon_support.statuses import StopReason

STOPS = {
    "optimal": StopReason.MODEL_SOLVED,
    "infeasible": StopReason.MODEL_SOLVED,
    "inforunbd": StopReason.MODEL_SOLVED,
    "unbounded": StopReason.MODEL_SOLVED,
    "gaplimit": StopReason.GAP,
    "timelimit": StopReason.TIME_LIMIT,
    "userinterrupt": StopReason.INTERRUPT,
}
# Where nodes are cheap, they pay better than cuts and restarts.
FOR_QUICK_NODES: dict[str, object] = {
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    "separating/maxrounds": 1,
    "separating/maxroundsroot": 10,
    "separating/aggregation/freq": -1,
    "propagating/obbt/freq": -1,
}
SETTINGS: dict[str, object] = {
    "nlp/disable": True,
    "constraints/nonlinear/tightenlpfeastol": False,  # past what the LP solver can do
    # Reason on slightly wider bounds, so that rounding cuts off no point on a cone's surface.
    # They must keep their signs: with a radius that may be under 0, SCIP sees no cone.
    "constraints/nonlinear/varboundrelax": "r",
    "constraints/nonlinear/varboundrelaxamount": 1e-6,
    "propagating/pseudoobj/propuseimplics": False,  # it can cut the optimum off, on plain numbers
    # Rounded data miss a limit by round amounts, as 0.9 * 1.111111 misses 1 by 1e-7. If that is
    # exactly the tolerance, strong branching can take a feasible node for an infeasible one.
    "numerics/feastol": 1.03 * FEASIBILITY_TOLERANCE,
    "misc/catchctrlc": False,  # its handler writes to standard output
    "timing/clocktype": 2,
}
CAREFUL: dict[str, object] = {
    "conflict/enable": False,
    "misc/usesymmetry": 0,
    "misc/scaleobj": False,
}
COMPLETING = {"heuristics/completesol/freq": 0, "heuristics/completesol/maxunknownrate": 1}
# In a lean model with few binaries, a node costs less than a round of cuts or most heuristics.
MOST_BINARIES_WHEN_SMALL = 400
HEURISTICS_WHEN_SMALL = ("rins", "simplerounding", "shifting", "pscostdiving", "guideddiving")
SETTINGS_WHEN_SMALL = {"branching/relpscost/maxreliable": 1}
PROBING_NEEDS_SECONDS_PER_BINARY = 0.01
ROWS_BETWEEN_CHECKS = 2000


def new_model() -> pyscipopt.Model:
    model = pyscipopt.Model("echelon")
    model.hideOutput()
    model.setParams(SETTINGS)
    return model


def load(
    matrices: MatrixModel, budget: Budget | None = None
) -> tuple[pyscipopt.Model, list[pyscipopt.Variable]] | None:
    """The model and its columns, or None if the budget ran out while loading.

    Rows without entries are kept: an impossible one makes the model infeasible.
    """
    model = new_model()
    if len(columns := add_columns(model, matrices, budget)) < len(matrices.cost):
        return None
    terms = [Term(variable) for variable in columns]
    rows = matrices.rows
    starts, indices, values = rows.indptr.tolist(), rows.indices.tolist(), rows.data.tolist()

    def left_side(row: int) -> Expr:
        return Expr({terms[indices[e]]: values[e] for e in range(starts[row], starts[row + 1])})

    for row, rhs in enumerate(matrices.rhs[: matrices.linear_rows].tolist()):
        if row % ROWS_BETWEEN_CHECKS == 0 and budget and budget.stop_reason:
            return None
        side = left_side(row)
        model.addCons(side == rhs if row < matrices.equalities else side <= rhs)
    for cone in matrices.cones():
        if budget and budget.stop_reason:
            return None
        radius, *entries = (matrices.rhs[row] - left_side(row) for row in cone)
        add_cone(model, radius, entries)
    for members in matrices.sos2:
        model.addConsSOS2([columns[column] for column in members], list(range(len(members))))
    return model, columns


def add_columns(
    model: pyscipopt.Model, matrices: MatrixModel, budget: Budget | None = None
) -> list[pyscipopt.Variable]:
    """With their costs. The list is cut short if the budget runs out."""
    columns: list[pyscipopt.Variable] = []
    by_column = zip(matrices.cost, matrices.lower, matrices.upper, matrices.integer, strict=True)
    for column, (cost, lower, upper, integer) in enumerate(by_column):
        if column % ROWS_BETWEEN_CHECKS == 0 and budget and budget.stop_reason:
            return columns
        kind = "C" if not integer else "B" if lower >= 0 and upper <= 1 else "I"
        limits = (None if math.isinf(limit) else limit for limit in (lower, upper))
        columns.append(model.addVar("", kind, *limits, obj=cost))
    for column in np.flatnonzero(matrices.priority * matrices.integer).tolist():
        model.chgVarBranchPriority(columns[column], int(matrices.priority[column]))
    model.addObjoffset(matrices.offset)
    return columns


def add_cone(model: pyscipopt.Model, radius: Expr, entries: list[Expr]) -> None:
    """Squared, over variables of its own.

    Given `sqrt(sum of squares) <= radius` instead, SCIP 10 can prove a wrong optimum or crash.
    """
    outer, *inner = (model.addVar(lb=low) for low in (0.0, *[None] * len(entries)))
    for variable, expression in zip((outer, *inner), (radius, *entries), strict=True):
        model.addCons(variable == expression)
    model.addCons(pyscipopt.quicksum(variable * variable for variable in inner) <= outer * outer)


class _Watcher(pyscipopt.Eventhdlr):
    """Reports progress. Running Python here also lets the Ctrl-C handler run."""

    EVENTS = ("PRESOLVEROUND", "LPSOLVED", "FIRSTLPSOLVED", "NODESOLVED", "BESTSOLFOUND")

    def __init__(self, request: Request, columns: Sequence[pyscipopt.Variable]) -> None:
        self.request, self.columns = request, columns
        self.failures: list[BaseException] = []
        self.root_bound: float | None = None

    def eventinit(self) -> None:
        for name in self.EVENTS:
            self.model.catchEvent(getattr(SCIP_EVENTTYPE, name), self)

    def eventexec(self, event: pyscipopt.scip.Event) -> None:
        try:
            if self.request.on_solution and event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
                self.request.on_solution(_best_solution(self.model, self.columns))
            if self.model.getStage() == pyscipopt.SCIP_STAGE.SOLVING:
                objective, bound = _objective_and_bound(self.model, self.request)
                if self.root_bound is None and event.getType() == SCIP_EVENTTYPE.NODEBRANCHED:
                    self.root_bound = bound
                self.request.report(objective, bound)
        except BaseException as failure:  # raising through SCIP would lose it
            self.failures.append(failure)
        if self.failures or interrupted():
            self.model.interruptSolve()


def _objective_and_bound(model: pyscipopt.Model, request: Request) -> tuple[float, float]:
    objective = model.getPrimalbound()
    if objective >= request.cutoff or model.isInfinity(objective):
        objective = math.inf
    bound = model.getDualbound()
    return objective, -math.inf if model.isInfinity(abs(bound)) else bound


def _best_solution(model: pyscipopt.Model, columns: Sequence[pyscipopt.Variable]) -> Floats:
    best = model.getBestSol()
    return np.array([model.getSolVal(best, variable) for variable in columns])


def _add_start(
    model: pyscipopt.Model, solution: Any, variables: Sequence[pyscipopt.Variable], x: Floats
) -> None:
    """Fill in an empty `solution`, whole or partial, and hand it to SCIP."""
    for variable, value in zip(variables, x.tolist(), strict=True):
        model.setSolVal(solution, variable, value)
    model.addSol(solution)


def _tune_for_small(model: pyscipopt.Model) -> None:
    kept = [f"heuristics/{name}/freq" for name in HEURISTICS_WHEN_SMALL]
    settings = {name: model.getParam(name) for name in kept} | SETTINGS_WHEN_SMALL
    model.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
    model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setParams(settings)


def optimize(
    model: pyscipopt.Model,
    columns: Sequence[pyscipopt.Variable],
    request: Request,
    outer: Outer | None = None,
) -> SolverRun:
    """Solve a loaded model within the request's limits, and free it.

    The solution lists `columns`. `outer` is what was loaded, if it has cuts.
    """
    budget = request.budget
    if budget.stop_reason:
        return SolverRun(budget.stop_reason)
    if request.quick_nodes or request.is_round:
        model.setParams(FOR_QUICK_NODES)
    if request.lean and model.getNBinVars() <= MOST_BINARIES_WHEN_SMALL:
        _tune_for_small(model)
    if request.is_careful or not request.presolves:
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    if request.is_careful:
        model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParams(CAREFUL)
    model.setParam("limits/time", min(budget.remaining, 1e19))
    model.setParam("limits/gap", request.gap)
    model.setParam("randomization/randomseedshift", budget.seed)
    if budget.remaining < PROBING_NEEDS_SECONDS_PER_BINARY * model.getNBinVars():
        model.setParam("propagating/probing/maxprerounds", 0)
    if math.isfinite(request.cutoff):
        model.setObjlimit(request.cutoff)
    if (start := request.start) and outer:
        _add_start(model, model.createSol(), columns, start[1])
    elif start:
        _add_start(model, model.createPartialSol(), [columns[c] for c in start[0]], start[1])
        model.setParams(COMPLETING)
    watcher = _Watcher(request, columns)
    model.includeEventhdlr(watcher, "watcher", "progress and Ctrl-C")
    try:
        if outer:
            add_cuts(model, columns, outer, budget, watcher.failures)
        _set_options(model, request)
        return replace(_run_and_read(model, watcher), root_bound=watcher.root_bound)
    finally:
        model.free()  # its plug-ins refer back to it, which would delay the release


def _set_options(model: pyscipopt.Model, request: Request) -> None:
    model.hideOutput(not request.verbose)
    for name, value in in_model_units("scip", request).items():
        try:
            model.setParam(name, value)
        except (LookupError, ValueError, TypeError, OverflowError) as error:
            given = request.solver_options[name]
            raise InputError(f"SCIP does not take the option {name}={given!r}") from error


def _prints_errors_by_itself() -> bool:
    """Have SCIP print its errors without Python, and say whether that could be arranged.

    `redirectOutput`, which CVXPY calls, installs a printer in Python for the whole process. Called
    while SCIP runs without the interpreter's lock, it would crash the process.
    """
    try:
        ctypes.CDLL(pyscipopt.scip.__file__).SCIPmessageSetErrorPrintingDefault()
    except (OSError, AttributeError):
        return False
    return True


def _run_and_read(model: pyscipopt.Model, watcher: _Watcher) -> SolverRun:
    optimize = model.optimizeNogil if _prints_errors_by_itself() else model.optimize
    try:
        optimize()
        if (next_gap := watcher.request.next_gap) and model.getStatus() == "gaplimit":
            model.setParam("limits/gap", min(model.getParam("limits/gap"), next_gap()))
            optimize()
    except Exception as error:  # PySCIPOpt raises nothing more specific
        raise SolveError(f"SCIP failed: {error}") from error
    if watcher.failures:
        raise watcher.failures[0]
    status, nodes = model.getStatus(), model.getNTotalNodes()
    stopped_by = STOPS.get(status, StopReason.SOLVER_LIMIT if status.endswith("limit") else None)
    if stopped_by is None:
        raise SolveError(f"SCIP stopped with status {status!r}")
    if status in ("infeasible", "inforunbd", "unbounded"):
        infeasible, unbounded = status != "unbounded", status != "infeasible"
        return SolverRun.no_optimum(status, infeasible=infeasible, unbounded=unbounded, nodes=nodes)
    objective, bound = _objective_and_bound(model, watcher.request)
    watcher.request.report(objective, bound, final=True)
    solution = _best_solution(model, watcher.columns) if math.isfinite(objective) else None
    return SolverRun(stopped_by, status, solution, objective, bound, nodes=nodes)


def _completed(outer: Outer, request: Request) -> tuple[Indices, Floats] | None:
    """The start with all its other columns. SCIP's own completion cannot see our cuts."""
    assert request.start
    (columns, values), budget = request.start, request.budget
    box = outer.linear.box.with_ends(columns, values, values)
    fixed = outer._replace(linear=outer.linear.with_box(box))
    with budget.limited_to(budget.remaining / 4):
        found = solve_by_cuts(fixed, Request(budget, request.gap, quick_nodes=True)).solution
    return None if found is None else (np.arange(len(found)), found)


def solve_by_cuts(outer: Outer, request: Request) -> SolverRun:
    if request.start:
        request = replace(request, start=_completed(outer, request))
    if request.start and request.on_solution:  # SCIP announces no solution that it is handed
        request.on_solution(request.start[1])
    return solve(outer.linear, request, outer)


def solve(matrices: MatrixModel, request: Request, outer: Outer | None = None) -> SolverRun:
    loaded = load(matrices, request.budget)
    if loaded is None:
        return SolverRun(request.budget.stop_reason or StopReason.TIME_LIMIT)
    return optimize(*loaded, request, outer)
