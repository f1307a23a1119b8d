"""The one solver-free function that checks and prices every design."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from instances.columns import Lanes, Places, Sites
from instances.design import Design, Shipment
from instances.errors import InputError, Problem
from instances.frozen import Flags, Floats, FrozenMap, Indices
from instances.instance import Instance
from instances.supply import cheapest_supply, cheapest_supply_within

FORMAT = 1
CAPACITY_TOLERANCE = 1e-9  # relative; lets 0.1 + 0.2 fit into 0.3


@dataclass(frozen=True)
class SitePolicy:
    """An open site's throughput and its (q, RP) policy, by equations 2 and 5.

    `utilisation` is None without a positive, finite capacity, and `order_quantity` is None
    without a holding cost.
    """

    name: str
    echelon: str
    load: float
    variance: float
    utilisation: float | None
    order_quantity: float | None
    safety_stock: float
    reorder_point: float


def sites_frame(sites: Iterable[SitePolicy]) -> pd.DataFrame:
    return pd.DataFrame([asdict(s) for s in sites], columns=[f.name for f in fields(SitePolicy)])


@dataclass(frozen=True)
class Evaluation:
    """A design's true cost per period, and the rules that it breaks.

    A design over capacity is still priced. One that leaves demand unserved or uses a missing
    lane has no price: `cost` is None and `costs` is empty. `co2` is the transport CO2 per period;
    it is None without a price, or if a lane that carries goods has no `co2`.
    """

    design: Design
    cost: float | None
    costs: Mapping[str, float]
    sites: tuple[SitePolicy, ...]
    violations: tuple[str, ...]
    co2: float | None = None

    @property
    def feasible(self) -> bool:
        return not self.violations

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "feasible": self.feasible,
            "violations": list(self.violations),
            "cost": self.cost,
            "co2": self.co2,
            "design": self.design.to_dict(),
            "costs": dict(self.costs),
            "sites": [asdict(site) for site in self.sites],
        }

    def to_frame(self) -> pd.DataFrame:
        """One row for each open site."""
        return sites_frame(self.sites)


@dataclass(frozen=True)
class _Echelon:
    """What a design sends through the plants or through the warehouses."""

    kind: str
    sites: Sites
    named: Flags
    load: Floats
    variance: Floats

    @property
    def is_open(self) -> Flags:
        return self.named | self.sites.has_status("open")


def evaluate(instance: Instance, design: Design) -> Evaluation:
    """Check `design` against every rule of the model and price it by equation 7."""
    retailers, by_warehouse = (instance.retailers, design.retailers)
    served = _rows(retailers, by_warehouse, "retailer")
    serving = _rows(instance.warehouses, by_warehouse.values(), "warehouse")
    fed = _rows(instance.warehouses, design.warehouses, "warehouse")
    feeding = _rows(instance.plants, design.warehouses.values(), "plant")

    # A retailer without demand opens nothing, wherever the design puts it.
    needy = retailers.need_service()[served]
    served, serving = served[needy], serving[needy]
    demand, variance = retailers.demand[served], retailers.variance[served]
    warehouses = _gather("warehouse", instance.warehouses, serving, demand, variance)
    warehouses.named[fed] = True
    plants = _gather(
        "plant", instance.plants, feeding, warehouses.load[fed], warehouses.variance[fed]
    )

    co2 = _co2(instance.plant_lanes, feeding, fed, warehouses.load[fed])
    co2 += _co2(instance.warehouse_lanes, serving, served, demand)
    supply = design.supply if design.supply is not None else _buy(instance, plants.load, co2)
    sellers = _rows(instance.suppliers, (s.supplier for s in supply), "supplier")
    buyers = _rows(instance.plants, (s.plant for s in supply), "plant")
    bought = _quantities(supply)
    sellers, buyers, bought = sellers[bought > 0], buyers[bought > 0], bought[bought > 0]
    co2 += _co2(instance.supplier_lanes, sellers, buyers, bought)

    gaps = [
        f"retailer {retailers.names[row]} has no warehouse"
        for row in np.setdiff1d(np.flatnonzero(retailers.need_service()), served)
    ]
    gaps += [
        f"warehouse {instance.warehouses.names[row]} serves retailers but has no plant"
        for row in np.setdiff1d(serving, fed)
    ]
    gaps += _unbalanced_plants(plants, np.bincount(buyers, bought, len(instance.plants)))
    transport = {}
    moves = {
        "supplier_to_plant": (sellers, buyers, bought),
        "plant_to_warehouse": (feeding, fed, warehouses.load[fed]),
        "warehouse_to_retailer": (serving, served, demand),
    }
    for (origins, lanes, ends), (leg, (source, sink, units)) in zip(
        instance.legs(), moves.items(), strict=True
    ):
        rate = lanes.cost_of(source, sink)
        exists = np.isfinite(rate)
        transport[leg] = math.fsum(rate[exists] * units[exists])
        gaps += [
            f"there is no lane from {origins.names[a]} to {ends.names[b]}"
            for a, b in zip(source[~exists], sink[~exists], strict=True)
        ]

    sold = np.bincount(sellers, bought, len(instance.suppliers)).astype(float)
    breaches = [
        *_over_capacity("supplier", instance.suppliers.names, sold, instance.suppliers.capacity),
        *_site_breaches(plants),
        *_site_breaches(warehouses),
        *_broken_pins(instance, 1, feeding, fed),
        *_broken_pins(instance, 2, serving, served),
        *_broken_counts(instance, plants, feeding[np.isin(fed, serving)]),
        *_broken_counts(instance, warehouses, serving),
    ]
    cap = math.inf if instance.co2_cap is None else instance.co2_cap
    if not gaps and co2 > cap * (1 + CAPACITY_TOLERANCE):
        breaches.append(f"transport CO2 {co2:.12g} exceeds co2_cap {cap:.12g}")
    costs = {
        "purchase": math.fsum(sold * instance.suppliers.unit_cost),
        **transport,
        **_site_costs(plants, instance.safety_factor),
        **_site_costs(warehouses, instance.safety_factor),
    }
    return Evaluation(
        design=Design(design.retailers, design.warehouses, supply),
        cost=None if gaps else math.fsum(costs.values()),
        costs=FrozenMap({} if gaps else costs),
        sites=tuple(p for e in (plants, warehouses) for p in _policies(e, instance.safety_factor)),
        violations=(*gaps, *breaches),
        co2=None if gaps or math.isnan(co2) else co2,
    )


def _rows(places: Places, names: Iterable[str], kind: str) -> Indices:
    position, wanted = places.positions(), list(names)
    problems: list[Problem] = []
    for name in dict.fromkeys(n for n in wanted if n not in position):
        near = difflib.get_close_matches(str(name), places.names, 1) if len(problems) < 20 else []
        hint = f"; did you mean {near[0]!r}?" if near else ""
        problems.append(Problem(f"the instance has no {kind} {name!r}{hint}", "design"))
    if problems:
        raise InputError(*problems)
    return np.array([position[name] for name in wanted], dtype=np.int64)


def _quantities(supply: tuple[Shipment, ...]) -> Floats:
    for s in supply:
        if not isinstance(s.quantity, int | float | np.number) or not 0 <= s.quantity < math.inf:
            cause = f"{s.quantity!r} from {s.supplier} to {s.plant} is not a number of at least 0"
            raise InputError(Problem(cause, "design", column="quantity"))
    return np.array([s.quantity for s in supply], dtype=float)


def _gather(kind: str, sites: Sites, rows: Indices, load: Floats, variance: Floats) -> _Echelon:
    count = len(sites)
    return _Echelon(
        kind,
        sites,
        named=np.bincount(rows, minlength=count) > 0,
        load=np.bincount(rows, load, count).astype(float),
        variance=np.bincount(rows, variance, count).astype(float),
    )


def _co2(lanes: Lanes, origin: Indices, destination: Indices, units: Floats) -> float:
    """What these moves emit on the lanes that exist; NaN if one of those has no figure."""
    rate = lanes.co2_of(origin, destination)
    counted = (units > 0) & ~np.isinf(rate)
    return math.fsum(rate[counted] * units[counted])


def _buy(instance: Instance, need: Floats, emitted: float) -> tuple[Shipment, ...]:
    """The cheapest purchases within what the other legs, which emit `emitted`, leave of the cap."""
    suppliers, plants = instance.suppliers, instance.plants
    freight = instance.supplier_lanes.to_matrix(len(suppliers), len(plants))
    price = freight + suppliers.unit_cost[:, None]
    co2 = instance.supplier_lanes.co2_matrix(*price.shape)
    room = math.inf if instance.co2_cap is None else instance.co2_cap - emitted

    def within(capacity: Floats) -> Floats:
        if np.isnan(co2).any():
            return cheapest_supply(price, capacity, need)
        return cheapest_supply_within(price, co2, room, capacity, need)

    flow = within(suppliers.capacity)
    if (flow.sum(axis=0) < need * (1 - CAPACITY_TOLERANCE / 2)).any():
        # Suppliers that are exactly full must not leave their rounding error to a small plant.
        flow = within(suppliers.capacity * (1 + CAPACITY_TOLERANCE / 2))
    return tuple(
        Shipment(suppliers.names[i], plants.names[j], float(flow[i, j]))
        for j, i in zip(*np.nonzero(1e-13 * need[:, None] < flow.T), strict=True)
    )


def _unbalanced_plants(plants: _Echelon, received: np.ndarray) -> Iterator[str]:
    for row in np.flatnonzero(~np.isclose(received, plants.load, CAPACITY_TOLERANCE, 0.0)):
        yield (
            f"plant {plants.sites.names[row]} ships {plants.load[row]:.12g} "
            f"but receives {received[row]:.12g} from suppliers"
        )


def _over_capacity(
    kind: str, names: tuple[str, ...], load: Floats, capacity: Floats
) -> Iterator[str]:
    for row in np.flatnonzero(load > capacity * (1 + CAPACITY_TOLERANCE)):
        yield f"{kind} {names[row]}: load {load[row]:.12g} exceeds capacity {capacity[row]:.12g}"


def _site_breaches(echelon: _Echelon) -> Iterator[str]:
    sites = echelon.sites
    yield from _over_capacity(echelon.kind, sites.names, echelon.load, sites.capacity)
    for row in np.flatnonzero(echelon.named & sites.has_status("closed")):
        yield f"{echelon.kind} {sites.names[row]} is used, but its status is closed"


def _broken_pins(instance: Instance, leg: int, origin: Indices, end: Indices) -> Iterator[str]:
    (origins, _, ends), pinned = instance.legs()[leg], instance.pinned_origins(leg)[end]
    for at in np.flatnonzero((pinned >= 0) & (pinned != origin)):
        yield (
            f"{'warehouse' if leg == 1 else 'retailer'} {ends.names[end[at]]} is pinned to "
            f"{origins.names[pinned[at]]}, but is served by {origins.names[origin[at]]}"
        )


def _broken_counts(instance: Instance, echelon: _Echelon, at_work: Indices) -> Iterator[str]:
    """A site that the design names but leaves idle is open, yet does not help to a least count."""
    kind, (least, most) = echelon.kind, instance.open_range(echelon.kind)
    if (count := int(echelon.is_open.sum())) > most:
        yield f"the number of open {kind}s is {count}, but max_{kind}s is {most}"
    counted = echelon.sites.has_status("open")
    counted[at_work] = True
    if (count := int(counted.sum())) < least:
        yield (
            f"the number of {kind}s that serve a retailer or have the status open is {count}, "
            f"but min_{kind}s is {least}"
        )


def _site_costs(echelon: _Echelon, safety_factor: float) -> dict[str, float]:
    sites, kind = echelon.sites, echelon.kind
    safety = sites.variance_weight(safety_factor) * np.sqrt(echelon.variance)
    return {
        f"{kind}_fixed": math.fsum(sites.fixed_cost[echelon.is_open]),
        f"{kind}_working_inventory": math.fsum(sites.mean_weight() * np.sqrt(echelon.load)),
        f"{kind}_safety_stock": math.fsum(safety),
    }


def _policies(echelon: _Echelon, safety_factor: float) -> Iterator[SitePolicy]:
    sites = echelon.sites
    for row in np.flatnonzero(echelon.is_open):
        load, variance = float(echelon.load[row]), float(echelon.variance[row])
        capacity, lead_time = float(sites.capacity[row]), float(sites.lead_time[row])
        holding, ordering = float(sites.holding_cost[row]), float(sites.ordering_cost[row])
        safety_stock = safety_factor * math.sqrt(variance * lead_time)
        yield SitePolicy(
            name=sites.names[row],
            echelon=echelon.kind,
            load=load,
            variance=variance,
            utilisation=load / capacity if 0 < capacity < math.inf else None,
            order_quantity=math.sqrt(2 * load * ordering / holding) if holding else None,
            safety_stock=safety_stock,
            reorder_point=load * lead_time + safety_stock,
        )
