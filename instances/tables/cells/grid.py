"""Cells as a file holds them, before anything is known about their meaning."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.errors import Problem
from instances.tables.cells.units import DISTANCE_WORDS, unit_in
from instances.tables.cells.vocabulary import Phrase, phrase

Cells = NDArray[np.object_]  # text or numbers; an empty cell is ""
STORED_NUMBERS = ("floating", "mixed-integer-float", "integer")
ESCAPED_FORMULA = re.compile(r"'+[=+\-@]")


@dataclass(frozen=True, eq=False)
class Shortcuts:
    """What the parser of a large file knew anyway, and would be slow to find out again."""

    filled: Flags
    # For each column, a number for each cell: its value (float), or a code for its text (integer).
    keys: dict[int, np.ndarray]


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of a sheet, file or frame.

    Empty rows and columns may be left out, so `rows` and `columns` hold the original numbers.
    """

    label: str
    cells: Cells
    rows: Indices  # from 1
    columns: Indices  # from 0
    separator: str | None = None  # of a text file
    lengths: Indices | None = None  # fields in each row of a text file, where they differ
    is_frame: bool = False
    warning: str | None = None
    shortcuts: Shortcuts | None = None

    @cached_property
    def filled(self) -> Flags:
        return self.shortcuts.filled if self.shortcuts else np.asarray(self.cells != "")

    def column(self, at: int, rows: Indices, heading: str, unit: str) -> CellColumn:
        # Consecutive rows are taken as a slice, which does not copy a large table.
        is_run = len(rows) and rows[-1] - rows[0] < len(rows)
        which = slice(rows[0], rows[-1] + 1) if is_run else rows
        keys = self.shortcuts.keys.get(at) if self.shortcuts else None
        keys = None if keys is None else keys[which]
        return CellColumn(self, self.cells[:, at][which], self.rows[which], heading, unit, keys)

    def rows_below(self, row: int, columns: Any = slice(None)) -> Indices:
        """The later rows that hold something in these columns."""
        return row + 1 + np.flatnonzero(self.filled[row + 1 :, columns].any(axis=1))

    def top_rows(self) -> Indices:
        """The rows among which a header is looked for."""
        rows = np.flatnonzero(self.filled[:1000].any(axis=1))
        return (rows if len(rows) >= 50 else self.rows_below(-1))[:50]

    def text(self, cell: Any) -> str:
        """A cell as a name: 7.0 is "7", and the apostrophe that guards "'=x" in a CSV goes."""
        if not isinstance(cell, str):
            return str(cell).removesuffix(".0")
        text = cell.strip()
        is_guarded = text[:1] == "'" and self.separator and ESCAPED_FORMULA.match(text)
        return text[1:] if is_guarded else text

    def text_at(self, row: int, column: int) -> str:
        return self.text(self.cells[row, column])

    def texts(self, row: int) -> list[str]:
        return [self.text(cell) for cell in self.cells[row]]

    def letter(self, column: int) -> str:
        return column_letters(int(self.columns[column]))

    def problem(self, cause: str, row: int | None = None, column: str | None = None) -> Problem:
        return Problem(cause, self.label, None if row is None else int(self.rows[row]), column)


@dataclass(frozen=True)
class Sheet:
    """A grid that is read only when needed. `titles` are its names, most specific first."""

    label: str
    titles: tuple[str, ...]
    load: Callable[[], Grid]
    workbook: str | None = None


