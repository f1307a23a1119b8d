"""Add columns, rows and cones to a model's matrices."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cvxlift.affine import Affine, stacked
from cvxlift.solvers.matrix import MatrixModel
from cvxlift.terms.term import PowerCone
from echelon_support.arrays import Indices

SPAN = 64.0  # a new column's range, in its unit: wide enough to dwarf the solver's tolerance
LARGEST_DENOMINATOR = 2**16  # of a power that is written as cones


class Builder:
    """Collects additions to a model, which itself stays as it is. Its columns keep their places."""

    def __init__(self, base: MatrixModel) -> None:
        self.base = base
        self.lower: list[float] = base.lower.tolist()
        self.upper: list[float] = base.upper.tolist()
        self.integer: list[bool] = base.integer.tolist()
        self.unit: list[float] = base.unit.tolist()
        self.zero: list[Affine] = []
        self.nonpositive: list[Affine] = []
        self.cones: list[list[Affine]] = []  # each a radius, then the entries of its norm
        self.sos2: list[Indices] = []

    def columns(
        self,
        count: int,
        lower: float = 0.0,
        upper: ArrayLike = math.inf,
        *,
        integer: bool = False,
        unit: ArrayLike = math.nan,
    ) -> Indices:
        first = len(self.lower)
        self.lower += [lower] * count
        self.upper += np.broadcast_to(upper, count).astype(float).tolist()
        self.integer += [integer] * count
        self.unit += np.broadcast_to(unit, count).astype(float).tolist()
        return np.arange(first, first + count)

    def add_power_cone(self, cone: PowerCone) -> bool:
        """As rotated cones, each of which takes the geometric mean of two functions.

        With a share of k / m, |w| is at most the mean of k copies of u, m - k of v, and enough of
        |w| itself to make a power of two (Alizadeh and Goldfarb, 2003). Returns False, and adds
        nothing, if the share is no such fraction.
        """
        w, u, v, share = cone
        if not is_fraction(share):
            return False
        count, whole = Fraction(share).limit_denominator(LARGEST_DENOMINATOR).as_integer_ratio()
        if whole == 2:
            self.add_rotated_cone([w], u, v)
            return True
        size, padding = Affine.of(self.columns(1)), 2 ** (whole - 1).bit_length() - whole
        self.nonpositive += [w - size, -w - size]
        self._add_mean(size, [(count, u), (whole - count, v), (padding, size)])
        return True

    def _add_mean(self, mean: Affine, copies: list[tuple[int, Affine]]) -> None:
        """Hold `mean` under the geometric mean of so many copies of each function."""
        room = sum(count for count, _ in copies) // 2
        halves: tuple[list[tuple[int, Affine]], ...] = [], []
        for count, function in sorted(copies, key=lambda each: -each[0]):
            for half, share in zip(halves, (min(count, room), count - room), strict=True):
                half += [(share, function)] if share > 0 else []
            room = max(room - count, 0)
        sides = [half[0][1] if len(half) == 1 else Affine.of(self.columns(1)) for half in halves]
        self.add_rotated_cone([mean], *sides)
        for side, half in zip(sides, halves, strict=True):
            if len(half) > 1:
                self._add_mean(side, half)

    def add_rotated_cone(self, entries: Sequence[Affine], u: Affine, v: Affine) -> None:
        """The sum of the entries' squares is at most u v, and u, v >= 0."""
        if u.constant and v.constant:  # so that the smaller constant is not lost in u + v
            ratio = math.sqrt(abs(v.constant / u.constant))
            u, v = u * ratio, v * (1 / ratio)
        self.cones.append([u + v, u - v, *(2 * entry for entry in entries)])

    def build(self) -> MatrixModel:
        base, width = self.base, len(self.lower)
        old = sparse.csr_array(
            (base.rows.data, base.rows.indices, base.rows.indptr), (len(base.rhs), width)
        )
        ends = (0, base.equalities, base.linear_rows, len(base.rhs))
        added = (self.zero, self.nonpositive, [-entry for cone in self.cones for entry in cone])
        blocks, sides = [], []
        for span, functions in zip(map(slice, ends, ends[1:]), added, strict=True):
            rows, constants = stacked(functions, width)
            blocks += [old[span], rows]
            sides += [base.rhs[span], -constants]
        padding = (0, width - len(base.cost))
        return replace(
            base,
            cost=np.pad(base.cost, padding),
            priority=np.pad(base.priority, padding),
            rows=sparse.csr_array(sparse.vstack(blocks, format="csr")),
            rhs=np.concatenate(sides),
            equalities=base.equalities + len(self.zero),
            inequalities=base.inequalities + len(self.nonpositive),
            cone_sizes=base.cone_sizes + tuple(map(len, self.cones)),
            lower=np.array(self.lower),
            upper=np.array(self.upper),
            integer=np.array(self.integer, bool),
            unit=np.array(self.unit),
            sos2=base.sos2 + tuple(self.sos2),
        )


def is_fraction(share: float) -> bool:
    """Whether a power cone with this share can be written as rotated cones."""
    return abs(Fraction(share).limit_denominator(LARGEST_DENOMINATOR) - share) <= 1e-14


def with_cuts(model: MatrixModel, cuts: Sequence[Affine]) -> MatrixModel:
    """The model in which each of these functions is at most 0."""
    return model.with_rows(*stacked(list(cuts), len(model.cost))) if cuts else model


def with_cones(model: MatrixModel) -> MatrixModel:
    """The same model with cones in place of its separator, as far as that has any."""
    builder = Builder(model)
    rest = model.separator and model.separator.write_cones(builder)
    return replace(builder.build(), separator=rest)
