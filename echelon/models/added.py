"""Constraints that a user adds: which are linear rows, and whether a design meets them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import PartialProblem

from cvxlift.lifting.checking import Checker
from cvxlift.lifting.expressions import NOTHING, flat
from cvxlift.solvers.matrix import with_row_owners
from echelon.models.open_model import OpenModel
from echelon.network.rows import LOAD, NO_ROWS, OPEN, SERVE, SOURCE, LinearRows, RowTerms
from echelon.network.scaled import MEAN
from echelon_support.arrays import Flags, Floats
from echelon_support.stack import deep_stack

TOLERANCE = 1e-12  # of the most that a row's terms can add up to: enough for rounding alone
CANCELLATION = 1e-15  # the same for the numbers as they were typed
ACCEPTED = 1e-9  # of a constraint's size at a design
# The sign that makes each kind's `expr` at most 0, and whether that is an equation.
_SIDES = {
    cp.constraints.Inequality: (1, False),
    cp.constraints.NonPos: (1, False),
    cp.constraints.NonNeg: (-1, False),
    cp.constraints.Equality: (1, True),
    cp.constraints.Zero: (1, True),
}


class SortedConstraints(NamedTuple):
    rows: LinearRows
    others: list[cp.Constraint]


@deep_stack()
def sort_constraints(model: OpenModel, constraints: Sequence[cp.Constraint]) -> SortedConstraints:
    """Those that are linear in open sites, loads, sources and assignments become rows."""
    loads = model.through(model.network.demand)
    # In the model a plant's load is a product, so variables stand in for the loads.
    stand_ins = [cp.Variable(each.shape) for each in loads]
    columns = _columns(model, stand_ins)
    known: dict[int, Any] = {id(each): new for each, new in zip(loads, stand_ins, strict=True)}
    linear = {}
    for number, constraint in enumerate(constraints):
        if type(constraint) in _SIDES and constraint.size:
            side = substituted(constraint.expr, known) * _SIDES[type(constraint)][0]
            is_ours = all(v.id in columns for v in side.variables()) and not side.parameters()
            if is_ours and side.is_affine() and side.is_real():
                linear[number] = flat(side) <= 0
    found = _coefficients(linear, columns, stand_ins[0]) if linear else {}
    tops = np.concatenate([ranges.high[MEAN] for ranges in model.domain.echelons])
    rows = [
        _conditioned(
            terms, limit, _SIDES[type(constraints[number])][1], tops, model.network.may_split
        )
        for number, own in found.items()
        for terms, limit in own
    ]
    others = [each for number, each in enumerate(constraints) if number not in found]
    return SortedConstraints(LinearRows.stacked([NO_ROWS, *rows]), others)


def substituted(expression: Any, known: dict[int, Any]) -> Any:
    """With the parts in `known`, by `id`, replaced, and parameters at their values."""
    if id(expression) not in known:
        new = expression
        if isinstance(expression, cp.Parameter) and expression.value is not None:
            new = cp.Constant(expression.value)
        elif not isinstance(expression, PartialProblem):
            arguments = [substituted(each, known) for each in expression.args]
            if any(a is not b for a, b in zip(arguments, expression.args, strict=True)):
                new = expression.copy(arguments)
        known[id(expression)] = new
        known[-id(expression)] = expression  # kept alive, so that no other takes its id
    return known[id(expression)]


def _columns(model: OpenModel, loads: Sequence[cp.Variable]) -> dict[int, RowTerms]:
    """By variable: the term that each of its entries stands for."""
    sites = np.split(np.arange(len(model.network.first_variant)), [model.is_open[0].size])
    columns = {
        variable.id: RowTerms.of(0, kind, own)
        for kind, variables in ((OPEN, model.is_open), (LOAD, loads))
        for variable, own in zip(variables, sites, strict=True)
    }
    legs = (SOURCE, model.source, model.lanes.source), (SERVE, model.serve, model.lanes.serve)
    for kind, variable, leg in legs:
        columns[variable.id] = RowTerms.of(0, kind, leg.origin, leg.destination)
    return columns


def _coefficients(
    linear: Mapping[int, cp.Constraint], columns: Mapping[int, RowTerms], any_variable: cp.Variable
) -> dict[int, list[tuple[RowTerms, float]]]:
    """The terms and the upper limit of each constraint's rows.

    A constraint is left out if its numbers are not finite, or CVXPY writes it with new variables.
    """
    # CVXPY gives no matrices for a problem without variables.
    problem = cp.Problem(cp.Minimize(cp.sum(any_variable)), list(linear.values()))
    matrices, owners = with_row_owners(problem)
    meaning = RowTerms.joined(
        [
            columns.get(variable.id, RowTerms.of(0, -1, np.arange(variable.size)))
            for variable, _ in sorted(matrices.variables, key=lambda placed: placed[1])
        ]
    )
    numbers = {constraint.id: number for number, constraint in linear.items()}
    found: dict[int, list[tuple[RowTerms, float]]] = {}
    rows, unfit = matrices.rows, set()
    for row, (owner, limit) in enumerate(zip(owners.tolist(), matrices.rhs.tolist(), strict=True)):
        span = slice(rows.indptr[row], rows.indptr[row + 1])
        terms = meaning.taken(rows.indices[span])._replace(weight=rows.data[span])
        if owner in numbers:
            found.setdefault(numbers[owner], []).append((terms, limit))
            if (terms.kind < 0).any() or not np.isfinite(terms.weight).all() or np.isnan(limit):
                unfit.add(numbers[owner])
    return {number: own for number, own in found.items() if number not in unfit}


def _conditioned(
    terms: RowTerms, limit: float, is_equation: bool, tops: Floats, may_split: Flags
) -> LinearRows:
    """The row with its tolerance, in units of a retailer's move, or else of its largest term.

    `tops` are the sites' greatest loads. A binary's weight is cut to what it takes to make an
    inequality redundant. That keeps its designs, and a big M then widens no tolerance.
    """
    is_load, top = terms.kind == LOAD, np.ones(len(terms.weight))
    top[is_load] = tops[terms.origin[is_load]]
    weight = terms.weight
    most = float(np.maximum(weight, 0.0) @ top)
    if most <= limit and not is_equation:
        return NO_ROWS
    if np.isinf(limit):
        return LinearRows(NO_ROWS.terms, np.array([[-np.inf, -1.0]]))
    tolerance = CANCELLATION * (most + abs(limit))
    if not is_equation:
        is_share = terms.kind == SERVE
        is_share[is_share] = may_split[terms.destination[is_share]]
        weight = np.where(is_load | is_share, weight, np.clip(weight, limit - most, most - limit))
        limit -= float(np.maximum(terms.weight - weight, 0.0).sum())
    size = np.abs(weight)
    tolerance += TOLERANCE * (float(size @ top) + abs(limit))
    is_move, largest = is_load | (terms.kind == SERVE), size.max(initial=0.0) or 1.0
    unit = max(size[is_move].mean(), largest / tops.max(initial=1.0)) if is_move.any() else largest
    limits = np.array([[limit - tolerance if is_equation else -np.inf, limit + tolerance]])
    return LinearRows(terms._replace(weight=weight / unit), limits / unit, tolerance / unit)


def are_met(constraints: Sequence[cp.Constraint]) -> bool:
    """Whether they hold at their variables' values, by the expressions as they were typed."""
    problem = cp.Problem(NOTHING, list(constraints))
    values = {variable.id: variable.value for variable in problem.variables()}
    return Checker(problem, {}).check(values, dict.fromkeys(values, False)).error <= ACCEPTED
