"""What a solve returns: plain values, with no live solver objects."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple

import pandas as pd

from instances.allocation import RetailerCost
from instances.baseline import Baseline, Integration
from instances.design import Design
from instances.errors import InputError
from instances.evaluator import FORMAT, SitePolicy, sites_frame
from instances.frozen import FrozenMap


class Progress(NamedTuple):
    """The best value and bound of the running model at one moment."""

    seconds: float
    incumbent: float | None
    bound: float | None


@dataclass(frozen=True)
class ModelSize:
    """A model as the solver received it. `constraints` counts the linear rows."""

    variables: int
    binaries: int
    constraints: int
    nonzeros: int
    cones: int


@dataclass(frozen=True)
class RootGrid:
    """The breakpoints of one inventory cost, `weight * sqrt(x)`, in the instance's units."""

    site: str
    echelon: str
    term: str  # "mean" or "variance"
    weight: float
    breakpoints: tuple[float, ...]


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
class Result:
    """One solve. Unknown values are None.

    `cost` is the evaluator's price of `design`, `bound` is a lower bound on the true optimum Z1*,
    and `objective` is the solved model's own value. `status` is "optimal" only when `gap` is
    within the requested gap; otherwise it is "feasible", "infeasible" or "no_design". A result
    saved while its solve was still running has `stopped_by` "unfinished".
    """

    instance: str
    method: str
    status: str
    stopped_by: str
    seconds: float
    cost: float | None = None
    bound: float | None = None
    gap: float | None = None
    objective: float | None = None
    design: Design | None = None
    costs: Mapping[str, float] = field(default_factory=dict)
    sites: tuple[SitePolicy, ...] = ()
    reasons: tuple[str, ...] = ()  # why the network is infeasible
    solver_status: str | None = None
    nodes: int | None = None
    presolved: bool = False
    presolve_seconds: float | None = None  # part of `seconds`
    model: ModelSize | None = None
    approximation: Approximation | None = None
    trace: tuple[Progress, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    fingerprint: str | None = None
    versions: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # where the run departed from what was asked
    co2: float | None = None
    cost_to_serve: tuple[RetailerCost, ...] = ()
    baseline: Baseline | None = None
    integration: Integration | None = None

    def __post_init__(self) -> None:
        for name in ("costs", "settings", "versions"):
            object.__setattr__(self, name, FrozenMap(getattr(self, name)))

    def __repr__(self) -> str:
        return (
            f"<Result {self.instance!r} {self.method} {self.status} "
            f"cost={self.cost} bound={self.bound}>"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row for each open site, with its load and inventory policy."""
        return sites_frame(self.sites)

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon solve --json` prints."""
        return {"format": FORMAT} | {f.name: _plain(getattr(self, f.name)) for f in fields(self)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Result:
        """The inverse of `to_dict`."""
        if data.get("format") != FORMAT:
            raise InputError(f"result format {data.get('format')!r} is not format {FORMAT}")
        readers: dict[str, Any] = {
            "design": Design.from_dict,
            "sites": lambda rows: tuple(SitePolicy(**row) for row in rows),
            "reasons": tuple,
            "notes": tuple,
            "cost_to_serve": lambda rows: tuple(RetailerCost(**row) for row in rows),
            "baseline": Baseline.from_dict,
            "integration": Integration.from_dict,
            "model": lambda size: ModelSize(**size),
            "approximation": Approximation.from_dict,
            "trace": lambda rows: tuple(Progress(**row) for row in rows),
        }
        known = {f.name: data[f.name] for f in fields(cls) if data.get(f.name) is not None}
        return cls(**{k: readers[k](v) if k in readers else v for k, v in known.items()})


def _plain(value: Any) -> Any:
    if isinstance(value, Design | Baseline | Integration):
        return value.to_dict()
    if isinstance(value, RetailerCost):
        return dict(vars(value))
    if isinstance(value, Progress):
        return value._asdict()
    if isinstance(value, SitePolicy | ModelSize | Approximation):
        return _plain(asdict(value))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value
