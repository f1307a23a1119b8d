"""Numbers, names and findings as people read them, in the terminal and in reports."""

from __future__ import annotations

import math
from collections import Counter

from cvxroots.errors import printable
from instances.baseline import Baseline, Integration
from instances.terms import Terms

LONGEST_LABEL = 24
UNSOLVED = (
    "Where Z1' is a range, the MILP was not solved: Z2 and the regret are those of the best design "
    "that it had reached, if any, and not of its optimum."
)


def number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.2f}" if value == 0 or 1 <= abs(value) < 1e15 else f"{value:.4g}"


def money(value: float | None, terms: Terms) -> str:
    """An amount with its currency, if that is known."""
    if value is None or not terms.currency:
        return number(value)
    is_sign = len(terms.currency) == 1 and not terms.currency.isalpha()
    return terms.currency + number(value) if is_sign else f"{number(value)} {terms.currency}"


def rate(value: float | None, terms: Terms) -> str:
    """Such as "120.00 EUR per week"."""
    return f"{money(value, terms)} {terms.per_period}"


def percent(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}%}"


def one_line(text: object) -> str:
    """Any text with its control characters spelled out, which XML and TeX could not hold."""
    return printable(str(text)).replace("\n", "\\n")


def label(name: str, longest: int = LONGEST_LABEL) -> str:
    """A name that fits into a chart. Both ends stay, since either may tell names apart."""
    text, half = one_line(name), (longest - 1) // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[-half:]}"


def count(value: float) -> str:
    return f"{value:,.0f}"


def counted(how_many: int, noun: str) -> str:
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"


def seconds(value: float) -> str:
    return f"{value:,.2f}" if value < 100 else f"{value:,.0f}"


def share(value: float) -> str:
    return percent(value, 1)


def at_most(value: float) -> str:
    """A percentage that is rounded up, so that a sentence may call it a limit."""
    return percent(math.ceil(round(value * 1e5, 6)) / 1e5)


def yes_or_no(value: bool) -> str:
    return "yes" if value else "no"


def _with_share(amount: float, whole: float | None) -> str:
    return f"{number(amount)} ({percent(amount / whole, 2)})" if whole else number(amount)


def saving_sentence(today: Baseline, terms: Terms) -> str:
    if today.cost is None:
        return "The baseline cannot be priced, so the saving is unknown."
    said = f"The baseline costs {rate(today.cost, terms)}"
    if today.saving is not None:
        amount = _with_share(abs(today.saving), today.cost)
        said += (
            f"; this design {f'saves {amount}' if today.saving >= 0 else f'costs {amount} more'}"
        )
    return said + (". The baseline breaks rules of the network." if today.violations else ".")


def co2_sentence(today: Baseline, co2: float | None, terms: Terms) -> str:
    """Empty unless the CO2 of both designs is known."""
    if today.co2 is None or co2 is None:
        return ""
    if number(co2) == number(today.co2):
        return f"Transport CO2 stays at {number(co2)} {terms.per_period}."
    change = f" ({co2 / today.co2 - 1:+.1%})" if today.co2 else ""
    return (
        f"Transport CO2 {'rises' if co2 > today.co2 else 'falls'} from {number(today.co2)} to "
        f"{number(co2)} {terms.per_period}{change}."
    )


def changes_sentence(today: Baseline, terms: Terms) -> str:
    counts = Counter((terms.kind(c.echelon), c.change) for c in terms.real(today.changes))
    parts = [
        f"1 {kind} {verb}" if count == 1 else f"{count:,} {kind}s {verb.removesuffix('s')}"
        for (kind, verb), count in counts.items()
    ]
    return f"{', '.join(parts)}." if parts else "No site opens or closes, and nothing moves."


def integration_sentence(gain: Integration, cost: float | None) -> str:
    said = (
        "Designed without inventory costs and stocked afterwards, the network costs "
        f"{number(gain.sequential_cost)}. The value of integration"
    )
    low, high = (_with_share(end, cost) for end in gain.value_range)
    return (
        f"{said} is {low}."
        if gain.proven
        else f"{said} is not proven: it lies from {low} to {high}."
    )
