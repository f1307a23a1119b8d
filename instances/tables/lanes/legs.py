"""The lanes of each leg: from costs if a table gives them, else from distances or coordinates."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from echelon_support.arrays import Floats
from echelon_support.errors import InputError, Problem
from instances.distances import KILOMETRES, Distances
from instances.tables.cells.findings import Findings, TableReading
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.limits import refuse_past
from instances.tables.cells.vocabulary import leg_name
from instances.tables.lanes.distances import (
    Tariff,
    distance_unit,
    lanes_by_coordinates,
    read_tariff,
)
from instances.tables.lanes.lengths import read_lengths
from instances.tables.lanes.measures import Conversion
from instances.tables.lanes.reach import Reach, kilometres, limits_on
from instances.tables.lanes.rows import LaneRows, read_lanes, refuse_repeats
from instances.tables.lanes.values import distances_beside
from instances.tables.layout.admission import Recognised
from instances.tables.layout.context import Context
from instances.tables.layout.matrices import melt
from instances.tables.sites.bulk import Bulk
from instances.tables.sites.places import EchelonRows, LegEnds

LaneArrays = tuple[np.ndarray, ...]  # for `Lanes`: origin, destination, unit cost, CO2, lead time
NO_LANES: LaneArrays = (np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


def melt_matrices(found: Recognised, chain: list[EchelonRows], findings: Findings) -> None:
    """Add the matrices to `found.lanes` as tables."""
    for matrix in found.matrices:
        try:
            found.lanes.append(melt(matrix, [echelon.index for echelon in chain], findings))
        except InputError as error:
            found.unreadable.add("lanes")
            findings.tables.append(TableReading(matrix.grid.label, f"matrix of {matrix.field}"))
            findings.fail(error.problems[0])


def read_legs(
    found: Recognised, chain: list[EchelonRows], bulk: Bulk | None, context: Context
) -> tuple[list[LaneArrays], Distances | None]:
    """The lanes of each leg, and the last leg's lengths."""
    findings, indexes = context.findings, [echelon.index for echelon in chain]
    before, tables = len(findings.problems), found.lanes
    refuse_past("lanes", sum(map(len, tables)), None)
    batches: list[list[LaneRows]] = [[] for _ in chain[1:]]
    for table in tables:
        with findings.collecting():
            demand = chain[-1].values["demand"]
            for at, batch in read_lanes(table, indexes, demand, context).items():
                batches[at].append(batch)
    # An empty leg is not worth a message of its own when faulty rows may explain it.
    is_explained = len(findings.problems) > before or "lanes" in found.unreadable
    has_general_table = any(not table.echelons and "unit_cost" in table.columns for table in tables)
    legs = [LegEnds(*pair) for pair in pairwise(chain)]
    arrays, tariff = [], None
    is_size_taken = ("load_size", ()) in context.settings.used
    for leg, own in zip(legs, batches, strict=True):
        lanes: LaneArrays | None = NO_LANES
        with findings.collecting():
            has_costs = any(batch.field == "unit_cost" for batch in own)
            tariff = None if has_costs else read_tariff(leg, is_size_taken, context)
            lanes = _lanes_of(leg, own, tariff, bulk, context)
        if lanes is None and not is_explained:
            upper, lower = leg.kinds
            cause = (
                f"there are no lanes from {upper}s to {lower}s: list them in a table named "
                "lanes (origin, destination, unit_cost), or give the sites coordinates and add the "
                f"settings distance_unit and {leg_name(upper, lower)}_rate (per unit and distance)"
            )
            (findings.warn if has_general_table else findings.fail)(Problem(cause))
        arrays.append(lanes or NO_LANES)
    if findings.problems:
        return arrays, None
    return arrays, read_lengths(legs[-1], batches[-1], arrays[-1], tariff, context)


