"""The .sol file, in which a solver answers an .nl file.

It is always text. AMPL's reader tells the two encodings apart by the first bytes, whichever it
wrote, and other programs read only text.
"""

import codecs
import re
import textwrap
from collections.abc import Iterable, Sequence
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from cvxlift.formats.nl.files import refusal
from echelon_support.atomic import write_text

HEAD_BYTES = 65_536
USUAL_OPTIONS = (1, 1, 0)
WITH_TOLERANCE = 3  # as the second option, it says that a tolerance on bounds follows the options
LONGEST_LINE = 400  # AMPL's reader holds 512 bytes, and can take a longer line's end for a blank


class SolveCode(IntEnum):
    """AMPL's `solve_result_num`. Callers go by the hundreds, and take 100 to 199 as optimal too."""

    OPTIMAL = 0
    INFEASIBLE = 200
    UNBOUNDED = 300
    UNPROVEN = 400
    UNPROVEN_AT_INTERRUPT = 401
    UNPROVEN_AT_TIME_LIMIT = 402
    NOTHING = 470
    NOTHING_AT_INTERRUPT = 471
    NOTHING_AT_TIME_LIMIT = 472
    FAILED = 500
    REFUSED = 510


class Echo(NamedTuple):
    """What the answer repeats from the first two lines of the .nl file."""

    options: tuple[int, ...]
    tolerance: str | None
    variables: int
    constraints: int


def read_echo(path: Path) -> Echo:
    """Apart from the header's other lines, since a model that is refused gets an answer too."""
    try:
        if path.exists() and not path.is_file():
            raise refusal(path, "this is not a plain file")
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES).removeprefix(codecs.BOM_UTF8)
    except OSError as error:
        raise refusal(path, f"the file cannot be read: {error.strerror}") from None
    lines = (line.partition(b"#")[0].strip() for line in head.split(b"\n"))
    first, second, *_ = *filter(None, lines), b"", b""
    sizes = re.match(rb"(\d{1,18})\s+(\d{1,18})\s", second)
    if not (re.match(rb"[gb]([\d\s]|$)", first) and sizes):
        raise refusal(path, "the file does not start as an .nl file does")
    return Echo(*_options(first[1:].split()), int(sizes[1]), int(sizes[2]))


def _options(words: list[bytes]) -> tuple[tuple[int, ...], str | None]:
    """From their count and their values. Readers need three at least."""
    try:
        count = int(words[0])
        options = tuple(map(int, words[1 : count + 1]))
        if len(options) == count >= len(USUAL_OPTIONS):
            return options, repr(float(words[count + 1])) if options[1] == WITH_TOLERANCE else None
    except (IndexError, ValueError):
        pass
    return USUAL_OPTIONS, None


def write_answer(
    path: Path, echo: Echo, code: SolveCode, message: Iterable[str], values: Sequence[float] = ()
) -> None:
    """`values` has one for each column of the .nl file, or none. There are no duals."""
    tolerance = [] if echo.tolerance is None else [echo.tolerance]
    lines = [
        *_message_lines(message),
        "",
        "Options",
        len(echo.options) + 2 * len(tolerance),  # the tolerance counts as two
        *echo.options,
        *(echo.constraints, 0, echo.variables, len(values)),
        *tolerance,
        *(float(value) + 0.0 for value in values),
        f"objno 0 {code:d}",
    ]
    write_text(path, "".join(f"{line}\n" for line in lines))


def _message_lines(message: Iterable[str]) -> Iterable[str]:
    """In ASCII. Some readers end it at a blank line, and others at one that starts "Options"."""
    for text in message:
        for line in textwrap.wrap(text.encode("ascii", "backslashreplace").decode(), LONGEST_LINE):
            yield f"- {line}" if line.lstrip().startswith("Options") else line
