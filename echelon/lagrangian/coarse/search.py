"""Branch and bound on the coarse bound. Once its sites are decided, a subtree uses the fine one."""

import heapq
import math
import threading
from dataclasses import dataclass, replace

import numpy as np

from echelon.lagrangian.coarse.branching import (
    Part,
    fix_coarse_choices,
    peel,
    split,
    split_on_plant_count,
)
from echelon.lagrangian.coarse.heuristic import CoarseHeuristic
from echelon.lagrangian.coarse.layout import initial_multipliers, layout_of
from echelon.lagrangian.coarse.scope import Scope, ScopePropagator, scope_of
from echelon.lagrangian.coarse.subgradient import CoarseAscent, CoarseDual, WarmStart
from echelon.lagrangian.coarse.whole_sites import SiteBounds, can_hold_demand, site_bounds
from echelon.lagrangian.fine import node
from echelon.lagrangian.fine.ascent import Dual
from echelon.lagrangian.fine.resolution import SPLIT, Resolution
from echelon.lagrangian.fine.search import FineSearch, Subtree
from echelon.network.domain import Domain
from echelon.network.propagation import propagate
from echelon.network.scaled import Network
from echelon_support.budget import Budget

# An ascent's stages and first step: at the root, while plants are undecided, and afterwards.
ROOT_ASCENT, PLANT_ASCENT, ASCENT = (16, 0.05), (8, 0.02), (6, 0.01)
WORTH_ANOTHER_ASCENT = 0.05  # the part of the gap that the last one gained
DIVERGED, CAUTION = 0.03, 0.2  # an ascent that ends this far down starts again with such steps
DIVERGED_WHEN_WIDE = 0.002  # a wide row's long steps overshoot more often
MISLEADING = 0.03  # an estimate this far above the certified bound gives poor subgradients


@dataclass
class CoarseSubtree(Subtree):
    """Its designs are those of `scope` within the whole `domain`."""

    scope: Scope
    start: WarmStart


