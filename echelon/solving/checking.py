"""What was read from an instance's files, what is wrong with it, and whether a design exists."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from echelon_support.arrays import Floats, Indices
from echelon_support.display import Displayed
from echelon_support.errors import Problem
from echelon_support.plots import Bars
from echelon_support.problems import refuse_problems
from echelon_support.statuses import Status
from echelon_support.versions import FORMAT
from instances import Design, InputError, Instance, evaluate
from instances.checks import infeasibility_reasons, with_pinned_lanes_only
from instances.columns import Lanes
from instances.instance import PINS
from instances.loading import Source, sheets_of
from instances.tables.assembly import assemble
from instances.tables.cells.findings import Findings, TableReading


@dataclass(frozen=True)
class Check(Displayed):
    """`status` is "feasible", "infeasible", "invalid", or "unknown" if a limit came first.

    `problems` are faults in the files, `warnings` are assumptions that may be wrong, `notes` say
    what was converted or filled in, and `reasons` say why no design exists.
    """

    status: Status
    instance: Instance | None = None
    tables: tuple[TableReading, ...] = ()
    problems: tuple[Problem, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()
    totals: Mapping[str, float | None] = field(default_factory=dict)  # None is unlimited

    def _facts(self) -> dict[str, Any]:
        counts = {"problems": len(self.problems), "warnings": len(self.warnings)}
        return {
            "instance": self.instance.name if self.instance else None,
            "status": self.status,
        } | counts

    def _picture(self) -> Bars:
        return self.instance._picture() if self.instance else Bars({}, "Units per period")

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon check --json` prints."""
        return {
            "format": FORMAT,
            "status": self.status,
            "instance": self.instance.name if self.instance else None,
            "size": self.instance.size if self.instance else None,
            "totals": dict(self.totals),
            "tables": [asdict(table) | {"ignored": list(table.ignored)} for table in self.tables],
            "problems": [asdict(problem) for problem in self.problems],
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "reasons": list(self.reasons),
        }

    def to_frame(self) -> pd.DataFrame:
        """One row for each column that was seen. An ignored one has no meaning."""
        rows: list[tuple[Any, ...]] = []
        for table in self.tables:
            meanings: dict[str | None, str | None] = {None: None}
            if table.columns:
                meanings = dict([*table.columns.items(), *((h, None) for h in table.ignored)])
            rows += [(table.source, table.read_as, table.rows, *pair) for pair in meanings.items()]
        return pd.DataFrame(rows, columns=["source", "read_as", "rows", "column", "meaning"])


def check(source: Source, *, time_limit: float = 60.0, strict: bool = False) -> Check:
    """Read a network, say how it was understood, and look for any design.

    Parameters
    ----------
    source : Instance, str or Path
        The network, the folder or workbook that holds it, or a bundled name such as "paper".
    time_limit : float, default 60.0
        Seconds to settle whether a tight network has a design.
    strict : bool, default False
        Make every warning a problem.

    Returns
    -------
    Check
        Faulty files give a record too, with their `problems`.

    Raises
    ------
    InputError
        For a CVXPY problem, or if `time_limit` is not above 0.
    """
    if not time_limit > 0:
        raise InputError(f"the time limit must be more than 0 seconds, not {time_limit:g}")
    refuse_problems(source)
    findings, instance = Findings(), None
    if isinstance(source, Instance):
        instance, findings.warnings = source, list(source.warnings)
    else:
        with findings.collecting():
            instance = assemble(*sheets_of(source), findings)
    if strict and findings.warnings:
        findings.refuse_warnings()
        instance = None
    status, reasons = (Status.INVALID, ()) if instance is None else _verdict(instance, time_limit)
    return Check(
        status,
        instance,
        tuple(sorted(findings.tables, key=lambda table: table.read_as is None)),
        tuple(findings.problems),
        tuple(findings.warnings),
        tuple(findings.notes),
        instance.explain(reasons) if instance else (),
        {} if instance is None else _totals(instance),
    )


