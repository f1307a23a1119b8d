"""An origin-by-destination matrix as a long table of lanes."""

import re
from itertools import pairwise

import numpy as np

from echelon_support.arrays import Indices
from echelon_support.errors import InputError
from instances.stand_ins import ECHELONS
from instances.tables.cells.findings import Findings, TableReading
from instances.tables.cells.grid import CellColumn, Grid, as_cells
from instances.tables.cells.numbers import NO_LANE, UNLIMITED
from instances.tables.cells.units import DISTANCE_WORDS
from instances.tables.cells.vocabulary import COLUMNS, NUMERIC_FIELDS, phrase
from instances.tables.cells.words import is_total, is_value, synonyms, words_of
from instances.tables.layout.admission import Matrix, lane_field, measures_in
from instances.tables.layout.name_index import NameIndex
from instances.tables.layout.table import FAR_BELOW, InputTable, Title, titles_in
from instances.tables.layout.titles import with_title_units

MARGINS = COLUMNS["sites"] | synonyms(
    demand="requirement requirements required need needs",
    capacity="supply totalcapacity totalsupply available availability",
)
_INDEX = re.compile(r"(unnamed|level)\d*|index|idx|row|no|nr|id|")
_NO_COSTS = (*NO_LANE["matrix"], *UNLIMITED)


def melt(matrix: Matrix, chain: list[NameIndex], findings: Findings) -> InputTable:
    """One lane for each filled cell. Rows are origins, unless only the reverse makes sense."""
    grid, known = matrix.grid, {name for index in chain for name in index.rows}
    if (place := find_corner(grid, known)) is None:
        cause = (
            "is neither a table with the columns origin, destination and unit_cost, nor a matrix "
            "with the names of known sites along its top"
        )
        raise InputError(grid.problem(cause))
    header, corner = place
    headings = as_cells(grid.texts(header))
    in_use = grid.filled[header + 1 :].any(axis=0)
    across = np.flatnonzero(grid.filled[header] & (np.arange(len(headings)) > corner))
    down = grid.rows_below(header, across)
    # A row without a name is a fault near the matrix, but far below it is no part of it.
    labelled = grid.rows[down[grid.filled[down, corner]]].max(initial=grid.rows[header])
    down = down[grid.rows[down] <= labelled + FAR_BELOW]
    _refuse_second_header(grid, down, across, known)
    unnamed = [at for at in np.flatnonzero(in_use & ~grid.filled[header]).tolist() if at > corner]
    for at in unnamed:
        if grid.filled[down, at].any():
            cause = "has values, but no site's name above them: add one, or delete them"
            complain = findings.fail if at <= across[-1] + 1 else findings.warn
            complain(grid.problem(cause, header, grid.letter(at)))
    row, column = np.nonzero(grid.filled[np.ix_(down, across)])
    row, column = down[row], across[column]
    label = headings[corner] or grid.letter(corner)
    units = [phrase(headings[corner]).unit, matrix.title.unit]
    units += [word for word in matrix.title.words if word in DISTANCE_WORDS]
    units += [f"per {word}" for word in measures_in(matrix.title) if word != "unit"]
    side = CellColumn(grid, grid.cells[row, corner], grid.rows[row], label)
    top = CellColumn(grid, headings[column], np.full(len(row), grid.rows[header]), headings[column])
    unit = " ".join(units).strip()
    values = CellColumn(grid, grid.cells[row, column], grid.rows[row], headings[column], unit)
    flipped = _is_flipped(matrix, side, top, chain, findings)
    side_end, top_end = ("destination", "origin") if flipped else ("origin", "destination")
    meanings = {label: side_end, f"row {grid.rows[header]}": top_end}
    before = np.flatnonzero(grid.filled[header + 1 :, :corner].any(axis=0)).tolist()
    ignored, read_as = tuple(map(grid.letter, [*before, *unnamed])), f"matrix of {matrix.field}"
    findings.tables.append(TableReading(grid.label, read_as, len(down), meanings, ignored))
    columns = {side_end: side, top_end: top, matrix.field: values}
    # Rows without a cost hold the footnotes, and the names of sites that have no lane.
    rest = np.setdiff1d(grid.rows_below(header), down)
    titles = (
        Title(matrix.name, grid.label),
        Title(headings[corner], grid.label, int(grid.rows[header])),
        *titles_in(grid, range(header)),
        *(t for t in titles_in(grid, rest[:50].tolist()) if t.text not in known),
    )
    table = InputTable(grid, "matrix", columns, (), matrix.title.echelons, titles=titles)
    return with_title_units(table, lane_field)