@dataclass(frozen=True, eq=False)
class CellColumn:
    """Cells of one meaning, each of which knows where it came from."""

    grid: Grid
    cells: Cells
    rows: Indices
    heading: str | Cells  # one for each cell where they come from a matrix
    unit: str = ""
    keys: np.ndarray | None = None  # see `Shortcuts`

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def phrase(self) -> Phrase:
        return phrase(str(self.heading))

    @property
    def length_unit(self) -> str | None:
        return unit_in(self.unit, DISTANCE_WORDS)

    def holds_data(self) -> bool:
        return bool(np.any(self.cells != ""))

    def holds_amounts(self) -> bool:
        """Whether a cell has a number other than 0, since zero and unlimited need no unit."""
        return any(re.search("[1-9]", str(cell)) for cell in self.cells)

    def stored_numbers(self) -> Floats | None:
        """A copy of the cells, if every one was stored or parsed as a number."""
        if self.keys is not None and self.keys.dtype.kind == "f" and not np.isnan(self.keys).any():
            return self.keys.copy()
        is_stored = pd.api.types.infer_dtype(self.cells) in STORED_NUMBERS
        return self.cells.astype(float) if is_stored else None

    def take(self, which: Any) -> CellColumn:
        heading = self.heading if isinstance(self.heading, str) else self.heading[which]
        keys = None if self.keys is None else self.keys[which]
        return CellColumn(self.grid, self.cells[which], self.rows[which], heading, self.unit, keys)

    @cached_property
    def _factorised(self) -> tuple[Indices, list[str]]:
        values = self.cells if self.keys is None else self.keys
        # Without the hint, pandas allocates a hash table as long as the column.
        codes, distinct = pd.factorize(values, size_hint=1024)
        example = np.zeros(len(distinct), np.int64)
        example[codes] = np.arange(len(codes))
        texts = [self.grid.text(cell) for cell in self.cells[example]]
        if len(set(texts)) == len(texts):
            return codes, texts
        merged, distinct = pd.factorize(as_cells(texts))  # 7.0 and "7" are one text
        return merged[codes], distinct.tolist()

    @property
    def distinct(self) -> list[str]:
        """The distinct texts, in order of appearance."""
        return self._factorised[1]

    @property
    def codes(self) -> Indices:
        """For each cell, the place of its text in `distinct`."""
        return self._factorised[0]

    def first_cells(self) -> CellColumn:
        """The first cell with each of the `distinct` texts, so that a fault is reported once."""
        return self.take(np.unique(self.codes, return_index=True)[1])

    def text(self, at: int = 0) -> str:
        return self.grid.text(self.cells[at])

    def texts(self) -> list[str]:
        return as_cells(self.distinct)[self.codes].tolist()

    def where(self, test: Callable[[str], bool]) -> Flags:
        passed = np.array([test(text) for text in self.distinct], dtype=bool)
        return passed[self.codes] if passed.any() else np.zeros(len(self), bool)

    def shown(self, at: int) -> str:
        text = self.text(at)
        return repr(text if len(text) <= 80 else text[:77] + "...")

    def place(self, at: int) -> str:
        return f"{self.grid.label}, row {self.rows[at]}"

    def problem(self, at: int | None, cause: str) -> Problem:
        """A fault in one cell, or with None in the whole column."""
        shared = self.heading if isinstance(self.heading, str) else None
        if at is None:
            return self.grid.problem(cause, column=shared)
        heading = self.heading[at] if shared is None else shared
        return Problem(cause, self.grid.label, int(self.rows[at]), heading or None)


def column_letters(number: int) -> str:
    """A for 0, Z for 25, AA for 26."""
    before = column_letters(number // 26 - 1) if number >= 26 else ""
    return before + chr(ord("A") + number % 26)


def as_cells(values: Sequence[Any]) -> Cells:
    return np.array(values, dtype=object)


def padded(rows: Sequence[Sequence[Any]]) -> Cells:
    cells = np.full((len(rows), max(map(len, rows), default=0)), "", dtype=object)
    for at, row in enumerate(rows):
        cells[at, : len(row)] = row
    return cells


def plain_cell(value: Any) -> Any:
    """A value from a workbook or a frame as text or a number."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, float | np.floating):
        return "" if value != value else float(value)
    if isinstance(value, int | np.integer):
        return int(value) if abs(int(value)) < 2**63 else str(value)
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def plain_cells(cells: Cells) -> Cells:
    with np.errstate(invalid="ignore"):
        return np.frompyfunc(plain_cell, 1, 1)(cells)
