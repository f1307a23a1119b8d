"""Checked changes to the columns and rows of an instance."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from echelon_support.arrays import Flags, Floats
from instances import InputError, Instance
from instances.columns import LARGEST_NUMBER, STATUSES, Lanes, Places, Sites
from instances.distances import Distances
from instances.instance import safety_factor_for
from instances.tables.cells.vocabulary import suggestion

PLACES = ("suppliers", "plants", "warehouses", "retailers")
LEGS = ("supplier_lanes", "plant_lanes", "warehouse_lanes")
SITE_COLUMNS = (
    *("capacity", "fixed_cost", "holding_cost", "ordering_cost", "lead_time", "status"),
    *("handling_cost", "lead_time_std_dev", "service_level"),
)
COLUMNS = {
    "suppliers": ("capacity", "unit_cost"),
    "plants": SITE_COLUMNS,
    "warehouses": SITE_COLUMNS,
    "retailers": ("demand", "variance", "split_deliveries"),
} | dict.fromkeys(("lanes", *LEGS), ("unit_cost", "co2"))
COLUMNS["plant_lanes"] += ("lead_time",)
COLUMNS["lanes"] = COLUMNS["warehouse_lanes"] = (*COLUMNS["lanes"], "distance")
SOURCES = {"warehouses": "plants", "retailers": "warehouses"}
WORDS = ("status", "service_level", "split_deliveries")  # the columns that can only be set
SWITCHES = {
    **dict.fromkeys(("true", "yes", "1"), True),
    **dict.fromkeys(("false", "no", "0"), False),
    "none": None,
}
STORED_AS = {"lead_time_std_dev": ("lead_time_variance", 2), "service_level": ("safety_factor", 1)}
VERBS = ("set", "scale", "add")
ARROW = re.compile(r"\s*(?:->|→)\s*")
ALL = "*"


def check_choice(word: str, choices: Sequence[str], kind: str) -> None:
    if word not in choices:
        hint = suggestion(word, choices) or f": use {', '.join(choices)}"
        raise InputError(f"{word!r} is not {kind}{hint}")


def check_column(table: str, column: str) -> None:
    check_choice(table, list(COLUMNS), "a table")
    check_choice(column, COLUMNS[table], f"a column of {table}")


def number_of(value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            if not math.isnan(value):
                return float(value)
        except OverflowError:
            raise InputError("the number is too large") from None
    advice = ", written without quotes or a unit" if isinstance(value, str) else ""
    raise InputError(f"needs a number{advice}, not {value!r}")


def switch_of(value: object) -> bool | None:
    """Yes or no, or None for the word "none"."""
    if (word := str(value).strip().lower()) not in SWITCHES:
        raise InputError(f"needs true or false, not {value!r}")
    return SWITCHES[word]


def with_pins(instance: Instance, table: str, sources: Mapping[str, object]) -> Instance:
    """Tie the rows that each key selects to one source. The source "none" frees them."""
    check_choice(table, list(SOURCES), "a table whose rows have one source")
    pins = dict(getattr(instance, f"pinned_{table}"))
    origins = getattr(instance, SOURCES[table])
    for key, source in sources.items():
        named = [
            origins.names[row] for row in np.flatnonzero(_matching(instance, origins, str(source)))
        ]
        if len(named) != 1 and source != "none":
            hint = suggestion(str(source), origins.names)
            raise InputError(f"{source!r} is not one of the {SOURCES[table]}{hint}")
        for row in np.flatnonzero(rows_of(instance, table, key)[table]):
            pins.pop(name := row_name(instance, table, int(row)), None)
            if named:
                pins[name] = named[0]
    return instance.replace(**{f"pinned_{table}": pins})


def with_column(
    instance: Instance, verb: str, table: str, column: str, values: Mapping[str, object]
) -> Instance:
    """Set, scale or add to the rows that each key selects. A row takes the last key that does."""
    check_column(table, column)
    if column == "distance":
        return _with_distances(instance, verb, table, values)
    if column == "split_deliveries":
        return with_splits(instance, instance.retailers.split_deliveries, verb, values)
    if verb == "set" and column == "unit_cost" and table not in PLACES:
        instance = _with_new_lanes(instance, table, list(values))
    selections = [(rows_of(instance, table, key), value) for key, value in values.items()]
    changed = {}
    for part in LEGS if table == "lanes" else (table,):
        whole = getattr(instance, part)
        by_size = isinstance(whole, Sites) and column != "status"  # a site's sizes all change
        own, owner = (
            (whole.options, whole.options.site) if by_size else (whole, np.arange(len(whole)))
        )
        stored, power = STORED_AS.get(column, (column, 1))
        old = np.asarray(getattr(own, stored))
        old = np.sqrt(old) if power == 2 else old
        new = np.array(old, dtype=object if column == "status" else float)
        for rows, value in selections:
            new[rows[part][owner]] = _changed(verb, column, old[rows[part][owner]], value)
        if column != "status" and (new < 0).any():
            row = int(np.argmax(new < 0))
            raise InputError(f"would be {new[row]:g} for {row_name(instance, part, owner[row])}")
        if power == 2:
            new = np.where(new == old, getattr(own, stored), new**2)
        own = own.replace(**{stored: new})
        changed[part] = whole.with_options(own) if by_size else own
    return instance.replace(**changed)


def with_splits(
    instance: Instance, old: Floats, verb: str, values: Mapping[str, object]
) -> Instance:
    """The retailers' column split_deliveries is `old`, but for the rows that each key selects."""
    if verb != "set":
        raise InputError("can only be set, to true or false")
    new = np.array(old)
    for key, value in values.items():
        switch = switch_of(value)
        new[rows_of(instance, "retailers", key)["retailers"]] = np.nan if switch is None else switch
    return instance.replace(retailers=instance.retailers.replace(split_deliveries=new))


