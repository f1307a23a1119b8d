"""The settings of a solve, and how it ended."""

from echelon_support.pages.tables import Column, Table
from echelon_support.pages.text import count, seconds, yes_or_no
from instances import Result
from instances.stops import stop_of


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
