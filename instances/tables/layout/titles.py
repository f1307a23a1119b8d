"""A table's name and the text around its rows, which may state units or hold data."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from echelon_support.errors import Problem
from instances.tables.cells.units import (
    DISTANCE_WORDS,
    LOAD_WORDS,
    PERIOD_ADJECTIVES,
    PERIOD_WORDS,
    TOTAL,
    UNIT_WORDS,
    basis_of,
    denominators,
    multiple_in,
    says_once,
    unit_in,
)
from instances.tables.cells.vocabulary import NUMERIC_FIELDS
from instances.tables.cells.words import words_of
from instances.tables.layout.context import Context
from instances.tables.layout.periods import period_of
from instances.tables.layout.setting_names import is_setting
from instances.tables.layout.table import InputTable, Matcher, Title

ACCEPT = "if it says nothing about the numbers, add titles to the setting ignore"
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
_AMOUNT = re.compile(r"^[-+]?\d+([.,]\d+)*$|\d ?[%$€£]|[$€£] ?\d")
_DATE = re.compile(r"\d\d?\.\d\d?\.\d+|(19|20)\d\d")
_TOTAL_COST = re.compile(r"\b(total|lump|(all|whole|entire|full) (\w+ ){0,3}demand)\b")
_UNITS = PERIOD_WORDS | DISTANCE_WORDS | LOAD_WORDS


def with_title_units(table: InputTable, match: Matcher) -> InputTable:
    """Give a column the unit of a title that reads as its heading, as "Weekly demand" does."""
    columns = dict(table.columns)
    for clause in (clause for title in table.titles for clause in _clauses(title.text)):
        field, unit = match(clause)
        if field not in NUMERIC_FIELDS or field not in columns or not words_of(unit):
            continue
        column = columns[field]
        is_stated = any(unit_in(column.unit, known) for known in (PERIOD_WORDS, DISTANCE_WORDS))
        if set(words_of(unit)) <= {*UNIT_WORDS, TOTAL} and not is_stated:
            columns[field] = replace(column, unit=f"{column.unit} {unit}".strip())
    return replace(table, columns=columns)


def _clauses(text: str) -> list[str]:
    text = _YEAR.sub("", text[:300])
    return list(dict.fromkeys([text, *re.split(r"[;:,()\[\]]| and | [-–] ", text)]))


def check_titles(tables: list[InputTable], context: Context) -> None:
    """Refuse a title that changes what the numbers mean, and warn of one that may."""
    if context.settings.ignores("titles"):
        return
    titles = [(title, table) for table in tables for title in table.titles]
    periods = {unit for title, _ in titles for unit in _units(title.text) if unit in PERIOD_WORDS}
    # If no heading or setting names a period, "Annual" in the titles needs no warning.
    period = context.clock.period or (periods.pop() if len(periods) == 1 else None)
    warnings: dict[str, dict[Problem, None]] = {}
    for title, table in (*titles, *((title, None) for title in context.settings.titles)):
        if warning := _check_title(title, table, period, context):
            warnings.setdefault(title.file, {})[warning] = None
    for first, *rest in warnings.values():
        rows = ", ".join(dict.fromkeys(str(problem.row) for problem in rest if problem.row))
        see_also = f". See also the other text in rows {rows}" if rows else ""
        context.findings.warn(f"{first}{see_also}")


def _check_title(
    title: Title, table: InputTable | None, period: str | None, context: Context
) -> Problem | None:
    """The warning that a title deserves. A certain fault, as "in thousands", is a problem."""

    def problem(cause: str) -> Problem:
        return Problem(f"{title.text[:80]!r} {cause}; {ACCEPT}", title.file, title.row)

    fail = context.findings.fail
    cost = table.columns.get("unit_cost") if table and table.kind in ("lanes", "matrix") else None
    basis = None if cost is None else basis_of(cost.unit, str(cost.heading))
    is_per_unit = basis not in (None, TOTAL)
    unapplied = set(_units(title.text)) - set(_applied_units(table, context))
    if cost is None or is_per_unit:
        unapplied -= {period}
    per = unapplied & {_UNITS.get(word) for word in denominators(title.text)}
    if multiple := multiple_in(title.text):
        fail(problem(f"states a multiple ({multiple}): multiply the numbers out and remove it"))
    elif cost is not None and per:
        warning = problem(f"says per {min(per)}, but the costs are read per unit: convert them")
        if is_per_unit or per <= PERIOD_WORDS.keys():
            return warning
        fail(warning)
    elif unapplied and table is not None and table.kind != "history":
        return problem(f"names a unit ({min(unapplied)}) that is not applied: put it in a heading")
    elif cost is not None and basis is None and _says_total(title.text):
        return problem("speaks of totals, but the costs are read per unit: say which in a heading")
    elif table and "fixed_cost" in table.columns and _says_all_once(title.text, table):
        return problem("speaks of costs paid once: call their column opening_cost")
    elif title.is_unreported and _holds_value(title.text):
        return problem("stands outside the table, and is ignored: give it a column or a setting")
    return None


def _says_all_once(text: str, table: InputTable) -> bool:
    is_periodic = period_of(table.columns["fixed_cost"], "fixed_cost")
    return says_once(text) and not is_periodic and "opening_cost" not in table.columns


def _says_total(text: str) -> bool:
    words = words_of(text)
    return "unit" not in words and bool(_TOTAL_COST.search(" ".join(words)))


def _units(text: str) -> Iterator[str]:
    """Periods, distances and loads that are stated as units, unlike the year of "fiscal year"."""
    words = words_of(re.sub(r"\((\w+)\)", r" in \1 ", text.replace("/", " per ")))
    for before, word in pairwise(["", *words]):
        is_unit = before == "per" or (before == "in" and word not in LOAD_WORDS)
        if word in PERIOD_ADJECTIVES or (is_unit and word in _UNITS):
            yield _UNITS[word]


def _applied_units(table: InputTable | None, context: Context) -> Iterator[str | None]:
    choices = context.settings.choices
    yield from (choices.get("lead_time_unit"), choices.get("distance_unit"))
    for field, column in table.columns.items() if table else ():
        yield period_of(column, field)
        yield from (_UNITS.get(word) for word in words_of(column.unit))
        yield LOAD_WORDS["order"] if field == "ordering_cost" else None


def _holds_value(text: str) -> bool:
    name, *rest = re.split(r"(?=\d)", _YEAR.sub("", text), maxsplit=1)
    is_amount = _AMOUNT.search(text) and not _DATE.fullmatch(text)
    return bool(is_amount or (rest and is_setting(name)))
