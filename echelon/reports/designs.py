"""The sections that describe one design: its network, costs and policies."""

from dataclasses import astuple, replace

from matplotlib.axes import Axes

from echelon.reports import design_tables
from echelon.reports.costs import costs_section
from echelon.reports.design_tables import Priced
from echelon.reports.flows import flow_chart, site_colours
from echelon.reports.maps import map_chart
from echelon.reports.sentences import splits_sentence
from echelon.reports.service import service_sections
from echelon_support.pages import drawing
from echelon_support.pages.drawing import COLOURS, as_amounts
from echelon_support.pages.page import Chart, Section
from echelon_support.pages.tables import Column, Table
from echelon_support.pages.text import counted, label, number, share
from instances import Design, Instance, evaluate
from instances.headlines import open_sites

MOST_BARS = 30
POLICY = "A site orders its order quantity whenever its stock position falls to its reorder point."


def design_sections(result: Priced, instance: Instance | None, whose: str = "") -> list[Section]:
    if result.design is None or not result.terms.real(result.sites):
        return []
    return [
        _network(result, result.design, instance, whose),
        *service_sections(design_tables.service_figures(result, instance)),
        costs_section(result),
        _policies(result),
    ]


def _network(result: Priced, design: Design, instance: Instance | None, whose: str) -> Section:
    charts, terms = [], result.terms
    buyer = terms.kind(terms.buyer)
    if design.warehouses:
        maps = _maps(result, design, instance) if instance else []
        charts = [*maps, flow_chart(result, design, instance)]
    supply = [Column(kind, kind.title()) for kind in ("supplier", buyer)]
    supply.append(Column("quantity", f"Units {terms.per_period}", number))
    bought = [astuple(shipment) for shipment in terms.purchases(design)]
    tables = (
        Table("supply", f"What each {buyer} buys", supply, bought),
        design_tables.splits_table(design, terms),
        design_tables.assignments_table(design, terms),
    )
    retailers = counted(len(design.retailers), "retailer")
    text = f"{whose or 'The design'} opens {open_sites(result)} for {retailers}."
    text = f"{text} {splits_sentence(design, terms)}".rstrip()
    return Section("Network", text, charts, [table for table in tables if table.rows])


def _maps(result: Priced, design: Design, instance: Instance) -> list[Chart]:
    """The design, then any baseline. A site has the same colour in both."""
    today = evaluate(instance, result.baseline.design) if result.baseline else None
    colours = site_colours([*result.sites, *(today.sites if today else ())], instance.terms)
    charts = [map_chart(result.sites, design, instance, colours)]
    if today and (chart := map_chart(today.sites, today.design, instance, colours)):
        charts.append(replace(chart, name="map-baseline", title="Map of the baseline"))
    return [chart for chart in charts if chart]


def _policies(result: Priced) -> Section:
    sites = result.terms.real(result.sites)
    largest = set(sorted(sites, key=lambda site: -site.load)[:MOST_BARS])
    shown = [site for site in sites if site in largest]
    rows, names = range(len(shown)), [label(site.name, 18) for site in shown]

    def stock(axes: Axes) -> None:
        safety = [site.safety_stock for site in shown]
        cycle = [(site.order_quantity or 0.0) / 2 for site in shown]
        axes.barh(rows, safety, 0.65, color=COLOURS[1], label="Safety stock")
        axes.barh(rows, cycle, 0.65, safety, color=COLOURS[0], label="Half the order quantity")
        drawing.rows_y(axes, names)
        axes.set_xlabel("Units")
        as_amounts(axes.xaxis)

    def usage(axes: Axes) -> None:
        used = [100 * (site.utilisation or 0.0) for site in shown]
        texts = ["no limit" if s.utilisation is None else share(s.utilisation) for s in shown]
        axes.bar_label(axes.barh(rows, used, 0.65, color=COLOURS[2]), texts, padding=4, size=8.5)
        drawing.rows_y(axes, names)
        axes.set(xticks=range(0, 101, 25), xlabel="Per cent of capacity", xlim=(0, 118))

    height = 1.1 + 0.21 * len(shown)
    caption = f"The {MOST_BARS} busiest sites." if len(shown) < len(sites) else ""
    has_stock = design_tables.holds_stock(sites)
    charts = [drawing.chart("stock", "Average stock", caption, stock, height=height)] * has_stock
    if any(site.utilisation is not None for site in shown):
        charts.append(drawing.chart("utilisation", "Utilisation", caption, usage, height=height))
    table = design_tables.policies_table(sites, result.terms)
    title, text = ("Inventory policies", POLICY) if has_stock else ("Open sites", "")
    return Section(title, text, charts, [table])
