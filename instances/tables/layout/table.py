"""A grid with its header found and its columns named."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from echelon_support.arrays import Indices
from echelon_support.errors import InputError
from instances.tables.cells.findings import Findings, TableReading
from instances.tables.cells.grid import CellColumn, Grid
from instances.tables.cells.units import (
    CURRENCY_WORDS,
    LOAD_WORDS,
    PERIOD_WORDS,
    QUANTITY_WORDS,
    TOTAL,
    basis_of,
    is_unit,
    says_once,
    unit_in,
)
from instances.tables.cells.vocabulary import COLUMNS, NUMERIC_FIELDS, PIN_WORDS, phrase
from instances.tables.cells.words import is_value, words_of

Matcher = Callable[[str], tuple[str | None, str]]  # from a heading to its field and unit
KEYS = ("name", "id", "place")
FAR_BELOW = 20  # after so many empty rows, a lone cell is no longer part of the table
FOOTNOTE = re.compile(r"```|[#*]+ |(notes?|sources?|comments?)\s*:", re.IGNORECASE)
# Words that order lines add to a date or a quantity, as in "Week ending" and "Qty shipped".
_OF_ORDERS = {"order", "ordered", "ship", "shipped", "shipping", "shipment", "invoice", "invoiced"}
_OF_ORDERS |= {"delivery", "delivered", "sale", "sales", "sold", "transaction", "posting", "unit"}
_OF_ORDERS |= {"ending", "end", "start", "starting", "beginning", "commencing", "number", "no"}
_OF_ORDERS |= {"fiscal", "calendar", "iso", "total", "line", "requested", "billing", "document"}
_ORDER_COLUMNS = {
    word: field for word, field in COLUMNS["history"].items() if field not in (*KEYS, "product")
}


@dataclass(frozen=True)
class Title:
    """A table's name, or a cell above or below its rows."""

    text: str
    file: str
    row: int | None = None
    is_unreported: bool = False  # true for a cell that no warning has mentioned


@dataclass(frozen=True)
class InputTable:
    """Columns by field. `echelons` are those that its name or its headings mention.

    `ignored` are the other headings, and `unused` those of their columns that hold something.
    """

    grid: Grid
    kind: str
    columns: dict[str, CellColumn]
    ignored: tuple[str, ...] = ()
    echelons: tuple[str, ...] = ()
    unused: tuple[CellColumn, ...] = ()
    titles: tuple[Title, ...] = ()

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def take(self, which: Any) -> InputTable:
        columns = {field: column.take(which) for field, column in self.columns.items()}
        return replace(self, columns=columns, unused=tuple(c.take(which) for c in self.unused))

    def key(self, column: CellColumn) -> tuple[str, ...]:
        """Identifies a column, and stays the same when only some of its rows are taken."""
        return self.grid.label, *self.echelons, str(column.heading)

    def without(self, *fields: str) -> InputTable:
        """The table with these fields among its unused columns."""
        gone = [self.columns[field] for field in fields]
        columns = {field: c for field, c in self.columns.items() if field not in fields}
        ignored = (*self.ignored, *(str(column.heading) for column in gone))
        unused = (*self.unused, *(column for column in gone if column.holds_data()))
        return replace(self, columns=columns, ignored=ignored, unused=unused)

    def first(self, *fields: str) -> CellColumn | None:
        return next((self.columns[field] for field in fields if field in self.columns), None)

    def reading(self, read_as: str) -> TableReading:
        meanings = {
            str(column.heading): f"{field} ({column.unit})" if column.unit else field
            for field, column in self.columns.items()
        }
        return TableReading(self.grid.label, read_as, len(self), meanings, self.ignored)


