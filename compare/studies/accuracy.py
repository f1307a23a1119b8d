"""The accuracy study: Z1* against Z1' and Z2 on many instances."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from compare.accuracy import PROOF_GAP
from compare.options import DEFAULT_GAP, DEFAULT_TIME_LIMIT, PAPER_SEGMENTS, Options
from compare.settings import ACCURACY_COLUMNS, SETTING, accuracy_row, crossed, setting_of
from compare.studies.backends import check_backend
from compare.studies.running import jobs_of, running
from compare.studies.runs import Batch, Case, Run, largest_of, mean_of, plain_rows
from compare.studies.store import Store
from compare.studies.suites import Sources, find_suite
from instances.evaluator import FORMAT

STUDY_COLUMNS = (*ACCURACY_COLUMNS, "size", "message")
SUMMARY_COLUMNS = (
    *(*SETTING, "instances", "proven", "optimal_designs"),
    *("mean_error", "max_error", "mean_regret", "max_regret", "mean_seconds"),
)


@dataclass(frozen=True, repr=False)
class Study(Batch):
    """One exact run and one piecewise run per setting, for each instance of a suite."""

    def _rows(self) -> list[dict[str, Any]]:
        return [
            _row(case, run)
            for case in self.cases()
            for run in case.runs
            if run.options.method == "piecewise"
        ]

    def to_frame(self) -> pd.DataFrame:
        """One row for each instance and setting. `error` and `regret` are empty unless `proven`."""
        return pd.DataFrame(self._rows(), columns=STUDY_COLUMNS)

    def summary(self) -> pd.DataFrame:
        """One row for each setting. Errors, regrets and optimal designs count proven rows only."""
        by_setting = defaultdict(list)
        for row in self._rows():
            by_setting[tuple(setting_of(row).values())].append(row)
        summary = [
            (
                *setting,
                len(rows),
                sum(row["proven"] for row in rows),
                sum(row["proven"] and row["regret"] <= PROOF_GAP for row in rows),
                *(
                    statistic(row[measure] for row in rows)
                    for measure in ("error", "regret")
                    for statistic in (mean_of, largest_of)
                ),
                mean_of(row["seconds"] for row in rows),
            )
            for setting, rows in by_setting.items()
        ]
        return pd.DataFrame(summary, columns=SUMMARY_COLUMNS)

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon study --json` prints."""
        return {
            "format": FORMAT,
            "name": self.name,
            "interrupted": self.interrupted,
            "counts": self.counts(),
            "summary": plain_rows(self.summary()),
            "accuracy": self._rows(),
            "runs": [run.row() for run in self.runs],
        }


def study(
    suite: Sources,
    *,
    segments: int | Iterable[int] = PAPER_SEGMENTS,
    breakpoints: str | Iterable[str] = "paper",
    encoding: str | Iterable[str] = "multiple-choice",
    formulation: str | Iterable[str] = "tight",
    solver: str | Iterable[str] = "scip",
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    gap: float = DEFAULT_GAP,
    seed: int = 0,
    progress: bool = False,
) -> Study:
    """Sweep every instance of `suite`: "paper50", a folder of instances, or a list of them.

    With `out`, each run is saved there as it ends, runs already there are not repeated, and the
    tables and the report are written last. `workers` defaults to one process for each core;
    `scheduler` is a Dask address to use instead. Failed runs and Ctrl-C are recorded, not raised.
    """
    exact = Options(time_limit=time_limit, gap=gap, seed=seed)
    plans = [exact, *crossed(exact, segments, breakpoints, encoding, formulation, solver)]
    check_backend(workers, scheduler)
    folder = None if out is None else Path(out)
    found = find_suite(suite, folder)
    store = Store(folder) if folder else None
    planned = len(found.members) * len(plans)
    with running(store, planned, workers, scheduler, progress) as runner:
        runs = runner.run(jobs_of(found, lambda _: plans))
    record = Study(found.name, tuple(runs), planned, len(runs) < planned)
    if store:
        store.publish(record, {"accuracy": record.to_frame(), "summary": record.summary()})
    return record


def _row(case: Case, run: Run) -> dict[str, Any]:
    if run.result and not case.disagreement:
        row = accuracy_row(run.result, case.optimum, case.best)
    else:
        row = dict.fromkeys(ACCURACY_COLUMNS) | setting_of(run.options.to_dict())
        row |= {
            "instance": case.instance,
            "z1": case.optimum.z1,
            "z1_bound": case.optimum.bound,
            "z1_proven": case.optimum.proven,
            "z1_prime_proven": False,
            "proven": False,
            "status": "failed",
        }
    return row | {"size": case.size, "message": case.disagreement or run.message}
