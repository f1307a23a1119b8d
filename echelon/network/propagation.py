"""Narrow a domain by what its parts imply for one another, losing none of its designs."""

import numpy as np

from echelon.network.domain import OUTWARD, Domain, SiteRanges, rounding_slack
from echelon.network.emissions import excess_co2
from echelon.network.row_bounds import added_row_bounds
from echelon.network.scaled import MEAN, VARIANCE, Network
from echelon_support.arrays import Flags, Floats
from instances.evaluator import CAPACITY_TOLERANCE

MOST_ROUNDS = 8
WORTH_ANOTHER_ROUND = 0.5  # of a retailer's mean amount


def propagate(network: Network, domain: Domain) -> Domain | None:
    """A narrower copy of `domain`, or None if it holds no design."""
    domain, slack = domain.copy(), rounding_slack(network)
    reachable_supply = network.supplier_capacity @ np.isfinite(network.supply_cost)
    reachable_supply *= 1 + CAPACITY_TOLERANCE
    domain.plants.high[MEAN] = np.minimum(domain.plants.high[MEAN], reachable_supply)
    if network.supplier_capacity.sum() < network.total[MEAN] - slack[MEAN, 0]:
        return None
    order = np.argsort(np.arctan2(network.variance, network.demand), kind="stable")
    for _ in range(MOST_ROUNDS):
        before = _extent(domain)
        if not (_follow_lanes(domain, slack) and _follow_rules(network, domain, slack)):
            return None
        sure = domain.serves & (domain.serves.sum(axis=0) == 1)
        _from_retailers(network, domain.warehouses, domain.serves, sure, order)
        reach = domain.sources.astype(float) @ domain.serves > 0
        _from_retailers(network, domain.plants, reach, reach & (reach.sum(axis=0) == 1), order)
        for ranges in domain.echelons:
            _share_total(ranges, network.total[:, None], slack)
        _across_sources(domain, slack)
        room = domain.warehouses.high + slack - network.amount @ sure.T
        fits = (network.amount[:, None, :] <= room[:, :, None]).all(axis=0)
        domain.serves &= sure | fits | network.may_split
        if before - _extent(domain) < WORTH_ANOTHER_ROUND:
            break
    if not (_follow_lanes(domain, slack) and _follow_rules(network, domain, slack)):
        return None
    for sites, ranges in zip(network.echelons, domain.echelons, strict=True):
        if sites.has_rivals and sites.by_site(ranges.required).max() > 1:
            return None
        ranges.high = np.maximum(ranges.high, 0.0) * ranges.allowed
        ranges.low = np.minimum(ranges.low, ranges.high)
    return domain


def _extent(domain: Domain) -> float:
    """A measure that falls whenever the domain narrows."""
    sites = sum(
        ((r.high - r.low) * r.allowed).sum() + r.allowed.sum() - r.required.sum()
        for r in domain.echelons
    )
    return float(sites + domain.sources.sum() + domain.serves.sum())


def _follow_lanes(domain: Domain, slack: Floats) -> bool:
    """Close what cannot work, and open what has no alternative. False on a contradiction."""
    plants, warehouses = domain.echelons
    for ranges in domain.echelons:
        ranges.allowed &= (ranges.low <= ranges.high + slack).all(axis=0)
    domain.sources &= plants.allowed[:, None]
    warehouses.allowed &= domain.serves.any(axis=1) & domain.sources.any(axis=0)
    domain.sources &= warehouses.allowed
    domain.serves &= warehouses.allowed[:, None]
    plants.allowed &= domain.sources.any(axis=1)
    choices = domain.serves.sum(axis=0)
    warehouses.required |= domain.serves[:, choices == 1].any(axis=1)
    plants.required |= _sure_sources(domain).any(axis=1)
    return bool(choices.all()) and not any((r.required & ~r.allowed).any() for r in domain.echelons)


def _follow_rules(network: Network, domain: Domain, slack: Floats) -> bool:
    """Narrow by added rows, variants, the counts and the cap on CO2. False on a contradiction."""
    if network.added and not (
        network.derived(added_row_bounds).narrow(domain) and _follow_lanes(domain, slack)
    ):
        return False
    if any(sites.has_rivals for sites in network.echelons):
        # At most one variant of a site opens, so one that is required rules out the others.
        for sites, ranges in zip(network.echelons, domain.echelons, strict=True):
            ranges.allowed &= sites.by_site(ranges.required) == ranges.required
        if not _follow_lanes(domain, slack):
            return False
    counted = [echelon for echelon in range(2) if network.is_counted(echelon)]
    if not (counted or network.is_capped or network.added):
        return True
    if network.gains_by_opening.any():
        _keep_sites_busy(network, domain)
    return (
        all(_follow_count(network, domain, echelon, slack) for echelon in counted)
        and _follow_lanes(domain, slack)
        and (not network.is_capped or _follow_cap(network, domain))
        and _follow_lanes(domain, slack)
    )


def _keep_sites_busy(network: Network, domain: Domain) -> None:
    """A required site needs a customer. This matters only where a rule rewards opening."""
    for ranges, lanes in zip(domain.echelons, (domain.sources, domain.serves), strict=True):
        last = lanes & (ranges.required & (lanes.sum(axis=1) == 1))[:, None]
        if lanes is domain.serves:
            last &= ~network.may_idle[:, None]
        lanes &= last | ~last.any(axis=0)
        if lanes is domain.sources:
            domain.warehouses.required |= last.any(axis=0)
    lightest = np.where(domain.sources, domain.warehouses.low[:, None, :], np.inf).min(axis=2)
    domain.plants.low = np.maximum(domain.plants.low, np.where(lightest < np.inf, lightest, 0.0))


