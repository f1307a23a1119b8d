"""Join the search and a model: the first reduces, the second solves what is left.

Both minimise the same cost: the roots' for the conic model, and the chords' for the MILP.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from cvxlift.solvers import solver_named
from echelon.lagrangian.choice import search_for
from echelon.lagrangian.reductions import reductions_of
from echelon.methods import METHODS
from echelon.models.grid import grid_for
from echelon.network.domain import Domain
from echelon.network.outcome import Outcome
from echelon.network.scaled import Network
from echelon.options import Options
from echelon_support.budget import Budget
from echelon_support.errors import SolveError
from echelon_support.optimum import checked_bound

SEARCH_SHARE = 0.8  # of the time limit, at most
# With more lanes or segments than this left, a solver's bound lags far behind the search's.
MOST_LANES_FOR_SOLVER = MOST_SEGMENTS_FOR_SOLVER = 1_000
MOST_LANES_TO_REDUCE = 10_000  # reducing keeps every finished region, each with all its lanes


def solve(network: Network, domain: Domain, options: Options, budget: Budget) -> Outcome:
    """Raises `SolveError` if either method's proof rules out the other's design."""
    run = _solve_milp if METHODS[options.method].takes_chords else _solve_conic
    return run(network, domain, options, budget)


def _solve_conic(network: Network, domain: Domain, options: Options, budget: Budget) -> Outcome:
    def solve_model(left: Domain, cutoff: float) -> Outcome:
        from echelon.models import misocp

        return misocp.solve(network, left, options, budget, cutoff)

    outcome = _search_first(network, domain, options, budget, solve_model, too_many_lanes)
    is_alone = outcome.presolve_seconds is None
    return replace(outcome, method="decomposition") if is_alone else outcome


def _solve_milp(network: Network, domain: Domain, options: Options, budget: Budget) -> Outcome:
    grid = grid_for(network, domain, options)

    def solve_model(left: Domain, cutoff: float) -> Outcome:
        from echelon.models import milp

        return milp.solve_on(grid.within(left), left, options, budget, cutoff)

    def too_large(left: Domain) -> str | None:
        segments = sum(chords.segments for chords in grid.within(left).chords.values())
        too_many = f"{segments:,} segments" if segments > MOST_SEGMENTS_FOR_SOLVER else None
        return too_many_lanes(left) or too_many

    on_chords = grid.network_on_chords()
    outcome = _search_first(on_chords, domain, options, budget, solve_model, too_large)
    if outcome.assignment is not None:
        value = grid.value(outcome.assignment)
        bound = checked_bound(outcome.bound or 0.0, value, "the search on the chords")
        outcome = replace(outcome, objective=value, bound=bound)
    # Mark the run as presolved even if the search ran alone: its time is not a plain MILP's.
    seconds = outcome.presolve_seconds or budget.elapsed
    described = grid.describe(outcome.assignment)
    return replace(outcome, approximation=described, presolve_seconds=seconds)


def _search_first(
    network: Network,
    domain: Domain,
    options: Options,
    budget: Budget,
    solve_model: Callable[[Domain, float], Outcome],
    too_large: Callable[[Domain], str | None],
) -> Outcome:
    """`solve_model` takes a domain and a cutoff. `too_large` names what a model has too much of.

    The outcome has no `presolve_seconds` if the search ran alone.
    """
    solver, model = solver_named(options.solver).title, METHODS[options.method].title
    excess = too_large(domain)

    def alone(found: Outcome, excess: str | None) -> Outcome:
        note = (
            f"The search ran alone: a {model} of {excess} is beyond {solver}. "
            "presolve=False builds it all the same."
        )
        return replace(found, notes=(*found.notes, note))

    if _lanes(domain) > MOST_LANES_TO_REDUCE:
        return alone(search_for(network, domain, budget).run(), excess)
    search = search_for(network, domain, budget, keep_leaves=True)
    with budget.limited_to((1.0 if excess else SEARCH_SHARE) * budget.remaining):
        found = search.run()
    if excess and (found.infeasible or budget.stop_reason):
        return alone(found, excess)
    # A MILP would branch through every segment to tell apart the designs that bounds leave.
    priced = METHODS[options.method].takes_chords
    reductions = None if found.infeasible else reductions_of(search, priced=priced)
    if reductions and (excess := too_large(reductions.domain)):
        return alone(found, excess)
    found = replace(found, presolve_seconds=budget.elapsed)
    if found.infeasible or budget.stop_reason:
        return replace(found, stopped_by=budget.stop_reason or found.stopped_by, objective=None)

    if reductions is None:
        solved = solve_model(domain, math.inf)
    else:
        # SCIP may fix a share that the cutoff leaves little room, and lose the optimum by that.
        solved = solve_model(
            reductions.domain, math.inf if network.has_splits else reductions.cutoff
        )
        if solved.infeasible:
            raise SolveError(
                f"methods disagree: {solver} finds no design in the reduced {model}, "
                f"but the search has one that costs {found.objective:,.6f}"
            )
    if solved.assignment is not None:
        search.primal.offer(solved.assignment)
    best, bounds = search.primal.best, {"the search": found.bound, solver: solved.bound}
    cost = search.primal.cost * network.cost_unit
    checked = [checked_bound(b, cost, who) for who, b in bounds.items() if b is not None]
    return replace(
        solved,
        assignment=solved.assignment if best is None else best,
        bound=None if solved.infeasible else max(checked),
        presolve_seconds=found.presolve_seconds,
    )


def _lanes(domain: Domain) -> int:
    return int(domain.serves.sum() + domain.sources.sum())


def too_many_lanes(domain: Domain) -> str | None:
    lanes = _lanes(domain)
    return f"{lanes:,} lanes" if lanes > MOST_LANES_FOR_SOLVER else None
