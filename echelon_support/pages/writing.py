"""From a page to its files. The charting library is imported only when one is written."""

from dataclasses import replace
from pathlib import Path

from echelon_support.atomic import write_text
from echelon_support.errors import InputError, Problem
from echelon_support.hints import addressed
from echelon_support.pages.latex import latex_of
from echelon_support.pages.page import Page
from echelon_support.spreadsheets import write_folder


def write_page(page: Page, path: str | Path) -> None:
    from echelon_support.pages.rendering import html_of

    sections = [replace(each, points=list(map(addressed, each.points))) for each in page.sections]
    page = replace(page, cautions=list(map(addressed, page.cautions)), sections=sections)
    write_text(path, html_of(page))


def write_figures(page: Page, folder: str | Path) -> tuple[Path, ...]:
    from echelon_support.pages.drawing import images_of

    files: dict[str, str | bytes] = {}
    for chart in page.charts:
        for suffix, image in images_of(chart, "svg", "png").items():
            files[f"{chart.name}.{suffix}"] = image
    for table in page.tables:
        # The prefix keeps these apart from the tables of an instance, a result or a study.
        files[f"table-{table.name}.csv"] = table.to_csv()
        files[f"table-{table.name}.tex"] = latex_of(table)
    write_folder(Path(folder), files)
    return tuple(Path(folder, name) for name in files)


def check_targets(report: Path | None, figures: Path | None) -> None:
    """Raise `InputError` for a report or a folder of figures that must not be written."""
    if report and (report.suffix.lower() not in (".html", ".htm") or report.is_dir()):
        raise InputError(Problem("a report is written to a file ending in .html", str(report)))
    for folder in filter(None, (report and report.parent, figures)):
        nearest = next((path for path in (folder, *folder.parents) if path.exists()), None)
        if nearest and not nearest.is_dir():
            raise InputError(Problem("is a file, where a folder is needed", str(nearest)))
