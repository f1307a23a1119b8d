"""Numbers as people type them. Where 1,234 can mean two things, other cells must settle it."""

import math
import re
import unicodedata
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from echelon_support.arrays import Floats
from instances.columns import COORDINATE_LIMITS, LARGEST_NUMBER
from instances.tables.cells.findings import Findings
from instances.tables.cells.grid import CellColumn, as_cells
from instances.tables.cells.units import (
    CURRENCY_CODES,
    CURRENCY_WORDS,
    PERCENTAGE,
    PERIOD_WORDS,
    quantity_of,
    unit_fault,
    unit_in,
)

UNLIMITED = ("inf", "+inf", "infinity", "infinite", "∞", "unlimited", "no limit")
UNKNOWN = ("na", "n/a", "nan", "null", "none", "-", "#n/a")
ZERO_LIKE = ("none", "-")  # unlike the others, these do not say that a value is missing
DASHES = ("-", "--", "–", "—", "no lane")
NO_LANE = {"table": DASHES, "matrix": (*DASHES, *UNKNOWN[:-1], "x")}
FRACTIONS = ("service_level", "service_share", "share", "cv", "correlation", PERCENTAGE)
SIGNED = {"correlation": 1.0, "loading": 1.0}  # these lie within plus and minus so much
NEVER_THOUSANDS = (*COORDINATE_LIMITS, *FRACTIONS, *SIGNED, "safety_factor", "detour_factor")
MARK_NAMES = {".": "point", ",": "comma"}

_SIGN_CODES = {"$": "usd", "us$": "usd", "€": "eur", "£": "gbp", "¥": "jpy", "₹": "inr"}
_CURRENCY = rf"(?:[a-z]{{1,2}})?\$|[€£¥₹₩₽₺₪₫฿]|zł|kč|{CURRENCY_CODES.replace(' ', '|')}"
# A number with what people put around it, as in "-$1,234.50", "12 %" or "48.1° N".
_FORMATTED = re.compile(
    rf"(?P<sign>[-+]?)\s*(?P<before>{_CURRENCY})?\s*(?P<inner>-?)"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?P<exponent>e[-+]?[0-9]+)?"
    rf"\s*(?:(?P<after>{_CURRENCY})|(?P<percent>%)|°?\s*(?P<compass>[nsew])|°)?"
)
# For each decimal mark, how digits may be grouped: "1,234.5", "1 234.5" or India's "12,34,567".
_SPELLINGS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:([{other}' ])\d{{3}})(?:\1\d{{3}})*{lakhs})(?:[{mark}]\d*)?"
    )
    for mark, other, lakhs in ((".", ",", r"|[1-9]\d?(?:,\d\d)+,\d{3}"), (",", ".", ""))
}
# A mark that cannot separate thousands, as in "1.25", "1234.567", "0.125" or ".125".
_CLEAR_DECIMAL = {
    mark: re.compile(
        rf"[{mark}](?:(?!\d{{3}}(?:[{mark}\n]|$))|(?<=\d{{4}}.)|(?<=^0.)|(?<=^.))", re.MULTILINE
    )
    for mark in ".,"
}
_TWO_MARKS = {mark: re.compile(rf"[{mark}]\d{{3}}[{mark}]") for mark in ".,"}


class NumberError(ValueError):
    """Why a cell is not a usable number. The text continues a sentence about the cell."""


