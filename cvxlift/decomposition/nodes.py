"""A node of the search: what it allows, and its bound."""

import os
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from cvxlift.affine import row_of_entries
from cvxlift.decomposition.ascent import BOUND, WEIGHT, ascent_for
from cvxlift.decomposition.dual import Answers, Columns, Subproblems, climb, probe
from cvxlift.decomposition.master import Master
from cvxlift.decomposition.own_rows import SLACK
from cvxlift.decomposition.pricing import Choices, space_for
from cvxlift.decomposition.reading import fill_curves
from cvxlift.solvers.matrix import Box, MatrixModel, largest_terms
from cvxlift.solvers.propagation import Activity, Propagator
from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.budget import Budget

P = eval(os.environ.get("P", "{}"))

PRECISION = P.get(
    "prec", 1e-3
)  # an ascent ends when a step is expected to gain less than this part of the gap
WORK_BETWEEN_CHECKS = 2_000_000  # items priced


class Scope(NamedTuple):
    """Bounds on the master's columns, and on each sum if its site is open."""

    box: Box
    ranges: Box


@dataclass(frozen=True)
class NodeBound:
    """With the multipliers of all rows. The other arrays are by the master's columns."""

    bound: float
    multipliers: Floats
    prices: Floats
    average: Floats
    is_open: Flags  # by site
    value: Floats  # by site: what it adds to the bound if it is open
    rises: Floats  # as in `probe`
    work: int


