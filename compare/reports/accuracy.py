"""Piecewise models against the true optimum, as a table and as charts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from compare.accuracy import Accuracy
from compare.reports import drawing
from compare.reports.page import Chart
from compare.reports.tables import Column, Table, Unproven
from compare.reports.wording import count, counted, seconds
from compare.settings import SETTING
from compare.text import number, percent

Value = float | Unproven | None
DEFINITIONS = (
    "Z1* is the least true cost, Z1' the optimum of the piecewise MILP, and Z2 the true cost of "
    "the design that it chose, so Z1' ≤ Z1* ≤ Z2. The error, (Z1*\xa0−\xa0Z1')\xa0/\xa0Z1*, is how "
    "far the MILP's own figure is off. The regret, (Z2\xa0−\xa0Z1*)\xa0/\xa0Z1*, is what its "
    "design loses."
)
RANGES = "A bar without a marker is the range of a value that is not proven."
Z1_PRIME = Column("z1_prime", "Z1'", number, may_be_unproven=True)
ERROR = Column("error", "Error", percent, may_be_unproven=True)
REGRET = Column("regret", "Regret", percent, may_be_unproven=True)


def z1_prime_of(row: Accuracy) -> Value:
    return row.z1_prime if row.z1_prime_proven else _unproven(row.z1_prime_range)


def error_of(row: Accuracy, z1_proven: bool) -> Value:
    return row.error if z1_proven and row.z1_prime_proven else _unproven(row.error_range)


def regret_of(row: Accuracy, z1_proven: bool) -> Value:
    return row.regret if z1_proven else _unproven(row.regret_range)


def _unproven(limits: tuple[float, float] | None) -> Unproven | None:
    return None if limits is None else Unproven(*limits)


def varied_in(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """The settings, other than the segments, that are not the same throughout."""
    return [name for name in SETTING[1:] if len({setting.get(name) for setting in settings}) > 1]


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


def by_setting(rows: Sequence[Accuracy], names: Sequence[str]) -> dict[str, list[Accuracy]]:
    groups = defaultdict(list)
    for row in sorted((r for r in rows if r.segments), key=lambda r: r.segments or 0):
        groups[series_name(row.result.settings, names)].append(row)
    return groups


def setting_columns(varied: Sequence[str]) -> list[Column]:
    return [*(Column(name, name.title()) for name in varied), Column("segments", "Segments", count)]


def accuracy_table(rows: Sequence[Accuracy], z1_proven: bool) -> Table:
    varied = varied_settings(rows)
    columns = (
        *setting_columns(varied),
        Z1_PRIME,
        Column("z2", "Z2", number),
        ERROR,
        REGRET,
        Column("error_bound", "Error bound", percent),
        Column("seconds", "Seconds", seconds),
    )
    lines = [
        (
            *(row.result.settings.get(name) for name in varied),
            *(row.segments, z1_prime_of(row), row.z2),
            *(error_of(row, z1_proven), regret_of(row, z1_proven)),
            *(row.error_bound, row.result.seconds),
        )
        for row in rows
    ]
    caption = "The error bound caps error and regret together, and is known before solving."
    return Table("accuracy", "Each piecewise model", columns, lines, caption)


def plot_values(
    axes: Axes, points: Sequence[tuple[float, Value]], name: str, position: int
) -> None:
    """A line through the proven values, and a bar over the range of each other one."""
    style = drawing.series_style(position)
    proven = [(x, y) for x, y in points if isinstance(y, int | float)]
    style.update(clip_on=False, in_layout=False)  # a marker at zero stays whole
    axes.plot([x for x, _ in proven], [y for _, y in proven], label=name, **style)
    for x, y in points:
        if isinstance(y, Unproven):
            ends = [y.low or 0.0, y.high or 0.0]
            axes.plot([x, x], ends, color=style["color"], marker="_", ms=8, lw=2.5, alpha=0.55)


def fraction_y(axes: Axes, title: str) -> None:
    axes.set_ylim(0, max(axes.get_ylim()[1], 1e-5) if axes.dataLim.y1 > 0 else 1e-4)
    axes.set_ylabel(title)
    drawing.as_percent(axes.yaxis)


def against_segments(
    name: str, title: str, series: Mapping[str, Sequence[tuple[int, Value]]], caption: str = ""
) -> Chart:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for position, (legend, points) in enumerate(series.items()):
            plot_values(axes, points, legend, position)
        drawing.segments_x(axes, (x for points in series.values() for x, _ in points))
        fraction_y(axes, "Share of the optimum Z1*")
        drawing.legend_below(figure, axes)

    if any(isinstance(y, Unproven) for points in series.values() for _, y in points):
        caption = f"{caption} {RANGES}".strip()
    return Chart(name, title, caption, draw, height=drawing.height_with_legend(series))


def accuracy_charts(rows: Sequence[Accuracy], z1_proven: bool) -> list[Chart]:
    """Error and regret against segments, and time against accuracy."""
    rows = [row for row in rows if row.segments and row.z2 is not None]
    if not rows:
        return []
    groups = by_setting(rows, varied_settings(rows))
    errors, regrets = (
        {
            name: [(row.segments or 0, value_of(row, z1_proven)) for row in group]
            for name, group in groups.items()
        }
        for value_of in (error_of, regret_of)
    )
    if len(groups) == 1:
        both = {"Error of Z1'": errors[""], "Regret of its design": regrets[""]}
        charts = [against_segments("accuracy", "Error and regret against segments", both)]
    else:
        caption = "Settings with the same breakpoints have the same Z1', so their lines coincide."
        caption = "" if varied_settings(rows) == ["breakpoints"] else caption
        charts = [
            against_segments("error", "Error against segments", errors, caption),
            against_segments("regret", "Regret against segments", regrets),
        ]
    return [*charts, _time_chart(groups, z1_proven)] if len(rows) > 1 else charts


def _time_chart(groups: Mapping[str, Sequence[Accuracy]], z1_proven: bool) -> Chart:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for position, (name, rows) in enumerate(groups.items()):
            points = [(row.result.seconds, error_of(row, z1_proven)) for row in rows]
            plot_values(axes, points, name, position)
            for row, (x, y) in zip(rows, points, strict=True) if len(groups) <= 3 else ():
                top = y.high if isinstance(y, Unproven) else y
                axes.annotate(str(row.segments), (x, top or 0), (5, 4), textcoords="offset points")
        for line in axes.lines:
            if line.get_marker() != "_":
                line.set_linewidth(0.6)
        axes.margins(0.08)
        drawing.log_x(axes, "Seconds")
        fraction_y(axes, "Error of Z1'")
        drawing.legend_below(figure, axes)

    caption = "Lower left is better." + " Numbers are segments." * (len(groups) <= 3)
    height = drawing.height_with_legend(groups)
    return Chart("time-accuracy", "Time against accuracy", caption, draw, height=height)
