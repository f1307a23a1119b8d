"""The cheapest way to feed the plants: a transportation problem, by shortest paths."""

from __future__ import annotations

import numpy as np

from instances.frozen import Floats, Indices

ROUNDING = 1e-12


def cheapest_supply(unit_cost: Floats, capacity: Floats, need: Floats) -> Floats:
    """Flows by supplier and plant that meet as much of `need` as the lanes allow, at least cost.

    `unit_cost` is infinite where there is no lane.
    """
    flow = np.zeros(unit_cost.shape)
    spare, short = np.minimum(capacity, need.sum()), need.astype(float)
    while (short > ROUNDING * need).any() and (spare > 0).any():
        distance, fed_by, freed_by = _shortest_paths(unit_cost, flow, spare > 0)
        distance[short <= ROUNDING * need] = np.inf
        target = int(distance.argmin())
        if np.isinf(distance[target]):
            break
        plants = [target]
        while freed_by[fed_by[plants[-1]]] >= 0:
            plants.append(int(freed_by[fed_by[plants[-1]]]))
        suppliers = fed_by[plants]
        amount = min(short[target], spare[suppliers[-1]], *flow[suppliers[:-1], plants[1:]])
        flow[suppliers, plants] += amount
        flow[suppliers[:-1], plants[1:]] -= amount
        spare[suppliers[-1]] -= amount
        short[target] -= amount
    return flow


def _shortest_paths(
    unit_cost: Floats, flow: Floats, has_spare: np.ndarray
) -> tuple[Floats, Indices, Indices]:
    """Bellman-Ford from the suppliers with spare capacity, undoing flows at a negative cost."""
    suppliers, plants = unit_cost.shape
    to_supplier = np.where(has_spare, 0.0, np.inf)
    to_plant = np.full(plants, np.inf)
    fed_by, freed_by = np.full(plants, -1), np.full(suppliers, -1)
    refund = np.where(flow > 0, -unit_cost, np.inf)
    # Demanding a real gain keeps rounding from closing a cycle.
    margin = ROUNDING * unit_cost[flow > 0].max(initial=0.0)
    for _ in range(plants + 1):
        forward = to_supplier[:, None] + unit_cost
        nearer = forward.min(axis=0) + margin < to_plant
        if not nearer.any():
            break
        to_plant[nearer] = forward.min(axis=0)[nearer]
        fed_by[nearer] = forward.argmin(axis=0)[nearer]
        backward = to_plant + refund
        nearer = (backward.min(axis=1) + margin < to_supplier) & ~has_spare
        to_supplier[nearer] = backward.min(axis=1)[nearer]
        freed_by[nearer] = backward.argmin(axis=1)[nearer]
    return to_plant, fed_by, freed_by
