"""Time against accuracy: a line for each piecewise series, and a point for each exact method."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes

from compare.reports.accuracy import fraction_y, plot_values
from compare.reports.accuracy_tables import Value, timing_caption
from echelon_support.optimum import PROOF_GAP
from echelon_support.pages import drawing
from echelon_support.pages.page import Chart
from echelon_support.pages.tables import Unproven
from echelon_support.rows import SHORTEST_SECONDS

MOST_NUMBERED = 4  # series; the segment counts of more would hide each other
EXACT_MARKERS = "*DsP^Xv"
WIDEST_LINEAR = 50  # the greatest error over the least
MILP = "piecewise MILP"  # the name of the only series
NO_BOUND = 1.0  # the error of an exact method that ends without a bound
EXACT_ERROR = "An exact method's error is that of its bound: 0 for a proof, and 100% without one."


class Timed(NamedTuple):
    seconds: float
    error: Value
    segments: int | None = None


def time_chart(
    series: Mapping[str, Sequence[Timed]],
    exact: Mapping[str, Timed],
    timings: Iterable[str | None],
    caption: str = "",
) -> Chart:
    is_numbered = len(series) <= MOST_NUMBERED

    def plot(axes: Axes) -> None:
        for position, (name, points) in enumerate(series.items()):
            plot_values(axes, list(map(_place, points)), name, position)
            for point in points if is_numbered else ():
                top, tint = (_place(point)[0], _top(point.error)), drawing.colour(position)
                axes.annotate(
                    str(point.segments), top, (5, 4), textcoords="offset points", color=tint
                )
        for line in axes.lines:
            if line.get_marker() != "_":
                line.set_linewidth(0.6)
        for position, (name, point) in enumerate(exact.items()):
            marker = EXACT_MARKERS[position % len(EXACT_MARKERS)]
            style = {"color": drawing.INK, "marker": marker, "linestyle": "", "mfc": "white"}
            plot_values(axes, [_place(point)], name, position, style | {"ms": 7, "zorder": 4})
        axes.margins(0.08)
        drawing.log_x(axes, "Seconds")
        _error_y(axes, [*(point for each in series.values() for point in each), *exact.values()])

    parts = (caption, "Lower left is better.", "Numbers are segments." * is_numbered)
    text = timing_caption(timings, " ".join(filter(None, (*parts, EXACT_ERROR * bool(exact)))))
    size = drawing.size_for([*series, *exact])
    return drawing.chart("time-accuracy", "Time against accuracy", text, plot, **size)


def _place(point: Timed) -> tuple[float, Value]:
    return max(point.seconds, SHORTEST_SECONDS), point.error


def _top(error: Value) -> float:
    return (error.high or error.low if isinstance(error, Unproven) else error) or 0.0


def _error_y(axes: Axes, points: Sequence[Timed]) -> None:
    """Logarithmic above the least error if the errors lie far apart, so that all can be read."""
    errors = [top for point in points if (top := _top(point.error)) > 10 * PROOF_GAP]
    is_wide = bool(errors) and max(errors) > WIDEST_LINEAR * min(errors)
    if is_wide:
        axes.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(min(errors))), linscale=0.6)
        axes.set_ylim(0, 1.6 * max(errors))
    fraction_y(axes, "Error, as a share of Z1*")
