"""What is known about one variant of a network, and which differences exceed its gap."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from echelon.solving.differences import SAME_SHARE
from echelon_support.display import Displayed
from echelon_support.errors import SolveError
from echelon_support.limits import SMALLEST_GAP
from echelon_support.optimum import checked_bound, relative_gap
from echelon_support.pages.text import counted
from echelon_support.plots import Bars
from echelon_support.runs.records import Run
from echelon_support.statuses import Status, Stop
from instances import Design, Evaluation, Instance, evaluate
from instances.checks import listed
from instances.instance import UNSPLITTABLE
from instances.stops import UNKNOWN_STOP, stop_of

ROUNDING = 1e-12  # relative; designs that differ by less are tied
OUTCOME_COLUMNS = (
    *("status", "cost", "bound", "gap", "co2"),
    *("plants", "warehouses", "open", "reason"),
)
CHANGE_COLUMNS = ("change", "change_low", "change_high")


@dataclass(frozen=True)
class Answer(Displayed):
    """The best design known for `instance`, whose optimum lies from `bound` to `cost`.

    `status` is a result's, or "failed", or "not_run" after Ctrl-C. `reason` says why there is no
    design, and `stop` why the solve ended.
    """

    instance: Instance = field(repr=False)
    status: Status
    best: Evaluation | None = field(default=None, repr=False)
    bound: float | None = None
    reason: str | None = None
    wanted_gap: float = field(default=SMALLEST_GAP, repr=False)
    stop: Stop = field(default=UNKNOWN_STOP, repr=False)

    _SHARES = ("utilisation",)

    @classmethod
    def of(cls, instance: Instance, run: Run | None) -> Answer:
        if run is None:
            return cls(instance, Status.NOT_RUN, reason="interrupted before it was solved")
        if (result := run.result) is None:
            return cls(instance, Status.FAILED, reason=run.failure)
        best = None if result.design is None else evaluate(instance, result.design)
        stop = stop_of(result)
        reason = f"{stop.event} came before any design" if run.status == Status.NO_DESIGN else None
        wanted = max(run.options.gap, SMALLEST_GAP)
        if run.message:
            reason = run.message
        return cls(instance, run.status, best, result.bound, reason, wanted, stop)

    @property
    def name(self) -> str:
        return self.instance.name

    @property
    def design(self) -> Design | None:
        return self.best.design if self.best else None

    @property
    def cost(self) -> float | None:
        return self.best.cost if self.best else None

    @property
    def gap(self) -> float | None:
        return None if self.cost is None else relative_gap(self.cost, self.bound or 0.0)

    @property
    def doubt(self) -> float:
        """How far `cost` may lie above the optimum, in money, rounding included."""
        if self.cost is None:
            return math.inf
        return self.cost - (self.bound or 0.0) + SMALLEST_GAP * self.cost

    @property
    def layout(self) -> object:
        """Who serves whom, which tells designs apart. Purchases and shares adapt to the data."""
        if (design := self.design) is None:
            return None
        sites = self.open_sites("plant"), self.open_sites("warehouse")
        deliveries = frozenset(part[:2] for part in design.parts())
        return deliveries, design.warehouses, *map(tuple, sites)

    def _facts(self) -> dict[str, Any]:
        return self._pick("name", "status", "cost", "bound", "reason")

    def _table(self) -> pd.DataFrame | None:
        return self.best._table() if self.best else None

    def _picture(self) -> Bars:
        return self.best._picture() if self.best else Bars({}, "Cost")

    def open_sites(self, echelon: str) -> list[str]:
        return [s.name for s in self.best.sites if s.echelon == echelon] if self.best else []

    def priced_in(self, instance: Instance) -> Evaluation:
        """This design under other data, with the same shares and with purchases made afresh."""
        assert self.design is not None
        design = replace(self.design, supply=None)
        undefined = [name for name in instance.couplings() if name in UNSPLITTABLE]
        if design.shares and undefined:
            cause = f"it splits {listed(list(design.shares))}, which {undefined[0]} does not allow"
            return Evaluation(design, None, {}, (), (cause,), terms=instance.terms)
        return evaluate(instance, design)

    def share_within(self, distance: float) -> float | None:
        """The share of demand that is served within `distance`; None without distances."""
        if self.best is None or self.best.service is None:
            return None
        if (share := self.best.service.share_within(distance)) is not None:
            return share
        measuring = self.instance.replace(service_distance=distance, service_share=None)
        service = evaluate(measuring, self.best.design).service
        return service.share_within(distance) if service else None

    def offered(self, priced: Evaluation, *, wins_ties: bool = False) -> Answer:
        """This answer, with a design found elsewhere if that is cheaper here.

        Raises `SolveError` if the design contradicts what the solve proved.
        """
        was_solved = self.status not in (Status.FAILED, Status.NOT_RUN)
        if priced.cost is None or not priced.feasible or not was_solved:
            return self
        if self.status == Status.INFEASIBLE:
            raise SolveError(
                f"solves disagree: {self.name} was found infeasible, "
                f"but a design costs {priced.cost:,.2f}"
            )
        bound = checked_bound(self.bound or 0.0, priced.cost, f"the solve of {self.name}")
        if self.cost is not None:
            saving, rounding = self.cost - priced.cost, ROUNDING * self.cost
            if saving < -rounding or (saving <= rounding and not wins_ties):
                return self
        is_close = relative_gap(priced.cost, bound) <= self.wanted_gap
        status = Status.OPTIMAL if self.status == Status.OPTIMAL or is_close else Status.FEASIBLE
        return replace(self, status=status, best=priced, bound=bound, reason=None)

    def improved_by(self, others: Iterable[Answer]) -> Answer:
        """With the cheapest here of the designs that other variants found."""
        answer = self
        for other in distinct(others):
            answer = answer.offered(other.priced_in(self.instance))
        return answer

    def row(self) -> dict[str, Any]:
        """The answer as a row with the OUTCOME_COLUMNS."""
        plants, warehouses = self.open_sites("plant"), self.open_sites("warehouse")
        return {
            "status": str(self.status),
            "cost": self.cost,
            "bound": self.bound,
            "gap": self.gap,
            "co2": self.best.co2 if self.best else None,
            "plants": len(plants) if self.best else None,
            "warehouses": len(warehouses) if self.best else None,
            "open": ", ".join(plants + warehouses) if self.best else None,
            "reason": self.reason,
        }

    def details(self) -> dict[str, Any]:
        """What JSON has beyond a row."""
        priced = self.best.to_dict() if self.best else {}
        return {name: priced.get(name) for name in ("design", "costs", "sites", "service")}


def is_settled(answer: Answer) -> bool:
    return answer.status in (Status.OPTIMAL, Status.INFEASIBLE)


def distinct(answers: Iterable[Answer]) -> list[Answer]:
    """The first answer with each layout and shares."""
    found: dict[object, Answer] = {}
    for answer in answers:
        if answer.design:
            found.setdefault((answer.layout, answer.design.shares), answer)
    return list(found.values())


def usable_cost(priced: Evaluation) -> float:
    """Infinite for a design that breaks a rule."""
    return priced.cost if priced.feasible and priced.cost is not None else math.inf


def cost_change(answer: Answer, base: Answer) -> dict[str, float | None]:
    """The CHANGE_COLUMNS. The true change lies in the range; `change` is None within the gaps."""
    if answer.cost is None or base.cost is None:
        return dict.fromkeys(CHANGE_COLUMNS)
    change = answer.cost - base.cost
    return {
        "change": change if abs(change) > answer.doubt + base.doubt else None,
        "change_low": (answer.bound or 0.0) - base.cost,
        "change_high": answer.cost - (base.bound or 0.0),
    }


def moves(new: Answer, old: Answer) -> str:
    """How one design departs from another, in words."""
    assert new.design is not None and old.design is not None
    opened: list[str] = []
    closed: list[str] = []
    terms = new.instance.terms
    for echelon in (kind for kind in ("plant", "warehouse") if kind in terms.echelons):
        now, before = new.open_sites(echelon), old.open_sites(echelon)
        opened += [name for name in now if name not in before]
        closed += [name for name in before if name not in now]
    sources = old.design.warehouses
    warehouses = sum(sources.get(name, to) != to for name, to in new.design.warehouses.items())
    retailers, reshared = _retailers_moved(new.design, old.design)
    moved = {"warehouse": warehouses, "retailer": retailers}
    counts = [counted(count, kind) for kind, count in moved.items() if count]
    served = [name for name in new.design.retailers if name not in old.design.retailers]
    parts = {
        "opens": listed(opened),
        "closes": listed(closed),
        "reassigns": " and ".join(counts),
        "changes the shares of": counted(reshared, "retailer") if reshared else "",
        "also serves": listed(served),
    }
    return "; ".join(f"{verb} {what}" for verb, what in parts.items() if what)


def _retailers_moved(new: Design, old: Design) -> tuple[int, int]:
    """How many retailers have other warehouses, and how many only other shares of the same."""
    moved = reshared = 0
    for name in new.retailers.keys() & old.retailers.keys():
        now, before = (d.shares.get(name, {d.retailers[name]: 1.0}) for d in (new, old))
        if now.keys() != before.keys():
            moved += 1
        elif any(abs(now[source] - before[source]) > SAME_SHARE for source in now):
            reshared += 1
    return moved, reshared
