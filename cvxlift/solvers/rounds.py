"""Cuts in rounds, for solvers that take none inside their tree: on the LP, then on the MILP."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cvxlift.affine import Affine, stacked
from cvxlift.solvers.builder import with_cones, with_cuts
from cvxlift.solvers.highs import LinearProgram
from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.outer import Outer
from cvxlift.solvers.run import Request, SolverRun
from cvxlift.solvers.scaling import scaled
from cvxlift.solvers.trimming import trimmed
from echelon_support.arrays import Floats
from echelon_support.budget import Budget
from echelon_support.errors import SolveError
from echelon_support.statuses import StopReason

MOST_LP_ROUNDS = 500
STALL_ROUNDS, STALL_GAIN = 10, 1e-7  # so many rounds must lift the LP's value by this fraction
SLACK = 1e-3  # a cut that the root's solution clears by more is dropped
LATEST_SOLUTIONS = 8  # of each MILP, to cut off


class Relaxation:
    """The LP of a scaled model, and the cuts that it has gained."""

    def __init__(self, outer: Outer, budget: Budget) -> None:
        self.linear, self._cutter, self.budget = *outer, budget
        self.lp = LinearProgram(self.linear)
        self.cuts: list[Affine] = []

    def separate(self, x: Floats) -> bool:
        """Cut `x` off if it breaks a constraint."""
        cuts = self._cutter.at(x)
        if cuts:
            self.lp.add_cuts(cuts)
            self.cuts += cuts
        return bool(cuts)

    def tighten(self, least_gain: float | None) -> tuple[float, Floats | None, bool]:
        """The LP's last value and solution, and whether that breaks no constraint.

        It stops once some rounds together lift the value by less than `least_gain` of it.
        """
        values, x = [-math.inf] * STALL_ROUNDS, None
        while len(values) < MOST_LP_ROUNDS and not self.budget.stop_reason:
            last, (value, x) = x, self.lp.solve(self.budget.remaining)
            values.append(max(value, values[-1]))
            if x is None or not self.separate(x):
                return values[-1], x, x is not None
            if last is not None and (x == last).all():  # the cuts are too fine to move it
                return values[-1], x, True
            if least_gain and value - values[-STALL_ROUNDS - 1] <= least_gain * abs(value):
                break
        return values[-1], x, False

    def at_root(self) -> tuple[float, Floats | None]:
        """Tighten the LP, and keep only the cuts that matter at its solution."""
        value, x, _ = self.tighten(STALL_GAIN)
        if x is not None and self.cuts:
            rows, constants = stacked(self.cuts, len(x))
            self.cuts = [self.cuts[cut] for cut in np.flatnonzero(rows @ x + constants > -SLACK)]
            self.lp = LinearProgram(with_cuts(self.linear, self.cuts))
        return value, x

    def completed(self, x: Floats) -> tuple[float, Floats | None]:
        """The best solution with the integers of `x`, if there is one."""
        whole = np.flatnonzero(self.linear.integer)
        self.lp.set_bounds(whole, x[whole].round(), x[whole].round())
        value, solution, holds = self.tighten(None)
        return (value, solution) if holds else (math.inf, None)


def root_bound(model: MatrixModel, budget: Budget) -> float:
    """The LP's value once cuts have stopped lifting it."""
    in_units, _, cost_unit = scaled(model)
    return Relaxation(Outer.of(in_units), budget).tighten(STALL_GAIN)[0] * cost_unit


def lifts_bound(model: MatrixModel, rows: list[Affine], gain: float, budget: Budget) -> bool:
    """Whether holding these functions at most 0 lifts the root's bound by this fraction."""
    in_units, unit, _ = scaled(model)
    try:
        relaxation = Relaxation(Outer.of(trimmed(in_units)), budget)
    except SolveError:  # its numbers are too far apart, until a search has narrowed them
        return False
    with budget.limited_to(0.8 * budget.remaining):
        without = relaxation.tighten(gain)[0]
    rows = [Affine(row.columns, row.weights * unit[row.columns], row.constant) for row in rows]
    relaxation.lp.add_cuts([row * (1 / np.abs(row.weights).max()) for row in rows])
    return relaxation.lp.solve(budget.remaining)[0] > without + gain * abs(without)


def with_root_cuts(model: MatrixModel, budget: Budget) -> MatrixModel:
    """As `with_cones`, for a scaled model, and with the cuts that its LP needs."""
    relaxation = Relaxation(Outer.of(model), budget)
    with budget.limited_to(budget.remaining / 2):
        relaxation.at_root()
    return with_cones(with_cuts(model, relaxation.cuts))


def solve(
    outer: Outer, request: Request, solve_milp: Callable[[MatrixModel, Request], SolverRun]
) -> SolverRun:
    """Solve MILPs, each with cuts against the solutions of the last, until bound and value meet."""
    budget, model, relaxation = request.budget, outer.linear, Relaxation(outer, request.budget)
    with budget.limited_to(budget.remaining / 2):
        value, _ = relaxation.at_root()
    # Without integers, the LP's multipliers prove the bound. The first MILP confirms infeasibility.
    bound = value if model.integer.any() and value < math.inf else -math.inf
    best, objective, nodes, last, root = None, math.inf, 0, None, None
    request.report(objective, bound)
    each_round = replace(request, gap=request.gap / 2, is_relaxation=True, is_round=True)
    each_round = replace(each_round, next_gap=None, wants_root=False)
    while True:
        found: list[Floats] = []
        start = request.start if best is None else (np.arange(len(best)), best)
        inner = replace(each_round, start=start, on_solution=found.append)
        with budget.limited_to(0.9 * budget.remaining if budget.remaining > 1 else math.inf):
            run = solve_milp(with_cuts(relaxation.linear, relaxation.cuts), inner)
        nodes, known = nodes + run.nodes, len(relaxation.cuts)
        if root is None and model.integer.any():
            root = max(bound, run.unbranched_bound)
        run = replace(run, root_bound=root)
        if run.infeasible or run.unbounded:
            return replace(run, nodes=nodes)
        bound = max(bound, run.bound)
        for x in found[-LATEST_SOLUTIONS:] + ([] if run.solution is None else [run.solution]):
            value, solution = model.cost_at(x), x
            if relaxation.separate(x):
                value, solution = relaxation.completed(x)  # type: ignore[assignment]
            if value < min(objective, request.cutoff):
                best, objective = solution, value
                if request.on_solution:
                    request.on_solution(best)
        request.report(objective, bound, final=True)
        is_closed = best is not None and objective - bound <= request.gap * abs(objective)
        is_repeated = last is not None and np.all(run.solution == last)
        is_stuck = len(relaxation.cuts) == known or is_repeated
        last = run.solution
        if is_closed or (run.finished and is_stuck):
            if best is None and last is not None:  # for the caller to mend, or to rule out
                best, objective = last, run.objective
            has_gap = objective - bound > 1e-8 * abs(objective)
            stopped_by = StopReason.GAP if has_gap else StopReason.MODEL_SOLVED
        elif run.finished or run.stopped_by == StopReason.TIME_LIMIT:
            if not (reason := budget.stop_reason):
                continue
            stopped_by = reason
        else:
            stopped_by = run.stopped_by
        return replace(
            run, stopped_by=stopped_by, solution=best, objective=objective, bound=bound, nodes=nodes
        )
