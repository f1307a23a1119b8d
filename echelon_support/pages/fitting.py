"""Fit a table into a width: wrap its text between words, and split it where that is not enough."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from echelon_support.pages.tables import JOINED_LABELS, Table

NARROWEST_TEXT, LONGEST_WORD = 14, 24  # in digits; a longer word is broken
MOST_KEYS = 3  # of a table that has no labels
LABELS_SHARE = 0.6  # of the width; wider labels would leave each part too few figures
Part = dict[int, float]  # the positions of some columns, each with its width


@dataclass(frozen=True)
class _Widths:
    """What a column needs at least, for its cells on one line, and for its heading too."""

    least: float
    cells: float
    whole: float


def fitted(
    table: Table, measure: Callable[[str], float], room: float, gap: float
) -> tuple[Table, list[Part]]:
    """As few parts as fit into `room`. Each begins with the columns that tell the rows apart.

    `measure` gives the width of a text, and `gap` is the space between two columns. The parts are
    those of the table that is returned, in which labels that are too wide share one column.
    """
    texts = [[cell.text for cell in row] for row in table.cells()]
    widths = [
        _widths(column.heading, {row[at] for row in texts}, column.spell is None, measure)
        for at, column in enumerate(table.columns)
    ]
    if table.columns and table.columns[0].key == JOINED_LABELS:  # wrapped, they are hard to scan
        widths[0] = replace(widths[0], least=min(widths[0].cells, LABELS_SHARE * room))

    def spare(columns: Sequence[int]) -> float:
        return room - sum(widths[at].least + gap for at in columns) + gap

    def crowd_out(keys: Sequence[int]) -> bool:
        return any(spare([*keys, at]) < 0 for at in range(len(keys), len(widths)))

    labels = [at for at, column in enumerate(table.columns) if column.is_label]
    is_split = spare(range(len(widths))) < 0
    if labels[1:] and is_split and (spare(labels) < (1 - LABELS_SHARE) * room or crowd_out(labels)):
        return fitted(table.with_joined_labels(), measure, room, gap)
    keys = labels or _keys(texts, len(widths))
    while keys and crowd_out(keys):
        keys.pop()
    rest = np.arange(len(keys), len(widths))
    for count in range(1, max(len(rest), 1) + 1):
        parts = [[*keys, *share.tolist()] for share in np.array_split(rest, count)]
        if all(spare(part) >= 0 for part in parts):
            break
    return table, [_widened({at: widths[at] for at in part}, spare(part)) for part in parts]


def _widths(
    heading: str, cells: set[str], is_text: bool, measure: Callable[[str], float]
) -> _Widths:
    digit, widest = measure("0"), max(map(measure, cells), default=0.0)
    words = {word for text in (heading, *cells) for word in text.split(" ")}
    least = min(max(map(measure, words)), LONGEST_WORD * digit)
    least = max(least, min(widest, NARROWEST_TEXT * digit) if is_text else 0.0)
    return _Widths(least, max(least, widest), max(least, widest, measure(heading)))


def _keys(texts: Sequence[Sequence[str]], columns: int) -> list[int]:
    for count in range(1, min(MOST_KEYS, columns - 1) + 1):
        if len({tuple(row[:count]) for row in texts}) == len(texts):
            return list(range(count))
    return [0] if columns > 1 else []


def _widened(columns: dict[int, _Widths], spare: float) -> Part:
    """Spare room goes to cells before headings, and first to the columns that lack least."""
    part = {at: widths.least for at, widths in columns.items()}
    lacking = sorted((widths.cells - widths.least, at) for at, widths in columns.items())
    for served, (lack, at) in enumerate(lacking):
        given = max(min(lack, spare / (len(lacking) - served)), 0.0)
        part[at], spare = part[at] + given, spare - given
    for lack, at in sorted((widths.whole - part[at], at) for at, widths in columns.items()):
        if lack <= spare:
            part[at], spare = columns[at].whole, spare - lack
    return part
