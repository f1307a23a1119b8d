"""What a sensitivity run says: its sentences and its tables."""

from collections.abc import Sequence

from echelon.planning.answers import moves
from echelon.planning.pages.summary import (
    OUTCOME,
    Row,
    Summary,
    cautions_of,
    change_column,
    factor,
    filled_table,
    no_base,
    problems_of,
    ranges_caption,
    shown_change,
    site_columns,
    with_real_sites,
)
from echelon.planning.records.sensitivity import Sensitivity, Series
from echelon_support.pages.tables import Column, Table
from echelon_support.pages.text import count, number
from echelon_support.statuses import Status
from instances.checks import listed
from instances.headlines import rounded_rate


def sensitivity_summary(study: Sensitivity) -> Summary:
    answers = [study.base, *(a for s in study.series for a in s.answers if a is not study.base)]
    name = Column("parameter", "Parameter")
    tornado = (
        *(name, Column("low", "From", factor), change_column("change_at_low", "Change")),
        *(Column("high", "To", factor), change_column("change_at_high", "Change")),
        Column("swing", "Swing", number),
    )
    switches = (
        *(name, Column("after", "After", factor), Column("by", "By", factor)),
        Column("break_even", "Break-even", factor),
        *(Column("from_design", "From design", count), Column("to_design", "To design", count)),
        Column("redesign", "Redesign"),
    )
    points = (
        *(name, Column("factor", "Factor", factor), *OUTCOME),
        *(change_column("change", "Against base"), Column("design_number", "Design", count)),
    )
    title = study.terms.money_heading("Change in the best cost")
    ends = tornado_ranges(study)
    caption = "Against the base, at the outermost factors that have a design. "
    caption += ranges_caption(ends, "change_at_low", "change_at_high")
    tables = [filled_table("tornado", title, tornado, ends, caption.rstrip())]
    if rows := study.switch_rows():
        caption = (
            "At one end each design is infeasible, or dearer than the best by more than the gaps. "
            "The second overtakes the first at the break-even; a third may beat both there."
        )
        tables.append(
            filled_table("switches", "Where the best design changes", switches, rows, caption)
        )
        tables.append(_designs_table(study))
    solves = [
        {**row, "change": shown_change(answer, study.base)}
        for row, answer in zip(
            study.rows(), (a for series in study.series for a in series.answers), strict=True
        )
    ]
    caption = ranges_caption(solves, "change")
    tables.append(filled_table("points", "Every solve", points, solves, caption))
    short = [s.parameter.name for s in study.series if not _spans_its_range(s)]
    cautions = cautions_of(study, answers)
    if short and study.base.best and not study.interrupted:
        cautions.append(
            f"An end of the range has no design for {listed(short)}, which shortens the swing."
        )
    if undecided := [series for series in study.series if series.undecided]:
        cautions.append(_undecided_caution(undecided))
    return Summary(*_sensitivity_finding(study), answers, tables, cautions, problems_of(answers))


def tornado_ranges(study: Sensitivity) -> list[Row]:
    """The tornado's rows, with the range of each uncertain change."""
    ends = {series.parameter.name: series.ends() for series in study.series}
    return [
        row
        | {
            f"change_at_{end}": shown_change(answer, study.base)
            for end, (_, answer) in zip(("low", "high"), ends[row["parameter"]], strict=False)
        }
        for row in study.tornado_rows()
    ]


def _undecided_caution(undecided: Sequence[Series]) -> str:
    names = ", ".join(series.parameter.name for series in undecided)
    stops = [a.stop for series in undecided for a in series.answers if a.status == Status.FEASIBLE]
    advice = "Raise the time limit, or accept" if any(s.needs_time for s in stops) else "Accept"
    return (
        f"The designs found differ with {names}, but are unproven, so that is not counted as a "
        f"change. {advice} a wider gap."
    )


def _spans_its_range(series: Series) -> bool:
    return bool(series.answers[0].best and series.answers[-1].best)


def _designs_table(study: Sensitivity) -> Table:
    first = study.designs[0]
    rows = [
        {**with_real_sites(each.row(), each), "design": n, "redesign": moves(each, first) or None}
        for n, each in enumerate(study.designs, 1)
    ]
    columns = (
        *(Column("design", "Design", count), *site_columns(study.terms)),
        Column("redesign", "Against the base design" if study.base.best else "Against design 1"),
    )
    return filled_table("designs", "The designs", columns, rows)


def _sensitivity_finding(study: Sensitivity) -> tuple[str, str]:
    """The headline, and what follows it."""
    if study.base.best is None:
        return f"{no_base(study.base)}.", ""
    others = [a for series in study.series for a in series.answers if a is not study.base]
    if not any(answer.best for answer in others):
        return "Only the base has a design, so there is nothing to compare.", ""
    finding = f"{_widest_swing(study)}."
    if not all(answer.best or answer.status == Status.INFEASIBLE for answer in others):
        finding = f"Among the points solved, {finding[0].lower()}{finding[1:]}"
    base = f"The base costs {rounded_rate(study.base.cost, study.terms)}."
    return finding, f"{_where_designs_change(study)}. {base}"


def _in_words(parameters: Sequence[str]) -> str:
    *first, last = (name.replace("_", " ") if "." not in name else name for name in parameters)
    return f"{', '.join(first)} and {last}" if first else last


def _widest_swing(study: Sensitivity) -> str:
    """Parameters whose swings the gaps cannot tell apart share the lead."""
    doubts = {s.parameter.name: sum(answer.doubt for _, answer in s.ends()) for s in study.series}
    if not (ranked := [row for row in study.tornado_rows() if row["swing"]]):
        return "No parameter moves the cost by more than the gaps"
    top = ranked[0]
    least = top["swing"] - doubts[top["parameter"]]
    leaders = [r["parameter"] for r in ranked if r["swing"] + doubts[r["parameter"]] >= least]
    lead = f"The cost moves {'most ' if study.series[1:] else ''}with {_in_words(leaders)}"
    if leaders[1:]:
        return lead
    swing = rounded_rate(top["swing"], study.terms)
    return f"{lead}: by {swing} from {factor(top['low'])} to {factor(top['high'])}"


def _where_designs_change(study: Sensitivity) -> str:
    if changing := [series.parameter.name for series in study.series if series.switches]:
        return f"The best design changes with {_in_words(changing)}"
    return "No change of the best design was shown"
