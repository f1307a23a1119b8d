"""The sentences and columns that all the planning pages share."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from echelon.planning.answers import Answer, cost_change
from echelon.planning.records.plan import Plan
from echelon.planning.settings import distance_in_words
from echelon_support.hints import addressed
from echelon_support.limits import SMALLEST_GAP
from echelon_support.optimum import PROOF_GAP
from echelon_support.pages.tables import Column, Table, Unproven
from echelon_support.pages.text import (
    at_most,
    count,
    counted,
    number,
    percent,
    rounded,
)
from echelon_support.statuses import Status
from instances.checks import listed
from instances.headlines import rounded_rate
from instances.terms import Terms

Row = Mapping[str, Any]
RANGES = (
    "Where the solves' gaps leave a change uncertain, it is shown as the range that it lies in."
)
MOST_NOTES = 10


@dataclass(frozen=True)
class Summary:
    """`finding` is one sentence, and `lead` may go on from it.

    `problems` say why some variant has no design, or why the base design fails in it.
    """

    finding: str
    lead: str
    answers: Sequence[Answer]
    tables: Sequence[Table]
    cautions: Sequence[str]
    problems: Sequence[str]


def signed(value: float) -> str:
    return ("+" if value > 0 else "") + number(value)


def factor(value: float) -> str:
    return f"×{value:.4g}"


def level(value: float) -> str:
    return f"{100 * value:.6g}%"


def more_or_less(change: float, base: float | None, terms: Terms) -> str:
    """Such as "45,700 EUR per week more (3.7%)"."""
    part = f" ({rounded(100 * abs(change) / base, 2)}%)" if base else ""
    return f"{rounded_rate(abs(change), terms)} {'more' if change > 0 else 'less'}{part}"


def are_exact(*answers: Answer) -> bool:
    """The status optimal says less, since it follows the gap that was asked for."""
    return all(answer.gap is not None and answer.gap <= PROOF_GAP for answer in answers)


def shown_change(answer: Answer, base: Answer) -> float | Unproven | None:
    """The change in cost if both solves are proven and it exceeds their gaps, or else its range."""
    change, low, high = cost_change(answer, base).values()
    if answer is base or low is None or high is None:
        return None
    if change is not None and are_exact(answer, base):
        return change
    rounding = 2 * SMALLEST_GAP * ((answer.cost or 0.0) + (base.cost or 0.0))
    low, high = (end if abs(end) > rounding else 0.0 for end in (low, high))
    return Unproven(low, high) if low or high else 0.0


def change_column(key: str, heading: str) -> Column:
    return Column(key, heading, signed, may_be_unproven=True)


def ranges_caption(rows: Sequence[Row], *keys: str) -> str:
    return RANGES if any(isinstance(row[key], Unproven) for row in rows for key in keys) else ""


def service_columns(rows: Sequence[Row], answers: Sequence[Answer]) -> list[Column]:
    """The mean distance and the share within one distance, if any design has them."""
    services = [a.best.service for a in answers if a.best and a.best.service]
    if not services:
        return []
    unit = services[0].unit
    heading = "Mean distance" + (f" ({unit}{'s' * (unit == 'mile')})" if unit else "")
    columns = [Column("mean_distance", heading, _length)]
    for distance in {row["within_distance"] for row in rows} - {None}:
        heading = f"Within {distance_in_words(distance, unit)}"
        columns.append(Column("share_within", heading, share_of_demand))
    return columns


def _length(value: float) -> str:
    return f"{value:,.1f}" if value >= 10 else f"{value:.3g}"


def share_of_demand(value: float) -> str:
    """Only all demand is 100%."""
    return percent(value if value > 1 - SMALLEST_GAP else min(value, 0.9999), 2)


GAP = Column("gap", "Gap", lambda gap: percent(gap, 4))
OUTCOME = (Column("status", "Status"), Column("cost", "Cost", number), GAP)


def site_columns(terms: Terms) -> list[Column]:
    kinds = {e: kind for e, kind in terms.echelons.items() if e in ("plant", "warehouse")}
    counts = (Column(f"{echelon}s", f"{kind.title()}s", count) for echelon, kind in kinds.items())
    return [*counts, Column("open", "Open sites")]


def with_real_sites(row: Row, answer: Answer) -> Row:
    sites = answer.instance.terms.real(answer.best.sites) if answer.best else []
    return {**row, "open": ", ".join(site.name for site in sites) or None}


def filled_table(
    name: str, title: str, columns: Sequence[Column], rows: Sequence[Row], caption: str = ""
) -> Table:
    """A column that is empty throughout is left out, unless it is the first."""
    filled = [c for c in columns if c is columns[0] or any(r[c.key] is not None for r in rows)]
    rows = [
        {**row, "status": row["status"].replace("_", " ")} if "status" in row else row
        for row in rows
    ]
    return Table.of_records(name, title, filled, rows, caption)


def cautions_of(plan: Plan, answers: Sequence[Answer]) -> list[str]:
    """What a reader must know before acting on the figures."""
    cautions = []
    if plan.interrupted:
        cautions.append(f"Interrupted after {len(plan.runs)} of {plan.planned} solves.")
    if gaps := [answer.gap or 0.0 for answer in answers if answer.status == Status.FEASIBLE]:
        cautions.append(
            f"Not proven optimal: a better design could save up to {at_most(max(gaps))} on "
            f"{len(gaps)} of the costs."
        )
    return cautions


def run_notes(plan: Plan, answers: Sequence[Answer]) -> list[str]:
    """Why designs are unproven and what would help, and then the solves' own notes."""
    notes, gaps_by_stop = [], defaultdict(list)
    for answer in answers:
        if answer.status == Status.FEASIBLE:
            # Reasons that differ only in their label share a sentence.
            gaps_by_stop[replace(answer.stop, label="")].append(answer.gap or 0.0)
    for stop, gaps in gaps_by_stop.items():
        size = f"{'gaps' if gaps[1:] else 'a gap'} of at most {at_most(max(gaps))}"
        what = f"{counted(len(gaps), 'design')} unproven, with {size}"
        notes.append(stop.unproven(what, several=len(gaps) > 1))
    runs_by_note = defaultdict(list)
    for run in plan.runs:
        for note in run.result.notes if run.result else ():
            runs_by_note[note].append(run.instance)
    own = [f"{listed(names)}: {addressed(note)}" for note, names in runs_by_note.items()]
    return notes + own[:MOST_NOTES]


def problems_of(answers: Sequence[Answer]) -> list[str]:
    lines = (
        f"{a.name}: {a.status.replace('_', ' ')}: {a.reason}"
        for a in answers
        if a.best is None and a.status != Status.NOT_RUN
    )
    return list(dict.fromkeys(lines))


def no_base(base: Answer) -> str:
    if base.status == Status.INFEASIBLE:
        return "The base network is infeasible, so it has no design"
    return "No design was found for the base network"
