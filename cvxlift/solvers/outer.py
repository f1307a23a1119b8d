"""Cones as tangent planes, for a solver that is to see linear rows alone (outer approximation)."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxlift.affine import Affine, stacked
from cvxlift.solvers import clarabel
from cvxlift.solvers.builder import SPAN, Builder
from cvxlift.solvers.cones import Cones, without_cones
from cvxlift.solvers.highs import LinearProgram
from cvxlift.solvers.matrix import Box, MatrixModel, largest_terms
from cvxlift.solvers.narrowing import narrowed
from cvxlift.solvers.propagation import Propagator
from cvxlift.solvers.run import VIOLATION
from cvxlift.solvers.trimming import trimmed_cuts
from echelon_support.arrays import Flags, Floats
from echelon_support.budget import Budget

LEAST_SLOPE = 1e-8  # a solver would take a smaller weight for 0
SLACK, SMALL_WEIGHT = VIOLATION / 3, 1e-2
SLACK_UNDER_BOUND = 1e-3
TERM_SHARE = (
    1e-2  # of a cone's least depth: a term's own tangents are sparse, so shallower ones pay
)
LONGEST_WHOLE_CONE = 3
NOISE = 1e-9  # of the largest multiplier


class Cuts:
    """What a scaled model needs beyond its linear rows: its cones' tangents, and its separator."""

    def __init__(self, model: MatrixModel) -> None:
        self.model, self.cones, self._separator = model, Cones.of(model), model.separator
        empty = np.zeros(0, np.int64)
        members = model.separator.members if model.separator else empty
        self.members = np.union1d(self.cones.forms.indices, members)
        self.radii = model.separator.radii if model.separator else empty
        self.signs = model.separator.signs if model.separator else np.zeros(0)
        self.has_tangents = bool(model.separator and model.separator.is_tangent)

    def first(self, near: Floats | None = None) -> list[Affine]:
        """As the separator's `first_cuts`."""
        cuts = self._separator.first_cuts(self.model.box, near) if self._separator else []
        return Affine.rows_of(*trimmed_cuts(*stacked(cuts, len(self.model.cost)), self.model.box))

    def at(self, x: Floats, least_depth: float = 0.0) -> list[Affine]:
        """Functions that are at most 0 at every solution, and above 0 at `x`.

        A cone that `x` leaves by less than `least_depth` of its radius gets no cut.
        """
        cuts = self._separator.cuts(x, TERM_SHARE * least_depth) if self._separator else []
        if cuts and self.has_tangents and _has_tiny_weights(cuts):
            rows, constants = trimmed_cuts(*stacked(cuts, len(x)), self.model.box)
            biting = np.flatnonzero(rows @ x + constants > VIOLATION / 2)
            cuts = Affine.rows_of(rows[biting], constants[biting])
        if len(self.cones):
            values = self.cones.at(x)
            u, v, _ = self.cones.split(values)
            allowed = VIOLATION * np.maximum((u + v) / (16 * SPAN), 1.0)
            allowed = np.maximum(allowed, least_depth * (u + v) / 2)
            if (is_broken := self.cones.violations(values) > allowed).any():
                rows, constants = self.tangents(values, is_broken)
                biting = np.flatnonzero(rows @ x + constants > VIOLATION / 2)
                every = Affine.rows_of(rows, constants)
                cuts += [every[cut] for cut in biting]
        return cuts

    def tangents(self, values: Floats, chosen: Flags) -> tuple[sparse.csr_array, Floats]:
        """Of the chosen cones, at these values of their forms."""
        return _safe(self.model, *self.cones.tangents(values, chosen, LEAST_SLOPE))

    def repaired(self, x: Floats) -> Floats:
        """`x` with the separator's radii at the values of their terms."""
        return self._separator.repaired(x) if self._separator else x

    def completed(self, x: Floats, budget: Budget) -> Floats | None:
        """The best solution with the integers of `x`, by an interior-point method."""
        model = self.model
        fixed = Box(*(np.where(model.integer, x.round(), end) for end in model.box))
        if (box := self._propagator.tightened(fixed)) is None:
            return None
        inner, origin = narrowed(model, box)
        found = clarabel.answer(inner, budget)
        return origin + found.x if found.status in clarabel.SOLVED else None

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self.model)


class Outer(NamedTuple):
    """A linear model, and the cuts that make it exact. It may have more columns than the conic."""

    linear: MatrixModel
    cuts: Cuts

    @classmethod
    def of(cls, model: MatrixModel) -> Outer:
        cuts, linear = Cuts(model), replace(without_cones(model), separator=None)
        if len(cuts.cones):
            linear = linear.with_rows(*_safe(model, *cuts.cones.faces()))
        return cls(linear, cuts)


