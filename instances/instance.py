"""The network design problem."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np

from instances.columns import LARGEST_NUMBER, Lanes, Places, Record, Retailers, Sites, Suppliers
from instances.errors import InputError, Problem
from instances.frozen import FrozenMap, Indices

DEFAULT_SERVICE_LEVEL = 0.95
COUNTS = ("min_plants", "max_plants", "min_warehouses", "max_warehouses")
LIMITS = (*COUNTS, "co2_cap")
PINS = ("pinned_warehouses", "pinned_retailers")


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

    The fields after `name` are rules, which None or an empty mapping leaves out. A site counts as
    open if it serves a retailer or has the status open. `co2_cap` limits transport CO2 per period
    and needs a `co2` on every lane. A pin gives the only plant that a warehouse may use, or the
    only warehouse of a retailer, by name.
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
    min_plants: int | None = None
    max_plants: int | None = None
    min_warehouses: int | None = None
    max_warehouses: int | None = None
    co2_cap: float | None = None
    pinned_warehouses: Mapping[str, str] = field(default_factory=dict)
    pinned_retailers: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "safety_factor", float(self.safety_factor))
        if not 0 <= self.safety_factor < math.inf:
            cause = f"the safety factor must be a number of at least 0, not {self.safety_factor:g}"
            raise InputError(Problem(cause, "settings"))
        for origins, lanes, destinations in self.legs():
            for ends, places in ((lanes.origin, origins), (lanes.destination, destinations)):
                if len(ends) and not 0 <= ends.min() <= ends.max() < len(places):
                    raise InputError(Problem("a lane ends at a site that does not exist", "lanes"))
        for name in LIMITS:
            object.__setattr__(self, name, _limit(name, getattr(self, name)))
        for name in PINS:
            object.__setattr__(self, name, _pins(name, getattr(self, name)))
        if problems := [*self._crossed_counts(), *self._stray_pins(), *self._unknown_co2()]:
            raise InputError(*problems)

    def _crossed_counts(self) -> Iterator[Problem]:
        for kind in ("plant", "warehouse"):
            least, most = self.open_range(kind)
            if least > most:
                yield Problem(f"min_{kind}s is {least}, but max_{kind}s is only {most}", "settings")

    def _stray_pins(self) -> Iterator[Problem]:
        for name, (origins, _, ends) in zip(PINS, self.legs()[1:], strict=True):
            pins = getattr(self, name)
            kinds = ("warehouse", "plant") if name == PINS[0] else ("retailer", "warehouse")
            sides = zip(kinds, (pins, pins.values()), (ends, origins), strict=True)
            for kind, named, places in sides if pins else ():
                for stray in sorted(set(named) - set(places.names))[:20]:
                    yield Problem(f"the instance has no {kind} {stray!r}", name)

    def _unknown_co2(self) -> Iterator[Problem]:
        for origins, lanes, ends in self.legs() if self.co2_cap is not None else ():
            if len(rows := np.flatnonzero(np.isnan(lanes.co2))):
                first = origins.names[lanes.origin[rows[0]]], ends.names[lanes.destination[rows[0]]]
                more = f" and {len(rows) - 1:,} more on that leg" if len(rows) > 1 else ""
                cause = (
                    f"a cap on CO2 needs the co2 of every lane, but it is missing from {first[0]} "
                    f"to {first[1]}{more}: fill it in, with 0 for a lane that should not count"
                )
                yield Problem(cause, "lanes", column="co2")

    def rules(self) -> dict[str, Any]:
        """The counts, the cap and the pins that are set, by field."""
        values = {name: getattr(self, name) for name in (*LIMITS, *PINS)}
        return {name: value for name, value in values.items() if value not in (None, {})}

    def open_range(self, kind: str) -> tuple[int, float]:
        """The least and the greatest number of open sites of a kind, "plant" or "warehouse"."""
        most = getattr(self, f"max_{kind}s")
        return getattr(self, f"min_{kind}s") or 0, math.inf if most is None else most

    def pinned_origins(self, leg: int) -> Indices:
        """For each destination of one of `legs()`, the row of the origin it is pinned to, or -1."""
        origins, _, ends = self.legs()[leg]
        rows = np.full(len(ends), -1)
        if pins := getattr(self, PINS[leg - 1]) if leg else None:
            origin, end = origins.positions(), ends.positions()
            rows[[end[name] for name in pins]] = [origin[name] for name in pins.values()]
        return rows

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
        for name, rule in self.rules().items():
            digest.update(ascii((name, sorted(rule.items()) if name in PINS else rule)).encode())
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def __repr__(self) -> str:
        return f"<Instance {self.name!r} {self.size}>"


def _limit(name: str, value: Any) -> float | None:
    """A count or the cap as a plain number. An infinite upper limit is none."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if value is None or (is_number and value == math.inf and not name.startswith("min")):
        return None
    if not (is_number and 0 <= value <= LARGEST_NUMBER) or (name in COUNTS and value % 1):
        kind = "whole number" if name in COUNTS else "number"
        shown = f"{float(value):g}" if isinstance(value, float) else repr(value)
        raise InputError(Problem(f"{name} must be a {kind} of at least 0, not {shown}", "settings"))
    return int(value) if name in COUNTS else float(value) + 0.0


def _pins(name: str, pins: Any) -> FrozenMap[str]:
    if pins is not None and not isinstance(pins, Mapping):
        raise InputError(Problem("needs a mapping from each site's name to its source's", name))
    return FrozenMap({str(site): str(source) for site, source in (pins or {}).items()})
