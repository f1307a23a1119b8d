"""Money, and what a design saves, as people read them in the terminal and in reports."""

from collections import Counter
from collections.abc import Callable

from echelon_support.pages.text import number, percent
from instances import Design
from instances.baseline import Baseline, Integration
from instances.headlines import with_currency
from instances.terms import Terms


def money(value: float | None, terms: Terms) -> str:
    """An amount with its currency, if that is known."""
    return number(value) if value is None else with_currency(number(value), terms)


def rate(value: float | None, terms: Terms) -> str:
    """Such as "120.00 EUR per week"."""
    return f"{money(value, terms)} {terms.per_period}"


def _with_share(amount: float, whole: float | None) -> str:
    return f"{number(amount)} ({percent(amount / whole, 2)})" if whole else number(amount)


def saving_sentence(today: Baseline, terms: Terms) -> str:
    if today.cost is None:
        return "The baseline cannot be priced, so the saving is unknown."
    said = f"The baseline costs {rate(today.cost, terms)}"
    if today.saving is not None:
        amount = _with_share(abs(today.saving), today.cost)
        change = f"saves {amount}" if today.saving >= 0 else f"costs {amount} more"
        said += f"; this design {change}"
    return said + (". The baseline breaks rules of the network." if today.violations else ".")


def co2_sentence(
    today: Baseline, co2: float | None, terms: Terms, spell: Callable[[float], str] = number
) -> str:
    """Empty unless the CO2 of both designs is known."""
    if today.co2 is None or co2 is None:
        return ""
    if spell(co2) == spell(today.co2):
        return f"Transport CO2 stays at {spell(co2)} {terms.per_period}."
    change = f" ({co2 / today.co2 - 1:+.1%})" if today.co2 else ""
    return (
        f"Transport CO2 {'rises' if co2 > today.co2 else 'falls'} from {spell(today.co2)} to "
        f"{spell(co2)} {terms.per_period}{change}."
    )


def changes_sentence(today: Baseline, terms: Terms) -> str:
    counts = Counter((terms.kind(c.echelon), c.change) for c in terms.real(today.changes))
    parts = [
        f"1 {kind} {verb}" if count == 1 else f"{count:,} {kind}s {verb.removesuffix('s')}"
        for (kind, verb), count in counts.items()
    ]
    return f"{', '.join(parts)}." if parts else "No site opens or closes, and nothing moves."


def splits_sentence(design: Design, terms: Terms) -> str:
    """Empty if no retailer is split."""
    if not (split := len(design.shares)):
        return ""
    subject = "1 retailer is" if split == 1 else f"{split:,} retailers are"
    return f"{subject} split between {terms.kind('warehouse')}s."


def integration_sentence(gain: Integration, cost: float | None) -> str:
    said = (
        "Designed without inventory costs and stocked afterwards, the network costs "
        f"{number(gain.sequential_cost)}. The value of integration"
    )
    low, high = (_with_share(end, cost) for end in gain.value_range)
    if gain.proven:
        return f"{said} is {low}."
    return f"{said} is not proven: it lies from {low} to {high}."
