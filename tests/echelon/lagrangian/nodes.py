"""Scaled tiny networks, and plain arithmetic on them."""

import itertools

from echelon.models.grid import make_grid
from echelon.network.domain import whole_domain
from echelon.network.propagation import propagate
from echelon.network.scaling import scale
from piecewise.breakpoints import RULES
from tests.networks import chords_of, in_odd_units, with_random_rules


def feasible_roots(seeds, with_rules=False, **sizes):
    """Networks whose every retailer has demand and whose root domain is not plainly empty."""
    for seed in seeds:
        instance = in_odd_units(seed, **sizes)
        if with_rules:
            instance = with_random_rules(instance, seed)
        if instance.retailers.need_service().all():
            network = scale(instance)
            if domain := propagate(network, whole_domain(network)):
                yield network, domain


def on_chords(network, domain, seed):
    """The network on chords of some rule and number, and the same chords for brute force."""
    grid = make_grid(network, domain, RULES[seed % 3], (1 + seed % 4, 1 + seed % 5))
    return grid.network_on_chords(), chords_of(grid.describe())


def subsets(items):
    items = list(items)
    for size in range(len(items) + 1):
        yield from map(list, itertools.combinations(items, size))


def reduced_cost(network, node, multipliers, plant, warehouse, members):
    amount, sites = network.amount[:, members].sum(axis=1), network.warehouses
    site, load_multiplier = len(node.source_cost) + warehouse, multipliers.load[warehouse]
    limit = (node.sites.high if load_multiplier > 0 else node.sites.low)[0, site]
    prices, free = node.rows.prices(multipliers.row), [m for m in members if node.is_free[m]]
    return (
        sites.fixed_cost[warehouse]
        + sites.curves.of_sites([warehouse]).cost(amount[:, None]).sum()
        + network.serve_cost[warehouse, members] @ network.demand[members]
        + network.source_cost[plant, warehouse] * amount[0]
        + multipliers.plant[:, plant] @ amount
        + multipliers.lane[plant, warehouse]
        + prices.source[plant, warehouse]
        + prices.flow[plant, warehouse] * amount[0]
        + (prices.serve[warehouse, free].sum() if prices.serve.size else 0.0)
        + load_multiplier * (amount[0] - limit)
        - (multipliers.retailer * node.is_free)[members].sum()
    )
