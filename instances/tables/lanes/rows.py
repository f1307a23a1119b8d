"""Rows of lanes, sorted into legs and tied to the sites at their ends."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.errors import InputError
from instances.stand_ins import ECHELONS
from instances.tables.cells.findings import Findings
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.vocabulary import leg_name, phrase, suggestion
from instances.tables.lanes.lane_costs import costs_per_unit
from instances.tables.lanes.values import ENDS, lane_values
from instances.tables.layout.context import Context
from instances.tables.layout.name_index import NameIndex
from instances.tables.layout.table import InputTable
from instances.tables.layout.unused import why_repeated

ANY_LEG, NO_LEG = -1, -2  # a row that states no leg, and one that states a leg that does not exist


@dataclass(frozen=True)
class LaneRows:
    """One table's lanes on one leg. `value` is a unit cost or a distance, infinite for no lane."""

    field: str
    table: InputTable
    at: Indices  # each lane's row in the table
    origin: Indices
    destination: Indices
    value: Floats
    co2: Floats
    lead_time: Floats

    @property
    def source(self) -> CellColumn:
        return self.table.columns[self.field]

    def pairs(self) -> Indices:
        """One number for each lane's two ends."""
        return (self.origin << 32) + self.destination


def read_lanes(
    table: InputTable, chain: list[NameIndex], demand: Floats, context: Context
) -> dict[int, LaneRows]:
    """The table's open lanes by leg, where leg k runs from `chain[k]` to the next."""
    findings = context.findings
    table = context.without_totals(table, ENDS)
    table, field, values, co2, closed = lane_values(table, context)
    origins, destinations = (table.columns[end] for end in ENDS)
    stated = _stated_legs(table, chain, findings)
    # A row fits a leg if that leg has both its sites, and the row states no other leg.
    fits = [
        upper.knows(origins) & lower.knows(destinations) & ((stated == leg) | (stated == ANY_LEG))
        for leg, (upper, lower) in enumerate(pairwise(chain))
    ]
    count = np.sum(fits, axis=0, dtype=np.int8)
    if (unsure := np.flatnonzero(count > 1)).size:
        at = int(unsure[0])
        legs = " or ".join(_leg_name(chain, leg) for leg, fit in enumerate(fits) if fit[at])
        cause = (
            f"the lane from {origins.shown(at)} to {destinations.shown(at)} may be {legs} "
            f"({len(unsure):,} lanes are like that): add a column leg, or give each leg a "
            "table named after it"
        )
        findings.fail(origins.problem(at, cause))
    stray = (count == 0) & (stated != NO_LEG)
    if stray.any():
        strays = table.take(stray)
        is_known = ~_refuse_unknown_ends(strays, stated[stray], chain, findings)
        _refuse_off_leg(strays, is_known & (values[stray] != np.inf), field, chain, findings)
    if field == "unit_cost":

        def served() -> Floats:
            retailer = chain[-1].find(destinations.distinct)[destinations.codes]
            return np.where(fits[-1], demand[retailer], np.nan)

        kinds = pairwise(index.echelon for index in chain)
        costs = np.where(stray, np.inf, values) if stray.any() else values
        values = costs_per_unit(table, costs, served, dict(zip(kinds, fits, strict=True)), context)
    batches = {}
    for leg, (upper, lower) in enumerate(pairwise(chain)):
        rows = np.flatnonzero(fits[leg] & (count == 1))
        if len(rows):  # also if all are closed, or else a rate would give the leg lanes again
            rows = rows[~closed[rows]] if closed.any() else rows
            origin = upper.find(origins.distinct)[origins.codes[rows]]
            destination = lower.find(destinations.distinct)[destinations.codes[rows]]
            times = _lead_times(table, rows, _leg_name(chain, leg), context)
            numbers = origin, destination, values[rows], co2[rows], times
            batches[leg] = LaneRows(field, table, rows, *numbers)
    return batches


def _lead_times(table: InputTable, rows: Indices, leg: str, context: Context) -> Floats:
    column = table.columns.get("lead_time")
    if column is None or not (own := column.take(rows)).holds_data():
        return np.zeros(len(rows))
    if leg == "plant_to_warehouse":
        context.warn_if_missing(own)
        times = np.nan_to_num(context.numbers.read(own, "lead_time", blank=np.nan))
        return times * context.clock.factor(column, "lead_time")
    is_stated = own.where(lambda text: text.strip("0.,-") != "")
    if is_stated.any() and not context.settings.ignores(str(column.heading)):
        context.findings.warn(
            f"{own.place(int(is_stated.argmax()))}: the column {column.heading!r} is ignored on "
            f"the leg {leg}: only a lane from a plant to a warehouse has a lead time. Add any "
            "other to the lead_time of the site that waits for it, or list the column in the "
            "setting ignore"
        )
    return np.zeros(len(rows))


def _leg_name(chain: list[NameIndex], leg: int) -> str:
    return leg_name(chain[leg].echelon, chain[leg + 1].echelon)


def _leg_between(echelons: tuple[str, ...], chain: list[NameIndex]) -> int:
    legs = [{upper.echelon, lower.echelon} for upper, lower in pairwise(chain)]
    return legs.index(set(echelons)) if set(echelons) in legs else NO_LEG


