"""The page of `formulations`."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes

from compare.cases import kind_of
from compare.cases.comparable import Shown
from compare.formulation_records import Formulation, FormulationRuns, FormulationStudy
from compare.reports import batches
from compare.reports.accuracy_tables import Z1, z1_of
from compare.reports.comparison_page import optimum_heading
from compare.reports.formulation_tables import GAP, gap_of, means_table, model_tables, runs_table
from echelon_support.pages import drawing
from echelon_support.pages.page import Chart, Page, Section
from echelon_support.pages.progress import progress_chart, steps_of
from echelon_support.pages.text import INTERRUPTED, counted, percent, seconds
from echelon_support.rows import plain_rows
from echelon_support.statuses import Status

KIND = "Reformulation study"
STRENGTH = (
    "A model's continuous relaxation drops integrality, and keeps its own cuts. The nearer this "
    "root bound is to the optimum Z1*, the less is left for branching."
)
ROOT_NODES = " The decomposition and SCIP's own solver give the bound of their root node."


class Bar(NamedTuple):
    name: str
    is_piecewise: bool
    length: float
    text: str


def formulations_page(study: FormulationStudy) -> Page:
    models, best, kind = study.models, study.best, kind_of(study.best)
    if study.z1 is None and best.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        shown = Shown(KIND, study.instance, "", False, [best], [models[-1].name], best, None)
        return kind.own_page(shown, None)
    sizes, searches = model_tables(models)
    solved = [model for model in models if model.solved]
    figures = {"Models solved": f"{len(solved)} of {len(models)}"}
    if study.z1 is not None:
        optimum = z1_of(vars(study) | {"maximise": study.maximise})
        figures = {optimum_heading(study.z1_proven): Z1.text(optimum)} | figures
    cautions = [INTERRUPTED] * study.interrupted + [*study.left_out]
    if not study.z1_proven:
        cautions.append("The optimum Z1* is not proven, so every distance from it is a range.")
    measure = f"{kind.wording.value.title()} in the model"
    progress = (progress_chart(m.result, _file_stem(m), m.name, measure) for m in models)
    has_root_nodes = any(model.result.settings.get("route") for model in models)
    sections = [
        Section(
            "Size and strength",
            STRENGTH + ROOT_NODES * has_root_nodes,
            [*_strength_charts(models), _time_chart(models)],
            [sizes],
        ),
        Section(
            "Search",
            "Each model was left to the solver alone. An exact model ends at Z1*, and a piecewise "
            f"one at Z1', which lies at or {'over' if study.maximise else 'under'} it.",
            _bound_charts(study),
            [searches],
        ),
    ]
    if charts := [chart for chart in progress if chart]:
        text = (
            "These are the solver's own values. Its incumbent may still pay for idle sites, and "
            "then lies above the best value in the table, which closes them."
        )
        text *= kind.wording.case == "network"  # a problem's trace holds checked values
        sections.append(Section("Bound and incumbent over time", text, charts))
    finding, lead = _finding(models)
    return Page(
        KIND, study.instance, finding, figures, cautions, sections, best.versions, lead=lead
    )


def formulation_runs_page(runs: FormulationRuns) -> Page:
    summary, sections = plain_rows(runs.summary()), []
    finding, lead = "No model was solved before its limit.", ""
    if solved := [row for row in summary if row["solved"]]:
        quickest = min(solved, key=lambda row: (-row["solved"], row["seconds"]))
        finding = f"The quickest model is “{quickest['name']}”."
        lead = (
            f"It solves {quickest['solved']:,} of {counted(quickest['instances'], 'problem')}, "
            f"with a geometric mean of {seconds(quickest['seconds'])} s."
        )
    if summary:
        gaps = [
            Bar(row["name"], row["name"].startswith("piecewise"), 100 * gap, percent(gap, 2))
            for row in summary
            if (gap := row["relaxation_gap"]) is not None
        ]
        profile = batches.profile_chart(runs, lambda plan: kind_of(plan).model_name(plan, None))
        charts = [*_gap_charts("Mean gap of the relaxation", gaps), profile]
        sections.append(Section("Models", STRENGTH + ROOT_NODES, charts, [means_table(summary)]))
    sections += batches.failure_sections(runs)
    if summary:
        sections.append(Section("Every problem", tables=[runs_table(plain_rows(runs.to_frame()))]))
    figures, cautions = batches.key_figures(runs), batches.batch_cautions(runs)
    versions = batches.versions_of(runs)
    return Page(KIND, runs.name, finding, figures, cautions, sections, versions, lead=lead)


def _file_stem(model: Formulation) -> str:
    return "progress-" + re.sub(r"[, ]+", "-", model.name.replace("'", "").lower())


def _finding(models: Sequence[Formulation]) -> tuple[str, str]:
    """The headline and the lead."""
    finding, lead = "No model was solved before its limit.", ""
    if solved := [model for model in models if model.solved]:
        quickest = min(solved, key=lambda model: model.result.seconds)
        finding = (
            f"The quickest model is “{quickest.name}”, at {seconds(quickest.result.seconds)} s."
        )
    if relaxed := {m.relaxation_gap_range: m for m in reversed(models) if m.relaxation_gap_range}:
        strongest = relaxed[min(relaxed)]
        lead = f"The model “{strongest.name}” has the strongest relaxation"
        gap = gap_of(strongest)
        lead += "." if gap is None else f", {GAP.text(gap)} from the optimum."
    return finding, lead


def _bars(name: str, title: str, axis: str, caption: str, bars: Sequence[Bar]) -> Chart:
    def plot(axes: Axes) -> None:
        names, kinds, values, texts = zip(*bars, strict=True)
        drawn = axes.barh(names, values, 0.6, color=list(map(drawing.colour, kinds)))
        axes.bar_label(drawn, texts, padding=3, size=8.5)
        axes.set(xlabel=axis, xlim=(0, 1.3 * max(values) or 1), ylim=(len(bars) - 0.4, -0.6))
        axes.grid(axis="y", visible=False)
        drawing.as_amounts(axes.xaxis, 4)

    return drawing.chart(name, title, caption, plot, height=0.8 + 0.27 * len(bars))


def _bar(model: Formulation, length: float, text: str) -> Bar:
    return Bar(model.name, model.result.method == "piecewise", length, text)


def _strength_charts(models: Sequence[Formulation]) -> list[Chart]:
    bars = [
        _bar(model, 100 * gaps[1], "≤ " * (model.relaxation_gap is None) + percent(gaps[1], 2))
        for model in models
        if (gaps := model.relaxation_gap_range) and math.isfinite(gaps[1])
    ]
    return _gap_charts("Gap of the relaxation", bars)


def _gap_charts(title: str, bars: Sequence[Bar]) -> list[Chart]:
    axis = "Per cent from Z1*"
    return [_bars("relaxations", title, axis, "Shorter is stronger.", bars)] if bars else []


def _bound_charts(study: FormulationStudy) -> list[Chart]:
    lines = {model.name: steps_of(model.result, "bound") for model in study.models}
    lines = {name: points for name, points in lines.items() if points}

    def plot(axes: Axes) -> None:
        for position, (name, points) in enumerate(lines.items()):
            (x, y), style = zip(*points, strict=True), drawing.series_style(position)
            axes.step(x, y, where="post", label=name, markevery=[-1], **style)
        if study.z1 is not None:
            best = "Optimum Z1*" if study.z1_proven else "Best value"
            axes.axhline(study.z1, color=drawing.INK, linewidth=0.8, linestyle=":", label=best)
        if relaxed := [m.relaxation for m in study.models if m.relaxation is not None]:
            # A solver's first bounds can lie far outside its relaxation's.
            ends = [*relaxed, *(points[-1][1] for points in lines.values()), study.z1 or relaxed[0]]
            if margin := 0.15 * (max(ends) - min(ends)):
                axes.set_ylim(min(ends) - margin, max(ends) + margin)
        drawing.log_x(axes, "Seconds")
        drawing.as_amounts(axes.yaxis)
        axes.set_ylabel(f"{'Upper' if study.maximise else 'Lower'} bound")

    caption = "A marker shows where a search ended."
    chart = drawing.wide_chart("bounds", "Every model's bound", caption, plot, height=4.0)
    return [chart] if lines else []


def _time_chart(models: Sequence[Formulation]) -> Chart:
    bars = [
        _bar(m, m.result.seconds, "> " * (not m.solved) + seconds(m.result.seconds)) for m in models
    ]
    has_unsolved = not all(model.solved for model in models)
    caption = "A > marks a model stopped unsolved." * has_unsolved
    return _bars("times", "Time to solve", "Seconds", caption, bars)
