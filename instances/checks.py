"""Solver-free reasons why a network has no design. They never flag one that has."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from echelon_support.arrays import Flags, Floats, Indices
from instances.columns import Lanes, Places, Sites, Suppliers
from instances.evaluator import CAPACITY_TOLERANCE
from instances.instance import PINS, UNSPLITTABLE, Instance
from instances.service import describe_service_rule, percent_down
from instances.stand_ins import ECHELONS

# The evaluator applies its tolerance at a capacity and again at a plant's balance.
SLACK = 1 + 4 * CAPACITY_TOLERANCE
MOST_LISTED = 8
ALLOW_SPLITS = "set split_deliveries to yes, to let a retailer have several warehouses"
FLOW_UNITS = 2**29  # total demand on the integer scale of the maximum flow


@dataclass(frozen=True)
class _Tier:
    """An echelon and the lanes that leave its sites that are not closed."""

    kind: str
    names: tuple[str, ...]
    capacity: Floats
    origin: Indices
    destination: Indices

    def largest(self, values: Floats, destinations: int) -> Floats:
        """For each destination, the largest value among its origins, or -inf without a lane."""
        largest = np.full(destinations, -np.inf)
        np.maximum.at(largest, self.destination, values[self.origin])
        return largest


def infeasibility_reasons(instance: Instance) -> tuple[str, ...]:
    """Why no design exists, with numbers. An empty answer does not prove that one does."""
    reasons = _short_of_capacity(instance)
    if reasons or not instance.rules():
        return reasons
    if reasons := tuple(_broken_pins(instance)):
        return reasons
    pinned = with_pinned_lanes_only(instance)
    return (*_broken_counts(instance), *_unreachable_cap(pinned), *_unreachable_service(pinned))


def with_pinned_lanes_only(instance: Instance) -> Instance:
    """The instance without the lanes that its pins rule out."""
    changes = {}
    for leg, name in ((1, "plant_lanes"), (2, "warehouse_lanes")):
        if getattr(instance, PINS[leg - 1]):
            lanes = getattr(instance, name)
            pinned = instance.pinned_origins(leg)[lanes.destination]
            kept = (pinned < 0) | (pinned == lanes.origin)
            changes[name] = lanes.take(kept)
    return instance.replace(**changes) if changes else instance


def describe_count(instance: Instance, name: str) -> str:
    """A count such as "max_plants", with the sites whose status uses up part of it."""
    sites = getattr(instance, name[4:])
    forced = _names(sites, sites.has_status("open")) if name.startswith("max") else ""
    rule = f"{name} is {getattr(instance, name)}"
    return f"{rule}, of which the status open takes {forced}" if forced else rule


def _short_of_capacity(instance: Instance) -> tuple[str, ...]:
    tiers = _tiers(instance)
    reasons = (*_stranded_retailers(instance, tiers), *_short_echelons(instance, tiers))
    if reasons or _even_split_fits(instance.retailers.demand, tiers):
        return reasons
    return tuple(_short_region(instance, tiers))


def listed(names: Sequence[str]) -> str:
    """The first few names, and how many follow."""
    rest = f" and {len(names) - MOST_LISTED:,} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + rest


def _names(places: Places, which: Flags) -> str:
    return listed([places.names[row] for row in np.flatnonzero(which)])


def _tiers(instance: Instance) -> list[_Tier]:
    tiers = []
    for kind, (_, lanes, _) in zip(ECHELONS[:-1], instance.legs(), strict=True):
        sites: Suppliers | Sites = getattr(instance, f"{kind}s")
        usable = np.ones(len(sites), bool)
        if isinstance(sites, Sites):
            usable = ~sites.has_status("closed")
        kept = slice(None) if usable.all() else usable[lanes.origin]
        capacity = np.where(usable, sites.capacity, 0.0)
        origin, destination = lanes.origin[kept], lanes.destination[kept]
        tiers.append(_Tier(kind, sites.names, capacity, origin, destination))
    return tiers


def _stranded_retailers(instance: Instance, tiers: list[_Tier]) -> Iterator[str]:
    """Retailers that no chain of sites could serve, even with nobody else to serve."""
    suppliers, plants, warehouses = tiers
    retailers = instance.retailers
    on_offer = np.bincount(
        suppliers.destination, suppliers.capacity[suppliers.origin], len(plants.names)
    )
    by_plant = plants.largest(plants.capacity, len(warehouses.names))
    by_supply = plants.largest(np.minimum(plants.capacity, on_offer), len(warehouses.names))

    def most_within(limit: Floats | float) -> Floats:
        return warehouses.largest(np.minimum(warehouses.capacity, limit), len(retailers))

    supplied = most_within(by_supply)
    # A retailer that may split needs only some route. `_short_region` adds up what they all hold.
    least = retailers.demand * ~instance.may_split
    stranded = np.flatnonzero(retailers.need_service() & (least > supplied * SLACK))
    if not len(stranded):
        return
    own, fed = most_within(np.inf), most_within(by_plant)
    for row in stranded[:MOST_LISTED]:
        demand = retailers.demand[row]
        if own[row] < 0:
            has_lane = row in instance.warehouse_lanes.destination
            closed = "all its lanes come from closed warehouses"
            cause = closed if has_lane else "no lane reaches it"
        elif least[row] > own[row] * SLACK:
            cause = f"the largest warehouse with a lane to it holds {own[row]:,.12g}"
            in_reach = warehouses.origin[warehouses.destination == row]
            if demand <= warehouses.capacity[in_reach].sum():
                cause += ", and a retailer has only one warehouse (single sourcing)"
                cause += _how_to_split(instance, row)
        elif fed[row] < 0:
            cause = "none of its warehouses has a lane from a plant that may open"
        elif least[row] > fed[row] * SLACK:
            cause = f"no plant and warehouse on its lanes can carry more than {fed[row]:,.12g}"
            cause += ", and it has only one of each (single sourcing)"
            cause += _how_to_split(instance, row) * bool((warehouses.destination == row).sum() > 1)
        else:
            cause = f"suppliers can send at most {supplied[row]:,.12g} along any route to it"
        yield f"retailer {retailers.names[row]} has demand {demand:,.12g}, but {cause}"
    if rest := [retailers.names[row] for row in stranded[MOST_LISTED:]]:
        yield f"these retailers cannot be served either: {listed(rest)}"


def _how_to_split(instance: Instance, row: int) -> str:
    """What it takes to give this retailer several warehouses, as the end of a sentence."""
    if {*UNSPLITTABLE} & {*instance.couplings()}:  # these rule out split_deliveries
        return ": enter it as two retailers"
    remedy = ALLOW_SPLITS
    if instance.retailers.split_deliveries[row] == 0:
        remedy = "change its split_deliveries to yes"
    is_pinned = instance.retailers.names[row] in instance.pinned_retailers
    return f": {'remove its pin and ' * is_pinned}{remedy}"


def _short_echelons(instance: Instance, tiers: list[_Tier]) -> Iterator[str]:
    demand = instance.retailers.demand.sum()
    for tier in tiers:
        capacity = tier.capacity.sum()
        if demand > capacity * SLACK:
            which = "suppliers" if tier.kind == "supplier" else f"{tier.kind}s that may open"
            yield (
                f"total demand {demand:,.12g} exceeds the capacity {capacity:,.12g} "
                f"of all {which} by {demand - capacity:,.6g}"
            )


def _even_split_fits(demand: Floats, tiers: list[_Tier]) -> bool:
    """Whether splitting each load in proportion to capacity fits. If so, no cut is too small."""
    load = demand
    for tier in reversed(tiers):
        weight = np.minimum(tier.capacity, demand.sum())[tier.origin]
        total = np.bincount(tier.destination, weight, len(load))
        if (load[total == 0] > 0).any():
            return False
        share = load / np.where(total > 0, total, 1.0)
        carried = np.bincount(tier.origin, weight * share[tier.destination], len(tier.names))
        load = carried.astype(float)
        if (load > tier.capacity * SLACK).any():
            return False
    return True


def _short_region(instance: Instance, tiers: list[_Tier]) -> Iterator[str]:
    """Retailers whose every route crosses sites too small for them, from a minimum cut."""
    retailers = instance.retailers
    region, crossed = _minimum_cut(retailers.demand, tiers)
    # The cut was found on rounded numbers; the claim rests on the true ones.
    demand = retailers.demand[region].sum()
    capacity = sum(tier.capacity[cut].sum() for tier, cut in zip(tiers, crossed, strict=True))
    if demand > capacity * SLACK:
        sites = [
            f"{tier.kind} {tier.names[row]}"
            for tier, cut in zip(tiers, crossed, strict=True)
            for row in np.flatnonzero(cut)
        ]
        names = [retailers.names[row] for row in np.flatnonzero(region)]
        yield (
            f"retailers {listed(names)} have demand {demand:,.12g}, but every route to them "
            f"crosses one of {listed(sites)}, with capacity {capacity:,.12g} in all: "
            f"{demand - capacity:,.6g} short"
        )


def _minimum_cut(demand: Floats, tiers: list[_Tier]) -> tuple[Flags, list[Flags]]:
    """The retailers behind the cut, and for each tier the sites on it."""
    from scipy.sparse import csgraph, csr_array  # slow to import, and seldom needed

    source, sink, unlimited = 0, 1, 2 * FLOW_UNITS
    # Arcs run against the goods, so that what the source still reaches is the smallest region.
    retailers = below = 2 + np.arange(len(demand))
    arcs: list[tuple[ArrayLike, ...]] = [
        (source, retailers, np.floor(demand / demand.sum() * FLOW_UNITS))
    ]
    site_arcs, nodes = [], 2 + len(demand)
    for tier in reversed(tiers):
        entry, leave = nodes + np.arange(2 * len(tier.names)).reshape(2, -1)
        nodes += 2 * len(tier.names)
        room = np.ceil(np.minimum(tier.capacity, 2 * demand.sum()) / demand.sum() * FLOW_UNITS)
        arcs += [(below[tier.destination], entry[tier.origin], unlimited), (entry, leave, room)]
        site_arcs.append((entry, leave))
        below = leave
    arcs.append((below, sink, unlimited))
    tail, head, limit = np.hstack([np.broadcast_arrays(*arc) for arc in arcs]).astype(np.int32)
    graph = csr_array((limit, (tail, head)), shape=(nodes, nodes))
    residual = (graph - csgraph.maximum_flow(graph, source, sink).flow) > 0
    reached = np.zeros(nodes, bool)
    reached[csgraph.breadth_first_order(residual, source, return_predecessors=False)] = True
    on_cut = [reached[entry] & ~reached[leave] for entry, leave in reversed(site_arcs)]
    return reached[retailers], on_cut


@dataclass(frozen=True)
class _Pinned:
    """The plants or the warehouses, with the customers that pins tie to them."""

    kind: str
    sites: Sites
    customer_kind: str
    customers: Places
    lanes: Lanes
    source: Indices  # by customer: its site, or -1 if it is free or may stay idle
    load: Floats  # by customer: the least that it needs

    @property
    def in_use(self) -> Flags:
        return np.isin(np.arange(len(self.sites)), self.source)


def _pinned(instance: Instance) -> tuple[_Pinned, _Pinned]:
    """A warehouse's pin binds for certain only if a retailer is pinned to that warehouse."""
    plants, warehouses, retailers = instance.plants, instance.warehouses, instance.retailers
    home = np.where(retailers.need_service(), instance.pinned_origins(2), -1)
    lanes, demand = instance.warehouse_lanes, retailers.demand
    below = _Pinned("warehouse", warehouses, "retailer", retailers, lanes, home, demand)
    source = np.where(below.in_use, instance.pinned_origins(1), -1)
    load = np.bincount(home[home >= 0], demand[home >= 0], len(warehouses)).astype(float)
    above = _Pinned("plant", plants, "warehouse", warehouses, instance.plant_lanes, source, load)
    return above, below


