"""The settings table: the service level, units, rates, and values for whole columns."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from echelon_support.arrays import Floats
from echelon_support.errors import InputError
from instances.instance import DEFAULT_SERVICE_LEVEL, safety_factor_for
from instances.tables.cells.findings import Findings, TableReading
from instances.tables.cells.grid import CellColumn, Grid, as_cells
from instances.tables.cells.numbers import NumberReader
from instances.tables.cells.units import (
    DISTANCE_WORDS,
    PERIOD_WORDS,
    QUANTITY_WORDS,
    is_unit,
    says_once,
    unit_in,
)
from instances.tables.cells.vocabulary import (
    phrase,
)
from instances.tables.cells.words import ANSWERS, is_value, synonyms, words_of
from instances.tables.layout.setting_names import GENERAL, Key, advice_on, is_setting, setting_key
from instances.tables.layout.table import FAR_BELOW, FOOTNOTE, Title, titles_in

CHOICES = {
    "demand_period": PERIOD_WORDS,
    "lead_time_unit": PERIOD_WORDS,
    "history_period": PERIOD_WORDS,
    "distance_unit": DISTANCE_WORDS,
    "decimal": {"point": "point", "dot": "point", "comma": "comma"},
    "totals_rows": synonyms(ignore="skip drop", keep="site"),
    "missing_periods": synonyms(zero="0", skip="ignore"),
    "inventory": {word: answer for word, answer in ANSWERS.items() if word},
}
# These settings may have their unit in the cell, as in "500 miles".
_MEASURED = {"service_distance": DISTANCE_WORDS, "max_distance": DISTANCE_WORDS}
_MEASURED |= {"horizon": PERIOD_WORDS | synonyms(period="periods"), "load_size": QUANTITY_WORDS}
_MEASURED |= dict.fromkeys(("lead_time", "holding_cost", "discount_rate"), PERIOD_WORDS)
_RATED = re.compile(r"(\D{0,4}[\d.,]+)\s*(\D*(?:/|\bper ).+)")  # as in "2 EUR per truck-km"
_IDLE = {
    "max_distance": "beside their costs, the lanes need a column distance",
    "product_value": "the tables give the values, or no holding cost is a percentage: if one is "
    "meant to be, put % in its name",
    "horizon": "it spreads a column opening_cost, and the sites have none",
    "discount_rate": "it needs a column opening_cost and the setting horizon",
}
LONGEST_CURRENCY = 20


@dataclass
class Settings:
    """Each setting as a column of one cell."""

    cells: dict[Key, CellColumn] = field(default_factory=dict)
    choices: dict[str, str] = field(default_factory=dict)
    used: set[Key] = field(default_factory=set)
    ignored: set[str] = field(default_factory=set)  # what the setting ignore lists
    titles: list[Title] = field(default_factory=list)  # labels, and text around the settings
    unused: list[CellColumn] = field(default_factory=list)  # further columns of values
    currency: str | None = None

    def ignores(self, *names: str) -> bool:
        """Whether the setting ignore lists one of these columns, tables or kinds of warning."""
        return any(_plain(name) in self.ignored for name in names)

    def find(self, name: str, *scope: str) -> CellColumn | None:
        """The setting for this echelon or leg, or else the general one."""
        for key in ((name, scope), (name, ())):
            if key in self.cells:
                self.used.add(key)
                return self.cells[key]
        return None

    @property
    def has_inventory(self) -> bool:
        return self.choices.get("inventory") != "no"

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ","}.get(self.choices.get("decimal", ""))

    def wants_history_correlation(self) -> bool:
        cell = self.find("correlation")
        return cell is not None and bool({"history", "historical"} & {*words_of(cell.text())})

    def warn_of_unused(self, findings: Findings) -> None:
        for (name, scope), cell in self.cells.items():
            if (name, scope) not in self.used and (scope or name not in GENERAL.values()):
                cause = _IDLE.get(name, "the tables give their own values, or lack what it is for")
                findings.warn(f"{cell.place(0)}: the setting {cell.heading} has no effect: {cause}")


def _plain(name: str) -> str:
    return "".join(words_of(name)) or name.strip()


def read_settings(grids: list[Grid], findings: Findings) -> Settings:
    settings = Settings()
    for grid in grids:
        meanings: dict[str, str] = {}
        for cell in _entries(grid, settings):
            text, value = str(cell.heading), cell.text()
            key, unit = setting_key(text)
            if key == ("holding_cost", ()) and phrase(text).key.startswith("inventorycost"):
                key = ("inventory", ()) if value.isalpha() else key  # "Inventory costs: no"
            if key and key[0] == "fixed_cost" and says_once(cell.unit):
                key = ("opening_cost", key[1])
            if key is None and (cell.holds_data() or re.search(r"\d", text)):
                cause = f"{text!r} is not a setting{advice_on(text)}"
                findings.fail(replace(cell, heading="name").problem(0, cause))
            elif key is None or key[0] in ("label", "currency"):
                settings.titles.append(Title(value if key else text, grid.label, int(cell.rows[0])))
                if key and key[0] == "currency" and value:
                    settings.currency = value[:LONGEST_CURRENCY]
                    meanings[text] = f"currency = {settings.currency}"
            elif key[0] == "ignore":
                settings.ignored |= set(map(_plain, [value, *re.split("[,;|\n]", value)])) - {""}
                meanings[text] = f"{meanings.get(text, 'ignore =')} {value}"
            else:
                _store(settings, key, replace(cell, unit=f"{unit} {cell.unit}".strip()), findings)
                if cell.holds_data():
                    meanings[text] = f"{_spelled(key)} = {value}"
        findings.tables.append(TableReading(grid.label, "settings", len(meanings), meanings))
    return settings


def _spelled(key: Key) -> str:
    name, scope = key
    return f"{name}_{scope[0]}s" if name in ("min", "max") else "_".join((*scope, name))


class _ListShape(NamedTuple):
    """Where a list of settings starts, and its columns, as positions in the grid."""

    start: int
    names: int
    values: int
    units: int | None = None
    header: int | None = None


def _entries(grid: Grid, settings: Settings) -> list[CellColumn]:
    """Each setting as a column of one cell, under the setting's name.

    Settings run down the sheet, a name beside each value, or across it, as a row of names above a
    row of values. Other text goes to `settings.titles`, and other values to `settings.unused`.
    """
    rows = grid.rows_below(-1).tolist()
    if not rows:
        return []
    shape = _find_shape(grid, rows[:50])
    # Settings that run across are in the last two rows, under at most 49 rows of titles.
    if 2 <= len(rows) <= 51 and shape.header in (None, rows[-1]):
        names = {at: name for at, name in enumerate(grid.texts(rows[-2])) if name}
        are_names = names and all(map(is_setting, names.values()))
        if are_names and not is_setting(grid.text_at(rows[-1], min(names))):
            settings.titles += titles_in(grid, rows[:-2])
            return [grid.column(at, np.array(rows[-1:]), name, "") for at, name in names.items()]
    return _entries_down(grid, rows, shape, settings)


def _find_shape(grid: Grid, rows: list[int]) -> _ListShape:
    """From a header such as "Parameter, Value, Unit", or else from the first setting's name."""
    for row in rows:
        words = {at: phrase(text).key for at, text in enumerate(grid.texts(row)) if text}
        values = next((at for at in words if words[at] in ("value", "values")), None)
        if values is not None and len(words) > 1:
            units = next((at for at in words if words[at] in ("unit", "units")), None)
            named = [at for at in words if words[at] in ("name", "setting", "parameter", "key")]
            names = min(named or words.keys() - {values})
            return _ListShape(row + 1, names, values, units, header=row)
    for row in rows:
        for at, text in enumerate(grid.texts(row)):
            if is_setting(text):
                return _ListShape(row, at, at + 1)
    first = int(grid.filled.any(axis=0).argmax())
    return _ListShape(0, first, first + 1)


