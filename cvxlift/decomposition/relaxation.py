"""A node's bound: lay out its subproblems, and climb their dual function."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cvxlift.decomposition.ascent import BOUND, MOST_MULTIPLIERS_FOR_SHOR, WEIGHT, ascent_for
from cvxlift.decomposition.dual import Subproblems, answers_for, climb, columns_of, probe
from cvxlift.decomposition.master import Master, inverse
from cvxlift.decomposition.own_rows import SLACK
from cvxlift.decomposition.pricing import Choices, space_for
from cvxlift.decomposition.reading import curves_at
from cvxlift.decomposition.scopes import NodeScope, total_at
from cvxlift.solvers.matrix import Box, largest_terms
from cvxlift.solvers.propagation import activity_range
from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.budget import Budget

PRECISION = 1e-3  # an ascent ends when a step is expected to gain less than this part of the gap
STALLED, PATIENCE = 0.01, 3  # or when it gained less than this part in so many steps for each row
WORK_BETWEEN_CHECKS, MOST_STEPS_BETWEEN_CHECKS = 2_000_000, 50


@dataclass(frozen=True)
class NodeBound:
    """With the multipliers of all rows. The arrays not by site are by the master's columns."""

    bound: float
    multipliers: Floats
    prices: Floats
    average: Floats
    is_open: Flags  # by site
    value: Floats  # by site: what it adds to the bound if it is open
    rises: Floats  # as in `probe`
    work: float


