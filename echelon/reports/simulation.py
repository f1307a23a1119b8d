"""A simulation in words and tables, for the terminal and the report."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from echelon.reports.design_tables import KIND, SITE
from echelon.simulation.records import CONFIDENCE, MODES, Simulation
from echelon_support.pages.tables import Column, Table
from echelon_support.pages.text import number, percent

TITLES = {
    "cycle_service_level": "Cycle service level",
    "fill_rate": "Fill rate",
    "average_stock": "Average stock",
}


def service_range(simulation: Simulation, mode: str, echelon: str | None = None) -> str | None:
    """From the lowest to the highest cycle service level of the sites that have one."""
    levels = sorted(
        found.cycle_service_level.mean
        for site in simulation.terms.real(simulation.sites)
        if echelon in (None, site.echelon) and (found := getattr(site, mode))
    )
    ends = dict.fromkeys(percent(level, 1) for level in levels[:1] + levels[-1:])
    return " to ".join(ends) or None


def finding(simulation: Simulation) -> str:
    if simulation.violations and not simulation.sites:
        return "The design is incomplete, so it was not simulated."
    for mode in ("linked", "alone"):
        if levels := service_range(simulation, mode, "warehouse"):
            return (
                f"The {simulation.terms.kind('warehouse')}s achieve a cycle service level of "
                f"{levels}, against a target of {target(simulation)}."
            )
    if levels := service_range(simulation, "alone"):
        return f"Alone, the sites achieve a cycle service level of {levels}."
    return "No site of this design has a service level to report."


def by_mode(simulation: Simulation) -> str:
    """What follows the finding. Empty if no site has a service level."""
    if (alone := service_range(simulation, "alone")) is None:
        return ""
    linked = [
        f"{simulation.terms.kind(echelon)}s {levels}"
        for echelon in ("warehouse", "plant")
        if (levels := service_range(simulation, "linked", echelon))
    ]
    return f"Sites alone achieve {alone}{'; linked, ' if linked else ''}{' and '.join(linked)}."


def target(simulation: Simulation) -> str:
    """The network's, or the range of the sites' own."""
    promised = {site.formula.cycle_service_level for site in simulation.sites if site.formula}
    levels = sorted(promised - {1.0}) or [simulation.service_level]
    digits = 2 if levels[-1] < 0.99995 else 4
    ends = (percent(level, digits) for level in (levels[0], levels[-1]))
    return " to ".join(dict.fromkeys(ends))


def method(simulation: Simulation) -> str:
    return (
        f"{simulation.demand.capitalize()} demand, {simulation.replications:,} replications of "
        f"{simulation.cycles:,} cycles, seed {simulation.seed}. "
        f"Intervals have {CONFIDENCE:.0%} confidence, each by itself."
    )


def notes(simulation: Simulation) -> list[str]:
    return [
        f"{simulation.terms.kind(site.echelon).capitalize()} {site.name} {note}."
        for site in simulation.terms.real(simulation.sites)
        for note in site.notes
    ]


def measure_table(simulation: Simulation, measure: str) -> Table:
    spell = number if measure == "average_stock" else partial(percent, digits=2)
    columns = (
        *(SITE, KIND, Column("mode", "Mode"), Column(f"{measure}_formula", "Formula", spell)),
        *_estimate(measure, "Simulated", spell),
    )
    name, title = measure.replace("_", "-"), f"{TITLES[measure]} of each site"
    return Table.of_frame(name, title, columns, _real_rows(simulation))


def side_by_side(table: Table) -> Table:
    """A `measure_table` with one row for each site, and its intervals in parentheses."""
    spell = table.columns[-1].text
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for name, kind, mode, formula, mean, *ends in table.rows:
        row = rows.setdefault((kind, name), {"name": name, "formula": spell(formula)})
        low, high = (spell(end).removesuffix("%") for end in ends)
        row[mode] = "-" if pd.isna(mean) else f"{spell(mean)} ({low}-{high})"
    columns = (SITE, *(Column(key, key.title(), str) for key in ("formula", *MODES)))
    records = (dict.fromkeys(MODES) | row for row in rows.values())
    return Table.of_records(table.name, table.title, columns, records)


def delay_table(simulation: Simulation) -> Table:
    heading = f"{(simulation.terms.period or 'period').title()}s per order"
    columns = (SITE, KIND, *_estimate("delay", heading, "{:.3g}".format))
    linked = _real_rows(simulation).query("mode == 'linked'")
    waits = linked if "plant" in simulation.terms.echelons else linked[:0]
    return Table.of_frame("delay", "Wait for stock at the plant", columns, waits)


def _real_rows(simulation: Simulation) -> pd.DataFrame:
    frame, kinds = simulation.to_frame(), simulation.terms.echelons
    frame = frame[frame["echelon"].isin(list(kinds))]
    return frame.assign(echelon=frame["echelon"].map(kinds))


def _estimate(key: str, heading: str, spell: Callable[[float], str]) -> list[Column]:
    headings = {key: heading, f"{key}_low": "From", f"{key}_high": "To"}
    return [Column(*pair, spell) for pair in headings.items()]
