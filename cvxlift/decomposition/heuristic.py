"""From a node's averaged solution to a whole one."""

import math
from collections import Counter

import numpy as np
from scipy import sparse

from cvxlift.affine import row_of_entries
from cvxlift.decomposition.annealing import BEST, BROKEN, MOVES_PER_ROUND, Moves, Walk, anneal
from cvxlift.decomposition.nodes import NodeBound, P, Relaxation, Scope, columns_of
from cvxlift.solvers.matrix import Box, largest_terms
from cvxlift.solvers.propagation import Activity
from echelon_support.arrays import Flags, Floats

DRAWS = 300
MOST_OPTIONS = 8  # of a slot
HOT, COOLING = (
    P.get("hot", 0.01),
    P.get("cool", 0.02),
)  # the first temperature, as a part of the cost for each slot, and the last


class Annealer:
    """A choice row becomes as many slots as it needs items. Any other item has a slot of its own."""

    def __init__(self, relaxation: Relaxation, seed: int) -> None:
        self._master = master = relaxation.master
        self._relaxation, self._random = relaxation, np.random.default_rng(seed)
        least, most = master.counts(relaxation.choice_rows)
        is_plain = (least > 0) | (most == 1)
        rows, least = master.rows[relaxation.choice_rows[is_plain]], least[is_plain]
        alone = np.setdiff1d(np.arange(len(master.cost))[master.items], rows.indices)
        self._slots = sparse.vstack(
            [
                rows[np.repeat(np.arange(len(least)), least.clip(1).astype(int))],
                sparse.eye_array(len(master.cost), format="csr")[alone],
            ],
            format="csr",
        )
        self.slots = self._slots.shape[0]
        self._may_be_empty = np.r_[
            np.repeat(least == 0, least.clip(1).astype(int)), np.ones(len(alone), bool)
        ]
        self._kept = np.setdiff1d(np.arange(len(master.low)), relaxation.choice_rows[is_plain])
        self._tying = np.flatnonzero(np.diff(master.rows[:, master.amounts.start :].indptr) == 0)
        self._tries = Counter[bytes]()
        self._site_of = np.r_[np.full(master.items.start, -1), master.site_of, -1]
        self._weights = np.pad(master.weights, ((master.items.start, 0), (0, 0)))

    def sites_to_try(self, scope: Scope, dual: NodeBound, gap: float) -> Flags | None:
        """Of sets of sites drawn by their averages, the most hopeful that the rows allow.

        A set is the less hopeful, the higher its bound is and the more often it was tried.
        """
        master, own = self._master, self._master.switches
        chance = np.clip(
            dual.average[own].clip(0.02, 0.98), scope.box.lower[own], scope.box.upper[own]
        )
        drawn = np.unique(
            [dual.is_open, *(self._random.random((DRAWS, len(chance))) < chance)], axis=0
        )
        rows, rest = master.rows[self._tying][:, own], self._tying
        activity, rises = drawn @ rows.T, (drawn - 1.0 * dual.is_open) @ dual.value
        fits = ((activity >= master.low[rest] - 1e-9) & (activity <= master.high[rest] + 1e-9)).all(
            axis=1
        )
        fits &= (drawn @ self._relaxation.room(scope.ranges) >= self._relaxation.need) & (
            rises < gap
        )
        if not fits.any():
            return None
        best = min(
            np.flatnonzero(fits),
            key=lambda n: (
                rises[n]
                + P.get("again", 0.5)
                * min(gap, 0.01 * abs(dual.bound))
                * self._tries[drawn[n].tobytes()]
            ),
        )
        self._tries[drawn[best].tobytes()] += 1
        return drawn[best]

    def solution(
        self, scope: Scope, dual: NodeBound, is_open: Flags, moves: int
    ) -> tuple[Floats, float] | None:
        """The sites' columns and a guess of their cost, after so many moves for each slot.

        Only these sites are used, except by a slot that has no other.
        """
        master, slots, box, count = self._master, self._slots, scope.box, self.slots
        slot, column = row_of_entries(slots), slots.indices.astype(np.int64)
        merit = dual.average[column] - 1e-3 * np.tanh(
            (dual.rises[1, column] - dual.rises[1, self._site_of[column]])
            / self._relaxation.unit
            / 100
        )
        merit += 2 * box.upper[column] + 4 * is_open[self._site_of[column]] + 8 * box.lower[column]
        empty = np.flatnonzero(self._may_be_empty)
        merit = np.r_[merit, 7 - np.bincount(slot, dual.average[column], count)[empty]]
        slot, column = np.r_[slot, empty], np.r_[column, np.full(len(empty), -1)]
        order = np.lexsort((-merit, slot))
        slot, column, merit = slot[order], column[order], merit[order]
        firsts = np.searchsorted(slot, np.arange(count + 1))
        is_kept = np.arange(len(slot)) - firsts[slot] < np.where(merit > 3.5, MOST_OPTIONS, 2)
        option_at = np.full((count, len(is_open) + 1), -2)
        option_at[slot[::-1], self._site_of[column[::-1]]] = column[::-1]
        start, is_used = np.zeros(count, np.int64), set[int]()
        for number in range(count):  # the slots of one row take different items
            own = column[firsts[number] : firsts[number + 1]].tolist()
            start[number] = chosen = next((c for c in own if c < 0 or c not in is_used), own[0])
            is_used.add(chosen)
        rows, cost, limits = self._without_others(scope, dual)
        is_tied = (np.diff(master.rows[:, master.switches].tocsc().indptr) > 0) | (
            master.cost[master.switches] < 0
        )
        stays_open = (master.box.lower[master.switches] > 0) | (is_open & is_tied)
        data = Moves(
            columns_of(rows, cost, box, limits),
            master.sites,
            self._site_of,
            self._weights,
            stays_open,
            np.searchsorted(slot[is_kept], np.arange(count + 1)),
            column[is_kept],
            option_at,
        )
        seed = self._random.integers(1, 2**63, 1, np.uint64)
        walk = Walk(
            np.zeros(len(cost)),
            np.zeros(rows.shape[0]),
            np.zeros(len(is_open), np.int64),
            np.full(count, -1),
            start,
            np.array([master.offset, 0.0, np.inf]),
            seed,
        )
        walk.scalars[BROKEN] = np.maximum(limits.lower, -limits.upper).clip(0).sum()
        hot = HOT * (abs(master.cost) @ abs(dual.average) or 1.0) / count
        anneal(data, walk, math.ceil(moves * count / MOVES_PER_ROUND), hot, COOLING * hot, 5 * hot)
        if walk.scalars[BEST] == np.inf:
            return None
        x, taken = np.zeros(len(cost)), start[start >= 0]
        x[master.switches] = stays_open
        x[taken] = x[self._site_of[taken]] = 1.0
        return x, walk.scalars[BEST]

    def _without_others(
        self, scope: Scope, dual: NodeBound
    ) -> tuple[sparse.csr_array, Floats, Box]:
        """The rows, costs and limits that the walk sees.

        A row with a variable of no site gets that variable's whole range, and is priced instead.
        """
        master, count = self._master, 2 * len(scope.ranges.lower)
        rows, others = master.rows[self._kept], master.others
        box = Box(*(end[others] for end in master.box))
        part, zeros = rows[:, others], np.zeros(len(self._kept))
        least, most = (s * Activity.of((s * part).tocoo(), zeros, box).least for s in (1, -1))
        prices = self._relaxation.row_prices(dual.multipliers)[self._kept] * (
            np.diff(part.indptr) > 0
        )
        ends = self._relaxation.range_rows(master.ranges)[:count]
        low, high = (
            np.r_[master.low[self._kept] - most, np.full(count, -np.inf)],
            np.r_[master.high[self._kept] - least, np.zeros(count)],
        )
        cost, rows = master.cost + prices @ rows, sparse.vstack([rows, ends], format="csr")
        # A row counts in the weight of a typical item, so that one penalty suits them all.
        sizes = np.where(np.arange(len(cost)) < master.items.start, 0.0, 1.0)
        sizes[master.switches], sizes[master.curves] = 0.1, 0.1 * master.box.reach[master.curves]
        sizes[master.amounts] = master.sum_rows.sum(axis=1) / np.diff(master.sum_rows.indptr).clip(
            1
        )
        scale = 1 / np.where((top := largest_terms(rows, sizes)) > 0, top, 1.0)
        return rows * scale[:, None], cost, Box(low * scale, high * scale)
