"""Terms and products as they stand, for a solver that takes nonlinear constraints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from cvxlift.affine import Affine
from cvxlift.terms.term import Term
from echelon_support.arrays import Floats


class Relation(NamedTuple):
    """`column` is at least, equal to or at most a function, as `side` is 1, 0 or -1.

    The function is `term` of the one input, or without a term the product of the two.
    """

    column: int
    side: int
    term: Term | None
    inputs: tuple[Affine, ...]


@dataclass(frozen=True)
class Relations:
    """Each speaks of the columns `origin + unit * x`, where x are those of the model."""

    each: Sequence[Relation]
    origin: Floats
    unit: Floats

    def in_units(self, unit: Floats) -> Relations:
        return replace(self, unit=self.unit * unit[: len(self.unit)])

    def moved(self, origin: Floats) -> Relations:
        return replace(self, origin=self.origin + self.unit * origin[: len(self.unit)])
