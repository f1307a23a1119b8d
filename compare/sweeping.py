"""One instance under many piecewise settings, each measured against the same Z1*."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pandas as pd

from compare import clock
from compare.accuracy import Accuracy, Optimum
from compare.comparison import Comparison
from compare.options import DEFAULT_GAP, DEFAULT_TIME_LIMIT, Options, threads_or_cores
from compare.settings import ACCURACY_COLUMNS, accuracy_row, crossed, differences, setting_of
from compare.solving import solve_in_turn
from instances import InputError, load_instance
from instances.loading import Source

DEFAULT_SEGMENTS = (1, 2, 4, 8, 16)
DEFAULT_ACCURACY = 1e-3
MEASURES = ("error", "regret")


@dataclass(frozen=True)
class Sweep(Comparison):
    """A comparison over crossed settings. `accuracy` is the wanted fraction of Z1*.

    Row i of `to_frame()` describes `piecewise[i]`, whose `result` is the full solve.
    """

    accuracy: float = DEFAULT_ACCURACY

    def cheapest(self, measure: str = "error") -> Accuracy | None:
        """The quickest row with a design, and "error" or "regret" certainly within `accuracy`."""
        if measure not in MEASURES:
            raise InputError(f"the measure must be error or regret, not {measure!r}")
        reaching = [
            row
            for row in self.piecewise
            if row.z2 is not None and getattr(row, f"{measure}_range")[1] <= self.accuracy
        ]
        return min(reaching, key=lambda row: row.result.seconds, default=None)

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon sweep --json` prints."""
        best = self.best.design
        rows = [
            setting_of(row.result.settings) | differences(row.result.design, best) | row.to_dict()
            for row in self.piecewise
        ]
        cheapest = {
            measure: setting_of(row.result.settings) | {"row": self.piecewise.index(row)}
            for measure in MEASURES
            if (row := self.cheapest(measure))
        }
        return super().to_dict() | {
            "piecewise": rows,
            "accuracy": self.accuracy,
            "cheapest": dict.fromkeys(MEASURES) | cheapest,
        }

    def to_frame(self) -> pd.DataFrame:
        """One row for each setting. `error` and `regret` are empty unless `proven`."""
        results = (self.exact, *(row.result for row in self.piecewise))
        optimum, best = Optimum(self.z1, self.z1_bound, results), self.best.design
        rows = [accuracy_row(row.result, optimum, best) for row in self.piecewise]
        return pd.DataFrame(rows, columns=ACCURACY_COLUMNS)


def sweep(
    instance: Source,
    *,
    segments: int | Iterable[int] = DEFAULT_SEGMENTS,
    breakpoints: str | Iterable[str] = "paper",
    encoding: str | Iterable[str] = "multiple-choice",
    formulation: str | Iterable[str] = "tight",
    solver: str | Iterable[str] = "scip",
    accuracy: float = DEFAULT_ACCURACY,
    time_limit: float = DEFAULT_TIME_LIMIT,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> Sweep:
    """Solve Z1* once, then the piecewise MILP for every combination of the listed settings.

    The solves run one after another, so that their times compare. Raises `SolveError` if one
    model's proof contradicts another's design.
    """
    if not (isinstance(accuracy, Real) and 0 < accuracy < 1):
        raise InputError(
            f"accuracy must be a fraction above 0 and below 1, such as 0.001, not {accuracy!r}"
        )
    exact = Options(time_limit=time_limit, gap=gap, seed=seed, threads=threads_or_cores(threads))
    plans = [exact, *crossed(exact, segments, breakpoints, encoding, formulation, solver)]
    with clock.running():
        problem = load_instance(instance)
        results, was_interrupted = solve_in_turn(problem, plans, progress=progress)
    optimum = Optimum.from_results(results)
    return Sweep(
        instance=problem.name,
        z1=optimum.z1,
        z1_bound=optimum.bound,
        z1_proven=optimum.proven,
        exact=results[0],
        piecewise=tuple(Accuracy.of(result, optimum) for result in results[1:]),
        interrupted=was_interrupted,
        accuracy=float(accuracy),
    )
