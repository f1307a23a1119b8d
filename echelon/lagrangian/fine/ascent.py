"""Maximise a node's dual function over the multipliers, and average the subproblems' solutions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.ascent import BOUND, WEIGHT, Ascent, ascent_for, ascent_step, next_weight
from cvxlift.decomposition.compiling import subroutine
from echelon.lagrangian.compiling import kernel
from echelon.lagrangian.fine.curves import cost_at
from echelon.lagrangian.fine.dual_function import FineSolution, lagrangian, solution_for
from echelon.lagrangian.fine.node import FineMultipliers, Node, multipliers_for
from echelon.lagrangian.fine.rules import Rules
from echelon.lagrangian.fine.workspace import Workspace, workspace_for
from echelon.network.curves import SiteCurves
from echelon.network.scaled import MEAN, VARIANCE, Network
from echelon_support.arrays import Floats
from echelon_support.budget import Budget

WORK_BETWEEN_CHECKS = 2_000_000  # candidates priced
# An ascent ends when a step is expected to gain less than this part of the gap. Stopping the
# r-algorithm much earlier leaves weak bounds where it converges slowly, and so many more nodes.
PRECISION_WITH_SITES_DECIDED = 5e-4
PRECISION = 2e-3


class FineAverages(NamedTuple):
    """Recent solutions of the subproblems, averaged: roughly the node's fractional optimum."""

    is_open: Floats  # by site
    amount: Floats  # (2, sites), counting 0 while closed
    cost: Floats  # the same for the curves at those amounts
    source: Floats  # (plants, warehouses)
    serve: Floats  # (warehouses, retailers), for the retailers that have a choice


def averages_for(network: Network) -> FineAverages:
    sites = sum(network.source_cost.shape)
    shapes = (sites, (2, sites), (2, sites), network.source_cost.shape, network.serve_cost.shape)
    return FineAverages(*(np.zeros(shape) for shape in shapes))


@dataclass(frozen=True)
class Dual:
    """The best bound found, its multipliers, and the subproblems' solution at them."""

    bound: float
    multipliers: FineMultipliers
    solution: FineSolution
    averages: FineAverages


@subroutine
def accumulate(
    averages: FineAverages, curves: SiteCurves, solution: FineSolution, weight: float
) -> None:
    plants = len(averages.source)
    for site in range(len(solution.is_open)):
        if solution.is_open[site]:
            averages.is_open[site] += weight
            for term in range(2):
                amount = solution.amount[term, site]
                averages.amount[term, site] += weight * amount
                averages.cost[term, site] += weight * cost_at(curves, term, site, amount)
            warehouse = site - plants
            if warehouse >= 0:
                averages.source[solution.plant_of[warehouse], warehouse] += weight
                for member in range(solution.size[warehouse]):
                    share = weight * solution.shares[warehouse, member]
                    averages.serve[warehouse, solution.members[warehouse, member]] += share


@kernel
def subgradient_steps(
    node: Node,
    ascent: Ascent,
    multipliers: FineMultipliers,
    subgradient: FineMultipliers,
    workspace: Workspace,
    solution: FineSolution,
    averages: FineAverages,
    target: float,
    precision: float,
    evaluations: int,
) -> bool:
    """Take up to `evaluations` steps. Returns whether the ascent is over."""
    for _ in range(evaluations):
        bound = lagrangian(node, multipliers, workspace, solution, subgradient)
        accumulate(averages, node.sites.curves, solution, next_weight(ascent))
        if ascent_step(ascent, multipliers.flat, subgradient.flat, bound, target, precision):
            return True
    return False


