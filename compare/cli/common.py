"""Options, output and exit codes that the commands share."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from compare.options import CHOICES
from instances import InputError, Result

FAILED, BAD_INPUT, INFEASIBLE, NO_DESIGN, INTERRUPTED = 1, 2, 3, 4, 130


def choice(name: str, help_text: str) -> Any:
    """An option whose values `Options` lists and checks."""
    return typer.Option(metavar="NAME", help=f"{', '.join(CHOICES[name])}. {help_text}")


InstanceArgument = Annotated[
    str,
    typer.Argument(
        metavar="INSTANCE", help="A folder of tables, a workbook, or a bundled name such as paper."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
TimeLimit = Annotated[
    float, typer.Option(metavar="S", help="Seconds for each solve, reading included.")
]
Gap = Annotated[float, typer.Option(metavar="G", help="Stop at this (cost - bound) / cost.")]
Seed = Annotated[int, typer.Option(metavar="N", help="Seed of every random choice.")]
Threads = Annotated[
    int | None, typer.Option(metavar="N", help="Cores for each solve. Default: all.")
]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained report.")
]
Formulation = Annotated[str, choice("formulation", "Ours, or the paper's as written.")]
Solver = Annotated[str, choice("solver", "HiGHS takes only piecewise models.")]
Breakpoints = Annotated[str | None, choice("breakpoints", "Default: paper.")]
Encoding = Annotated[str | None, choice("encoding", "Default: multiple-choice.")]
Segments = Annotated[
    int | None, typer.Option(metavar="M", help="Chords for each root. Default: 4.")
]
MeanSegments = Annotated[int | None, typer.Option(metavar="M", help="Chords for the mean's roots.")]
VarianceSegments = Annotated[
    int | None, typer.Option(metavar="M", help="Chords for the variance's roots.")
]
Tolerance = Annotated[
    float | None,
    typer.Option(metavar="T", help="Use the fewest segments that guarantee this relative error."),
]
NoPresolve = Annotated[
    bool, typer.Option("--no-presolve", help="Leave the conic model's proof to SCIP alone.")
]


def console(*, stderr: bool = False) -> Console:
    """A console on which markup and emoji codes in users' names stay text."""
    plain = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not plain.is_terminal:
        plain.width = max(plain.width, 160)  # a pipe has no edge at which to cut numbers
    return plain


def print_json(data: Mapping[str, Any]) -> None:
    typer.echo(json.dumps(data, allow_nan=False))


def whole_numbers(text: str, flag: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes whole numbers such as 2,4,8, not {text!r}") from None


def exit_code(result: Result) -> int:
    if result.stopped_by == "interrupt":
        return INTERRUPTED
    return {"infeasible": INFEASIBLE, "no_design": NO_DESIGN}.get(result.status, 0)
