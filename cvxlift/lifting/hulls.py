"""The perspective of a term that counts only while a binary is 1, though its argument is free.

Let y >= f(x) for a convex f. The product z y, and a row a y + u <= 0 whose u the binary z switches
off, both depend on f only where z is 1. With copies X = z x and Y = z y,

    Y >= z f(X / z),    a Y + z u <= 0,

in which z u is linear. Binaries that exclude each other share x among their copies. That gives the
convex hull of the choice (Ceria and Soares, 1999), as of a queue's speed in a congested site.
The rows only strengthen the relaxation: the model is exact without them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxlift.affine import Affine
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.ranges import Range
from cvxlift.lifting.statements import HULL
from cvxlift.solvers.builder import Builder
from cvxlift.solvers.tangents import Epigraph
from cvxlift.terms.table import Tabulated

LONGEST_ROW = 4


class _Use(NamedTuple):
    """`weight * Y + rest` is 0, or at most 0. Y is the copy of `column` for `indicator`."""

    column: int
    indicator: Affine
    weight: float
    rest: Affine
    is_equality: bool


def with_hulls(lifted: Lifted) -> Lifted:
    convex = {
        t.column: t
        for t in lifted.terms
        if t.side == t.term.curvature and not isinstance(t.term, Tabulated)
    }
    if not (convex and lifted.is_binary.any()):
        return lifted
    uses: dict[TermColumn, dict[object, list[_Use]]] = defaultdict(lambda: defaultdict(list))
    for use in (*_in_products(lifted, convex), *_in_rows(lifted, convex)):
        uses[convex[use.column]][use.indicator.direction()[0]].append(use)
    free = [each for each in uses if not lifted.switches.find(each.argument, lifted.true_terms)]
    if not free:
        return lifted
    totals = [
        Affine.total(own[0].indicator for own in uses[each].values()).merged() for each in free
    ]
    builder, epigraphs, rewrites = Builder(lifted.model), list(lifted.epigraphs), []
    for each, (_, most) in zip(free, lifted.ranges.of_each(totals), strict=True):
        choices = list(uses[each].values())
        for group in [choices] if most < 1.5 else [[choice] for choice in choices]:
            epigraphs += (added := _add_choice(builder, lifted, each, group))
            rewrites += [each.rewrite(HULL, z=epigraph.switch) for epigraph in added]
    copied = {each.column for each in free}
    return lifted.extended(builder, rewrites, epigraphs=epigraphs, copied=copied)


def _through_links(lifted: Lifted, function: Affine) -> Affine:
    pairs = zip(function.columns.tolist(), function.weights.tolist(), strict=True)
    parts = (lifted.links.get(column, Affine.of(column)) * weight for column, weight in pairs)
    return (Affine.total(parts) + function.constant).merged()


def _in_products(lifted: Lifted, convex: dict[int, TermColumn]) -> Iterator[_Use]:
    for disjunction, copies in lifted.disjunctions:
        if len(disjunction.value.columns) == 1:
            value = _through_links(lifted, disjunction.value)
            if len(value.columns) == 1 and (column := int(value.columns[0])) in convex:
                for indicator, copy in zip(disjunction.indicators, copies, strict=True):
                    rest = indicator * value.constant - Affine.of(copy)
                    yield _Use(column, indicator, float(value.weights[0]), rest, True)


def _in_rows(lifted: Lifted, convex: dict[int, TermColumn]) -> Iterator[_Use]:
    model = lifted.canonical.model
    limits = slice(model.equalities, model.linear_rows)
    rows, rhs = model.rows[limits], model.rhs[limits]
    is_short = (np.diff(rows.indptr) <= LONGEST_ROW) & np.isfinite(rhs)
    chosen = np.flatnonzero(is_short & (abs(rows) @ lifted.graph.is_node[: rows.shape[1]] > 0))
    for row in (_through_links(lifted, r) for r in Affine.rows_of(rows[chosen], -rhs[chosen])):
        own = [n for n, column in enumerate(row.columns.tolist()) if column in convex]
        if len(own) != 1 or (weight := row.weights[own[0]]) * convex[row.columns[own[0]]].side < 0:
            continue
        rest = (row - Affine.of(column := int(row.columns[own[0]]), weight)).merged()
        is_continuous = not lifted.model.integer[rest.columns].all()
        if is_continuous and (found := lifted.switches.find(rest, lifted.true_terms)):
            switch = found[0].switch
            yield _Use(column, switch, float(weight), rest - (1 - switch) * found[1], False)


def _add_choice(
    builder: Builder, lifted: Lifted, each: TermColumn, group: list[list[_Use]]
) -> list[Epigraph]:
    """For binaries of which at most one is 1."""
    span = lifted.ranges.by_bounds(each.argument, lifted.node_box)
    low, high = np.clip(span, each.term.start, each.term.end).tolist()
    indicators = [uses[0].indicator for uses in group]
    if math.isinf(low) and math.isinf(high):
        return []
    arguments = _copies(builder, each.argument, (low, high), indicators)
    y = Affine.of(each.column)
    values = _copies(builder, y, lifted.ranges.by_bounds(y, lifted.node_box), indicators)
    for uses, value in zip(group, values, strict=True):
        for use in uses:
            rows = builder.zero if use.is_equality else builder.nonpositive
            rows.append(value * use.weight + use.rest)
    return [
        Epigraph(int(value.columns[0]), each.term, x, low, high, z, is_implied=True)
        for value, x, z in zip(values, arguments, indicators, strict=True)
    ]


def _copies(builder: Builder, value: Affine, span: Range, indicators: list[Affine]) -> list[Affine]:
    """As in `products.py`, but an end of the range may be infinite, and then has no rows."""
    columns = builder.columns(len(indicators), min(span[0], 0.0), max(span[1], 0.0))
    copies = list(map(Affine.of, columns))
    pairs = [*zip(copies, indicators, strict=True)]
    pairs.append((value - Affine.of(columns), 1 - Affine.total(indicators)))
    for end, way in zip(span, (-1, 1), strict=True):
        if math.isfinite(end):
            builder.nonpositive += [(copy - indicator * end) * way for copy, indicator in pairs]
    return copies