def _broken_pins(instance: Instance) -> Iterator[str]:
    for pins in reversed(_pinned(instance)):
        sites, tied = pins.sites, np.flatnonzero(pins.source >= 0)
        has_lane = np.ones(len(pins.source), bool)
        has_lane[tied] = np.isfinite(pins.lanes.cost_of(pins.source[tied], tied))
        load = np.bincount(pins.source[tied], pins.load[tied], len(sites))
        faulty = pins.in_use & (sites.has_status("closed") | (load > sites.capacity * SLACK))
        faulty[pins.source[~has_lane]] = True
        for row in np.flatnonzero(faulty)[:MOST_LISTED]:
            own = pins.source == row
            if sites.status[row] == "closed":
                cause = "whose status is closed"
            elif not has_lane[own].all():
                own &= ~has_lane
                cause = "but there is no such lane"
            else:
                cause = f"whose capacity is {sites.capacity[row]:,.12g}"
                cause += f", but the pinned demand is {load[row]:,.12g}"
            plural, verb = ("s", "are") if own.sum() > 1 else ("", "is")
            who = f"{pins.customer_kind}{plural} {_names(pins.customers, own)}"
            who += ", with pinned retailers," if pins.kind == "plant" else ""
            yield f"{who} {verb} pinned to {pins.kind} {sites.names[row]}, {cause}"


