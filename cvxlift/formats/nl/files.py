"""The bytes of a model, and the names in the files beside it."""

import codecs
import os
import re
import stat
from pathlib import Path

from cvxlift.formats.nl.header import NlHeader
from cvxlift.formats.nl.limits import MOST_BYTES
from cvxlift.formats.nl.records import quoted
from echelon_support.errors import InputError, Problem, printable

GZIP = b"\x1f\x8b"


def refusal(path: Path, cause: str, place: str | None = None) -> InputError:
    return InputError(Problem(cause, printable(f"{path}, {place}" if place else str(path))))


def model_bytes(path: Path) -> bytes:
    """The content of a file that starts as an .nl file does."""
    data = _content(path)
    if not data:
        raise refusal(path, "the file is empty")
    if data.startswith(GZIP):
        raise refusal(path, "the file is compressed with gzip: unpack it first")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise refusal(path, "the file is in UTF-16: save it as UTF-8")
    if not re.match(rb"[gb][\d\s]", data):
        start = quoted(data[:80].partition(b"\n")[0])
        raise refusal(path, f"an .nl file starts with g or b and a number, not {start}", "line 1")
    if b"\r" in data.rstrip() and b"\n" not in data:
        raise refusal(path, "the lines end with carriage returns: save it with line feeds")
    return data


def column_names(model: Path, header: NlHeader) -> list[str]:
    """The variables' names. Those of defined variables may follow them in the file."""
    path = model.with_suffix(".col")
    names = _names(path, "variables", header.variables, header.defined_variables)
    lines: dict[str, int] = {}
    for line, name in enumerate(names or (), 1):
        if lines.setdefault(name, line) != line:
            raise refusal(path, f"{name[:80]!r} is also on line {lines[name]}", f"line {line}")
    return names or [f"v{column}" for column in range(header.variables)]


def row_names(model: Path, header: NlHeader) -> list[str]:
    """The constraints' names. Those of the objectives may follow them in the file."""
    names = _names(model.with_suffix(".row"), "constraints", header.constraints, header.objectives)
    return names or [f"c{row}" for row in range(header.constraints)]


def _names(path: Path, kind: str, count: int, spare: int) -> list[str] | None:
    if not os.path.lexists(path):  # a broken link is then reported
        return None
    lines = [line.strip() for line in _content(path).rstrip().splitlines()]
    if not count <= len(lines) <= count + spare:
        raise refusal(
            path,
            f"it has {len(lines)} names, but the model has {count} {kind}: "
            "write it again with the model, or delete it",
        )
    if not all(lines):
        raise refusal(path, "the name is missing", f"line {lines.index(b'') + 1}")
    return [printable(line.decode(errors="backslashreplace")) for line in lines[:count]]


def _content(path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            cause = "this is a folder, not a file" if path.is_dir() else "this is not a plain file"
        elif status.st_size > MOST_BYTES:
            cause = f"the file has {status.st_size:,} bytes, and at most {MOST_BYTES:,} are read"
        else:
            return path.read_bytes().removeprefix(codecs.BOM_UTF8)
    except (OSError, ValueError) as error:  # the latter for a null character in the path
        cause = f"the file cannot be read: {getattr(error, 'strerror', error)}"
    raise refusal(path, cause)
