"""The commands that compare many models."""

from functools import partial
from typing import Annotated, Any

import typer

import compare as api
from compare.cases.sources import are_problems
from cvxlift.solvers import SOLVERS
from echelon.methods import CONE_FORMS, CVXPY_METHODS, EXACT_METHODS, FORMULATIONS
from echelon.solving import clock
from echelon.suites import SUITES, find_suite
from echelon_cli import study_display
from echelon_cli.flags import (
    ANY_SOLVER,
    CROSSED,
    FIXED_BREAKPOINTS,
    NL_METHODS,
    CaseArgument,
    Flag,
    choice,
    flags_of,
    several,
)
from echelon_cli.output import Output, exit_with, exit_with_batch
from echelon_support.errors import InputError
from echelon_support.problems import is_nl_file
from piecewise.chords import ENCODINGS

SUITE_HELP = f"{', '.join(SUITES)}, or a folder whose subfolders and workbooks are instances."
STUDY_HELP = f"{SUITE_HELP} Or .nl files, or a folder of them."
MODELS_HELP = "A network; or .nl files, or a folder of them."
EXACT = several(EXACT_METHODS, f"For Z1*; auto is the search. {NL_METHODS}")


@flags_of(
    api.sweep,
    exact=EXACT,
    accuracy=Flag(float, "A", "Name the quickest setting within this share of Z1*."),
    **CROSSED,
)
@clock.running(with_imports=True)
def sweep(instance: CaseArgument, output: Output, **keywords: Any) -> None:
    """Measure the piecewise MILP against Z1* for every combination of the listed settings."""
    network = output.case(instance)
    run = partial(api.sweep, network, **keywords)
    found = output.deliver(run, study_display.show_sweep, network)
    raise exit_with(found.best, found.interrupted)


@flags_of(
    api.formulations,
    method=several(CVXPY_METHODS, f"{NL_METHODS} Default: all."),
    formulation=several(FORMULATIONS, "Default: both."),
    solver=ANY_SOLVER,
    parameters=None,
    encoding=several(ENCODINGS, "Default: all."),
    cone_form=several(CONE_FORMS, "Further conic models. Default: all."),
    breakpoints=FIXED_BREAKPOINTS,
)
def formulations(
    instances: Annotated[list[str], typer.Argument(metavar="INSTANCE...", help=MODELS_HELP)],
    output: Output,
    **keywords: Any,
) -> None:
    """Compare every exact and piecewise model: size, relaxation, and search over time."""
    is_batch = any(keywords[name] is not None for name in ("out", "workers", "scheduler"))
    is_batch |= len(instances) > 1 or not is_nl_file(instances[0])
    if is_batch and are_problems(instances):
        _admit(instances, output)
        show = partial(study_display.show_formulation_runs, out=output.out)
        run = partial(api.formulations, instances, **keywords)
        raise exit_with_batch(output.deliver(run, show))
    if instances[1:]:
        raise InputError("formulations takes one network. study takes several, with --cone-form")
    network = output.case(instances[0])
    run = partial(api.formulations, network, **keywords)
    found = output.deliver(run, study_display.show_formulations, network)
    raise exit_with(found.best, found.interrupted)


@flags_of(
    api.study,
    exact=EXACT,
    parameters=None,
    warm_start=None,
    cone_form=several(CONE_FORMS, "Also solve the conic model so, by the solver alone."),
    **CROSSED,
)
def study(
    suite: Annotated[list[str], typer.Argument(metavar="SUITE|FOLDER...", help=STUDY_HELP)],
    output: Output,
    **keywords: Any,
) -> None:
    """Measure the piecewise MILP against Z1* on many instances, in parallel and resumably."""
    _admit(suite, output)
    show = partial(study_display.show_study, out=output.out)
    raise exit_with_batch(output.deliver(partial(api.study, suite, **keywords), show))


@flags_of(api.experiment, solver=choice(SOLVERS, "For the MILP."))
def experiment(
    output: Output,
    suite: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SUITE|FOLDER]...", help=f"{SUITE_HELP} Default: paper50."),
    ] = None,
    **keywords: Any,
) -> None:
    """Repeat the paper's experiment: its nonlinear model against its four-segment MILP."""
    suite = suite or ["paper50"]
    _admit(suite, output)
    show = partial(study_display.show_experiment, out=output.out)
    raise exit_with_batch(output.deliver(partial(api.experiment, suite, **keywords), show))


def _admit(suite: list[str], output: Output) -> None:
    """Refuse, before any solve, an output that would do damage and a warning under --strict."""
    output.spare()
    if are_problems(suite):
        from compare.cases.problem.suites import problem_suite

        members = {name: each.source for name, each in problem_suite(suite).members.items()}
    else:
        for target in filter(None, (output.report, output.figures)):
            find_suite(suite, target)
        members = dict(find_suite(suite).members) if output.strict else {}
    for name, member in members.items():
        try:
            output.vet(member)
        except InputError as error:
            raise InputError(*(f"{name}: {problem}" for problem in error.problems)) from None
