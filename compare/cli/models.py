"""The commands that look inside the models."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple
from pathlib import Path
from typing import Annotated

import typer

from compare import exporting, reformulation
from compare.cli import common, display
from compare.cli.solving import Figures, then_saving
from compare.options import DEFAULT_GAP, DEFAULT_TIME_LIMIT
from compare.reports.writing import check_targets
from instances import load_instance

FixedBreakpoints = Annotated[
    str | None, typer.Option(metavar="NAME", help="paper, balanced, geometric. Default: paper.")
]


def formulations(
    instance: common.InstanceArgument,
    method: Annotated[
        str, typer.Option(metavar="NAME,...", help="The kinds of model to run.")
    ] = "conic,piecewise",
    formulation: Annotated[
        str, typer.Option(metavar="NAME,...", help="Ours, and the paper's as written.")
    ] = "tight,paper",
    encoding: Annotated[
        str | None, common.choice("encoding", "Several, with commas. Default: all.")
    ] = None,
    segments: common.Segments = None,
    breakpoints: FixedBreakpoints = None,
    solver: common.Solver = "scip",
    time_limit: common.TimeLimit = DEFAULT_TIME_LIMIT,
    gap: common.Gap = DEFAULT_GAP,
    seed: common.Seed = 0,
    report: common.Report = None,
    figures: Figures = None,
    as_json: common.Json = False,
) -> None:
    """Compare every conic and piecewise model: size, relaxation, and search over time."""
    check_targets(report, figures, instance)
    network = load_instance(instance)
    study = reformulation.formulations(
        network,
        method=method,
        formulation=formulation,
        encoding=encoding,
        segments=segments,
        breakpoints=breakpoints,
        solver=solver,
        time_limit=time_limit,
        gap=gap,
        seed=seed,
        progress=True,
    )
    with then_saving(study, network, report, figures):
        if as_json:
            common.print_json(study.to_dict())
        else:
            _show_study(study)
    raise typer.Exit(common.INTERRUPTED if study.interrupted else common.exit_code(study.best))


def _show_study(study: reformulation.FormulationStudy) -> None:
    if study.z1 is None:
        display.show_result(study.best)
    else:
        display.show_optimum(study.instance, study.z1, study.z1_bound, study.z1_proven)
    if sizes := [(m.name, *(f"{n:,}" for n in astuple(m.size))) for m in study.models if m.size]:
        headers = ("Model", "Variables", "Binaries", "Rows", "Nonzeros", "Cones")
        display.print_table("Size", headers, sizes)
    if study.best.status == "infeasible":
        return
    relaxations = [
        (
            model.name,
            display.number(model.relaxation),
            display.percent(model.relaxation_gap)
            if study.z1_proven
            else display.percent_range(model.relaxation_gap_range),
        )
        for model in study.models
    ]
    display.print_table("Continuous relaxation", ("Model", "Bound", "Under Z1*"), relaxations)
    searches = [
        (
            model.name,
            display.number(model.result.bound),
            display.number(model.result.objective),
            "-" if model.result.nodes is None else f"{model.result.nodes:,}",
            f"{'' if model.solved else '> '}{model.result.seconds:.1f}",
        )
        for model in study.models
    ]
    display.print_table("Search", ("Model", "Bound", "Best value", "Nodes", "Seconds"), searches)


def export(
    instance: common.InstanceArgument,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Its ending picks the format: .lp, .mps, .cip.")
    ],
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="conic, or piecewise, which its options also select."),
    ] = None,
    formulation: common.Formulation = "tight",
    segments: common.Segments = None,
    mean_segments: common.MeanSegments = None,
    variance_segments: common.VarianceSegments = None,
    breakpoints: FixedBreakpoints = None,
    encoding: common.Encoding = None,
    tolerance: common.Tolerance = None,
    as_json: common.Json = False,
) -> None:
    """Write a model with readable names, for any solver."""
    written = exporting.export(
        instance,
        file,
        method=method,
        formulation=formulation,
        segments=segments,
        mean_segments=mean_segments,
        variance_segments=variance_segments,
        breakpoints=breakpoints,
        encoding=encoding,
        tolerance=tolerance,
    )
    if as_json:
        common.print_json(written.to_dict())
        return
    size, optimum = written.size, "Z1*" if written.method == "conic" else "Z1'"
    display.say(
        f"Wrote {written.path}: the {written.method} model ({written.formulation} formulation) "
        f"with {size.variables:,} variables, {size.binaries:,} of them binary, and "
        f"{size.cones:,} cones.\nIts optimum is {optimum}, in money per period."
    )
    if changed := sum(a != b for sites in written.names.values() for a, b in sites.items()):
        display.say(f"Site names respelled for the format: {changed:,}. --json lists them.")


COMMANDS: tuple[Callable[..., None], ...] = (formulations, export)
