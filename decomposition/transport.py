"""The cost of feeding the plants, compiled. `instances.supply` is its plain twin."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from decomposition.compiling import kernel
from instances.evaluator import CAPACITY_TOLERANCE
from instances.frozen import Floats, Indices


class Transport(NamedTuple):
    """Suppliers are vertices 0..I-1, and plant j is vertex I+j."""

    unit_cost: Floats
    capacity: Floats
    flow: Floats
    left: Floats  # by vertex: a supplier's spare capacity, or a plant's unmet need
    distance: Floats
    previous: Indices


def transport_for(unit_cost: Floats, capacity: Floats) -> Transport:
    vertices = sum(unit_cost.shape)
    return Transport(
        np.ascontiguousarray(unit_cost),
        capacity * (1 + CAPACITY_TOLERANCE / 4),
        np.empty(unit_cost.shape),
        np.empty(vertices),
        np.empty(vertices),
        np.empty(vertices, np.int64),
    )


@kernel
def supply_cost(work: Transport, need: Floats) -> float:
    """The least cost of buying `need`, by successive shortest paths; infinite if impossible."""
    (suppliers, plants), flow, left = work.unit_cost.shape, work.flow, work.left
    distance, previous, total, margin = work.distance, work.previous, 0.0, 0.0
    for supplier in range(suppliers):
        left[supplier] = work.capacity[supplier]
        for plant in range(plants):
            flow[supplier, plant] = 0.0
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
                        cost, vertex = work.unit_cost[supplier, plant], suppliers + plant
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
                return np.inf
            amount, supplier = short, previous[suppliers + target]
            while previous[supplier] >= 0:
                amount = min(amount, flow[supplier, previous[supplier] - suppliers])
                supplier = previous[previous[supplier]]
            amount = min(amount, left[supplier])
            left[supplier] -= amount
            short, total = short - amount, total + amount * distance[suppliers + target]
            vertex = suppliers + target
            while vertex >= 0:
                supplier = previous[vertex]
                flow[supplier, vertex - suppliers] += amount
                # Demanding a real gain keeps rounding from closing a cycle.
                margin = max(margin, 1e-13 * work.unit_cost[supplier, vertex - suppliers])
                vertex = previous[supplier]
                if vertex >= 0:
                    flow[supplier, vertex - suppliers] -= amount
    return total
