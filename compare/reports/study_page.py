"""The page of `study`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from compare.cases import kind_of
from compare.reports import accuracy_tables as tables
from compare.reports import batches, study_charts
from compare.reports.exact_methods import by_method, exact_means_table, exact_table
from compare.settings import RANGES, varied_in
from compare.study_record import Study
from echelon_support.pages.page import Chart, Page, Section
from echelon_support.pages.tables import Table
from echelon_support.pages.text import at_most, counted, percent
from echelon_support.rows import median_of, plain_rows
from echelon_support.runs.case import RunOptions

Rows = Sequence[Mapping[str, Any]]
KIND = "Accuracy study"
MOST_PARAMETERS = 3  # that get charts


def study_page(study: Study) -> Page:
    rows, summary = plain_rows(study.to_frame()), plain_rows(study.summary())
    exact, words = plain_rows(study.exact_frame()), tables.wording_of(study)
    varied, cautions = varied_in(summary), batches.batch_cautions(study)
    if unproven := sum(not row["proven"] for row in rows):
        cautions.append(
            f"{unproven:,} of {counted(len(rows), 'piecewise run')} have no proven error. They "
            "appear as ranges or blanks in the last section, and in no mean or chart of accuracy."
        )
    if far := {row["instance"] for row in rows if (row["error"] or 0) > 1}:
        median = percent(median_of(row["error"] for row in rows))
        cautions.append(
            f"Errors above 100% on {counted(len(far), words.case)} decide the means. The median "
            f"of all the errors is {median}."
        )
    sections = []
    if rows:
        spreads = (study_charts.spread_chart(m, rows, words.case) for m in ("error", "regret"))
        table = tables.summary_table(summary, words)
        sections.append(Section("Accuracy", words.definitions, _drawn(*spreads), [table]))
        sections += _parameter_sections(study, rows)
        times = study_charts.mean_time_chart(rows, exact, varied, words.case)
        charts = _drawn(times, _profile(study, summary, varied))
        means = exact_means_table(exact, words.case, words.solution)
        sections.append(Section("Time", charts=charts, tables=[means]))
    sections += batches.failure_sections(study)
    if rows:
        listed = [_rows_table(rows, varied, words.case)]
        if len(by_method(exact)) > 1:
            title = f"Each {words.case} and exact method"
            listed.insert(
                0, exact_table(exact, title, tables.case_column(words.case)).without("cost")
            )
        sections.append(Section(f"Every {words.case}", tables=listed))
    figures, versions = batches.key_figures(study), batches.versions_of(study)
    finding, lead = _finding(study, summary, varied)
    return Page(KIND, study.name, finding, figures, cautions, sections, versions, lead=lead)


def _drawn(*charts: Chart | None) -> list[Chart]:
    return [chart for chart in charts if chart]


def _finding(study: Study, summary: Rows, varied: Sequence[str]) -> tuple[str, str]:
    """The headline and the lead, on the most accurate of the settings that were proven most."""
    words = tables.wording_of(study)

    def merit(row: Mapping[str, Any]) -> tuple[int, float]:
        return row["proven"], -(math.inf if row["mean_error"] is None else row["mean_error"])

    best = max(summary, key=merit, default=None)
    if best is None or not best["proven"]:
        lead = f"No {words.case} has both its optimum and a piecewise model solved."
        return "No error is proven.", lead
    rule = [name for name in varied if name == "breakpoints"]
    chords = tables.setting_name(best, rule).replace(", ", " and ")
    finding = f"With {chords}, the mean error is {percent(best['mean_error'])}."
    if best["mean_error"] is None:
        finding = "An optimum of 0 leaves the mean error undefined."
    cases, optimal = counted(best["proven"], words.case), best["optimal_designs"]
    solution = f"piecewise model's {words.solution}"
    if optimal == best["proven"]:
        return finding, f"Over {cases}, the {solution} is always optimal."
    lead = f"Of {cases}, the {solution} is "
    parts = [f"optimal on {optimal:,}"]
    if broken := best.get("infeasible_designs"):
        parts.append(f"infeasible on {broken:,}")
    if optimal + (broken or 0) < best["proven"] and best["max_regret"] is not None:
        parts.append(f"within {at_most(best['max_regret'])} of the optimum on the rest")
    return finding, f"{lead}{', '.join(parts[:-1])}{' and ' * bool(parts[1:])}{parts[-1]}."


def _parameter_sections(study: Study, rows: Rows) -> list[Section]:
    charts: list[Chart] = []
    for position, name in enumerate(list(study.runs[0].parameters)[:MOST_PARAMETERS], 1):
        column = taken if (taken := f"parameter_{name}") in rows[0] else name
        values = {row[column] for row in rows}
        if len(values) > 1 and all(isinstance(value, float) for value in values):
            charts += study_charts.parameter_charts(rows, column, name, position)
    return [Section("Parameters", charts=charts)] * bool(charts)


def _profile(study: Study, summary: Rows, varied: Sequence[str]) -> Chart:
    timings = {tables.setting_name(row, varied): row["timing"] for row in summary}

    def name_of(options: RunOptions) -> str:
        if options.method != "piecewise":
            return kind_of(options).title_of(options)
        setting = options.to_dict() | {"solver": options.solver or "auto"}
        name = tables.setting_name(setting, varied)
        return tables.timed_name(name, timings[name], timings.values())

    chart = batches.profile_chart(study, name_of)
    return replace(chart, caption=tables.timing_caption(timings.values(), chart.caption))


def _rows_table(rows: Rows, varied: Sequence[str], noun: str) -> Table:
    labels = (tables.case_column(noun), *tables.setting_columns(varied))
    columns = (*labels, tables.Z1, *tables.FIGURES, tables.SECONDS)
    records = (
        {**row, "z1": tables.z1_of(row)} | {figure: tables.known(row, figure) for figure in RANGES}
        for row in rows
    )
    table = Table.of_records("accuracy", f"Each {noun} and setting", columns, records)
    return tables.with_timing(table, [row["timing"] for row in rows])
