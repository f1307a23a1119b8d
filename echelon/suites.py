"""The instances of a study: a bundled suite, a folder of them, or a list."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from echelon.cases import NetworkCase
from echelon_support.errors import Problem
from echelon_support.problems import refuse_problems
from echelon_support.runs.store import STUDY_MARK
from echelon_support.runs.suite import Suite, unique
from instances import InputError, Instance, load_instance
from instances.arguments import require
from instances.generators import paper50
from instances.loading import Source, bundled_names, locate, refuse_overwrite
from instances.tables.reading.sources import WORKBOOK_SUFFIXES, is_table_file

SUITES = {"paper50": paper50}
WANTED = "a suite, a folder, or networks (each an Instance, a path or a bundled name)"
Sources = Source | Iterable[Source] | Mapping[str, Source]


def find_suite(sources: Sources, out: Path | None = None) -> Suite:
    """Raises `InputError` for a missing or empty source, and if `out` would damage one."""
    refuse_problems(sources)
    is_one = isinstance(sources, Source) or not isinstance(sources, Iterable)
    given: list[Any] = [sources] if is_one else list(sources)  # type: ignore[arg-type]
    labels: list[Any] = [None] * len(given)
    if isinstance(sources, Mapping):
        labels, given = given, list(sources.values())
    found, names = [], []
    for label, source in zip(labels, given, strict=True):
        found += (members := _members(source, out))
        if label is not None and len(members) == 1:
            names.append(str(label))
        else:
            names += [f"{label}/" * (label is not None) + _name(member) for member in members]
    if not found:
        raise InputError("a study needs at least one instance")
    if out is not None:
        refuse_overwrite(out, *found)
    title = _name(given[0]) if len(given) == 1 else f"{len(found)} instances"
    return Suite(title, dict(zip(unique(names), found, strict=True)), NetworkCase)


def holds_network(folder: Source) -> bool:
    """Whether any instance of this folder can be read."""
    with suppress(InputError):
        for member in _members(folder, None):
            with suppress(InputError):
                return load_instance(member) is not None
    return False


def _name(source: Source) -> str:
    if isinstance(source, Instance):
        return source.name
    path = Path(source).absolute()
    if path.name == "..":
        path = path.resolve()
    return path.stem if path.is_file() else path.name


def _members(source: Source, out: Path | None) -> list[Source]:
    if isinstance(source, Instance):
        return [source]
    require(source, Source, WANTED)
    try:
        if str(source) in SUITES and not (Path(source).is_dir() and _inside(Path(source))):
            return list(SUITES[str(source)]())
        if str(source) not in bundled_names() and not Path(source).expanduser().exists():
            cause = f"is neither a folder nor a bundled suite ({', '.join(SUITES)})"
            raise InputError(Problem(cause, str(source)))
        path = locate(source)
        members: list[Source] = _inside(path) if path.is_dir() else [path]
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", str(source))) from None
    if not members:
        cause = "holds no instance: give a folder whose subfolders or workbooks are instances"
        raise InputError(Problem(cause, str(source)))
    if out is not None:
        refuse_overwrite(out, path)
    return members


def _inside(folder: Path) -> list[Source]:
    """Its subfolders with tables and its workbooks; or itself, if it holds only CSV tables."""
    if (folder / STUDY_MARK).exists():
        return []
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    members: list[Source] = [
        path for path in entries if (_holds_tables(path) if path.is_dir() else _is_workbook(path))
    ]
    return members or ([folder] if _holds_tables(folder) else [])


def _is_workbook(path: Path) -> bool:
    return is_table_file(path) and path.suffix.lower() in WORKBOOK_SUFFIXES


def _holds_tables(folder: Path) -> bool:
    """A study's own output does not count, so that it may lie among the instances."""
    if (folder / STUDY_MARK).exists():
        return False
    return any(is_table_file(file) and file.suffix != ".txt" for file in folder.iterdir())