def bounded_outer(model: MatrixModel, budget: Budget) -> Outer | None:
    """An approximation with a bounded LP, or None if the conic relaxation has no known bound.

    Where the columns' bounds leave the cost open, it starts with the tangents that solve that
    relaxation. An unbounded LP would say nothing about the cones.
    """
    model = _with_short_cones(model)
    outer = Outer.of(model)
    helping = np.where(model.cost > 0, model.lower, model.upper)[model.cost != 0]
    if not model.cone_sizes or (np.isfinite(helping).all() and not model.is_convex):
        return outer
    found = clarabel.answer(model, budget)
    linear = outer.linear.with_rows(*_dual_tangents(model, outer.cuts, found.multipliers))
    if LinearProgram(linear).solve(budget.remaining)[0] == -math.inf and not budget.stop_reason:
        floor = clarabel.bound_of(model, found) - model.offset
        if math.isinf(floor):
            return None
        floor -= SLACK_UNDER_BOUND * max(abs(floor), 1.0)
        linear = linear.with_rows(sparse.csr_array(-model.cost[None]), np.array([floor]))
    return outer._replace(linear=linear)


def _has_tiny_weights(cuts: list[Affine]) -> bool:
    weights = np.abs(np.concatenate([cut.weights for cut in cuts]))
    return bool(((weights > 0) & (weights < LEAST_SLOPE)).any())


def _safe(
    model: MatrixModel, rows: sparse.csr_array, constants: Floats
) -> tuple[sparse.csr_array, Floats]:
    """A cut whose weights are all small gets some slack, since scaling magnifies its errors."""
    is_small = largest_terms(rows) < SMALL_WEIGHT
    return trimmed_cuts(rows, constants - SLACK * is_small, model.box)


def _dual_tangents(
    model: MatrixModel, cuts: Cuts, multipliers: Floats
) -> tuple[sparse.csr_array, Floats]:
    """For each cone with multipliers (r, w) that are not 0, its tangent at the point (r, -w)."""
    point, starts = -multipliers, np.array([cone.start for cone in model.cones()])
    point[starts] *= -1
    values = cuts.cones.from_rows(point[model.linear_rows :])
    is_active: Flags = point[starts] > NOISE * np.abs(multipliers).max()
    return cuts.tangents(values, is_active)


def _with_short_cones(model: MatrixModel) -> MatrixModel:
    """Split u v >= |w|^2 into u s_i >= n w_i^2 for each of the n entries, and mean(s) <= v.

    Few tangents of the short cones do the work of very many of the long one (Vielma, Dunning,
    Huchette and Lubin, 2017).
    """
    cones = Cones.of(model)
    count, lengths = len(cones), np.bincount(cones.owner, minlength=len(cones))
    u_length, v_length, _ = cones.split(np.diff(cones.forms.indptr))
    is_long = (lengths > LONGEST_WHOLE_CONE) & (np.minimum(u_length, v_length) <= 1)
    if not is_long.any():
        return model
    entries = np.flatnonzero(is_long[cones.owner])
    owner, builder = cones.owner[entries], Builder(model)
    shares = builder.columns(len(entries), unit=1.0)
    model = builder.build()
    width, forms = len(model.cost), cones.forms
    forms = sparse.csr_array((forms.data, forms.indices, forms.indptr), (forms.shape[0], width))
    cones = replace(cones, forms=forms)
    repeated = np.arange(count) + count * (v_length < u_length)
    summed = (repeated + count) % (2 * count)
    means = sparse.csr_array((1 / lengths[owner], (owner, shares)), (count, width))
    long = np.flatnonzero(is_long)
    model = model.with_rows(means[long] - cones.forms[summed[long]], -cones.constants[summed[long]])
    stretch, w = np.sqrt(lengths[owner]), 2 * count + entries
    short = (
        (cones.forms[repeated[owner]], cones.constants[repeated[owner]]),
        (sparse.eye_array(width, format="csr")[shares], np.zeros(len(shares))),
        (sparse.diags_array(stretch) @ cones.forms[w], stretch * cones.constants[w]),
    )
    rest = cones.only(~is_long)
    spans = rest.split(np.arange(len(rest.constants)))
    parts = [
        part
        for span, new in zip(spans, short, strict=True)
        for part in ((rest.forms[span], rest.constants[span]), new)
    ]
    joined = replace(
        rest,
        forms=sparse.vstack([rows for rows, _ in parts], format="csr"),
        constants=np.concatenate([constants for _, constants in parts]),
        owner=np.r_[rest.owner, len(rest) + np.arange(len(shares))],
        is_rotated=np.r_[rest.is_rotated, np.ones(len(shares), bool)],
    )
    return joined.written_into(model)