def margin_field(label: str) -> tuple[str | None, str]:
    """The field and unit of a margin such as "Demand". A short label may be a site's code."""
    field, unit = phrase(label).lookup(MARGINS)
    is_margin = field in NUMERIC_FIELDS and len(label) > 3
    return (field, unit) if is_margin else (None, "")


def find_corner(grid: Grid, known: set[str]) -> tuple[int, int] | None:
    """The header is the first row that mostly holds names of sites, right of the row labels."""
    for row in grid.top_rows().tolist():
        below = grid.filled[row + 1 :].any(axis=0)
        corner = label_column(grid, row, int(below.argmax()), known)
        names = [text for text in grid.texts(row)[corner + 1 :] if text and not is_total(text)]
        names = [name for name in names if name in known or not margin_field(name)[0]]
        if names and 2 * sum(name in known for name in names) >= len(names):
            return row, corner
    return None


def first_full_row(grid: Grid, known: set[str]) -> tuple[int, int] | None:
    """The header and the column of labels, where no other table need name the sites."""
    if not (rows := [row for row in grid.top_rows().tolist() if grid.filled[row].sum() > 1]):
        return None
    first = int(grid.filled[rows[0] :].any(axis=0).argmax())
    return rows[0], label_column(grid, rows[0], first, known)


def label_column(grid: Grid, header: int, at: int, known: set[str]) -> int:
    """The column of the rows' names: `at`, or a later one if `at` holds an index, IDs or notes."""
    if at + 2 >= grid.cells.shape[1] or grid.text_at(header, at + 1) in known:
        return at
    rows = grid.rows_below(header, [at + 1])[:100]
    own, following = ([grid.text_at(row, each) for row in rows] for each in (at, at + 1))
    are_numbers = any(own) and all(text.removesuffix(".0").isdigit() for text in own if text)
    is_index = are_numbers and _INDEX.fullmatch("".join(words_of(grid.text_at(header, at))))
    are_notes = known.isdisjoint(own) and known.issuperset(following)  # such as regions
    if not following or not (is_index or are_notes or known.issuperset(filter(None, own))):
        return at
    # Sites may have numbers for names, and then only a heading tells them from costs.
    field = lane_field(grid.text_at(header, at + 1))[0] or ""
    is_end = field in ("origin", "destination") or field.startswith("end:")
    are_words = not any(is_value(text) or text.casefold() in _NO_COSTS for text in following)
    are_names = are_words and (is_index or 2 * sum(t in known for t in following) > len(following))
    is_saved_twice = grid.text_at(header, at + 1).startswith("Unnamed: ") and all(
        map(str.isdigit, following)
    )
    is_passed = are_names or (is_index and (is_end or is_saved_twice))
    return label_column(grid, header, at + 1, known) if is_passed else at


def _refuse_second_header(grid: Grid, down: Indices, across: Indices, known: set[str]) -> None:
    names = {name for name in known if re.match(r"(?i)(?!inf|unlimited)[^\W\d]", name)}
    for row in down.tolist():
        if not names.isdisjoint(grid.cells[row, across[:3]]):
            cause = "a second matrix seems to start here: give each one a sheet or file of its own"
            raise InputError(grid.problem(cause, row))


def _is_flipped(
    matrix: Matrix, side: CellColumn, top: CellColumn, chain: list[NameIndex], findings: Findings
) -> bool:
    """Whether the origins are along the top, as shown by which way more lanes fit a leg."""
    named = set(matrix.title.echelons)
    legs = [
        (origins, ends)
        for origins, ends in pairwise(chain)
        if len(named) != 2 or named == {origins.echelon, ends.echelon}
    ]

    def fit(first: CellColumn, second: CellColumn) -> int:
        fits = np.zeros(len(first), bool)
        for origins, ends in legs:
            fits |= origins.knows(first) & ends.knows(second)
        return int(fits.sum())

    straight, flipped = fit(side, top), fit(top, side)
    if straight != flipped or not straight:
        return flipped > straight
    # The same names on both axes: the corner cell or the order in the title must tell.
    corner = side.phrase
    if len(legs) == 1 and corner.echelons:
        return corner.echelons[0] == legs[0][1].echelon
    if corner.words[:1] in (("from",), ("origin",), ("to",), ("destination",)):
        return corner.words[0] in ("to", "destination")
    order = [ECHELONS.index(echelon) for echelon in matrix.title.echelons]
    advice = "write 'from' in the corner cell if the rows are origins, or 'to' if they are not"
    if order != sorted(order):
        findings.fail(side.grid.problem(f"rows and columns have the same names: {advice}"))
    else:
        findings.warn(f"{side.grid.label}: the rows are read as origins; to be sure, {advice}")
    return False