def _with_distances(
    instance: Instance, verb: str, table: str, values: Mapping[str, object]
) -> Instance:
    """Every lane to a retailer then has a given length. Costs stay as they are."""
    leg, lanes, old = LEGS[-1], instance.warehouse_lanes, instance.lane_lengths
    new = np.array(old)
    for key, value in values.items():
        if not (rows := rows_of(instance, table, key)[leg]).any() and key != ALL:
            raise InputError(f"only a lane to a retailer has a distance, and {key!r} is none")
        if verb != "set" and (unknown := rows & np.isnan(old)).any():
            raise InputError(f"{row_name(instance, leg, int(unknown.argmax()))} has none to change")
        new[rows] = _changed(verb, "distance", old[rows], value)
    if (wrong := (new < 0) | (new > LARGEST_NUMBER)).any():
        row = int(wrong.argmax())
        raise InputError(f"would be {new[row]:g} for {row_name(instance, leg, row)}")
    given = instance.provenance.distances or Distances(unit=None if np.isnan(old).all() else "km")
    names = instance.warehouses.names, instance.retailers.names
    lengths = Distances(*names, lanes.origin, lanes.destination, new, given.unit, given.detour)
    return instance.replace(provenance=replace(instance.provenance, distances=lengths))


def _changed(verb: str, column: str, old: np.ndarray, value: object) -> Any:
    if column in WORDS and verb != "set":
        raise InputError(f"a {column.replace('_', ' ')} can only be set")
    if column == "service_level":
        return math.nan if value == "none" else safety_factor_for(number_of(value))
    if column == "status":
        check_choice(str(value), STATUSES, "a status")
        return value
    if (verb, column) == ("set", "capacity") and str(value) in ("unlimited", "none", "inf"):
        return math.inf
    number = number_of(value)
    if math.isinf(number) or (number < 0 and verb != "add"):
        raise InputError(f"needs a finite number of at least 0, not {number:g}")
    if verb == "scale":
        with np.errstate(all="ignore"):  # nothing times an unlimited capacity is nothing
            return np.where(np.isinf(old) & (number == 0), 0.0, old * number)
    return number if verb == "set" else old + number


def without(instance: Instance, table: str, key: str) -> Instance:
    """A closed supplier sells nothing, a closed retailer needs nothing, and a lane is gone."""
    if table in PLACES:
        ending: dict[str, dict[str, object]] = {
            "suppliers": {"capacity": 0},
            "retailers": {"demand": 0, "variance": 0},
        }
        for column, value in ending.get(table, {"status": "closed"}).items():
            instance = with_column(instance, "set", table, column, {key: value})
        return instance
    remaining = {
        leg: getattr(instance, leg).take(~rows)
        for leg, rows in rows_of(instance, table, key).items()
    }
    return instance.replace(**remaining)


