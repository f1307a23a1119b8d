"""Join the search and the conic model: the first reduces, the second solves what is left."""

from __future__ import annotations

from dataclasses import replace

from conic.misocp import solve_conic
from decomposition.reductions import reductions_of
from decomposition.search import Search
from formulation.budget import Budget
from formulation.domain import Domain
from formulation.network import Network
from formulation.outcome import Outcome, SolveError, checked_bound

SEARCH_SHARE = 0.8  # of the time limit, at most


def solve_presolved(network: Network, domain: Domain, formulation: str, budget: Budget) -> Outcome:
    """Raises `SolveError` if either method's proof rules out the other's design."""
    search = Search(network, domain, budget, keep_leaves=True)
    with budget.limited_to(SEARCH_SHARE * budget.remaining):
        found = search.run()
    reductions = None if found.infeasible else reductions_of(search)
    found = replace(found, presolve_seconds=budget.elapsed)
    if found.infeasible or budget.stop_reason:
        return replace(found, stopped_by=budget.stop_reason or found.stopped_by, objective=None)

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
