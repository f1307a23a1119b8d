"""Best-first branch and bound on the Lagrangian bound."""

from __future__ import annotations

import heapq
import itertools
import math
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from echelon.lagrangian.fine.ascent import Dual, ascend
from echelon.lagrangian.fine.branching import branch, chord_errors
from echelon.lagrangian.fine.enumeration import Sets, list_sets, narrowed_to
from echelon.lagrangian.fine.fixing import fix_by_reduced_cost
from echelon.lagrangian.fine.heuristic import PrimalHeuristic
from echelon.lagrangian.fine.node import Node, initial_multipliers, lay_out, sites_of
from echelon.lagrangian.fine.resolution import Resolution
from echelon.lagrangian.fine.set_partitioning import best_partition
from echelon.network.domain import Domain, common_unit
from echelon.network.outcome import Outcome
from echelon.network.propagation import propagate
from echelon.network.scaled import Assignment, Network
from echelon.network.scaling import simple_bound
from echelon_support.arrays import Floats
from echelon_support.budget import Budget
from echelon_support.statuses import StopReason

# At the default gap the search still looks for the very best design wherever that is cheap.
EXACT_BELOW_GAP = 1e-6
ROUNDING = 5e-10
CUTOFF_MARGIN = 1e-6
MOST_SETS = 10_000
RETRY = 1.05  # each node that skips enumeration widens the gap at which it is tried by this factor
MOVES_PER_RETAILER = 700  # in one annealing run, and more in a larger network


@dataclass
class Subtree:
    """Part of the tree: a bound on its designs, and multipliers to start from."""

    bound: float
    order: int
    domain: Domain
    multipliers: Floats
    resolution: Resolution = field(default=Resolution(), kw_only=True)

    def __lt__(self, other: Subtree) -> bool:
        return (self.bound, self.order) < (other.bound, other.order)


