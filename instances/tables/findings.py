"""What a reader understood, assumed and found wrong, gathered in one pass."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from instances.errors import InputError, Problem
from instances.frozen import Flags
from instances.tables.grid import Column

MOST_OF_A_KIND = 25


@dataclass(frozen=True)
class TableReading:
    """How one file or sheet was understood. `read_as` is None for one that was ignored."""

    source: str
    read_as: str | None
    rows: int = 0
    columns: Mapping[str, str] = field(default_factory=dict)  # heading to meaning
    ignored: tuple[str, ...] = ()


@dataclass
class Findings:
    """Problems stop the reading at its end. Warnings are assumptions; notes are plain facts."""

    tables: list[TableReading] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def fail(self, problem: Problem) -> None:
        if problem not in self.problems:
            self.problems.append(problem)

    def warn(self, message: str | Problem) -> None:
        if str(message) not in self.warnings:
            self.warnings.append(str(message))

    def note(self, message: str | Problem) -> None:
        if str(message) not in self.notes:
            self.notes.append(str(message))

    def fail_each(self, column: Column, faulty: Flags, cause: Callable[[int], str]) -> None:
        """One problem for each faulty cell, up to a number that a person would read."""
        places = np.flatnonzero(faulty)
        for at in places[:MOST_OF_A_KIND].tolist():
            self.fail(column.problem(at, cause(at)))
        if (rest := len(places) - MOST_OF_A_KIND) > 0:
            last = column.rows[places[-1]]
            self.fail(column.problem(None, f"{rest:,} more like these, down to row {last}"))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an `InputError` and carry on after the block."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.fail(problem)

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(*self.problems)
