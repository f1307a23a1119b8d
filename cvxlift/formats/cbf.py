"""A model in the Conic Benchmark Format, which states each row as A x + b in a cone.

Every variable is free, so bounds are rows. Version 1 has all that is needed, and every reader
takes it.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

import numpy as np
from scipy import sparse

from cvxlift.solvers.matrix import MatrixModel
from echelon_support.arrays import Floats
from echelon_support.records import ModelSize

VERSION = 1
LONGEST_LINE = 509  # readers hold 512 bytes, with the line's end and a null


def write_cbf(
    model: MatrixModel, names: Sequence[str], comments: Sequence[str], file: TextIO
) -> ModelSize:
    """Returns the size in the file, where bounds count as rows."""
    rows, constants, cones = _conic_rows(model)
    file.writelines(map(_comment, comments))
    for keyword, lines in _sections(model, rows, constants, cones):
        file.write(f"{keyword}\n")
        file.writelines(f"{line}\n" for line in lines)
        file.write("\n")
    file.write(_comment("The name of each variable, after its index:"))
    file.writelines(_comment(f"{column} {name}") for column, name in enumerate(names))
    norms = [size for kind, size in cones if kind == "Q"]
    linear = len(constants) - sum(norms)
    return ModelSize(len(model.cost), model.size.binaries, linear, int(rows.nnz), len(norms))


def _conic_rows(model: MatrixModel) -> tuple[sparse.csr_array, Floats, list[tuple[str, int]]]:
    """A and b, and the cones that take their rows in turn."""
    identity = sparse.eye_array(len(model.cost), format="csr")
    rows = sparse.vstack([-model.rows, identity, -identity], format="csr")
    constants = np.concatenate([model.rhs, -model.lower, model.upper])
    count, is_fixed = len(model.rhs), model.lower == model.upper
    floors, ceilings = count + np.arange(2 * len(model.cost)).reshape(2, -1)
    norms = [cone for cone in model.cones() if len(cone) > 1]
    radii = np.array([cone[0] for cone in model.cones() if len(cone) == 1], int)

    zero = np.concatenate([np.arange(model.equalities), floors[is_fixed]])
    limits = np.arange(model.equalities, model.linear_rows)
    nonnegative = np.concatenate([limits, radii, floors[~is_fixed], ceilings[~is_fixed]])
    nonnegative = nonnegative[constants[nonnegative] < np.inf]  # the others always hold
    order = np.concatenate([zero, nonnegative, *norms])
    rows, constants = rows[order], constants[order]

    # CBF has no infinity. A row that still has one never holds, and neither does 0 x - 1.
    is_impossible = np.isinf(constants)
    rows.data[np.repeat(is_impossible, np.diff(rows.indptr))] = 0.0
    constants[is_impossible] = -1.0
    rows.sum_duplicates()
    rows.eliminate_zeros()
    cones = [("L=", len(zero)), ("L+", len(nonnegative)), *(("Q", len(cone)) for cone in norms)]
    return rows, constants, [cone for cone in cones if cone[1]]


def _sections(
    model: MatrixModel, rows: sparse.csr_array, constants: Floats, cones: list[tuple[str, int]]
) -> Iterator[tuple[str, Iterable[object]]]:
    """The structure, and then the data, in the order that the format prescribes."""
    sense, width = -1.0 if model.maximise else 1.0, len(model.cost)
    yield "VER", [VERSION]
    yield "OBJSENSE", ["MAX" if model.maximise else "MIN"]
    yield "VAR", [f"{width} 1", f"F {width}"]
    if model.integer.any():
        yield "INT", _counted(np.flatnonzero(model.integer))
    if cones:
        yield "CON", [f"{len(constants)} {len(cones)}", *(f"{kind} {size}" for kind, size in cones)]
    if model.cost.any():
        yield "OBJACOORD", _nonzeros(sense * model.cost)
    if model.offset:
        yield "OBJBCOORD", [sense * float(model.offset)]
    if rows.nnz:
        entries = rows.tocoo()
        yield "ACOORD", _counted(entries.row, entries.col, entries.data)
    if constants.any():
        yield "BCOORD", _nonzeros(constants)


def _nonzeros(vector: Floats) -> Iterator[object]:
    return _counted(np.flatnonzero(vector), vector[vector != 0])


def _counted(*fields: np.ndarray) -> Iterator[object]:
    """The number of entries, and a line for each. `repr` loses no digit."""
    yield len(fields[0])
    for entry in zip(*(field.tolist() for field in fields), strict=True):
        yield " ".join(map(repr, entry))


def _comment(text: str) -> str:
    """One line of ASCII, whatever the text. A reader would take the rest of a long one as data."""
    return f"# {text.encode('unicode_escape').decode()}"[:LONGEST_LINE] + "\n"
