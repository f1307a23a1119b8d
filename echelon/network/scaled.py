"""A network as the methods see it, and its designs by row numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from echelon.network.coupling import CoupledStock
from echelon.network.curves import SiteCurves
from echelon.network.rows import NO_ROWS, OPEN, SERVE, SOURCE, LinearRows
from echelon.network.variants import Variants
from echelon_support.arrays import Flags, Floats, Indices
from instances import Design, Instance
from instances.stock import summed

MEAN, VARIANCE = 0, 1  # the rows of every array that holds both
TERMS = ("mean", "variance")
Derived = TypeVar("Derived")


class DeliveryRows(NamedTuple):
    """Each gives a warehouse a share of a retailer. A share of 0 keeps an idle warehouse open."""

    warehouse: Indices
    retailer: Indices
    share: Floats

    def taken(self, which: np.ndarray) -> "DeliveryRows":
        return DeliveryRows._make(field[which] for field in self)


class Assignment(NamedTuple):
    """A design by row numbers. A warehouse without a delivery ignores its plant."""

    warehouse_of: Indices  # by retailer of the network: the one with the largest share
    plant_of: Indices  # by warehouse
    split: DeliveryRows | None = None  # all deliveries, where `warehouse_of` does not tell them

    @classmethod
    def of(cls, deliveries: DeliveryRows, plant_of: Indices) -> "Assignment":
        """Every retailer must have a delivery."""
        order = np.lexsort((-deliveries.share, deliveries.retailer))
        largest = order[np.unique(deliveries.retailer[order], return_index=True)[1]]
        is_whole = len(largest) == len(order)
        return cls(deliveries.warehouse[largest], plant_of, None if is_whole else deliveries)

    @property
    def deliveries(self) -> DeliveryRows:
        if self.split is not None:
            return self.split
        count = len(self.warehouse_of)
        return DeliveryRows(self.warehouse_of, np.arange(count), np.ones(count))

    def open_sites(self, plants: int) -> Flags:
        """By site, with the network's `plants` first."""
        is_open, used = np.zeros(plants + len(self.plant_of), bool), self.deliveries.warehouse
        is_open[self.plant_of[used]] = is_open[plants + used] = True
        return is_open


@dataclass(frozen=True)
class Echelon:
    """The plants or the warehouses. A site's inventory costs what its two `curves` say.

    A site here is one of the `variants` of the instance's `site`, of which at most one may open.
    """

    kind: str
    names: tuple[str, ...]
    usable: Flags
    forced: Flags
    capacity: Floats
    fixed_cost: Floats
    curves: SiteCurves
    variants: Variants

    @cached_property
    def site(self) -> Indices:
        return self.variants.site

    @cached_property
    def has_rivals(self) -> bool:
        """Whether some site has several variants, which exclude one another."""
        return len(self.names) > len(self.variants.sites)

    @cached_property
    def first_variant(self) -> Indices:
        """For each variant, the first one of its site. A site's variants stand together."""
        return np.searchsorted(self.site, self.site)

    def by_site(self, values: np.ndarray) -> Floats:
        """For each variant, the sum over all those of its site."""
        return summed(values[None], self.site, len(self.variants.sites))[0, self.site]

    def favourites(self, score: Floats) -> Flags:
        """The variant of each site that scores most."""
        order, chosen = np.lexsort((-score, self.site)), np.zeros(len(score), bool)
        chosen[order[np.unique(self.site[order], return_index=True)[1]]] = True
        return chosen

    @property
    def weight(self) -> Floats:
        return self.curves.weight


