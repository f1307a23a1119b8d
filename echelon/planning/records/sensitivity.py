"""The record of a sensitivity run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from echelon.planning.answers import (
    CHANGE_COLUMNS,
    OUTCOME_COLUMNS,
    Answer,
    cost_change,
    distinct,
    moves,
)
from echelon.planning.parameters import Parameter
from echelon.planning.records.plan import Plan
from echelon_support.plots import Curves
from instances.terms import Terms

COLUMNS = ("parameter", "factor", *OUTCOME_COLUMNS, *CHANGE_COLUMNS, "design_number")
TORNADO_COLUMNS = ("parameter", "low", "high", "change_at_low", "change_at_high", "swing")
SWITCH_COLUMNS = ("parameter", "after", "by", "break_even", "from_design", "to_design", "redesign")


@dataclass(frozen=True)
class Switch:
    """Design `old` is clearly better at the factor `after`, and design `new` at the factor `by`.

    `break_even` is where the second overtakes the first. A third may beat both there.
    """

    after: float
    by: float
    break_even: float | None
    old: Answer
    new: Answer


@dataclass(frozen=True)
class Series:
    """One parameter's answers by rising factor, 1 included.

    `holders` and `undecided` are those of `Stretches`.
    """

    parameter: Parameter
    factors: tuple[float, ...]
    answers: tuple[Answer, ...]
    holders: tuple[Answer | None, ...]
    switches: tuple[Switch, ...]
    undecided: bool

    def ends(self) -> list[tuple[float, Answer]]:
        """The least and the greatest factor that have a design."""
        solved = [pair for pair in zip(self.factors, self.answers, strict=True) if pair[1].best]
        return solved[:1] + solved[-1:]


@dataclass(frozen=True, repr=False)
class Sensitivity(Plan):
    """How the optimum moves with each parameter. Designs are numbered from 1, the base's first.

    Attributes
    ----------
    base : Answer
        The network as it was given.
    series : tuple of Series
        For each parameter, the answers by rising factor.
    """

    base: Answer
    series: tuple[Series, ...]

    @property
    def terms(self) -> Terms:
        """Those of the network."""
        return self.base.instance.terms

    @cached_property
    def designs(self) -> list[Answer]:
        """Those that hold somewhere."""
        holders = (holder for series in self.series for holder in series.holders if holder)
        first: dict[object, Answer] = {}
        for answer in distinct([self.base, *holders]):
            first.setdefault(answer.layout, answer)
        return list(first.values())

    def number_of(self, holder: Answer | None) -> int | None:
        """The number of this answer's design, or None without an answer."""
        return [d.layout for d in self.designs].index(holder.layout) + 1 if holder else None

    def rows(self) -> list[dict[str, Any]]:
        """The rows of `to_frame`."""
        return [
            {"parameter": series.parameter.name, "factor": factor}
            | answer.row()
            | (dict.fromkeys(CHANGE_COLUMNS) if factor == 1 else cost_change(answer, self.base))
            | {"design_number": self.number_of(holder)}
            for series in self.series
            for factor, answer, holder in zip(
                series.factors, series.answers, series.holders, strict=True
            )
        ]

    def tornado_rows(self) -> list[dict[str, Any]]:
        """The rows of `tornado`."""
        rows = []
        for series in self.series:
            row = dict.fromkeys(TORNADO_COLUMNS) | {"parameter": series.parameter.name}
            if ends := series.ends():
                (row["low"], low), (row["high"], high) = ends
                row["change_at_low"] = cost_change(low, self.base)["change"]
                row["change_at_high"] = cost_change(high, self.base)["change"]
                row["swing"] = abs(cost_change(high, low)["change"] or 0.0) or None
            rows.append(row)
        return sorted(rows, key=lambda row: -(row["swing"] or 0.0))

    def switch_rows(self) -> list[dict[str, Any]]:
        """The rows of `design_changes`."""
        return [
            {
                "parameter": series.parameter.name,
                "after": switch.after,
                "by": switch.by,
                "break_even": switch.break_even,
                "from_design": self.number_of(switch.old),
                "to_design": self.number_of(switch.new),
                "redesign": moves(switch.new, switch.old),
            }
            for series in self.series
            for switch in series.switches
        ]

    def to_frame(self) -> pd.DataFrame:
        """One row for each parameter and factor. `change` is empty within the gaps."""
        return pd.DataFrame(self.rows(), columns=COLUMNS)

    def tornado(self) -> pd.DataFrame:
        """One row for each parameter, widest first, at the outermost factors with a design."""
        return pd.DataFrame(self.tornado_rows(), columns=TORNADO_COLUMNS)

    def design_changes(self) -> pd.DataFrame:
        """One row for each change of the best design that the gaps cannot explain."""
        return pd.DataFrame(self.switch_rows(), columns=SWITCH_COLUMNS)

    def _table(self) -> pd.DataFrame:
        return self.tornado()

    def _picture(self) -> Curves:
        costs = {
            s.parameter.name: [(f, a.cost) for f, a in zip(s.factors, s.answers, strict=True)]
            for s in self.series
        }
        return Curves(costs, "Factor", self.terms.money_heading("Best cost"))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "sensitivity": self.to_frame(),
            "tornado": self.tornado(),
            "design_changes": self.design_changes(),
        }

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon sensitivity --json` prints."""
        answers = [answer for series in self.series for answer in series.answers]
        return self._heading() | {
            "base": self.base.row() | self.base.details(),
            "parameters": {s.parameter.name: s.parameter.meaning for s in self.series},
            "tornado": self.tornado_rows(),
            "design_changes": self.switch_rows(),
            "undecided": [series.parameter.name for series in self.series if series.undecided],
            "points": [row | a.details() for row, a in zip(self.rows(), answers, strict=True)],
        }
