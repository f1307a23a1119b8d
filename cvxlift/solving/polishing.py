"""Turn a solver's solution, which holds within tolerances, into one that is truly feasible."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from cvxlift.affine import Affine, stacked
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.term_sets import TermSet
from cvxlift.solvers.builder import SPAN
from cvxlift.solvers.cones import Cones, polyhedral
from cvxlift.solvers.dispatch import solve_scaled
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solvers.propagation import HUGE, ROUNDING
from cvxlift.solvers.run import Request
from cvxlift.solvers.scaling import column_units, sized_at
from echelon_support.arrays import Flags, Floats
from echelon_support.budget import Budget
from echelon_support.errors import SolveError

# An argument this near the start of its domain, as a fraction of its terms, counts as at the start.
JUST_UNDER, JUST_OVER = 1e-9, 1e-13
BESIDE_JUMP = 3e-7  # of a table's width: a solver's tolerance may leave an argument this far off
FINE_NUDGES, MOST_NUDGES = 3, 12  # the first aim at the start itself, and the rest just above
DEARER = 100.0  # a correction that raises the cost counts this many times
NOISES = (1e-12, 1e-9, 1e-6)  # of a column's unit
STEP = 1e-5  # of a column's size: the unit of a correction, so that tolerances shrink as much


def rounded(model: MatrixModel, solution: Floats) -> Floats:
    """The model's own columns, within their bounds and with whole integers."""
    x = np.clip(solution[: len(model.cost)], model.lower, model.upper)
    return np.where(model.integer, x.round(), x) + 0.0


def with_integers_of(model: MatrixModel, x: Floats) -> Box:
    """The model's bounds, with its integers and the segments of its SOS2 sets fixed as in `x`."""
    box = Box(*(np.where(model.integer, x, end) for end in model.box))
    for members in model.sos2:
        first = int(np.argmax(x[members[:-1]] + x[members[1:]]))
        box.upper[np.delete(members, [first, first + 1])] = 0.0
    return box


def cleaned(lifted: Lifted, solution: Floats) -> Floats:
    """Rounded, and with no argument left just beside a jump or the start of its term's domain.

    There a term may magnify a rounding error, or make it NaN.
    """
    model, x, terms = lifted.model, rounded(lifted.model, solution), lifted.curved_terms
    if lifted.is_discrete:
        return x
    distances = _distances_to_jumps(terms, x)
    for number in np.flatnonzero(np.abs(distances) > 0):
        _nudge(model, x, terms.terms[number].argument, distances[number])
    near = [terms.terms[number] for number in np.flatnonzero(_is_near_start(terms, x))]
    near = [each for each in near if lifted.checker.has_term(each.source) and not each.role]
    sources = {id(each.source): each.source.args[0] for each in near}
    for attempt in range(MOST_NUDGES if near else 0):
        found, before = lifted.checker.values_of(sources.values(), lifted.by_variable(x)), x.copy()
        arguments = {key: each.ravel("F") for key, each in zip(sources, found, strict=True)}
        for each in near:
            at = arguments[id(each.source)][each.entry] - each.term.start
            is_current = (x == before)[each.argument.columns].all()  # else `at` is out of date
            if is_current and (at < 0 or (at > 0 and attempt < FINE_NUDGES)):
                _nudge(model, x, each.argument, -at * 2 ** max(attempt - FINE_NUDGES, 0))
        if (x == before).all():
            break
    return x


def _nudge(model: MatrixModel, x: Floats, argument: Affine, change: float) -> None:
    columns, weights = argument.columns, argument.weights
    limit = np.where(weights * change > 0, model.upper[columns], model.lower[columns])
    if (is_free := ~model.integer[columns] & (x[columns] != limit)).any():
        column, weight = columns[is_free][0], weights[is_free][0]
        x[column] = np.clip(x[column] + change / weight, model.lower[column], model.upper[column])


def _is_near_start(terms: TermSet, x: Floats) -> Flags:
    """Whether each argument lies at a finite start of its term's domain, but for cancellation."""
    start = terms.functions.start
    at, size = terms.arguments_at(x) - start, abs(terms.rows) @ abs(x) + abs(terms.constants)
    is_near = (at >= -JUST_UNDER * size) & (at <= JUST_OVER * size)
    return is_near & np.isfinite(terms.functions.value(np.where(is_near, start, 0.0)))


def _distances_to_jumps(terms: TermSet, x: Floats) -> Floats:
    """For each argument that the solution prices as if it were at a jump. The others have NaN."""
    functions, at = terms.functions, terms.arguments_at(x)
    jumps, paid = functions.nearest_jump(at), x[terms.columns]
    is_beside = np.abs(jumps - at) <= BESIDE_JUMP * np.maximum(
        abs(functions.start), abs(functions.end)
    )
    if not is_beside.any():
        return np.full(len(at), np.nan)
    there, here = (functions.value(points) for points in (np.where(is_beside, jumps, at), at))
    return np.where(is_beside & (np.abs(there - paid) <= np.abs(here - paid)), jumps - at, np.nan)


