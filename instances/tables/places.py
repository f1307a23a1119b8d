"""One echelon's columns, joined by name from its tables, its history and the settings."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from instances.columns import COORDINATE_LIMITS
from instances.errors import InputError, Problem
from instances.frozen import Flags, Floats, Indices
from instances.tables.context import Context
from instances.tables.findings import MOST_OF_A_KIND
from instances.tables.grid import Column
from instances.tables.history import estimate_demand
from instances.tables.roster import Roster
from instances.tables.table import KEYS, Table, without_totals
from instances.tables.vocabulary import COLUMNS, nearest, phrase, suggestion, synonyms, words_of

SITE_FIELDS = ("capacity", "fixed_cost", "holding_cost", "ordering_cost", "lead_time")
REQUIRED = {
    "supplier": ("capacity", "unit_cost"),
    "plant": SITE_FIELDS,
    "warehouse": SITE_FIELDS,
    "retailer": ("demand",),
}
SPREADS = ("variance", "std_dev", "cv")
STATUS_WORDS = synonyms(
    open="mustopen mustuse forcedopen forceopen required",
    closed="close exclude excluded forcedclosed",
    candidate="optional consider potential",
) | {"": "candidate"}
TRUTH_WORDS = synonyms(yes="y true 1 x wahr vrai", no="n false 0 falsch faux") | {"": ""}


@dataclass
class Echelon:
    """The sites of one echelon, and keyword arguments for their record."""

    roster: Roster
    values: dict[str, Any] = field(default_factory=dict)
    pins: list[tuple[Column, Indices]] = field(default_factory=list)  # with each row's site


Part = tuple[Table, Indices]  # a table, and the site of each of its rows


def read_echelon(
    name: str, tables: list[Table], histories: list[Table], context: Context
) -> Echelon:
    findings, roster, parts = context.findings, Roster(name), []
    # A table with both name and ID goes first, so that the others may use either.
    for table in sorted(tables, key=lambda table: not {"name", "id"} <= set(table.columns)):
        if table.kind != "sites":
            findings.tables.append(table.reading(f"{name}s"))
        if not len(table):
            advice = "" if name == "retailer" else f"; if there are no {name}s, remove the table"
            raise InputError(Problem(f"has no rows under its header{advice}", table.grid.label))
        table = without_totals(
            table,
            KEYS[:2] if table.first(*KEYS[:2]) else KEYS,
            context.settings.choices.get("totals_rows"),
            findings,
        )
        known = len(roster)
        parts.append(roster.enrol(table, findings))
        if 0 < known < len(roster):
            findings.warn(
                f"{table.grid.label} adds {len(roster) - known:,} {name}s, such as "
                f"{roster.names[known]!r}, to those of {parts[0][0].grid.label}"
            )
        _warn_of_ignored(table, name, context)
    values: dict[str, Any] = {}
    if histories:
        _refuse_second_demand(tables, histories)
        values["demand"], values["variance"] = estimate_demand(histories[0], roster, context)
    if not len(roster):
        raise InputError(Problem(f"names no {name}", (tables or histories)[0].grid.label))
    reader = _Reader(roster, parts, context)
    if not histories:
        values = {name: reader.required(name) for name in REQUIRED[name]}
        if name == "retailer":
            values["variance"] = reader.variance(values["demand"])
    if name in ("plant", "warehouse"):
        values["status"] = reader.status()
    values |= {axis: reader.numbers(axis)[0] for axis in COORDINATE_LIMITS}
    return Echelon(roster, values, reader.columns("pinned_to"))


def _refuse_second_demand(tables: list[Table], histories: list[Table]) -> None:
    rivals = [t for t in tables if t.first("demand", *SPREADS) is not None] + histories[1:]
    if rivals:
        cause = f"gives demand, and so does {histories[0].grid.label}: keep one of the two"
        raise InputError(Problem(cause, rivals[0].grid.label))


def _warn_of_ignored(table: Table, echelon: str, context: Context) -> None:
    """Most extra columns are harmless, but not a cost, a status, a pin or a slip of the pen."""
    optional = {*COORDINATE_LIMITS, "status", "pinned_to"} - set(table.columns)
    for heading in table.ignored:
        words = phrase(heading).words
        near = nearest("".join(words), optional, cutoff=0.8)
        if "pinned" in words:
            near = "pinned_to"
        if near and near in COLUMNS[echelon].values():
            context.findings.warn(
                Problem(f"is ignored; did you mean {near!r}?", table.grid.label, column=heading)
            )
        elif near or {"cost", "costs", "price", "capacity", "product", "sku"} & set(words):
            context.findings.warn(
                Problem(
                    f"is ignored: {echelon}s have no such value", table.grid.label, column=heading
                )
            )


@dataclass(frozen=True)
class _Reader:
    roster: Roster
    parts: list[Part]
    context: Context

    def columns(self, name: str) -> list[tuple[Column, Indices]]:
        """Every column that gives this field. No site may have it from two of them."""
        found = [(table.columns[name], rows) for table, rows in self.parts if name in table.columns]
        giver = np.full(len(self.roster), -1)
        for number, (column, rows) in enumerate(found):
            if (twice := np.flatnonzero(giver[rows] >= 0)).size:
                row = rows[twice[0]]
                cause = (
                    f"{self.roster.names[row]!r} already has its {name} from "
                    f"{found[giver[row]][0].grid.label} ({len(twice):,} sites do): keep one"
                )
                self.context.findings.fail(column.problem(int(twice[0]), cause))
            giver[rows] = number
        return found

    def numbers(self, name: str, optional: bool = False) -> tuple[Floats, Flags]:
        """The values in the period of demand, and which sites have one."""
        values, given = np.full(len(self.roster), np.nan), np.zeros(len(self.roster), bool)
        optional = optional or name in COORDINATE_LIMITS
        for column, rows in self.columns(name):
            values[rows] = self._read(column, name, optional)
            given[rows] = np.asarray(column.cells != "") if optional else True
        return values, given

    def _read(self, column: Column, name: str, optional: bool = False) -> Floats:
        blank = np.inf if name == "capacity" else np.nan if optional else None
        values = self.context.numbers.read(column, name, blank, infinite=name == "capacity")
        if name == "capacity" and (empty := int(np.sum(column.cells == ""))):
            self.context.findings.note(column.problem(None, f"{empty:,} empty, so unlimited"))
        if name == "cv" and "%" in column.unit:
            values = np.where(column.where(lambda text: "%" in text), values, values / 100)
        return values * self.context.clock.factor(column, name)

    def has(self, name: str) -> bool:
        return any(name in table.columns for table, _ in self.parts)

    def default(self, name: str) -> Floats | None:
        cell = self.context.settings.find(name, self.roster.echelon)
        if cell is None:
            return None
        self.context.findings.note(f"every {self.roster.echelon} has the {name} of {cell.place(0)}")
        return np.repeat(self._read(cell, name), len(self.roster))

    def required(self, name: str) -> Floats:
        values, given = self.numbers(name)
        if self.has(name):
            self._fail_for_gaps(given, name)
        elif (default := self.default(name)) is not None:
            return default
        else:
            setting = f"the setting {self.roster.echelon}_{name}"
            instead = f", or give all one value with {setting}" if name != "demand" else ""
            self._fail_for_column(
                name, instead + (" ('unlimited' is allowed)" * (name == "capacity"))
            )
        return values

    def _fail_for_column(self, name: str, instead: str) -> None:
        table = self.parts[0][0]
        near = nearest(name, table.ignored, cutoff=0.7)
        hint = f"; did you mean {near!r}? Rename it" if near else ": add it"
        cause = f"this column is missing{hint}{instead}"
        self.context.findings.fail(Problem(cause, table.grid.label, column=name))

    def _fail_for_gaps(self, given: Flags, name: str) -> None:
        gaps = np.flatnonzero(~given).tolist()
        others = (
            [site for site, has in zip(self.roster.names, given, strict=True) if has]
            if gaps
            else []
        )
        for row in gaps[:MOST_OF_A_KIND]:
            site = self.roster.names[row]
            cause = f"no table gives the {name} of {site!r}{suggestion(site, others)}"
            self.context.findings.fail(self.roster.problem(row, cause))
        if len(gaps) > MOST_OF_A_KIND:
            cause = f"{len(gaps) - MOST_OF_A_KIND:,} more {self.roster.echelon}s have no {name}"
            self.context.findings.fail(self.roster.problem(gaps[MOST_OF_A_KIND], cause))

    def variance(self, demand: Floats) -> Floats:
        """From the variance, the standard deviation or the coefficient of variation."""
        present = [name for name in SPREADS if self.has(name)]
        if len(present) == 1:
            spreads = {present[0]: self.required(present[0])}
        elif present:
            spreads = {name: self.numbers(name, optional=True)[0] for name in present}
        else:
            spreads = {name: v for name in SPREADS if (v := self.default(name)) is not None}
        variance = np.full(len(demand), np.nan)
        if not spreads:
            instead = " or a column std_dev, or set demand_cv (standard deviation / mean) for all"
            self._fail_for_column("variance", instead)
        for name, spread in spreads.items():
            with np.errstate(over="ignore"):
                own = (
                    spread
                    if name == "variance"
                    else (spread * (demand if name == "cv" else 1)) ** 2
                )
            # Rounded copies of one another are common; more than that is a contradiction.
            for row in np.flatnonzero(abs(own - variance) > 0.1 * variance)[:MOST_OF_A_KIND]:
                cause = (
                    f"its {name} gives a variance of {own[row]:g}, not {variance[row]:g}: keep one"
                )
                self.context.findings.fail(self.roster.problem(int(row), cause))
            variance = np.where(np.isnan(variance), own, variance)
        if len(present) > 1:
            self._fail_for_gaps(~np.isnan(variance), "variance")
        return variance

    def status(self) -> tuple[str, ...]:
        status = self._words("status", STATUS_WORDS, "candidate")
        must = self._words("must_use", TRUTH_WORDS, "") == "yes"
        barred = self._words("can_use", TRUTH_WORDS, "") == "no"
        is_open, is_closed = must | (status == "open"), barred | (status == "closed")
        for row in np.flatnonzero(is_open & is_closed)[:MOST_OF_A_KIND]:
            cause = "is marked both as a site that must be used and as one that cannot be"
            self.context.findings.fail(self.roster.problem(int(row), cause))
        return tuple(np.select([is_open, is_closed], ["open", "closed"], "candidate").tolist())

    def _words(self, name: str, known: dict[str, str], default: str) -> np.ndarray:
        values = np.full(len(self.roster), default, dtype=object)
        options = [option for option in dict.fromkeys(known.values()) if option]
        for column, rows in self.columns(name):
            texts = column.texts()
            words = np.array([known.get(_squashed(text)) for text in texts], dtype=object)

            def unknown(at: int, column: Column = column) -> str:
                hint = suggestion(column.grid.text(column.cells[at]), options)
                return f"{column.shown(at)} is not one of {', '.join(options)}{hint}"

            self.context.findings.fail_each(column, np.equal(words, None), unknown)  # type: ignore[call-overload]
            values[rows] = words
        return values


def _squashed(text: str) -> str:
    return "".join(words_of(text)) if re.search(r"\w", text) else text
