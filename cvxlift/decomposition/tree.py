"""Branch and price: close the gap between the best solution and the nodes' bounds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxlift.decomposition.branching import parts_of, without_dear_values
from cvxlift.decomposition.heuristic import Annealer
from cvxlift.decomposition.master import Master
from cvxlift.decomposition.relaxation import MasterRelaxation, NodeBound
from cvxlift.decomposition.scopes import Narrower, NodeScope
from cvxlift.solvers.matrix import Box
from cvxlift.solving.attempts import Attempt
from cvxlift.solving.plans import ExactPlan
from cvxlift.solving.regions import Care, Regions
from echelon_support.arrays import Flags, Floats

RISE = 0.3  # of a node's gap: a guess of how far its branches lift the bound
MOVES, POLISHING_MOVES, FIRST_MOVES = 300, 3000, 5000  # for each slot; the last are free
NEAR = 0.3  # of the gap: a solution this near to the best is polished
# Work is counted and not timed, so that a seed gives the same answer again.
HEURISTIC_SHARE, MOST_DEBT = 0.15, 3e8  # of the bounds' work, and beyond that share
WORK_OF_A_MOVE, WORK_OF_A_CALL, SOLVERS_WORK_BY_COLUMN = 200, 1e6, 1e4
NODES_BEFORE_ASKING = 20  # then the solver looks for a first solution
# Of the time left: for that, for the solver to complete a guess, and for a bound before a solution.
ASKING_SHARE, COMPLETING_SHARE, FIRST_BOUND_SHARE = 0.2, 0.05, 0.5
UNBOUNDED = "The solver ran in place of the decomposition, which needs bounds on every variable."


@dataclass(frozen=True)
class WaitingNode:
    """A node that waits. Its items' bounds are packed as bits, since there may be many nodes."""

    bound: float
    head: Floats
    items: np.ndarray
    ranges: Box
    multipliers: Floats
    gap: float  # a guess of the rise that its ascent can make


