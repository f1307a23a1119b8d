"""Tiny networks with split deliveries, and their optimum from the definitions alone.

Once sites, sources and whole retailers are chosen, the shares and purchases lie in a polytope. The
cost is concave there, so the least one is at a vertex. All vertices are tried, without a solver.
"""

import itertools
import math

import numpy as np
from scipy.linalg import null_space

from instances.columns import Lanes, Products
from tests.networks import (
    in_odd_units,
    near_matrix,
    with_random_co2,
    with_random_rules,
    with_random_service_rule,
)

SHAPES = ((3, 2, 2, 2), (3, 3, 2, 1), (4, 2, 2, 1), (2, 3, 2, 2), (1, 3, 1, 2))  # from retailers up
SITES, ENDS = ("plants", "warehouses"), ("min", "max")


def random_split_network(seed):
    """Tight warehouses, with other rules, products and retailers that may not split at times."""
    rng = np.random.default_rng([seed, 5])
    retailers, warehouses, plants, suppliers = SHAPES[rng.integers(len(SHAPES))]
    network = in_odd_units(seed, retailers=retailers, warehouses=warehouses, plants=plants)
    if not network.retailers.need_service().any():
        network = network.replace(retailers=network.retailers.replace(demand=1))
    total, lanes = network.retailers.demand.sum(), network.supplier_lanes
    sellers = network.suppliers.take(np.arange(min(suppliers, len(network.suppliers))))
    room = np.minimum(network.warehouses.capacity, total * rng.uniform(0.5, 1.0, warehouses))
    network = network.replace(
        suppliers=sellers.replace(capacity=np.maximum(sellers.capacity, total / len(sellers))),
        supplier_lanes=lanes.take(lanes.origin < len(sellers)),
        warehouses=network.warehouses.replace(capacity=room) if seed % 4 else network.warehouses,
    )
    if rng.random() < 0.2:
        network = _with_two_products(network, rng)
    if rng.random() < 0.15:
        free = {kind: getattr(network, kind).replace(holding_cost=0) for kind in SITES}
        network = network.replace(**free)
    network = with_random_co2(network, seed)
    if rng.random() < 0.4:
        network = with_random_rules(network, seed, _co2_range)
    if rng.random() < 0.5:
        network = with_random_service_rule(network, seed)
    if rng.random() < 0.35:
        own = rng.choice([0, 1, np.nan], retailers)
        network = network.replace(retailers=network.retailers.replace(split_deliveries=own))
    return network.replace(split_deliveries=True)


def unsplit(network):
    retailers = network.retailers.replace(split_deliveries=np.nan)
    return network.replace(retailers=retailers, split_deliveries=False)


def _with_two_products(network, rng):
    retailers, part = network.retailers, rng.choice([0, 0.3, 0.8, 1], len(network.retailers))
    parts = np.array([part, 1 - part])
    products = Products(
        ("a", "b"),
        holding_factor=[1, 3],
        demand=parts * retailers.demand,
        variance=parts * retailers.variance,
    )
    return network.replace(retailers=retailers.replace(products=products))


def _co2_range(network):
    total = network.retailers.demand.sum()
    rates = [lanes.co2 if len(lanes) else np.zeros(1) for _, lanes, _ in network.legs()]
    return total * sum(map(np.mean, rates)) * np.array([0.75, 1.0])


def _matrices(network, column):
    def matrix(origins, lanes: Lanes, ends):
        values = np.full((len(origins), len(ends)), np.inf)
        values[lanes.origin, lanes.destination] = getattr(lanes, column)
        return values

    return [matrix(*leg) for leg in network.legs()]


def _vertices(equal, equal_to, rows, limits):
    """Of {x >= 0: equal @ x = equal_to, rows @ x <= limits}, a row each."""
    point = np.linalg.lstsq(equal, equal_to)[0]
    if not np.allclose(equal @ point, equal_to, atol=1e-10):
        return np.zeros((0, len(point)))
    basis = null_space(equal)
    rows, limits = np.vstack([rows, -np.eye(len(point))]), np.append(limits, 0 * point)
    faces, room = rows @ basis, limits - rows @ point
    moves = np.zeros((1, 0))
    if size := basis.shape[1]:
        (real,) = np.nonzero(np.abs(faces).max(axis=1) > 1e-10)
        chosen = np.array(list(itertools.combinations(real, size)))
        chosen = chosen[np.abs(np.linalg.det(faces[chosen])) > 1e-12]
        moves = np.linalg.solve(faces[chosen], room[chosen][..., None])[..., 0]
    found = point + moves[(moves @ faces.T <= room + 1e-10).all(axis=1)] @ basis.T
    return np.where(found > 1e-12, found, 0.0)


