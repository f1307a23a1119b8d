"""A model's second-order cones in rotated form: u v >= |w|^2, with u, v >= 0.

CVXPY writes a square, a quotient or a geometric mean as |(u - v, 2 w)| <= u + v. If u and v differ
much in size, that form loses the smaller one. Here they are kept apart, so that each can be scaled
by itself. A plain cone |w| <= r has u = v = r.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cvxlift.solvers.matrix import MatrixModel
from echelon_support.arrays import Flags, Floats, Indices

MOST_ENTRIES_IN_FACES = 8  # beyond this, a radius is too long to repeat for each entry of a norm
MOST_ENTRIES_IN_SMALL_CONE = 10_000


@dataclass(frozen=True, eq=False)
class Cones:
    """`forms @ x + constants` lists each cone's u, then each v, then the entries of each w.

    `owner` says which cone each entry of w belongs to.
    """

    forms: sparse.csr_array
    constants: Floats
    owner: Indices
    is_rotated: Flags

    @classmethod
    def of(cls, model: MatrixModel) -> Cones:
        rows, rhs, known = model.memo.get("cones", (None, None, None))
        if rows is not model.rows or rhs is not model.rhs:
            known = cls._read(model)
            model.memo["cones"] = model.rows, model.rhs, known
        return known

    @classmethod
    def _read(cls, model: MatrixModel) -> Cones:
        first, sizes = model.linear_rows, np.array(model.cone_sizes, np.int64)
        if not len(sizes):
            return cls(sparse.csr_array((0, len(model.cost))), np.zeros(0), sizes, sizes > 0)
        rows, starts = -model.rows[first:], np.cumsum(sizes) - sizes
        radius, entry = rows[starts], rows[starts + (sizes > 1)]
        shortest = np.minimum(*(np.diff(side.indptr) for side in (radius + entry, radius - entry)))
        is_rotated = (sizes > 2) & (shortest < np.diff(radius.indptr))  # some column cancels
        mixing, owner = _to_forms(sizes, is_rotated)
        return cls(mixing @ rows, mixing @ model.rhs[first:], owner, is_rotated)

    def __len__(self) -> int:
        return len(self.is_rotated)

    @cached_property
    def cone_of_form(self) -> Indices:
        return np.concatenate([np.arange(len(self)), np.arange(len(self)), self.owner])

    @property
    def sizes(self) -> Indices:
        """Each cone's rows in a model."""
        return 1 + self.is_rotated + np.bincount(self.owner, minlength=len(self))

    def from_rows(self, by_row: Floats) -> Floats:
        """The values of the forms, given those of the cones' rows."""
        return _to_forms(self.sizes, self.is_rotated)[0] @ by_row

    def split(self, by_form: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What belongs to u, to v and to w."""
        count = len(self)
        return by_form[:count], by_form[count : 2 * count], by_form[2 * count :]

    def total(self, by_entry: np.ndarray) -> Floats:
        """The sum over each cone's entries of w."""
        return np.bincount(self.owner, by_entry, len(self)).astype(float)

    def at(self, x: Floats) -> Floats:
        return self.forms @ x + self.constants

    def only(self, kept: Flags) -> Cones:
        forms, number = np.flatnonzero(kept[self.cone_of_form]), np.cumsum(kept) - 1
        owner = number[self.owner[kept[self.owner]]]
        return Cones(self.forms[forms], self.constants[forms], owner, self.is_rotated[kept])

    def divided(self, u: Floats, v: Floats) -> Cones:
        """The same cones, with u, v and w counted in these units and in their geometric mean."""
        factors = 1 / np.concatenate([u, v, np.sqrt(u * v)[self.owner]])
        forms = sparse.csr_array(sparse.diags_array(factors) @ self.forms)
        return replace(self, forms=forms, constants=factors * self.constants)

    def written_into(self, model: MatrixModel) -> MatrixModel:
        """The model with these cones in place of its own."""
        count, first = len(self), model.linear_rows
        if not count:
            return without_cones(model)
        each, entries, sizes = np.arange(count), np.arange(len(self.owner)), self.sizes
        starts, turned = np.cumsum(sizes) - sizes, each[self.is_rotated]
        mixing = _matrix(
            (sizes.sum(), len(self.constants)),
            (starts, each, 0.5),
            (starts, count + each, 0.5),
            (starts[turned] + 1, turned, 0.5),
            (starts[turned] + 1, count + turned, -0.5),
            (entries + np.cumsum(1 + self.is_rotated)[self.owner], 2 * count + entries, 1.0),
        )
        rows = sparse.vstack([model.rows[:first], -(mixing @ self.forms)], format="csr")
        rhs, memo = np.concatenate([model.rhs[:first], mixing @ self.constants]), dict[str, Any]()
        memo["cones"] = rows, rhs, self
        return replace(model, rows=rows, rhs=rhs, cone_sizes=tuple(sizes.tolist()), memo=memo)

    def faces(self) -> tuple[sparse.csr_array, Floats]:
        """Functions that are at most 0 in the cones: -u, -v, and +-w_i - (u + v) / 2."""
        count, (u, v, _) = len(self), self.split(np.diff(self.forms.indptr))
        length = np.maximum(u, v)
        is_small = length * np.bincount(self.owner, minlength=count) <= MOST_ENTRIES_IN_SMALL_CONE
        entries = np.flatnonzero((is_small | (length <= MOST_ENTRIES_IN_FACES))[self.owner])
        signs = np.flatnonzero(np.concatenate([np.ones(count, bool), self.is_rotated]))
        entries, rows = entries.repeat(2), len(signs) + np.arange(2 * len(entries))
        mixing = _matrix(
            (len(signs) + len(rows), len(self.constants)),
            (np.arange(len(signs)), signs, -1.0),
            (rows, 2 * count + entries, np.resize([1.0, -1.0], len(rows))),
            (rows, self.owner[entries], -0.5),
            (rows, count + self.owner[entries], -0.5),
        )
        return mixing @ self.forms, mixing @ self.constants

    def violations(self, values: Floats) -> Floats:
        """For values of the forms, how far each cone's norm exceeds its radius."""
        u, v, w = self.split(values)
        return np.sqrt((u - v) ** 2 / 4 + self.total(w * w)) - (u + v) / 2

    def tangents(
        self, values: Floats, chosen: Flags, least_slope: float = 0.0
    ) -> tuple[sparse.csr_array, Floats]:
        """For each chosen cone, the function at most 0 in it that is greatest at these values.

        It is g w - a u - b v, which is valid whenever |g|^2 <= 4 a b. So an entry of g under
        `least_slope` may become 0, and a or b may rise to it.
        """
        (u, v, w), count = self.split(values), len(self)
        squares, half = self.total(w * w), np.abs(u - v) / 2
        length = np.maximum(np.sqrt(half**2 + squares), 1e-150)
        large = (length + half) / (2 * length)
        small = np.maximum(squares / (2 * length * (length + half)), least_slope)
        slopes = w / length[self.owner]
        slopes[np.abs(slopes) < least_slope] = 0.0
        a, b = np.where(u > v, small, large), np.where(u > v, large, small)
        weights = np.concatenate([-a, -b, slopes])
        forms = np.flatnonzero(chosen[self.cone_of_form] & (weights != 0))
        rows = (np.cumsum(chosen) - 1)[self.cone_of_form[forms]]
        mixing = _matrix((chosen.sum(), 2 * count + len(w)), (rows, forms, weights[forms]))
        return mixing @ self.forms, mixing @ self.constants


def without_cones(model: MatrixModel) -> MatrixModel:
    if not model.cone_sizes:
        return model
    count = model.linear_rows
    return replace(model, rows=model.rows[:count], rhs=model.rhs[:count], cone_sizes=())


def polyhedral(model: MatrixModel) -> MatrixModel:
    """A linear relaxation, in which a cone's radius bounds each entry by itself."""
    linear = replace(without_cones(model), separator=None, relations=None)
    return linear.with_rows(*Cones.of(model).faces()) if model.cone_sizes else linear


def _to_forms(sizes: Indices, is_rotated: Flags) -> tuple[sparse.csr_array, Indices]:
    """The matrix that turns the cones' rows into their forms, and the owners of w's entries."""
    count, starts, each = len(sizes), np.cumsum(sizes) - sizes, np.arange(len(sizes))
    turned, is_w = each[is_rotated], np.ones(sizes.sum(), bool)
    is_w[starts], is_w[starts[turned] + 1] = False, False
    w = np.flatnonzero(is_w)
    mixing = _matrix(
        (2 * count + len(w), len(is_w)),
        (each, starts, 1.0),
        (count + each, starts, 1.0),
        (turned, starts[turned] + 1, 1.0),
        (count + turned, starts[turned] + 1, -1.0),
        (2 * count + np.arange(len(w)), w, 1.0),
    )
    return mixing, each.repeat(sizes)[w]


def _matrix(
    shape: tuple[int, int], *parts: tuple[Indices, Indices, Floats | float]
) -> sparse.csr_array:
    """From the rows, columns and values of each part."""
    entries = [np.broadcast_arrays(*part) for part in parts]
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape)
