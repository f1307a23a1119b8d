"""A minimum or a maximum, as piecewise-linear terms of one argument.

If every piece is a line in one quantity, as with price breaks, the whole is one such term of that
quantity. Otherwise the pieces are taken in pairs, by

    max(a, b) = a + max(0, b - a),    min(a, b) = a + min(0, b - a).
"""

import math
from typing import NamedTuple

from cvxlift.affine import Affine
from cvxlift.lifting.canonical import Extremum, TermColumn
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.rewrites import Rewrite
from cvxlift.lifting.statements import EXTREMA
from cvxlift.solvers.builder import Builder
from cvxlift.terms.table import Tabulated


class _Found(NamedTuple):
    terms: list[TermColumn]
    links: dict[int, Affine]
    rewrites: list[Rewrite]


def with_extrema(lifted: Lifted) -> Lifted:
    if not lifted.canonical.extrema:
        return lifted
    builder, found = Builder(lifted.model), _Found([], {}, [])
    for each in lifted.canonical.extrema:
        _write(each, builder, found)
    signs = {each.column: each.monotonicity for each in found.terms}
    known = {**lifted.known, **signs}
    return lifted.linked(builder, found.links, found.terms, known=known, rewrites=found.rewrites)


def _write(extremum: Extremum, builder: Builder, found: _Found) -> None:
    source, entry, column, pieces, way, sign = extremum
    quantity = max(pieces, key=lambda piece: len(piece.columns))
    quantity -= quantity.constant
    lines = [piece.in_terms_of(quantity) for piece in pieces]
    if None not in lines:
        # Rounded, so that the sites of one vector get one and the same term.
        slopes = [float(f"{line[0]:.15g}") for line in lines if line]
        table = Tabulated.greatest_of(slopes, [piece.constant for piece in pieces], way)
        found.terms.append(TermColumn(table, source, entry, column, quantity, sign))
        return
    hinge, (first, *rest) = Tabulated.greatest_of([0.0, 1.0], [0.0, 0.0], way), pieces
    while rest:
        (excess,) = builder.columns(1, -math.inf).tolist()
        argument = ((second := rest.pop(0)) - first).merged()
        found.terms.append(TermColumn(hinge, source, entry, excess, argument, sign))
        both = int(builder.columns(1, -math.inf)[0]) if rest else column
        found.links[both] = first + Affine.of(excess)
        parts = {"x": first, "y": second, "v": found.links[both]}
        found.rewrites.append(Rewrite(EXTREMA[way], source, both, parts))
        first, *rest = *rest, Affine.of(both)
