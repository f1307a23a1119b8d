"""Hold each term on the side where it is convex.

A column y stands for a term f(x). The equation y = f(x) has two halves, y >= f(x) and y <= f(x).
The first is convex if f is, and the second if f is concave. A convex half becomes rows, a cone or
tangents. Any other is left for cuts, cones or chords.

By monotonicity, one half often suffices, as in the graph implementations of disciplined convex
programming (Grant and Boyd, 2008). If the objective and every constraint only get worse as y
rises, the first half is enough. If they only get better, the second is.
"""

import math
from dataclasses import replace

import numpy as np

from cvxlift.affine import ONE, Affine
from cvxlift.lifting.blocks import DECREASING, INCREASING, NONMONOTONE
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.domains import lattice_of, on_lattice
from cvxlift.lifting.lifted import BY_CVXPY, Lifted
from cvxlift.solvers.builder import SPAN, Builder
from cvxlift.solvers.separators import together
from cvxlift.solvers.tangents import Epigraph, Tangents
from cvxlift.terms.power import RECIPROCAL, SQUARE, SQUARE_ROOT
from cvxlift.terms.table import Tabulated

MOST_STEPS = 1e6  # of a lattice across a range: secants between more are no better than tangents


def with_monotonicity(lifted: Lifted) -> Lifted:
    """Read it from the matrices, which show more than DCP analysis does."""
    hurts, helps = lifted.effects

    def known(each: TermColumn) -> TermColumn:
        if hurts[each.column] or helps[each.column]:
            sign = int(hurts[each.column]) - int(helps[each.column])
        else:  # nothing depends on it, so the side that costs least will do
            sign = lifted.known.get(each.column) or each.term.curvature or INCREASING
        return each if sign == each.monotonicity else each.but(monotonicity=int(sign))

    return lifted.but(terms=list(map(known, lifted.terms)))


def with_halves(lifted: Lifted) -> Lifted:
    """Each term once for each half that the problem needs."""
    sides = {NONMONOTONE: (INCREASING, DECREASING)}
    terms = with_monotonicity(lifted).terms
    halves = [t.but(side=s) for t in terms for s in sides.get(t.monotonicity, [t.monotonicity])]
    return lifted.but(terms=halves)


def with_convex_halves(lifted: Lifted, *, approximating: bool = False) -> Lifted:
    """With `approximating`, only those that CVXPY itself would write as rows or cones."""

    def is_chosen(each: TermColumn) -> bool:
        is_conic = each.term in (SQUARE_ROOT, SQUARE) or isinstance(each.term, Tabulated)
        return each.side == each.term.curvature and (is_conic or each.is_dcp or not approximating)

    chosen = dict.fromkeys(filter(is_chosen, lifted.terms), "")
    if not (chosen or lifted.epigraphs):
        return lifted
    builder, epigraphs, convex = Builder(lifted.model), list(lifted.epigraphs), dict(lifted.convex)
    typed_roots = [each for each in chosen if each.term == SQUARE_ROOT and not each.is_dcp]
    for each, (_, high) in lifted.safe_ranges(typed_roots).items():
        builder.unit[each.column] = (math.sqrt(high) if 0 < high < math.inf else 1.0) / SPAN
    for each in chosen:
        epigraph = _epigraph(lifted, each)
        cone = each.term.cone(Affine.of(each.column), each.argument, ONE)
        convex[each] = epigraph, False
        if isinstance(each.term, Tabulated):
            builder.nonpositive += _rows(epigraph, each.term)
            chosen[each] = "rows"
        elif cone and cone.share == 0.5 and _suits_cone(lifted, epigraph):
            convex[each] = epigraph, builder.add_power_cone(cone)
            chosen[each] = BY_CVXPY if each.is_dcp or each.term == SQUARE_ROOT else "rotated cone"
        else:
            epigraphs.append(epigraph)
            chosen[each] = "secants" if epigraph.lattice else "tangents"
        chosen[each] += " of the perspective" * bool(
            epigraph.switch or each.column in lifted.copied
        )
    tangents = Tangents(epigraphs, len(builder.lower)) if epigraphs else None
    terms = [each for each in lifted.terms if each not in chosen]
    held = {**lifted.held, **chosen}
    lifted = lifted.extended(builder, terms=terms, held=held, convex=convex, epigraphs=())
    separator = together([lifted.model.separator, tangents])
    return lifted.but(model=replace(lifted.model, separator=separator))


def _suits_cone(lifted: Lifted, epigraph: Epigraph) -> bool:
    """A reciprocal's cone has no useful faces, so a tree search does better with its tangents."""
    if epigraph.switch or epigraph.lattice:
        return False
    return epigraph.term != RECIPROCAL or not lifted.model.integer.any()


def _epigraph(lifted: Lifted, each: TermColumn) -> Epigraph:
    term, argument = each.term, each.argument
    low, high = np.clip(lifted.ranges.by_bounds(argument, lifted.node_box), term.start, term.end)
    lattice = lattice_of(lifted, argument)
    if lattice:
        first, last = on_lattice((low, high), lattice)
        first += lattice.step * (first == term.pole)
        is_coarse = first < last and not MOST_STEPS * lattice.step < last - first < math.inf
        low, high, lattice = (first, last, lattice) if is_coarse else (low, high, None)
    epigraph = Epigraph(each.column, term, argument, low, high, lattice=lattice)
    is_binary = len(argument.columns) == 1 and lifted.is_binary[argument.columns[0]]
    if is_binary or (found := lifted.switches.find(argument, lifted.true_terms)) is None:
        return epigraph
    setting, off = found
    if not (term.start <= off <= term.end and np.isfinite(term.value(off))):
        return epigraph
    return epigraph._replace(switch=setting.switch, off=off)


def _rows(epigraph: Epigraph, table: Tabulated) -> list[Affine]:
    """One for each segment, as in `cvxlift/solvers/tangents.py`."""
    y, x, off = Affine.of(epigraph.column), epigraph.argument, epigraph.off
    rows = []
    for slope, level in zip(*table.lines, strict=True):
        line = x * slope + level
        if epigraph.switch:
            line += (1 - epigraph.switch) * float(table.value(off) - level - slope * off)
        rows.append(((line - y) * int(table.curvature)).merged())
    return rows
