"""Write the models of a problem, and measure what a comparison needs to know of them."""

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import cvxpy as cp

from compare.cases.problem import models
from compare.cases.problem.records import ProblemFormulation
from conic.choosing import model_for
from cvxlift.lifting.chain import REWRITING_SHARE, lift
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.term_ranges import NO_LIMIT
from cvxlift.solvers import SOLVERS, solver_named
from cvxlift.solving.bounding import with_limits_from_objective
from cvxlift.solving.reformulation import Reformulation
from cvxlift.solving.relaxing import relaxation_bound
from cvxlift.solving.search import ZERO
from cvxlift.solving.solution import Solution
from echelon_support.budget import Budget, interrupted
from echelon_support.errors import InputError
from echelon_support.stack import deep_stack
from piecewise.approximation import approximation_of

CROSSING = 1e-5  # the fraction by which tolerances let one model's bound pass another's value
LEAST_SECONDS = 1e-3  # for a solve whose time was all spent on writing its model
Prepared = tuple[Reformulation, ProblemFormulation]


def prepare(options: ProblemFormulation) -> None:
    """As `Case.prepare`."""
    for name in [options.solver] if options.solver else SOLVERS:
        importlib.import_module(solver_named(name).module)
    if options.method == "decomposition":
        from cvxlift.decomposition.warm_up import warm_up

        warm_up()
    elif options.method == "minlp":
        _start_scips_process()


@cache
def _start_scips_process() -> None:
    """Its nonlinear solver has a process of its own, whose start would count in the first time."""
    x = cp.Variable(bounds=[1, 4])
    model_for(cp.Problem(cp.Minimize(cp.sqrt(x) - x / 3)), "minlp", Budget()).solve()


def written(problem: cp.Problem, formulations: Sequence[ProblemFormulation]) -> Iterator[Prepared]:
    """Each model. Writing it comes off its time limit, but is not in the seconds compared."""

    @cache  # so that all the piecewise models share one lifting
    def for_polylines() -> Lifted:
        budget = clock.for_stage(REWRITING_SHARE)
        return with_limits_from_objective(lift(problem, approximating=True, budget=budget))

    for options in formulations:
        clock = Budget(options=options)
        with _blaming_the_clock(clock):
            if options.breakpoints is None:
                stage = clock.for_stage(REWRITING_SHARE)
                model = model_for(problem, options.method, stage)
            else:
                model = approximation_of(for_polylines(), *models.chord_options(options))
        if not options.presolve and options.method != "decomposition":
            model._solve_as_written()
        yield model, replace(options, time_limit=max(clock.remaining, LEAST_SECONDS))


@contextmanager
def _blaming_the_clock(clock: Budget) -> Iterator[None]:
    """A range that there was no time to find looks like one that the problem lacks."""
    try:
        yield
    except InputError as error:
        if NO_LIMIT not in str(error) or clock.elapsed < REWRITING_SHARE * clock.time_limit:
            raise
        advice = "The time for rewriting ran out, so a higher time limit may also help"
        raise InputError(f"{error}. {advice}") from None


def relaxation_of(
    model: Reformulation, solution: Solution, options: ProblemFormulation
) -> float | None:
    """The decomposition and SCIP's own solver have no model to relax, only their root node."""
    if solution.settings.get("route"):
        return solution.root_bound
    return None if interrupted() else relaxation_bound(model, Budget(options=options))


@deep_stack()
def slack_of(lifted: Lifted, solution: Solution) -> float:
    """By how much tolerances and rounding may let another model's bound pass this value.

    Near an optimum of 0 a fraction of the value allows nothing, since the objective's terms
    cancel. Rounding is then a fraction of the sum of those terms' sizes.
    """
    slack = CROSSING * max(abs(solution.value or 0.0), abs(solution.objective or 0.0))
    if solution.value is None:
        return slack
    values = dict(zip((v.id for v in lifted.variables), solution.variables.values(), strict=True))
    return max(slack, ZERO * lifted.checker.check(values, dict.fromkeys(values, 1.0)).size)
