"""Divisions. Each q = n / d comes here as the product of n and a column R that stands for 1 / d.

Where d keeps one sign, R is a power of d, and the product often needs no more:

- If n = a d + b, as in load / (capacity - load), then q = a + b R.
- If n is a sum of binaries with weights of at least 0, and q is only held from below, then

      q >= n / d    <=>    r >= sqrt(n),    r² <= q d,

  which is a root of binaries and a rotated cone (Atamtürk, Berenguer and Shen, 2012). A single
  binary is its own root, and a sum of squares is a norm.
- If n and d are both sums of binaries, see `shares.py`.

0 / 0 counts as 0, as at a closed site. The cone agrees. Elsewhere a new binary s says whether d
differs from 0. If s is 0, so are n and d, and the denominator becomes d + c (1 - s) for some c > 0.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxlift.affine import Affine, is_used_in
from cvxlift.lifting.blocks import INCREASING, NONMONOTONE
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.definitions import least_of_binaries, literal
from cvxlift.lifting.domains import step_above
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.products import Product
from cvxlift.lifting.quadratic import norm_entries
from cvxlift.lifting.ranges import Range
from cvxlift.lifting.rewrites import Rewrite, Statement
from cvxlift.lifting.statements import (
    LINE_OVER_DENOMINATOR,
    QUOTIENT_CONE,
    SAME_DENOMINATOR,
    ZERO_OVER_ZERO,
)
from cvxlift.solvers.builder import Builder
from cvxlift.terms.division import DIVISION
from cvxlift.terms.power import RECIPROCAL, SQUARE_ROOT

ROUNDING = 1e-12  # of a denominator's range


class Quotient(NamedTuple):
    """`product` is `numerator` times a reciprocal's column."""

    product: Product
    numerator: Affine


def quotients_of(lifted: Lifted, terms: Sequence[TermColumn]) -> dict[int, list[Quotient]]:
    """By the column of each of these terms, the untied products that have it alone as a factor."""
    found: dict[int, list[Quotient]] = {each.column: [] for each in terms}
    for product in lifted.products.values():
        for factor, other in ((product.right, product.left), (product.left, product.right)):
            is_alone = len(factor.columns) == 1 and not factor.constant
            if is_alone and factor.columns[0] in found and product.column not in lifted.tied:
                if factor.columns[0] not in other.columns:
                    found[factor.columns[0]].append(Quotient(product, other * factor.weights[0]))
                break
    return found


def with_quotients(lifted: Lifted, terms: Sequence[TermColumn], *, as_typed: bool) -> Lifted:
    """For these reciprocals. With `as_typed`, only their signs and 0 / 0 are settled."""
    spans = {each: lifted.ranges.by_bounds(each.argument) for each in terms}
    spans |= lifted.safe_ranges([each for each, (low, high) in spans.items() if low <= 0 <= high])
    groups: dict[tuple[object, bool], list[tuple[TermColumn, float]]] = defaultdict(list)
    for each, span in spans.items():
        sign = 1 if each.term == RECIPROCAL else _sign(span, each.argument)
        key, size = (each.argument * (sign or 1)).direction()
        groups[key, bool(sign)].append((each, (sign or 1) / size))
    writer = _Writer(lifted, terms, as_typed)
    for (_, has_sign), members in groups.items():
        writer.write(members, spans[members[0][0]], has_sign=has_sign)
    return writer.finish()


def _sign(span: Range, denominator: Affine) -> int:
    noise = _noise(span, denominator)
    return 1 if span[0] >= -noise else -1 if span[1] <= noise else 0


def _noise(span: Range, denominator: Affine) -> float:
    return ROUNDING * max(abs(end) for end in (*span, denominator.constant) if math.isfinite(end))


