"""Ratios of sums of binaries, such as the shares of a logit model.

Let d = b0 + sum b[j] z[j] be positive. With R = 1 / d and w[j] = z[j] R, every ratio over d is
linear in R and w. The rows of a product (`products.py`) and the equation

    b0 R + sum b[j] w[j] = 1

make that exact. Each product gets the bounds that R has while its binary is 1, and while it is 0.
Two rotated cones then lift the relaxation far higher (Şen, Atamtürk and Kaminsky, 2018):

    R d >= 1,    w[j] d >= z[j]².

So does each row of these binaries alone, such as a limit on their number, once it is multiplied by
R (Sherali and Adams, 1990).
"""

from collections.abc import Sequence

import numpy as np

from cvxlift.affine import ONE, Affine
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.definitions import least_of_binaries, literal
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.products import Disjunction
from cvxlift.lifting.quotients import quotients_of
from cvxlift.lifting.ranges import Range
from cvxlift.lifting.rewrites import Rewrite
from cvxlift.lifting.statements import (
    DENOMINATOR,
    MULTIPLIED_ROWS,
    RATIO,
    SHARE,
    SHARED_RECIPROCAL,
    SHARES,
)
from cvxlift.solvers.builder import SPAN, Builder
from cvxlift.solvers.cones import without_cones
from cvxlift.solvers.tangents import Epigraph
from cvxlift.terms.power import SQUARE

MOST_ENTRIES = 6  # of the rows that are multiplied by R, for each binary
HEADROOM = 1e-12  # of a sum's terms


def with_shares(lifted: Lifted, terms: Sequence[TermColumn]) -> Lifted:
    """For those of these reciprocals that divide one sum of binaries by another."""

    def of_binaries(function: Affine) -> Affine | None:
        whole = lifted.definitions.expand(function)
        return whole if lifted.is_binary[whole.columns].all() else None

    quotients, ratios = quotients_of(lifted, terms), {}
    for each in terms:
        if quotients[each.column] and of_binaries(each.argument):
            numerators = {
                q.product.column: of_binaries(q.numerator) for q in quotients[each.column]
            }
            ratios[each] = {column: whole for column, whole in numerators.items() if whole}
    spans = lifted.safe_ranges([each for each, numerators in ratios.items() if numerators])
    if not (spans := {each: span for each, span in spans.items() if span[0] > 0}):
        return lifted
    builder, disjunctions, epigraphs = (
        Builder(lifted.model),
        [*lifted.disjunctions],
        [*lifted.epigraphs],
    )
    rewrites = []
    for each, (low, high) in spans.items():
        denominator, reciprocal = lifted.definitions.expand(each.argument), Affine.of(each.column)
        builder.lower[each.column], builder.upper[each.column] = 1 / high, 1 / low
        builder.unit[each.column] = 1 / (low * SPAN)
        total = Affine.of(builder.columns(1, low, high, unit=high / SPAN))
        rewrites.append(
            Rewrite(DENOMINATOR, each.source, int(total.columns[0]), {"v": denominator})
        )
        rewrites.append(each.rewrite(SHARED_RECIPROCAL, x=total, L=1 / high, U=1 / low))
        weights = dict.fromkeys(Affine.total(ratios[each].values()).columns.tolist(), 0.0)
        weights |= zip(denominator.columns.tolist(), denominator.weights.tolist(), strict=True)
        products = {}  # of R and each binary itself
        for column, weight in weights.items():
            indicator = literal(column, weight or 1.0)
            on, off = _conditional_ranges(denominator, abs(weight), low, high)
            disjunction = Disjunction(reciprocal, (indicator,), on, off)
            (copy,) = copies = disjunction.add_to(builder)
            disjunctions.append((disjunction, copies))
            epigraphs.append(Epigraph(copy, SQUARE, indicator, 0.0, on[1], total, is_implied=True))
            (rows,) = disjunction.rewrites(each.source, copies)
            rewrites.append(rows._replace(statement=SHARE, parts={**rows.parts, "d": total}))
            products[column] = Affine.of(copy) if weight >= 0 else reciprocal - Affine.of(copy)
        epigraphs.append(Epigraph(each.column, SQUARE, ONE, 0.0, 1 / low, total, is_implied=True))
        builder.zero.append((one := _times(denominator, reciprocal, products)) - 1)
        rewrites.append(each.rewrite(SHARES, x=total, v=one))
        for column, numerator in ratios[each].items():
            builder.zero.append(
                (ratio := _times(numerator, reciprocal, products)) - Affine.of(column)
            )
            parts = {"u": numerator, "d": total, "v": ratio}
            rewrites.append(Rewrite(RATIO, lifted.products[column].source, column, parts))
        for row, is_equality in _rows_over(lifted, list(products)):
            multiplied = _times(row, reciprocal, products)
            (builder.zero if is_equality else builder.nonpositive).append(multiplied)
            parts = {"R": reciprocal, "y": row, "v": multiplied}
            rewrites.append(Rewrite(MULTIPLIED_ROWS[is_equality], each.source, -1, parts))
        builder.zero.append(denominator - total)
    return lifted.extended(
        builder,
        rewrites,
        terms=[each for each in lifted.terms if each not in spans],
        held={**lifted.held, **dict.fromkeys(spans, "products and rotated cones")},
        tied={*lifted.tied, *(column for each in spans for column in ratios[each])},
        disjunctions=disjunctions,
        epigraphs=epigraphs,
    )


def _times(function: Affine, reciprocal: Affine, products: dict[int, Affine]) -> Affine:
    """A function of binaries, times R."""
    pairs = zip(function.columns.tolist(), function.weights.tolist(), strict=True)
    total = Affine.total(products[column] * weight for column, weight in pairs)
    return total + reciprocal * function.constant


def _rows_over(lifted: Lifted, columns: list[int]) -> list[tuple[Affine, bool]]:
    """The shortest rows that hold only these columns, and whether each is an equality."""
    model = without_cones(lifted.model)
    is_other, lengths = ~np.isin(np.arange(len(model.cost)), columns), np.diff(model.rows.indptr)
    chosen = np.flatnonzero(
        (abs(model.rows) @ is_other == 0) & (lengths > 1) & np.isfinite(model.rhs)
    )
    chosen = chosen[np.argsort(lengths[chosen], kind="stable")]
    chosen = chosen[np.cumsum(lengths[chosen]) <= MOST_ENTRIES * len(columns)]
    functions = Affine.rows_of(model.rows[chosen], -model.rhs[chosen])
    return list(zip(functions, (chosen < model.equalities).tolist(), strict=True))


def _conditional_ranges(
    denominator: Affine, weight: float, low: float, high: float
) -> tuple[Range, Range]:
    """Of R, while a binary adds this weight to the denominator, and while it does not."""
    least, sizes = least_of_binaries(denominator), float(np.abs(denominator.weights).sum())
    error = HEADROOM * (abs(denominator.constant) + sizes)
    with_it, without = np.clip([least + weight - error, least + sizes - weight + error], low, high)
    return (1 / high, float(1 / with_it)), (float(1 / without), 1 / low)
