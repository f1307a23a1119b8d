"""Mean and variance of demand, estimated from a history by retailer and period."""

from typing import Any

import numpy as np
import pandas as pd

from echelon_support.arrays import Floats, Indices
from echelon_support.errors import InputError, Problem
from instances.tables.cells.findings import Findings
from instances.tables.cells.limits import refuse_past
from instances.tables.cells.units import DAYS
from instances.tables.cells.words import words_of
from instances.tables.layout.admission import PERIOD_FIELDS
from instances.tables.layout.context import Context
from instances.tables.layout.name_index import NameIndex, key_column
from instances.tables.layout.periods import period_of
from instances.tables.layout.settings import Settings
from instances.tables.layout.table import KEYS, InputTable
from instances.tables.sites.comovement import correlation_warning
from instances.tables.sites.products import Catalogue


def history_period(table: InputTable, settings: Settings) -> str | None:
    """The length of one period: as set, as the headings say, or as evenly spaced dates show."""
    stated = settings.choices.get("history_period")
    if stated := stated or period_of(table.columns["quantity"], "quantity"):
        return stated
    if heading := next((unit for unit in DAYS if unit in table.columns), None):
        return heading
    step = min(_days_between(table), default=0)
    return next((unit for unit, days in DAYS.items() if abs(step - days) <= days / 10), None)


def _dates(table: InputTable) -> pd.Series | None:
    """The date of each distinct period, if they are stored dates or written as 2024-01-31.

    Times of day are dropped, unless all are whole hours.
    """
    if "period" not in table.columns:
        return None
    texts = pd.Series(table.columns["period"].distinct, dtype=object)
    pattern = r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?"
    if len(texts) < 2 or not texts.str.fullmatch(pattern).all():
        return None
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce")
    if dates.isna().any():
        return None
    is_hourly = (dates == dates.dt.floor("h")).all() and not _holds_orders(table)
    return dates if is_hourly else dates.dt.normalize()


def _days_between(table: InputTable) -> list[float]:
    """The steps between the dates."""
    dates = _dates(table)
    steps = () if dates is None else dates.drop_duplicates().sort_values().diff().iloc[1:]
    return [step / pd.Timedelta(days=1) for step in steps]


def estimate_demand(
    table: InputTable, index: NameIndex, catalogue: Catalogue, context: Context
) -> tuple[dict[str, Any], Floats | None]:
    """Sample means and variances for the retailers of `index`, which is filled if empty.

    The second value is the loadings of the correlation, if the settings ask for them.
    """
    findings, choices, label = context.findings, context.settings.choices, table.grid.label
    findings.tables.append(table.reading("demand history"))
    table = context.without_totals(table, (*KEYS, *PERIOD_FIELDS))
    if not len(table):
        raise InputError(Problem("has no rows under its header", label))
    series, product, retailer = _series(table, index, catalogue, findings)
    quantity = context.numbers.read(table.columns["quantity"], "quantity")
    periods, grouped = _periods(table, findings), _grouped_periods(table, context)
    is_grouped = grouped is not None
    periods = periods if grouped is None else grouped
    count, width, known = int(periods.max()) + 1, len(retailer), series >= 0

    # Add up the rows of each series and period. `owner` and `period` say whose `demand` each is.
    cells, cell_of_row = np.unique(series[known] * count + periods[known], return_inverse=True)
    demand = np.bincount(cell_of_row, quantity[known], len(cells))
    owner, period = np.divmod(cells, count)
    if repeats := known.sum() - len(cells):
        is_usual = is_grouped or _holds_orders(table) or context.settings.ignores("repeats")
        sentence = f"{label}: {repeats:,} rows repeat a retailer and period, and are added up"
        advice = "" if is_usual else ": if that is meant, add repeats to the setting ignore"
        (findings.note if is_usual else findings.warn)(sentence + advice)
    seen, rule = np.bincount(owner, minlength=width), choices.get("missing_periods")

    def named(row: int) -> str:
        of = f" for {catalogue.index.names[product[row]]!r}" if product.any() else ""
        return f"{index.names[retailer[row]]!r}{of}"

    if rule is None and (seen < count).any():
        row = int(np.argmax(seen < count))
        cause = (
            f"{named(row)} has rows for {seen[row]} of the {count} periods "
            f"({len(set(retailer[seen < count])):,} retailers have gaps): add the setting "
            "missing_periods with the value zero if they sold nothing then, or skip if it is "
            "unknown"
        )
        findings.fail(Problem(cause, label))

    # A period without a row counts as 0, unless missing_periods says to skip it.
    samples = seen if rule == "skip" else np.full(width, count)
    has_inventory = context.settings.has_inventory
    if has_inventory and (samples < 2).any():
        name = named(int(np.argmax(samples < 2)))
        raise InputError(Problem(f"a variance needs two periods, but {name} has fewer", label))
    mean = np.bincount(owner, demand, width) / np.maximum(samples, 1)
    squares = np.bincount(owner, (demand - mean[owner]) ** 2, width)
    squares = squares + (samples - seen) * mean**2  # for the periods that count as 0
    variance = squares / (samples - 1) if has_inventory else np.zeros(width)
    findings.note(f"{label}: mean and sample variance come from {count:,} periods")
    scale = _scale(table, is_grouped, context)
    values = {"demand": mean * scale, "variance": variance * scale}
    if "product" in table.columns:
        values = catalogue.demand(product, retailer, mean * scale, variance * scale, len(index))

    if context.settings.wants_history_correlation():
        # A series' loadings are its deviations from its mean, scaled to length 1, so that the dot
        # product of two series is their sample correlation.
        deviations = np.zeros((width, count)) - (0 if rule == "skip" else mean[:, None])
        deviations[owner, period] = demand - mean[owner]
        loadings = np.zeros((len(values.get("products") or [0]), len(index), count))
        lengths = np.sqrt(np.where(squares > 0, squares, np.inf))
        loadings[product % len(loadings), retailer] = deviations / lengths[:, None]
        findings.note(f"{label}: the correlations come from the same periods")
        return values, loadings
    is_settled = context.has_correlation or context.settings.ignores("correlation")
    if not findings.problems and not is_settled:
        centred = demand - (mean[owner] if rule == "skip" else 0)
        for each in np.unique(product).tolist():
            totals = np.bincount(period, centred * (product[owner] == each), count)
            if warning := correlation_warning(totals.astype(float), variance[product == each]):
                of = f" for {catalogue.index.names[each]!r}," if product.any() else ""
                findings.warn(f"{label}:{of} {warning}")
                break
    return values, None


