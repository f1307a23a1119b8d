"""A table of values that is shown for people, and saved as CSV and as LaTeX."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from echelon_support.pages.text import one_line
from echelon_support.spreadsheets import csv_text

JOINED_LABELS = "labels"  # the key of the column that stands for several


class Unproven(NamedTuple):
    """A value that is known only to lie in a range. An unknown end is None."""

    low: float | None
    high: float | None


@dataclass(frozen=True)
class Column:
    """`key` heads the CSV column and `heading` the others. Text has no `spell`.

    The labels come first, and say what a row is about. Each part of a split table repeats them.
    """

    key: str
    heading: str
    spell: Callable[[Any], str] | None = None
    may_be_unproven: bool = False
    is_label: bool = False

    def text(self, value: Any) -> str:
        if isinstance(value, Unproven):
            low, high = map(self.text, value)
            if value.low is None or value.high is None:
                return f"at most {high}" if value.low is None else f"at least {low}"
            return f"{low} to {high}"
        if pd.isna(value):
            return "-"
        return self.spell(value) if self.spell else one_line(value)

    def csv_columns(self, values: Sequence[Any]) -> dict[str, list[Any]]:
        """An unproven value leaves its own column empty, so that no formula takes it as exact."""
        if not self.may_be_unproven:
            return {self.key: [None if pd.isna(value) else value for value in values]}
        ranges = [v if isinstance(v, Unproven) else Unproven(v, v) for v in values]
        return {
            self.key: [None if isinstance(value, Unproven) else value for value in values],
            f"{self.key}_low": [limits.low for limits in ranges],
            f"{self.key}_high": [limits.high for limits in ranges],
        }


class Cell(NamedTuple):
    text: str
    is_number: bool
    is_unproven: bool


@dataclass(frozen=True)
class Table:
    """`name` is part of its files' names."""

    name: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]
    caption: str = ""

    @classmethod
    def of_records(
        cls,
        name: str,
        title: str,
        columns: Sequence[Column],
        records: Iterable[Mapping[str, Any]],
        caption: str = "",
    ) -> Table:
        """Each column takes the records' values under its key."""
        rows = [[record[column.key] for column in columns] for record in records]
        return cls(name, title, columns, rows, caption)

    @classmethod
    def of_frame(
        cls, name: str, title: str, columns: Sequence[Column], frame: pd.DataFrame
    ) -> Table:
        rows = frame[[column.key for column in columns]].astype(object).values.tolist()
        return cls(name, title, columns, rows)

    def only(self, *keys: str) -> Table:
        """The same rows, with just these columns."""
        kept = [at for at, column in enumerate(self.columns) if column.key in keys]
        rows = [[row[at] for at in kept] for row in self.rows]
        return replace(self, columns=[self.columns[at] for at in kept], rows=rows)

    def without(self, *keys: str) -> Table:
        return self.only(*(column.key for column in self.columns if column.key not in keys))

    def captioned(self, caption: str) -> Table:
        return replace(self, caption=caption)

    def with_joined_labels(self) -> Table:
        """The labels as one column of text, which is narrower than they are apart."""
        labels = [column for column in self.columns if column.is_label]
        if len(labels) < 2:
            return self
        heading = ", ".join(column.heading for column in labels).capitalize()
        rows = [
            (", ".join(map(Column.text, labels, row)), *row[len(labels) :]) for row in self.rows
        ]
        columns = (Column(JOINED_LABELS, heading, is_label=True), *self.columns[len(labels) :])
        return replace(self, columns=columns, rows=rows)

    def cells(self) -> list[list[Cell]]:
        return [
            [
                Cell(column.text(value), column.spell is not None, isinstance(value, Unproven))
                for column, value in zip(self.columns, row, strict=True)
            ]
            for row in self.rows
        ]

    def to_csv(self) -> str:
        columns: dict[str, list[Any]] = {}
        for position, column in enumerate(self.columns):
            columns |= column.csv_columns([row[position] for row in self.rows])
        return csv_text(pd.DataFrame(columns, dtype=object))
