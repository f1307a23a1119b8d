"""Tiny problems of sites and customers as users type them, with their optima by enumeration.

Each is stated once, in a language that CVXPY and NumPy both speak. NumPy gets every 0-1 point at
once, along a first axis.
"""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np

import piecewise


def _table(x, points, values):
    at_jump = [np.where(np.isclose(x, p), v, np.inf) for p, v in zip(points, values, strict=True)]
    return np.min([np.interp(x, points, values), *at_jump], axis=0)


TYPED = SimpleNamespace(
    sqrt=cp.sqrt,
    log=cp.log,
    exp=cp.exp,
    minimum=cp.minimum,
    pos=cp.pos,
    abs=cp.abs,
    times=cp.multiply,
    table=piecewise.table,
    total=cp.sum,
    by_site=lambda z: cp.sum(z, axis=1),
    by_customer=lambda z: cp.sum(z, axis=0),
    cost=lambda c, z: cp.sum(cp.multiply(c, z)),
    spread=lambda x: x[:, None],
    at=lambda x, *index: x[index],
)
LISTED = SimpleNamespace(
    sqrt=np.sqrt,
    log=np.log,
    exp=np.exp,
    minimum=np.minimum,
    pos=lambda x: np.maximum(x, 0),
    abs=np.abs,
    times=np.multiply,
    table=_table,
    total=lambda x: x.sum(axis=-1),
    by_site=lambda z: z.sum(axis=2),
    by_customer=lambda z: z.sum(axis=1),
    cost=lambda c, z: (c * z).sum(axis=(1, 2)),
    spread=lambda x: x[:, :, None],
    at=lambda x, *index: x[(slice(None), *index)],
)
# Of a site's load q, its room r and its switch x. All demand is about 30.
OF_LOAD = {
    "root": lambda m, q, r, x: 6 * m.sqrt(q),
    "power": lambda m, q, r, x: 3 * q**0.7,
    "log": lambda m, q, r, x: 9 * m.log(1 + q / 2),
    "breaks": lambda m, q, r, x: m.minimum(2 * q, 12 + 0.5 * q),
    "square": lambda m, q, r, x: 0.1 * q**2,
    "target": lambda m, q, r, x: 0.2 * (q - 11) ** 2,
    "distance": lambda m, q, r, x: 2 * m.abs(q - 0.5 * r),
    "overtime": lambda m, q, r, x: 4 * m.pos(q - 9) + 4 * m.sqrt(q),
    "queue": lambda m, q, r, x: 8 * q / (r + 60 - q) + 50 / (r + 60 - q),
    "growth": lambda m, q, r, x: m.exp(q / 9),
    "gain": lambda m, q, r, x: -5 * m.sqrt(q),
    "discount": lambda m, q, r, x: m.table(q, [0, 12, 12, 99], [0, 24, 14, 120]),
    "step": lambda m, q, r, x: m.table(q, [0, 10, 10, 99], [0, 10, 19, 60]),
    "switched": lambda m, q, r, x: 5 * m.times(x, m.sqrt(q + 3)),
    "with switch": lambda m, q, r, x: 5 * m.sqrt(q + 4 * x),
    "nested": lambda m, q, r, x: 5 * m.sqrt(q + 2 * m.sqrt(q)),
    "none": lambda m, q, r, x: 0 * q,
}
OF_OTHER_SUMS = (
    lambda m, u: 4 * m.sqrt(u),
    lambda m, u: 2 * u**0.6,
    lambda m, u: 7 * m.log(1 + u),
    lambda m, u: m.minimum(u, 8 + 0.2 * u),
)
SIDE_ROWS = (
    *("budget", "count", "either", "conflict", "floor", "volume", "safety", "stock", "pair"),
    *("odd", "idle", "peak", "overtime", "trucks", "defined", "none", "none", "none"),
)


