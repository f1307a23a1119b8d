"""A first choice of sites, by the drop heuristic on the true costs."""

import numpy as np

from echelon.network.domain import Domain
from echelon.network.scaled import MEAN, Assignment, Network
from echelon.network.scaling import cheapest_purchase
from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.budget import Budget
from instances.stock import summed

SPARE_ROOM = 1.2  # of total demand


def greedy_design(
    network: Network, domain: Domain, budget: Budget, cover: float = 1.0
) -> Assignment:
    """Warehouses first, then plants for them. Single sites may be overloaded, and rules broken.

    Each echelon keeps room for `cover` times the demand.
    """
    purchase = cheapest_purchase(network.supply_cost)
    inbound = np.where(domain.sources, purchase[:, None] + network.source_cost, np.inf)
    unit_cost = np.where(domain.serves, inbound.min(axis=0)[:, None] + network.serve_cost, np.inf)
    homes = _assigned(network, domain, 1, unit_cost, network.amount, budget, cover)
    used, plant_of = np.unique(homes), inbound.argmin(axis=0)
    amount = network.amounts_at_sites(Assignment(homes, plant_of))[1]
    plant_of[used] = _assigned(network, domain, 0, inbound[:, used], amount[:, used], budget, cover)
    return Assignment(homes, plant_of)


def _assigned(
    network: Network,
    domain: Domain,
    echelon: int,
    unit_cost: Floats,
    amount: Floats,
    budget: Budget,
    cover: float,
) -> Indices:
    """Close the site that saves most while room is left. Returns each customer's nearest site."""
    sites, ranges = network.echelons[echelon], domain.echelons[echelon]
    cost = unit_cost * np.maximum(amount[MEAN], 1e-9)
    is_open, room = _one_variant(network, domain, echelon, unit_cost), ranges.high[MEAN]
    fewest, most = network.open_range[echelon]
    first, second, detour = _two_nearest(cost, is_open)
    count, need = len(is_open), cover * network.total[MEAN]
    while not budget.stop_reason and (counted := (is_open & ~sites.forced).sum()) > fewest:
        load = summed(amount, first, count)
        own = sites.curves.cost(load).sum(axis=0)
        moves, move = np.unique(first * count + second, return_inverse=True)
        origin, target = np.divmod(moves, count)
        grown = load[:, target] + summed(amount, move, len(moves))
        growth = sites.curves.of_sites(target).cost(grown).sum(axis=0) - own[target]
        saving = sites.fixed_cost + own - np.bincount(first, detour, count)
        saving -= np.bincount(origin, growth, count)
        can_close = is_open & ~ranges.required & (room @ is_open - room >= need)
        saving[~can_close] = -np.inf
        site = saving.argmax()
        if saving[site] <= (0.0 if counted <= most else -np.inf):
            break
        is_open[site] = False
        moved = (first == site) | (second == site)
        first[moved], second[moved], detour[moved] = _two_nearest(cost[:, moved], is_open)
    return first


def _one_variant(network: Network, domain: Domain, echelon: int, unit_cost: Floats) -> Flags:
    """Of each site, the variant that is cheapest per unit when full, or else the largest."""
    sites, ranges = network.echelons[echelon], domain.echelons[echelon]
    room, when_full = ranges.high[MEAN], sites.fixed_cost + sites.curves.cost(ranges.high).sum(0)
    rate = unit_cost.min(axis=1) + when_full / np.maximum(room, 1e-9)
    chosen = ranges.allowed & sites.favourites(np.where(ranges.allowed, -rate, -np.inf))
    if room @ chosen < SPARE_ROOM * network.total[MEAN]:
        chosen = ranges.allowed & sites.favourites(np.where(ranges.allowed, room, -np.inf))
    return chosen


def _two_nearest(cost: Floats, is_open: Flags) -> tuple[Indices, Indices, Floats]:
    """By customer: its two cheapest open sites, and how much more the second one costs."""
    cost, customers = np.where(is_open[:, None], cost, np.inf), np.arange(cost.shape[1])
    first = cost.argmin(axis=0)
    least = np.nan_to_num(cost[first, customers], posinf=0.0)
    cost[first, customers] = np.inf
    return first, cost.argmin(axis=0), cost.min(axis=0) - least
