"""From a solution of the coarse dual to a choice of sites, with retailers still split."""

from dataclasses import dataclass

import numpy as np

from echelon.lagrangian.coarse.annealing import (
    BEST,
    BROKEN,
    CURRENT,
    LocationData,
    LocationState,
    anneal_locations,
    location_state,
)
from echelon.lagrangian.coarse.flows import CLOSED, Flows, flows_for
from echelon.lagrangian.coarse.layout import Layout
from echelon.lagrangian.coarse.row_roles import RowRoles
from echelon.lagrangian.coarse.scope import Scope
from echelon.lagrangian.coarse.subgradient import CoarseDual
from echelon.lagrangian.fine.row_table import RowTable
from echelon.lagrangian.fine.rules import CAP, FIRST_ADDED, with_purchases
from echelon.network.curves import SiteCurves
from echelon.network.scaled import MEAN, VARIANCE
from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.budget import Budget

HOT, COLD = 0.02, 0.003  # temperatures, as parts of the cost for each open warehouse
HOTTEST = 5.0  # a wide row makes local optima deeper, so a run is up to this many times as hot
TEMPTING = 0.03  # a pair with this reduced cost, in the same unit, is tried an eighth as often
OPEN_IN_REACH = 7  # a retailer keeps enough lanes to reach about this many open warehouses
NEIGHBOURS = 12
WORK_BETWEEN_CHECKS = 50_000
LACK = 10.0  # what a unit under a site's floor costs, as a multiple of a unit unserved
SOFTNESS = 0.1  # the same for a unit of excess in a row that rounding may yet mend
FIRMER, DEARER = (
    3.0,
    1.2,
)  # each step of firmness multiplies that cost, and the multiplier, by these
BREACH = 0.03  # of the cost for each open warehouse
STIFFER, SOFTER = 1.6, 0.9
WEIGHTLESS = 1e-6  # under this demand, variance is ignored: its cost per unit would be huge


@dataclass(frozen=True)
class SplitDesign:
    """Sites and sources, and each retailer's lanes with what a cheapest split sends on them."""

    cost: float
    plant_of: Indices  # by warehouse, or CLOSED
    target: Indices  # (retailers, lanes): the warehouse
    amount: Floats
    unit_cost: Floats  # all the way from the suppliers; infinite if the warehouse is closed
    shadow_price: Floats  # of each site's capacity, warehouses first; under 0 at its floor
    dual: CoarseDual
    of_rows: Floats  # the multipliers at which `unit_cost` holds the rows

    @property
    def main_lanes(self) -> Indices:
        return np.where(np.isfinite(self.unit_cost), self.amount, -1.0).argmax(axis=1)

    @property
    def delivered(self) -> Floats:
        """By lane: its unit cost, plus the shadow prices of the capacities that it uses."""
        target = np.minimum(self.target, len(self.plant_of) - 1)
        plant = len(self.plant_of) + np.maximum(self.plant_of, 0)[target]
        return self.unit_cost + self.shadow_price[target] + self.shadow_price[plant]


