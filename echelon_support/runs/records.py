"""The record of one solve in a study, and what the runs of one case prove together."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import pandas as pd

from echelon_support.display import Displayed
from echelon_support.errors import SolveError
from echelon_support.hints import addressed
from echelon_support.optimum import Optimum
from echelon_support.records import ModelSize
from echelon_support.rows import plain
from echelon_support.runs.case import RunOptions, RunResult
from echelon_support.statuses import Status
from echelon_support.versions import FORMAT

SETTINGS = (
    *("method", "segments", "breakpoints", "encoding", "formulation", "solver", "presolve"),
    *("time_limit", "seed"),
)
OUTCOME = ("status", "stopped_by", "cost", "bound", "gap", "objective", "presolved")
EFFORT = (*(each.name for each in fields(ModelSize)), "nodes", "seconds")
RUN_COLUMNS = (
    *("instance", "size", *SETTINGS, "gap_limit", *OUTCOME, *EFFORT),
    *("message", "reused", "fingerprint", "key", "versions", "cone_form"),
)


@dataclass(frozen=True)
class Run:
    """One case under one set of options. It has a `result`, or a `failure` that says why not.

    `key` names its file in the study's folder, and `reused` says that it was read from there.
    A case that could not be read has no size, fingerprint or key.
    """

    instance: str
    options: RunOptions
    size: str | None = None
    fingerprint: str | None = None
    key: str | None = None
    result: RunResult | None = None
    failure: str | None = None
    reused: bool = False
    warnings: tuple[str, ...] = ()  # from reading the case
    parameters: Mapping[str, Any] = field(default_factory=dict, hash=False)

    @property
    def status(self) -> Status:
        return self.result.status if self.result else Status.FAILED

    @property
    def message(self) -> str | None:
        """Why the run failed, or why the case is infeasible."""
        if self.result:
            return "; ".join(self.result.reasons).replace(":; ", ": ") or None
        return self.failure and addressed(self.failure)

    def row(self) -> dict[str, Any]:
        """The run as a row with the RUN_COLUMNS."""
        settings, is_conic = self.options.to_dict(), self.options.method == "conic"
        row = dict.fromkeys(RUN_COLUMNS) | {name: settings.get(name) for name in SETTINGS}
        if self.result:
            row |= {name: getattr(self.result, name) for name in OUTCOME} | effort_of(self.result)
            row["versions"] = " ".join(map("=".join, self.result.versions.items()))
        own = ("instance", "size", "status", "message", "reused", "fingerprint", "key")
        row |= {name: getattr(self, name) for name in own} | {"gap_limit": self.options.gap}
        row["cone_form"] = self.options.cone_form if is_conic else None
        return plain(self.with_parameters(row))

    def with_parameters(self, row: Mapping[str, Any]) -> dict[str, Any]:
        """`row` with a column for each parameter. A name that is taken gets a prefix."""
        own = {f"parameter_{k}" if k in row else k: v for k, v in self.parameters.items()}
        return {**row, **own}


@dataclass(frozen=True)
class CaseRuns:
    """The runs of one case, and the `best` design among them.

    With a `disagreement` among the runs, nothing is known about the optimum.
    """

    instance: str
    size: str | None
    runs: tuple[Run, ...]
    optimum: Optimum
    best: Any
    disagreement: str | None

    @classmethod
    def of(cls, runs: Sequence[Run]) -> CaseRuns:
        results = [run.result for run in runs if run.result]
        try:
            optimum, disagreement = Optimum.from_results(results), None
        except SolveError as error:
            optimum, disagreement = Optimum(None, None), str(error)
        best = optimum.best and optimum.best.design
        return cls(runs[0].instance, runs[0].size, tuple(runs), optimum, best, disagreement)

    def row(self, message: str | None) -> dict[str, Any]:
        """The columns that describe the case. A disagreement takes the place of `message`."""
        return {
            "instance": self.instance,
            "size": self.size,
            "z1": self.optimum.z1,
            "z1_bound": self.optimum.bound,
            "z1_proven": self.optimum.proven,
            "message": self.disagreement or message,
        }


@dataclass(frozen=True, repr=False)
class Batch(Displayed, ABC):
    """The finished runs of a study or of a plan.

    Attributes
    ----------
    name : str
        The network or suite.
    runs : tuple of Run
        Each finished solve, with its result or its failure.
    planned : int
        The number of runs. Fewer have finished only if `interrupted`.
    interrupted : bool
        Whether Ctrl-C ended the runs.
    """

    name: str
    runs: tuple[Run, ...]
    planned: int
    interrupted: bool

    def _facts(self) -> dict[str, Any]:
        return {"name": self.name, "runs": len(self.runs), "planned": self.planned}

    @property
    def warnings(self) -> tuple[str, ...]:
        """From reading the cases, each after its case's name."""
        named = (f"{run.instance}: {warning}" for run in self.runs for warning in run.warnings)
        return tuple(dict.fromkeys(named))

    def cases(self) -> list[CaseRuns]:
        """The runs by instance, each with what is known about its optimum."""
        by_instance = defaultdict(list)
        for run in self.runs:
            by_instance[run.instance].append(run)
        return [CaseRuns.of(runs) for runs in by_instance.values()]

    def runs_frame(self) -> pd.DataFrame:
        """One row for each run, failures included."""
        return frame_with(RUN_COLUMNS, [run.row() for run in self.runs])

    def counts(self) -> dict[str, int]:
        """How many instances and runs there are, by outcome."""
        cases = self.cases()
        return {
            "instances": len(cases),
            "optima_proven": sum(case.optimum.proven for case in cases),
            "disagreements": sum(case.disagreement is not None for case in cases),
            "planned": self.planned,
            "finished": len(self.runs),
            "reused": sum(run.reused for run in self.runs),
            "failed": sum(run.result is None for run in self.runs),
        }

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """What an output folder gets beside runs.csv, by the name of the file."""

    def _heading(self, name_key: str = "name") -> dict[str, Any]:
        """What the JSON of every batch begins with."""
        return {
            "format": FORMAT,
            name_key: self.name,
            "interrupted": self.interrupted,
            "warnings": list(self.warnings),
            "counts": self.counts(),
        }


def frame_with(columns: Iterable[str], rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """These columns, even without rows, and then any others that the rows have."""
    further = (name for row in rows for name in row)
    return pd.DataFrame(rows, columns=list(dict.fromkeys([*columns, *further])))


def effort_of(result: RunResult) -> dict[str, Any]:
    size = asdict(result.model) if result.model else {}
    return size | {"nodes": result.nodes, "seconds": result.seconds}
