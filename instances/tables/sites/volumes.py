"""What one unit of each product takes of the capacities, and pays of the rates.

Demand is counted in a product's own units, and all that products share is counted in one measure:
the *bulk*. So a column of sizes applies only if it is in the measure of the capacities and rates.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from echelon_support.arrays import Floats
from echelon_support.errors import Problem
from instances.checks import listed
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.units import (
    BULK_FIELDS,
    LOAD_WORDS,
    TOTAL,
    basis_of,
    denominators,
    measure_of,
    measure_ratio,
    quantity_of,
)
from instances.tables.cells.words import synonyms
from instances.tables.layout.context import Context
from instances.tables.layout.loads import counted_by, size_column
from instances.tables.layout.table import InputTable
from instances.tables.sites.currency import place_of
from instances.tables.sites.products import Catalogue

_SIZES = synonyms(
    size="volume unitvolume cube unitcube unitsize weight unitweight grossweight netweight mass"
)
_SHORT = {"l": "litre", "g": "gram"}  # elsewhere these letters may be symbols
ACCEPT = "if that is right, add units to the setting ignore"


class _UnitSize(NamedTuple):
    """A column of the products that gives a unit's size in `measure`, or the units in one."""

    table: InputTable
    rows: np.ndarray
    column: CellColumn
    measure: str | None
    is_inverse: bool = False


def read_volumes(
    catalogue: Catalogue, tables: list[InputTable], context: Context
) -> tuple[Floats, str | None]:
    """Each product's volume, and the measure into which that converts demand, if it is known."""
    volumes, sizes = np.ones(len(catalogue.index)), list(_sizes(catalogue))
    if not sizes:
        return volumes, None
    stated, unstated = _measures(tables, context)
    own = [size for size in sizes if size.column is size.table.first("volume")]
    counted_in = context.numbers.counted_in
    # Another column counts only if demand is surely in another measure than the rest.
    usable = [*own, *(size for size in sizes if counted_in and size not in own)]
    fits = (
        (size, bulk)
        for size in usable
        for bulk in stated
        if bulk != counted_in and measure_ratio(size.measure, bulk)
    )
    chosen, bulk = next(fits, (None, None))
    if chosen is None and not own:
        return volumes, None
    size = chosen or own[0]
    for each in own if size in own else [size]:
        volumes[each.rows] = _read(each, context) * (measure_ratio(each.measure, bulk) or 1.0)
    if own and size not in own:
        context.findings.note(
            own[0].column.problem(None, f"{size.column.heading!r} is used instead")
        )
    if (volumes == 1).all() and not bulk:
        return volumes, None
    if bulk:
        _check_all_in(bulk, size, stated, unstated, context)
    elif size.measure is None:
        _check_plain_volume(size, volumes, stated, catalogue, context)
    elif stated or size.measure == counted_in:
        _leave_out(size, stated, unstated, context)
        return np.ones(len(volumes)), None
    else:
        _check_all_in(bulk := size.measure, size, stated, unstated, context)
    return volumes, bulk


def _sizes(catalogue: Catalogue) -> Iterator[_UnitSize]:
    counted_in, ignores = catalogue.context.numbers.counted_in, catalogue.context.settings.ignores
    for table, rows in catalogue.tables:
        if column := table.first("volume"):
            yield _UnitSize(table, rows, column, _size_measure(column.unit))
        for column in (c for c in table.unused if not ignores(str(c.heading))):
            field, unit = column.phrase.lookup(_SIZES)
            counted, per = counted_by(str(column.heading)), denominators(str(column.heading))
            other = quantity_of(per[0]) if len(per) == 1 else None
            if field and (not per or other in (counted_in, "unit")) and _size_measure(unit):
                yield _UnitSize(table, rows, column, _size_measure(unit))
            elif other and counted == counted_in:  # as in "Cases per pallet"
                yield _UnitSize(table, rows, column, other, is_inverse=True)
            elif counted and other == counted_in:  # as in "Pallets per case"
                yield _UnitSize(table, rows, column, counted)


