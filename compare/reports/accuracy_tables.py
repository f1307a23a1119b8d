"""Piecewise models against the true optimum, as tables for the terminal and the report."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from compare.accuracy import Accuracy
from compare.cases import kind_of
from compare.cases.comparable import Wording
from compare.comparison import Comparison
from compare.settings import accuracy_row, joint_timing, varied_in
from echelon_support.pages.tables import Column, Table, Unproven
from echelon_support.pages.text import count, counted, number, objective, percent, seconds
from echelon_support.runs.records import Batch

Value = float | Unproven | None
Z1_PRIME = Column("z1_prime", "Z1'", objective, may_be_unproven=True)
ERROR = Column("error", "Error", percent, may_be_unproven=True)
REGRET = Column("regret", "Regret", percent, may_be_unproven=True)
ERROR_BOUND = Column("error_bound", "Error bound", percent)
FIGURES = (Z1_PRIME, Column("z2", "Z2", objective), ERROR, REGRET)
SECONDS, NODES = Column("seconds", "Seconds", seconds), Column("nodes", "Nodes", count)
MODEL_SIZE = (
    Column("variables", "Variables", count),
    Column("binaries", "Binaries", count),
    Column("constraints", "Rows", count),
)
Z1 = Column("z1", "Z1*", objective, may_be_unproven=True)
ERROR_BOUND_CAPTION = "The error bound caps error and regret together, and is known before solving."
SUMMARY_CAPTION = "Errors and regrets are of the proven runs. Seconds include runs cut short."
TIMINGS = {
    "presolved": "The MILPs' times are presolved: the search did part or all of the work.",
    "decomposition": "The MILPs' times are the decomposition's, not a solver's.",
    "plain": "The MILPs' times are the solver's alone.",
    "mixed": "The search or the decomposition did part or all of the work in some; a plain time is "
    "the solver's alone.",
}
SUMMARY_COLUMNS = (
    Column("mean_error", "Mean error", percent),
    Column("max_error", "Largest error", percent),
    Column("mean_regret", "Mean regret", percent),
    Column("max_regret", "Largest regret", percent),
    Column("mean_seconds", "Mean seconds", seconds),
)


def wording_of(batch: Batch) -> Wording:
    of_no_kind = Wording("instance", "solution", "value", "", "")
    return kind_of(batch.runs[0].options).wording if batch.runs else of_no_kind


def case_column(noun: str) -> Column:
    return Column("instance", noun.title(), is_label=True)


def known(row: Mapping[str, Any], figure: str) -> Value:
    """A figure of a flat row, or else its range."""
    low, high = row[f"{figure}_low"], row[f"{figure}_high"]
    return row[figure] if row[figure] is not None or low is None else Unproven(low, high)


def z1_of(row: Mapping[str, Any]) -> Value:
    if row["z1_proven"] or (row["z1"] is None and row["z1_bound"] is None):
        return row["z1"]
    ends = row["z1_bound"], row["z1"]
    return Unproven(*(reversed(ends) if row.get("maximise") else ends))


def z1_prime_of(row: Accuracy) -> Value:
    return row.z1_prime if row.z1_prime_proven else _unproven(row.z1_prime_range)


def error_of(row: Accuracy, z1_proven: bool) -> Value:
    return _finite(row.error) if z1_proven and row.z1_prime_proven else _unproven(row.error_range)


def regret_of(row: Accuracy, z1_proven: bool) -> Value:
    return _finite(row.regret) if z1_proven else _unproven(row.regret_range)


def _unproven(limits: tuple[float, float] | None) -> Unproven | None:
    return None if limits is None or math.isinf(limits[0]) else Unproven(*map(_finite, limits))


def _finite(share: float | None) -> float | None:
    """A share of an optimum of 0 is infinite, and is shown as unknown."""
    return None if share == math.inf else share


def varied_settings(rows: Sequence[Accuracy]) -> list[str]:
    return varied_in([row.result.settings for row in rows])


def setting_name(setting: Mapping[str, Any], varied: Sequence[str]) -> str:
    """Such as "4 segments, balanced breakpoints"."""
    segments = counted(setting["segments"], "segment")
    if setting["breakpoints"] == "adaptive":
        segments = f"{segments} and more as needed"
    return ", ".join(filter(None, (segments, series_name(setting, varied))))


def series_name(setting: Mapping[str, Any], varied: Sequence[str]) -> str:
    # Both a breakpoint rule and a formulation are called "paper".
    nouns = {"breakpoints": " breakpoints", "formulation": " model"}
    return ", ".join(f"{setting.get(name)}{nouns.get(name, '')}" for name in varied)


def setting_columns(varied: Sequence[str]) -> list[Column]:
    labels = [Column(name, name.title(), is_label=True) for name in varied]
    return [*labels, Column("segments", "Segments", count, is_label=True)]


def timing_caption(timings: Iterable[str | None], caption: str = "") -> str:
    """`caption`, and what the MILPs' times include."""
    return f"{caption} {TIMINGS.get(joint_timing(timings) or '', '')}".strip()


