"""Seeded random networks, and an optimiser that shares no code with the product."""

import itertools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from instances import Instance
from instances.columns import Lanes, Retailers, Sites, Suppliers
from instances.distances import Distances
from instances.provenance import Provenance

REFERENCE = Path(__file__).parent / "data" / "reference"
OPTIMA = pd.read_csv(REFERENCE / "optima.csv", index_col="name")["optimum"]
BASE_CASE_OPTIMUM = 1_264_502.41
LEGS = ("supplier_lanes", "plant_lanes", "warehouse_lanes")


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
            leg: lanes.replace(unit_cost=lanes.unit_cost * per_unit, co2=lanes.co2 / quantity)
            for leg, (_, lanes, _) in zip(LEGS, instance.legs(), strict=True)
        },
    )


def in_odd_units(seed, **sizes):
    quantity, money = [(1, 1), (1e-3, 1), (1e4, 1), (1, 1e4), (1e4, 1e-3)][seed % 5]
    return rescaled(random_network(seed, **sizes), quantity, money)


def with_random_co2(instance, seed):
    """CO2 on every lane: unrelated to cost or opposed to it, with ties and zeros at times."""
    rng = np.random.default_rng([seed, 1])
    kind, unit = rng.choice(["real", "whole", "opposed"]), rng.choice([1, 1, 1e-4, 1e3])

    def draw(cost):
        if kind == "whole":
            return rng.integers(0, 4, len(cost))
        lean = cost / (cost.max(initial=0) or 1) if kind == "opposed" else 0
        return rng.uniform(1, 9, len(cost)) * (1.2 - lean)

    legs = {leg: getattr(instance, leg) for leg in LEGS}
    return instance.replace(**{n: v.replace(co2=unit * draw(v.unit_cost)) for n, v in legs.items()})


def with_random_rules(instance, seed, co2_range=None):
    """Statuses, pins, counts and a CO2 cap, each at times. They may well conflict.

    The cap comes from the designs that the other rules leave, or else from `co2_range(instance)`.
    """
    rng, instance = np.random.default_rng([seed, 2]), with_random_co2(instance, seed)
    rules = {}
    for kind in ("plants", "warehouses"):
        sites = getattr(instance, kind)
        drawn = rng.choice(["", "open", "closed"], len(sites), p=[0.86, 0.1, 0.04])
        status = tuple(new or old for new, old in zip(drawn, sites.status, strict=True))
        rules[kind] = sites.replace(status=status)
        counts = sorted(rng.integers(1, len(sites) + 1, 2).tolist())
        for end, count in zip(("min", "max"), counts, strict=True):
            rules[f"{end}_{kind}"] = count if rng.random() < 0.4 else None
    for kind, (origins, lanes, ends) in zip(
        ("warehouses", "retailers"), instance.legs()[1:], strict=True
    ):
        pinned = np.flatnonzero(rng.random(len(lanes)) < rng.choice([0, 0.2]) / len(origins))
        rules[f"pinned_{kind}"] = {
            ends.names[lanes.destination[at]]: origins.names[lanes.origin[at]] for at in pinned
        }
    instance = instance.replace(**rules)
    if rng.random() < 0.3:
        return instance
    if co2_range:
        least, most = co2_range(instance)
        return instance.replace(co2_cap=least + rng.random() * (most - least))
    designs = all_designs(instance)
    if not designs:
        return instance
    least = min(design.co2 for design in designs)
    most = min(designs, key=lambda design: design.cost).corners[0][1]
    share = rng.choice([-0.1, 0.0, 1.0, rng.random()], p=[0.05, 0.1, 0.05, 0.8])
    return instance.replace(co2_cap=max(least + share * (most - least), 0.0))


def with_random_distances(instance, seed):
    """Whole lengths from 1 to 9, which have nothing to do with the lanes' costs."""
    lanes, names = instance.warehouse_lanes, (instance.warehouses.names, instance.retailers.names)
    length = np.random.default_rng([seed, 3]).integers(1, 10, len(lanes)).astype(float)
    distances = Distances(*names, lanes.origin, lanes.destination, length)
    return instance.replace(provenance=Provenance(distances=distances))


def with_random_service_rule(instance, seed):
    """With random distances. The share is at times all that has a warehouse near, or more."""
    rng = np.random.default_rng([seed, 4])
    instance = with_random_distances(instance, seed).replace(service_distance=rng.integers(3, 7))
    demand = instance.retailers.demand
    most = demand @ near_matrix(instance).any(axis=0) / (demand.sum() or 1)
    part = rng.choice([1.0, 1.05, rng.uniform(0.4, 1)], p=[0.25, 0.05, 0.7])
    return instance.replace(service_share=min(most * part, 1.0))


