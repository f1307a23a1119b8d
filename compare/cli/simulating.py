"""The command `simulate`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from compare.cli import common
from compare.cli.display import print_table, say
from compare.cli.solving import Figures, then_saving
from compare.reports.writing import check_targets
from compare.simulation import running, summary
from compare.simulation.records import MODES, Achieved, SimulatedSite, Simulation
from compare.text import number, percent
from instances import load_instance
from instances.loading import refuse_overwrite


def simulate(
    instance: common.InstanceArgument,
    design: Annotated[
        Path, typer.Argument(metavar="DESIGN", help="A result's JSON, a saved result, or tables.")
    ],
    demand: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="normal, as the model assumes, or lumpy: the same mean and variance in lots.",
        ),
    ] = "normal",
    replications: Annotated[
        int, typer.Option(metavar="N", help="Independent runs, which give the intervals.")
    ] = running.DEFAULT_REPLICATIONS,
    cycles: Annotated[
        int, typer.Option(metavar="N", help="Order cycles in a run, or lead times if longer.")
    ] = running.DEFAULT_CYCLES,
    seed: common.Seed = 0,
    report: common.Report = None,
    figures: Figures = None,
    as_json: common.Json = False,
) -> None:
    """Simulate a design's inventory policies: service and stock beside the formulas' values."""
    check_targets(report, figures, instance)
    for target in filter(None, (report, figures)):
        refuse_overwrite(target, design)
    network = load_instance(instance)
    found = running.simulate(
        network, design, demand=demand, replications=replications, cycles=cycles, seed=seed
    )
    with then_saving(found, network, report, figures):
        if as_json:
            common.print_json(found.to_dict())
        else:
            _show(found)
    raise typer.Exit(common.INFEASIBLE if found.violations else 0)


def _show(simulation: Simulation) -> None:
    say(f"{simulation.instance}: {summary.finding(simulation)}", "bold")
    if simulation.violations:
        say("The design is infeasible:", "bold red")
    for violation in simulation.violations:
        say(f"- {violation}")
    if sites := [site for site in simulation.sites if site.formula]:
        say(summary.method(simulation))
        for measure, title in summary.TITLES.items():
            rows = [_row(site, measure) for site in sites]
            print_table(title, ("Site", "Formula", "Alone", "Linked"), rows)
        waits = [(s.name, _interval(s.linked, "delay", "{:.3g}".format)) for s in sites]
        print_table("Wait for stock at the plant, linked", ("Site", "Periods per order"), waits)
    for note in summary.notes(simulation):
        say(note)


def _row(site: SimulatedSite, measure: str) -> list[str]:
    spell = number if measure == "average_stock" else partial(percent, digits=2)
    found = [_interval(getattr(site, mode), measure, spell) for mode in MODES]
    return [site.name, spell(getattr(site.formula, measure)), *found]


def _interval(found: Achieved | None, measure: str, spell: Callable[[float], str]) -> str:
    if found is None:
        return "-"
    figure = getattr(found, measure)
    low, high = (spell(end).removesuffix("%") for end in (figure.low, figure.high))
    return f"{spell(figure.mean)} ({low}-{high})"
