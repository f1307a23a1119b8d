"""Run the accuracy study on a suite."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from compare.cases.sources import are_problems, gathered
from compare.settings import PAPER_SEGMENTS, crossed, listed
from compare.study_record import Study
from echelon_support.errors import InputError
from echelon_support.keywords import keywords
from echelon_support.limits import Limits
from echelon_support.runs.case import RunOptions
from echelon_support.runs.runner import BatchKeywords, Execution, SomeBatch, running
from echelon_support.runs.suite import Suite

if TYPE_CHECKING:
    from compare.cases.network import Sources


@keywords(Execution, Limits)
def study(
    suite: Sources | Any,
    *,
    segments: int | Iterable[int] = PAPER_SEGMENTS,
    breakpoints: str | Iterable[str] | None = None,
    encoding: str | Iterable[str] = "multiple-choice",
    formulation: str | Iterable[str] = "tight",
    solver: str | Iterable[str] | None = None,
    exact: str | Iterable[str] = "auto",
    cone_form: str | Iterable[str] | None = None,
    presolve: bool = True,
    parameters: Mapping[Any, Any] | None = None,
    warm_start: bool = False,
    **options: Unpack[BatchKeywords],
) -> Study:
    """Measure the piecewise MILP against Z1* on many cases, in parallel and resumably.

    A problem's variables and parameters are left as they were.

    Parameters
    ----------
    suite : str, Path, Instance, cvxpy.Problem, or a list or a mapping of them
        Networks: "paper50", instances, or a folder whose subfolders and workbooks are instances.
        Or problems: CVXPY's, .nl files, or a folder of those files. A mapping gives their names.
    segments : int or list of int, default 4
        Chords for each term.
    breakpoints, encoding, formulation, solver : str or list of str
        As in `sweep`; every combination is solved. The defaults are "paper", "multiple-choice",
        "tight" and "scip", but for problems those of `piecewise.approximate` and its `solve`.
    exact : str or list of str, default "auto"
        The methods for Z1*: "conic", "minlp", or the Lagrangian search ("auto", "decomposition").
        For problems, methods of `conic.solve`. `Study.exact_frame` has a row for each.
    cone_form : str or list of str, default None
        Also leave a network's conic model to the solver alone, in each `formulation` and each of
        these forms: "norm" (plain cones), "chords" (cones with chords), "cuts" or "auto".
    presolve : bool, default True
        As in `sweep`.
    parameters : mapping, default None
        From each `cp.Parameter`, or its name, to a list of values or a mapping from labels to
        values. Every combination is a case, and each parameter gets a column.
    warm_start : bool, default False
        With `parameters`, start each exact solve from the solution of the same method at the
        neighbouring values. That changes the times, and such solves wait for each other.

    Returns
    -------
    Study
        Failed runs and Ctrl-C are recorded in it.

    Raises
    ------
    InputError
        For bad input, before the first solve; or if `out` cannot be written, and then its `result`
        is the record.
    """
    how, given = Execution.among(options), gathered(suite)
    methods, limits = listed("exact", exact), {**options, "presolve": presolve}
    settings = crossed(segments, breakpoints, encoding, formulation, solver)
    if warm_start and parameters is None:
        raise InputError("warm_start needs parameters, whose values say which case is a neighbour")
    if not are_problems(given):
        from compare.cases.network.case import network_study

        if parameters is not None:
            raise InputError("parameters apply to a CVXPY problem. For a network, use sensitivity")
        forms = [] if cone_form is None else listed("cone_form", cone_form)
        return run_suite(Study, *network_study(given, how, methods, settings, limits, forms), how)
    from compare.cases.problem.case import ProblemCase
    from compare.cases.problem.suites import problem_suite

    if cone_form is not None:
        raise InputError("cone_form applies to networks. For problems, list norm and cuts in exact")
    if not all(isinstance(setting["breakpoints"], str | None) for setting in settings):
        raise InputError("a study takes rules as its breakpoints. sweep also takes points")
    plans = ProblemCase.formulations(methods, settings, limits | {"warm_start": bool(warm_start)})
    return run_suite(Study, problem_suite(given, parameters), plans, how)


def run_suite(
    kind: type[SomeBatch], suite: Suite, plans: Sequence[RunOptions], how: Execution
) -> SomeBatch:
    """Solve what is missing, and write the tables and the report if there is a folder for them."""
    with running(how, len(suite.members) * len(plans)) as runner:
        runner.run(suite.cases(), lambda _: plans)
    record = runner.record(kind, suite.name)
    if runner.store:
        from compare.writing import page_of

        runner.store.publish(record, page_of(record, None))
    return record
