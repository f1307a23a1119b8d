"""How near a design's warehouses are to the demand that they serve."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from echelon_support.arrays import Floats, Indices
from instances.distances import is_within
from instances.instance import Instance

ROUND_STEPS = (1.0, 2.5, 5.0)  # in each power of ten
ROUND_DISTANCES = 5


@dataclass(frozen=True)
class Coverage:
    """The `share` of all demand, from 0 to 1, that comes from a warehouse within `distance`."""

    distance: float
    share: float


@dataclass(frozen=True)
class Service:
    """The distances from warehouses to the retailers that they serve.

    Attributes
    ----------
    unit : str or None
        "km" or "mile", where the files say.
    mean_distance, max_distance : float
        The mean over delivered units, and the longest lane in use.
    within : tuple of Coverage
        For a few round distances and the network's `service_distance`, in rising order. All designs
        of one network have the same distances.
    unmeasured : float
        The share of demand on lanes without a known length. It counts in no other figure.
    """

    unit: str | None
    mean_distance: float
    max_distance: float
    within: tuple[Coverage, ...]
    unmeasured: float = 0.0

    def share_within(self, distance: float) -> float | None:
        """The share at one of the distances of `within`, or None for any other."""
        return next((row.share for row in self.within if row.distance == distance), None)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Service:
        """From the object `service` of a result's JSON."""
        return cls(**{**data, "within": tuple(Coverage(**row) for row in data["within"])})


def service_of(
    instance: Instance, warehouse: Indices, retailer: Indices, units: Floats
) -> Service | None:
    """The figures of these deliveries, or None if no unit travels a known distance."""
    length = instance.distance_of(warehouse, retailer)
    is_measured = ~np.isnan(length)
    if not units[is_measured].any():
        return None
    total, unmeasured = math.fsum(units), math.fsum(units[~is_measured])
    length, units = length[is_measured], units[is_measured]
    within = (
        Coverage(distance, math.fsum(units[is_within(length, distance)]) / total)
        for distance in _reported_distances(instance)
    )
    mean = math.fsum(units * length) / math.fsum(units)
    unit = instance.distance_unit
    return Service(unit, mean, float(length.max()), tuple(within), unmeasured / total)


def describe_service_rule(instance: Instance) -> str:
    """The rule, which must be set, as the start of a sentence."""
    assert instance.service_share is not None
    unit = {"km": " km", "mile": " miles", None: ""}[instance.distance_unit]
    return (
        f"service_share asks for {100 * instance.service_share:.6g}% of demand to be served "
        f"within the service_distance of {instance.service_distance:,.6g}{unit}"
    )


def percent_down(share: float) -> str:
    """Rounded down, so that the figure works as a service share."""
    return f"{math.floor(share * 1e4 + 1e-6) / 100:g}%"


def _reported_distances(instance: Instance) -> list[float]:
    """They end just beyond the median lane, since good designs use the short lanes."""
    distances = set() if instance.service_distance is None else {instance.service_distance}
    if median := instance.median_lane_length:
        power = math.floor(math.log10(median))
        steps = [float(f"{s}e{p}") for p in range(power - 2, power + 2) for s in ROUND_STEPS]
        end = next(at for at, step in enumerate(steps) if step >= median) + 1
        distances.update(steps[end - ROUND_DISTANCES : end])
    return sorted(distances)
