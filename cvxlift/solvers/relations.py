"""Terms and products as they stand, for a solver that takes nonlinear constraints."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cvxlift.affine import Affine
from cvxlift.terms.term import Term
from echelon_support.arrays import Floats


class Relation(NamedTuple):
    """`column` is at least, equal to or at most a function, as `side` is 1, 0 or -1.

    The function is `term` of the one input, or without a term the product of the two, or
    their quotient.
    """

    column: int
    side: int
    term: Term | None
    inputs: tuple[Affine, ...]
    is_quotient: bool = False


@dataclass(frozen=True)
class Relations:
    """Each speaks of the columns `origin + unit * x`, where x are those of the model.

    They come in order, each after those that it depends on.
    """

    each: Sequence[Relation]
    origin: Floats
    unit: Floats

    def filled(self, x: Floats) -> Floats:
        """`x` with each relation's column at its function's value, where that has one."""
        values = self.origin + self.unit * x[: len(self.unit)]
        for column, _, term, inputs, is_quotient in self.each:
            first, last = inputs[0].at(values), inputs[-1].at(values)
            if not is_quotient and math.isfinite(
                value := float(term.value(first)) if term else first * last
            ):
                values[column] = value
        return np.r_[(values - self.origin) / self.unit, x[len(self.unit) :]]

    def in_units(self, unit: Floats) -> Relations:
        return replace(self, unit=self.unit * unit[: len(self.unit)])

    def moved(self, origin: Floats) -> Relations:
        return replace(self, origin=self.origin + self.unit * origin[: len(self.unit)])