def near_matrix(instance):
    """By warehouse and retailer, for a network of `with_random_distances`. All true without one."""
    is_near = np.ones((len(instance.warehouses), len(instance.retailers)), bool)
    if instance.service_distance is not None:
        given = instance.provenance.distances
        is_near[:] = False
        is_near[given.origin, given.destination] = given.length <= instance.service_distance
    return is_near


def _purchases(price, capacity, need, co2=None, room=math.inf):
    """The transportation problem as an LP, with a row for CO2: its flows, or None."""
    if not need.any():
        return np.zeros(price.shape) if room >= 0 else None
    unit, usable = need.sum(), np.isfinite(price)
    top = price[usable].max(initial=0.0) or 1.0
    suppliers, plants = price.shape
    rows, limits = np.kron(np.eye(suppliers), np.ones(plants)), np.minimum(capacity / unit, 2.0)
    if room < math.inf:
        dirtiest = co2.max() or room / unit or 1.0
        rows = np.vstack([rows, co2.ravel() / abs(dirtiest)])
        limits = np.append(limits, room / unit / abs(dirtiest))
    answer = linprog(
        np.where(usable, price / top, 0.0).ravel(),
        A_ub=rows,
        b_ub=limits,
        A_eq=np.kron(np.ones(suppliers), np.eye(plants)),
        b_eq=need / unit,
        bounds=[(0, None if ok else 0) for ok in usable.ravel()],
    )
    assert answer.status in (0, 2)
    return answer.x.reshape(price.shape) * unit if answer.status == 0 else None


def _total(rates, flow):
    return float(rates[flow > 0] @ flow[flow > 0])


def purchase_cost(price, capacity, need, co2=None, room=math.inf):
    """The least cost of `need` with at most `room` of CO2; infinite if there is no way."""
    flow = _purchases(price, capacity, need, co2, room)
    return math.inf if flow is None else _total(price, flow)


def _co2_matrices(instance):
    matrices = [np.zeros((len(origins), len(ends))) for origins, _, ends in instance.legs()]
    for matrix, (_, lanes, _) in zip(matrices, instance.legs(), strict=True):
        matrix[lanes.origin, lanes.destination] = lanes.co2
    return matrices


def _count_is_allowed(sites, used, least, most):
    count = (used | (np.array(sites.status) == "open")).sum()
    return (least or 0) <= count <= (len(sites) if most is None else most)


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
    """Yields (cost, plant loads, warehouse by needy retailer, plant by warehouse, CO2)."""
    retailers, z = instance.retailers, instance.safety_factor
    needy = (retailers.demand > 0) | (retailers.variance > 0)
    demand, variance = retailers.demand[needy], retailers.variance[needy]
    _, source, serve = (lanes.to_matrix(len(a), len(b)) for a, lanes, b in instance.legs())
    for costs, pins, origins, ends in (
        (source, instance.pinned_warehouses, instance.plants, instance.warehouses),
        (serve, instance.pinned_retailers, instance.warehouses, retailers),
    ):
        for end, origin in pins.items():
            costs[np.array(origins.names) != origin, ends.names.index(end)] = math.inf
    (plants, warehouses), serve = source.shape, serve[:, needy]
    _, source_co2, serve_co2 = _co2_matrices(instance)
    plant_range = instance.min_plants, instance.max_plants
    warehouse_range = instance.min_warehouses, instance.max_warehouses
    is_near, least_near = (
        near_matrix(instance),
        ((instance.service_share or 0) - 1e-9) * demand.sum(),
    )
    for choice in itertools.product(*(np.flatnonzero(np.isfinite(c)) for c in serve.T)):
        homes = np.array(choice, dtype=int)
        if is_near[homes, np.flatnonzero(needy)] @ demand < least_near:
            continue
        load, spread = (np.bincount(homes, a, warehouses) for a in (demand, variance))
        used = np.bincount(homes, minlength=warehouses) > 0
        below = serve[homes, np.arange(len(homes))] @ demand
        below += _site_cost(instance.warehouses, load, spread, used, z, root)
        if math.isinf(below) or not _count_is_allowed(instance.warehouses, used, *warehouse_range):
            continue
        delivering = serve_co2[homes, np.flatnonzero(needy)] @ demand
        for feeding in itertools.product(*(np.flatnonzero(np.isfinite(c)) for c in source.T[used])):
            plant_of = np.zeros(warehouses, dtype=int)
            plant_of[used] = feeding
            need, risk = (np.bincount(plant_of, a, plants) for a in (load, spread))
            busy = np.bincount(plant_of[used], minlength=plants) > 0
            cost = below + source[plant_of[used], used] @ load[used]
            cost += _site_cost(instance.plants, need, risk, busy, z, root)
            if math.isfinite(cost) and _count_is_allowed(instance.plants, busy, *plant_range):
                co2 = delivering + source_co2[plant_of[used], used] @ load[used]
                yield cost, need, homes, plant_of, co2


