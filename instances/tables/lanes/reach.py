"""The greatest length of a lane: the setting max_distance, and each retailer's own."""

import re
from dataclasses import replace

import numpy as np

from echelon_support.arrays import Flags, Floats, Indices
from instances.checks import listed
from instances.distances import KILOMETRES
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.vocabulary import phrase
from instances.tables.cells.words import synonyms
from instances.tables.layout.context import Context
from instances.tables.sites.places import LegEnds

_HEADINGS = synonyms(
    max_distance="maxdist maxkm maxmiles distancelimit maxdeliverydistance maxserviceradius "
    "maxservicedistance serviceradius maxradius deliveryradius maxdeliveryradius"
)
Limits = list[tuple[CellColumn, Indices]]  # each column, with the destinations that it limits


def limits_on(leg: LegEnds, context: Context) -> Limits:
    """The setting and the columns that limit this leg. They are recorded as used."""
    found = []
    if (cell := context.settings.find("max_distance", *leg.kinds)) is not None:
        found.append((cell, np.arange(len(leg.lower.index))))
    for table, rows in leg.lower.parts if leg.lower.kind == "retailer" else ():
        for column in table.unused:
            parts = phrase(re.sub("(?i)maximum", "max", str(column.heading)))
            if parts.lookup(_HEADINGS)[0]:
                context.use(table, column, "max_distance")
                found.append((replace(column, unit=f"{column.unit} {' '.join(parts.words)}"), rows))
    return found


class Reach:
    """Tests the lanes of one leg in batches, and then says what it removed. Lengths are in km."""

    def __init__(self, leg: LegEnds, limits: Limits, unit: str | None, context: Context) -> None:
        """A retailer's own limit replaces the setting. `unit` is for columns that state none."""
        self.leg, self.unit, self.removed = leg, unit, 0
        self.limit = np.full(len(leg.lower.index), np.inf)  # by destination
        for column, rows in limits:
            values = context.numbers.read(column, "max_distance", blank=np.nan, infinite=True)
            values = np.broadcast_to(values * kilometres(column, unit), rows.shape)
            self.limit[rows] = np.where(np.isnan(values), self.limit[rows], values)
        # For each destination, the length and the origin of its shortest removed lane.
        self.shortest = np.full(len(self.limit), np.inf)
        self.nearest = np.zeros(len(self.limit), int)

    def allows(self, origin: Indices, destination: Indices, distance: Floats) -> Flags:
        """Which lanes are short enough. A lane of unknown length passes."""
        too_long = distance > self.limit[destination] * (1 + 1e-12)
        if too_long.any():
            self.removed += int(too_long.sum())
            origin, destination = origin[too_long], destination[too_long]
            distance = distance[too_long]
            np.minimum.at(self.shortest, destination, distance)
            is_nearest = distance == self.shortest[destination]
            self.nearest[destination[is_nearest]] = origin[is_nearest]
        return ~too_long

    def report(self, reached: Indices, context: Context) -> None:
        """`reached` are the destinations of the lanes that remain."""
        if not self.removed:
            return
        origins, ends = (echelon.index for echelon in self.leg)
        between = f"from {origins.echelon}s to {ends.echelon}s"
        sentence = f"max_distance removes {self.removed:,} of the lanes {between}"
        is_cut_off = np.isfinite(self.shortest) & (np.bincount(reached, minlength=len(ends)) == 0)
        if is_cut_off.any():
            scale, unit = (KILOMETRES[self.unit], f" {self.unit}") if self.unit else (1.0, "")
            unit += "s" * (self.unit == "mile")
            names = [
                f"{ends.names[row]} (limit {self.limit[row] / scale:,.6g}{unit}; the nearest "
                f"{origins.echelon} is {origins.names[self.nearest[row]]}, at "
                f"{self.shortest[row] / scale:,.6g}{unit})"
                for row in np.flatnonzero(is_cut_off).tolist()
            ]
            sentence += f", and leaves none to {listed(names)}"
        context.findings.remove_lanes(sentence)


def kilometres(column: CellColumn, fallback: str | None) -> float:
    """The kilometres in one unit of a column of distances."""
    return KILOMETRES[column.length_unit or fallback or "km"]
