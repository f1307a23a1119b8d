"""Each retailer's cost to serve: a design's cost, shared out in full.

A retailer pays for its own lane. Of each site on its path it pays the safety stock in proportion
to its covariance with the site's total, which for independent demands is its variance. It pays
every other cost in proportion to its mean demand (to its variance where the site carries no mean).
All retailers share an idle open site in the same way. A split retailer pays for each of its parts.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from echelon_support.arrays import Floats, Indices
from instances.evaluator import Evaluation, loads_of, rows_of
from instances.instance import Instance
from instances.loads import Loads
from instances.stock import summed


@dataclass(frozen=True)
class RetailerCost:
    """Money per period. The parts add up to `cost`.

    `per_unit` is None without mean demand, and `handling` if the network has no such cost.
    """

    retailer: str
    cost: float
    per_unit: float | None
    purchase: float
    transport: float
    fixed: float
    inventory: float
    handling: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if v is not None or k != "handling"}


def cost_to_serve_frame(rows: Iterable[RetailerCost]) -> pd.DataFrame:
    frame = pd.DataFrame(map(vars, rows), columns=[f.name for f in fields(RetailerCost)])
    return frame if frame["handling"].notna().any() else frame.drop(columns="handling")


def cost_to_serve(instance: Instance, priced: Evaluation) -> tuple[RetailerCost, ...]:
    """A row for every retailer of the instance, or none if the design has no price."""
    retailers, design = instance.retailers, priced.design
    if priced.cost is None or not len(retailers):
        return ()
    routes, *echelons = loads_of(instance, design)
    served, warehouse, share = routes.served, routes.serving, routes.share
    demand, variance = retailers.demand[served] * share, retailers.variance[served] * share
    plant_of = np.zeros(len(instance.warehouses), np.int64)
    plant_of[routes.fed] = routes.feeding
    plant = plant_of[warehouse]

    by_delivery = np.zeros((5, len(served)))
    purchase, transport, fixed, inventory, handling = by_delivery
    of_plant = _shares(plant, demand)
    goods, freight = _bought_by_plants(instance, priced)
    purchase += goods[plant] * of_plant
    rate = instance.plant_lanes.cost_of(plant, warehouse)
    rate = rate + instance.warehouse_lanes.cost_of(warehouse, served)
    transport += freight[plant] * of_plant + rate * demand
    idle = 0.0
    for loads, site in zip(echelons, (plant, warehouse), strict=True):
        built = loads.built
        fixed += built.fixed_cost[site] * _shares(site, demand, variance)
        inventory += _stock(loads, site, instance.demand.amounts[:, served] * share)
        handling += built.handling_cost[site] * demand
        idle += built.fixed_cost[np.setdiff1d(np.flatnonzero(loads.is_open), site)].sum()
    parts = summed(by_delivery, served, len(retailers))
    everyone = np.zeros(len(retailers), np.int64)
    of_all = _shares(everyone, retailers.demand, retailers.variance, np.ones(len(retailers)))
    parts[2] += idle * of_all
    shown = parts if any(name.endswith("handling") for name in priced.costs) else parts[:-1]
    columns = (parts.sum(axis=0).tolist(), retailers.demand.tolist(), shown.T.tolist())
    return tuple(
        RetailerCost(name, cost, cost / units if units else None, *split)
        for name, cost, units, split in zip(retailers.names, *columns, strict=True)
    )


def _shares(group: Indices, *keys: Floats) -> Floats:
    """Each member's share of its group, by the first key that is not zero for the whole group."""
    shares = np.zeros(len(group))
    for key in reversed(keys):
        total = np.bincount(group, key)[group]
        np.divide(key, total, out=shares, where=total > 0)
    return shares


def _stock(loads: Loads, site: Indices, amounts: Floats) -> Floats:
    """Each retailer's share of its site's roots, in proportion to what it adds under each."""
    paid = np.zeros(len(site))
    for each in loads.stock_costs():
        crossed = each.factors[:, site] ** 2 * loads.sums[each.linear][:, site]
        terms = each.root_factor[site] ** 2 * amounts[each.rooted]
        terms = terms + (crossed * amounts[each.linear]).sum(axis=0)
        paid += each.cost(loads.sums)[site] * _shares(site, terms)
    return paid


def _bought_by_plants(instance: Instance, priced: Evaluation) -> tuple[Floats, Floats]:
    """What each plant pays its suppliers for goods, and for their transport."""
    supply = [shipment for shipment in priced.design.supply or () if shipment.quantity > 0]
    seller = rows_of(instance.suppliers, (s.supplier for s in supply), "supplier")
    buyer = rows_of(instance.plants, (s.plant for s in supply), "plant")
    units = np.array([s.quantity for s in supply], dtype=float)
    rates = (instance.suppliers.unit_cost[seller], instance.supplier_lanes.cost_of(seller, buyer))
    goods, freight = (np.bincount(buyer, rate * units, len(instance.plants)) for rate in rates)
    return goods.astype(float), freight.astype(float)