class FineSearch:
    """Costs are scaled. With `keep_leaves`, every design up to `cutoff` stays in `subtrees()`."""

    kind_of_primal = PrimalHeuristic
    most_nodes: float = math.inf
    nodes_before_threads = 200  # a search that ends sooner is repeatable, and would gain little

    def __init__(
        self, network: Network, domain: Domain, budget: Budget, *, keep_leaves: bool = False
    ) -> None:
        self.network, self.budget, self.keep_leaves = network, budget, keep_leaves
        self.unit = common_unit(network.demand)
        self.primal = self.kind_of_primal(network, domain, budget)
        self.nodes = self._misses = self._next_look = 0
        self._ceiling = _dearest_cost(network, domain)
        self._count = itertools.count(0, -1)  # the newest of equal bounds first
        self._leaves: list[Subtree] = []
        self._listable_gap = math.inf  # at wider gaps, enumeration has found too many sets
        self._closed_bound = math.inf  # the least bound of any finished subtree
        self._busy: dict[int, float] = {}  # by thread: the bound of the subtree that it works on
        # A thread holds this lock at all times, except in the compiled loops.
        self._lock, self._is_abandoned = threading.Condition(threading.Lock()), False
        if budget.start is not None:
            self.primal.offer(budget.start)
        start = initial_multipliers(network, domain).flat
        self._open = [Subtree(simple_bound(network), next(self._count), domain, start)]

    @property
    def cutoff(self) -> float:
        """Reductions keep every design of at most this cost, so they prove no bound above it."""
        if self.budget.gap > EXACT_BELOW_GAP and not self.keep_leaves:
            return self.target
        return min(self.primal.cost * (1 + CUTOFF_MARGIN) + 1e-5, self._ceiling)

    @property
    def target(self) -> float:
        """The search looks for designs under this."""
        gap = self.budget.gap if self.budget.gap > EXACT_BELOW_GAP else 0.0
        return self._within(gap)

    def _within(self, gap: float) -> float:
        return min(self.primal.cost * (1 - max(0.99 * gap, ROUNDING)), self._ceiling)

    @property
    def bound(self) -> float:
        waiting = self._open[0].bound if self._open else math.inf
        return min(waiting, *self._busy.values(), self._closed_bound, self.primal.cost, self.cutoff)

    @property
    def most_sets(self) -> int:
        """The most sets to enumerate at a node. A longer search can afford more."""
        return int(MOST_SETS * min(1 + self.nodes / 8, 4 + self.nodes / 50, 20))

    def subtrees(self) -> list[Subtree]:
        return [subtree for subtree in self._leaves + self._open if subtree.bound <= self.cutoff]

    def run(self) -> Outcome:
        """Search until the proof is done or the budget says stop. May be called again."""
        self._work(self.nodes_before_threads)
        others = self.budget.threads - 1 if self._open else 0
        with ThreadPoolExecutor(max(others, 1)) as pool:
            working = [pool.submit(self._work, self.most_nodes) for _ in range(others)]
            self._work(self.most_nodes)
        for work in working:
            work.result()
        money, stop = self.network.cost_unit, self.budget.stop_reason if self._open else None
        best, cost = self.primal.best, self.primal.cost
        # With shares, a subtree can end with neither a design nor a proof that it has none.
        is_unsettled = self.network.has_splits and self._closed_bound < self._within(
            self.budget.gap
        )
        stop = stop or (StopReason.SOLVER_LIMIT if is_unsettled else None)
        if best is None and not stop and not self._open:
            return Outcome(StopReason.MODEL_SOLVED, infeasible=True, nodes=self.nodes)
        self.budget.report(cost * money, self.bound * money, final=True)
        is_solved = cost - self.bound <= EXACT_BELOW_GAP * cost
        return Outcome(
            stopped_by=stop or (StopReason.MODEL_SOLVED if is_solved else StopReason.GAP),
            assignment=best,
            bound=self.bound * money,
            objective=None if best is None else cost * money,
            nodes=self.nodes,
        )

    def _work(self, most_nodes: float) -> None:
        """Process the subtree with the least bound, until none is open or with another thread."""
        me, money = threading.get_ident(), self.network.cost_unit
        with self._lock:
            try:
                while (self._open or self._busy) and self.nodes < most_nodes:
                    if self.budget.stop_reason or self._is_abandoned:
                        break
                    if not self._open:
                        self._lock.wait(0.05)
                        continue
                    self._busy[me] = self._open[0].bound
                    self._process(heapq.heappop(self._open))
                    del self._busy[me]
                    self._lock.notify_all()
                    if self.bound < self._ceiling:
                        self.budget.report(self.primal.cost * money, self.bound * money)
            except BaseException:
                self._is_abandoned = True
                raise

    @contextmanager
    def _in_parallel(self) -> Iterator[None]:
        """Release the lock. The incumbent may improve meanwhile, which invalidates nothing."""
        self._lock.release()
        try:
            yield
        finally:
            self._lock.acquire()

    def _finish(self, subtree: Subtree, proven: float) -> None:
        """No design of the subtree costs under `proven`, apart from those already offered."""
        self._closed_bound = min(self._closed_bound, max(proven, subtree.bound))
        if self.keep_leaves and subtree.bound <= self.cutoff:
            self._leaves.append(subtree)

    def _process(self, subtree: Subtree) -> None:
        if subtree.bound >= self.target:
            self._finish(subtree, subtree.bound)
        elif domain := propagate(self.network, subtree.domain):
            self.nodes += 1
            node = lay_out(self.network, domain, self.unit, fineness=subtree.resolution.fineness)
            guess = min(self.target - subtree.bound, 0.01 * subtree.bound + 1e-3)
            dual = self._fine_dual(node, subtree.multipliers, guess)
            bound, start = max(subtree.bound, dual.bound), dual.multipliers.flat
            subtree = replace(subtree, bound=bound, domain=domain, multipliers=start)
            self._settle(subtree, node, dual)

    def _fine_dual(self, node: Node, start: Floats, gap: float) -> Dual:
        with self._in_parallel():
            return ascend(self.network, node, start, self.cutoff, gap, self.budget)

    def _settle(self, subtree: Subtree, node: Node, dual: Dual) -> None:
        """Given the subtree's bound, prune it, close it by enumeration, or branch."""
        if subtree.bound < self.target:
            self._look_for_design(dual)
        domain: Domain | None = subtree.domain
        if subtree.bound < self.target and node.sites.are_decided():
            domain = self._close(subtree, node, dual)
        if domain is None:
            return
        if subtree.bound >= self._within(self.budget.gap):
            self._finish(subtree, subtree.bound)
            return
        domain = fix_by_reduced_cost(domain, node, dual, self.cutoff) or domain
        if domain is not subtree.domain and not (domain := propagate(self.network, domain)):
            return
        if sites_of(self.network, domain).are_decided() and not node.sites.are_decided():
            parts: tuple[Domain, ...] = (domain,)  # its narrow ranges deserve a new bound
        else:
            parts = self._children(subtree, node, dual, domain)
        for part in reversed(parts):
            heapq.heappush(self._open, replace(subtree, order=next(self._count), domain=part))

    def _children(
        self, subtree: Subtree, node: Node, dual: Dual, domain: Domain
    ) -> tuple[Domain, ...]:
        """The parts of what is left of a subtree. If there are none, it is finished here."""
        sites, gap = sites_of(self.network, domain), self.target - dual.bound
        chord_error = float(chord_errors(sites, dual.averages).sum())
        subtree.resolution = subtree.resolution.after(node, dual.bound, gap, chord_error)
        is_again = subtree.resolution.trial is not None
        parts = (domain,) if is_again else branch(self.network, domain, dual.averages, gap)
        if not parts:
            only = Assignment(domain.serves.argmax(axis=0), domain.sources.argmax(axis=0))
            self._finish(subtree, self.primal.offer(only))
        return parts

    def _look_for_design(self, dual: Dual) -> None:
        """Anneal from the node's averages, ever more rarely while that finds nothing better."""
        if self.nodes >= self._next_look:
            before = self.primal.cost
            moves = MOVES_PER_RETAILER + 4 * len(self.network.demand)
            self.primal.suggest(dual.averages, dual.multipliers, abs(dual.bound), moves)
            self._misses = 0 if self.primal.cost < before else self._misses + 1
            self._next_look = self.nodes + math.isqrt(2 * self._misses)

    def _close(self, subtree: Subtree, node: Node, dual: Dual) -> Domain | None:
        """Try to finish a subtree by enumeration. Returns what is left of its domain."""
        gap = self.cutoff - dual.bound
        if gap > self._listable_gap or self.budget.stop_reason:
            self._listable_gap *= RETRY
            return subtree.domain
        with self._in_parallel():
            sets = list_sets(node, dual, self.cutoff, self.most_sets, self.budget)
        if sets is None:
            self._listable_gap = 0.8 * gap
            return subtree.domain
        narrowed = narrowed_to(subtree.domain, node, sets)
        if narrowed is None:
            return None
        target = self.target
        with self._in_parallel():
            complete, found = self._best_partition(subtree.domain, node, dual, sets, target)
        # At the very edge of a row's tolerance, a design refused here may have hidden another.
        if found is not None and math.isinf(self.primal.offer(found)):
            complete = False
        if not complete:
            return narrowed
        self._finish(subtree, target)
        return None

    def _best_partition(
        self, domain: Domain, node: Node, dual: Dual, sets: Sets, target: float
    ) -> tuple[bool, Assignment | None]:
        return best_partition(domain, node, dual, sets, target)


def _dearest_cost(network: Network, domain: Domain) -> float:
    """More than any design costs, so a bound above it proves a subtree empty."""

    def dearest(costs: Floats) -> float:
        return float(costs[np.isfinite(costs)].max(initial=0.0))

    lanes = sum(map(dearest, (network.supply_cost, network.source_cost, network.serve_cost)))
    sites = sum(
        echelon.fixed_cost.sum() + echelon.curves.cost(ranges.high).sum()
        for echelon, ranges in zip(network.echelons, domain.echelons, strict=True)
    )
    return float(1.01 * (network.constant + lanes * network.demand.sum() + sites) + 1.0)
