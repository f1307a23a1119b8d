"""CSV and its relatives as a grid."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections import Counter
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from instances.errors import InputError, Problem
from instances.tables.decoding import decode
from instances.tables.grid import Cells, Grid, padded
from instances.tables.limits import refuse_past

SEPARATORS = "\t;|,"  # a tie goes to the one that is least likely inside a cell
SEPARATOR_LINE = re.compile(r"\"?sep=(.)\"?[ \t,;]*(?=[\r\n])", re.IGNORECASE)
LARGE = 500_000  # characters from which pandas is quicker than the csv module


def read_delimited(data: bytes, label: str) -> Grid:
    text, warning = decode(data, label)
    lines = max(text.count("\n"), text.count("\r"))
    refuse_past("rows in one table", lines, label)
    if (stated := SEPARATOR_LINE.match(text)) and stated[1] not in '"\r ':
        separator, text = stated[1], text[stated.end() :]
    else:
        separator = max(SEPARATORS, key=lambda candidate: _regularity(text, candidate))
    cells, lengths = None, None
    if len(text) > LARGE and separator.isascii():
        width = max(map(len, _first_rows(text, separator)), default=1)
        refuse_past("cells in one table", lines * width, label)
        cells = _split_large(text, separator, width)
    if cells is None:
        rows = _split(text, separator, label)
        lengths = np.array([len(row) for row in rows], dtype=np.int64)
        refuse_past("cells in one table", len(rows) * int(lengths.max(initial=0)), label)
        cells = padded(rows)
    numbers, columns = np.arange(len(cells)) + 1, np.arange(cells.shape[1])
    return Grid(label, cells, numbers, columns, separator, lengths, warning=warning)


def _first_rows(text: str, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    head = io.StringIO(text[:LARGE], newline="")
    with suppress(csv.Error):
        rows.extend(islice(csv.reader(head, delimiter=separator, skipinitialspace=True), 100))
    return rows


def _regularity(text: str, separator: str) -> int:
    """How many of the first rows this separator splits into the same number of fields."""
    widths = Counter(len(row) for row in _first_rows(text, separator) if len(row) > 1)
    return max(widths.values(), default=0)


def _split_large(text: str, separator: str, width: int) -> Cells | None:
    """The cells of a file whose rows are no wider than its first ones, or else None."""
    with warnings.catch_warnings(action="error"), suppress(ValueError, pd.errors.ParserWarning):
        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            header=None,
            names=range(width),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
        return frame.to_numpy()
    return None


def _split(text: str, separator: str, label: str) -> list[list[str]]:
    rows: list[list[str]] = []
    for attempt in range(2):
        if attempt:
            text = re.sub(rf'" +(?=[{re.escape(separator)}\r\n]|$)', '"', text)
        # Strict, because an unclosed quote would otherwise swallow the rows after it.
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=True
        )
        rows.clear()
        with suppress(csv.Error):
            rows.extend([cell.strip() for cell in row] for row in reader)
            return rows
    cause = 'a quoted cell does not end properly: close it with ", and double any " inside it'
    raise InputError(Problem(cause, label, len(rows) + 1))
