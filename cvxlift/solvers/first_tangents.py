"""Solve the relaxation of a model that has tangents, before a solver gets it.

That shows how large the terms are where it matters, which their ranges do not. It also gives the
solver a bounded LP to start from.
"""

import math
from dataclasses import replace

import numpy as np

from cvxlift.affine import Affine, stacked
from cvxlift.solvers import clarabel
from cvxlift.solvers.builder import SPAN, with_cones, with_cuts
from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.outer import Outer
from cvxlift.solvers.rounds import Relaxation
from cvxlift.solvers.scaling import column_units, scaled, sized_at
from cvxlift.solvers.trimming import trimmed
from echelon_support.arrays import Flags, Floats
from echelon_support.budget import Budget
from echelon_support.errors import SolveError

MOST_SIZINGS, MOST_ROUNDS = 6, 60
MANY_TERMS, ROUGH = 200, 1e-7
STALL_ROUNDS, STALL_GAIN = 3, 1e-5
SETTLED = 2.0**5  # units that a sizing changes by less than this factor were good enough
FAR, MOST_SHRINKING = 2.0**10, 2.0**8
TRIAL_REACH = 2.0**10 * SPAN  # of a column without a bound, in its unit
SLACK = 1e-3  # a cut that the solution clears by more is dropped


def with_first_tangents(model: MatrixModel, budget: Budget, *, may_resize: bool) -> MatrixModel:
    """With the cuts that its relaxation needs as rows, and with units that suit its solution."""
    is_open = np.isnan(model.unit)
    for attempt in range(MOST_SIZINGS):
        in_units, unit, _ = scaled(model)
        try:
            x, cuts = _relaxed(trimmed(in_units), budget)
        except SolveError:  # its numbers are too far apart, until a search has narrowed them
            return model
        sized = model if x is None or not may_resize else _sized(model, x * unit, unit, is_open)
        change = column_units(sized) / unit
        is_last = attempt == MOST_SIZINGS - 1 or budget.stop_reason
        if is_last or np.maximum(change, 1 / change).max() <= SETTLED:
            break
        model = sized
    rows = [Affine(cut.columns, cut.weights / unit[cut.columns], cut.constant) for cut in cuts]
    return with_cuts(replace(sized, unit=np.where(model.integer, model.unit, unit * change)), rows)


def _relaxed(model: MatrixModel, budget: Budget) -> tuple[Floats | None, list[Affine]]:
    """The last solution of a few rounds of cuts, and the cuts to keep."""
    outer = Outer.of(model)
    if (x := _conic_solution(model, budget)) is not None:
        return x, outer.cuts.first(x)
    first = outer.cuts.first()
    relaxation = Relaxation(outer._replace(linear=with_cuts(outer.linear, first)), budget)
    values, x, is_boxed = [-math.inf] * STALL_ROUNDS, None, False
    while len(values) < MOST_ROUNDS and not budget.stop_reason:
        value, found = relaxation.lp.solve(budget.remaining)
        if value == -math.inf and not is_boxed:
            ends = (np.where(np.isinf(end), np.sign(end) * TRIAL_REACH, end) for end in model.box)
            relaxation.lp.set_bounds(np.arange(len(model.cost)), *ends)
            is_boxed = True
            continue
        if found is None:
            break
        x, gain = found, value - values[-STALL_ROUNDS]
        values.append(value)
        if (gain <= STALL_GAIN * abs(value) and not is_boxed) or not relaxation.separate(x):
            break
    if x is None or is_boxed or not relaxation.cuts:
        return x, first + relaxation.cuts
    rows, constants = stacked(relaxation.cuts, len(x))
    return x, first + [relaxation.cuts[n] for n in np.flatnonzero(rows @ x + constants > -SLACK)]


def _conic_solution(model: MatrixModel, budget: Budget) -> Floats | None:
    """For a model that is largely terms with cones. Rounds of cuts would take far longer."""
    assert model.separator
    is_mostly_terms = len(model.separator.radii) >= max(MANY_TERMS, len(model.cost) / 4)
    if not is_mostly_terms or (conic := with_cones(model)).separator:
        return None
    conic, unit, _ = scaled(conic)
    found = clarabel.answer(conic, budget, tolerance=ROUGH)
    return (found.x * unit)[: len(model.cost)] if found.status in clarabel.SOLVED else None


def _sized(model: MatrixModel, x: Floats, unit: Floats, is_open: Flags) -> MatrixModel:
    """A term whose unit `is_open` counts by its value at `x`. So does a very large argument."""
    assert model.separator
    x, is_term = model.separator.repaired(x), np.zeros(len(x), bool)
    is_term[list(model.separator.terms())] = True
    is_far = np.isin(np.arange(len(x)), model.separator.members) & (np.abs(x) > FAR * unit)
    is_chosen = ((is_term & is_open) | is_far) & ~model.integer
    guess = np.where(is_chosen & (x != 0), np.abs(x) / SPAN, unit)
    sized = sized_at(replace(model, unit=guess), x, is_chosen)
    # Other solutions may fill a bounded column, though the relaxation leaves it near 0.
    least = np.nan_to_num(model.box.reach, posinf=0.0) / (SPAN * MOST_SHRINKING)
    is_idle = is_chosen & (np.abs(x) < sized.unit)
    return replace(
        sized, unit=np.where(is_idle, np.maximum(sized.unit, np.minimum(least, unit)), sized.unit)
    )
