"""The cost of feeding the plants, compiled. `instances.supply` is its plain twin."""

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon.lagrangian.compiling import kernel
from echelon_support.arrays import Floats, Indices
from instances.evaluator import CAPACITY_TOLERANCE


class Transport(NamedTuple):
    """Suppliers are vertices 0..I-1, and plant j is vertex I+j."""

    unit_cost: Floats
    capacity: Floats
    flow: Floats
    left: Floats  # by vertex: a supplier's spare capacity, or a plant's unmet need
    distance: Floats
    previous: Indices
    co2: Floats  # per unit
    spare: float  # how far the cleanest purchases may pass their room for CO2
    price: Floats  # a blend of `unit_cost` and `co2`


def transport_for(unit_cost: Floats, capacity: Floats, co2: Floats, spare: float) -> Transport:
    vertices = sum(unit_cost.shape)
    return Transport(
        np.ascontiguousarray(unit_cost),
        capacity * (1 + CAPACITY_TOLERANCE / 4),
        np.empty(unit_cost.shape),
        np.empty(vertices),
        np.empty(vertices),
        np.empty(vertices, np.int64),
        co2,
        spare,
        np.empty(unit_cost.shape),
    )


@kernel
def supply_cost(work: Transport, need: Floats, room: float) -> float:
    """The least cost of buying `need` and emitting at most `room`; infinite if impossible.

    The method is that of `instances.supply.cheapest_supply_within`. If only `room` makes it
    impossible, the cleanest purchases are left in `work.flow`.
    """
    one, zero = np.float64(1.0), np.float64(0.0)
    cheap_cost, cheap_co2 = _buy(work, need, one, zero)
    if cheap_co2 <= room or cheap_cost == np.inf:
        return cheap_cost
    clean_cost, clean_co2 = _buy(work, need, zero, one)
    if clean_co2 > room + work.spare:
        return np.inf
    room = max(room, clean_co2)
    fits = room + 1e-3 * work.spare
    while cheap_co2 > fits:
        multiplier = max(clean_cost - cheap_cost, 0.0) / (cheap_co2 - clean_co2)
        cost, co2 = _buy(work, need, one, multiplier)
        if cost + multiplier * co2 >= (cheap_cost + multiplier * cheap_co2) * (1 - 1e-12):
            return clean_cost - multiplier * max(room - clean_co2, 0.0)
        if co2 <= fits:
            clean_cost, clean_co2 = cost, co2
        else:
            cheap_cost, cheap_co2 = cost, co2
    return cheap_cost


@subroutine
def _buy(work: Transport, need: Floats, per_cost: float, per_co2: float) -> tuple[float, float]:
    """Minimise per_cost * cost + per_co2 * CO2 by successive shortest paths. Returns both."""
    (suppliers, plants), flow, left = work.unit_cost.shape, work.flow, work.left
    distance, previous, price, margin = work.distance, work.previous, work.price, 0.0
    for supplier in range(suppliers):
        left[supplier] = work.capacity[supplier]
        for plant in range(plants):
            flow[supplier, plant], cost = 0.0, work.unit_cost[supplier, plant]
            blend = per_cost * cost + per_co2 * work.co2[supplier, plant]
            price[supplier, plant] = blend if cost < np.inf else np.inf
    for target in range(plants):
        short = need[target]
        while short > 1e-12 * need[target]:
            for vertex in range(suppliers + plants):
                has_spare = vertex < suppliers and left[vertex] > 0
                distance[vertex], previous[vertex] = 0.0 if has_spare else np.inf, -1
            for _ in range(2 * plants + 2):
                changed = False
                for supplier in range(suppliers):
                    for plant in range(plants):
                        cost, vertex = price[supplier, plant], suppliers + plant
                        if distance[supplier] + cost + margin < distance[vertex]:
                            distance[vertex], previous[vertex] = distance[supplier] + cost, supplier
                            changed = True
                        can_undo = flow[supplier, plant] > 0 and left[supplier] <= 0
                        if can_undo and distance[vertex] - cost + margin < distance[supplier]:
                            distance[supplier], previous[supplier] = distance[vertex] - cost, vertex
                            changed = True
                if not changed:
                    break
            if distance[suppliers + target] == np.inf:
                return np.inf, np.inf
            amount, supplier = short, previous[suppliers + target]
            while previous[supplier] >= 0:
                amount = min(amount, flow[supplier, previous[supplier] - suppliers])
                supplier = previous[previous[supplier]]
            amount = min(amount, left[supplier])
            left[supplier] -= amount
            short -= amount
            vertex = suppliers + target
            while vertex >= 0:
                supplier = previous[vertex]
                flow[supplier, vertex - suppliers] += amount
                # Demanding a real gain keeps rounding from closing a cycle.
                margin = max(margin, 1e-13 * price[supplier, vertex - suppliers])
                vertex = previous[supplier]
                if vertex >= 0:
                    flow[supplier, vertex - suppliers] -= amount
    total = emitted = 0.0
    for supplier in range(suppliers):
        for plant in range(plants):
            if flow[supplier, plant] > 0:
                total += flow[supplier, plant] * work.unit_cost[supplier, plant]
                emitted += flow[supplier, plant] * work.co2[supplier, plant]
    return total, emitted