class _NodeAscent:
    """The arrays of one ascent. Without a `gap` to climb, the multipliers do not move."""

    def __init__(self, network: Network, node: Node, start: Floats, gap: float | None) -> None:
        self.node, movable = node, _movable(network, node)
        self.multipliers = multipliers_for(network, np.where(movable.flat > 0, start, 0.0))
        self.subgradient = multipliers_for(network)
        signed = multipliers_for(network, np.ones(len(movable.flat)))
        for nonnegative in (signed.lane, signed.supplier, signed.chord):
            nonnegative[:] = 0
        signed.row[:] = network.derived(Rules).is_two_sided
        count = 0 if gap is None else len(movable.flat) - movable.lane.size
        self.active = np.flatnonzero(movable.flat[:count])
        self.state = ascent_for(
            self.multipliers.flat, self.active, movable.flat, signed.flat > 0, gap or 0.0
        )
        self.workspace = workspace_for(node, with_table=not node.is_fractional)
        self.solution, self.averages = solution_for(node), averages_for(network)

    def subgradient_steps(self, target: float, precision: float, evaluations: int) -> bool:
        work = (self.multipliers, self.subgradient, self.workspace, self.solution, self.averages)
        done = subgradient_steps(self.node, self.state, *work, target, precision, evaluations)
        for average in self.averages:
            average /= self.state.scalars[WEIGHT]
        self.state.scalars[WEIGHT] = 1.0
        return done

    def at_best(self) -> Dual:
        """Solve the subproblems at the best multipliers, so that `solution` fits the bound."""
        state = self.state
        self.multipliers.flat[:], state.scalars[BOUND] = state.best, -np.inf
        self.subgradient_steps(-np.inf, 0.0, 1)
        bound = float(state.scalars[BOUND])
        return Dual(bound, self.multipliers, self.solution, self.averages)


def dual_at(network: Network, node: Node, multipliers: Floats) -> Dual:
    return _NodeAscent(network, node, multipliers, None).at_best()


def ascend(
    network: Network, node: Node, start: Floats, target: float, gap: float, budget: Budget
) -> Dual:
    """Ascend from the multipliers `start` towards `target`; `gap` guesses the distance to it."""
    ascent = _NodeAscent(network, node, start, gap)
    active, most = ascent.active, ascent.state.most_steps
    precision = PRECISION_WITH_SITES_DECIDED if node.sites.are_decided() else PRECISION
    cells = 0 if node.is_fractional else node.knapsacks.mean_cost.shape[1]
    work = (len(node.knapsacks.retailer) + 1) * (1 + cells // 32) + len(active) ** 2 // 8
    chunk = min(max(WORK_BETWEEN_CHECKS // work, 1), most, 2000)
    for _ in range(0, most, chunk):
        if ascent.subgradient_steps(target, precision, chunk) or budget.stop_reason:
            break
    return ascent.at_best()


def _movable(network: Network, node: Node) -> FineMultipliers:
    """Each multiplier's step scale: small for large amounts, 0 if its constraint cannot bind."""
    scale, sites, plants = multipliers_for(network), node.sites, len(node.source_cost)
    sacks, typical = node.knapsacks, np.maximum(sites.high, 1.0)
    scale.retailer[:] = node.is_free * np.maximum(network.demand, 0.1)
    scale.plant[:] = (sites.high[:, :plants] > 0) / typical[:, :plants] / 3
    can_bind = node.supplier_capacity < node.total_demand
    scale.supplier[:] = can_bind / np.maximum(node.supplier_capacity, 1.0) / 3
    owner = np.repeat(np.arange(len(scale.load)), np.diff(sacks.start))
    is_rounded = np.bincount(owner, sacks.residual, len(scale.load)) > node.slack[MEAN]
    has_floor = sites.low[MEAN, plants:] > network.demand.max()
    has_top = sites.capacity[plants:] < node.total_demand
    is_loose = (is_rounded & (has_top | sacks.keeps_floor)) | (has_floor & ~sacks.keeps_floor)
    scale.load[:] = is_loose / typical[MEAN, plants:]
    can_split = sites.are_decided() & sites.allowed[plants:]
    scale.variance[:] = can_split / typical[VARIANCE, plants:]
    scale.chord[:] = can_split & (sites.curves.weight[VARIANCE, plants:] > 0)
    is_undecided = (sites.allowed & ~sites.required)[:plants]
    scale.lane[:] = (is_undecided[:, None] & np.isfinite(node.source_cost)) * 10
    if node.can_bind.any():
        rules = network.derived(Rules)
        scale.row[:] = node.can_bind / (
            rules.sizes[0].max(axis=1) ** 2 / 10 + rules.curvature + 1e-9
        )
    return scale
