"""Branch and price: close the gap between the best solution and the nodes' bounds."""

import functools
import math
from dataclasses import dataclass
from typing import Self

import cvxpy as cp
import numpy as np

from cvxlift.decomposition.blocks import blocks_of
from cvxlift.decomposition.branching import parts_of
from cvxlift.decomposition.compiling import announcing
from cvxlift.decomposition.functions import Functions
from cvxlift.decomposition.heuristic import Annealer
from cvxlift.decomposition.master import Master, master_of
from cvxlift.decomposition.nodes import NodeBound, P, Relaxation, Scope
from cvxlift.decomposition.own_rows import own_rows
from cvxlift.lifting.chain import lift
from cvxlift.solvers.matrix import Box
from cvxlift.solving.attempts import Attempt
from cvxlift.solving.plans import ExactPlan
from cvxlift.solving.regions import Care, Regions
from echelon_support.arrays import Flags, Floats
from echelon_support.budget import Budget

MOVES, POLISHING_MOVES = P.get("moves", 300), P.get("polish", 3000)  # for each slot
HEURISTIC_SHARE = P.get("share", 0.15)  # of the bounds' work
FIRST_MOVES = 5000  # for each slot, before the bounds have earned any
NEAR = 0.3  # of the gap: a solution this near to the best is polished
WORK_OF_A_MOVE, WORK_OF_A_CALL, WORK_OF_A_COLUMN = 200, 1e6, 1e4  # the last is the solver's
NODES_BEFORE_ASKING, COMPLETING_SHARE = 20, 0.05
UNBOUNDED = "The solver ran in place of the decomposition, which needs bounds on every variable."
SOLVER_SHARE = 0.2  # of the time, to find a first solution where annealing finds none


@dataclass(frozen=True)
class Branch:
    """A node that waits. Its items' bounds are packed as bits, since there may be many nodes."""

    bound: float
    head: Floats
    items: np.ndarray
    ranges: Box
    multipliers: Floats
    gap: float  # a guess of the rise that its ascent can make


