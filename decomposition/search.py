"""Best-first branch and bound on the Lagrangian bound."""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from decomposition.ascent import Dual, ascend
from decomposition.branching import branch
from decomposition.designs import Designer
from decomposition.fixing import fix_by_reduced_cost
from decomposition.listing import list_sets, narrowed_to
from decomposition.node import Node, common_unit, lay_out, opening_prices
from decomposition.partition import best_partition
from formulation.budget import Budget
from formulation.domain import Domain
from formulation.network import Assignment, Network, simple_bound
from formulation.outcome import Outcome
from formulation.propagation import propagate
from instances.frozen import Floats

# At the default gap the search still looks for the very best design wherever that is cheap.
EXACT_BELOW_GAP = 1e-6
ROUNDING = 5e-10
CUTOFF_MARGIN = 1e-6
T = dict(sets=20000, work=5_000_000, moves=400)
LOG = []


@dataclass(order=True)
class Region:
    """Part of the tree: a bound on its designs, and prices to start from."""

    bound: float
    order: int
    domain: Domain = field(compare=False)
    prices: Floats = field(compare=False)


class Search:
    """Costs are scaled. With `keep_leaves`, every design up to `cutoff` stays in `regions()`."""

    def __init__(
        self, network: Network, domain: Domain, budget: Budget, *, keep_leaves: bool = False
    ) -> None:
        self.network, self.budget, self.keep_leaves = network, budget, keep_leaves
        self.unit = common_unit(network.demand)
        self.designer = Designer(network, domain, budget)
        self.nodes = self.evaluations = 0
        self._ceiling = _dearest_cost(network, domain)
        self._count = itertools.count(0, -1)  # the newest of equal bounds first
        self._leaves: list[Region] = []
        self._closed_bound = math.inf  # the least bound of any finished region
        start = opening_prices(network, domain).flat
        self._open = [Region(simple_bound(network), next(self._count), domain, start)]

    @property
    def cutoff(self) -> float:
        """Nothing that costs this much or less is ever ruled out."""
        return min(self.designer.cost * (1 + CUTOFF_MARGIN) + 1e-9, self._ceiling)

    @property
    def target(self) -> float:
        """The search looks for designs under this."""
        gap = self.budget.gap if self.budget.gap > EXACT_BELOW_GAP else 0.0
        return self._within(gap)

    def _within(self, gap: float) -> float:
        return min(self.designer.cost * (1 - max(0.99 * gap, ROUNDING)), self._ceiling)

    @property
    def bound(self) -> float:
        waiting = self._open[0].bound if self._open else math.inf
        return min(waiting, self._closed_bound, self.designer.cost)

    def regions(self) -> list[Region]:
        return [region for region in self._leaves + self._open if region.bound <= self.cutoff]

    def run(self) -> Outcome:
        """Search until the proof is done or the budget says stop. May be called again."""
        money, stop = self.network.cost_unit, None
        while self._open and not (stop := self.budget.stop_reason):
            self._process(heapq.heappop(self._open))
            if self.bound < self._ceiling:
                self.budget.report(self.designer.cost * money, self.bound * money)
        best, cost = self.designer.best, self.designer.cost
        if best is None and not self._open:
            return Outcome("model_solved", infeasible=True, nodes=self.nodes)
        self.budget.report(cost * money, self.bound * money, final=True)
        is_solved = cost - self.bound <= EXACT_BELOW_GAP * cost
        return Outcome(
            stopped_by=stop or ("model_solved" if is_solved else "gap"),
            assignment=best,
            bound=self.bound * money,
            objective=None if best is None else cost * money,
            nodes=self.nodes,
        )

    def _finish(self, region: Region, proven: float) -> None:
        """No design of the region costs under `proven`, apart from those already offered."""
        self._closed_bound = min(self._closed_bound, max(proven, region.bound))
        if self.keep_leaves and region.bound <= self.cutoff:
            self._leaves.append(region)

    def _process(self, region: Region) -> None:
        if region.bound >= self.target:
            return self._finish(region, region.bound)
        domain = propagate(self.network, region.domain)
        if domain is None:
            return None
        self.nodes += 1
        node = lay_out(self.network, domain, self.unit)
        guess = min(self.target - region.bound, 0.01 * region.bound + 1e-3)
        dual = ascend(self.network, node, region.prices, self.cutoff, guess, self.budget)
        self.evaluations += dual.evaluations
        region = Region(max(region.bound, dual.bound), region.order, domain, dual.prices.flat)
        if region.bound < self.target:
            self.designer.suggest(dual, T["moves"])
        LOG.append(
            (
                round(self.budget.elapsed, 4),
                dual.evaluations,
                round(dual.bound * self.network.cost_unit),
                round(min(self.designer.cost, 1e9) * self.network.cost_unit),
                int((node.sites.allowed & ~node.sites.required).sum()),
                int(domain.sources.sum()),
                int(domain.serves.sum()),
            )
        )
        if region.bound >= self.target:
            return self._finish(region, region.bound)
        if node.sites.are_decided():
            narrowed = self._close(region, node, dual)
            if narrowed is None:
                return None
        else:
            narrowed = domain
        if region.bound >= self._within(self.budget.gap):
            return self._finish(region, region.bound)
        fixed = fix_by_reduced_cost(narrowed, node, dual, self.cutoff)
        if fixed is not None or narrowed is not domain:
            smaller = propagate(self.network, fixed or narrowed)
            if smaller is None:
                return None
            was_open = not node.sites.are_decided()
            domain, node = smaller, lay_out(self.network, smaller, self.unit)
            if was_open and node.sites.are_decided():
                return self._push(region, domain)
        children = branch(domain, node, dual.averages, self.target - dual.bound)
        if children is None:
            only = Assignment(domain.serves.argmax(axis=0), domain.sources.argmax(axis=0))
            return self._finish(region, self.designer.offer(only))
        for child in reversed(children):
            self._push(region, child)

    def _push(self, parent: Region, domain: Domain) -> None:
        heapq.heappush(self._open, Region(parent.bound, next(self._count), domain, parent.prices))

    def _close(self, region: Region, node: Node, dual: Dual) -> Domain | None:
        """Try to finish a region by enumeration. Returns what is left of its domain."""
        sets = list_sets(node, dual, self.cutoff, T["sets"])
        if sets is None:
            LOG.append("too many")
            return region.domain
        narrowed = narrowed_to(region.domain, node, sets)
        if narrowed is None:
            return None
        target = self.target
        complete, found = best_partition(region.domain, node, dual, sets, target, T["work"])
        LOG.append(
            ("sets", len(sets.plant), complete, found is not None, round(self.budget.elapsed, 4))
        )
        if found is not None:
            self.designer.offer(found)
        if not complete:
            return narrowed
        self._finish(region, target)
        return None


def _dearest_cost(network: Network, domain: Domain) -> float:
    """More than any design costs, so a bound above it proves a region empty."""

    def dearest(costs: Floats) -> float:
        return float(costs[np.isfinite(costs)].max(initial=0.0))

    lanes = sum(map(dearest, (network.supply_cost, network.source_cost, network.serve_cost)))
    sites = sum(
        echelon.fixed_cost.sum() + (echelon.weight * np.sqrt(ranges.high)).sum()
        for echelon, ranges in zip(network.echelons, domain.echelons, strict=True)
    )
    return float(1.01 * (network.constant + lanes * network.demand.sum() + sites) + 1.0)
