"""Models from the literature, each typed as it stands on paper, in CVXPY and in PySCIPOpt.

The data are made up from a seed, but for the cities. docs/benchmarks.md says where those come from.
"""

import csv
import sys
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pyscipopt
from pyscipopt import quicksum

EARTH_RADIUS_MILES = 3959
PRICE_BREAKS = ((0, 0.2), (100, 0.1), (300, 0.05))  # a fixed charge, and the price of a unit
HOLDING, ORDERING, SAFETY_FACTOR, LEAD_TIME = 1000, 7000, 1.64, 0.5
WAITING, BUSIEST = 20000, 0.99  # the cost of a customer who waits, and a site's greatest use
NO_PURCHASE, SHELF = 5, 10  # the weight of buying nothing, and the most products on offer


class Location(NamedTuple):
    """Each customer is served by one open site. `freight` has a row for each site."""

    fixed: np.ndarray
    freight: np.ndarray
    demand: np.ndarray

    def in_cvxpy(self):
        is_open = cp.Variable(len(self.fixed), boolean=True)
        serves = cp.Variable(self.freight.shape, boolean=True)
        cost = self.fixed @ is_open + cp.sum(cp.multiply(self.freight, serves))
        return is_open, serves, cost, [cp.sum(serves, axis=0) == 1, serves <= is_open[:, None]]

    def in_scip(self, model):
        is_open = [model.addVar(vtype="B", obj=cost) for cost in self.fixed]
        serves = [[model.addVar(vtype="B", obj=cost) for cost in row] for row in self.freight]
        _assign(model, is_open, serves)
        return is_open, serves


class Scale(NamedTuple):
    """Economies of scale: a concave cost of each site's load."""

    location: Location
    curve: str
    weight: float

    @classmethod
    def of(cls, folder, count, curve, weight):
        """The first `count` cities are both the customers and the sites."""
        with (folder / "us88.csv").open(encoding="utf-8") as file:
            cities = list(csv.DictReader(file))[:count]

        def column(name):
            return np.array([float(city[name]) for city in cities])

        north, east = np.radians(column("latitude")), np.radians(column("longitude"))
        across = np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
        half_chord = np.sqrt(np.sin((north[:, None] - north) / 2) ** 2 + across)
        miles = 2 * EARTH_RADIUS_MILES * np.arcsin(half_chord)
        demand = np.round(column("demand") / 1000)
        freight = 0.002 * (miles + 5) * demand
        return cls(Location(column("fixed_cost") / 100, freight, demand), curve, weight)

    def _cost(self, load, log, minimum):
        if self.curve == "power":
            return load**0.7
        if self.curve == "log":
            return 100 * log(1 + load / 500)
        return minimum(*(charge + price * load for charge, price in PRICE_BREAKS))

    def in_cvxpy(self):
        _, serves, cost, rows = self.location.in_cvxpy()
        curves = self._cost(serves @ self.location.demand, cp.log, cp.minimum)
        return cp.Problem(cp.Minimize(cost + self.weight * cp.sum(curves)), rows)

    def in_scip(self, model):
        for row in self.location.in_scip(model)[1]:
            cost = self._cost(_dot(self.location.demand, row), pyscipopt.log, _minimum)
            model.addCons(cost <= model.addVar(obj=self.weight))


def plane(customers, sites, seed):
    """Points on a square, where the sites have room for three times all demand.

    Returns the location, each customer's variance and each site's room.
    """
    random = np.random.default_rng(seed)
    shops, depots = (random.uniform(0, 1000, (count, 2)) for count in (customers, sites))
    demand = random.integers(5, 26, customers).astype(float)
    freight = (20 + 0.6 * np.linalg.norm(depots[:, None] - shops, axis=2)) * demand
    room = np.round(3 * demand.sum() / sites * random.uniform(0.6, 1.4, sites))
    fixed = np.round(375 * room * random.uniform(0.85, 1.15, sites))
    variance = np.round(demand * random.uniform(1, 8, customers))
    return Location(fixed, freight, demand), variance, room