class SiteTree(Attempt[WaitingNode]):
    """Once the sites have their sets, the solver decides whatever other variables there are."""

    def __init__(self, plan: ExactPlan, master: Master) -> None:
        super().__init__(plan)
        self._master, self._relaxation = master, MasterRelaxation(master)
        self._narrowed = Narrower(master, plan.base).narrowed
        self._annealer = Annealer(self._relaxation, plan.search.budget.seed)
        self._spare_work = float(FIRST_MOVES * WORK_OF_A_MOVE * self._annealer.slots)

    def run(self) -> Attempt[Any]:
        root = NodeScope(self._master.box, self._master.ranges)
        start = self._relaxation.first_multipliers()
        if self._is_unbounded(root) and self._solver_finds_none():
            return self
        if self._is_unbounded(root):  # even with that solution's cost as a limit
            self.search.note(UNBOUNDED)
            del self.search.settings["route"]
            return Regions(self.plan, Care.NONE).run()
        return self._run_from(self._branch(root, -math.inf, start, math.inf))

    def _is_unbounded(self, scope: NodeScope) -> bool:
        found = self._narrowed(scope, self._cutoff)
        return found is not None and bool(np.isinf(found.box.width).any())

    def _solver_finds_none(self) -> bool:
        """Let the solver look for any solution. Returns whether it showed that there is none."""
        budget = self.search.budget
        with budget.limited_to(ASKING_SHARE * budget.remaining):
            found = Regions(self.plan, Care.NONE, ignores_cost=True).run()
        if self.plan.best or found.bound < math.inf:
            return False
        self.is_certified, self._open = found.is_certified, []
        return True

    def _branch(
        self, scope: NodeScope, bound: float, multipliers: Floats, gap: float
    ) -> WaitingNode:
        box, first = np.array(scope.box), self._master.items.start
        items = np.packbits(box[:, first:] > 0, axis=1)
        return WaitingNode(bound, box[:, :first].copy(), items, scope.ranges, multipliers, gap)

    def _worked(self, branch: WaitingNode) -> list[WaitingNode]:
        master, relaxation, budget = self._master, self._relaxation, self.search.budget
        if self.is_settled(branch.bound):
            return self._close(branch.bound)
        if budget.stop_reason:
            return self._close(branch.bound, budget.stop_reason)
        if self._count == NODES_BEFORE_ASKING and not self.plan.best and self._solver_finds_none():
            return []
        self.search.nodes += 1
        box = np.c_[branch.head, np.unpackbits(branch.items, axis=1, count=len(master.site_of))]
        if (scope := self._narrowed(NodeScope(Box(*box), branch.ranges), self._cutoff)) is None:
            return self._close(self._cutoff)
        if not scope.box.width[master.is_decisive].any():
            bound, reason = self._completed(scope.box.lower)
            return self._close(max(bound, branch.bound), reason)
        # A bound above the dearest conceivable solution shows that the node has none.
        dearest = master.offset + np.maximum(*(master.cost * end for end in scope.box)).sum()
        target = min(self._cutoff, dearest + 1e-6 * abs(dearest) + relaxation.unit)
        with budget.limited_to(budget.remaining * (1 if self.plan.best else FIRST_BOUND_SHARE)):
            on_bound = self._raise_root if self._count == 1 else None
            dual = relaxation.bound(scope, branch.multipliers, target, branch.gap, budget, on_bound)
        if dual.bound < target:
            self._look_for_solutions(scope, dual)
        if (gap := min(target, self._cutoff) - dual.bound) <= 0:
            return self._close(self._cutoff)
        scope, branches = without_dear_values(master, scope, dual, gap), []
        for part, rise in parts_of(relaxation, scope, dual, gap):
            bound = max(branch.bound, dual.bound + min(max(rise, 0.0), gap))
            branches.append(self._branch(part, bound, dual.multipliers, RISE * gap))
        return branches

    def _raise_root(self, bound: float) -> None:
        self.root_bound = bound
        self.search.budget.report(math.inf, self.plan.true_bound(bound))

    def _look_for_solutions(self, scope: NodeScope, dual: NodeBound) -> None:
        """Anneal for a share of the bounds' work, and always where the average is nearly whole."""
        self._spare_work += HEURISTIC_SHARE * dual.work
        if abs(dual.average - dual.average.round())[self._master.is_decisive].max() < 0.1:
            self._try(scope, dual, dual.is_open)
        while self._spare_work > 0 and not self.search.budget.stop_reason:
            sites = self._annealer.sites_to_try(scope, dual, self._cutoff - dual.bound)
            if sites is None:
                return
            self._try(scope, dual, sites)

    def _try(self, scope: NodeScope, dual: NodeBound, sites: Flags) -> None:
        """Anneal on these sites, and for longer if that comes near the best solution."""
        budget = self.search.budget
        has_others = self._master.others.start < self._master.others.stop
        for moves in (MOVES, POLISHING_MOVES):
            self._spare_work -= WORK_OF_A_MOVE * moves * self._annealer.slots + WORK_OF_A_CALL
            if (found := self._annealer.solution(scope, dual, sites, moves)) is None:
                return
            (x, cost), best = found, self.plan.cost
            if cost < self._cutoff or has_others:  # then only the solver can tell the cost
                with budget.limited_to(max(COMPLETING_SHARE * budget.remaining, 1.0)):
                    self._completed(x)
                self._spare_work -= SOLVERS_WORK_BY_COLUMN * len(x) * has_others
            is_near = (
                self.plan.cost < best if has_others else cost < best + NEAR * (best - dual.bound)
            )
            is_over = self.is_settled(dual.bound) or budget.stop_reason
            if is_over or not is_near or self._spare_work < -MOST_DEBT:
                return

    def _completed(self, x: Floats) -> tuple[float, str | None]:
        """Offer the best solution with these switches and items.

        Returns a bound on all such solutions, and why that falls short, if it does.
        """
        master, plan = self._master, self.plan
        own = np.flatnonzero(master.is_decisive & (master.origin >= 0))
        box = plan.base.box.with_ends(master.origin[own], x[own], x[own])
        if plan.is_exact and not box.width[self.search.lifted.own_columns].any():
            self.search.offer(np.clip(0.0, *box))
            return self._cutoff, None
        part = Regions(plan, Care.NONE, within=box).run()
        self.is_certified &= part.is_certified
        self.has_ray, self.last_run = part.has_ray, part.last_run
        return part.bound, part.ended_by
