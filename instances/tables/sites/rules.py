"""Pins, counts of open sites and the cap on CO2, from their columns and settings."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from instances.instance import Instance
from instances.tables.cells.findings import MOST_OF_A_KIND, Findings
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.units import MASS_WORDS, unit_in
from instances.tables.cells.vocabulary import source_heading, suggestion
from instances.tables.layout.context import Context
from instances.tables.layout.name_index import NameIndex
from instances.tables.layout.table import InputTable
from instances.tables.sites.places import EchelonRows


def read_rules(
    chain: list[EchelonRows], lanes: list[InputTable], context: Context
) -> dict[str, Any]:
    """Keyword arguments for the instance. Without warehouses, the plants take their place."""
    kinds = {echelon.kind for echelon in chain}
    role = {"plant": "plant" if "warehouse" in kinds else "warehouse", "warehouse": "warehouse"}
    rules: dict[str, Any] = {"co2_cap": _co2_cap(lanes, context)}
    for kind in ("plant", "warehouse"):
        for end, count in _counts(kind, kind in kinds, context):
            rules[f"{end}_{role[kind]}s"] = count
    for above, echelon in zip([None, *chain], chain, strict=False):
        sources = above.index if above and above.kind != "supplier" else None
        if pins := dict(_pins(echelon, sources, context)):
            rules[f"pinned_{echelon.kind}s"] = pins
        if sources is not None:
            _note_todays_sources(echelon, sources, context)
    return rules


def _note_todays_sources(echelon: EchelonRows, source: NameIndex, context: Context) -> None:
    """A column such as "Current DC" is no rule, and is read when the files serve as a baseline."""
    for table, _ in echelon.parts:
        for column in table.unused:
            found = source_heading(str(column.heading))
            is_todays = found and found.is_today and found.echelon in (source.echelon, None)
            if is_todays and source.knows(column).any():
                context.use(table, column, f"today's {source.echelon}, for a baseline")
                cause = "binds no design: give these files as the baseline to compare with it"
                context.findings.note(column.problem(None, cause))


def _counts(kind: str, is_there: bool, context: Context) -> Iterator[tuple[str, int]]:
    least, fail = 0.0, context.findings.fail
    for end in ("min", "max"):
        if (cell := context.settings.find(end, kind)) is None:
            continue
        count = context.numbers.read(cell, f"{end}_{kind}s", infinite=end == "max")[0]
        if not np.isfinite(count):  # no limit, or a fault that the reader has noted
            continue
        if not is_there:
            fail(cell.problem(0, f"there is no table of {kind}s to count: delete the row"))
        elif count % 1:
            fail(cell.problem(0, f"{cell.shown(0)} is not a whole number of {kind}s"))
        elif count < least:
            cause = f"{cell.shown(0)} is under the least number of {kind}s, {least:g}"
            fail(cell.problem(0, cause))
        else:
            least = count
            yield end, int(count)


def _co2_cap(lanes: list[InputTable], context: Context) -> float | None:
    cell = context.settings.find("co2_cap")
    rates = [table.columns["co2"] for table in lanes if "co2" in table.columns]
    # Without a cap, wrong units change a reported figure but no design.
    complain = context.findings.warn if cell is None else context.findings.fail
    for column in rates:
        if column.length_unit:
            cause = f"the unit {column.unit!r} is per distance: give the whole lane's CO2 per unit"
            complain(column.problem(None, cause))
    settings = [c for (name, _), c in context.settings.cells.items() if name.startswith("co2")]
    masses = {mass: column for column in (*rates, *settings) if (mass := _mass(column))}
    if len(masses) > 1:
        (one, first), (other, second) = list(masses.items())[:2]
        cause = f"is in {other}, but {first.heading!r} in {first.grid.label} is in {one}"
        complain(second.problem(None, f"{cause}: use one unit"))
    if cell is None:
        return None
    cap = context.numbers.read(cell, "co2_cap", infinite=True)[0]
    return cap * context.clock.factor(cell, "co2_cap") if np.isfinite(cap) else None


def _mass(column: CellColumn) -> str | None:
    """The mass of CO2 in a unit such as "kg per tonne"."""
    return unit_in(re.split(r"/|\bper\b", column.unit.casefold())[0], MASS_WORDS)


def _pins(
    echelon: EchelonRows, sources: NameIndex | None, context: Context
) -> Iterator[tuple[str, str]]:
    own, findings = echelon.index, context.findings
    for column, rows in echelon.pins:
        is_set = column.where(lambda text: text not in ("", "-"))
        named = set(column.phrase.echelons) - {own.echelon}
        if sources is None or named - {sources.echelon}:
            cause = f"there is no table of plants to pin a {own.echelon} to"
            if sources is not None:
                cause = f"a {own.echelon} can be pinned only to a {sources.echelon}"
            if is_set.any():
                findings.fail(column.problem(int(is_set.argmax()), cause))
            continue
        found = sources.find(column.texts())
        findings.fail_each(column, is_set & (found < 0), partial(_unknown, column, sources))
        for row, source in zip(rows[found >= 0], found[found >= 0], strict=True):
            yield own.names[row], sources.names[source]


def _unknown(column: CellColumn, sources: NameIndex, at: int) -> str:
    hint = suggestion(column.text(at), sources.names)
    advice = hint or ": name one, or leave the cell empty for a free choice"
    return f"{column.shown(at)} is not a {sources.echelon}{advice}"


def warn_of_unusable_pins(instance: Instance, findings: Findings) -> None:
    """Warn of a warehouse pinned to a plant that cannot serve it. It can only stay idle."""
    pinned = instance.pinned_origins(1)
    rows = np.flatnonzero(pinned >= 0)
    is_unusable = np.isinf(instance.plant_lanes.cost_of(pinned[rows], rows))
    is_unusable |= instance.plants.has_status("closed")[pinned[rows]]
    for row in rows[is_unusable][:MOST_OF_A_KIND]:
        findings.warn(
            f"warehouse {instance.warehouses.names[row]} can serve nobody: it is pinned to plant "
            f"{instance.plants.names[pinned[row]]}, which is closed or has no lane to it"
        )
