"""Whether what a user gave to a study is problems or networks."""

import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from echelon_support.errors import InputError
from echelon_support.problems import is_nl_file, is_problem

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def gathered(sources: Any) -> Mapping[Any, Any] | list[Any]:
    """A mapping as it is, and anything else as a list."""
    if isinstance(sources, Mapping):
        return sources
    is_one = isinstance(sources, str | os.PathLike) or not isinstance(sources, Iterable)
    return [sources] if is_one else list(sources)


def are_problems(given: Mapping[Any, Any] | list[Any]) -> bool:
    """Raises `InputError` if only some of them are."""
    items = list(given.values() if isinstance(given, Mapping) else given)
    others = [item for item in items if not _holds_problems(item)]
    if others and len(others) < len(items):
        other = others[0]
        what = str(other) if isinstance(other, str | os.PathLike) else f"a {type(other).__name__}"
        raise InputError(
            f"a study takes either problems or networks, and {what} is no CVXPY problem, .nl file "
            "or folder of them"
        )
    return bool(items) and not others


def nl_files_in(folder: Path) -> list[Path]:
    """Those in its subfolders too."""
    return [file for file in _files_in(folder) if is_nl_file(file)]


def _files_in(folder: Path) -> list[Path]:
    files = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        files += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(files)


def _holds_problems(source: Any) -> bool:
    if is_problem(source) or is_nl_file(source):
        return True
    if not isinstance(source, str | os.PathLike):
        return False
    files = _files_in(Path(os.path.expanduser(source)))  # noqa: PTH111  (Path's can raise)
    if not any(map(is_nl_file, files)):
        return False
    if any(file.suffix.lower() in TABLE_SUFFIXES for file in files):
        from compare.cases.network import holds_network

        if holds_network(Path(source)):
            logging.getLogger("instances").warning(
                "%s holds networks, so its .nl files are left out. Name them to study them", source
            )
            return False
    return True
