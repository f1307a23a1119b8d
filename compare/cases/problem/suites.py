"""The problems of a study: a mapping, a list, a folder of .nl files, or values of parameters."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from compare.cases.problem.case import ProblemCase
from compare.cases.problem.parameters import Choices, combinations, name_of, unset_parameters
from compare.cases.sources import nl_files_in
from echelon_support.errors import InputError, Problem
from echelon_support.problems import is_nl_file, is_problem
from echelon_support.runs.suite import Suite, unique


class _Member(NamedTuple):
    source: Any
    choices: Choices = ()
    neighbour: str | None = None


def problem_suite(given: Mapping[Any, Any] | Sequence[Any], parameters: Any = None) -> Suite:
    """Raises `InputError` for a missing file, and for parameters that do not fit."""
    found = list(_named(given))
    names = unique(name for name, _ in found)
    members: dict[str, _Member] = {}
    for name, (_, source) in zip(names, found, strict=True):
        prefix = f"{name}, " if len(found) > 1 or isinstance(given, Mapping) else ""
        own = {name: _Member(source)} if parameters is None else _varied(source, parameters, prefix)
        first = next(iter(own.values()))
        if is_problem(source) and (unset := unset_parameters(source, first.choices)):
            raise InputError(
                f"{name}: the parameter {unset[0]} has no value. Set one, or list its values in "
                "parameters"
            )
        members |= own
    only = given[0] if isinstance(given, Sequence) and len(given) == 1 else None
    title = f"{len(members):,} problem{'s' * (len(members) > 1)}"
    return Suite(title if only is None or is_problem(only) else _stem(only), members, _case_of)


def _case_of(member: _Member, name: str) -> ProblemCase:
    return ProblemCase(member.source, name, member.choices, member.neighbour)


def _varied(source: Any, parameters: Any, prefix: str) -> dict[str, _Member]:
    if not is_problem(source):
        raise InputError(
            Problem("has no parameters to vary: only a CVXPY problem has", str(source))
        )
    return {
        prefix + name_of(own): _Member(source, own, before and prefix + name_of(before))  # type: ignore[arg-type]
        for own, before in combinations(source, parameters)
    }


def _named(given: Mapping[Any, Any] | Sequence[Any]) -> Iterator[tuple[str, Any]]:
    is_named = isinstance(given, Mapping)
    for key, source in given.items() if isinstance(given, Mapping) else enumerate(given, 1):
        if is_problem(source):
            yield (
                str(key) if is_named else f"problem {key}" if len(given) > 1 else "problem",
                source,
            )
            continue
        path = Path(source).expanduser()
        if is_nl_file(source):
            if not path.is_file():
                raise InputError(Problem("there is no such file", str(source)))
            yield str(key) if is_named else path.stem, path
        for file in () if is_nl_file(source) else nl_files_in(path):
            yield f"{key}/" * is_named + file.relative_to(path).with_suffix("").as_posix(), file


def _stem(source: Any) -> str:
    path = Path(source).expanduser().resolve()
    return path.stem if path.is_file() else path.name
