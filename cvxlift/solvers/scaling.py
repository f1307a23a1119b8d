"""Bring a model's numbers near 1, where a solver's absolute tolerances mean what they should.

Every factor is a power of two, which rounds nothing. What already lies from 1 to 1,024 stays as it
is, so that a solver still sees whole coefficients.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from cvxlift.solvers.builder import SPAN
from cvxlift.solvers.cones import Cones, without_cones
from cvxlift.solvers.matrix import MatrixModel, largest_terms
from echelon_support.arrays import Flags, Floats

COMFORTABLE = (0.0, 10.0)  # as powers of two
LARGEST_COST, LARGEST_RAISED_COST, LARGEST_OFFSET = 2.0**30, 2.0**22, 2.0**40
AIMED_OBJECTIVE = 2.0**8
MOST_PASSES = 30
PROHIBITIVE = 1e7  # a cost this many times the next smaller one may stand for "forbidden"
WIDEST = 2.0**20  # the ratio of a row's weights that a solver's tolerance of 1e-7 can still resolve
SQUARED_RADIUS = 2.0**4
MOST_LIFT = 2.0**10
NOISE = 1e-6  # of a column's unit: a solver's value this small may stand for 0
SHARE_OF_ROW = 2.0**-5  # a column counts as at least this large beside its rows' other terms
SHARE_OF_TERMS = 2.0**-10  # and an entry of a cone as this large beside its own terms


def scaled(model: MatrixModel, objective: float = math.inf) -> tuple[MatrixModel, Floats, float]:
    """The scaled model, and what one unit of each column and of its objective stands for.

    A finite `objective` is about the optimum, which is then kept well above the tolerances.
    """
    unit, linear = column_units(model), without_cones(model)
    largest = largest_terms(linear.rows, unit)
    row_unit = _excess(_log(np.where(largest > 0, largest, linear.rhs)))
    cost_unit = _cost_unit(model.cost * unit, model.offset, objective)
    result = replace(
        linear,
        cost=model.cost * unit / cost_unit,
        offset=model.offset / cost_unit,
        rows=_times(linear.rows, unit, 1 / row_unit),
        rhs=linear.rhs / row_unit,
        lower=model.lower / unit,
        upper=model.upper / unit,
        unit=np.ones(len(unit)),
        separator=model.separator and model.separator.in_units(unit),
        relations=model.relations and model.relations.in_units(unit),
    )
    if model.cone_sizes:
        cones = Cones.of(model)
        cones = replace(cones, forms=_times(cones.forms, unit, np.ones(len(cones.constants))))
        logs = _log(_large_enough(cones, _typical_sizes(cones, result)) / SPAN)
        u, v = np.split(4.0 ** np.nan_to_num(np.round(logs / 2), neginf=0.0), 2)
        result = cones.divided(u, v).written_into(result)
    return result, unit, cost_unit


def with_small_cones(model: MatrixModel) -> MatrixModel:
    """A scaled model for a solver that squares its cones, and holds the squares to a tolerance."""
    if not model.cone_sizes:
        return model
    cones = Cones.of(model)
    u, v, w = cones.split(_typical_sizes(cones, model))
    radius = np.sqrt(u * v)
    np.maximum.at(radius, cones.owner, w)
    factor = 2.0 ** np.log2(np.maximum(radius / SQUARED_RADIUS**0.5, 1.0)).round()
    return cones.divided(factor, factor).written_into(model)


def _typical_sizes(cones: Cones, model: MatrixModel) -> Floats:
    """The largest term of each form, in a scaled model."""
    typical = np.where(model.integer, 1.0, np.minimum(model.box.reach, SPAN))
    return np.maximum(largest_terms(cones.forms, typical), np.abs(cones.constants))


def _large_enough(cones: Cones, sizes: Floats) -> Floats:
    """The sizes of u and v. A sum of integers may be far larger than each of its steps."""
    (u, v, w), largest = cones.split(sizes), np.zeros(len(cones))
    np.maximum.at(largest, cones.owner, w)
    is_u_fixed, is_v_fixed, _ = cones.split(np.diff(cones.forms.indptr) == 0)
    with np.errstate(all="ignore"):
        ends = np.where(is_v_fixed, largest**2 / v, u), np.where(is_u_fixed, largest**2 / u, v)
    is_raised = cones.is_rotated & np.isfinite(ends).all(axis=0)
    return np.where(is_raised, np.maximum(ends, [u, v]), [u, v]).ravel()


def _cost_unit(cost: Floats, offset: float, objective: float) -> float:
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        sizes = np.ones(1)
    unit = float(_excess(_log(np.median(sizes))))
    unit = min(unit, max(abs(objective) / AIMED_OBJECTIVE, sizes.max() / LARGEST_RAISED_COST))
    unit = max(unit, sizes.max() / LARGEST_COST, abs(offset) / LARGEST_OFFSET)
    return 2.0 ** math.ceil(math.log2(unit))


def column_units(model: MatrixModel) -> Floats:
    """Integers count in ones. Another column is as large as the known terms of its rows suggest."""
    is_given = model.integer | ~np.isnan(model.unit)
    size = np.where(model.integer, 0.0, np.log2(model.unit).round())
    cones, count, width = Cones.of(model), model.linear_rows, len(size)
    rows, rhs = _with_forms(model, cones)
    entries = rows.tocoo()
    logs, row_floor, reach = _log(entries.data), _log(rhs), _log(np.array(model.box)).max(axis=0)
    has_reach = np.isfinite(reach)
    most = np.where(has_reach & np.isfinite(model.box.reach), reach, math.inf)
    for _ in range(MOST_PASSES):
        is_unknown = np.isnan(size)
        if not is_unknown.any():
            break
        row_size = row_floor.copy()
        np.fmax.at(row_size, entries.row, logs + size[entries.col])
        row_size[count:] = _shared_in_cones(cones, row_size[count:])
        evidence = row_size[entries.row] - logs
        telling = is_unknown[entries.col] & np.isfinite(evidence)
        told = np.bincount(entries.col[telling], minlength=width)
        found = told > 0 if told.any() else is_unknown & has_reach
        if not found.any():
            break
        total = np.bincount(entries.col[telling], evidence[telling], width)
        size[found] = (total + np.where(has_reach, reach, 0.0))[found] / (told + has_reach)[found]
        size[found] = np.minimum(size, most)[found]
    return np.where(is_given, 2.0**size, _excess(size))


def sized_at(model: MatrixModel, x: Floats, chosen: Flags) -> MatrixModel:
    """The model whose chosen columns have units that suit solutions like `x`.

    A column near 0 there is sized by the other terms of its rows, the objective among them.
    """
    cones, unit = Cones.of(model), column_units(model)
    x = np.where(np.abs(x) > NOISE * unit, x, 0.0)
    size = np.where(model.integer, np.maximum(np.abs(x), 1.0), np.abs(x))
    plain = cones.only(~cones.is_rotated)
    rows, rhs = _with_forms(model, plain)
    rows = sparse.vstack([sparse.csr_array(model.cost[None]), rows], format="csr")
    row_size = np.maximum(largest_terms(rows, size), 2.0 ** _log(np.append(0.0, rhs)))
    first = 1 + model.linear_rows
    row_size[first:] = 2.0 ** _shared_in_cones(plain, _log(row_size[first:]))
    entries, floor = rows.tocoo(), np.full(len(x), math.inf)
    evidence = row_size[entries.row] / np.abs(entries.data)
    np.minimum.at(floor, entries.col[evidence > 0], evidence[evidence > 0])
    size = np.maximum(size, np.where(np.isfinite(floor), SHARE_OF_ROW * floor, 0.0))
    size = np.minimum(_large_enough_for(cones, x, size), model.box.reach)
    return replace(model, unit=np.where(chosen & (size > 0), size / SPAN, model.unit))


def _large_enough_for(cones: Cones, x: Floats, size: Floats) -> Floats:
    """`size`, raised where a column is a rotated cone's u or v and `x` leaves it too small."""
    if not cones.is_rotated.any():
        return size
    terms = np.maximum(largest_terms(cones.forms, np.abs(x)), np.abs(cones.constants))
    u, v, w = cones.split(np.maximum(np.abs(cones.at(x)), SHARE_OF_TERMS * terms))
    squares, counts = cones.total(w * w), np.diff(cones.forms.indptr)
    size, (u_count, v_count, _) = size.copy(), cones.split(counts)
    for first, count, other in ((0, u_count, v), (len(cones), v_count, u)):
        alone = np.flatnonzero(cones.is_rotated & (count == 1) & (other > 0))
        entry = cones.forms.indptr[first + alone]
        needed = squares[alone] / other[alone] / np.abs(cones.forms.data[entry])
        np.maximum.at(size, cones.forms.indices[entry], needed)
    return size


