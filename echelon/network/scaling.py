"""An instance as the methods see it: scaled to about 1, with its trivial cases removed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from echelon.network.coupling import CoupledStock
from echelon.network.curves import SiteCurves
from echelon.network.rows import NO_ROWS, OPEN, SOURCE, LinearRows
from echelon.network.variants import Variants, variants_of
from echelon_support.arrays import Flags, Floats, Indices
from instances import Design, Instance
from instances.columns import SIZED_COLUMNS, Sizes
from instances.stock import StockCost, stock_costs, summed

MEAN, VARIANCE = 0, 1  # the rows of every array that holds both
TERMS = ("mean", "variance")
SCALED_COST = 1000.0  # keeps solvers' absolute tolerances far below a gap of 1e-6
DEAREST = 1e7 * SCALED_COST  # solvers lose the other costs' digits beside anything larger
Derived = TypeVar("Derived")


class Assignment(NamedTuple):
    """A design by row numbers. A warehouse that serves no retailer ignores its plant."""

    warehouse_of: Indices  # by retailer of the network
    plant_of: Indices  # by warehouse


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
    an idle site never costs more. A site forced open has its fixed cost in `constant`.
    Retailers without demand or variance are left out, and so are the lanes that a pin rules out.
    `open_range` counts the open sites that are not forced. CO2 is per unit of demand, and 0 where
    there is no lane or no cap. A site's handling cost is part of the lanes that leave it. Where
    there is a `stock`, that prices all inventory, and the curves are 0. A design must also
    meet the rows that the user has `added`.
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
        amount = np.hstack(self.amounts_at_sites(assignment))
        return self.added.hold_at(self.added.sums(*assignment, amount))

    def is_weightless(self) -> Flags:
        """Retailers so small that a solver's tolerance could let a closed site serve them."""
        return self.demand < 1e-3 * self.total[MEAN] + 1e-12

    def amounts_at_sites(self, assignment: Assignment) -> tuple[Floats, Floats]:
        """Mean and variance through each plant and each warehouse, both (2, sites)."""
        plants, warehouses = self.source_cost.shape
        plant_of_retailer = assignment.plant_of[assignment.warehouse_of]
        return (
            np.array([np.bincount(plant_of_retailer, a, plants) for a in self.amount]),
            np.array([np.bincount(assignment.warehouse_of, a, warehouses) for a in self.amount]),
        )

    def arguments_at_sites(self, assignment: Assignment) -> tuple[Floats, Floats]:
        """What stands under each root at the plants and at the warehouses, by term and site."""
        if (stock := self.stock) is None:
            return self.amounts_at_sites(assignment)
        homes, plant_of = assignment
        plants, warehouses = (
            np.array([cost.argument(stock.sums(echelon, at)) for cost in stock.costs[echelon]])
            for echelon, at in enumerate((plant_of[homes], homes))
        )
        return plants, warehouses

    @property
    def kinds(self) -> list[int]:
        """By term: whether its roots are of the MEAN or of the VARIANCE."""
        return [cost.kind for cost in self.stock.costs[0]] if self.stock else [MEAN, VARIANCE]

    def design(self, assignment: Assignment) -> Design:
        """The design by names. Its purchases are left to the evaluator."""
        used, names = np.unique(assignment.warehouse_of), []
        sizes: dict[str, str] = {}
        for sites, rows in zip(self.echelons, (assignment.plant_of[used], used), strict=True):
            own, size = sites.variants.sites.names, sites.variants.sites.options.size
            names.append({row: own[sites.site[row]] for row in rows.tolist()})
            sizes |= {name: size[sites.variants.option[row]] for row, name in names[-1].items()}
        plants, warehouses = names
        homes = zip(self.retailer_names, assignment.warehouse_of.tolist(), strict=True)
        return Design(
            retailers={name: warehouses[k] for name, k in homes},
            warehouses={name: plants[assignment.plant_of[k]] for k, name in warehouses.items()},
            sizes={name: size for name, size in sizes.items() if size},
        )