def _stock(network, sites, shares, root):
    """By vertex, for shares by vertex, site and retailer."""
    own, cost = network.retailers, 0.0
    products = own.products or Products(("all",), demand=[own.demand], variance=[own.variance])
    for demand, variance, factor in zip(
        products.demand, products.variance, products.holding_factor, strict=True
    ):
        for at, name in enumerate(sites.names):
            holding = sites.holding_cost[at] * factor
            ordering = math.sqrt(2 * sites.ordering_cost[at] * holding)
            safety = network.safety_factor * holding * math.sqrt(sites.lead_time[at])
            cost += ordering * root(name, "mean", shares[:, at] @ demand)
            cost += safety * root(name, "variance", shares[:, at] @ variance)
    return cost


def _least_cost(network, plant_of, lanes, root):
    """With these sources, and shares on these lanes. The sites' fixed costs are left out."""
    demand, total = network.retailers.demand, network.retailers.demand.sum() or 1.0
    (price, source, serve), co2 = _matrices(network, "unit_cost"), _matrices(network, "co2")
    k, r = np.nonzero(lanes)
    j = plant_of[k]
    seller, buyer = np.nonzero(np.isfinite(price) & np.isin(np.arange(price.shape[1]), j))
    none, load = np.zeros(len(seller)), demand[r] / total  # purchases are parts of all demand too

    def row(shares=0.0, purchases=0.0):
        return np.append(shares + 0 * load, purchases + none)

    equal = [row(r == each) for each in np.unique(r)]
    equal_to = np.append(np.ones(len(equal)), np.zeros(len(np.unique(j))))
    equal += [row(load * (j == each), -1.0 * (buyer == each)) for each in np.unique(j)]
    capped = [(row(load * (k == at)), c) for at, c in enumerate(network.warehouses.capacity)]
    capped += [(row(load * (j == at)), c) for at, c in enumerate(network.plants.capacity)]
    capped += [(row(0, seller == at), c) for at, c in enumerate(network.suppliers.capacity)]
    if network.service_share is not None:
        far = row(load * ~near_matrix(network)[k, r])
        capped.append((far, (1 - network.service_share) * total))
    capped = [(weights, limit / total) for weights, limit in capped if limit < total]
    if network.co2_cap is not None:
        emitted = row(load * (co2[1][j, k] + co2[2][k, r]), co2[0][seller, buyer])
        unit = emitted.max() or 1.0
        capped.append((emitted / unit, network.co2_cap / total / unit))
    rows = np.array([weights for weights, _ in capped]).reshape(-1, len(load) + len(none))
    points = _vertices(np.array(equal), equal_to, rows, [limit for _, limit in capped])
    bought = price[seller, buyer] + network.suppliers.unit_cost[seller]
    cost = points @ row(demand[r] * (source[j, k] + serve[k, r]), bought * total)
    for sites, at in ((network.plants, j), (network.warehouses, k)):
        shares = np.zeros((len(points), len(sites), len(demand)))
        np.add.at(shares, (slice(None), at, r), points[:, : len(k)])
        cost += _stock(network, sites, shares, root)
    return cost.min(initial=math.inf)


def _fixed_cost(network, kind, used):
    sites = getattr(network, kind)
    status, least, most = np.array(sites.status), *(getattr(network, f"{e}_{kind}") for e in ENDS)
    is_open = used | (status == "open")
    is_allowed = (least or 0) <= is_open.sum() <= (len(sites) if most is None else most)
    return (
        sites.fixed_cost[is_open].sum() if is_allowed and "closed" not in status[used] else np.inf
    )


def optimum_by_vertices(network, root=lambda site, term, x: np.sqrt(x)):
    """None if the network is infeasible."""
    retailers, plants, warehouses = network.retailers, network.plants, network.warehouses
    _, source, serve = (np.isfinite(each) for each in _matrices(network, "unit_cost"))
    for usable, pins, origins, ends in (
        (source, network.pinned_warehouses, plants, warehouses),
        (serve, network.pinned_retailers, warehouses, retailers),
    ):
        for end, origin in pins.items():
            usable[np.array(origins.names) != origin, ends.names.index(end)] = False
    needy = (retailers.demand > 0) | (retailers.variance > 0)
    own = retailers.split_deliveries
    may_split = needy & np.where(np.isnan(own), network.split_deliveries, own == 1)
    whole, best = np.flatnonzero(needy & ~may_split), math.inf
    for feeding in itertools.product(*([-1, *np.flatnonzero(column)] for column in source.T)):
        plant_of = np.array(feeding)
        fixed = _fixed_cost(network, "warehouses", plant_of >= 0)
        fixed += _fixed_cost(network, "plants", np.isin(np.arange(len(plants)), plant_of))
        usable = serve & (plant_of >= 0)[:, None]
        if fixed >= best or not usable[:, needy].any(axis=0).all():
            continue
        for homes in itertools.product(*(np.flatnonzero(usable[:, at]) for at in whole)):
            lanes = usable & may_split
            lanes[list(homes), whole] = True
            if (lanes.any(axis=1) == (plant_of >= 0)).all():  # no share is too small to count
                best = min(best, fixed + _least_cost(network, plant_of, lanes, root))
    return best if best < math.inf else None