def snapped(lifted: Lifted, x: Floats, box: Box) -> Iterator[Floats]:
    """`x` within the box, and then with more and more of its smallest values as 0."""
    last = None
    for noise in (0.0, *NOISES):
        tidy = np.clip(np.where(np.abs(x) > noise * lifted.unit, x, 0.0), *box)
        if last is None or (tidy != last).any():
            yield tidy
        last = tidy


def with_tangents(lifted: Lifted, x: Floats, *, is_newton: bool = False) -> MatrixModel:
    """Each open term as its tangent at `x`, where that makes every solution truly feasible.

    Any other keeps its argument, unless `is_newton` lets every term move along its tangent. A term
    at a jump or at the start of its domain keeps it even then, since it may have no tangent.
    """
    model, terms = lifted.model, lifted.curved_terms if is_newton else lifted.open_terms
    if lifted.open_products:
        planes = [
            left * right.at(x) + (right - right.at(x)) * left.at(x) - Affine.of(column)
            for _, column, left, right, _ in lifted.open_products
        ]
        model = model.with_rows(*stacked(planes + [-plane for plane in planes], len(x)))
    if not terms.terms:
        return model
    functions, rows, constants = terms.functions, terms.rows, terms.constants
    at, to_jump = terms.arguments_at(x), _distances_to_jumps(terms, x)
    is_at_edge = _is_near_start(terms, x) | ~np.isnan(to_jump)
    at = np.where(_is_near_start(terms, x), functions.start, at + np.nan_to_num(to_jump))
    at = np.clip(at, functions.start, functions.end)
    at += STEP * (1 + np.abs(constants)) * np.isinf(functions.value(at))  # away from a pole
    slope, height = functions.slope(at), functions.value(at)
    is_restricted = terms.monotonicity * functions.curvature < 0
    is_kept = ~(is_restricted | is_newton) | ~(np.abs(slope) < HUGE) | is_at_edge
    slope[is_kept] = 0.0
    tangents = (
        sparse.diags_array(slope) @ rows - sparse.eye_array(len(x), format="csr")[terms.columns]
    )
    levels = height + slope * (constants - at)
    floors, ceilings = (
        np.where(is_kept, at, end) - constants for end in (functions.start, functions.end)
    )
    blocks = (
        (tangents, levels, terms.monotonicity >= 0),
        (-tangents, -levels, terms.monotonicity <= 0),
        (-rows, floors, True),
        (rows, -ceilings, True),
    )
    chosen = [
        np.flatnonzero(is_wanted & (np.abs(limits) < HUGE)) for _, limits, is_wanted in blocks
    ]
    return model.with_rows(
        sparse.vstack(
            [block[0][at] for block, at in zip(blocks, chosen, strict=True)], format="csr"
        ),
        np.concatenate([block[1][at] for block, at in zip(blocks, chosen, strict=True)]),
    )


def corrected(lifted: Lifted, x: Floats, box: Box, budget: Budget) -> Floats | None:
    """The nearest point in the box that meets the constraints as linearised at `x`: a Newton step.

    The LP is in the change alone, so its tolerance leaves errors near rounding.
    """
    model = with_tangents(lifted, x, is_newton=True).with_box(box)
    model = replace(model, separator=None)
    size = SPAN * column_units(sized_at(model, x, np.ones(len(x), bool)))
    linear, cones = polyhedral(model), Cones.of(model)
    if len(cones):
        linear = linear.with_rows(*cones.tangents(cones.at(x), np.ones(len(cones), bool)))
    slack, terms = linear.rhs - linear.rows @ x, abs(linear.rows) @ np.abs(x)
    room = np.concatenate([box.upper - x, x - box.lower])
    rows = sparse.hstack([linear.rows, -linear.rows]) @ sparse.diags_array(1.0 * (room > 0))
    unit = np.tile(STEP * size, 2)
    change = replace(
        linear,
        cost=np.where(np.r_[model.cost, -model.cost] > 0, DEARER, 1.0) / unit,
        offset=0.0,
        rows=sparse.csr_array(rows),
        rhs=np.where(np.abs(slack) > 4 * ROUNDING * terms, slack, 0.0),
        lower=np.zeros(len(room)),
        upper=room,
        integer=np.zeros(len(room), bool),
        unit=unit,
    )
    try:
        found = solve_scaled(change, "highs", Request(budget, 0.0))
    except SolveError:  # a tangent is too steep
        return None
    if found.solution is None or math.isinf(found.objective):
        return None
    return x + found.solution[: len(x)] - found.solution[len(x) :]
