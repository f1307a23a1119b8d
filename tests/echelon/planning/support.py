from dataclasses import replace

import numpy as np
import pytest

from instances import Instance
from instances.columns import Lanes, Retailers, Sites, Suppliers
from instances.distances import Distances


def near(optimum):
    """What `brute_force` found, which is None for an infeasible network."""
    return None if optimum is None else pytest.approx(optimum, rel=1e-8)


def with_lengths(instance, lengths, unit="km"):
    """`lengths` is by warehouse and retailer."""
    origin, destination = np.indices(np.shape(lengths)).reshape(2, -1)
    names = instance.warehouses.names, instance.retailers.names
    given = Distances(*names, origin, destination, np.ravel(lengths).astype(float), unit)
    return instance.replace(provenance=replace(instance.provenance, distances=given))


def near_and_far():
    """A costs 1 a unit and is far from all. B opens for 50, and is near R1 and R2 but not R3.

    B costs 2 a unit to R1 and 4 to R2, and holds 45. The demands are 30, 20 and 50.
    """
    network = Instance(
        Suppliers(("S",), [np.inf], [0]),
        Sites(("P",), np.inf, 0, 0, 0, 0),
        Sites(("A", "B"), [np.inf, 45], [0, 50], 0, 0, 0),
        Retailers(("R1", "R2", "R3"), [30, 20, 50], [0, 0, 0]),
        Lanes.from_matrix([[0]]),
        Lanes.from_matrix([[0, 0]]),
        Lanes.from_matrix([[1, 1, 1], [2, 4, 9]]),
    )
    return with_lengths(network, [[300, 400, 500], [50, 100, 200]])
