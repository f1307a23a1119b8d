"""What a study of scenarios says: its sentences and its tables."""

from collections.abc import Sequence

from echelon.planning.pages.summary import (
    OUTCOME,
    Row,
    Summary,
    are_exact,
    cautions_of,
    change_column,
    filled_table,
    more_or_less,
    no_base,
    problems_of,
    ranges_caption,
    service_columns,
    shown_change,
    site_columns,
    with_real_sites,
)
from echelon.planning.records.scenarios import ScenarioStudy
from echelon_support.pages.tables import Column
from echelon_support.pages.text import counted, number, yes_or_no
from echelon_support.statuses import Status
from instances.headlines import rounded_rate


def scenarios_summary(study: ScenarioStudy) -> Summary:
    answers, terms = [scenario.answer for scenario in study.scenarios], study.terms
    rows = [*map(with_real_sites, study.rows(), answers)]
    rows = [
        {**row, "change": shown_change(answer, study.base)}
        for row, answer in zip(rows, answers, strict=True)
    ]
    name = Column("scenario", "Scenario")
    costs = (
        *(name, *OUTCOME, change_column("change", "Against base"), Column("co2", "CO2", number)),
        *service_columns(rows, answers),
    )
    keeping = (
        *(name, Column("kept_feasible", "Feasible", yes_or_no)),
        *(Column("kept_cost", "Cost if kept", number), Column("saving", "Redesign saves", number)),
        Column("redesign", "Redesign"),
    )
    changes = (name, Column("changes", "Changes"), *site_columns(terms))
    title = terms.money_heading("The best design in each,")
    tables = [
        filled_table("changes", "Changes and sites", changes, rows),
        filled_table("scenarios", title, costs, rows, ranges_caption(rows, "change")),
    ]
    if study.base.best:
        kept = "shares of each retailer" if study.base.best.design.shares else "assignments"
        caption = (
            f"The same sites and {kept}, with purchases made afresh. A design over a limit is "
            "priced as if the limit were lifted; one that needs a closed site or lane has no price."
        )
        tables.append(filled_table("kept", "Keeping the base design", keeping, rows[1:], caption))
    problems = problems_of(answers) + [
        f"{scenario.name}: the base design fails: {_first_few(scenario.kept.violations)}"
        for scenario in study.scenarios
        if scenario.kept
        and scenario.kept.violations
        and scenario.answer.status != Status.INFEASIBLE
    ]
    finding, cautions = _scenarios_finding(study, rows[1:]), cautions_of(study, answers)
    return Summary(finding, _lead(study), answers, tables, cautions, problems)


def _lead(study: ScenarioStudy) -> str:
    """The base's cost, and the greatest change each way that the gaps cannot explain."""
    if (cost := study.base.cost) is None:
        return ""
    sentences = [f"The base costs {rounded_rate(cost, study.terms)}."]
    changes = {row["scenario"]: row["change"] for row in study.rows() if row["change"]}
    for sign in (1, -1):
        if alike := [name for name, change in changes.items() if sign * change > 0]:
            name = max(alike, key=lambda name: abs(changes[name]))
            about = "" if are_exact(study[name], study.base) else "about "
            price = more_or_less(changes[name], cost, study.terms)
            sentences.append(f"“{name}” costs {about}{price}.")
    return " ".join(sentences)


def _first_few(violations: Sequence[str], most: int = 3) -> str:
    rest = f"; and {len(violations) - most:,} more" if violations[most:] else ""
    return "; ".join(violations[:most]) + rest


def _scenarios_finding(study: ScenarioStudy, rows: Sequence[Row]) -> str:
    solved, total = [row for row in rows if row["cost"] is not None], counted(len(rows), "scenario")
    if study.base.best is None:
        return f"{no_base(study.base)}; {len(solved)} of {total} found one."
    outcomes = {
        "can be improved in": sum(row["saving"] is not None for row in solved),
        "must change in": sum(not row["kept_feasible"] for row in solved),
    }
    is_proven = are_exact(*(each.answer for each in study.scenarios if each.answer.best))
    holds = "holds" if is_proven else "holds, as far as the gaps can tell,"
    outcomes = {f"{holds} in": len(solved) - sum(outcomes.values())} | outcomes
    parts = [f"{words} {n}" for words, n in outcomes.items() if n] or ["holds in 0"]
    parts[0] += f" of {total}"
    finding = "The base design " + " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
    infeasible = sum(row["status"] == Status.INFEASIBLE for row in rows)
    without = {"infeasible": infeasible, "unsolved": len(rows) - len(solved) - infeasible}
    for words, n in without.items():
        finding += f"; {n} {'is' if n == 1 else 'are'} {words}" if n else ""
    return finding + "."