def matcher(kind: str, own: str | None = None) -> Matcher:
    """Reads the headings of one kind of table, in which the echelon `own` may be mentioned."""

    def match(heading: str) -> tuple[str | None, str]:
        parts = phrase(heading)
        if set(parts.echelons) - {own}:
            is_pin = parts.key in PIN_WORDS.get(kind, ()) and not parts.unit
            return "pinned_to" if is_pin else None, ""
        if parts.echelons and not parts.words:
            return "name", ""
        found = parts.lookup(COLUMNS[kind])
        if kind == "history" and not found[0]:
            found = parts.without(*_OF_ORDERS).lookup(_ORDER_COLUMNS)
        if kind == "history" and not found[0] and (measure := _bare_measure(heading)):
            return "quantity", measure
        if kind == "products" and found[0] == "volume" and _is_sales(found[1]):
            return None, ""
        return found

    return match


def _bare_measure(heading: str) -> str | None:
    """The unit of a heading that only names what is counted, as "Cases shipped" does."""
    parts = phrase(heading).without(*_OF_ORDERS, "weight", "net", "gross")
    parts = parts.without("quantity", "qty", "demand", "volume")
    unit = " ".join([*parts.words, parts.unit]).strip()
    words = [word for word in words_of(unit) if word not in ("per", "in", *PERIOD_WORDS)]
    is_measure = len(words) == 1 and words[0] in QUANTITY_WORDS and len(words[0]) > 1
    return unit if is_measure and not re.search("[%$€£]|^per", unit) else None


def _is_sales(unit: str) -> bool:
    """Whether a volume is one of time or of money, and so no size of one unit."""
    return bool(unit_in(unit, PERIOD_WORDS | CURRENCY_WORDS) or re.search(r"[%$€£]|20\d\d", unit))


def find_header(grid: Grid, match: Matcher) -> tuple[int, set[str]]:
    """The first row that names the most fields, and those fields."""
    best: tuple[int, set[str]] = (0, set())
    for row in grid.top_rows()[: 1 if grid.is_frame else None].tolist():
        words = (c for c in grid.cells[row, :1000] if isinstance(c, str) and c[-1:] != "")
        fields = {field for word in words if not word.isdigit() and (field := match(word)[0])}
        if len(fields) > len(best[1]):
            best = (row, fields)
    return best


def bind(grid: Grid, kind: str, header: int, match: Matcher, findings: Findings) -> InputTable:
    """The table under row `header`, which must name at least one field."""
    headings = grid.texts(header)
    positions, units = _positions(grid, header, match, findings)
    in_use = np.asarray(grid.filled[header + 1 :].any(axis=0))
    if not {*KEYS, "origin", "retailer", "plant"} & set(positions) and kind != "lanes":
        # No heading says "name". The names often stand under an empty cell, or a unit: "(kg)".
        corner = min(positions.values()) - 1
        if corner >= 0 and in_use[corner] and not phrase(headings[corner]).words:
            units = {field: unit or phrase(headings[corner]).unit for field, unit in units.items()}
            positions, units = {"name": corner} | positions, units | {"name": ""}
    headings = [text or grid.letter(at) for at, text in enumerate(headings)]
    # Which columns of products count is settled later, so any of them makes a row of data.
    used = np.flatnonzero(grid.filled[header]).tolist() if kind == "products" else []
    body, footnotes = _body(grid, header, sorted({*positions.values(), *used}), findings)
    under = [""] * len(headings)  # the row of units, if one follows the header
    if len(body) and _is_row_of_units(grid, body[0], positions):
        under = [text.strip("()[]") for text in grid.texts(body[0])]
        for field in NUMERIC_FIELDS & set(positions):
            units[field] += " " + under[positions[field]]
        if says_once(units.get("fixed_cost", "")) and "opening_cost" not in positions:
            positions["opening_cost"] = positions.pop("fixed_cost")
            units["opening_cost"] = units["fixed_cost"]
        findings.note(grid.problem("read as a row of units", body[0]))
        body = body[1:]
    _refuse_second_table(grid, body, positions, match)
    _check_overflow(grid, header, body, positions, findings)
    if grid.filled[:header].any():
        findings.note(
            f"{grid.label}: the header is row {grid.rows[header]}; rows above are ignored"
        )
    columns = {
        field: grid.column(at, body, headings[at], units[field].strip())
        for field, at in positions.items()
    }
    filled = np.flatnonzero(in_use | grid.filled[header]).tolist()
    others = [at for at in filled if at not in positions.values()]
    # A column without a heading holds data only if its cells stand beside the table's rows.
    held = grid.filled[header + 1 + any(under) :]
    unused = tuple(
        grid.column(at, body, headings[at], f"{phrase(headings[at]).unit} {under[at]}".strip())
        for at in others
        if (held[:, at] if grid.filled[header, at] else grid.filled[body, at]).any()
    )
    unnamed = [at for at in others if not grid.filled[header, at]]
    below = grid.rows_below(body[-1] if len(body) else header, unnamed)[:50]
    titles = titles_in(grid, [*range(header), *below])
    titles += titles_in(grid, footnotes, is_unreported=False)
    return InputTable(grid, kind, columns, tuple(headings[at] for at in others), (), unused, titles)


