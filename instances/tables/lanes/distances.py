"""Lane costs from a rate per unit and distance, over coordinates or given distances."""

from dataclasses import dataclass

import numpy as np

from echelon_support.arrays import Floats, Indices
from echelon_support.errors import InputError, Problem
from instances.distances import KILOMETRES, great_circle
from instances.tables.cells.findings import MOST_OF_A_KIND
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.limits import LIMITS, refuse_past
from instances.tables.cells.units import LOAD_WORDS, denominators
from instances.tables.lanes.lane_costs import load_size, rate_basis
from instances.tables.lanes.reach import Reach
from instances.tables.layout.context import Context
from instances.tables.sites.places import EchelonRows, LegEnds

BLOCK = 1_000_000  # pairs of sites at a time
MOST_PAIRS = 50 * LIMITS["lanes"]


@dataclass(frozen=True)
class Tariff:
    """One leg's settings, in kilometres."""

    rate: float  # per unit
    unit: str  # of the rate as it was given
    co2_rate: float  # NaN if there is none
    is_per_load: bool  # as it was given


def read_tariff(leg: LegEnds, is_size_taken: bool, context: Context) -> Tariff | None:
    """None if the leg has no rate. `is_size_taken` if a table's costs explain the load_size."""
    settings = context.settings
    if (rate := settings.find("rate", *leg.kinds)) is None:
        return None
    unit = distance_unit(rate, None, context)
    sizes = {scope for name, scope in settings.cells if name == "load_size"}
    has_size = leg.kinds in sizes or (() in sizes and not is_size_taken)
    basis = rate_basis(rate, has_size, context)
    if basis is None and "cost" in rate.phrase.words:
        cause = "may be for a unit or for a truck: add (per unit) to its name, or set load_size"
        raise InputError(rate.problem(0, cause))
    if basis is None and () in sizes:
        cause = "is read per unit, despite load_size: add (per unit) or (per truck) to its name"
        context.findings.warn(rate.problem(0, cause))
    co2 = np.nan
    if (cell := settings.find("co2_rate", *leg.kinds)) is not None:
        co2 = _per_unit(cell, "co2_rate", rate_basis(cell, False, context), leg, context)
        co2 /= KILOMETRES[distance_unit(cell, unit, context)]
        if basis in LOAD_WORDS and not denominators(cell.unit):
            cause = "is read per unit, unlike the rate: add (per unit) or (per truck) to its name"
            context.findings.warn(cell.problem(0, cause))
    per_unit = _per_unit(rate, "rate", basis, leg, context)
    return Tariff(per_unit / KILOMETRES[unit], unit, co2, basis in LOAD_WORDS)


def _per_unit(
    cell: CellColumn, name: str, basis: str | None, leg: LegEnds, context: Context
) -> float:
    if basis not in LOAD_WORDS or basis == context.numbers.counted_in:
        return float(context.numbers.read(cell, name)[0])
    if np.isnan(size := load_size(leg.kinds, context)):
        cause = f"is not per unit: give the units in one {basis} as the setting load_size"
        raise InputError(cell.problem(0, cause))
    context.findings.note(cell.problem(0, f"divided by load_size, as if every {basis} were full"))
    return float(context.numbers.read(cell, "load_cost")[0]) / size


def distance_unit(column: CellColumn, fallback: str | None, context: Context) -> str:
    if unit := column.length_unit or context.settings.choices.get("distance_unit") or fallback:
        return unit
    cause = "may be per kilometre or per mile: add the setting distance_unit (km or mile)"
    raise InputError(column.problem(0, cause))


def read_detour(leg: LegEnds, context: Context) -> float:
    if (cell := context.settings.find("detour_factor", *leg.kinds)) is None:
        return 1.0
    if (detour := float(context.numbers.read(cell, "detour_factor")[0])) < 1:
        cause = "is under 1: for roads 20% longer than a straight line, write 1.2"
        raise InputError(cell.problem(0, f"{cell.shown(0)} {cause}"))
    return detour


def lanes_by_coordinates(
    leg: LegEnds, tariff: Tariff, reach: Reach, context: Context
) -> tuple[Indices, Indices, Floats, Floats]:
    """Origin, destination, unit cost and CO2 of every pair within reach."""
    (upper, lower), detour = leg, read_detour(leg, context)
    if problems := [*_missing_coordinates(upper), *_missing_coordinates(lower)]:
        raise InputError(*problems)
    pairs = len(upper.index) * len(lower.index)
    if np.isinf(reach.limit).all() or pairs > MOST_PAIRS:
        refuse_past("lanes", pairs, None)
    blocks, count, step = [], 0, max(BLOCK // len(lower.index), 1)
    for start in range(0, len(upper.index), step):
        distance = detour * great_circle(
            upper.values["latitude"][start : start + step, None],
            upper.values["longitude"][start : start + step, None],
            lower.values["latitude"],
            lower.values["longitude"],
        )
        origin, destination = np.indices(distance.shape).reshape(2, -1)
        pair = (origin + start, destination, distance.ravel())
        kept = reach.allows(*pair)
        refuse_past("lanes", count := count + int(kept.sum()), None)
        blocks.append([part[kept] for part in pair])
    context.findings.note(
        f"{count:,} of {pairs:,} lanes from {upper.kind}s to {lower.kind}s come from "
        f"coordinates, at {tariff.rate * KILOMETRES[tariff.unit]:g} per unit and {tariff.unit}, "
        f"with a detour factor of {detour:g}"
    )
    origin, destination, distance = (np.concatenate(part) for part in zip(*blocks, strict=True))
    return origin, destination, tariff.rate * distance, tariff.co2_rate * distance


def _missing_coordinates(echelon: EchelonRows) -> list[Problem]:
    index = echelon.index
    rows = np.flatnonzero(np.isnan(echelon.values["latitude"] + echelon.values["longitude"]))
    if len(rows) == len(index):
        cause = f"a rate needs the columns latitude and longitude for every {index.echelon}"
        return [Problem(cause, index.origins[0][0].grid.label)]
    cause = "needs a latitude and a longitude for its lanes"
    return [index.problem(row, f"{index.names[row]!r} {cause}") for row in rows[:MOST_OF_A_KIND]]
