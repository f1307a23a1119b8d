"""The page of `simulate`."""

from collections.abc import Sequence
from dataclasses import replace

from matplotlib.axes import Axes

from echelon.reports import simulation as summary
from echelon.reports.designs import MOST_BARS
from echelon.simulation.records import MODES, SimulatedSite, Simulation
from echelon_support.pages.drawing import INK, MARKERS, as_amounts, as_percent, colour, wide_chart
from echelon_support.pages.page import Page, Section
from echelon_support.pages.text import label

MEANINGS = {
    "cycle_service_level": "The share of deliveries that arrive before any demand is waiting.",
    "fill_rate": "The share of demand that is served from stock without waiting.",
    "average_stock": "Units on hand. The formula is half the order quantity plus the safety stock.",
}
MODES_TEXT = (
    "Alone, a site meets its retailers' demand directly and always gets its orders on time, as the "
    "model assumes. Linked, a plant meets its warehouses' batch orders, and they wait when it is "
    "out of stock."
)


def simulation_page(simulation: Simulation) -> Page:
    sites = [site for site in simulation.terms.real(simulation.sites) if site.formula]
    figures, sections = {}, []
    if sites:
        figures["Target service level"] = summary.target(simulation)
        for mode in MODES:
            short = sum(site.falls_short(mode) for site in sites)
            measured = sum(getattr(site, mode) is not None for site in sites)
            figures[f"Sites under target, {mode}"] = f"{short} of {measured}"
        sections = [_measure(simulation, sites, measure) for measure in summary.TITLES]
        text = "Linked, this wait adds to a warehouse's lead time. The model takes it to be zero."
        if (delays := summary.delay_table(simulation)).rows:
            sections.append(Section("Delays", text, tables=[delays]))
    text = f"{MODES_TEXT} {summary.method(simulation)} A site is under target when its whole "
    text += "interval is, which chance alone does to one site in 40."
    sections.append(Section("The run", text, points=summary.notes(simulation)))
    cautions = ["The design is infeasible."] * bool(simulation.violations)
    if simulation.violations:
        sections.insert(0, Section("Broken rules", points=simulation.violations))
    finding, versions = summary.finding(simulation), simulation.versions
    page = Page("Simulation", simulation.instance, finding, figures, cautions, sections, versions)
    return replace(page, lead=summary.by_mode(simulation))


def _measure(simulation: Simulation, sites: Sequence[SimulatedSite], measure: str) -> Section:
    title, name = summary.TITLES[measure], measure.replace("_", "-")
    is_share = measure != "average_stock"
    worst = set(sorted(sites, key=_linked_service)[:MOST_BARS])
    shown = [site for site in sites if site in worst]

    def plot(axes: Axes) -> None:
        rows = range(len(shown))
        promised = [getattr(site.formula, measure) for site in shown]
        axes.plot(promised, rows, "|", color=INK, ms=15, mew=1.4, label="Formula")
        for position, mode in enumerate(MODES):
            found = {
                row + 0.3 * position - 0.15: getattr(getattr(site, mode), measure)
                for row, site in enumerate(shown)
                if getattr(site, mode)
            }
            tint, values = colour(position), found.values()
            axes.hlines(list(found), [v.low for v in values], [v.high for v in values], tint)
            means = [value.mean for value in values]
            axes.plot(means, list(found), MARKERS[position], color=tint, ms=4, label=mode.title())
        axes.set_yticks(rows, [label(site.name) for site in shown])
        axes.set(xlabel=title, ylim=(len(shown) - 0.4, -0.6))
        (as_percent if is_share else as_amounts)(axes.xaxis)

    caption = "Lines are confidence intervals."
    if len(shown) < len(sites):
        caption += f" The {MOST_BARS} sites with the lowest cycle service level when linked."
    table = summary.measure_table(simulation, measure)
    chart = wide_chart(name, title, caption, plot, height=1.2 + 0.27 * len(shown))
    return Section(title, MEANINGS[measure], [chart], [table])


def _linked_service(site: SimulatedSite) -> float:
    return site.linked.cycle_service_level.mean if site.linked else 1.0
