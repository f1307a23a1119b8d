"""From sheets to an instance, with every problem found in one pass."""

from __future__ import annotations

from contextlib import suppress

from instances.errors import InputError, Problem
from instances.instance import Instance
from instances.tables.chain import build_instance
from instances.tables.context import Context
from instances.tables.findings import Findings
from instances.tables.grid import Column, Sheet
from instances.tables.history import history_period
from instances.tables.lanes import lane_values
from instances.tables.legs import read_legs
from instances.tables.numbers import NumberReader
from instances.tables.periods import read_clock
from instances.tables.places import Echelon, read_echelon
from instances.tables.recognition import Recognised, recognise
from instances.tables.rules import read_rules, warn_of_dead_pins
from instances.tables.settings import Settings, read_safety_factor, read_settings
from instances.tables.vocabulary import (
    CURRENCY_WORDS,
    ECHELONS,
    NUMERIC_FIELDS,
    QUANTITY_WORDS,
    unit_in,
)

HOW_TO_START = "`echelon template FILE.xlsx` writes an example to copy from"
QUANTITY_FIELDS = ("demand", "quantity", "capacity", "unit_cost", "holding_cost", "rate")


def assemble(sheets: list[Sheet], name: str, findings: Findings) -> Instance:
    """The instance, or an `InputError` with everything that `findings` then holds."""
    found = recognise(sheets, findings)
    context, columns = _context(found, findings)
    safety_factor = read_safety_factor(context.settings, context.numbers, findings)
    is_whole = _check_echelons(found, findings)
    chain: list[Echelon] = []
    for echelon in filter(found.has, ECHELONS):
        if echelon not in found.unreadable:
            histories = found.histories if echelon == "retailer" else []
            with findings.collecting():
                chain.append(
                    read_echelon(echelon, found.places.get(echelon, []), histories, context)
                )
    findings.tables += [table.reading("lanes") for table in found.lanes]
    legs, rules = [], {}
    if is_whole and len(chain) == sum(map(found.has, ECHELONS)):
        with findings.collecting():
            legs = read_legs(found, chain, context)
        rules = read_rules(chain, found.lanes, context)
    else:  # names cannot be checked against a table that was not read, but numbers can
        for table in found.lanes:
            with findings.collecting():
                lane_values(table, context)
    for sheet in found.ignored if not findings.problems else ():
        with suppress(InputError):
            if not sheet.load().filled.any():
                continue
        findings.warn(f"{sheet.label} is ignored: its name and header match no table")
    _warn_of_mixed_units(columns, context)
    findings.raise_problems()
    context.settings.warn_of_unused(findings)
    instance = build_instance(chain, legs, safety_factor, name, rules, findings)
    warn_of_dead_pins(instance, findings)
    return instance


def _context(found: Recognised, findings: Findings) -> tuple[Context, dict[Column, str]]:
    settings = Settings()
    with findings.collecting():
        settings = read_settings(found.settings, findings)
    columns = {
        column: field
        for table in found.tables()
        for field, column in table.columns.items()
        if field in NUMERIC_FIELDS
    }
    columns |= {cell: field for (field, _), cell in settings.cells.items()}
    mark = {"point": ".", "comma": ","}.get(settings.choices.get("decimal", ""))
    sampled = history_period(found.histories[0], settings) if found.histories else None
    clock = read_clock(settings, columns, sampled, findings)
    return Context(settings, NumberReader(columns, mark, findings), clock, findings), columns


def _check_echelons(found: Recognised, findings: Findings) -> bool:
    """Whether the tables make a chain."""
    faults = []
    if not found.has("retailer"):
        faults.append(
            "there is no table of retailers: name a sheet or file retailers (or customers), "
            "with the columns name, demand and variance, and one row for each"
        )
    if not found.has("warehouse") and not found.has("plant"):
        faults.append(
            "there is no table of warehouses or plants: name a sheet or file warehouses, with the "
            "columns name, capacity, fixed_cost, holding_cost, ordering_cost and lead_time"
        )
    if faults:
        names = ", ".join(dict.fromkeys(repr(sheet.titles[-1]) for sheet in found.ignored))
        unknown = f"not recognised: {names}. Each table needs a sheet or file of its own; "
        faults.append((unknown if names else "") + HOW_TO_START)
    for echelon, words in found.spellings.items():
        if echelon != "retailer" and len(words) > 1 and _share_names(found, echelon):
            (one, first), (other, second) = list(words.items())[:2]
            faults.append(
                f"{one!r} in {first} and {other!r} in {second} both mean {echelon}. If they are "
                f"two echelons, rename files and columns to the chain {', '.join(ECHELONS)}"
            )
    for fault in faults:
        findings.fail(Problem(fault))
    return not faults and "sites" not in found.unreadable


def _share_names(found: Recognised, echelon: str) -> bool:
    """Whether two of the echelon's tables give the same number for the same name."""
    seen: set[tuple[str, str]] = set()
    for table in found.places.get(echelon, []):
        key = table.first("name", "id", "place")
        names = key.labels[1] if key else []
        facts = {(field, name) for field in NUMERIC_FIELDS & set(table.columns) for name in names}
        if seen & facts:
            return True
        seen |= facts
    return False


def _warn_of_mixed_units(columns: dict[Column, str], context: Context) -> None:
    """Only periods and distances are converted, so money and quantity must have one unit each."""
    currencies = dict(context.numbers.currencies)
    quantities: dict[str, str] = {}
    for column, field in columns.items():
        place = f"{column.heading!r} in {column.grid.label}"
        unit = column.unit.replace("$", " usd ").replace("€", " eur ").replace("£", " gbp ")
        if currency := unit_in(unit, CURRENCY_WORDS):
            currencies.setdefault(currency, place)
        if field in QUANTITY_FIELDS and (quantity := unit_in(unit, QUANTITY_WORDS)):
            quantities.setdefault(quantity, place)
    for units in (currencies, quantities):
        if len(units) > 1:
            mixed = " and ".join(f"{unit} ({place})" for unit, place in units.items())
            context.findings.warn(f"units differ and are not converted: {mixed}")
