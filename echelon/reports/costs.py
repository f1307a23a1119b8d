"""The section on what a design costs."""

from matplotlib.axes import Axes

from echelon.reports.design_tables import Priced, cost_kind, costs_table
from echelon_support.pages import drawing
from echelon_support.pages.page import Section
from echelon_support.pages.text import label, share
from instances.headlines import rounded_rate
from instances.stock import SAFETY, WORKING


def costs_by_kind(found: Priced) -> dict[str, float]:
    """Every component is in exactly one kind, so that they add up. The largest comes first."""
    kinds: dict[str, float] = {}
    for name, cost in found.costs.items():
        kind = cost_kind(name, found.terms)
        kinds[kind] = kinds.get(kind, 0.0) + cost
    return {kind: kinds[kind] for kind in sorted(kinds, key=lambda k: -kinds[k]) if kinds[kind]}


def costs_section(found: Priced) -> Section:
    total, terms, kinds = found.cost, found.terms, costs_by_kind(found)
    table = costs_table(found.costs, terms)
    if not total:
        return Section("Costs", "This design costs nothing.", tables=[table])
    stock = {name: cost for name, cost in found.costs.items() if name.endswith((WORKING, SAFETY))}
    of_stock = {cost_kind(name, terms) for name in stock}

    def plot(axes: Axes) -> None:
        colours = [drawing.COLOURS[kind in of_stock] for kind in kinds]
        bars = axes.barh(range(len(kinds)), list(kinds.values()), 0.6, color=colours)
        axes.bar_label(bars, [share(cost / total) for cost in kinds.values()], padding=4)
        drawing.rows_y(axes, list(map(label, kinds)))
        axes.margins(x=0.18)
        axes.set_xlabel(terms.money_heading("Cost"))
        drawing.as_amounts(axes.xaxis, 4)

    inventory = sum(stock.values()) / total
    text = f"Inventory is {share(inventory)} of the cost." if inventory else ""
    caption = f"The bars add up to {rounded_rate(total, terms)}."
    chart = drawing.chart("costs", "Cost by kind", caption, plot, height=0.9 + 0.34 * len(kinds))
    return Section("Costs", text, [chart], [table])
