"""The command as an AMPL solver: `echelon stub -AMPL` answers stub.nl with stub.sol.

Callers ask for the version before each solve, so the solvers are imported only when needed.
"""

from __future__ import annotations

import os
import re
import sys
import textwrap
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

from cvxlift.formats.nl.answers import SolveCode, read_echo, write_answer
from cvxlift.solvers.options import ProblemOptions
from echelon_cli.exit_codes import BAD_INPUT
from echelon_support.budget import catching_interrupts
from echelon_support.errors import InputError, SolveError, printable
from echelon_support.statuses import Status, StopReason
from echelon_support.versions import versions

if TYPE_CHECKING:
    from conic import Solution

ENVIRONMENT = "echelon_options"
USAGE = "usage: echelon STUB -AMPL [NAME=VALUE ...], where STUB.nl is the model"
SOLVE_FLAGS = ("-AMPL", "-s")
OWN_PREFIX = "solver_options."
LEAST_SECONDS = 0.5  # for a solve whose time limit the start-up has used up
ASSIGNMENT = re.compile(r"""([^\s=]*)\s*=?\s*("[^"]*"|'[^']*'|\S*)\s*""")
WORDS = {"true": True, "false": False, "none": None}
SWITCHES = ("verbose", "start")
OWN_OPTIONS = {
    "method": ("auto", "One of {methods}."),
    "start": (True, "Begin from the initial values in the .nl file."),
    "subsolver": (None, "The same as solver, which Pyomo keeps for itself."),
}
# With a solution, and without one.
LIMIT_CODES = {
    StopReason.INTERRUPT: (SolveCode.UNPROVEN_AT_INTERRUPT, SolveCode.NOTHING_AT_INTERRUPT),
    StopReason.TIME_LIMIT: (SolveCode.UNPROVEN_AT_TIME_LIMIT, SolveCode.NOTHING_AT_TIME_LIMIT),
}


class SolverAnswer(NamedTuple):
    code: SolveCode
    message: list[str]
    values: Sequence[float] = ()


def is_solver_call(arguments: Sequence[str]) -> bool:
    """Whether the arguments are those of an AMPL solver, and not of one of the commands."""
    first, second, *_ = *arguments, "", ""
    is_model = second == "-AMPL" or (second == "-s" and first.endswith(".nl"))
    return is_model or first in ("-v", "-=", *SOLVE_FLAGS)


def run_solver(arguments: Sequence[str], began: float) -> int:
    """The exit code is 0 once a .sol file is written, since callers read it only then.

    The time limit counts from `began`, on the clock `time.perf_counter`.
    """
    if arguments[0] in ("-v", "-="):
        _show(sys.stdout, [_title()] if arguments[0] == "-v" else _option_help())
        return 0
    try:
        words = [word for word in arguments if word not in SOLVE_FLAGS]
        if not words:
            raise InputError(USAGE)
        stub = words[0].removesuffix(".nl")
        _answer(Path(f"{stub}.nl"), Path(f"{stub}.sol"), words[1:], began)
    except InputError as error:
        _show(sys.stderr, [f"error: {problem}" for problem in error.problems])
        return BAD_INPUT
    return 0


def _answer(model: Path, target: Path, assignments: Sequence[str], began: float) -> None:
    with catching_interrupts():
        with suppress(OSError):  # a run that is killed must not leave an earlier model's answer
            if model.exists():
                target.unlink()
        echo = read_echo(model)
        _show(sys.stdout, [f"{_title()}: variables {echo.variables}; rows {echo.constraints}"])
        code, (verdict, *rest), values = _guarded_solve(model, assignments, began)
        message = [printable(line) for line in (f"{_title()}: {verdict}", *rest)]
        _show(sys.stdout, message)
        write_answer(target, echo, code, message, values)


def _guarded_solve(model: Path, assignments: Sequence[str], began: float) -> SolverAnswer:
    """Every failure is an answer too."""
    try:
        given = _assigned(os.environ.get(ENVIRONMENT, "")) | _assigned(" ".join(assignments))
        _show(sys.stdout, [f"{name}={value}" for name, value in given.items()])
        return _solve(model, _keywords(given), began)
    except InputError as error:
        return SolverAnswer(SolveCode.REFUSED, [f"refused: {each}" for each in error.problems])
    except KeyboardInterrupt:
        return SolverAnswer(SolveCode.NOTHING_AT_INTERRUPT, ["no solution (interrupted)"])
    except Exception as error:
        kind = "" if isinstance(error, SolveError) else f"{type(error).__name__}: "
        return SolverAnswer(SolveCode.FAILED, [f"failed: {kind}{error}"])


