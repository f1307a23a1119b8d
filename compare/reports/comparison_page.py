"""The page of `compare` and of `sweep`: the accuracy, and then the sections of the case itself."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from compare.accuracy import Accuracy
from compare.cases import kind_of
from compare.cases.comparable import Shown
from compare.comparison import Comparison, Sweep
from compare.reports import accuracy_tables as tables
from compare.reports.accuracy import accuracy_charts, by_series
from compare.reports.exact_methods import exact_table
from compare.reports.time_chart import MILP, NO_BOUND, Timed, time_chart
from compare.settings import joint_timing
from echelon_support.pages.page import Chart, Page, Section
from echelon_support.pages.tables import Unproven
from echelon_support.pages.text import INTERRUPTED, UNSOLVED, counted, objective, seconds
from echelon_support.rows import plain_rows


def comparison_page(found: Comparison, source: object = None) -> Page:
    """`source` is what was solved, from which its adapter may show more."""
    kind, rows, proven = kind_of(found.exact), found.piecewise, found.z1_proven
    words, featured = kind.wording, _featured(found)
    title = "Segment sweep" if isinstance(found, Sweep) else "Exact against piecewise"
    ends = (found.z1, found.z1_bound) if found.maximise else (found.z1_bound, found.z1)
    optimum = tables.Z1.text(found.z1 if proven else Unproven(*ends))
    results = found.solutions, _names(found), found.best, featured and featured.result
    page = kind.own_page(Shown(title, found.instance, optimum, proven, *results), source)
    if found.z1 is None:
        return page
    figures, finding, lead = {optimum_heading(proven): optimum}, page.finding, ""
    if featured:
        finding, lead = _accuracy_finding(featured, found) or (finding, lead)
        z1_prime = tables.Z1_PRIME.text(tables.z1_prime_of(featured))
        figures[f"Z1' with {_chords(featured)}"] = z1_prime
        figures[f"True {words.value} of its {words.solution} Z2"] = objective(featured.z2)
    else:
        lead = f"No piecewise model found a feasible {words.solution}."
    if rows and isinstance(found, Sweep):
        finding, lead = _sweep_finding(found), _sweep_lead(found)
    return replace(
        page,
        finding=finding,
        lead=lead,
        key_figures={**figures, **page.key_figures},
        cautions=[*_cautions(rows, proven, found.interrupted), *page.cautions],
        sections=[*_sections(found), *page.sections],
    )


def _sections(found: Comparison) -> list[Section]:
    rows, proven, exact = found.piecewise, found.z1_proven, plain_rows(found.exact_frame())
    efforts = [exact_table(exact, "Exact methods")] * bool(exact)
    if not rows:
        return [Section("Time and size", tables=efforts)] * bool(efforts)
    efforts.append(tables.effort_table(found))
    charts, table = accuracy_charts(rows, proven), tables.accuracy_table(rows, proven)
    return [
        Section("Accuracy", kind_of(found.exact).wording.definitions, charts, [table]),
        Section("Time and size", "", _time_charts(found, exact), efforts),
    ]


def _names(found: Comparison) -> list[str]:
    """Of the models in `solutions`."""
    varied, exact = tables.varied_settings(found.piecewise), [run.name for run in found.exact_runs]
    if not exact or exact == ["auto"]:
        exact = [found.exact_method]
    settings = ({**row.result.settings, "segments": row.segments or 0} for row in found.piecewise)
    return [exact[0], *(tables.setting_name(each, varied) for each in settings), *exact[1:]]


def _time_charts(found: Comparison, exact: Sequence[Mapping[str, Any]]) -> list[Chart]:
    proven = found.z1_proven
    rows = [r for r in found.piecewise if r.segments and tables.error_of(r, proven) is not None]
    timings, series = [row.timing for row in rows], {}
    varied = tables.varied_settings(rows)
    for name, own in by_series(
        rows, varied, lambda r: {**r.result.settings, **r.figures()}
    ).items():
        timed = tables.timed_name(name or MILP, joint_timing(row.timing for row in own), timings)
        series[timed] = [
            Timed(r.result.seconds, tables.error_of(r, proven), r.segments) for r in own
        ]
    points = {
        row["name"]: Timed(row["seconds"], NO_BOUND if error is None else error)
        for row, error in ((row, tables.known(row, "error")) for row in exact)
    }
    return [time_chart(series, points, timings)] * (len(rows) + len(points) > 2)


def optimum_heading(is_proven: bool) -> str:
    return f"Optimum Z1*, {'proven' if is_proven else 'not proven'}"


def _featured(found: Comparison) -> Accuracy | None:
    """The piecewise model that the page describes: a sweep's choice, or else the finest."""
    if isinstance(found, Sweep) and (row := found.cheapest("error") or found.cheapest("regret")):
        return row
    solved = (row for row in found.piecewise if row.z2 is not None)
    return max(solved, key=lambda row: (row.z1_prime_proven, row.segments or 0), default=None)


