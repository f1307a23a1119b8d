"""From a record to its files. The charting library is imported only when one is written."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from instances import InputError, Instance, Result, load_instance
from instances.atomic import replacing, write_text
from instances.errors import Problem
from instances.loading import Source, refuse_overwrite

if TYPE_CHECKING:
    from compare.reports.page import Page


def write_report(record: object, path: str | Path, instance: Source | None = None) -> None:
    """Write a self-contained HTML page for what a function of `compare` returned.

    `instance`, the network that was solved, adds each retailer's flow and a map.
    """
    from compare.reports.rendering import html_of

    check_targets(Path(path), None, instance)
    write_text(path, html_of(_page_of(record, instance)))


def save_figures(
    record: object, folder: str | Path, instance: Source | None = None
) -> tuple[Path, ...]:
    """Save the report's figures as SVG and PNG and its tables as CSV and LaTeX; list the files."""
    from compare.reports.drawing import images_of

    check_targets(None, Path(folder), instance)
    page, files = _page_of(record, instance), {}
    for chart in page.charts:
        for suffix, image in images_of(chart, "svg", "png").items():
            files[Path(folder, f"{chart.name}.{suffix}")] = image
    for table in page.tables:
        # The prefix keeps these apart from the tables of an instance, a result or a study.
        files[Path(folder, f"table-{table.name}.csv")] = table.to_csv().encode()
        files[Path(folder, f"table-{table.name}.tex")] = table.to_latex().encode()
    for path, content in files.items():
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    return tuple(files)


def check_targets(report: Path | None, figures: Path | None, instance: Source | None) -> None:
    """Raise `InputError` for a report or a folder of figures that must not be written."""
    if report and (report.suffix.lower() not in (".html", ".htm") or report.is_dir()):
        raise InputError(Problem("a report is written to a file ending in .html", str(report)))
    for folder in filter(None, (report and report.parent, figures)):
        nearest = next((path for path in (folder, *folder.parents) if path.exists()), None)
        if nearest and not nearest.is_dir():
            raise InputError(Problem("is a file, where a folder is needed", str(nearest)))
    if instance is not None:
        for target in filter(None, (report, figures)):
            refuse_overwrite(target, instance)


def _page_of(record: object, source: Source | None) -> Page:
    from compare.comparison import Comparison
    from compare.planning.variants import Plan
    from compare.reformulation import FormulationStudy
    from compare.reports import pages
    from compare.simulation import Simulation
    from compare.studies.accuracy import Study
    from compare.studies.paper import Experiment
    from compare.sweeping import Sweep

    match record:
        case Result():
            return pages.result_page(record, _network_of(record, source))
        case Sweep():
            return pages.sweep_page(record, _network_of(record.exact, source))
        case Comparison():
            return pages.comparison_page(record, _network_of(record.exact, source))
        case FormulationStudy():
            return pages.formulations_page(record)
        case Plan():
            return pages.plan_page(record)
        case Study():
            return pages.study_page(record)
        case Experiment():
            return pages.experiment_page(record)
        case Simulation():
            return pages.simulation_page(record)
    raise InputError(f"there is no report for a {type(record).__name__}")


def _network_of(result: Result, source: Source | None) -> Instance | None:
    if source is None:
        return None
    instance = load_instance(source)
    if result.fingerprint not in (None, instance.fingerprint()):
        raise InputError(f"{instance.name} does not hold the data that this record was solved on")
    return instance
