"""A name and an index for each column: the user's own, or a new letter.

Variables called x1, x2, ... or flow[a, b] are one family, so that their terms can share an index.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxlift.affine import Affine
from cvxlift.entries import entry_names
from cvxlift.explaining.formulas import Formula, Symbol, number
from cvxlift.explaining.letters import GREEK, typeset
from cvxlift.explaining.prose import Prose, code, prose
from cvxlift.lifting.lifted import Lifted
from cvxlift.terms.term import Term
from echelon_support.arrays import Indices
from echelon_support.errors import printable

MOST_APART = 4  # unnamed variables of one kind and shape that each get a letter
FIRST_WORD = 10**12  # an index from here on stands for a word
INDICES = "ihjklmn"
_INDEXED = re.compile(r"(.+?)(?:\[([^\[\]]+)\]|\(([^()]+)\)|_?(\d{1,9}(?:_\d{1,9})*))")


class Family:
    """Columns under one symbol. `index` has a row for each, and `names` those of single ones."""

    def __init__(
        self, symbol: Symbol, columns: Indices, index: Indices, names: Sequence[str] = ()
    ) -> None:
        self.symbol, self.columns, self.index, self.names = symbol, columns, index, names

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(np.unique(axis)) for axis in self.index.T)


class _Labelled(NamedTuple):
    """A variable, or an entry of a file."""

    name: str
    columns: Indices
    kind: str = ""  # of a variable that has no name


class Names:
    """`owner` is the number of each column's family, or -1, and `place` its row there.

    A symbol is `factor` times its column. A column in `same` has none, and is that function.
    """

    def __init__(self, lifted: Lifted, width: int) -> None:
        self.families: list[Family] = []
        self.owner, self.place = np.full(width, -1), np.zeros(width, np.int64)
        self.factor, self.same = np.ones(width), dict[int, Affine]()
        self.keys: dict[int, Prose] = {}  # by family: what a symbol stands for
        self.terms: dict[Term, Formula] = {}  # those that have a symbol
        self._words: dict[str, int] = {}
        named = [
            each
            for pair in sorted(lifted.columns, key=lambda pair: pair[0].id)
            for each in _named(*pair)
        ]
        stems = [_split(each.name) for each in named]
        self._taken = {each.name for each in named} | {GREEK.get(stem, stem) for stem, _ in stems}
        self._serials = Counter[str]()
        self.bound = cache(self.fresh)  # the symbols that only run over values, and so can recur
        self.indices = {letter: self.bound(letter).at() for letter in INDICES}
        self._add_own(named, stems)
        self.own = len(self.families)

    def fresh(self, letter: str) -> Symbol:
        """A symbol that nothing else has."""
        while True:
            self._serials[letter] += 1
            serial = self._serials[letter] * (self._serials[letter] > 1)
            symbol = Symbol(letter, typeset(letter) or letter, serial)
            if symbol.at().text not in self._taken:
                return symbol

    def add(self, family: Family) -> None:
        self.owner[family.columns] = len(self.families)
        self.place[family.columns] = np.arange(len(family.columns))
        self.families.append(family)

    def resolved(self, function: Affine) -> Affine:
        """The same function, merged, whose weights are those of the symbols."""
        if self.same and not self.same.keys().isdisjoint(columns := function.columns.tolist()):
            pairs = zip(columns, function.weights.tolist(), strict=True)
            parts = (self.same.get(column, Affine.of(column)) * weight for column, weight in pairs)
            function = Affine.total(parts) + function.constant
        if len(function.columns) > 1 or not function.weights.all():
            function = function.merged()
        weights = function.weights / self.factor[function.columns]
        return Affine(function.columns, weights, function.constant)

    def value(self, index: int) -> int | str:
        return index if index < FIRST_WORD else self._spelled[index - FIRST_WORD]

    def label(self, index: int) -> Formula:
        if isinstance(word := self.value(index), str):
            return Formula(word, typeset(word) or rf"\#{index - FIRST_WORD}")
        return number(index)

    @cached_property
    def _spelled(self) -> list[str]:
        return list(self._words)

    def _add_own(self, named: list[_Labelled], stems: list[tuple[str, list[str]]]) -> None:
        alike: dict[object, list[tuple[_Labelled, list[str]]]] = defaultdict(list)
        for each, (stem, labels) in zip(named, stems, strict=True):
            key = (each.kind, each.columns.shape) if each.kind else (stem, len(labels))
            alike[key, each.columns.ndim].append((each, labels))
        used = set[str]()
        for members in alike.values():
            (first, _), variables = members[0], [each for each, _ in members]
            places = [own for _, own in members]
            if first.kind and len(members) <= MOST_APART:
                for each in variables:
                    self._add_family([each], [[]], "", used)
            elif len(members) == 1:
                self._add_family(variables, [[]], first.name, used)
            elif first.kind or len(set(map(tuple, places))) < len(places):
                self._add_family(variables, [[str(n)] for n in range(len(members))], "", used)
            else:
                self._add_family(variables, places, _split(first.name)[0], used)

    def _add_family(
        self, members: list[_Labelled], labels: list[list[str]], name: str, used: set[str]
    ) -> None:
        first, latex = members[0], typeset(name)
        if is_kept := bool(latex) and latex not in used:
            used.add(latex)
            symbol = Symbol(name, latex)
        else:
            symbol = self.fresh("z" if first.kind == "binary" else "x")
        rows = [
            np.c_[np.tile(self._numbers(own), (each.columns.size, 1)), _places(each.columns)]
            for each, own in zip(members, labels, strict=True)
        ]
        columns = np.concatenate([each.columns.ravel() for each in members])
        is_single = is_kept and not first.columns.ndim
        names = [each.name for each in members] * is_single
        if not is_kept or (labels[0] and not is_single):
            self.keys[len(self.families)] = _key(symbol, members)
        self.add(Family(symbol, columns, np.vstack(rows).astype(np.int64), names))

    def _numbers(self, labels: list[str]) -> list[int]:
        return [
            int(label)
            if re.fullmatch("0|[1-9][0-9]{0,8}", label)
            else FIRST_WORD + self._words.setdefault(label, len(self._words))
            for label in labels
        ]


def _named(variable: cp.Variable, columns: Indices) -> list[_Labelled]:
    if names := entry_names(variable):
        pairs = zip(names, columns.ravel(), strict=True)
        return [_Labelled(printable(name), np.array(column)) for name, column in pairs]
    kinds = {"boolean": "binary", "integer": "integer"}
    kind = next((word for key, word in kinds.items() if variable.attributes[key]), "continuous")
    is_unnamed = variable.name() == f"var{variable.id}"
    return [_Labelled(printable(variable.name()), np.asarray(columns), kind * is_unnamed)]


def _places(columns: Indices) -> Indices:
    return np.indices(columns.shape).reshape(columns.ndim, columns.size).T


def _split(name: str) -> tuple[str, list[str]]:
    if not (found := _INDEXED.fullmatch(name)):
        return name, []
    labels = found[4].split("_") if found[4] else (found[2] or found[3]).split(",")
    return found[1], [label.strip(" '\"") for label in labels]


def _key(symbol: Symbol, members: list[_Labelled]) -> Prose:
    first, shape = members[0], " x ".join(map(str, members[0].columns.shape))
    kind = f"unnamed {first.kind} " * bool(first.kind)
    size = f", of size {shape}" * bool(first.kind and shape)
    if len(members) == 1:
        return prose(symbol.at(), f" is the {kind}variable ", code(first.name), f"{size}.")
    ends = code(first.name), " to ", code(members[-1].name)
    start = f" has a first index for the {len(members):,} {kind}variables from "
    return prose(symbol.at(), start, *ends, f"{size}.")
