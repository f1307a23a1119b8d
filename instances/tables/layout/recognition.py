"""Which table each file or sheet is, from its name and its header."""

import re

import numpy as np

from echelon_support.errors import InputError, Problem
from instances.stand_ins import ECHELONS
from instances.tables.cells.findings import Findings, TableReading
from instances.tables.cells.grid import Grid, Sheet
from instances.tables.cells.vocabulary import nearest, phrase
from instances.tables.cells.words import words_of
from instances.tables.layout.admission import (
    TITLE_WORDS,
    Recognised,
    admit,
    lacks_for_history,
    lane_field,
    settle_sizes,
)
from instances.tables.layout.setting_names import is_setting
from instances.tables.layout.table import KEYS, find_header, matcher

# An echelon inside a name such as "warehousecosts". A short word could be part of any other, so it
# counts only before a known one, as in "dccosts".
_JOINED = re.compile(
    r"(?:supplier|vendor|factor(?:y|ies)|warehouse|depot|retailer|customer)s?(?!ship|ing)"
    r"|^(?:dc|wh|plant|store|hub)s?(?=cost|cap|data|list|master|info|fixed|demand|\d)"
)


def recognise(sheets: list[Sheet], findings: Findings) -> Recognised:
    _refuse_rival_workbooks(sheets)
    found, unnamed = Recognised(), []
    for sheet in sheets:
        titles = (spelling for title in sheet.titles for spelling in (title, _spaced(title)))
        title, kind = next(((t, k) for t in titles if (k := _kind_of(t))), ("", None))
        if kind is None:
            unnamed.append(sheet)
        elif kind == "notes":
            found.notes.append(sheet)
        else:
            admit(sheet, title, kind, found, findings)
    # A sheet such as "Sheet1" is read by its header, but only as a table that is otherwise missing.
    missing = [kind for kind in (*ECHELONS, "lanes", "settings") if not found.has(kind)]
    if not (found.gives_demand() or found.matrices):
        missing.append("history")
    kinds = [_kind_by_content(sheet, missing) if missing else None for sheet in unnamed]
    for sheet, kind in zip(unnamed, kinds, strict=True):
        if kind and kinds.count(kind) == 1:
            findings.warn(f"{sheet.label} is read as the {kind} table, because of its header")
            admit(sheet, kind, kind, found, findings)
        elif near := _misspelt(sheet, missing):
            cause = f"its name is not that of a table; did you mean {near!r}? Rename or remove it"
            findings.fail(Problem(cause, sheet.label))
        else:
            found.ignored.append(sheet)
    found.places = {echelon: settle_sizes(tables) for echelon, tables in found.places.items()}
    findings.tables += [TableReading(sheet.label, None) for sheet in (*found.notes, *found.ignored)]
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


def _spaced(title: str) -> str:
    words = (_JOINED.sub(r" \g<0> ", word) for word in words_of(title))
    return re.sub(r"\border ?(lines?|history|book|data)\b", "orders", " ".join(words))


def _kind_of(title: str) -> str | None:
    parts = phrase(title)
    kinds = {TITLE_WORDS[word] for word in parts.words if word in TITLE_WORDS}
    if "correlations" in kinds:
        return "correlations"
    if len(parts.echelons) > 1 or kinds & {"lanes", "distances"}:
        return "lanes"
    if "history" in kinds:
        return "history"
    if parts.echelons:
        return parts.echelons[0]
    for kind in ("settings", "demand", "sites", "notes", "products"):
        if kind in kinds:
            return "retailer" if kind == "demand" else kind
    return None


def _misspelt(sheet: Sheet, missing: list[str]) -> str | None:
    names = [kind if kind.endswith("s") else f"{kind}s" for kind in missing if kind != "history"]
    return nearest("".join(words_of(sheet.titles[-1])), names, cutoff=0.8)


def _kind_by_content(sheet: Sheet, missing: list[str]) -> str | None:
    try:
        grid = sheet.load()
    except InputError:
        return None
    if "lanes" in missing and {"origin", "destination"} < find_header(grid, lane_field)[1]:
        return "lanes"
    if "history" in missing and not lacks_for_history(grid):
        row, _ = find_header(grid, matcher("history", "retailer"))
        if any(phrase(text).echelons == ("retailer",) for text in grid.texts(row)):
            return "history"
    for echelon in (kind for kind in missing if kind in ECHELONS):
        row, fields = find_header(grid, matcher(echelon, echelon))
        # A header deep in a sheet, or one with numbers in it, is part of a hand-built model.
        if fields & set(KEYS) and fields - set(KEYS) and _is_plain_header(grid, row):
            named = any(phrase(text).echelons == (echelon,) for text in grid.texts(row))
            if named or "demand" in fields:
                return echelon
    texts = (text for row in grid.top_rows() for text in grid.texts(row)[:3])
    stated = (t for t in texts if phrase(t).words in (("service", "level"), ("safety", "factor")))
    return "settings" if "settings" in missing and any(map(is_setting, stated)) else None


def _is_plain_header(grid: Grid, row: int) -> bool:
    cells, filled = grid.cells[row], np.flatnonzero(grid.filled[row])
    is_words = all(isinstance(cell, str) for cell in cells)
    return row in grid.top_rows()[:4] and is_words and filled[-1] - filled[0] < len(filled)