class Tree(Attempt[Branch]):
    """Takes the node with the least bound first. What the sites leave open, the solver decides."""

    def __init__(self, plan: ExactPlan, master: Master) -> None:
        super().__init__(plan)
        self._master, self._relaxation = master, Relaxation(master, plan.base)
        self._annealer = Annealer(self._relaxation, plan.search.budget.seed)
        self._spare_work = float(FIRST_MOVES * WORK_OF_A_MOVE * self._annealer.slots)
        self._has_asked = False

    def run(self) -> Self:
        master = self._master
        start = self._relaxation.first_multipliers()
        return self._run_from(
            self._branch(Scope(master.box, master.ranges), -math.inf, start, math.inf)
        )

    def _branch(self, scope: Scope, bound: float, multipliers: Floats, gap: float) -> Branch:
        box, first = np.array(scope.box), self._master.items.start
        items = np.packbits(box[:, first:] > 0, axis=1)
        return Branch(bound, box[:, :first].copy(), items, scope.ranges, multipliers, gap)

    def _worked(self, branch: Branch) -> list[Branch]:
        master, search = self._master, self.search
        if self.is_settled(branch.bound):
            return self._close(branch.bound)
        if reason := search.budget.stop_reason:
            return self._close(branch.bound, reason)
        search.nodes += 1
        box = np.c_[branch.head, np.unpackbits(branch.items, axis=1, count=len(master.site_of))]
        scope = self._relaxation.narrowed(Scope(Box(*box), branch.ranges), self._cutoff)
        if scope is None:
            return self._close(self._cutoff)
        if np.isinf(scope.box.width).any() and not self._has_asked:
            return self._after_asking_solver(branch)
        if np.isinf(scope.box.width).any():
            search.note(UNBOUNDED)
        if np.isinf(scope.box.width).any() or not scope.box.width[master.is_decisive].any():
            bound, reason = self._completed(scope.box)
            return self._close(max(bound, branch.bound), reason)
        if not (self.plan.best or self._has_asked) and self._count > NODES_BEFORE_ASKING:
            return self._after_asking_solver(branch)
        dearest = master.offset + np.maximum(*(master.cost * end for end in scope.box)).sum()
        target = min(self._cutoff, dearest + 1e-6 * abs(dearest) + self._relaxation.unit)
        guess = min(branch.gap, P.get("g0", 1.0) * self._relaxation.unit)
        dual = self._relaxation.bound(scope, branch.multipliers, target, guess, search.budget)
        if dual.bound < target:
            self._look_for_solution(scope, dual)
        if dual.bound >= (target := min(target, self._cutoff)):
            return self._close(self._cutoff)
        gap, bound = target - dual.bound, max(branch.bound, dual.bound)
        scope = scope._replace(box=self._fixed(scope.box, dual, gap))
        return [
            self._branch(
                part,
                min(max(bound, dual.bound + rise), target),
                dual.multipliers,
                P.get("g", 0.3) * gap,
            )
            for part, rise in parts_of(self._relaxation, scope, dual, gap)
        ]

    def _after_asking_solver(self, branch: Branch) -> list[Branch]:
        """Let the solver look for any solution. Its cost bounds what the rows leave unbounded."""
        self._has_asked, budget = True, self.search.budget
        with budget.limited_to(SOLVER_SHARE * budget.remaining):
            found = Regions(self.plan, Care.NONE, ignores_cost=True).run()
        if self.plan.best or found.bound < math.inf:
            return [branch]
        self.is_certified, self._open = found.is_certified, []
        return []

    def _fixed(self, box: Box, dual: NodeBound, gap: float) -> Box:
        """Without the values at which a column would raise the bound by `gap`."""
        lower = np.where(dual.rises[0] >= gap, box.upper, box.lower)
        upper = np.where(dual.rises[1] >= gap, box.lower, box.upper)
        with np.errstate(divide="ignore"):
            own = self._master.others
            reach = gap / dual.prices[own]
        upper[own] = np.minimum(upper[own], np.where(reach > 0, box.lower[own] + reach, np.inf))
        lower[own] = np.maximum(lower[own], np.where(reach < 0, box.upper[own] + reach, -np.inf))
        is_whole = self._master.integer
        return Box(
            np.where(is_whole, np.ceil(lower - 1e-6), lower),
            np.where(is_whole, np.floor(upper + 1e-6), upper),
        )

    def _look_for_solution(self, scope: Scope, dual: NodeBound) -> None:
        """Anneal on the sites that the bound opens, for a share of the work that the bounds take."""
        master = self._master
        self._spare_work += HEURISTIC_SHARE * dual.work
        is_whole = abs(dual.average - dual.average.round())[master.is_decisive].max() < 0.1
        sites = dual.is_open if is_whole else None
        while (sites is not None or self._spare_work > 0) and not self.search.budget.stop_reason:
            if sites is None:
                sites = self._annealer.sites_to_try(scope, dual, self._cutoff - dual.bound)
            if sites is None:
                return
            if self._is_hopeful(scope, dual, sites, MOVES) and self._spare_work > -P.get(
                "debt", 3e8
            ):
                self._is_hopeful(scope, dual, sites, POLISHING_MOVES)
            sites = None

    def _is_hopeful(self, scope: Scope, dual: NodeBound, sites: Flags, moves: int) -> bool:
        """Anneal on these sites, and offer what is found. Returns whether it is near the best."""
        master, budget, before = self._master, self.search.budget, self.plan.cost
        found = self._annealer.solution(scope, dual, sites, moves)
        self._spare_work -= WORK_OF_A_MOVE * moves * self._annealer.slots + WORK_OF_A_CALL
        if found is None:
            return False
        (x, cost), is_priced = found, master.others.start == master.others.stop
        if cost < self._cutoff or not is_priced:
            with budget.limited_to(max(COMPLETING_SHARE * budget.remaining, 1.0)):
                self._completed(Box(x, x))
            self._spare_work -= WORK_OF_A_COLUMN * len(x) * (not is_priced)
            if P.get("v"):
                print(
                    "   found",
                    moves,
                    self.plan.cost,
                    round(self.search.budget.elapsed, 2),
                    self._count,
                )
        return (
            cost < before + NEAR * (before - dual.bound) if is_priced else self.plan.cost < before
        )

    def _completed(self, decided: Box) -> tuple[float, str | None]:
        """Offer the best solution with these switches and items.

        Returns a bound on all such solutions, and why that falls short, if it does.
        """
        master, plan, lifted = self._master, self.plan, self.search.lifted
        own = np.flatnonzero(master.is_decisive & (master.origin >= 0))
        box = plan.base.box.with_ends(master.origin[own], decided.lower[own], decided.upper[own])
        if plan.is_exact and not box.width[lifted.own_columns].any():
            self.search.offer(np.clip(0.0, *box))
            return self._cutoff, None
        part = Regions(plan, Care.NONE, within=box).run()
        self.is_certified &= part.is_certified
        self.has_ray, self.last_run = part.has_ray, part.last_run
        return part.bound, part.ended_by


@functools.cache
def warm_up() -> None:
    """Load the kernels from the cache, or compile them, on the smallest problem."""
    z = cp.Variable((2, 3), boolean=True)
    cost = cp.sum(cp.sqrt(z @ np.ones(3)))
    lifted = lift(cp.Problem(cp.Minimize(cost), [cp.sum(z, axis=0) == 1]))
    functions = Functions(lifted, {})
    blocks = blocks_of(functions)
    master = master_of(functions, blocks, ~own_rows(functions, blocks))
    relaxation, scope = Relaxation(master, lifted.model), Scope(master.box, master.ranges)
    with announcing("the decomposition, 15-30 s"):
        dual = relaxation.bound(scope, relaxation.first_multipliers(), 10.0, 1.0, Budget(0.0))
        Annealer(relaxation, 0).solution(scope, dual, dual.is_open, 1)
