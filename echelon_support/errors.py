"""What can go wrong: in the user's input, in a solve, and in saving its result."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

FEW = 10  # so many problems are shown as they are, and of more, so many kinds
_DETAIL = re.compile(r"""'[^']*'|"[^"]*"|\([^)]*\)|\d[\d,.]*""")
_COUNT = re.compile(r"([\d,]+) more ")  # starts a problem that stands for many of its kind


@dataclass(frozen=True)
class Problem:
    """One fault and where it is. `row` counts as a spreadsheet does, from 1."""

    cause: str
    file: str | None = None
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = [self.file] if self.file else []
        if self.row is not None:
            place.append(f"row {self.row}")
        if self.column is not None:
            place.append(f"column {self.column}")
        return f"{', '.join(place)}: {self.cause}" if place else self.cause


class InputError(ValueError):
    """Bad input or usage.

    Attributes
    ----------
    problems : tuple of Problem
        Every fault that was found, each with its `cause`, `file`, `row` and `column`. Of many,
        the error's text is only a `summary`.
    result : record or None
        If the solving was done and only saving it failed, what the call would have returned.
    """

    result: Any = None

    def __init__(self, *problems: Problem | str) -> None:
        self.problems = tuple(p if isinstance(p, Problem) else Problem(p) for p in problems)
        super().__init__(*self.problems)

    def __str__(self) -> str:
        return "\n".join(self.summary())

    def summary(self) -> list[str]:
        """A few lines: every problem, or of many, one for each kind with the likeliest cause first.

        A missing or unreadable table comes before a missing column, and that before faulty cells,
        since each tends to cause the next. Of faulty cells, the most frequent kind comes first.
        """
        if len(self.problems) <= FEW:
            return [*map(str, self.problems)]
        kinds = sorted(_kinds(self.problems), key=_rank)
        lines = [_line(kind) for kind in kinds[:FEW]]
        if hidden := sum(map(_size, kinds[FEW:])):
            lines[-1] += f"\nMend these first: {hidden:,} more problems may follow from them."
        return lines


def _kinds(problems: tuple[Problem, ...]) -> list[list[Problem]]:
    """Problems of one file are of a kind if they start alike, but for names and numbers."""
    kinds: dict[object, list[Problem]] = {}
    key: object = None
    for problem in problems:
        if not _COUNT.match(problem.cause) or key is None:
            start = " ".join(re.split("[:;]", _DETAIL.sub("", problem.cause))[0].split())
            key = (problem.file, problem.row is None, start) if problem.file else problem
        kinds.setdefault(key, []).append(problem)
    return list(kinds.values())


def _size(kind: list[Problem]) -> int:
    counts = (_COUNT.match(problem.cause) for problem in kind)
    return sum(int(count[1].replace(",", "")) if count else 1 for count in counts)


def _rank(kind: list[Problem]) -> tuple[int, int]:
    first = kind[0]
    if first.column is None:
        return 0, 0
    return (1, 0) if first.row is None else (2, -_size(kind))


def _line(kind: list[Problem]) -> str:
    first, *others = kind
    if not others:
        return str(first)
    columns = [*dict.fromkeys(p.column for p in others if p.column not in (None, first.column))]
    if first.row is None and columns:
        return f"{first} (the same for {_some(columns)})"
    rows = sorted({p.row for p in kind if p.row is not None} - {first.row})
    where = f", in row{'s' * (len(rows) > 1)} {_some(rows)}" if rows else ""
    where += f", also under {_some(columns)}" if columns else ""
    return f"{first} ({_size(kind) - 1:,} more like it{where})"


def _some(places: list[Any]) -> str:
    return ", ".join(map(str, places[:6])) + ", ..." * (len(places) > 6)


class SolveError(RuntimeError):
    """A solver failed, or two checks contradict each other. No result can be trusted."""


@contextmanager
def saving(result: object) -> Iterator[None]:
    """Hand `result` to whoever catches a failure of this block."""
    try:
        yield
    except InputError as error:
        error.result = result
        error.add_note("The solving is not lost: this error's `result` holds it.")
        raise


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a name cannot steer the terminal."""
    return "".join(
        c if c.isprintable() or c in "\n\xa0" else c.encode("unicode_escape").decode() for c in text
    )
