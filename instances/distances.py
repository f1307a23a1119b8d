"""How far goods travel from warehouses to retailers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from echelon_support.arrays import Flags, Floats, Indices
from instances.columns import Lanes, Places, Retailers, Sites

EARTH_RADIUS = 6371.0088  # mean, in kilometres
KILOMETRES = {"km": 1.0, "mile": 1.609344}


def _no_rows() -> Indices:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Distances:
    """The given lengths of lanes to retailers. `origin` and `destination` are rows of the names.

    A lane without one is `detour` times as long as the straight line between its ends.
    """

    warehouses: tuple[str, ...] = ()
    retailers: tuple[str, ...] = ()
    origin: Indices = field(default_factory=_no_rows)
    destination: Indices = field(default_factory=_no_rows)
    length: Floats = field(default_factory=lambda: np.zeros(0))
    unit: str | None = "km"
    detour: float = 1.0

    def of(self, served_by: Mapping[str, str]) -> dict[str, float]:
        """Each retailer's given distance from its warehouse, where there is one."""
        row = {name: at for at, name in enumerate(self.warehouses)}
        source = np.array([row.get(served_by.get(name, ""), -1) for name in self.retailers], int)
        used = (source[self.destination] == self.origin) & np.isfinite(self.length)
        names = (self.retailers[at] for at in self.destination[used])
        return dict(zip(names, self.length[used].tolist(), strict=True))

    def renamed(self, warehouses: Mapping[str, str], retailers: Mapping[str, str]) -> Distances:
        """For sites with these new names. One that has none loses its lengths."""
        return replace(
            self,
            warehouses=tuple(warehouses.get(name, "") for name in self.warehouses),
            retailers=tuple(retailers.get(name, "") for name in self.retailers),
        )

    def along(self, warehouses: Sites, lanes: Lanes, retailers: Retailers) -> Floats:
        """The length of each lane in `unit`, or NaN if it is unknown."""
        length = np.full(len(lanes), np.nan)
        if len(self.length) and len(lanes):
            origin = _rows_in(warehouses, self.warehouses)[self.origin]
            end = _rows_in(retailers, self.retailers)[self.destination]
            rows = np.where((origin >= 0) & (end >= 0), lanes.rows_of(origin, end), -1)
            is_given = (rows >= 0) & np.isfinite(self.length)
            length[rows[is_given]] = self.length[is_given]
        # Straight lines cannot stand beside given lengths whose unit is unknown.
        if self.unit and not np.isnan(warehouses.latitude).all():
            rest = np.flatnonzero(np.isnan(length))
            origin, end = lanes.origin[rest], lanes.destination[rest]
            here = warehouses.latitude[origin], warehouses.longitude[origin]
            straight = great_circle(*here, retailers.latitude[end], retailers.longitude[end])
            length[rest] = self.detour * straight / KILOMETRES[self.unit]
        return length


def is_within(length: Floats, distance: float) -> Flags:
    """A lane of exactly this distance is within it, though a change of unit has rounded either."""
    return length <= distance * (1 + 1e-12)


def _rows_in(places: Places, names: tuple[str, ...]) -> Indices:
    """By name, since a scenario may have added or removed sites. It is -1 for a site that left."""
    position = places.positions()
    return np.array([position.get(name, -1) for name in names], np.int64)


def great_circle(lat: Floats, lon: Floats, other_lat: Floats, other_lon: Floats) -> Floats:
    """Kilometres between points given in degrees, by the haversine formula."""
    lat, lon, other_lat, other_lon = map(np.radians, (lat, lon, other_lat, other_lon))
    haversine = np.sin((other_lat - lat) / 2) ** 2
    haversine = haversine + np.cos(lat) * np.cos(other_lat) * np.sin((other_lon - lon) / 2) ** 2
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1.0)))
