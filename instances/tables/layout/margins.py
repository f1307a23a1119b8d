"""The margins of a textbook cost matrix, such as a row "Demand" and a column "Capacity"."""

from dataclasses import replace

import numpy as np

from instances.tables.cells.grid import CellColumn, Grid, as_cells
from instances.tables.cells.vocabulary import COLUMNS, phrase
from instances.tables.cells.words import is_total
from instances.tables.layout.admission import Matrix, Recognised
from instances.tables.layout.matrices import find_corner, first_full_row, margin_field
from instances.tables.layout.table import InputTable

Margin = dict[tuple[int, int], str]  # for the row and column of each cell, the site that it is for


def split_off_margins(found: Recognised) -> None:
    """Make each margin a table of its sites, and take it out of its matrix."""
    if not found.matrices:
        return
    names = found.names()
    found.matrices = [_split(matrix, names, found) for matrix in found.matrices]


def _split(matrix: Matrix, names: dict[str, set[str]], found: Recognised) -> Matrix:
    """The matrix without its margins, which join `found.places`. `names` are by echelon.

    Here Capacity becomes a table of warehouses, and Demand one of retailers::

        Depot   Ash  Birch  Capacity
        North     1      2       100
        Demand   30     40
    """
    grid, known = matrix.grid, set().union(*names.values())
    if (place := find_corner(grid, known) or first_full_row(grid, known)) is None:
        return matrix
    header, corner = place
    side = {row: grid.text_at(row, corner) for row in grid.rows_below(header, [corner]).tolist()}
    top = {at: text for at, text in enumerate(grid.texts(header)) if at > corner and text}
    margin_rows, site_rows = _margins_and_sites(side, known)
    margin_columns, site_columns = _margins_and_sites(top, known)
    if not margin_rows and not margin_columns:
        return matrix

    cells = grid.cells.copy()
    cells[margin_rows], cells[header:, margin_columns] = "", ""
    costs = replace(grid, cells=cells, shortcuts=None)
    with_lanes = {side[row] for row in site_rows if costs.filled[row, corner + 1 :].any()}
    with_lanes |= {top[at] for at in site_columns if costs.filled[header + 1 :, at].any()}

    margins = [(side[row], {(row, at): top[at] for at in site_columns}) for row in margin_rows]
    margins += [(top[at], {(row, at): side[row] for row in site_rows}) for at in margin_columns]
    hints = (*phrase(grid.text_at(header, corner)).echelons, *matrix.title.echelons)
    for label, margin in margins:
        sites = {site for cell, site in margin.items() if grid.filled[cell]}
        echelon = _echelon(label, sites, hints, names)
        if names.get(echelon):
            # "Nroth" must not become a new site. Left out here, it is reported with its lanes.
            sites -= with_lanes - names[echelon]
        kept = {cell: site for cell, site in margin.items() if grid.filled[cell] and site in sites}
        if kept:
            found.places.setdefault(echelon, []).append(_table(grid, label, kept, echelon))
    return replace(matrix, grid=costs)


def _margins_and_sites(labels: dict[int, str], known: set[str]) -> tuple[list[int], list[int]]:
    """The positions along one axis that are margins, and that are sites. "Total" is neither."""
    margins = [at for at, text in labels.items() if text not in known and margin_field(text)[0]]
    totals = [at for at, text in labels.items() if text not in known and is_total(text)]
    return margins, [at for at in labels if at not in margins and at not in totals]


def _echelon(
    label: str, sites: set[str], hints: tuple[str, ...], names: dict[str, set[str]]
) -> str:
    """The echelon that has most of the margin's sites, or else one that `hints` mention."""
    field, order = margin_field(label)[0], ("retailer", "warehouse", "plant", "supplier")
    able = [echelon for echelon in order if field in COLUMNS[echelon].values()]
    # Names may repeat across echelons, so one that can have the field wins a tie.
    echelon = max([*able, *names], key=lambda e: len(names.get(e, set()) & sites))
    if names.get(echelon, set()) & sites:
        return echelon
    return next((hint for hint in hints if hint in able), able[0])


def _table(grid: Grid, label: str, margin: Margin, echelon: str) -> InputTable:
    field, unit = margin_field(label)
    rows, columns = np.array(list(margin)).T
    name = CellColumn(grid, as_cells([*margin.values()]), grid.rows[rows], f"names beside {label}")
    values = CellColumn(grid, grid.cells[rows, columns], grid.rows[rows], label, unit)
    if field and field in COLUMNS[echelon].values():
        return InputTable(grid, "margin", {"name": name, field: values})
    return InputTable(grid, "margin", {"name": name}, unused=(values,))
