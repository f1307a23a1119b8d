"""The one sentence that a design's page and its workbook begin with."""

from echelon_support.optimum import PROOF_GAP
from echelon_support.pages.text import counted, percent, rounded
from echelon_support.statuses import Status
from instances.baseline import Baseline
from instances.evaluator import Evaluation
from instances.result import Result
from instances.terms import Terms

SAME_COST = 1e-9  # a saving under this share of the cost is rounding


def with_currency(amount: str, terms: Terms) -> str:
    if not terms.currency:
        return amount
    is_sign = len(terms.currency) == 1 and not terms.currency.isalpha()
    return terms.currency + amount if is_sign else f"{amount} {terms.currency}"


def rounded_rate(value: float | None, terms: Terms) -> str:
    """Such as "1.23 million EUR per week"."""
    return f"{with_currency(rounded(value), terms)} {terms.per_period}"


def open_sites(found: Result | Evaluation) -> str:
    return " and ".join(
        counted(sum(site.echelon == echelon for site in found.sites), kind)
        for echelon, kind in found.terms.echelons.items()
        if echelon in ("plant", "warehouse")
    )


def is_proven(result: Result) -> bool:
    """A result is also "optimal" within any wide gap that was asked for."""
    return result.status == Status.OPTIMAL and (result.gap or 0.0) <= PROOF_GAP


def headline(found: Result | Evaluation, today: Baseline | None) -> str:
    """The saving, or else the cost, of a design that has a price."""
    if isinstance(found, Result):
        subject = "The cheapest design" if is_proven(found) else "The best design found"
    else:
        subject = "This design" if found.feasible else "This infeasible design"
    if today is None or today.saving is None or today.cost is None:
        cost = rounded_rate(found.cost, found.terms)
        return f"{subject} opens {open_sites(found)} and costs {cost}."
    if (change := abs(today.saving)) <= SAME_COST * today.cost:
        return f"{subject} costs the same as the baseline, {rounded_rate(found.cost, found.terms)}."
    amount = rounded_rate(change, found.terms)
    if today.cost:
        part = change / today.cost
        amount += f" ({percent(part, 1) if part >= 0.001 else 'under 0.1%'})"
    if today.saving > 0:
        return f"{subject} saves {amount} against the baseline."
    return f"{subject} costs {amount} more than the baseline."
