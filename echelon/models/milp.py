"""The piecewise MILP: the paper's 4EILP-SS-L, or the same chords on the tight model."""

import math
from dataclasses import replace
from pkgutil import resolve_name

from echelon.methods import FORMULATIONS
from echelon.models.designs import network_request, solve_network_model
from echelon.models.grid import ChordGrid, grid_for
from echelon.models.linear import NetworkModel
from echelon.models.squares import Squares
from echelon.models.three_index import ThreeIndexModel
from echelon.network.domain import Domain, whole_domain
from echelon.network.local_search import true_cost
from echelon.network.outcome import Outcome
from echelon.network.scaled import Network
from echelon.network.shares import with_better_shares
from echelon.options import Options
from echelon_support.budget import Budget
from echelon_support.limits import DEFAULT_GAP
from echelon_support.statuses import StopReason

# A capacity that stands for "unlimited" would be a ruinous big-M in equation 33.
FARTHEST_BREAKPOINT = 10.0  # times the total


def build(network: Network, domain: Domain, options: Options) -> NetworkModel:
    return _on_grid(grid_for(network, domain, options), domain, options)


def solve(network: Network, domain: Domain, options: Options, budget: Budget) -> Outcome:
    run = solve_adaptively if options.breakpoints == "adaptive" else solve_on
    return run(grid_for(network, domain, options), domain, options, budget)


def _on_grid(grid: ChordGrid, domain: Domain, options: Options) -> NetworkModel:
    """The MILP on `grid`. Approximate: its optimum Z1' is a lower bound on Z1*."""
    # The paper's model gets none of our bounds.
    domain = whole_domain(grid.network) if options.formulation == "paper" else domain
    model = resolve_name(FORMULATIONS[options.formulation])(grid.network, domain)
    add_chords(model, grid, str(options.encoding))
    return model


def add_chords(model: NetworkModel, grid: ChordGrid, encoding: str) -> None:
    network, squares = grid.network, Squares(model)
    for root, chords in grid.chords.items():
        span = root.low, root.high
        if isinstance(model, ThreeIndexModel) and not network.stock:
            farthest = FARTHEST_BREAKPOINT * network.total[root.term]
            span = chords.points[0], min(chords.points[-1], farthest)
        if network.stock:
            x = squares.argument(root)
        else:
            x = model.amount[root.echelon][root.term][root.site]
        model.cost += root.weight * model.polyline(root, x, chords.restricted(*span), encoding)


def solve_on(
    grid: ChordGrid, domain: Domain, options: Options, budget: Budget, cutoff: float = math.inf
) -> Outcome:
    """A finite `cutoff` marks `domain` as reduced: it holds every design of no greater value."""
    # At the default gap, Z1' is solved to the end, so that all encodings and solvers agree.
    gap = budget.gap if budget.gap > DEFAULT_GAP else 0.0
    model, cost_unit = _on_grid(grid, domain, options), grid.network.cost_unit
    request = network_request(options, budget, gap, cost_unit, cutoff=cutoff, lean=True)
    outcome = solve_network_model(model, options.solver, request)
    if outcome.assignment is not None:
        # The model's value at its design, free of the solver's tolerances and idle open sites.
        outcome = replace(outcome, objective=grid.value(outcome.assignment))
    return replace(outcome, approximation=grid.describe(outcome.assignment))


def solve_adaptively(grid: ChordGrid, domain: Domain, options: Options, budget: Budget) -> Outcome:
    """Add breakpoints at each solution's loads until the bound meets the best true cost.

    Unlike the toolkit's own rounds, these switch a site's chords off with the site, and so keep
    them on its narrow range. That makes them quicker (`benchmarks/own_models.py`).
    """
    network = grid.network
    best, cost, bound, nodes = None, float("inf"), 0.0, 0
    while True:
        model = _on_grid(grid, domain, options)
        # Half the gap is the solver's, and half is left for the chords.
        request = network_request(options, budget, budget.gap / 2, None, lean=True)
        last = solve_network_model(model, options.solver, request)
        bound, nodes = max(bound, last.bound or 0.0), nodes + (last.nodes or 0)
        if last.assignment is not None:
            found = true_cost(network, last.assignment), last.assignment
            if network.has_splits:
                found = with_better_shares(network, last.assignment, budget)
            if found[0] < cost:
                cost, best = found
        budget.report(cost, bound, final=True)
        if best is None:
            return replace(last, approximation=grid.describe())
        at_limit = last.stopped_by in (StopReason.TIME_LIMIT, StopReason.INTERRUPT)
        if at_limit or last.assignment is None or cost - bound <= budget.gap * cost:
            break
        finer = grid.refined_at(last.assignment)
        if finer is None:
            break
        grid = finer
    met = StopReason.GAP if cost - bound <= budget.gap * cost else StopReason.SOLVER_LIMIT
    met = StopReason.MODEL_SOLVED if cost - bound <= DEFAULT_GAP * cost else met
    return replace(
        last,
        stopped_by=last.stopped_by if at_limit else met,
        assignment=best,
        bound=bound,
        objective=min(cost - grid.shortfall(best), last.objective or cost),
        nodes=nodes,
        approximation=grid.describe(best),
    )