def _broken_counts(instance: Instance) -> Iterator[str]:
    demand, needy = instance.retailers.demand.sum(), int(instance.retailers.need_service().sum())
    for pins in _pinned(instance):
        kind, sites, (least, most) = pins.kind, pins.sites, instance.open_range(pins.kind)
        forced, closed = sites.has_status("open"), sites.has_status("closed")
        certain, spare = forced | pins.in_use, most - (forced | pins.in_use).sum()
        causes = [f"the status open ({_names(sites, forced)})"] if forced.any() else []
        if (certain & ~forced).any():
            causes.append(f"pins (to {_names(sites, certain & ~forced)})")
        held = f"{certain.sum()} must be open because of {' and '.join(causes)}"
        largest = np.sort(sites.capacity[~certain & ~closed])[::-1]
        largest = largest[: int(np.clip(spare, 0, len(sites)))]
        capacity = sites.capacity[certain].sum() + largest.sum()
        if spare < 0:
            yield f"max_{kind}s is {most}, but {held}"
        elif demand > capacity * SLACK:
            yield (
                f"max_{kind}s is {most}, but so few hold at most {capacity:,.12g} of the total "
                f"demand {demand:,.12g}" + (f"; {held}" if causes else "")
            )
        if least > (~closed).sum():
            barred = f" (closed: {_names(sites, closed)})" if closed.any() else ""
            yield f"min_{kind}s is {least}, but only {(~closed).sum()} may open{barred}"
        elif least > forced.sum() + needy and not instance.may_split.any():
            yield (
                f"min_{kind}s is {least}, but a {kind} counts only if it serves a retailer or has "
                f"the status open, which leaves at most {forced.sum() + needy}"
            )


