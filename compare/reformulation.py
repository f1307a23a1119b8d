"""Every formulation of one network: its size, its relaxation, and its search over time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from compare.accuracy import Accuracy, Optimum, Range
from compare.memory import require_memory
from compare.methods import build_model
from compare.options import CHOICES, DEFAULT_GAP, DEFAULT_TIME_LIMIT, Options
from compare.solving import checked_bound, relative_gap, solve_with
from formulation.budget import Budget, catching_interrupts, interrupted
from formulation.run import Request
from instances import InputError, Instance, Result, load_instance
from instances.evaluator import FORMAT
from instances.loading import Source
from instances.result import ModelSize

METHODS = ("conic", "piecewise")
RELAXATION_GAP = 1e-6  # SCIP reaches a cone's optimum only in the limit of its cuts


@dataclass(frozen=True)
class Formulation:
    """One model. `relaxation` is its optimum without integrality, or None if time ran out.

    `relaxation_gap` is (Z1* - relaxation) / Z1*, and None unless Z1* is proven. `solved` says
    that the solver finished this model; `result.trace` holds its bound and incumbent over time.
    """

    name: str
    size: ModelSize | None
    relaxation: float | None
    relaxation_gap: float | None
    relaxation_gap_range: Range | None
    solved: bool
    result: Result

    def figures(self) -> dict[str, Any]:
        """The model's settings and measurements as one flat row."""
        result, sizes = self.result, dict.fromkeys(ModelSize.__annotations__)
        return {
            "name": self.name,
            **{key: result.settings.get(key) for key in ("method", "formulation", "encoding")},
            **(asdict(self.size) if self.size else sizes),
            "relaxation": self.relaxation,
            "relaxation_gap": self.relaxation_gap,
            "relaxation_gap_range": self.relaxation_gap_range and list(self.relaxation_gap_range),
            "solved": self.solved,
            **{k: getattr(result, k) for k in ("objective", "bound", "cost", "nodes", "seconds")},
        }


@dataclass(frozen=True)
class FormulationStudy:
    """Z1* lies in [`z1_bound`, `z1`], by what all the models found together."""

    instance: str
    z1: float | None
    z1_bound: float | None
    z1_proven: bool
    models: tuple[Formulation, ...]
    interrupted: bool = False

    @property
    def best(self) -> Result:
        """The first result with the cheapest design, or the last one if there is no design."""
        found = (m.result for m in self.models if self.z1 is not None and m.result.cost == self.z1)
        return next(found, self.models[-1].result)

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon formulations --json` prints."""
        models = [model.figures() | {"result": model.result.to_dict()} for model in self.models]
        return {"format": FORMAT} | vars(self) | {"models": models}

    def to_frame(self) -> pd.DataFrame:
        """One row for each model."""
        return pd.DataFrame([model.figures() for model in self.models])


def formulations(
    instance: Source,
    *,
    method: str | Iterable[str] = METHODS,
    formulation: str | Iterable[str] = CHOICES["formulation"],
    encoding: str | Iterable[str] | None = None,
    segments: int | None = None,
    breakpoints: str | None = None,
    solver: str = "scip",
    time_limit: float = DEFAULT_TIME_LIMIT,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    progress: bool = False,
) -> FormulationStudy:
    """Solve each conic and piecewise model, and its continuous relaxation, by the solver alone.

    `method`, `formulation` and `encoding` each take one name or several, and default to all.
    `solver` applies to the piecewise models, and `time_limit` to each solve and relaxation.
    """
    methods, forms = _listed("method", method), _listed("formulation", formulation)
    if unknown := [name for name in methods if name not in METHODS]:
        raise InputError(f"method must be conic or piecewise, not {unknown[0]!r}")
    if breakpoints == "adaptive":
        raise InputError("adaptive breakpoints make a series of models: choose a fixed rule")
    shared: dict[str, Any] = {"presolve": False, "time_limit": time_limit, "gap": gap, "seed": seed}
    chords: dict[str, Any] = {"solver": solver, "segments": segments, "breakpoints": breakpoints}
    encodings = _listed("encoding", CHOICES["encoding"] if encoding is None else encoding)
    if "piecewise" not in methods:  # refuses piecewise options, which would have no effect
        Options("conic", encoding=None if encoding is None else encodings[0], **chords)
    plans = [Options("conic", form, **shared) for form in forms if "conic" in methods]
    plans += [
        Options("piecewise", form, encoding=name, **chords, **shared).resolved()
        for form in forms
        for name in encodings
        if "piecewise" in methods
    ]
    problem = load_instance(instance)
    for options in plans:
        require_memory(problem, options)
    runs: list[tuple[Result, ModelSize | None, float | None]] = []
    with catching_interrupts():
        for options in plans:
            result = solve_with(problem, options, progress=progress)
            if interrupted() or result.status == "infeasible":
                runs.append((result, result.model, None))
                break
            runs.append((result, *_relax(problem, options)))
            if interrupted():
                break
        was_interrupted = interrupted()
    optimum = Optimum.from_results([result for result, _, _ in runs])
    models = tuple(_judged(*run, optimum) for run in runs)
    _check_piecewise_agree(models, optimum)
    return FormulationStudy(
        problem.name, optimum.z1, optimum.bound, optimum.proven, models, was_interrupted
    )


def _listed(what: str, names: str | Iterable[str]) -> list[str]:
    listed = list(dict.fromkeys(names.split(",") if isinstance(names, str) else names))
    if not listed:
        raise InputError(f"{what} must list at least one name")
    return listed


def _relax(instance: Instance, options: Options) -> tuple[ModelSize, float | None]:
    from formulation.adapter import solve_matrices

    budget = Budget(options.time_limit, seed=options.seed)
    model = build_model(instance, options)
    matrices = model.matrices()
    run = solve_matrices(matrices.relaxed(), options.solver, Request(budget, RELAXATION_GAP))
    finished = run.stopped_by in ("model_solved", "gap") and math.isfinite(run.bound)
    return matrices.size, run.bound * model.network.cost_unit if finished else None


def _judged(
    result: Result, size: ModelSize | None, relaxation: float | None, optimum: Optimum
) -> Formulation:
    settings = (result.settings.get(key) for key in ("method", "formulation", "encoding"))
    name, gaps = ", ".join(filter(None, settings)), None
    if relaxation is not None and optimum.z1 is not None:
        relaxation = checked_bound(relaxation, optimum.z1, f"the relaxation of {name}")
        floor = max(optimum.bound or 0.0, relaxation)
        gaps = (relative_gap(floor, relaxation), relative_gap(optimum.z1, relaxation))
    solved = result.stopped_by in ("model_solved", "gap")
    exact_gap = gaps[1] if gaps and optimum.proven else None
    return Formulation(name, size, relaxation, exact_gap, gaps, solved, result)


def _check_piecewise_agree(models: Sequence[Formulation], optimum: Optimum) -> None:
    """All piecewise models have the same chords, so one's bound on Z1' holds for the others."""
    ranges = {
        model.name: limits
        for model in models
        if model.result.method == "piecewise"
        and (limits := Accuracy.of(model.result, optimum).z1_prime_range)
    }
    for name, (low, _) in ranges.items():
        checked_bound(low, min(high for _, high in ranges.values()), f"the model {name}")
