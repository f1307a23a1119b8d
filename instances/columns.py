"""The immutable, self-checking tables that an instance is made of."""

from __future__ import annotations

import dataclasses
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from echelon_support.arrays import Floats, Indices
from echelon_support.errors import InputError, Problem
from instances.frozen import read_only

STATUSES = ("candidate", "open", "closed")
LARGEST_NUMBER = 1e100  # products of three such numbers stay finite
UNKNOWN: Any = np.nan  # stands for a whole column
COORDINATE_LIMITS = {"latitude": 90.0, "longitude": 180.0}
NOT_NUMBERS = ("names", "status", "sizes", "size", "site", "products")


def extension(neutral: Any) -> Any:
    """A field that, at this value, leaves an instance as if it had no such field."""
    return dataclasses.field(default=neutral, metadata={"extension": True})


class Record:
    """Shared behaviour of frozen dataclasses that hold arrays."""

    def _values(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}  # type: ignore[arg-type]

    def stated(self) -> dict[str, Any]:
        """The fields, but for the extensions that have their neutral value throughout."""
        values = self._values()
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value, neutral = values[field.name], cast(Any, field.default)
            if field.metadata.get("extension") and (
                value is None
                or (neutral is not None and np.isclose(value, neutral, 0, 0, True).all())
            ):
                del values[field.name]
        return values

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
            if isinstance(mine, np.ndarray) and theirs is not None
            else type(mine) is type(theirs) and mine == theirs
            for mine, theirs in zip(self._values().values(), other._values().values(), strict=True)
        )


class Columns(Record):
    """A table stored by column. Unknown optional values are NaN; no limit is infinity."""

    def __len__(self) -> int:
        return len(next(iter(self._values().values())))

    def take(self, rows: Any) -> Self:
        """These rows alone."""
        taken = {
            name: tuple(np.array(column, object)[rows]) if type(column) is tuple else column[rows]
            for name, column in self._values().items()
        }
        return type(self)(**taken)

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
            if column in (*COORDINATE_LIMITS, "co2", "safety_factor", "split_deliveries"):
                valid |= np.isnan(values)
            if not valid.all():
                row = int(np.argmin(valid))
                owner = repr(self.names[row]) if hasattr(self, "names") else f"{table[:-1]} {row}"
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
        self._freeze_numbers(*self._number_columns())

    def _number_columns(self) -> list[str]:
        return [column for column in self._values() if column not in NOT_NUMBERS]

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
class Sizes(Columns):
    """The ways in which sites can be built, in the order of the sites' rows. At most one opens."""

    site: Indices
    size: tuple[str, ...]
    capacity: Floats
    fixed_cost: Floats
    holding_cost: Floats
    ordering_cost: Floats
    lead_time: Floats
    handling_cost: Floats = extension(0.0)
    safety_factor: Floats = extension(UNKNOWN)
    lead_time_variance: Floats = extension(0.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "site", read_only(self.site, np.int64))
        object.__setattr__(self, "size", tuple(map(str, self.size)))
        self._freeze_numbers(*SIZED_COLUMNS)
        is_distinct = len(set(zip(self.site.tolist(), self.size, strict=False))) == len(self)
        if len(self.size) != len(self) or not is_distinct or (np.diff(self.site) < 0).any():
            cause = "needs rows in the order of their sites, with a name for each size of a site"
            raise InputError(Problem(cause, "sizes"))


SIZED_COLUMNS = tuple(field.name for field in dataclasses.fields(Sizes)[2:])


