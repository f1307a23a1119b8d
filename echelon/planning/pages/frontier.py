"""What a frontier says: its sentences and its tables."""

from itertools import pairwise

from echelon.planning.aims import GREATEST_SHARE, LEAST_CO2
from echelon.planning.answers import Answer, cost_change
from echelon.planning.pages.summary import (
    OUTCOME,
    Summary,
    are_exact,
    cautions_of,
    change_column,
    filled_table,
    level,
    more_or_less,
    problems_of,
    ranges_caption,
    service_columns,
    share_of_demand,
    shown_change,
    site_columns,
    with_real_sites,
)
from echelon.planning.records.frontier import FRONTS, Frontier
from echelon.planning.settings import distance_in_words
from echelon_support.pages.tables import Column
from echelon_support.pages.text import at_most, count, counted, number, rounded, yes_or_no
from echelon_support.runs.records import Run
from echelon_support.statuses import Status
from instances import Instance
from instances.headlines import rounded_rate
from instances.terms import Terms

CURVES = {
    False: "Purchases trade cost for CO2 continuously, so the front has endless points.",
    True: "Split deliveries can shift demand by any amount, so the front may have endless points.",
}


def _distance(front: Frontier) -> str:
    network = front.points[0].answer.instance if front.points else None
    if network is None or network.service_distance is None:
        return "the service distance"
    return distance_in_words(network.service_distance, network.distance_unit)


def axis_column(front: Frontier) -> Column:
    return {
        "service-level": Column("value", "Service level", level),
        "warehouses": Column("value", f"{front.terms.kind('warehouse').title()}s", count),
        "co2": Column("value", "Transport CO2", number),
        "service-share": Column("value", f"Demand within {_distance(front)}", share_of_demand),
    }[front.against]


def frontier_summary(front: Frontier) -> Summary:
    answers, terms = [point.answer for point in front.points], front.terms
    rows = [*map(with_real_sites, front.rows(), answers)]
    solved = [at for at, answer in enumerate(answers) if answer.best]
    for before, at in pairwise(solved):
        rows[at] = {**rows[at], "step": shown_change(answers[at], answers[before])}
    columns = [axis_column(front), *OUTCOME, change_column("step", "Step")]
    caption = ["A step is the cost over the point before.", ranges_caption(rows, "step")]
    service = service_columns(rows, answers)
    columns += service[:1] if front.against == "service-share" else service
    designed = [rows[at] for at in solved]
    rows = designed if front.against in FRONTS else rows
    if front.against == "co2":
        columns.append(Column("supported", "Supported", yes_or_no))
        caption.append("No price on CO2 would choose a point that is not supported.")
    title = terms.money_heading("The frontier, in cost")
    text = " ".join(filter(None, caption))
    tables = [filled_table("frontier", title, columns, rows, text)] if rows else []
    if designed:
        sites = [column for column in site_columns(terms) if column.key != front.against]
        columns = [columns[0], *sites, Column("redesign", "Against the point before")]
        tables.append(filled_table("designs", "The designs", columns, designed))
    cautions = [*cautions_of(front, answers), *_open_end(front)]
    return Summary(_finding(front), _lead(front), answers, tables, cautions, problems_of(answers))


def _end_run(front: Frontier) -> Run | None:
    """The solve that looked for the far end of the front, whatever it costs."""
    return next((run for run in front.runs if run.instance in (LEAST_CO2, GREATEST_SHARE)), None)


def _open_end(front: Frontier) -> list[str]:
    run = _end_run(front)
    if run is None or run.status == Status.OPTIMAL or not any(p.answer.best for p in front.points):
        return []
    return [f"The {run.instance} is not proven, so the front may go further than its last point."]


def _greatest_share(front: Frontier, network: Instance) -> list[str]:
    """That run's bound is the least demand that any design serves from further away."""
    run = _end_run(front)
    if not (run and run.instance == GREATEST_SHARE and run.result and run.result.bound):
        return []
    most = 1 - run.result.bound / network.retailers.demand.sum()
    return [f"No design serves more than {_without_zeros(at_most(most))} within that distance."]


def _without_zeros(percentage: str) -> str:
    return f"{float(percentage.removesuffix('%')):g}%"


def _short_share(share: float) -> str:
    return _without_zeros(share_of_demand(share))


def _finding(front: Frontier) -> str:
    solved, terms = [(p.value or 0.0, p.answer) for p in front.points if p.answer.best], front.terms
    if not solved:
        is_proven = all(point.answer.status == Status.INFEASIBLE for point in front.points)
        return "No point is feasible." if is_proven else "No design was found."
    if front.against == "warehouses":
        best = min((answer for _, answer in solved), key=lambda answer: answer.cost or 0.0)
        tied = [f"{n:g}" for n, answer in solved if cost_change(answer, best)["change"] is None]
        noun = terms.kind("warehouse") + "s" * (tied != ["1"])
        lead = "The cheapest network" + ("" if front.complete else " found")
        return f"{lead} has {' or '.join(tied)} {noun}, and costs {rounded_rate(best.cost, terms)}."
    (start, first), (end, last) = solved[0], solved[-1]
    spell = _short_share if front.against == "service-share" else level
    if len(solved) == 1:
        where = {
            "co2": f"a CO2 of {rounded(start)}",
            "service-level": f"a service level of {spell(start)}",
            "service-share": f"{spell(start)} of demand within {_distance(front)}",
        }[front.against]
        return f"One point was found: a cost of {rounded_rate(first.cost, terms)}, with {where}."
    price = _price(last, first, terms)
    if front.against == "co2":
        return f"Cutting transport CO2 by {1 - end / start:.1%} costs {price}."
    what = "service level"
    if front.against == "service-share":
        what = f"share of demand within {_distance(front)}"
    return f"Raising the {what} from {spell(start)} to {spell(end)} costs {price}."


def _price(last: Answer, first: Answer, terms: Terms) -> str:
    change = cost_change(last, first)
    if change["change"] is not None:
        about = "" if are_exact(last, first) else "about "
        return about + more_or_less(change["change"], first.cost, terms)
    if are_exact(last, first) or (most := change["change_high"] or 0.0) <= 0:
        return "nothing more"
    return f"at most about {more_or_less(most, first.cost, terms)}"


def _lead(front: Frontier) -> str:
    solved = [point for point in front.points if point.answer.best]
    if front.against not in FRONTS or not solved:
        return ""
    whole = "The complete front has" if front.complete else "The front found has"
    sentences = [f"{whole} {counted(len(solved), 'point')}."]
    network = solved[0].answer.instance
    sentences += _greatest_share(front, network)
    if front.continuous:
        sentences.append(CURVES[bool(network.may_split.any())])
        sentences.append("Each one listed is the cheapest found there; others may lie between.")
    return " ".join(sentences)
