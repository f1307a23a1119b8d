"""The numbers in a table of lanes, before its rows are tied to sites."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from echelon_support.arrays import Flags, Floats
from echelon_support.errors import InputError, Problem
from instances.distances import KILOMETRES
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.numbers import NO_LANE, UNKNOWN
from instances.tables.cells.units import DISTANCE_WORDS, LOAD_WORDS, TOTAL, basis_of
from instances.tables.cells.vocabulary import suggestion
from instances.tables.cells.words import words_of
from instances.tables.lanes.lane_costs import rate_basis
from instances.tables.layout.admission import lane_field
from instances.tables.layout.context import Context
from instances.tables.layout.loads import size_column
from instances.tables.layout.switches import closed_lanes
from instances.tables.layout.table import InputTable

ENDS = ("origin", "destination")


class LaneValues(NamedTuple):
    """A table's numbers for whole lanes, by row. `field` is unit_cost or distance."""

    table: InputTable
    field: str
    values: Floats
    co2: Floats
    closed: Flags


def distances_beside(table: InputTable) -> CellColumn | None:
    """The distances in a table that has costs too."""
    return next((c for c in table.unused if lane_field(str(c.heading))[0] == "distance"), None)


def _without_distance(
    table: InputTable, context: Context
) -> tuple[InputTable, tuple[CellColumn, Floats] | None]:
    """For a cost such as "Rate per truck-km": the table as if per truck, and each lane's length."""
    cost, column = table.first("unit_cost"), distances_beside(table)
    if cost is None or column is None or not cost.length_unit:
        return table, None
    has_size = size_column(table, "truck") or "load_size" in dict(context.settings.cells.keys())
    if (basis := rate_basis(cost, bool(has_size), context)) is None:
        cause = (
            "is per distance, but for a unit or for a truck? Add (per unit) to its name, or give "
            "the units in one truck as a column or setting load_size"
        )
        raise InputError(cost.problem(None, cause))
    context.use(table, column, "distance")
    unit = column.length_unit or context.settings.choices.get("distance_unit") or cost.length_unit
    length = context.numbers.read(column, "distance", np.nan, infinite=True)
    length *= KILOMETRES[unit] / KILOMETRES[cost.length_unit]
    context.findings.note(cost.problem(None, f"multiplied by {column.heading!r}"))
    money = "".join(re.findall("[$€£¢%]", cost.unit))
    rest = [word for word in words_of(cost.unit) if word not in (*DISTANCE_WORDS, "per", "and")]
    per = "per truck" if basis == "load" else f"per {basis}"
    whole = replace(cost, unit=" ".join([money, *rest, per]).strip())
    return replace(table, columns=table.columns | {"unit_cost": whole}), (column, length)


def lane_values(table: InputTable, context: Context) -> LaneValues:
    table, lengths = _without_distance(table, context)
    is_distance = "distance" in table.columns and "unit_cost" not in table.columns
    field = "distance" if is_distance else "unit_cost"
    if missing := [name for name in (*ENDS, field) if name not in table.columns]:
        raise InputError(*(_missing_column(table, name) for name in missing))
    cost = table.columns[field]
    if distances_beside(table) is not None and "rate" in cost.phrase.words and not lengths:
        cause = "may be per distance or for the whole lane: give the whole lane's cost as unit_cost"
        context.findings.fail(cost.problem(None, cause))
    co2, co2_column = np.full(len(table), np.nan), table.columns.get("co2")
    is_capped = co2_column is not None and context.settings.find("co2_cap") is not None
    if co2_column is not None:
        co2 = context.numbers.read(co2_column, "co2", blank=np.nan)
        if basis_of(co2_column.unit) in {TOTAL, *LOAD_WORDS} - {context.numbers.counted_in}:
            cause = "is not per unit: divide the CO2 by the units that emit it"
            complain = context.findings.fail if is_capped else context.findings.warn
            complain(co2_column.problem(None, cause))
    closed = closed_lanes(table, context)
    if closed.any():  # a closed lane needs no number
        cost = replace(cost, cells=np.where(closed, np.inf, cost.cells), keys=None)
    absent = NO_LANE["matrix" if table.kind == "matrix" else "table"]
    read_as = "lane_cost" if field == "unit_cost" else field
    values = context.numbers.read(cost, read_as, infinite=True, absent=absent)
    if co2_column is not None and is_capped and not is_distance:
        advice = "has no value, but co2_cap needs every lane's CO2: write 0 if it should not count"
        is_empty = np.isnan(co2) & np.isfinite(values)
        if is_empty.any():  # any other text has its own error
            is_empty &= co2_column.where(lambda text: text.casefold() in ("", *UNKNOWN))
        context.findings.fail_each(co2_column, is_empty, advice)
    if lengths:
        column, length = lengths
        cause = "has no value, but the cost of this lane is per distance"
        context.findings.fail_each(column, np.isnan(length) & np.isfinite(values), cause)
        is_lane = np.isfinite(values) & np.isfinite(length)
        values = np.multiply(values, length, out=np.full(len(values), np.inf), where=is_lane)
    return LaneValues(table, field, values, co2, closed)


def _missing_column(table: InputTable, name: str) -> Problem:
    advice = suggestion(name, table.ignored) or ": add it"
    costs = [h for h in table.ignored if re.search("(?i)cost|rate|freight|price|spend", h)]
    if costs and name == "unit_cost":
        advice = (
            f": if {costs[0]!r} is money per unit of demand, rename it; "
            "if not, call it 'cost per load' or 'total cost', or convert it"
        )
    return table.grid.problem(f"this column is missing{advice}", column=name)