def _size_measure(unit: str) -> str | None:
    above = re.split(r"/|\bper\b", unit.casefold())[0].strip()
    return _SHORT.get(above) or measure_of(above)


def _read(size: _UnitSize, context: Context) -> Floats:
    """A unit without a size in a known measure cannot be taken as 1."""
    blank = None if size.measure else 1.0
    context.use(size.table, size.column, "volume")
    values = context.numbers.read(size.column, "volume", blank)
    context.findings.fail_each(
        size.column, values == 0, "is 0, but every product must take some volume"
    )
    return 1 / np.where(values == 0, np.nan, values) if size.is_inverse else values


def _measures(tables: list[InputTable], context: Context) -> tuple[dict[str, str], list[str]]:
    """A place for each measure that capacities and rates state, and the places that state none."""
    cells = [(name, cell, None) for (name, _), cell in context.settings.cells.items()]
    columns = [(name, column, t) for t in tables for name, column in t.columns.items()]
    stated: dict[str, str] = {}
    unstated = []
    for field, column, table in (*columns, *cells):
        if field not in BULK_FIELDS or not column.holds_amounts():
            continue
        measure, basis = measure_of(column.unit), basis_of(column.unit, str(column.heading))
        if field in ("unit_cost", "rate") and basis:
            if table and basis != TOTAL and (holds := size_column(table, basis)):
                column = replace(holds, unit=holds.unit or counted_by(str(holds.heading)) or "")
                measure = measure_of(column.unit)
            elif basis == TOTAL or basis in LOAD_WORDS:  # the demand or load_size has the measure
                continue
        if measure:
            stated.setdefault(measure, place_of(column))
        else:
            unstated.append(place_of(column))
    return stated, unstated


def _places(stated: dict[str, str]) -> str:
    return " and ".join(f"{measure} ({place})" for measure, place in stated.items())


def _report(doubt: Problem, is_sure: bool, advice: str, context: Context) -> None:
    if is_sure or context.settings.ignores("units"):
        context.findings.note(doubt)
    else:
        context.findings.warn(f"{doubt}: {advice}; {ACCEPT}")


def _check_all_in(
    bulk: str, size: _UnitSize, stated: dict[str, str], unstated: list[str], context: Context
) -> None:
    if len(stated) > 1 and not context.settings.ignores("units"):
        cause = (
            f"products share capacities and rates in one measure, but these are in "
            f"{_places(stated)}: convert them all to one"
        )
        context.findings.fail(size.column.problem(None, cause))
    doubt = f", even {listed(unstated)}, without a measure" if unstated else ""
    sentence = f"turns demand into {bulk}, in which all capacities and rates are read{doubt}"
    _report(size.column.problem(None, sentence), not unstated, "name it in each heading", context)


def _leave_out(
    size: _UnitSize, stated: dict[str, str], unstated: list[str], context: Context
) -> None:
    counted_in = context.numbers.counted_in
    reason = f"capacities and rates are in {_places(stated)}"
    if size.measure == counted_in:
        reason = f"demand is in {counted_in} already, so it is no size of one unit"
    is_sure = not unstated and set(stated) == {counted_in} != {size.measure}
    advice = "to apply it, give it and all capacities and rates another measure than demand's"
    _report(
        size.column.problem(None, f"is not applied, because {reason}"), is_sure, advice, context
    )


def _check_plain_volume(
    size: _UnitSize, volumes: Floats, stated: dict[str, str], catalogue: Catalogue, context: Context
) -> None:
    """A volume without a measure is applied, though it may be in another one, or be sales."""
    sold = catalogue.totals()
    is_like_sales = (volumes >= 100).all() and (volumes >= sold / 2).all()
    if is_like_sales or context.numbers.counted_in in stated:
        reason = f"capacities and rates are in {_places(stated)}, as demand is"
        reason = "it looks like the product's sales" if is_like_sales else reason
        sentence = f"is read as the size of one unit, and multiplies demand, though {reason}"
        advice = "name its measure in the heading, or rename it"
        _report(size.column.problem(None, sentence), False, advice, context)
