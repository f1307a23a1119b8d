"""The primal side: turn a node's averages into designs, and keep the best one."""

import math

import numpy as np

from echelon.lagrangian.fine.annealing import (
    BEST,
    MOVES_PER_ROUND,
    AnnealingData,
    AnnealingState,
    anneal,
)
from echelon.lagrangian.fine.ascent import FineAverages, averages_for
from echelon.lagrangian.fine.ledger import ledger_for
from echelon.lagrangian.fine.node import FineMultipliers, NodeSites, sites_of
from echelon.lagrangian.fine.row_table import RowTable
from echelon.lagrangian.fine.rules import CAP, Rules, with_purchases
from echelon.lagrangian.fine.site_choice import SiteChoice
from echelon.lagrangian.fine.transport import supply_cost, transport_for
from echelon.network.domain import Domain
from echelon.network.scaled import MEAN, Assignment, Network
from echelon.network.scaling import cheapest_purchase
from echelon_support.arrays import Flags, Floats
from echelon_support.budget import Budget

POLISHING_MOVES = 400  # for each retailer
NEAR_WAREHOUSES = 8
ROUNDS_BETWEEN_CHECKS = 5000
HOT = 0.01  # the first temperature, as a part of the cost for each retailer
COOLING = 0.02  # the last one, as a part of the first
MOST_GUESSES = 3
MOSTLY_OPEN, AT_TIMES_OPEN = 0.7, 0.1