def _stated_legs(table: InputTable, chain: list[NameIndex], findings: Findings) -> Indices:
    """Each row's leg, where the table's name, its headings or a column `leg` say it."""
    legs = ", ".join(_leg_name(chain, leg) for leg in range(len(chain) - 1))
    whole = _leg_between(table.echelons, chain) if len(table.echelons) == 2 else ANY_LEG
    if whole == NO_LEG:
        upper, lower = sorted(table.echelons, key=ECHELONS.index)
        absent = [e for e in (upper, lower) if e not in (index.echelon for index in chain)]
        advice = "rename it and its columns, or remove it"
        advice = f"add a table of {absent[0]}s" if absent else advice
        cause = f"holds lanes from {upper}s to {lower}s, but the legs are {legs}: {advice}"
        raise InputError(table.grid.problem(cause))
    if (column := table.columns.get("leg")) is None:
        return np.full(len(table), whole, np.int8)
    stated = np.array([_leg_of(t, chain) if t else whole for t in column.distinct], np.int64)
    findings.fail_each(column.first_cells(), stated == NO_LEG, f"is not one of {legs}", quote=True)
    return stated[column.codes]


def _leg_of(text: str, chain: list[NameIndex]) -> int:
    """The leg that a cell names, as "plant to DC", "PW" or "2" do."""
    parts = phrase(text)
    for leg, (upper, lower) in enumerate(pairwise(chain)):
        short_names = (str(leg + 1), upper.echelon[0] + lower.echelon[0])
        if not parts.echelons and parts.key.replace("to", "") in short_names:
            return leg
    return _leg_between(parts.echelons, chain)


def _refuse_unknown_ends(
    table: InputTable, stated: Indices, chain: list[NameIndex], findings: Findings
) -> Flags:
    """Which lanes have an end that is no site, or no site of the leg that they state."""
    unknown: Flags = np.zeros(len(table), bool)
    kinds = [index.echelon for index in chain]
    everyone = {name for index in chain for name in index.rows}
    for offset, (end, other_end) in enumerate((ENDS, ENDS[::-1])):
        column, other = table.columns[end], table.columns[other_end]
        # Where the table does not state the leg, the lane's other end may show it.
        fits = np.array([index.knows(other) for index in (chain[:-1] if offset else chain[1:])])
        is_shown = (stated == ANY_LEG) & (fits.sum(axis=0) == 1)
        is_shown &= ~column.where(everyone.__contains__)
        legs = np.where(is_shown, fits.argmax(axis=0), stated)
        for leg in np.unique(legs).tolist():
            names, kind, between = everyone, "a known site", list(ECHELONS)
            if leg != ANY_LEG:
                names, kind = set(chain[leg + offset].rows), f"a {kinds[leg + offset]}"
                between = between[ECHELONS.index(kinds[leg]) : ECHELONS.index(kinds[leg + 1])]
            if absent := [f"{echelon}s" for echelon in between if echelon not in kinds]:
                kind += f" (there is no table of {' or '.join(absent)})"
            missing = (legs == leg) & ~column.where(names.__contains__)
            strays = column.take(missing)
            indexes = chain if leg == ANY_LEG else [chain[leg + offset]]
            advice = next(filter(None, (i.advice_on(strays.distinct) for i in indexes)), None)
            _fail_for_names(strays, kind, names, advice, findings)
            unknown |= missing
    return unknown


def _refuse_off_leg(
    table: InputTable, crossing: Flags, field: str, chain: list[NameIndex], findings: Findings
) -> None:
    """The lanes `crossing` join known sites that are not neighbours, as a plant and a retailer."""
    origins, destinations = (table.columns[end] for end in ENDS)
    if field == "distance":
        if count := crossing.sum():
            findings.note(f"{table.grid.label}: {count:,} distances are on no leg, and ignored")
        return

    def role(column: CellColumn, at: int) -> str:
        name = column.text(at)
        return f"{next(r.echelon for r in chain if name in r.rows)} {name!r}"

    order = " to ".join(f"{index.echelon}s" for index in chain)

    def cause(at: int) -> str:
        ends = f"from {role(origins, at)} to {role(destinations, at)}"
        return f"a lane cannot run {ends}: goods go from {order}"

    findings.fail_each(table.columns[field] if table.kind == "matrix" else origins, crossing, cause)


def _fail_for_names(
    column: CellColumn, kind: str, names: set[str], advice: str | None, findings: Findings
) -> None:
    """One problem for each unknown name, at its first row."""
    texts, counts, first = column.distinct, np.bincount(column.codes), column.first_cells()

    def cause(at: int) -> str:
        lanes = f" ({counts[at]:,} lanes)" if counts[at] > 1 else ""
        if not texts[at]:
            return f"the name is empty{lanes}: fill it in, or delete the row if it is a total"
        hint = advice or suggestion(texts[at], sorted(names))
        return f"{first.shown(at)}{lanes} is not {kind}{hint}"

    findings.fail_each(first, counts > 0, cause)


def refuse_repeats(batches: list[LaneRows], findings: Findings) -> Indices | slice:
    """The order that sorts the lanes of one leg, after reporting pairs that appear twice."""
    keys = np.concatenate([batch.pairs() for batch in batches])
    if (keys[1:] > keys[:-1]).all():
        return slice(None)
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    if not repeats.size:
        return order
    earlier = np.full(len(keys), -1)  # for each lane, the one before it with the same pair
    earlier[order[repeats + 1]] = order[repeats]
    owner = np.repeat(np.arange(len(batches)), [len(batch.at) for batch in batches])
    places = np.concatenate([batch.at for batch in batches])

    def cause(own: Indices, advice: str, at: int) -> str:
        first = batches[owner[own[at]]].source.place(int(places[own[at]]))
        return f"this pair of sites already has a lane in {first}: {advice}"

    for number, batch in enumerate(batches):
        own, advice = earlier[owner == number], why_repeated(batch.table) or "keep one"
        findings.fail_each(batch.source.take(batch.at), own >= 0, partial(cause, own, advice))
    return order
