"""Which columns stand for functions of which others, and what follows from that alone."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxlift.affine import ONE, Affine, stacked
from cvxlift.solvers.matrix import Box
from cvxlift.solvers.propagation import HUGE, Activity
from cvxlift.terms.term import AppliedTerm, TermVector, widened
from echelon_support.arrays import Flags, Floats, Indices


class _Functions:
    """Affine functions, as the rows of a matrix and their constants."""

    def __init__(self, rows: sparse.csr_array, constants: Floats) -> None:
        self.rows, self.constants, self.entries = rows, constants, rows.tocoo()
        self._negated = -self.entries

    def at(self, x: Floats) -> Floats:
        return self.rows @ x + self.constants

    def range(self, box: Box) -> tuple[Floats, Floats]:
        """Widened by its rounding error, but not from exactly 0, so that 1 - z keeps its sign."""
        ends = (
            Activity.of(self.entries, self.constants, box),
            Activity.of(self._negated, -self.constants, box),
        )
        low, negated = (np.where((e.finite == 0) & (e.open_terms == 0), 0.0, e.least) for e in ends)
        return low, -negated


class Effects(NamedTuple):
    """Whether a rise in each column can make the problem worse, and whether it can help."""

    hurts: Flags
    helps: Flags


class _Level(NamedTuple):
    """Each of `columns` is `first * second`, but for the first few, which are terms of `first`."""

    columns: Indices
    first: _Functions
    second: _Functions
    functions: TermVector
    count_of_terms: int
    is_square: Flags

    def values(self, first: Floats, second: Floats, at: Indices) -> Floats:
        """Of the nodes `at`. A pole gives a huge number, so that 0 times it is 0."""
        with np.errstate(all="ignore"):
            values, is_term = first * second, at < self.count_of_terms
        values[is_term] = self.functions.value(first[is_term], at[is_term])
        return np.clip(np.nan_to_num(values), -HUGE, HUGE)


class Graph:
    """Its nodes are the columns of terms, of products, and of links, which are affine functions.

    A level's nodes depend only on the problem's variables and on the levels before it.
    """

    def __init__(
        self,
        terms: Mapping[int, AppliedTerm],
        products: Mapping[int, tuple[Affine, Affine]],
        links: Mapping[int, Affine],
        width: int,
    ) -> None:
        pairs = [(each.argument, ONE) for each in terms.values()]
        pairs += [*products.values(), *((link, ONE) for link in links.values())]
        columns, applied = np.array([*terms, *products, *links], np.int64), list(terms.values())
        first, second = (stacked([pair[n] for pair in pairs], width) for n in (0, 1))
        inputs = abs(first[0]) + abs(second[0])
        self.uses = np.bincount(np.r_[first[0].indices, second[0].indices], minlength=width)
        self.is_node = np.isin(np.arange(width), columns)
        is_square, is_waiting = np.array([a is b for a, b in pairs], bool), self.is_node.copy()
        self._levels: list[_Level] = []
        while len(at := np.flatnonzero(is_waiting[columns] & (inputs @ is_waiting == 0))):
            is_waiting[columns[at]] = False
            own = [applied[n] for n in at[at < len(applied)]]
            left, right = (
                _Functions(rows[at], constants[at]) for rows, constants in (first, second)
            )
            level = _Level(columns[at], left, right, TermVector(own), len(own), is_square[at])
            self._levels.append(level)

    @property
    def levels(self) -> list[Indices]:
        return [level.columns for level in self._levels]

    def filled(self, x: Floats) -> Floats:
        """`x` with each node at its true value."""
        x = x.copy()
        for level in self._levels:
            first, second = level.first.at(x), level.second.at(x)
            x[level.columns] = level.values(first, second, np.arange(len(level.columns)))
        return x

    def followed(self, x: Floats, moves: sparse.csr_array) -> sparse.csr_array:
        """Moves from a filled `x`, one to a row, with what each does to the nodes."""
        for level in self._levels:
            sides = level.first, level.second
            changes = [moves @ side.rows.T for side in sides]
            both = (changes[0] + 1j * changes[1]).tocoo()  # so that they share their entries
            move, at = both.coords
            before = (side.at(x)[at] for side in sides)
            first, second = map(np.add, before, (both.data.real, both.data.imag))
            rise = level.values(first, second, at) - x[level.columns[at]]
            moves = moves + sparse.csr_array((rise, (move, level.columns[at])), moves.shape)
        return moves

    def bounded(self, box: Box) -> Box:
        """The box, with each node within what interval arithmetic allows it."""
        box = Box(box.lower.copy(), box.upper.copy())
        for level in self._levels:
            first, second = level.first.range(box), level.second.range(box)
            with np.errstate(all="ignore"):
                corners = np.array([a * b for a in first for b in second])
            corners[np.isnan(corners)] = 0.0
            low, high, count = corners.min(axis=0), corners.max(axis=0), level.count_of_terms
            low[:count], high[:count] = level.functions.image(*(end[:count] for end in first))
            low, high = widened(np.where(level.is_square, np.maximum(low, 0.0), low), high)
            low, high = (
                np.where(abs(low) < HUGE, low, -math.inf),
                np.where(abs(high) < HUGE, high, math.inf),
            )
            own = level.columns
            box.lower[own], box.upper[own] = np.clip([low, high], box.lower[own], box.upper[own])
        return box

    def passed_down(self, effects: Effects, box: Box, known: Floats) -> Effects:
        """With the effects that columns have through the nodes that they feed.

        Where `known` is 1 a column cannot help, and where it is -1 it cannot hurt.
        """
        hurts, helps = effects.hurts & (known >= 0), effects.helps & (known <= 0)
        for level in reversed(self._levels):
            first, second = level.first.range(box), level.second.range(box)
            count, own = level.count_of_terms, level.columns
            slopes = np.array(second)
            slopes[:, :count] = level.functions.slopes(*(end[:count] for end in first))
            for side, (least, most) in ((level.first, slopes), (level.second, first)):
                (node, column), is_plus = side.entries.coords, side.entries.data > 0
                rises, falls = ~(most <= 0)[node], ~(least >= 0)[node]
                rises, falls = np.where(is_plus, rises, falls), np.where(is_plus, falls, rises)
                harm, gain = hurts[own][node], helps[own][node]
                hurts[column[(harm & rises) | (gain & falls)]] = True
                helps[column[(gain & rises) | (harm & falls)]] = True
            hurts, helps = hurts & (known >= 0), helps & (known <= 0)
        return Effects(hurts, helps)