class NumberReader:
    """Reads columns of numbers. `evidence` are the columns that may settle the decimal mark."""

    def __init__(
        self, evidence: dict[CellColumn, str], mark: str | None, findings: Findings
    ) -> None:
        self._evidence = [c for c, field in evidence.items() if field not in COORDINATE_LIMITS]
        self._mark, self._findings = mark, findings
        self._marks: dict[CellColumn, set[str]] = {}
        self.currencies: dict[str, str] = {}  # each with a place where it was seen
        self.fields: dict[CellColumn, str] = {}  # the columns that were read
        measures = (quantity_of(c.unit) for c, f in evidence.items() if f in ("demand", "quantity"))
        self.counted_in = next(filter(None, measures), None)  # the measure of demand

    def read(
        self,
        column: CellColumn,
        field: str,
        blank: float | None = None,
        infinite: bool = False,
        absent: tuple[str, ...] = (),
    ) -> Floats:
        """The values, with NaN for each fault.

        An empty cell is `blank`, or a fault if that is None. The texts `absent`, such as "-" for no
        lane, are read as infinity.
        """
        self.fields[column] = field
        fault = unit_fault(column.unit, str(column.heading), field, self.counted_in)
        if fault and field not in COORDINATE_LIMITS:
            self._findings.fail(column.problem(None, f"the unit {column.unit!r} {fault}"))
        field = "unit_cost" if field == "lane_cost" else field
        stored = column.stored_numbers()
        empty = np.asarray(column.cells == "") if stored is None else np.zeros(len(column), bool)
        filled = column.take(~empty) if empty.any() else column
        values = self._bare_numbers(filled, field) if stored is None else stored
        if values is None:
            is_optional = blank is not None and math.isnan(blank)
            values = self._formatted_numbers(filled, field, is_optional, absent)
        limit = (COORDINATE_LIMITS | SIGNED).get(field)
        low, high = (-limit, limit) if limit else (0.0, LARGEST_NUMBER)
        outside = (values < low) | (values > high)
        if infinite:
            outside &= (values < 0) if field == "capacity" else (values != np.inf)

        def out_of_range(at: int) -> str:
            if not limit:
                fault = "is negative" if values[at] < 0 else "is too large"
                return f"{fault}: {field} must be a finite number of at least 0"
            hint = ": latitude and longitude may be swapped" if abs(values[at]) <= 180 else ""
            ending = "" if field in SIGNED else f" degrees{hint}"
            return f"is not between {low:g} and {high:g}{ending}"

        self._findings.fail_each(filled, outside, out_of_range, quote=True)
        if blank is None:
            missing = f"is empty: give the {field}, and write 0 if there really is none"
            self._findings.fail_each(column, empty, missing)
        values[outside] = np.nan
        if filled is column:
            return values
        result = np.full(len(column), np.nan if blank is None else blank)
        result[~empty] = values
        return result

    def percentages(self, column: CellColumn, what: str) -> Floats:
        """Fractions, from 25%, 25, or the 0.25 that a spreadsheet stores for 25%."""
        values = self.read(replace(column, unit="%"), PERCENTAGE)
        is_bare = ~column.where(lambda text: "%" in text)
        if is_bare.any() and not is_bare.all() and "%" not in column.unit:
            cause = f"may be an amount, but other rows give the {what} in %: write all alike"
            self._findings.fail_each(column, is_bare & (values > 0), cause, quote=True)
        # Under 1% is no usual rate for a year, but it is for a week.
        if unit_in(column.unit, PERIOD_WORDS) not in (None, "year"):
            cause = (
                "may be a fraction or a percentage: write it as text with %, or give it per year"
            )
            self._findings.fail_each(column, is_bare & (values > 0) & (values < 1), cause, True)
        return np.where(is_bare & (values >= 1), values / 100, values)

    def _bare_numbers(self, column: CellColumn, field: str) -> Floats | None:
        """The quick way, for a column of stored numbers or of digits with one decimal mark."""
        if (stored := column.stored_numbers()) is not None:
            return stored
        if field in NEVER_THOUSANDS or (bare := _bare_text(column)) is None:
            return None
        joined, mark = bare
        if mark and mark != self._mark:
            self._marks[column] = _marks_in_bare(joined, mark)
            if self._mark or self._decimal_mark(column, mark)[0] != mark:
                return None
            self._settle(column, mark)
        cells = as_cells(joined.replace(",", ".").split("\n")) if mark == "," else column.cells
        with suppress(ValueError):
            return cells.astype(float) if len(cells) == len(column) else None
        return None

    def _formatted_numbers(
        self, column: CellColumn, field: str, optional: bool, absent: tuple[str, ...]
    ) -> Floats:
        codes, distinct = pd.factorize(column.cells)
        values, causes = np.full(len(distinct), np.nan), {}
        currencies: set[str] = set()
        for code, cell in enumerate(distinct):
            try:
                if not isinstance(cell, str):
                    values[code] = cell
                elif _normal(cell) in absent:
                    values[code] = math.inf
                elif not (optional and cell.casefold() in UNKNOWN):
                    values[code] = self._parse(cell, column, field, currencies)
            except NumberError as error:
                causes[code] = str(error)
                if absent and causes[code] == "is not a number":
                    causes[code] += ": write - or Inf for no lane"
        faulty = np.isin(codes, list(causes))
        self._findings.fail_each(column, faulty, lambda at: causes[codes[at]], quote=True)
        if len(currencies) > 1:
            cause = (
                f"mixes {' and '.join(map(str.upper, sorted(currencies)))}: convert to one currency"
            )
            self._findings.fail(column.problem(None, cause))
        self.currencies |= dict.fromkeys(currencies, column.grid.label)
        return values[codes]

    def _parse(self, cell: str, column: CellColumn, field: str, currencies: set[str]) -> float:
        text = _normal(cell)
        if text in UNLIMITED:
            return math.inf
        match = _FORMATTED.fullmatch(text)
        readings = _readings(match) if match else {}
        if not match or not readings or (match["compass"] and field not in COORDINATE_LIMITS):
            raise NumberError(_why_not_a_number(text, field))
        if match["percent"] and field not in FRACTIONS:
            raise NumberError(f"is a percentage, but {field} is an amount: work the amount out")
        if currency := match["before"] or match["after"]:
            currencies.add(_SIGN_CODES.get(currency, currency))
        if self._mark and field not in NEVER_THOUSANDS:
            if self._mark not in readings:
                raise NumberError(f"does not fit the setting decimal = {MARK_NAMES[self._mark]}")
            value = readings[self._mark]
        elif len(set(readings.values())) == 1 or field in NEVER_THOUSANDS:
            value = min(readings.values())
        elif mark := self._settle(column, "." if "." in match["digits"] else ","):
            value = readings[mark]
        else:
            low, high = sorted(readings.values())
            raise NumberError(
                f"may mean {low:g} or {high:g}: add the setting decimal with the value point or "
                "comma, or write it without a thousands separator"
            )
        negative = "-" in (match["sign"], match["inner"]) or match["compass"] in ("s", "w")
        return -value if negative else value

    def _settle(self, column: CellColumn, seen: str) -> str | None:
        """The decimal mark for a number with the mark `seen`, if anything shows it."""
        mark, is_borrowed = self._decimal_mark(column, seen)
        if mark and is_borrowed:
            self._findings.warn(
                f"{column.grid.label}: read with a decimal {MARK_NAMES[mark]}, as the other "
                "tables have; the setting decimal (point or comma) overrides that"
            )
        return mark

    def _decimal_mark(self, column: CellColumn, seen: str) -> tuple[str | None, bool]:
        """The decimal mark, and whether other tables had to show it.

        The nearest evidence counts: the column, its table, then tables with the same separator. A
        point in a frame or a comma-separated file needs no evidence from other tables.
        """
        grid = column.grid
        is_usual = seen == "." and (grid.separator == "," or grid.is_frame)
        groups = [[column], [c for c in self._evidence if c.grid is grid]]
        if not is_usual:
            groups.append([c for c in self._evidence if c.grid.separator == grid.separator])
        for distance, group in enumerate(groups):
            if marks := set().union(*map(self._marks_in, group)):
                return marks.pop() if len(marks) == 1 else None, distance == 2
        return "." if is_usual else None, False

    def _marks_in(self, column: CellColumn) -> set[str]:
        """The decimal marks that some cell of the column proves."""
        if column in self._marks:
            return self._marks[column]
        if bare := _bare_text(column):
            marks = _marks_in_bare(*bare)
        else:
            texts = (cell for cell in pd.unique(column.cells) if isinstance(cell, str))
            matches = (_FORMATTED.fullmatch(_normal(t)) for t in texts if "." in t or "," in t)
            options = (_readings(match) for match in matches if match)
            marks = {mark for found in options if len(found) == 1 for mark in found}
        return self._marks.setdefault(column, marks)


