"""The correlation of demand: from the setting, the history, and a table of pairs or a matrix."""

from dataclasses import replace
from typing import Any

import numpy as np

from echelon_support.arrays import Floats, Indices
from echelon_support.errors import InputError, Problem
from instances.columns import Retailers
from instances.correlation import Correlation, ImpossibleCorrelation
from instances.stock import demand_of
from instances.tables.cells.findings import TableReading
from instances.tables.cells.grid import CellColumn, Grid
from instances.tables.cells.vocabulary import COLUMNS, phrase
from instances.tables.layout.context import Context
from instances.tables.layout.matrices import label_column
from instances.tables.layout.name_index import NameIndex
from instances.tables.layout.table import InputTable, bind, find_header
from instances.tables.sites.places import EchelonRows

PAIR, LOADING = {"retailer", "other", "correlation"}, {"retailer", "factor", "loading"}
SAME = 1e-9
Pairs = dict[tuple[int, int], tuple[float, CellColumn, int]]  # each value with its cell


def correlation_field(heading: str) -> tuple[str | None, str]:
    """The field and unit of a heading. "Customer A" and "Customer B" are the two of a pair."""
    parts = phrase(heading)
    words = parts.without("id", "name", "code").key
    if parts.echelons == ("retailer",) and words in ("", "a", "1", "i"):
        return "retailer", ""
    if parts.echelons == ("retailer",) and words in ("b", "2", "j"):
        return "other", ""
    return replace(parts, words=(words,)).lookup(COLUMNS["correlations"])


def read_correlation(
    grids: list[Grid], retailers: EchelonRows, context: Context
) -> tuple[Correlation | None, list[InputTable]]:
    """The correlation, and the tables of columns that it was read from."""
    findings, names, tables = context.findings, retailers.index, []
    pairs: Pairs = {}
    default, loadings = _setting(retailers, context), retailers.loadings
    for grid in grids:
        row, fields = find_header(grid, correlation_field)
        if not (fields >= PAIR or fields >= LOADING):
            _add_pairs(pairs, *_matrix(grid, names, context), context)
            continue
        tables.append(table := bind(grid, "correlations", row, correlation_field, findings))
        findings.tables.append(table.reading("correlations"))
        if fields >= PAIR:
            if not table.columns["correlation"].holds_data():
                findings.warn(grid.problem("gives no correlation: fill it in or remove it"))
            tables[-1] = table.without(*set(table.columns) - PAIR)
            one, other = (names.rows_of(table.columns[e], findings) for e in ("retailer", "other"))
            _add_pairs(pairs, one, other, table.columns["correlation"], context)
        elif default or loadings is not None:
            cause = "gives loadings, so the setting correlation must go"
            findings.fail(grid.problem(cause))
        else:
            loadings = _loadings(table, retailers, context)
    if findings.problems or not (pairs or default or loadings is not None):
        return None, tables
    first, second = np.array(list(pairs), np.int64).reshape(-1, 2).T
    try:
        values = np.array([value for value, *_ in pairs.values()])
        found = Correlation(default, first, second, values, loadings)
        demand_of(Retailers(tuple(names.names), **retailers.values), found)
    except InputError as error:
        raise InputError(_placed(error, pairs, grids, context)) from None
    return found, tables


def _placed(error: InputError, pairs: Pairs, grids: list[Grid], context: Context) -> Problem:
    """The fault at the cell that is most to blame."""
    cause = error.problems[0].cause
    for pair in error.pairs if isinstance(error, ImpossibleCorrelation) else ():
        if pair in pairs:
            return pairs[pair][1].problem(pairs[pair][2], cause)
    cell = context.settings.find("correlation")
    return cell.problem(0, cause) if cell and not pairs else Problem(cause, grids[0].label)


def _setting(retailers: EchelonRows, context: Context) -> float:
    if (cell := context.settings.find("correlation")) is None:
        return 0.0
    if not context.settings.wants_history_correlation():
        return float(context.numbers.read(cell, "correlation")[0])
    if retailers.loadings is None and not context.findings.problems:
        cause = "is history, but there is no demand history: add one, or give a number"
        context.findings.fail(cell.problem(0, cause))
    return 0.0


def _add_pairs(
    pairs: Pairs, one: Indices, other: Indices, cells: CellColumn, context: Context
) -> None:
    values = context.numbers.read(cells, "correlation", blank=np.nan)
    faults: dict[int, str] = {}
    for at in np.flatnonzero((one >= 0) & (other >= 0) & ~np.isnan(values)).tolist():
        first, second = sorted((int(one[at]), int(other[at])))
        if first == second:
            if abs(values[at] - 1) > SAME:
                faults[at] = "is a retailer's correlation with itself, which can only be 1"
            continue
        known, column, place = pairs.setdefault((first, second), (float(values[at]), cells, at))
        if abs(known - values[at]) > SAME:
            faults[at] = f"differs from the {known:g} of the same pair in {column.place(place)}"
    unknown = np.flatnonzero((one != other) & np.isnan(values) & (cells.cells != "")).tolist()
    left_out = [at for at in unknown if tuple(sorted((one[at], other[at]))) not in pairs]
    context.warn_if_missing(cells.take(np.array(left_out, np.int64)))
    is_faulty = np.isin(np.arange(len(cells)), list(faults))
    context.findings.fail_each(cells, is_faulty, faults.__getitem__, quote=True)


def _matrix(grid: Grid, names: NameIndex, context: Context) -> tuple[Indices, Indices, CellColumn]:
    """The cells of a square matrix, each with its two retailers. One triangle may be empty."""
    # The header is the first row with at least half as many names as any other.
    rows = grid.top_rows()[:10].tolist()
    counts = {row: sum(text in names.rows for text in grid.texts(row)[1:]) for row in rows}
    header = next((row for row in rows if 2 * counts[row] >= max(counts.values()) > 0), None)
    if header is None:
        cause = (
            "needs the columns retailer, other and correlation, or a square matrix with the "
            "retailers' names above and beside it"
        )
        raise InputError(grid.problem(cause))
    body = grid.rows_below(header)
    filled = np.flatnonzero(grid.filled[header:].any(axis=0)).tolist()
    side = label_column(grid, header, filled[0], set(names.rows))
    across = [at for at in filled if at > side]
    headings = np.array(grid.texts(header), object)[across]
    top = CellColumn(grid, grid.cells[header, across], grid.rows[[header] * len(across)], headings)
    beside = grid.column(side, body, grid.texts(header)[side] or grid.letter(side), "")
    one, other = names.rows_of(beside, context.findings), names.rows_of(top, context.findings)
    cells = grid.cells[np.ix_(body, np.array(across))].ravel()
    column = CellColumn(grid, cells, grid.rows[body].repeat(len(top)), np.tile(headings, len(body)))
    context.findings.tables.append(TableReading(grid.label, "correlations", len(body)))
    return one.repeat(len(other)), np.tile(other, len(one)), column


def _loadings(table: InputTable, retailers: EchelonRows, context: Context) -> Floats:
    names, products = retailers.index, retailers.values.get("products")
    factor = table.columns["factor"]
    loadings = np.zeros((len(products or [0]), len(names), len(factor.distinct)))
    product: Any = slice(None)
    if products and "product" in table.columns:
        index = NameIndex("product", list(products.names), products.positions())
        product = index.rows_of(table.columns["product"], context.findings)
    rows = names.rows_of(table.columns["retailer"], context.findings)
    values = context.numbers.read(table.columns["loading"], "loading")
    loadings[product, rows, factor.codes] = values
    return loadings
