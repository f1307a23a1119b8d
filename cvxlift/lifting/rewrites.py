"""The record that each rewrite leaves of what it wrote, for `Reformulation.explain`.

A statement's formulas are Python expressions, and its sentences hold formulas between dollar
signs. In them,

- `t` is the rewrite's own variable, and `f` its term, whose derivative is `slope`;
- `held(t, y)` is t >= y, or t <= y if the rewrite's side is -1;
- `sum(y, m)`, `sum(y, m, first, last)`, `vector(y, m)`, `norm`, `squares`, `sqrt`, `abs`, `max`,
  `min` and `y in BINARY` mean what they say, and `i`, `m` and `n` are indices;
- a part `b` that is a sum of binaries equals `least + sum(weight[i] * binary[i], i)`;
- any other name is a part, or else a new symbol. Each of several like rewrites has such a symbol
  to itself, unless its name begins with an underscore.
"""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple

import cvxpy as cp

from cvxlift.terms.term import Term


class Effect(StrEnum):
    """Of a rewrite on the problem."""

    EXACT = "exact"
    VALID = "valid inequalities"
    RELAXATION = "relaxation"
    RESTRICTION = "restriction"
    REFINED = "refined relaxation"
    NOTATION = "notation"


class Statement(NamedTuple):
    """What is said of one kind of rewrite. `letter` names its variable."""

    title: str
    equations: tuple[str, ...]
    reason: str
    lead: str = "$t$ stands for $f(x)$"
    letter: str = "t"
    effect: Effect = Effect.EXACT


class Rewrite(NamedTuple):
    """One use of a statement. Its variable is `factor` times `column`, which is -1 if it has none.

    Each of `parts` is an affine function, a list of those, a number or an array.
    """

    statement: Statement
    source: cp.Expression
    column: int
    parts: Mapping[str, Any]
    term: Term | None = None
    side: int = 0
    factor: float = 1.0
