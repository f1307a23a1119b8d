"""The sheet on which a result's workbook opens, and what else it has for people."""

from textwrap import wrap
from typing import Any

import numpy as np

from echelon_support.spreadsheets import AMOUNT, Styled
from echelon_support.statuses import Status
from instances.design import Design
from instances.distances import great_circle
from instances.instance import Instance
from instances.result import Result
from instances.stops import shortfall_sentences

SHARE, GAP = "0.0%", "0.0000%"
LINE = 130  # characters of a sentence that fit across the columns
STATUSES = {
    Status.OPTIMAL: "Optimal, within the gap below",
    Status.FEASIBLE: "Feasible, but not proven optimal",
    Status.INFEASIBLE: "Infeasible: no design exists",
    Status.NO_DESIGN: "No design was found",
}
Rows = list[list[Styled]]


def overview(result: Result) -> Rows:
    """The figures, the warnings, the costs and the open sites, one block under the other."""
    terms, today = result.terms, result.baseline
    money, co2 = terms.money_heading, f"CO2 {terms.per_period}"
    figures = [
        (money("Cost"), result.cost, AMOUNT),
        (money("Lower bound"), result.bound, AMOUNT),
        ("Gap", result.gap, GAP),
        (f"Transport {co2}", result.co2, AMOUNT),
    ]
    if today:
        figures += [
            (money("Baseline's cost"), today.cost, AMOUNT),
            (money("Saving"), today.saving, AMOUNT),
            (f"Baseline's {co2}", today.co2, AMOUNT),
        ]
    rows: Rows = [[Styled(result.instance, "title")], [Styled(STATUSES[result.status])]]
    rows += [*([Styled(line)] for line in wrap(shortfall_sentences(result), LINE)), []]
    rows += [[Styled(name), Styled(v, format=form)] for name, v, form in figures if v is not None]
    remarks = {
        "Why": result.reasons,
        "Rules that the baseline breaks": today.violations if today else (),
        "Warnings about the input": result.warnings,
        "Notes": result.notes,
    }
    for heading, sentences in remarks.items():
        lines = [[line] for text in sentences for line in wrap(text, LINE)]
        rows += _block([heading], [None], lines)
    costs = terms.costs(result.costs) | ({"Total": result.cost} if result.cost else {})
    shares = [[name, cost, cost / result.cost] for name, cost in costs.items() if result.cost]
    rows += _block([money("Cost"), "Cost", "Share"], [None, AMOUNT, SHARE], shares)
    sites = [
        [
            f"{site.name} ({', '.join(filter(None, (terms.kind(site.echelon), site.size)))})",
            *(site.load, site.utilisation),
            *(site.order_quantity, site.safety_stock, site.reorder_point),
        ]
        for site in terms.real(result.sites)
    ]
    headings = ["Open sites", f"Units {terms.per_period}", "Utilisation"]
    headings += ["Order quantity", "Safety stock", "Reorder point"]
    return rows + _block(headings, [None, AMOUNT, SHARE, AMOUNT, AMOUNT, AMOUNT], sites)


def _block(headings: list[str], formats: list[str | None], rows: list[list[Any]]) -> Rows:
    """A table after an empty row, or nothing if it has no rows."""
    head = [Styled(text, "heading", form) for text, form in zip(headings, formats, strict=True)]
    body = [[Styled(v, format=form) for v, form in zip(row, formats, strict=True)] for row in rows]
    return [[], head, *body] if body else []


def delivery_columns(design: Design, instance: Instance) -> dict[str, list[float | None]]:
    """The demand and the distance of each of the design's retailers, in its order."""
    retailers, warehouses = instance.retailers, instance.warehouses
    ends, origins = retailers.positions(), warehouses.positions()
    end = np.array([ends[name] for name in design.retailers], int)
    origin = np.array([origins[name] for name in design.retailers.values()], int)
    columns = {"demand": retailers.demand[end].tolist()}
    if known := instance.provenance.distances:
        heading = f"distance_{known.unit}" if known.unit else "distance"
        length = known.of(design.retailers)
        return columns | {heading: [length.get(name) for name in design.retailers]}
    straight = great_circle(
        warehouses.latitude[origin],
        warehouses.longitude[origin],
        retailers.latitude[end],
        retailers.longitude[end],
    )
    if not np.isnan(straight).all():
        columns["straight_line_km"] = straight.tolist()
    return columns
