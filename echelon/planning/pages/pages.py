"""The pages of `scenarios`, `sensitivity` and `frontier`."""

from collections.abc import Mapping, Sequence

from echelon.planning.answers import Answer
from echelon.planning.pages import charts
from echelon.planning.pages.findings import summary_of
from echelon.planning.pages.frontier import axis_column
from echelon.planning.pages.summary import Summary, run_notes
from echelon.planning.records.frontier import Frontier
from echelon.planning.records.plan import Plan
from echelon.planning.records.scenarios import ScenarioStudy
from echelon.planning.records.sensitivity import Sensitivity
from echelon_support.pages.page import Page, Section
from echelon_support.pages.tables import Column, Table
from echelon_support.pages.text import count, counted, number, percent, rounded, seconds
from echelon_support.rows import largest_of
from instances.terms import Terms

MOST_SIDE_BY_SIDE = 8
GAP_MEANING = "A gap is the greatest part of a cost that a better design could still save."


def plan_page(plan: Plan) -> Page:
    summary = summary_of(plan)
    match plan:
        case ScenarioStudy():
            kind, sections = "Scenarios", _scenario_sections(plan, summary)
            figures = {plan.terms.money_heading("Base cost"): rounded(plan.base.cost)}
        case Sensitivity():
            kind, sections = "Sensitivity", _sensitivity_sections(plan, summary)
            figures = {plan.terms.money_heading("Base cost"): rounded(plan.base.cost)}
            figures["Designs"] = count(len(plan.designs))
        case Frontier():
            axis = axis_column(plan).heading
            title = f"Cost against {axis[0].lower()}{axis[1:]}"
            section = Section(title, "", charts.frontier_chart(plan), summary.tables)
            kind, sections = "Frontier", [section]
            costs = [point.answer.cost for point in plan.points if point.answer.cost is not None]
            figures = {plan.terms.money_heading("Least cost"): rounded(min(costs, default=None))}
            figures["Points"] = count(len(costs))
    largest_gap = largest_of(answer.gap for answer in summary.answers)
    figures |= {"Largest gap": percent(largest_gap, 4)}
    sections.append(Section("What does not work", points=summary.problems))
    filled = [section for section in sections if section.charts or section.tables or section.points]
    versions: Mapping[str, str] = next((run.result.versions for run in plan.runs if run.result), {})
    filled.append(_run_section(plan, summary))
    finding, cautions = summary.finding, summary.cautions
    return Page(kind, plan.name, finding, figures, cautions, filled, versions, lead=summary.lead)


def _run_section(plan: Plan, summary: Summary) -> Section:
    spent = sum(run.result.seconds for run in plan.runs if run.result)
    text = f"{counted(len(plan.runs), 'solve')} took {seconds(spent)} seconds in all. {GAP_MEANING}"
    return Section("The run", text, points=run_notes(plan, summary.answers))


def _tables(summary: Summary, *names: str) -> list[Table]:
    return [table for name in names for table in summary.tables if table.name == name]


def _scenario_sections(study: ScenarioStudy, summary: Summary) -> list[Section]:
    solved = [scenario.answer for scenario in study.scenarios if scenario.answer.best]
    details = [_components(solved, study.terms), _loads(solved, study.terms)] if solved else []
    compared = _tables(summary, "scenarios", "kept")
    return [
        Section("Side by side", "", charts.scenario_charts(study), compared),
        Section("The scenarios", tables=_tables(summary, "changes")),
        Section("Costs and sites", tables=details),
    ]


def _sensitivity_sections(study: Sensitivity, summary: Summary) -> list[Section]:
    meanings = [f"{s.parameter.name}: {s.parameter.meaning}" for s in study.series]
    text = "Each factor multiplies one of these, and everything else stays as in the base."
    return [
        Section("Cost", "", charts.tornado(study), _tables(summary, "tornado")),
        Section("Design", "", charts.design_map(study), _tables(summary, "switches", "designs")),
        Section("Parameters", text, tables=_tables(summary, "points"), points=meanings),
    ]


def _across(
    name: str,
    title: str,
    heading: str,
    values: Mapping[str, Mapping[str, float | None]],
    caption: str = "",
) -> Table:
    """A column for each variant, or a row for each if there are many."""
    items = list(dict.fromkeys(item for column in values.values() for item in column))
    if len(values) > MOST_SIDE_BY_SIDE:
        values = {item: {key: row.get(item) for key, row in values.items()} for item in items}
        heading, items = "Scenario", list(next(iter(values.values()), ()))
    columns = [Column(f"[{heading.lower()}]", heading), *(Column(k, k, number) for k in values)]
    rows = [[item, *(column.get(item) for column in values.values())] for item in items]
    return Table(name, title, columns, rows, caption)


def _components(answers: Sequence[Answer], terms: Terms) -> Table:
    costs = {
        answer.name: {
            terms.component(part): cost
            for part, cost in {**answer.best.costs, "total": answer.cost}.items()
            if terms.is_real_cost(part, cost or 0.0)
        }
        for answer in answers
        if answer.best
    }
    return _across("costs", terms.money_heading("Cost"), "Component", costs)


def _loads(answers: Sequence[Answer], terms: Terms) -> Table:
    loads = {
        answer.name: {
            f"{site.name} ({terms.kind(site.echelon)})": site.load
            for site in answer.instance.terms.real(answer.best.sites)
        }
        for answer in answers
        if answer.best
    }
    title = f"Load of each site, in units {terms.per_period}"
    return _across("loads", title, "Site", loads, "A dash marks a closed site.")
