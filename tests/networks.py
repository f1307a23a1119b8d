"""Seeded random networks, and an optimiser that shares no code with the product."""

import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from instances import Instance
from instances.columns import Lanes, Retailers, Sites, Suppliers

REFERENCE = Path(__file__).parent / "data" / "reference"
OPTIMA = pd.read_csv(REFERENCE / "optima.csv", index_col="name")["optimum"]
BASE_CASE_OPTIMUM = 1_264_502.41


def names(letter, count):
    return tuple(f"{letter}{n + 1}" for n in range(count))


def random_network(seed, retailers=None, warehouses=None, plants=None):
    """Whole or real numbers, ties, zeros, missing lanes, statuses, tight or no capacities."""
    rng = np.random.default_rng(seed)
    n = retailers or int(rng.integers(1, 7))
    k, j = warehouses or int(rng.integers(1, 4)), plants or int(rng.integers(1, 4))
    i = int(rng.integers(1, 4))
    kind = rng.choice(["real", "whole", "ties"], p=[0.5, 0.35, 0.15])
    zeros, missing = rng.choice([0, 0, 0.2]), rng.choice([0, 0, 0.2])

    def draw(low, high, shape):
        values = rng.uniform(low, high, shape)
        if kind == "ties":
            values = rng.choice([(low + high) / 2, high], shape)
        return np.where(
            rng.random(shape) < zeros, 0.0, values if kind == "real" else values.round()
        )

    demand, variance = draw(1, 25, n), draw(5, 90, n)

    def capacities(count, ample):
        share = rng.uniform(0.7, 1.3, count)
        room = rng.choice(ample) * demand.sum() * share / share.sum() + demand.max() / 2
        return np.where(rng.random(count) < 0.15, np.inf, room if kind == "real" else room.round())

    def sites(letter, count):
        return Sites(
            names(letter, count),
            capacities(count, [1.0, 1.3, 2.0, 4.0]),
            draw(500, 4000, count) * rng.choice([0.2, 1, 20]),
            draw(20, 200, count),
            draw(100, 800, count),
            draw(0.6, 3, count),
            tuple(rng.choice(["candidate", "open", "closed"], count, p=[0.88, 0.08, 0.04])),
        )

    def lanes(*shape):
        return Lanes.from_matrix(
            np.where(rng.random(shape) < missing, np.inf, draw(10, 100, shape))
        )

    return Instance(
        Suppliers(names("S", i), capacities(i, [1.0, 1.5, 3.0]), draw(20, 30, i)),
        sites("P", j),
        sites("W", k),
        Retailers(names("R", n), demand, variance),
        lanes(i, j),
        lanes(j, k),
        lanes(k, n),
        safety_factor=rng.choice([0, 1.28, 1.64, 2.33], p=[0.1, 0.3, 0.3, 0.3]),
        name=f"random-{seed}",
    )


def rescaled(instance, quantity, money=1.0):
    """The same problem with quantities and money counted in other units."""
    per_unit = money / quantity

    def sites(s):
        return s.replace(
            capacity=s.capacity * quantity,
            fixed_cost=s.fixed_cost * money,
            holding_cost=s.holding_cost * per_unit,
            ordering_cost=s.ordering_cost * money,
        )

    suppliers, retailers = instance.suppliers, instance.retailers
    legs = ("supplier_lanes", "plant_lanes", "warehouse_lanes")
    return instance.replace(
        suppliers=suppliers.replace(
            capacity=suppliers.capacity * quantity, unit_cost=suppliers.unit_cost * per_unit
        ),
        plants=sites(instance.plants),
        warehouses=sites(instance.warehouses),
        retailers=retailers.replace(
            demand=retailers.demand * quantity, variance=retailers.variance * quantity**2
        ),
        **{
            leg: lanes.replace(unit_cost=lanes.unit_cost * per_unit)
            for leg, (_, lanes, _) in zip(legs, instance.legs(), strict=True)
        },
    )


def in_odd_units(seed, **sizes):
    quantity, money = [(1, 1), (1e-3, 1), (1e4, 1), (1, 1e4), (1e4, 1e-3)][seed % 5]
    return rescaled(random_network(seed, **sizes), quantity, money)


