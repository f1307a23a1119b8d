"""Refined chords and SCIP's own nonlinear solver, in turn.

Neither is always the quicker, and a problem's form does not show which will be. So the chords go
first, and most small problems end there. SCIP then has a trial, with their best solution. If its
bound passes theirs in that time it runs on, and otherwise the chords get the rest.
"""

import math
from functools import cached_property

import pandas as pd

from conic.minlp import Minlp
from cvxlift.lifting.chain import lift_as_typed
from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.options import ProblemOptions
from cvxlift.solvers.run import Probation
from cvxlift.solving.completing import begin_at_start
from cvxlift.solving.proving import is_ruled_out, prove
from cvxlift.solving.reformulation import Reformulation
from cvxlift.solving.search import Search
from echelon_support.budget import Budget
from echelon_support.statuses import StopReason

FIRST_SHARE, FIRST_SECONDS = 0.1, 3.0  # of the time limit, and at most
TRIAL_SHARE, TRIAL_SECONDS = 0.25, 8.0
UNFINISHED = (StopReason.TIME_LIMIT, StopReason.SOLVER_LIMIT)


class Race(Reformulation):
    """Only to be solved. It shows the terms as `refined` has them."""

    def __init__(self, refined: Reformulation) -> None:
        super().__init__(refined._lifted, refined._base, refined._settings)
        self._refined = refined

    @cached_property
    def terms(self) -> pd.DataFrame:
        return self._refined.terms

    def _plain_model(self) -> MatrixModel:
        return self._refined._plain_model()

    def _solve_as_written(self) -> None:
        self._refined._solve_as_written()

    def _search(self, options: ProblemOptions, budget: Budget) -> Search:
        if options.solver not in (None, "scip") or options.solver_options:
            return self._refined._search(options, budget)
        chords = Search(self._lifted, options, budget)
        if self._refined._decomposes(chords):
            return chords
        plan = self._refined._tried_plan(chords)
        begin_at_start(plan)  # outside the chords' short turn
        with budget.limited_to(min(FIRST_SHARE * budget.remaining, FIRST_SECONDS)):
            prove(plan)
        if _is_over(chords):
            return chords
        minlp = Minlp(lift_as_typed(self._lifted.problem, Budget(0.0)), "auto")
        spatial = Search(minlp._lifted, options, budget)
        spatial.adopt(chords)
        seconds = min(TRIAL_SHARE * budget.remaining, TRIAL_SECONDS)
        spatial_plan = minlp._tried_plan(spatial)
        if chords.stopped_by == StopReason.TIME_LIMIT:
            spatial_plan.request["probation"] = Probation(seconds, chords.bound)
        since = len(budget.trace)
        prove(spatial_plan)
        _take_bounds(spatial, chords, 0)
        if _is_over(spatial) or chords.stopped_by != StopReason.TIME_LIMIT:
            return spatial
        chords.adopt(spatial)
        prove(plan)
        _take_bounds(chords, spatial, since)
        return chords


def _is_over(search: Search) -> bool:
    return (
        search.stopped_by not in UNFINISHED or search.is_closed or bool(search.budget.stop_reason)
    )


def _take_bounds(search: Search, earlier: Search, since: int) -> None:
    """Unless a solution refutes them. `earlier` began at the entry `since` of the trace."""
    if search.best and is_ruled_out(search, earlier.bound, search.best):
        search.note("One method's bound ruled out another's solution, and was set aside.")
        earlier.withdraw_bound(since)
        search.budget.report(search.cost, search.bound, final=True)
    if earlier.root_bound > -math.inf:
        search.root_bound = earlier.root_bound
    if search.bound < earlier.bound < math.inf:
        search.bound = earlier.bound
        search.stopped_by = StopReason.GAP if search.is_closed else search.stopped_by
