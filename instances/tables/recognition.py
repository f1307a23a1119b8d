"""Which table each file or sheet is, from its name and its header."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from instances.errors import InputError, Problem
from instances.tables.findings import Findings, TableReading
from instances.tables.grid import Grid, Sheet
from instances.tables.settings import is_setting
from instances.tables.table import KEYS, Table, bind, find_header, matcher
from instances.tables.vocabulary import (
    COLUMNS,
    DAYS,
    ECHELON_WORDS,
    ECHELONS,
    Phrase,
    nearest,
    phrase,
    suggestion,
    synonyms,
    words_of,
)

TITLE_WORDS = synonyms(
    settings="setting parameters parameter params config configuration assumptions options",
    lanes="lane arcs routes links edges transport transportation freight shipping inbound outbound",
    distances="distance",
    history="sales orders",
    demand="demands",
    sites="locations facilities nodes",
    notes="note readme guide help about instructions source license licence",
)
# A matrix has no heading to say what it holds, so its name may say nothing but cost or distance.
MATRIX_WORDS = {"to", "from", "x", "cost", "costs", "rate", "rates", "unit", "per", "matrix"}
MATRIX_WORDS |= {"table", "data", "km", "miles", "od", "and"}
PERIOD_FIELDS = ("period", *DAYS)
ROLE_WORDS = ECHELON_WORDS | {"source": "supplier", "sources": "supplier"}


@dataclass(frozen=True)
class Matrix:
    """A grid that should hold `field` by origin and destination."""

    grid: Grid
    field: str
    title: Phrase


@dataclass
class Recognised:
    places: dict[str, list[Table]] = field(default_factory=dict)  # by echelon
    histories: list[Table] = field(default_factory=list)
    lanes: list[Table] = field(default_factory=list)
    matrices: list[Matrix] = field(default_factory=list)
    settings: list[Grid] = field(default_factory=list)
    ignored: list[Sheet] = field(default_factory=list)
    unreadable: set[str] = field(default_factory=set)  # kinds whose table is there, but faulty
    spellings: dict[str, dict[str, str]] = field(default_factory=dict)  # echelon, word, source

    def tables(self) -> list[Table]:
        return [*(t for parts in self.places.values() for t in parts), *self.histories, *self.lanes]

    def has(self, kind: str) -> bool:
        others = {"lanes": self.lanes or self.matrices, "settings": self.settings}
        present = others.get(kind) or kind in self.places or (kind == "retailer" and self.histories)
        return bool(present) or kind in self.unreadable


def recognise(sheets: list[Sheet], findings: Findings) -> Recognised:
    _refuse_rival_workbooks(sheets)
    found, unnamed = Recognised(), []
    for sheet in sheets:
        title, kind = next(((t, k) for t in sheet.titles if (k := _kind_of(t))), ("", None))
        if kind is None:
            unnamed.append(sheet)
        elif kind == "notes":
            findings.tables.append(TableReading(sheet.label, None))
        else:
            _admit(sheet, title, kind, found, findings)
    # A sheet with an idle name may stand in for a missing table, but never adds to one.
    missing = [kind for kind in (*ECHELONS, "lanes", "settings") if not found.has(kind)]
    kinds = [_kind_by_content(sheet, missing) if missing else None for sheet in unnamed]
    for sheet, kind in zip(unnamed, kinds, strict=True):
        if kind and kinds.count(kind) == 1:
            findings.warn(f"{sheet.label} is read as the {kind} table, because of its header")
            _admit(sheet, kind, kind, found, findings)
        elif near := _misspelt(sheet, missing):
            cause = f"its name is not that of a table; did you mean {near!r}? Rename or remove it"
            findings.fail(Problem(cause, sheet.label))
        else:
            found.ignored.append(sheet)
    findings.tables += [TableReading(sheet.label, None) for sheet in found.ignored]
    return found


def _refuse_rival_workbooks(sheets: list[Sheet]) -> None:
    """Two workbooks with the same sheets of sites are two instances, not parts of one."""
    seen: dict[str, str] = {}
    for sheet in sheets:
        if len(sheet.titles) == 1 and sheet.workbook and _kind_of(sheet.titles[0]) in ECHELONS:
            first = seen.setdefault(sheet.titles[0].casefold(), sheet.workbook)
            if first != sheet.workbook:
                raise InputError(
                    f"{first} and {sheet.workbook} both have a sheet {sheet.titles[0]!r}: "
                    "give one of the workbooks instead of their folder"
                )


def _kind_of(title: str) -> str | None:
    parts = phrase(title)
    kinds = {TITLE_WORDS[word] for word in parts.words if word in TITLE_WORDS}
    if len(parts.echelons) > 1 or kinds & {"lanes", "distances"}:
        return "lanes"
    if "history" in kinds:
        return "history"
    if parts.echelons:
        return parts.echelons[0]
    for kind in ("settings", "demand", "sites", "notes"):
        if kind in kinds:
            return "retailer" if kind == "demand" else kind
    return None


def _misspelt(sheet: Sheet, missing: list[str]) -> str | None:
    names = [kind if kind.endswith("s") else f"{kind}s" for kind in missing]
    return nearest("".join(words_of(sheet.titles[-1])), names, cutoff=0.8)


def _kind_by_content(sheet: Sheet, missing: list[str]) -> str | None:
    try:
        grid = sheet.load()
    except InputError:
        return None
    if "lanes" in missing and {"origin", "destination"} < find_header(grid, _lane_field)[1]:
        return "lanes"
    for echelon in (kind for kind in missing if kind in ECHELONS):
        row, fields = find_header(grid, matcher(echelon, echelon))
        # A header deep in a sheet, or one with numbers in it, is part of a hand-built model.
        if fields & set(KEYS) and fields - set(KEYS) and _is_plain_header(grid, row):
            named = any(phrase(text).echelons == (echelon,) for text in grid.texts(row))
            if named or "demand" in fields:
                return echelon
    texts = (text for row in grid.top_rows() for text in grid.texts(row)[:3])
    stated = any(
        phrase(t).words in (("service", "level"), ("safety", "factor")) and is_setting(t)
        for t in texts
    )
    return "settings" if "settings" in missing and stated else None


def _is_plain_header(grid: Grid, row: int) -> bool:
    cells, filled = grid.cells[row], np.flatnonzero(grid.filled[row])
    is_words = all(isinstance(cell, str) for cell in cells)
    return row in grid.top_rows()[:4] and is_words and filled[-1] - filled[0] < len(filled)


def _admit(sheet: Sheet, title: str, kind: str, found: Recognised, findings: Findings) -> None:
    parts = phrase(title)
    try:
        grid = sheet.load()
        if grid.warning:
            findings.warn(Problem(grid.warning, grid.label))
        if kind == "settings":
            if grid.separator and not grid.filled.any():
                raise InputError(_no_header(grid, kind))
            found.settings.append(grid)
            return
        admit = {"lanes": _admit_lanes, "sites": _admit_sites}.get(kind, _admit_places)
        if admit(grid, kind, parts, found, findings):
            for word in (w for w in words_of(title) if ECHELON_WORDS.get(w) == kind):
                found.spellings.setdefault(kind, {}).setdefault(word.removesuffix("s"), grid.label)
        elif _is_plain_name(parts) and kind != "sites":
            raise InputError(_no_header(grid, kind))
        else:
            found.ignored.append(sheet)
    except InputError as error:
        found.unreadable.add("retailer" if kind == "history" else kind)
        for problem in error.problems:
            findings.fail(problem)


def _is_plain_name(title: Phrase) -> bool:
    return len(title.words) + len(title.echelons) == 1


def _no_header(grid: Grid, kind: str) -> Problem:
    expected = {
        "supplier": "name, capacity, unit_cost",
        "retailer": "name, demand, variance",
        "settings": "name, value",
        "history": "retailer, period, quantity",
        "lanes": "origin, destination, unit_cost",
    }.get(kind, "name, capacity, fixed_cost, holding_cost, ordering_cost, lead_time")
    fault = "has no header that is known" if grid.filled.any() else "is empty"
    return Problem(f"{fault}: it needs a row with the column names {expected}", grid.label)


def _admit_places(
    grid: Grid, kind: str, title: Phrase, found: Recognised, findings: Findings
) -> bool:
    if kind in ("retailer", "history"):
        match = matcher("history", "retailer")
        row, fields = find_header(grid, match)
        stated = find_header(grid, matcher("retailer", "retailer"))[1]
        has_spread = stated & {"variance", "std_dev", "cv"}
        if "quantity" in fields and fields & set(PERIOD_FIELDS) and not has_spread:
            table = bind(grid, "history", row, match, findings)
            key = table.first(*KEYS)
            # A list of retailers may well have a column "year", but it names each of them once.
            if kind == "history" or key is None or len(key.labels[1]) < len(key):
                found.histories.append(table)
                return True
        if kind == "history" and not has_spread:
            return False
        kind = "retailer"
    match = matcher(kind, kind)
    row, fields = find_header(grid, match)
    if not fields or not (fields - set(KEYS) or _is_plain_name(title)):
        return False
    table = bind(grid, kind, row, match, findings)
    if table.first(*KEYS) is None and not _is_plain_name(title):
        return False
    found.places.setdefault(kind, []).append(table)
    return True


def _admit_sites(
    grid: Grid, _kind: str, _title: Phrase, found: Recognised, findings: Findings
) -> bool:
    """One table for all echelons, split by its role column."""
    row, fields = find_header(grid, matcher("sites"))
    if "role" not in fields:
        return False
    table = bind(grid, "sites", row, matcher("sites"), findings)
    column = table.columns["role"]
    codes, texts = column.labels
    roles = np.array([ROLE_WORDS.get("".join(words_of(text)), "") for text in texts], object)[codes]
    first = np.zeros(len(codes), bool)
    first[np.unique(codes, return_index=True)[1]] = True
    findings.fail_each(
        column,
        (roles == "") & first,
        lambda at: (
            f"{column.shown(at)} ({(codes == codes[at]).sum()} rows) is not an echelon: "
            f"write one of {', '.join(ECHELONS)}{suggestion(texts[codes[at]], ECHELONS)}"
        ),
    )
    if (roles == "").any():
        found.unreadable.add("sites")
    findings.tables.append(table.reading("sites of every echelon"))
    for echelon in (echelon for echelon in ECHELONS if (roles == echelon).any()):
        rows = table.take(roles == echelon).columns
        own = {name: rows[name] for name in rows if name in COLUMNS[echelon].values()}
        others = (rows[name] for name in rows.keys() - own.keys() - {"role"})
        foreign = tuple(sorted(str(c.heading) for c in others if (c.cells != "").any()))
        found.places.setdefault(echelon, []).append(
            Table(grid, "sites", own, table.ignored + foreign)
        )
    return True


def _lane_field(heading: str) -> tuple[str | None, str]:
    """A heading such as "Plant ID" is an end of the lane, named after its echelon for now."""
    parts = phrase(heading)
    words = tuple(w for w in parts.words if w not in ("id", "name", "code", "site", "location"))
    if not words and len(parts.echelons) == 1:
        return f"end:{next(w for w in words_of(heading) if w not in parts.words)}", ""
    name, unit = replace(parts, words=words).lookup(COLUMNS["lanes"])
    if name == "distance":
        unit = f"{unit} {' '.join(w for w in words if w in ('km', 'miles'))}".strip()
    return name, unit


def _admit_lanes(
    grid: Grid, _kind: str, title: Phrase, found: Recognised, findings: Findings
) -> bool:
    row, fields = find_header(grid, _lane_field)
    ends = {name for name in fields if name in ("origin", "destination") or name.startswith("end:")}
    if len(ends) > 1 or (ends and fields & {"unit_cost", "distance"} and len(fields) > 1):
        if not fields & {"unit_cost", "distance"} and not _says_only_cost(title):
            return False
        table = _with_ends(bind(grid, "lanes", row, _lane_field, findings), title)
        found.lanes.append(table)
        return True
    if not _says_only_cost(title) or not grid.filled.any():
        return False
    is_distance = any(TITLE_WORDS.get(word) == "distances" for word in title.words)
    found.matrices.append(Matrix(grid, "distance" if is_distance else "unit_cost", title))
    return True


def _says_only_cost(title: Phrase) -> bool:
    return all(
        word in MATRIX_WORDS or word.isdigit() or TITLE_WORDS.get(word) in ("lanes", "distances")
        for word in title.words
    )


def _with_ends(table: Table, title: Phrase) -> Table:
    """Turn columns named after echelons into origin and destination, in the order of the chain."""
    columns = {name: c for name, c in table.columns.items() if not name.startswith("end:")}
    named = [c for name, c in table.columns.items() if name.startswith("end:")]
    named.sort(key=lambda column: ECHELONS.index(phrase(str(column.heading)).echelons[0]))
    vacant = [end for end in ("origin", "destination") if end not in columns]
    if vacant and len(named) > len(vacant):
        cause = "has too many columns of sites: call the two that count origin and destination"
        raise InputError(Problem(cause, table.grid.label))
    columns = dict(zip(vacant, named, strict=False)) | columns
    ends = (columns[end].heading for end in ("origin", "destination") if end in columns)
    echelons = tuple(echelon for end in ends for echelon in phrase(str(end)).echelons)
    ignored = (*table.ignored, *(str(column.heading) for column in named[len(vacant) :]))
    echelons = echelons if len(echelons) == 2 else title.echelons
    return replace(table, columns=columns, ignored=ignored, echelons=echelons)
