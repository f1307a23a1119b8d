"""What an explanation says of each group of like rewrites."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxlift.entries import entry_names
from cvxlift.explaining.formulas import DOTS, Binding, Formula, listed, number, related
from cvxlift.explaining.grouping import LikeRewrites
from cvxlift.explaining.indexing import Datum, Indexer
from cvxlift.explaining.naming import FIRST_WORD, Names
from cvxlift.explaining.prose import Prose, code, joined, prose
from cvxlift.explaining.templates import Filler
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.notation import describe
from cvxlift.lifting.rewrites import Effect, Statement
from echelon_support.arrays import Indices

MOST_LISTED = 9  # values
ROUNDING = 1e-13  # of the largest of them


class Passage(NamedTuple):
    """`numbers` has the values of each symbol that `where` sums up, and `members` the index."""

    title: str
    effect: Effect
    opening: Prose
    equations: list[Formula]
    where: list[Prose]
    reason: Prose
    members: list[list[int | str]]
    numbers: dict[str, dict[str, Any]]


def passages(lifted: Lifted, names: Names, groups: Sequence[LikeRewrites]) -> list[Passage]:
    data: dict[object, Datum] = {}
    # A file's vectors mean nothing to the user, and so neither do the expressions over them.
    is_typed = not any(map(entry_names, lifted.variables))
    spelled = _spellings(lifted, names)
    found, firsts = [], dict[Statement, int]()
    for at, group in enumerate(groups, 1):
        first = firsts.setdefault(group.members[0].statement, at)
        found.append(
            _passage(names, group, data, spelled if is_typed else None, first * (first < at))
        )
    return found


def _spellings(lifted: Lifted, names: Names) -> dict[str, str]:
    """The symbol of each variable that has no name."""
    found = {}
    for variable, first in lifted.model.variables:
        if variable.name() == f"var{variable.id}" and variable.size and names.owner[first] >= 0:
            family = names.families[names.owner[first]]
            is_one_of_many = names.owner[first] < names.own and len(family.shape) > variable.ndim
            index = family.index[names.place[first], : int(is_one_of_many)].tolist()
            found[variable.name()] = family.symbol.at(*map(number, index)).text
    return found


def _passage(
    names: Names,
    group: LikeRewrites,
    data: dict[object, Datum],
    spelled: dict[str, str] | None,
    earlier: int,
) -> Passage:
    """`earlier` is the number of the first passage with the same statement, or 0 if it is this."""
    statement, known = group.members[0].statement, len(data)
    letters = [names.indices[letter] for letter in "jkl"[: group.indices.shape[1]]]
    filler, opening = Filler(group, Indexer(names, group.indices, letters, data)), list[Prose]()
    if spelled is not None:
        sources = list({id(each.source): each.source for each in group.members}.values())
        text = re.sub(
            r"\bvar\d+\b", lambda name: spelled.get(name[0], name[0]), describe(sources[0])
        )
        others = f" and {len(sources) - 1:,} more like it" * (len(sources) > 1)
        opening.append(prose("From ", code(text), f"{others}."))
    if statement.equations:
        lead = filler.sentence(statement.lead)
        if letters:
            opening.append(prose("For ", _ranges(names, letters, group.indices), ", ", lead, ":"))
        else:
            opening.append(prose("Here ", lead, ":"))
    equations = [found for each in statement.equations if (found := filler.equation(each))]
    is_said = earlier and filler.is_general(statement.reason)
    reason = filler.sentence(f"The reason is as in {earlier}." if is_said else statement.reason)
    own = list(data.values())[known:]
    where = [*map(prose, filler.definitions), *filler.remarks, *(_summary(names, d) for d in own)]
    numbers = {
        each.symbol.at().text: {"index": _rows(names, each.indices), "values": _values(names, each)}
        for each in own
    }
    heading = statement.title, statement.effect, joined(opening, " ")
    return Passage(*heading, equations, where, reason, _rows(names, group.indices), numbers)


def _rows(names: Names, index: Indices) -> list[list[int | str]]:
    if index.max(initial=0) < FIRST_WORD:
        return index.tolist()
    return [list(map(names.value, row)) for row in index.tolist()]


def _values(names: Names, datum: Datum) -> list[Any]:
    values = datum.values.tolist()
    return [names.value(int(each)) for each in values] if datum.is_index else values


def _ranges(names: Names, letters: list[Formula], index: Indices) -> Prose:
    axes = [np.unique(column).tolist() for column in index.T]
    if math.prod(map(len, axes)) > len(index):
        word = "pairs" if len(letters) == 2 else "triples"
        shown = [
            listed(list(map(names.label, row))).bound(Binding.ATOM) for row in index[:2].tolist()
        ]
        start = f"{len(index):,} {word} ", listed(letters).bound(Binding.ATOM)
        return prose(*start, " such as ", joined(shown, " and "))
    return joined((_range(names, *pair) for pair in zip(letters, axes, strict=True)), " and ")


def _range(names: Names, letter: Formula, values: list[int]) -> Prose:
    is_run = values[-1] - values[0] == len(values) - 1 and values[-1] < FIRST_WORD
    is_cut = len(values) > (3 if is_run else MOST_LISTED)
    labels = list(
        map(names.label, [*values[: 1 if is_run else 3], values[-1]] if is_cut else values)
    )
    labels[-1:-1] = [DOTS] * is_cut
    count = f" ({len(values):,} values)" * (is_cut and not is_run)
    return prose(_equal_to(letter, labels), count)


def _equal_to(name: Formula, values: list[Formula]) -> Prose:
    """Each value is a formula of its own, so that a line may end after it."""
    return joined([related(name, "=", values[0]), *values[1:]], ", ")


def _summary(names: Names, datum: Datum) -> Prose:
    symbol, letters, index, values, has_zeros, is_index = datum
    name, rest = symbol.at(*letters), ", and is 0 elsewhere" * has_zeros

    def shown(value: float) -> Formula:
        is_noise = abs(value) < ROUNDING * np.abs(values).max()
        return names.label(int(value)) if is_index else number(0.0 if is_noise else value)

    if len(letters) == 1 and len(values) <= MOST_LISTED:
        places = _range(names, letters[0], index[:, 0].tolist())
        return prose(_equal_to(name, list(map(shown, values))), " for ", places, rest, ".")
    low, high = shown(values.min()), shown(values.max())
    if low.text == high.text:
        return prose(related(name, "=", low), f" in {len(values):,} places{rest}.")
    summary = prose(name, f" has {len(values):,} values from ", low, " to ", high, f"{rest}.")
    first = values[(index[:, :-1] == index[0, :-1]).all(axis=1)]
    if letters[-1] != names.indices["m"] or has_zeros or not 1 < len(first) <= MOST_LISTED:
        return summary
    row = symbol.at(*map(names.label, index[0, :-1].tolist()), letters[-1])
    return prose(summary, " The first are ", _equal_to(row, list(map(shown, first))), ".")
