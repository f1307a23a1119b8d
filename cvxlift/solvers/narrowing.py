"""A model over a box of tighter bounds, without the large numbers that the box makes needless.

Fixed columns leave the rows, a narrow range far from 0 is moved there, and a big-M shrinks to what
the box needs. Where large terms cancel in this, the row is loosened by their rounding error.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxlift.affine import row_of_entries
from cvxlift.solvers.builder import SPAN
from cvxlift.solvers.cones import Cones, without_cones
from cvxlift.solvers.matrix import Box, MatrixModel, largest_terms
from cvxlift.solvers.propagation import BROKEN, ROUNDING, Activity
from echelon_support.arrays import Flags, Floats

HEADROOM = 1e-3  # of a range: an implied bound stays clear of the rows that imply it
LOOSE = 16.0  # a big-M this many times too large is tightened. The solver sees to the others
DOUBTFUL = 1e-10  # of a row's terms: the user's own constants may be rounded by this much
UNSEEN = 1e-10  # of a row's largest term: a solver's tolerance covers less


def narrowed(model: MatrixModel, box: Box) -> tuple[MatrixModel, Floats]:
    """The model in x - origin, with the same columns, and that origin. `box` is propagated."""
    if model.relations:  # a solver may do without their columns, and so without bounds on those
        nodes = np.array([each.column for each in model.relations.each])
        box = box.with_ends(nodes, model.lower[nodes], model.upper[nodes])
    separator = model.separator and model.separator.within(box)
    is_moved = np.isfinite(box.width) & ((SPAN * box.width < box.reach) | (box.width == 0))
    if separator:
        is_moved[separator.radii] = False
    for members in model.sos2:  # a set speaks of its columns' zeros
        is_moved[members] &= box.reach[members] == 0
    is_fixed = is_moved & box.is_fixed
    wider, spread = _with_headroom(model, box), np.where(is_fixed, box.width / 2, 0.0)
    origin = np.where(is_fixed, box.lower + spread, np.where(is_moved, wider.lower, 0.0))
    inner = Box(*(np.where(is_fixed, 0.0, end - origin) for end in wider))
    is_tighter = (inner.reach < model.box.reach) & (inner.reach > 0)
    linear, cones = without_cones(model), Cones.of(model)
    result = replace(
        linear,
        cost=np.where(is_fixed, 0.0, model.cost),
        offset=float(model.offset + model.cost @ origin - np.abs(model.cost) @ spread),
        lower=inner.lower,
        upper=inner.upper,
        integer=model.integer & ~is_fixed,
        unit=np.where(is_tighter, np.minimum(model.unit, inner.reach / SPAN), model.unit),
        separator=separator and separator.moved(origin, is_fixed),
        relations=model.relations and model.relations.moved(origin),
    )
    move = partial(_moved, origin=origin, spread=spread, is_fixed=is_fixed)
    result = _with_linear_rows(result, move(linear.rows, -linear.rhs))
    if len(cones):
        result = _with_cones(result, cones, move(cones.forms, cones.constants))
    return result, origin


def _with_headroom(model: MatrixModel, box: Box) -> Box:
    def room(end: Floats) -> Floats:
        size = np.minimum(box.width, np.abs(end))  # so that a bound keeps its sign
        return np.where(model.integer | np.isinf(end), 0.0, HEADROOM * size)

    lower, upper = box.lower - room(box.lower), box.upper + room(box.upper)
    # Presolve goes wrong on a bound that its tolerance can hardly tell from 0.
    near_zero = HEADROOM * np.where(np.isfinite(box.width) & ~model.integer, box.width, 0.0)
    lower[(lower > 0) & (lower < near_zero)], upper[(upper < 0) & (-upper < near_zero)] = 0.0, 0.0
    return Box(np.maximum(lower, model.lower), np.minimum(upper, model.upper))


class _Moved(NamedTuple):
    """Functions of x - origin. `error` bounds each constant's rounding, and `size` its terms."""

    rows: sparse.csr_array
    constants: Floats
    error: Floats
    size: Floats

    @property
    def is_constant(self) -> Flags:
        return np.diff(self.rows.indptr) == 0


def _moved(
    rows: sparse.csr_array, constants: Floats, origin: Floats, spread: Floats, is_fixed: Flags
) -> _Moved:
    count, columns = len(constants), rows.indices
    owner, terms = row_of_entries(rows), rows.data * origin[columns]
    known = np.where(np.isfinite(constants), constants, 0.0)
    size = abs(rows) @ np.abs(origin) + np.abs(known)
    is_whole = (np.bincount(owner, terms % 1, count) == 0) & (known % 1 == 0) & (size < 2**53)
    error = np.where(is_whole, 0.0, 4 * ROUNDING * size)
    error += np.bincount(owner, np.abs(rows.data) * spread[columns], count)
    left = rows.copy()
    left.data[is_fixed[columns]] = 0.0
    left.eliminate_zeros()
    return _Moved(left, constants + np.bincount(owner, terms, count), error, size)


