"""A problem's exact or piecewise model as a file for any solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from compare.cases.problem.case import ProblemCase
from compare.cases.problem.models import one_model
from conic.exact import CONE_METHODS, reformulate
from echelon_support.display import Displayed
from echelon_support.errors import InputError
from echelon_support.plots import Bars
from echelon_support.records import ModelSize
from echelon_support.rows import plain
from echelon_support.versions import FORMAT
from piecewise.approximation import approximate


@dataclass(frozen=True)
class ProblemFile(Displayed):
    """A written model of a problem. `method` is "conic" or "piecewise"."""

    instance: str
    path: Path
    method: str
    size: ModelSize
    warnings: tuple[str, ...] = ()  # from reading the problem's file

    def _facts(self) -> dict[str, Any]:
        return {"path": str(self.path), "method": self.method, "variables": self.size.variables}

    def _picture(self) -> Bars:
        return Bars(asdict(self.size), "Count")

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon export --json` prints."""
        return plain({"format": FORMAT, **vars(self), "path": str(self.path)})


def export_problem(source: Any, path: Path, options: Mapping[str, Any]) -> ProblemFile:
    plan, case = one_model(options), ProblemCase(source)
    if plan.method == "piecewise":
        if plan.breakpoints == "adaptive":
            raise InputError("adaptive breakpoints make a series of models: choose a fixed rule")
        chords = {name: getattr(plan, name) for name in ("tolerance", "encoding", "breakpoints")}
        model, method = approximate(case.problem, plan.segments, **chords), "piecewise"
    elif plan.method in CONE_METHODS:
        model, method = reformulate(case.problem, plan.method), "conic"
    else:
        raise InputError(f"method must be conic or piecewise, not {plan.method!r}")
    return ProblemFile(case.name, path, method, model._write(path), case.warnings)
