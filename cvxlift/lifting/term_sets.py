"""Some of a lifted problem's terms, to be evaluated together."""

from collections.abc import Sequence

import numpy as np

from cvxlift.affine import stacked
from cvxlift.lifting.canonical import TermColumn
from cvxlift.terms.term import TermVector
from echelon_support.arrays import Floats


class TermSet:
    """Each array has an entry for each term. `rows` and `constants` are their arguments."""

    def __init__(self, terms: Sequence[TermColumn], width: int) -> None:
        self.terms = list(terms)
        self.columns = np.array([each.column for each in terms], np.int64)
        self.sides = np.array([each.side for each in terms], float)
        self.monotonicity = np.array([each.monotonicity for each in terms], float)
        self.rows, self.constants = stacked([each.argument for each in terms], width)
        self.functions = TermVector([each.applied for each in terms])

    def arguments_at(self, x: Floats) -> Floats:
        """At a point of the lifted model, or of one that extends it."""
        return self.rows @ x[: self.rows.shape[1]] + self.constants

    def values_at(self, x: Floats) -> Floats:
        """What the columns stand for at `x`."""
        return self.functions.value(self.arguments_at(x))

    def shortfalls(self, x: Floats) -> Floats:
        """How far each column lies on the wrong side of its term."""
        distance = self.values_at(x) - x[self.columns]
        return np.where(self.sides, np.sign(self.sides + 0.5) * distance, np.abs(distance))
