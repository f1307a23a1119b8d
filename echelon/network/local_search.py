"""Improve a design of a coupled network by small moves, each judged by the evaluator."""

import math
from collections.abc import Iterator

import numpy as np

from echelon.network.scaled import Assignment, Network
from echelon.network.scaling import cheapest_purchase
from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.budget import Budget
from instances import evaluate

LEAST_GAIN = 1e-7  # scaled, so a 1e-10th of the cost
MOST_TRIES = 3  # of the moves that look best: the estimate ignores suppliers and rules


def true_cost(network: Network, assignment: Assignment) -> float:
    """In money, and infinite for a design that breaks a rule."""
    if not network.meets_added_rows(assignment):
        return math.inf
    priced = evaluate(network.instance, network.design(assignment))
    return priced.cost if priced.feasible and priced.cost is not None else math.inf


def improved(network: Network, start: Assignment, budget: Budget) -> tuple[float, Assignment]:
    """A design that no shift or swap of retailers, and no move of a warehouse, makes cheaper."""
    cost, state, has_moved = true_cost(network, start), _State(network, start), True
    retailers = len(start.warehouse_of)
    while has_moved:
        has_moved = False
        for turn in range(retailers + len(start.plant_of)):
            if budget.stop_reason:
                return cost, state.design
            moves = state.trades(turn) if turn < retailers else state.relocations(turn - retailers)
            for design in moves:
                if (new := true_cost(network, design)) < cost - LEAST_GAIN * network.cost_unit:
                    cost, state, has_moved = new, _State(network, design), True
                    break
    return cost, state.design


class _State:
    """A design with its sums by site: the count of retailers, the load, and the stock's amounts."""

    def __init__(self, network: Network, design: Assignment) -> None:
        assert network.stock is not None
        self.network, self.stock, self.design = network, network.stock, design
        homes, plant_of, _ = design
        self.amounts = np.vstack([np.ones(len(homes)), network.demand, self.stock.amounts])
        self.sums = [
            self.amounts @ (at[:, None] == np.arange(len(sites.names)))
            for at, sites in zip((plant_of[homes], homes), network.echelons, strict=True)
        ]
        self.inbound = cheapest_purchase(network.supply_cost)[:, None] + network.source_cost
        is_open = [sums[0] > 0 for sums in self.sums]
        self.may_use = [
            sites.usable & (flags | ~np.isin(sites.site, sites.site[flags]))
            for sites, flags in zip(network.echelons, is_open, strict=True)
        ]
        nearest = np.where(is_open[0][:, None], self.inbound, np.inf).argmin(axis=0)
        self.plant_of = np.where(is_open[1], plant_of, nearest)
        self.rate = self.inbound[self.plant_of, np.arange(len(plant_of))]

    def _rise(self, echelon: int, sites: Indices, change: Floats) -> Floats:
        """What each of these sites costs more with its column of `change`."""

        def cost(sums: Floats) -> Floats:
            own = self.network.echelons[echelon]
            sums = np.where(self.amounts.min(axis=1, keepdims=True) < 0, sums, sums.clip(0))
            paid = own.fixed_cost[sites] + self.stock.cost(echelon, sums[2:], sites)
            is_overloaded = sums[1] > own.capacity[sites] * (1 + 1e-9)
            return np.where(is_overloaded, np.inf, paid) * (sums[0] > 0)

        before = self.sums[echelon][:, sites]
        return cost(before + change) - cost(before)

    def _transfer(self, echelon: int, origin: int, targets: Indices, change: Floats) -> Floats:
        given = self._rise(echelon, np.full(len(targets), origin), -change)
        return np.where(targets == origin, 0.0, given + self._rise(echelon, targets, change))

    def _path(self, warehouses: Indices | int, retailers: Indices | int) -> Floats:
        rate = self.network.serve_cost[warehouses, retailers] + self.rate[warehouses]
        return np.where(np.isinf(rate), np.inf, np.nan_to_num(rate) * self.amounts[1, retailers])

    def trades(self, retailer: int) -> Iterator[Assignment]:
        """Promising moves of the retailer to another warehouse, alone or swapped with one there."""
        homes = self.design.warehouse_of
        home, alone = homes[retailer], np.flatnonzero(self.may_use[1])
        partners = np.flatnonzero(homes != home)
        targets = np.append(alone, homes[partners])
        back = np.hstack([np.zeros((len(self.amounts), len(alone))), self.amounts[:, partners]])
        change = self.amounts[:, [retailer]] - back
        with np.errstate(all="ignore"):
            rise = self._path(targets, retailer) - self._path(home, retailer)
            rise[len(alone) :] += self._path(home, partners) - self._path(homes[partners], partners)
            rise += self._transfer(1, home, targets, change)
            rise += self._transfer(0, self.plant_of[home], self.plant_of[targets], change)
        for move in _promising(rise):
            moved = homes.copy()
            moved[retailer] = targets[move]
            if move >= len(alone):
                moved[partners[move - len(alone)]] = home
            yield Assignment(moved, self.plant_of)

    def relocations(self, warehouse: int) -> Iterator[Assignment]:
        """Promising moves of all its retailers to another plant, size or closed warehouse."""
        network, homes = self.network, self.design.warehouse_of
        if not (members := homes == warehouse).any():
            return
        sites = network.warehouses
        is_free: Flags = self.may_use[1] & (self.sums[1][0] == 0)
        is_free |= sites.site == sites.site[warehouse]
        plants, targets = np.nonzero(np.isfinite(self.inbound) & self.may_use[0][:, None] & is_free)
        change = np.tile(self.sums[1][:, [warehouse]], len(targets))
        with np.errstate(all="ignore"):
            serving = network.serve_cost[:, members] @ (network.demand[members] + 1e-300)
            rise = serving[targets] - serving[warehouse]
            rise += (self.inbound[plants, targets] - self.rate[warehouse]) * change[1]
            rise += self._transfer(1, warehouse, targets, change)
            rise += self._transfer(0, self.plant_of[warehouse], plants, change)
        for move in _promising(rise):
            plant_of = self.plant_of.copy()
            plant_of[targets[move]] = plants[move]
            yield Assignment(np.where(members, targets[move], homes), plant_of)


def _promising(rise: Floats) -> list[int]:
    return [int(move) for move in np.argsort(rise)[:MOST_TRIES] if rise[move] < -LEAST_GAIN]
