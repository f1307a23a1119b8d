"""From an instance to a network: scaled to about 1, with its trivial cases removed."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from echelon.network.coupling import CoupledStock
from echelon.network.curves import SiteCurves
from echelon.network.rows import NO_ROWS, SERVE, LinearRows, RowTerms
from echelon.network.scaled import MEAN, VARIANCE, Echelon, Network
from echelon.network.variants import Variants, variants_of
from echelon_support.arrays import Flags, Floats, Indices
from instances import Instance
from instances.columns import SIZED_COLUMNS, Sizes
from instances.evaluator import CAPACITY_TOLERANCE
from instances.stock import StockCost, stock_costs

SCALED_COST = 1000.0  # keeps solvers' absolute tolerances far below a gap of 1e-6
DEAREST = 1e7 * SCALED_COST  # solvers lose the other costs' digits beside anything larger


def scale(instance: Instance, bound: float = 0.0) -> Network:
    """Build the scaled view of `instance`, whose optimum is known to be at least `bound`."""
    retailers, suppliers = instance.retailers, instance.suppliers
    needy = np.flatnonzero(retailers.need_service())
    amount = np.array([retailers.demand[needy], retailers.variance[needy]])
    unit = np.array([row.mean() if row.any() else 1.0 for row in amount])
    supply, source, serve = (lanes.to_matrix(len(a), len(b)) for a, lanes, b in instance.legs())
    supply += suppliers.unit_cost[:, None]
    for leg, cost in ((1, source), (2, serve)):
        pinned = instance.pinned_origins(leg)
        ends = np.flatnonzero(pinned >= 0)
        kept = cost[pinned[ends], ends]
        cost[:, ends] = np.inf
        cost[pinned[ends], ends] = kept
    *both, has_lane = variants_of(instance, np.isfinite(source))
    built = [_built(each) for each in both]
    rows = (np.arange(len(suppliers)), both[0].site, both[1].site, needy)
    legs = [np.ix_(*ends) for ends in pairwise(rows)]
    supply, source, serve = (
        cost[leg] for cost, leg in zip((supply, source, serve), legs, strict=True)
    )
    source = np.where(has_lane, source + built[0].handling_cost[:, None], np.inf)
    serve += built[1].handling_cost[:, None]
    co2, co2_cap = _scaled_co2(instance, legs, unit[MEAN])
    service = _service_row(instance, legs[2], np.isfinite(serve), amount[MEAN] / unit[MEAN])
    costs = [
        stock_costs(
            instance.demand, own, own.lead_time + each.transit, instance.safety_factors(own)
        )
        for own, each in zip(built, both, strict=True)
    ]
    is_coupled = bool(instance.couplings()) and any(c.weight.any() for own in costs for c in own)
    constant = sum(_paid_for_certain(each).sum() for each in both)

    def in_units_of(cost_unit: float) -> Network:
        per_unit, amounts = unit[MEAN] / cost_unit, instance.demand.amounts[:, needy]
        plants, warehouses = (
            _echelon(kind, each, own, _weights(stock, unit) * (not is_coupled), unit, cost_unit)
            for kind, each, own, stock in zip(
                ("plant", "warehouse"), both, built, costs, strict=True
            )
        )
        return Network(
            instance=instance,
            retailer_names=tuple(retailers.names[row] for row in needy),
            amount=amount / unit[:, None],
            plants=plants,
            warehouses=warehouses,
            supplier_capacity=np.minimum(suppliers.capacity, amount[MEAN].sum()) / unit[MEAN],
            supply_cost=supply * per_unit,
            source_cost=source * per_unit,
            serve_cost=serve * per_unit,
            constant=float(constant / cost_unit),
            amount_unit=unit,
            cost_unit=cost_unit,
            open_range=_open_range(instance, [len(own) for own in built]),
            supply_co2=co2[0],
            source_co2=co2[1] * has_lane,
            serve_co2=co2[2],
            co2_cap=co2_cap,
            added=service,
            stock=CoupledStock.scaled(amounts, costs, cost_unit) if is_coupled else None,
        )

    network = in_units_of(max(_typical_cost(in_units_of(1.0)), bound) / SCALED_COST)
    # A huge cost that stands for "forbidden" is lowered to DEAREST. No design gets dearer, so every
    # lower bound also holds for the true costs, which the evaluator charges.
    for each in _costs(network):
        np.minimum(each, DEAREST, out=each, where=each < np.inf)
    return network


def is_outgrown(network: Network, bound: float) -> bool:
    """Whether `bound` shows that a design must pay one of the costs that `scale` lowered."""
    is_large = bound > 10 * SCALED_COST * network.cost_unit
    return is_large and any((costs == DEAREST).any() for costs in _costs(network))


def _costs(network: Network) -> list[Floats]:
    costs = [network.supply_cost, network.source_cost, network.serve_cost]
    costs += [c for sites in network.echelons for c in (sites.fixed_cost, sites.weight)]
    return costs + [c.weight for own in (network.stock.costs if network.stock else ()) for c in own]


def _built(variants: Variants) -> Sizes:
    """Each variant's numbers."""
    options = variants.sites.options
    if len(variants.option) == len(options):
        return options
    columns = (getattr(options, name)[variants.option] for name in SIZED_COLUMNS)
    return Sizes(variants.site, variants.labels(), *columns)


def _paid_for_certain(variants: Variants) -> Floats:
    """By the instance's site: the least fixed cost of one that is forced open, and else 0."""
    sites, least = variants.sites, np.full(len(variants.sites), np.inf)
    np.minimum.at(least, sites.options.site, sites.options.fixed_cost)
    return np.where(sites.has_status("open"), least, 0.0)


