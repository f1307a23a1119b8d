"""The record of a solve of a user's problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from echelon_support.arrays import Floats
from echelon_support.display import Displayed
from echelon_support.plots import Bars
from echelon_support.records import ModelSize, Progress
from echelon_support.statuses import Status, StopReason

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Solution(Displayed):
    """A checked answer. Values are in the units and the sense of the problem's objective.

    Attributes
    ----------
    status : str
        "optimal" (for the true problem, within the gap that was asked for), "feasible",
        "infeasible", "unbounded" or "no_solution".
    value : float or None
        The problem's own objective at the solution. None unless that is truly feasible.
    bound, gap : float or None
        On the true optimum: a lower bound when minimising, and an upper one when maximising. The
        gap is the distance from `value`, as a fraction of it.
    objective, objective_bound : float or None
        The reformulated model's own value and bound.
    violation : float or None
        The most by which the solution breaks a true constraint.
    stopped_by : str
        "model_solved", "gap", "time_limit", "interrupt" or "solver_limit" if the method could go
        no further.
    seconds, nodes
        Wall time, and branch-and-bound nodes.
    model : ModelSize
        Of the last model that the solver got.
    settings : dict
        The solver and the options of the reformulation.
    variables : dict
        The values of the problem's variables by name. Empty without a solution.
    notes : tuple of str
        Why a gap is left before the time is up, and any departure from what was asked.
    root_bound : float or None
        The bound on the true optimum that the first model gave before any branching. None if it is
        unknown, or if there is no `bound`.
    trace : tuple of Progress
        The `seconds`, `incumbent` and `bound` each time that the best value or the bound moved.
        The last entry has `value` and `bound`.
    """

    status: Status
    value: float | None
    bound: float | None
    gap: float | None
    objective: float | None
    objective_bound: float | None
    violation: float | None
    stopped_by: StopReason
    seconds: float
    nodes: int
    model: ModelSize = field(repr=False)
    settings: Mapping[str, Any] = field(repr=False)
    variables: Mapping[str, Floats] = field(repr=False, compare=False)
    notes: tuple[str, ...] = ()
    root_bound: float | None = None
    trace: tuple[Progress, ...] = field(default=(), repr=False, compare=False)

    _SHARES = ("gap",)

    def _facts(self) -> dict[str, Any]:
        unusual = {"violation": self.violation or None, "notes": " ".join(self.notes) or None}
        return self._pick("status", "value", "bound", "gap") | unusual

    def _table(self) -> pd.DataFrame:
        """The entries that are not 0."""
        entries = self.to_frame()
        return entries[entries["value"] != 0]

    def _picture(self) -> Bars:
        rows = self._table().itertuples(index=False)
        return Bars({f"{name}{list(at) or ''}": value for name, at, value in rows}, "Value")

    def to_dict(self) -> dict[str, Any]:
        """Every field, ready for JSON."""
        variables = {name: values.tolist() for name, values in self.variables.items()}
        plain: dict[str, Any] = {"model": asdict(self.model), "settings": dict(self.settings)}
        words = {"status": str(self.status), "stopped_by": str(self.stopped_by)}
        plain["trace"] = [moment._asdict() for moment in self.trace]
        return vars(self) | plain | words | {"variables": variables, "notes": list(self.notes)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        restored: dict[str, Any] = {
            "status": Status(data["status"]),
            "stopped_by": StopReason(data["stopped_by"]),
            "model": ModelSize(**data["model"]),
            "variables": {name: np.array(v, float) for name, v in data["variables"].items()},
            "notes": tuple(data["notes"]),
            "trace": tuple(Progress(**moment) for moment in data.get("trace", ())),
        }
        own = {each.name: data[each.name] for each in fields(cls) if each.name in data}
        return cls(**own | restored)

    def to_frame(self) -> pd.DataFrame:
        """One row for each entry of each variable."""
        import pandas as pd

        rows = [
            (name, index, float(value))
            for name, values in self.variables.items()
            for index, value in np.ndenumerate(values)
        ]
        return pd.DataFrame(rows, columns=["variable", "index", "value"])