def _follow_count(network: Network, domain: Domain, echelon: int, slack: Floats) -> bool:
    """Decide the sites that the counts force, and raise the least loads if only few may open."""
    ranges, counted = domain.echelons[echelon], ~network.echelons[echelon].forced
    free = counted & ranges.allowed & ~ranges.required
    lacking, spare = network.open_range[echelon] - (counted & ranges.required).sum()
    # Each open site needs a customer of its own, unless it may idle.
    retailers = len(network.demand) + network.may_idle.sum()
    customers = domain.warehouses.allowed.sum() if echelon == 0 else retailers
    spare = min(spare, customers - ranges.required.sum())
    if spare < max(lacking, 0) or lacking > free.sum():
        return False
    if spare == 0:
        ranges.allowed &= ~free
    elif lacking == free.sum():
        ranges.required |= free
    elif spare < free.sum():
        # The most room comes from the `spare` largest free sites. A smaller site that opens takes
        # the place of the last of them, and must carry whatever the others cannot.
        most = np.maximum(ranges.high, 0.0) * ranges.allowed
        ranked = -np.sort(-most[:, free], axis=1)
        short = network.total - most[:, ~free].sum(axis=1) - ranked[:, :spare].sum(axis=1)
        if (short > slack[:, 0]).any():
            return False
        displaced = np.where(free, np.maximum(most, ranked[:, [spare - 1]]), most)
        ranges.low = np.maximum(ranges.low, short[:, None] + displaced - OUTWARD * slack)
    return True


def _follow_cap(network: Network, domain: Domain) -> bool:
    """Drop the lanes that would pass the cap even if all other goods took their cleanest path."""
    excess = excess_co2(network, domain)
    lightest = np.maximum(domain.warehouses.low[MEAN] - rounding_slack(network)[MEAN], 0.0)
    domain.sources &= excess.source * lightest <= excess.room
    domain.serves &= (excess.serve * network.demand <= excess.room) | network.may_split
    return excess.room >= 0


def _sure_sources(domain: Domain) -> Flags:
    return domain.sources & domain.warehouses.required & (domain.sources.sum(axis=0) == 1)


def _from_retailers(
    network: Network, ranges: SiteRanges, reach: Flags, sure: Flags, order: np.ndarray
) -> None:
    """Bound each site by the retailers that it may and must serve.

    `order` sorts retailers by variance per unit of demand, so that filling a load in that order,
    or its reverse, is the fractional knapsack of least, or greatest, variance.
    """
    amount, free = network.amount, reach & ~sure
    fixed = amount @ sure.T
    lightest = (amount * ~network.may_split)[:, None, :]
    smallest = np.where(reach, lightest, network.total[:, None, None]).min(axis=2)
    ranges.low = np.maximum(ranges.low, np.maximum(fixed, smallest))
    ranges.high = np.minimum(ranges.high, amount @ reach.T)

    def filled(load: Floats, turn: np.ndarray, weightless: float) -> Floats:
        demand, variance, chosen = amount[MEAN, turn], amount[VARIANCE, turn], free[:, turn]
        room = (load - fixed[MEAN])[:, None] - np.cumsum(chosen * demand, axis=1) + demand
        part = np.divide(room, demand, out=np.full(room.shape, weightless), where=demand > 0)
        return fixed[VARIANCE] + (np.clip(part, 0.0, 1.0) * chosen) @ variance

    # The margin absorbs rounding in the load, which a steep ratio would magnify.
    margin = OUTWARD * rounding_slack(network)[MEAN, 0]
    least = filled(ranges.low[MEAN] - margin, order, 0.0)
    greatest = filled(ranges.high[MEAN] + margin, order[::-1], 1.0)
    ranges.low[VARIANCE] = np.maximum(ranges.low[VARIANCE], least)
    ranges.high[VARIANCE] = np.minimum(ranges.high[VARIANCE], greatest)


def _share_total(ranges: SiteRanges, total: Floats, slack: Floats) -> None:
    """An echelon carries all demand: a site takes what the others cannot, and no more."""
    most, least = np.maximum(ranges.high, 0.0) * ranges.allowed, ranges.low * ranges.required
    left_over = total - most.sum(axis=1, keepdims=True) + most
    ranges.required |= (left_over > slack).any(axis=0)
    ranges.low = np.maximum(ranges.low, left_over - OUTWARD * slack)
    room = total - least.sum(axis=1, keepdims=True) + least
    ranges.high = np.minimum(ranges.high, room + OUTWARD * slack)


def _across_sources(domain: Domain, slack: Floats) -> None:
    """A plant carries the sum of its warehouses. Arrays here are (2, plants, warehouses)."""
    plants, warehouses = domain.echelons
    least = warehouses.low[:, None, :] * _sure_sources(domain)
    most = np.maximum(warehouses.high, 0.0)[:, None, :] * domain.sources
    plants.low = np.maximum(plants.low, least.sum(axis=2))
    plants.high = np.minimum(plants.high, most.sum(axis=2))
    room = plants.high - least.sum(axis=2) + OUTWARD * slack
    lack = plants.low - most.sum(axis=2) - OUTWARD * slack
    high = np.minimum(room[:, :, None] + least, most)
    low = np.maximum(lack[:, :, None] + most, warehouses.low[:, None, :])
    domain.sources &= (low <= high + slack[:, :, None]).all(axis=0)
    fed = domain.sources.any(axis=0)
    warehouses.high = np.where(domain.sources, high, 0.0).max(axis=1, initial=0.0)
    warehouses.low = np.where(fed, np.where(domain.sources, low, np.inf).min(axis=1), 0.0)