@dataclass(frozen=True, eq=False)
class Sites(Places):
    """Plants or warehouses. Rates and `lead_time` share the period of demand.

    An unknown `safety_factor` is the instance's. The row of a site that has `sizes` shows its
    largest one, which is all that matters to whether a design exists.
    """

    capacity: Floats
    fixed_cost: Floats
    holding_cost: Floats
    ordering_cost: Floats
    lead_time: Floats
    status: tuple[str, ...] = ()
    latitude: Floats = UNKNOWN
    longitude: Floats = UNKNOWN
    handling_cost: Floats = extension(0.0)
    safety_factor: Floats = extension(UNKNOWN)
    lead_time_variance: Floats = extension(0.0)
    sizes: Sizes | None = extension(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        given: Any = self.status
        status = (given,) * len(self) if isinstance(given, str) else tuple(map(str, given))
        status = status or ("candidate",) * len(self)
        if len(status) != len(self) or not set(status) <= set(STATUSES):
            cause = f"needs one of {', '.join(STATUSES)} for each of the {len(self)} sites"
            raise InputError(Problem(cause, "sites", column="status"))
        object.__setattr__(self, "status", status)
        object.__setattr__(self, "sizes", sizes := self.sizes or None)
        if sizes is None:
            return
        if not (all(sizes.size) and sizes.site[0] >= 0 and sizes.site[-1] < len(self)):
            raise InputError(Problem("each size needs a name, and a site that exists", "sizes"))
        order = np.lexsort((-sizes.capacity, sizes.site))
        rows, first = np.unique(sizes.site[order], return_index=True)
        for name in SIZED_COLUMNS:
            column = getattr(self, name).copy()
            column[rows] = getattr(sizes, name)[order[first]]
            object.__setattr__(self, name, read_only(column, float))

    def replace(self, **changes: Any) -> Self:
        """A checked copy. One number stands for a whole column, the sites' sizes included."""
        if self.sizes is not None and "sizes" not in changes:
            sized = {name: changes[name] for name in SIZED_COLUMNS if name in changes}
            plain, rows = Record.replace(self, **changes, sizes=None), self.sizes.site
            for name in (name for name, value in sized.items() if np.ndim(value)):
                old, new = (getattr(sites, name)[rows] for sites in (self, plain))
                if not np.array_equal(old, new, equal_nan=True):
                    cause = "a site with sizes has a value for each: replace its `sizes` instead"
                    raise InputError(Problem(cause, "sites", column=name))
            whole = {name: value for name, value in sized.items() if not np.ndim(value)}
            changes["sizes"] = self.sizes.replace(**whole)
        return super().replace(**changes)

    @cached_property
    def options(self) -> Sizes:
        """A row for each size of each site. A site without sizes has one, whose name is empty."""
        columns = [getattr(self, name) for name in SIZED_COLUMNS]
        if self.sizes is None:
            return Sizes(np.arange(len(self)), ("",) * len(self), *columns)
        plain = np.setdiff1d(np.arange(len(self)), self.sizes.site)
        own = [plain, np.full(len(plain), "", object), *(column[plain] for column in columns)]
        joined: list[Any] = list(map(np.append, own, self.sizes._values().values()))
        order = np.argsort(joined[0], kind="stable")
        return Sizes(*(column[order] for column in joined))

    def with_options(self, options: Sizes) -> Sites:
        """The same sites with other values in `options`, which has a row for each at least."""
        first = np.searchsorted(options.site, np.arange(len(self)))
        columns = {name: getattr(options, name)[first] for name in SIZED_COLUMNS}
        return self.replace(**columns, sizes=options.take(np.array(options.size, object) != ""))

    def has_status(self, status: str) -> np.ndarray:
        return np.array([s == status for s in self.status], dtype=bool)

    def mean_weight(self) -> Floats:
        """In the paper's model, working inventory costs this times the root of mean demand."""
        return np.sqrt(2 * self.ordering_cost * self.holding_cost)

    def variance_weight(self, safety_factor: float) -> Floats:
        """In the paper's model, safety stock costs this times the root of variance."""
        return safety_factor * self.holding_cost * np.sqrt(self.lead_time)


@dataclass(frozen=True, eq=False)
class Products(Places):
    """`demand` and `variance` are by product and retailer, each in its product's own units.

    One unit takes `volume` of capacity and transport. The factors multiply each site's costs.
    """

    volume: Floats = extension(1.0)
    holding_factor: Floats = extension(1.0)
    ordering_factor: Floats = extension(1.0)
    demand: Floats = UNKNOWN
    variance: Floats = UNKNOWN

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.volume.all():
            raise InputError(Problem("must be above 0", "products", column="volume"))
        for name in ("demand", "variance"):
            object.__setattr__(self, name, values := read_only(getattr(self, name), float))
            is_valid = ((values >= 0) & (values <= LARGEST_NUMBER)).all()
            if not is_valid or values.shape != (len(self), *self.demand.shape[-1:]):
                cause = "needs a number of at least 0 for each product and retailer"
                raise InputError(Problem(cause, "products", column=name))

    def _number_columns(self) -> list[str]:
        return super()._number_columns()[:3]


@dataclass(frozen=True, eq=False)
class Retailers(Places):
    """Mean and variance of demand per period. With `products`, they are the totals in volume.

    `split_deliveries` is 1 where a retailer may have several warehouses, and 0 where it may not.
    Where it is unknown, the instance's setting holds.
    """

    demand: Floats
    variance: Floats
    latitude: Floats = UNKNOWN
    longitude: Floats = UNKNOWN
    products: Products | None = extension(None)
    split_deliveries: Floats = extension(UNKNOWN)

    def __post_init__(self) -> None:
        if (products := self.products) is not None:
            object.__setattr__(self, "demand", products.volume @ products.demand)
            object.__setattr__(self, "variance", products.volume**2 @ products.variance)
        super().__post_init__()
        if not np.isin(np.nan_to_num(self.split_deliveries), (0, 1)).all():
            cause = "needs 1 (yes), 0 (no) or NaN (as the setting) for each retailer"
            raise InputError(Problem(cause, "retailers", column="split_deliveries"))

    def replace(self, **changes: Any) -> Self:
        """A checked copy. A retailer's products change in proportion to its totals."""
        if self.products is not None and "products" not in changes:
            plain, scaled = Record.replace(self, **changes, products=None), {}
            for name in ("demand", "variance"):
                old, new = getattr(self, name), getattr(plain, name)
                if (stray := (old == 0) & (new > 0)).any():
                    cause = f"{self.names[stray.argmax()]!r} has none, so its products are unknown"
                    raise InputError(Problem(cause, "retailers", column=name))
                scaled[name] = getattr(self.products, name) * (new / np.where(old, old, 1.0))
            changes["products"] = self.products.replace(**scaled)
        return super().replace(**changes)

    def need_service(self) -> np.ndarray:
        return (self.demand > 0) | (self.variance > 0)


@dataclass(frozen=True, eq=False)
class Lanes(Columns):
    """The lanes of one leg, as row numbers of its two echelons, kept sorted by both.

    `lead_time` adds to that of the warehouse that a plant's lane leads to.
    """

    origin: Indices
    destination: Indices
    unit_cost: Floats
    co2: Floats = UNKNOWN
    lead_time: Floats = extension(0.0)

    def __post_init__(self) -> None:
        for end in ("origin", "destination"):
            object.__setattr__(self, end, read_only(getattr(self, end), np.int64))
        if self.origin.ndim != 1 or self.origin.shape != self.destination.shape:
            raise InputError(Problem("needs one destination for each origin", "lanes"))
        self._freeze_numbers("unit_cost", "co2", "lead_time")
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

    def lead_time_of(self, origin: Indices, destination: Indices) -> Floats:
        """The lead time of each pair, or 0 where it has no lane."""
        return np.nan_to_num(self._look_up(self.lead_time, origin, destination), posinf=0.0)

    def rows_of(self, origin: Indices, destination: Indices) -> Indices:
        """The row of each pair, or -1 where it has no lane."""
        wanted = _keys(origin, destination)
        if not len(self):
            return np.full(len(wanted), -1)
        keys = _keys(self.origin, self.destination)
        rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[rows] == wanted, rows, -1)

    def _look_up(self, values: Floats, origin: Indices, destination: Indices) -> Floats:
        rows = self.rows_of(origin, destination)
        return (
            np.where(rows >= 0, values[rows], np.inf) if len(self) else np.full(len(rows), np.inf)
        )


def _keys(origin: Indices, destination: Indices) -> Indices:
    return (origin << 32) + destination
