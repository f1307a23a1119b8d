"""Sites without a table of their own: the lanes name them, and the settings give their values."""

import numpy as np

from instances.checks import listed
from instances.stand_ins import ECHELONS
from instances.tables.cells.grid import CellColumn, as_cells
from instances.tables.cells.vocabulary import phrase
from instances.tables.cells.words import is_total, words_of
from instances.tables.layout.admission import Matrix, Recognised
from instances.tables.layout.context import Context
from instances.tables.layout.inventory import STOCK_FIELDS
from instances.tables.layout.matrices import find_corner, first_full_row
from instances.tables.layout.table import InputTable
from instances.tables.sites.places import REQUIRED


def add_implied_sites(found: Recognised, context: Context) -> None:
    """From the retailers up, give `found` each missing echelon from which lanes leave."""
    for at in (2, 1, 0):
        echelon = ECHELONS[at]
        lower = next((other for other in ECHELONS[at + 1 :] if found.has(other)), None)
        is_needed = echelon != "supplier" and not (found.has("plant") or found.has("warehouse"))
        if found.has(echelon) or lower is None or not (is_needed or _has_values(echelon, context)):
            continue
        for column, is_stated in _origins(found, echelon, lower):
            names = column.take(column.where(lambda text: bool(text) and not is_total(text)))
            listed_so_far = found.names().get(echelon, set())
            names = names.take(~names.where(listed_so_far.__contains__)).first_cells()
            if len(names):
                table = InputTable(names.grid, "implied", {"name": names})
                found.places.setdefault(echelon, []).append(table)
                _report(echelon, names, is_stated, listed_so_far, context)


def _has_values(echelon: str, context: Context) -> bool:
    """Otherwise a table is more likely to have been forgotten."""
    settings = context.settings
    given = {name for name, scope in settings.cells if scope in ((), (echelon,))}
    given |= {"fixed_cost"} if "opening_cost" in given else set()
    return set(REQUIRED[echelon]) <= given | (set() if settings.has_inventory else STOCK_FIELDS)


def _origins(found: Recognised, echelon: str, lower: str) -> list[tuple[CellColumn, bool]]:
    """Columns of the sites that supply `lower`, each with whether its table says what they are."""
    names = found.names()
    below, known = names.get(lower, set()), set().union(*names.values())
    ends = [
        (t.echelons, t.columns["origin"], t.columns["destination"], t.first("leg"))
        for t in found.lanes
        if {"origin", "destination"} <= t.columns.keys()
    ]
    candidates = []
    for echelons, origin, destination, leg in ends:
        reaches = destination.where(below.__contains__)
        if leg and leg.where(lambda text: len(phrase(text).echelons) == 2).all():
            reaches &= leg.where(lambda text: set(phrase(text).echelons) == {echelon, lower})
            echelons = (echelon, lower)
        candidates.append((echelons, origin.take(reaches)))
    candidates += [(m.title.echelons, c) for m in found.matrices if (c := _axis(m, below))]
    is_next = ECHELONS.index(lower) - ECHELONS.index(echelon) == 1
    origins = []
    for echelons, column in candidates:
        named = {*echelons, *column.phrase.echelons} - {lower}
        is_stated = named == {echelon}
        is_new = known.isdisjoint(column.distinct)
        if (is_stated and (lower in echelons or is_new)) or (not named and is_next and is_new):
            origins.append((column, is_stated))
    return origins


def _axis(matrix: Matrix, below: set[str]) -> CellColumn | None:
    """The names along the axis of a matrix that does not hold the sites `below`."""
    grid = matrix.grid
    if (place := find_corner(grid, below) or first_full_row(grid, below)) is None:
        return None
    header, corner = place
    across = corner + 1 + np.flatnonzero(grid.filled[header, corner + 1 :])
    label = grid.text_at(header, corner) or grid.letter(corner)
    side = grid.column(corner, grid.rows_below(header, across), label, "")
    top = CellColumn(
        grid, as_cells(grid.texts(header))[across], grid.rows[header].repeat(len(across)), ""
    )
    for own, other in ((side, top), (top, side)):
        if 2 * other.where(below.__contains__).sum() >= len(other) > 0:
            return own
    return None


def _report(
    echelon: str, names: CellColumn, is_stated: bool, others: set[str], context: Context
) -> None:
    """Any misspelling makes one more site, so they are listed, and lookalikes are doubted."""
    label, texts, findings = names.grid.label, names.texts(), context.findings
    sentence = f"there is no table of {echelon}s, so they are taken from {label}: {listed(texts)}"
    may_be_index = texts[:2] == ["0", "1"]
    if (is_stated and not may_be_index) or context.settings.ignores(f"{echelon}s"):
        findings.note(sentence)
    else:
        findings.warn(f"{sentence}; if so meant, add {echelon}s to the setting ignore")
    first = {"".join(words_of(name)): name for name in others}
    for at, text in enumerate(texts):
        if (twin := first.setdefault("".join(words_of(text)), text)) != text:
            cause = f"{text!r} and {twin!r} are read as two {echelon}s: spell one site in one way"
            findings.warn(names.problem(at, cause))