class MasterRelaxation:
    """Bounds the nodes of one master. Its costs count in `unit`, and its rows are scaled to 1."""

    def __init__(self, master: Master) -> None:
        self.master, sizes = master, master.box.reach
        sizes[master.others] = np.minimum(sizes[master.others], 1.0)
        costs = abs(master.cost) * sizes
        self.unit = float(np.median(costs[costs > 0])) if costs.any() else 1.0
        self._factors, self.need, _ = total_at(master, 0)
        self._row_scale = inverse(largest_terms(master.rows, sizes))
        self._rows = sparse.csr_array(master.rows * self._row_scale[:, None])

    def row_prices(self, multipliers: Floats) -> Floats:
        """Of the master's own rows, in its own units."""
        return multipliers[: len(self._row_scale)] * self._row_scale * self.unit

    def room(self, ranges: Box) -> Floats:
        """Each site's capacity, in the unit of `need`."""
        return self._factors * ranges.upper[self.master.sites.first_sum[:-1]].clip(0)

    def range_rows(self, ranges: Box) -> sparse.csr_array:
        """Rows that are at most 0: the top and the bottom of each sum, and each curve's chord.

        Without the chord, the bound could mix a set under the range with one over it.
        """
        master, sites, (low, high) = self.master, self.master.sites, ranges
        site, total = master.site_of_sum, master.sum_of_curve
        eye = sparse.eye_array(len(master.cost), format="csr")
        amounts, switches = eye[master.amounts], eye[site]
        left, right = (curves_at(sites, end) for end in ranges)
        slope, size = (right - left) * inverse(high - low)[total], master.box.reach[master.curves]
        level = left - slope * low[total] - SLACK * size
        chords = amounts[total] * slope[:, None] + switches[total] * level[:, None]
        rows = [amounts - switches * high[:, None], switches * low[:, None] - amounts]
        scale = inverse(np.r_[master.ranges.upper, master.ranges.upper, size])
        return (sparse.vstack([*rows, chords - eye[master.curves]]) * scale[:, None]).tocsr()

    def first_multipliers(self) -> Floats:
        """Each choice is worth its cheapest item, with that item's share of a full site."""
        master, choices, site = self.master, self.master.choice_rows, self.master.site_of_sum
        full = master.cost[master.curves] * master.box.upper[master.curves]
        by_site = np.bincount(site[master.sum_of_curve], full, master.sites.sum_column)
        whole = master.cost[master.switches] + by_site
        cost = master.cost[master.items] + whole[master.site_of] * master.shares
        multipliers = np.zeros(len(master.low) + 2 * len(site) + len(full))
        if len(choices):
            rows = self._rows[choices][:, master.items]
            least = np.minimum.reduceat(cost[rows.indices], rows.indptr[:-1])
            least = np.where(master.counts(choices)[0] > 0, least, least.clip(max=0))
            multipliers[choices] = -least / rows.data[rows.indptr[:-1]]
        return multipliers / self.unit

    def bound(
        self,
        scope: NodeScope,
        start: Floats,
        target: float,
        gap: float,
        budget: Budget,
        on_bound: Callable[[float], None] | None = None,
    ) -> NodeBound:
        """Ascend from the multipliers `start` towards `target`. `gap` guesses the rise."""
        node, columns, rows, is_signed = self._laid_out(scope)
        multipliers, space, out = start[rows], space_for(node.choices), answers_for(node)
        count, target, steps = len(rows), target / self.unit, 0
        gap = min(gap / self.unit, 1.0)
        ascent = ascent_for(multipliers, np.arange(count), np.ones(count), is_signed, gap)
        work = len(columns) + len(ascent.shor.active) ** 2 // 4
        chunk = min(WORK_BETWEEN_CHECKS // work + 1, MOST_STEPS_BETWEEN_CHECKS)
        bounds, patience = [], PATIENCE * min(count, MOST_MULTIPLIERS_FOR_SHOR) // chunk + 3
        while steps < ascent.most_steps:
            is_over = climb(node, ascent, multipliers, space, out, target, PRECISION, chunk)
            out.average[:] /= ascent.scalars[WEIGHT]
            ascent.scalars[WEIGHT], steps = 1.0, steps + chunk
            bounds.append(ascent.scalars[BOUND])
            if on_bound:
                on_bound(min(bounds[-1], target) * self.unit)
            rise = bounds[-1] - bounds[-patience:][0] if len(bounds) > patience else np.inf
            if is_over or rise < STALLED * min(target - bounds[-1], 1.0) or budget.stop_reason:
                break
        every, average = np.zeros(len(start)), scope.box.lower.copy()
        every[rows], average[columns] = ascent.best, out.average
        rises, found = np.zeros((2, len(columns))), np.zeros((3, len(average)))
        if ascent.scalars[BOUND] < target:  # solve again at the best, so that `out` fits the bound
            ascent.scalars[BOUND] = -np.inf
            climb(node, ascent, every[rows], space, out, -np.inf, 0.0, 1)
            probe(node, space, out, target - ascent.scalars[BOUND], rises)
        found[:, columns] = np.vstack([out.prices, rises]) * self.unit
        bound, value = float(ascent.scalars[BOUND]) * self.unit, out.value.clip(max=1e100)
        by_site, work = (out.is_open, value * self.unit), steps * work + space.sets.work[0]
        return NodeBound(bound, every, found[0], average, *by_site, found[1:], work)

    def _laid_out(self, scope: NodeScope) -> tuple[Subproblems, Indices, Indices, Flags]:
        """Without the items that are decided and the rows that cannot bind.

        Also returns the columns and the rows that are left, and which of those have a lower limit.
        """
        master, (box, ranges), first = self.master, scope, self.master.items.start
        lower, upper = np.array(box)  # a set may leave a range that only a row holds it to
        lower[master.amounts], upper[master.amounts] = 0.0, master.box.upper[master.amounts]
        every = sparse.vstack([self._rows, self.range_rows(ranges)], format="csr")
        zeros = np.zeros(every.shape[0] - len(master.low))
        low = np.r_[master.low * self._row_scale, zeros - np.inf]
        high = np.r_[master.high * self._row_scale, zeros]
        least, most = activity_range(every, Box(lower, upper))
        is_wanted = np.r_[np.ones(len(master.low), bool), self._wanted_range_rows(scope)]
        rows = np.flatnonzero(is_wanted & ((least < low - 1e-12) | (most > high + 1e-12)))
        is_free, taken = box.width[first:] > 0, np.r_[np.zeros(first), lower[first:]]
        columns, kept = np.r_[np.arange(first), first + np.flatnonzero(is_free)], every[rows]
        limits = Box(*(np.array([low.clip(least), high.clip(max=most)])[:, rows] - kept @ taken))
        cost, bounds = master.cost / self.unit, Box(lower[columns], upper[columns])
        matrix = columns_of(kept[:, columns], cost[columns], bounds, limits)
        starts = np.searchsorted(master.site_of[is_free], np.arange(len(self._factors) + 1))
        weights = np.pad(master.weights[is_free], ((first, 0), (0, 0)))
        choices = Choices(master.sites, first + starts, weights, master.sum_rows @ taken, *ranges)
        offset = float(master.offset / self.unit + cost @ taken)
        sites = upper[master.switches] > 0, lower[master.switches] > 0, self.room(ranges)
        node = Subproblems(matrix, choices, offset, *sites, self.need)
        return node, columns, rows, np.isfinite(low[rows])

    def _wanted_range_rows(self, scope: NodeScope) -> Flags:
        """Those of narrowed ranges, but for the loads', which the knapsack keeps by itself."""
        master, (box, ranges), site = self.master, scope, self.master.site_of_sum
        is_further = (box.upper[site] > 0) & (np.arange(len(site)) > master.sites.first_sum[site])
        is_capped = is_further & ((ranges.upper < master.ranges.upper) | master.is_limited)
        is_floored = is_further & (ranges.lower > 0)
        return np.r_[is_capped, is_floored, (is_capped | is_floored)[master.sum_of_curve]]
