"""The commands that read or write files, and solve nothing."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import compare as api
from echelon.solving import checking
from echelon.solving.exporting import ModelFile
from echelon.suites import SUITES
from echelon_cli.exit_codes import INFEASIBLE
from echelon_cli.flags import (
    FIXED_BREAKPOINTS,
    FLAGS,
    NO_REPORT,
    CaseArgument,
    Flag,
    InstanceArgument,
    flags_of,
)
from echelon_cli.output import Output, print_json, print_table, say, say_each
from echelon_support.errors import InputError, Problem
from echelon_support.pages import text
from echelon_support.pages.tables import Column, Table
from echelon_support.statuses import Status
from echelon_support.versions import FORMAT
from instances import Instance, generators, load_instance, write_instance, write_template
from instances.loading import bundled_names

MOST_NETWORKS = 100_000
Json = Annotated[bool, typer.Option("--json", help=FLAGS["as_json"].help)]
READING = ("Source", "Read as", "Rows", "Columns", "Ignored")
VERDICTS = {
    Status.FEASIBLE: "The input is valid, and a design exists.",
    Status.INFEASIBLE: "The input is valid, but no design exists:",
    Status.UNKNOWN: (
        "The input is valid. Whether a design exists was not settled within the limits."
    ),
}


@flags_of(
    api.check,
    ("as_json",),
    time_limit=Flag(float, "S", "Seconds to settle whether a tight network fits."),
)
def check(instance: InstanceArgument, output: Output, **keywords: Any) -> None:
    """Show how the tables were read, what is wrong with them, and whether a design exists."""
    report = output.deliver(partial(api.check, instance, **keywords), _show)
    if report.problems:
        error = InputError(*report.problems)
        if len(lines := error.summary()) < len(report.problems):
            error = InputError(*lines[:-1], f"{lines[-1]}\nWith --json, check lists each problem.")
        raise error
    raise typer.Exit(INFEASIBLE if report.status == Status.INFEASIBLE else 0)


def template(
    path: Annotated[
        Path, typer.Argument(metavar="FILE.xlsx|FOLDER", help="Where to write. Must be new.")
    ] = Path("network.xlsx"),
    network: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"Fill in a bundled network: {', '.join(bundled_names())}. Default: a small one.",
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Write a filled-in example to paste your own data into, with each column's meaning."""
    write_template(path, network)
    if json:
        print_json({"format": FORMAT, "path": str(path)})
    else:
        say(f"Wrote {path}. Its guide explains each column. Put in your data, then check it.")


def _show(report: checking.Check) -> None:
    rows = []
    for read in report.tables:
        meanings = ", ".join(
            meaning if meaning.partition(" ")[0] == heading else f"{heading} -> {meaning}"
            for heading, meaning in read.columns.items()
        )
        kind = (read.read_as, read.rows) if read.read_as else ("ignored", None)
        rows.append((read.source, *kind, meanings or None, ", ".join(read.ignored[:30]) or None))
    columns = [Column(name, name, text.count if name == "Rows" else None) for name in READING]
    print_table(Table("tables", "How the tables were read", columns, rows))
    if rows:
        say("")
    say_each(report.notes, "note: ")
    say_each(report.warnings, "warning: ", "yellow")
    if report.instance is None:
        return
    network, terms = report.instance, report.instance.terms
    totals = ", ".join(
        f"{terms.component(name).lower()} {'unlimited' if total is None else f'{total:,.10g}'}"
        for name, total in report.totals.items()
        if name.removesuffix("_capacity") not in terms.stand_ins
    )
    sites = (text.counted(len(getattr(network, f"{e}s")), k) for e, k in terms.echelons.items())
    say(f"{network.name} ({', '.join(sites) if terms.stand_ins else network.size}): {totals}")
    say(VERDICTS[report.status], "bold")
    say_each(report.reasons, "  ")


def generate(
    size: Annotated[
        str,
        typer.Argument(
            metavar="SIZE|SUITE",
            help="Suppliers-plants-warehouses-retailers, such as 5-3-5-10; or paper50.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FOLDER|FILE.xlsx", help="Where to write.")],
    kind: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="paper (default) draws from the base case; plane scatters sites; "
            f"{', '.join(generators.KINDS[2:])} each change one thing in plane.",
        ),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Default: 0.")] = None,
    count: Annotated[
        int | None,
        typer.Option(metavar="K", help="Write K networks, of seeds N, N+1, ..., as subfolders."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write seeded networks, by the paper's recipe or on a plane."""
    if size in SUITES and (kind, seed, count) != (None, None, None):
        raise InputError(f"{size} is fixed: it takes no --kind, --seed or --count")
    if count is not None and not 1 <= count <= MOST_NETWORKS:
        raise InputError(f"--count must be from 1 to {MOST_NETWORKS:,}, not {count}")
    is_suite = size in SUITES or count is not None
    if is_suite and out.suffix.lower() == ".xlsx":
        raise InputError(Problem("several networks are written to a folder", str(out)))
    seeds = range(seed or 0, (seed or 0) + (count or 1))
    drawn = (generators.generate(size, kind=kind or "paper", seed=each) for each in seeds)
    written = []
    for network in SUITES[size]() if size in SUITES else drawn:
        path = out / network.name if is_suite else out
        _write_new(network, path)
        facts = {"name": network.name, "size": network.size, "path": str(path)}
        written.append(facts | {"fingerprint": network.fingerprint()})
    if as_json:
        print_json({"format": FORMAT, "instances": written})
    else:
        say(f"Wrote {f'{len(written)} networks' if written[1:] else written[0]['name']} to {out}")


def _write_new(network: Instance, path: Path) -> None:
    """Never over other data. The same network again is fine, so that a script can be rerun."""
    try:
        is_free = not path.exists() or (path.is_dir() and not any(path.iterdir()))
        if not is_free and load_instance(path) == network:
            return
    except (InputError, OSError):
        is_free = False
    if not is_free:
        raise InputError(Problem("holds something else: remove it, or choose another", str(path)))
    write_instance(network, path)


@flags_of(
    api.export,
    NO_REPORT,
    method=Flag(str, "NAME", "conic, or piecewise, which its options also select."),
    breakpoints=FIXED_BREAKPOINTS,
)
def export(
    instance: CaseArgument,
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="Its ending picks the format: .lp, .mps, .cip, .cbf."),
    ],
    output: Output,
    **keywords: Any,
) -> None:
    """Write a model with readable names, for any solver."""
    output.deliver(partial(api.export, output.vet(instance), file, **keywords), _show_model_file)


def _show_model_file(written: Any) -> None:
    size, optimum = written.size, "Z1*" if written.method == "conic" else "Z1'"
    is_network = isinstance(written, ModelFile)
    formulation = f" ({written.formulation} formulation)" if is_network else ""
    say(
        f"Wrote {written.path}: the {written.method} model{formulation} "
        f"with {size.variables:,} variables, {size.binaries:,} of them binary, and "
        f"{size.cones:,} cones.\nIts optimum is {optimum}{', in money per period' * is_network}."
    )
    if not is_network:
        return
    if changed := sum(a != b for sites in written.names.values() for a, b in sites.items()):
        say(f"Site names respelled for the format: {changed:,}. --json lists them.")