class LocationHeuristic:
    """Anneals the scope's warehouses and sources under the plants `in_use`.

    In the flows, roots are replaced by their tangents at the relaxation's solution. Demand may go
    unserved on the way, at its multiplier plus `surcharge` times the mean multiplier. The penalties
    on the rows grow with `surcharge` too. Under a cap
    on CO2, a design leaves the part `co2_margin` of the room unused. With a `firmness` above 0, it
    must also keep to the wide rows in its flows, and not leave them for rounding to mend.
    """

    def __init__(
        self,
        layout: Layout,
        roles: RowRoles,
        scope: Scope,
        dual: CoarseDual,
        in_use: Flags,
        surcharge: float,
        co2_margin: float = 0.0,
        firmness: int = 0,
    ) -> None:
        self.roles, self.surcharge, self.co2_margin = roles, surcharge, co2_margin
        self.firmness = firmness * roles.can_be_firm
        self.of_rows = (dual.multipliers.row[1] - dual.multipliers.row[0]) * DEARER**self.firmness
        self.prices = prices = layout.rows.prices(self.of_rows * roles.is_priced)
        owner = np.repeat(np.arange(len(layout.room)), np.diff(layout.start))
        for_lanes = prices.serve[owner, layout.retailer] if prices.serve.size else 0.0
        layout = layout._replace(
            freight=layout.freight + for_lanes,
            source_cost=layout.source_cost + prices.flow,
            constant=layout.constant
            + _fixed_part(layout, self.of_rows * roles.is_priced, prices.plant[in_use]),
        )
        self.layout, self.dual, self.plants = layout, dual, np.flatnonzero(in_use)
        self.room, self.sources = scope.high[MEAN, in_use] + layout.slack, scope.sources[in_use]
        self.first_variant = layout.first_variant[len(in_use) :] - len(in_use)
        self.site_cost = abs(dual.bound) / max(dual.source.sum(), 1.0) + 1e-9
        self.slope, self.intercept = layout.curves.tangent(dual.usual)
        self.plant_curves = layout.plant_curves.of_sites(in_use)
        plant_usual = np.ascontiguousarray(dual.start.usual[:, in_use]) + 1e-9
        self.plant_slope, self.plant_intercept = self.plant_curves.tangent(plant_usual)
        # A lane to a retailer has one cost whatever the plant, so the plants share one slope.
        self.plant_slope[VARIANCE] = self.plant_slope[VARIANCE].mean()
        worth, has_weight = dual.multipliers.retailer, layout.demand > WEIGHTLESS
        mean_worth = np.abs(worth) @ layout.demand / max(layout.total_demand, 1.0)
        self.shortage_cost = float(surcharge * (mean_worth + 1e-3))
        self.excess_cost = SOFTNESS * FIRMER**self.firmness * self.shortage_cost
        # A unit that goes unserved is in no row, so it must cost more than one that breaks a row.
        escaped = self.excess_cost + np.abs(self.of_rows) * (1 - DEARER**-self.firmness)
        self.shortage_cost += float(escaped[self.firmness > 0].max(initial=0.0))
        self.ratio = layout.ratio * has_weight
        self.target, self.unit_cost = self._near_lanes(np.where(has_weight, worth, mean_worth))

    def run(
        self, work: int, random: np.random.Generator, budget: Budget, start: Flags | None = None
    ) -> SplitDesign | None:
        """The cheapest choice met in one run that serves all demand."""
        layout, data = self.layout, self._data(random)
        purchase = self.dual.solution.purchase[self.plants] + self.plant_slope[MEAN]
        flows = flows_for(
            layout.demand,
            self.ratio,
            self.target,
            self.unit_cost,
            np.concatenate([layout.room, [layout.demand.sum()], self.room, [0.0]]),
            np.concatenate([np.zeros(len(layout.room)), [self.shortage_cost], purchase, [0.0]]),
            self._floors(),
            LACK * self.shortage_cost,
        )
        seed = random.integers(1, 2**63, 1, dtype=np.uint64)
        state = location_state(self._rounded(random, start), flows, len(data.is_strict), seed)
        adapts = (self.roles.is_of_sites & self.roles.is_followed)[FIRST_ADDED:].any()
        stages = max(work // WORK_BETWEEN_CHECKS, 8) * (
            3 if adapts and work > WORK_BETWEEN_CHECKS else 1
        )
        heat = HOTTEST ** random.random() if self.roles.can_be_firm.any() else 1.0
        for temperature in self.site_cost * np.geomspace(heat * HOT, heat**0.5 * COLD, stages):
            anneal_locations(data, flows, state, work // stages, temperature)
            if budget.stop_reason:
                break
            if adapts:
                data = _with_adapted_penalty(data, flows, state)
        return self._best_of(state) if state.scalars[BEST] < np.inf else None

    def _floors(self) -> Floats:
        """By vertex."""
        plants, warehouses = np.split(self.layout.floor, [len(self.layout.source_cost)])
        return np.concatenate(
            [warehouses, [0.0], np.minimum(plants[self.plants], self.room), [0.0]]
        )

    def _best_of(self, state: LocationState) -> SplitDesign:
        layout, dual, tree, spare = self.layout, self.dual, state.best, len(state.trial)
        is_open = tree.parent != CLOSED
        is_open[spare] = False
        reduced = tree.potential - tree.arc_cost - tree.potential[tree.parent]
        worth = np.where(self._floors() > 0, reduced, np.maximum(reduced, 0.0)) * is_open
        shadow_price = np.concatenate([worth[:spare], np.zeros(len(layout.source_cost))])
        shadow_price[spare + self.plants] = worth[spare + 1 : -1]
        upstream = np.where(is_open, tree.arc_cost + tree.arc_cost[tree.parent], np.inf)
        overhead = layout.constant + dual.solution.overhead[self.plants].sum()
        rebate = dual.multipliers.supplier @ layout.supplier_capacity
        return SplitDesign(
            cost=state.scalars[BEST] + overhead - rebate,
            plant_of=np.append(self.plants, CLOSED)[state.best_plant_of],
            target=self.target,
            amount=state.best_amount.reshape(self.target.shape),
            unit_cost=self.unit_cost + upstream[self.target],
            shadow_price=shadow_price,
            dual=dual,
            of_rows=self.of_rows * self.roles.is_priced,
        )

    def _near_lanes(self, worth: Floats) -> tuple[Indices, Floats]:
        """Each retailer's shortest lanes, filled up with lanes to the spare warehouse."""
        layout, is_usable = self.layout, np.asarray(self.sources.any(axis=0))
        owner = np.repeat(np.arange(len(is_usable)), np.diff(layout.start))
        lanes = layout.by_retailer[is_usable[owner[layout.by_retailer]]]
        retailer = layout.retailer[lanes]
        rank = np.arange(len(lanes)) - np.searchsorted(retailer, retailer)
        wanted = OPEN_IN_REACH * is_usable.sum() / max(self.dual.source.sum(), 1.0)
        width = int(min(wanted, rank.max(initial=0))) + 1
        lanes, retailer, rank = (column[rank < width] for column in (lanes, retailer, rank))
        target = np.full((len(worth), width + 1), len(is_usable))
        target[retailer, rank] = owner[lanes]
        unit_cost = np.repeat(worth[:, None], width + 1, axis=1)
        per_variance = self.slope[VARIANCE, owner[lanes]] + self.plant_slope[VARIANCE, 0]
        unit_cost[retailer, rank] = layout.freight[lanes] + per_variance * self.ratio[retailer]
        return target, unit_cost

    def _data(self, random: np.random.Generator) -> LocationData:
        layout, plants, none = self.layout, self.plants, np.zeros((2, 1))
        multipliers, solution = self.dual.multipliers, self.dual.solution
        roles, first = self.roles, self.first_variant
        intercept, plant_intercept = self.intercept.sum(axis=0), self.plant_intercept.sum()
        free = SiteCurves(none, layout.curves.knots[:, :1])
        earned = multipliers.retailer @ layout.demand - multipliers.plant[plants] @ self.room
        for_site = multipliers.site[first + len(layout.source_cost)]
        for_rows = layout.rows.prices(self.of_rows * roles.is_of_sites).source[plants]
        pair_cost = solution.cost[plants] - (for_site + for_rows)
        # The other rows that the flows do not price stay in the reduced costs, as in any bound.
        held = self.of_rows * ~(roles.is_of_sites | roles.is_priced)
        earned += _fixed_part(layout, held, layout.rows.prices(held).plant[plants])
        excess = np.clip(solution.rise[plants] / (TEMPTING * self.site_cost), 0.0, 1e3)
        return LocationData(
            arc_cost=layout.source_cost[plants] + self.slope[MEAN],
            fixed_cost=layout.fixed_cost + intercept + self.prices.source[plants],
            curves=SiteCurves.joined([layout.curves, free, self.plant_curves, free]),
            slope=np.hstack([self.slope, none, self.plant_slope, none]),
            intercept=intercept,
            pair_cost=np.where(self.sources, pair_cost, np.inf),
            pair_empty_cost=solution.empty_cost[plants],
            offset=float(earned + plant_intercept),
            shortage_cost=self.shortage_cost,
            odds=np.cumsum(np.where(self.sources, (1 + excess) ** -3, 0.0), axis=1),
            near=self._neighbours(),
            variants=np.column_stack([first, np.searchsorted(first, first, "right")]),
            twin=self._twins(),
            codes=random.integers(0, 2**64, pair_cost.shape, dtype=np.uint64),
            plants=plants,
            rows=self._rows().only(roles.is_followed),
            penalty=np.ascontiguousarray(self._penalties()[:, roles.is_followed]),
            breach=BREACH * self.site_cost,
            required=roles.required,
            absence=LACK * self.surcharge * self.site_cost,
            is_strict=(roles.is_cap | (self.firmness > 0))[roles.is_followed],
        )

    def _rows(self) -> RowTable:
        """With the CO2 of the relaxation's purchases, and the margin under the cap."""
        rows, bought = self.layout.rows, self.dual.solution.bought
        if not self.roles.is_cap.any():
            return rows
        emitted = (bought * self.roles.supply_co2.T).sum(axis=1)
        limits = rows.limits.copy()
        limits[CAP] = -np.inf, (1 - self.co2_margin) * limits[CAP, 1]
        return with_purchases(rows, emitted / (bought.sum(axis=1) + 1e-300))._replace(limits=limits)

    def _penalties(self) -> Floats:
        roles, multiplier = self.roles, np.abs(self.of_rows)
        of_sites = multiplier + self.surcharge * self.site_cost / roles.opening
        of_sites[:CAP] *= 1e3  # the start keeps to the counts, and so does every move
        of_flows = np.where(roles.is_cap, multiplier + self.shortage_cost, self.excess_cost)
        return np.array([of_sites * roles.is_of_sites, of_flows * roles.is_priced])

    def _twins(self) -> Indices:
        option = self.layout.option
        fed, own = np.full((len(self.plants), option[-1] + 1), -1), np.arange(len(option))
        plants, warehouses = np.nonzero(self.sources)
        fed[plants, option[warehouses]] = warehouses
        return np.ascontiguousarray(np.where(fed[:, option] < 0, own, fed[:, option]))

    def _neighbours(self) -> Indices:
        """For each warehouse, those that share most of its nearest retailers."""
        is_usable = self.sources.any(axis=0)
        variants = is_usable.sum() / max(len(np.unique(self.first_variant[is_usable])), 1)
        nearest = self.target[:, : max(round(6 * variants), 1)]
        members = np.zeros((len(self.first_variant) + 1, len(nearest)), np.float32)
        members[nearest, np.arange(len(nearest))[:, None]] = 1.0
        shared = members[:-1] @ members[:-1].T
        np.fill_diagonal(shared, -1.0)
        order = np.argsort(-shared, axis=1, kind="stable")
        return np.ascontiguousarray(order[:, : max(round(NEIGHBOURS * variants), 1)])

    def _rounded(self, random: np.random.Generator, start: Flags | None) -> Indices:
        """The pairs with most weight in the averages, until the plants can pass all demand."""
        source, rise = self.dual.source[self.plants], self.dual.solution.rise[self.plants]
        score = source + 0.3 * random.random(source.shape) * (source > 0)
        score -= 1e-3 * np.clip(rise / self.site_cost, 0.0, 1e3)
        if start is not None:
            score, source = score + 10 * start, np.tile(1.0 * start, (len(source), 1))
        plant_of, left = np.full(source.shape[1], CLOSED), self.room.copy()
        is_taken = np.zeros(len(plant_of), bool)
        lack, (fewest, most), count = self.layout.total_demand, self.layout.rows.limits[1], 0.0
        counts = self.layout.counts[len(self.layout.source_cost) :]
        for plant, warehouse in np.argwhere(self.sources)[np.argsort(-score[self.sources])]:
            is_useful = left[plant] > 0 and (lack > 0 or source[plant, warehouse] > 0.5)
            site = self.first_variant[warehouse]
            fits = not is_taken[site] and count + counts[warehouse] <= most
            if fits and (is_useful or count < fewest):
                is_taken[site] = True
                plant_of[warehouse], count = plant, count + counts[warehouse]
                lack -= min(max(left[plant], 0.0), self.layout.room[warehouse])
                left[plant] -= self.layout.room[warehouse]
        return plant_of


def _with_adapted_penalty(data: LocationData, flows: Flows, state: LocationState) -> LocationData:
    """Higher if the present choice breaks a row over sites, and else lower.

    No fixed penalty suits: the best choice may cost far more than one that just breaks a row.
    """
    state.trial[:], state.scalars[CURRENT] = state.plant_of, np.inf
    anneal_locations(data, flows, state, 1, 0.0)  # prices that choice, as the next call will again
    factor = STIFFER if state.scalars[BROKEN] else SOFTER
    state.known_codes[:], state.scalars[CURRENT] = 0, np.inf
    return data._replace(penalty=data.penalty * [[factor], [1.0]], breach=data.breach * factor)


def _fixed_part(layout: Layout, multipliers: Floats, plant_prices: Floats) -> float:
    """What the rows' terms in the Lagrangian come to without any warehouse."""
    (own,) = np.nonzero(multipliers)
    limit = layout.rows.limits[own, (multipliers[own] > 0).astype(int)]
    return float(plant_prices.sum() - multipliers[own] @ limit)
