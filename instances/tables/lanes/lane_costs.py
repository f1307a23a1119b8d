"""Lane costs per unit, from costs per load, per period or in total."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from echelon_support.arrays import Flags, Floats
from echelon_support.errors import InputError
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.units import (
    LOAD_WORDS,
    PERIOD_WORDS,
    TOTAL,
    basis_of,
    unit_in,
)
from instances.tables.layout.context import Context
from instances.tables.layout.loads import counted_by, size_column, volume_column
from instances.tables.layout.periods import period_of
from instances.tables.layout.table import InputTable

LegRows = dict[tuple[str, str], Flags]  # for the two echelons of each leg, a table's rows on it


def costs_per_unit(
    table: InputTable, values: Floats, demand: Callable[[], Floats], legs: LegRows, context: Context
) -> Floats:
    """`values` are the table's costs. `demand` gives that of each row's retailer, or NaN."""
    cost = table.columns["unit_cost"]
    basis = basis_of(cost.unit, str(cost.heading))
    if basis in (None, "unit", context.numbers.counted_in):
        return values
    is_lane = np.isfinite(values)
    if basis == TOTAL:
        units = _volumes(table, is_lane, demand(), context)
    else:
        units = _load_sizes(table, is_lane, basis, legs, context)
    if units is None:
        return values
    per_unit = np.divide(values, units, out=np.zeros(len(values)), where=is_lane & (units > 0))
    return np.where(is_lane, per_unit, values)


def _volumes(table: InputTable, is_lane: Flags, demand: Floats, context: Context) -> Floats | None:
    """The units that each total pays for, in the total's own period."""
    cost, findings = table.columns["unit_cost"], context.findings
    period = period_of(cost, "unit_cost")
    if found := volume_column(table):
        column, unit = found
        units = _divisors(table, column, is_lane, context)
        findings.note(cost.problem(None, f"divided by {column.heading!r}, for a cost per unit"))
        return units * context.clock.ratio(period, unit_in(unit, PERIOD_WORDS))
    if (np.isnan(demand) & is_lane).any():
        cause = (
            f"the unit {cost.unit!r} is not per unit, and only a lane to a retailer has a known "
            "volume: add a column volume, or give the cost per unit as unit_cost"
        )
        findings.fail(cost.problem(None, cause))
        return None
    of_demand = context.clock.period or context.clock.assumed
    aside = f", read as per {period}" if period and not of_demand else ""
    cause = (
        f"is not per unit ({cost.unit}), so each cost is divided by its retailer's whole "
        f"demand{aside}: if the costs are per unit, call the column unit_cost; if this is right, "
        f"list {cost.heading if isinstance(cost.heading, str) else table.grid.label!r} in the "
        "setting ignore"
    )
    is_accepted = context.settings.ignores(str(cost.heading), table.grid.label)
    (findings.note if is_accepted else findings.warn)(cost.problem(None, cause))
    return demand * context.clock.ratio(period, of_demand)


def _load_sizes(
    table: InputTable, is_lane: Flags, basis: str, legs: LegRows, context: Context
) -> Floats | None:
    """The units in one truck, pallet or the like, from a column or the setting load_size."""
    cost, findings = table.columns["unit_cost"], context.findings
    if column := size_column(table, basis):
        source, units = repr(column.heading), _divisors(table, column, is_lane, context)
    elif basis not in LOAD_WORDS:
        return None
    else:
        source, units = "load_size", np.ones(len(table))
        for kinds, rows in legs.items():
            if (rows & is_lane).any():
                units[rows] = load_size(kinds, context)
        if np.isnan(units).any():
            cause = (
                f"the unit {cost.unit!r} is not per unit: give the units in one {basis} as a "
                "column or setting load_size, or the cost per unit as unit_cost"
            )
            findings.fail(cost.problem(None, cause))
            return None
    # A cost per pallet is now per unit, so `warn_of_units` must not count "pallet" as its measure.
    read = context.numbers.fields
    read |= {c: "load_cost" for c in read if c.grid is cost.grid and read[c] == "lane_cost"}
    findings.note(cost.problem(None, f"divided by {source}, as if every {basis} were full"))
    return units


def load_size(kinds: tuple[str, str], context: Context) -> float:
    """The setting for the leg between these echelons, or NaN."""
    if (cell := context.settings.find("load_size", *kinds)) is None:
        return np.nan
    if (size := float(context.numbers.read(cell, "load_size")[0])) == 0:
        raise InputError(cell.problem(0, "a load cannot be empty"))
    return size


def rate_basis(rate: CellColumn, has_load_size: bool, context: Context) -> str | None:
    """What a rate per distance is paid for. If it does not say, a load size shows it."""
    basis = basis_of(rate.unit, str(rate.heading))
    if basis or not has_load_size:
        return basis
    cause = (
        "is read per load and distance, because a load size is given: to be sure, add "
        "(per truck) or (per unit) to its name"
    )
    context.findings.warn(rate.problem(0 if len(rate) == 1 else None, cause))
    return "load"


def _divisors(table: InputTable, column: CellColumn, is_lane: Flags, context: Context) -> Floats:
    context.use(table, column, "units that a cost pays for")
    units = np.ones(len(table))
    own = column.take(is_lane)
    own = replace(own, unit=own.unit or counted_by(str(column.heading)) or "")
    units[is_lane] = context.numbers.read(own, "quantity")
    advice = "is 0, so the cost per unit is unknown: give the units that the cost pays for"
    context.findings.fail_each(column, units == 0, advice)
    return units