class _Writer:
    """Rewrites the quotients of one denominator at a time."""

    def __init__(self, lifted: Lifted, terms: Sequence[TermColumn], as_typed: bool) -> None:
        self._lifted, self._as_typed, self._builder = lifted, as_typed, Builder(lifted.model)
        self._quotients, replaced = quotients_of(lifted, terms), set(terms)
        self._terms = [each for each in lifted.terms if each not in replaced]
        self._products, self._known = dict(lifted.products), dict(lifted.known)
        self._held, self._tied, self._loose = dict(lifted.held), set(lifted.tied), set(lifted.loose)
        self._links: dict[int, Affine] = {}
        self._rewrites: list[Rewrite] = []
        self._in_rows = is_used_in(lifted.model.rows) | (lifted.model.cost != 0)

    def write(
        self, members: list[tuple[TermColumn, float]], span: Range, *, has_sign: bool
    ) -> None:
        """Each member's column is its number times one and the same reciprocal."""
        (first, scale), builder = members[0], self._builder
        sign = 1 if scale > 0 else -1
        column = first.column if sign > 0 else int(builder.columns(1)[0])
        denominator, (low, high) = first.argument * sign, sorted(sign * end for end in span)
        may_vanish = low <= _noise(span, denominator)
        quotients, is_needed = self._gathered(members, column, abs(scale))
        left = []
        for product, numerator in quotients:
            line = None if self._as_typed else numerator.in_terms_of(denominator)
            if line and (line[1] or not may_vanish):
                self._links[product.column] = link = Affine.of(column, line[1], line[0]).merged()
                self._record(LINE_OVER_DENOMINATOR, product, u=numerator, d=denominator, v=link)
                self._known.pop(column, None)
                del self._products[product.column]
                is_needed |= bool(line[1])
                continue
            self._products[product.column] = product._replace(
                left=numerator, right=Affine.of(column)
            )
            if self._as_typed or not (has_sign and self._add_cone(product, numerator, denominator)):
                left.append(numerator)
        if has_sign:
            builder.lower[column] = max(builder.lower[column], 0.0)
        if may_vanish and (left or is_needed):
            step = step_above(self._lifted, denominator) if has_sign else 0.0
            if not is_needed:
                denominator = self._allowing_zero(
                    first.source, denominator, (low, high), left, step
                )
            if has_sign:
                builder.nonpositive.append(step - denominator)
        term = first.but(
            term=RECIPROCAL if has_sign else DIVISION,
            column=column,
            argument=denominator,
            monotonicity=self._known.get(column, NONMONOTONE),
            is_dcp=any(each.is_dcp for each, _ in members),
        )
        if left or is_needed:
            self._terms.append(term)
        else:
            self._held[term] = "rotated cone"
            self._loose.add(column)

    def _gathered(
        self, members: list[tuple[TermColumn, float]], column: int, scale: float
    ) -> tuple[list[Quotient], bool]:
        """The quotients in terms of `column`, and whether anything else uses a member."""
        quotients, is_used = [], False
        for each, own_scale in members:
            own, ratio = self._quotients[each.column], own_scale / scale
            quotients += [Quotient(product, numerator * ratio) for product, numerator in own]
            is_direct = self._in_rows[each.column] or self._lifted.graph.uses[each.column] > len(
                own
            )
            is_used |= is_direct
            if each.column != column:
                self._known.pop(column, None)
                if is_direct:
                    self._links[each.column] = link = Affine.of(column, ratio)
                    self._record(SAME_DENOMINATOR, each, d=each.argument, v=link)
        return quotients, is_used

    def _add_cone(self, product: Product, numerator: Affine, denominator: Affine) -> bool:
        lifted, builder = self._lifted, self._builder
        whole, under = map(lifted.definitions.expand, (numerator, denominator))
        if lifted.effects.helps[product.column] or lifted.is_binary[under.columns].all():
            return False
        entries: list[Affine] | None
        if not lifted.is_binary[whole.columns].all():
            entries = norm_entries(numerator, lifted.squares_and_products, lifted.is_binary)
        elif (least := least_of_binaries(whole)) < 0:
            entries = None
        elif len(whole.columns) > 1:
            (root,) = builder.columns(1).tolist()
            self._terms.append(
                TermColumn(
                    SQUARE_ROOT,
                    product.source,
                    product.entry,
                    root,
                    whole,
                    INCREASING,
                    role="the root of the numerator",
                )
            )
            self._known[root], entries = INCREASING, [Affine.of(root)]
        else:
            pairs = zip(whole.columns.tolist(), whole.weights.tolist(), strict=True)
            entries = [math.sqrt(abs(weight)) * literal(column, weight) for column, weight in pairs]
            entries += [Affine.of([], [], math.sqrt(least))] if least or not entries else []
        if entries is not None:
            builder.add_rotated_cone(entries, Affine.of(product.column), denominator)
            self._tied.add(product.column)
            shown = entries or [Affine.of([])]
            self._record(QUOTIENT_CONE, product, u=numerator, d=denominator, e=shown)
        return entries is not None

    def _allowing_zero(
        self,
        source: cp.Expression,
        denominator: Affine,
        span: Range,
        numerators: list[Affine],
        step: float,
    ) -> Affine:
        """The denominator of the module's last paragraph, if all these numerators can be 0."""
        lifted = self._lifted
        spans = [lifted.ranges.by_bounds(each, lifted.node_box) for each in numerators]
        if not np.isfinite([span, *spans]).all() or any(low > 0 or high < 0 for low, high in spans):
            return denominator
        differs = Affine.of(self._builder.columns(1, 0.0, 1.0, integer=True))
        for function, (low, high) in zip((denominator, *numerators), (span, *spans), strict=True):
            self._builder.nonpositive += [function - high * differs, low * differs - function]
        shift = step or span[1] or 1.0
        parts = {"d": denominator, "L": span[0], "U": span[1], "c": shift}
        self._rewrites.append(Rewrite(ZERO_OVER_ZERO, source, int(differs.columns[0]), parts))
        return (denominator + shift * (1 - differs)).merged()

    def _record(self, statement: Statement, of: Product | TermColumn, **parts: Any) -> None:
        self._rewrites.append(Rewrite(statement, of.source, of.column, parts))

    def finish(self) -> Lifted:
        changes = {"products": self._products, "known": self._known, "held": self._held}
        lifted = self._lifted.but(terms=self._terms, tied=self._tied, loose=self._loose, **changes)
        return lifted.linked(self._builder, self._links, rewrites=self._rewrites)