def _entries_down(
    grid: Grid, rows: list[int], shape: _ListShape, settings: Settings
) -> list[CellColumn]:
    """The settings from `shape.start` on, but for footnotes, far-off text and a row of units."""
    start, names, values, units, header = shape
    above = [row for row in rows if row < start]
    settings.titles += titles_in(grid, (row for row in above if row != header))
    entries, body, last = [], [], above[-1] if above else rows[0]
    for row in rows[len(above) :]:
        texts = [*grid.texts(row), "", ""]  # the grid may end at the column of names
        name, value, after = texts[names], texts[values], texts[values + 1]
        has_values = values < grid.cells.shape[1]
        is_aside = FOOTNOTE.match(name) or grid.rows[row] > grid.rows[last] + FAR_BELOW
        if (is_aside and not is_setting(name)) or (not name and has_values and is_unit(value)):
            settings.titles += titles_in(grid, [row])
            continue
        cells = as_cells([grid.cells[row, values] if has_values else ""])
        unit = "" if units is None else texts[units]
        cell = CellColumn(grid, cells, grid.rows[[row]], name, unit)
        if grid.separator == "," and value.isdigit() and re.fullmatch(r"\d+%?", after):  # as 0,95
            raise InputError(cell.problem(0, "the row has one cell too many: quote the number"))
        entries.append(cell)
        body.append(row)
        last = row
    for at in np.flatnonzero(grid.filled[body].any(axis=0)).tolist():
        heading = "" if header is None else grid.text_at(header, at)
        column = grid.column(at, np.array(body), heading or grid.letter(at), "")
        # A further column of words is a comment. One of numbers may be another scenario.
        if at not in (names, values, units) and column.where(is_value).any():
            settings.unused.append(column)
    return entries