def _lanes_of(
    leg: LegEnds,
    batches: list[LaneRows],
    tariff: Tariff | None,
    bulk: Bulk | None,
    context: Context,
) -> LaneArrays | None:
    """None if neither a table nor a rate gives the leg any lanes."""
    findings, ends = context.findings, leg.kinds
    conversion = Conversion(leg, bulk, context)
    batches = [*map(conversion.of_batch, batches)]
    if costed := [batch for batch in batches if batch.field == "unit_cost"]:
        measured = [batch for batch in batches if batch.field == "distance"]
        costs = _within_reach(leg, costed, measured, context)
        is_idle = measured and costs is None and leg.lower.kind != "retailer"
        if is_idle or ("rate", ()) in context.settings.cells:
            findings.warn(
                f"{costed[0].source.grid.label} gives costs from {ends[0]}s to {ends[1]}s, so only "
                "those lanes exist on that leg: rates and distances give no costs there"
            )
        return _joined(costed, costs or [batch.value for batch in costed], context)
    if tariff is None:
        if batches:
            cause = (
                "gives distances, but no cost: add a column unit_cost, or the setting "
                f"{leg_name(*ends)}_rate (cost per unit and distance)"
            )
            raise InputError(batches[0].source.grid.problem(cause))
        return None
    unit = context.settings.choices.get("distance_unit") or tariff.unit
    reach = Reach(leg, limits_on(leg, context), unit, context)
    costs, emitting = [], []
    cost_factor, co2_factor = conversion.of_rates(tariff.is_per_load)
    for batch in batches:
        distance = batch.value * KILOMETRES[distance_unit(batch.source, tariff.unit, context)]
        distance[np.isinf(distance)] = np.nan
        usable = reach.allows(batch.origin, batch.destination, distance) & ~np.isnan(distance)
        costs.append(
            np.where(usable, distance * tariff.rate * cost_factor[batch.destination], np.inf)
        )
        by_rate = np.where(usable, distance, 0) * tariff.co2_rate * co2_factor[batch.destination]
        emitting.append(replace(batch, co2=np.where(np.isnan(batch.co2), by_rate, batch.co2)))
        findings.note(f"{batch.source.grid.label}: unit costs are the distances times the rate")
    if batches:
        lanes = _joined(emitting, costs, context)
    else:
        origin, end, cost, co2 = lanes_by_coordinates(leg, tariff, reach, context)
        lanes = origin, end, cost * cost_factor[end], co2 * co2_factor[end]
    reach.report(lanes[1], context)
    return lanes


def _within_reach(
    leg: LegEnds, costed: list[LaneRows], measured: list[LaneRows], context: Context
) -> list[Floats] | None:
    """Each batch's costs, infinite past max_distance. None without a limit or without distances."""
    beside = [distances_beside(batch.table) for batch in costed]
    sources: list[CellColumn] = [c for c in beside if c is not None] + [b.source for b in measured]
    if not sources or not (limits := limits_on(leg, context)):
        return None
    stated = (c.length_unit for c in (*sources, *(c for c, _ in limits)))
    unit = context.settings.choices.get("distance_unit") or next(filter(None, stated), None)
    reach, costs, reached = Reach(leg, limits, unit, context), [], []
    for batch, column in zip(costed, beside, strict=True):
        distance = np.full(len(batch.at), np.nan)
        for other in measured:
            _, own, theirs = np.intersect1d(batch.pairs(), other.pairs(), return_indices=True)
            distance[own] = other.value[theirs] * kilometres(other.source, unit)
        if column is not None:
            context.use(batch.table, column, "distance")
            given = context.numbers.read(column.take(batch.at), "distance", np.nan, infinite=True)
            distance = np.where(np.isnan(given), distance, given * kilometres(column, unit))
        is_lane = np.isfinite(batch.value)
        is_limited = is_lane & np.isfinite(reach.limit[batch.destination])
        if unknown := np.count_nonzero(np.isnan(distance) & is_limited):
            context.findings.warn(
                f"{batch.source.grid.label}: max_distance cannot limit {unknown:,} of the lanes to "
                f"{leg.lower.kind}s: give their distances"
            )
        kept = reach.allows(batch.origin, batch.destination, np.where(is_lane, distance, np.nan))
        costs.append(np.where(kept, batch.value, np.inf))
        reached.append(batch.destination[kept & is_lane])
    reach.report(np.concatenate(reached), context)
    return costs


def _joined(batches: list[LaneRows], costs: list[Floats], context: Context) -> LaneArrays:
    """The batches as one sorted list of lanes, without those of infinite cost."""
    order = refuse_repeats(batches, context.findings)
    parts = [
        (batch.origin, batch.destination, cost, batch.co2, batch.lead_time)
        for batch, cost in zip(batches, costs, strict=True)
    ]
    arrays = parts[0] if len(parts) == 1 else tuple(map(np.concatenate, zip(*parts, strict=True)))
    if not (is_lane := arrays[2] != np.inf).all():
        order = np.arange(len(is_lane))[order][is_lane[order]]
    return tuple(array[order] for array in arrays)
