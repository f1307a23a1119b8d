"""The network design problem."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.display import Displayed
from echelon_support.errors import InputError, Problem
from echelon_support.plots import Bars
from instances.columns import (
    Lanes,
    Places,
    Record,
    Retailers,
    Sites,
    Sizes,
    Suppliers,
)
from instances.correlation import Correlation
from instances.distances import Distances, is_within
from instances.fields import checked_correlation, checked_limit, checked_pins
from instances.frozen import read_only
from instances.provenance import Provenance
from instances.stand_ins import is_stand_in
from instances.stock import Demand, demand_of
from instances.terms import Terms

DEFAULT_SERVICE_LEVEL = 0.95
COUNTS = ("min_plants", "max_plants", "min_warehouses", "max_warehouses")
LIMITS = (*COUNTS, "co2_cap", "service_share")
PINS = ("pinned_warehouses", "pinned_retailers")
UNSPLITTABLE = ("correlated demand", "lead-time variability")  # couplings that shares do not define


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
class Instance(Record, Displayed):
    """Goods flowing from suppliers through plants and warehouses to retailers.

    It is immutable: `replace` returns a checked variant. All rates share one period.

    Parameters
    ----------
    suppliers, plants, warehouses, retailers : tables
        A column for each quantity. `from_frames` and `load_instance` make them.
    supplier_lanes, plant_lanes, warehouse_lanes : Lanes
        The lanes that leave each echelon, with their costs per unit.
    safety_factor : float, default that of the default service level
        Standard deviations of lead-time demand that are held as safety stock.
    name : str, default "network"
        A label, which equality ignores.
    min_plants, max_plants, min_warehouses, max_warehouses : int, default None
        Limits on the open sites: those that serve a retailer or have the status open.
    co2_cap : float, default None
        The most transport CO2 per period. It needs a `co2` on every lane.
    pinned_warehouses, pinned_retailers : mapping of str to str, default empty
        The only plant that a warehouse may use, and the only warehouse of a retailer.
    provenance : Provenance, default empty
        What reading the files found, such as `warnings`. Equality ignores it.
    correlation : float, default None
        Between the demands of any two retailers. Tables can give one for each pair.
    split_deliveries : bool, default False
        Whether a retailer may have several warehouses. The retailers' own column overrides it.
    service_distance, service_share : float, default None
        At least this share of all demand, from 0 to 1, must come from a warehouse within this
        distance, in `distance_unit`. Without a share there is no rule, and results only report on
        the distance.

    Raises
    ------
    InputError
        If the values contradict each other.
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
    provenance: Provenance = field(default_factory=Provenance)
    correlation: Correlation | None = None
    split_deliveries: bool = False
    service_distance: float | None = None
    service_share: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "safety_factor", float(self.safety_factor))
        if not 0 <= self.safety_factor < math.inf:
            cause = f"the safety factor must be a number of at least 0, not {self.safety_factor:g}"
            raise InputError(Problem(cause, "settings"))
        for origins, lanes, destinations in self.legs():
            for ends, places in ((lanes.origin, origins), (lanes.destination, destinations)):
                if len(ends) and not 0 <= ends.min() <= ends.max() < len(places):
                    raise InputError(Problem("a lane ends at a site that does not exist", "lanes"))
        if not isinstance(self.split_deliveries, bool | np.bool_):
            cause = f"split_deliveries must be True or False, not {self.split_deliveries!r}"
            raise InputError(Problem(cause, "settings"))
        object.__setattr__(self, "split_deliveries", bool(self.split_deliveries))
        for name in (*LIMITS, "service_distance"):
            object.__setattr__(self, name, checked_limit(name, getattr(self, name)))
        for name in PINS:
            object.__setattr__(self, name, checked_pins(name, getattr(self, name)))
        if problems := [*self._crossed_counts(), *self._stray_pins(), *self._unknown_co2()]:
            raise InputError(*problems)
        object.__setattr__(
            self, "correlation", checked_correlation(self.correlation, self.retailers)
        )
        if self.correlation:
            _ = self.demand  # refuses one that is impossible
        if problems := [*self._stray_extensions(), *self._unclear_service_rule()]:
            raise InputError(*problems)
        if self.may_split.any():
            self.refuse_undefined_splits("split_deliveries", "settings")

    @cached_property
    def may_split(self) -> Flags:
        """By retailer: whether it may have several warehouses."""
        own = self.retailers.split_deliveries
        return read_only(np.where(np.isnan(own), self.split_deliveries, own), bool)

    def refuse_undefined_splits(self, what: str, place: str) -> None:
        """Raise `InputError` if the model does not say what stock a share of a retailer needs."""
        if present := [name for name in self.couplings() if name in UNSPLITTABLE]:
            cause = (
                f"{what} cannot go with {' or '.join(present)}, since the safety stock for a share "
                "of a retailer is not defined there: leave one of the two out"
            )
            raise InputError(Problem(cause, place))

    @property
    def distance_unit(self) -> str | None:
        """That of `lane_lengths`: "km" or "mile", or None if the files' distances have no unit."""
        return (self.provenance.distances or Distances()).unit

    @cached_property
    def lane_lengths(self) -> Floats:
        """By lane to a retailer: its given length, or else that from coordinates, or else NaN."""
        given = self.provenance.distances or Distances()
        return read_only(given.along(self.warehouses, self.warehouse_lanes, self.retailers), float)

    @cached_property
    def median_lane_length(self) -> float | None:
        """Of the lanes to retailers whose length is known and above 0."""
        lengths = self.lane_lengths[self.lane_lengths > 0]
        return float(np.median(lengths)) if len(lengths) else None

    def distance_of(self, warehouse: Indices, retailer: Indices) -> Floats:
        """The length of the lane between each pair of rows. NaN if it is unknown or has no lane."""
        rows = self.warehouse_lanes.rows_of(warehouse, retailer)
        length = np.full(len(rows), np.nan)
        length[rows >= 0] = self.lane_lengths[rows[rows >= 0]]
        return length

    def near_lanes(self) -> Flags:
        """By lane to a retailer: whether it is within `service_distance`, which must be set."""
        assert self.service_distance is not None
        return is_within(self.lane_lengths, self.service_distance)

    def _unclear_service_rule(self) -> Iterator[Problem]:
        if self.service_share is None:
            return
        if self.service_share > 1:
            cause = f"service_share must be a share from 0 to 1, not {self.service_share:g}"
            yield Problem(cause, "settings")
        if self.service_distance is None:
            cause = "service_share needs service_distance: the distance that the share is within"
            yield Problem(cause, "settings")
        elif len(rows := np.flatnonzero(np.isnan(self.lane_lengths))):
            cause = (
                "a service rule needs the distance of every lane to a retailer, but it is missing "
                f"{_some_lanes(*self.legs()[2], rows)}: give it, or both ends' coordinates"
            )
            yield Problem(cause, "lanes", column="distance")

    def _stray_extensions(self) -> Iterator[Problem]:
        if self.supplier_lanes.lead_time.any() or self.warehouse_lanes.lead_time.any():
            cause = "only a lane from a plant to a warehouse has a lead time"
            yield Problem(cause, "lanes", column="lead_time")
        plants, warehouses = (
            {sites.names[row] for row in sites.sizes.site} if sites.sizes else set()
            for sites in (self.plants, self.warehouses)
        )
        for name in sorted(plants & warehouses):
            cause = f"a plant and a warehouse with sizes are both called {name!r}: rename one"
            yield Problem(cause)

    @cached_property
    def demand(self) -> Demand:
        """The amounts that inventory costs are made of."""
        return demand_of(self.retailers, self.correlation)

    def safety_factors(self, sites: Sites | Sizes) -> Floats:
        """Each site's own safety factor, or else the instance's."""
        return np.where(np.isnan(sites.safety_factor), self.safety_factor, sites.safety_factor)

    def couplings(self) -> tuple[str, ...]:
        """What makes a site's stock depend on more than its sums of mean and of variance."""
        sites = (self.plants.options, self.warehouses.options)
        present = {
            "correlated demand": any(len(pool.shared) for pool in self.demand.pools),
            "lead-time variability": any(each.lead_time_variance.any() for each in sites),
            "several products": len(self.demand.pools) > 1,
        }
        return tuple(name for name, is_present in present.items() if is_present)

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
                cause = (
                    "a cap on CO2 needs the co2 of every lane, but it is missing "
                    f"{_some_lanes(origins, lanes, ends, rows)}: fill it in, with 0 for a lane "
                    "that should not count"
                )
                yield Problem(cause, "lanes", column="co2")

    @property
    def warnings(self) -> tuple[str, ...]:
        """What reading the files assumed, left unused or found implausible."""
        return self.provenance.warnings

    @property
    def terms(self) -> Terms:
        """The period, the currency and the echelons that reports speak of."""
        plants, read = self.plants, self.provenance
        costs = {
            "supplier": (self.suppliers.unit_cost, self.supplier_lanes.unit_cost),
            "plant": (plants.fixed_cost, plants.holding_cost, self.plant_lanes.unit_cost),
        }
        # A stand-in that someone has given a cost or a limit is a site like any other.
        stand_ins = tuple(
            kind
            for kind, places in (("supplier", self.suppliers), ("plant", plants))
            if len(places)
            and all(map(is_stand_in, places.names))
            and np.isinf(places.capacity).all()
            and not any(column.any() for column in costs[kind])
        )
        plants_serve = read.plants_serve and "plant" in stand_ins
        return Terms(read.period, read.currency, stand_ins, plants_serve, read.cost_words)

    def explain(self, reasons: tuple[str, ...]) -> tuple[str, ...]:
        """Reasons for infeasibility in the terms of the files, with the lanes that they removed."""
        return (*self.reword(reasons), *self.provenance.removals) if reasons else ()

    def reword(self, sentences: tuple[str, ...]) -> tuple[str, ...]:
        """Sentences about the model's warehouses say plants, if the files call them so."""
        echelons = (self.suppliers, self.plants, self.warehouses, self.retailers)
        return self.provenance.reword(sentences, (name for e in echelons for name in e.names))

    def rules(self) -> dict[str, Any]:
        """The counts, the cap, the service rule and the pins that are set, by field."""
        values = {name: getattr(self, name) for name in (*LIMITS, *PINS)}
        if self.service_share is not None:
            values["service_distance"] = self.service_distance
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
            if isinstance(table, Record):
                _digest(table, digest)
        for name, rule in self.rules().items():
            digest.update(ascii((name, sorted(rule.items()) if name in PINS else rule)).encode())
        if self.service_share is not None:
            digest.update(self.near_lanes().tobytes())
        if self.split_deliveries:
            digest.update(b"split_deliveries")
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def _facts(self) -> dict[str, Any]:
        return self._pick("name", "size")

    def _table(self) -> pd.DataFrame:
        real = {kind: getattr(self, f"{name}s") for name, kind in self.terms.echelons.items()}
        rows = [
            (f"{kind}s", len(places), _total(places, "capacity"), _total(places, "demand"))
            for kind, places in real.items()
        ]
        return pd.DataFrame(rows, columns=["echelon", "sites", "capacity", "demand"])

    def _picture(self) -> Bars:
        totals = {
            f"{measure.title()} of {row['echelon']}": row[measure]
            for row in self._table().to_dict("records")
            for measure in ("capacity", "demand")
        }
        return Bars(totals, f"Units {self.terms.per_period}")


def _some_lanes(origins: Places, lanes: Lanes, ends: Places, rows: Indices) -> str:
    first = origins.names[lanes.origin[rows[0]]], ends.names[lanes.destination[rows[0]]]
    more = f" and {len(rows) - 1:,} more on that leg" if len(rows) > 1 else ""
    return f"from {first[0]} to {first[1]}{more}"


def _total(places: Places, column: str) -> float:
    return float(getattr(places, column).sum()) if hasattr(places, column) else math.nan


def _digest(table: Record, digest: Any) -> None:
    for field_, column in table.stated().items():
        if table.__dataclass_fields__[field_].metadata:  # type: ignore[attr-defined]
            digest.update(field_.encode())
        if isinstance(column, Record):
            _digest(column, digest)
        elif isinstance(column, np.ndarray):
            # One bit pattern for all NaNs and for both zeros.
            numbers = np.where(np.isnan(column), -np.inf, column + 0.0)
            digest.update(b"%d:" % len(column) + numbers.astype("<f8").tobytes())
        else:
            digest.update(ascii(column).encode())
