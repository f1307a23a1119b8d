"""The commands about one design."""

from functools import partial
from pathlib import Path
from typing import Any

import typer

import compare as api
import echelon
from echelon.methods import METHODS
from echelon.solving import clock
from echelon.solving.solve import check_out
from echelon_cli import display, problem_display, study_display
from echelon_cli.exit_codes import INFEASIBLE
from echelon_cli.flags import (
    ANY_SOLVER,
    CROSSED,
    NL_METHODS,
    CaseArgument,
    DesignArgument,
    Flag,
    InstanceArgument,
    choice,
    flags_of,
)
from echelon_cli.output import Output, exit_with
from echelon_support.problems import is_nl_file


@flags_of(api.compare, segments=CROSSED["segments"]._replace(help="Counts to try. Default: 4."))
@clock.running(with_imports=True)
def compare(instance: CaseArgument, output: Output, **keywords: Any) -> None:
    """Solve the exact conic model beside the piecewise MILP: Z1*, Z1' and Z2."""
    network = output.case(instance)
    run = partial(api.compare, network, **keywords)
    found = output.deliver(run, partial(study_display.show_comparison, source=network), network)
    raise exit_with(found.best, found.interrupted)


@flags_of(
    echelon.solve,
    method=choice(METHODS, f"auto is exact. {NL_METHODS}"),
    solver=ANY_SOLVER,
    start=Flag(Path, "DESIGN", "Begin from this feasible design, or saved solution."),
    integration=Flag(
        bool, None, "Also design without inventory costs. Default: only with --baseline."
    ),
    out=Flag(Path, "FOLDER|FILE.xlsx", "Keep the best design so far, then the result."),
)
@clock.running(with_imports=True)
def solve(instance: CaseArgument, output: Output, **keywords: Any) -> None:
    """Find the cheapest design, or an .nl file's optimum, with a bound on it."""
    if keywords["solver"] is None:
        del keywords["solver"]
    if is_nl_file(instance):
        of_file = partial(api.solve, file := output.case(instance), **keywords)
        raise exit_with(output.deliver(of_file, problem_display.show_solution, file))
    designs = keywords["start"], keywords["baseline"]
    if keywords["out"]:
        check_out(keywords["out"], instance, *designs)
    network = output.network(instance, *designs)
    run = partial(echelon.solve, network, **keywords)
    raise exit_with(output.deliver(run, partial(display.show_result, network=network), network))


@flags_of(api.evaluate)
def evaluate(
    instance: InstanceArgument, design: DesignArgument, output: Output, **keywords: Any
) -> None:
    """Check and price a design without solving."""
    network = output.network(instance, design, keywords["baseline"])
    run = partial(api.evaluate, network, design, **keywords)
    found = output.deliver(run, partial(display.show_evaluation, network=network), network)
    raise typer.Exit(0 if found.feasible else INFEASIBLE)


@flags_of(
    api.simulate,
    demand=Flag(
        str, "NAME", "normal, as the model assumes, or lumpy: the same mean and variance in lots."
    ),
    replications=Flag(int, "N", "Independent runs, which give the intervals."),
    cycles=Flag(int, "N", "Order cycles in a run, or lead times if longer."),
)
def simulate(
    instance: InstanceArgument, design: DesignArgument, output: Output, **keywords: Any
) -> None:
    """Simulate a design's inventory policies: service and stock beside the formulas' values."""
    network = output.network(instance, design)
    run = partial(api.simulate, network, design, **keywords)
    found = output.deliver(run, display.show_simulation, network)
    raise typer.Exit(INFEASIBLE if found.violations else 0)
