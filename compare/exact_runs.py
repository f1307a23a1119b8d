"""Each exact method against Z1*, which all the solves together place."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from compare.accuracy import Range, shortfall_range, surplus_range
from echelon_support.optimum import Optimum, reading_of
from echelon_support.runs.case import RunResult
from echelon_support.runs.records import EFFORT, effort_of

DISTANCES = ("root_gap", "error", "regret")
EXACT_COLUMNS = (
    *("instance", "name", "method", "written_as", "status", "stopped_by"),
    *("cost", "bound", "gap", "root_bound", *DISTANCES, *EFFORT),
    *(f"{figure}_{end}" for figure in DISTANCES for end in ("low", "high")),
)


@dataclass(frozen=True)
class ExactRun:
    """One exact method's solve, with how far its figures lie from Z1*, as fractions of that.

    `root_gap` is the distance of its bound before branching, `error` that of its last bound, and
    `regret` that of its best value. Each is given as the range in which it lies.
    """

    name: str
    root_gap_range: Range | None
    error_range: Range | None
    regret_range: Range | None
    result: RunResult = field(repr=False)

    @classmethod
    def of(cls, name: str, result: RunResult, optimum: Optimum) -> ExactRun:
        root_gap = shortfall_range(getattr(result, "root_bound", None), optimum)
        if reading_of(result).is_exact:  # rounding would be a large share of an optimum near 0
            return cls(name, root_gap, (0.0, 0.0), (0.0, 0.0), result)
        ranges = shortfall_range(result.bound, optimum), surplus_range(result.cost, optimum)
        return cls(name, root_gap, *ranges, result)

    def figures(self, z1_proven: bool) -> dict[str, Any]:
        """The EXACT_COLUMNS. A distance is empty unless Z1* is proven, and has only its range."""
        result, row = self.result, dict.fromkeys(EXACT_COLUMNS)
        for figure in DISTANCES:
            low, high = getattr(self, f"{figure}_range") or (None, None)
            row |= {f"{figure}_low": low, f"{figure}_high": high}
            row[figure] = (low if figure == "regret" else high) if z1_proven else None
        own = ("method", "written_as", "cost", "bound", "gap", "root_bound")
        row |= {name: getattr(result, name, None) for name in own} | effort_of(result)
        return row | {
            "name": self.name,
            "status": str(result.status),
            "stopped_by": str(result.stopped_by),
        }
