"""The lengths of the lanes to retailers, for the service figures and the service rule."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from echelon_support.arrays import Flags, Floats
from instances.distances import KILOMETRES, Distances
from instances.tables.cells.grid import CellColumn
from instances.tables.lanes.distances import Tariff, read_detour
from instances.tables.lanes.reach import kilometres
from instances.tables.lanes.rows import LaneRows, refuse_repeats
from instances.tables.lanes.values import distances_beside
from instances.tables.layout.context import Context
from instances.tables.sites.places import LegEnds


class _GivenLengths(NamedTuple):
    batch: LaneRows
    column: CellColumn
    length: Floats  # in the column's unit


def read_lengths(
    leg: LegEnds,
    batches: list[LaneRows],
    lanes: tuple[np.ndarray, ...],
    tariff: Tariff | None,
    context: Context,
) -> Distances | None:
    """None if the files say nothing of distances. `lanes` are origin, destination and cost."""
    names = tuple(leg.upper.index.names), tuple(leg.lower.index.names)
    settings, costed = context.settings, [b for b in batches if b.field == "unit_cost"]
    if tariff and not batches:
        detour = read_detour(leg, context)
        if not tariff.rate:
            return Distances(unit=tariff.unit, detour=detour)
        length = lanes[2] / tariff.rate / KILOMETRES[tariff.unit]
        return Distances(*names, lanes[0], lanes[1], length, tariff.unit, detour)

    parts = _given(batches, bool(costed), context)
    stated = [part.column.length_unit for part in parts] + [tariff.unit if tariff else None]
    if not parts and (cell := settings.find("service_distance")):
        stated.append(cell.length_unit)
    unit = settings.choices.get("distance_unit") or next(filter(None, stated), None)
    has_straight_lines = _check_unmeasured(leg, costed, parts, bool(unit or not parts), context)
    detour = read_detour(leg, context) if has_straight_lines else 1.0
    if not parts:
        return Distances(unit=unit or "km", detour=detour) if unit or detour != 1 else None
    origin = np.concatenate([part.batch.origin for part in parts])
    destination = np.concatenate([part.batch.destination for part in parts])
    lengths = [p.length * (kilometres(p.column, unit) / KILOMETRES[unit or "km"]) for p in parts]
    return Distances(*names, origin, destination, np.concatenate(lengths), unit, detour)


def _given(batches: list[LaneRows], has_costs: bool, context: Context) -> list[_GivenLengths]:
    """Tables of distances, then the columns beside costs, which win where both give a lane's."""
    measured = [batch for batch in batches if batch.field == "distance"]
    parts = [_GivenLengths(batch, batch.source, batch.value) for batch in measured]
    if measured and has_costs:
        before = len(context.findings.problems)
        refuse_repeats(measured, context.findings)
        parts = [] if _gives_up(before, measured[0].table.grid.label, context) else parts
    for batch in batches:
        if (column := distances_beside(batch.table)) is not None:
            before = len(context.findings.problems)
            context.use(batch.table, column, "distance")
            length = context.numbers.read(column.take(batch.at), "distance", np.nan, infinite=True)
            if not _gives_up(before, str(column.heading), context) and np.isfinite(length).any():
                parts.append(_GivenLengths(batch, column, length))
    return parts


def _gives_up(before: int, source: str, context: Context) -> bool:
    """Whether `source` is left out for its faults. Without a rule they change no design."""
    findings = context.findings
    if len(findings.problems) == before or context.settings.find("service_share"):
        return False
    first, *others = findings.problems[before:]
    del findings.problems[before:]
    if not context.settings.ignores(source):
        more = f" ({len(others):,} more faults follow)" if others else ""
        advice = f"mend that, or list {source!r} in the setting ignore"
        findings.warn(f"{first}{more}. The service figures leave these distances out: {advice}")
    return True


def _check_unmeasured(
    leg: LegEnds,
    costed: list[LaneRows],
    parts: list[_GivenLengths],
    has_unit: bool,
    context: Context,
) -> bool:
    """Whether coordinates give any lane's length. A rule refuses a lane that has none at all."""
    findings, is_rule = context.findings, bool(context.settings.find("service_share"))
    upper, lower = (np.isfinite(e.values["latitude"] + e.values["longitude"]) for e in leg)
    if findings.problems or not (is_rule or (upper.any() and lower.any())):
        return False
    known = [part.batch.pairs()[np.isfinite(part.length)] for part in parts]
    straight = 0
    for batch in costed:
        lacks = np.isfinite(batch.value)
        if known:
            lacks &= ~np.isin(batch.pairs(), np.concatenate(known))
        is_located = upper[batch.origin] & lower[batch.destination]
        straight += int((lacks & is_located).sum()) * has_unit
        if is_rule:
            _refuse(leg, batch, lacks & ~(is_located & has_unit), is_located, context)
    if straight and parts:
        sentence = (
            f"{straight:,} lanes to retailers have no distance, so their coordinates give one"
        )
        if is_rule and not context.settings.find("detour_factor", *leg.kinds):
            advice = "give their distances, or the setting detour_factor (1 for a straight line)"
            findings.warn(f"{sentence}, which is shorter than any road: {advice}")
        else:
            findings.note(sentence)
    return straight > 0


def _refuse(
    leg: LegEnds, batch: LaneRows, lacking: Flags, is_located: Flags, context: Context
) -> None:
    need = "service_share needs the distance of every lane to a retailer"
    column = distances_beside(batch.table)
    if column is None and lacking.any() and (lacking == np.isfinite(batch.value)).all():
        cause = f"{need}: add this column, a table named distances, or the sites' coordinates"
        context.findings.fail(batch.table.grid.problem(cause, column="distance"))
        return

    def cause_at(at: int) -> str:
        origin = leg.upper.index.names[batch.origin[at]]
        end = leg.lower.index.names[batch.destination[at]]
        other = "the setting distance_unit" if is_located[at] else "both ends' coordinates"
        return (
            f"the lane from {origin!r} to {end!r} has no distance, but {need}: give it, or {other}"
        )

    cells = column or replace(batch.source, heading="distance")
    context.findings.fail_each(cells.take(batch.at), lacking, cause_at)