def scale(instance: Instance, bound: float = 0.0) -> Network:
    """Build the scaled view of `instance`, whose optimum is known to be at least `bound`."""
    retailers, suppliers = instance.retailers, instance.suppliers
    needy = np.flatnonzero(retailers.need_service())
    amount = np.array([retailers.demand[needy], retailers.variance[needy]])
    unit = np.array([row.mean() if row.any() else 1.0 for row in amount])
    supply, source, serve = (lanes.to_matrix(len(a), len(b)) for a, lanes, b in instance.legs())
    supply += suppliers.unit_cost[:, None]
    for leg, cost in ((1, source), (2, serve)):
        pinned = instance.pinned_origins(leg)
        ends = np.flatnonzero(pinned >= 0)
        kept = cost[pinned[ends], ends]
        cost[:, ends] = np.inf
        cost[pinned[ends], ends] = kept
    *both, has_lane = variants_of(instance, np.isfinite(source))
    built = [_built(each) for each in both]
    rows = (np.arange(len(suppliers)), both[0].site, both[1].site, needy)
    legs = [np.ix_(*ends) for ends in pairwise(rows)]
    supply, source, serve = (
        cost[leg] for cost, leg in zip((supply, source, serve), legs, strict=True)
    )
    source = np.where(has_lane, source + built[0].handling_cost[:, None], np.inf)
    serve += built[1].handling_cost[:, None]
    co2, co2_cap = _scaled_co2(instance, legs, unit[MEAN])
    costs = [
        stock_costs(
            instance.demand, own, own.lead_time + each.transit, instance.safety_factors(own)
        )
        for own, each in zip(built, both, strict=True)
    ]
    is_coupled = bool(instance.couplings()) and any(c.weight.any() for own in costs for c in own)
    constant = sum(_paid_for_certain(each).sum() for each in both)

    def in_units_of(cost_unit: float) -> Network:
        per_unit, amounts = unit[MEAN] / cost_unit, instance.demand.amounts[:, needy]
        plants, warehouses = (
            _echelon(kind, each, own, _weights(stock, unit) * (not is_coupled), unit, cost_unit)
            for kind, each, own, stock in zip(
                ("plant", "warehouse"), both, built, costs, strict=True
            )
        )
        return Network(
            instance=instance,
            retailer_names=tuple(retailers.names[row] for row in needy),
            amount=amount / unit[:, None],
            plants=plants,
            warehouses=warehouses,
            supplier_capacity=np.minimum(suppliers.capacity, amount[MEAN].sum()) / unit[MEAN],
            supply_cost=supply * per_unit,
            source_cost=source * per_unit,
            serve_cost=serve * per_unit,
            constant=float(constant / cost_unit),
            amount_unit=unit,
            cost_unit=cost_unit,
            open_range=_open_range(instance, [len(own) for own in built]),
            supply_co2=co2[0],
            source_co2=co2[1] * has_lane,
            serve_co2=co2[2],
            co2_cap=co2_cap,
            stock=CoupledStock.scaled(amounts, costs, cost_unit) if is_coupled else None,
        )

    network = in_units_of(max(_typical_cost(in_units_of(1.0)), bound) / SCALED_COST)
    # A huge cost that stands for "forbidden" is lowered to DEAREST. No design gets dearer, so every
    # lower bound also holds for the true costs, which the evaluator charges.
    for each in _costs(network):
        np.minimum(each, DEAREST, out=each, where=each < np.inf)
    return network


def is_outgrown(network: Network, bound: float) -> bool:
    """Whether `bound` shows that a design must pay one of the costs that `scale` lowered."""
    is_large = bound > 10 * SCALED_COST * network.cost_unit
    return is_large and any((costs == DEAREST).any() for costs in _costs(network))


def _costs(network: Network) -> list[Floats]:
    costs = [network.supply_cost, network.source_cost, network.serve_cost]
    costs += [c for sites in network.echelons for c in (sites.fixed_cost, sites.weight)]
    return costs + [c.weight for own in (network.stock.costs if network.stock else ()) for c in own]


def _built(variants: Variants) -> Sizes:
    """Each variant's numbers."""
    options = variants.sites.options
    if len(variants.option) == len(options):
        return options
    columns = (getattr(options, name)[variants.option] for name in SIZED_COLUMNS)
    return Sizes(variants.site, variants.labels(), *columns)


def _paid_for_certain(variants: Variants) -> Floats:
    """By the instance's site: the least fixed cost of one that is forced open, and else 0."""
    sites, least = variants.sites, np.full(len(variants.sites), np.inf)
    np.minimum.at(least, sites.options.site, sites.options.fixed_cost)
    return np.where(sites.has_status("open"), least, 0.0)


