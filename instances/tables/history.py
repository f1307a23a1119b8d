"""Mean and variance of demand, estimated from a history by retailer and period."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd

from instances.errors import InputError, Problem
from instances.frozen import Floats, Indices
from instances.tables.context import Context
from instances.tables.findings import Findings
from instances.tables.limits import refuse_past
from instances.tables.periods import period_of
from instances.tables.recognition import PERIOD_FIELDS
from instances.tables.roster import Roster, key_column
from instances.tables.settings import Settings
from instances.tables.table import KEYS, Table, without_totals
from instances.tables.vocabulary import DAYS, suggestion


def history_period(table: Table, settings: Settings) -> str | None:
    """The length of one period: as set, as the headings say, or as evenly spaced dates show."""
    if stated := settings.choices.get("history_period") or period_of(
        table.columns["quantity"], "quantity"
    ):
        return stated
    if heading := next((unit for unit in DAYS if unit in table.columns), None):
        return heading
    step = min(_days_between(table), default=0)
    return next((unit for unit, days in DAYS.items() if abs(step - days) <= days / 10), None)


def _days_between(table: Table) -> list[int]:
    """The steps between the periods, if they are stored dates or written as 2024-01-31."""
    texts = pd.Series(
        table.columns["period"].labels[1] if "period" in table.columns else [], dtype=object
    )
    if len(texts) < 2 or not texts.str.fullmatch(r"\d{4}-\d\d(-\d\d)?( 00:00:00)?").all():
        return []
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce").dropna().sort_values()
    return [(later - earlier).days for earlier, later in pairwise(dates)]


def estimate_demand(table: Table, roster: Roster, context: Context) -> tuple[Floats, Floats]:
    """Sample mean and variance for each retailer of `roster`, which is filled if it is empty."""
    findings, choices, label = context.findings, context.settings.choices, table.grid.label
    findings.tables.append(table.reading("demand history"))
    table = without_totals(table, (*KEYS, *PERIOD_FIELDS), choices.get("totals_rows"), findings)
    if not len(table):
        raise InputError(Problem("has no rows under its header", label))
    _refuse_several_products(table, findings)
    retailers = _retailers(table, roster, findings)
    quantity = context.numbers.read(table.columns["quantity"], "quantity")
    periods = _periods(table, findings)
    count = int(periods.max()) + 1
    known = retailers >= 0
    cells, cell_of_row = np.unique(retailers[known] * count + periods[known], return_inverse=True)
    if repeats := known.sum() - len(cells):
        findings.warn(f"{label}: {repeats:,} rows repeat a retailer and period, and are added up")
    demand, owner = np.bincount(cell_of_row, quantity[known], len(cells)), cells // count
    seen = np.bincount(owner, minlength=len(roster))
    rule = choices.get("missing_periods")
    if rule is None and (seen < count).any():
        row = int(np.argmax(seen < count))
        cause = (
            f"{roster.names[row]!r} has rows for {seen[row]} of the {count} periods "
            f"({(seen < count).sum():,} retailers have gaps): add the setting missing_periods "
            "with the value zero if they sold nothing then, or skip if it is unknown"
        )
        findings.fail(Problem(cause, label))
    samples = seen if rule == "skip" else np.full(len(roster), count)
    if (samples < 2).any():
        name = roster.names[int(np.argmax(samples < 2))]
        raise InputError(Problem(f"a variance needs two periods, but {name!r} has fewer", label))
    mean = np.bincount(owner, demand, len(roster)) / samples
    squares = np.bincount(owner, (demand - mean[owner]) ** 2, len(roster))
    variance = (squares + (samples - seen) * mean**2) / (samples - 1)
    findings.note(f"{label}: mean and sample variance come from {count:,} periods")
    scale = _scale(table, context)
    return mean * scale, variance * scale


def _scale(table: Table, context: Context) -> float:
    steps = _days_between(table)
    if max(steps, default=0) > 1.5 * min(steps, default=0):
        context.findings.warn(
            f"{table.grid.label}: its dates are {min(steps)} to {max(steps)} days apart, and dates "
            "without any row are not counted: add rows of 0 if nothing was sold then"
        )
    own, wanted = history_period(table, context.settings), context.clock.period
    if own and wanted and own != wanted:
        context.findings.note(f"{table.grid.label}: converted from {own}s to {wanted}s")
        return DAYS[wanted] / DAYS[own]
    if wanted and not own:
        context.findings.warn(
            f"{table.grid.label}: each period is read as one {wanted}: "
            "if it is not, add the setting history_period"
        )
    return 1.0


def _refuse_several_products(table: Table, findings: Findings) -> None:
    product = table.columns.get("product")
    if product is not None and len(product.labels[1]) > 1:
        cause = (
            f"has {len(product.labels[1]):,} products, but the model moves one: keep one "
            "product's rows, or delete this column to add them up"
        )
        findings.fail(product.problem(None, cause))


def _retailers(table: Table, roster: Roster, findings: Findings) -> Indices:
    key = key_column(table)
    codes, texts = key.labels
    first = np.unique(codes, return_index=True)[1]
    if not len(roster):
        refuse_past("sites in one echelon", len(texts), table.grid.label)
        for text, at in zip(texts, first.tolist(), strict=True):
            if text:
                roster.add(text, key, at)
    rows = roster.find(texts)
    strangers = key.take(first)
    findings.fail_each(
        strangers,
        rows < 0,
        lambda at: f"{strangers.shown(at)} is not a retailer{suggestion(texts[at], roster.names)}",
    )
    return rows[codes]


def _periods(table: Table, findings: Findings) -> Indices:
    """A number for each period. Year and month in two columns make one period."""
    periods = np.zeros(len(table), np.int64)
    names = [name for name in PERIOD_FIELDS if name in table.columns]
    if "week" in names:  # a week that spans two months is still one week
        names = [name for name in names if name not in ("month", "quarter")]
    columns = [table.columns[name] for name in names]
    if "period" in table.columns and len(columns) > 1:
        cause = "may disagree with the other columns of time: keep only those that name the period"
        before = len(columns[0].labels[1])
        if before != len(set(zip(*(c.labels[0].tolist() for c in columns[1:]), strict=True))):
            findings.fail(columns[0].problem(None, cause))
    for column in columns:
        findings.fail_each(
            column, column.where(lambda text: not text), lambda _: "the period is empty"
        )
        codes, texts = column.labels
        periods = np.unique(periods * len(texts) + codes, return_inverse=True)[1]
    return periods
