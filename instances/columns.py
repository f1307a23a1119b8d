"""The immutable, self-checking tables that an instance is made of."""

from __future__ import annotations

import dataclasses
from collections import Counter
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from instances.errors import InputError, Problem
from instances.frozen import Floats, Indices, read_only

STATUSES = ("candidate", "open", "closed")
LARGEST_NUMBER = 1e100  # products of three such numbers stay finite
UNKNOWN: Any = np.nan  # stands for a whole column
COORDINATE_LIMITS = {"latitude": 90.0, "longitude": 180.0}


class Record:
    """Shared behaviour of frozen dataclasses that hold arrays."""

    def _values(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}  # type: ignore[arg-type]

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed. One number stands for a whole column."""
        return type(self)(**{**self._values(), **changes})

    def __reduce__(self) -> tuple[Any, ...]:
        # Rebuilding keeps the arrays read-only after pickling.
        return type(self), tuple(self._values().values())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Record) or type(other) is not type(self):
            return NotImplemented
        return all(
            np.array_equal(mine, theirs, equal_nan=True)
            if isinstance(mine, np.ndarray)
            else mine == theirs
            for mine, theirs in zip(self._values().values(), other._values().values(), strict=True)
        )


class Columns(Record):
    """A table stored by column. Unknown optional values are NaN; no limit is infinity."""

    def __len__(self) -> int:
        return len(next(iter(self._values().values())))

    def _freeze_numbers(self, *columns: str) -> None:
        table = type(self).__name__.lower()
        for column in columns:
            try:
                values = read_only(np.broadcast_to(getattr(self, column), len(self)), float)
            except (TypeError, ValueError):
                cause = f"needs one number, or one for each of the {len(self)} rows"
                raise InputError(Problem(cause, table, column=column)) from None
            object.__setattr__(self, column, values)
            if column in COORDINATE_LIMITS:
                low, high = -COORDINATE_LIMITS[column], COORDINATE_LIMITS[column]
            else:
                low, high = 0.0, np.inf if column == "capacity" else LARGEST_NUMBER
            valid = (values >= low) & (values <= high)
            if column in (*COORDINATE_LIMITS, "co2"):
                valid |= np.isnan(values)
            if not valid.all():
                row = int(np.argmin(valid))
                owner = repr(self.names[row]) if hasattr(self, "names") else f"lane {row}"
                cause = f"{values[row]:g} for {owner} is not between {low:g} and {high:g}"
                raise InputError(Problem(cause, table, column=column))


@dataclass(frozen=True, eq=False)
class Places(Columns):
    """Named rows whose other columns are numbers."""

    names: tuple[str, ...]

    def __post_init__(self) -> None:
        table = type(self).__name__.lower()
        object.__setattr__(self, "names", tuple(str(name) for name in self.names))
        for name, count in Counter(self.names).items():
            if count > 1 or not name.strip():
                cause = f"{name!r} appears {count} times" if name.strip() else "a name is empty"
                raise InputError(Problem(cause, table, column="name"))
        self._freeze_numbers(*(c for c in self._values() if c not in ("names", "status")))

    def positions(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}


@dataclass(frozen=True, eq=False)
class Suppliers(Places):
    """Capacity in units per period; `unit_cost` is the purchase price."""

    capacity: Floats
    unit_cost: Floats
    latitude: Floats = UNKNOWN
    longitude: Floats = UNKNOWN


@dataclass(frozen=True, eq=False)
class Sites(Places):
    """Plants or warehouses. Rates and `lead_time` share the period of demand."""

    capacity: Floats
    fixed_cost: Floats
    holding_cost: Floats
    ordering_cost: Floats
    lead_time: Floats
    status: tuple[str, ...] = ()
    latitude: Floats = UNKNOWN
    longitude: Floats = UNKNOWN

    def __post_init__(self) -> None:
        super().__post_init__()
        given: Any = self.status
        status = (given,) * len(self) if isinstance(given, str) else tuple(map(str, given))
        status = status or ("candidate",) * len(self)
        if len(status) != len(self) or not set(status) <= set(STATUSES):
            cause = f"needs one of {', '.join(STATUSES)} for each of the {len(self)} sites"
            raise InputError(Problem(cause, "sites", column="status"))
        object.__setattr__(self, "status", status)

    def has_status(self, status: str) -> np.ndarray:
        return np.array([s == status for s in self.status], dtype=bool)

    def mean_weight(self) -> Floats:
        """Working inventory costs this times the root of mean demand (equation 3)."""
        return np.sqrt(2 * self.ordering_cost * self.holding_cost)

    def variance_weight(self, safety_factor: float) -> Floats:
        """Safety stock costs this times the root of variance (equation 6)."""
        return safety_factor * self.holding_cost * np.sqrt(self.lead_time)


@dataclass(frozen=True, eq=False)
class Retailers(Places):
    """Mean and variance of demand per period."""

    demand: Floats
    variance: Floats
    latitude: Floats = UNKNOWN
    longitude: Floats = UNKNOWN

    def need_service(self) -> np.ndarray:
        return (self.demand > 0) | (self.variance > 0)


@dataclass(frozen=True, eq=False)
class Lanes(Columns):
    """The lanes of one leg, as row numbers of its two echelons, kept sorted by both."""

    origin: Indices
    destination: Indices
    unit_cost: Floats
    co2: Floats = UNKNOWN

    def __post_init__(self) -> None:
        for end in ("origin", "destination"):
            object.__setattr__(self, end, read_only(getattr(self, end), np.int64))
        if self.origin.ndim != 1 or self.origin.shape != self.destination.shape:
            raise InputError(Problem("needs one destination for each origin", "lanes"))
        self._freeze_numbers("unit_cost", "co2")
        keys = _keys(self.origin, self.destination)
        if (np.diff(keys) > 0).all():
            return
        order = np.argsort(keys, kind="stable")
        if (np.diff(keys[order]) == 0).any():
            raise InputError(Problem("a pair of sites has two lanes", "lanes"))
        for column, values in self._values().items():
            object.__setattr__(self, column, read_only(values[order], values.dtype))

    @classmethod
    def from_matrix(cls, unit_cost: Any) -> Lanes:
        """Lanes from an origin-by-destination matrix; infinity or NaN means no lane."""
        matrix = np.asarray(unit_cost, dtype=float)
        origin, destination = np.nonzero(~np.isnan(matrix) & (matrix != np.inf))
        return cls(origin, destination, matrix[origin, destination])

    def co2_matrix(self, origins: int, destinations: int) -> Floats:
        """CO2 per unit by origin and destination, with 0 where there is no lane."""
        matrix = np.zeros((origins, destinations))
        matrix[self.origin, self.destination] = self.co2
        return matrix

    def to_matrix(self, origins: int, destinations: int) -> Floats:
        """Unit costs by origin and destination, with infinity where there is no lane."""
        matrix = np.full((origins, destinations), np.inf)
        matrix[self.origin, self.destination] = self.unit_cost
        return matrix

    def cost_of(self, origin: Indices, destination: Indices) -> Floats:
        """The unit cost of each pair, or infinity where it has no lane."""
        return self._look_up(self.unit_cost, origin, destination)

    def co2_of(self, origin: Indices, destination: Indices) -> Floats:
        """The CO2 per unit of each pair: NaN if unknown, and infinity where it has no lane."""
        return self._look_up(self.co2, origin, destination)

    def _look_up(self, values: Floats, origin: Indices, destination: Indices) -> Floats:
        wanted = _keys(origin, destination)
        if not len(self):
            return np.full(len(wanted), np.inf)
        keys = _keys(self.origin, self.destination)
        rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[rows] == wanted, values[rows], np.inf)


def _keys(origin: Indices, destination: Indices) -> Indices:
    return (origin << 32) + destination
