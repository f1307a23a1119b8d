"""Results on disk: the JSON record beside tidy tables."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from echelon_support.atomic import writing
from echelon_support.errors import InputError, Problem
from echelon_support.spreadsheets import csv_text, is_workbook_target, write_folder, write_workbook
from instances.arguments import NETWORK, as_path, require
from instances.instance import Instance
from instances.result import Result
from instances.tables.reading.decoding import decode
from instances.tables.reading.sources import WORKBOOK_SUFFIXES, read_bytes, sheets_at
from instances.tables.saving.overview import overview
from instances.tables.saving.result_tables import result_tables

RECORD_FILE = "result.json"
RECORD_SHEET = "result_json"
SAVING_MARK = ".saving"  # in a folder whose tables may come from two different saves
FIGURES = (
    *("summary", "costs", "sites", "policies"),
    *("cost_to_serve", "baseline_savings", "baseline_changes", "service_distances"),
)
TABLE_FILES = tuple(
    f"{name}.csv" for name in (*FIGURES, "assignments", "sourcing", "supply", "sizes")
)
CHUNK = 16_000  # characters of the record in one cell, well under a cell's limit


def save_result(result: Result, path: str | Path, instance: Instance | None = None) -> None:
    """Write a result whole, and as tables for people.

    Parameters
    ----------
    result : Result
        What a solve returned.
    path : str or Path
        A folder for CSV files, or a workbook if it ends in .xlsx.
    instance : Instance, default None
        The network that was solved, which adds its IDs and its service rule, and each delivery's
        demand and distance in a workbook.

    Raises
    ------
    InputError
        If it cannot be written or would replace other tables, or `instance` holds other data.
    """
    require(result, Result, "a network's result (a Result, which solve returns)")
    require(instance, Instance | None, NETWORK)
    path = as_path(path, "a path to write a network's result to")
    check_result_target(path)
    if instance is not None and result.design is not None:
        result.require_network(instance)
    tables = result_tables(result, instance, with_deliveries=is_workbook_target(path))
    if is_workbook_target(path):
        record = json.dumps(result.to_dict())
        # The bars keep spaces at the ends of a chunk from being trimmed.
        chunks = [f"|{record[at : at + CHUNK]}|" for at in range(0, len(record), CHUNK)]
        tables[RECORD_SHEET] = pd.DataFrame({"json": chunks})
        write_workbook(path, tables, [RECORD_SHEET], overview(result, instance))
        return
    files = {f"{name}.csv": csv_text(table) for name, table in tables.items()}
    # Files are put in place in reverse order: the mark, the record, then the tables. So if the
    # process is killed among the tables, the mark tells a reader to trust only the record.
    files |= {RECORD_FILE: json.dumps(result.to_dict(), indent=1) + "\n", SAVING_MARK: ""}
    left_by_kills = (p.name for end in ("", ".csv", ".json") for p in path.glob(f".*.partial{end}"))
    write_folder(path, files, stale=[*TABLE_FILES, *left_by_kills])
    with writing(path):
        (path / SAVING_MARK).unlink(missing_ok=True)


def check_result_target(path: Path) -> None:
    """A result goes to a workbook or a folder, and replaces no table but its own."""
    taken = [] if is_workbook_target(path) else [n for n in TABLE_FILES if (path / n).exists()]
    if taken and not (path / RECORD_FILE).exists():
        cause = f"holds {taken[0]}, which is not part of a saved result: choose another folder"
        raise InputError(Problem(cause, str(path)))


def load_result(path: str | Path) -> Result:
    """Read a saved result.

    Parameters
    ----------
    path : str or Path
        A saved folder, a saved workbook or a JSON file.

    Returns
    -------
    Result
        Equal to the one that was saved.

    Raises
    ------
    InputError
        If it is not a result of a known format.
    """
    path = as_path(path, "the path of a network's saved result")
    record = read_json(path / RECORD_FILE if path.is_dir() else path)
    try:
        return Result.from_dict(record)
    except InputError as error:
        raise InputError(Problem(str(error), str(path))) from None
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(Problem(f"is not a saved result ({error})", str(path))) from None


def read_json(path: Path) -> dict[str, Any]:
    """The JSON object in a file, or the record inside a saved workbook."""
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        sheet = next((sheet for sheet in sheets_at(path) if sheet.titles[0] == RECORD_SHEET), None)
        if sheet is None:
            raise InputError(Problem("is not a workbook that a solve saved", str(path)))
        text = "".join(str(chunk)[1:-1] for chunk in sheet.load().cells[1:, :1].ravel())
    else:
        text, warning = decode(read_bytes(path), str(path))
        if warning:
            raise InputError(Problem("is not UTF-8: save it again in that encoding", str(path)))

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(record := dict(pairs)) < len(pairs):
            repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(Problem(f"gives {repeated!r} twice in one object", str(path)))
        return record

    try:
        record = json.loads(text, object_pairs_hook=without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(Problem(f"is not valid JSON: {error}", str(path))) from None
    if not isinstance(record, dict):
        raise InputError(Problem("must hold one JSON object", str(path)))
    return record
