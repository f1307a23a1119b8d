"""The primal side: turn a node's averages into designs, and keep the best one."""

from __future__ import annotations

import math

import numpy as np

from decomposition.annealing import BEST, MOVES_PER_ROUND, Landscape, Walk, anneal
from decomposition.ascent import Dual
from decomposition.node import sites_of
from decomposition.transport import supply_cost, transport_for
from formulation.budget import Budget
from formulation.domain import Domain
from formulation.network import MEAN, Assignment, Network
from instances.frozen import Flags, Floats

NEAR_WAREHOUSES = 8
ROUNDS_BETWEEN_CHECKS = 5000
HOT = 0.01  # the first temperature, as a part of the cost for each retailer
COOLING = 0.02  # the last one, as a part of the first


class Designer:
    """Holds the incumbent. Costs are scaled."""

    def __init__(self, network: Network, domain: Domain, budget: Budget) -> None:
        self.network, self.domain, self.budget = network, domain, budget
        self.best: Assignment | None = None
        self.cost = math.inf
        self._random = np.random.default_rng(budget.seed)
        self._transport = transport_for(network.supply_cost, network.supplier_capacity)
        self._sites = sites_of(network, domain)
        # Annealing knows no suppliers, so it must see their reach as the plants' capacity.
        reach = self._transport.capacity @ np.isfinite(network.supply_cost)
        self._sites.capacity[: len(reach)] = np.minimum(self._sites.capacity[: len(reach)], reach)
        freight = np.where(domain.serves, network.serve_cost, 0.0) * network.demand
        self._serve_cost = np.ascontiguousarray(np.where(domain.serves, freight, np.inf).T)

    def price(self, assignment: Assignment) -> float:
        """The true cost, or infinity for an infeasible design."""
        network, (homes, plant_of) = self.network, assignment
        amount = np.hstack(network.amounts_at_sites(assignment))
        lanes = network.serve_cost[homes, np.arange(len(homes))]
        lanes = lanes + network.source_cost[plant_of[homes], homes]
        if np.isinf(lanes).any() or (amount[MEAN] > self._sites.capacity).any():
            return math.inf
        return float(
            network.constant
            + lanes @ network.demand
            + self._sites.fixed_cost[amount.any(axis=0)].sum()
            + (self._sites.weight * np.sqrt(amount)).sum()
            + supply_cost(self._transport, amount[MEAN, : len(network.source_cost)].copy())
        )

    def offer(self, assignment: Assignment) -> float:
        """Keep the design if it is the best so far. Returns its cost."""
        cost = self.price(assignment)
        if cost < self.cost:
            self.best, self.cost = assignment, cost
            self.budget.report(cost * self.network.cost_unit, -math.inf)
        return cost

    def suggest(self, dual: Dual, moves_per_retailer: int) -> float:
        """Open the sites that the averages favour, assign, and anneal. Returns the cost found."""
        network, domain, averages = self.network, self.domain, dual.averages
        plants = len(network.source_cost)
        in_use = self._enough(0, averages.is_open[:plants])
        is_open = self._enough(1, averages.is_open[plants:])
        scarcity = np.maximum(dual.prices.supplier, 0.0)[:, None]
        purchase = (network.supply_cost + scarcity).min(axis=0, initial=np.inf)
        purchase[np.isinf(purchase)] = 0.0  # such a plant has no capacity
        source_cost = np.where(domain.sources, network.source_cost + purchase[:, None], np.inf)

        delivered = network.source_cost + dual.prices.plant[MEAN][:, None]
        plant_of = _favourite(delivered, domain.sources, in_use, averages.source, axis=0)
        # Annealing can hardly close a plant again once an overload has made it open one.
        in_use[plant_of[is_open]] = True
        source_cost[~in_use[:, None] & (np.arange(plants)[:, None] != plant_of)] = np.inf
        rate = delivered[plant_of, np.arange(len(plant_of))]
        unit_cost = (network.serve_cost + rate[:, None]).T
        warehouse_of = _favourite(unit_cost, domain.serves.T, is_open, averages.serve.T, axis=1)
        start = Assignment(warehouse_of, plant_of)
        return self._anneal(start, source_cost, unit_cost, abs(dual.bound), moves_per_retailer)

    def _enough(self, echelon: int, openness: Floats) -> Flags:
        """The most favoured sites that cover demand, and any that are mostly open."""
        ranges = self.domain.echelons[echelon]
        score = np.where(ranges.allowed, openness + 0.2 * self._random.random(len(openness)), -1)
        order = np.argsort(-score)
        room = ranges.high[MEAN, order]
        chosen = np.zeros(len(order), bool)
        chosen[order] = np.cumsum(room) - room < self.network.total[MEAN] * (1 - 1e-9)
        return (chosen | (openness > 0.7)) & ranges.allowed

    def _anneal(
        self, start: Assignment, source_cost: Floats, unit_cost: Floats, size: float, moves: int
    ) -> float:
        retailers, used = len(start.warehouse_of), np.unique(start.warehouse_of)
        reachable = np.where(np.isfinite(self._serve_cost[:, used]), unit_cost[:, used], np.inf)
        near = used[np.argsort(reachable, axis=1, kind="stable")[:, :NEAR_WAREHOUSES]]
        land = Landscape(
            np.ascontiguousarray(self.network.amount),
            self._sites,
            self._serve_cost,
            np.ascontiguousarray(source_cost),
            np.ascontiguousarray(near),
            used,
        )
        hot = HOT * max(size, 1.0) / retailers
        walk = self._walk(land, start, penalty=5 * hot)
        rounds = max(moves * retailers // MOVES_PER_ROUND, 1)
        stages = math.ceil(rounds / ROUNDS_BETWEEN_CHECKS)
        steps = hot * np.geomspace(1.0, COOLING, stages + 1)
        tune = min(0.2, 40 / rounds + 0.002)
        for stage in range(stages):
            anneal(land, walk, rounds // stages, steps[stage], steps[stage + 1], tune)
            if self.budget.stop_reason:
                break
        if math.isinf(walk.scalars[BEST]):
            return math.inf
        return self.offer(Assignment(walk.best_warehouse_of, walk.best_plant_of))

    def _walk(self, land: Landscape, start: Assignment, penalty: float) -> Walk:
        (homes, plant_of), sites = start, land.sites
        plants, warehouses = land.source_cost.shape
        amount = np.hstack(self.network.amounts_at_sites(start))
        counts = np.bincount(homes, minlength=warehouses)
        size = np.concatenate([np.bincount(plant_of[homes], minlength=plants), counts])
        place = np.empty(len(homes), np.int64)
        order = np.argsort(homes, kind="stable")
        place[order] = np.arange(len(homes)) - (np.cumsum(counts) - counts)[homes[order]]
        members = np.empty((warehouses, len(homes)), np.int32)
        members[homes, place] = np.arange(len(homes))
        return Walk(
            warehouse_of=homes.copy(),
            plant_of=plant_of.copy(),
            members=members,
            place=place,
            size=size,
            amount=amount,
            site_cost=(size > 0)
            * (sites.fixed_cost + (sites.weight * np.sqrt(amount)).sum(axis=0)),
            overload=np.maximum(amount[MEAN] - sites.capacity, 0.0),
            best_warehouse_of=homes.copy(),
            best_plant_of=plant_of.copy(),
            scalars=np.array([0.0, penalty, np.inf]),  # costs count from the start's
            random=self._random.integers(1, 2**63, 1, dtype=np.uint64),
        )


def _favourite(
    cost: Floats, allowed: Flags, is_open: Flags, average: Floats, axis: int
) -> np.ndarray:
    """Along `axis`, the open choice with most weight in the averages, else the cheapest one."""
    finite = np.where(allowed & np.isfinite(cost), cost, 0.0)
    opened = is_open[:, None] if axis == 0 else is_open
    score = 4.0 * opened + average - 0.01 * finite / (np.abs(finite).max() + 1e-300)
    return np.where(allowed, score, -np.inf).argmax(axis=axis)