def _totals(instance: Instance) -> dict[str, float | None]:
    plants, warehouses = instance.plants, instance.warehouses
    totals = {
        "lanes": sum(len(lanes) for _, lanes, _ in instance.legs()),
        "demand": float(instance.retailers.demand.sum()),
        "supplier_capacity": float(instance.suppliers.capacity.sum()),
        "plant_capacity": float(plants.capacity[~plants.has_status("closed")].sum()),
        "warehouse_capacity": float(warehouses.capacity[~warehouses.has_status("closed")].sum()),
        "safety_factor": instance.safety_factor,
        **{name: len(rule) if name in PINS else rule for name, rule in instance.rules().items()},
    }
    counts = {
        "sizes": sum(len(sites.sizes or ()) for sites in (plants, warehouses)),
        "products": len(instance.retailers.products or ()),
        "retailers_that_may_split": int(instance.may_split.sum()),
    }
    totals |= {name: count for name, count in counts.items() if count}
    return {name: total if total < np.inf else None for name, total in totals.items()}


def _verdict(instance: Instance, time_limit: float) -> tuple[Status, tuple[str, ...]]:
    if reasons := infeasibility_reasons(instance):
        return Status.INFEASIBLE, reasons
    if (design := _roomy_design(with_pinned_lanes_only(instance))) and evaluate(
        instance, design
    ).feasible:
        return Status.FEASIBLE, ()
    from echelon.models.conflicts import has_design
    from echelon.models.elastic import explain_infeasibility, if_split, least_extra_capacity
    from echelon_support.budget import Budget

    budget = Budget(time_limit)
    if instance.rules():
        if (verdict := has_design(instance, budget)) is False:
            return Status.INFEASIBLE, explain_infeasibility(instance, budget)
        return Status.FEASIBLE if verdict else Status.UNKNOWN, ()
    shortfall = least_extra_capacity(instance, budget)
    if shortfall.extras == ():
        return Status.FEASIBLE, ()
    if not shortfall.bound:
        return Status.UNKNOWN, ()
    return Status.INFEASIBLE, (*shortfall.sentences(), *if_split(instance, budget))


def _roomy_design(instance: Instance) -> Design | None:
    """Largest first, each where most room is left. It ignores cost, and may not fit."""
    plants, warehouses, retailers = instance.plants, instance.warehouses, instance.retailers
    buying, ample = instance.supplier_lanes, retailers.demand.sum()
    on_offer = np.bincount(
        buying.destination, instance.suppliers.capacity[buying.origin], len(plants)
    )
    plant_room = np.minimum(np.minimum(plants.capacity, on_offer), ample)
    plant_room[plants.has_status("closed")] = -np.inf
    room = np.minimum(warehouses.capacity, ample)

    plant_of, unclaimed = np.zeros(len(warehouses), np.int64), plant_room.copy()
    room[warehouses.has_status("closed")] = -np.inf
    share = min(ample / max(room[room > 0].sum(), 1e-300), 1.0)
    for warehouse, options in _largest_first(instance.plant_lanes, room):
        if not len(options):
            room[warehouse] = -np.inf
        elif room[warehouse] >= 0:
            plant_of[warehouse] = options[unclaimed[options].argmax()]
            unclaimed[plant_of[warehouse]] -= room[warehouse] * share

    serving, needy, demand = {}, retailers.need_service().tolist(), retailers.demand.tolist()
    for retailer, options in _largest_first(instance.warehouse_lanes, retailers.demand):
        if needy[retailer]:
            if not len(options):
                return None
            left = np.minimum(room.take(options), plant_room.take(plant_of.take(options)))
            serving[retailer] = warehouse = int(options[left.argmax()])
            room[warehouse] -= demand[retailer]
            plant_room[plant_of[warehouse]] -= demand[retailer]
    return Design(
        {retailers.names[r]: warehouses.names[w] for r, w in serving.items()},
        {warehouses.names[w]: plants.names[plant_of[w]] for w in set(serving.values())},
    )


def _largest_first(lanes: Lanes, size: Floats) -> list[tuple[int, Indices]]:
    """Each destination with its origins."""
    narrow = lanes.destination.astype(np.min_scalar_type(len(size)))  # sorts in linear time
    origins = lanes.origin[np.argsort(narrow, kind="stable")]
    ends = [0, *np.cumsum(np.bincount(lanes.destination, minlength=len(size))).tolist()]
    return [
        (at, origins[ends[at] : ends[at + 1]]) for at in np.argsort(-size, kind="stable").tolist()
    ]