class Capacitated(NamedTuple):
    """Risk pooling with a capacity: a power of each site's mean, and a root of its variance."""

    location: Location
    variance: np.ndarray
    room: np.ndarray
    power: float = 0.5
    weight: float = (2 * 700 * HOLDING) ** 0.5
    budget: tuple | None = None  # what each site costs to build, and the most for all

    @classmethod
    def of(cls, customers, sites, seed):
        return cls(*plane(customers, sites, seed))

    @classmethod
    def varied(cls, customers, sites, seed):
        """With demands to two decimals, a power of 0.7, and a third of the money for all sites."""
        location, variance, room = plane(customers, sites, seed)
        random = np.random.default_rng([seed, 1])
        demand = np.round(location.demand * random.uniform(0.9, 1.1, customers), 2)
        building = location.fixed * random.uniform(0.5, 1.5, sites)
        budget = building, 0.32 * building.sum()
        return cls(location._replace(demand=demand), variance, room, 0.7, 400.0, budget)

    def in_cvxpy(self):
        is_open, serves, cost, rows = self.location.in_cvxpy()
        load, spread = serves @ self.location.demand, cp.sqrt(2 * (serves @ self.variance))
        stock = self.weight * load**self.power + SAFETY_FACTOR * HOLDING * spread
        rows.append(load <= cp.multiply(self.room, is_open))
        rows += [self.budget[0] @ is_open <= self.budget[1]] if self.budget else []
        return cp.Problem(cp.Minimize(cost + cp.sum(stock)), rows)

    def in_scip(self, model):
        sites, serves = self.location.in_scip(model)
        for is_open, row, room in zip(sites, serves, self.room, strict=True):
            load = _dot(self.location.demand, row)
            model.addCons(load**self.power <= model.addVar(obj=self.weight))
            spread = pyscipopt.sqrt(2 * _dot(self.variance, row))
            model.addCons(spread <= model.addVar(obj=SAFETY_FACTOR * HOLDING))
            model.addCons(load <= room * is_open)
        if self.budget:
            model.addCons(_dot(self.budget[0], sites) <= self.budget[1])


class Congested(NamedTuple):
    """Each site is an M/M/1 queue, and pays for the mean number in it."""

    location: Location
    room: np.ndarray

    @classmethod
    def of(cls, customers, sites, seed):
        return cls(*plane(customers, sites, seed)[::2])

    def in_cvxpy(self):
        _, serves, cost, rows = self.location.in_cvxpy()
        load = serves @ self.location.demand
        cost += WAITING * cp.sum(load / (self.room - load))
        return cp.Problem(cp.Minimize(cost), [*rows, load <= BUSIEST * self.room])

    def in_scip(self, model):
        for row, room in zip(self.location.in_scip(model)[1], self.room, strict=True):
            load = _dot(self.location.demand, row)
            model.addCons(load / (room - load) <= model.addVar(obj=WAITING))
            model.addCons(load <= BUSIEST * room)


class Storage(NamedTuple):
    """The order quantity is a decision, and shares a site's room with the reorder point."""

    location: Location
    variance: np.ndarray
    room: np.ndarray

    @classmethod
    def of(cls, customers, sites, seed):
        return cls(*plane(customers, sites, seed))

    def in_cvxpy(self):
        is_open, serves, cost, rows = self.location.in_cvxpy()
        load, order = (
            serves @ self.location.demand,
            cp.Variable(len(self.room), bounds=[1, self.room]),
        )
        safety = SAFETY_FACTOR * cp.sqrt(LEAD_TIME * (serves @ self.variance))
        stock = (
            ORDERING * load / order + HOLDING / 2 * cp.multiply(order, is_open) + HOLDING * safety
        )
        fits = order + safety + LEAD_TIME * load <= self.room
        return cp.Problem(cp.Minimize(cost + cp.sum(stock)), [*rows, fits])

    def in_scip(self, model):
        for is_open, row, room in zip(*self.location.in_scip(model), self.room, strict=True):
            load, order = _dot(self.location.demand, row), model.addVar(lb=1, ub=room)
            safety = SAFETY_FACTOR * pyscipopt.sqrt(LEAD_TIME * _dot(self.variance, row))
            stock = ORDERING * load / order + HOLDING / 2 * order * is_open + HOLDING * safety
            model.addCons(stock <= model.addVar(obj=1))
            model.addCons(order + safety + LEAD_TIME * load <= room)