def with_big_ms_in_reach(model: MatrixModel) -> MatrixModel:
    """Larger units for columns that would otherwise vanish beside the big-M that holds them."""
    unit, linear = column_units(model), without_cones(model).rows
    entries, largest = linear.tocoo(), largest_terms(linear, unit)
    weights, largest = np.abs(entries.data), largest[entries.row]
    lift = largest / (WIDEST * weights * unit[entries.col])
    matters = weights * model.box.reach[entries.col] >= SHARE_OF_TERMS * largest
    chosen = matters & (lift > 1) & (lift <= MOST_LIFT) & ~model.integer[entries.col]
    if not chosen.any():
        return model
    factor = np.ones(len(unit))
    np.maximum.at(factor, entries.col[chosen], 2.0 ** np.ceil(np.log2(lift[chosen])))
    return replace(model, unit=unit * factor)


def cost_ceilings(model: MatrixModel) -> list[float]:
    """Rising values to cap prohibitive costs at. A solver loses the others beside those."""
    cost = model.cost * column_units(model)
    cannot_cap = np.abs(cost[(cost < 0) | (model.lower != 0)]).max(initial=0.0)
    sizes = np.unique(np.abs(cost[cost != 0]))
    tops = sizes[:-1][(sizes[1:] > PROHIBITIVE * sizes[:-1]) & (sizes[:-1] >= cannot_cap)]
    return (tops * PROHIBITIVE / 100).tolist()


