"""Every formulation of a case: its size, its relaxation, and its search over time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from compare.accuracy import Accuracy, Range, shortfall_range
from compare.cases import kind_of
from compare.cases.comparable import Measured
from echelon_support.display import Displayed
from echelon_support.errors import SolveError
from echelon_support.optimum import Optimum, checked_bound, reading_of
from echelon_support.plots import Bars
from echelon_support.records import ModelSize
from echelon_support.rows import mean_of, median_of, plain, plain_rows, typical_seconds
from echelon_support.runs.case import RunResult
from echelon_support.runs.records import Batch, CaseRuns, frame_with
from echelon_support.statuses import Status
from echelon_support.versions import FORMAT

SIZES = tuple(ModelSize.__annotations__)
MODEL_COLUMNS = (
    *("name", "method", "formulation", "encoding", *SIZES),
    *("relaxation", "relaxation_gap", "relaxation_gap_range", "solved"),
    *("objective", "bound", "cost", "nodes", "seconds", "cone_form"),
)
MODEL_MEANS = ("name", "instances", "solved", *SIZES, "relaxation_gap", "nodes", "seconds")


@dataclass(frozen=True)
class Formulation(Displayed):
    """One model. `relaxation` is its root bound, with its own cuts, or None if time ran out.

    `relaxation_gap` is its distance from Z1* as a fraction of that, and None unless Z1* is proven.
    `solved` says that the solver finished this model; `result.trace` holds its bound and incumbent
    over time.
    """

    name: str
    size: ModelSize | None
    relaxation: float | None
    relaxation_gap: float | None
    relaxation_gap_range: Range | None
    solved: bool
    result: RunResult

    _SHARES = ("relaxation_gap",)

    def _facts(self) -> dict[str, Any]:
        return self._pick("name", "relaxation", "relaxation_gap", "solved")

    def _picture(self) -> Bars:
        ends = {"Bound": self.result.bound, "Best value": self.result.objective}
        return Bars({"Relaxation": self.relaxation} | ends, "Cost in the model")

    def figures(self) -> dict[str, Any]:
        """The model's settings and measurements as one flat row."""
        result, limits = self.result, self.relaxation_gap_range
        row = {key: result.settings.get(key) for key in MODEL_COLUMNS}
        row |= asdict(self.size) if self.size else {}
        row |= self._pick("name", "relaxation", "relaxation_gap", "solved")
        row |= {k: getattr(result, k) for k in ("objective", "bound", "cost", "nodes", "seconds")}
        return row | {"relaxation_gap_range": limits and list(limits)}


