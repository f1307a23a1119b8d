"""Where a verdict of SCIP's nonlinear solver is no proof.

It looks no nearer to a pole than 1e-9, takes 1e20 for infinity, and holds a term to an absolute
tolerance. Unlike a tangent or a chord, none of that errs only towards a lower bound.
"""

import math

import numpy as np

from cvxlift.affine import Affine, is_used_in
from cvxlift.lifting.canonical import TermColumn
from cvxlift.solvers.builder import with_cuts
from cvxlift.solvers.propagation import Propagator
from cvxlift.solving.diagnosis import has_wide_numbers, why_unproven
from cvxlift.solving.search import Search
from cvxlift.terms.division import DIVISION
from cvxlift.terms.power import RECIPROCAL
from cvxlift.terms.table import Tabulated

NEAR, FAR, SMALLEST = 1e-8, 1e15, 1e-6


def doubt_about(search: Search, bound: float) -> str | None:
    """A sentence on why this bound of SCIP's may not hold, or None."""
    lifted, best = search.lifted, search.best
    if bound == math.inf and has_wide_numbers(lifted):
        return f"SCIP found no solution, but that is no proof. {why_unproven(lifted)}"
    if best and np.abs(best.x[lifted.own_columns]).max() > FAR:
        return "The objective may improve without limit. Bound the variables that have no bounds."
    is_in_rows = is_used_in(lifted.model.rows) | (lifted.model.cost != 0)
    for each in lifted.terms:
        if _is_too_small(search, each, is_in_rows=is_in_rows[each.column]):
            size = lifted.node_box.reach[each.column]
            return f"{each} stays under {size:.3g}, which SCIP cannot tell from 0. Use other units."
        if _may_gain_at_pole(search, each, is_in_rows=is_in_rows[each.column]):
            return (
                f"{each} grows beyond all measure as its argument nears {each.term.pole:g}, and "
                "the objective may improve with it. Add a bound that keeps it from there."
            )
    return None


def _is_too_small(search: Search, each: TermColumn, *, is_in_rows: bool) -> bool:
    """A small reciprocal does no harm in a quotient, since that is multiplied out."""
    lifted = search.lifted
    if isinstance(each.term, Tabulated) or (each.term == RECIPROCAL and not is_in_rows):
        return False
    low, high = lifted.ranges.by_bounds(each.argument, lifted.node_box)
    return high - low > NEAR and 0 < lifted.node_box.reach[each.column] < SMALLEST


def _may_gain_at_pole(search: Search, each: TermColumn, *, is_in_rows: bool) -> bool:
    lifted, best, pole = search.lifted, search.best, each.term.pole
    if pole is None:
        return False
    (hurts, helps), distance = lifted.effects, each.argument - pole
    is_helpful = (helps if each.term.value(pole) > 0 else hurts)[each.column]
    low, high = lifted.ranges.by_bounds(distance, lifted.node_box)
    if not (is_helpful or each.term == DIVISION) or low > NEAR or high < -NEAR:
        return False
    is_there = best is not None and abs(distance.at(lifted.graph.filled(best.x))) <= NEAR
    return is_there or (is_in_rows and _may_improve(search, distance))


def _may_improve(search: Search, distance: Affine) -> bool:
    """Whether bounds leave room for a better solution in which this function is nearly 0."""
    lifted = search.lifted
    model = with_cuts(lifted.model, [distance - NEAR, -distance - NEAR])
    return Propagator(model, lifted.true_terms).tightened(model.box, search.cost) is not None
