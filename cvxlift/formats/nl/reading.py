"""From a path to a problem."""

import os
import warnings
from pathlib import Path

import cvxpy as cp

from cvxlift.formats.nl.assembling import assemble
from cvxlift.formats.nl.files import column_names, model_bytes, refusal, row_names
from cvxlift.formats.nl.graph import ExpressionGraph
from cvxlift.formats.nl.header import read_header
from cvxlift.formats.nl.limits import SPARE_COEFFICIENTS, UnreadableError
from cvxlift.formats.nl.records import BinaryRecords, Records, TextRecords
from cvxlift.formats.nl.segments import NlModel, SegmentReader
from echelon_support.errors import InputError


def read(path: str | os.PathLike[str]) -> cp.Problem:
    """Read a problem from an AMPL .nl file, text or binary, as Pyomo, JuMP and AMPL write them.

    The problem has up to three vector variables, named "continuous", "binary" and "integer".
    `cvxlift.entries.values_by_name` gives their entries by the names in the file.

    Parameters
    ----------
    path : str or path
        The file, such as "model.nl". Names come from model.col and model.row beside it, if they
        exist.

    Returns
    -------
    cvxpy.Problem
        The file's problem, which need not be DCP. Without an objective, it minimises 0.

    Raises
    ------
    InputError
        If the file is damaged or too large, or holds something that is not supported, such as a
        sine or a special ordered set. The message gives the file, the line or byte, and the cause.

    Warns
    -----
    UserWarning
        If the file has several objectives. The first is taken.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of an .nl file, not a {type(path).__name__}")
    path = Path(path)
    model = _model(path)
    header = model.header
    try:
        problem = assemble(model, column_names(path, header), row_names(path, header))
    except UnreadableError as error:
        raise refusal(path, str(error)) from None
    if header.objectives > 1:
        warnings.warn(
            f"{path} has {header.objectives} objectives: the first is taken", stacklevel=2
        )
    return problem


def _model(path: Path) -> NlModel:
    data = model_bytes(path)
    lines = TextRecords(data)
    records: Records = lines
    try:
        header = read_header(lines, len(data))
        if header.byte_order:
            records = BinaryRecords(data, lines.offset, header.byte_order)
        graph = ExpressionGraph(header.variables, len(data) + SPARE_COEFFICIENTS)
        return SegmentReader(records, header, graph).read()
    except UnreadableError as error:
        raise refusal(path, str(error), records.place) from None
