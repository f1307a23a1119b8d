"""Every flag, declared once. A command's flags are the keywords of the function that it calls."""

import functools
import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from cvxlift.solvers import SOLVERS
from echelon.methods import CONE_FORMS, FORMULATIONS, METHODS
from echelon.options import BREAKPOINTS
from echelon_cli.output import Output
from instances import InputError
from piecewise.breakpoints import RULES
from piecewise.chords import ENCODINGS

Command = Callable[..., None]
InstanceArgument = Annotated[
    str,
    typer.Argument(
        metavar="INSTANCE", help="A folder of tables, a workbook, or a bundled name such as paper."
    ),
]
CaseArgument = Annotated[
    str,
    typer.Argument(
        metavar="INSTANCE",
        help="A folder of tables, a workbook, a bundled name such as paper, or an .nl file.",
    ),
]
DesignArgument = Annotated[
    Path, typer.Argument(metavar="DESIGN", help="A result's JSON, a saved result, or tables.")
]


class Flag(NamedTuple):
    """With `example`, the flag is a list with commas, and `kind` is that of its items."""

    kind: type
    metavar: str | None
    help: str
    example: str | None = None
    spelling: str | None = None  # if not the keyword's own
    is_unset: bool = False  # by default, since a network's default is not a problem's

    def parameter(self, name: str, default: Any) -> Parameter:
        default = None if self.is_unset else default
        if self.example and default is not None:
            default = ",".join(map(str, default if isinstance(default, tuple) else [default]))
        option = typer.Option(
            *filter(None, [self.spelling]),
            metavar=self.metavar,
            help=self.help,
            show_default=self.kind is not bool,
        )
        kind = str if self.example else list[str] if self.kind is dict else self.kind
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)

    def parse(self, name: str, text: Any) -> Any:
        if self.kind is dict:
            return dict(map(self._pair, text)) if text else None
        if not self.example or text is None:
            return text
        try:
            return [self.kind(part.strip()) for part in text.split(",")]
        except ValueError:
            items = "whole numbers" if self.kind is int else "numbers"
            cause = f"--{name} takes {items} such as {self.example}, not {text!r}"
            raise InputError(cause) from None

    def _pair(self, text: str) -> tuple[str, Any]:
        key, is_pair, value = (part.strip() for part in text.partition("="))
        if not (key and is_pair):
            raise InputError(f"{self.spelling} takes {self.metavar}, not {text!r}")
        for kind in (int, float):
            with suppress(ValueError):
                return key, kind(value)
        return key, {"true": True, "false": False}.get(value.lower(), value)


def choice(names: Iterable[str], more: str = "") -> Flag:
    return Flag(str, "NAME", f"{', '.join(names)}. {more}")


def several(names: Iterable[str], more: str = "") -> Flag:
    return Flag(str, "NAME,...", f"Any of {', '.join(names)}. {more}", "a,b")


OF_RULES = "Default: paper, or balanced for an .nl file."
OF_SOLVERS = "Default: scip, or for an .nl file what suits its model."
NL_METHODS = "For an .nl file: auto, norm, cuts, decomposition, adaptive, minlp."
FLAGS = {
    "method": choice(METHODS, "auto is exact."),
    "formulation": choice(FORMULATIONS, "Ours, or the paper's as written."),
    "solver": choice(SOLVERS, "Or any mixed-integer solver that CVXPY has installed."),
    "solver_options": Flag(
        dict, "KEY=VALUE", "An option of the solver's own. Repeats.", spelling="--solver-option"
    ),
    "presolve": Flag(
        bool,
        None,
        "Let the search reduce each model first, as is the default, or leave it to the solver.",
        spelling="--presolve/--no-presolve",
    ),
    "cone_form": choice(CONE_FORMS, "Plain cones, cones with chords, or polymatroid cuts."),
    "segments": Flag(int, "M", "Chords for each root. Default: 4."),
    "mean_segments": Flag(int, "M", "Chords for the mean's roots."),
    "variance_segments": Flag(int, "M", "Chords for the variance's roots."),
    "breakpoints": choice(BREAKPOINTS, OF_RULES),
    "encoding": choice(ENCODINGS, "Default: multiple-choice."),
    "tolerance": Flag(float, "T", "Use the fewest segments that guarantee this relative error."),
    "time_limit": Flag(float, "S", "Seconds for each solve, reading included."),
    "gap": Flag(float, "G", "Stop at this (cost - bound) / cost."),
    "seed": Flag(int, "N", "Seed of every random choice."),
    "threads": Flag(int, "N", "Cores for each solve. Default: all."),
    "baseline": Flag(Path, "DESIGN", "Compare with this present network."),
    "out": Flag(Path, "DIR", "Save runs, tables and a report here, and resume from here."),
    "workers": Flag(int, "N", "Local processes. Default: one for each core."),
    "scheduler": Flag(str, "ADDRESS", "Solve on this Dask cluster instead."),
    "report": Flag(Path, "FILE.html", "Write a self-contained report."),
    "figures": Flag(Path, "DIR", "Save figures as SVG and PNG, tables as CSV and LaTeX."),
    "as_json": Flag(bool, None, "Print one JSON object and nothing else.", spelling="--json"),
    "strict": Flag(bool, None, "Make every warning about the input an error.", spelling="--strict"),
}
NO_REPORT = ("as_json", "strict")
FIXED_BREAKPOINTS = choice(RULES, OF_RULES)
ANY_SOLVER = FLAGS["solver"]._replace(help=f"{FLAGS['solver'].help} {OF_SOLVERS}", is_unset=True)
CROSSED = {
    "segments": Flag(int, "M,M,...", "Segment counts to try.", "2,4,8"),
    "breakpoints": several(BREAKPOINTS, OF_RULES),
    "encoding": several(ENCODINGS),
    "formulation": several(FORMULATIONS),
    "solver": several(SOLVERS, OF_SOLVERS),
}


def flags_of(
    function: Callable[..., object],
    outputs: tuple[str, ...] = ("report", "figures", *NO_REPORT),
    /,
    **own: Flag | None,
) -> Callable[[Command], Command]:
    """Give a command a flag for each keyword of `function`; `own` are those that `FLAGS` lacks.

    A keyword that `own` gives as None has no flag. The command gets the flags' values as
    `**keywords`, and how to show its result as `output`.
    """
    flags = FLAGS | {name: flag for name, flag in own.items() if flag}
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and own.get(name, True)
    }
    fixed = {"progress": True} if "progress" in defaults else {}
    shown = dict.fromkeys(outputs) | dict.fromkeys(set(outputs) & set(NO_REPORT), False)
    added = [flags[n].parameter(n, v) for n, v in (defaults | shown).items() if n not in fixed]

    def decorate(command: Command) -> Command:
        declared = inspect.signature(command, eval_str=True).parameters
        arguments = [p for name, p in declared.items() if name not in ("output", "keywords")]

        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            output = Output(**{name: given.pop(name) for name in outputs}, out=given.get("out"))
            given |= {n: flags[n].parse(n, given[n]) for n in defaults if n not in fixed}
            command(output=output, **given, **fixed)

        wrapper.__signature__ = inspect.Signature([*arguments, *added])  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in (*arguments, *added)}
        return wrapper

    return decorate
