"""Load and run HiGHS."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from cvxlift.affine import Affine, stacked
from cvxlift.solvers.certificates import dual_bound, shows_infeasible
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solvers.own_options import in_model_units
from cvxlift.solvers.run import FEASIBILITY_TOLERANCE, Request, SolverRun
from echelon_support.arrays import Floats, Indices
from echelon_support.errors import InputError, SolveError
from echelon_support.statuses import StopReason

STOPS = {
    "kOptimal": StopReason.MODEL_SOLVED,
    "kInfeasible": StopReason.MODEL_SOLVED,
    "kUnboundedOrInfeasible": StopReason.MODEL_SOLVED,
    "kUnbounded": StopReason.MODEL_SOLVED,
    "kObjectiveBound": StopReason.MODEL_SOLVED,
    "kTimeLimit": StopReason.TIME_LIMIT,
    "kInterrupt": StopReason.INTERRUPT,
    **dict.fromkeys(
        ("kSolutionLimit", "kIterationLimit", "kObjectiveTarget"), StopReason.SOLVER_LIMIT
    ),
}
HAS_SOLUTION = 2  # at a limit without one, HiGHS still offers a vector of zeros
MOST_BINARIES_ALONE = 2000  # a smaller model has too little work to share among threads
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4
# Sub-MIPs and restarts take most of a short solve, and earlier rounds have found good solutions.
FOR_A_ROUND = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
FOR_AN_LP = {"dual_feasibility_tolerance": 1e-9}
CAREFUL = {"presolve": "off", "mip_allow_restart": False, "mip_detect_symmetry": False}


def load(matrices: MatrixModel) -> highspy.Highs:
    lp, rows = highspy.HighsLp(), matrices.rows
    lp.num_row_, lp.num_col_ = rows.shape
    lp.col_cost_, lp.offset_ = matrices.cost, matrices.offset
    lp.col_lower_, lp.col_upper_ = matrices.lower, matrices.upper
    is_equality = np.arange(rows.shape[0]) < matrices.equalities
    lp.row_lower_, lp.row_upper_ = np.where(is_equality, matrices.rhs, -np.inf), matrices.rhs
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_ = rows.indptr, rows.indices
    lp.a_matrix_.value_ = rows.data
    kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
    if matrices.integer.any():
        lp.integrality_ = [kinds[flag] for flag in matrices.integer.tolist()]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if not matrices.integer.any():  # a tree would also take this as its epsilon
        highs.setOptionValue("small_matrix_value", 1e-12)  # HiGHS drops smaller weights
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        raise SolveError("HiGHS refused the model")
    return highs


@contextmanager
def _own_threads() -> Iterator[None]:
    """HiGHS refuses a thread count other than the one that an earlier caller started it with."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def solve(matrices: MatrixModel, request: Request) -> SolverRun:
    highs, budget = load(matrices), request.budget
    if budget.stop_reason:
        return SolverRun(budget.stop_reason)
    is_mip = bool(matrices.integer.any())
    options = {
        "time_limit": float(budget.remaining),
        "mip_rel_gap": float(request.gap),
        "mip_abs_gap": 0.0,
        "mip_feasibility_tolerance": FEASIBILITY_TOLERANCE,
        "random_seed": budget.seed,
        "threads": budget.threads if matrices.integer.sum() > MOST_BINARIES_ALONE else 1,
        "output_flag": request.verbose,
        **(FOR_A_ROUND if request.is_round else {}),
        **({"objective_bound": request.cutoff} if is_mip else FOR_AN_LP),
        **(CAREFUL if request.is_careful or not request.presolves else {}),
        **in_model_units("highs", request),
    }
    for name, value in options.items():
        try:
            is_taken = highs.setOptionValue(name, value) != highspy.HighsStatus.kError
        except TypeError:
            is_taken = False
        if not is_taken:
            given = request.solver_options.get(name, value)
            raise InputError(f"HiGHS does not take the option {name}={given!r}")

    root_bound = -math.inf

    def watch(event: Any) -> None:
        nonlocal root_bound
        now = event.data_out
        root_bound = root_bound if now.mip_node_count else now.mip_dual_bound
        request.report(now.mip_primal_bound, now.mip_dual_bound)
        # Without a solution of its own, HiGHS would search on though its bound is past the cutoff.
        is_cut_off = request.cutoff <= now.mip_dual_bound < math.inf
        if is_cut_off or budget.stop_reason == StopReason.INTERRUPT:
            event.interrupt()

    highs.cbMipInterrupt.subscribe(watch)
    if keep := request.on_solution:
        improving = highs.cbMipImprovingSolution  # HiGHS reuses its vector, so that is copied
        improving.subscribe(lambda event: keep(np.array(event.data_out.mip_solution)))
    if start := request.start:
        highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1])
    with _own_threads():
        highs.run()
        run = _read(highs, request) if is_mip else _read_lp(highs, matrices, request.cutoff)
    return replace(run, root_bound=root_bound) if run.nodes > 1 else run


def _solution(highs: highspy.Highs) -> tuple[Floats | None, float]:
    info = highs.getInfo()
    if info.primal_solution_status != HAS_SOLUTION:
        return None, math.inf
    return np.array(highs.getSolution().col_value), info.objective_function_value


def _multipliers(highs: highspy.Highs) -> Floats:
    return -np.array(highs.getSolution().row_dual)


