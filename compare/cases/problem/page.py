"""The page of a problem's solution, and the parts of a comparison's page that only it has."""

from collections.abc import Iterable
from dataclasses import replace

from compare.cases.comparable import Shown
from compare.cases.problem.records import ComparedSolution
from cvxlift.solving.solution import Solution
from echelon_support.optimum import PROOF_GAP
from echelon_support.pages.page import Page, Section
from echelon_support.pages.tables import Column, Table
from echelon_support.pages.text import (
    INTERRUPTED,
    at_most,
    count,
    number,
    objective,
    percent,
    seconds,
)
from echelon_support.statuses import Status, StopReason
from echelon_support.versions import versions

TERMS = (
    Column("root", "Term"),
    Column("low", "Least argument", number),
    Column("high", "Greatest argument", number),
    Column("treatment", "Written as"),
)
VALUES = (
    Column("variable", "Variable", is_label=True),
    Column("index", "Index", is_label=True),
    Column("value", "Value", lambda value: f"{value:,.8g}"),
)
FACTS = (Column("name", "Name"), Column("value", "Value"))


def problem_page(shown: Shown, source: object) -> Page:
    exact, best, cautions = shown.results[0], shown.best, []
    for name, each in zip(shown.names, shown.results, strict=True):
        is_exact = each.method != "piecewise"
        if not is_exact and best.value is not None and each.value is None and each.violation:
            cautions.append(
                f"With {name} there is no Z2: the solution breaks a true constraint by "
                f"{number(each.violation)}."
            )
        # A MILP's other notes are about the gap that chords leave, which the accuracy shows.
        if is_exact or each.stopped_by == StopReason.SOLVER_LIMIT:
            cautions += [f"With {name}: {note}" for note in each.notes]
    sections, figures = [], {}
    if exact.roots is not None:
        terms = Table.of_frame("roots", f"Terms, with {shown.names[0]}", TERMS, exact.roots)
        sections.append(Section("Terms", tables=[terms]))
    if best.value is not None:
        finding = f"The {'least' if best.sense > 0 else 'greatest'} value is {shown.optimum}."
        title = "The optimum" if shown.is_proven else "The best solution"
        sections.append(Section(title, tables=[values_table(best)]))
        if (
            sum(each.method != "piecewise" for each in shown.results) == 1
            and exact.roots is not None
        ):
            figures["Exact side"] = exact.exact_method
    else:
        finding = without_solution(exact)
    return Page(shown.title, shown.subject, finding, figures, cautions, sections, best.versions)


def without_solution(solution: Solution) -> str:
    if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return f"The problem is {solution.status}."
    return f"The problem got no solution before {solution.stopped_by.words.event}."


def entries_of(solution: Solution) -> Iterable[tuple[str, str, float]]:
    """The name, the index and the value of every entry of a feasible solution."""
    if isinstance(solution, ComparedSolution):
        return solution.design.entries() if solution.design else ()
    rows = solution.to_frame().itertuples(index=False) if solution.value is not None else ()
    return ((name, ", ".join(map(str, index)), value) for name, index, value in rows)


def values_table(solution: Solution) -> Table:
    rows = [entry for entry in entries_of(solution) if entry[2]]
    table = Table("solution", "Variables that are not 0", VALUES, rows)
    return table if any(index for _, index, _ in rows) else table.without("index")


def solution_page(solution: Solution, subject: str) -> Page:
    from echelon_support.pages.progress import progress_chart

    value, gap = objective(solution.value), solution.gap
    if solution.value is None:
        finding = without_solution(solution)
    elif solution.status == Status.OPTIMAL and (gap or 0.0) <= PROOF_GAP:
        finding = f"The optimum is {value}, proven."
    elif gap is None:
        finding = f"The best value found is {value}, with no proof."
    else:
        finding = f"The best value found is {value}, with a gap of {at_most(gap)}."
    figures = {"Value": value, "Bound": objective(solution.bound), "Gap": percent(gap, 4)}
    figures = {name: text for name, text in figures.items() if text != "-"}
    chart = progress_chart(solution, "progress", "Best value and bound over time", "Objective")
    sections = [Section("The solution", tables=[values_table(solution)])] * (value != "-")
    sections.append(Section("The run", charts=[chart] if chart else [], tables=[_facts(solution)]))
    cautions = [INTERRUPTED] * (solution.stopped_by == StopReason.INTERRUPT) + [*solution.notes]
    page = Page("Solution", subject, finding, figures, cautions, sections, versions())
    return replace(page, key_figures=figures | {"Seconds": seconds(solution.seconds)})


def _facts(solution: Solution) -> Table:
    size = solution.model
    facts = {name.title(): str(value) for name, value in solution.settings.items()} | {
        "Ended": solution.stopped_by.words.label,
        "Root bound": objective(solution.root_bound),
        "Nodes": count(solution.nodes),
        "Model": f"{size.variables:,} variables ({size.binaries:,} binary), "
        f"{size.constraints:,} rows, {size.cones:,} cones",
    }
    return Table("settings", "Settings", FACTS, list(facts.items()))
