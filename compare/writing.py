"""Which page a record gets. The charting library is imported only when one is written."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from compare.comparison import Comparison
from compare.formulation_records import FormulationRuns, FormulationStudy
from compare.study_record import Study
from cvxlift.solving.solution import Solution
from echelon_support.pages.page import Page
from echelon_support.pages.writing import check_targets, write_figures, write_page
from echelon_support.problems import is_nl_file, is_problem, refuse_problems

if TYPE_CHECKING:
    from compare.cases.network import Source


def write_report(record: object, path: str | Path, instance: Source | None = None) -> None:
    """Write a record as one HTML page that needs no other file and no network.

    Parameters
    ----------
    record : Result, Comparison, Study or the like
        What a function that solves or simulates returned.
    path : str or Path
        A file ending in .html.
    instance : Instance, str or Path, default None
        The network that was solved, which adds each retailer's flow and a map.

    Raises
    ------
    InputError
        If the record has no report, `instance` holds other data, or a file cannot be written.
    """
    check_targets(Path(path), None)
    _spare(instance, path)
    write_page(replace(page_of(record, instance), warnings=getattr(record, "warnings", ())), path)


def save_figures(
    record: object, folder: str | Path, instance: Source | None = None
) -> tuple[Path, ...]:
    """Save the report's figures as SVG and PNG, and its tables as CSV and LaTeX.

    Parameters
    ----------
    record : Result, Comparison, Study or the like
        What a function that solves or simulates returned.
    folder : str or Path
        Made if it is missing.
    instance : Instance, str or Path, default None
        The network that was solved, which adds each retailer's flow and a map.

    Returns
    -------
    tuple of Path
        The files that were written.

    Raises
    ------
    InputError
        If the record has no report, `instance` holds other data, or a file cannot be written.
    """
    check_targets(None, Path(folder))
    _spare(instance, folder)
    return write_figures(page_of(record, instance), folder)


def _spare(source: Source | None, target: str | Path) -> None:
    if source and not (is_problem(source) or is_nl_file(source)):
        from compare.cases.network import refuse_overwrite

        refuse_overwrite(target, source)


def page_of(record: object, source: Source | None) -> Page:
    from compare.reports.comparison_page import comparison_page
    from compare.reports.formulations_page import formulation_runs_page, formulations_page
    from compare.reports.study_page import study_page

    if isinstance(record, Comparison):
        return comparison_page(record, source)
    if isinstance(record, Study):
        return study_page(record)
    if isinstance(record, FormulationStudy):
        return formulations_page(record)
    if isinstance(record, FormulationRuns):
        return formulation_runs_page(record)
    if isinstance(record, Solution):
        from compare.cases.problem.page import solution_page

        return solution_page(record, Path(str(source)).stem if is_nl_file(source) else "problem")
    refuse_problems(record)
    # The other records are those of networks.
    from compare.cases.network.pages import record_page
    from compare.paper.page import experiment_page
    from compare.paper.record import Experiment

    if isinstance(record, Experiment):
        return experiment_page(record)
    return record_page(record, source)
