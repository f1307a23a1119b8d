"""The coarse search's primal heuristic: when to seek a split design, and which to round next."""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from echelon.lagrangian.coarse.layout import Layout
from echelon.lagrangian.coarse.location import LocationHeuristic, SplitDesign
from echelon.lagrangian.coarse.rounding import whole_retailers
from echelon.lagrangian.coarse.row_roles import roles_of
from echelon.lagrangian.coarse.scope import Scope
from echelon.lagrangian.coarse.subgradient import CoarseDual
from echelon.lagrangian.coarse.whole_sites import can_hold_demand
from echelon.lagrangian.fine.heuristic import PrimalHeuristic
from echelon.lagrangian.fine.node import sites_of
from echelon.lagrangian.fine.row_table import RowTable
from echelon.network.scaled import MEAN, Assignment
from echelon_support.arrays import Flags, Floats, Indices

LOCATION_WORK = 15_000  # for each warehouse
BRIEF = 25  # how many times less work goes to a run that is not due
SURCHARGE = 0.3
MOST_EFFORT = 6
FIRMEST, RELENTING = 3, 0.3  # firmness rises after a failure, and with this chance falls otherwise
MARGIN_STEP = 0.004  # of the room under a cap on CO2
SHORTEST_REST, LONGEST_REST = 3, 300  # nodes between runs of the location heuristic