def _with_forms(model: MatrixModel, cones: Cones) -> tuple[sparse.csr_array, Floats]:
    linear = without_cones(model)
    if not len(cones):
        return linear.rows, linear.rhs
    rows = sparse.vstack([linear.rows, cones.forms], format="csr")
    return rows, np.r_[linear.rhs, cones.constants]


def _times(rows: sparse.csr_array, by_column: Floats, by_row: Floats) -> sparse.csr_array:
    data = rows.data * by_column[rows.indices] * by_row.repeat(np.diff(rows.indptr))
    return sparse.csr_array((data, rows.indices.copy(), rows.indptr.copy()), rows.shape)


def _log(values: Floats) -> Floats:
    """Of the sizes, in base 2. Zero and infinite values tell nothing, and give minus infinity."""
    sizes = np.abs(values)
    return np.log2(sizes, out=np.full(sizes.shape, -np.inf), where=(sizes > 0) & (sizes < np.inf))


def _excess(logs: Floats) -> Floats:
    """The power of two by which each size lies outside the comfortable range."""
    logs = np.where(np.isfinite(logs), logs, 0.0)
    return 2.0 ** np.round(logs - np.clip(logs, *COMFORTABLE))


def _shared_in_cones(cones: Cones, logs: Floats) -> Floats:
    """The size of each form that the others suggest, by u v = w^2. Sizes are logarithms."""
    if not len(cones):
        return logs
    u, v, entries = cones.split(logs)
    w = np.full(len(cones), -np.inf)
    np.maximum.at(w, cones.owner, entries)
    plain = np.maximum(u, w)
    with np.errstate(invalid="ignore"):
        guesses = (2 * w - v, u), (2 * w - u, v), ((u + v) / 2, w)
    u, v, w = (
        np.where(cones.is_rotated, np.where(np.isfinite(own), own, guess), plain)
        for guess, own in guesses
    )
    return np.nan_to_num(np.r_[u, v, w[cones.owner]], nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
