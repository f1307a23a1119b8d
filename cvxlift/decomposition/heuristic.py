"""From a node's averaged solution to a whole one."""

import math
from collections import Counter

import numpy as np
from scipy import sparse

from cvxlift.affine import row_of_entries
from cvxlift.decomposition.annealing import BEST, MOVES_PER_ROUND, Moves, anneal, walk_for
from cvxlift.decomposition.dual import ColumnMatrix, columns_of
from cvxlift.decomposition.master import inverse
from cvxlift.decomposition.relaxation import MasterRelaxation, NodeBound
from cvxlift.decomposition.scopes import NodeScope
from cvxlift.solvers.matrix import Box, largest_terms
from cvxlift.solvers.propagation import activity_range
from echelon_support.arrays import Flags, Floats, Indices

DRAWS, SUREST = 300, 0.98  # of sets of sites, and the greatest chance of a free site to be in one
AGAIN = 0.5  # of the gap: what each earlier try counts against a set of sites
MOST_OPTIONS = 8  # of a slot
HOT = 0.01  # the first temperature, as a part of the cost for each slot
COOLING = 0.02  # the last one, as a part of the first
ALLOWED, AT_OPEN_SITE, FIXED = 2, 4, 8  # what each adds to an option's average, to rank it


class Annealer:
    """A choice row becomes as many slots as it needs items. Any other item has its own slot."""

    def __init__(self, relaxation: MasterRelaxation, seed: int) -> None:
        self._master = master = relaxation.master
        self._relaxation, self._random = relaxation, np.random.default_rng(seed)
        least, most = master.counts(master.choice_rows)
        is_plain, eye = (least > 0) | (most == 1), sparse.eye_array(len(master.cost), format="csr")
        choices = np.flatnonzero(is_plain).repeat(least[is_plain].clip(1).astype(int))
        rows = master.rows[master.choice_rows[choices]]
        alone = np.setdiff1d(np.arange(len(master.cost))[master.items], rows.indices)
        self._slots = sparse.vstack([rows, eye[alone]], format="csr")
        self._may_be_empty = np.r_[least[choices] == 0, np.ones(len(alone), bool)]
        self._kept = np.setdiff1d(np.arange(len(master.low)), master.choice_rows[choices])
        self._site_of = np.r_[np.full(master.items.start, -1), master.site_of, -1]
        self._tries, self.slots = Counter[bytes](), self._slots.shape[0]

    def sites_to_try(self, scope: NodeScope, dual: NodeBound, gap: float) -> Flags | None:
        """Of sets of sites drawn by their averages, the most hopeful that the rows allow.

        A set is the less hopeful, the higher its bound is and the more often it was tried.
        """
        master, relaxation, own = self._master, self._relaxation, self._master.switches
        chance = np.clip(dual.average.clip(1 - SUREST, SUREST), *scope.box)[own]
        drawn = np.vstack([dual.is_open, self._random.random((DRAWS, len(chance))) < chance])
        rows = np.flatnonzero(np.diff(master.rows[:, own.stop :].indptr) == 0)
        activity, rises = drawn @ master.rows[rows][:, own].T, (drawn * 1.0 - drawn[0]) @ dual.value
        is_met = (activity >= master.low[rows] - 1e-9) & (activity <= master.high[rows] + 1e-9)
        has_room = drawn @ relaxation.room(scope.ranges) >= relaxation.need
        if not len(fitting := np.flatnonzero(is_met.all(axis=1) & has_room & (rises < gap))):
            return None
        tries = np.array([self._tries[sites.tobytes()] for sites in drawn[fitting]])
        scores = rises[fitting] + AGAIN * min(gap, 0.01 * abs(dual.bound)) * tries
        best = drawn[fitting[scores.argmin()]]
        self._tries[best.tobytes()] += 1
        return best

    def solution(
        self, scope: NodeScope, dual: NodeBound, is_open: Flags, moves: int
    ) -> tuple[Floats, float] | None:
        """The sites' columns and a guess of their cost, after so many moves for each slot.

        Only these sites are used, except by a slot that has no other.
        """
        master, own = self._master, self._master.switches
        start, *options = self._options(scope, dual, is_open)
        is_tied = (abs(master.rows[:, own]).sum(axis=0) > 0) | (master.cost[own] < 0)
        stays_open = (master.box.lower[own] > 0) | (is_open & is_tied)
        weights = np.pad(master.weights, ((master.items.start, 0), (0, 0)))
        data = Moves(self._seen(dual), master.sites, self._site_of, weights, stays_open, *options)
        walk = walk_for(data, start, int(self._random.integers(1, 2**63)))
        hot = HOT * (abs(master.cost) @ abs(dual.average) or 1.0) / self.slots
        anneal(data, walk, math.ceil(moves * self.slots / MOVES_PER_ROUND), hot, COOLING * hot)
        if walk.scalars[BEST] == np.inf:
            return None
        x, taken = np.zeros(len(master.cost)), walk.best[walk.best >= 0]
        x[own] = stays_open
        x[taken] = x[self._site_of[taken]] = 1.0
        return x, master.offset + walk.scalars[BEST]

    def _options(self, scope: NodeScope, dual: NodeBound, is_open: Flags) -> tuple[Indices, ...]:
        """What each slot starts with, and the last three fields of `Moves`."""
        (lower, upper), count = scope.box, self.slots
        slot, column = row_of_entries(self._slots), self._slots.indices.astype(np.int64)
        site, empty = self._site_of[column], np.flatnonzero(self._may_be_empty)
        dearer = (
            dual.rises[1, column] - dual.rises[1, site].clip(max=1e100)
        ) / self._relaxation.unit
        rank = ALLOWED * upper[column] + AT_OPEN_SITE * is_open[site] + FIXED * lower[column]
        rank += dual.average[column] - 1e-3 * np.tanh(dearer / 100)
        unused = 1 - np.bincount(slot, dual.average[column], count)[empty]
        rank, slot = np.r_[rank, ALLOWED + AT_OPEN_SITE + unused], np.r_[slot, empty]
        order = np.lexsort((-rank, slot))
        slot, column, rank = slot[order], np.r_[column, np.full(len(empty), -1)][order], rank[order]
        firsts, start = np.searchsorted(slot, np.arange(count + 1)), np.zeros(count, np.int64)
        for number in range(count):  # the slots of one row take different items
            own = column[firsts[number] : firsts[number + 1]]
            start[number] = next(c for c in own if c < 0 or c not in start[:number])
        most = np.where(rank > AT_OPEN_SITE - 0.5, MOST_OPTIONS, 2)
        is_kept = np.arange(len(slot)) - firsts[slot] < most
        option_at = np.full((count, len(is_open) + 1), -2)
        option_at[slot[::-1], self._site_of[column[::-1]]] = column[::-1]
        firsts = np.searchsorted(slot[is_kept], np.arange(count + 1))
        return start, firsts, column[is_kept], option_at

    def _seen(self, dual: NodeBound) -> ColumnMatrix:
        """The master as the walk sees it, with the sums' ranges as rows.

        A row with a variable of no site gets that variable's whole range, and is priced instead.
        """
        master, relaxation, kept = self._master, self._relaxation, self._kept
        rows, others, zeros = master.rows[kept], master.others, np.zeros(2 * len(master.is_limited))
        least, most = activity_range(rows[:, others], Box(*np.array(master.box)[:, others]))
        cost = master.cost + (relaxation.row_prices(dual.multipliers)[kept] * (least < most)) @ rows
        rows = sparse.vstack([rows, relaxation.range_rows(master.ranges)[: len(zeros)]]).tocsr()
        low = np.r_[master.low[kept] - most, zeros - np.inf]
        high = np.r_[master.high[kept] - least, zeros]
        # A row counts in what one item changes it by, so that one penalty suits them all.
        sizes = np.where(np.arange(len(cost)) < master.items.start, 0.0, 1.0)
        sizes[master.switches], sizes[master.curves] = 0.1, 0.1 * master.box.reach[master.curves]
        sizes[master.amounts] = master.sum_rows.sum(axis=1) * inverse(
            np.diff(master.sum_rows.indptr)
        )
        scale = inverse(largest_terms(rows, sizes))
        return columns_of(rows * scale[:, None], cost, master.box, Box(low * scale, high * scale))
