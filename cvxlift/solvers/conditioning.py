"""Solve a model of any numbers so that the bound can be believed.

The model is narrowed to a box, scaled, and relaxed by what a solver cannot resolve. Each step errs
only towards a lower bound, and the caller checks the solution on the true problem.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from cvxlift.solvers import clarabel
from cvxlift.solvers.builder import SPAN
from cvxlift.solvers.dispatch import runs_on_clarabel, solve_capped, solve_matrices
from cvxlift.solvers.first_tangents import with_first_tangents
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solvers.narrowing import narrowed
from cvxlift.solvers.run import FEASIBILITY_TOLERANCE, Request, SolverRun
from cvxlift.solvers.scaling import column_units, scaled, sized_at, with_big_ms_in_reach
from cvxlift.solvers.trimming import is_wide, trimmed
from echelon_support.arrays import Floats
from echelon_support.budget import Budget

PRECISION = 1e-9  # of the objective's terms: a tree search cannot tell closer solutions apart
UNSEEN = 1e-7  # of the objective: a smaller margin is left out of the bound
VISIBLE_COST = 1e-4
MOST_SIZINGS = 6
MOST_SHRINKING = 2.0**8
SETTLED = 2.0**6  # units that a sizing changes by less than this factor were good enough
FAR = 1e5  # a bound from here on may not show how large its column is
TRIAL_REACH = 2.0**10 * SPAN  # of an unbounded column, in its unit, while its size is sought


def solve_within(
    model: MatrixModel, box: Box, solver: str, request: Request, near: Floats | None = None
) -> SolverRun:
    """As `solve_matrices`, over a propagated box.

    The solutions that matter are like `near`. Its columns that are NaN keep their units.
    """
    model, origin = narrowed(model, box)
    terms = 0.0
    if near is not None:
        is_known = ~np.isnan(near)
        near = np.clip(np.where(is_known, near - origin, 0.0), *model.box)
        model, terms = sized_at(model, near, is_known), float(np.abs(model.cost) @ np.abs(near))
    if model.separator and model.separator.is_tangent:
        with request.budget.limited_to(request.budget.remaining / 3):
            model = with_first_tangents(model, request.budget, may_resize=near is None)
    ones, solve = np.ones(len(origin)), partial(_solve_sized, solver=solver, terms=terms)
    run = solve_capped(model, request.in_units(ones, 1.0, origin), solve)
    return run.from_units(ones, 1.0, origin)


def _solve_sized(model: MatrixModel, request: Request, solver: str, terms: float) -> SolverRun:
    """Where the rows do not show how large a cone's columns are, the relaxation sizes them."""
    budget, first = request.budget, None
    if runs_on_clarabel(model, solver, request) and not request.is_careful:
        in_units, unit, cost_unit = scaled(model, request.cutoff)
        first = clarabel.solve(in_units, request).from_units(unit, cost_unit)
        allowed = max(request.gap / 10, PRECISION) * abs(first.bound)
        if first.objective - first.bound <= allowed < math.inf:
            return first
    is_sought = ~model.integer if first else ~model.integer & np.isnan(model.unit)
    if is_sought[model.rows[model.linear_rows :].indices].any():
        with budget.limited_to(budget.remaining / 3):
            reach = np.nan_to_num(model.box.reach, posinf=0.0)
            model = _sized_by_relaxation(model, is_sought, budget, reach)
    run = _solve_relaxed(model, request, solver, terms)
    if first and first.solution is not None and run.bound < first.bound:
        return replace(first if run.solution is None else run, bound=first.bound, infeasible=False)
    return run


def with_lasting_units(model: MatrixModel, budget: Budget) -> MatrixModel:
    """For a model that leaves the toolkit, and so gets no second solve in better units.

    A bound such as 1e9 often stands for none. In units that suit it, a solver's tolerance on a
    cone would swallow the optimum.
    """
    ends = np.array(model.box)
    is_far = (np.abs(ends) >= FAR) & np.isfinite(ends) & ~model.integer
    if not (model.cone_sizes and is_far.any()):
        return model
    is_sought = is_far.any(axis=0) | np.isnan(model.unit) & ~model.integer
    free = model.with_box(Box(*np.where(is_far, np.copysign(math.inf, ends), ends)))
    first = column_units(replace(free, unit=np.where(is_sought, np.nan, model.unit)))
    reach = np.nan_to_num(free.box.reach, posinf=0.0)
    start = replace(model, unit=first)
    sized = _sized_by_relaxation(start, is_sought, budget, reach)
    return model if sized is start else sized


def _sized_by_relaxation(
    model: MatrixModel, is_sought: np.ndarray, budget: Budget, reach: Floats
) -> MatrixModel:
    """Other solutions may fill a column up to its `reach`, though the relaxation leaves it at 0."""
    best = trial = model
    least = np.minimum(reach / SPAN, column_units(model)) / MOST_SHRINKING * is_sought
    for _ in range(MOST_SIZINGS):
        in_units, unit, _ = scaled(trial)
        found = clarabel.answer(in_units, budget)
        is_solved = found.status in clarabel.SOLVED
        if "DualInfeasible" in found.status:  # it may only be that the optimum is far away
            bounded = in_units.with_box(Box(*np.clip(in_units.box, -TRIAL_REACH, TRIAL_REACH)))
            found = clarabel.answer(bounded, budget)
        if "Infeasible" in found.status or budget.stop_reason:
            break
        trial = sized_at(trial, found.x * unit, is_sought)
        trial = replace(trial, unit=np.maximum(trial.unit, least))
        best = trial if is_solved else best
        change = column_units(trial) / unit
        if np.maximum(change, 1 / change)[found.x * unit != 0].max(initial=1.0) <= SETTLED:
            return trial
    return best


def _solve_relaxed(model: MatrixModel, request: Request, solver: str, terms: float) -> SolverRun:
    is_checked = model.is_convex and (solver == "highs" or runs_on_clarabel(model, solver, request))
    in_units, unit, cost_unit = scaled(with_big_ms_in_reach(model), request.cutoff)
    is_open = np.isinf(np.where(model.cost > 0, *model.box)) & (model.cost != 0)
    if (is_unseen := is_open & ~model.integer & (np.abs(in_units.cost) < VISIBLE_COST)).any():
        # The solver would take such a cost for 0, though the column can make it any size.
        unit[is_unseen] *= VISIBLE_COST / np.abs(in_units.cost[is_unseen])
        in_units, unit, cost_unit = scaled(replace(model, unit=unit), request.cutoff)
    if model.relations:  # a term's weight says little, since its own numbers count too
        request = replace(request, presolves=not is_wide(in_units))
    elif not is_checked:  # by the multipliers, so that the solver may get every term
        in_units, request = trimmed(in_units), replace(request, presolves=not is_wide(in_units))

    def margin(objective: float, size: float) -> float:
        amount = FEASIBILITY_TOLERANCE * cost_unit * model.cost.any() + PRECISION * size
        return amount if amount > UNSEEN * abs(objective) else 0.0

    asked = replace(request, cutoff=request.cutoff + margin(request.cutoff, terms))
    run = solve_matrices(in_units, solver, asked.in_units(unit, cost_unit))
    run = run.from_units(unit, cost_unit)
    if run.is_certified:
        return run
    size = terms if run.solution is None else float(np.abs(model.cost) @ np.abs(run.solution))
    return replace(run, bound=run.bound - margin(run.bound, size))
