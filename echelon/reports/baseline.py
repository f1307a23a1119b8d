"""The sections on what a design saves, and on what each retailer costs to serve."""

from matplotlib.axes import Axes

from echelon.reports import design_tables, sentences
from echelon.reports.design_tables import Priced
from echelon_support.pages.drawing import COLOURS, as_amounts, rows_y, wide_chart
from echelon_support.pages.page import Section
from echelon_support.pages.text import rounded
from instances import Result
from instances.baseline import Baseline
from instances.headlines import SAME_COST

RULE = (
    "A retailer pays for its own lane. Of each site on its path it pays the safety stock by its "
    "share of the variance, and everything else by its share of the mean demand. All retailers "
    "share an idle open site. The costs add up to the total; they are not what dropping a "
    "retailer would save."
)


def planning_sections(result: Priced) -> list[Section]:
    sections = []
    if result.baseline:
        sections.append(_against(result.baseline, result))
    if isinstance(result, Result) and result.integration:
        text = sentences.integration_sentence(result.integration, result.cost)
        sections.append(Section("Value of integration", text))
    if result.cost_to_serve:
        table = design_tables.cost_to_serve_table(result)
        sections.append(Section("Cost to serve", RULE, tables=[table]))
    return sections


def _against(today: Baseline, result: Priced) -> Section:
    terms = result.terms
    least = SAME_COST * (today.cost or 0.0)
    by_name = terms.costs({name: v for name, v in today.savings.items() if abs(v) > least})

    def plot(axes: Axes) -> None:
        savings = list(by_name.values())
        colours = [COLOURS[0] if saving >= 0 else COLOURS[1] for saving in savings]
        bars = axes.barh(range(len(savings)), savings, 0.6, color=colours)
        for bar, saving in zip(bars, savings, strict=True):
            at = max(saving, 0.0), bar.get_center()[1]
            axes.annotate(rounded(saving), at, (4, 0), textcoords="offset points", va="center")
        rows_y(axes, list(by_name))
        axes.use_sticky_edges = False
        axes.margins(x=0.12)
        axes.set_xlabel(terms.money_heading("Saving"))
        as_amounts(axes.xaxis, 4)

    tables = design_tables.savings_table(today, terms), design_tables.changes_table(today, terms)
    caption, height = "A bar to the left is a cost that rises.", 0.9 + 0.3 * len(by_name)
    bars = wide_chart("savings", "Saving by component", caption, plot, height=height)
    said = sentences.saving_sentence(today, terms), sentences.co2_sentence(today, result.co2, terms)
    changes = sentences.changes_sentence(today, terms) if result.design else ""
    return Section(
        "Against the baseline",
        " ".join(filter(None, (*said, changes))),
        [bars] if by_name else [],
        [table for table in tables if table.rows],
        today.violations,
    )