class PrimalHeuristic:
    """Holds the incumbent. Costs are scaled."""

    def __init__(self, network: Network, domain: Domain, budget: Budget) -> None:
        self.network, self.domain, self.budget = network, domain, budget
        self.best: Assignment | None = None
        self.cost = math.inf
        self._random = np.random.default_rng(budget.seed)
        self._rules = rules = network.derived(Rules)
        self._co2 = co2 = rules.co2
        # Annealing follows these rows. The choice of sites sees to the counts and the variants.
        self._is_followed = rules.is_added | rules.is_cap
        self._followed = rules.table.only(self._is_followed)
        self._choice = SiteChoice(network, domain) if network.added else None
        self._transport = transport_for(
            network.supply_cost, network.supplier_capacity, co2.supply, co2.spare
        )
        self._sites = sites_of(network, domain)
        # Annealing ignores the suppliers, so what they can deliver to a plant limits its capacity.
        reach = self._transport.capacity @ np.isfinite(network.supply_cost)
        self._sites.capacity[: len(reach)] = np.minimum(self._sites.capacity[: len(reach)], reach)
        freight = np.where(domain.serves, network.serve_cost, 0.0) * network.demand
        self._serve_cost = np.ascontiguousarray(np.where(domain.serves, freight, np.inf).T)

    def price(self, assignment: Assignment) -> float:
        """The cost, or infinity for a design that is infeasible or breaks a rule."""
        network, (homes, retailers, share) = self.network, assignment.deliveries
        amount, plants = np.hstack(network.amounts_at_sites(assignment)), len(network.source_cost)
        lanes = network.serve_cost[homes, retailers]
        lanes = lanes + network.source_cost[assignment.plant_of[homes], homes]
        if np.isinf(lanes).any() or (amount[MEAN] > self._sites.capacity).any():
            return math.inf
        is_open = assignment.open_sites(plants)
        rows, usable = self._rules.rows, np.append(network.plants.usable, network.warehouses.usable)
        if not (usable[is_open].all() and rows.hold_at(network.sums_of(rows, assignment))):
            return math.inf
        return float(
            network.constant
            + lanes @ (network.demand[retailers] * share)
            + self._sites.fixed_cost[is_open].sum()
            + self._sites.curves.cost(amount).sum()
            + supply_cost(self._transport, amount[MEAN, :plants].copy(), self._room(assignment))
        )

    def _room(self, assignment: Assignment) -> float:
        """The excess CO2 that the design leaves for its purchases."""
        if not self.network.is_capped:
            return math.inf
        co2, (homes, retailers, share) = self._co2, assignment.deliveries
        rates = co2.serve[homes, retailers] + co2.source[assignment.plant_of[homes], homes]
        return float(co2.room_to_buy_within() - rates @ (self.network.demand[retailers] * share))

    def offer(self, assignment: Assignment) -> float:
        """Keep the design if it is the best so far. Returns its cost."""
        cost = self.price(assignment)
        if cost < self.cost:
            self.best, self.cost = assignment, cost
            self.budget.keep(assignment)
            self.budget.report(cost * self.network.cost_unit, -math.inf)
        return cost

    def polish(self, start: Assignment, multipliers: FineMultipliers, size: float) -> float:
        """Anneal within the sites of a design, which may be infeasible. Returns the cost found."""
        averages, (homes, plant_of, _) = averages_for(self.network), start
        averages.serve[homes, np.arange(len(homes))] = averages.source[plant_of[homes], homes] = 1.0
        averages.is_open[:] = np.concatenate([averages.source.max(axis=axis) for axis in (1, 0)])
        return self.suggest(averages, multipliers, size, POLISHING_MOVES)

    def suggest(
        self, averages: FineAverages, multipliers: FineMultipliers, size: float, moves: int
    ) -> float:
        """Open the sites that the averages favour, assign, and anneal. Returns the cost found.

        `size` is roughly what a design costs, and `moves` are for each retailer.
        """
        shares = [MOSTLY_OPEN]
        if self._is_followed.any():  # more sites give more ways to meet a row; at last try them all
            shares += [AT_TIMES_OPEN] if self.best is not None else [AT_TIMES_OPEN, -1.0]
        for share in shares:
            cost = self._round(averages, multipliers, size, moves, share)
            if cost < math.inf or self.budget.stop_reason:
                break
        return cost

    def _round(
        self,
        averages: FineAverages,
        multipliers: FineMultipliers,
        size: float,
        moves: int,
        share: float,
    ) -> float:
        """One try, on enough sites and any that are open in over `share` of the averages."""
        network, domain, co2 = self.network, self.domain, self._co2
        plants, co2_multiplier = len(network.source_cost), self._co2_multiplier(multipliers)
        in_use = self._enough(0, averages.is_open[:plants], share)
        is_fed = np.asarray(domain.sources[in_use].any(axis=0))
        is_open = self._enough(1, averages.is_open[plants:], share, is_fed)
        chosen = np.concatenate([in_use, is_open])
        if self._choice:
            favour = averages.is_open + 0.2 * self._random.random(len(chosen))
            chosen = self._choice.mended(chosen, favour)
            in_use, is_open = np.split(chosen.copy(), [plants])
        sites = self._held_to(chosen, averages.is_open)
        scarcity = np.maximum(multipliers.supplier, 0.0)[:, None]
        purchase = cheapest_purchase(network.supply_cost + scarcity + co2_multiplier * co2.supply)
        freight = network.source_cost + co2_multiplier * co2.source
        source_cost = np.where(domain.sources, freight + purchase[:, None], np.inf)

        delivered = freight + multipliers.plant[MEAN][:, None]
        plant_of = _favourite(delivered, domain.sources, in_use, averages.source, axis=0)
        # Annealing can hardly close a plant again once an overload has made it open one.
        in_use[plant_of[is_open]] = True
        source_cost[~in_use[:, None] & (np.arange(plants)[:, None] != plant_of)] = np.inf
        rate = delivered[plant_of, np.arange(len(plant_of))]
        unit_cost, serve_cost = (network.serve_cost + rate[:, None]).T, self._serve_cost
        if co2_multiplier:
            unit_cost = unit_cost + co2_multiplier * co2.serve.T
            serve_cost = serve_cost + co2_multiplier * (co2.serve * network.demand).T
        warehouse_of = _favourite(unit_cost, domain.serves.T, is_open, averages.serve.T, axis=1)
        may_be_needed = network.is_counted(1) or self._is_followed.any()
        used = np.union1d(warehouse_of, np.flatnonzero(is_open & may_be_needed))
        reachable = np.where(np.isfinite(serve_cost[:, used]), unit_cost[:, used], np.inf)
        near = used[np.argsort(reachable, axis=1, kind="stable")[:, :NEAR_WAREHOUSES]]
        data = AnnealingData(
            np.ascontiguousarray(network.amount),
            sites,
            np.ascontiguousarray(serve_cost),
            np.ascontiguousarray(source_cost),
            np.ascontiguousarray(near),
            used,
        )
        return self._improve(data, Assignment(warehouse_of, plant_of), size, moves)

    def _co2_multiplier(self, multipliers: FineMultipliers) -> float:
        """What annealing pays for a unit of CO2: a random value from 0 to the cap's multiplier.

        The multiplier is right if cheaper purchases can use any room that is left under the cap,
        and 0 is right if the purchases have no choice.
        """
        multiplier = max(float(multipliers.row[CAP]), 0.0)
        return multiplier * min(1.5 * self._random.random(), 1.0) if multiplier else 0.0

    def _enough(
        self, echelon: int, openness: Floats, share: float, is_fed: Flags | bool = True
    ) -> Flags:
        """The most favoured sites that cover demand, and any that are more open than `share`.

        A site comes in one variant, if possible one that `is_fed` by a plant in use.
        """
        network, ranges = self.network, self.domain.echelons[echelon]
        sites, noise = network.echelons[echelon], 0.2 * self._random.random(len(openness))
        room, need = ranges.high[MEAN], network.total[MEAN] * (1 - 1e-9)
        rank = 4 * ranges.allowed + 2 * is_fed
        allowed = ranges.allowed & sites.favourites(rank + openness + noise)
        if room @ allowed < need:
            allowed = ranges.allowed & sites.favourites(rank + room / (room.max() + 1e-300))
        openness = sites.by_site(openness)
        score = np.where(allowed, openness + noise, -1)
        order = np.argsort(-score)
        chosen = np.zeros(len(order), bool)
        chosen[order] = np.cumsum(room[order]) - room[order] < need
        chosen = (chosen | (openness > share)) & allowed
        if not network.is_counted(echelon):
            return chosen
        least, most = network.open_range[echelon]
        is_free = sites.forced & allowed
        count = np.clip((chosen & ~is_free).sum(), least, most)
        # Give capacity more and more weight, until `count` sites cover the demand.
        for weight in (0.0, *np.geomspace(0.1, 1000, 14)):
            merit = score + weight * room / (room.max() + 1e-300) + 2000 * ranges.required
            chosen = is_free.copy()
            chosen[np.argsort(np.where(allowed & ~is_free, -merit, np.inf))[:count]] = True
            if room[chosen].sum() >= need:
                break
        return chosen & allowed

    def _held_to(self, chosen: Flags, openness: Floats) -> NodeSites:
        """Sites on which any design without overload meets the counts.

        The most open of `chosen` are required, as many as the least count asks for, and under a
        greatest count the sites not chosen have no room.
        """
        sites, plants = self._sites, len(self.network.source_cost)
        required, capacity = np.zeros_like(chosen), sites.capacity.copy()
        for echelon in filter(self.network.is_counted, range(2)):
            rows = np.split(np.arange(len(chosen)), [plants])[echelon]
            (least, most), rows = (
                self.network.open_range[echelon],
                rows[~self.network.echelons[echelon].forced],
            )
            if most < len(rows):
                capacity[rows[~chosen[rows]]] = -1.0
            required[rows[np.argsort(-openness[rows] - 2 * chosen[rows])[:least]]] = True
        return sites._replace(required=required, capacity=capacity)

    def _improve(self, data: AnnealingData, start: Assignment, size: float, moves: int) -> float:
        """Anneal and offer. CO2 of purchases is a guess, corrected if the design passes the cap."""
        for _ in range(MOST_GUESSES if self.network.is_capped else 1):
            rows = self._rows_near(start) if self.network.is_capped else self._followed
            found = self._anneal(data, start, rows, size, moves)
            if found is None:
                break
            if (cost := self.offer(found)) < math.inf or self.budget.stop_reason:
                return cost
            start = found
        return math.inf

    def _rows_near(self, design: Assignment) -> RowTable:
        """With the CO2 per unit of the design's cleanest purchases."""
        need, work = self.network.amounts_at_sites(design)[0][MEAN].copy(), self._transport
        supply_cost(work, need, -math.inf)
        bought = work.flow.sum(axis=0)
        rate = (work.flow * work.co2).sum(axis=0) / np.where(bought > 0, bought, 1.0)
        rows = with_purchases(self._rules.table, rate).only(self._is_followed)
        rows.limits[0] = -math.inf, self._co2.room_to_buy_within() + work.spare / 2
        return rows

    def _anneal(
        self, data: AnnealingData, start: Assignment, rows: RowTable, size: float, moves: int
    ) -> Assignment | None:
        retailers = len(start.warehouse_of)
        hot = HOT * max(size, 1.0) / retailers
        state = self._initial_state(data, start, 5 * hot, rows)
        rounds = max(moves * retailers // MOVES_PER_ROUND, 1)
        stages = math.ceil(rounds / ROUNDS_BETWEEN_CHECKS)
        steps = hot * np.geomspace(1.0, COOLING, stages + 1)
        tune = min(0.2, 40 / rounds + 0.002)
        for stage in range(stages):
            anneal(data, state, rounds // stages, steps[stage], steps[stage + 1], tune)
            if self.budget.stop_reason:
                break
        if math.isinf(state.scalars[BEST]):
            return None
        return Assignment(state.best_warehouse_of, state.best_plant_of)

    def _initial_state(
        self, data: AnnealingData, start: Assignment, penalty: float, rows: RowTable
    ) -> AnnealingState:
        (homes, plant_of, _), sites = start, data.sites
        plants, warehouses = data.source_cost.shape
        amount = np.hstack(self.network.amounts_at_sites(start))
        counts = np.bincount(homes, minlength=warehouses)
        size = np.concatenate([np.bincount(plant_of[homes], minlength=plants), counts])
        place = np.empty(len(homes), np.int64)
        order = np.argsort(homes, kind="stable")
        place[order] = np.arange(len(homes)) - (np.cumsum(counts) - counts)[homes[order]]
        members = np.empty((warehouses, len(homes)), np.int32)
        members[homes, place] = np.arange(len(homes))
        return AnnealingState(
            warehouse_of=homes.copy(),
            plant_of=plant_of.copy(),
            members=members,
            place=place,
            size=size,
            amount=amount,
            site_cost=(size > 0) * (sites.fixed_cost + sites.curves.cost(amount).sum(axis=0)),
            overload=np.where(
                size > 0, np.maximum(amount[MEAN] - sites.capacity, 0.0), sites.required
            ),
            best_warehouse_of=homes.copy(),
            best_plant_of=plant_of.copy(),
            scalars=np.array([0.0, penalty, np.inf, 0.0]),  # costs count from the start's
            random=self._random.integers(1, 2**63, 1, dtype=np.uint64),
            ledger=ledger_for(rows, rows.sums(homes, plant_of, self.network.demand, 1.0)),
        )


def _favourite(
    cost: Floats, allowed: Flags, is_open: Flags, average: Floats, axis: int
) -> np.ndarray:
    """Along `axis`, the open choice with most weight in the averages, else the cheapest one."""
    finite = np.where(allowed & np.isfinite(cost), cost, 0.0)
    opened = is_open[:, None] if axis == 0 else is_open
    score = 4.0 * opened + average - 0.01 * finite / (np.abs(finite).max() + 1e-300)
    return np.where(allowed, score, -np.inf).argmax(axis=axis)
