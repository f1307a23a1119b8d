"""Polymatroid cuts for a concave term of a weighted sum of binaries.

With weights a >= 0, f(c + sum a[i] z[i]) is submodular. Take the binaries in any order, with
running sums A[0] = c and A[i] = A[i - 1] + a[i]. Then

    y >= f(c + sum a[i] z[i])    implies    y >= f(c) + sum (f(A[i]) - f(A[i - 1])) z[i].

In falling order of an LP's values this is the most violated such cut, and it is exact at a binary
point. Together the cuts are the term's convex hull (Edmonds, 1970; Atamtürk and Narayanan, 2008).
For a convex f and y <= f(x), every sign is reversed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from conic.binary_sums import add_cone
from conic.extension import Extension
from cvxlift.affine import Affine
from cvxlift.lifting.definitions import least_of_binaries
from cvxlift.solvers.builder import Builder
from cvxlift.solvers.matrix import Box
from cvxlift.solvers.run import VIOLATION
from cvxlift.terms.table import Tabulated
from cvxlift.terms.term import AppliedTerm, Term
from echelon_support.arrays import Flags, Floats
from piecewise.chords import Chords
from piecewise.encodings import hold

Sums = Mapping[int, AppliedTerm]  # by the column y. No binary point leaves a term's domain


class PolymatroidCuts:
    """A `Separator`. `cost` is the model's, and only breaks ties."""

    is_tangent = False

    def __init__(self, sums: Sums, cost: Floats) -> None:
        self.signs = np.array([-each.term.curvature for each in sums.values()], float)
        self._sums, self._cost, self.radii = sums, cost, np.array(list(sums))
        self.members = np.unique(Affine.total(each.argument for each in sums.values()).columns)
        alike: dict[tuple[Term, int], dict[int, AppliedTerm]] = defaultdict(dict)
        for radius, each in sums.items():
            alike[each.term, len(each.argument.columns).bit_length()][radius] = each
        self._batches = [_Padded(term, group, cost) for (term, _), group in alike.items()]

    def cuts(self, x: Floats, least_depth: float = 0.0) -> list[Affine]:
        return [cut for batch in self._batches for cut in batch.cuts(x)]

    def first_cuts(self, box: Box, near: Floats | None = None) -> list[Affine]:
        return []

    def repaired(self, x: Floats) -> Floats:
        x = x.copy()
        for batch in self._batches:
            x[batch.radii] = batch.best_cuts(x)[1]
        return x

    def terms(self) -> Sums:
        return self._sums

    def within(self, box: Box) -> PolymatroidCuts | None:
        if (box.lower < box.upper)[self.members].all():
            return self
        sums = {
            radius: each._replace(argument=argument)
            for radius, each in self._sums.items()
            if len((argument := _without_fixed(each.argument, box)).columns)
        }
        return PolymatroidCuts(sums, self._cost) if sums else None

    def moved(self, origin: Floats, is_fixed: Flags) -> PolymatroidCuts:
        return self

    def write_cones(self, builder: Builder) -> PolymatroidCuts | None:
        """A piecewise-linear term has no cone, but its own segments do as well."""
        left = {}
        for y, (term, argument, factor) in self._sums.items():
            if line := own_segments(self._sums[y]):
                line = replace(line, values=factor * line.values)
                hold(builder, Affine.of(y, -term.curvature), argument, line, "incremental")
            elif not add_cone(builder, y, self._sums[y]):
                left[y] = self._sums[y]
        return PolymatroidCuts(left, self._cost) if left else None

    def in_units(self, unit: Floats) -> PolymatroidCuts:
        sums = {y: each._replace(factor=each.factor / unit[y]) for y, each in self._sums.items()}
        return PolymatroidCuts(sums, self._cost)


def extremes(argument: Affine) -> Floats:
    """The least and the greatest value of a sum of binaries."""
    return least_of_binaries(argument) + np.array([0.0, np.abs(argument.weights).sum()])


def own_segments(applied: AppliedTerm) -> Chords | None:
    """Of a piecewise-linear term of binaries, without its factor."""
    term = applied.term.term if isinstance(applied.term, Extension) else applied.term
    if not isinstance(term, Tabulated):
        return None
    low, high = np.clip(extremes(applied.argument), term.start, term.end)
    return Chords.exact(term, low, high, -term.curvature)


def _without_fixed(argument: Affine, box: Box) -> Affine:
    """The binaries that the box fixes join the constant."""
    columns, weights = argument.columns, argument.weights
    is_free = box.lower[columns] < box.upper[columns]
    if is_free.all():
        return argument
    is_on = ~is_free & ((box.lower[columns] > 0) == (weights > 0))
    least = least_of_binaries(argument) + np.abs(weights[is_on]).sum()
    constant = float(least - weights[is_free & (weights < 0)].sum())
    return Affine(columns[is_free], weights[is_free], constant)


class _Padded:
    """Sums of about one length under one kind of term, as the rows of padded matrices."""

    def __init__(self, term: Term, sums: Sums, cost: Floats) -> None:
        self.term, self.radii = term, np.array(list(sums))
        self.least = np.array([[least_of_binaries(each.argument)] for each in sums.values()])
        self.factors = np.array([[each.factor] for each in sums.values()])
        self.constants = (self.factors * term.value(self.least))[:, 0]
        shape = len(sums), max(len(each.argument.columns) for each in sums.values())
        self.columns, signed = np.zeros(shape, np.int64), np.zeros(shape)
        for row, (_, argument, _) in enumerate(sums.values()):
            # Of tied binaries the first gets the most weight, so the cheapest to switch on lead.
            order = np.argsort(cost[argument.columns] / argument.weights, kind="stable")
            self.columns[row, : len(order)] = argument.columns[order]
            signed[row, : len(order)] = argument.weights[order]
        self.weights, self.signs = np.abs(signed), np.sign(signed)

    def best_cuts(self, x: Floats) -> tuple[Floats, Floats]:
        """Each best cut's weights for the binaries or their complements, and its value at `x`."""
        values = self.signs * x[self.columns] + (self.signs < 0)
        order = np.argsort(-values.round(9), axis=1, kind="stable")
        weights = np.take_along_axis(self.weights, order, axis=1)
        before = np.cumsum(np.hstack([self.least, weights[:, :-1]]), axis=1)
        slopes = np.empty_like(weights)
        np.put_along_axis(slopes, order, self.factors * self.term.rise(before, weights), axis=1)
        return slopes, self.constants + (slopes * values).sum(axis=1)

    def cuts(self, x: Floats) -> list[Affine]:
        slopes, needed = self.best_cuts(x)
        cuts, side = [], -float(self.term.curvature)
        for row in np.flatnonzero(side * (needed - x[self.radii]) > VIOLATION).tolist():
            signs = self.signs[row]
            constant = float(self.constants[row] + slopes[row] @ (signs < 0))
            columns = np.append(self.columns[row, signs != 0], self.radii[row])
            weights = np.append((slopes[row] * signs)[signs != 0], -1)
            cuts.append(Affine(columns, side * weights, side * constant))
        return cuts
