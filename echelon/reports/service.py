"""The section on how far a design's retailers are from their warehouses."""

import numpy as np
from matplotlib.axes import Axes

from echelon.reports.design_tables import service_table
from echelon_support.pages import drawing
from echelon_support.pages.page import Chart, Section
from echelon_support.pages.text import share
from instances.service_figures import ServiceFigures

BASELINE_COLOUR = "#b8bfc7"


def service_sections(service: ServiceFigures | None) -> list[Section]:
    if service is None:
        return []
    charts = [_chart(service)] if service.design.within else []
    return [Section("Service distance", service.summary(), charts, [service_table(service)])]


def _chart(service: ServiceFigures) -> Chart:
    rows = service.shares()
    series = {"This design": ([row.value for row in rows], drawing.COLOURS[0])}
    if service.baseline:
        series = {"Baseline": ([row.baseline or 0.0 for row in rows], BASELINE_COLOUR), **series}

    def plot(axes: Axes) -> None:
        width = 0.7 / len(series)
        for position, (name, (shares, colour)) in enumerate(series.items()):
            at = np.arange(len(rows)) + (position - (len(series) - 1) / 2) * width
            bars = axes.bar(at, shares, width, color=colour, label=name)
            axes.bar_label(bars, list(map(share, shares)), padding=3, size=8.5)
        for place, row in enumerate(rows):
            if row.rule is not None:
                left = place + 0.35 - width
                ends = (left - 0.04, left + width + 0.04)
                axes.plot(ends, [row.rule] * 2, color=drawing.COLOURS[1], label="The rule")
        axes.set_xticks(range(len(rows)), [service.length(row.distance) for row in rows])
        axes.set(ylim=(0, 1.1), yticks=np.linspace(0, 1, 5))
        axes.grid(axis="x", visible=False)
        drawing.as_percent(axes.yaxis)

    return drawing.wide_chart("service", "Demand served within each distance", "", plot, height=2.8)
