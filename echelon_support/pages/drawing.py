"""One look for every chart, and charts as SVG and PNG."""

import io
import math
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from echelon_support.pages.page import FULL_WIDTH, HALF_WIDTH, Chart

INK, MUTED, FAINT = "#1f2933", "#5f6b7a", "#dfe4ea"
# Okabe and Ito's colours stay apart for colour-blind readers; the markers do so in print.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b4c9a", "#8c6d31")
MARKERS = "osD^vPX"
DASHES = ("-", "--", "-.")
PNG_DPI = 200
MOST_IN_HALF = 6  # series
STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a name such as $x$ stays text
    "svg.fonttype": "none",  # so does every label, in any script that the viewer has a font for
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.family": ["sans-serif", "DejaVu Sans"],
    "font.size": 9.5,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.6,
    "lines.markersize": 5,
}
_style_lock = threading.Lock()  # matplotlib's settings are global while a chart is drawn


def chart(
    name: str, title: str, caption: str, plot: Callable[[Axes], None], **size: float
) -> Chart:
    """A chart on one pair of axes, with a legend below it if `plot` labels anything."""

    def draw(figure: Figure) -> None:
        plot(axes := figure.subplots())
        handles, labels = axes.get_legend_handles_labels()
        if labels:
            columns = math.ceil(len(labels) / _legend_rows(labels, figure.get_figwidth()))
            figure.legend(handles, labels, loc="outside lower center", ncols=columns)

    return Chart(name, title, caption, draw, **size)


wide_chart = partial(chart, width=FULL_WIDTH)


def size_for(labels: Sequence[str]) -> dict[str, float]:
    """The size of a chart whose legend lists `labels`. Many lines need the whole width."""
    width = FULL_WIDTH if len(labels) > MOST_IN_HALF else HALF_WIDTH
    return {
        "width": width,
        "height": height_with_legend(labels, width) + 0.5 * (width > HALF_WIDTH),
    }


def images_of(chart: Chart, *formats: str) -> dict[str, bytes]:
    """The chart as "svg" or "png". The same chart always gives the same bytes."""
    style = ["default", STYLE, {"svg.hashsalt": chart.name}]
    with _style_lock, matplotlib.style.context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", message="(Glyph .* missing|.*does not support .* native)")
        figure = Figure(figsize=(chart.width, chart.height), layout="constrained")
        draw(chart, figure)
        return {kind: _image(figure, kind) for kind in formats}


def draw(chart: Chart, figure: Figure) -> None:
    chart.draw(figure)
    for axes in figure.axes:
        if not any(label.get_rotation() for label in axes.get_xticklabels()):
            axes.xaxis.set_major_locator(_Spaced(axes.xaxis.get_major_locator()))


class _Spaced(ticker.Locator):
    """Every tick of a horizontal axis, or every second or third, so that no labels touch."""

    def __init__(self, wanted: ticker.Locator) -> None:
        self._wanted = wanted

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._wanted.nonsingular(v0, v1)

    def view_limits(self, vmin: float, vmax: float) -> tuple[float, float]:
        return self._wanted.view_limits(vmin, vmax)

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        ticks, slack = np.asarray(self._wanted(), float), 1e-9 * (high - low)
        ticks = ticks[(low - slack <= ticks) & (ticks <= high + slack)]
        pixels = axis.axes.get_xaxis_transform().transform(np.c_[ticks, 0 * ticks])[:, 0]
        labels = axis.get_major_formatter().format_ticks(ticks)
        em = axis.majorTicks[0].label1.get_size() * axis.figure.dpi / 72
        ems = [0.56 * len(label) + 0.35 * label.endswith(("%", "M")) + 0.3 for label in labels]
        half = np.array(ems) * em / 2
        for every in range(1, len(ticks)):
            if (abs(np.diff(pixels[::every])) >= half[::every][1:] + half[::every][:-1]).all():
                return ticks[::every]
        return ticks[:1]


def _image(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    unstamped = dict.fromkeys(("Date", "Creator", "Format", "Type")) if kind == "svg" else None
    figure.savefig(buffer, format=kind, dpi=PNG_DPI, metadata=unstamped)
    return buffer.getvalue()


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def series_style(position: int) -> dict[str, Any]:
    return {
        "color": colour(position),
        "marker": MARKERS[position % len(MARKERS)],
        "linestyle": DASHES[position % len(DASHES)],
    }


def short_number(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= abs(value) < 1e12:
            return f"{value / size:.6g}{suffix}"
    return f"{value:,.6g}"


def as_amounts(axis: Axis, most_ticks: int = 5) -> None:
    axis.set_major_locator(ticker.MaxNLocator(most_ticks, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: short_number(value))


def as_percent(axis: Axis) -> None:
    axis.set_major_formatter(lambda value, _: f"{100 * value:,.10g}%")


def log_x(axes: Axes, title: str) -> None:
    """A logarithmic x axis labelled with plain numbers. Call it after plotting."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high < 4 * low:
        axes.set_xlim(low / 1.5, high * 1.5)
    steps = (1.0,) if high > 100 * low else (1.0, 2.0, 5.0)
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:,g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.set_xlabel(title)


def segments_x(axes: Axes, counts: Iterable[int]) -> None:
    ticks = sorted(set(counts))
    axes.set_xscale("log", base=2)
    ticks = ticks[:: 1 + len(ticks) // 10]
    axes.set_xticks(ticks, [str(tick) for tick in ticks])
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.set_xlabel("Segments")


def rows_y(axes: Axes, names: Sequence[str], margin: float = 0.6) -> None:
    """A row for each name, from the top down, with `margin` rows of room at both ends."""
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - (1 - margin), -margin)
    axes.grid(axis="y", visible=False)


def height_with_legend(labels: Iterable[str], width: float = HALF_WIDTH) -> float:
    """Inches for a chart whose legend lists `labels`."""
    return 3.0 + 0.2 * _legend_rows(list(labels), width)


def _legend_rows(labels: list[str], inches: float) -> int:
    widest = (max(map(len, labels), default=0) + 7) / 15  # a handle is as wide as 7 characters
    return math.ceil(len(labels) / max(inches // widest, 1))
