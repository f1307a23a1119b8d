"""The commands that solve many variants of one network."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import compare as api
from echelon.planning.frontier import AXES
from echelon.planning.pages.findings import summary_of
from echelon.planning.pages.summary import run_notes
from echelon.planning.parameters import KINDS
from echelon.planning.records.plan import Plan
from echelon.planning.variants import SomePlan
from echelon_cli import study_display
from echelon_cli.flags import Flag, InstanceArgument, choice, flags_of, several
from echelon_cli.output import CODES, Output, exit_with_batch, print_table, say, say_each


def _delivered(
    function: Callable[..., SomePlan], output: Output, instance: str, *files: Path, **keywords: Any
) -> SomePlan:
    output.spare(instance, *files)
    run = partial(function, output.vet(instance), *files, **keywords)
    return output.deliver(run, partial(_show, out=output.out))


def _show(plan: Plan, out: Path | None) -> None:
    summary = summary_of(plan)
    say(f"{plan.name}: {summary.finding}", "bold")
    say_each(filter(None, [summary.lead]))
    say_each(summary.cautions, style="yellow")
    has_many_points = isinstance(plan, api.Sensitivity) and len(plan.series) > 1
    for table in summary.tables:
        if not (table.name == "points" and has_many_points):
            print_table(table)
    if notes := run_notes(plan, summary.answers):
        say("\nThe run", "bold")
        say_each(notes)
    study_display.show_problems(plan, summary.problems, out)


@flags_of(api.scenarios)
def scenarios(
    instance: InstanceArgument,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A TOML file of named what-ifs.", readable=False)
    ],
    output: Output,
    **keywords: Any,
) -> None:
    """Solve named what-ifs side by side, and price the base design in each.

    In FILE, a line with a quoted name in square brackets begins each scenario. Changes follow it:

    scale.retailers.demand = 1.2

    set.warehouses.capacity = { W1 = 100 }

    close = "W3"

    service_level = 0.99
    """
    raise exit_with_batch(_delivered(api.scenarios, output, instance, file, **keywords))


@flags_of(
    api.sensitivity,
    vary=several((kind.name for kind in KINDS), "Or TABLE.COLUMN. Default: all of the first."),
    range=Flag(float, "LOW,HIGH", "The least and greatest factor.", "0.8,1.2"),
    points=Flag(int, "N", "Factors for each parameter, evenly spaced."),
)
def sensitivity(instance: InstanceArgument, output: Output, **keywords: Any) -> None:
    """Vary one parameter at a time: how far the cost moves, and where the best design changes."""
    found = _delivered(api.sensitivity, output, instance, **keywords)
    # Without the base there is nothing to measure a change from.
    code = None if found.interrupted else CODES.get(found.base.status)
    raise exit_with_batch(found) if code is None else typer.Exit(code)


@flags_of(
    api.frontier,
    against=choice(AXES),
    points=Flag(int, "N", "How many levels, counts, caps or shares to try."),
    values=Flag(
        float, "X,X,...", "The levels, counts, caps or shares to try.", "0.9,0.95 or 2,3,4"
    ),
    complete=Flag(bool, None, "Every count, or every point of a front.", spelling="--complete"),
    step=Flag(float, "X", "With --complete, skip gains of less CO2 or share than this."),
    service_distance=Flag(
        str, "D", "For service-share: 500, 500km or 500miles. Default: the network's setting."
    ),
)
def frontier(instance: InstanceArgument, output: Output, **keywords: Any) -> None:
    """Set cost against service level, the number of warehouses, CO2, or the service share."""
    raise exit_with_batch(_delivered(api.frontier, output, instance, **keywords))
