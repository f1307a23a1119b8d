"""The exact conic model beside the piecewise MILP."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from compare import clock
from compare.accuracy import Accuracy, Optimum
from compare.options import (
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT,
    PAPER_SEGMENTS,
    Options,
    threads_or_cores,
)
from compare.solving import solve_in_turn
from instances import InputError, Result, load_instance
from instances.evaluator import FORMAT
from instances.loading import Source


@dataclass(frozen=True)
class Comparison:
    """Z1* lies in [`z1_bound`, `z1`], where `z1` is the cheapest design that any model found."""

    instance: str
    z1: float | None
    z1_bound: float | None
    z1_proven: bool
    exact: Result
    piecewise: tuple[Accuracy, ...]
    interrupted: bool = False

    @property
    def best(self) -> Result:
        """The result with the cheapest design; the exact one on a tie."""
        results = (self.exact, *(row.result for row in self.piecewise))
        return next(result for result in results if result.cost == self.z1)

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon compare --json` prints."""
        return {
            "format": FORMAT,
            "instance": self.instance,
            "z1": self.z1,
            "z1_bound": self.z1_bound,
            "z1_proven": self.z1_proven,
            "interrupted": self.interrupted,
            "exact": self.exact.to_dict(),
            "piecewise": [row.to_dict() for row in self.piecewise],
        }

    def to_frame(self) -> pd.DataFrame:
        """One row for each piecewise model."""
        exact = {"z1": self.z1, "z1_bound": self.z1_bound, "z1_proven": self.z1_proven}
        return pd.DataFrame(
            [row.figures() | exact | {"seconds": row.result.seconds} for row in self.piecewise]
        )


def compare(
    instance: Source,
    *,
    segments: int | Iterable[int] | None = None,
    breakpoints: str | None = None,
    encoding: str | None = None,
    tolerance: float | None = None,
    formulation: str = "tight",
    solver: str = "scip",
    presolve: bool = True,
    time_limit: float = DEFAULT_TIME_LIMIT,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Solve the conic model, then the piecewise MILP at each number of segments (default 4).

    `formulation` and `solver` apply to the MILP, `presolve` to the conic model, and `time_limit`
    to each solve. Raises `SolveError` if one model's proof contradicts another's design.
    """
    if segments is None:
        counts: list[Any] = [PAPER_SEGMENTS if tolerance is None else None]
    else:
        counts = list(dict.fromkeys(segments)) if isinstance(segments, Iterable) else [segments]
    if not counts:
        raise InputError("segments must list at least one number")
    limits: dict[str, Any] = {"time_limit": time_limit, "gap": gap, "seed": seed}
    limits["threads"] = threads_or_cores(threads)
    chords: dict[str, Any] = {"breakpoints": breakpoints, "encoding": encoding}
    plans = [Options("conic", presolve=presolve, **limits)] + [
        Options(
            "piecewise", formulation, solver, segments=m, tolerance=tolerance, **chords, **limits
        )
        for m in counts
    ]
    with clock.running():
        problem = load_instance(instance)
        results, was_interrupted = solve_in_turn(problem, plans, progress=progress)
    optimum = Optimum.from_results(results)
    rows = tuple(Accuracy.of(result, optimum) for result in results[1:])
    return Comparison(
        problem.name, optimum.z1, optimum.bound, optimum.proven, results[0], rows, was_interrupted
    )
