"""A set of designs as plain data: what may be used, and the range of every root's argument."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from echelon.network.scaled import MEAN, TERMS, Assignment, Echelon, Network
from echelon_support.arrays import Flags, Floats
from instances.evaluator import CAPACITY_TOLERANCE

MOST_UNITS = 1024  # in the smallest demand
# Every difference is rounded outward by this part of `rounding_slack`. Otherwise, once a range has
# shrunk to a point, each round of propagation would multiply its error until it cut off the design.
OUTWARD = 1e-4


@dataclass
class SiteRanges:
    """Which sites may and must be open, and their mean and variance (2, sites) if they are."""

    allowed: Flags
    required: Flags
    low: Floats
    high: Floats

    def copy(self) -> SiteRanges:
        return SiteRanges(*(part.copy() for part in vars(self).values()))

    def union(self, other: SiteRanges) -> SiteRanges:
        low = np.minimum(*(np.where(r.allowed, r.low, np.inf) for r in (self, other)))
        high = np.maximum(*(np.where(r.allowed, r.high, 0.0) for r in (self, other)))
        allowed = self.allowed | other.allowed
        return SiteRanges(allowed, self.required & other.required, np.minimum(low, high), high)

    def admits(self, is_open: Flags, amount: Floats, slack: Floats) -> bool:
        inside = ((amount >= self.low - slack) & (amount <= self.high + slack)).all(axis=0)
        return bool(np.where(is_open, self.allowed & inside, ~self.required).all())


@dataclass
class Domain:
    """The designs that use only these lanes and keep their open sites within these ranges."""

    plants: SiteRanges
    warehouses: SiteRanges
    sources: Flags  # (plants, warehouses)
    serves: Flags  # (warehouses, retailers)

    @property
    def echelons(self) -> tuple[SiteRanges, SiteRanges]:
        return self.plants, self.warehouses

    def copy(self) -> Domain:
        return Domain(*(part.copy() for part in vars(self).values()))

    def union(self, other: Domain) -> Domain:
        """The smallest domain that holds both."""
        return Domain(
            self.plants.union(other.plants),
            self.warehouses.union(other.warehouses),
            self.sources | other.sources,
            self.serves | other.serves,
        )

    def contains(self, network: Network, assignment: Assignment) -> bool:
        homes, retailers, _ = assignment.deliveries
        used = np.unique(homes)
        feeding = assignment.plant_of[used]
        plants, warehouses = (np.arange(count) for count in self.sources.shape)
        at_plants, at_warehouses = network.amounts_at_sites(assignment)
        slack = rounding_slack(network)
        return (
            bool(self.serves[homes, retailers].all())
            and bool(self.sources[feeding, used].all())
            and self.plants.admits(np.isin(plants, feeding), at_plants, slack)
            and self.warehouses.admits(np.isin(warehouses, used), at_warehouses, slack)
        )


def rounding_slack(network: Network) -> Floats:
    """How far (2, 1) a sum may stray past a range before it counts as outside."""
    return 4e-9 * network.total[:, None]


def common_unit(demand: Floats) -> float:
    """A number of which every demand is a whole multiple, or 0 if only a tiny one is."""
    positive = demand[demand > 0]
    if not len(positive):
        return 1.0
    units = positive.min() / np.arange(1, MOST_UNITS + 1)
    for value in np.unique(positive):
        units = units[np.abs(value / units - np.round(value / units)) < 1e-10]
    return float(units[0]) if len(units) else 0.0


def whole_domain(network: Network) -> Domain:
    """Every design of the network, with no range narrowed but by capacity."""
    unit = 0.0 if network.has_splits else common_unit(network.demand)

    def ranges(sites: Echelon) -> SiteRanges:
        high = np.repeat(network.total[:, None], len(sites.names), axis=1)
        high[MEAN] = np.minimum(high[MEAN], sites.capacity * (1 + CAPACITY_TOLERANCE))
        if unit:  # loads are whole units, and a relaxation that used the rest would leave a gap
            whole_units = np.floor(high[MEAN] / unit + 1e-6) * unit * (1 + CAPACITY_TOLERANCE)
            high[MEAN] = np.minimum(high[MEAN], whole_units)
        return SiteRanges(
            sites.usable.copy(), np.zeros_like(sites.usable), np.zeros_like(high), high
        )

    plants, warehouses = ranges(network.plants), ranges(network.warehouses)
    return Domain(
        plants,
        warehouses,
        sources=np.isfinite(network.source_cost) & plants.allowed[:, None] & warehouses.allowed,
        serves=np.isfinite(network.serve_cost) & warehouses.allowed[:, None],
    )


class InventoryRoot(NamedTuple):
    """One inventory cost, `weight * sqrt(x)`, whose x lies in [low, high] if the site is open."""

    echelon: int  # 0 for plants, 1 for warehouses
    site: int
    term: int
    weight: float
    low: float
    high: float

    def label(self, network: Network) -> str:
        sites = network.echelons[self.echelon]
        return f"{sites.kind}_{term_name(network, self.term)}[{sites.names[self.site]}]"


def term_name(network: Network, term: int) -> str:
    """For a variable's name. The terms of one kind are numbered from the second on."""
    kind = network.kinds[term]
    number = network.kinds[: term + 1].count(kind)
    return TERMS[kind] + (str(number) if number > 1 else "")


