"""One formula for the numbers or the affine functions of like rewrites, with an index."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cvxlift.affine import Affine
from cvxlift.explaining.formulas import Formula, Symbol, listed, number, total
from cvxlift.explaining.grouping import Summand, row_numbers, summands
from cvxlift.explaining.naming import FIRST_WORD, Names
from echelon_support.arrays import Floats, Indices

SAME = 1e-11  # of a number: a smaller difference is rounding error
MOST_SUMMANDS = 12

Indexed = Callable[..., Formula]  # from the formulas of the indices that are not the group's


class Datum(NamedTuple):
    """Numbers under one symbol. `indices` has a row for each value, a column for each letter."""

    symbol: Symbol
    letters: list[Formula]
    indices: Indices
    values: Floats
    has_zeros: bool = False  # wherever `indices` has no row
    is_index: bool = False


class Piece(NamedTuple):
    """`weight * variable`, summed over `letters`."""

    weight: Indexed
    variable: Indexed
    letters: list[Formula]

    def summed(self) -> Formula:
        body = self.weight(*self.letters) * self.variable(*self.letters)
        return total(body, listed(self.letters)) if self.letters else body


class Indexer:
    """For members that have these rows of `index`. The symbols that it uses join `data`."""

    def __init__(
        self, names: Names, index: Indices, letters: list[Formula], data: dict[object, Datum]
    ) -> None:
        self.names, self.index, self.letters, self.data = names, index, letters, data

    def along(self, lengths: Sequence[int], letter: Formula) -> Indexer:
        """For lists of these lengths, with one more letter for the place in a list."""
        places = np.concatenate([np.arange(length) for length in lengths])
        index = np.c_[self.index.repeat(lengths, axis=0), places]
        return Indexer(self.names, index, [*self.letters, letter], self.data)

    def numbers(self, letter: str, values: Sequence[float] | Floats) -> Formula:
        """A value for each member."""
        every = np.arange(len(self.index))
        return self._datum(letter, every, np.array(values, float), self.index[:, :0], [], [])()

    def vectors(self, letter: str, vectors: Sequence[Floats]) -> Indexed:
        lengths = list(map(len, vectors))
        member = np.arange(len(vectors)).repeat(lengths)
        places = np.concatenate([np.arange(length) for length in lengths])[:, None]
        letters = [self.names.indices["m"]]
        return self._datum(letter, member, np.concatenate(vectors), places, letters, [0])

    def function(self, functions: Sequence[Affine]) -> Formula:
        found = summands(self.names, functions)
        parts = list(map(self._signed, found[:MOST_SUMMANDS]))
        if more := len(found[MOST_SUMMANDS:]):
            parts.append(Formula(f"({more} more)", rf"(\text{{{more} more}})"))
        constant = self.numbers("c", [each.constant for each in functions])
        if parts and parts[0].negated and not constant.negated:
            return sum(parts, constant)
        return sum(parts, number(0)) + constant

    def _signed(self, summand: Summand) -> Formula:
        if (summand.weights > 0).any():
            return self.piece(summand).summed()
        return -self.piece(summand._replace(weights=-summand.weights)).summed()

    def piece(self, summand: Summand) -> Piece:
        family, count = summand.family, len(self.index)
        fixed = [summand.fixed(axis, count) for axis in range(len(family.shape))]
        axes = [axis for axis, values in enumerate(fixed) if values is None]
        letters = [self.names.indices[letter] for letter in "ih"[: len(axes)]]
        letters += [self.names.fresh("i").at() for _ in axes[2:]]
        present = np.unique(summand.member)
        known = [None if values is None else self._place(values, present) for values in fixed]

        def variable(*free: Formula) -> Formula:
            rest = iter(free)
            found = family.symbol.at(*(each or next(rest) for each in known))
            if family.names and len(np.unique(summand.place)) == 1:
                return Formula(family.names[summand.place[0]], found.latex)
            return found

        sizes, places = [family.shape[axis] for axis in axes], summand.indices[:, axes]
        weight = self._datum("a", summand.member, summand.weights, places, letters, sizes)
        return Piece(weight, variable, letters)

    def _place(self, values: Indices, present: Indices) -> Formula:
        """An index that is given for the members that are `present`."""
        own = values[present]
        if (own == own[0]).all():
            return self.names.label(int(own[0]))
        for letter, column in zip(self.letters, self.index[present].T, strict=True):
            shift = own - column
            is_word = max(own.max(), column.max()) >= FIRST_WORD
            if (shift == shift[0]).all() and not (shift[0] and is_word):
                return letter + int(shift[0])
        index, letters = self.index[present], self.letters
        return self._named(
            Datum(Symbol("sigma", ""), letters, index, own.astype(float), False, True)
        )()

    def _datum(
        self,
        letter: str,
        member: Indices,
        values: Floats,
        places: Indices,
        letters: list[Formula],
        sizes: list[int],
    ) -> Indexed:
        """Values at further indices, of these `sizes`, without the letters that make no change.

        A size of 0 is that of a list, whose length may differ and which keeps its letter.
        """
        count, full = len(self.index), math.prod(sizes)
        has_zeros = bool(full) and len(values) < count * full
        if full and not has_zeros and _depends_on(member, values):
            first = np.unique(member, return_index=True)[1]
            member, values, places, letters = member[first], values[first], places[first, :0], []
        kept = list(range(len(self.letters)))
        for dropped in reversed(range(len(self.letters))):
            rest = [at for at in kept if at != dropped]
            alike = row_numbers(self.index[:, rest])
            keys = row_numbers(np.c_[alike[member], places])
            is_in_all = (np.bincount(keys)[keys] == np.bincount(alike)[alike[member]]).all()
            kept = rest if is_in_all and _depends_on(keys, values) else kept
        index = np.c_[self.index[member][:, kept], places]
        if not index.shape[1]:
            return lambda *_: number(values[0])
        first = np.unique(row_numbers(index), return_index=True)[1]
        own = [self.letters[at] for at in kept]
        datum = Datum(Symbol(letter, ""), own + letters, index[first], values[first], has_zeros)
        return self._named(datum, len(letters))

    def _named(self, datum: Datum, free: int = 0) -> Indexed:
        """Equal data share a symbol. Its last `free` indices are left to the caller."""
        key = (
            datum.symbol.text,
            datum.indices.shape,
            datum.indices.tobytes(),
            datum.values.tobytes(),
        )
        if key not in self.data:
            self.data[key] = datum._replace(symbol=self.names.fresh(datum.symbol.text))
        symbol, own = self.data[key].symbol, datum.letters[: len(datum.letters) - free]
        return lambda *rest: symbol.at(*own, *rest[:free])


def _depends_on(keys: Indices, values: Floats) -> bool:
    """Whether values with equal keys are equal."""
    sample = np.zeros(keys.max() + 1)
    sample[keys] = values
    return bool(np.isclose(sample[keys], values, rtol=SAME, atol=0.0).all())
