"""The one solver-free function that checks and prices every design."""

import difflib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.display import Displayed
from echelon_support.errors import InputError, Problem
from echelon_support.plots import Bars
from echelon_support.rows import plain
from echelon_support.versions import FORMAT
from instances.arguments import NETWORK, require
from instances.columns import Lanes, Places
from instances.design import MOST_UNKNOWN, Design, Shipment, more_unknown
from instances.frozen import FrozenMap
from instances.instance import Instance
from instances.loads import CAPACITY_TOLERANCE, Loads, refuse_unknown_sizes
from instances.policies import SitePolicy, sites_frame
from instances.service import Service, describe_service_rule, percent_down, service_of
from instances.service_figures import service_in_words
from instances.stock import summed
from instances.supply import cheapest_supply, cheapest_supply_within
from instances.terms import Terms


@dataclass(frozen=True)
class Evaluation(Displayed):
    """A design's true cost, and the rules that it breaks.

    A design over capacity is still priced. One that leaves demand unserved or uses a missing
    lane has no price.

    Attributes
    ----------
    design : Design
        With its purchases and sizes filled in.
    cost : float or None
        Money per period.
    costs : mapping of str to float
        The same by component. Empty without a price.
    sites : tuple of SitePolicy
        Each open site's load and inventory policy.
    violations : tuple of str
        A sentence for each broken rule.
    co2 : float or None
        Transport CO2 per period. None without a price, or if a lane in use has no `co2`.
    terms : Terms
        The period, the currency and the echelons that reports speak of.
    service : Service or None
        How far the retailers are from their warehouses. None without a price or without distances.
    """

    design: Design
    cost: float | None
    costs: Mapping[str, float]
    sites: tuple[SitePolicy, ...]
    violations: tuple[str, ...]
    co2: float | None = None
    terms: Terms = field(default_factory=Terms, kw_only=True)
    service: Service | None = field(default=None, kw_only=True)

    _SHARES = ("utilisation",)

    @property
    def feasible(self) -> bool:
        """Whether the design breaks no rule."""
        return not self.violations

    def _facts(self) -> dict[str, Any]:
        return self._pick("feasible", "cost", "co2")

    def _table(self) -> pd.DataFrame:
        return sites_frame(self.terms.sites(self.sites))

    def _aside(self) -> tuple[list[str], list[list[str]]] | None:
        return service_in_words(self.service)

    def _picture(self) -> Bars:
        return Bars(self.terms.costs(self.costs), self.terms.money_heading("Cost"))

    def to_dict(self) -> dict[str, Any]:
        """The evaluation as JSON can hold it."""
        shown = self._pick("feasible", "violations", "cost", "co2", "design", "costs", "sites")
        return plain({"format": FORMAT} | shown | {"service": self.service})

    def to_frame(self) -> pd.DataFrame:
        """One row for each open site."""
        return sites_frame(self.sites)


class Routes(NamedTuple):
    """A design by row numbers: the deliveries of demand, and the warehouses with a plant."""

    served: Indices
    serving: Indices
    fed: Indices
    feeding: Indices
    share: Floats  # by delivery


def loads_of(instance: Instance, design: Design) -> tuple[Routes, Loads, Loads]:
    """The design's routes, and what they send through the plants and through the warehouses."""
    retailers, counts = instance.retailers, (len(instance.plants), len(instance.warehouses))
    parts = list(design.parts())
    served = rows_of(retailers, (part[0] for part in parts), "retailer")
    serving = rows_of(instance.warehouses, (part[1] for part in parts), "warehouse")
    fed = rows_of(instance.warehouses, design.warehouses, "warehouse")
    feeding = rows_of(instance.plants, design.warehouses.values(), "plant")
    refuse_unknown_sizes(instance, design.sizes)
    if design.shares:
        instance.refuse_undefined_splits(f"the split of {next(iter(design.shares))!r}", "design")
    # A retailer without demand opens nothing, wherever the design puts it.
    needy = retailers.need_service()[served]
    served, serving = served[needy], serving[needy]
    share = np.array([part[2] for part in parts], float)[needy]
    amounts = np.vstack([retailers.demand, instance.demand.amounts])
    below = summed(amounts[:, served] * share, serving, counts[1])
    above = summed(below[:, fed], feeding, counts[0])
    (transit,) = summed(instance.plant_lanes.lead_time_of(feeding, fed)[None], fed, counts[1])
    plants, warehouses = (
        Loads.of(instance, kind, np.bincount(used, None, count) > 0, sums, time, design.sizes)
        for kind, used, count, sums, time in (
            ("plant", feeding, counts[0], above, np.zeros(counts[0])),
            ("warehouse", np.append(serving, fed), counts[1], below, transit),
        )
    )
    return Routes(served, serving, fed, feeding, share), plants, warehouses