class CoarseHeuristic:
    """Offers designs to `primal`. `in_parallel` lets other threads go on meanwhile."""

    def __init__(
        self,
        layout: Layout,
        primal: PrimalHeuristic,
        in_parallel: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self.layout, self.primal, self._in_parallel = layout, primal, in_parallel
        self.misses = self._rest = self._rest_from_rounding = self._failed_roundings = 0
        self._co2_margin, self._firmness = 0.0, 0
        self._warehouses = len(primal.network.instance.warehouses)  # not their variants
        self._random = np.random.default_rng(primal.budget.seed)
        self._roles = roles_of(primal.network, primal.domain, layout)
        self.has_firm_rows = bool(self._roles.can_be_firm.any())
        sites = sites_of(primal.network, primal.domain)
        self._capacity = sites.capacity
        if primal.network.added:  # they may have lowered a site's greatest load
            self._capacity = np.minimum(sites.capacity, sites.high[MEAN] + 1e-4 * layout.slack)
        self._tried_plants: set[bytes] = set()
        self._tried_starts: set[bytes] = set()
        self._promising: dict[bytes, SplitDesign] = {}  # by its sites, if under the incumbent
        self._roundings: Counter[bytes] = Counter()

    def look(self, scope: Scope, dual: CoarseDual, start: Flags | None = None) -> bool:
        """Run the location heuristic if it is due, and round. Returns whether it was due.

        It is due for each new choice of plants, and when all sites are decided. Otherwise it waits
        for some nodes, and for more of them after each run that improves nothing. A new `start`
        of open warehouses gets at least a brief run.
        """
        in_use = self._favoured_plants(scope, dual)
        before, budget = self.primal.cost, self.primal.budget
        is_new = scope.has_its_plants() and in_use.tobytes() not in self._tried_plants
        self._rest -= 1
        is_due = is_new or self._rest < 0 or scope.is_decided()
        if start is not None and start.tobytes() + in_use.tobytes() in self._tried_starts:
            start = None
        is_wanted = start is not None or (is_due and self._can_do_with(in_use, scope))
        if budget.stop_reason or not is_wanted:
            self.round_next()
            return False
        if is_new:
            self._tried_plants.add(in_use.tobytes())
        if start is not None:
            self._tried_starts.add(start.tobytes() + in_use.tobytes())
        (random,) = self._random.spawn(1)
        if is_due and math.isfinite(before) and not scope.is_decided():
            self._rest = min(SHORTEST_REST + self.misses + self.misses**2 // 8, LONGEST_REST)
        # If no run has served all demand yet, the penalty on unserved demand may be too low.
        surcharge = SURCHARGE * 2.0 ** min(self.misses * (not self._roundings), 8)
        work = 100 if scope.is_decided() else LOCATION_WORK * self._warehouses
        work = work if is_due else work // BRIEF
        with self._in_parallel():
            sites = LocationHeuristic(
                self.layout,
                self._roles,
                scope,
                dual,
                in_use,
                surcharge,
                self._co2_margin,
                self._firmness,
            )
            split = sites.run(work, random, budget, start)
        if split:
            self._promising[split.plant_of.tobytes()] = split
        elif self._co2_margin > 0:
            self._co2_margin /= 2
        self.round_next()
        self.misses = 0 if self.primal.cost < before else self.misses + is_due
        return is_due

    def _can_do_with(self, in_use: Flags, scope: Scope) -> bool:
        """Whether the added rows may leave enough warehouses for these plants."""
        if not self.primal.network.added or scope.has_its_plants():
            return True
        trial = scope.copy()
        trial.allowed[: len(in_use)] = trial.required[: len(in_use)] = in_use
        return can_hold_demand(self.layout, trial)

    def _favoured_plants(self, scope: Scope, dual: CoarseDual) -> Flags:
        """Those most open in the averages, until they cover demand."""
        plants = len(scope.sources)
        sites, allowed = self.primal.network.plants, scope.allowed[:plants]
        usable = allowed & sites.favourites(dual.is_open[:plants] + 2 * allowed)
        if scope.high[MEAN] @ usable < self.layout.total_demand:
            usable = allowed & sites.favourites(scope.high[MEAN] * allowed)
        openness = sites.by_site(dual.is_open[:plants])
        order = np.argsort(-openness - 2 * usable, kind="stable")
        room, chosen = scope.high[MEAN, order], scope.required[:plants].copy()
        chosen[order] |= np.cumsum(room) - room < max(self.layout.total_demand, 1e-9)
        return (chosen | (openness > 0.9)) & usable

    def round_next(self) -> None:
        """Round the split design that may save most for the effort.

        Each new try at a design doubles the effort. Such repeats wait for some nodes, and for more
        of them after each rounding that improves nothing.
        """
        primal, efforts = self.primal, self._roundings
        self._rest_from_rounding -= 1
        self._promising = {
            sites: split
            for sites, split in self._promising.items()
            if split.cost < primal.cost and efforts[sites] <= MOST_EFFORT
        }
        is_rested = self._rest_from_rounding < 0
        splits = {s: split for s, split in self._promising.items() if is_rested or not efforts[s]}
        if not splits or primal.budget.stop_reason:
            return
        ceiling = min(primal.cost, 1.01 * max(split.cost for split in splits.values()) + 1)
        sites = max(splits, key=lambda sites: (ceiling - splits[sites].cost) / 2 ** efforts[sites])
        effort, before = efforts[sites], primal.cost
        efforts[sites] += 1
        rest = (3 + self._failed_roundings) * (2**effort - 1)
        self._rest_from_rounding = max(self._rest_from_rounding, 0) + rest
        is_met = self._round(splits[sites], effort)
        if not effort and self.has_firm_rows:
            step = -int(self._random.random() < RELENTING) if is_met else 1
            self._firmness = min(max(self._firmness + step, 0), FIRMEST)
        self._failed_roundings = 0 if primal.cost < before else self._failed_roundings + 1

    def _homes(
        self, split: SplitDesign, effort: int, demand: Floats, capacity: Floats, rows: RowTable
    ) -> Indices | None:
        (random,), kept = self._random.spawn(1), self._roles.is_rounded
        rows, of_rows, budget = rows.only(kept), split.of_rows[kept], self.primal.budget
        with self._in_parallel():
            return whole_retailers(split, demand, capacity, rows, of_rows, effort, random, budget)

    def _round(self, split: SplitDesign, effort: int) -> bool:
        """Returns whether the split design's sites gave a design."""
        primal, demand = self.primal, self.layout.demand
        homes = self._homes(split, effort, demand, self._capacity, self.layout.rows)
        plant_of = np.maximum(split.plant_of, 0)
        cost = math.inf if homes is None else primal.offer(Assignment(homes, plant_of))
        if homes is None:
            homes = split.target[np.arange(len(demand)), split.main_lanes] % len(plant_of)
        elif not effort and primal.network.is_capped:  # a split design's CO2 is only a guess
            step = MARGIN_STEP * (2 if math.isinf(cost) else -1)
            self._co2_margin = max(self._co2_margin + step, -5 * MARGIN_STEP)
        if math.isinf(cost) and not primal.budget.stop_reason:
            multipliers = split.dual.fine_multipliers(primal.network)
            primal.polish(Assignment(homes, plant_of), multipliers, abs(split.cost))
        return cost < math.inf
