"""The accuracy study: Z1* against Z1' and Z2 on many instances."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from compare.accuracy import Accuracy
from compare.cases import kind_of
from compare.exact_runs import EXACT_COLUMNS, ExactRun
from compare.settings import (
    ACCURACY_COLUMNS,
    SETTING,
    accuracy_curves,
    accuracy_row,
    joint_timing,
    setting_of,
    varied_in,
)
from echelon_support.errors import SolveError
from echelon_support.optimum import PROOF_GAP
from echelon_support.plots import Curves
from echelon_support.rows import largest_of, mean_of, plain, plain_rows
from echelon_support.runs.records import Batch, CaseRuns, Run, frame_with
from echelon_support.statuses import Status

STUDY_COLUMNS = (*ACCURACY_COLUMNS, "size", "message")
SUMMARY_COLUMNS = (
    *(*SETTING, "instances", "proven", "optimal_designs"),
    *("mean_error", "max_error", "mean_regret", "max_regret", "mean_seconds", "timing"),
)


@dataclass(frozen=True, repr=False)
class Study(Batch):
    """One run per exact method and per piecewise setting, for each instance of a suite."""

    _SHARES = ("mean_error", "max_error", "mean_regret", "max_regret")

    def _runs(self, *, exact: bool) -> Iterator[tuple[CaseRuns, Run]]:
        every = ((case, run) for case in self.cases() for run in case.runs)
        return ((case, run) for case, run in every if exact == (run.options.method != "piecewise"))

    def _rows(self) -> list[dict[str, Any]]:
        return [_row(case, run) for case, run in self._runs(exact=False)]

    def to_frame(self) -> pd.DataFrame:
        """One row for each instance and setting. `error` and `regret` are empty unless `proven`."""
        return frame_with(STUDY_COLUMNS, self._rows())

    def exact_frame(self) -> pd.DataFrame:
        """One row for each instance and exact method, with its size, root gap, nodes and time."""
        return frame_with(EXACT_COLUMNS, [_exact_row(*each) for each in self._runs(exact=True)])

    def summary(self) -> pd.DataFrame:
        """One row for each setting. Errors, regrets and optimal designs count proven rows only."""
        by_setting = defaultdict(list)
        for case, run in self._runs(exact=False):
            # As it was asked for, since each problem may get another solver.
            asked = setting_of(run.options.to_dict()) | {"solver": run.options.solver or "auto"}
            by_setting[tuple(asked.values())].append(_row(case, run))
        summary = [
            dict(zip(SETTING, setting, strict=True)) | summed_up(rows)
            for setting, rows in by_setting.items()
        ]
        return frame_with(SUMMARY_COLUMNS, summary)

    def _table(self) -> pd.DataFrame:
        summary = self.summary()
        same = set(SETTING[1:]) - set(varied_in(summary.to_dict("records")))
        return summary.drop(columns=list(same))

    def _picture(self) -> Curves:
        means = {"mean_error": "Mean error", "mean_regret": "Mean regret"}
        return accuracy_curves(self.summary(), means)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"accuracy": self.to_frame(), "summary": self.summary(), "exact": self.exact_frame()}

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon study --json` prints."""
        return self._heading() | {
            "summary": plain_rows(self.summary()),
            "accuracy": plain(self._rows()),
            "exact_runs": plain_rows(self.exact_frame()),
            "runs": [run.row() for run in self.runs],
        }


def summed_up(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The figures of a summary's row, for the accuracy rows of one setting."""
    figures = {
        "instances": len(rows),
        "proven": sum(row["proven"] for row in rows),
        "optimal_designs": sum(r["regret"] is not None and r["regret"] <= PROOF_GAP for r in rows),
        "mean_seconds": mean_of(row["seconds"] for row in rows),
        "timing": joint_timing(row["timing"] for row in rows),
    }
    for measure in ("error", "regret"):
        figures[f"mean_{measure}"] = mean_of(row[measure] for row in rows)
        figures[f"max_{measure}"] = largest_of(row[measure] for row in rows)
    if "violation" in rows[0]:  # these have no regret, so the mean alone would flatter the setting
        figures["infeasible_designs"] = sum(row["proven"] and row["z2"] is None for row in rows)
    return figures


def _row(case: CaseRuns, run: Run) -> dict[str, Any]:
    row = dict.fromkeys(ACCURACY_COLUMNS) | setting_of(run.options.to_dict())
    row |= {"z1_prime_proven": False, "proven": False, "status": str(Status.FAILED)}
    kind, optimum, message = kind_of(run.options), case.optimum, run.message
    row |= dict.fromkeys(("size", "message", *kind.own_figures)) | kind.own_columns(optimum)
    if run.result and not case.disagreement:
        try:
            row |= accuracy_row(Accuracy.of(run.result, optimum), optimum.proven, case.best)
        except SolveError as error:
            message = str(error)
    return run.with_parameters(row | case.row(message))


def _exact_row(case: CaseRuns, run: Run) -> dict[str, Any]:
    name = kind_of(run.options).title_of(run.options)
    row = dict.fromkeys(EXACT_COLUMNS) | {"name": name, "status": str(Status.FAILED)}
    if run.result and not case.disagreement:
        row = ExactRun.of(name, run.result, case.optimum).figures(case.optimum.proven)
    return run.with_parameters(row | {"method": run.options.method} | case.row(run.message))
