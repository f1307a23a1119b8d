"""A model as a file. SCIP writes LP, MPS and CIP, and `cbf.py` writes CBF."""

import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pyscipopt
from pyscipopt import quicksum
from pyscipopt.scip import GenExpr, buildGenExprObj

from cvxlift.formats.cbf import write_cbf
from cvxlift.formats.file_names import Namespace
from cvxlift.solvers.matrix import Box, MatrixModel
from echelon_support.atomic import replacing
from echelon_support.errors import InputError, Problem
from echelon_support.records import ModelSize

COMMENT_MARKS = {".lp": "\\", ".mps": "*", ".cip": "#"}
LEAST_SQUARE = 1e-6  # a reader may take a smaller weight of a square for 0
SUFFIXES = (*COMMENT_MARKS, ".cbf")
LAST_LINES = (b"End", b"ENDATA", b"END")
SOLVER_INFINITY = 1e20
ROUNDING = 1e-9  # a bound this near a whole number stands for it
HEAD_BYTES = 4096


def write_model(
    matrices: MatrixModel, names: Sequence[str], path: Path, comments: Sequence[str] = ()
) -> ModelSize:
    """The suffix of `path` picks the format. `names` must be legal and distinct, `comments` ASCII.

    Returns the size in the file, with the columns and rows that its format needs.
    """
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES or path.is_dir():
        cause = f"a model is written to a file ending in {', '.join(SUFFIXES)}"
        raise InputError(Problem(cause, str(path)))
    _require_writable(matrices)
    if suffix != ".cbf":
        return _write_by_scip(matrices, names, path, comments)
    with replacing(path) as scratch, scratch.open("w", encoding="ascii", newline="") as file:
        return write_cbf(matrices.with_box(_file_bounds(matrices)), names, comments, file)


def _require_writable(matrices: MatrixModel) -> None:
    """Refuse a model whose file would state another problem."""
    if matrices.sos2:
        raise InputError(
            "special ordered sets cannot be written to a file: choose an encoding with binaries, "
            'such as "logarithmic"'
        )
    if matrices.separator or matrices.relations:
        raise InputError(
            "a file holds only linear rows and second-order cones, and this model has other "
            "terms: piecewise.approximate(problem) gives one that can be written"
        )
    finite = np.r_[matrices.cost, matrices.offset, matrices.rows.data]
    finite = np.r_[finite, matrices.rhs[matrices.linear_rows :]]
    if not np.isfinite(finite).all() or np.isnan(matrices.rhs).any():
        raise InputError("the model has a coefficient that is not a finite number")
    numbers = np.r_[matrices.cost, matrices.offset, matrices.rows.data, matrices.rhs]
    if np.abs(numbers[np.isfinite(numbers)]).max() >= SOLVER_INFINITY:
        raise InputError(
            f"the model holds a number of {SOLVER_INFINITY:g} or more, which solvers read as "
            "infinite: use a larger unit of money, or remove prohibitive lanes and sites"
        )


def _write_by_scip(
    matrices: MatrixModel, names: Sequence[str], path: Path, comments: Sequence[str]
) -> ModelSize:
    """A cone is written squared, with a radius of at least 0.

    CIP could hold the norm itself, but SCIP 10 then proves wrong optima.
    """
    suffix = path.suffix.lower()
    if matrices.maximise and suffix == ".mps":  # readers disagree on how MPS states a sense
        matrices = replace(matrices, maximise=False)
        comments = [*comments, "The objective is the negative of one to maximise."]
    model = _named_model(matrices, names)
    header = "".join(f"{COMMENT_MARKS[suffix]} {line}\n" for line in comments)
    with replacing(path) as scratch, tempfile.TemporaryDirectory() as folder:
        body = Path(folder, f"model{suffix}")
        model.writeProblem(str(body), verbose=False)
        with body.open("rb") as source, scratch.open("wb") as target:
            source.seek(-16, 2)
            if not source.read().rstrip().endswith(LAST_LINES):  # SCIP ignores a full disk
                raise InputError(Problem(f"cannot be written: {folder} is full", str(path)))
            source.seek(0)
            target.write(header.encode("ascii"))
            if suffix == ".mps":  # GLPK refuses the section that states the sense
                head = source.read(HEAD_BYTES)
                target.write(re.sub(rb"OBJSENSE\s+MIN\s*?\n", b"", head, count=1))
            shutil.copyfileobj(source, target)
    size, copies = matrices.size, model.getNVars() - matrices.size.variables
    rows, nonzeros = model.getNConss() - size.cones, size.nonzeros + 2 * copies
    return ModelSize(size.variables + copies, size.binaries, rows, nonzeros, size.cones)


