"""What a solve returns: plain values, with no live solver objects."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from echelon_support.display import Displayed
from echelon_support.errors import InputError
from echelon_support.plots import Bars
from echelon_support.records import ModelSize, Progress
from echelon_support.rows import plain
from echelon_support.statuses import Status, StopReason
from echelon_support.versions import FORMAT
from instances.allocation import RetailerCost
from instances.arguments import NETWORK, require
from instances.baseline import Baseline, Integration
from instances.design import Design
from instances.frozen import FrozenMap
from instances.instance import Instance
from instances.policies import SitePolicy, sites_frame
from instances.service import Service
from instances.service_figures import service_in_words
from instances.terms import Terms


@dataclass(frozen=True)
class RootGrid:
    """The breakpoints of one inventory cost, `weight * sqrt(x)`, in the instance's units.

    In a network with sizes, lead times on lanes, or more under a root than a plain sum, `detail`
    names the product and the variant of the site, and `load` is x in the result's design.
    """

    site: str
    echelon: str
    term: str  # "mean" or "variance"
    weight: float
    breakpoints: tuple[float, ...]
    detail: str | None = None
    load: float | None = None


@dataclass(frozen=True)
class Approximation:
    """The chords of a piecewise model. `error_bound` caps Z2 - Z1' before any solve, in money."""

    mean_segments: int
    variance_segments: int
    error_bound: float
    roots: tuple[RootGrid, ...]

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Approximation:
        roots = (RootGrid(**{**r, "breakpoints": tuple(r["breakpoints"])}) for r in data["roots"])
        return cls(**{**data, "roots": tuple(roots)})


@dataclass(frozen=True)
class Result(Displayed):
    """One solve. Costs are money per period, and unknown values are None.

    Attributes
    ----------
    instance, fingerprint : str
        The network's name, and a hash of its data.
    method : str
        The method that ran.
    status : str
        "optimal" only when `gap` is within the requested gap; otherwise "feasible", "infeasible" or
        "no_design".
    stopped_by : str
        "model_solved", "gap", "time_limit" or "interrupt"; "solver_limit" if the method could go no
        further, so that more time will not help: its search finished with this gap, or met a limit
        among the `solver_options`; or "unfinished" if the result was saved while its solve ran.
    solver_status : str
        The solver's own word.
    cost, costs, co2
        The evaluator's price of `design`, the same by component, and its CO2 per period.
    bound, gap : float
        A lower bound on the true optimum Z1*, and (cost - bound) / cost.
    objective : float
        The solved model's own value.
    design, sites, cost_to_serve
        Who serves whom, each open site's policy, and each retailer's share of the cost.
    service : Service or None
        How far the retailers are from their warehouses, where distances or coordinates are known.
    reasons, notes : tuple of str
        Why the network is infeasible, and where the run departed from what was asked.
    warnings : tuple of str
        What reading the network's files assumed, left unused or found implausible.
    terms : Terms
        The period, the currency and the echelons that reports speak of.
    seconds, nodes, trace
        Wall time, nodes of the tree, and the best value and bound over time.
    presolved, presolve_seconds
        Whether the search reduced the model first, and its part of `seconds`.
    model, approximation
        The size of the model, and its chords.
    baseline, integration
        The comparisons with the present network, and with designing before stocking.
    settings, versions : mapping
        The options, and the versions of Python and the packages.
    """

    instance: str
    method: str
    status: Status
    stopped_by: StopReason
    seconds: float
    cost: float | None = None
    bound: float | None = None
    gap: float | None = None
    objective: float | None = None
    design: Design | None = None
    costs: Mapping[str, float] = field(default_factory=dict)
    sites: tuple[SitePolicy, ...] = ()
    reasons: tuple[str, ...] = ()
    solver_status: str | None = None
    nodes: int | None = None
    presolved: bool = False
    presolve_seconds: float | None = None
    model: ModelSize | None = None
    approximation: Approximation | None = None
    trace: tuple[Progress, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    fingerprint: str | None = None
    versions: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    co2: float | None = None
    cost_to_serve: tuple[RetailerCost, ...] = ()
    baseline: Baseline | None = None
    integration: Integration | None = None
    warnings: tuple[str, ...] = ()
    terms: Terms = field(default_factory=Terms)
    service: Service | None = None

    def __post_init__(self) -> None:
        for name in ("costs", "settings", "versions"):
            object.__setattr__(self, name, FrozenMap(getattr(self, name)))
        object.__setattr__(self, "status", Status(self.status))
        object.__setattr__(self, "stopped_by", StopReason(self.stopped_by))

    _SHARES = ("gap", "utilisation")

    def _facts(self) -> dict[str, Any]:
        return self._pick("instance", "method", "status", "cost", "bound", "gap")

    def _table(self) -> pd.DataFrame:
        return sites_frame(self.terms.sites(self.sites))

    def _aside(self) -> tuple[list[str], list[list[str]]] | None:
        return service_in_words(self.service, self.baseline.service if self.baseline else None)

    def _picture(self) -> Bars:
        return Bars(self.terms.costs(self.costs), self.terms.money_heading("Cost"))

    def require_network(self, instance: Instance) -> None:
        """Raise `InputError` unless `instance` holds the data that was solved."""
        require(instance, Instance, NETWORK)
        if self.fingerprint not in (None, instance.fingerprint()):
            raise InputError(
                f"{instance.name} does not hold the data that this record was solved on"
            )

    def to_frame(self) -> pd.DataFrame:
        """One row for each open site, with its load and inventory policy."""
        return sites_frame(self.sites)

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon solve --json` prints."""
        trace = [step._asdict() for step in self.trace]
        # A solver's own option may be infinite, which `plain` would turn into None.
        settings = {k: dict(v) if isinstance(v, Mapping) else v for k, v in self.settings.items()}
        return plain({"format": FORMAT, **vars(self), "trace": trace}) | {"settings": settings}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Result:
        """The inverse of `to_dict`."""
        if data.get("format") != FORMAT:
            raise InputError(f"result format {data.get('format')!r} is not format {FORMAT}")
        readers: dict[str, Any] = {
            "design": Design.from_dict,
            "sites": lambda rows: tuple(map(SitePolicy.from_dict, rows)),
            "reasons": tuple,
            "notes": tuple,
            "warnings": tuple,
            "terms": Terms.from_dict,
            "cost_to_serve": lambda rows: tuple(RetailerCost(**row) for row in rows),
            "service": Service.from_dict,
            "baseline": Baseline.from_dict,
            "integration": Integration.from_dict,
            "model": lambda size: ModelSize(**size),
            "approximation": Approximation.from_dict,
            "trace": lambda rows: tuple(Progress(**row) for row in rows),
        }
        known = {f.name: data[f.name] for f in fields(cls) if data.get(f.name) is not None}
        return cls(**{k: readers[k](v) if k in readers else v for k, v in known.items()})
