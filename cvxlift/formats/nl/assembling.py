"""A file's model as a CVXPY problem of a few vectors."""

import math
import operator
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxlift.entries import keep_guesses, name_entries
from cvxlift.formats.nl.blocks import ColumnBlocks
from cvxlift.formats.nl.graph import AffineRow, column_row
from cvxlift.formats.nl.segments import NlModel
from cvxlift.formats.nl.signs import RowSigns

RELATIONS = {"==": operator.eq, "<=": operator.le, ">=": operator.ge}


class _RowSide(NamedTuple):
    """One relation of the row or column at `position` in the file."""

    position: int
    row: AffineRow
    bound: float


def assemble(model: NlModel, columns: Sequence[str], rows: Sequence[str]) -> cp.Problem:
    """The problem, whose entries take their names from `columns` and `rows`."""
    lower, upper = np.array(model.bounds).reshape(-1, 2).T
    is_integer = np.zeros(len(columns), bool)
    for integers in model.header.integer:
        is_integer[integers] = True
    binary = model.header.binary
    lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
    is_binary = is_integer & (lower >= 0) & (upper <= 1)
    # A variable cannot carry crossed bounds, nor a boolean any, so these become rows.
    held_lower = np.where(is_binary, 0, lower)
    held_upper = np.where(is_binary, 1, np.where(lower > upper, math.inf, upper))

    blocks, variables = ColumnBlocks(model.graph), []
    kinds = {"continuous": ~is_integer, "binary": is_binary, "integer": is_integer & ~is_binary}
    for kind, is_of_kind in kinds.items():
        if members := np.flatnonzero(is_of_kind).tolist():
            variables.append(_variable(kind, held_lower[members], held_upper[members]))
            name_entries(variables[-1], columns, members)
            keep_guesses(variables[-1], model.guesses)
            blocks.add(variables[-1], members)

    sides = _sides(model)
    used = [model.objective, *(side.row for group in sides.values() for side in group)]
    blocks.add_atoms(
        used, RowSigns(model.graph, list(zip(lower.tolist(), upper.tolist(), strict=True)))
    )
    constraints = [_constraint(blocks, key[1], sides[key], rows) for key in sorted(sides)]
    for relation, bound, held in ((">=", lower, held_lower), ("<=", upper, held_upper)):
        if left := np.flatnonzero(bound != held).tolist():
            group = [_RowSide(column, column_row(column), bound[column]) for column in left]
            constraints.append(_constraint(blocks, relation, group, None))

    # A vector that appears nowhere would lose its bounds, and get no value.
    objective = blocks.scalar(model.objective, also=[])
    present = {v.id for part in (objective, *constraints) for v in part.variables()}
    if absent := [variable for variable in variables if variable.id not in present]:
        objective = blocks.scalar(model.objective, also=absent)
    return cp.Problem((cp.Maximize if model.maximises else cp.Minimize)(objective), constraints)


def _variable(kind: str, lower: np.ndarray, upper: np.ndarray) -> cp.Variable:
    if kind == "binary":
        return cp.Variable(len(lower), kind, boolean=True)
    bounds = [lower, upper] if np.isfinite([lower, upper]).any() else None
    return cp.Variable(len(lower), kind, integer=kind == "integer", bounds=bounds)


def _sides(model: NlModel) -> dict[tuple[bool, str], list[_RowSide]]:
    """By whether the row is nonlinear, and by relation. A range has two, and a free row none."""
    sides = defaultdict(list)
    for position, (row, (lower, upper)) in enumerate(
        zip(model.rows, model.row_bounds, strict=True)
    ):
        is_nonlinear = bool(row.columns) and row.columns[-1] >= model.graph.variables
        bounds = {"==": lower} if lower == upper else {">=": lower, "<=": upper}
        for relation, bound in bounds.items():
            if math.isfinite(bound):
                sides[is_nonlinear, relation].append(_RowSide(position, row, bound))
    return sides


def _constraint(
    blocks: ColumnBlocks, relation: str, sides: Sequence[_RowSide], names: Sequence[str] | None
) -> cp.Constraint:
    positions, rows, bounds = zip(*sides, strict=True)
    constraint = RELATIONS[relation](blocks.vector(rows), np.array(bounds))
    if names is not None:
        name_entries(constraint, names, positions)
    return constraint
