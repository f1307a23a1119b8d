"""A scalar affine function of a model's columns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from echelon_support.arrays import Flags, Floats, Indices

CANCELLED = 1e-13  # a sum this small beside its terms is rounding error


@dataclass(frozen=True, eq=False)
class Affine:
    """`constant + weights @ x[columns]`. A column may repeat, except after `merged`."""

    columns: Indices
    weights: Floats
    constant: float = 0.0

    __array_ufunc__ = None  # so that a NumPy number on the left defers to the operators here

    @classmethod
    def of(cls, columns: ArrayLike, weights: ArrayLike = 1.0, constant: float = 0.0) -> Affine:
        indices = np.atleast_1d(np.asarray(columns, np.int64))
        return cls(indices, np.zeros(len(indices)) + np.asarray(weights, float), float(constant))

    @classmethod
    def rows_of(
        cls, rows: sparse.csr_array, constants: Floats, columns: Indices | None = None
    ) -> list[Affine]:
        """One function for each row. `columns` are those that the matrix's own stand for."""
        indices = rows.indices if columns is None else columns[rows.indices]
        spans = map(slice, rows.indptr[:-1], rows.indptr[1:])
        return [
            cls(indices[span].astype(np.int64), rows.data[span], constant)
            for span, constant in zip(spans, constants.tolist(), strict=True)
        ]

    @classmethod
    def total(cls, terms: Iterable[Affine]) -> Affine:
        parts = list(terms) or [cls.of([])]
        return cls(
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.weights for part in parts]),
            sum(part.constant for part in parts),
        )

    def __add__(self, other: Affine | float) -> Affine:
        if isinstance(other, Affine):
            return Affine.total((self, other))
        return Affine(self.columns, self.weights, self.constant + other)

    def __mul__(self, factor: float) -> Affine:
        return Affine(self.columns, self.weights * factor, self.constant * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Affine | float) -> Affine:
        return self + -other

    def __rsub__(self, other: float) -> Affine:
        return -self + other

    def at(self, x: Floats) -> float:
        return float(self.constant + self.weights @ x[self.columns])

    def only(self, is_kept: Flags) -> Affine:
        """These of its entries, without the constant."""
        return Affine(self.columns[is_kept], self.weights[is_kept])

    def merged(self) -> Affine:
        """The same function, with rising columns, each once, and no weight of 0."""
        columns, position = np.unique(self.columns, return_inverse=True)
        weights = np.bincount(position, self.weights, len(columns))
        sizes = np.bincount(position, np.abs(self.weights), len(columns))
        kept = np.abs(weights) > CANCELLED * sizes
        return Affine(columns[kept], weights[kept].astype(float), self.constant)

    def in_terms_of(self, other: Affine) -> tuple[float, float] | None:
        """a and b such that this is `a * other + b`, or None if there are none. Both are merged."""
        if not len(self.columns):
            return 0.0, self.constant
        if not np.array_equal(self.columns, other.columns):
            return None
        ratio = float(self.weights[0] / other.weights[0])
        if (np.abs(self.weights - ratio * other.weights) > CANCELLED * np.abs(self.weights)).any():
            return None
        rest = self.constant - ratio * other.constant
        return ratio, rest if abs(rest) > CANCELLED * abs(self.constant) else 0.0

    def direction(self) -> tuple[tuple[bytes, bytes], float]:
        """A key that positive multiples of a merged function share, and this one's size."""
        numbers = np.append(self.weights, self.constant)
        size = float(np.abs(numbers).max()) or 1.0
        mantissa, exponent = np.frexp(numbers / size)
        rounded = np.ldexp(mantissa.round(12), exponent) + 0.0
        return (self.columns.tobytes(), rounded.tobytes()), size


ONE = Affine.of([], [], 1.0)


def stacked(functions: list[Affine], width: int) -> tuple[sparse.csr_array, Floats]:
    """The functions as the rows of a matrix, and their constants."""
    whole = Affine.total(functions)
    starts = np.cumsum([0, *(len(function.columns) for function in functions)])
    rows = sparse.csr_array((whole.weights, whole.columns, starts), (len(functions), width))
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows, np.array([function.constant for function in functions], float)


def row_of_entries(rows: sparse.csr_array) -> Indices:
    return np.arange(rows.shape[0]).repeat(np.diff(rows.indptr))


def is_used_in(rows: sparse.csr_array) -> Flags:
    """Whether each column has a weight in any of the rows."""
    return np.bincount(rows.indices[rows.data != 0], minlength=rows.shape[1]) > 0
