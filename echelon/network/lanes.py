"""A domain's lanes as lists, so that a model has variables only for lanes that exist."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from echelon.network.domain import Domain
from echelon.network.scaled import Assignment, Network
from echelon_support.arrays import Flags, Floats


class Leg:
    """The usable lanes between two echelons. `leaving @ x` sums x over each origin's lanes."""

    def __init__(self, usable: Flags, unit_cost: Floats) -> None:
        self.origin, self.destination = np.nonzero(usable)
        self.unit_cost = unit_cost[usable]
        self.count = len(self.origin)
        ones, lanes = np.ones(self.count), np.arange(self.count)
        self.leaving, self.arriving = (
            sparse.csr_array((ones, (ends, lanes)), shape=(sites, self.count))
            for ends, sites in zip((self.origin, self.destination), usable.shape, strict=True)
        )

    def of(self, matrix: Floats) -> Floats:
        """Each lane's entry in a matrix by origin and destination."""
        return matrix[self.origin, self.destination]

    def labels(self, origins: Sequence[str], destinations: Sequence[str]) -> list[str]:
        pairs = zip(self.origin.tolist(), self.destination.tolist(), strict=True)
        return [f"{origins[a]},{destinations[b]}" for a, b in pairs]

    def chosen_origins(self, values: Floats) -> np.ndarray:
        """Each destination's origin under a 0-1 solution, or -1."""
        origins = np.full(self.arriving.shape[0], -1)
        origins[self.destination[values > 0.5]] = self.origin[values > 0.5]
        return origins


@dataclass(frozen=True)
class NetworkLanes:
    supply: Leg
    source: Leg
    serve: Leg

    @classmethod
    def of(cls, network: Network, domain: Domain) -> NetworkLanes:
        can_supply = np.isfinite(network.supply_cost) & domain.plants.allowed
        return cls(
            Leg(can_supply, network.supply_cost),
            Leg(domain.sources, network.source_cost),
            Leg(domain.serves, network.serve_cost),
        )

    def assignment(self, serve: Floats, source: Floats) -> Assignment:
        return Assignment(self.serve.chosen_origins(serve), self.source.chosen_origins(source))

    def used_by(self, assignment: Assignment) -> tuple[Flags, Flags]:
        """The serving and the sourcing lanes of a design."""
        serve, source = self.serve, self.source
        is_busy = np.isin(source.destination, assignment.warehouse_of)
        return (
            assignment.warehouse_of[serve.destination] == serve.origin,
            (assignment.plant_of[source.destination] == source.origin) & is_busy,
        )
