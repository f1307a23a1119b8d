"""The record of a frontier."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from echelon.planning.answers import OUTCOME_COLUMNS, Answer, cost_change
from echelon.planning.records.plan import Plan
from echelon.planning.records.service import SERVICE_COLUMNS, service_rows
from echelon_support.limits import SMALLEST_GAP
from echelon_support.plots import Curves
from echelon_support.statuses import Status
from instances.terms import Terms

COLUMNS = (
    "value",
    *OUTCOME_COLUMNS,
    "step",
    "efficient",
    "supported",
    "redesign",
    *SERVICE_COLUMNS,
)
FRONTS = ("co2", "service-share")  # the axes on which dominated designs are dropped


@dataclass(frozen=True)
class Point:
    """`value` is the service level, count, CO2 or share; without a design, the one tried.

    `redesign` says how its design departs from the one before.
    """

    value: float | None
    answer: Answer
    redesign: str | None = None
    supported: bool | None = None


@dataclass(frozen=True, repr=False)
class Frontier(Plan):
    """The cheapest design at each value of one measure.

    Attributes
    ----------
    against : str
        service-level, warehouses, co2 or service-share.
    points : tuple of Point
        By rising service level, count or share, or by falling CO2.
    complete : bool
        Whether every count, or every point of the front, is listed and proven.
    continuous : bool
        Whether purchases or split deliveries make part of the front a curve.
    """

    against: str
    points: tuple[Point, ...]
    complete: bool
    continuous: bool

    @property
    def terms(self) -> Terms:
        """Those of the network."""
        return self.points[0].answer.instance.terms if self.points else Terms()

    @cached_property
    def _service_rows(self) -> list[dict[str, Any]]:
        return service_rows([point.answer for point in self.points])

    def rows(self) -> list[dict[str, Any]]:
        """The rows of `to_frame`."""
        rows, before = [], None
        for point, service in zip(self.points, self._service_rows, strict=True):
            row = {"value": point.value} | point.answer.row()
            row["step"] = cost_change(point.answer, before)["change"] if before else None
            row["efficient"] = self._is_efficient(point)
            rows.append(row | {"supported": point.supported, "redesign": point.redesign} | service)
            before = point.answer if point.answer.best else before
        return rows

    def _is_efficient(self, point: Point) -> bool | None:
        """Whether every point that is better on the axis costs more; None within the gaps."""
        if point.value is None or point.answer.cost is None:
            return None
        sign = 1 if self.against in ("service-level", "service-share") else -1
        better = [p.answer for p in self.points if sign * (p.value or 0.0) > sign * point.value]
        dearest, least = point.answer.cost * (1 + SMALLEST_GAP), _least(point.answer)
        if any(a.cost is not None and a.cost <= least * (1 + SMALLEST_GAP) for a in better):
            return False
        return all(_least(answer) > dearest for answer in better) or None

    def to_frame(self) -> pd.DataFrame:
        """One row for each point. `step` is empty within the gaps."""
        return pd.DataFrame(self.rows(), columns=COLUMNS)

    def _table(self) -> pd.DataFrame:
        shown = self.to_frame()[["value", "status", "cost", "gap", "step", "redesign"]]
        return shown.rename(columns={"value": self.against})

    def _picture(self) -> Curves:
        costs = [(p.value, p.answer.cost) for p in self.points if p.value is not None]
        names = {"warehouses": f"{self.terms.kind('warehouse').title()}s", "co2": "Transport CO2"}
        along = names.get(self.against, self.against.replace("-", " ").capitalize())
        return Curves({"Best design": costs}, along, self.terms.money_heading("Cost"))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"frontier": self.to_frame()}

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon frontier --json` prints."""
        rows = zip(self.rows(), self.points, strict=True)
        return self._heading() | {
            "against": self.against,
            "complete": self.complete,
            "continuous": self.continuous,
            "points": [row | point.answer.details() for row, point in rows],
        }


def _least(answer: Answer) -> float:
    """What the optimum costs at least, taking a proven cost as exact."""
    if answer.status == Status.INFEASIBLE:
        return math.inf
    return (answer.cost if answer.status == Status.OPTIMAL else answer.bound) or 0.0
