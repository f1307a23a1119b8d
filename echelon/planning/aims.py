"""The second aims that a rule can force: less transport CO2, and more demand served from nearby."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from echelon.planning.answers import Answer
from echelon.planning.edits import LEGS
from echelon.planning.settings import distance_of
from instances import Design, Evaluation, InputError, Instance, evaluate

LEAST_CO2, GREATEST_SHARE = "least CO2", "greatest share"  # the names of two runs
LEEWAY = 1e-8  # relative; a cap that one design just meets must not shut it out by rounding


class Aim(ABC):
    """A measure of a design, its level, which is better the lower it is and can be capped.

    `network` has no cap. `proxy` has the same rules, and its cheapest design has the lowest level.
    """

    network: Instance
    proxy: Instance

    @abstractmethod
    def level(self, priced: Evaluation) -> float: ...

    @abstractmethod
    def capped(self, cap: float) -> Instance:
        """The network with this cap on the level, named after it."""

    @abstractmethod
    def cap_of(self, variant: Instance) -> float:
        """The inverse of `capped`, to the last bit. It is infinite for `network`."""

    @abstractmethod
    def lowest(self, answer: Answer) -> float:
        """The level of the answer to `proxy`, or of its bound if it has no design."""

    @abstractmethod
    def priced(self, design: Design) -> Evaluation:
        """A design of `proxy` in `network`, as cheaply as its level allows."""

    def value(self, level: float) -> float:
        """A level as people count it, and the other way round."""
        return level

    def scale(self, levels: Iterable[float]) -> float:
        """What a solver's tolerance on the cap is relative to."""
        return 1.0

    def eased(self, level: float) -> float:
        """A cap that a design at this level surely meets."""
        return level

    def with_best_purchases(self, priced: Evaluation) -> Evaluation:
        """The same sites and assignments at their lowest level."""
        return priced


def _only_lanes_cost(network: Instance, name: str, **unit_costs: object) -> Instance:
    """The same network and rules, with these costs by leg, and no others."""
    free = {"fixed_cost": 0.0, "holding_cost": 0.0, "ordering_cost": 0.0, "handling_cost": 0.0}
    return network.replace(
        name=name,
        suppliers=network.suppliers.replace(unit_cost=0.0),
        plants=network.plants.replace(**free),
        warehouses=network.warehouses.replace(**free),
        **{leg: getattr(network, leg).replace(unit_cost=unit_costs.get(leg, 0.0)) for leg in LEGS},
    )


def emissions_of(network: Instance) -> Instance:
    """The same network and rules, in which a design costs its CO2."""
    return _only_lanes_cost(network, LEAST_CO2, **{leg: getattr(network, leg).co2 for leg in LEGS})


class LessCo2(Aim):
    """The level is the transport CO2. Raises `InputError` if a lane has no figure."""

    def __init__(self, network: Instance) -> None:
        if all(np.isnan(lanes.co2).all() for _, lanes, _ in network.legs()):
            raise InputError(
                f"{network.name} has no CO2 figures: add a column co2, per unit moved, to its lanes"
            )
        network.replace(co2_cap=0.0)  # says which lane lacks its figure
        self.network = network.replace(co2_cap=None, name="no CO2 cap")
        self.proxy = emissions_of(self.network)
        self._cleanest: dict[Design, Evaluation] = {}

    def level(self, priced: Evaluation) -> float:
        assert priced.co2 is not None  # every lane has a figure
        return priced.co2

    def capped(self, cap: float) -> Instance:
        return self.network.replace(co2_cap=cap, name=f"CO2 at most {cap:.10g}")

    def cap_of(self, variant: Instance) -> float:
        return math.inf if variant.co2_cap is None else variant.co2_cap

    def lowest(self, answer: Answer) -> float:
        return (answer.bound or 0.0) if answer.cost is None else answer.cost

    def priced(self, design: Design) -> Evaluation:
        return evaluate(self.network, replace(design, sizes={}))

    def scale(self, levels: Iterable[float]) -> float:
        return max(levels)

    def eased(self, level: float) -> float:
        return level * (1 + LEEWAY)

    def with_best_purchases(self, priced: Evaluation) -> Evaluation:
        design = replace(priced.design, supply=None)
        if design not in self._cleanest:
            self._cleanest[design] = evaluate(self.network, evaluate(self.proxy, design).design)
        return self._cleanest[design]


class MoreNearby(Aim):
    """The level is minus the share of demand that is served within the service distance.

    `distance` replaces the network's. Raises `InputError` without one, or if a lane has no length.
    """

    def __init__(self, network: Instance, distance: object = None) -> None:
        if np.isnan(network.lane_lengths).all():
            raise InputError(
                f"{network.name} has no distances: add a column distance to its lanes to "
                "retailers, or give the sites' coordinates"
            )
        if distance is not None:
            try:
                network = network.replace(service_distance=distance_of(distance, network))
            except InputError as error:
                raise InputError(f"the service distance: {error.problems[0].cause}") from None
        if network.service_distance is None:
            raise InputError(
                "a frontier against the service share needs the distance that the share is within: "
                "give --service-distance (service_distance in Python), or the network that setting"
            )
        network.replace(service_share=0.0)  # says which lane lacks its length
        self._distance = network.service_distance
        self.network = network.replace(service_share=None, name="no service rule")
        far = (~network.near_lanes()).astype(float)
        self.proxy = _only_lanes_cost(self.network, GREATEST_SHARE, warehouse_lanes=far)

    def level(self, priced: Evaluation) -> float:
        share = priced.service.share_within(self._distance) if priced.service else 1.0
        assert share is not None
        return -share

    def capped(self, cap: float) -> Instance:
        share = self.value(cap)
        return self.network.replace(service_share=share, name=f"service share {100 * share:.10g}%")

    def cap_of(self, variant: Instance) -> float:
        return math.inf if variant.service_share is None else -variant.service_share

    def lowest(self, answer: Answer) -> float:
        if answer.best:
            return self.level(answer.best)
        return (answer.bound or 0.0) / (float(self.network.retailers.demand.sum()) or 1.0) - 1

    def priced(self, design: Design) -> Evaluation:
        return evaluate(self.network, replace(design, sizes={}, supply=None))

    def value(self, level: float) -> float:
        return 0.0 - level
