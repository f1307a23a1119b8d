"""The network design problem."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from instances.columns import Lanes, Places, Record, Retailers, Sites, Suppliers
from instances.errors import InputError, Problem

DEFAULT_SERVICE_LEVEL = 0.95


def safety_factor_for(service_level: float) -> float:
    """The standard normal quantile of a cycle service level."""
    if service_level < 0.5:
        raise InputError(
            f"a service level of {service_level:g} is under 50%: safety stock would be negative "
            "and the model would reward variance"
        )
    if not service_level < 1:
        raise InputError(
            f"a service level of {service_level:g} cannot be reached with finite stock: "
            "give a fraction below 1, such as 0.95"
        )
    return NormalDist().inv_cdf(service_level)


@dataclass(frozen=True, eq=False)
class Instance(Record):
    """One product flowing from suppliers through plants and warehouses to retailers.

    Immutable: `replace` returns a checked variant. `name` is a label that equality ignores.
    """

    suppliers: Suppliers
    plants: Sites
    warehouses: Sites
    retailers: Retailers
    supplier_lanes: Lanes
    plant_lanes: Lanes
    warehouse_lanes: Lanes
    safety_factor: float = safety_factor_for(DEFAULT_SERVICE_LEVEL)
    name: str = "network"

    def __post_init__(self) -> None:
        object.__setattr__(self, "safety_factor", float(self.safety_factor))
        if not 0 <= self.safety_factor < math.inf:
            cause = f"the safety factor must be a number of at least 0, not {self.safety_factor:g}"
            raise InputError(Problem(cause, "settings"))
        for origins, lanes, destinations in self.legs():
            for ends, places in ((lanes.origin, origins), (lanes.destination, destinations)):
                if len(ends) and not 0 <= ends.min() <= ends.max() < len(places):
                    raise InputError(Problem("a lane ends at a site that does not exist", "lanes"))

    def legs(self) -> tuple[tuple[Places, Lanes, Places], ...]:
        """Origins, lanes and destinations of the three legs, from the suppliers down."""
        return (
            (self.suppliers, self.supplier_lanes, self.plants),
            (self.plants, self.plant_lanes, self.warehouses),
            (self.warehouses, self.warehouse_lanes, self.retailers),
        )

    @property
    def size(self) -> str:
        """Suppliers-plants-warehouses-retailers, as the paper writes it."""
        echelons = (self.suppliers, self.plants, self.warehouses, self.retailers)
        return "-".join(str(len(echelon)) for echelon in echelons)

    def fingerprint(self) -> str:
        """A SHA-256 of the data, the same on every machine. The name is left out."""
        digest = hashlib.sha256(repr(self.safety_factor).encode())
        for table in self._values().values():
            for column in table._values().values() if isinstance(table, Record) else ():
                if isinstance(column, np.ndarray):
                    # One bit pattern for all NaNs and for both zeros.
                    numbers = np.where(np.isnan(column), -np.inf, column + 0.0)
                    digest.update(b"%d:" % len(column) + numbers.astype("<f8").tobytes())
                else:
                    digest.update(ascii(column).encode())
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def __repr__(self) -> str:
        return f"<Instance {self.name!r} {self.size}>"
