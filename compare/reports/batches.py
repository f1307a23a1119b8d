"""What the pages of many instances share: cautions, failures and performance profiles."""

import math
from collections.abc import Callable, Mapping

from matplotlib.axes import Axes

from compare.reports.accuracy_tables import case_column, wording_of
from echelon_support.pages import drawing
from echelon_support.pages.page import Chart, Section
from echelon_support.pages.tables import Column, Table
from echelon_support.pages.text import count, counted
from echelon_support.rows import SHORTEST_SECONDS
from echelon_support.runs.case import RunOptions
from echelon_support.runs.records import Batch

UNFINISHED = "Interrupted: this page covers only the runs that had finished."


def key_figures(batch: Batch) -> dict[str, str]:
    counts = batch.counts()
    return {
        f"{wording_of(batch).case.title()}s": count(counts["instances"]),
        "Optima proven": f"{counts['optima_proven']:,} of {counts['instances']:,}",
        "Runs finished": f"{counts['finished'] - counts['failed']:,} of {counts['planned']:,}",
    }


def batch_cautions(batch: Batch) -> list[str]:
    counts = batch.counts()
    cautions = [UNFINISHED] * batch.interrupted
    if counts["failed"]:
        cautions.append(f"{counted(counts['failed'], 'run')} failed; see Failures.")
    if counts["disagreements"]:
        cases = counted(counts["disagreements"], wording_of(batch).case)
        cautions.append(
            f"Methods contradict each other on {cases}, whose figures are left out; see Failures."
        )
    return cautions


def versions_of(batch: Batch) -> dict[str, str]:
    """Runs of a cluster, or resumed ones, can differ: every version that was used is listed."""
    used: dict[str, set[str]] = {}
    for run in batch.runs:
        for package, version in run.result.versions.items() if run.result else ():
            used.setdefault(package, set()).add(version)
    return {package: " and ".join(sorted(found)) for package, found in used.items()}


def failure_sections(batch: Batch) -> list[Section]:
    rows = []
    for case in batch.cases():
        if case.disagreement:
            rows.append((case.instance, "disagreement", len(case.runs), case.disagreement))
        troubles = [(run.status, run.message) for run in case.runs if run.message]
        rows += [(case.instance, t[0], troubles.count(t), t[1]) for t in dict.fromkeys(troubles)]
    outcome = Column("status", "Status"), Column("runs", "Runs", count), Column("message", "Why")
    columns = case_column(wording_of(batch).case), *outcome
    table = Table("problems", "Runs without an answer", columns, rows)
    return [Section("Failures", tables=[table])] if rows else []


def performance_ratios(times: Mapping[str, Mapping[str, float]]) -> dict[str, list[float]]:
    """For each method, its sorted times as multiples of the quickest on each instance it solved."""
    quickest: dict[str, float] = {}
    for solved in times.values():
        for instance, time in solved.items():
            quickest[instance] = min(quickest.get(instance, math.inf), max(time, SHORTEST_SECONDS))
    return {
        method: sorted(max(time / quickest[instance], 1.0) for instance, time in solved.items())
        for method, solved in times.items()
    }


def profile_chart(batch: Batch, name_of: Callable[[RunOptions], str]) -> Chart:
    """Dolan and Moré's performance profile, with a line for each name."""
    times: dict[str, dict[str, float]] = {}
    for run in batch.runs:
        solved, result = times.setdefault(name_of(run.options), {}), run.result
        if (
            result
            and result.stopped_by.is_finished
            and (result.design or result.objective is not None)
        ):
            solved[run.instance] = result.seconds
    instances, noun = len({run.instance for run in batch.runs}), wording_of(batch).case
    ratios = performance_ratios(times)
    end = 1.5 * max((found[-1] for found in ratios.values() if found), default=1.0) + 1

    def plot(axes: Axes) -> None:
        for position, (method, found) in enumerate(ratios.items()):
            shares = [solved / instances for solved in range(len(found) + 1)]
            style = drawing.series_style(position)
            del style["marker"]
            axes.step([1, *found, end], [*shares, shares[-1]], where="post", label=method, **style)
        axes.set(xlim=(0.95, end), ylim=(0, 1.03), ylabel=f"{noun.title()}s solved")
        drawing.log_x(axes, "Time, as a multiple of the quickest")
        drawing.as_percent(axes.yaxis)

    caption = "Higher and further left is better. A run stopped by a limit never counts as solved."
    size = drawing.size_for(list(ratios))
    return drawing.chart("profile", "Performance profile", caption, plot, **size)