def _unreachable_service(instance: Instance) -> Iterator[str]:
    """The service rule against the demand that has a warehouse near enough, capacities aside."""
    retailers, lanes = instance.retailers, instance.warehouse_lanes
    if not instance.service_share or not (total := retailers.demand.sum()):
        return
    is_usable = instance.near_lanes() & ~instance.warehouses.has_status("closed")[lanes.origin]
    is_remote = np.bincount(lanes.destination, is_usable, len(retailers)) == 0
    is_remote &= retailers.demand > 0
    if (most := 1 - retailers.demand[is_remote].sum() / total) < instance.service_share + 1 - SLACK:
        yield (
            f"{describe_service_rule(instance)}, but at most {percent_down(most)} can be: no "
            f"warehouse that statuses and pins allow is so near to {_names(retailers, is_remote)}"
        )


def _unreachable_cap(instance: Instance) -> Iterator[str]:
    """The cap against each unit's cleanest path, capacities aside."""
    if instance.co2_cap is None:
        return
    least = np.zeros(len(instance.suppliers))
    for origins, lanes, ends in instance.legs():
        if isinstance(origins, Sites):
            least[origins.has_status("closed")] = np.inf
        path, least = least[lanes.origin] + lanes.co2, np.full(len(ends), np.inf)
        np.minimum.at(least, lanes.destination, path)
    reached = np.isfinite(least)
    co2 = least[reached] @ instance.retailers.demand[reached]
    if co2 > instance.co2_cap * SLACK:
        yield (
            f"co2_cap is {instance.co2_cap:,.12g}, but transport emits {co2:,.12g} even if every "
            "unit takes the cleanest route that statuses and pins allow, whatever the capacities"
        )
