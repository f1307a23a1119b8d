"""Chords beside the cuts, as valid inequalities.

A concave term lies above its chords. So if the constraints keep x within [l, u],

    y >= f(x)    implies    y >= f(l) + (f(u) - f(l)) (x - l) / (u - l)

(Falk and Soland, 1969), and likewise for a polyline of several chords. That cuts off no solution,
but it lifts the relaxation where a capacity keeps u under the sum of all weights.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from cvxlift.affine import Affine, stacked
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.rewrites import Effect
from cvxlift.solvers.rounds import lifts_bound
from cvxlift.solving.reformulation import Written
from cvxlift.solving.treatments import Treatment
from echelon_support.budget import Budget
from piecewise.chords import Chords
from piecewise.polylines import SEGMENTS, with_polylines
from piecewise.statements import polyline_rewrite

CHORD_SEGMENTS, ENCODING = 4, "incremental"
LEAST_GAIN = 1e-4  # chords must lift the LP's bound by this fraction


def with_paying_chords(
    lifted: Lifted, base: Written, nested: Sequence[TermColumn], budget: Budget
) -> Written:
    """Chords for nested cones and for terms whose range a row limits, if they lift the bound."""
    (model, treatments), known = base, set(nested)
    plain = [each for each, how in treatments.items() if each not in known and how != SEGMENTS]
    terms = [*nested, *_held_back(lifted, plain)]
    with lifted.within(budget):
        spans = {each: lifted.range_of(each) for each in terms}
    chords = list(map(_chord, terms, spans.values()))
    if not (chords and lifts_bound(model, chords, LEAST_GAIN, budget)):
        return base
    lines = {each: Chords.by_rule(each.term, *span, CHORD_SEGMENTS) for each, span in spans.items()}
    both = {
        each: Treatment(f"{treatments[each].name} and chords").by(
            *treatments[each].rewrites, polyline_rewrite(each, line, ENCODING, Effect.VALID)
        )
        for each, line in lines.items()
    }
    return Written(with_polylines(model, lines, ENCODING), {**treatments, **both})


def _chord(each: TermColumn, span: tuple[float, float]) -> Affine:
    """A function that is at most 0 where the term's column lies on its side of its one chord."""
    (low, high), term = span, each.term
    slope = float(term.rise(low, high - low)) / (high - low or 1.0)
    chord = slope * (each.argument - low) + float(term.value(low))
    return (chord - Affine.of(each.column)) * each.side


def _held_back(lifted: Lifted, terms: Sequence[TermColumn]) -> list[TermColumn]:
    """The terms whose binaries some row stops from being all on, or all off.

    Over the whole range of its argument, a term's cuts already imply its chord.
    """
    if not terms:
        return []
    ranges = lifted.ranges
    arguments = [lifted.definitions.expand(each.argument) for each in terms]
    signs = stacked(arguments, len(ranges.lower))[0].sign()
    rows = sparse.csr_array(ranges.rows[0].multiply(ranges.upper > ranges.lower))
    is_held = np.zeros(len(terms), bool)
    for side in (signs, -signs):
        rise = (rows.maximum(0) @ side.maximum(0).T + rows.minimum(0) @ side.minimum(0).T).tocoo()
        is_held[rise.col[rise.data > ranges.slack()[rise.row] + 1e-9 * rise.data]] = True
    return [each for each, flag in zip(terms, is_held, strict=True) if flag]
