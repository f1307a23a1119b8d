"""Seeded linear constraints as users type them, and the designs that meet them by brute force."""

import operator
from typing import NamedTuple

import cvxpy as cp
import numpy as np

SENSES = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}
WEIGHTS = (1, 1, 1, -1, -1, 2, 0.1, 0.3, -0.7, 2.5)


class Designs:
    """The model's expressions by name, each with its value in every design, the cheapest first."""

    def __init__(self, instance, ranked):
        self.instance, (costs, homes, plant_of) = instance, zip(*ranked, strict=True)
        self.cost, homes, plant_of = map(np.array, (costs, homes, plant_of))
        retailers = instance.retailers
        needy = retailers.need_service()
        at = np.full((2, len(homes), len(needy)), -1)
        at[:, :, needy] = np.take_along_axis(plant_of, homes, axis=1), homes
        self.open_plant, self.open_warehouse, self.load, self.variance = {}, {}, {}, {}
        kinds = (instance.plants, self.open_plant), (instance.warehouses, self.open_warehouse)
        for site_of, (sites, is_open) in zip(at, kinds, strict=True):
            for row, name in enumerate(sites.names):
                is_open[name] = 1.0 * ((site_of == row).any(axis=1) | (sites.status[row] == "open"))
                self.load[name] = (site_of == row) @ retailers.demand
                self.variance[name] = (site_of == row) @ retailers.variance
        warehouses = list(enumerate(instance.warehouses.names))
        self.serve = {
            (name, retailer): 1.0 * (at[1, :, column] == row)
            for row, name in warehouses
            for column, retailer in enumerate(retailers.names)
        }
        self.source = {
            (plant, name): 1.0 * ((at[1] == row) & (at[0] == origin)).any(axis=1)
            for row, name in warehouses
            for origin, plant in enumerate(instance.plants.names)
        }

    def least(self, is_met):
        return float(self.cost[is_met][0]) if is_met.any() else None


class Rule(NamedTuple):
    """Rows of (weight, expression, key), which are one vector constraint if there are several."""

    rows: list
    sense: str
    limits: list

    def sums(self, model):
        return [sum(w * getattr(model, name)[key] for w, name, key in row) for row in self.rows]

    def typed(self, model):
        sums, compare = self.sums(model), SENSES[self.sense]
        if len(sums) == 1:
            return compare(sums[0], self.limits[0])
        return compare(cp.hstack(sums), np.array(self.limits))

    def is_met(self, designs):
        over = np.array(self.sums(designs)).T - self.limits
        slack = (
            1e-11
            * np.array(
                [sum(abs(w * getattr(designs, n)[k]) for w, n, k in row) for row in self.rows]
            ).T
        )
        return ((over <= slack) | (self.sense == ">=")).all(axis=1) & (
            (over >= -slack) | (self.sense == "<=")
        ).all(axis=1)


def random_rule(designs, random):
    """It mostly cuts off the cheapest design, and at times no design or all of them."""
    instance = designs.instance
    unit, warehouses = instance.retailers.demand.mean() or 1.0, instance.warehouses.names

    def pick(choices):
        return list(choices)[random.integers(len(choices))]

    def row(names, count):
        drawn = [pick(names) for _ in range(count)]
        return [
            (pick(WEIGHTS) / (unit if n == "load" else 1), n, pick(getattr(designs, n)))
            for n in drawn
        ]

    shape = random.random()
    if shape < 0.12:  # a least or a greatest throughput at every open site of an echelon
        name, load = pick(["open_plant", "open_warehouse"]), random.uniform(1, 4) * unit
        rows = [[(1, "load", site), (-load, name, site)] for site in getattr(designs, name)]
        return Rule(rows, pick(["<=", ">=", ">="]), [0.0] * len(rows))
    if shape < 0.18:  # a big M
        terms = [(1, "load", pick(designs.load)), (-1e7 * unit, "open_warehouse", pick(warehouses))]
        return Rule([terms], "<=", [pick([0.0, 1.5 * unit])])
    every = ["open_plant", "open_warehouse", "source", "serve", "load"]
    names = pick([every, every, every[:2], every[1:2], every[1:3], every[3:4], every[4:]])
    rows = [row(names, random.integers(1, 6)) for _ in range(pick([1, 1, 1, 2, 3]))]
    rule = Rule(rows, pick(["<=", "<=", ">=", ">=", "=="]), [])
    sums, sign = np.array(rule.sums(designs)), -1 if rule.sense == ">=" else 1
    (others,) = np.nonzero(sign * sums[0] < sign * sums[0, 0] - 1e-6)
    limits = sums[
        :, pick(others if len(others) and random.random() < 0.85 else range(len(sums[0])))
    ]
    if random.random() < 0.06:
        limits = sign * (sign * sums).min(axis=1) - sign * 0.013
    elif rule.sense != "==" and random.random() < 0.5:  # or else that design lies on the limit
        limits = limits + sign * random.uniform(0, 0.4, len(limits))
    return rule._replace(limits=limits.tolist())


def random_rules(designs, seed):
    """From one to three rules, and which designs meet them all."""
    random = np.random.default_rng([seed, 11])
    rules = [random_rule(designs, random) for _ in range(random.choice([1, 1, 1, 2, 3]))]
    return rules, np.all([rule.is_met(designs) for rule in rules], axis=0)
