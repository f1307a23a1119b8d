"""Solve a model of the network to a design that the evaluator accepts."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cvxlift.affine import Affine
from cvxlift.solvers.builder import with_cuts
from cvxlift.solvers.dispatch import solve_matrices, solve_scaled
from cvxlift.solvers.exclusion import no_good_cut
from cvxlift.solvers.run import Request, SolverRun
from echelon.models.linear import NetworkModel
from echelon.network.lanes import NetworkLanes
from echelon.network.outcome import Outcome
from echelon.network.scaled import Assignment, Network
from echelon.network.shares import within_limits
from echelon.options import Options
from echelon_support.arrays import Floats, Indices
from echelon_support.budget import Budget
from echelon_support.errors import SolveError


def network_request(
    options: Options, budget: Budget, gap: float, cost_unit: float | None, **more: Any
) -> Request:
    """For the solver that the user named."""
    own = options.solver_options or {}
    return Request(budget, gap, cost_unit, solver_options=own, quick_nodes=True, **more)


def with_designs(request: Request, lanes: NetworkLanes, columns: Indices) -> Request:
    """Let the solver take the budget's start, and hand each new design to the budget.

    `columns` are those of the serving lanes, then the sourcing lanes.
    """
    budget = request.budget

    def keep(solution: Floats) -> None:
        budget.keep(_assignment(lanes, solution[columns]))

    start = None
    if budget.start is not None and math.isinf(request.cutoff):  # else a better design is known
        start = columns, np.concatenate(lanes.used_by(budget.start))
    on_solution = keep if budget.on_solution else None
    return replace(request, start=start, on_solution=on_solution)


def _assignment(lanes: NetworkLanes, chosen: Floats) -> Assignment:
    return lanes.assignment(*np.split(chosen, [lanes.serve.count]))


def solve_network_model(model: NetworkModel, solver: str, request: Request) -> Outcome:
    written = functools.cache(model.matrices)  # which a solve with no time left never needs

    def attempt(cuts: list[Affine]) -> tuple[SolverRun, Outcome]:
        columns = np.concatenate([written().columns_of(each) for each in model.binaries])
        matrices = with_cuts(written(), [replace(c, columns=columns[c.columns]) for c in cuts])
        asked = replace(request, objective_unit=model.network.cost_unit)
        # The network is scaled already. Only the terms' cuts need units of their own.
        solve = solve_scaled if matrices.separator else solve_matrices
        run = solve(matrices, solver, with_designs(asked, model.lanes, columns))
        chosen = None if run.solution is None else run.solution[columns]
        return replace(run, solution=chosen), Outcome(run.stopped_by, model=matrices.size)

    return until_feasible(model.network, model.lanes, request.budget, attempt)


def until_feasible(
    network: Network,
    lanes: NetworkLanes,
    budget: Budget,
    attempt: Callable[[list[Affine]], tuple[SolverRun, Outcome]],
) -> Outcome:
    """Repeat `attempt`, with a cut for each design that fits only within the solver's tolerance.

    The cuts and the run's solution are over the serving lanes, then the sourcing lanes.
    """
    cuts: list[Affine] = []
    bound, nodes = -math.inf, 0
    while True:
        if budget.stop_reason and not cuts:
            return Outcome(budget.stop_reason)
        run, outcome = attempt(cuts)
        bound, nodes = max(bound, run.bound), nodes + run.nodes
        assignment = None if run.solution is None else _assignment(lanes, run.solution)
        if assignment is None:
            break
        if mended := within_limits(network, assignment):
            assignment = mended
            break
        values = np.concatenate(lanes.used_by(assignment))
        if any(cut.at(values) > 0 for cut in cuts):
            raise SolveError("the solver keeps returning a design that breaks the model's rules")
        # Without splits, the lanes in use tell all the binaries.
        is_binary = np.append(lanes.is_whole, np.ones(lanes.source.count, bool))
        binaries = np.flatnonzero(is_binary if network.has_splits else values)
        cuts.append(no_good_cut(binaries, values[binaries]))
        budget.trace.clear()
    has_bound = math.isfinite(bound) and not run.infeasible
    return replace(
        outcome,
        assignment=assignment,
        bound=bound * network.cost_unit if has_bound else None,
        objective=None if assignment is None else run.objective * network.cost_unit,
        infeasible=run.infeasible,
        solver_status=run.solver_status,
        nodes=nodes,
    )
