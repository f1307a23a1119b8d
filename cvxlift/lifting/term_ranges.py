"""Whether an argument's range will do for a polyline, and narrower ranges where it will not."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from cvxlift.affine import Affine
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.ranges import Range, Ranges
from cvxlift.solvers.propagation import HUGE
from cvxlift.terms.division import DIVISION

NO_LIMIT = "limit in the constraints"  # in the refusal of an argument without a range


def is_finite(each: TermColumn, span: Range) -> bool:
    """Whether the range is, and the term over it."""
    low, high = np.clip(span, each.term.start, each.term.end)
    if math.isinf(high - low) or each.term.needs_range:
        return math.isfinite(high - low)
    return bool((np.abs(each.term.image(low, high)) < HUGE).all())


def fault_in(each: TermColumn, span: Range) -> str | None:
    """Why the term can have no polyline over this range, if it cannot."""
    if each.term == DIVISION:
        return (
            f"the denominator of {each} can have either sign within the linear constraints. "
            "Add the constraint that keeps it on one side of 0"
        )
    low, high = np.clip(span, each.term.start, each.term.end)
    for end, name in ((high, "upper"), (low, "lower")):
        if math.isinf(end):
            return (
                f"the argument of {each} has no {name} {NO_LIMIT}. Chords need "
                "one: add the tightest bound that you know"
            )
        if not abs(each.term.value(end)) < HUGE:
            return (
                f"{each} grows beyond all measure as its argument nears {end:g}. Chords need "
                "a bound that keeps it from there"
            )
    return None


def ranges_by_values(
    ranges: Ranges | None, terms: Sequence[TermColumn], loose: Collection[int]
) -> dict[TermColumn, Range]:
    """Of the arguments. Limits on a term's own column count too, unless that is `loose`.

    Without `ranges` the problem has no solution. Any point at which a term is finite will then do.
    """
    arguments = ranges.of_each([each.argument for each in terms]) if ranges else []
    values = ranges.of_each([Affine.of(each.column) for each in terms]) if ranges else []
    if ranges is None or ranges.is_infeasible:
        return {t: (float(np.clip(1.0, t.term.start, t.term.end)),) * 2 for t in terms}
    found = {}
    for each, (low, high), (bottom, top) in zip(terms, arguments, values, strict=True):
        first, last = (low, high) if each.column in loose else each.term.preimage(bottom, top)
        # An argument that can leave its domain must still show that.
        least, most = max(low, first) if first > each.term.start else low, min(high, last)
        found[each] = float(min(least, most)), float(most)
    return found
