"""Solver-free reasons why a network has no design. They never flag one that has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from instances.columns import Sites, Suppliers
from instances.evaluator import CAPACITY_TOLERANCE
from instances.frozen import Flags, Floats, Indices
from instances.instance import Instance

# The evaluator forgives a little at a capacity and again at a plant's balance.
SLACK = 1 + 4 * CAPACITY_TOLERANCE
MOST_LISTED = 8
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
    tiers = _tiers(instance)
    reasons = (*_stranded_retailers(instance, tiers), *_short_echelons(instance, tiers))
    if reasons or _even_split_fits(instance.retailers.demand, tiers):
        return reasons
    return tuple(_short_region(instance, tiers))


def listed(names: Sequence[str]) -> str:
    """The first few names, and how many follow."""
    rest = f" and {len(names) - MOST_LISTED:,} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + rest


def _tiers(instance: Instance) -> list[_Tier]:
    tiers = []
    echelons: tuple[Suppliers | Sites, ...] = (
        instance.suppliers,
        instance.plants,
        instance.warehouses,
    )
    for kind, sites, (_, lanes, _) in zip(
        ("supplier", "plant", "warehouse"), echelons, instance.legs(), strict=True
    ):
        usable = np.ones(len(sites), bool)
        if isinstance(sites, Sites):
            usable = ~sites.has_status("closed")
        kept = slice(None) if usable.all() else usable[lanes.origin]
        capacity = np.where(usable, sites.capacity, 0.0)
        tiers.append(
            _Tier(kind, sites.names, capacity, lanes.origin[kept], lanes.destination[kept])
        )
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
    stranded = np.flatnonzero(retailers.need_service() & (retailers.demand > supplied * SLACK))
    if not len(stranded):
        return
    own, fed = most_within(np.inf), most_within(by_plant)
    for row in stranded[:MOST_LISTED]:
        demand = retailers.demand[row]
        if own[row] < 0:
            has_lane = row in instance.warehouse_lanes.destination
            cause = (
                "all its lanes come from closed warehouses" if has_lane else "no lane reaches it"
            )
        elif demand > own[row] * SLACK:
            cause = f"the largest warehouse with a lane to it holds {own[row]:,.12g}"
        elif fed[row] < 0:
            cause = "none of its warehouses has a lane from a plant that may open"
        elif demand > fed[row] * SLACK:
            cause = f"no plant and warehouse on its lanes can carry more than {fed[row]:,.12g}"
        else:
            cause = f"suppliers can send at most {supplied[row]:,.12g} along any route to it"
        yield f"retailer {retailers.names[row]} has demand {demand:,.12g}, but {cause}"
    if rest := [retailers.names[row] for row in stranded[MOST_LISTED:]]:
        yield f"these retailers cannot be served either: {listed(rest)}"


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
    """Whether splitting every load in proportion to capacity fits, which rules out a short cut."""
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
    gates, nodes = [], 2 + len(demand)
    for tier in reversed(tiers):
        entry, leave = nodes + np.arange(2 * len(tier.names)).reshape(2, -1)
        nodes += 2 * len(tier.names)
        room = np.ceil(np.minimum(tier.capacity, 2 * demand.sum()) / demand.sum() * FLOW_UNITS)
        arcs += [(below[tier.destination], entry[tier.origin], unlimited), (entry, leave, room)]
        gates.append((entry, leave))
        below = leave
    arcs.append((below, sink, unlimited))
    tail, head, limit = np.hstack([np.broadcast_arrays(*arc) for arc in arcs]).astype(np.int32)
    graph = csr_array((limit, (tail, head)), shape=(nodes, nodes))
    residual = (graph - csgraph.maximum_flow(graph, source, sink).flow) > 0
    reached = np.zeros(nodes, bool)
    reached[csgraph.breadth_first_order(residual, source, return_predecessors=False)] = True
    return reached[retailers], [reached[entry] & ~reached[leave] for entry, leave in gates[::-1]]