def table_of(instance: Instance, key: str, tables: Sequence[str], verb: str) -> str:
    """The one of `tables` in which `key` selects rows."""
    named = [table for table in tables if table in PLACES]
    found = [table for table in named if _matching(instance, getattr(instance, table), key).any()]
    if not found and "lanes" in tables and ARROW.search(key):
        return "lanes"
    if not found:
        names = [name for table in named for name in getattr(instance, table).names]
        raise InputError(f"{key!r} is none of the {', '.join(named)}{suggestion(key, names)}")
    if found[1:]:
        raise InputError(
            f"{key!r} names {' and '.join(found)}: list it under one, as in {verb}.{found[0]}"
        )
    return found[0]


def rows_of(instance: Instance, table: str, key: str) -> dict[str, Flags]:
    """The rows that a name, a pattern with * or "ORIGIN -> DESTINATION" selects, by table."""
    if table in PLACES:
        places = getattr(instance, table)
        if not (rows := _matching(instance, places, key)).any() and key != ALL:
            raise InputError(f"{table} has no row {key!r}{suggestion(key, places.names)}")
        return {table: rows}
    legs = _legs(instance, table)
    start, end = _ends(key)
    found = {
        leg: _matching(instance, origins, start)[lanes.origin]
        & _matching(instance, targets, end)[lanes.destination]
        for leg, (origins, lanes, targets) in legs.items()
    }
    if key != ALL and not any(rows.any() for rows in found.values()):
        for name, side, role in ((start, 0, "starts"), (end, 2, "ends")):
            echelons: list[Any] = [leg[side] for leg in legs.values()]
            if not any(_matching(instance, places, name).any() for places in echelons):
                hint = suggestion(name, [n for places in echelons for n in places.names])
                raise InputError(f"no lane of {table} {role} at {name!r}{hint}")
        raise InputError(f"there is no lane from {start!r} to {end!r}")
    if ALL not in key and len(both := [leg for leg, rows in found.items() if rows.any()]) > 1:
        raise InputError(f"{key!r} is in {' and '.join(both)}: name one of them instead of lanes")
    return found


def row_name(instance: Instance, table: str, row: int) -> str:
    if table in PLACES:
        return str(getattr(instance, table).names[row])
    origins, lanes, targets = _legs(instance, table)[table]
    return f"{origins.names[lanes.origin[row]]} -> {targets.names[lanes.destination[row]]}"


def _legs(instance: Instance, table: str) -> dict[str, tuple[Places, Lanes, Places]]:
    legs = zip(LEGS, instance.legs(), strict=True)
    return {name: leg for name, leg in legs if table in ("lanes", name)}


def _ends(key: str) -> list[str]:
    ends = [ALL, ALL] if key == ALL else ARROW.split(key.strip())
    if len(ends) != 2:
        raise InputError(f'a lane is written "ORIGIN -> DESTINATION", not {key!r}')
    return ends


def _matching(instance: Instance, places: Places, key: str) -> Flags:
    """A row's own name wins over an ID and a pattern, so that any name can be written."""
    names = [unicodedata.normalize("NFC", name) for name in places.names]
    key = unicodedata.normalize("NFC", key.strip())
    if key in names:
        return np.array([name == key for name in names], dtype=bool)
    if ALL not in key:
        table = next(table for table in PLACES if getattr(instance, table) is places)
        ids = instance.provenance.ids.get(table.removesuffix("s"), {})
        return np.array([ids.get(name) == key for name in places.names], dtype=bool)
    # Atomic groups take each part at its first place, so that many stars do not backtrack.
    first, *middle, last = map(re.escape, key.split(ALL))
    pattern = re.compile(first + "".join(f"(?>.*?{part})" for part in middle) + f".*{last}", re.S)
    return np.array([pattern.fullmatch(name) is not None for name in names], dtype=bool)


def _with_new_lanes(instance: Instance, table: str, keys: Sequence[str]) -> Instance:
    """Giving a cost to a pair of named sites that has no lane opens one."""
    for start, end in (_ends(key) for key in keys if ALL not in key):
        pairs = {
            leg: (
                np.flatnonzero(_matching(instance, origins, start)),
                np.flatnonzero(_matching(instance, ends, end)),
            )
            for leg, (origins, _, ends) in _legs(instance, table).items()
        }
        pairs = {leg: pair for leg, pair in pairs.items() if all(map(len, pair))}
        if len(pairs) != 1:
            continue
        ((leg, pair),) = pairs.items()
        lanes: Lanes = getattr(instance, leg)
        if np.isinf(lanes.cost_of(*pair)).all():
            row: tuple[Any, ...] = (*pair, 0.0, np.nan, 0.0)
            columns = zip(lanes._values().values(), row, strict=True)
            instance = instance.replace(**{leg: Lanes(*(np.append(*c) for c in columns))})
    return instance
