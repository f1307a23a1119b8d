"""One solve of an .nl file, with its values under the file's names."""

from __future__ import annotations

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from compare.cases.problem.case import ProblemCase
from compare.cases.problem.models import one_model
from compare.cases.problem.records import ComparedSolution
from echelon_support.atomic import write_text
from echelon_support.errors import InputError, Problem, saving
from echelon_support.pages.writing import check_targets
from echelon_support.spreadsheets import csv_text
from echelon_support.versions import FORMAT

SAVED = "solution.json"


@dataclass(frozen=True, kw_only=True)
class FileSolution(ComparedSolution):
    """The solution of the .nl file that `instance` names."""

    instance: str

    def to_frame(self) -> pd.DataFrame:
        """One row for each variable of the file. Empty unless the solution is feasible."""
        rows = [(name, (), value) for name, value in self.by_name().items()]
        return pd.DataFrame(rows, columns=["variable", "index", "value"])

    def to_dict(self) -> dict[str, Any]:
        """The object that `echelon solve --json` prints."""
        heading = {"format": FORMAT, "instance": self.instance, "maximise": self.sense < 0}
        return heading | super().to_dict() | {"warnings": list(self.warnings)}


def solve_file(
    path: str | Path,
    *,
    start: Any = None,
    out: str | Path | None = None,
    progress: bool = False,
    **options: Any,
) -> FileSolution:
    """`start` may be a saved solution. `out` is a folder that gets the solution."""
    began, plan = time.perf_counter(), one_model(options)
    if out is not None:
        _check_folder(Path(out))
    start = _saved_values(Path(start)) if isinstance(start, str | Path) else start
    start = start.by_name() if isinstance(start, FileSolution) else start
    case = ProblemCase(path)
    solution = FileSolution(**vars(case.solve(plan, progress, start)), instance=case.name)
    solution = replace(solution, seconds=time.perf_counter() - began)
    if out is not None:
        with saving(solution):
            write_text(Path(out, SAVED), json.dumps(solution.to_dict(), allow_nan=False) + "\n")
            write_text(Path(out, "values.csv"), csv_text(solution.to_frame().drop(columns="index")))
    return solution


def _check_folder(out: Path) -> None:
    if out.suffix.lower() == ".xlsx":
        raise InputError(Problem("a problem's solution is saved to a folder", str(out)))
    check_targets(None, out)


def _saved_values(path: Path) -> Mapping[str, Any]:
    file = path / SAVED if path.is_dir() else path
    try:
        saved = json.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(Problem(f"cannot be read: {error.strerror}", str(file))) from None
    except (ValueError, RecursionError) as error:
        raise InputError(Problem(f"is not JSON: {error}", str(file))) from None
    values = saved.get("values") if isinstance(saved, dict) else None
    if not (isinstance(values, dict) and values):
        cause = "holds no `values`: give what solve wrote with --json or --out"
        raise InputError(Problem(cause, str(file)))
    return values
