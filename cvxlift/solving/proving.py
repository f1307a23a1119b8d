"""From a plan to a verdict. A solver's claim is challenged before it becomes one."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

from cvxlift.lifting.checking import EXACT, ROUNDING
from cvxlift.solvers import SOLVERS, solver_named
from cvxlift.solving.attempts import Attempt, Attempter
from cvxlift.solving.completing import begin_at_start
from cvxlift.solving.diagnosis import why_unproven
from cvxlift.solving.local_search import start_by_local_search
from cvxlift.solving.neighbours import best_neighbour
from cvxlift.solving.plans import ExactPlan
from cvxlift.solving.regions import Care, Regions
from cvxlift.solving.search import ZERO, Candidate, Search
from echelon_support.errors import SolveError
from echelon_support.statuses import StopReason

CROSSING = 2e-6  # a bound may pass a value by this fraction, which the tolerances explain
SOLVED = 1e-8  # a wider gap is one that was asked for
LEAST_SECONDS_TO_CONFIRM, TIMES_TO_CONFIRM = 1.0, 2.0
MOST_SECONDS_TO_ASK_AGAIN = 2.0  # SCIP's nonlinear solver errs more often than its linear one
SECONDS_TO_CONFIRM_START = 0.25, 1.0
CAREFUL_SOLVE = "The answer comes from a more careful solve."


def prove(plan: ExactPlan, first: Attempter | None = None) -> None:
    """Fill in the plan's search. Raises `SolveError` if even the last attempt is contradicted.

    The solver makes every attempt, unless `first` makes the first.
    """
    search = plan.search
    begin_at_start(plan)
    if plan.is_exact:
        start_by_local_search(search)
    since = len(search.budget.trace)
    for care in Care:
        search.withdraw_bound(since)
        try:
            began, regions = search.budget.elapsed, _attempt(plan, care, first)
            seconds = search.budget.elapsed - began
            if plan.base.relations and care is Care.NONE:
                _ask_again(plan, regions, seconds)
            fault = _contradiction(plan, must_be_exact=care is not Care.NONE)
        except SolveError as failure:
            if search.options.solver not in (None, *SOLVERS):
                raise
            search.note(f"{failure}.")
            continue
        if care is Care.NONE:
            fault = fault or _refuted_infeasibility(plan, regions)
            fault = fault or _refuted_start(plan, regions, seconds)
        if not fault:
            break
        if care is Care.SAME_SOLVER:
            raise SolveError(f"{fault}. Try another solver, or tighter bounds")
        search.note(f"{fault[0].upper()}{fault[1:]}.")
    else:
        search.withdraw_bound(since)
        plan.conclude(-math.inf)
        search.objective, search.is_unbounded = plan.cost, False
        search.stopped_by = StopReason.SOLVER_LIMIT
        search.note(f"More careful solves failed too. {why_unproven(search.lifted)}")
        return
    search.budget.withdraw(since, beyond=search.bound)
    if care is not Care.NONE:
        search.note(CAREFUL_SOLVE)
        if first:
            search.settings.pop("route", None)
    if not search.is_unbounded:
        search.objective, search.objective_bound = plan.cost, regions.bound
    _explain(plan, regions)


def _attempt(plan: ExactPlan, care: Care, first: Attempter | None) -> Attempt[Any]:
    search = plan.search
    search.is_unbounded = False
    regions = (first(plan) if first and care is Care.NONE else Regions(plan, care)).run()
    if regions.ended_by == "unbounded":
        search.is_unbounded, is_known = regions.has_ray, plan.best is not None
        if not is_known:  # then there may be no solution at all
            feasibility = Regions(plan, care, ignores_cost=True).run()
            regions = regions if plan.best else feasibility
        if plan.best and not (is_known or search.is_unbounded):  # its cost may give bounds
            regions = Regions(plan, care).run()
    plan.conclude(regions.bound)
    search.root_bound = min(plan.true_bound(regions.root_bound), search.bound)
    search.budget.report(search.cost, search.bound, final=True)
    return regions


def is_ruled_out(search: Search, bound: float, point: Candidate) -> bool:
    """By more than the tolerances explain."""
    value, size = point.verdict.value, point.verdict.size
    return bound > search.lifted.sense * value + max(CROSSING * abs(value), ZERO * size)


def _ask_again(plan: ExactPlan, regions: Attempt[Any], seconds: float) -> None:
    """After a proof that took so long, let a careful solve look for a solution that refutes it."""
    search = plan.search
    if plan.best and regions.is_settled(regions.bound) and seconds < MOST_SECONDS_TO_ASK_AGAIN:
        with search.budget.limited_to(MOST_SECONDS_TO_ASK_AGAIN / 2), suppress(SolveError):
            Regions(plan, Care.SAME_SOLVER).run()


def _contradiction(plan: ExactPlan, *, must_be_exact: bool) -> str | None:
    """Whether the bound rules out the best solution, or one of its neighbours."""
    search = plan.search
    start, sense = search.best or search.rejected, search.lifted.sense
    if start is None or search.bound == -math.inf:
        return None
    rounding = ROUNDING if search.lifted.is_discrete else EXACT

    is_beyond = partial(is_ruled_out, search, search.bound)
    # A point that leans on the checker's own tolerance may fairly lie under the bound.
    witness = search.best if not must_be_exact or start.verdict.error <= rounding else None
    if not (witness and is_beyond(witness)):
        witness = best_neighbour(search, start.x, rounding)
        if witness and plan.is_exact:
            search.keep(witness)
    if not (witness and is_beyond(witness)):
        return None
    return (
        f"the solver's bound, {sense * search.bound:.10g}, rules out a checked solution of value "
        f"{witness.verdict.value:.10g}"
    )


def _refuted_infeasibility(plan: ExactPlan, regions: Attempt[Any]) -> str | None:
    """Unless multipliers or intervals showed that there is no solution, ask a second solver."""
    search, budget = plan.search, plan.search.budget
    if plan.best or regions.bound < math.inf or regions.is_certified:
        return None
    with budget.limited_to(max(LEAST_SECONDS_TO_CONFIRM, TIMES_TO_CONFIRM * budget.elapsed)):
        try:
            bound = Regions(plan, Care.OTHER_SOLVER, ignores_cost=True).run().bound
        except SolveError:
            bound = -math.inf
    if plan.best:
        return "the solver called the problem infeasible, but another found a solution"
    if bound != math.inf:
        search.note("One solver found that there is no solution. A second one did not finish.")
    return None


def _refuted_start(plan: ExactPlan, regions: Attempt[Any], seconds: float) -> str | None:
    """To a solver, a start that it cannot beat leaves an infeasible model. So ask a second one.

    The first took these `seconds`.
    """
    is_unbeaten = plan.cost == plan.cost_of_start < math.inf and regions.is_settled(regions.bound)
    if not is_unbeaten or regions.is_certified or plan.base.relations:
        return None
    least, most = SECONDS_TO_CONFIRM_START
    with plan.search.budget.limited_to(min(max(seconds, least), most)), suppress(SolveError):
        Regions(plan, Care.OTHER_SOLVER).run()
    assert plan.best
    if regions.bound > plan.cost + max(CROSSING * abs(plan.cost), ZERO * plan.best[1]):
        return "the solver found nothing better than the start, but another did"
    return None


def _explain(plan: ExactPlan, regions: Attempt[Any]) -> None:
    """Record why the solve ended, and explain a gap that it left before the time limit."""
    search, ended_by = plan.search, regions.ended_by
    title = solver_named(search.options.solver).title if search.options.solver else "The solver"
    if search.is_unbounded and search.best:
        return
    if regions.is_settled(regions.bound):
        best, gap = plan.best, plan.cost - regions.bound
        is_solved = not best or gap <= search.tolerance(plan.cost, best[1], SOLVED)
        search.stopped_by = StopReason.MODEL_SOLVED if is_solved else StopReason.GAP
        if not (search.is_closed or search.bound == math.inf):
            search.note(plan.why_gap())
    elif ended_by in (StopReason.TIME_LIMIT, StopReason.INTERRUPT):
        search.stopped_by = StopReason(ended_by)
    elif ended_by == "unbounded":
        search.stopped_by = StopReason.SOLVER_LIMIT
        search.note(
            "No bound was found. The objective may improve without limit, though along no straight "
            "line. Add bounds on the variables that have none."
        )
    elif ended_by == "solver_gap" and regions.last_run.bound == -math.inf:
        search.stopped_by = StopReason.GAP
        search.note(f"{title} gives no bound through CVXPY, so nothing is proven.")
    elif ended_by in ("solver_gap", StopReason.SOLVER_LIMIT) and search.options.solver_options:
        search.stopped_by = StopReason.GAP if ended_by == "solver_gap" else StopReason.SOLVER_LIMIT
        search.note(f"{title} stopped at a limit among your solver_options.")
    else:
        search.stopped_by = StopReason.SOLVER_LIMIT
        search.note(why_unproven(search.lifted))