def purchase_cost(price, capacity, need):
    """The transportation problem as an LP; infinite if it has no solution."""
    if not need.any():
        return 0.0
    unit, usable = need.sum(), np.isfinite(price)
    top = price[usable].max(initial=0.0) or 1.0
    suppliers, plants = price.shape
    answer = linprog(
        np.where(usable, price / top, 0.0).ravel(),
        A_ub=np.kron(np.eye(suppliers), np.ones(plants)),
        b_ub=np.minimum(capacity / unit, 2.0),
        A_eq=np.kron(np.ones(suppliers), np.eye(plants)),
        b_eq=need / unit,
        bounds=[(0, None if ok else 0) for ok in usable.ravel()],
    )
    assert answer.status in (0, 2)
    return answer.fun * unit * top if answer.status == 0 else math.inf


def _site_cost(sites, load, variance, used, safety_factor, root):
    status, rows = np.array(sites.status), np.flatnonzero(used)
    if (load > sites.capacity * (1 + 1e-10)).any() or (status[used] == "closed").any():
        return math.inf
    return sites.fixed_cost[used | (status == "open")].sum() + sum(
        math.sqrt(2 * sites.ordering_cost[s] * sites.holding_cost[s])
        * root(sites.names[s], "mean", load[s])
        + safety_factor
        * sites.holding_cost[s]
        * math.sqrt(sites.lead_time[s])
        * root(sites.names[s], "variance", variance[s])
        for s in rows
    )


def _without_purchases(instance, root):
    """Yields (cost, plant loads, warehouse by needy retailer, plant by warehouse)."""
    retailers, z = instance.retailers, instance.safety_factor
    needy = (retailers.demand > 0) | (retailers.variance > 0)
    demand, variance = retailers.demand[needy], retailers.variance[needy]
    _, source, serve = (lanes.to_matrix(len(a), len(b)) for a, lanes, b in instance.legs())
    (plants, warehouses), serve = source.shape, serve[:, needy]
    for choice in itertools.product(*(np.flatnonzero(np.isfinite(c)) for c in serve.T)):
        homes = np.array(choice, dtype=int)
        load, spread = (np.bincount(homes, a, warehouses) for a in (demand, variance))
        used = np.bincount(homes, minlength=warehouses) > 0
        below = serve[homes, np.arange(len(homes))] @ demand
        below += _site_cost(instance.warehouses, load, spread, used, z, root)
        if math.isinf(below):
            continue
        for feeding in itertools.product(*(np.flatnonzero(np.isfinite(c)) for c in source.T[used])):
            plant_of = np.zeros(warehouses, dtype=int)
            plant_of[used] = feeding
            need, risk = (np.bincount(plant_of, a, plants) for a in (load, spread))
            busy = np.bincount(plant_of[used], minlength=plants) > 0
            cost = below + source[plant_of[used], used] @ load[used]
            cost += _site_cost(instance.plants, need, risk, busy, z, root)
            if math.isfinite(cost):
                yield cost, need, homes, plant_of


def cheapest_designs(instance, most=1, root=lambda site, term, x: math.sqrt(x)):
    """The `most` cheapest designs by brute force, as (cost, warehouse_of, plant_of)."""
    suppliers = instance.suppliers
    price = instance.supplier_lanes.to_matrix(len(suppliers), len(instance.plants))
    price = price + suppliers.unit_cost[:, None]
    cheapest, found, purchases = price.min(axis=0), [], {}

    def floor(design):
        cost, need = design[:2]
        return cost + cheapest[need > 0] @ need[need > 0]

    for design in sorted(_without_purchases(instance, root), key=floor):
        if math.isinf(floor(design)) or (len(found) == most and floor(design) >= found[-1][0]):
            break
        cost, need, homes, plant_of = design
        if tuple(need) not in purchases:
            purchases[tuple(need)] = purchase_cost(price, suppliers.capacity, need)
        if math.isfinite(cost := cost + purchases[tuple(need)]):
            found = sorted([*found, (cost, homes, plant_of)], key=lambda d: d[0])[:most]
    return found


def brute_force(instance, **pricing):
    """The optimum, or None if the network is infeasible."""
    found = cheapest_designs(instance, **pricing)
    return found[0][0] if found else None


def two_warehouses():
    """Small enough to price by hand; `test_evaluator` spells out the sums."""
    return Instance(
        Suppliers(("S1", "S2"), [20, np.inf], [1, 3]),
        Sites(("P",), [100], [1000], [2], [25], [4]),
        Sites(("A", "B"), [16, 25], [100, 300], [1, 1], [8, 8], [1, 1]),
        Retailers(("R1", "R2"), [16, 9], [9, 16]),
        Lanes.from_matrix([[1], [1]]),
        Lanes.from_matrix([[2, 2]]),
        Lanes.from_matrix([[1, 5], [3, 1]]),
        safety_factor=2,
    )
