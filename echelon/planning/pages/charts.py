"""Charts of scenarios, sensitivity runs and frontiers. One with nothing to show is left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from echelon.planning.pages.frontier import axis_column
from echelon.planning.pages.sensitivity import tornado_ranges
from echelon.planning.pages.summary import factor, level, shown_change
from echelon.planning.records.frontier import FRONTS, Frontier
from echelon.planning.records.scenarios import ScenarioStudy
from echelon.planning.records.sensitivity import Sensitivity
from echelon_support.pages import drawing
from echelon_support.pages.page import Chart
from echelon_support.pages.tables import Unproven
from echelon_support.pages.text import label
from echelon_support.statuses import Status
from instances.instance import safety_factor_for

MOST_BARS = 40
UNCERTAIN = "Range that the gaps leave open"
MOST_NUMBERED = 25  # factors in a row of the design map
# For each axis of a frontier: which rows are usual, their legend, and that of the others.
MARKINGS = {
    "service-level": (lambda row: not row["redesign"], "Best design", "The design changes"),
    "warehouses": (lambda row: row["efficient"] is not False, "Best design", "Fewer cost no more"),
    "co2": (lambda row: row["supported"], "Supported", "No price on CO2 would choose it"),
    "service-share": (lambda _: True, "Best design", ""),
}


def _height(rows: int) -> float:
    return 1.3 + 0.36 * rows


def _name_rows(axes: Axes, names: Sequence[str]) -> None:
    drawing.rows_y(axes, [label(name, 32) for name in names], margin=0.5)
    axes.tick_params(axis="y", length=0, labelcolor=drawing.INK)


def _around_zero(axes: Axes, title: str) -> None:
    axes.axvline(0, color=drawing.INK, linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.09)
    axes.set_xlabel(title)
    drawing.as_amounts(axes.xaxis, 8)


def _note(axes: Axes, x: float, y: float, text: str, side: float = 1.0) -> None:
    offset, align = ((4, 0), "left") if side >= 0 else ((-4, 0), "right")
    note = axes.annotate(text, (x, y), offset, textcoords="offset points", ha=align, va="center")
    note.set(color=drawing.MUTED, fontsize=8.5)


def _ranges(axes: Axes, changes: Sequence[tuple[float, object]]) -> None:
    """A line with two ends for each change that is a range, at its height."""
    if ranges := [(y, *change) for y, change in changes if isinstance(change, Unproven)]:
        y, low, high = np.array(ranges, dtype=float).T
        look: dict[str, Any] = {"fmt": "none", "ecolor": drawing.INK, "capsize": 4, "linewidth": 1}
        axes.errorbar((low + high) / 2, y, xerr=(high - low) / 2, label=UNCERTAIN, **look)


def scenario_charts(study: ScenarioStudy) -> list[Chart]:
    rows, base = study.rows()[1 : MOST_BARS + 1], study.base.cost
    shown = [shown_change(s.answer, study.base) for s in study.scenarios[1 : MOST_BARS + 1]]
    if base is None or not (any(shown) or any(row["saving"] for row in rows)):
        return []

    def plot(axes: Axes) -> None:
        changes = [row["change"] or 0.0 for row in rows]
        axes.barh(range(len(rows)), changes, 0.55, color=drawing.colour(0), label="Best design")
        _ranges(axes, list(enumerate(shown)))
        if dearer := [(r["kept_cost"] - base, at) for at, r in enumerate(rows) if r["saving"]]:
            x, y = zip(*dearer, strict=True)
            axes.plot(x, y, "D", color=drawing.colour(1), label="Base design kept, where dearer")
        for at, (row, change) in enumerate(zip(rows, shown, strict=True)):
            end = change.high if isinstance(change, Unproven) else change
            if row["cost"] is None:
                _note(axes, 0, at, row["status"].replace("_", " "))
            elif not row["kept_feasible"]:
                _note(axes, max(end or 0.0, 0.0), at, "must redesign")
            elif not change and not row["saving"]:
                _note(axes, 0, at, "no change")
        _name_rows(axes, [row["scenario"] for row in rows])
        _around_zero(axes, study.terms.money_heading("Cost") + " against the base")

    caption = f"The first {MOST_BARS} scenarios." if len(study.scenarios) > MOST_BARS + 1 else ""
    height = _height(len(rows))
    return [drawing.wide_chart("scenarios", "Change in cost", caption, plot, height=height)]


def _sides(change: Any) -> set[bool]:
    """On which sides of the base a change or its range lies."""
    return {end > 0 for end in (change if isinstance(change, Unproven) else [change]) if end}


def tornado(study: Sensitivity) -> list[Chart]:
    rows, shown = study.tornado_rows(), tornado_ranges(study)
    if not any(row["change_at_low"] or row["change_at_high"] for row in rows):
        return []

    def plot(axes: Axes) -> None:
        ranges: list[tuple[float, object]] = []
        for position, (end, legend) in enumerate((("low", "Least"), ("high", "Greatest"))):
            # Two bars on one side of the base share the row's height.
            shares = [bool(_sides(r["change_at_low"]) & _sides(r["change_at_high"])) for r in shown]
            y = np.arange(len(rows)) + np.where(shares, 0.3 * position - 0.15, 0.0)
            x = [row[f"change_at_{end}"] or 0.0 for row in rows]
            style: dict[str, Any] = {"color": drawing.colour(position), "label": f"{legend} factor"}
            axes.barh(y, x, np.where(shares, 0.3, 0.6), **style)
            for row, at in zip(shown, y, strict=True):
                tip: Any = row[f"change_at_{end}"]
                ranges.append((at, tip))
                if isinstance(tip, Unproven):  # the label goes to the outer end
                    tip = max(tip, key=lambda end: abs(end or 0.0))
                if tip:
                    _note(axes, tip, at, factor(row[end]), tip)
        _ranges(axes, ranges)
        for at, row in enumerate(shown):
            if not (row["change_at_low"] or row["change_at_high"]):
                _note(axes, 0, at, "no change" if row["low"] != row["high"] else "no design")
        _name_rows(axes, [row["parameter"] for row in rows])
        _around_zero(axes, study.terms.money_heading("Best cost") + " against the base")

    caption = "The network is designed afresh at each end."
    height = _height(len(rows))
    return [drawing.wide_chart("tornado", "Tornado chart", caption, plot, height=height)]


def design_map(study: Sensitivity) -> list[Chart]:
    if not study.designs:
        return []
    names, factors = [s.parameter.name for s in study.series], study.series[0].factors

    def plot(axes: Axes) -> None:
        is_numbered = len(factors) <= MOST_NUMBERED
        for row in study.rows():
            x, y, design = row["factor"], names.index(row["parameter"]), row["design_number"]
            if design is None:
                sign = "×" if row["status"] == Status.INFEASIBLE else "?"
                axes.text(x, y, sign, ha="center", va="center", color=drawing.MUTED)
                continue
            shade = drawing.FAINT if design == 1 else drawing.colour(design - 2)
            axes.plot(x, y, "s", color=shade, markersize=17 if is_numbered else 6)
            if is_numbered:
                ink = drawing.INK if design == 1 else "white"
                axes.text(x, y, str(design), ha="center", va="center_baseline", color=ink)
        _name_rows(axes, names)
        margin = 0.04 * (factors[-1] - factors[0])
        axes.set(xlim=(factors[0] - margin, factors[-1] + margin), xlabel="Factor")
        if len(factors) <= 12:
            axes.set_xticks(factors)
        axes.xaxis.set_major_formatter(lambda value, _: factor(value))

    caption = "× marks an infeasible network, and ? one whose best design is not known."
    caption = ("Design 1 is the base's. " if study.base.best else "") + caption
    if any(row["factor"] == 1 and (row["design_number"] or 1) > 1 for row in study.rows()):
        caption += " Another design at ×1 costs the same as the base's, within the gaps."
    height = _height(len(names)) - 0.4
    return [drawing.wide_chart("designs", "The design that holds", caption, plot, height=height)]


def frontier_chart(front: Frontier) -> list[Chart]:
    if not (rows := [row for row in front.rows() if row["cost"] is not None]):
        return []
    is_level, is_front = front.against == "service-level", front.against in FRONTS
    x = np.array([safety_factor_for(r["value"]) if is_level else r["value"] for r in rows])
    cost, bound = (np.array([row[figure] for row in rows]) for figure in ("cost", "bound"))
    is_usual, *legends = MARKINGS[front.against]
    usual = np.array([bool(is_usual(row)) for row in rows])

    def plot(axes: Axes) -> None:
        style = "steps-pre" if is_front and not front.continuous else "default"
        axes.plot(x, cost, color=drawing.MUTED, linewidth=0.9, drawstyle=style)
        for position, chosen in enumerate((usual, ~usual)):
            if chosen.any():
                look: dict[str, Any] = drawing.series_style(position) | {"linestyle": "none"}
                axes.plot(x[chosen], cost[chosen], label=legends[position], **look)
        if (is_open := np.array([row["status"] == Status.FEASIBLE for row in rows])).any():
            ends = bound[is_open], cost[is_open]
            axes.vlines(x[is_open], *ends, color=drawing.colour(2), label="Down to the bound")
        axes.set(xlabel=axis_column(front).heading, ylabel=front.terms.money_heading("Cost"))
        drawing.as_amounts(axes.yaxis, 8)
        if is_level:
            every = 1 + len(rows) // 12
            axes.set_xticks(x[::every], [level(row["value"]) for row in rows[::every]])
        elif front.against == "service-share":
            axes.xaxis.set_major_formatter(lambda value, _: level(value))
        elif is_front:
            drawing.as_amounts(axes.xaxis, 8)
        else:
            axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))

    caption = "Levels are spaced by their safety factors." if is_level else ""
    title = "The cheapest design at each point"
    return [drawing.wide_chart("frontier", title, caption, plot, height=4.0)]
