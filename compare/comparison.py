"""The records of an exact model beside piecewise MILPs."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from compare.accuracy import Accuracy
from compare.cases import kind_of
from compare.exact_runs import EXACT_COLUMNS, ExactRun
from compare.settings import ACCURACY_COLUMNS, accuracy_curves, accuracy_row, setting_of, varied_in
from echelon_support.display import Displayed
from echelon_support.errors import InputError
from echelon_support.optimum import reading_of
from echelon_support.plots import Curves
from echelon_support.rows import plain_rows
from echelon_support.runs.case import RunResult
from echelon_support.versions import FORMAT

DEFAULT_ACCURACY = 1e-3
MEASURES = ("error", "regret")


@dataclass(frozen=True)
class Comparison(Displayed):
    """The exact optimum beside piecewise approximations.

    Values are money per period for a network, and those of its own objective for a problem.

    Attributes
    ----------
    instance : str
        The name of the network or of the .nl file, or "problem".
    z1, z1_bound : float or None
        Z1* lies between `z1_bound` and `z1`, the best value that any model found.
    z1_proven : bool
        Whether the two meet.
    exact : Result or Solution
        The exact solve; the first, if there are several.
    piecewise : tuple of Accuracy
        For each MILP, `z1_prime`, `z2`, and `error` and `regret` as fractions of Z1*, with ranges
        for whatever is not proven, and its `result`.
    interrupted : bool
        Whether Ctrl-C ended the solves.
    exact_runs : tuple of ExactRun
        For each exact method, its `name`, its distances from Z1*, and its `result`.
    """

    instance: str
    z1: float | None
    z1_bound: float | None
    z1_proven: bool
    exact: RunResult
    piecewise: tuple[Accuracy, ...]
    interrupted: bool = False
    exact_runs: tuple[ExactRun, ...] = field(default=(), kw_only=True)

    _SHARES = ("error", "regret")

    @property
    def solutions(self) -> list[RunResult]:
        """The exact solve's result, then each MILP's, and then those of further exact methods."""
        further = (run.result for run in self.exact_runs[1:])
        return [self.exact, *(row.result for row in self.piecewise), *further]

    @property
    def best(self) -> RunResult:
        """The result with the best value; the exact one on a tie."""
        return next(result for result in self.solutions if result.cost == self.z1)

    @property
    def maximise(self) -> bool:
        """If so, `z1_bound` is an upper bound. Errors and regrets are still at least 0."""
        return reading_of(self.exact).sense < 0

    @property
    def exact_method(self) -> str:
        """A network's method. For a problem, "cones", "refined chords" or both."""
        return getattr(self.exact, "exact_method", self.exact.method)

    @property
    def roots(self) -> pd.DataFrame | None:
        """Each term of a problem, of any kind, with its range and how the exact side treats it."""
        return getattr(self.exact, "roots", None)

    @property
    def warnings(self) -> tuple[str, ...]:
        """From reading the network or the file."""
        return self.exact.warnings

    def _facts(self) -> dict[str, Any]:
        bound = None if self.z1_proven else self.z1_bound
        return self._pick("instance", "z1", "z1_proven") | {"z1_bound": bound}

    def _table(self) -> pd.DataFrame:
        """An error or a regret is empty unless it is proven."""
        varied = varied_in([row.result.settings for row in self.piecewise])
        rows = [
            accuracy_row(row, self.z1_proven, None)
            | {name: str(row.result.settings[name]) for name in varied}
            | {"segments": row.segments}
            for row in self.piecewise
        ]
        figures = ["z1_prime", "z2", "error", "regret", "seconds"]
        return pd.DataFrame(rows, columns=["segments", *varied, *figures])

    def _picture(self) -> Curves:
        return accuracy_curves(self._table(), {"error": "Error", "regret": "Regret"})

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon compare --json` prints."""
        return {
            "format": FORMAT,
            **self._pick("instance", "z1", "z1_bound", "z1_proven", "interrupted"),
            "warnings": list(self.warnings),
            "exact": self.exact.to_dict(),
            "piecewise": [row.to_dict() for row in self.piecewise],
            "exact_runs": plain_rows(self.exact_frame()),
            **kind_of(self.exact).own_facts(self.exact),
        }

    def exact_frame(self) -> pd.DataFrame:
        """One row for each exact method, with its size, root gap, nodes and time."""
        rows = (run.figures(self.z1_proven) | self._pick("instance") for run in self.exact_runs)
        return pd.DataFrame(rows, columns=EXACT_COLUMNS)

    def to_frame(self) -> pd.DataFrame:
        """One row for each piecewise model."""
        exact = self._pick("z1", "z1_bound", "z1_proven")
        return pd.DataFrame(
            row.figures() | exact | {"seconds": row.result.seconds, "timing": row.timing}
            for row in self.piecewise
        )


@dataclass(frozen=True)
class Sweep(Comparison):
    """A `Comparison` over crossed settings. Row i of `to_frame()` describes `piecewise[i]`.

    Attributes
    ----------
    accuracy : float
        The fraction of Z1* that `cheapest` asks of a setting.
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
        best, differences = self.best.design, kind_of(self.exact).differences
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
        shared, best = self._pick("instance", "z1", "z1_bound", "z1_proven"), self.best.design
        rows = [accuracy_row(row, self.z1_proven, best) | shared for row in self.piecewise]
        return pd.DataFrame(rows, columns=[*ACCURACY_COLUMNS, *kind_of(self.exact).own_figures])
