"""Find the binaries that switch a function off: at one of their values, it is a constant.

Set a row's weightiest binary to the value that makes the row tightest. The row then bounds each of
its other columns. If the bounds that one setting gives a column meet, that setting fixes it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxlift.affine import Affine
from cvxlift.lifting.definitions import Definitions
from cvxlift.solvers.cones import polyhedral
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solvers.propagation import ROUNDING, Activity, Propagator
from cvxlift.terms.term import AppliedTerm

MOST_TRIED = 8  # settings, for one function
MOST_DEPTH = 8  # of terms within terms


class Setting(NamedTuple):
    """A binary's column, and one of its two values."""

    column: int
    value: int

    @property
    def switch(self) -> Affine:
        """0 at this setting, and 1 at the other."""
        return Affine.of(self.column, 1.0 - 2 * self.value, self.value)


class Switches:
    """For the rows of one model. `terms` says what further columns stand for."""

    def __init__(self, model: MatrixModel) -> None:
        self._model = model

    def find(
        self, function: Affine, terms: Mapping[int, AppliedTerm]
    ) -> tuple[Setting, float] | None:
        """A setting that fixes the function, and the function's value there."""
        for setting, _ in zip(self._candidates(function, terms), range(MOST_TRIED), strict=False):
            if (value := self.value_at(setting, function, terms)) is not None:
                return setting, value
        return None

    def value_at(
        self, setting: Setting, function: Affine, terms: Mapping[int, AppliedTerm], depth: int = 0
    ) -> float | None:
        """The function's value at this setting, or None unless that fixes it."""
        function = self._expanded(function, terms)
        total = function.constant
        for column, weight in zip(
            function.columns.tolist(), function.weights.tolist(), strict=True
        ):
            value = (
                setting.value
                if column == setting.column
                else self._fixed.get(column, {}).get(setting)
            )
            if value is None and column in terms and depth < MOST_DEPTH:
                at = self.value_at(setting, terms[column].argument, terms, depth + 1)
                value = None if at is None else float(terms[column].term.value(at))
            if value is None or not np.isfinite(value):
                return None
            total += weight * value
        return total

    def _candidates(self, function: Affine, terms: Mapping[int, AppliedTerm]) -> Iterator[Setting]:
        """The settings that fix its column with the fewest."""
        for _ in range(MOST_DEPTH):
            columns = self._expanded(function, terms).columns.tolist()
            if plain := [self._fixed.get(column, {}) for column in columns if column not in terms]:
                yield from min(filter(None, plain), key=len, default={})
            if plain or not columns:
                return
            function = terms[columns[0]].argument

    def _expanded(self, function: Affine, terms: Mapping[int, AppliedTerm]) -> Affine:
        columns = function.columns.tolist()
        is_plain = not self._fixed or all(c in self._fixed or c in terms for c in columns)
        return function if is_plain else self._definitions.expand(function)

    @cached_property
    def _definitions(self) -> Definitions:
        return Definitions(
            self._model, np.isin(np.arange(len(self._model.cost)), list(self._fixed))
        )

    @cached_property
    def _fixed(self) -> dict[int, dict[Setting, float]]:
        """For each column, its value at each setting that fixes it."""
        model = polyhedral(self._model)
        if not model.integer.any() or (box := Propagator(model).tightened(model.box)) is None:
            return {}
        rows = sparse.vstack([model.rows, -model.rows[: model.equalities]], format="csr").tocoo()
        activity = Activity.of(rows, -np.r_[model.rhs, -model.rhs[: model.equalities]], box)
        is_binary = model.integer & (box.lower == 0) & (box.upper == 1)
        fixed: dict[int, dict[Setting, float]] = {}
        for value in (0, 1):
            for binary, column, at in zip(
                *_fixings(rows, activity, box, is_binary, value), strict=True
            ):
                fixed.setdefault(column, {})[Setting(binary, value)] = at
        return fixed


def _fixings(
    rows: sparse.coo_array, activity: Activity, box: Box, is_binary: np.ndarray, value: int
) -> tuple[list[int], list[int], list[float]]:
    """The binaries that fix a column when they take this value, those columns, and their values."""
    (row, column), weight, width = rows.coords, rows.data, rows.shape[1]
    gain = np.where(is_binary[column], weight * (2 * value - 1), 0.0)
    best, binary = np.zeros(rows.shape[0]), np.full(rows.shape[0], -1)
    np.maximum.at(best, row, gain)
    is_best = (gain > 0) & (gain == best[row])
    binary[row[is_best]] = column[is_best]
    is_telling = (binary[row] >= 0) & (column != binary[row]) & np.isfinite(activity.finite[row])
    at = np.flatnonzero(is_telling & (activity.open_terms[row] == activity.is_open))
    row, column, weight = row[at], column[at], weight[at]
    error = 4 * ROUNDING * activity.size[row] / np.abs(weight)
    limit = (activity.terms[at] - activity.finite[row] - best[row]) / weight
    limit[np.abs(limit) <= error] = 0.0
    keys, pair = np.unique(binary[row].astype(np.int64) * width + column, return_inverse=True)
    lower, upper, slack = box.lower[keys % width], box.upper[keys % width], np.zeros(len(keys))
    np.minimum.at(upper, pair[weight > 0], limit[weight > 0])
    np.maximum.at(lower, pair[weight < 0], limit[weight < 0])
    np.maximum.at(slack, pair, error)
    with np.errstate(invalid="ignore"):
        is_fixed = np.abs(upper - lower) <= slack
    values = np.where(np.abs(lower) < np.abs(upper), lower, upper)
    return (
        (keys // width)[is_fixed].tolist(),
        (keys % width)[is_fixed].tolist(),
        values[is_fixed].tolist(),
    )
