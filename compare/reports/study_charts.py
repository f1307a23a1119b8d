"""The charts of a study. Their means, like the record's, are of proven values only."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import Any

from matplotlib.axes import Axes

from compare.reports import accuracy
from compare.reports import accuracy_tables as tables
from compare.reports.exact_methods import by_method
from compare.reports.time_chart import MILP, NO_BOUND, Timed, time_chart
from echelon_support.pages import drawing
from echelon_support.pages.page import Chart
from echelon_support.pages.text import counted, label
from echelon_support.rows import typical_seconds

Rows = Sequence[Mapping[str, Any]]
Spread = Mapping[str, Mapping[int, Sequence[float]]]  # by legend and segments, for each case
WIDEST_LINEAR = 20  # the greatest value of a parameter over its least


def _of_breakpoints(rows: Rows, measure: str) -> tuple[Rows, str]:
    """One row for each case, rule and count, and a caption if settings had to be merged."""
    groups = defaultdict(list)
    for row in rows:
        if row[measure] is not None:
            groups[row["instance"], row["breakpoints"], row["segments"]].append(row)
    largest = [max(group, key=lambda row: row[measure]) for group in groups.values()]
    return largest, accuracy.MERGED[measure] * any(group[1:] for group in groups.values())


def spread_chart(measure: str, rows: Rows, noun: str) -> Chart | None:
    """Error or regret against segments, with a line for each rule of breakpoints."""
    dots, merged = _of_breakpoints(rows, measure)
    if not dots:
        return None
    varied = ["breakpoints"] * (len({row["breakpoints"] for row in rows}) > 1)
    spread: dict[str, dict[int, list[float]]] = {tables.series_name(r, varied): {} for r in rows}
    for row in sorted(dots, key=lambda row: row["segments"]):
        spread[tables.series_name(row, varied)].setdefault(row["segments"], []).append(row[measure])
    if len(counts := {row["segments"] for row in dots}) == 1:
        return _strips(measure, counts.pop(), spread, f"A dot for each {noun}, and their mean.")

    def plot(axes: Axes) -> None:
        for position, (name, values) in enumerate(spread.items()):
            # Side by side, so that neither the rules nor equal values hide each other.
            shift, tint = 1.3 ** ((position + 0.5) / len(spread) - 0.5), drawing.colour(position)
            for segments, y in values.items():
                x = [segments * shift * 1.012 ** (n % 7 - 3) for n in range(len(y))]
                axes.scatter(x, y, 13, tint, alpha=0.4, lw=0, clip_on=False)
            means = [(segments * shift, fmean(y)) for segments, y in values.items()]
            accuracy.plot_values(axes, means, name, position)
        drawing.segments_x(axes, counts)
        accuracy.fraction_y(axes, f"{measure.title()}, as a share of Z1*")

    title = f"{measure.title()} against segments"
    caption = f"A dot for each {noun}; lines join means. {merged}".strip()
    return drawing.chart(measure, title, caption, plot, height=drawing.height_with_legend(spread))


def _strips(measure: str, segments: int, spread: Spread, caption: str) -> Chart:
    """One number of segments makes no curve, so each rule gets a row."""
    strips = {name: values.get(segments, []) for name, values in spread.items()}

    def plot(axes: Axes) -> None:
        for row, x in enumerate(strips.values()):
            y = [row + 0.06 * (3 * n % 7 - 3) for n in range(len(x))]
            axes.scatter(x, y, 16, drawing.colour(row), alpha=0.6, lw=0, clip_on=False, zorder=3)
            if x:
                axes.vlines(fmean(x), row - 0.32, row + 0.32, drawing.INK, clip_on=False)
        drawing.rows_y(axes, [name or counted(segments, "segment") for name in strips], margin=0.5)
        axes.set_xlabel(f"{measure.title()}, as a share of Z1*")
        largest = max(value for x in strips.values() for value in x)
        if largest > 1:
            axes.set_xscale("symlog", linthresh=accuracy.LINEAR_SHARES)
        axes.set_xlim(0, (2 if largest > 1 else 1.08) * largest or 1e-4)
        drawing.as_percent(axes.xaxis)

    title = f"{measure.title()} with {counted(segments, 'segment')}"
    return drawing.chart(measure, title, caption, plot, height=1.0 + 0.6 * len(strips))


def mean_time_chart(rows: Rows, exact: Rows, varied: Sequence[str], noun: str) -> Chart | None:
    """Each setting's and each exact method's mean, over the cases in which its error is proven."""
    if not (proven := [row for row in rows if row["error"] is not None]):
        return None
    timings, series = [row["timing"] for row in proven], {}
    for name, group in accuracy.by_series(proven, varied).items():
        # Plain and presolved times do not compare, so they share no mean.
        for timing in dict.fromkeys(row["timing"] for row in group):
            own = [row for row in group if row["timing"] == timing]
            counts = dict.fromkeys(row["segments"] for row in own)
            means = [_mean([row for row in own if row["segments"] == n], n) for n in counts]
            series[tables.timed_name(name or MILP, timing, timings)] = means
    points, judged = {}, [row for row in exact if row["z1_proven"]]
    for name, given in by_method(judged).items():
        if ended := [row for row in given if row["seconds"] is not None]:
            points[name + f" ({len(ended)} of {len(given)})" * (ended != given)] = _mean(ended)
    caption = f"Mean errors and geometric mean times, over the {noun}s with a proven error."
    return time_chart(series, points, timings, caption)


def _mean(rows: Rows, segments: int | None = None) -> Timed:
    error = fmean(NO_BOUND if row["error"] is None else row["error"] for row in rows)
    return Timed(typical_seconds(row["seconds"] for row in rows) or 0.0, error, segments)


def parameter_charts(rows: Rows, column: str, name: str, position: int) -> list[Chart]:
    """The optimum, the error and the regret against one parameter whose values are numbers."""
    varied = ["breakpoints"] * (len({row["breakpoints"] for row in rows}) > 1)
    optima = list({row["instance"]: row for row in rows if row["z1_proven"]}.values())
    drawn: dict[str, tuple[str, Rows, Callable[[Any], str]]] = {
        "z1": ("Optimum Z1*", optima, lambda _: "")
    }
    for measure in ("error", "regret"):
        dots = _of_breakpoints(rows, measure)[0]
        drawn[measure] = measure.title(), dots, lambda row: tables.setting_name(row, varied)
    charts = []
    for key, (title, dots, legend_of) in drawn.items():
        lines: dict[str, dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
        for row in dots:
            lines[legend_of(row)][row[column]].append(row[key])
        if lines:
            charts.append(_against(f"{key}-parameter-{position}", title, label(name), lines))
    return charts


def _against(
    name: str, measure: str, parameter: str, lines: Mapping[str, Mapping[float, Sequence[float]]]
) -> Chart:
    places = {x for line in lines.values() for x in line}

    def plot(axes: Axes) -> None:
        for position, (legend, line) in enumerate(lines.items()):
            means = sorted((x, fmean(values)) for x, values in line.items())
            accuracy.plot_values(axes, means, legend, position)
        if min(places) > 0 and max(places) > WIDEST_LINEAR * min(places):
            drawing.log_x(axes, parameter)
        else:
            axes.set_xlabel(parameter)
        if name.startswith("z1"):
            axes.set_ylabel(measure)
            drawing.as_amounts(axes.yaxis)
        else:
            accuracy.fraction_y(axes, f"{measure}, as a share of Z1*")

    is_mean = any(values[1:] for line in lines.values() for values in line.values())
    caption = "Each point is a mean over the cases with that value." * is_mean
    height = drawing.height_with_legend(filter(None, lines))
    return drawing.chart(name, f"{measure} against {parameter}", caption, plot, height=height)
