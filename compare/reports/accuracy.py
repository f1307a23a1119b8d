"""Piecewise models against the true optimum, as charts."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from matplotlib.axes import Axes

from compare.accuracy import Accuracy
from compare.reports import accuracy_tables as tables
from compare.reports.accuracy_tables import Value, error_of, regret_of
from echelon_support.pages import drawing
from echelon_support.pages.page import Chart
from echelon_support.pages.tables import Unproven
from echelon_support.pages.text import counted

Row = TypeVar("Row")
RANGES = "A bar without a marker is the range of a value that is not proven."
LINEAR_SHARES = 0.01  # on an axis that is logarithmic above
MERGED = {
    "error": "Settings with the same breakpoints have the same Z1', and share a line.",
    "regret": "Of the settings with the same breakpoints, the largest regret is drawn.",
}


def by_series(
    rows: Iterable[Row], varied: Sequence[str], setting: Callable[[Row], Any] = lambda row: row
) -> dict[str, list[Row]]:
    """The rows that differ only in their segments, by rising segments, under their legend."""
    groups = defaultdict(list)
    for row in sorted(rows, key=lambda row: setting(row)["segments"]):
        groups[tables.series_name(setting(row), varied)].append(row)
    return groups


def plot_values(
    axes: Axes,
    points: Sequence[tuple[float, Value]],
    name: str,
    position: int,
    own_style: Mapping[str, Any] | None = None,
) -> None:
    """A line through the proven values, and a bar over the range of each other one."""
    style = drawing.series_style(position) | dict(own_style or {})
    proven = [(x, y) for x, y in points if isinstance(y, int | float)]
    style.update(clip_on=False, in_layout=False)  # a marker at zero stays whole
    axes.plot([x for x, _ in proven], [y for _, y in proven], label=name, **style)
    for x, y in points:
        if isinstance(y, Unproven):
            ends = [y.low or 0.0, y.high or y.low or 0.0]
            axes.plot([x, x], ends, color=style["color"], marker="_", ms=8, lw=2.5, alpha=0.55)


def fraction_y(axes: Axes, title: str) -> None:
    if axes.dataLim.y1 > 1 and axes.get_yscale() == "linear":  # it would flatten all the others
        axes.set_yscale("symlog", linthresh=LINEAR_SHARES)
        axes.set_ylim(0, 2 * axes.dataLim.y1)
    axes.set_ylim(0, max(axes.get_ylim()[1], 1e-5) if axes.dataLim.y1 > 0 else 1e-4)
    axes.set_ylabel(title)
    drawing.as_percent(axes.yaxis)


def against_segments(
    name: str, title: str, series: Mapping[str, Sequence[tuple[int, Value]]], caption: str = ""
) -> Chart:
    counts = {x for points in series.values() for x, _ in points}
    if len(counts) == 1:
        title = title.replace("against segments", f"with {counted(counts.pop(), 'segment')}")
        return _bars(name, title, {legend: points[0][1] for legend, points in series.items()})

    def plot(axes: Axes) -> None:
        for position, (legend, points) in enumerate(series.items()):
            plot_values(axes, points, legend, position)
        drawing.segments_x(axes, counts)
        fraction_y(axes, "Share of the optimum Z1*")

    if any(isinstance(y, Unproven) for points in series.values() for _, y in points):
        caption = f"{caption} {RANGES}".strip()
    return drawing.chart(name, title, caption, plot, height=drawing.height_with_legend(series))


def _bars(name: str, title: str, values: Mapping[str, Value]) -> Chart:
    """One number of segments makes no curve. The pale end of a bar is not proven."""
    ends = [v if isinstance(v, Unproven) else Unproven(v, v) for v in values.values()]
    low, high = [end.low or 0.0 for end in ends], [end.high or end.low or 0.0 for end in ends]

    def plot(axes: Axes) -> None:
        rows = range(len(values))
        tints = [drawing.colour(row) for row in rows]
        whole = axes.barh(rows, high, 0.55, color=tints, alpha=0.35)
        axes.barh(rows, low, 0.55, color=tints)
        axes.bar_label(whole, [*map(tables.ERROR.text, values.values())], padding=4, size=8.5)
        drawing.rows_y(axes, [legend.replace(", ", ",\n") for legend in values])
        axes.set_xlim(0, (1.35 if low == high else 2.0) * max(high) or 1e-4)
        axes.set_xlabel("Share of the optimum Z1*")
        drawing.as_percent(axes.xaxis)

    caption = "The pale part of a bar is the range of a value that is not proven." * (low != high)
    lines = 2 + max(legend.count(", ") for legend in values)
    return drawing.chart(name, title, caption, plot, height=0.9 + 0.2 * lines * len(values))


def accuracy_charts(rows: Sequence[Accuracy], z1_proven: bool) -> list[Chart]:
    """Error and regret against segments, with a line for each rule of breakpoints."""
    rows = [row for row in rows if row.segments]
    varied = [name for name in tables.varied_settings(rows) if name == "breakpoints"]
    groups = by_series(rows, varied, lambda r: {**r.result.settings, **r.figures()})
    errors, regrets = (
        {name: _line(group, value_of, z1_proven) for name, group in groups.items()}
        for value_of in (error_of, regret_of)
    )
    is_merged = len(rows) > len({(r.result.settings["breakpoints"], r.segments) for r in rows})
    drawn = {
        "error": ("Error", errors, MERGED["error"]),
        "regret": ("Regret", regrets, MERGED["regret"]),
    }
    if len(groups) == 1:
        both = {"Error of Z1'": errors[""], "Regret of Z2": regrets[""]}
        drawn = {"accuracy": ("Error and regret", both, " ".join(MERGED.values()))}
    return [
        against_segments(name, f"{title} against segments", known, caption * is_merged)
        for name, (title, lines, caption) in drawn.items()
        if (known := {legend: points for legend, points in lines.items() if points})
    ]


def _line(
    rows: Sequence[Accuracy], value_of: Callable[[Accuracy, bool], Value], z1_proven: bool
) -> list[tuple[int, Value]]:
    """For each count, the largest value of the models that were solved, or else the least range."""
    by_count: dict[int, list[tuple[Accuracy, Value]]] = defaultdict(list)
    for row in rows:
        if (value := value_of(row, z1_proven)) is not None:
            by_count[row.segments or 0].append((row, value))

    def merit(pair: tuple[Accuracy, Value]) -> tuple[bool, float]:
        is_solved, value = pair[0].z1_prime_proven, pair[1]
        size = (
            (math.inf if value.high is None else value.high) if isinstance(value, tuple) else value
        )
        return is_solved, (size or 0.0) * (1 if is_solved else -1)

    return [(count, max(pairs, key=merit)[1]) for count, pairs in by_count.items()]
