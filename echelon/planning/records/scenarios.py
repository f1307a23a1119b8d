"""The record of named what-ifs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from echelon.planning.answers import (
    CHANGE_COLUMNS,
    OUTCOME_COLUMNS,
    Answer,
    cost_change,
    moves,
    usable_cost,
)
from echelon.planning.records.plan import Plan
from echelon.planning.records.service import SERVICE_COLUMNS, service_rows
from echelon_support.plots import Bars
from instances import Evaluation
from instances.terms import Terms

KEPT_COLUMNS = ("kept_cost", "kept_feasible", "kept_violations", "saving", "redesign")
COLUMNS = (
    *("scenario", "changes", *OUTCOME_COLUMNS, *CHANGE_COLUMNS),
    *(*KEPT_COLUMNS, *SERVICE_COLUMNS),
)


@dataclass(frozen=True)
class Scenario:
    """One what-if: its best design, and the base design `kept` under its data."""

    changes: tuple[str, ...]
    answer: Answer
    kept: Evaluation | None

    @property
    def name(self) -> str:
        return self.answer.name

    def row(self, base: Answer) -> dict[str, Any]:
        row = dict.fromkeys(COLUMNS) | self.answer.row()
        row |= {"scenario": self.name, "changes": "; ".join(self.changes)}
        if self.answer is not base:
            row |= cost_change(self.answer, base)
        if self.kept is None:
            return row
        row |= {
            "kept_cost": self.kept.cost,
            "kept_feasible": self.kept.feasible,
            "kept_violations": "; ".join(self.kept.violations) or None,
        }
        if self.answer.cost is not None:
            saving = usable_cost(self.kept) - self.answer.cost
            if saving > self.answer.doubt + base.doubt:
                row["saving"] = saving if self.kept.feasible else None
                row["redesign"] = moves(self.answer, base) or "buys differently"
        return row


@dataclass(frozen=True, repr=False)
class ScenarioStudy(Plan):
    """What-ifs beside the base. `study["name"]` is the answer to one.

    Attributes
    ----------
    scenarios : tuple of Scenario
        The base, then each scenario in the file's order.
    """

    scenarios: tuple[Scenario, ...]

    @property
    def base(self) -> Answer:
        """The answer for the network as it was given."""
        return self.scenarios[0].answer

    @property
    def terms(self) -> Terms:
        """Those of the network."""
        return self.base.instance.terms

    def __getitem__(self, name: str) -> Answer:
        return {scenario.name: scenario.answer for scenario in self.scenarios}[name]

    def rows(self) -> list[dict[str, Any]]:
        """The rows of `to_frame`."""
        rows = zip(self.scenarios, self._service_rows, strict=True)
        return [scenario.row(self.base) | service for scenario, service in rows]

    @cached_property
    def _service_rows(self) -> list[dict[str, Any]]:
        return service_rows([scenario.answer for scenario in self.scenarios])

    def to_frame(self) -> pd.DataFrame:
        """A row for the base and each scenario. `change` and `saving` are empty within the gaps."""
        return pd.DataFrame(self.rows(), columns=COLUMNS)

    def _table(self) -> pd.DataFrame:
        is_uncertain = any(r["change"] is None and r["change_low"] is not None for r in self.rows())
        change = CHANGE_COLUMNS if is_uncertain else ("change",)
        shown = ["scenario", "status", "cost", "gap", *change, "kept_cost", "saving", "redesign"]
        return self.to_frame()[shown]

    def _picture(self) -> Bars:
        changes = {
            row["scenario"]: row["change"] or 0.0
            for row in self.rows()[1:]
            if row["change_low"] is not None
        }
        return Bars(changes, f"{self.terms.money_heading('Cost')} against the base")

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"scenarios": self.to_frame()}

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon scenarios --json` prints."""
        rows = zip(self.rows(), self.scenarios, strict=True)
        return self._heading() | {"scenarios": [row | s.answer.details() for row, s in rows]}
