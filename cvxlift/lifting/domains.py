"""A term's domain as a constraint, and the values that an argument of integers can take."""

import math
from collections.abc import Sequence

import numpy as np

from cvxlift.affine import Affine
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.notation import describe
from cvxlift.lifting.ranges import Range
from cvxlift.solvers.builder import Builder
from cvxlift.terms.power import RECIPROCAL, Power
from cvxlift.terms.table import Tabulated
from cvxlift.terms.term import Lattice
from echelon_support.errors import InputError

ROUNDING = 1e-12
NEAR = 1e-6  # of a lattice's step: a range that ends this near a point holds it


def with_domains(lifted: Lifted, *, is_checked: bool) -> Lifted:
    """Add a row wherever the bounds let an argument leave its domain, or reach a pole.

    With `is_checked`, a term on its nonconvex side gets no such row. `range_of` refuses it instead.
    """
    builder, held, notes = Builder(lifted.model), set(), dict.fromkeys(lifted.notes)
    for each in lifted.terms:
        term, argument = each.term, each.argument
        if math.isinf(term.start) and math.isinf(term.end):
            continue
        low, high = lifted.ranges.by_bounds(argument, lifted.node_box)
        # Under a numerator of 0 a pole does no harm, so a reciprocal waits for `quotients.py`.
        start = term.start if term == RECIPROCAL else least_finite(lifted, each)
        is_convex = each.monotonicity == term.curvature or isinstance(term, Tabulated)
        if is_checked and not is_convex and start == term.start:
            continue
        if rows := [start - argument] * (low < start) + [argument - term.end] * (high > term.end):
            builder.nonpositive += rows
            held.add(each.column)
        if low < 0 and isinstance(term, Power) and term.p > 1 and term.p.is_integer():
            text = f"As in CVXPY, {describe(each.source)} holds its argument at 0 or above."
            notes[f"{text} To allow less, type the power as a product."] = None
    return lifted.extended(builder, domains=held, notes=list(notes)) if held else lifted


def least_finite(lifted: Lifted, each: TermColumn) -> float:
    """The start of a term's domain or, if that is a pole, the next value that integers give."""
    pole = each.term.pole
    return each.term.start if pole is None else pole + step_above(lifted, each.argument - pole)


def step_above(lifted: Lifted, function: Affine) -> float:
    """The function takes no value between 0 and this. It is 0 unless integers show otherwise."""
    whole = _of_integers(lifted, function)
    if whole is None:
        return 0.0
    low = lifted.ranges.by_bounds(whole)[0]
    if abs(low) <= ROUNDING * abs(whole.constant):
        return float(np.abs(whole.weights).min())
    if low > 0 or (lattice := lattice_of(lifted, whole)) is None:
        return 0.0
    return lattice.origin + lattice.step * (math.floor(NEAR - lattice.origin / lattice.step) + 1)


def _of_integers(lifted: Lifted, function: Affine) -> Affine | None:
    if not lifted.model.integer[function.columns].all():
        function = lifted.definitions.expand(function)
    return (
        function if len(function.columns) and lifted.model.integer[function.columns].all() else None
    )


def lattice_of(lifted: Lifted, function: Affine) -> Lattice | None:
    """Evenly spaced values among which the function's own lie, if its integers make any."""
    if (whole := _of_integers(lifted, function)) is None:
        return None
    sizes = np.abs(whole.weights)
    for unit in (1.0, sizes.min()):
        counts = (sizes / unit).round()
        if counts.max() < 2**40 and (np.abs(counts * unit - sizes) <= 1e-15 * sizes).all():
            return Lattice(whole.constant, float(unit * np.gcd.reduce(counts.astype(np.int64))))
    return None


def on_lattice(span: Range, lattice: Lattice | None) -> Range:
    """From the first of the lattice's values in the range to the last."""
    if lattice is None:
        return span
    first, last = ((end - lattice.origin) / lattice.step for end in span)
    low, high = (
        lattice.origin + lattice.step * k for k in (np.ceil(first - NEAR), np.floor(last + NEAR))
    )
    return float(min(low, high)), float(high)


def with_curves_checked(lifted: Lifted, terms: Sequence[TermColumn]) -> Lifted:
    """Give these terms their ranges. Raises `InputError` for one that does not hold there."""
    changed, known, limits = {}, {}, dict(lifted.limits)
    for each, span in lifted.safe_ranges(terms).items():
        # A safe range is a little wide, and the function may have no value out there.
        size = max(map(abs, span))
        digits = 12 - math.ceil(math.log10(size)) if 0 < size < math.inf else 0
        lattice = lattice_of(lifted, each.argument)
        low, high = on_lattice((round(span[0], digits), round(span[1], digits)), lattice)
        key = each.term, low, high, lattice
        try:
            if key not in known:
                is_void = lifted.is_infeasible
                known[key] = Tabulated((low,), (0.0,)) if is_void else each.term.over(*key[1:])
        except ValueError as error:
            raise InputError(f"{each} {error}") from error
        changed[each], limits[each.column] = each.but(term=known[key]), (low, high)
    return lifted.but(terms=[changed.get(each, each) for each in lifted.terms], limits=limits)