def is_percentage(column: CellColumn) -> bool:
    """Whether a column of holding costs gives rates on a value, and not amounts of money."""
    if "%" in column.unit or column.where(lambda text: "%" in text).any():
        return True
    is_money = unit_in(column.unit, CURRENCY_WORDS) or re.search("[$€£]", column.unit)
    is_rate = re.search("rate|percent|pct", column.phrase.key + column.unit.casefold())
    return bool(is_rate and not is_money and not quantity_of(column.unit))


def _bare_text(column: CellColumn) -> tuple[str, str] | None:
    """A column of bare numbers as lines of one text, and the one mark in it, if any."""
    try:
        joined = "\n".join(column.cells.tolist())
    except TypeError:
        return None
    marks = "".join(mark for mark in ".," if mark in joined)
    if len(marks) > 1 or not joined.isascii():
        return None
    return None if joined.encode().translate(None, b"0123456789.,eE+-\n") else (joined, marks)


def _marks_in_bare(joined: str, mark: str) -> set[str]:
    """The decimal mark that the lines prove: "1.25" proves a point, and "1.234.567" a comma."""
    marks = {mark} if mark and _CLEAR_DECIMAL[mark].search(joined) else set()
    if mark and not marks and _TWO_MARKS[mark].search(joined):
        marks.add("," if mark == "." else ".")
    return marks


def _normal(cell: str) -> str:
    if not cell.isascii():
        if re.search("[²³¹⁰-⁹₀-₉]", cell):  # normalising would turn a footnote mark into a digit
            return cell
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    return cell.strip().casefold().removeprefix("'")


def _readings(match: re.Match[str]) -> dict[str, float]:
    """The number under each decimal mark that fits: "1,234" gives {".": 1234, ",": 1.234}."""
    digits, readings = match["digits"], {}
    for mark, spelling in _SPELLINGS.items():
        is_grouped = set(digits) - set("0123456789" + mark)
        if spelling.fullmatch(digits) and digits != mark and not (match["exponent"] and is_grouped):
            plain = re.sub(rf"[^0-9{mark}]", "", digits).replace(",", ".")
            exponent = match["exponent"] or ("e-2" if match["percent"] else "")
            readings[mark] = float(plain + exponent)
    return readings


def _why_not_a_number(text: str, field: str) -> str:
    if text.startswith("="):
        return "is a formula that was stored as text: replace it with its value"
    if text.startswith("#formula"):
        return (
            "cannot be used: open the workbook in a spreadsheet, recalculate and save it, "
            "or type the value in"
        )
    if text.startswith("#merged"):
        return "cannot be used: unmerge the cells and give each row its own number"
    if text.startswith(("#", "err:")):
        return "is a spreadsheet error: mend the formula behind it"
    if field == "capacity" and not re.search(r"\d", text):
        return "is not a number: give the capacity, or leave the cell empty for no limit"
    if re.search(r"\d", text) and re.search(r"[^\W\d]", text):
        return "is not a number: keep only the number, and put a unit in the heading's brackets"
    return "is not a number"
