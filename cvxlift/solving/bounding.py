"""Bound the arguments that the constraints leave unbounded, by the objective.

Let a checked solution cost U. No optimal solution costs more, so the ranges that the constraints
and `cost <= U` give the arguments hold every optimum.
"""

import math
from dataclasses import replace

import numpy as np

from cvxlift.affine import Affine
from cvxlift.lifting.convex_sides import with_convex_halves
from cvxlift.lifting.lifted import Lifted
from cvxlift.solvers.options import ProblemOptions
from cvxlift.solving.plans import ExactPlan
from cvxlift.solving.search import Search
from cvxlift.terms.division import DIVISION
from echelon_support.budget import Budget
from echelon_support.errors import SolveError
from echelon_support.stack import deep_stack

ROUGH_GAP, MOST_SECONDS = 0.05, 10.0
MARGIN = 1e-3  # of the objective's terms: the solution may lean on a tolerance


@deep_stack()
def with_limits_from_objective(lifted: Lifted) -> Lifted:
    """For each of `terms` whose range is too wide for a polyline, if a solution can be found."""
    wanted = [each for each in lifted.too_wide() if each.term != DIVISION]
    if not wanted or math.isinf(
        ceiling := _cost_of_a_solution(exact := with_convex_halves(lifted))
    ):
        return lifted
    model = exact.model
    over = Affine.of(range(len(model.cost)), model.cost, model.offset - ceiling).merged()
    spans = exact.true_ranges(wanted, exact.propagator.tightened(model.box, ceiling), [over])
    return lifted.but(
        limits={**lifted.limits, **{each.column: span for each, span in spans.items()}}
    )


def _cost_of_a_solution(lifted: Lifted) -> float:
    """With a margin. It comes from the model in which the open terms are free."""
    options, seconds = ProblemOptions(gap=ROUGH_GAP), min(MOST_SECONDS, lifted.budget.time_limit)
    search, model = Search(lifted, options, Budget(seconds, options)), lifted.model
    if (box := lifted.propagator.tightened(model.box)) is None:
        return math.inf
    for relaxed in (model, replace(model, cost=np.zeros(len(model.cost)))):
        try:
            found = search.solve(relaxed, box, None, search.solver_for(model)).solution
        except SolveError:
            continue
        if found is not None:
            search.offer(found)
            ExactPlan(search, model).improve(model, found)
        if search.best:
            return search.cost + MARGIN * search.best.verdict.size
    return math.inf