@dataclass(frozen=True)
class FormulationStudy(Displayed):
    """Z1* lies between `z1_bound` and `z1`, by what all the models found together.

    `left_out` says of each model that could not take the case why not.
    """

    instance: str
    z1: float | None
    z1_bound: float | None
    z1_proven: bool
    models: tuple[Formulation, ...]
    interrupted: bool = False
    left_out: tuple[str, ...] = ()

    _SHARES = ("relaxation_gap",)

    @property
    def best(self) -> RunResult:
        """The first result with the best design, or the last one if there is no design."""
        found = (m.result for m in self.models if self.z1 is not None and m.result.cost == self.z1)
        return next(found, self.models[-1].result)

    @property
    def maximise(self) -> bool:
        """If so, `z1_bound` and the relaxations are upper bounds."""
        return reading_of(self.best).sense < 0

    @property
    def warnings(self) -> tuple[str, ...]:
        """From reading the case."""
        return self.best.warnings

    def _facts(self) -> dict[str, Any]:
        return self._pick("instance", "z1", "z1_proven") | {"models": len(self.models)}

    def _table(self) -> pd.DataFrame:
        shown = ["name", "variables", "binaries", "relaxation_gap", "solved", "nodes", "seconds"]
        return self.to_frame()[shown]

    def _picture(self) -> Bars:
        gaps = {model.name: model.relaxation_gap for model in self.models}
        return Bars(gaps, "Gap of the relaxation", is_share=True)

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon formulations --json` prints."""
        models = [model.figures() | {"result": model.result.to_dict()} for model in self.models]
        return plain({"format": FORMAT, **vars(self), "models": models, "warnings": self.warnings})

    def to_frame(self) -> pd.DataFrame:
        """One row for each model."""
        return pd.DataFrame([model.figures() for model in self.models])


@dataclass(frozen=True, repr=False)
class FormulationRuns(Batch):
    """One run for each model of each problem of a suite."""

    _SHARES = ("relaxation_gap",)

    def _rows(self) -> list[dict[str, Any]]:
        return [row for case in self.cases() for row in _rows_of(case)]

    def to_frame(self) -> pd.DataFrame:
        """One row for each instance and model, with the columns of a `FormulationStudy` too."""
        return frame_with(("instance", *MODEL_COLUMNS), self._rows())

    def summary(self) -> pd.DataFrame:
        """One row for each model: means, but the median of nodes and the geometric mean of time."""
        by_model = defaultdict(list)
        for row in self._rows():
            by_model[row["name"]].append(row)
        summary = [
            {"name": name, "instances": len(rows), "solved": sum(row["solved"] for row in rows)}
            | {key: mean_of(row[key] for row in rows) for key in (*SIZES, "relaxation_gap")}
            | {"nodes": median_of(row["nodes"] for row in rows)}
            | {"seconds": typical_seconds(row["seconds"] for row in rows)}
            for name, rows in by_model.items()
        ]
        return frame_with(MODEL_MEANS, summary)

    def _table(self) -> pd.DataFrame:
        return self.summary()

    def _picture(self) -> Bars:
        gaps = {row["name"]: row["relaxation_gap"] for row in plain_rows(self.summary())}
        return Bars(gaps, "Mean gap of the relaxation", is_share=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"formulations": self.to_frame(), "formulation_means": self.summary()}

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon formulations --json` prints for several problems."""
        return self._heading() | {
            "summary": plain_rows(self.summary()),
            "models": plain(self._rows()),
            "runs": [run.row() for run in self.runs],
        }


def _rows_of(case: CaseRuns) -> list[dict[str, Any]]:
    names = [kind_of(run.options).model_name(run.options, run.result) for run in case.runs]
    measured = {
        name: Measured(run.result, run.result.model, run.result.relaxation)
        for name, run in zip(names, case.runs, strict=True)
        if run.result and not case.disagreement
    }
    try:
        models, fault = {m.name: m.figures() for m in judged(measured, case.optimum)}, None
    except SolveError as error:
        models, fault = {}, str(error)
    rows = []
    for name, run in zip(names, case.runs, strict=True):
        blank = dict.fromkeys(MODEL_COLUMNS) | {"name": name, "method": run.options.method}
        row = models.get(name, blank | {"solved": False}) | case.row(fault or run.message)
        row["status"] = str(run.status if name in models else Status.FAILED)
        rows.append(run.with_parameters(row))
    return rows


def judged(measured: Mapping[str, Measured], optimum: Optimum) -> tuple[Formulation, ...]:
    """The models of one case, by their names. Raises `SolveError` if they contradict each other."""
    models = tuple(_judged(name, *each, optimum) for name, each in measured.items())
    _check_piecewise_agree(models, optimum)
    return models


def _judged(
    name: str, result: RunResult, size: ModelSize | None, bound: float | None, optimum: Optimum
) -> Formulation:
    if bound is not None and optimum.z1 is not None:
        sense, claimant = optimum.sense, f"the relaxation of {name}"
        bound = sense * checked_bound(
            sense * bound, sense * optimum.z1, claimant, sense, optimum.slack
        )
    gaps = shortfall_range(bound, optimum)
    exact_gap = gaps[1] if gaps and optimum.proven else None
    return Formulation(name, size, bound, exact_gap, gaps, result.stopped_by.is_finished, result)


def _check_piecewise_agree(models: Sequence[Formulation], optimum: Optimum) -> None:
    """All piecewise models have the same chords, so one's bound on Z1' holds for the others."""
    ranges = {
        model.name: limits
        for model in models
        if model.result.method == "piecewise"
        and (limits := Accuracy.of(model.result, optimum).z1_prime_range)
    }
    for name, (low, _) in ranges.items():
        least_high = min(high for _, high in ranges.values())
        checked_bound(low, least_high, f"the model {name}", slack=optimum.slack)
