"""A design's service distances beside the baseline's and the rule, for every view of a result."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from echelon_support.pages.text import exact_share, rounded, share
from instances.instance import Instance
from instances.service import Service

# A design serves clearly worse if this much of all demand leaves a distance, or if the mean
# distance grows by this factor.
CLEAR_FALL, CLEAR_RISE = 0.05, 1.2
NEARLY_ALL = 0.9
UNITS = {"km": " km", "mile": " miles"}


class ServiceFigure(NamedTuple):
    """One `measure` of both designs. A share within a `distance` may have a `rule`."""

    measure: str
    label: str
    value: float
    baseline: float | None
    distance: float | None = None
    rule: float | None = None

    @property
    def is_share(self) -> bool:
        return not self.measure.endswith("_distance")


@dataclass(frozen=True)
class ServiceFigures:
    """`distance` and `least` are the network's `service_distance` and `service_share`."""

    design: Service
    baseline: Service | None = None
    distance: float | None = None
    least: float | None = None

    @classmethod
    def of(
        cls, design: Service | None, baseline: Service | None, instance: Instance | None
    ) -> "ServiceFigures | None":
        rule = (instance.service_distance, instance.service_share) if instance else ()
        return cls(design, baseline, *rule) if design else None

    @property
    def unit(self) -> str:
        """As it follows a number."""
        return UNITS.get(self.design.unit or "", "")

    def rows(self) -> list[ServiceFigure]:
        def pair(measure: str, label: str) -> ServiceFigure:
            before = getattr(self.baseline, measure, None)
            return ServiceFigure(measure, label, getattr(self.design, measure), before)

        unit = self.unit and f" ({self.unit.strip()})"
        unmeasured = pair("unmeasured", "Demand without a distance")
        return [
            pair("mean_distance", f"Mean distance{unit}"),
            pair("max_distance", f"Greatest distance{unit}"),
            *self.shares(),
            *[unmeasured] * bool(unmeasured.value or unmeasured.baseline),
        ]

    def shares(self) -> list[ServiceFigure]:
        return [
            ServiceFigure(
                "share_within",
                f"Demand within {self.length(row.distance)}",
                row.share,
                self.baseline.share_within(row.distance) if self.baseline else None,
                row.distance,
                self.least if row.distance == self.distance else None,
            )
            for row in self.design.within
        ]

    def length(self, distance: float | None) -> str:
        return f"{distance:,.6g}{self.unit}"

    def main_share(self) -> ServiceFigure | None:
        """At the network's own distance, or else at one where the design falls behind.

        That is the shortest within which the baseline serves nearly all demand, or the longest.
        """
        shares = self.shares()
        own = [row for row in shares if row.distance == self.distance]
        fallen = [row for row in shares if self._falls(row)]
        promised = [row for row in fallen if (row.baseline or 0.0) >= NEARLY_ALL]
        return next(iter(own or promised or fallen[::-1]), None)

    def _falls(self, row: ServiceFigure) -> bool:
        """Demand without a distance may be near, so it is no sign of a fall."""
        fall = (row.baseline or 0.0) - row.value - self.design.unmeasured
        return fall >= CLEAR_FALL - 1e-9

    def summary(self) -> str:
        """The mean distance, the share at the network's own distance, and what is unmeasured."""
        said = f"Deliveries travel {rounded(self.design.mean_distance)}{self.unit} on average"
        if self.baseline:
            said += f", against {rounded(self.baseline.mean_distance)} in the baseline"
        if (row := self.main_share()) and row.distance == self.distance:
            said += f". {share(row.value)} of demand is within {self.length(row.distance)}"
            if row.rule is not None:
                said += f", where the rule asks for {exact_share(row.rule)}"
        if self.design.unmeasured:
            said += (
                f". {share(self.design.unmeasured)} of demand has no known distance, and counts "
                "as within none"
            )
        return f"{said}."

    def warning(self) -> str:
        """Empty unless the design serves clearly worse than the baseline.

        A network with its own `service_distance` has said what matters, and is judged only there.
        """
        new, old, row = self.design, self.baseline, self.main_share()
        if row and row.baseline and self._falls(row):
            # Rounded down, so that the baseline itself meets the rule.
            kept = math.floor(1000 * row.baseline + 1e-9) / 1000
            settings = f"service_share to {exact_share(kept)}"
            if self.distance is None:
                settings = f"service_distance to {row.distance:.12g} and {settings}"
            return (
                f"Service gets worse: the share of demand within {self.length(row.distance)} falls "
                f"from {share(row.baseline)} to {share(row.value)}. "
                f"To prevent that, set {settings}."
            )
        is_comparable = old and self.distance is None and not (old.unmeasured or new.unmeasured)
        if old and is_comparable and new.mean_distance > CLEAR_RISE * old.mean_distance:
            return (
                f"Service gets worse: the mean distance rises from {rounded(old.mean_distance)} to "
                f"{rounded(new.mean_distance)}{self.unit}. To prevent that, set service_distance "
                "and service_share."
            )
        return ""


def service_in_words(
    design: Service | None, baseline: Service | None = None
) -> tuple[list[str], list[list[str]]] | None:
    """The headings and rows that a notebook shows."""
    if design is None:
        return None
    rows = []
    for each in ServiceFigures(design, baseline).rows():
        spell = share if each.is_share else rounded
        before = "" if each.baseline is None else spell(each.baseline)
        rows.append([each.label, spell(each.value), *[before] * bool(baseline)])
    return ["service", "design", *["baseline"] * bool(baseline)], rows
