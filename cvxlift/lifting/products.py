"""Products of a binary and a bounded affine function, linearised exactly.

Let v be the function, and let z[1], ..., z[n] be binaries of which at most one is 1. Let v lie in
[l, u] when one is, and in [L, U] when none is. Each product z[i] v gets a copy w[i] of v, with

    l z[i] <= w[i] <= u z[i],    L (1 - sum z) <= v - sum w <= U (1 - sum z).

This is the convex hull of the disjunction (Balas, 1985). With one binary, the rows are those of
McCormick (1976). A factor that is a sum of binaries is multiplied out first.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxlift.affine import CANCELLED, Affine
from cvxlift.lifting.definitions import Definitions, least_of_binaries, literal
from cvxlift.lifting.ranges import Range, Ranges
from cvxlift.lifting.rewrites import Rewrite, Statement
from cvxlift.lifting.statements import COPIES, COPY, ONE_OF_COPIES, PRODUCT, WHOLE_COPIES
from cvxlift.solvers.builder import SPAN, Builder
from echelon_support.arrays import Flags, Indices

BIG_M = 1e6


class Product(NamedTuple):
    """`column` stands for `left * right`, a term of `source`."""

    source: cp.Expression
    column: int
    left: Affine
    right: Affine
    entry: int = 0  # within the block of products that `source` gives

    @property
    def factors(self) -> tuple[Affine, Affine]:
        return self.left, self.right

    def rewrite(self, statement: Statement, **parts: Any) -> Rewrite:
        """The record of its rewrite. Its factors are the parts `x` and `y`."""
        parts = {"x": self.left, "y": self.right, **parts}
        return Rewrite(statement, self.source, self.column, parts)


class Disjunction(NamedTuple):
    """The equations above: `value` is v, and `indicators` are the z.

    `on` is [l, u]. `off` is [L, U], or None if one of the indicators is always 1.
    """

    value: Affine
    indicators: tuple[Affine, ...]
    on: Range
    off: Range | None

    def add_to(self, builder: Builder, *, integer: bool = False) -> Indices:
        """Write the rows. Returns the columns of the copies."""
        (low, high), unit = self.on, max(map(abs, self.on)) / SPAN or 1.0
        copies = builder.columns(
            len(self.indicators), min(low, 0.0), max(high, 0.0), integer=integer, unit=unit
        )
        for copy, indicator in zip(map(Affine.of, copies), self.indicators, strict=True):
            builder.nonpositive.append(copy - high * indicator)
            builder.nonpositive += [low * indicator - copy] if low else []
        rest, idle = self.value - Affine.of(copies), 1 - Affine.total(self.indicators)
        if self.off is None or self.off == (0.0, 0.0):
            builder.zero.append(rest)
        else:
            builder.nonpositive += [rest - self.off[1] * idle, self.off[0] * idle - rest]
        return copies

    def rewrites(self, source: cp.Expression, copies: Indices, scale: float = 1.0) -> list[Rewrite]:
        """The records of `add_to`, with the value and its copies times `scale`."""
        on, off = ([scale * end for end in span or (0.0, 0.0)] for span in (self.on, self.off))
        value, is_alone = self.value * scale, len(copies) == 1
        statement, parts = COPY if is_alone else ONE_OF_COPIES, {"v": value, "L": on[0], "U": on[1]}
        parts |= {"L2": off[0], "U2": off[1]} if is_alone else {}
        found = [
            Rewrite(statement, source, copy, {"z": indicator, **parts}, factor=scale)
            for copy, indicator in zip(copies.tolist(), self.indicators, strict=True)
        ]
        if is_alone:
            return found
        joint = {"v": value, "w": Affine.of(copies, scale), "L": off[0], "U": off[1]}
        joint["z"] = Affine.total(self.indicators)
        return [*found, Rewrite(COPIES if any(off) else WHOLE_COPIES, source, -1, joint)]


class Linearisation:
    """Ties products to disjunctions. `ranges` and `is_binary` describe the builder's base."""

    def __init__(self, builder: Builder, ranges: Ranges, is_binary: Flags) -> None:
        self.builder, self.ranges, self.is_binary = builder, ranges, is_binary
        self._definitions = Definitions(builder.base, is_binary)
        self._terms: dict[int, list[Affine]] = {}  # of each product's column
        self._products: dict[int, Product] = {}
        self.rewrites: list[Rewrite] = []
        self._factors: dict[object, _Factor] = {}
        self._spans: dict[object, Range] = {}

    def add(self, product: Product) -> bool:
        """False if neither side is made of binaries, or the other is unbounded."""
        sides = product.factors
        expanded = [self._definitions.expand(side) for side in sides]
        fitting = [n for n in (0, 1) if self.is_binary[expanded[n].columns].all()]
        if not fitting:
            return False
        chosen = min(fitting, key=lambda n: len(expanded[n].columns))
        binaries, other = expanded[chosen], sides[1 - chosen]
        least, size = least_of_binaries(binaries), 1.0
        terms = [least * other]
        if is_whole := len(fitting) == 2 and len(expanded[1 - chosen].columns) == 1:
            single = expanded[1 - chosen]
            terms.append(least_of_binaries(single) * (binaries - least))
            other, size = literal(single.columns[0], single.weights[0]), abs(single.weights[0])
        key, scale = other.direction()
        if not is_whole and key not in self._factors and (-other).direction()[0] in self._factors:
            key, scale = (-other).direction()[0], -scale
        if key not in self._factors:
            self._factors[key] = _Factor(other * (1 / scale), scale, is_whole, defaultdict(list))
        factor = self._factors[key]
        if len(binaries.columns) and not (is_whole or self._is_bounded(key)):
            return False
        for column, weight in zip(binaries.columns.tolist(), binaries.weights, strict=True):
            share = abs(weight) * size * scale
            if is_whole and column == other.columns[0]:  # a binary is its own square
                terms += [share * other] if weight * other.weights[0] > 0 else []
            else:
                factor.users[column, weight > 0].append((product.column, share))
        self._terms[product.column], self._products[product.column] = terms, product
        return True

    def _is_bounded(self, key: object) -> bool:
        value = self._factors[key].value
        if key not in self._spans and math.inf in map(abs, self.ranges.by_bounds(value)):
            self._spans[key] = self.ranges.of(value)
        return math.inf not in map(abs, self._spans.get(key, ()))

    def finish(self) -> list[tuple[Disjunction, Indices]]:
        """Write the rows. Returns each disjunction with its copies."""
        used, disjunctions = {key: f for key, f in self._factors.items() if f.users}, []
        sought = [key for key, f in used.items() if not (f.is_whole or key in self._spans)]
        found = self.ranges.of_each([used[key].value for key in sought])
        spans = self._spans | dict(zip(sought, found, strict=True))
        totals = [Affine.total(f.indicators).merged() for f in used.values() if len(f.users) > 1]
        counts = iter(self.ranges.of_each(totals))
        for key, factor in used.items():
            span = (0.0, 1.0) if factor.is_whole else _widened(spans[key], factor.value)
            is_exclusive = len(factor.users) > 1 and next(counts)[1] < 1.5
            users, written = iter(factor.users.items()), dict[int, Affine]()
            for disjunction in self._disjunctions(factor, span, is_exclusive=is_exclusive):
                copies = disjunction.add_to(self.builder, integer=factor.is_whole)
                disjunctions.append((disjunction, copies))
                for copy in copies:
                    (binary, _), shares = next(users)
                    for column, share in shares:
                        self._terms[column].append(Affine.of(copy, share))
                    if binary in written:  # the copies for z and for 1 - z add up to the whole
                        self.builder.zero.append(written[binary] + Affine.of(copy) - factor.value)
                    written[binary] = Affine.of(copy)
                source = self._products[shares[0][0]].source
                self.rewrites += disjunction.rewrites(source, copies, factor.scale)
        for column, terms in self._terms.items():
            self.builder.zero.append((linear := Affine.total(terms)) - Affine.of(column))
            self.rewrites.append(self._products[column].rewrite(PRODUCT, v=linear))
        return disjunctions

    def _disjunctions(
        self, factor: _Factor, span: Range, *, is_exclusive: bool
    ) -> list[Disjunction]:
        """Indicators that exclude each other share one disjunction, which is far tighter."""
        value, indicators = factor.value, factor.indicators
        columns, is_plain = map(np.array, zip(*factor.users, strict=True))
        if is_exclusive and len(set(columns)) == len(columns):
            off = self.ranges.when_fixed(value, columns, 1.0 - is_plain)
            off = off and _widened((max(off[0], span[0]), min(off[1], span[1])), value)
            return [Disjunction(value, indicators, span, off)]
        return [Disjunction(value, (indicator,), span, span) for indicator in indicators]


def _widened(span: Range, value: Affine) -> Range:
    """A big-M becomes whole, so that it cancels exactly once its indicator is fixed.

    An end that is all rounding error must not keep a copy from 0.
    """
    (low, high), error = span, CANCELLED * abs(value.constant)
    low, high = min(low, 0.0) if low <= error else low, max(high, 0.0) if high >= -error else high
    return math.floor(low) if low < -BIG_M else low, math.ceil(high) if high > BIG_M else high


class _Factor(NamedTuple):
    """A function that binaries multiply. It `is_whole` if it is itself a binary or a complement.

    A key of `users` is a binary's column, and whether it stands plain or as its complement. With it
    come the products that hold that binary times `value`: each one's column, and the weight there.
    The first of them has `scale * value` as its factor.
    """

    value: Affine
    scale: float
    is_whole: bool
    users: defaultdict[tuple[int, bool], list[tuple[int, float]]]

    @property
    def indicators(self) -> tuple[Affine, ...]:
        return tuple(literal(*each) for each in self.users)
