"""The scenario file (format 1): each TOML table is a named list of changes to one network."""

import logging
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from echelon.planning import edits
from echelon.planning.settings import SETTINGS, distance_in_words, is_none, with_setting
from echelon.planning.variants import BASE
from echelon_support.errors import Problem, printable
from echelon_support.pages.text import yes_or_no
from instances import InputError, Instance
from instances.checks import listed
from instances.instance import LIMITS
from instances.tables.cells.vocabulary import suggestion
from instances.tables.reading.decoding import decode

FILE_FORMAT = 1
LARGEST_FILE = 10_000_000  # bytes
KEYS = (*edits.VERBS, "open", "close", "pin", *SETTINGS)
OWN_SPLITS = "set.retailers.split_deliveries"
# These can contradict other entries, so they hold only for the finished network.
LAST = ("co2_cap", "service_share", OWN_SPLITS, "split_deliveries")
EXAMPLE = "scale.retailers.demand = 1.2"
SYNTAX_HINTS = {
    r"[“”‘’]": 'use straight quotes (")',
    r"=\s*[\d.]+\s*%": "write a share as a fraction, such as 0.95 or 1.2",
    r"=\s*\d+,\d": "write numbers with a decimal point and no thousands separator",
    r"^\s*\[[^\"']*[^\w\"'\-\[\]][^\"']*\]": 'put the name in quotes, as in ["High demand"]',
    r"=\s*\[?\s*[A-Za-z]": 'put names in quotes, as in close = ["W1"]',
}
Scenarios = str | Path | Mapping[str, Mapping[str, Any]]
Edit = Callable[[Instance], Instance]
Step = tuple[str, str, Edit]  # the entry, its change in words, and its edit
logger = logging.getLogger("instances")


@dataclass(frozen=True)
class WhatIf:
    """The changed network, under the scenario's name, and its changes in words."""

    instance: Instance
    changes: tuple[str, ...]


def read_scenarios(source: Scenarios, base: Instance) -> list[WhatIf]:
    """Raises `InputError` with every mistake, each under its scenario and entry."""
    if isinstance(source, Mapping):
        label, tables = "scenarios", dict(source)
    elif isinstance(source, str | Path):
        label, tables = str(source), _parsed(Path(source))
    else:
        raise InputError(f"scenarios are a TOML file or a mapping, not {source!r}")
    is_marked = not isinstance(tables.get("format", {}), Mapping)
    if is_marked and str(found := tables.pop("format")) != str(FILE_FORMAT):
        cause = f"has format {found!r}, and this version reads format {FILE_FORMAT}"
        raise InputError(Problem(cause, label))
    if not tables:
        raise InputError(Problem(f'holds no scenario: write ["A name"], then {EXAMPLE}', label))
    causes: list[str] = []
    what_ifs = [_what_if(name, entries, base, causes) for name, entries in tables.items()]
    if causes:
        raise InputError(*(Problem(cause, label) for cause in causes))
    for what_if in what_ifs:
        if remark := _lack_of_effect(what_if.instance, base):
            name = what_if.instance.name
            logger.warning("%s", printable(f"{label}: scenario {name!r} {remark}"))
    return what_ifs


def _lack_of_effect(changed: Instance, base: Instance) -> str | None:
    is_switched = changed.split_deliveries != base.split_deliveries
    if is_switched and np.array_equal(changed.may_split, base.may_split):
        return f"sets split_deliveries, but the retailers' column overrides it: use {OWN_SPLITS}"
    if changed != base or not np.array_equal(changed.lane_lengths, base.lane_lengths, True):
        return None
    if changed.service_distance not in (None, base.service_distance):
        return "changes nothing: service_distance is a rule only with a service_share"
    return "changes nothing"


def _parsed(path: Path) -> dict[str, Any]:
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError, RuntimeError) as error:
        cause = f"cannot be read: {getattr(error, 'strerror', None) or error}"
        raise InputError(Problem(cause, str(path))) from None
    if len(data) > LARGEST_FILE or data.startswith(b"PK\x03\x04"):
        raise InputError(Problem("is not a scenario file, which is short TOML text", str(path)))
    text, warning = decode(data, str(path))
    if warning:
        logger.warning("%s", printable(f"{path} {warning.replace('CSV UTF-8', 'UTF-8')}"))
    text = re.sub(r"\r\n?", "\n", text) + "\n"  # so that an error on the last line has a number
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:  # text pasted from a mail or a web page has no-break spaces between its words
        return tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        cause = f"is not valid TOML: {error}"
        if place := re.search(r"at line (\d+)", cause):
            line = text.split("\n")[int(place[1]) - 1].strip()
            hints = [hint for sign, hint in SYNTAX_HINTS.items() if re.search(sign, line[:200])]
            if "twice" in cause or "overwrite" in cause:
                hints = ["each scenario's name, and each of its entries, may appear once"]
            cause += f": {line[:100]}" + (f"; {hints[0]}" if hints else "")
        raise InputError(Problem(cause, str(path))) from None