@dataclass(frozen=True)
class Network:
    """Scaled data. Lane costs are per unit of demand, and infinite where there is no lane.

    Here a site is *open* exactly when it serves a retailer. No optimum is lost, because closing
    an idle site never costs more. Only a warehouse that `may_idle` can be open without a retailer.
    A site forced open has its fixed cost in `constant`.
    Retailers without demand or variance are left out, and so are the lanes that a pin rules out.
    `open_range` counts the open sites that are not forced. CO2 is per unit of demand, and 0 where
    there is no lane or no cap. A site's handling cost is part of the lanes that leave it. Where
    there is a `stock`, that prices all inventory, and the curves are 0. A design must also
    meet the `added` rows: that of a service rule, and those of the user.
    """

    instance: Instance
    retailer_names: tuple[str, ...]
    amount: Floats  # (2, retailers): mean and variance
    plants: Echelon
    warehouses: Echelon
    supplier_capacity: Floats  # at most the total demand
    supply_cost: Floats  # (suppliers, plants), purchase included
    source_cost: Floats  # (plants, warehouses)
    serve_cost: Floats  # (warehouses, retailers)
    constant: float
    amount_unit: Floats  # (2,): the instance's units in one of ours
    cost_unit: float
    open_range: Indices  # (2 echelons, 2): the least and the greatest number
    supply_co2: Floats
    source_co2: Floats
    serve_co2: Floats
    co2_cap: float  # infinite if there is none
    stock: CoupledStock | None = None
    added: LinearRows = NO_ROWS

    @property
    def demand(self) -> Floats:
        return self.amount[MEAN]

    @property
    def variance(self) -> Floats:
        return self.amount[VARIANCE]

    @property
    def total(self) -> Floats:
        return self.amount.sum(axis=1)

    @property
    def echelons(self) -> tuple[Echelon, Echelon]:
        return self.plants, self.warehouses

    @cached_property
    def may_split(self) -> Flags:
        """By retailer."""
        return self.instance.may_split[self.instance.retailers.need_service()]

    @cached_property
    def has_splits(self) -> bool:
        return bool(self.may_split.any())

    @cached_property
    def may_idle(self) -> Flags:
        """By warehouse: whether it could take a share, however small, and so counts as in use."""
        return np.asarray(np.isfinite(self.serve_cost[:, self.may_split]).any(axis=1))

    @property
    def is_capped(self) -> bool:
        return self.co2_cap < math.inf

    def is_counted(self, echelon: int) -> bool:
        """Whether a least or greatest number of open sites can bind."""
        return self._is_counted[echelon]

    @cached_property
    def _is_counted(self) -> list[bool]:
        ranges = zip(self.open_range, self.echelons, strict=True)
        return [bool(least > 0 or most < (~sites.forced).sum()) for (least, most), sites in ranges]

    @cached_property
    def first_variant(self) -> Indices:
        """By site, plants first: the first of the variants that share a site."""
        plants, warehouses = (sites.first_variant for sites in self.echelons)
        return np.append(plants, len(plants) + warehouses)

    @cached_property
    def gains_by_opening(self) -> Flags:
        """By site, plants first: whether it could help to meet a rule by opening idle."""
        terms, plants = self.added.halves, len(self.source_cost)
        gains = np.full(len(self.first_variant), self.open_range[:, 0].any())
        gains[terms.origin[(terms.kind == OPEN) & (terms.weight < 0)]] = True
        gains[plants + terms.destination[(terms.kind == SOURCE) & (terms.weight < 0)]] = True
        gains[plants:] |= gains[:plants].any()  # an idle warehouse would keep a plant open
        return gains

    def derived(self, derive: Callable[["Network"], Derived]) -> Derived:
        """`derive(self)`, which is computed once."""
        known = vars(self).setdefault("_derived", {})
        return known[derive] if derive in known else known.setdefault(derive, derive(self))

    def meets_added_rows(self, assignment: Assignment) -> bool:
        if not self.added:
            return True
        return self.added.hold_at(self.sums_of(self.added, assignment))

    def sums_of(self, rows: LinearRows, assignment: Assignment) -> Floats:
        """Each row's sum in the design."""
        is_open, shares = assignment.open_sites(len(self.source_cost)), np.zeros((0, 0))
        if (rows.terms.kind == SERVE).any():
            shares = self.shares_of(assignment)
        feeder = np.where(is_open[len(self.source_cost) :], assignment.plant_of, -1)
        return rows.sums(
            is_open, np.hstack(self.amounts_at_sites(assignment))[MEAN], feeder, shares
        )

    def shares_of(self, assignment: Assignment) -> Floats:
        """By warehouse and retailer."""
        shares, (warehouse, retailer, share) = (
            np.zeros(self.serve_cost.shape),
            assignment.deliveries,
        )
        shares[warehouse, retailer] = share
        return shares

    def is_weightless(self) -> Flags:
        """Retailers so small that a solver's tolerance could let a closed site serve them."""
        return self.demand < 1e-3 * self.total[MEAN] + 1e-12

    def amounts_at_sites(
        self, assignment: Assignment, amounts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Mean and variance, or these `amounts`, through each plant and through each warehouse."""
        (plants, warehouses), (used, retailer, share) = (
            self.source_cost.shape,
            assignment.deliveries,
        )
        carried = (self.amount if amounts is None else amounts)[:, retailer] * share
        return summed(carried, assignment.plant_of[used], plants), summed(carried, used, warehouses)

    def arguments_at_sites(self, assignment: Assignment) -> tuple[Floats, Floats]:
        """What stands under each root at the plants and at the warehouses, by term and site."""
        if (stock := self.stock) is None:
            return self.amounts_at_sites(assignment)
        sums = self.amounts_at_sites(assignment, stock.amounts)
        plants, warehouses = (
            np.array([cost.argument(own) for cost in costs])
            for costs, own in zip(stock.costs, sums, strict=True)
        )
        return plants, warehouses

    @property
    def kinds(self) -> list[int]:
        """By term: whether its roots are of the MEAN or of the VARIANCE."""
        return [cost.kind for cost in self.stock.costs[0]] if self.stock else [MEAN, VARIANCE]

    def design(self, assignment: Assignment) -> Design:
        """The design by names. Its purchases are left to the evaluator."""
        used, names = np.unique(assignment.deliveries.warehouse), []
        sizes: dict[str, str] = {}
        for sites, rows in zip(self.echelons, (assignment.plant_of[used], used), strict=True):
            own, size = sites.variants.sites.names, sites.variants.sites.options.size
            names.append({row: own[sites.site[row]] for row in rows.tolist()})
            sizes |= {name: size[sites.variants.option[row]] for row, name in names[-1].items()}
        plants, warehouses = names
        homes = zip(self.retailer_names, assignment.warehouse_of.tolist(), strict=True)
        shares: dict[str, dict[str, float]] = {}
        for k, retailer, share in zip(*(f.tolist() for f in assignment.split or ()), strict=True):
            shares.setdefault(self.retailer_names[retailer], {})[warehouses[k]] = share
        return Design(
            shares=shares,
            retailers={name: warehouses[k] for name, k in homes},
            warehouses={name: plants[assignment.plant_of[k]] for k, name in warehouses.items()},
            sizes={name: size for name, size in sizes.items() if size},
        )