def timed_name(name: str, timing: str | None, among: Iterable[str | None]) -> str:
    """The name of a series of times, with its timing if the others do not all share that."""
    return ", ".join(filter(None, (name, timing))) if joint_timing(among) == "mixed" else name


def with_timing(table: Table, timings: Sequence[str | None]) -> Table:
    """A table of times that says what they include, row by row if that differs."""
    table = replace(table, caption=timing_caption(timings, table.caption))
    if joint_timing(timings) != "mixed":
        return table
    rows = [(*row, timing) for row, timing in zip(table.rows, timings, strict=True)]
    return replace(table, columns=(*table.columns, Column("timing", "Timing")), rows=rows)


def accuracy_table(rows: Sequence[Accuracy], z1_proven: bool) -> Table:
    columns = [*setting_columns(varied_settings(rows)), *FIGURES, ERROR_BOUND, SECONDS]
    records = [
        {
            **row.result.settings,
            **row.figures(),
            "z1_prime": z1_prime_of(row),
            "error": error_of(row, z1_proven),
            "regret": regret_of(row, z1_proven),
            "error_bound": _finite(row.error_bound),
            "seconds": row.result.seconds,
            "violation": row.violation if row.z2 is None else None,
        }
        for row in rows
    ]
    if any(record["violation"] for record in records):
        columns.append(Column("violation", "Violation", number))
    title = "Each piecewise model"
    table = Table.of_records("accuracy", title, columns, records, ERROR_BOUND_CAPTION)
    return with_timing(table, [row.timing for row in rows])


def effort_table(found: Comparison) -> Table:
    solution, design = kind_of(found.exact).wording.solution, found.best.design
    rows = [accuracy_row(row, found.z1_proven, design) for row in found.piecewise]
    rows = [
        row | {"differences": f"the same {solution}"} if row["same_design"] else row for row in rows
    ]
    best = "optimum" if found.z1_proven else f"best {solution}"
    settings = setting_columns(varied_settings(found.piecewise))
    columns = (*settings, *MODEL_SIZE, NODES, SECONDS, Column("differences", f"Against the {best}"))
    table = Table.of_records("models", f"Size and {solution} of each model", columns, rows)
    return with_timing(table, [row.timing for row in found.piecewise])


def summary_table(summary: Sequence[Mapping[str, Any]], words: Wording) -> Table:
    """For the rows of a study's summary."""
    counts = {
        "instances": f"{words.case.title()}s",
        "proven": "Proven",
        "optimal_designs": f"Optimal {words.solution}s",
    }
    caption = SUMMARY_CAPTION
    if any(row.get("infeasible_designs") for row in summary):
        counts["infeasible_designs"] = f"Infeasible {words.solution}s"
        caption += f" A {words.solution} that breaks a true constraint has no regret."
    counted_columns = (Column(key, heading, count) for key, heading in counts.items())
    columns = (*setting_columns(varied_in(summary)), *counted_columns, *SUMMARY_COLUMNS)
    table = Table.of_records("summary", "Each setting", columns, summary, caption)
    return with_timing(table, [row["timing"] for row in summary])
