"""The ranges of affine functions over a model's linear relaxation.

They come from the columns' bounds, and from LPs where those are loose. An LP counts only for what
its multipliers prove. One LP for each end of each range would take time that grows with the square
of the model, so their number and work are limited. Beyond that, a range is valid but may be wide.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from cvxlift.affine import Affine, stacked
from cvxlift.solvers.certificates import dual_bound, dual_terms
from cvxlift.solvers.cones import polyhedral
from cvxlift.solvers.highs import LinearProgram
from cvxlift.solvers.matrix import Box, MatrixModel, largest_terms
from cvxlift.solvers.propagation import ROUNDING, Activity, Propagator
from cvxlift.solvers.scaling import scaled
from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.budget import Budget

Range = tuple[float, float]
NOISE = 1e-9  # of a range's size
REACHED = 1e-13  # of a function's terms: no LP would gain more
MOST_LPS = 600
# Work is the model's entries, times the simplex iterations and this many more for each LP.
MOST_WORK, ITERATIONS_TO_START = 3e8, 10
MOST_TAKEN_SINGLY = 32  # more ends than this first share a few LPs
LONGEST_SHARED_COLUMN = 200  # entries; a longer column is not copied for each function
COST_SIZE = 2.0**10


class Ranges:
    """If the relaxation is infeasible, any range will do. LPs stop when `budget` does."""

    def __init__(self, model: MatrixModel, budget: Budget | None = None) -> None:
        self.model, self.budget = polyhedral(model), budget or Budget(math.inf)
        self._propagator = Propagator(self.model)
        box = self._propagator.tightened(self.model.box)
        self.is_infeasible, self.box = box is None, box or self.model.box
        self.lower, self.upper = self.box
        self._solves = 0

    @cached_property
    def rows(self) -> tuple[sparse.csr_array, Floats]:
        """The linear rows and their limits, with each equality as two inequalities."""
        model, equal = self.model, slice(self.model.equalities)
        rows = sparse.vstack([model.rows, -model.rows[equal]], format="csr")
        return rows, np.concatenate([model.rhs, -model.rhs[equal]])

    def slack(self) -> Floats:
        """For each row, how far the least activity that the bounds allow lies under its limit."""
        rows, rhs = self.rows
        activity = Activity.of(rows.tocoo(), -rhs, self.box)
        return np.where(activity.open_terms > 0, math.inf, -activity.finite)

    def by_bounds(self, function: Affine, box: Box | None = None) -> Range:
        (lower, upper), weights, columns = box or self.box, function.weights, function.columns
        ends = weights * lower[columns], weights * upper[columns]
        low, high = np.minimum(*ends).sum(), np.maximum(*ends).sum()
        return function.constant + float(low), function.constant + float(high)

    def of(self, function: Affine) -> Range:
        """`function` must be merged."""
        return self.of_each([function])[0]

    def of_each(self, functions: Sequence[Affine]) -> list[Range]:
        if not functions:
            return []
        rows, constants = stacked(list(functions), len(self.lower))
        both = sparse.vstack([-rows, rows], format="csr")  # upper ends first: they matter more
        negated, lows = np.split(self._least_of_each(both, np.r_[-constants, constants]), 2)
        if self.is_infeasible:
            return [(0.0, 0.0)] * len(functions)
        ends = zip(lows.tolist(), (-negated).tolist(), strict=True)
        return [(min(low, high) + 0.0, high + 0.0) for low, high in ends]

    def lowest_found(self, function: Affine) -> float:
        """A value that the function does take, if an LP may still look for its least."""
        return self._solve(function)[1] if self._may_solve else math.inf

    def when_fixed(self, function: Affine, columns: Indices, values: Floats) -> Range | None:
        """With these integer columns at these values, or None if they cannot take them."""
        if self._solves >= MOST_LPS or self.budget.stop_reason:
            return self.by_bounds(function)
        self._solves += 1
        if (values < self.lower[columns]).any() or (values > self.upper[columns]).any():
            return None
        box = self._propagator.tightened(self.box.with_ends(columns, values, values))
        if box is None:
            return None
        low, high = self.by_bounds(function, box)
        if low < high and self._may_solve:
            lp = self._lp[0]
            lp.set_bounds(columns, values, values)
            low = max(low, self._solve(function, box)[0])
            high = min(high, -self._solve(-function, box)[0])
            lp.set_bounds(columns, self.model.lower[columns], self.model.upper[columns])
        return None if math.inf in (low, -high) else (min(low, high), high)

    @cached_property
    def _lp(self) -> tuple[LinearProgram, MatrixModel, Floats]:
        model, unit, _ = scaled(self.model)
        return LinearProgram(model), model, unit

    @property
    def _iterations_left(self) -> float:
        used = self._lp[0].iterations + ITERATIONS_TO_START * self._solves if self._solves else 0
        return MOST_WORK / (self.model.rows.nnz + len(self.lower)) - used

    @property
    def _may_solve(self) -> bool:
        is_over = self.is_infeasible or self.budget.stop_reason or self._solves >= MOST_LPS
        return not is_over and self._iterations_left > ITERATIONS_TO_START

    def _least_of_each(self, rows: sparse.csr_array, constants: Floats) -> Floats:
        entries = rows.tocoo()
        falling, rising = (Activity.of(s * entries, s * constants, self.box) for s in (1, -1))
        least = np.where(falling.open_terms > 0, -math.inf, falling.finite)
        is_bounded = (falling.open_terms == 0) & (rising.open_terms == 0)
        is_open = ~is_bounded | (least < -rising.finite)
        sizes = abs(rows)

        def close_those_reached(x: Floats | None) -> None:
            if x is not None:
                is_open[rows @ x + constants <= least + REACHED * (sizes @ np.abs(x))] = False

        if is_open.sum() > MOST_TAKEN_SINGLY:
            least = np.maximum(least, self._least_apart(rows, is_bounded) + constants)
            for half in np.split(np.arange(len(least)), 2):
                # An optimum of their sum shows that many bounds are reached, and need no LP.
                left = math.inf
                while self._may_solve and 1 < is_open[half].sum() < left - 1:
                    left = is_open[half].sum()
                    total = np.ravel(is_open[half] / _largest(rows[half]) @ rows[half])
                    sum_ = Affine.of(range(len(total)), total).merged()
                    close_those_reached(self._solve(sum_)[2] if total.any() else None)
        functions = Affine.rows_of(rows, constants)
        for number in np.argsort(np.isfinite(least), kind="stable").tolist():
            is_needed = math.isinf(least[number]) and not self.is_infeasible
            is_late = self.budget.stop_reason and self._solves >= MOST_TAKEN_SINGLY
            must_solve = is_needed and not is_late
            if is_open[number] and (self._may_solve or must_solve):
                proven, _, x = self._solve(functions[number], is_needed=is_needed)
                self.is_infeasible |= proven == math.inf
                least[number] = least[number] if self.is_infeasible else max(least[number], proven)
                close_those_reached(x)
        return least

    def _solve(
        self, function: Affine, box: Box | None = None, *, is_needed: bool = False
    ) -> tuple[float, float, Floats | None]:
        """A proven lower bound, the least value that the solver found, and where.

        An LP that `is_needed` decides whether the problem is refused, so it has no limit of work.
        """
        (lp, model, unit), box = self._lp, box or self.box
        cost = np.bincount(function.columns, function.weights, len(unit)) * unit
        scale = 2.0 ** math.ceil(math.log2(np.abs(cost).max(initial=1e-300) / COST_SIZE))
        lp.set_cost(cost / scale)
        limits = () if is_needed else (self.budget.remaining, int(max(self._iterations_left, 1)))
        self._solves += 1
        value, x = lp.solve(*limits)
        in_units = Box(box.lower / unit, box.upper / unit)
        if x is None:
            is_empty = value == math.inf and lp.is_shown_infeasible(model, in_units)
            return math.inf if is_empty else -math.inf, value, None
        x = x * unit
        least = dual_bound(model, cost / scale, lp.multipliers(), in_units)
        proven = function.constant + scale * least
        found, size = function.at(x), np.abs(function.weights) @ np.abs(x[function.columns])
        return found if found - proven <= ROUNDING * size else proven, found, x

    def _least_apart(self, rows: sparse.csr_array, chosen: Flags) -> Floats:
        """Bounds from one LP, in which each chosen function has its own copy of its columns.

        A row is copied if it holds several of those. Its other columns help as far as they can.
        """
        (all_rows, rhs), count = self.rows, rows.shape[0]
        own = (sparse.diags_array(1.0 * chosen) @ rows).tocoo()
        by_column, (function, column) = all_rows.tocsc(), own.coords
        is_copied = np.diff(by_column.indptr)[column] <= LONGEST_SHARED_COLUMN
        entries = by_column[:, column[is_copied]].tocoo()
        row, copy = entries.row, np.flatnonzero(is_copied)[entries.col]
        pairs = function[copy].astype(np.int64) * len(rhs) + row
        keys, local, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        box = Box(self.lower[column], self.upper[column])
        copies = sparse.coo_array((entries.data, (local, copy)), (len(keys), len(column)))
        whole, inside = Activity.of(all_rows.tocoo(), -rhs, self.box), np.zeros(len(keys))
        limit = Activity.of(copies, inside, box).finite - whole.least[keys % max(len(rhs), 1)]
        kept = np.flatnonzero((counts > 1) & (limit < -Activity.of(-copies, inside, box).finite))
        if not len(kept) or self.budget.stop_reason:
            return np.full(count, -math.inf)
        unit = np.where(box.reach > 0, box.reach, 1.0)
        scale = _largest(rows @ sparse.diags_array(np.nan_to_num(self.box.reach, posinf=0.0)))
        matrix = copies.tocsr()[kept] @ sparse.diags_array(unit)
        row_scale = _largest(matrix)
        matrix = sparse.diags_array(1 / row_scale) @ matrix
        apart = replace(
            self.model.between(matrix, np.full(len(kept), -math.inf), limit[kept] / row_scale),
            cost=own.data * unit / scale[function],
            lower=box.lower / unit,
            upper=box.upper / unit,
            integer=np.zeros(len(unit), bool),
        )
        lp = LinearProgram(apart)
        if lp.solve(self.budget.remaining)[1] is None:
            return np.full(count, -math.inf)
        terms = np.concatenate(dual_terms(apart, apart.cost, lp.multipliers(), apart.box))
        owner = np.concatenate([keys[kept] // len(rhs), function])
        return np.where(chosen, scale * np.bincount(owner, terms, count), -math.inf)


def _largest(rows: sparse.csr_array) -> Floats:
    """Each row's largest weight, or 1 if it has none."""
    largest = largest_terms(rows)
    return np.where(largest > 0, largest, 1.0)