def titles_in(grid: Grid, rows: Iterable[int], is_unreported: bool = True) -> tuple[Title, ...]:
    return tuple(
        Title(grid.text(cell), grid.label, int(grid.rows[row]), is_unreported)
        for row in rows
        for cell in grid.cells[row, grid.filled[row]][:50]
    )


def _positions(
    grid: Grid, header: int, match: Matcher, findings: Findings
) -> tuple[dict[str, int], dict[str, str]]:
    """The column and the unit of each field. Of several headings for one, the closest wins."""
    headings = grid.texts(header)
    claims: dict[str, list[int]] = {}
    for at, heading in enumerate(headings):
        if heading and (field := match(heading)[0]):
            claims.setdefault(field, []).append(at)
    positions = {}
    for field, rivals in claims.items():
        ranks = {at: _closeness(headings[at], field, match(headings[at])[1]) for at in rivals}
        first, *others = (at for at in rivals if ranks[at] == max(ranks.values()))
        positions[field] = first
        if others and field.split()[-1] not in ("id", "place", "opening_cost"):
            cause = (
                f"both {headings[first]!r} and {headings[others[0]]!r} give {field}: "
                "rename or delete the one that is not meant"
            )
            findings.fail(grid.problem(cause, header, headings[others[0]]))
    return positions, {field: match(headings[at])[1] for field, at in positions.items()}


def _closeness(heading: str, field: str, unit: str) -> tuple[bool, ...]:
    """Ranks the headings that give one field.

    A cost per unit wins over a total, our own name over a synonym, "Origin ID" over "Origin name",
    "Date" over "Order date", and that over "Ship date". "Quantity" wins over "Cases".
    """
    words = phrase(heading).words
    qualifiers = _OF_ORDERS.intersection(words) if len(words) > 1 else set()
    is_dated = field in ("period", "quantity")
    spellings = (phrase(heading), phrase(heading).without(*_OF_ORDERS))
    is_named = any(parts.lookup(_ORDER_COLUMNS)[0] for parts in spellings)
    return (
        field != "quantity" or is_named or not _bare_measure(heading),
        field != "holding_cost" or not re.search("rate|percent|pct", "".join(words)),
        field != "unit_cost" or basis_of(unit, heading) not in (TOTAL, *LOAD_WORDS),
        "".join(words) == field.replace("_", ""),
        words[-1:] != ("name",),
        field == "quantity" and not {"quantity", "qty", "units"}.isdisjoint(words),
        is_dated and not qualifiers,
        is_dated and bool(qualifiers & {"order", "ordered"}),
    )


