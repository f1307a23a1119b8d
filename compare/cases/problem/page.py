"""The parts of a comparison's page that only a problem has."""

from dataclasses import asdict

from compare.cases.comparable import Shown
from echelon_support.pages.page import Page, Section
from echelon_support.pages.tables import Column, Table
from echelon_support.pages.text import count, counted, number, seconds
from echelon_support.statuses import Status, StopReason

TERMS = (
    Column("root", "Term"),
    Column("low", "Least argument", number),
    Column("high", "Greatest argument", number),
    Column("treatment", "Written as"),
)
RUNS = (
    *(Column(key, key.title()) for key in ("model", "solver", "status")),
    *(Column(key, key.title(), count) for key in ("variables", "binaries", "constraints", "nodes")),
    Column("seconds", "Seconds", seconds),
)
VALUES = (
    Column("variable", "Variable"),
    Column("index", "Index"),
    Column("value", "Value", number),
)


def problem_page(shown: Shown, source: object) -> Page:
    (exact, *milps), best = shown.results, shown.best
    names = [exact.exact_method, *(counted(each.settings["segments"], "segment") for each in milps)]
    runs, cautions = [], []
    for name, each in zip(names, shown.results, strict=True):
        naming = {
            "model": name,
            "solver": "decomposition" if each.presolved else each.settings["solver"],
        }
        runs.append(vars(each) | asdict(each.model) | naming)
        if each is not exact and best.value is not None and each.value is None and each.violation:
            cautions.append(
                f"With {name} there is no Z2: the solution breaks a true constraint by "
                f"{number(each.violation)}."
            )
        # A MILP's other notes are about the gap that chords leave, which the accuracy shows.
        if each is exact or each.stopped_by == StopReason.SOLVER_LIMIT:
            cautions += [f"With {name}: {note}" for note in each.notes]
    tables = [
        Table.of_frame("roots", "Terms on the exact side", TERMS, exact.roots),
        Table.of_records("models", "Size and effort of each model", RUNS, runs),
    ]
    sections, figures = [Section("Models", tables=tables)], {}
    if best.value is not None:
        finding = f"The {'least' if best.sense > 0 else 'greatest'} value is {shown.optimum}."
        figures["Exact side"] = exact.exact_method
        values = best.to_frame().query("value != 0")
        values = values.assign(index=[", ".join(map(str, index)) for index in values["index"]])
        table = Table.of_frame("solution", "Variables that are not 0", VALUES, values)
        title = "The optimum" if shown.is_proven else "The best solution"
        sections.append(Section(title, tables=[table]))
    elif exact.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        finding = f"The problem is {exact.status}."
    else:
        finding = f"The problem got no solution before {exact.stopped_by.words.event}."
    return Page(shown.title, "A CVXPY problem", finding, figures, cautions, sections, best.versions)
