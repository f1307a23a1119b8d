"""The sheet on which a result's workbook opens."""

from collections.abc import Iterable
from textwrap import wrap
from typing import Any

from echelon_support.hints import addressed
from echelon_support.spreadsheets import AMOUNT, Styled
from echelon_support.statuses import Status
from instances.headlines import headline
from instances.instance import Instance
from instances.result import Result
from instances.service_figures import ServiceFigures
from instances.stops import shortfall_sentences

SHARE, GAP, LENGTH = "0.0%", "0.0000%", "#,##0.0"
LINE = 130  # characters of a sentence that fit across the columns
STATUSES = {
    Status.OPTIMAL: "Optimal, within the gap below",
    Status.FEASIBLE: "Feasible, but not proven optimal",
    Status.INFEASIBLE: "Infeasible: no design exists",
    Status.NO_DESIGN: "No design was found",
}
Rows = list[list[Styled]]


def overview(result: Result, instance: Instance | None) -> Rows:
    """The headline, then the figures, warnings, service, costs, sites and notes in blocks."""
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
    service = ServiceFigures.of(result.service, today.service if today else None, instance)
    rows: Rows = [[Styled(result.instance, "title")]]
    rows += _lines(headline(result, today) if result.design else "", "finding")
    rows += _lines(service.warning() if service else "", "finding")
    rows += [*_lines(STATUSES[result.status]), *_lines(shortfall_sentences(result)), []]
    rows += [[Styled(name), Styled(v, format=form)] for name, v, form in figures if v is not None]
    remarks = {
        "Why": result.reasons,
        "Rules that the baseline breaks": today.violations if today else (),
        "Warnings about the input": result.warnings,
    }
    for heading, sentences in remarks.items():
        rows += _remarks(heading, sentences)
    rows += _service(service) if service else []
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
    rows += _block(headings, [None, AMOUNT, SHARE, AMOUNT, AMOUNT, AMOUNT], sites)
    splits = [
        [f"{retailer} from {warehouse}", share]
        for retailer, shares in (result.design.shares.items() if result.design else ())
        for warehouse, share in shares.items()
    ]
    rows += _block(["Split retailers", "Share"], [None, SHARE], splits)
    return rows + _remarks("Notes on the run", map(addressed, result.notes))


def _lines(text: str, role: str = "") -> Rows:
    return [[Styled(line, role)] for line in wrap(text, LINE)]


def _remarks(heading: str, sentences: Iterable[str]) -> Rows:
    return _block([heading], [None], [[line] for text in sentences for line in wrap(text, LINE)])


def _service(service: ServiceFigures) -> Rows:
    figures = service.rows()
    columns: dict[str, list[float | None]] = {
        "This design": [each.value for each in figures],
        "Baseline": [each.baseline for each in figures],
        "The rule": [each.rule for each in figures],
    }
    known = {name: own for name, own in columns.items() if any(v is not None for v in own)}
    head = [Styled("Service distance", "heading"), *(Styled(n, "heading", SHARE) for n in known)]
    body = [
        [Styled(each.label), *(Styled(v, format=SHARE if each.is_share else LENGTH) for v in own)]
        for each, *own in zip(figures, *known.values(), strict=True)
    ]
    return [[], head, *body]


def _block(headings: list[str], formats: list[str | None], rows: list[list[Any]]) -> Rows:
    """A table after an empty row, or nothing if it has no rows."""
    head = [Styled(text, "heading", form) for text, form in zip(headings, formats, strict=True)]
    body = [[Styled(v, format=form) for v, form in zip(row, formats, strict=True)] for row in rows]
    return [[], head, *body] if body else []
