"""See through the variables that equalities define, to the binaries behind them."""

import numpy as np

from cvxlift.affine import CANCELLED, Affine
from cvxlift.solvers.matrix import MatrixModel
from echelon_support.arrays import Flags


class Definitions:
    """An equality defines a column if each of its other columns is `known`, or defined already."""

    def __init__(self, model: MatrixModel, known: Flags) -> None:
        self._functions: dict[int, Affine] = {}
        known, rows = known.copy(), model.rows[: model.equalities]
        for column in np.flatnonzero(model.lower == model.upper).tolist():
            self._functions[column], known[column] = Affine.of([], [], model.lower[column]), True
        pattern = rows.astype(bool).astype(float)
        while len(ready := np.flatnonzero(pattern @ ~known == 1)):
            for row in Affine.rows_of(rows[ready], -model.rhs[ready]):
                if not (is_new := ~known[row.columns]).any():
                    continue
                (column,), (weight,) = row.columns[is_new], row.weights[is_new]
                rest = Affine(row.columns[~is_new], row.weights[~is_new], row.constant)
                self._functions[int(column)] = self.expand(rest) * (-1 / weight)
                known[column] = True

    def expand(self, function: Affine) -> Affine:
        """The same function, merged, with each defined column replaced by its definition."""
        columns = function.columns.tolist()
        if not any(column in self._functions for column in columns):
            return (
                function
                if (np.diff(function.columns) > 0).all() and function.weights.all()
                else function.merged()
            )
        is_defined = np.array([column in self._functions for column in columns], bool)
        rest = function.only(~is_defined)
        parts = [self._functions[columns[e]] * function.weights[e] for e in is_defined.nonzero()[0]]
        return (Affine.total([rest, *parts]) + function.constant).merged()


def least_of_binaries(function: Affine) -> float:
    """The constant that is left once each binary z of negative weight is written as 1 - z."""
    falling = float(function.weights[function.weights < 0].sum())
    least = function.constant + falling
    return 0.0 if abs(least) <= CANCELLED * -falling else least


def literal(column: int, weight: float) -> Affine:
    """The binary, or its complement where its weight is negative."""
    return Affine.of(column) if weight > 0 else Affine.of(column, -1.0, 1.0)
