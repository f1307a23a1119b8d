"""Names for a model file's columns and rows, which every reader takes and no two share."""

import itertools
import re
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from cvxlift.entries import entry_names
from cvxlift.solvers.matrix import MatrixModel

LONGEST_NAME = 80  # CBC takes 100 characters, with a prefix and an index
LONGEST_INDEX = 40
# Read as a number or as the head of a section, with or without an index.
RESERVED = re.compile(
    r"$|\d|e(\d|e|$)|"
    r"(end|st|free|inf(inity)?|nan|bounds?|m(in|ax)\w*|bin\w*|gen\w*|int\w*|sos|semi\w*)$",
    re.IGNORECASE,
)
# Misread only without an index: in LP by CBC and Gurobi, and in MPS by HiGHS.
KEYWORDS = {"subject", "pwlobj", "scenario", "name", "objsense", "qcmatrix", "qsection", "csection"}
# Heads of two words, which a list of integer columns could spell.
SECOND_WORDS = {"such": "that", "lazy": "constraints", "user": "cuts"}


class Namespace:
    """Hands out each name once."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)
        self._variants: dict[str, Iterator[str]] = {}

    def claim(self, name: str) -> str:
        """`name`, or else a free variant of it."""
        if name in self._taken:
            variants = self._variants.setdefault(name, _variants(name))
            name = next(variant for variant in variants if variant not in self._taken)
        self._taken.add(name)
        return name


def _variants(name: str) -> Iterator[str]:
    """With more and more underscores before the index, and with numbers once those get long."""
    stem, bracket, index = name.partition("(")
    underscores = ("_" * count for count in range(1, LONGEST_NAME + 5 - len(stem)))
    for ending in itertools.chain(underscores, (f"_{n}" for n in itertools.count(2))):
        yield f"{stem}{ending}{bracket}{index}"


def legal_columns(matrices: MatrixModel) -> list[str]:
    """Distinct names that every format takes. A variable's own name stays if it can."""
    given = [variable.name() for variable, _ in matrices.variables]
    words = {name.lower() for name in given}
    stems = [_legal(v.name(), words, is_scalar=not v.shape) for v, _ in matrices.variables]
    owners: dict[str, int] = {}
    for position, stem in enumerate(stems):
        if stem == given[position]:
            owners.setdefault(stem, position)
    space, names = Namespace(owners), [""] * len(matrices.cost)
    for position, (variable, first) in enumerate(matrices.variables):
        stem = stems[position]
        stem = stem if owners.get(stem) == position else space.claim(stem)
        for column, index in enumerate(np.ndindex(variable.shape[::-1]), first):
            names[column] = f"{stem}({'_'.join(map(str, index[::-1]))})" if index else stem
    names = [name or space.claim(f"auxiliary{column}") for column, name in enumerate(names)]
    return _with_entry_names(matrices, names)


def _with_entry_names(matrices: MatrixModel, names: list[str]) -> list[str]:
    """The entries that a file has named keep those names: use[a,2] becomes use(a_2)."""
    given = {
        column: name
        for variable, first in matrices.variables
        for column, name in enumerate(entry_names(variable) or (), first)
    }
    words = {name.lower() for name in (*names, *given.values())}
    wanted = {}
    for column, name in given.items():
        stem, _, index = name.partition("[")
        index = re.sub(r"\W", "_", index.removesuffix("]"), flags=re.ASCII)[:LONGEST_INDEX]
        stem = _legal(stem[: LONGEST_NAME - len(index)], words, is_scalar=not index)
        wanted[column] = f"{stem}({index})" if index else stem
    space = Namespace(name for column, name in enumerate(names) if column not in given)
    for column in sorted(given, key=lambda column: wanted[column] != given[column]):
        names[column] = space.claim(wanted[column])
    return names


def _legal(name: str, words: Collection[str], *, is_scalar: bool) -> str:
    stem = re.sub(r"\W", "_", name, flags=re.ASCII)[:LONGEST_NAME]
    is_keyword = stem.lower() in KEYWORDS or SECOND_WORDS.get(stem.lower()) in words
    return f"_{stem}" if RESERVED.match(stem) or (is_scalar and is_keyword) else stem
