"""Solve every formulation of a case, each by its solver alone."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from compare.cases import kind_of
from compare.cases.comparable import Comparable, Measured, ModelChoice
from compare.cases.sources import are_problems, gathered
from compare.formulation_records import FormulationRuns, FormulationStudy, judged
from compare.studying import run_suite
from echelon_support.budget import catching_interrupts, interrupted
from echelon_support.errors import InputError
from echelon_support.keywords import keywords
from echelon_support.limits import Limits
from echelon_support.optimum import Optimum
from echelon_support.problems import is_nl_file, is_problem
from echelon_support.runs.case import RunOptions
from echelon_support.runs.runner import BatchKeywords, Execution
from echelon_support.statuses import Status

if TYPE_CHECKING:
    from compare.cases.network import Source

Names = str | Iterable[str] | None


@keywords(Execution, Limits)
def formulations(
    instance: Source | Any,
    *,
    method: Names = None,
    formulation: Names = None,
    encoding: Names = None,
    cone_form: Names = None,
    segments: int | None = None,
    breakpoints: str | None = None,
    solver: str | None = None,
    parameters: Mapping[Any, Any] | None = None,
    **options: Unpack[BatchKeywords],
) -> Any:
    """Solve each exact and piecewise model, and its continuous relaxation, by the solver alone.

    `time_limit` applies to each solve, and again to each relaxation. Several problems are solved
    as in `study`, and so is a single one with `parameters`, `out`, `workers` or `scheduler`. A
    problem's variables and parameters are left as they were.

    Parameters
    ----------
    instance : Instance, str, Path, cvxpy.Problem, or several problems
        A network, the folder or workbook that holds it, or a bundled name such as "paper". Or a
        problem or an .nl file; a mapping or a list of those; or a folder of .nl files.
    method : str or list of str, default None
        The kinds of model: "conic" and "piecewise", and for a problem each method of `conic.solve`.
        None means all that can take the case, and `left_out` says why the others cannot.
    formulation : str or list of str, default None
        The linear parts of a network's models: "tight" and "paper". None means both.
    encoding : str or list of str, default None
        The piecewise models' encodings. None means all that need no special ordered sets.
    cone_form : str or list of str, default None
        The conic models: "norm" is plain cones, "cuts" is polymatroid cuts, and for a network
        "chords" is cones with chords. None means all, in a network's tight formulation. The form
        "auto" is always among a network's models.
    segments : int, default None
        Chords for each term of a piecewise model. None means 4.
    breakpoints : str, default None
        Their rule. None means "paper" for a network, and "balanced" for a problem.
    solver : str, default None
        For a network's piecewise models, or for each model of a problem that it can take. None
        means SCIP for a network, and as in `conic.solve` for a problem.
    parameters : mapping, default None
        As in `study`.

    Returns
    -------
    FormulationStudy or FormulationRuns
        Each model's size, relaxation and search. The second is for problems that were solved as in
        `study`, and records failed runs and Ctrl-C.

    Raises
    ------
    InputError
        For bad input.
    SolveError
        For a single case, if a solver fails, or one model's proof contradicts another's design.
    """
    how, choice = Execution.among(options), ModelChoice(method, formulation, encoding, cone_form)
    limits = {name: value for name, value in options.items() if name not in vars(how)}
    limits |= {"segments": segments, "breakpoints": breakpoints, "solver": solver}
    is_batch = parameters is not None or how != Execution(progress=how.progress)
    if is_batch or not (is_problem(instance) or is_nl_file(instance)):
        if are_problems(given := gathered(instance)):
            from compare.cases.problem.case import ProblemCase
            from compare.cases.problem.suites import problem_suite

            plans = ProblemCase.listed_models(choice, limits)
            return run_suite(FormulationRuns, problem_suite(given, parameters), plans, how)
        if is_batch:
            raise InputError(
                "parameters, out, workers and scheduler apply to problems. study runs the "
                "formulations of networks so, with cone_form and presolve=False"
            )
    case = kind_of(instance)(instance)
    plans, left_out = _fitting(case, case.listed_models(choice, limits), method is not None)
    runs: list[Measured] = []
    with catching_interrupts():
        for plan in plans:
            runs.append(case.measured(plan, how.progress))
            if interrupted() or runs[-1].result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                break
        was_interrupted = interrupted()
    optimum = Optimum.from_results([run.result for run in runs])
    named = {case.model_name(p, run.result): run for p, run in zip(plans, runs, strict=False)}
    known = optimum.z1, optimum.bound, optimum.proven
    return FormulationStudy(case.name, *known, judged(named, optimum), was_interrupted, left_out)


def _fitting(
    case: Comparable, plans: Sequence[RunOptions], are_asked_for: bool
) -> tuple[list[RunOptions], tuple[str, ...]]:
    """The models that can take the case, and why each other cannot."""
    fitting, refusals = [], {}
    for plan in plans:
        try:
            case.require(plan)
            fitting.append(plan)
        except InputError as error:
            if are_asked_for:
                raise
            refusals[case.model_name(plan, None)] = error
    if not fitting:
        raise next(iter(refusals.values()))
    return fitting, tuple(f"Left out {name}: {error}" for name, error in refusals.items())