def roots(network: Network, domain: Domain, *, free_too: bool = False) -> list[InventoryRoot]:
    """The roots of all allowed sites. Those that cost nothing come only with `free_too`."""
    found = []
    for echelon, ranges in enumerate(domain.echelons):
        weight, low, high = network.echelons[echelon].weight, ranges.low, ranges.high
        if network.stock:
            weight, low, high = _coupled_roots(network, domain, echelon)
        found += [
            InventoryRoot(
                echelon, site, term, weight[term, site], low[term, site], high[term, site]
            )
            for site in np.flatnonzero(ranges.allowed).tolist()
            for term in range(len(weight))
            if high[term, site] > 0 and (free_too or weight[term, site] > 0)
        ]
    return found


def _coupled_roots(network: Network, domain: Domain, echelon: int) -> tuple[Floats, Floats, Floats]:
    """Each root's weight and range, by term and site. A sum that can change sign can be 0."""
    assert network.stock is not None
    low, high = amount_ranges(network, domain, echelon, network.stock.amounts)
    nearest, farthest = np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)
    ends = [
        (c.weight, c.argument(nearest), c.argument(farthest)) for c in network.stock.costs[echelon]
    ]
    weight, low, high = map(np.array, zip(*ends, strict=True))
    return weight, low, high


def amount_ranges(
    network: Network, domain: Domain, echelon: int, amounts: Floats, sites: Any = slice(None)
) -> tuple[Floats, Floats]:
    """The least and the greatest sum of each row of `amounts` at each of `sites`, if it is open.

    Each is the optimum of a fractional knapsack within the site's range of load.
    """
    ranges, demand = domain.echelons[echelon], network.demand
    reach = domain.serves if echelon else domain.sources.astype(float) @ domain.serves > 0
    slack = rounding_slack(network)[MEAN, 0]
    least_load, most_load = ranges.low[MEAN, sites] - slack, ranges.high[MEAN, sites] + slack
    reach = reach[sites]

    def greatest(amount: Floats) -> Floats:
        order = np.argsort(-np.arctan2(amount, demand), kind="stable")
        size, gain, chosen = demand[order], amount[order], reach[:, order]
        load = np.clip(chosen @ (size * (gain > 0)), least_load, most_load)
        room = load[:, None] - np.cumsum(chosen * size, axis=1) + size
        part = np.divide(room, size, out=np.tile(1.0 * (gain > 0), (len(room), 1)), where=size > 0)
        return (np.clip(part, 0.0, 1.0) * chosen) @ gain * ranges.allowed[sites]

    shape = len(amounts), len(reach)
    low = -np.array([greatest(-row) for row in amounts]).reshape(shape)
    high = np.array([greatest(row) for row in amounts]).reshape(shape)
    return np.minimum(low, high), high


def root_ceiling(high: Floats) -> Floats:
    """An upper bound on sqrt(x) for x <= high, which is loose on purpose.

    If a design puts a root exactly at its bound, SCIP's rounding can cut that design off.
    """
    return 1.01 * np.sqrt(high) + 0.01