class CoarseSearch(FineSearch):
    kind_of_heuristic = CoarseHeuristic
    nodes_before_threads = 0

    def __init__(
        self, network: Network, domain: Domain, budget: Budget, *, keep_leaves: bool = False
    ) -> None:
        super().__init__(network, domain, budget, keep_leaves=keep_leaves)
        self.layout = layout = layout_of(network, domain)
        self._propagator, self._ascents = (
            ScopePropagator(network, domain, layout),
            threading.local(),
        )
        self._heuristic = self.kind_of_heuristic(layout, self.primal, self._in_parallel)
        root, scope = self._open.pop(), scope_of(domain, layout)
        multipliers = initial_multipliers(network, domain, layout)
        self._unit_cost = float(multipliers.retailer @ layout.demand) / len(layout.demand) + 1e-6
        # A full plant's variance is typically well under the most that it could be.
        start = WarmStart(multipliers.flat, scope.high * np.array([[1.0], [0.6]]))
        self._open = [CoarseSubtree(root.bound, root.order, domain, root.multipliers, scope, start)]

    def subtrees(self) -> list[Subtree]:
        return [self._fine(r) if isinstance(r, CoarseSubtree) else r for r in super().subtrees()]

    def _fine(self, subtree: CoarseSubtree, dual: CoarseDual | None = None) -> Subtree:
        """The same designs, with multipliers that the fine bound can start from."""
        multipliers = dual.fine_multipliers(self.network).flat if dual else subtree.multipliers
        domain = subtree.scope.within(subtree.domain)
        split = Resolution(SPLIT)
        return Subtree(subtree.bound, subtree.order, domain, multipliers, resolution=split)

    def _process(self, subtree: Subtree) -> None:
        if not isinstance(subtree, CoarseSubtree) or subtree.bound >= self.target:
            super()._process(subtree)
        elif scope := self._propagator.narrowed(subtree.scope):
            if self.network.added and not can_hold_demand(self.layout, scope):
                return
            self.nodes += 1
            dual = self._ascend(scope, subtree.start)
            if self._has_diverged(dual, subtree):
                again = self._ascend(scope, subtree.start, CAUTION)
                dual = again if again.bound > dual.bound else dual
            gain = dual.bound - subtree.bound
            subtree.bound, subtree.scope = max(subtree.bound, dual.bound), scope
            may_be_empty = self.network.is_capped or self.network.added
            if self.nodes == 1 and may_be_empty and self.primal.best is None:
                # If no design meets the rows, the fine ascent is far quicker to prove it.
                subtree.bound = max(subtree.bound, self._anneal_finely(self._fine(subtree, dual)))
            if whole := self._site_bounds(subtree, dual):
                subtree.bound = max(subtree.bound, whole.bound)
            if subtree.bound >= self._within(self.budget.gap):
                self._finish(subtree, subtree.bound)
                return
            self._put_back(subtree, dual, gain, whole)
            self._lock.notify_all()
            has_searched = self._heuristic.look(scope, dual, whole.best if whole else None)
            if has_searched and self.primal.best is None and self._heuristic.misses > 2:
                self._anneal_finely(self._fine(subtree, dual))

    def _has_diverged(self, dual: CoarseDual, subtree: Subtree) -> bool:
        drop = DIVERGED_WHEN_WIDE if self._heuristic.has_firm_rows else DIVERGED
        return dual.estimate < subtree.bound - drop * abs(subtree.bound)

    def _ascend(self, scope: Scope, start: WarmStart, pace: float = 1.0) -> CoarseDual:
        if not hasattr(self._ascents, "own"):
            self._ascents.own = CoarseAscent(
                self.network, self.primal.domain, self.layout, self.budget, self._unit_cost
            )
        ascent: CoarseAscent = self._ascents.own
        below_root = ASCENT if scope.has_its_plants() else PLANT_ASCENT
        stages, step = ROOT_ASCENT if self.nodes == 1 else below_root
        with self._in_parallel():
            return ascent.ascend(scope, start, stages, pace * step, self.cutoff)

    def _site_bounds(self, subtree: CoarseSubtree, dual: CoarseDual) -> SiteBounds | None:
        if not self.network.added or subtree.bound >= self.target or self.budget.stop_reason:
            return None
        with self._in_parallel():
            return site_bounds(self.layout, subtree.scope, dual, self.cutoff)

    def _put_back(
        self, subtree: CoarseSubtree, dual: CoarseDual, gain: float, whole: SiteBounds | None
    ) -> None:
        fixed, plants = fix_coarse_choices(subtree.scope, dual, self.cutoff), len(dual.load)
        if whole:
            fixed.required[plants:] |= whole.if_forced[0] > self.cutoff
            fixed.allowed[plants:] &= whole.if_forced[1] <= self.cutoff
        if (scope := self._propagator.narrowed(fixed)) is None:
            return
        parts = self._parts(subtree, scope, dual, gain)
        # Children do not inherit multipliers at which the estimate was far off: it would get worse.
        is_unreliable = dual.bound < subtree.bound and dual.estimate > self.cutoff
        is_unreliable |= self._has_diverged(dual, subtree)
        subtree = replace(subtree, start=subtree.start if is_unreliable else dual.start)
        for part, bound in parts:
            if whole:
                is_decided = np.array([~part.allowed[plants:], part.required[plants:]])
                bound = whole.if_forced[is_decided].max(initial=bound)
            bound, order = max(float(bound), subtree.bound), next(self._count)
            heapq.heappush(self._open, replace(subtree, bound=bound, order=order, scope=part))
        if not parts and not self._breaks_added_rows(scope):
            heapq.heappush(self._open, self._fine(replace(subtree, scope=scope), dual))

    def _breaks_added_rows(self, scope: Scope) -> bool:
        """Whether the one choice of sites that is left has no flow that meets the rows.

        If they only just fail, an ascent would need enormous multipliers to show it.
        """
        if not (scope.is_decided() and self._heuristic.has_firm_rows):
            return False
        from echelon.network.shares import CLOSED, ShareProgram  # slow to import

        is_open = scope.allowed[len(scope.sources) :]
        plant_of = np.where(is_open, scope.sources.argmax(axis=0), CLOSED)
        program = ShareProgram(self.network, plant_of, self.primal.domain.serves, leeway=1.0)
        return program.is_shown_empty(self.budget.remaining)

    def _parts(
        self, subtree: CoarseSubtree, scope: Scope, dual: CoarseDual, gain: float
    ) -> list[Part]:
        """The children of the subtree, narrowed to `scope`. Empty if the fine search takes it."""
        bound = subtree.bound
        gap, again = self.target - bound, [(scope, bound)]
        is_misled = min(dual.estimate, self.cutoff) > bound + MISLEADING * abs(bound)
        if is_misled and subtree.scope.has_its_plants():
            return []
        if scope.has_its_plants() and not subtree.scope.has_its_plants():
            return again  # its narrow ranges deserve a new bound
        parts = split_on_plant_count(self.layout, scope, dual, self._propagator)
        parts = parts or split(self.layout, scope, dual, gap)
        return parts or (again if gain > WORTH_ANOTHER_ASCENT * gap else peel(scope, dual))

    def _look_for_design(self, dual: Dual) -> None:
        self._heuristic.round_next()
        super()._look_for_design(dual)

    def _anneal_finely(self, subtree: Subtree) -> float:
        """Look for a design by the fine search's heuristic. Returns the subtree's fine bound.

        This helps where split designs do not round, as when a few retailers are very large.
        """
        domain = propagate(self.network, subtree.domain)
        if domain is None:
            return math.inf
        laid_out, guess = node.lay_out(self.network, domain, self.unit), 0.01 * subtree.bound
        dual = self._fine_dual(laid_out, subtree.multipliers, guess)
        if dual.bound < self.target:
            self._look_for_design(dual)
        return dual.bound
