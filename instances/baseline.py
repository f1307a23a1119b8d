"""What a design gains: against the present network, and against one that ignored inventory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, fields
from typing import Any

import pandas as pd

from echelon_support.display import Displayed
from echelon_support.plots import Bars
from echelon_support.rows import plain
from instances.design import Design
from instances.evaluator import Evaluation
from instances.frozen import FrozenMap
from instances.instance import Instance
from instances.service import Service
from instances.service_figures import service_in_words
from instances.stand_ins import is_stand_in
from instances.terms import Terms


@dataclass(frozen=True)
class Change:
    """A site that "opens" or "closes", or a warehouse or retailer that "moves" to a new source.

    `before` and `after` name the source, where there is one. For a site that "resizes" they name
    its sizes. For a split retailer they list its warehouses, as in "Alder 60%, Birch 40%".
    """

    echelon: str
    name: str
    change: str
    before: str | None = None
    after: str | None = None


@dataclass(frozen=True)
class Baseline(Displayed):
    """The present network, and how a new design departs from it.

    A saving is the baseline's cost less the new one, and is unknown unless both have a price.
    """

    design: Design
    cost: float | None
    costs: Mapping[str, float]
    violations: tuple[str, ...]
    saving: float | None = None
    savings: Mapping[str, float] = field(default_factory=FrozenMap)
    changes: tuple[Change, ...] = ()
    co2: float | None = None
    service: Service | None = None

    @classmethod
    def of(cls, instance: Instance, today: Evaluation, new: Evaluation | None) -> Baseline:
        saving, savings = None, {}
        if new and new.cost is not None and today.cost is not None:
            saving = today.cost - new.cost
            savings = {name: cost - new.costs[name] for name, cost in today.costs.items()}
        changes = _changes(instance, today, new) if new else ()
        known = (today.design, today.cost, today.costs, today.violations)
        return cls(*known, saving, FrozenMap(savings), changes, today.co2, today.service)

    def _facts(self) -> dict[str, Any]:
        return self._pick("cost", "saving", "co2")

    def _aside(self) -> tuple[list[str], list[list[str]]] | None:
        return service_in_words(self.service)

    def _table(self) -> pd.DataFrame:
        changes = self.to_frame().map(lambda cell: None if is_stand_in(str(cell)) else cell)
        return changes.dropna(subset="name")

    def _picture(self) -> Bars:
        savings = {Terms().component(name): v for name, v in self.savings.items() if v}
        return Bars(savings, "Saving per period")

    def to_frame(self) -> pd.DataFrame:
        """One row for each change."""
        return pd.DataFrame(map(astuple, self.changes), columns=[f.name for f in fields(Change)])

    def by_component(self) -> list[tuple[str, float, float, float]]:
        """Component, cost today, new cost and saving, with the total last. Empty if unknown."""
        if self.cost is None or self.saving is None:
            return []
        costs, savings = {**self.costs, "total": self.cost}, {**self.savings, "total": self.saving}
        return [(name, cost, cost - savings[name], savings[name]) for name, cost in costs.items()]

    def to_dict(self) -> dict[str, Any]:
        figures = self._pick("violations", "cost", "co2", "costs", "saving", "savings", "changes")
        return plain(
            {"feasible": not self.violations, **figures, **self._pick("design", "service")}
        )

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Baseline:
        return cls(
            Design.from_dict(data["design"]),
            data["cost"],
            FrozenMap(data["costs"]),
            tuple(data["violations"]),
            data["saving"],
            FrozenMap(data["savings"]),
            tuple(Change(**row) for row in data["changes"]),
            data.get("co2"),
            Service.from_dict(data["service"]) if data.get("service") else None,
        )


@dataclass(frozen=True)
class Integration(Displayed):
    """How much dearer the network is when designed without inventory costs and stocked afterwards.

    `sequential_cost` is the true cost of that `design`, and `sequential_gap` the gap of its solve.
    `value` is that cost less the optimum, and None unless both solves are `proven`; `value_range`
    holds either way.
    """

    sequential_cost: float
    sequential_gap: float
    proven: bool
    value: float | None
    value_range: tuple[float, float]
    design: Design

    def _facts(self) -> dict[str, Any]:
        return self._pick("sequential_cost", "value", "proven")

    def _picture(self) -> Bars:
        ends = dict(zip(("At least", "At most"), self.value_range, strict=True))
        return Bars(ends, "Value of integration per period")

    def to_dict(self) -> dict[str, Any]:
        return plain(vars(self))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Integration:
        stored = {f.name: data[f.name] for f in fields(cls)}
        stored["value_range"] = tuple(data["value_range"])
        stored["design"] = Design.from_dict(data["design"])
        return cls(**stored)


def _changes(instance: Instance, today: Evaluation, new: Evaluation) -> tuple[Change, ...]:
    before, after = (
        dict.fromkeys((site.echelon, site.name) for site in priced.sites) for priced in (today, new)
    )
    old, plan = today.design, new.design
    sources = {"plant": ({}, {}), "warehouse": (old.warehouses, plan.warehouses)}
    changes = [
        Change(kind, name, verb, *(links.get(name) for links in sources[kind]))
        for verb, these, others in (("opens", after, before), ("closes", before, after))
        for kind, name in these
        if (kind, name) not in others
    ]
    was_sized = {(site.echelon, site.name): site.size for site in today.sites}
    changes += [
        Change(site.echelon, site.name, "resizes", size, site.size)
        for site in new.sites
        if (size := was_sized.get((site.echelon, site.name), site.size)) != site.size
    ]
    retailers = instance.retailers
    needy = [n for n, needs in zip(retailers.names, retailers.need_service(), strict=True) if needs]
    kept = [name for kind, name in after if kind == "warehouse" and (kind, name) in before]
    for kind, names, was, now in (
        ("warehouse", kept, old.warehouses, plan.warehouses),
        ("retailer", needy, _sources(old), _sources(plan)),
    ):
        changes += [
            Change(kind, name, "moves", was.get(name), now.get(name))
            for name in names
            if was.get(name) != now.get(name)
        ]
    return tuple(changes)


def _sources(design: Design) -> dict[str, str]:
    """Each retailer's warehouse, or its warehouses with their shares."""
    return dict(design.retailers) | {
        retailer: ", ".join(f"{name} {100 * shares[name]:.4g}%" for name in sorted(shares))
        for retailer, shares in design.shares.items()
    }
