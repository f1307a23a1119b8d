"""Gather like rewrites under one index, and name the variables that they bring in.

Rewrites are alike if they have one statement, one kind of term and the same families in each part.
Their index is read from the entries that they use, so a loop and a vector give the same result.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from cvxlift.affine import Affine
from cvxlift.explaining.naming import Family, Names
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.rewrites import Rewrite
from cvxlift.lifting.statements import NAMED_PRODUCT, NAMED_TERM, PRODUCT
from cvxlift.terms.function import Function
from cvxlift.terms.table import Tabulated
from cvxlift.terms.term import Term
from echelon_support.arrays import Floats, Indices

MOST_WRITTEN_OUT = 3  # entries of one family
MOST_TRIED = 6  # indices of entries, as that of a group
MOST_REPEATS = 4  # of terms over the same entries, as of a mean and a variance, that stay apart


class LikeRewrites(NamedTuple):
    """`indices` has a row for each member. Their parts are in terms of the symbols."""

    members: list[Rewrite]
    indices: Indices
    is_new: bool  # whether they bring in their variable


class Summand(NamedTuple):
    """The entries of one family in some functions. `member` says which function has each."""

    family: Family
    member: Indices
    place: Indices
    weights: Floats

    @property
    def indices(self) -> Indices:
        return self.family.index[self.place]

    def fixed(self, axis: int, count: int) -> Indices | None:
        """The index that each function has along this axis, unless one has several."""
        found, values = np.zeros(count, np.int64), self.indices[:, axis]
        found[self.member] = values
        return found if (found[self.member] == values).all() else None


def summands(names: Names, functions: Sequence[Affine], *, as_sums: bool = False) -> list[Summand]:
    """One for each family, or for each of a few entries, as in x[j] - x[j + 1]."""
    whole = Affine.total(functions)
    member = np.arange(len(functions)).repeat([len(each.columns) for each in functions])
    owners, found = names.owner[whole.columns], []
    for owner in np.unique(owners).tolist():
        at = np.flatnonzero(owners == owner)
        family, counts = names.families[owner], np.bincount(member[at], minlength=len(functions))
        one = Summand(family, member[at], names.place[whole.columns[at]], whole.weights[at])
        count = int(counts[0])
        is_short = (counts == count).all() and 1 < count <= MOST_WRITTEN_OUT and not as_sums
        if is_short and (len(functions) == 1 or not _is_whole_line(one, count, len(functions))):
            steps = (slice(n, None, count) for n in range(count))
            found += [Summand(family, one.member[s], one.place[s], one.weights[s]) for s in steps]
        else:
            found.append(one)
    return found


def _is_whole_line(one: Summand, length: int, count: int) -> bool:
    sizes = (size for axis, size in enumerate(one.family.shape) if one.fixed(axis, count) is None)
    return math.prod(sizes) == length


def grouped(
    lifted: Lifted, rewrites: Sequence[Rewrite], width: int
) -> tuple[Names, list[LikeRewrites]]:
    """Each group comes after those whose variables it uses."""
    names, groups = Names(lifted, width), list[LikeRewrites]()
    waiting = [(each, _columns(each)) for each in _with_definitions(lifted, rewrites, names)]
    coming = {each.column for each, _ in waiting}
    used = np.unique(np.concatenate([np.zeros(0, np.int64), *(columns for _, columns in waiting)]))
    name_the_rest(names, [c for c in used[names.owner[used] < 0].tolist() if c not in coming])
    is_known = names.owner >= 0
    while waiting:
        ready, later, claimed = waiting[:0], waiting[:0], set[int]()
        for each, columns in waiting:
            # The first rewrite of a column names it, and the others follow that.
            is_next = each.column < 0 or is_known[each.column] or each.column not in claimed
            claimed.add(each.column)
            (ready if is_next and is_known[columns].all() else later).append((each, columns))
        if not ready:  # equalities can define columns by each other
            circle = waiting[0][1]
            name_the_rest(names, np.unique(circle[~is_known[circle]]).tolist())
        groups += _gathered(names, [each for each, _ in ready], lifted)
        is_known, waiting = names.owner >= 0, later
        is_known[list(names.same)] = True
    return names, groups


def name_the_rest(names: Names, columns: Sequence[int], word: str = "aux") -> None:
    if len(columns):
        index = np.arange(len(columns))[:, None]
        names.add(Family(names.fresh(word), np.array(columns), index))


def _with_definitions(lifted: Lifted, rewrites: Sequence[Rewrite], names: Names) -> list[Rewrite]:
    """Also the products and terms that only stand inside another rewrite."""
    found, defined = list(rewrites), {each.column for each in rewrites}
    products = {each.column: each for each in lifted.canonical.products} | dict(lifted.products)
    for each in found:
        columns = _columns(each)
        for column in columns[names.owner[columns] < 0].tolist():
            if column in defined:
                continue
            defined.add(column)
            if product := products.get(column):
                found.append(product.rewrite(NAMED_PRODUCT))
            elif term := lifted.all_terms.get(column):
                found.append(term.rewrite(NAMED_TERM))
    return found


def _functions(part: Any) -> list[Affine]:
    return [part] if isinstance(part, Affine) else part if isinstance(part, list) else []


def _columns(rewrite: Rewrite) -> Indices:
    columns = [each.columns for part in rewrite.parts.values() for each in _functions(part)]
    found = np.concatenate([np.zeros(0, np.int64), *columns])
    return found[found != rewrite.column]


def _gathered(names: Names, rewrites: list[Rewrite], lifted: Lifted) -> Iterator[LikeRewrites]:
    alike: dict[object, list[Rewrite]] = defaultdict(list)
    for each in rewrites:
        is_new = each.column >= 0 and names.owner[each.column] < 0
        parts = {key: _resolved(names, part) for key, part in each.parts.items()}
        if is_new and each.statement == PRODUCT and _is_one_symbol(parts["v"]):
            column = parts["v"].columns[0]
            names.same[each.column] = Affine.of(column, names.factor[column])
            continue
        if each.column >= 0 and not is_new:
            parts = {"t": names.resolved(Affine.of(each.column, each.factor)), **parts}
        kinds = tuple((key, _kind(names, part)) for key, part in parts.items())
        is_integer = is_new and lifted.model.integer[each.column : each.column + 1].any()
        key = each.statement, each.side, _kind_of_term(each.term), kinds, is_new, is_integer
        alike[key].append(each._replace(parts=parts))
    # What completes an earlier group comes first.
    for members in sorted(alike.values(), key=lambda members: _is_new(members[0])):
        is_new = _is_new(members[0])
        for own, index in _indexed(names, members):
            if is_new:
                columns = np.array([each.column for each in own])
                names.add(Family(names.fresh(own[0].statement.letter), columns, index))
                names.factor[columns] = [each.factor for each in own]
            yield LikeRewrites(own, index, is_new)


def _is_new(rewrite: Rewrite) -> bool:
    return rewrite.column >= 0 and "t" not in rewrite.parts


def _resolved(names: Names, part: Any) -> Any:
    if isinstance(part, list):
        return list(map(names.resolved, part))
    return names.resolved(part) if isinstance(part, Affine) else part


def _is_one_symbol(function: Affine) -> bool:
    weights = function.weights.tolist()
    return len(weights) == 1 and math.isclose(weights[0], 1.0) and not function.constant


def _kind(names: Names, part: Any) -> object:
    if isinstance(part, Affine):
        is_complement = part.constant == 1 and part.weights.tolist() == [-1.0]
        return frozenset(names.owner[part.columns].tolist()), is_complement
    if isinstance(part, list):
        return frozenset(names.owner[Affine.total(part).columns].tolist())
    return np.ndim(part) or math.isfinite(part)


def _kind_of_term(term: Term | None) -> object:
    if isinstance(term, Tabulated):
        return term.curvature, bool(term.outer), len(term.points) == 1 and term.outer
    return (id(term.function), term.curvature) if isinstance(term, Function) else term


def _indexed(names: Names, members: list[Rewrite]) -> Iterator[tuple[list[Rewrite], Indices]]:
    """The fewest of their entries' indices that tell the members apart, or else a count."""
    count, axes = len(members), list[Indices]()
    for key in members[0].parts if count > 1 else ():
        functions = [_functions(each.parts[key]) for each in members]
        for one in summands(names, [f[0] if len(f) == 1 else Affine.total(f) for f in functions]):
            found = (one.fixed(axis, count) for axis in range(len(one.family.shape)))
            axes += [values for values in found if values is not None]
    chosen = _telling(axes)
    index = np.array(chosen, np.int64).reshape(len(chosen), count).T
    keys = row_numbers(index)
    seen, repeats = Counter[int](), np.zeros(count, np.int64)
    for at, key_number in enumerate(keys.tolist()):
        repeats[at] = seen[key_number]
        seen[key_number] += 1
    if not repeats.any():
        yield members, index
    elif chosen and repeats.max() < MOST_REPEATS and len(set(seen.values())) == 1:
        for repeat in range(repeats.max() + 1):
            yield from _indexed(names, [members[at] for at in np.flatnonzero(repeats == repeat)])
    else:
        yield members, np.c_[index, repeats]


def _telling(axes: list[Indices]) -> list[Indices]:
    """At most two that tell the most members apart, and from which most of the others follow."""
    uses, firsts = Counter[bytes](), dict[bytes, Indices]()
    for axis in (each for each in axes if (each != each[0]).any()):
        uses[key := (axis - axis[0]).tobytes()] += 1
        firsts.setdefault(key, axis)

    def merit(keys: tuple[bytes, ...]) -> tuple[int, int]:
        apart = row_numbers(np.transpose([firsts[key] for key in keys])).max()
        return apart, sum(uses[key] - 1 for key in keys)

    tried = list(firsts)[:MOST_TRIED]
    choices = [*combinations(tried, 1), *combinations(tried, 2)]
    return [firsts[key] for key in max(choices, key=merit, default=())]


def row_numbers(table: Indices) -> Indices:
    """The same number for equal rows, counting from 0 in their sorted order."""
    found = np.zeros(len(table), np.int64)
    for column in table.T:
        values, own = np.unique(column, return_inverse=True)
        found = np.unique(found * len(values) + own, return_inverse=True)[1]
    return found