def _prices(instance):
    suppliers = instance.suppliers
    freight = instance.supplier_lanes.to_matrix(len(suppliers), len(instance.plants))
    return freight + suppliers.unit_cost[:, None]


class Enumerated(NamedTuple):
    """A design with every efficient way to buy for it."""

    warehouse_of: np.ndarray  # by retailer with demand
    plant_of: np.ndarray
    corners: list  # (cost, CO2), from the cheapest to the cleanest; mixing neighbours is efficient

    @property
    def cost(self):
        return self.corners[0][0]

    @property
    def co2(self):
        """The least that it can emit, which takes its dearest corner."""
        return self.corners[-1][1]

    def cost_within(self, cap):
        costs, co2 = np.array(self.corners[::-1]).T
        return float(np.interp(cap, co2, costs)) if self.co2 <= cap * (1 + 1e-9) else math.inf


def _corners(price, co2, capacity, need):
    """The efficient purchases at which cost against CO2 bends, by weighted sums."""

    def best(per_cost, per_co2):
        blend = per_cost * np.where(np.isfinite(price), price, 0) + per_co2 * co2
        flow = _purchases(np.where(np.isfinite(price), blend, np.inf), capacity, need)
        return flow is not None and (_total(price, flow), _total(co2, flow))

    def between(a, b):
        if a[1] <= b[1] * (1 + 1e-10):
            return [a]
        if b[0] <= a[0] * (1 + 1e-10):
            return [b]
        weights = np.array([a[1] - b[1], b[0] - a[0]])
        middle = best(*weights)
        if weights @ middle >= weights @ a * (1 - 1e-9):
            return [a, b]
        return list(dict.fromkeys(between(a, middle) + between(middle, b)))

    return between(cheapest, best(0, 1)) if (cheapest := best(1, 0)) else []


def all_designs(instance):
    """Every design that keeps to all rules but the cap on CO2. Lanes need their `co2`."""
    price, co2, known, designs = _prices(instance), _co2_matrices(instance)[0], {}, []
    for cost, need, homes, plant_of, emitted in _without_purchases(
        instance, lambda site, term, x: math.sqrt(x)
    ):
        if tuple(need) not in known:
            known[tuple(need)] = _corners(price, co2, instance.suppliers.capacity, need)
        if corners := [(cost + c, emitted + e) for c, e in known[tuple(need)]]:
            designs.append(Enumerated(homes, plant_of, corners))
    return designs


def cheapest_designs(instance, most=1, root=lambda site, term, x: math.sqrt(x)):
    """The `most` cheapest designs by brute force, as (cost, warehouse_of, plant_of)."""
    capacity, price, co2 = (
        instance.suppliers.capacity,
        _prices(instance),
        _co2_matrices(instance)[0],
    )
    cleanest = np.where(np.isfinite(price), co2, np.inf).min(axis=0)
    cheapest, found, purchases = price.min(axis=0), [], {}

    def floor(design):
        cost, need = design[:2]
        return cost + cheapest[need > 0] @ need[need > 0]

    for design in sorted(_without_purchases(instance, root), key=floor):
        if math.isinf(floor(design)) or (len(found) == most and floor(design) >= found[-1][0]):
            break
        cost, need, homes, plant_of, emitted = design
        room = math.inf if instance.co2_cap is None else instance.co2_cap * (1 + 1e-11) - emitted
        if cleanest[need > 0] @ need[need > 0] > room:
            continue
        if (key := (room, *need)) not in purchases:
            purchases[key] = purchase_cost(price, capacity, need, co2, room)
        if math.isfinite(cost := cost + purchases[key]):
            found = sorted([*found, (cost, homes, plant_of)], key=lambda d: d[0])[:most]
    return found


def chords_of(approximation):
    """The `root` with which brute force finds Z1'."""
    points = {(r.site, r.term): r.breakpoints for r in approximation.roots}

    def chord(site, term, x):
        ends = points.get((site, term))
        return np.sqrt(x) if ends is None else np.interp(x, ends, np.sqrt(ends))

    return chord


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


def two_warehouses_with_co2():
    """The cheap supplier is the dirty one, and A is the cleaner warehouse."""
    base = two_warehouses()
    co2 = dict(zip(LEGS, ([5, 1], 1, [2, 1, 4, 3]), strict=True))
    return base.replace(**{leg: getattr(base, leg).replace(co2=co2[leg]) for leg in LEGS})
