"""Linear rows over a design's open sites, loads, sources and assignments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from echelon_support.arrays import Flags, Floats, Indices

OPEN, LOAD, SOURCE, SERVE = range(4)  # the kinds of term
LOW, HIGH = range(2)


class RowTerms(NamedTuple):
    """Each is a weight in a row, on a quantity of one `kind`. A quantity may repeat in a row.

    OPEN and LOAD are of the site `origin`: plants are sites 0..J-1, and warehouse k is site J+k.
    SOURCE is 1 if the plant `origin` feeds the open warehouse `destination`, and SERVE is the share
    that the warehouse `origin` has of the retailer `destination`.
    """

    row: Indices
    kind: Indices
    origin: Indices
    destination: Indices
    weight: Floats

    @classmethod
    def of(
        cls,
        row: ArrayLike,
        kind: ArrayLike,
        origin: ArrayLike,
        destination: ArrayLike = 0,
        weight: ArrayLike = 1.0,
    ) -> RowTerms:
        """From arrays that broadcast."""
        *places, weights = map(
            np.ravel, np.broadcast_arrays(row, kind, origin, destination, weight)
        )
        return cls._make([*(each.astype(np.int64) for each in places), weights.astype(float)])

    @classmethod
    def joined(cls, parts: Sequence[RowTerms]) -> RowTerms:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def taken(self, which: np.ndarray) -> RowTerms:
        return RowTerms._make(field[which] for field in self)


@dataclass(frozen=True, eq=False)
class LinearRows:
    """Each row's sum of terms lies within its `limits`, which include its `tolerance`."""

    terms: RowTerms
    limits: Floats  # (rows, 2); an end may be infinite
    tolerance: Floats | float = 0.0

    def __len__(self) -> int:
        return len(self.limits)

    @classmethod
    def stacked(cls, parts: Sequence[LinearRows]) -> LinearRows:
        firsts = np.cumsum([0, *map(len, parts)])
        terms = [p.terms._replace(row=p.terms.row + n) for p, n in zip(parts, firsts, strict=False)]
        limits = np.concatenate([part.limits for part in parts])
        tolerance = np.concatenate([np.full(len(part), part.tolerance) for part in parts])
        return cls(RowTerms.joined(terms), limits, tolerance)

    @cached_property
    def halves(self) -> RowTerms:
        """The terms of the rows 2r + LOW, which are row r negated, and 2r + HIGH, which are row r.

        Each of those is at most its entry of `ceilings`. Those without a limit have no terms.
        """
        terms = self.terms
        both = RowTerms.joined(
            [
                terms._replace(row=2 * terms.row + LOW, weight=-terms.weight),
                terms._replace(row=2 * terms.row + HIGH),
            ]
        )
        return both.taken(np.isfinite(self.ceilings)[both.row])

    @cached_property
    def ceilings(self) -> Floats:
        return (self.limits * [-1, 1]).ravel()

    def sums(self, is_open: Flags, load: Floats, feeder: Indices, shares: Floats) -> Floats:
        """Each row's sum in a design. `feeder` is each warehouse's plant, or -1 if it is closed."""
        row, kind, origin, destination, weight = self.terms
        value = np.zeros(len(row))
        for own, by_site in ((kind == OPEN, is_open), (kind == LOAD, load)):
            value[own] = by_site[origin[own]]
        own = kind == SOURCE
        value[own] = feeder[destination[own]] == origin[own]
        own = kind == SERVE
        value[own] = shares[origin[own], destination[own]]
        return np.bincount(row, weight * value, len(self)).astype(float)

    def hold_at(self, sums: Floats) -> bool:
        return bool(((self.limits[:, LOW] <= sums) & (sums <= self.limits[:, HIGH])).all())


NO_ROWS = LinearRows(RowTerms.of([], [], []), np.zeros((0, 2)))
