"""Transport CO2 counted from the least that each unit could emit."""

import math
from typing import NamedTuple

import numpy as np

from echelon.network.domain import Domain
from echelon.network.scaled import Network
from echelon_support.arrays import Floats
from instances.evaluator import CAPACITY_TOLERANCE


class Excess(NamedTuple):
    """What a unit emits on each lane over the cleanest path to that lane's end: at least 0.

    A design's CO2 is its excess plus a constant, so the cap becomes: excess <= `room`. A multiplier
    on all CO2 would raise every path's cost, and the other multipliers would have to follow. One
    on the excess leaves the cleanest paths' costs as they are.
    """

    supply: Floats
    source: Floats
    serve: Floats
    room: float  # with the evaluator's tolerance, so that bounds lose no design; may be infinite
    spare: float  # half of that tolerance: a design is accepted only within this much

    def room_to_buy_within(self) -> float:
        """The room under the cap itself."""
        return self.room - 2 * self.spare


def excess_co2(network: Network, domain: Domain | None = None) -> Excess:
    """The excess on the lanes of `domain`, or on all lanes. It is 0 on any other."""
    legs = [network.supply_co2, network.source_co2, network.serve_co2]
    if not network.is_capped:
        return Excess(legs[0], legs[1], legs[2], math.inf, 0.0)
    costs = (network.supply_cost, network.source_cost, network.serve_cost)
    usable = [np.isfinite(cost) for cost in (costs[:1] if domain else costs)]
    usable += [domain.sources, domain.serves] if domain else []
    least = np.zeros(len(legs[0]))
    for leg, exists in enumerate(usable):
        path = np.where(exists, least[:, None] + legs[leg], np.inf)
        least = path.min(axis=0, initial=np.inf)
        least[np.isinf(least)] = 0.0  # nothing can arrive there
        legs[leg] = np.ascontiguousarray(np.where(exists, path - least, 0.0))
    spare = network.co2_cap * CAPACITY_TOLERANCE / 2
    room = float(network.co2_cap + 2 * spare - least @ network.demand)
    return Excess(legs[0], legs[1], legs[2], room, spare)
