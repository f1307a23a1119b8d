"""A solve's best value and bound over time, as a chart."""

from itertools import dropwhile
from typing import Any

from matplotlib.axes import Axes

from echelon_support.pages import drawing
from echelon_support.pages.page import Chart

WIDEST_VIEW = 0.1  # of the final value; the first solutions and bounds can be far off


def steps_of(result: Any, figure: str) -> list[tuple[float, float]]:
    """The "incumbent" or the "bound" over time, carried on to the end of the solve."""
    steps = [(step.seconds, getattr(step, figure)) for step in result.trace]
    points = list(dropwhile(lambda point: not point[1], steps))  # a first bound of 0 says nothing
    return [*points, (max(result.seconds, points[-1][0]), points[-1][1])] if points else []


def progress_chart(result: Any, name: str, title: str, measure: str) -> Chart | None:
    """None if the solve reported too little to draw."""
    lines = {"Best value": steps_of(result, "incumbent"), "Bound": steps_of(result, "bound")}
    lines = {legend: points for legend, points in lines.items() if points}
    if len(result.trace) < 2 or not lines:
        return None

    def plot(axes: Axes) -> None:
        for legend, points in lines.items():
            x, y = zip(*points, strict=True)
            tint = drawing.colour(legend != "Bound")
            axes.step(x, y, where="post", label=legend, color=tint, marker="o", markevery=[-1])
        ends, (low, high) = [points[-1][1] for points in lines.values()], axes.get_ylim()
        margin = WIDEST_VIEW * max(map(abs, ends))
        if margin:
            axes.set_ylim(max(low, min(ends) - margin), min(high, max(ends) + margin))
        axes.set_xlim(left=0)
        axes.set(xlabel="Seconds", ylabel=measure)
        drawing.as_amounts(axes.yaxis)

    return drawing.chart(name, title, "", plot, height=2.8)
