"""Solve a network whose stock the search cannot price.

The search runs on a minorant, which gives a valid bound and a design. Local search on the true cost
improves that design. On a small network `auto` then searches with the true costs. If a gap is left,
the conic model starts from the best design.
"""

import math
from dataclasses import replace

from cvxlift.solvers import solver_named
from echelon.lagrangian.choice import is_large, search_for
from echelon.lagrangian.fine.search import FineSearch
from echelon.lagrangian.fine.surcharged import SurchargedSearch
from echelon.network.domain import Domain, whole_domain
from echelon.network.local_search import improved
from echelon.network.minorant import minorant
from echelon.network.outcome import Outcome
from echelon.network.propagation import propagate
from echelon.network.scaled import Assignment, Network
from echelon.options import Options
from echelon.solving.presolve import too_many_lanes
from echelon_support.budget import Budget
from echelon_support.errors import SolveError
from echelon_support.optimum import checked_bound
from echelon_support.statuses import StopReason

# Of the time that is left: for a first search, which shows the loads, and for the second.
SHARES_BEFORE_MODEL, SHARES_ALONE = (0.1, 0.15), (0.2, 0.9)
SEARCH_GAP = 1e-4  # the minorant is rarely closer than this
SHARE_FOR_TRUE_COSTS = 0.5
CLOSE = 0.0015  # a minorant within this gap leaves few designs to price


def solve(network: Network, domain: Domain, options: Options, budget: Budget) -> Outcome:
    """Raises `SolveError` if either method's proof rules out the other's design."""
    excess = too_many_lanes(domain)
    best, cost, bound, nodes = None, math.inf, 0.0, 0
    improve = improved
    if network.has_splits:
        from echelon.network.shares import with_better_shares as improve

    def offer(design: Assignment) -> None:
        nonlocal best, cost
        if (found := improve(network, design, budget))[0] < cost:
            cost, best = found
            budget.keep(best)
        budget.report(cost, bound, final=True)

    if budget.start is not None:
        offer(budget.start)
    for share in SHARES_ALONE if excess else SHARES_BEFORE_MODEL:
        found = _search(minorant(network, best), best, share, budget)
        if found.infeasible:
            return found
        bound, nodes = max(bound, found.bound or 0.0), nodes + (found.nodes or 0)
        if found.assignment is not None:
            offer(found.assignment)
        if budget.stop_reason or (best and cost - bound <= budget.gap * cost):
            break
    is_auto = options.method == "auto"
    if best and is_auto and _pays_to_price(network, domain, cost, bound, budget):
        priced = _search_with_true_costs(network, best, budget)
        bound, nodes = max(bound, priced.bound or 0.0), nodes + (priced.nodes or 0)
        offer(priced.assignment or best)
    is_closed = best is not None and cost - bound <= budget.gap * cost
    stopped_by = budget.stop_reason or (StopReason.GAP if is_closed else found.stopped_by)
    bound = checked_bound(bound, cost, "the search on the minorant")
    ours = Outcome(stopped_by, best, bound, cost if best else None, nodes=nodes)
    if excess:
        note = (
            f"The search ran alone, on costs just under the true ones: a conic model of {excess} "
            f"is beyond {solver_named(options.solver).title}. "
            "presolve=False builds it all the same."
        )
        # With its bound proven, what is left of the gap is the minorant's own.
        stopped_by = stopped_by if is_closed or not found.finished else StopReason.SOLVER_LIMIT
        return replace(ours, stopped_by=stopped_by, method="decomposition", notes=(note,))
    if is_auto and (is_closed or (network.has_splits and budget.stop_reason)):
        return replace(ours, method="decomposition")
    ours = replace(ours, method="conic", presolve_seconds=budget.elapsed)
    if budget.stop_reason or is_closed:
        return ours
    from echelon.models import misocp

    start, budget.start = budget.start, best
    solved = misocp.solve(network, domain, options, budget)
    budget.start = start
    if solved.infeasible:
        if best is not None:
            raise SolveError("methods disagree: the conic model has no design, but the search has")
        return replace(solved, method=solved.method or "conic")
    if solved.assignment is not None:
        offer(solved.assignment)
    return replace(
        solved,
        assignment=best,
        bound=checked_bound(max(bound, solved.bound or 0.0), cost, "the conic model"),
        objective=cost if best else None,
        method=solved.method or "conic",
        presolve_seconds=ours.presolve_seconds,
    )


def _pays_to_price(
    network: Network, domain: Domain, cost: float, bound: float, budget: Budget
) -> bool:
    """With one product and a wide gap, the conic model is the quicker. With several it is slow."""
    if budget.stop_reason or cost - bound <= budget.gap * cost:
        return False
    if network.has_splits:
        return not too_many_lanes(domain)
    if is_large(len(network.demand)):
        return False
    return cost - bound <= CLOSE * cost or "several products" in network.instance.couplings()


def _search_with_true_costs(network: Network, start: Assignment, budget: Budget) -> Outcome:
    below = minorant(network, start)
    domain = propagate(below, whole_domain(below))
    assert domain is not None  # it holds `start`
    search: FineSearch
    if network.has_splits:  # no model would do better with the time that is left
        from echelon.lagrangian.splits.products import ProductSearch

        search = ProductSearch(network, below, domain, budget.for_stage(1.0))
    else:
        search = SurchargedSearch(network, below, domain, budget.for_stage(SHARE_FOR_TRUE_COSTS))
    search.primal.offer(start)
    return search.run()


def _search(network: Network, start: Assignment | None, share: float, budget: Budget) -> Outcome:
    """With a budget of its own, since its costs are not the true ones."""
    domain = propagate(network, whole_domain(network))
    if domain is None:
        return Outcome(StopReason.MODEL_SOLVED, infeasible=True)
    options = replace(budget.options, gap=max(budget.gap / 2, SEARCH_GAP))
    own = Budget(share * budget.remaining, options, start=start)
    return search_for(network, domain, own).run()
