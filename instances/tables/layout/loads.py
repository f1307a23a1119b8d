"""Headings that say how much a cost pays for, such as "Units per truck" and "Volume"."""

import re
from dataclasses import replace

from instances.tables.cells.grid import CellColumn
from instances.tables.cells.units import LOAD_WORDS, TOTAL, basis_of, denominators, quantity_of
from instances.tables.cells.vocabulary import phrase
from instances.tables.cells.words import synonyms, words_of
from instances.tables.layout.table import InputTable

_VOLUME = synonyms(quantity="qty volume units flow demand unitsshipped quantityshipped totalvolume")
_VEHICLE = "|".join(LOAD_WORDS)
_LOAD_SIZE = re.compile(rf"(avg|average)?(({_VEHICLE})(size|capacity|qty|quantity|units)|payload)")


def size_column(table: InputTable, basis: str) -> CellColumn | None:
    """The unused column that says what one `basis`, such as "truck" or "pallet", holds."""
    return next((c for c in table.unused if _is_size(str(c.heading), basis)), None)


def volume_column(table: InputTable) -> tuple[CellColumn, str] | None:
    """The unused column with what each lane's total cost pays for, and its unit."""
    found = ((column, *column.phrase.lookup(_VOLUME)) for column in table.unused)
    return next(((column, unit) for column, field, unit in found if field), None)


def measured_by(cost: CellColumn, table: InputTable | None) -> CellColumn | None:
    """The column whose unit has the measure of a cost, once that is divided by any load.

    None if the setting load_size has it. A total that demand divides gets no unit.
    """
    basis = basis_of(cost.unit, str(cost.heading))
    if basis == TOTAL:
        column, unit = (volume_column(table) if table else None) or (cost, "")
        return replace(column, unit=unit)
    if basis and table and (holds := size_column(table, basis)):
        return replace(holds, unit=holds.unit or counted_by(str(holds.heading)) or "")
    return None if basis in LOAD_WORDS else cost


def _is_size(heading: str, basis: str) -> bool:
    per = [quantity_of(word) for word in denominators(heading)]
    is_count = quantity_of(_before_per(heading)) or phrase(heading).key.startswith(
        ("qty", "quantity")
    )
    is_named = bool(_LOAD_SIZE.fullmatch(phrase(heading).key))
    if basis in LOAD_WORDS:
        return is_named or bool(is_count and per and per[0] in (basis, "load"))
    return bool(is_count) and per == [basis]


def counted_by(heading: str) -> str | None:
    """The measure that a heading counts: "pallet" in "Pallets per truck"."""
    words = (word for word in words_of(_before_per(heading)) if word not in LOAD_WORDS)
    return next(filter(None, map(quantity_of, words)), None)


def _before_per(heading: str) -> str:
    return re.split(r"/|\bper\b", heading.casefold().replace("_", " "))[0]
