"""The names of one echelon, gathered from the tables that describe it."""

from dataclasses import dataclass, field

import numpy as np

from echelon_support.arrays import Flags, Indices
from echelon_support.errors import InputError, Problem
from instances.tables.cells.findings import Findings
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.limits import refuse_past
from instances.tables.cells.vocabulary import nearest, suggestion
from instances.tables.cells.words import is_error_value
from instances.tables.layout.table import KEYS, InputTable


@dataclass
class NameIndex:
    """Sites in order of appearance. Other tables may refer to one by its name or by its ID."""

    echelon: str
    names: list[str] = field(default_factory=list)
    rows: dict[str, int] = field(default_factory=dict)
    origins: list[tuple[CellColumn, int]] = field(default_factory=list)  # each name's first cell
    ids: dict[str, str] = field(default_factory=dict)  # by name, where a table has both

    def __len__(self) -> int:
        return len(self.names)

    def find(self, texts: list[str]) -> Indices:
        """The row of each name, or -1."""
        return np.array([self.rows.get(text, -1) for text in texts], dtype=np.int64)

    def knows(self, column: CellColumn) -> Flags:
        return column.where(self.rows.__contains__)

    def rows_of(self, column: CellColumn, findings: Findings) -> Indices:
        """The row that each cell names. An unknown name gives -1, and a problem."""
        rows, first = self.find(column.distinct), column.first_cells()
        advice = self.advice_on(first.take(rows < 0).texts())

        def cause(at: int) -> str:
            return f"is not a {self.echelon}{advice or suggestion(first.text(at), self.names)}"

        findings.fail_each(first, rows < 0, cause, quote=True)
        return rows[column.codes]

    def advice_on(self, unknown: list[str]) -> str | None:
        """If most of these names stand in another column of the sites' table, what to do."""
        if len(unknown) < 2 or not self.origins:
            return None
        key, wanted = self.origins[0][0], set(unknown[:200])
        rows = np.flatnonzero(np.isin(key.grid.rows, key.rows))[:10_000]
        for at in range(min(key.grid.cells.shape[1], 100)):
            texts = key.grid.column(at, rows, "", "").distinct
            if 2 * len(wanted.intersection(texts)) > len(wanted) and len(texts) == len(rows):
                place = f"column {key.grid.letter(at)} of {key.grid.label}"
                return f": such names stand in {place}, so call that column id"
        return None

    def add(self, name: str, column: CellColumn, at: int) -> int:
        if name not in self.rows:
            self.rows[name] = len(self.names)
            self.names.append(name)
            self.origins.append((column, at))
        return self.rows[name]

    def problem(self, row: int, cause: str) -> Problem:
        column, at = self.origins[row]
        return column.problem(at, cause)

    def enrol(
        self, table: InputTable, why_repeated: str | None, findings: Findings, variant: str = ""
    ) -> tuple[InputTable, Indices]:
        """Add the table's names. Returns its rows with a usable name, and the site of each.

        A name may repeat in rows that differ in the field `variant`, such as "size".
        """
        key = key_column(table)
        variants = table.columns.get(variant)
        codes, count = (0, 1) if variants is None else (variants.codes, len(variants.distinct))
        refuse_past("sites in one echelon", len(table) // count, table.grid.label)

        def firsts(column: CellColumn) -> Indices:
            """For each row, the first row with the same text and variant."""
            pairs = column.codes * count + codes
            _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
            return first[inverse]

        def identifies(column: CellColumn) -> bool:
            return "" not in column.distinct and len(set(firsts(column))) == len(column)

        alias = table.columns.get("id") if key is not table.columns.get("id") else None
        if alias is not None and not identifies(key) and identifies(alias):
            cause = f"has gaps or repeats, so {alias.heading!r} names the sites"
            findings.warn(key.problem(None, cause))
            key, alias = alias, None
        first, empty = firsts(key), ~key.where(bool)
        repeated = (first != np.arange(len(key))) & ~empty

        def repeat(at: int) -> str:
            advice = why_repeated or "keep one, or rename it"
            return f"is already in row {key.rows[first[at]]}: {advice}"

        cause = "the name is empty: fill it in, or delete the row if it is a total"
        findings.fail_each(key, empty, cause)
        findings.fail_each(key, repeated, repeat, quote=True)
        cause = "is a spreadsheet error, not a name"
        findings.fail_each(key, key.where(is_error_value), cause, quote=True)
        kept, texts = np.flatnonzero(~empty & ~repeated), key.texts()
        rows = np.array([self.add(texts[at], key, at) for at in kept.tolist()], np.int64)
        if alias is not None and identifies(alias):
            self._add_aliases(alias.take(kept), rows, findings)
        if len(np.unique(rows)) < len(np.unique(key.codes[kept])):
            findings.fail(key.problem(None, "names a site twice, by its name and by its ID"))
        return table.take(kept), rows

    def _add_aliases(self, alias: CellColumn, rows: Indices, findings: Findings) -> None:
        pairs = list(zip(alias.texts(), rows.tolist(), strict=True))
        self.ids = {self.names[row]: text for text, row in pairs} | self.ids
        clashes = np.array([self.rows.setdefault(text, row) != row for text, row in pairs], bool)
        cause = (
            f"also stands for another {self.echelon}: "
            "change it, or delete one of the columns for name and ID"
        )
        findings.fail_each(alias, clashes, lambda at: f"the ID {alias.shown(at)} {cause}")


def key_column(table: InputTable) -> CellColumn:
    if (key := table.first(*KEYS)) is None:
        near = nearest("name", table.ignored)
        advice = f"did you mean {near!r}?" if near else "call the column of site names 'name'"
        cause = f"this column is missing; {advice}"
        raise InputError(table.grid.problem(cause, column="name"))
    return key
