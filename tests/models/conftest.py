from pathlib import Path

import pytest

from instances import Instance
from instances.columns import Lanes, Retailers, Sites, Suppliers


@pytest.fixture(scope="session")
def network():
    """Names that no format allows and that collide once cleaned. One plant is forced open."""
    return Instance(
        Suppliers(("e1", "1 <= x"), [250, 1000], [1, 2]),
        Sites(
            ("São Paulo", "Sao_Paulo"), [300, 400], [1000, 777], 40, 80, 1, ("candidate", "open")
        ),
        Sites(("a,b", "a b", "東京"), 260, [500, 400, 450], [60, 70, 50], 90, 2),
        Retailers(
            ("End\n", "x" * 300, "x" * 301, "<r>:[1]", "e1"),
            [90, 110, 120, 80, 0],
            [300, 100, 500, 0, 40],
        ),
        Lanes.from_matrix([[1, 2], [3, 1]]),
        Lanes.from_matrix([[1, 2, 1], [2, 1, float("inf")]]),
        Lanes.from_matrix([[1, 2, 3, 4, 1], [4, 3, 2, 1, 1], [2, 2, 2, 2, 2]]),
    )


@pytest.fixture(scope="session")
def reference():
    return Path(__file__).parents[1] / "data" / "reference" / "5-3-5-10_01"