class Relaxation:
    """Bounds the nodes of one master. Its costs count in `unit`, and its rows are scaled to 1."""

    def __init__(self, master: Master, template: MatrixModel) -> None:
        self.master, sizes = master, np.nan_to_num(master.box.reach, posinf=0.0)
        sizes[master.others] = np.minimum(sizes[master.others], 1.0)
        costs = abs(master.cost) * sizes
        self.unit = float(np.median(costs[costs > 0])) if costs.any() else 1.0
        self.choice_rows = _choice_rows(master)
        totals = [self._total(place) for place in range(master.weights.shape[1])]
        self._totals, (self._scale, self.need, _) = totals, totals[0]
        self._row_scale = 1 / np.where((top := largest_terms(master.rows, sizes)) > 0, top, 1.0)
        self._rows = sparse.csr_array(master.rows * self._row_scale[:, None])
        self._propagator = Propagator(self._implied(template))

    def row_prices(self, multipliers: Floats) -> Floats:
        """Of the master's own rows, in its own units."""
        return multipliers[: len(self._row_scale)] * self._row_scale * self.unit

    def curves_at(self, amounts: Floats) -> Floats:
        """Each curve, at its sum's entry."""
        values = np.zeros(len(self.master.sites.top))
        fill_curves(self.master.sites, amounts, values)
        return values

    def room(self, ranges: Box) -> Floats:
        """Each site's capacity, in the unit of `need`."""
        return self._scale * ranges.upper[self.master.sites.first_sum[:-1]].clip(0)

    def narrowed(self, scope: Scope, cutoff: float) -> Scope | None:
        """With what the rows imply, or None if no solution in it costs under `cutoff`."""
        master, (lower, upper), (low, high) = self.master, *(Box(*np.array(b)) for b in scope)
        site = master.site_of_sum
        upper[site[low > high]] = 0
        lower[master.amounts] = np.maximum(lower[master.amounts], low * lower[site])
        upper[master.amounts] = np.minimum(upper[master.amounts], high.clip(0))
        if (box := self._propagator.tightened(Box(lower, upper), cutoff)) is None:
            return None
        is_grid, slack = master.sites.is_grid, SLACK * master.box.upper[master.amounts]
        low = np.maximum(low, box.lower[master.amounts] - slack)
        high = np.minimum(high, box.upper[master.amounts] + slack)
        ranges = Box(np.where(is_grid, np.ceil(low), low), np.where(is_grid, np.floor(high), high))
        box.upper[site[ranges.lower > ranges.upper]] = 0
        return None if (box.lower > box.upper).any() else Scope(box, ranges)

    def range_rows(self, ranges: Box) -> sparse.csr_array:
        """Rows that are at most 0: both ends of each sum's range, and each concave curve's chord.

        Without the chord, the bound could mix a set under the range with one over it.
        """
        master, sites, (low, high) = self.master, self.master.sites, ranges
        site, total, count = master.site_of_sum, master.sum_of_curve, len(low)
        ends = np.array([self.curves_at(end) for end in ranges])
        slope = (ends[1] - ends[0]) / np.where(high > low, high - low, np.inf)[total]
        size = 1 / np.maximum(abs(ends).max(axis=0), 1e-300) * master.sites.is_concave[total]
        amounts, chords = sites.sum_column + np.arange(count), 2 * count + np.arange(len(total))
        per_unit = 1 / np.maximum(master.ranges.upper, 1e-300)
        parts = [
            (np.arange(count), amounts, per_unit),
            (np.arange(count), site, -high * per_unit),
            (count + np.arange(count), amounts, -per_unit),
            (count + np.arange(count), site, low * per_unit),
            (chords, amounts[total], slope * size),
            (chords, site[total], (ends[0] - slope * low[total]) * size - SLACK * (size > 0)),
            (chords, sites.curve_column + np.arange(len(total)), -size),
        ]
        row, column, entries = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array(
            (entries, (row, column)), (2 * count + len(total), len(master.cost))
        )

    def first_multipliers(self) -> Floats:
        """Each choice is worth its cheapest item, with that item's share of a full site."""
        master = self.master
        site, full = master.site_of_sum, master.cost * np.nan_to_num(master.box.upper, posinf=0.0)
        whole = full[master.switches] + np.bincount(
            site[master.sum_of_curve], full[master.curves], len(self._scale)
        )
        cost = master.cost[master.items] + whole[master.site_of] * master.shares
        multipliers = np.zeros(len(master.low) + 2 * len(site) + len(master.sum_of_curve))
        rows = self._rows[self.choice_rows][:, master.items]
        if len(self.choice_rows):
            least = np.minimum.reduceat(cost[rows.indices], rows.indptr[:-1])
            is_needed = master.counts(self.choice_rows)[0] > 0
            multipliers[self.choice_rows] = (
                -np.where(is_needed, least, least.clip(max=0)) / rows.data[rows.indptr[:-1]]
            )
        return multipliers / self.unit

    def bound(
        self, scope: Scope, start: Floats, target: float, gap: float, budget: Budget
    ) -> NodeBound:
        """Ascend from the multipliers `start` towards `target`; `gap` guesses the distance to it."""
        node, columns, rows = self._laid_out(scope)
        matrix, sites, target = node.matrix, len(node.room), target / self.unit
        multipliers, space = start[rows], space_for(node.choices)
        out = Answers(
            np.zeros(len(columns)),
            np.zeros(sites),
            np.zeros(sites, bool),
            np.full((sites + 1, len(space.candidates)), -1),
            np.zeros(len(rows)),
            np.zeros(len(columns)),
            np.zeros((2, sites), np.int64),
        )
        ones = np.ones(len(rows))
        ascent = ascent_for(multipliers, np.arange(len(rows)), ones, ones > 0, gap / self.unit)
        chunk, steps = (
            max(min(WORK_BETWEEN_CHECKS // (len(columns) + len(rows) ** 2 // 8), 50), 1),
            0,
        )
        while steps < ascent.most_steps:
            is_over = climb(
                node,
                ascent,
                multipliers,
                space,
                out,
                target,
                PRECISION * (steps >= P.get("min",0) * len(rows)),
                P.get("slack", 0.003),
                chunk,
            )
            out.average[:] /= ascent.scalars[WEIGHT]
            ascent.scalars[WEIGHT], steps = 1.0, steps + chunk
            if is_over or budget.stop_reason:
                break
        width, every, rises = (
            len(self.master.cost),
            np.zeros(len(start)),
            np.zeros((2, len(columns))),
        )
        every[rows], average, prices = ascent.best, scope.box.lower.copy(), np.zeros(width)
        average[columns], bound = out.average, float(ascent.scalars[BOUND])
        if bound < target:  # the answers at the best multipliers, and the bound that fits them
            ascent.scalars[BOUND] = -np.inf
            climb(node, ascent, every[rows], space, out, -np.inf, 0.0, 0.0, 1)
            bound = float(ascent.scalars[BOUND])
            probe(node, space, out, target - bound, rises)
        prices[columns], all_rises = out.prices * self.unit, np.zeros((2, width))
        all_rises[:, columns] = rises * self.unit
        work = steps * (len(matrix.cost) + len(rows) ** 2 // 4) + space.sets.work[0]
        return NodeBound(
            bound * self.unit,
            every,
            prices,
            average,
            out.is_open,
            out.value.clip(max=1e100) * self.unit,
            all_rises,
            work,
        )

    def _laid_out(self, scope: Scope) -> tuple[Subproblems, Indices, Indices]:
        """Without the items that are decided and the rows that cannot bind. Also lists the rest."""
        master, sites, (box, ranges) = self.master, self.master.sites, scope
        site, allowed = master.site_of_sum, box.upper[master.switches] > 0
        lower, upper = box.lower.copy(), box.upper.copy()
        lower[master.amounts], upper[master.amounts] = 0.0, master.box.upper[master.amounts]
        is_load = np.isin(np.arange(len(site)), sites.first_sum)
        is_capped = ((ranges.upper < master.ranges.upper) | master.is_limited) & ~is_load
        is_floored = (ranges.lower > 0) & ~is_load
        has_chord = ((is_capped | is_floored) & master.sites.is_concave)[master.sum_of_curve]
        is_wanted = np.r_[
            is_capped & allowed[site],
            is_floored & allowed[site],
            has_chord & allowed[site[master.sum_of_curve]],
        ]
        every = sparse.vstack([self._rows, self.range_rows(ranges)], format="csr")
        extra = np.zeros(len(is_wanted))
        low, high = (
            np.r_[master.low * self._row_scale, extra - np.inf],
            np.r_[master.high * self._row_scale, extra],
        )
        entries = every.tocoo()
        least, most = (
            s * Activity.of(s * entries, np.zeros(len(low)), Box(lower, upper)).least
            for s in (1, -1)
        )
        binds = (least < low - 1e-12) | (most > high + 1e-12)
        rows = np.flatnonzero(binds & np.r_[np.ones(len(master.low), bool), is_wanted])
        is_free, taken = (box.width > 0)[master.items], np.zeros(len(lower))
        taken[master.items] = lower[master.items]
        columns = np.r_[np.arange(master.items.start), master.items.start + np.flatnonzero(is_free)]
        kept, shift = every[rows], every[rows] @ taken
        matrix = columns_of(
            kept[:, columns],
            master.cost[columns] / self.unit,
            Box(lower[columns], upper[columns]),
            Box(np.maximum(low, least)[rows] - shift, np.minimum(high, most)[rows] - shift),
        )
        choices = Choices(
            sites,
            master.items.start
            + np.searchsorted(master.site_of[is_free], np.arange(len(allowed) + 1)),
            np.pad(master.weights[is_free], ((master.items.start, 0), (0, 0))),
            master.sum_rows @ taken,
            *ranges,
        )
        offset = (master.offset + master.cost @ taken) / self.unit
        room = self.room(ranges)
        required = box.lower[master.switches] > 0
        return (
            Subproblems(matrix, choices, offset, allowed, required, room, self.need),
            columns,
            rows,
        )

    def _total(self, place: int) -> tuple[Floats, float, float]:
        """A factor for the sum at this place of each site, and the range of their total.

        Any factors give a valid range. These make the items of one choice weigh most alike.
        """
        master, count = self.master, self.master.sites.sum_column
        rows = master.rows[self.choice_rows][:, master.items]
        choice, site = row_of_entries(rows), master.site_of[rows.indices]
        weights, scale = master.weights[:, place], np.ones(count)
        if not len(at := np.flatnonzero(weights[rows.indices])):
            return scale, 0.0, np.inf
        eye = sparse.eye_array(count + rows.shape[0], format="csr")
        pairs, logs = eye[count + choice[at]] - eye[site[at]], np.log(weights[rows.indices[at]])
        scale = np.exp(lsqr(pairs, logs, atol=1e-14, btol=1e-14)[0][:count])
        weights = weights * scale[master.site_of]
        ends = (pick.reduceat(weights[rows.indices], rows.indptr[:-1]) for pick in (np.minimum, np.maximum))
        least, most = map(np.dot, ends, master.counts(self.choice_rows))
        return scale, least * (1 - SLACK), (most + np.delete(weights, rows.indices).sum()) * (1 + SLACK)

    def _implied(self, template: MatrixModel) -> MatrixModel:
        """The master with the rows that its sites stand for, to propagate bounds through."""
        master, width = self.master, len(self.master.cost)
        eye, sites = sparse.eye_array(width, format="csr"), master.sites.sum_column
        members = sparse.csr_array(
            (np.ones(len(master.site_of)), (master.site_of, np.arange(width)[master.items])),
            (sites, width),
        )
        blocks = [
            (master.rows, master.low, master.high),
            (master.sum_rows - eye[master.amounts], 0.0, 0.0),
            (members - eye[master.switches] * members.sum(axis=1)[:, None], -np.inf, 0.0),
        ]
        places = np.arange(len(master.site_of_sum)) - master.sites.first_sum[master.site_of_sum]
        for place, (scale, *ends) in enumerate(self._totals):
            factors = sparse.csr_array([scale[master.site_of_sum] * (places == place)])
            blocks.append((factors @ eye[master.amounts], *ends))
        low, high = (
            np.concatenate([np.zeros(b[0].shape[0]) + b[end] for b in blocks]) for end in (1, 2)
        )
        model = replace(
            template, cost=master.cost, offset=master.offset, integer=master.integer, separator=None
        )
        return model.with_box(master.box).between(
            sparse.vstack([b[0] for b in blocks], format="csr"), low, high
        )


def columns_of(rows: sparse.csr_array, cost: Floats, box: Box, limits: Box) -> Columns:
    matrix = rows.tocsc()
    indices = (each.astype(np.int64) for each in (matrix.indptr, matrix.indices))
    return Columns(*indices, matrix.data, cost, *box, *limits)


def _choice_rows(master: Master) -> Indices:
    """The rows that count items, as "each customer has one site" does. No two share an item."""
    rows, is_taken, found = master.rows, np.arange(len(master.cost)) < master.items.start, []
    row, firsts = row_of_entries(rows), rows.indptr[:-1]
    is_odd = is_taken[rows.indices] | (rows.data != rows.data[firsts[row]])
    counting = np.flatnonzero(
        (np.bincount(row, is_odd, len(firsts)) == 0) & (np.diff(rows.indptr) > 0)
    )
    least, most = master.counts(counting)
    for number in counting[
        np.lexsort((np.diff(rows.indptr)[counting] * (least > 0), most, least == 0))
    ]:
        if not is_taken[own := rows.indices[firsts[number] : rows.indptr[number + 1]]].any():
            is_taken[own] = True
            found.append(number)
    return np.array(found, np.int64)
