"""Join the search and the conic model: the first reduces, the second solves what is left."""

from __future__ import annotations

from dataclasses import replace

from decomposition.choice import search_for
from decomposition.reductions import reductions_of
from formulation.budget import Budget
from formulation.domain import Domain
from formulation.network import Network
from formulation.outcome import Outcome, SolveError, checked_bound

SEARCH_SHARE = 0.8  # of the time limit, at most
# With more lanes than this left, SCIP's bound on the conic model lags far behind the search's.
MOST_LANES_FOR_SCIP = 1_000
MOST_LANES_TO_REDUCE = 10_000  # reducing keeps every finished region, each with all its lanes


def solve_presolved(network: Network, domain: Domain, formulation: str, budget: Budget) -> Outcome:
    """Raises `SolveError` if either method's proof rules out the other's design."""
    lanes = _lanes(domain)
    if lanes > MOST_LANES_TO_REDUCE:
        return _search_alone(search_for(network, domain, budget).run(), lanes)
    is_large = lanes > MOST_LANES_FOR_SCIP
    search = search_for(network, domain, budget, keep_leaves=True)
    with budget.limited_to((1.0 if is_large else SEARCH_SHARE) * budget.remaining):
        found = search.run()
    if is_large and (found.infeasible or budget.stop_reason):
        return _search_alone(found, lanes)
    reductions = None if found.infeasible else reductions_of(search)
    if reductions and (left := _lanes(reductions.domain)) > MOST_LANES_FOR_SCIP:
        return _search_alone(found, left)
    found = replace(found, presolve_seconds=budget.elapsed)
    if found.infeasible or budget.stop_reason:
        return replace(found, stopped_by=budget.stop_reason or found.stopped_by, objective=None)

    from conic.misocp import solve_conic

    if reductions is None:
        conic = solve_conic(network, domain, formulation, budget)
    else:
        conic = solve_conic(network, reductions.domain, formulation, budget, reductions.cutoff)
        if conic.infeasible:
            raise SolveError(
                "methods disagree: SCIP finds no design in the reduced conic model, "
                f"but the search has one that costs {found.objective:,.6f}"
            )
    if conic.assignment is not None:
        search.designer.offer(conic.assignment)
    best, bounds = search.designer.best, {"the search": found.bound, "SCIP": conic.bound}
    cost = search.designer.cost * network.cost_unit
    checked = [checked_bound(b, cost, who) for who, b in bounds.items() if b is not None]
    return replace(
        conic,
        assignment=conic.assignment if best is None else best,
        bound=None if conic.infeasible else max(checked),
        presolve_seconds=found.presolve_seconds,
    )


def _lanes(domain: Domain) -> int:
    return int(domain.serves.sum() + domain.sources.sum())


def _search_alone(found: Outcome, lanes: int) -> Outcome:
    note = (
        f"The search ran alone: a conic model of {lanes:,} lanes is beyond SCIP. "
        "--no-presolve builds it all the same."
    )
    return replace(found, method="decomposition", notes=(*found.notes, note))
