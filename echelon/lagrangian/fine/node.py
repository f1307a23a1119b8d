"""A domain laid out for the kernels. Plants are sites 0..J-1, and warehouse k is site J+k."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from echelon.lagrangian.fine.row_table import RowTable
from echelon.lagrangian.fine.rules import Rules
from echelon.network.curves import SiteCurves
from echelon.network.domain import Domain, rounding_slack
from echelon.network.scaled import MEAN, VARIANCE, Network
from echelon.network.scaling import cheapest_purchase
from echelon_support.arrays import Flags, Floats, Indices
from instances.evaluator import CAPACITY_TOLERANCE

MOST_EXACT_STEPS = 1024
ROUNDED_STEPS = 160  # at least; more where many retailers fit
STEPS_PER_RETAILER = 24
MOST_CANDIDATES_WITH_FLOOR = 40  # above this, pricing ignores a warehouse's least load
SETTLED_COST = 2  # the row of `Knapsacks.settled` after mean and variance
MOST_FREE_RETAILERS_ON_GRID = 200


class NodeSites(NamedTuple):
    """Arrays by site; `curves`, `low` and `high` have a row each for mean and variance."""

    allowed: Flags
    required: Flags
    fixed_cost: Floats
    capacity: Floats  # the true one, with the tolerance within which a design is accepted
    curves: SiteCurves
    low: Floats
    high: Floats

    def are_decided(self) -> bool:
        return bool((self.allowed == self.required).all())


class Knapsacks(NamedTuple):
    """Each warehouse's knapsack, over the retailers that still have a choice of warehouse.

    Warehouse k's candidates are entries `start[k]:start[k + 1]`. A candidate's demand is a whole
    number of `steps` on a grid plus a `residual` of at least 0. Since demands are rounded down,
    every set that fits into the warehouse also fits on the grid.
    """

    start: Indices
    retailer: Indices
    cost: Floats
    steps: Indices
    residual: Floats
    settled: Floats  # (3, warehouses): the sums over the retailers with no other choice
    fewest_steps: Indices
    most_steps: Indices
    mean_cost: Floats  # (warehouses, steps): the mean's root at each load on the grid
    keeps_floor: Flags  # whether pricing holds the warehouse to its least load


class Node(NamedTuple):
    amount: Floats  # (2, retailers)
    is_free: Flags  # by retailer: more than one warehouse is left
    sites: NodeSites
    knapsacks: Knapsacks
    source_cost: Floats  # (plants, warehouses), infinite where ruled out
    supply_cost: Floats
    supplier_capacity: Floats
    ratio_range: Floats  # the least and greatest variance per unit of demand
    slack: Floats  # by term: how far a sum may stray past a range
    total_demand: float
    constant: float
    is_fractional: bool  # whether pricing may take part of a retailer
    rows: RowTable  # its limits leave out the retailers with no other choice
    can_bind: Flags  # by row
    supply_co2: Floats  # these two are as in `Excess`
    co2_spare: float

    def rounds_demands(self) -> bool:
        return bool(self.knapsacks.residual.max(initial=0.0) > self.slack[MEAN])


def sites_of(network: Network, domain: Domain) -> NodeSites:
    def joined(records: tuple[object, object], field: str) -> np.ndarray:
        return np.concatenate([getattr(record, field) for record in records], axis=-1)

    return NodeSites(
        allowed=joined(domain.echelons, "allowed"),
        required=joined(domain.echelons, "required"),
        fixed_cost=joined(network.echelons, "fixed_cost"),
        capacity=joined(network.echelons, "capacity") * (1 + 0.999 * CAPACITY_TOLERANCE),
        curves=SiteCurves.joined([sites.curves for sites in network.echelons]),
        low=np.ascontiguousarray(joined(domain.echelons, "low")),
        high=np.ascontiguousarray(joined(domain.echelons, "high")),
    )


def lay_out(network: Network, domain: Domain, unit: float, *, fineness: int = 1) -> Node:
    """The arrays that the kernels need for a domain. `unit` is `common_unit` of the demands.

    `fineness` multiplies the number of steps of a grid that has to round the demands. At 0, even a
    small node is fractional.
    """
    is_free = domain.serves.sum(axis=0) > 1
    is_fractional = not fineness or bool(is_free.sum() > MOST_FREE_RETAILERS_ON_GRID)
    is_fractional |= bool(network.may_split[is_free].any())
    rules = network.derived(Rules)
    knapsacks = _knapsacks(network, domain, is_free, unit, max(fineness, 1))
    if is_fractional:  # true loads are used, so nothing is lost to rounding
        knapsacks.residual[:] = 0.0
        knapsacks.keeps_floor[:] |= domain.warehouses.low[MEAN] > network.demand.max()
    demand, variance = network.amount
    ratios = variance[demand > 0] / demand[demand > 0]
    greatest_ratio = ratios.max() if (demand > 0).all() else np.inf
    return Node(
        amount=np.ascontiguousarray(network.amount),
        is_free=is_free,
        sites=sites_of(network, domain),
        knapsacks=knapsacks,
        source_cost=np.ascontiguousarray(np.where(domain.sources, network.source_cost, np.inf)),
        supply_cost=np.ascontiguousarray(network.supply_cost),
        supplier_capacity=network.supplier_capacity,
        ratio_range=np.array([ratios.min() if len(ratios) else 0.0, greatest_ratio]),
        slack=rounding_slack(network)[:, 0].copy(),
        total_demand=float(network.total[MEAN]),
        constant=network.constant,
        is_fractional=is_fractional,
        rows=_without_settled(rules.table, domain.serves & ~is_free),
        can_bind=rules.binding(domain),
        supply_co2=rules.co2.supply,
        co2_spare=rules.co2.spare,
    )


def _without_settled(rows: RowTable, is_settled: Flags) -> RowTable:
    if not rows.retailers:
        return rows
    start = rows.start[rows.first_serve :]
    own = start[0] + np.flatnonzero(is_settled.ravel().repeat(np.diff(start)))
    sums = np.bincount(rows.row[own], rows.weight[own], len(rows.limits))
    return rows._replace(limits=rows.limits - sums[:, None])


def _knapsacks(
    network: Network, domain: Domain, is_free: Flags, unit: float, fineness: int
) -> Knapsacks:
    ranges, count = domain.warehouses, len(domain.serves)
    homes, sure = np.nonzero(domain.serves & ~is_free)
    freight = network.serve_cost[homes, sure] * network.demand[sure]
    parts = (network.demand[sure], network.variance[sure], freight)
    settled = np.array([np.bincount(homes, part, count) for part in parts], dtype=float)

    owner, retailer = np.nonzero(domain.serves & is_free)
    demand, candidates = network.demand[retailer], np.bincount(owner, minlength=count)
    slack = rounding_slack(network)[MEAN, 0]
    room = np.maximum(ranges.high[MEAN] - settled[MEAN], 0.0) + slack
    # Demand is scaled to a mean of 1, so `room` is about the number of retailers that fit.
    wanted = np.clip(STEPS_PER_RETAILER * room, ROUNDED_STEPS, MOST_EXACT_STEPS)
    is_exact = room <= fineness * unit * np.clip(2 * wanted, 320, MOST_EXACT_STEPS)
    step = np.where(is_exact, unit, room / wanted / fineness)
    step[step <= 0] = 1.0
    steps = np.floor(np.minimum(demand / step[owner] + 1e-10, 2 * fineness * MOST_EXACT_STEPS))
    residual = np.maximum(demand - steps * step[owner], 0.0)

    most_steps = np.floor(room / step + 1e-6).astype(np.int64)
    keeps_floor = candidates <= MOST_CANDIDATES_WITH_FLOOR
    lost = _most_residual(network, owner, residual, room)
    floor = np.ceil((ranges.low[MEAN] - settled[MEAN] - lost - slack) / step - 1e-6)
    if (gains := network.gains_by_opening[-count:]).any():  # or idle sites would meet a rule
        is_idle = gains & ~settled[:2].any(axis=0) & (candidates > 0)
        lightest = np.full(count, np.inf)
        np.minimum.at(lightest, owner, steps)
        floor = np.where(is_idle, np.maximum(floor, lightest), floor)
        keeps_floor |= is_idle
    loads = settled[MEAN][:, None] + step[:, None] * np.arange(most_steps.max() + 1)
    return Knapsacks(
        start=np.concatenate([[0], np.cumsum(candidates)]),
        retailer=np.ascontiguousarray(retailer),
        cost=network.serve_cost[owner, retailer] * demand,
        steps=steps.astype(np.int64),
        residual=residual,
        settled=settled,
        fewest_steps=np.clip(floor, 0, most_steps + 1).astype(np.int64),
        most_steps=most_steps,
        mean_cost=network.warehouses.curves.of_term(MEAN).cost(loads),
        keeps_floor=keeps_floor,
    )


def _most_residual(network: Network, owner: Indices, residual: Floats, room: Floats) -> Floats:
    """By warehouse: the most that rounding can take from a set that fits."""
    most_members = np.searchsorted(np.cumsum(np.sort(network.demand)), room, side="right")
    largest = np.zeros(len(room))
    np.maximum.at(largest, owner, residual)
    return np.minimum(np.bincount(owner, residual, len(room)), most_members * largest)


class FineMultipliers(NamedTuple):
    """The Lagrange multipliers, or a subgradient, as named views into the one vector `flat`.

    Each comment gives the relaxed constraint. One of the form low <= h <= high has a single
    multiplier m of either sign, which adds m * h - max(m * low, m * high) to the cost.
    """

    flat: Floats
    retailer: Floats  # the retailer has exactly one warehouse
    plant: Floats  # (2, plants): its mean and variance equal the sums over its warehouses
    supplier: Floats  # 0 <= sales <= capacity
    load: Floats  # a warehouse's true load lies in its range, which the grid only approximates
    variance: Floats  # a warehouse's variance lies in its range
    chord: Floats  # from 0 to 1: the chord of that range <= the root, at the warehouse's variance
    row: Floats  # each row of the `Rules` lies within its limits
    lane: Floats  # (plants, warehouses), at least 0: only an open plant is a source
    price: Floats  # no part of `flat`: see `set_prices`


def multipliers_for(network: Network, flat: Floats | None = None) -> FineMultipliers:
    """Views into a copy of `flat`, or into zeros."""
    suppliers, plants = network.supply_cost.shape
    warehouses, retailers = network.serve_cost.shape
    rows = network.derived(Rules).table
    sizes = [retailers, 2 * plants, suppliers, *[warehouses] * 3, len(rows.limits)]
    sizes.append(plants * warehouses)
    flat = np.zeros(sum(sizes)) if flat is None else flat.copy()
    spans = pairwise(accumulate(sizes, initial=0))
    retailer, plant, *vectors, lane = (flat[first:last] for first, last in spans)
    plant, lane = plant.reshape(2, plants), lane.reshape(plants, warehouses)
    return FineMultipliers._make([flat, retailer, plant, *vectors, lane, rows.zero_prices()])


def initial_multipliers(network: Network, domain: Domain) -> FineMultipliers:
    """A start for the ascent: costs along the cheapest paths, as if every site were full."""
    multipliers = multipliers_for(network)

    def rates(echelon: int) -> Floats:
        sites, high = network.echelons[echelon], domain.echelons[echelon].high
        when_full = sites.curves.cost(high)
        when_full[MEAN] += sites.fixed_cost
        return np.divide(when_full, high, out=np.zeros_like(high), where=high > 0)

    multipliers.plant[:] = rates(0)
    multipliers.plant[MEAN] += cheapest_purchase(network.supply_cost)
    delivered = multipliers.plant[MEAN][:, None] + network.source_cost
    delivered[~domain.sources] = np.inf
    source = delivered.argmin(axis=0)
    at_warehouse = rates(1) + np.array([delivered.min(axis=0), multipliers.plant[VARIANCE, source]])
    unit_cost = np.where(domain.serves, at_warehouse[MEAN][:, None] + network.serve_cost, 0.0)
    path = unit_cost * network.demand + at_warehouse[VARIANCE][:, None] * network.variance
    multipliers.retailer[:] = np.where(domain.serves, path, np.inf).min(axis=0)
    return multipliers