def _is_shown_infeasible(highs: highspy.Highs, matrices: MatrixModel, box: Box) -> bool:
    if matrices.has_impossible_row or (box.lower > box.upper).any():
        return True
    _, has_ray, ray = highs.getDualRay()
    return has_ray and shows_infeasible(matrices, -np.array(ray), box)


def _read_lp(highs: highspy.Highs, matrices: MatrixModel, cutoff: float) -> SolverRun:
    """Only what the multipliers prove is passed on."""
    if highs.getModelStatus().name in ("kUnboundedOrInfeasible", "kInfeasible", "kUnknown"):
        highs.setOptionValue("presolve", "off")  # which leaves no multipliers when it decides
        highs.clearSolver()
        highs.run()
    status = highs.getModelStatus().name
    if status == "kInfeasible" and _is_shown_infeasible(highs, matrices, matrices.box):
        return SolverRun.no_optimum(status, infeasible=True, is_certified=True)
    if status == "kUnbounded":
        return SolverRun.no_optimum(status, unbounded=True)
    (solution, objective), bound = _solution(highs), -math.inf
    stopped_by = STOPS.get(status, StopReason.SOLVER_LIMIT)
    if status == "kOptimal":
        bound = dual_bound(matrices, matrices.cost, _multipliers(highs), matrices.box)
        bound += matrices.offset
        if bound >= cutoff:
            return SolverRun(stopped_by, status, infeasible=True, is_certified=True)
    elif stopped_by == StopReason.MODEL_SOLVED:
        stopped_by = StopReason.SOLVER_LIMIT
    return SolverRun(stopped_by, status, solution, objective, bound, is_certified=True)


def _read(highs: highspy.Highs, request: Request) -> SolverRun:
    status, info = highs.getModelStatus().name, highs.getInfo()
    solution, objective = _solution(highs)
    if status not in STOPS:
        if solution is None:
            raise SolveError(f"HiGHS stopped with status {status!r}")
        return SolverRun(StopReason.SOLVER_LIMIT, status, solution, objective)  # with no bound
    stopped_by, nodes = STOPS[status], max(info.mip_node_count, 0)
    if stopped_by == StopReason.MODEL_SOLVED and status != "kOptimal":
        infeasible, unbounded = status != "kUnbounded", "Unbounded" in status
        return SolverRun.no_optimum(status, infeasible=infeasible, unbounded=unbounded, nodes=nodes)
    bound = info.mip_dual_bound
    # It prunes by the cutoff, yet keeps solutions above it and calls the best of them optimal.
    if objective >= request.cutoff:
        solution, objective = None, math.inf
        if status in ("kOptimal", "kInterrupt") and bound >= request.cutoff:
            return SolverRun(StopReason.MODEL_SOLVED, status, infeasible=True, nodes=nodes)
    bound = min(bound, request.cutoff)
    # HiGHS says "optimal" at its gap limit too.
    if status == "kOptimal" and not math.isclose(objective, bound, rel_tol=1e-8):
        stopped_by = StopReason.GAP
    request.report(objective, bound, final=True)
    return SolverRun(stopped_by, status, solution, objective, bound, nodes=nodes)


class LinearProgram:
    """An LP that keeps its basis while its costs, bounds and rows change."""

    def __init__(self, matrices: MatrixModel, tolerance: float = FEASIBILITY_TOLERANCE) -> None:
        self._highs, self._width = load(matrices.relaxed()), len(matrices.cost)
        options = {"threads": 1, "primal_feasibility_tolerance": tolerance, **FOR_AN_LP}
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
        self.iterations = 0

    def set_cost(self, cost: Floats) -> None:
        self._highs.changeColsCost(self._width, np.arange(self._width, dtype=np.int32), cost)
        self._highs.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)  # the basis stays feasible

    def set_bounds(self, columns: Indices, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def add_cuts(self, cuts: list[Affine]) -> None:
        rows, constants = stacked(cuts, self._width)
        floor, starts = np.full(len(cuts), -np.inf), rows.indptr[:-1]
        self._highs.addRows(len(cuts), floor, -constants, rows.nnz, starts, rows.indices, rows.data)

    def solve(
        self, seconds: float = math.inf, iterations: int = highspy.kHighsIInf
    ) -> tuple[float, Floats | None]:
        """The least cost and where it is reached, as the solver reports them.

        The cost is infinite if the LP is infeasible, and minus infinite if no bound was found.
        """
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)  # it counts all solves
        highs.setOptionValue("simplex_iteration_limit", iterations)
        with _own_threads():
            highs.run()
            if highs.getModelStatus().name not in ("kOptimal", "kTimeLimit", "kIterationLimit"):
                highs.clearSolver()  # a stale basis can mislead it
                highs.setOptionValue("simplex_strategy", DUAL_SIMPLEX)
                highs.run()
        status = highs.getModelStatus().name
        self.iterations += max(highs.getInfo().simplex_iteration_count, 0)
        if status == "kOptimal":
            return highs.getObjectiveValue(), np.array(highs.getSolution().col_value)
        return math.inf if status == "kInfeasible" else -math.inf, None

    def multipliers(self) -> Floats:
        """Of the rows, after a solve that found an optimum."""
        return _multipliers(self._highs)

    def is_shown_infeasible(self, matrices: MatrixModel, box: Box) -> bool:
        """After a solve that found no solution to these matrices."""
        with _own_threads():
            return _is_shown_infeasible(self._highs, matrices, box)
