"""Instances and designs from files, frames and bundled names."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from echelon_support.errors import InputError, Problem, printable
from instances.arguments import NETWORK, as_path, require
from instances.design import Design
from instances.instance import Instance
from instances.tables.assembly import assemble
from instances.tables.cells.findings import Findings
from instances.tables.cells.grid import Sheet
from instances.tables.cells.vocabulary import suggestion
from instances.tables.designs.reader import read_design
from instances.tables.reading.sources import foreign_sheets, frame_sheet, is_table_file, sheets_at
from instances.tables.saving.results import RECORD_FILE

__all__ = ["Source", "from_frames", "load_design", "load_instance", "refuse_overwrite"]

Source = Instance | str | Path
ANY_SOURCE = "a network (an Instance, a path or a bundled name)"
BUNDLED = Path(__file__).parent / "data"
BUNDLED_DESIGNS = BUNDLED / "designs"
logger = logging.getLogger("instances")


def load_instance(source: Source, *, strict: bool = False) -> Instance:
    """Read a network. Its `warnings` also go to the logger "instances".

    Parameters
    ----------
    source : Instance, str or Path
        A folder of tables, a workbook, or a bundled name such as "paper".
    strict : bool, default False
        Make every warning an error.

    Returns
    -------
    Instance
        `source` itself, if it is one.

    Raises
    ------
    InputError
        With every problem found, each with its place.
    """
    instance = source if isinstance(source, Instance) else _read(*sheets_of(source), strict)
    if strict and instance.warnings:
        raise InputError(*instance.warnings)
    return instance


def load_design(path: str | Path, instance: Instance | None = None) -> Design:
    """Read a design. Warnings go to the logger "instances".

    Its tables have the columns retailer and warehouse, warehouse and plant, and optionally
    supplier, plant and quantity. A retailer in several rows needs a column share or quantity.

    Parameters
    ----------
    path : str or Path
        A JSON file, a saved result, tables, a network whose retailers have a column such as
        "Current DC", or a bundled name. A path that exists wins.
    instance : Instance, default None
        Its network, whose IDs may then stand for names. If that leaves the warehouses no choice
        of plant, the table of retailers is enough.

    Returns
    -------
    Design
        With the names of `instance`, but not yet checked against its rules.

    Raises
    ------
    InputError
        With every problem found, each with its place.
    """
    return design_and_warnings(path, instance)[0]


def design_and_warnings(
    path: str | Path, instance: Instance | None, *, quiet: bool = False
) -> tuple[Design, tuple[str, ...]]:
    """What `load_design` returns, and what it logs unless it is `quiet`."""
    given = as_path(path, "the path or the bundled name of a network's design")
    require(instance, Instance | None, NETWORK)
    is_bundled = str(path) in (folder.name for folder in BUNDLED_DESIGNS.iterdir())
    if not given.exists() and (is_bundled or str(path) in bundled_names()):
        given = (BUNDLED_DESIGNS if is_bundled else BUNDLED) / path
    findings = Findings()
    design = read_design(given, instance, findings)
    for warning in () if quiet else findings.warnings:
        logger.warning("%s", printable(warning))
    return design, tuple(findings.warnings)


def from_frames(
    *,
    suppliers: pd.DataFrame | None = None,
    plants: pd.DataFrame | None = None,
    warehouses: pd.DataFrame | None = None,
    retailers: pd.DataFrame | None = None,
    lanes: pd.DataFrame | None = None,
    settings: pd.DataFrame | Mapping[str, Any] | None = None,
    name: str = "network",
    products: pd.DataFrame | None = None,
    correlations: pd.DataFrame | None = None,
    correlation_loadings: pd.DataFrame | None = None,
) -> Instance:
    """Make an instance from its tables, which are read and checked as files are.

    Parameters
    ----------
    suppliers, plants, warehouses, retailers, lanes : DataFrame, default None
        The tables, with the columns of their files. An echelon that the network lacks may be left
        out.
    settings : DataFrame or mapping, default None
        Names and values, such as service_level.
    name : str, default "network"
        A label for results.
    products, correlations, correlation_loadings : DataFrame, default None
        The optional tables. `correlations` may be a square matrix with the names as its index.

    Returns
    -------
    Instance
        The network.

    Raises
    ------
    InputError
        With every problem found, each with its place.
    """
    if isinstance(settings, Mapping):
        settings = pd.DataFrame(list(settings.items()), columns=["name", "value"], dtype=object)
    frames = {
        "suppliers": suppliers,
        "plants": plants,
        "warehouses": warehouses,
        "retailers": retailers,
        "lanes": lanes,
        "settings": settings,
        "products": products,
        "correlations": correlations,
        "correlation_loadings": correlation_loadings,
    }
    return _read([frame_sheet(title, f) for title, f in frames.items() if f is not None], name)


def _read(sheets: list[Sheet], name: str, quiet: bool = False) -> Instance:
    findings = Findings()
    try:
        return assemble(sheets, name, findings)
    finally:  # an ignored table may be the cause of an error
        for warning in () if quiet else findings.warnings:
            logger.warning("%s", printable(warning))


def bundled_names() -> list[str]:
    return sorted(path.name for path in BUNDLED.iterdir() if any(path.glob("*.csv")))


def locate(source: str | Path) -> Path:
    """A path that holds tables wins over a bundled name."""
    path, names = as_path(source, ANY_SOURCE), bundled_names()
    try:
        if str(source) in names and not _holds_instance(path):
            return BUNDLED / str(source)
        if str(source) and path.expanduser().exists():
            return path.expanduser()
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(Problem(f"cannot be read: {error}", str(source))) from None
    hint = suggestion(path.name, [*beside, *names])
    cause = f"is neither a file, a folder nor a bundled instance ({', '.join(names)}){hint}"
    raise InputError(Problem(cause, str(source) or "''"))


def _holds_instance(path: Path) -> bool:
    is_result = (path / RECORD_FILE).exists()
    return path.is_dir() and not is_result and any(map(is_table_file, path.iterdir()))


def sheets_of(source: str | Path) -> tuple[list[Sheet], str]:
    """The sheets of a source, and the name that its instance gets."""
    path = locate(source)
    sheets = sheets_at(path)
    if path.is_file() and sheets and not sheets[0].workbook:
        cause = "is one table, but an instance has several: give the folder that holds them"
        raise InputError(Problem(cause, str(source)))
    if not sheets:
        raise InputError(Problem("holds no .csv, .xlsx, .xls or .ods file", str(source)))
    if path.is_dir():
        return sheets + foreign_sheets(path), path.resolve().name
    return sheets, path.stem


def refuse_overwrite(output: str | Path, *inputs: Source) -> None:
    """Raise `InputError` if writing the file or folder `output` would damage an input."""
    target = as_path(output, "a path to write to")
    for source in inputs:
        if isinstance(source, Instance):
            continue
        as_path(source, ANY_SOURCE)
        try:
            path = locate(source)
        except InputError:
            continue  # whoever reads it says what is wrong
        if cause := _clash(target, path):
            raise InputError(Problem(f"{cause}: choose another output", str(output)))


def _clash(target: Path, source: Path) -> str | None:
    if _is_same(target, source):
        return f"is the input {source}"
    if source.is_dir() and is_table_file(target) and _is_same(target.parent, source):
        return f"would be read as one more table of {source}"
    files = filter(is_table_file, source.iterdir()) if source.is_dir() else [source]
    for file in files:
        if _is_same(target, file):
            return f"is the input {file}"
        # A folder of output holds CSV and JSON files, so a workbook in it is safe.
        for name in (file, file.resolve()):
            if name.suffix.lower() in (".csv", ".json") and _is_same(target, name.parent):
                return f"holds the input {file}"
    return None


def _is_same(one: Path, other: Path) -> bool:
    """Through links, and through a part such as new/.. that does not exist yet."""
    try:
        return one.resolve().samefile(other)
    except (OSError, ValueError, RuntimeError):
        return False
