"""Tiny risk-pooling problems as a researcher types them, with their optima by enumeration."""

import itertools

import cvxpy as cp
import numpy as np

import piecewise

SITES, CUSTOMERS, MOST_AT_A_SITE = 2, 5, 4
EXPONENT = 0.6


def data(seed):
    random = np.random.default_rng(seed)
    return random.uniform(1, 10, (SITES, CUSTOMERS)), random.integers(1, 30, CUSTOMERS)


def own_curve(load):
    return load**EXPONENT


def pooled(seed, weight=3.0, *, curve=None, name=None, maximise=False):
    (freight, variance), serves = data(seed), cp.Variable((SITES, CUSTOMERS), name, boolean=True)
    load = serves @ variance
    stock = cp.sqrt(load) if curve is None else piecewise.function(curve, load, curvature="concave")
    cost = cp.sum(cp.multiply(freight, serves)) + weight * cp.sum(stock)
    rows = [cp.sum(serves, axis=0) == 1, cp.sum(serves, axis=1) <= MOST_AT_A_SITE]
    return cp.Problem(cp.Maximize(100 - cost) if maximise else cp.Minimize(cost), rows)


def least_cost(seed, weight=3.0, curve=np.sqrt):
    freight, variance = data(seed)
    return min(
        freight[sites, range(CUSTOMERS)].sum() + weight * curve(np.bincount(sites, variance)).sum()
        for sites in itertools.product(range(SITES), repeat=CUSTOMERS)
        if np.bincount(sites).max() <= MOST_AT_A_SITE
    )


def write_nl(path, seed, *, least_at_a_site=0, objectives=1):
    """The same problem from Pyomo, with its names."""
    import pyomo.environ as pyo

    (freight, variance), model = data(seed), pyo.ConcreteModel()
    sites, customers = range(SITES), range(CUSTOMERS)
    serves = model.serves = pyo.Var(sites, customers, domain=pyo.Binary)
    model.once = pyo.Constraint(customers, rule=lambda _, j: sum(serves[:, j]) == 1)
    model.room = pyo.Constraint(
        sites, rule=lambda _, i: (least_at_a_site, sum(serves[i, :]), MOST_AT_A_SITE)
    )
    cost = sum(float(freight[i, j]) * serves[i, j] for i in sites for j in customers)
    for i in sites:
        cost += 3 * pyo.sqrt(sum(int(variance[j]) * serves[i, j] for j in customers))
    model.cost = pyo.Objective(range(objectives), rule=lambda *_: cost)
    path.parent.mkdir(parents=True, exist_ok=True)
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    return path
