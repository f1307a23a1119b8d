"""A domain's lanes as lists, so that a model has variables only for lanes that exist."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from echelon.network.domain import Domain
from echelon.network.scaled import Assignment, DeliveryRows, Network
from echelon_support.arrays import Flags, Floats

LEAST_SHARE = 1e-10  # a solver's smaller one is rounding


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
    is_whole: Flags  # by serving lane: its retailer may not split

    @classmethod
    def of(cls, network: Network, domain: Domain) -> NetworkLanes:
        return cls.between(network, domain.sources, domain.serves, domain.plants.allowed)

    @classmethod
    def between(
        cls, network: Network, sources: Flags, serves: Flags, plants: Flags
    ) -> NetworkLanes:
        """These sourcing and serving lanes, and all lanes to these plants."""
        serve = Leg(serves, network.serve_cost)
        return cls(
            Leg(np.isfinite(network.supply_cost) & plants, network.supply_cost),
            Leg(sources, network.source_cost),
            serve,
            ~network.may_split[serve.destination],
        )

    def assignment(self, serve: Floats, source: Floats) -> Assignment:
        """Of a solver's values. Shares may break a limit by its tolerance: see `within_limits`."""
        leg, plant_of = self.serve, self.source.chosen_origins(source)
        if self.is_whole.all():
            return Assignment(leg.chosen_origins(serve), plant_of)
        values = np.where(self.is_whole, np.round(serve), serve) * (plant_of[leg.origin] >= 0)
        values[values < LEAST_SHARE] = 0.0
        share = values / (leg.arriving @ values)[leg.destination]
        is_idle = (leg.leaving @ share == 0) & (plant_of >= 0)
        spare = np.flatnonzero(is_idle[leg.origin] & ~self.is_whole)
        spare = spare[np.unique(leg.origin[spare], return_index=True)[1]]
        kept = np.append(np.flatnonzero(share), spare)
        return Assignment.of(DeliveryRows(leg.origin, leg.destination, share).taken(kept), plant_of)

    def used_by(self, assignment: Assignment) -> tuple[Floats, Floats]:
        """A design's values on the serving and on the sourcing lanes."""
        serve, source, (used, retailer, share) = self.serve, self.source, assignment.deliveries
        shares = np.zeros((serve.leaving.shape[0], serve.arriving.shape[0]))
        shares[used, retailer] = share
        is_chosen = assignment.plant_of[source.destination] == source.origin
        return serve.of(shares), 1.0 * (is_chosen & np.isin(source.destination, used))