def _with_linear_rows(model: MatrixModel, moved: _Moved) -> MatrixModel:
    is_equality = np.arange(len(moved.size)) < model.equalities
    excess = np.where(is_equality, np.abs(moved.constants), moved.constants)
    is_kept = ~moved.is_constant | (excess > BROKEN * moved.size + moved.error)
    rows, constants, error, _ = _with_least_big_ms(model, moved, ~is_equality & ~moved.is_constant)
    remaining = np.maximum(largest_terms(rows, np.minimum(model.box.reach, 1.0)), np.abs(constants))
    error = np.where(error > UNSEEN * remaining, error, 0.0)
    low = np.where(is_equality, -constants - error, -math.inf)
    kept = np.flatnonzero(is_kept)
    return model.between(rows[kept], low[kept], (error - constants)[kept])


def _with_least_big_ms(model: MatrixModel, moved: _Moved, is_limit: Flags) -> _Moved:
    """If a step of one integer meets a row whatever the others do, a shorter step does too.

    The new weight is the most by which the row can be broken (Savelsbergh, 1994). A row that can
    be broken by rounding error alone is dropped, since that would magnify the error.
    """
    entries, count = moved.rows.tocoo(copy=True), len(moved.size)
    (rows, columns), weights = entries.coords, entries.data
    activity = Activity.of(-entries, -moved.constants, model.box)
    excess = np.where(is_limit, -activity.least, math.inf)
    margin = np.where(moved.error > 0, moved.error + DOUBTFUL * moved.size, 0.0)
    always_holds = excess <= 4 * ROUNDING * activity.size + margin
    is_big = model.integer[columns] & ~always_holds[rows] & (np.abs(weights) > LOOSE * excess[rows])
    old, at, owner = weights[is_big], columns[is_big], rows[is_big]
    weights[is_big] = np.sign(old) * excess[owner]
    worst = np.where(old > 0, model.upper[at], model.lower[at])  # there the row must stay as it is
    constants = moved.constants + np.bincount(owner, old * worst, count)
    constants -= np.bincount(owner, weights[is_big] * worst, count)
    is_rounded = np.bincount(owner, old * worst % 1, count) > 0
    error = moved.error + np.where(is_rounded, ROUNDING * activity.size, 0.0)
    return _Moved(entries.tocsr(), np.where(always_holds, -math.inf, constants), error, moved.size)


def _with_cones(model: MatrixModel, cones: Cones, moved: _Moved) -> MatrixModel:
    """A cone that the box has made linear becomes rows. It might have no interior."""
    constants = np.where(np.abs(moved.constants) > moved.error, moved.constants, 0.0)
    cones = replace(cones, forms=moved.rows, constants=constants)
    (u, v, w), (u_fixed, v_fixed, w_fixed) = cones.split(constants), cones.split(moved.is_constant)
    is_shut = (u_fixed & (u <= 0)) | (v_fixed & (v <= 0))
    squares = cones.total(np.maximum(np.abs(w) - cones.split(moved.error)[2], 0.0) ** 2)
    is_settled = cones.total(~w_fixed) == 0
    is_linear = is_shut | (is_settled & (u_fixed | v_fixed | ~cones.is_rotated | (squares == 0)))
    with np.errstate(all="ignore"):
        floors = [
            np.where(cones.is_rotated, np.where(fixed & ~is_shut, squares / other, 0), squares**0.5)
            for other, fixed in ((v, v_fixed), (u, u_fixed))
        ]
    is_entry = np.arange(len(constants)) >= 2 * len(cones)
    low = np.concatenate([*floors, np.zeros(len(w))]) - constants - moved.error
    high = np.where(is_entry, moved.error - constants, math.inf)
    chosen = is_linear[cones.cone_of_form] & (~is_entry | is_shut[cones.cone_of_form])
    rows = np.flatnonzero(chosen & ~moved.is_constant)
    if len(rows):
        model = model.between(
            sparse.vstack([model.rows, moved.rows[rows]], format="csr"),
            np.concatenate([model.row_lower, low[rows]]),
            np.concatenate([model.rhs, high[rows]]),
        )
    # A model holds u + v and u - v, which would lose the smaller of two unlike constants.
    ratio = np.sqrt(np.abs(np.divide(u, v, out=np.ones(len(u)), where=(u != 0) & (v != 0))))
    return cones.divided(ratio, 1 / ratio).only(~is_linear).written_into(model)