def _cautions(rows: Sequence[Accuracy], z1_proven: bool, interrupted: bool) -> list[str]:
    cautions = [INTERRUPTED] * interrupted
    if not z1_proven:
        cautions.append("The optimum Z1* is not proven, so every error and regret is a range.")
    if unsolved := sum(not row.z1_prime_proven for row in rows):
        among = f"{unsolved} of {len(rows)}"
        cautions.append(f"Piecewise models not solved to the end: {among}. {UNSOLVED}")
    return cautions


def _chords(row: Accuracy) -> str:
    is_adaptive = row.result.settings.get("breakpoints") == "adaptive"
    return "adaptive breakpoints" if is_adaptive else counted(row.segments or 0, "segment")


def _accuracy_finding(row: Accuracy, found: Comparison) -> tuple[str, str] | None:
    """The headline and the lead. None if a share is infinite, since the optimum is 0."""
    words, proven = kind_of(row.result).wording, found.z1_proven
    error, regret = tables.error_of(row, proven), tables.regret_of(row, proven)
    if error is None or regret is None:
        return None
    loss = words.loss.format(tables.REGRET.text(regret)) if regret else "is optimal"
    whose = f"its {words.solution}"
    if not row.z1_prime_proven:
        whose = f"the {words.solution} that it had reached when stopped"
    error_text, regret_text = tables.ERROR.text(error), tables.REGRET.text(regret)
    return (
        f"With {_chords(row)}, the error is {error_text} and the regret {regret_text}.",
        f"The piecewise model {'over' if found.maximise else 'under'}states the optimum by "
        f"{error_text}, and {whose} {loss}.",
    )


def _wanted(sweep: Sweep) -> str:
    return f"{100 * sweep.accuracy:.6g}%"


def _sweep_finding(sweep: Sweep) -> str:
    if (row := sweep.cheapest("error")) is None:
        return f"No setting is known to bring the error within {_wanted(sweep)}."
    return f"The quickest setting for an error within {_wanted(sweep)} is {_chords(row)}."


def _sweep_lead(sweep: Sweep) -> str:
    for_error, for_regret = sweep.cheapest("error"), sweep.cheapest("regret")
    varied, wanted = tables.varied_settings(sweep.piecewise), _wanted(sweep)
    solution = kind_of(sweep.exact).wording.solution

    def named(row: Accuracy) -> str:
        name = tables.setting_name(row.result.settings, varied)
        timing = f", {row.timing}" if row.result.presolved else ""
        return f"{name} ({seconds(row.result.seconds)} s{timing})"

    sentences = [f"That setting is {named(for_error)}."] if for_error else []
    if for_regret is None:
        sentences.append(f"No setting is known to bring the regret within {wanted}.")
    elif for_regret is for_error:
        sentences.append(f"It is also the quickest to so good a {solution}.")
    else:
        sentences.append(f"A {solution} within {wanted} of the optimum needs {named(for_regret)}.")
    return " ".join(sentences)