def _what_if(name: object, entries: object, base: Instance, causes: list[str]) -> WhatIf:
    """Mistakes are added to `causes`."""
    if fault := _fault_of(name, entries):
        causes.append(fault)
        return WhatIf(base, ())
    assert isinstance(entries, Mapping)
    instance, changes = _unrestricted(base, entries).replace(name=name), []
    steps = list(_steps(entries, base))
    steps += [step for step in _restoring(base, entries) if all(step[0] != s[0] for s in steps)]
    steps.sort(key=lambda step: LAST.index(step[0]) if step[0] in LAST else -1)
    for entry, words, edit in steps:
        try:
            instance = edit(instance)
            changes.append(words)
        except InputError as error:
            causes.extend(f"scenario {name!r}, {entry}: {p.cause}" for p in error.problems)
    return WhatIf(instance, tuple(filter(None, changes)))


def _unrestricted(base: Instance, entries: Mapping[str, Any]) -> Instance:
    """Without the limits that the scenario replaces, and without what is LAST."""
    lifted = {limit: None for limit in LIMITS if limit in entries or limit in LAST}
    retailers = base.retailers.replace(split_deliveries=np.nan)
    return base.replace(retailers=retailers, split_deliveries=False, **lifted)


def _restoring(base: Instance, entries: Mapping[str, Any]) -> Iterator[Step]:
    """The steps that put back what is LAST. A service rule goes with its distance."""
    has_distance = not is_none(entries.get("service_distance", ""))
    for name in LAST:
        if name == OWN_SPLITS:
            yield name, "", _own_splits(base, {})
        elif name != "service_share" or has_distance:
            yield name, "", partial(with_setting, name=name, value=getattr(base, name))


def _fault_of(name: object, entries: object) -> str | None:
    if name in KEYS or not isinstance(entries, Mapping):
        return f'{name!r} is not a scenario: each begins with its name alone, as in ["High demand"]'
    if not isinstance(name, str) or name.strip().casefold() in ("", BASE):
        return f"{name!r} cannot name a scenario: the unchanged network is called {BASE}"
    if not entries:
        return f"scenario {name!r} lists no change, such as {EXAMPLE}"
    if "service_level" in entries and "safety_factor" in entries:
        return f"scenario {name!r}: give service_level or safety_factor, not both"
    opened, closed = (_as_list(entries.get(verb, [])) for verb in ("open", "close"))
    if both := [key for key in opened if isinstance(key, str) and key in closed]:
        return f"scenario {name!r} both opens and closes {listed(both)}"
    return None


def _as_list(given: object) -> list[object]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _refusal(cause: str) -> Edit:
    def refuse(_: Instance) -> Instance:
        raise InputError(cause)

    return refuse


def _steps(entries: Mapping[str, Any], base: Instance) -> Iterator[Step]:
    """The steps that the entries ask for, in the order of KEYS."""
    for key in entries:
        if key not in KEYS:
            hint = suggestion(str(key), KEYS) or f": use {', '.join(KEYS)}"
            if key in edits.COLUMNS:
                hint = f": begin with set, scale or add, as in {EXAMPLE}"
            yield key, "", _refusal(f"is not a kind of change{hint}")
    # Open and close keep the file's order, so that the second can make exceptions to the first.
    rank = {key: position for position, key in enumerate(KEYS)} | {"close": KEYS.index("open")}
    for key in sorted(filter(rank.__contains__, entries), key=rank.__getitem__):
        value = entries[key]
        if key in edits.VERBS:
            yield from sorted(_column_steps(key, value, base), key=_is_of_distance)
        elif key in SETTINGS:
            edit = partial(with_setting, name=key, value=value)
            yield key, _setting_in_words(key, value, base), edit
        elif key == "pin":
            yield from _pin_steps(value)
        else:
            yield from _site_steps(key, value)