def _solve(model: Path, keywords: dict[str, Any], began: float) -> SolverAnswer:
    limit = ProblemOptions.among(keywords).time_limit  # a bad option is refused before reading

    import conic
    from cvxlift.entries import initial_values, values_by_name

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        problem = conic.read(model)
    start = initial_values(problem) if keywords.get("start", True) else None
    left = max(limit - (time.perf_counter() - began), min(limit, LEAST_SECONDS))
    keywords = {**keywords, "time_limit": left, "start": start or None}
    found = conic.solve(problem, progress=True, **keywords)
    code, verdict = _verdict(found)
    effort = f"solver {found.settings['solver']}; nodes {found.nodes}; seconds {found.seconds:.2f}"
    message = [verdict, effort, *found.notes, *(str(warning.message) for warning in caught)]
    if found.value is None:  # the variables may hold a point that the check rejected
        return SolverAnswer(code, message)
    values: list[Any] = list(values_by_name(problem).values())
    return SolverAnswer(code, message, list(map(float, values)))


def _verdict(found: Solution) -> tuple[SolveCode, str]:
    if found.status == Status.INFEASIBLE:
        return SolveCode.INFEASIBLE, "infeasible problem"
    if found.status == Status.UNBOUNDED:
        return SolveCode.UNBOUNDED, "unbounded problem"
    figures = {"objective": found.value, "bound": found.bound}
    shown = "".join(f"; {name} {v:.12g}" for name, v in figures.items() if v is not None)
    shown += "" if found.gap is None else f"; gap {found.gap:.2g}"
    if found.status == Status.OPTIMAL:
        return SolveCode.OPTIMAL, f"optimal solution{shown}"
    unproven, nothing = LIMIT_CODES.get(found.stopped_by, (SolveCode.UNPROVEN, SolveCode.NOTHING))
    if found.value is None:
        return nothing, f"no solution ({found.stopped_by.words.label}){shown}"
    return unproven, f"feasible solution, not proven best ({found.stopped_by.words.label}){shown}"


def _assigned(text: str) -> dict[str, str]:
    """From `name=value` or `name value`. Of two values for one option, the later counts."""
    given = {}
    for name, value in ASSIGNMENT.findall(text.strip())[:-1]:  # the last match is empty
        name = name if name.startswith(OWN_PREFIX) else name.lower()
        if name != "solver" or Path(value).stem != "echelon":  # a caller's name for this program
            given["solver" if name == "subsolver" else name] = value
    return given


def _keywords(given: dict[str, str]) -> dict[str, Any]:
    """Those of `conic.solve`, which checks their values."""
    keywords: dict[str, Any] = {}
    for name, text in given.items():
        value = _value(text)
        if name not in _options() and not name.startswith(OWN_PREFIX):
            raise InputError(f"there is no option {name!r}: choose from {', '.join(_options())}")
        if not text:
            raise InputError(f"the option {name} needs a value")
        if name in SWITCHES and value not in (0, 1):
            raise InputError(f"{name} must be 0 or 1, not {value!r}")
        if name.startswith(OWN_PREFIX):
            keywords.setdefault("solver_options", {})[name.removeprefix(OWN_PREFIX)] = value
        else:
            keywords[name] = bool(value) if name in SWITCHES else value
    return keywords


def _value(text: str) -> Any:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return WORDS.get(text.lower(), text)


def _options() -> dict[str, tuple[Any, str]]:
    """The default and the meaning of each, by name."""
    options = {f.name: (f.default, f.metadata["meaning"]) for f in fields(ProblemOptions)}
    options[f"{OWN_PREFIX}NAME"] = options.pop("solver_options")
    return dict(sorted((options | OWN_OPTIONS).items()))


def _option_help() -> list[str]:
    from conic.choosing import METHODS

    lines = []
    for name, (default, meaning) in _options().items():
        text = meaning.format(methods=", ".join(METHODS))
        text += "" if default is None else f" Default: {default}."
        lines += textwrap.wrap(text, 79, initial_indent=f"{name:21}", subsequent_indent=" " * 21)
    return lines


def _title() -> str:
    return f"echelon-conic {versions()['echelon-conic']}"


def _show(stream: TextIO | None, lines: Sequence[str]) -> None:
    """A log that is missing or closed must not cost the answer."""
    if stream is None:
        return
    with suppress(OSError, ValueError):
        for line in lines:
            print(printable(line).encode("ascii", "backslashreplace").decode(), file=stream)
        stream.flush()
