"""Hand a model to the solver that was asked for."""

import importlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cvxlift.solvers import SOLVERS, clarabel, highs, rounds, solver_named
from cvxlift.solvers.builder import with_cones
from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.outer import Outer, bounded_outer
from cvxlift.solvers.own_options import own_cutoff
from cvxlift.solvers.run import FEASIBILITY_TOLERANCE, Request, SolverRun
from cvxlift.solvers.scaling import column_units, cost_ceilings, scaled
from echelon_support.arrays import Floats
from echelon_support.budget import Budget
from echelon_support.errors import InputError
from echelon_support.statuses import StopReason

Solve = Callable[[MatrixModel, Request], SolverRun]
ROOT_SHARE, ROOT_SECONDS = 0.05, (0.1, 1.0)  # of a solver's time, to find its root bound


def solve_matrices(matrices: MatrixModel, solver: str, request: Request) -> SolverRun:
    """Solve within the request's limits. Read variables with `matrices.values_of`.

    The run's objective and bound are in the sense of the problem that the matrices came from.
    """
    cutoff = own_cutoff(solver, request)
    run = _solve(matrices, solver, replace(request, cutoff=min(request.cutoff, cutoff)))
    if run.infeasible and run.unbounded:
        costless = replace(matrices, cost=np.zeros(len(matrices.cost)))
        silent = replace(request, cost_unit=None, objective_unit=None, on_solution=None)
        found = _solve(costless, solver, replace(silent, cutoff=math.inf))
        unbounded = found.solution is not None
        run = replace(
            run, stopped_by=found.stopped_by, infeasible=found.infeasible, unbounded=unbounded
        )
    elif run.infeasible and cutoff < request.cutoff:
        run = replace(run, stopped_by=StopReason.SOLVER_LIMIT, infeasible=False, bound=cutoff)
    return run.from_units(np.ones(len(matrices.cost)), -1.0) if matrices.maximise else run


def solve_scaled(matrices: MatrixModel, solver: str, request: Request) -> SolverRun:
    """As `solve_matrices`, for a minimisation in any units."""

    def in_units(model: MatrixModel, asked: Request) -> SolverRun:
        model, unit, cost_unit = scaled(model)
        run = solve_matrices(model, solver, asked.in_units(unit, cost_unit))
        return run.from_units(unit, cost_unit)

    return solve_capped(matrices, request, in_units)


def solve_capped(matrices: MatrixModel, request: Request, solve: Solve) -> SolverRun:
    """Cap prohibitive costs. That relaxes the model, so a solution that pays none is optimal."""
    for ceiling in cost_ceilings(matrices):
        unit = column_units(matrices)
        capped = replace(matrices, cost=np.minimum(matrices.cost, ceiling / unit))
        run = solve(capped, replace(request, is_relaxation=True))
        if run.solution is None:
            if run.unbounded:
                continue
            return run
        is_capped = capped.cost < matrices.cost
        if (run.solution[is_capped] <= FEASIBILITY_TOLERANCE * unit[is_capped]).all():
            return replace(run, solution=np.where(is_capped, 0.0, run.solution))
        if not run.finished:
            return replace(run, objective=matrices.cost_at(run.solution))
    return solve(matrices, request)


def runs_on_clarabel(matrices: MatrixModel, solver: str, request: Request) -> bool:
    is_ours = solver.lower() in SOLVERS and not request.solver_options
    return is_ours and matrices.is_convex and bool(matrices.cone_sizes)


def _solve(matrices: MatrixModel, solver: str, request: Request) -> SolverRun:
    chosen = solver_named(solver)
    if matrices.relations:
        return importlib.import_module("cvxlift.solvers.minlp").solve(matrices, request)
    if matrices.sos2 and not chosen.takes_sos2:
        raise InputError(f"{chosen.title} gets no SOS2 sets: use SCIP, or another encoding")
    if runs_on_clarabel(matrices, solver, request):
        run = None if request.is_careful else clarabel.solve(matrices, request)
        if run and run.stopped_by != StopReason.SOLVER_LIMIT:
            return run
        run = _by_cuts(matrices, request, partial(rounds.solve, solve_milp=highs.solve))
        return replace(run, solver="highs")
    module = importlib.import_module(chosen.module)
    solve = module.solve
    if solver.lower() not in SOLVERS:
        solve = partial(_passed_through, partial(solve, name=chosen.title))
    if not (matrices.separator or matrices.cone_sizes):
        return solve(matrices, request)
    if chosen.takes_cuts and (matrices.separator or request.cuts_cones):
        return _by_cuts(matrices, request, module.solve_by_cuts)
    if not chosen.takes_cones or (matrices.separator and with_cones(matrices).separator):
        return _by_cuts(matrices, request, partial(rounds.solve, solve_milp=solve))
    plain = rounds.with_root_cuts(matrices, request.budget) if matrices.separator else matrices
    return _on_own_columns(matrices, request, partial(solve, plain))


def _passed_through(solve: Solve, matrices: MatrixModel, request: Request) -> SolverRun:
    """Such a solver keeps no root bound. If it branched, the relaxation's optimum stands in."""
    budget, began = request.budget, request.budget.elapsed
    run = solve(matrices, request)
    if run.nodes <= 1:
        return run
    if not request.wants_root or budget.stop_reason == StopReason.INTERRUPT:
        return replace(run, root_bound=-math.inf)
    seconds = float(np.clip(ROOT_SHARE * (budget.elapsed - began), *ROOT_SECONDS))
    relax = clarabel.solve if matrices.cone_sizes else highs.solve
    return replace(run, root_bound=relax(matrices.relaxed(), Request(Budget(seconds), 0.0)).bound)


def _by_cuts(
    matrices: MatrixModel, request: Request, solve: Callable[[Outer, Request], SolverRun]
) -> SolverRun:
    if (outer := bounded_outer(matrices, request.budget)) is None:
        return SolverRun.no_optimum(None, infeasible=True, unbounded=True)
    return _on_own_columns(matrices, request, partial(solve, outer))


def _on_own_columns(
    matrices: MatrixModel, request: Request, solve: Callable[[Request], SolverRun]
) -> SolverRun:
    """For the solve of a model that has further columns."""
    keep = request.on_solution

    def own(solution: Floats) -> Floats:
        return solution[: len(matrices.cost)]

    run = solve(replace(request, on_solution=keep and (lambda x: keep(own(x)))))
    return run if run.solution is None else replace(run, solution=own(run.solution))