def _is_of_distance(step: Step) -> bool:
    """A new lane gets its distance after the cost that opens it."""
    return step[0].endswith(".distance")


def _setting_in_words(name: str, value: object, base: Instance) -> str:
    words = _spelled(value)
    if isinstance(value, int | float) and name == "service_distance":
        words = distance_in_words(value, base.distance_unit)
    elif isinstance(value, int | float) and name == "service_share":
        words = f"{100 * value:.10g}%"
    return f"{name.replace('_', ' ')} {words}"


def _column_steps(verb: str, tables: object, base: Instance) -> Iterator[Step]:
    shape = _refusal(f"needs a table and a column, as in {verb}.retailers.demand = 2")
    if not isinstance(tables, Mapping) or not tables:
        yield verb, "", shape
        return
    for table, columns in tables.items():
        if table in (*SETTINGS, "settings"):
            advice = "a setting stands alone, as in service_level = 0.99"
            yield f"{verb}.{table}", "", _refusal(advice)
        elif not isinstance(columns, Mapping) or not columns:
            yield f"{verb}.{table}", "", shape
        else:
            for column, value in columns.items():
                yield _column_step(verb, str(table), str(column), value, base)


def _column_step(verb: str, table: str, column: str, value: object, base: Instance) -> Step:
    entry = f"{verb}.{table}.{column}"
    rows = {str(k): v for k, v in value.items()} if isinstance(value, Mapping) else {"*": value}
    if not rows or any(isinstance(each, Mapping | list) for each in rows.values()):
        advice = 'needs one value for all rows, or one for each name, as in { "St. Louis" = 2 }'
        return entry, "", _refusal(advice)
    sign = {"set": "=", "scale": "×", "add": "+"}[verb]
    amounts = [
        f"{sign} {_spelled(each)}".replace("+ -", "− ") + ("" if key == "*" else f" at {key}")
        for key, each in rows.items()
    ]
    edit: Edit = partial(edits.with_column, verb=verb, table=table, column=column, values=rows)
    if entry == OWN_SPLITS:
        edit = _own_splits(base, rows)
    return entry, f"{table}.{column} {listed(amounts)}", edit


def _own_splits(base: Instance, rows: Mapping[str, object]) -> Edit:
    return partial(edits.with_splits, old=base.retailers.split_deliveries, verb="set", values=rows)


def _pin_steps(tables: object) -> Iterator[Step]:
    groups = tables.items() if isinstance(tables, Mapping) and tables else [("", None)]
    for table, given in groups:
        entry = f"pin.{table}".rstrip(".")
        if not isinstance(given, Mapping) or not given:
            advice = 'needs a table and names, as in pin.retailers = { R1 = "W2" }'
            yield entry, "", _refusal(advice)
            continue
        sources = {str(key): source for key, source in given.items()}
        words = "pin " + listed([f"{key} to {source}" for key, source in sources.items()])
        yield entry, words, partial(edits.with_pins, table=table, sources=sources)


def _site_steps(verb: str, value: object) -> Iterator[Step]:
    groups = value.items() if isinstance(value, Mapping) and value else [(None, value)]
    for table, given in groups:
        entry = verb if table is None else f"{verb}.{table}"
        keys = _as_list(given)
        if not keys or not all(type(key) in (str, int) for key in keys):
            yield entry, "", _refusal(f'needs a list of names, as in {verb} = ["W1", "W2"]')
            continue
        names = list(dict.fromkeys(map(str, keys)))
        yield entry, f"{verb} {listed(names)}", partial(_switched, verb, table, names)


def _switched(verb: str, table: str | None, keys: list[str], instance: Instance) -> Instance:
    tables = list(edits.COLUMNS) if verb == "close" else ["plants", "warehouses"]
    if table is not None:
        edits.check_choice(table, tables, f"a table whose rows {verb}")
    problems: list[Problem] = []
    for key in keys:
        try:
            own = table or edits.table_of(instance, key, tables, verb)
            if verb == "close":
                instance = edits.without(instance, own, key)
            else:
                instance = edits.with_column(instance, "set", own, "status", {key: "open"})
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return instance


def _spelled(value: object) -> str:
    if isinstance(value, bool):
        return yes_or_no(value)
    return f"{value:.12g}" if isinstance(value, float) else str(value)
