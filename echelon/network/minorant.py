"""A minorant: a network with plain roots, on which no design costs more than on a coupled network.

So the search's bound on it holds for the coupled network, and its designs are good starts there.
"""

from dataclasses import replace

import numpy as np

from echelon.network.coupling import CoupledStock
from echelon.network.curves import SiteCurves
from echelon.network.domain import whole_domain
from echelon.network.scaled import MEAN, Assignment, Network
from echelon_support.arrays import Floats
from instances.stock import summed

USUAL_FILL = 0.9  # of a site's capacity


def minorant(network: Network, near: Assignment | None = None) -> Network:
    """Tightest at the loads of the design `near`, or else at nearly full sites."""
    stock, shares = network.stock, _shares(network, near)
    assert stock is not None
    found = _below(network, stock, shares)
    if found.constant < 0:  # the search needs costs of at least 0, which positive amounts keep
        found = _below(network, _without_negative_amounts(stock), shares)
    return found


def surcharge(network: Network, below: Network, designs: Assignment) -> Floats:
    """What each design, a row of both arrays, costs more than on the minorant `below`."""
    stock, (homes, plant_of, _) = network.stock, designs
    assert stock is not None
    (count, retailers), plants = homes.shape, np.take_along_axis(plant_of, homes, axis=1)
    true, low = (
        own.serve_cost[homes, np.arange(retailers)] + own.source_cost[plants, homes]
        for own in (network, below)
    )
    more = network.constant - below.constant + (true - low) @ network.demand
    amounts = np.tile(np.vstack([stock.amounts, below.amount]), count)
    for echelon, (site_of, own) in enumerate(zip((plants, homes), below.echelons, strict=True)):
        size = len(own.capacity)
        cells, places = np.unique(site_of + size * np.arange(count)[:, None], return_inverse=True)
        sums, (rows, sites) = summed(amounts, places.ravel(), len(cells)), divmod(cells, size)
        roots = (own.weight[:, sites] * np.sqrt(sums[-2:])).sum(axis=0)
        more += np.bincount(rows, stock.cost(echelon, sums[:-2], sites) - roots, count)
    return more


def _shares(network: Network, near: Assignment | None) -> list[Floats]:
    total = network.total[MEAN] or 1.0
    shares = [np.clip(USUAL_FILL * sites.capacity / total, 1e-3, 1.0) for sites in network.echelons]
    for share, amounts in zip(shares, network.amounts_at_sites(near) if near else (), strict=False):
        if (is_open := amounts[MEAN] > 0).any():
            if_opened = np.minimum(share, 1 / is_open.sum())
            share[:] = np.where(is_open, amounts[MEAN] / total, if_opened)
    return shares


def _without_negative_amounts(stock: CoupledStock) -> CoupledStock:
    is_kept = stock.amounts.min(axis=1) >= 0
    plants, warehouses = (
        [cost._replace(factors=cost.factors * is_kept[cost.linear, None]) for cost in own]
        for own in stock.costs
    )
    return replace(stock, costs=(plants, warehouses))


def _below(network: Network, stock: CoupledStock, shares: list[Floats]) -> Network:
    """Replace each norm by a tangent plane, which leaves plain roots and a cost by retailer."""
    slopes, linear = [], []
    for costs, share in zip(stock.costs, shares, strict=True):
        planes = [(cost, *stock.direction(cost, share)) for cost in costs]
        slopes.append(np.array([cost.weight * rooted for cost, rooted, _ in planes]))
        linear.append(sum((c.weight * rest).T @ stock.amounts[c.linear] for c, _, rest in planes))
    rooted, slope = stock.amounts[[cost.rooted for cost in stock.costs[0]]], np.hstack(slopes)
    is_mean = np.array(network.kinds) == MEAN
    variance, variance_weight = _one_root(rooted[~is_mean], slope[~is_mean])
    demand, moves = network.demand, network.demand > 0
    mean_weight, rest = _root_of_load(network, rooted[is_mean], slope[is_mean])
    count = len(shares[0])  # of plants, which come before the warehouses
    linear = [linear[0] + rest[:count], linear[1] + rest[count:]]
    # The search takes a retailer with neither mean nor variance to open no site.
    if not variance.any() or not (moves | (variance > 0)).all():
        variance, variance_weight = network.variance, 0 * variance_weight
    both = np.array([mean_weight, variance_weight * np.sqrt(variance.mean())])
    weights = np.split(both, [count], axis=1)
    plants, warehouses = (
        replace(sites, curves=SiteCurves.of_roots(weight))
        for sites, weight in zip(network.echelons, weights, strict=True)
    )
    # A retailer's least linear cost over an echelon's sites is a constant. The rest goes on lanes.
    least = [np.min(by_site, axis=0) for by_site in linear]
    at_plants, at_warehouses = (
        (by_site - floor) / np.where(moves, demand, np.inf)
        for by_site, floor in zip(linear, least, strict=True)
    )
    per_unit = at_plants[:, moves].min(axis=1) if moves.any() else np.zeros(len(at_plants))
    return replace(
        network,
        amount=np.array([demand, variance / (variance.mean() or 1.0)]),
        plants=plants,
        warehouses=warehouses,
        source_cost=network.source_cost + per_unit[:, None],
        serve_cost=network.serve_cost + at_warehouses,
        constant=float(network.constant + np.sum(least)),
        stock=None,
    )


def _root_of_load(network: Network, amounts: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Underestimate the products' working inventory by one root of the load, and a linear cost.

    Let retailer l have demand d_l, and cost w_l * sqrt(d_l) if alone at a site. By Jensen's
    inequality, a site of load D costs at least sum_l w_l * d_l / sqrt(D). With w the least w_l and
    C the greatest load, that is at least w * sqrt(D) + sum_l (w_l - w) * d_l / sqrt(C).
    Returns w by site, and the terms of the sum by site and retailer.
    """
    demand, moves = network.demand, network.demand > 0
    own = slopes.T @ np.sqrt(amounts / np.where(moves, demand, np.inf))
    least = own[:, moves].min(axis=1) if moves.any() else np.zeros(len(own))
    most = np.concatenate([sites.high[MEAN] for sites in whole_domain(network).echelons])
    root = np.sqrt(np.where(most > 0, most, np.inf))
    return least, (own - least[:, None]) * demand / root[:, None]


def _one_root(amounts: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """An amount, and a weight by site, whose one root lies under the sum of the products' roots.

    A sum of norms is at least the norm of the sum (Minkowski).
    """
    usual = slopes.mean(axis=1)
    is_used = usual > 0
    if not is_used.any():
        return np.zeros(amounts.shape[1]), np.zeros(slopes.shape[1])
    return (usual @ np.sqrt(amounts)) ** 2, (slopes[is_used] / usual[is_used, None]).min(axis=0)
