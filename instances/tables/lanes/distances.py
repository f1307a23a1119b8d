"""Lane costs from a rate per unit and distance, over coordinates or given distances."""

from dataclasses import dataclass

import numpy as np

from echelon_support.arrays import Floats, Indices
from echelon_support.errors import InputError, Problem
from instances.distances import KILOMETRES, great_circle
from instances.tables.cells.findings import MOST_OF_A_KIND
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.limits import LIMITS, refuse_past
from instances.tables.lanes.reach import Reach
from instances.tables.layout.context import Context
from instances.tables.sites.places import EchelonRows, LegEnds

BLOCK = 1_000_000  # pairs of sites at a time
MOST_PAIRS = 50 * LIMITS["lanes"]


@dataclass(frozen=True)
class Tariff:
    """One leg's settings, in kilometres."""

    rate: float
    unit: str  # of the rate as it was given
    co2_rate: float  # NaN if there is none


def read_tariff(leg: LegEnds, context: Context) -> Tariff | None:
    """None if the leg has no rate."""
    if (rate := context.settings.find("rate", *leg.kinds)) is None:
        return None
    unit = distance_unit(rate, None, context)
    co2 = np.nan
    if (cell := context.settings.find("co2_rate", *leg.kinds)) is not None:
        co2 = context.numbers.read(cell, "co2_rate")[0]
        co2 /= KILOMETRES[distance_unit(cell, unit, context)]
    return Tariff(context.numbers.read(rate, "rate")[0] / KILOMETRES[unit], unit, co2)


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
