"""Solve one instance by one method, and let the evaluator turn the outcome into a result."""

from __future__ import annotations

import functools
import platform
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata

from compare.memory import require_memory
from compare.methods import prepare, run_method
from compare.options import DEFAULT_GAP, DEFAULT_TIME_LIMIT, Options, threads_or_cores
from compare.progress import live_progress
from formulation.budget import Budget, catching_interrupts, interrupted
from formulation.domain import whole_domain
from formulation.network import Network, scale, simple_bound
from formulation.outcome import Outcome, SolveError, checked_bound
from formulation.propagation import propagate
from instances import Design, Instance, Result, evaluate, load_instance
from instances.checks import infeasibility_reasons
from instances.loading import Source

PACKAGES = ("echelon-conic", "cvxpy", "pyscipopt", "highspy", "numba", "numpy")
SMALLEST_GAP = 1e-9  # what floating-point sums can certify; a smaller request means this
EXPLAINING_SECONDS = 10.0


def solve(
    instance: Source,
    *,
    method: str = "auto",
    formulation: str = "tight",
    solver: str = "scip",
    presolve: bool = True,
    segments: int | None = None,
    mean_segments: int | None = None,
    variance_segments: int | None = None,
    breakpoints: str | None = None,
    encoding: str | None = None,
    tolerance: float | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Find the cheapest design of an `Instance`, a path or a bundled name.

    The arguments are the flags of `echelon solve`. An infeasible network, a time limit and
    Ctrl-C all return a result that says so; bad input raises `InputError`.
    """
    options = Options(
        method,
        formulation,
        solver,
        presolve,
        segments,
        mean_segments,
        variance_segments,
        breakpoints,
        encoding,
        tolerance,
        time_limit,
        gap,
        seed,
        threads_or_cores(threads),
    )
    return solve_with(load_instance(instance), options, progress=progress)


def solve_with(instance: Instance, options: Options, *, progress: bool = False) -> Result:
    options = options.resolved()
    reasons = infeasibility_reasons(instance)
    if not reasons:
        require_memory(instance, options)
        prepare(options)
    with catching_interrupts(), live_progress(options.method, progress) as on_progress:
        budget = Budget(
            options.time_limit,
            max(options.gap, SMALLEST_GAP),
            options.seed,
            on_progress,
            threads=options.threads,
        )
        if reasons:
            outcome, design = Outcome("model_solved", infeasible=True), None
        elif instance.retailers.need_service().any():
            network = scale(instance)
            outcome = _run(network, options, budget)
            design = None if outcome.assignment is None else network.design(outcome.assignment)
        else:
            design = Design({}, {})
            idle_cost = evaluate(instance, design).cost
            outcome = Outcome("model_solved", bound=idle_cost, objective=idle_cost)
        if outcome.infeasible and not reasons:
            reasons = _explain(instance, budget)
        result = _unpriced(instance, options, outcome, budget, reasons)
        if interrupted():
            result = replace(result, stopped_by="interrupt")
        return result if design is None else _priced(result, instance, design, budget.gap)


def solve_in_turn(
    instance: Instance, plans: Sequence[Options], *, progress: bool
) -> tuple[list[Result], bool]:
    """The results up to the first Ctrl-C or proof of infeasibility, and whether it was Ctrl-C."""
    for options in plans:
        require_memory(instance, options.resolved())
        prepare(options)
    results = []
    with catching_interrupts():
        for options in plans:
            results.append(solve_with(instance, options, progress=progress))
            if interrupted() or results[-1].status == "infeasible":
                break
        return results, interrupted()


def _run(network: Network, options: Options, budget: Budget) -> Outcome:
    domain = propagate(network, whole_domain(network))
    if domain is None:
        return Outcome("model_solved", infeasible=True)
    outcome = run_method(network, domain, options, budget)
    if outcome.infeasible or (outcome.bound or 0.0) > 0:
        return outcome
    return replace(outcome, bound=simple_bound(network) * network.cost_unit)


def _explain(instance: Instance, budget: Budget) -> tuple[str, ...]:
    from formulation.elastic import explain_infeasibility

    with budget.limited_to(EXPLAINING_SECONDS):
        return explain_infeasibility(instance, budget)


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "unknown"
    return found


def _unpriced(
    instance: Instance, options: Options, outcome: Outcome, budget: Budget, reasons: tuple[str, ...]
) -> Result:
    return Result(
        instance=instance.name,
        method="decomposition" if options.method == "auto" else options.method,
        status="infeasible" if outcome.infeasible else "no_design",
        stopped_by=outcome.stopped_by,
        seconds=budget.elapsed,
        bound=None if outcome.bound is None else float(outcome.bound),
        objective=None if outcome.objective is None else float(outcome.objective),
        reasons=reasons,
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
    )


def _priced(result: Result, instance: Instance, design: Design, wanted_gap: float) -> Result:
    priced = evaluate(instance, design)
    if priced.cost is None or not priced.feasible:
        raise SolveError(f"the {result.method} method's design is invalid: {priced.violations[0]}")
    bound = checked_bound(result.bound or 0.0, priced.cost, f"the {result.method} method")
    gap = relative_gap(priced.cost, bound)
    return replace(
        result,
        status="optimal" if gap <= wanted_gap else "feasible",
        cost=priced.cost,
        bound=bound,
        gap=gap,
        design=priced.design,
        costs=priced.costs,
        sites=priced.sites,
    )


def relative_gap(cost: float, bound: float) -> float:
    return (cost - bound) / cost if cost else 0.0
