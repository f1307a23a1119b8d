"""Frames as CSV files or a workbook, written whole, with exact numbers and names as text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from echelon_support.atomic import replacing, writing
from echelon_support.errors import InputError, Problem

SHEET_ROWS = 1_048_576
FORMULA_START = re.compile(r"'*[=+\-@]")
NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
OTHER_FILE_SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".html", ".xls", ".xlsm", ".xlsb", ".ods")
AMOUNT = "#,##0.00"
OVERVIEW_SHEET = "overview"
OVERVIEW_WIDTHS = {"A": 42, **dict.fromkeys("BCDEF", 17)}  # characters


class Styled(NamedTuple):
    """A cell of the overview. A `role` is "title", "finding" or "heading". Text has no `format`."""

    value: Any
    role: str = ""
    format: str | None = None


def is_workbook_target(path: Path) -> bool:
    """Whether tables go to a workbook or to a folder. Other kinds of file are refused."""
    if path.suffix.lower() == ".xlsx":
        return True
    if not path.is_dir() and (path.exists() or path.suffix.lower() in OTHER_FILE_SUFFIXES):
        raise InputError(Problem("tables are written to a folder or to a .xlsx file", str(path)))
    return False


def write_tables(path: Path, frames: Mapping[str, pd.DataFrame]) -> None:
    """A workbook if `path` ends in .xlsx, and otherwise a folder of CSV files."""
    if is_workbook_target(path):
        write_workbook(path, frames)
    else:
        write_folder(path, {f"{name}.csv": csv_text(frame) for name, frame in frames.items()})


def csv_text(frame: pd.DataFrame) -> str:
    """CSV with an apostrophe before text that a spreadsheet would run. The reader removes it."""
    buffer = io.StringIO()
    columns = [[_csv_cell(cell) for cell in frame[name].tolist()] for name in frame.columns]
    # With this line end the csv module quotes both kinds of line break.
    writer = csv.writer(buffer, lineterminator="\r\n")
    writer.writerow(frame.columns)
    writer.writerows(zip(*columns, strict=True))
    text = buffer.getvalue()
    if '"' not in text:
        text = text.replace("\r\n", "\n")
    # Without a byte order mark, Excel would read UTF-8 as a legacy code page.
    return text if text.isascii() else "\ufeff" + text


def write_folder(folder: Path, files: Mapping[str, str | bytes], stale: Iterable[str] = ()) -> None:
    """Write every file in full before any takes its place, then remove the `stale` ones."""
    with writing(folder), ExitStack() as stack:
        for name, content in files.items():
            if (folder / name).is_dir():
                raise InputError(Problem("cannot be written: it is a folder", str(folder / name)))
            scratch = stack.enter_context(replacing(folder / name))
            scratch.write_bytes(content.encode() if isinstance(content, str) else content)
        for name in set(stale) - set(files):
            (folder / name).unlink(missing_ok=True)


def write_workbook(
    path: Path,
    sheets: Mapping[str, pd.DataFrame],
    hidden: Iterable[str] = (),
    overview: Sequence[Sequence[Styled]] = (),
) -> None:
    """A sheet for each frame.

    The workbook opens on the `overview`, if there is one. That is the second sheet, because
    programs such as pandas read the first.
    """
    from openpyxl.styles import Font  # slow to import
    from openpyxl.utils import get_column_letter

    for title, frame in sheets.items():
        if len(frame) >= SHEET_ROWS:
            cause = f"{len(frame):,} rows of {title} do not fit on a sheet: write a CSV folder"
            raise InputError(Problem(cause, str(path)))
    with replacing(path) as scratch, _new_workbook(scratch) as book:
        for title, frame in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title in hidden else "visible"
            sheet.freeze_panes = "A2"
            for number, name in enumerate(frame.columns, 1):
                widest = max(len(str(cell)) for cell in [name, *frame[name].head(200)])
                sheet.column_dimensions[get_column_letter(number)].width = min(widest + 3, 100)
            header = [_sheet_cell(sheet, name) for name in frame.columns]
            for cell in header:
                cell.font = Font(bold=True)
            sheet.append(header)
            for row in zip(*(frame[name].tolist() for name in frame.columns), strict=True):
                sheet.append([_sheet_cell(sheet, value) for value in row])
        if overview:
            _write_overview(book.create_sheet(OVERVIEW_SHEET, 1), overview)
            book.active = 1


@contextmanager
def _new_workbook(path: Path) -> Iterator[Any]:
    """Saved when the block ends. Any failure to write is one `OSError`, and nothing else."""
    from openpyxl import Workbook

    book, packed = Workbook(write_only=True), io.BytesIO()
    path.touch()  # fails before the work, if it must
    try:
        yield book
        book.save(packed)
    except Exception as error:
        # A sheet streams to a scratch file, which would print a traceback if it were left open.
        for sheet in book.worksheets:
            for stream in (getattr(sheet, "_rows", None), getattr(sheet, "_writer", None)):
                with suppress(Exception):
                    stream.close()  # type: ignore[union-attr]
        if type(error).__name__ == "SerialisationError":  # lxml's word for it, if that is installed
            raise OSError(str(error)) from error
        raise
    path.write_bytes(packed.getbuffer())


def _write_overview(sheet: Any, rows: Sequence[Sequence[Styled]]) -> None:
    from openpyxl.styles import Alignment, Font, PatternFill

    sheet.sheet_view.showGridLines, sheet.sheet_view.tabSelected = False, True
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    for letter, width in OVERVIEW_WIDTHS.items():
        sheet.column_dimensions[letter].width = width
    for row in rows:
        cells = [_sheet_cell(sheet, styled.value) for styled in row]
        for cell, styled in zip(cells, row, strict=True):
            if cell is not None and styled.format:
                cell.number_format, cell.alignment = styled.format, Alignment(horizontal="right")
            if styled.role:
                cell.font = Font("Calibri", 16 if styled.role == "title" else 11, bold=True)
            if styled.role == "heading":
                cell.fill = PatternFill("solid", fgColor="DFE4EA")
        sheet.append(cells)


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def _csv_cell(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value if FORMULA_START.match(value) else value
    return "" if _is_empty(value) else str(value).removesuffix(".0")


def _sheet_cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if _is_empty(value):
        return None
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, NOT_IN_XML.sub(lambda m: f"_x{ord(m[0]):04X}_", value))
        cell.data_type = "s"
        if FORMULA_START.match(value):
            cell.quotePrefix = True  # stays text when someone edits the cell
    elif isinstance(value, float):
        cell = WriteOnlyCell(sheet, repr(float(value)))  # openpyxl would keep 16 digits of 17
        cell.data_type = "n"
    else:
        cell = WriteOnlyCell(sheet, value)
    return cell