class Assortment(NamedTuple):
    """Revenue under a mixture of logit models. `appeal` has a row for each class of buyers."""

    appeal: np.ndarray
    price: np.ndarray

    @classmethod
    def of(cls, products, classes, seed):
        random = np.random.default_rng(seed)
        return cls(random.uniform(0, 1, (classes, products)), random.uniform(1, 3, products))

    def in_cvxpy(self):
        offered = cp.Variable(len(self.price), boolean=True)
        revenue = ((self.appeal * self.price) @ offered) / (NO_PURCHASE + self.appeal @ offered)
        mean = cp.sum(revenue) / len(self.appeal)
        return cp.Problem(cp.Maximize(mean), [cp.sum(offered) <= SHELF])

    def in_scip(self, model):
        offered = [model.addVar(vtype="B") for _ in self.price]
        model.addCons(quicksum(offered) <= SHELF)
        for row in self.appeal:
            revenue = _dot(row * self.price, offered) / (NO_PURCHASE + _dot(row, offered))
            model.addCons(revenue >= model.addVar(obj=1 / len(self.appeal)))
        model.setMaximize()


class QuadraticLocation(NamedTuple):
    """Convex already, but weak without the perspective."""

    fixed: np.ndarray
    freight: np.ndarray

    @classmethod
    def of(cls, customers, sites, seed):
        random = np.random.default_rng(seed)
        depots, shops = random.uniform(0, 1, (sites, 1, 2)), random.uniform(0, 1, (customers, 2))
        return cls(random.integers(1, 101, sites), 50 * np.linalg.norm(depots - shops, axis=2))

    def in_cvxpy(self):
        is_open = cp.Variable(len(self.fixed), boolean=True)
        share = cp.Variable(self.freight.shape, nonneg=True)
        cost = self.fixed @ is_open + cp.sum(cp.multiply(self.freight, cp.square(share)))
        rows = [cp.sum(share, axis=0) == 1, share <= is_open[:, None]]
        return cp.Problem(cp.Minimize(cost), rows)

    def in_scip(self, model):
        is_open = [model.addVar(vtype="B", obj=float(cost)) for cost in self.fixed]
        shares = [[model.addVar() for _ in row] for row in self.freight]
        _assign(model, is_open, shares)
        for costs, row in zip(self.freight, shares, strict=True):
            model.addCons(_dot(costs, [share**2 for share in row]) <= model.addVar(obj=1))


class Printed:
    """The paper's base case, typed as the paper prints it."""

    def in_cvxpy(self):
        sys.path.append(str(Path(__file__).parents[1] / "examples"))
        from paper_model import paper_model

        from instances import load_instance

        return paper_model(load_instance("paper"))


def _dot(weights, variables):
    return quicksum(w * v for w, v in zip(weights.tolist(), variables, strict=True))


def _minimum(*values):
    return reduce(lambda a, b: (a + b - abs(a - b)) / 2, values)


def _assign(model, is_open, shares):
    for column in zip(*shares, strict=True):
        model.addCons(quicksum(column) == 1)
    for site, row in zip(is_open, shares, strict=True):
        for share in row:
            model.addCons(share <= site)


def models(cities):
    """By name, each model and its optimum. `cities` is the folder of the cities' tables."""
    return {
        "scale_49_log": (Scale.of(cities, 49, "log", 5), 26462.138447),
        "scale_49_breaks": (Scale.of(cities, 49, "breaks", 2), 25763.727778),
        "scale_88_power": (Scale.of(cities, 88, "power", 3), 29260.990250),
        "scale_88_log": (Scale.of(cities, 88, "log", 5), 29274.281894),
        "scale_88_breaks": (Scale.of(cities, 88, "breaks", 2), 28445.756098),
        "assortment_100_10": (Assortment.of(100, 10, seed=1), 1.485487),
        "assortment_200_20": (Assortment.of(200, 20, seed=1), 1.546091),
        "storage_20_6_1": (Storage.of(20, 6, seed=1), 339602.5769),
        "storage_20_6_2": (Storage.of(20, 6, seed=2), 344095.2243),
        "quadratic_location_50_15": (QuadraticLocation.of(50, 15, seed=1), 368.536555),
        "quadratic_location_100_30": (QuadraticLocation.of(100, 30, seed=1), 338.729353),
    }