def evaluate(instance: Instance, design: Design) -> Evaluation:
    """Check a design against every rule of the model, and price it by the paper's equation 7.

    Parameters
    ----------
    instance : Instance
        The network.
    design : Design
        Who serves whom.

    Returns
    -------
    Evaluation
        Its cost per period, policies and violations.

    Raises
    ------
    InputError
        If the design names a site that the network lacks.
    """
    require(instance, Instance, NETWORK)
    require(design, Design, "a network's design (a Design, which load_design returns)")
    (served, serving, fed, feeding, share), plants, warehouses = loads_of(instance, design)
    retailers, demand = instance.retailers, instance.retailers.demand[served] * share

    co2 = _co2(instance.plant_lanes, feeding, fed, warehouses.load[fed])
    co2 += _co2(instance.warehouse_lanes, serving, served, demand)
    supply = design.supply if design.supply is not None else _buy(instance, plants.load, co2)
    sellers = rows_of(instance.suppliers, (s.supplier for s in supply), "supplier")
    buyers = rows_of(instance.plants, (s.plant for s in supply), "plant")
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
    at_work = np.append(serving, fed[_could_take_a_share(instance)[fed]])
    breaches = [
        *_over_capacity("supplier", instance.suppliers.names, sold, instance.suppliers.capacity),
        *_site_breaches(plants),
        *_site_breaches(warehouses),
        *_forbidden_splits(instance, served),
        *_broken_pins(instance, 1, feeding, fed),
        *_broken_pins(instance, 2, serving, served),
        *_broken_counts(instance, plants, feeding[np.isin(fed, at_work)]),
        *_broken_counts(instance, warehouses, at_work),
    ]
    cap = math.inf if instance.co2_cap is None else instance.co2_cap
    if not gaps and co2 > cap * (1 + CAPACITY_TOLERANCE):
        breaches.append(f"transport CO2 {co2:.12g} exceeds co2_cap {cap:.12g}")
    service = None if gaps else service_of(instance, serving, served, demand)
    breaches += _broken_service_rule(instance, service)
    costs = {
        "purchase": math.fsum(sold * instance.suppliers.unit_cost),
        **transport,
        **plants.costs(),
        **warehouses.costs(),
    }
    return Evaluation(
        design=replace(design, supply=supply, sizes=plants.sizes() | warehouses.sizes()),
        cost=None if gaps else math.fsum(costs.values()),
        costs=FrozenMap({} if gaps else costs),
        sites=(*plants.policies(), *warehouses.policies()),
        violations=instance.reword((*gaps, *breaches)),
        co2=None if gaps or math.isnan(co2) else co2,
        terms=instance.terms,
        service=service,
    )


def rows_of(places: Places, names: Iterable[str], kind: str) -> Indices:
    position, wanted = places.positions(), list(names)
    unknown, causes = [*dict.fromkeys(n for n in wanted if n not in position)], []
    for name in unknown[:MOST_UNKNOWN]:
        near = difflib.get_close_matches(str(name), places.names, 1)
        hint = f"; did you mean {near[0]!r}?" if near else ""
        causes.append(f"the instance has no {kind} {name!r}{hint}")
    if rest := unknown[MOST_UNKNOWN:]:
        causes.append(more_unknown(len(rest), kind, places.names))
    if causes:
        raise InputError(*(Problem(cause, "design") for cause in causes))
    return np.array([position[name] for name in wanted], dtype=np.int64)


def _quantities(supply: tuple[Shipment, ...]) -> Floats:
    for s in supply:
        if not isinstance(s.quantity, int | float | np.number) or not 0 <= s.quantity < math.inf:
            cause = f"{s.quantity!r} from {s.supplier} to {s.plant} is not a number of at least 0"
            raise InputError(Problem(cause, "design", column="quantity"))
    return np.array([s.quantity for s in supply], dtype=float)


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
        # If suppliers are exactly full, rounding can leave a small plant short: use the tolerance.
        flow = within(suppliers.capacity * (1 + CAPACITY_TOLERANCE / 2))
    return tuple(
        Shipment(suppliers.names[i], plants.names[j], float(flow[i, j]))
        for j, i in zip(*np.nonzero(1e-13 * need[:, None] < flow.T), strict=True)
    )


def _unbalanced_plants(plants: Loads, received: np.ndarray) -> Iterator[str]:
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


def _site_breaches(echelon: Loads) -> Iterator[str]:
    sites = echelon.sites
    yield from _over_capacity(echelon.kind, sites.names, echelon.load, echelon.built.capacity)
    for row in np.flatnonzero(echelon.named & sites.has_status("closed")):
        yield f"{echelon.kind} {sites.names[row]} is used, but its status is closed"


def _forbidden_splits(instance: Instance, served: Indices) -> Iterator[str]:
    sources = np.bincount(served, None, len(instance.retailers))
    for row in np.flatnonzero((sources > 1) & ~instance.may_split):
        yield (
            f"retailer {instance.retailers.names[row]} has {sources[row]} warehouses, but "
            "split_deliveries does not allow that"
        )


def _broken_service_rule(instance: Instance, service: Service | None) -> Iterator[str]:
    least, distance = instance.service_share, instance.service_distance
    if service is None or least is None or distance is None:
        return
    share = service.share_within(distance) or 0.0
    if share < least - CAPACITY_TOLERANCE:
        yield f"{describe_service_rule(instance)}, but only {percent_down(share)} is"


def _broken_pins(instance: Instance, leg: int, origin: Indices, end: Indices) -> Iterator[str]:
    (origins, _, ends), pinned = instance.legs()[leg], instance.pinned_origins(leg)[end]
    for at in np.flatnonzero((pinned >= 0) & (pinned != origin)):
        yield (
            f"{'warehouse' if leg == 1 else 'retailer'} {ends.names[end[at]]} is pinned to "
            f"{origins.names[pinned[at]]}, but is served by {origins.names[origin[at]]}"
        )


def _could_take_a_share(instance: Instance) -> Flags:
    """By warehouse. Such a one counts as at work even if idle, since no share is the least one."""
    lanes, is_free = instance.warehouse_lanes, instance.may_split
    if not is_free.any():
        return np.zeros(len(instance.warehouses), bool)
    pinned = instance.pinned_origins(2)[lanes.destination]
    is_usable = (is_free & instance.retailers.need_service())[lanes.destination]
    is_usable &= (pinned < 0) | (pinned == lanes.origin)
    return np.bincount(lanes.origin, is_usable, len(instance.warehouses)) > 0


def _broken_counts(instance: Instance, echelon: Loads, at_work: Indices) -> Iterator[str]:
    """A site that the design names but leaves idle counts towards a maximum, but not a minimum."""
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