def _body(
    grid: Grid, header: int, used: list[int], findings: Findings
) -> tuple[Indices, list[int]]:
    """The rows of data, and the rows left out: lone cells that are footnotes or far below."""
    counts = np.zeros(len(grid.cells), np.int16)
    for at in used:
        counts += grid.filled[:, at]
    body = header + 1 + np.flatnonzero(counts[header + 1 :])
    is_full = counts[body] > 1
    if is_full.all() or not is_full.any():
        return body, []
    full = body[is_full]
    last, dropped = grid.rows[full[-1]], []
    for row in body[counts[body] == 1].tolist():
        text = "".join(grid.text(cell) for cell in grid.cells[row, used])
        if grid.rows[row] > last + FAR_BELOW or FOOTNOTE.match(text):
            dropped.append(row)
            if len(dropped) <= 3:
                cause = f"the lone cell {text[:60]!r} is ignored"
                findings.warn(grid.problem(cause, row))
        else:
            last = max(last, grid.rows[row])
    if len(dropped) > 3:
        findings.warn(f"{grid.label}: {len(dropped) - 3:,} more lone cells are ignored")
    return np.setdiff1d(body, dropped) if dropped else body, dropped[:50]


def _refuse_second_table(
    grid: Grid, body: Indices, positions: dict[str, int], match: Matcher
) -> None:
    """One cause in place of a fault in each of its cells. Its header must follow an empty row."""
    numeric = [at for field, at in positions.items() if field in NUMERIC_FIELDS]
    starts = np.flatnonzero(np.diff(grid.rows[body]) > 1)[:50] + 1
    for row in (row for at in starts.tolist() for row in body[at : at + 2].tolist()):
        texts = grid.texts(row)[:100]
        headings = [at for at, text in enumerate(texts) if text and _is_heading(text, match)]
        if len(headings) > 1 and set(headings) & set(numeric) and not any(map(is_value, texts)):
            cause = "a second table seems to start here: give each one a sheet or file of its own"
            raise InputError(grid.problem(cause, row))


def _is_heading(text: str, match: Matcher) -> bool:
    parts = phrase(text)
    known = (parts.lookup(COLUMNS[kind])[0] for kind in ("sites", "lanes"))
    return bool(match(text)[0] or any(known) or (parts.echelons and not parts.words))


def _is_row_of_units(grid: Grid, row: int, positions: dict[str, int]) -> bool:
    texts = {field: grid.text_at(row, at) for field, at in positions.items()}
    units = [text for field, text in texts.items() if field in NUMERIC_FIELDS]
    names = [text for field, text in texts.items() if field not in NUMERIC_FIELDS]
    return (
        (not any(names) or any(re.search(r"[^\W\d]|[$€£%]", text) for text in units))
        and all(map(is_unit, units))
        and all(is_unit(text) or text.casefold() in ("text", "name", "id") for text in names)
    )


def _check_overflow(
    grid: Grid, header: int, body: Indices, positions: dict[str, int], findings: Findings
) -> None:
    """Refuse a CSV row that is longer than its header, as an unquoted "7,5" makes it."""
    end = int(np.flatnonzero(grid.filled[header])[-1]) + 1
    if not grid.separator or end == grid.cells.shape[1] or not len(body):
        return
    spills = grid.filled[body, end]
    if end - 1 in positions.values():  # then words after a complete row are only a remark
        for at in np.flatnonzero(spills).tolist()[:1000]:
            spills[at] = not re.match(r"[^\W\d]", grid.text_at(body[at], end))
    elif grid.lengths is not None:  # an empty last column, such as notes, may hide the shift
        usual = max(np.bincount(grid.lengths[body]).argmax(), grid.lengths[header])
        spills |= (grid.lengths[body] == usual + 1) & grid.filled[body, end - 1]
    cause = (
        "the row has more cells than the header has names: put quotes around a name or "
        f"number that contains {grid.separator!r}, or give the extra column a name"
    )
    findings.fail_each(grid.column(end, body, grid.letter(end), ""), spills, cause)
