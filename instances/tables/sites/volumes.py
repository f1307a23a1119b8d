"""What one unit of each product takes of the capacities, and pays of the rates.

Demand is counted in a product's own units, and all that products share is counted in one measure:
the *bulk*. So a column of sizes applies only if it is in the measure of the capacities and rates.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from echelon_support.arrays import Floats
from echelon_support.errors import Problem
from instances.checks import listed
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.units import (
    BULK_FIELDS,
    TOTAL,
    basis_of,
    co2_measure,
    denominators,
    measure_of,
    measure_ratio,
    quantity_of,
)
from instances.tables.cells.words import synonyms
from instances.tables.layout.context import Context
from instances.tables.layout.loads import counted_by, measured_by
from instances.tables.layout.table import InputTable
from instances.tables.sites.bulk import Bulk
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


class _Measures(NamedTuple):
    """A place for each measure that is stated, and the capacities and rates that state none."""

    of_sites: dict[str, str]
    of_freight: dict[str, str]
    of_co2: dict[str, str]
    unstated: list[str]

    @property
    def stated(self) -> dict[str, str]:
        """Those of the sites come first."""
        return self.of_sites | {m: p for m, p in self.of_freight.items() if m not in self.of_sites}


def read_volumes(
    catalogue: Catalogue, tables: list[InputTable], context: Context
) -> tuple[Floats, Bulk | None]:
    """Each product's volume, and the measure into which that converts demand, if it is known."""
    volumes, sizes = np.ones(len(catalogue.index)), list(_sizes(catalogue))
    if not sizes:
        return volumes, None
    measures = _measures(tables, context)
    if converted := _with_freight_converted(sizes, measures, catalogue, context):
        return converted
    stated, unstated = measures.stated, measures.unstated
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
    return volumes, Bulk(bulk) if bulk else None


def _with_freight_converted(
    sizes: list[_UnitSize], measures: _Measures, catalogue: Catalogue, context: Context
) -> tuple[Floats, Bulk] | None:
    """None unless lanes have another measure than the sites, and the products have each."""
    stated, counted_in = measures.stated, context.numbers.counted_in
    if not stated or len(measures.of_sites) > 1 or context.settings.ignores("units"):
        return None
    if not all(size.measure for size in sizes):  # a plain volume has rules of its own
        return None
    bulk, count = next(iter(stated)), len(catalogue.index)
    fitting = {
        measure: [size for size in sizes if measure_ratio(size.measure, measure)]
        for measure in (*stated, *measures.of_co2)
    }
    known = {m: found for m, found in fitting.items() if m == counted_in or found}
    if len(known) < 2 or not known.keys() >= stated.keys():
        return None
    amounts = {measure: np.ones(count) for measure in known}
    for measure, found in known.items():
        if measure == counted_in:
            continue
        amounts[measure][:] = np.nan
        for size in found:
            if np.isnan(amounts[measure][size.rows]).any():
                ratio = measure_ratio(size.measure, measure) or 1.0
                amounts[measure][size.rows] = _read(size, context) * ratio
        if np.isnan(amounts[measure]).any() and not context.findings.problems:
            row = int(np.isnan(amounts[measure]).argmax())
            cause = f"this product has no size in {measure}: give it one"
            context.findings.fail(catalogue.index.problem(row, cause))
    if context.findings.problems:
        return np.ones(count), Bulk(bulk)
    doubt = f", even {listed(measures.unstated)}, without a measure" if measures.unstated else ""
    sentence = f"all capacities and rates are read in {bulk}, or converted to it{doubt}"
    problem = Problem(sentence, sizes[0].table.grid.label)
    _report(problem, not doubt, "name it in each heading", context)
    volumes = amounts.pop(bulk)
    ratios = {measure: amount / volumes for measure, amount in amounts.items()}
    return volumes, Bulk(bulk, ratios, catalogue.loads(volumes))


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


def _measures(tables: list[InputTable], context: Context) -> _Measures:
    cells = [(name, cell, None) for (name, _), cell in context.settings.cells.items()]
    columns = [(name, column, t) for t in tables for name, column in t.columns.items()]
    found = _Measures({}, {}, {}, [])
    for field, column, table in (*columns, *cells):
        if field in ("co2", "co2_rate") and (measure := co2_measure(column.unit)):
            found.of_co2.setdefault(measure, place_of(column))
        if field not in BULK_FIELDS or not column.holds_amounts():
            continue
        is_freight = field in ("rate", "load_size") or bool(table and "origin" in table.columns)
        counter = measured_by(column, table) if field in ("unit_cost", "rate") else column
        if counter is None:  # load_size has the measure
            continue
        if measure := measure_of(counter.unit):
            stated = found.of_freight if is_freight else found.of_sites
            stated.setdefault(measure, place_of(counter))
        elif (
            field not in ("unit_cost", "rate")
            or basis_of(column.unit, str(column.heading)) != TOTAL
        ):
            found.unstated.append(place_of(counter))
    return found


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
            f"{_places(stated)}: convert them all to one. Only freight may have its own, if the "
            "products give their size in each measure"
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
    counted_in = context.numbers.counted_in
    is_like_m3 = counted_in not in (None, "unit") and not stated and (volumes < 1).all()
    if is_like_sales or is_like_m3 or counted_in in stated:
        reason = f"capacities and rates are in {_places(stated)}, as demand is"
        reason = reason if stated else f"the files name no measure but the {counted_in}"
        reason = "it looks like the product's sales" if is_like_sales else reason
        sentence = f"is read as the size of one unit, and multiplies demand, though {reason}"
        advice = "name its measure in the heading, or rename it"
        _report(size.column.problem(None, sentence), False, advice, context)
