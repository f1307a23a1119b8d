"""Relax a scaled model by the terms that are too small for a solver to resolve.

A solver drops such terms too, but without allowing for them, and its presolve may then cut the
optimum off. Here each gives way to the most that it could help, so the bound stays valid.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cvxlift.affine import row_of_entries, stacked
from cvxlift.solvers.cones import Cones, without_cones
from cvxlift.solvers.matrix import Box, MatrixModel, largest_terms
from cvxlift.solvers.scaling import WIDEST
from echelon_support.arrays import Floats

SMALLEST_COST = 1e-6  # ten times a solver's tolerance on reduced costs
WIDEST_FOR_PRESOLVE = 1e5
SMALLEST_WEIGHT = 1e-8
UNSEEN = 1e-9  # of a scaled row: a solver's tolerance covers less


def trimmed(model: MatrixModel) -> MatrixModel:
    helping = np.where(model.cost > 0, model.lower, model.upper)
    is_tiny = (model.cost != 0) & (np.abs(model.cost) < SMALLEST_COST) & np.isfinite(helping)
    if is_tiny.any():
        offset = model.offset + float(model.cost[is_tiny] @ helping[is_tiny])
        model = replace(model, cost=np.where(is_tiny, 0.0, model.cost), offset=offset)
    linear = without_cones(model)
    rows, count = linear.rows.copy(), len(linear.rhs)
    owner = row_of_entries(rows)
    is_tiny = WIDEST * np.abs(rows.data) < largest_terms(rows)[owner]
    if not is_tiny.any():
        return model
    ends = rows.data[is_tiny] * np.array(model.box)[:, rows.indices[is_tiny]]
    least, most = (np.bincount(owner[is_tiny], end, count) for end in np.sort(ends, axis=0))
    rows.data[is_tiny] = 0.0
    rows.eliminate_zeros()
    most = np.where(most - least < UNSEEN, least, most)
    low = np.where(np.isfinite(linear.row_lower), linear.rhs - most, -np.inf)
    return Cones.of(model).written_into(linear.between(rows, low, linear.rhs - least))


def trimmed_cuts(
    rows: sparse.csr_array, constants: Floats, box: Box
) -> tuple[sparse.csr_array, Floats]:
    """Weaker cuts, without the weights that a solver would take for 0.

    A cut keeps all other weights, since it must hold tightly where it was made. One whose weights
    are all small is scaled up.
    """
    rows, count = rows.copy(), len(constants)
    owner, largest = row_of_entries(rows), largest_terms(rows)
    scale = 1 / np.where((largest > 0) & (largest < 1), largest, 1.0)
    rows.data *= scale[owner]
    tiny = np.flatnonzero(np.abs(rows.data) < SMALLEST_WEIGHT)
    old, (lower, upper) = rows.data[tiny], (end[rows.indices[tiny]] for end in box)
    helping, other = np.where(old > 0, lower, upper), np.where(old > 0, upper, lower)
    # A column that can help without limit keeps a weight. It grows, from the column's other end.
    is_grown = np.isinf(helping) & np.isfinite(other)
    new = np.where(is_grown, np.sign(old) * SMALLEST_WEIGHT, np.where(np.isinf(helping), old, 0.0))
    pivot = np.nan_to_num(np.where(is_grown, other, helping), posinf=0.0, neginf=0.0)
    rows.data[tiny] = new
    rows.eliminate_zeros()
    return rows, scale * constants + np.bincount(owner[tiny], (old - new) * pivot, count)


def is_wide(model: MatrixModel) -> bool:
    """Whether the weights of some row or argument lie so far apart that presolve may go wrong."""
    arguments = [t.argument for t in model.separator.terms().values()] if model.separator else []
    rows = sparse.vstack([model.rows, stacked(arguments, len(model.cost))[0]], format="csr")
    if model.relations:
        rows.data[np.isin(rows.indices, [each.column for each in model.relations.each])] = 0.0
        rows.eliminate_zeros()
    weights, largest = np.abs(rows.data), largest_terms(rows)[row_of_entries(rows)]
    is_seen = weights * model.box.reach[rows.indices] >= UNSEEN / 100
    return bool((is_seen & (WIDEST_FOR_PRESOLVE * weights < largest)).any())