def _store(settings: Settings, key: Key, cell: CellColumn, findings: Findings) -> None:
    name, text = key[0], cell.text()
    if not text:
        if name in ("safety_factor", "service_level"):
            findings.note(f"{cell.place(0)}: {cell.heading} is empty, so it is not set")
        return
    if key in settings.cells:
        earlier = settings.cells[key].place(0)
        findings.fail(cell.problem(0, f"is already set in {earlier}: keep one"))
    spelled = re.sub(r"(?i)\bp\.? ?a\.?$", "per year", text)
    measured = re.fullmatch(r"(.*[\d%])\s*(?:per |a |/)?([^\W\d]+)\.?", spelled)
    if measured and (unit := unit_in(measured[2], _MEASURED.get(name, {}))):
        if unit_in(cell.unit, _MEASURED[name]) not in (None, unit):
            findings.fail(cell.problem(0, f"{cell.shown(0)} is not in {cell.unit}: keep one unit"))
        cell = replace(cell, cells=as_cells([measured[1]]), unit=f"{cell.unit} {unit}", keys=None)
    elif name in ("rate", "co2_rate") and (rated := _RATED.fullmatch(text)) and is_unit(rated[2]):
        if cell.length_unit and unit_in(rated[2], DISTANCE_WORDS) not in (None, cell.length_unit):
            findings.fail(cell.problem(0, f"{cell.shown(0)} is not in {cell.unit}: keep one unit"))
        cell = replace(cell, cells=as_cells([rated[1]]), unit=f"{cell.unit} {rated[2]}", keys=None)
    settings.cells[key] = cell
    if name == "format" and text != "1":
        findings.fail(cell.problem(0, f"format {text!r} is unknown: this version reads format 1"))
    if name in CHOICES:
        text = {".": "point", ",": "comma"}.get(text, text)
        choice = unit_in(text, CHOICES[name])
        # Only "week", "1 week" or "per week" will do: "2 weeks" or "working days" is another unit.
        if choice and re.fullmatch(r"(?i)(per |1 )?\w+", text):
            settings.choices[name] = choice
        else:
            options = ", ".join(dict.fromkeys(CHOICES[name].values()))
            findings.fail(cell.problem(0, f"{cell.shown(0)} is not one of {options}"))


def read_safety_factor(settings: Settings, numbers: NumberReader, findings: Findings) -> float:
    factor, level = settings.find("safety_factor"), settings.find("service_level")
    is_unset = factor is None and level is None and settings.has_inventory
    if is_unset and not findings.problems:  # a faulty row may be it
        findings.warn("no service_level or safety_factor is set: the service level is 95%")
    (found,) = safety_factors(factor, level, numbers, findings) if factor or level else [np.nan]
    return safety_factor_for(DEFAULT_SERVICE_LEVEL) if np.isnan(found) else float(found)


def safety_factors(
    factor: CellColumn | None, level: CellColumn | None, numbers: NumberReader, findings: Findings
) -> Floats:
    """Safety factors as stated, or from service levels. Both must agree; neither gives NaN."""
    unknown = np.full(len(factor or level or ()), np.nan)
    stated = numbers.read(factor, "safety_factor", np.nan) if factor else unknown
    if level is None:
        return stated
    implied, texts = numbers.read(level, "service_level", np.nan), level.texts()
    for at in np.flatnonzero(~np.isnan(implied)).tolist():
        share, implied[at] = float(implied[at]), np.nan
        if 50 <= share <= 100 and "%" not in texts[at]:
            findings.note(f"{level.place(at)}: the service level {share:g} is read as {share:g}%")
            share /= 100
        try:
            implied[at] = safety_factor_for(share)
        except InputError as error:
            findings.fail(level.problem(at, str(error)))
        if abs(stated[at] - implied[at]) > 0.01:
            cause = f"{level.shown(at)} gives a safety factor of {implied[at]:.4f}, but "
            cause += f"safety_factor is {stated[at]:g}: keep one of the two"
            findings.fail(level.problem(at, cause))
    return np.where(np.isnan(stated), implied, stated)
