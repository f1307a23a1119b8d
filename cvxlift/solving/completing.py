"""Make a user's start the first solution: check it, and complete it where it needs that.

Its cost then cuts off the solver's tree, or the decomposition's, like that of any other solution.
"""

from contextlib import suppress

import cvxpy as cp
import numpy as np

from cvxlift.entries import entry_names
from cvxlift.lifting.chain import lift_as_typed
from cvxlift.lifting.checking import CONTINUOUS
from cvxlift.lifting.lifted import Lifted
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solving.plans import ExactPlan
from cvxlift.solving.regions import Care, Regions
from cvxlift.solving.search import Search
from echelon_support.arrays import Flags, Floats
from echelon_support.budget import Budget
from echelon_support.errors import InputError, SolveError

NEARLY_WHOLE = 1e-4  # another solver's integers may be this far off
UNUSED = "The start was not used"
TIME_SHARE, MOST_SECONDS = 0.2, 10.0  # for the solver to complete a start


def begin_at_start(plan: ExactPlan) -> None:
    """Take the start out of the budget, if it has one, and give it to the plan and its search."""
    search = plan.search
    values, search.budget.start = search.budget.start, None
    if values is None:
        return
    lifted, given = search.lifted, np.full(len(search.lifted.model.cost), np.nan)
    for variable, columns in lifted.columns:
        given[columns] = values.get(variable.id, np.nan)
    if fault := _fault_in(lifted, given):
        search.start_note = f"{UNUSED}: {fault}."
        return
    search.start_note = _offered(plan, np.where(lifted.model.integer, given.round() + 0.0, given))
    if search.best and not (plan.is_exact or plan.best):  # the model has its own price for it
        _by_solver(plan, search.best.x, np.isin(np.arange(len(given)), lifted.own_columns))
    search.start, search.rejected, plan.cost_of_start = search.best, None, plan.cost
    search.solves = 0  # so that the solution names the solver of the whole model


def _fault_in(lifted: Lifted, given: Floats) -> str | None:
    """Against what the variables are declared to be, which the checker takes for granted."""
    typed = lifted.canonical.model
    for variable, columns in lifted.columns:
        x, (low, high) = given[columns], (end[columns] for end in typed.box)
        is_off = (abs(x - x.round()) > NEARLY_WHOLE) | (x.round() < low) | (x.round() > high)
        if (is_off := np.ravel(is_off & typed.integer[columns])).any():
            at = np.unravel_index(first := int(np.argmax(is_off)), variable.shape)
            name = variable.name() + (f"{list(map(int, at))}" if at else "")
            name = names[first] if (names := entry_names(variable)) else name
            return f"{name} is {x[at]:g}, which is not a whole number within its bounds"
        if pattern := _broken_pattern(variable, x):
            return f"the values of {variable.name()} are not {pattern}"
    return None


def _broken_pattern(variable: cp.Variable, x: Floats) -> str | None:
    attributes = variable.attributes
    if attributes["symmetric"] and (abs(x - x.T) > CONTINUOUS * abs(x).max()).any():
        return "symmetric"
    if attributes["diag"] or variable.sparse_idx is not None:
        rest = x.copy()
        rest[np.diag_indices(len(x)) if attributes["diag"] else variable.sparse_idx] = 0.0
        return "0 outside its pattern" if (abs(rest) > 0).any() else None
    return None


def _offered(plan: ExactPlan, given: Floats) -> str | None:
    """Offer the search the start, or what can be made of it. Returns a note if it had to change."""
    search, lifted, is_given = plan.search, plan.search.lifted, ~np.isnan(given)
    is_integer, x = is_given & lifted.model.integer, _with_other_columns(lifted, given)
    if not is_given[lifted.own_columns].all():
        if _is_completed(plan, x, is_given):
            return None
        fault = "no solution was found that has its values"
    else:
        point = search.judged(x)
        if point.verdict.is_feasible and not point.verdict.is_clean:
            search.offer(x, may_move=False)
        if not search.best:
            search.keep(point)
        if search.best:
            return None
        fault = "it leaves the domain of a term"
        if 0 < point.verdict.violation < np.inf:
            fault = f"it breaks a constraint by {point.verdict.violation:.4g}"
    if (is_given != is_integer).any() and _is_completed(plan, x, is_integer):
        return f"The start's continuous values were replaced: {fault}."
    return f"{UNUSED}: {fault}."


def _with_other_columns(lifted: Lifted, given: Floats) -> Floats:
    """Each is as near to 0 as the rows allow with these values, or else has its term's value."""
    is_given = ~np.isnan(given)
    box = _implied(lifted, given, is_given) or lifted.model.box
    return lifted.graph.filled(np.where(is_given, given, np.clip(0.0, *box)))


def _implied(lifted: Lifted, x: Floats, is_fixed: Flags) -> Box | None:
    box = _fixing(lifted.model, x, is_fixed)
    return box and lifted.propagator.tightened(box)


def _fixing(model: MatrixModel, x: Floats, is_fixed: Flags) -> Box | None:
    """The model's bounds with these columns fixed, or None if they rule that out."""
    columns = np.flatnonzero(is_fixed)
    values = np.clip(x[columns], model.lower[columns], model.upper[columns])
    if (abs(values - x[columns]) > CONTINUOUS * abs(x[columns])).any():
        return None
    return model.box.with_ends(columns, values, values)


def _is_completed(plan: ExactPlan, x: Floats, is_fixed: Flags) -> bool:
    """Look for a solution that has these columns of `x`."""
    search, lifted = plan.search, plan.search.lifted
    _by_linearising(search, x, is_fixed)
    if not search.best and is_fixed.any():
        _by_solver(plan, x, is_fixed)
    if not (search.best or lifted.is_discrete) and lifted.products:
        # The model may hold binaries in an order that keeps an optimum, but not this start.
        with suppress(InputError):
            typed = lift_as_typed(lifted.problem, Budget(0.0))
            other = Search(typed, search.options, search.budget)
            given = np.full(len(typed.model.cost), np.nan)
            given[typed.own_columns] = np.where(is_fixed, x, np.nan)[lifted.own_columns]
            _by_linearising(other, _with_other_columns(typed, given), ~np.isnan(given))
            search.adopt(other)
    return search.best is not None


def _by_linearising(search: Search, x: Floats, is_fixed: Flags) -> None:
    """If that leaves no integer open. It takes a few LPs, which may run when the time is up."""
    lifted, own = search.lifted, search.lifted.own_columns
    box = _implied(lifted, x, is_fixed)
    if box is None or box.width[own][lifted.model.integer[own]].any():
        return
    guesses = [np.clip(x, *box)]
    if not box.is_fixed[own].all():
        relaxed = search.complete(lifted.model, box, np.full(len(x), np.nan)).solution
        guesses += [] if relaxed is None else [relaxed]
    for guess in guesses:
        search.offer(guess)
        for found in () if lifted.is_discrete else search.descents(guess):
            search.offer(found)


def _by_solver(plan: ExactPlan, x: Floats, is_fixed: Flags) -> None:
    search, budget = plan.search, plan.search.budget
    if (box := _fixing(plan.base, x, is_fixed)) is None:
        return
    with budget.limited_to(min(TIME_SHARE * budget.remaining, MOST_SECONDS)), suppress(SolveError):
        Regions(plan, Care.NONE, within=box).run()
    if plan.best and not search.best:
        search.offer(plan.best[0])
