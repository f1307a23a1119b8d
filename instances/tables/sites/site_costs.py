"""A site's fixed cost with what is paid once, and its holding cost as a share of a value."""

import numpy as np

from echelon_support.arrays import Floats
from instances.checks import listed
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.numbers import is_percentage
from instances.tables.cells.units import PERIOD_WORDS, unit_in
from instances.tables.cells.vocabulary import PRODUCT_VALUE
from instances.tables.cells.words import words_of
from instances.tables.layout.context import Context
from instances.tables.layout.periods import ASK
from instances.tables.sites.fields import FieldReader
from instances.tables.sites.products import Catalogue, value_kind
from instances.tables.sites.statuses import is_existing


def fixed_costs(reader: FieldReader) -> Floats:
    """Per period. The setting horizon spreads the opening costs, which are paid once."""
    context, name = reader.context, "opening_cost"
    if (column := reader.source(name)) is None:
        return reader.required("fixed_cost")
    has_fixed = reader.source("fixed_cost") is not None
    costs = reader.required("fixed_cost" if has_fixed else name)
    if (instalment := _instalment(context)) is not None:
        sentence = f"is paid once, so {instalment:.6g} of it counts in each period's fixed cost"
        context.findings.note(column.problem(None, sentence))
        once = np.nan_to_num(reader.optional(name)) if has_fixed else costs
        _warn_of_existing(reader, column, once)
        return costs * has_fixed + once * instalment
    if column.where(lambda text: text.strip("0.,-$€£ ") != "").any():
        period = context.clock.period or context.clock.assumed or "period"
        effect = "left out" if has_fixed else f"charged again every {period}"
        cause = f"seems to be paid once, but is {effect}"
        if context.settings.ignores(str(column.heading)):
            context.findings.note(column.problem(None, cause))
        else:
            advice = (
                "spread it with the setting horizon, such as 5 years; or if this is right, list "
                f"{column.heading!r} in the setting ignore"
            )
            context.findings.warn(column.problem(None, f"{cause}: {advice}"))
    return costs


def _warn_of_existing(reader: FieldReader, column: CellColumn, once: Floats) -> None:
    """What was spent on a site that stands already should not count against keeping it."""
    names = [
        reader.index.names[row]
        for status, rows in reader.columns("status")
        for row in rows[is_existing(status) & (once[rows] > 0)]
    ]
    if names and not reader.context.settings.ignores(str(column.heading)):
        cause = (
            f"is charged to sites that exist already, {listed([*dict.fromkeys(names)])}: give them "
            f"0, or list {column.heading!r} in the setting ignore"
        )
        reader.context.findings.warn(column.problem(None, cause))


def _instalment(context: Context) -> float | None:
    """What one period pays for each unit of money spent at the start. None without a horizon.

    Over N years at the yearly rate r, a year pays r / (1 - (1 + r)^-N), which is 1 / N for r = 0.
    """
    findings, clock = context.findings, context.clock
    if (cell := context.settings.find("horizon")) is None:
        return None
    length, unit = context.numbers.read(cell, "horizon")[0], unit_in(cell.unit, PERIOD_WORDS)
    period, interest = clock.period or clock.assumed, context.settings.find("discount_rate")
    if length == 0:
        findings.fail(cell.problem(0, "is 0: give the time over which to spread the cost"))
    elif not unit and not {"period", "periods"} & {*words_of(cell.unit)}:
        cause = f"has no unit: write '{cell.text()} years', or months, weeks or periods"
        findings.fail(cell.problem(0, cause))
    elif (unit or interest) and not period:
        findings.fail(cell.problem(0, f"needs the period of demand: {ASK}"))
    else:
        periods = length * clock.ratio(unit, period)
        if interest is None or not (rate := context.numbers.percentages(interest, "rate")[0]):
            return float(1 / periods)
        if unit_in(interest.unit, PERIOD_WORDS) not in (None, "year"):
            findings.fail(interest.problem(0, "must be per year"))
        years = clock.ratio(period, "year")
        return float(years * rate / -np.expm1(-periods * years * np.log1p(rate)))
    return np.nan


def holding_costs(reader: FieldReader, catalogue: Catalogue) -> Floats:
    """Per unit and period. Where each product has its own value, per unit of that value."""
    costs = reader.required("holding_cost")
    columns = [(t.first("holding_cost"), rows) for t, rows in reader.parts]
    given = [(column, rows) for column, rows in columns if column]
    if not given and (cell := reader.source("holding_cost")):
        given = [(cell, np.arange(len(costs)))]
    for column, rows in given:
        if not is_percentage(column):
            catalogue.note_amount(column, bool(costs[rows].any()))
        elif not catalogue.gives_values(column):
            costs[rows] *= _values(reader, column, rows)
    return costs


def _values(reader: FieldReader, rate: CellColumn, rows: np.ndarray) -> Floats:
    """The value of one unit at each of these sites, from their own column or the setting."""
    context, values = reader.context, np.full(len(reader.index), np.nan)
    for table, own in reader.parts:
        for column in (c for c in table.unused if value_kind(c, PRODUCT_VALUE)):
            context.use(table, column, "product_value")
            values[own] = context.numbers.read(column, "product_value", np.nan)
    if np.isnan(values[rows]).any():
        if cell := context.settings.find("product_value", reader.index.echelon):
            values[np.isnan(values)] = context.numbers.read(cell, "product_value")[0]
        else:
            cause = (
                "is a percentage, but of what? Give the value of one unit as the setting "
                "product_value, or as a column of that name; or work the amount out"
            )
            context.findings.fail(rate.problem(int(np.isnan(values[rows]).argmax()), cause))
    context.findings.note(rate.problem(None, "is a percentage of the product's value"))
    return values[rows]