def sited(seed, *, large=False):
    """A problem, its optimum or None if it is infeasible, and the names of its features.

    In a `large` one each customer has just one site, so that the points stay few.
    """
    g = np.random.default_rng(seed)
    sites, customers = [(2, 5), (3, 4), (2, 6), (3, 3)][g.integers(4)]
    sites, customers = [(2, 14), (3, 8)][g.integers(2)] if large else (sites, customers)
    digits = g.choice([0, 0, 1, 3, 12])
    demand = g.uniform(10 / customers, 60 / customers, customers).round(digits)
    if g.random() < 0.15:
        demand[:] = demand[0]
    demand[0] *= g.random() > 0.1
    others = g.uniform(1, 20, (g.choice([0, 1, 1, 2]), customers)).round(g.choice([0, 5]))
    freight, fixed = g.uniform(0, 14, (sites, customers)), g.uniform(-2, 25, sites)
    if g.random() < 0.3:  # ties
        freight, fixed = 4 * (freight / 6).round(), np.full(sites, 10.0)
    room = (demand.sum() * g.uniform(0.35, 1.1, sites)).round(digits)
    if g.random() < 0.2:  # some set lies exactly at a jump or a kink
        demand[1] = min(demand[1], 9.5)
        demand[2] = g.choice([10, 12]) - demand[1]
    room[0] = demand[:3].sum() if g.random() < 0.3 else room[0]  # some set fills it exactly
    data = SimpleNamespace(
        load=g.choice(list(OF_LOAD)),
        further=g.integers(len(OF_OTHER_SUMS), size=2),
        served=g.choice(["==", "==", "==", ">=", "<=", "twice"][: 3 if large else 6]),
        link=g.choice(["each", "each", "big", "room", "partly", "open"]),
        capacity=g.choice(["switched", "switched", "plain", "scaled", "none"]),
        side=list(g.choice(SIDE_ROWS, 2)),
        numbers=g.uniform(0, 1, 4),
        odd=g.integers(-3, 4, (sites, customers)) * (g.random((sites, customers)) < 0.5),
        volume=g.integers(1, 6, customers),
        unit=g.choice([1, 1, 1e-3, 1e4]) * g.choice([1, 1, -1]),
    )
    vars(data).update(demand=demand, others=others, freight=freight, fixed=fixed, room=room)
    x, z = cp.Variable(sites, boolean=True), cp.Variable(freight.shape, boolean=True)
    cost, rows = _stated(TYPED, data, x, z)
    goal = cp.Minimize if data.unit > 0 else cp.Maximize
    rows = [a == b if how == "==" else a <= b for a, how, b in rows]
    problem = cp.Problem(goal(data.unit * cost), rows)
    columns = np.eye(sites) if large else _points(2, sites) * 1.0
    switches, homes = _points(2, sites) * 1.0, columns[_points(len(columns), customers)]
    points = np.tile(homes.transpose(0, 2, 1), (len(switches), 1, 1))
    cost, rows = _stated(LISTED, data, switches.repeat(len(homes), axis=0), points)
    for a, how, b in rows:
        excess = abs(a - b) if how == "==" else a - b
        cost = np.where((excess.reshape(len(points), -1) > 1e-10).any(axis=1), np.inf, cost)
    optimum = data.unit * cost.min() if np.isfinite(cost.min()) else None
    return problem, optimum, (data.load, data.served, data.link, data.capacity, *data.side, digits)


def _points(values, count):
    return np.indices([values] * count).reshape(count, -1).T


def _stated(m, data, x, z):
    """The cost and the rows. NumPy gives each further variable its best value."""
    is_typed, (a, b, c, d), room = m is TYPED, data.numbers, data.room
    load, rows, served = z @ data.demand, [], m.by_customer(z)
    if "defined" in data.side and is_typed:
        rows, load = [(variable := cp.Variable(len(room), nonneg=True), "==", load)], variable
    stock = m.total(OF_LOAD[data.load](m, load, room, x))
    for weights, kind in zip(data.others, data.further, strict=False):
        stock = stock + m.total(OF_OTHER_SUMS[kind](m, z @ weights))
    cost = x @ data.fixed + m.cost(data.freight, z) + stock
    cost = cost - (data.served == "<=") * 22 * m.total(served)
    served_rows = {"==": (served, "==", 1), ">=": (1, "<=", served), "<=": (served, "<=", 1)}
    rows.append(served_rows.get(data.served, (served, "==", 2)))
    room = room * (2 if data.served == "twice" else 1)
    rows += {
        "each": [(z, "<=", m.spread(x))],
        "big": [(m.by_site(z), "<=", 50 * x)],
        "room": [(load, "<=", 99 * x)],
        "partly": [(z[..., 1:], "<=", m.spread(x))],
        "open": [],
    }[data.link]
    rows += {
        "switched": [(load, "<=", m.times(room, x))],
        "plain": [(load, "<=", room)],
        "scaled": [(m.times(load, 1 / room), "<=", x)],
        "none": [],
    }[data.capacity]
    variance = z @ np.abs(data.odd[0] + 0.5)
    sides = {
        "budget": lambda: (x @ (1 + data.numbers[: len(room)]), "<=", 2.5 + a),
        "count": lambda: (m.total(x), "==", 2),
        "either": lambda: (m.at(x, 0) + m.at(x, 1), "<=", 1),
        "conflict": lambda: (z[..., 0] + z[..., 1], "<=", 1),
        "floor": lambda: (m.times(0.6 * b * room, x), "<=", load),
        "volume": lambda: (z @ data.volume, "<=", (0.5 + 0.4 * c) * data.volume.sum()),
        "safety": lambda: (load + 1.5 * m.sqrt(variance), "<=", 1.3 * room),
        "stock": lambda: (m.total(m.sqrt(load)), "<=", (1.1 + 0.5 * d) * data.demand.sum() ** 0.5),
        "pair": lambda: (m.at(z, 0, 1), "==", m.at(z, 0, 2)),
        "odd": lambda: (m.cost(data.odd, z) + m.at(x, 0), "<=", 2 * a - 0.5),
        "idle": lambda: (x, "<=", m.by_site(z)),
    }
    rows += [sides[name]() for name in data.side if name in sides]
    if "peak" in data.side:
        peak = cp.Variable() if is_typed else load.max(axis=1)
        cost, rows = cost + 2 * peak, rows + [(load, "<=", peak)] * is_typed
    if "overtime" in data.side:
        over = cp.Variable(len(room), nonneg=True) if is_typed else m.pos(load - 10)
        cost, rows = cost + 3 * m.total(over), [*rows, (load, "<=", 10 + over)]
    if "trucks" in data.side:
        trucks = cp.Variable(len(room), integer=True) if is_typed else np.ceil(load / 7.3 - 1e-9)
        cost, rows = cost + 4 * m.total(trucks), [*rows, (load, "<=", 7.3 * trucks)]
    return cost, rows
