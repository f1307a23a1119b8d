"""Solve one instance by one method, and let the evaluator turn the outcome into a result."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from echelon.network.domain import whole_domain
from echelon.network.outcome import Outcome
from echelon.network.propagation import propagate
from echelon.network.scaled import Assignment, Network
from echelon.network.scaling import is_outgrown, scale, simple_bound
from echelon.options import Options, SolveKeywords
from echelon.solving import clock
from echelon.solving.checkpoints import Checkpoints
from echelon.solving.dispatch import prepare, run_method
from echelon.solving.evaluating import DesignSource, priced_baseline
from echelon.solving.integration import integration_of, without_inventory
from echelon.solving.memory import require_support
from echelon.solving.results import checked_design, unfinished_result, unpriced_result, with_design
from echelon.solving.warm_start import assignment_of, feasible_start, refuse_to_replace_start
from echelon_support.budget import Budget, catching_interrupts, interrupted
from echelon_support.errors import SolveError, saving
from echelon_support.keywords import keywords
from echelon_support.limits import SMALLEST_GAP
from echelon_support.optimum import checked_bound
from echelon_support.progress import live_progress
from echelon_support.spreadsheets import is_workbook_target
from echelon_support.statuses import Status, StopReason
from instances import Design, Instance, Result, evaluate, load_instance, save_result
from instances.baseline import Baseline
from instances.checks import infeasibility_reasons
from instances.loading import Source, refuse_overwrite
from instances.tables.saving.results import check_result_target

EXPLAINING_SECONDS = 10.0
JOINT_SHARE = 0.75  # of the time limit, when the solve without inventory costs needs the rest


@keywords(Options, threads=None)
def solve(
    instance: Source,
    *,
    start: DesignSource | None = None,
    baseline: DesignSource | None = None,
    integration: bool | None = None,
    out: str | Path | None = None,
    progress: bool = False,
    **options: Unpack[SolveKeywords],
) -> Result:
    """Find the cheapest design of a network, with a lower bound on the optimum.

    Parameters
    ----------
    instance : Instance, str or Path
        The network, the folder or workbook that holds it, or a bundled name such as "paper".
    start : Design, Result, str or Path, default None
        A feasible design to begin from. The result is never dearer.
    baseline : Design, Result, str or Path, default None
        The present network, to which the result is compared.
    integration : bool, default None
        Also design without inventory costs, and report what that loses. None means only with a
        `baseline`.
    out : str or Path, default None
        A folder or .xlsx file that gets the best design so far, and then the result.
    progress : bool, default False
        Show the best value and bound on standard error.

    Returns
    -------
    Result
        Costs are money per period. Infeasibility, a time limit and Ctrl-C are results too.

    Raises
    ------
    InputError
        For bad input, or if `out` cannot be written. In that case its `result` is the result.
    SolveError
        If a solver fails, or two checks contradict each other.
    """
    settings, target = Options(**options), None if out is None else Path(out)
    with clock.running():
        if target:
            check_out(target, instance, start, baseline)
        network = load_instance(instance)
        result = _solve_and_appraise(
            network, settings, start, baseline, integration, target, progress
        )
    if target:
        with saving(result):
            save_result(result, target, network)
    return result


def check_out(
    out: Path, instance: Source, start: DesignSource | None, baseline: DesignSource | None
) -> None:
    """Raise `InputError` if a result must not be saved to `out`."""
    check_result_target(out)
    refuse_overwrite(out, instance, *([baseline] if isinstance(baseline, str | Path) else []))
    refuse_to_replace_start(out, start)


def _solve_and_appraise(
    instance: Instance,
    options: Options,
    start: DesignSource | None,
    baseline: DesignSource | None,
    integration: bool | None,
    checkpoint: Path | None,
    progress: bool,
) -> Result:
    """All of `solve` but the last save."""
    options = options.resolved()
    starts = [] if start is None else [feasible_start(instance, start)]
    today, doubts = priced_baseline(instance, baseline)
    # A piecewise solve reports the design that its chords choose, so only `start` may replace that.
    is_exact = options.method != "piecewise"
    if today and today.feasible and is_exact:
        starts.append(feasible_start(instance, today.design))
    best = min(starts, key=lambda design: evaluate(instance, design).cost or 0.0, default=None)
    sequential = options.for_search()
    integrates = today is not None if integration is None else integration
    _get_ready(instance, [options, sequential] if integrates else [options])
    with catching_interrupts(), ExitStack() as writers:
        seconds = clock.left_of(options.time_limit)
        seconds -= min(_closing_seconds(instance, checkpoint), seconds / 4)
        deadline, share = time.perf_counter() + seconds, JOINT_SHARE if integrates else 1.0
        result = _solve(instance, options, share * seconds, progress, best, checkpoint, writers)
        if integrates and result.design is not None:
            seconds = max(deadline - time.perf_counter(), 0.0)
            first = _solve(without_inventory(instance), sequential, seconds, progress)
            result = _with_integration(result, instance, first, may_replace=is_exact)
    if today is None:
        return result
    new = None if result.design is None else evaluate(instance, result.design)
    warnings = tuple(dict.fromkeys((*result.warnings, *doubts)))
    return replace(result, baseline=Baseline.of(instance, today, new), warnings=warnings)


def _closing_seconds(instance: Instance, out: Path | None) -> float:
    """About what pricing, printing and saving the result will take."""
    return len(instance.retailers) * (7e-4 if out and is_workbook_target(out) else 2e-4)


def _with_integration(
    result: Result, instance: Instance, first: Result, *, may_replace: bool
) -> Result:
    if first.stopped_by == StopReason.INTERRUPT:
        result = replace(result, stopped_by=StopReason.INTERRUPT)
    if result.design and (first.bound or 0.0) > (result.bound or 0.0):
        # Stock never costs less than nothing, so that solve's bound holds here too.
        note = "The lower bound came from the solve without inventory costs."
        raised = replace(result, bound=first.bound, notes=(*result.notes, note))
        result = with_design(raised, instance, evaluate(instance, result.design))
    if first.design is None:
        note = "The value of integration is unknown: its solve was stopped before any design."
        return replace(result, notes=(*result.notes, note))
    stocked = checked_design(instance, first.design, first.method)
    assert stocked.cost is not None and result.cost is not None
    checked_bound(result.bound or 0.0, stocked.cost, f"the {result.method} method")
    if may_replace and stocked.cost < result.cost * (1 - SMALLEST_GAP):
        note = "This design came from the solve without inventory costs, and was the cheaper."
        result = with_design(replace(result, notes=(*result.notes, note)), instance, stocked)
    return replace(result, integration=integration_of(instance, result, first, stocked.cost))


def solve_with(instance: Instance, options: Options, *, progress: bool = False) -> Result:
    options = options.resolved()
    _get_ready(instance, [options])
    return _solve(instance, options, clock.left_of(options.time_limit), progress)


def _get_ready(instance: Instance, plans: Sequence[Options]) -> None:
    if not infeasibility_reasons(instance):
        for options in plans:
            require_support(instance, options.resolved())
            prepare(options, instance)


def _solve(
    instance: Instance,
    options: Options,
    seconds: float,
    progress: bool,
    start: Design | None = None,
    checkpoint: Path | None = None,
    writers: ExitStack | None = None,
    bound: float = 0.0,
) -> Result:
    """`start` is feasible. Designs go to `checkpoint` until `writers` is closed."""
    reasons, network = infeasibility_reasons(instance), None
    with catching_interrupts(), live_progress(options.method, progress) as on_progress:
        budget = Budget(seconds, options, on_progress=on_progress)
        if reasons:
            outcome, design = Outcome(StopReason.MODEL_SOLVED, infeasible=True), None
        elif instance.retailers.need_service().any():
            network = scale(instance, bound)
            if checkpoint and writers:
                describe = functools.partial(unfinished_result, network, options, budget)
                checkpoints = writers.enter_context(closing(Checkpoints(checkpoint, describe)))
                budget.on_solution = checkpoints.offer
            if start is not None:
                budget.start = assignment_of(network, start)
                budget.keep(budget.start)
            outcome = _no_dearer_than_start(network, _run(network, options, budget), budget)
            design = None if outcome.assignment is None else network.design(outcome.assignment)
        else:
            design = Design({}, {})
            idle_cost = evaluate(instance, design).cost
            outcome = Outcome(StopReason.MODEL_SOLVED, bound=idle_cost, objective=idle_cost)
        if outcome.infeasible and start is not None:
            raise SolveError(
                "methods disagree: the network is found infeasible, but the start is a design"
            )
        if outcome.infeasible and not reasons:
            reasons = _explain(instance, budget)
        result = unpriced_result(instance, options, outcome, budget, reasons)
        if interrupted():
            result = replace(result, stopped_by=StopReason.INTERRUPT)
        if design is None:
            return result
        result = with_design(result, instance, checked_design(instance, design, result.method))
    bound, is_done = result.bound or 0.0, result.status == Status.OPTIMAL or budget.stop_reason
    if is_done or network is None or not is_outgrown(network, bound):
        return result
    again = _solve(instance, options, budget.remaining, progress, design, bound=bound)
    return replace(again, seconds=budget.elapsed)


def _no_dearer_than_start(network: Network, outcome: Outcome, budget: Budget) -> Outcome:
    def cost_of(assignment: Assignment) -> float:
        return evaluate(network.instance, network.design(assignment)).cost or 0.0

    if budget.start is None:
        return outcome
    if outcome.assignment is not None and cost_of(outcome.assignment) <= cost_of(budget.start):
        return outcome
    note = "The method found nothing cheaper than the design that it began from, which is kept."
    return replace(outcome, assignment=budget.start, notes=(*outcome.notes, note))


def solve_in_turn(
    instance: Instance,
    plans: Sequence[Options],
    *,
    progress: bool,
    solve: Callable[..., Result] | None = None,
) -> tuple[list[Result], bool]:
    """The results up to the first Ctrl-C or proof of infeasibility, and whether it was Ctrl-C."""
    solve = solve or functools.partial(solve_with, instance)
    for options in plans:
        require_support(instance, options.resolved())
        prepare(options, instance)
    results = []
    with catching_interrupts():
        for options in plans:
            results.append(solve(options, progress=progress))
            if interrupted() or results[-1].status == Status.INFEASIBLE:
                break
        return results, interrupted()


def _run(network: Network, options: Options, budget: Budget) -> Outcome:
    domain = propagate(network, whole_domain(network))
    if domain is None:
        return Outcome(StopReason.MODEL_SOLVED, infeasible=True)
    outcome = run_method(network, domain, options, budget)
    if outcome.infeasible or (outcome.bound or 0.0) > 0:
        return outcome
    return replace(outcome, bound=simple_bound(network) * network.cost_unit)


def _explain(instance: Instance, budget: Budget) -> tuple[str, ...]:
    from echelon.models.elastic import explain_infeasibility

    with budget.limited_to(EXPLAINING_SECONDS):
        return explain_infeasibility(instance, budget)
