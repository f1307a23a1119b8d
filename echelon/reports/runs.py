"""The settings of a solve, and how it ended."""

from echelon_support.pages.tables import Column, Table
from echelon_support.pages.text import count, number, percent, seconds, yes_or_no
from instances import Result
from instances.headlines import is_proven
from instances.stops import shortfall_sentences, stop_of


def bound_sentences(result: Result) -> str:
    """Where the least cost lies, and what left any gap."""
    if result.cost is None or result.gap is None:
        return ""
    cost, bound, gap = number(result.cost), number(result.bound), percent(result.gap, 4)
    if is_proven(result):
        return f"The cost is {cost} and its lower bound {bound}, a gap of {gap}."
    span = f"The least cost lies from {bound} to {cost}, a gap of {gap}."
    return f"{span} {shortfall_sentences(result)}".rstrip()


def settings_table(result: Result) -> Table:
    facts = {name: value for name, value in result.settings.items() if value is not None}
    if "gap" in facts:
        facts["requested gap"] = facts.pop("gap")
    facts |= {"method": result.method, "ended": stop_of(result).label}
    facts["seconds"] = seconds(result.seconds)
    if result.nodes is not None:
        facts["nodes"] = count(result.nodes)
    if size := result.model:
        facts["model"] = (
            f"{size.variables:,} variables ({size.binaries:,} binary), "
            f"{size.constraints:,} rows, {size.cones:,} cones"
        )
    if result.fingerprint:
        facts["data fingerprint"] = result.fingerprint[:16]
    rows = [(name.replace("_", " ").capitalize(), _spelled(value)) for name, value in facts.items()]
    return Table("settings", "Settings", (Column("name", "Name"), Column("value", "Value")), rows)


def _spelled(value: object) -> str:
    if isinstance(value, bool):
        return yes_or_no(value)
    return f"{value:g}" if isinstance(value, float) else str(value)
