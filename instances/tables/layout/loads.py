"""Headings that say how much one load holds, such as "Units per truck" and "Load size"."""

import re

from instances.tables.cells.grid import CellColumn
from instances.tables.cells.units import LOAD_WORDS, denominators, quantity_of
from instances.tables.cells.vocabulary import phrase
from instances.tables.cells.words import words_of
from instances.tables.layout.table import InputTable

_VEHICLE = "|".join(LOAD_WORDS)
_LOAD_SIZE = re.compile(rf"(avg|average)?(({_VEHICLE})(size|capacity|qty|quantity|units)|payload)")


def size_column(table: InputTable, basis: str) -> CellColumn | None:
    """The unused column that says what one `basis`, such as "truck" or "pallet", holds."""
    return next((c for c in table.unused if _is_size(str(c.heading), basis)), None)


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