def _named_model(matrices: MatrixModel, names: Sequence[str]) -> pyscipopt.Model:
    rows, sites = matrices.rows, [_sites_in(name) for name in names]

    def entries(row: int) -> list[tuple[int, float]]:
        span = slice(rows.indptr[row], rows.indptr[row + 1])
        return list(zip(rows.indices[span].tolist(), rows.data[span].tolist(), strict=True))

    def shared_sites(within: Sequence[int]) -> str:
        """The sites that all variables of these rows belong to, in parentheses."""
        owners = [sites[column] for row in within for column, _ in entries(row) if sites[column]]
        shared = [site for site in owners[0] if all(site in o for o in owners)] if owners else []
        return f"({','.join(shared)})" if shared else ""

    cones = {f"{n}{shared_sites(cone)}": cone for n, cone in enumerate(matrices.cones(), 1)}
    names, (lower, upper) = list(names), _file_bounds(matrices)
    claim, is_named = Namespace(names).claim, np.zeros(len(names), bool)
    for variable, first in matrices.variables:
        is_named[first : first + variable.size] = variable.name() != f"var{variable.id}"

    def is_bare(row: int) -> bool:
        return len(entries(row)) == 1 and not matrices.rhs[row]

    for tag, cone in cones.items():
        if is_bare(cone[0]) and (radius := entries(cone[0])[0])[1] < 0:
            lower[radius[0]] = max(lower[radius[0]], 0.0)
            if names[radius[0]].startswith("auxiliary") and not is_named[radius[0]]:
                names[radius[0]] = claim(f"radius{tag}")

    # Readers refuse bounds that cross, so the upper one becomes a row.
    ceilings = {column: upper[column] for column in np.flatnonzero(lower > upper)}
    upper[list(ceilings)] = lower[list(ceilings)]

    model = pyscipopt.Model("echelon")
    model.hideOutput()
    sense, is_binary = -1 if matrices.maximise else 1, (lower == 0) & (upper == 1)
    kinds = np.where(matrices.integer, np.where(is_binary, "B", "I"), "C").tolist()
    columns = list(map(model.addVar, names, kinds, lower, upper, sense * matrices.cost))
    if matrices.maximise:
        model.setMaximize()

    # As a fixed variable, since some readers drop or refuse a constant. It also fills an
    # objective or a row that would be empty, which GLPK refuses.
    level, weight = (1.0, matrices.offset) if matrices.offset else (0.0, 1.0)
    constant = cache(lambda: model.addVar(claim("constant"), "C", level, level, sense * weight))
    if matrices.offset or not matrices.cost.any():
        constant()
    for row, rhs in enumerate(matrices.rhs[: matrices.linear_rows].tolist()):
        is_equality = row < matrices.equalities
        if (entries(row) and rhs < np.inf) or rhs < 0 or (is_equality and rhs):  # else it holds
            terms = [value * columns[column] for column, value in entries(row)]
            side = quicksum(terms) if terms else constant() - level
            name = claim(f"{'balance' if is_equality else 'limit'}{row + 1}{shared_sites([row])}")
            model.addCons(side == rhs if is_equality else side <= rhs, name)
    for column, ceiling in ceilings.items():
        model.addCons(columns[column] <= ceiling, claim(f"upper_{names[column]}"))
    if not (model.getNConss() or cones):
        model.addCons(constant() == level, claim("balance1"))

    # SCIP would write a binary's square as the binary, and no reader would then see a cone.
    in_cones = np.unique(rows[matrices.linear_rows :].indices)
    for column in in_cones[matrices.integer[in_cones]]:
        binary = columns[column]
        copy = claim(f"copy_{names[column]}")
        columns[column] = model.addVar(copy, "C", lower[column], upper[column])
        model.addCons(columns[column] == binary, claim(f"same_{names[column]}"))

    def square(row: int, times_used: Counter[int], *, is_radius: bool) -> GenExpr:
        ((column, value), *_) = entries(row) or [(0, 0.0)]
        is_alone = is_bare(row) and times_used[column] == 1 and value**2 >= LEAST_SQUARE
        if is_alone and not (is_radius and value > 0):
            variable = columns[column]
        else:
            name = claim(f"entry{row + 1}")
            variable, value = model.addVar(name, lb=0.0 if is_radius else None), 1.0
            side = quicksum(weight * columns[column] for column, weight in entries(row))
            model.addCons(variable + side == matrices.rhs[row], claim(f"balance{row + 1}"))
        # As a power: SCIP writes the product x * x to MPS as two entries for one place.
        return value**2 * buildGenExprObj(variable) ** 2

    for tag, cone in cones.items():
        times_used = Counter(column for row in cone for column, _ in entries(row))
        step = matrices.rhs[cone[0]] - matrices.rhs[cone[1]] if len(cone) > 2 else 0.0
        if step > 0 and entries(cone[0]) == entries(cone[1]):
            # The first two squares differ by a linear function. SCIP errs less often on that form.
            side = quicksum(weight * columns[column] for column, weight in entries(cone[0]))
            limit = step * (2 * (matrices.rhs[cone[0]] - side) - step)
            others = [square(row, times_used, is_radius=False) for row in cone[2:]]
        else:
            limit, *others = (square(row, times_used, is_radius=row == cone[0]) for row in cone)
        model.addCons(sum(others) - limit <= 0, claim(f"cone{tag}"))
    return model


def _file_bounds(matrices: MatrixModel) -> Box:
    """Whole on integers, since GLPK refuses a fraction, and infinite from `SOLVER_INFINITY`."""
    lower = np.where(matrices.integer, np.ceil(matrices.lower - ROUNDING), matrices.lower)
    upper = np.where(matrices.integer, np.floor(matrices.upper + ROUNDING), matrices.upper)
    lower[lower <= -SOLVER_INFINITY], upper[upper >= SOLVER_INFINITY] = -np.inf, np.inf
    return Box(lower + 0.0, upper + 0.0)  # without negative zeros


def _sites_in(name: str) -> list[str]:
    """The sites in a name such as serve(W1,R2) or plant_mean(P1)_pick(3)."""
    found = re.search(r"\((.*?)\)", name)
    return found[1].split(",") if found and not name.startswith("auxiliary") else []
