"""Comparisons and studies in the terminal."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from compare import Comparison, Study
from compare.cases import kind_of
from compare.comparison import MEASURES, Sweep
from compare.formulation_records import FormulationRuns, FormulationStudy
from compare.paper.record import Experiment
from compare.paper.tables import MODELS, means_tables
from compare.reports import accuracy_tables
from compare.reports.exact_methods import exact_means_table, exact_table
from compare.reports.formulation_tables import means_table, model_tables
from compare.settings import SETTING
from cvxlift.solving.solution import Solution
from echelon_cli.display import how_solved, print_design, show_result
from echelon_cli.output import print_table, say, say_each
from echelon_cli.problem_display import how_proved, print_values, show_solution
from echelon_support.pages.tables import Column, Table
from echelon_support.pages.text import UNSOLVED, objective
from echelon_support.rows import plain_rows
from echelon_support.runs.case import RunResult
from echelon_support.runs.records import Batch
from echelon_support.statuses import Status
from instances import Instance

MOST_PROBLEMS = 10
DEFINITIONS = {
    "network": "Error = (Z1* - Z1') / Z1*. Regret = (Z2 - Z1*) / Z1*.",
    "problem": "Error = |Z1* - Z1'| / |Z1*|. Regret = |Z2 - Z1*| / |Z1*|.",
}


def _show_optimum(found: Comparison | FormulationStudy) -> None:
    z1, bound = objective(found.z1), objective(found.z1_bound)
    low, high = (z1, bound) if found.maximise else (bound, z1)
    claim = f"= {z1}, proven" if found.z1_proven else f"is not proven; it lies from {low} to {high}"
    say(f"{found.instance}: Z1* {claim}", "bold")


def _show_unsolved(result: RunResult, name: str) -> None:
    show_solution(result, name) if isinstance(result, Solution) else show_result(result)


def _show_exact(found: Comparison) -> None:
    _show_optimum(found)
    exact = found.exact
    if found.exact_runs[1:]:
        print_table(exact_table(plain_rows(found.exact_frame()), "Exact methods"))
    else:
        say(f"({how_proved(exact) if isinstance(exact, Solution) else how_solved(exact)})")


def _print_settings(table: Table) -> None:
    """The settings share one column, which can wrap and so leaves the numbers whole."""
    count = sum(column.key in SETTING for column in table.columns)
    rows = [
        (" ".join(map(str, [row[count - 1], *row[: count - 1]])), *row[count:])
        for row in table.rows
    ]
    columns = (Column("setting", "Segments"), *table.columns[count:])
    print_table(replace(table, columns=columns, rows=rows) if count > 1 else table)


def _print_accuracy(found: Comparison, table: Table) -> None:
    _print_settings(table)
    if found.piecewise:
        words = kind_of(found.exact).wording
        z2 = f"the true {words.value} of its {words.solution}"
        say(f"Z1' is the MILP's optimum, and Z2 {z2}.", "dim")
        say(DEFINITIONS[words.case], "dim")
    if not all(row.z1_prime_proven for row in found.piecewise):
        say(UNSOLVED, "dim")


def show_comparison(found: Comparison, source: object = None) -> None:
    if found.best.design is None:
        _show_unsolved(found.exact, found.instance)
        return
    _show_exact(found)
    say_each(found.exact.notes)
    table = accuracy_tables.accuracy_table(found.piecewise, found.z1_proven)
    caption = accuracy_tables.timing_caption(row.timing for row in found.piecewise)
    _print_accuracy(found, replace(table.without("error_bound"), caption=caption))
    if isinstance(found.best, Solution):  # its MILPs' notes only repeat the table
        print_values(found.best)
        return
    say_each(dict.fromkeys(note for row in found.piecewise for note in row.result.notes))
    print_design(found.best, source if isinstance(source, Instance) else None)


def show_formulations(study: FormulationStudy) -> None:
    if study.z1 is None:
        _show_unsolved(study.best, study.instance)
    else:
        _show_optimum(study)
    sizes, searches = model_tables(study.models)
    if any(model.size for model in study.models):
        print_table(replace(sizes.without("relaxation", "relaxation_gap"), title="Size"))
    if study.best.status != Status.INFEASIBLE:
        relaxations = sizes.only("name", "relaxation", "relaxation_gap")
        print_table(replace(relaxations, title="Continuous relaxation (the root bound)"))
        print_table(searches.without("cost"))
    say_each(study.left_out)


def show_formulation_runs(runs: FormulationRuns, out: Path | None) -> None:
    _show_counts(runs)
    print_table(means_table(plain_rows(runs.summary())))
    _show_ending(runs, out)


def show_sweep(sweep: Sweep) -> None:
    if sweep.best.design is None:
        _show_unsolved(sweep.exact, sweep.instance)
        return
    _show_exact(sweep)
    table = accuracy_tables.accuracy_table(sweep.piecewise, sweep.z1_proven)
    caption = accuracy_tables.ERROR_BOUND_CAPTION
    _print_accuracy(sweep, replace(table.without("seconds", "timing"), caption=caption))
    _print_settings(accuracy_tables.effort_table(sweep))
    say("\nInterrupted before every setting was solved." if sweep.interrupted else "")
    for measure in MEASURES:
        wanted = f"{measure} within {100 * sweep.accuracy:g}%"
        if (best := sweep.cheapest(measure)) is None:
            say(f"No setting is certain to have its {wanted}.")
        else:
            settings = dict(best.result.settings)
            if best.timing == "decomposition":  # naming a solver would turn that off
                del settings["solver"]
            flags = " ".join(f"--{name} {settings[name]}" for name in SETTING if name in settings)
            flags += " --no-presolve" * (not settings.get("presolve", True))
            say(f"Quickest with {wanted} ({best.result.seconds:.2f} s): {flags}", "bold")


def _show_counts(batch: Batch) -> None:
    n = batch.counts()
    say(
        f"{batch.name}: {n['finished']} of {n['planned']} runs ({n['reused']} reused, "
        f"{n['failed']} failed); {n['optima_proven']} of {n['instances']} optima proven",
        "bold",
    )


def _show_ending(batch: Batch, out: Path | None) -> None:
    problems = [f"{c.instance}: {c.disagreement}" for c in batch.cases() if c.disagreement]
    problems += dict.fromkeys(
        f"{run.instance}: {run.status}: {run.message}" for run in batch.runs if run.message
    )
    show_problems(batch, problems, out)


def show_problems(batch: Batch, problems: Sequence[str], out: Path | None) -> None:
    say("")
    say_each(problems[:MOST_PROBLEMS], "- ", "red")
    if len(problems) > MOST_PROBLEMS:
        say(f"- and {len(problems) - MOST_PROBLEMS} more", "red")
    if batch.interrupted:
        say("Interrupted." + (" The same command does what is missing." if out else ""), "bold")


def show_study(study: Study, out: Path | None) -> None:
    _show_counts(study)
    words = accuracy_tables.wording_of(study)
    if summary := plain_rows(study.summary()):
        _print_settings(accuracy_tables.summary_table(summary, words))
        say(DEFINITIONS[words.case], "dim")
    print_table(exact_means_table(plain_rows(study.exact_frame()), words.case, words.solution))
    _show_ending(study, out)


def show_experiment(experiment: Experiment, out: Path | None) -> None:
    _show_counts(experiment)
    if summary := plain_rows(experiment.summary()):
        costs, regrets = means_tables(summary)
        effort = ("nonlinear_found", "paper_nonlinear_found", "linear_seconds")
        print_table(costs.without("cases", *effort))
        print_table(replace(costs.only("size", "cases", *effort), title="Effort", caption=""))
        for model in MODELS:
            keys = [column.key for column in regrets.columns if column.key.startswith(model)]
            print_table(replace(regrets.only("size", *keys), title=f"The {model} model"))
        say(
            f"Each solve was capped at {experiment.time_limit:g} s, and the nonlinear model at the "
            "linear one's mean time. The cases are not the paper's own.",
            "dim",
        )
    _show_ending(experiment, out)
