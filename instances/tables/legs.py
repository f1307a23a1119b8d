"""The lanes of each leg: from costs if a table gives them, else from distances or coordinates."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from instances.errors import InputError, Problem
from instances.frozen import Floats, Indices
from instances.tables.context import Context
from instances.tables.distances import distance_unit, lanes_by_coordinates, read_tariff
from instances.tables.lanes import Batch, read_lanes, refuse_repeats
from instances.tables.limits import refuse_past
from instances.tables.matrices import melt
from instances.tables.places import Echelon
from instances.tables.recognition import Recognised
from instances.tables.vocabulary import KILOMETRES, leg_name

LaneArrays = tuple[Indices, Indices, Floats, Floats]  # the arguments of `Lanes`
NO_LANES: LaneArrays = (np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


def read_legs(found: Recognised, chain: list[Echelon], context: Context) -> list[LaneArrays]:
    findings, rosters = context.findings, [echelon.roster for echelon in chain]
    before, tables = len(findings.problems), list(found.lanes)
    for matrix in found.matrices:
        with findings.collecting():
            tables.append(melt(matrix, rosters, findings))
    refuse_past("lanes", sum(map(len, tables)), None)
    batches: list[list[Batch]] = [[] for _ in chain[1:]]
    for table in tables:
        with findings.collecting():
            for leg, batch in read_lanes(table, rosters, context).items():
                batches[leg].append(batch)
    # An empty leg is not worth a message of its own when faulty rows may explain it.
    is_explained = len(findings.problems) > before or "lanes" in found.unreadable
    has_general_table = any(not table.echelons and "unit_cost" in table.columns for table in tables)
    legs = []
    for own, (upper, lower) in zip(batches, pairwise(chain), strict=True):
        lanes: LaneArrays | None = NO_LANES
        with findings.collecting():
            lanes = _leg(own, upper, lower, context)
        if lanes is None and not is_explained:
            ends = (upper.roster.echelon, lower.roster.echelon)
            cause = (
                f"there are no lanes from {ends[0]}s to {ends[1]}s: list them in a table named "
                "lanes (origin, destination, unit_cost), or give the sites coordinates and add "
                f"the settings distance_unit and {leg_name(*ends)}_rate (per unit and distance)"
            )
            (findings.warn if has_general_table else findings.fail)(Problem(cause))
        legs.append(lanes or NO_LANES)
    return legs


def _leg(
    batches: list[Batch], upper: Echelon, lower: Echelon, context: Context
) -> LaneArrays | None:
    findings, ends = context.findings, (upper.roster.echelon, lower.roster.echelon)
    if costed := [batch for batch in batches if batch.field == "unit_cost"]:
        if len(costed) < len(batches) or ("rate", ()) in context.settings.cells:
            findings.warn(
                f"{costed[0].source.grid.label} gives costs from {ends[0]}s to {ends[1]}s, so only "
                "those lanes exist on that leg: rates and distances are not used there"
            )
        return _joined(costed, [batch.value for batch in costed], context)
    tariff = read_tariff(ends, context)
    if tariff is None:
        if batches:
            cause = (
                "gives distances, but no cost: add a column unit_cost, or the setting "
                f"{leg_name(*ends)}_rate (cost per unit and distance)"
            )
            raise InputError(Problem(cause, batches[0].source.grid.label))
        return None
    if not batches:
        return lanes_by_coordinates(upper, lower, tariff, context)
    costs, emitting = [], []
    for batch in batches:
        distance = batch.value * KILOMETRES[distance_unit(batch.source, tariff.unit, context)]
        usable = np.isfinite(distance) & (distance <= tariff.reach)
        costs.append(np.where(usable, np.where(usable, distance, 0) * tariff.rate, np.inf))
        by_rate = np.where(usable, distance, 0) * tariff.co2_rate
        emitting.append(replace(batch, co2=np.where(np.isnan(batch.co2), by_rate, batch.co2)))
        findings.note(f"{batch.source.grid.label}: unit costs are the distances times the rate")
    return _joined(emitting, costs, context)


def _joined(batches: list[Batch], costs: list[Floats], context: Context) -> LaneArrays:
    def joined(parts: list[Any]) -> Any:
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    order, cost = refuse_repeats(batches, context.findings), joined(costs)
    if (cost == np.inf).any():
        rows = np.arange(len(cost))[order]
        order = rows[cost[rows] != np.inf]
    return (
        joined([batch.origin for batch in batches])[order],
        joined([batch.destination for batch in batches])[order],
        cost[order],
        joined([batch.co2 for batch in batches])[order],
    )
