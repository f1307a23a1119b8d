"""The table of a reformulation's terms, and of how each is written."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from cvxlift.affine import ONE
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.notation import describe
from cvxlift.lifting.rewrites import Rewrite
from cvxlift.solvers.builder import is_fraction
from cvxlift.terms.power import Power

if TYPE_CHECKING:
    import pandas as pd

MOST_NAMES = 4  # in a label


@dataclass(frozen=True)
class Treatment:
    """How a term is written, the most by which that differs from it, and its equations."""

    name: str
    max_error: float = 0.0
    rewrites: Sequence[Rewrite] = field(default=(), compare=False)

    def by(self, *rewrites: Rewrite) -> Treatment:
        return replace(self, rewrites=rewrites)


class TermRow(NamedTuple):
    of: TermColumn
    term: str
    low: float
    high: float
    treatment: str
    max_error: float


def term_rows(lifted: Lifted, treated: Mapping[TermColumn, Treatment]) -> list[TermRow]:
    """One for each term, with a label of its own. The two halves of a term share their row."""
    halves: dict[int, list[TermColumn]] = {}
    for each in treated:
        halves.setdefault(each.column, []).append(each)
    switched = {t.column: how for t, how in lifted.held.items() if "perspective" in how}
    rows = []
    for column, (each, *others) in halves.items():
        ways = [treated[half] for half in (each, *others)]
        names = dict.fromkeys([*(way.name for way in ways), switched.get(column, ways[0].name)])
        span = (math.nan, math.nan) if lifted.fault_of(each) else lifted.range_of(each)
        rows.append(TermRow(each, "", *span, " and ".join(names), max(w.max_error for w in ways)))
    rows += [TermRow(t, "", math.nan, math.nan, how, 0.0) for t, how in lifted.settled.items()]
    labels = _distinct_labels(lifted, [row.of for row in rows])
    return [row._replace(term=label) for row, label in zip(rows, labels, strict=True)]


def as_cone(row: TermRow) -> TermRow:
    """For a model in which cones have taken the place of tangents and secants."""
    cone = row.of.term.cone(ONE, ONE, ONE)
    if row.of.side != row.of.term.curvature or not (cone and is_fraction(cone.share)):
        return row
    return row._replace(treatment=re.sub("^(tangents|secants)", "cone", row.treatment))


def _distinct_labels(lifted: Lifted, terms: Sequence[TermColumn]) -> list[str]:
    """Terms that would read alike are numbered."""
    sources = {id(each.source): each.source for each in terms}
    text = cache(lambda key: describe(sources[key]))  # a vector's entries share one
    names = lifted.names_in_file
    labels = [_by_names(each, names) or each.label(text(id(each.source))) for each in terms]
    counts, seen = Counter(labels), Counter[str]()
    for place, label in enumerate(labels):
        seen[label] += 1
        labels[place] += f" #{seen[label]}" if counts[label] > 1 else ""
    return labels


def _by_names(each: TermColumn, names: Mapping[int, str]) -> str | None:
    """For a term of a file's variables, whose vectors mean nothing to the user."""
    columns, weights = each.argument.columns.tolist(), each.argument.weights.tolist()
    if not columns or each.role or not all(column in names for column in columns):
        return None
    parts = [
        f"{w:g} * ".removeprefix("1 * ") + names[c]
        for c, w in zip(columns[:MOST_NAMES], weights, strict=False)
    ]
    parts += ["..."] * (len(columns) > MOST_NAMES)
    parts += [f"{each.argument.constant:g}"] * bool(each.argument.constant)
    argument = " + ".join(parts).replace("+ -", "- ")
    if isinstance(each.term, Power):
        return f"({argument}) ** {each.term.p:g}"
    return f"{each.term.noun} of {argument}"


def frame_of(rows: Sequence[TermRow]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame([row[1:] for row in rows], columns=list(TermRow._fields[1:]))
