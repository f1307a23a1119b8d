"""From a method's outcome to a result, by way of the evaluator."""

from dataclasses import replace

from echelon.network.outcome import Outcome
from echelon.network.scaled import Assignment, Network
from echelon.network.scaling import simple_bound
from echelon.options import Options
from echelon_support.budget import Budget
from echelon_support.errors import SolveError
from echelon_support.limits import SMALLEST_GAP
from echelon_support.optimum import checked_bound, relative_gap
from echelon_support.statuses import Status, StopReason
from echelon_support.versions import versions
from instances import Design, Evaluation, Instance, Result, evaluate
from instances.allocation import cost_to_serve


def unpriced_result(
    instance: Instance, options: Options, outcome: Outcome, budget: Budget, reasons: tuple[str, ...]
) -> Result:
    return Result(
        instance=instance.name,
        method=outcome.method or ("decomposition" if options.method == "auto" else options.method),
        status=Status.INFEASIBLE if outcome.infeasible else Status.NO_DESIGN,
        stopped_by=outcome.stopped_by,
        seconds=budget.elapsed,
        bound=None if outcome.bound is None else float(outcome.bound),
        objective=None if outcome.objective is None else float(outcome.objective),
        reasons=instance.explain(reasons),
        solver_status=outcome.solver_status,
        nodes=outcome.nodes,
        presolved=outcome.presolve_seconds is not None,
        presolve_seconds=outcome.presolve_seconds,
        model=outcome.model,
        approximation=outcome.approximation,
        trace=tuple(budget.trace),
        settings=options.to_dict(),
        fingerprint=instance.fingerprint(),
        versions=versions(),
        notes=outcome.notes,
        warnings=instance.warnings,
        terms=instance.terms,
    )


def checked_design(instance: Instance, design: Design, method: str) -> Evaluation:
    found = evaluate(instance, design)
    if not found.feasible:
        raise SolveError(f"the {method} method's design is invalid: {found.violations[0]}")
    return found


def with_design(result: Result, instance: Instance, found: Evaluation) -> Result:
    assert found.cost is not None  # it is feasible
    bound = checked_bound(result.bound or 0.0, found.cost, f"the {result.method} method")
    gap = relative_gap(found.cost, bound)
    is_proven = gap <= max(result.settings["gap"], SMALLEST_GAP)
    return replace(
        result,
        status=Status.OPTIMAL if is_proven else Status.FEASIBLE,
        cost=found.cost,
        bound=bound,
        gap=gap,
        design=found.design,
        costs=found.costs,
        sites=found.sites,
        co2=found.co2,
        service=found.service,
        cost_to_serve=cost_to_serve(instance, found),
    )


def unfinished_result(
    network: Network, options: Options, budget: Budget, assignment: Assignment
) -> Result | None:
    """A checkpoint. It claims no proof, since the checks at the end of a solve have not run."""
    instance, trace = network.instance, tuple(budget.trace)
    found = evaluate(instance, network.design(assignment))
    if found.cost is None or not found.feasible:
        return None
    bound = max(simple_bound(network) * network.cost_unit, (trace and trace[-1].bound) or 0.0)
    outcome = Outcome(StopReason.UNFINISHED, bound=bound)
    result = unpriced_result(instance, options, outcome, budget, ())
    try:
        return replace(with_design(result, instance, found), status=Status.FEASIBLE)
    except SolveError:  # the solve itself will end with this error
        return None