def _series(
    table: InputTable, index: NameIndex, catalogue: Catalogue, findings: Findings
) -> tuple[Indices, Indices, Indices]:
    """Each row's series or -1, and each series' product and retailer.

    A retailer has a series for each product that it has rows for, and at least one.
    """
    key = key_column(table)
    if not len(index):
        refuse_past("sites in one echelon", len(key.distinct), table.grid.label)
        first = key.first_cells()
        for at in np.flatnonzero(first.where(bool)).tolist():
            index.add(first.text(at), first, at)
    retailers, count = index.rows_of(key, findings), len(index)
    if (column := table.columns.get("product")) is None:
        return retailers, np.zeros(count, np.int64), np.arange(count)
    first = column.first_cells()
    rows = [catalogue.row_of(text, first, at) for at, text in enumerate(column.distinct)]
    keys = np.array(rows)[column.codes] * count + retailers
    absent = rows[0] * count + np.setdiff1d(np.arange(count), retailers)
    pairs = np.union1d(keys[retailers >= 0], absent)
    return np.where(retailers >= 0, np.searchsorted(pairs, keys), -1), *np.divmod(pairs, count)


def _holds_orders(table: InputTable) -> bool:
    headings = " ".join(str(c.heading) for c in (*table.columns.values(), *table.unused))
    return not {"order", "invoice", "ship", "shipment"}.isdisjoint(words_of(headings))


def _grouped_periods(table: InputTable, context: Context) -> Indices | None:
    """Each row's period, if the dates are finer than history_period, as days are than a week."""
    unit, dates = context.settings.choices.get("history_period"), _dates(table)
    if dates is None or not unit or min(_days_between(table), default=np.inf) > 0.8 * DAYS[unit]:
        return None
    first, end = dates.min(), dates.max() + pd.Timedelta(days=1)
    if unit in ("hour", "day", "week"):
        numbers = (dates - first) // pd.Timedelta(days=DAYS[unit])
    else:
        months = dates.dt.year * 12 + dates.dt.month - 1
        numbers = months // round(DAYS[unit] / DAYS["month"])
    periods = (numbers - numbers.min()).to_numpy(np.int64)
    label, covered = table.grid.label, (end - first).days / DAYS[unit]
    context.findings.note(f"{label}: the rows are added up by {unit}")
    if periods.max() + 1 - covered > 0.35:
        context.findings.warn(
            f"{label}: its dates cover {covered:.1f} {unit}s, which count as {periods.max() + 1} "
            f"whole ones: remove the rows of an incomplete first or last {unit}"
        )
    return periods[table.columns["period"].codes]


def _scale(table: InputTable, is_grouped: bool, context: Context) -> float:
    """The number of the history's periods in one period of demand."""
    steps = [] if is_grouped else _days_between(table)
    if max(steps, default=0) > 1.5 * min(steps, default=0):
        context.findings.warn(
            f"{table.grid.label}: its dates are {min(steps):.3g} to {max(steps):.3g} days apart, "
            "and dates without any row are not counted: add rows of 0 if nothing was sold then, "
            "or add the rows up by week or month with the setting history_period"
        )
    own, wanted = history_period(table, context.settings), context.clock.period
    if own and wanted and own != wanted:
        context.findings.note(f"{table.grid.label}: converted from {own}s to {wanted}s")
    if wanted and not own:
        context.findings.warn(
            f"{table.grid.label}: each period is read as one {wanted}: "
            "if it is not, add the setting history_period"
        )
    return context.clock.ratio(wanted, own)


def _periods(table: InputTable, findings: Findings) -> Indices:
    """A number for each period. Year and month in two columns make one period."""
    periods = np.zeros(len(table), np.int64)
    names = [name for name in PERIOD_FIELDS if name in table.columns]
    if "week" in names:  # a week that spans two months is still one week
        names = [name for name in names if name not in ("month", "quarter")]
    columns = [table.columns[name] for name in names]
    if "period" in table.columns and len(columns) > 1:
        cause = "may disagree with the other columns of time: keep only those that name the period"
        before = len(columns[0].distinct)
        if before != len(set(zip(*(c.codes.tolist() for c in columns[1:]), strict=True))):
            findings.fail(columns[0].problem(None, cause))
    for column in columns:
        findings.fail_each(column, ~column.where(bool), "the period is empty")
        codes = column.codes
        if column is table.columns.get("period") and (dates := _dates(table)) is not None:
            codes = pd.factorize(dates)[0][codes]
        periods = np.unique(periods * len(column.distinct) + codes, return_inverse=True)[1]
    return periods