def _weights(costs: list[StockCost], unit: Floats) -> Floats:
    """Of the roots of one product's mean and variance, which the instance counts in volume."""
    volume = costs[0].pool.volume
    weight = np.array([sum(c.weight * c.root_factor for c in costs if c.kind == k) for k in (0, 1)])
    return weight * np.sqrt(unit / [volume, volume**2])[:, None]


def _open_range(instance: Instance, variants: list[int]) -> Indices:
    rows = []
    for kind, count in zip(("plant", "warehouse"), variants, strict=True):
        least, most = instance.open_range(kind)
        forced = getattr(instance, f"{kind}s").status.count("open")
        rows.append([min(max(least - forced, 0), count + 1), min(most - forced, count)])
    return np.array(rows, dtype=np.int64)


def _scaled_co2(instance: Instance, legs: list[Any], unit: float) -> tuple[list[Floats], float]:
    """The three legs' CO2 and the cap, which comes to 1 for each retailer unless it is 0.

    `legs` pick the rows and columns of each leg's matrix.
    """
    demand, cap = instance.retailers.demand.sum(), instance.co2_cap
    dirtiest_path = sum(lanes.co2.max(initial=0.0) for _, lanes, _ in instance.legs())
    if cap is None or cap >= demand * dirtiest_path:
        return [np.zeros((origins.size, ends.size)) for origins, ends in legs], math.inf
    co2 = [
        lanes.co2_matrix(len(origins), len(ends))[leg]
        for (origins, lanes, ends), leg in zip(instance.legs(), legs, strict=True)
    ]
    if cap == 0:  # all that matters is whether a lane emits
        return [(rates > 0).astype(float) for rates in co2], 0.0
    retailers = co2[2].shape[1]
    return [rates * (unit * retailers / cap) for rates in co2], float(retailers)


def _echelon(
    kind: str, variants: Variants, built: Sizes, weight: Floats, unit: Floats, cost_unit: float
) -> Echelon:
    sites, site = variants.sites, variants.site
    return Echelon(
        kind=kind,
        names=variants.labels(),
        usable=~sites.has_status("closed")[site],
        forced=sites.has_status("open")[site],
        capacity=built.capacity / unit[MEAN],
        fixed_cost=(built.fixed_cost - _paid_for_certain(variants)[site]) / cost_unit,
        curves=SiteCurves.of_roots(weight / cost_unit),
        variants=variants,
    )


def cheapest_purchase(supply_cost: Floats) -> Floats:
    """Each plant's least cost per unit. It is 0 without a supplier: such a plant has no load."""
    least = supply_cost.min(axis=0, initial=np.inf)
    return np.where(np.isinf(least), 0.0, least)


def simple_bound(network: Network) -> float:
    """A lower bound: each unit takes its cheapest path, with sites' costs per unit as when full."""
    total = network.total

    def share(sites: Echelon) -> Floats:
        room = np.minimum(sites.capacity, total[MEAN])
        when_full = sites.fixed_cost + sites.curves.of_term(MEAN).cost(room)
        usable = sites.usable & (room > 0)
        return np.divide(when_full, room, out=np.full(len(room), np.inf), where=usable)

    price = network.supply_cost.min(axis=0, initial=np.inf) + share(network.plants)
    price = (price[:, None] + network.source_cost).min(axis=0, initial=np.inf)
    price = price + share(network.warehouses)
    price = (price[:, None] + network.serve_cost).min(axis=0, initial=np.inf)
    moved = network.demand > 0
    # Safety stock is cheapest when it is pooled at one site of each echelon.
    pooled = sum(
        sites.curves.cost(np.outer(total, sites.usable))[VARIANCE, sites.usable].min()
        for sites in network.echelons
        if sites.usable.any()
    )
    return float(network.constant + price[moved] @ network.demand[moved] + pooled)


def _typical_cost(network: Network) -> float:
    """The optimum's order of magnitude, unmoved by a few prohibitive lanes or sites."""
    costs = np.concatenate([part.ravel() for part in _costs(network)])
    costs = costs[np.isfinite(costs) & (costs > 0)]
    bound = simple_bound(network)
    if (stock := network.stock) and len(network.demand):
        whole = np.abs(stock.amounts).sum(axis=1, keepdims=True)
        bound += sum(stock.cost(echelon, whole).min() for echelon in range(2))
    if 0 < bound < math.inf:
        return bound
    return float(np.median(costs)) if len(costs) else 1.0