def _weights(costs: list[StockCost], unit: Floats) -> Floats:
    """Of the roots of one product's mean and variance, which the instance counts in volume."""
    volume = costs[0].pool.volume
    weight = np.array([sum(c.weight * c.root_factor for c in costs if c.kind == k) for k in (0, 1)])
    return weight * np.sqrt(unit / [volume, volume**2])[:, None]


def _open_range(instance: Instance, variants: list[int]) -> Indices:
    rows = []
    for kind, count in zip(("plant", "warehouse"), variants, strict=True):
        least, most = instance.open_range(kind)
        forced = getattr(instance, f"{kind}s").status.count("open")
        rows.append([min(max(least - forced, 0), count + 1), min(most - forced, count)])
    return np.array(rows, dtype=np.int64)


def _scaled_co2(instance: Instance, legs: list[Any], unit: float) -> tuple[list[Floats], float]:
    """The three legs' CO2 and the cap, which comes to 1 for each retailer unless it is 0.

    `legs` pick the rows and columns of each leg's matrix.
    """
    demand, cap = instance.retailers.demand.sum(), instance.co2_cap
    dirtiest_path = sum(lanes.co2.max(initial=0.0) for _, lanes, _ in instance.legs())
    if cap is None or cap >= demand * dirtiest_path:
        return [np.zeros((origins.size, ends.size)) for origins, ends in legs], math.inf
    co2 = [
        lanes.co2_matrix(len(origins), len(ends))[leg]
        for (origins, lanes, ends), leg in zip(instance.legs(), legs, strict=True)
    ]
    if cap == 0:  # all that matters is whether a lane emits
        return [(rates > 0).astype(float) for rates in co2], 0.0
    retailers = co2[2].shape[1]
    return [rates * (unit * retailers / cap) for rates in co2], float(retailers)


def _service_row(instance: Instance, leg: Any, has_lane: Flags, demand: Floats) -> LinearRows:
    """The demand that comes from too far is at most what the rule leaves. No row if it cannot bind.

    It counts the far lanes, so that a multiplier on it leaves the near ones' costs as they are.
    """
    if instance.service_share is None:
        return NO_ROWS
    lanes = instance.warehouse_lanes
    is_near = np.zeros((len(instance.warehouses), len(instance.retailers)), bool)
    is_near[lanes.origin, lanes.destination] = instance.near_lanes()
    is_far = has_lane & ~is_near[leg] & (demand > 0)
    tolerance = 0.999 * CAPACITY_TOLERANCE * demand.sum()
    room = (1 - instance.service_share) * demand.sum() + tolerance
    if demand @ is_far.any(axis=0) <= room:
        return NO_ROWS
    is_remote = (is_far == has_lane).all(axis=0)
    if demand @ is_remote <= room:  # these retailers use their part of the room in every design
        room, is_far = room - demand @ is_remote, is_far & ~is_remote
    warehouse, retailer = np.nonzero(is_far)
    terms = RowTerms.of(0, SERVE, warehouse, retailer, demand[retailer])
    return LinearRows(terms, np.array([[-np.inf, room]]), tolerance)


def _echelon(
    kind: str, variants: Variants, built: Sizes, weight: Floats, unit: Floats, cost_unit: float
) -> Echelon:
    sites, site = variants.sites, variants.site
    return Echelon(
        kind=kind,
        names=variants.labels(),
        usable=~sites.has_status("closed")[site],
        forced=sites.has_status("open")[site],
        capacity=built.capacity / unit[MEAN],
        fixed_cost=(built.fixed_cost - _paid_for_certain(variants)[site]) / cost_unit,
        curves=SiteCurves.of_roots(weight / cost_unit),
        variants=variants,
    )


def cheapest_purchase(supply_cost: Floats) -> Floats:
    """Each plant's least cost per unit. It is 0 without a supplier: such a plant has no load."""
    least = supply_cost.min(axis=0, initial=np.inf)
    return np.where(np.isinf(least), 0.0, least)


def simple_bound(network: Network) -> float:
    """A lower bound: each unit takes its cheapest path, with sites' costs per unit as when full."""
    total = network.total

    def share(sites: Echelon) -> Floats:
        room = np.minimum(sites.capacity, total[MEAN])
        when_full = sites.fixed_cost + sites.curves.of_term(MEAN).cost(room)
        usable = sites.usable & (room > 0)
        return np.divide(when_full, room, out=np.full(len(room), np.inf), where=usable)

    price = network.supply_cost.min(axis=0, initial=np.inf) + share(network.plants)
    price = (price[:, None] + network.source_cost).min(axis=0, initial=np.inf)
    price = price + share(network.warehouses)
    price = (price[:, None] + network.serve_cost).min(axis=0, initial=np.inf)
    moved = network.demand > 0
    # Safety stock is cheapest when it is pooled at one site of each echelon.
    pooled = sum(
        sites.curves.cost(np.outer(total, sites.usable))[VARIANCE, sites.usable].min()
        for sites in network.echelons
        if sites.usable.any()
    )
    return float(network.constant + price[moved] @ network.demand[moved] + pooled)


def _typical_cost(network: Network) -> float:
    """The optimum's order of magnitude, unmoved by a few prohibitive lanes or sites."""
    costs = np.concatenate([part.ravel() for part in _costs(network)])
    costs = costs[np.isfinite(costs) & (costs > 0)]
    bound = simple_bound(network)
    if (stock := network.stock) and len(network.demand):
        whole = np.abs(stock.amounts).sum(axis=1, keepdims=True)
        bound += sum(stock.cost(echelon, whole).min() for echelon in range(2))
    if 0 < bound < math.inf:
        return bound
    return float(np.median(costs)) if len(costs) else 1.0
