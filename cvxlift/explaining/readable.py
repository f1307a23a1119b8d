"""A reformulated model as the user's own objective and constraints, and the rows that join them.

Each new variable has the name that the explanation gives it. Nothing is scaled, so this form is
only for a model whose numbers a solver can take as they are.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxlift.affine import Affine, is_used_in, stacked
from cvxlift.explaining.grouping import grouped, name_the_rest, row_numbers
from cvxlift.explaining.naming import Family
from cvxlift.lifting.expressions import entries_of
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.rewrites import Rewrite
from cvxlift.solvers.cones import Cones
from cvxlift.solvers.matrix import MatrixModel, largest_terms
from echelon_support.arrays import Floats, Indices

# For the largest number of each row and of each column. A solver squares those of a cone.
SAFE_IN_ROWS, SAFE_IN_CONES = (1e-3, 1e6), (1e-1, 1e3)
MOST_DENSE = 10_000  # entries of a matrix


def needs_scaling(model: MatrixModel) -> bool:
    def is_outside(sizes: Floats, limits: tuple[float, float]) -> bool:
        sizes = np.abs(sizes[np.isfinite(sizes) & (sizes != 0)])
        return bool(((sizes < limits[0]) | (sizes > limits[1])).any())

    cones, by_column = Cones.of(model), largest_terms(sparse.csr_array(model.rows.T))
    in_rows = np.r_[largest_terms(model.rows), by_column, model.box.reach]
    u, v, w = cones.split(np.maximum(largest_terms(cones.forms), np.abs(cones.constants)))
    longest = np.zeros(len(cones))
    np.maximum.at(longest, cones.owner, w)
    is_large = is_outside(np.maximum(np.abs(model.rhs), 1.0), SAFE_IN_ROWS)
    in_cones = np.r_[np.sqrt(u * v), longest]
    return is_large or is_outside(in_rows, SAFE_IN_ROWS) or is_outside(in_cones, SAFE_IN_CONES)


class ReadableModel:
    """`model` extends the lifted one."""

    def __init__(self, lifted: Lifted, model: MatrixModel, rewrites: Sequence[Rewrite]) -> None:
        self._lifted, self._model, width = lifted, model, len(model.cost)
        self._names = names = grouped(lifted, rewrites, width)[0]
        self._variables: list[cp.Variable] = []
        self._owner, self._place = np.full(width, -1), np.zeros(width, np.int64)
        rewriter = lifted.rewriter
        stand_ins = [block.variable for block in rewriter.blocks if block.variable is not None]
        self._stand_ins = {each.id for each in (*stand_ins, *(v for v, _ in rewriter.epigraphs))}
        for variable in lifted.variables:
            self._add(variable, model.columns_of(variable))
        # CVXPY's own columns, for the atoms that are left to it, have no place here.
        self._is_stated = np.arange(width) >= len(lifted.canonical.model.cost)
        self._is_stated[lifted.own_columns] = True
        for variable, _ in model.variables:
            self._is_stated[model.columns_of(variable)] |= variable.id in self._stand_ins
        is_left = self._is_stated & (names.owner < 0)
        is_left[list(names.same)] = False
        name_the_rest(names, np.flatnonzero(is_left & ~model.integer).tolist())
        name_the_rest(names, np.flatnonzero(is_left & model.integer).tolist(), "pick")
        self._lower, self._upper = model.lower.copy(), model.upper.copy()  # still to be stated
        for family in names.families[names.own :]:
            self._add_family(family)

    def problem(self) -> cp.Problem | None:
        """None if a new row holds one of CVXPY's own columns, or if CVXPY would misread a row."""
        lifted, model, typed = self._lifted, self._model, self._lifted.canonical.model
        spans = (
            slice(typed.equalities, model.equalities),
            slice(model.equalities + typed.inequalities, model.linear_rows),
            slice(model.linear_rows + sum(typed.cone_sizes), len(model.rhs)),
        )
        if model.has_impossible_row or any(
            is_used_in(model.rows[span])[~self._is_stated].any() for span in spans
        ):
            return None
        zero, limits = (Affine.rows_of(model.rows[at], -model.rhs[at]) for at in spans[:2])
        done: dict[int, Any] = {}
        objective = self._substituted(lifted.rewriter.goal, done)
        constraints = [self._substituted(each, done) for each in lifted.rewriter.constraints]
        constraints += self._cones(len(typed.cone_sizes))
        constraints += [left == right for left, right in self._sides(zero)]
        constraints += [left <= right for left, right in self._sides(limits + self._bounds())]
        present = {v.id for each in (objective, *constraints) for v in each.variables()}
        for variable in lifted.variables:
            objective = objective if variable.id in present else objective + 0 * cp.sum(variable)
        return cp.Problem(
            (cp.Minimize if lifted.sense > 0 else cp.Maximize)(objective), constraints
        )

    def scalar(self, function: Affine) -> cp.Expression:
        return self._vector([self._names.resolved(function)])

    def _add(self, variable: cp.Variable, columns: Indices) -> None:
        self._owner[columns], self._place[columns] = len(self._variables), np.arange(len(columns))
        self._variables.append(variable)

    def _add_family(self, family: Family) -> None:
        """In the family's shape, if its index fills one. The first index runs fastest."""
        columns = family.columns[np.argsort(row_numbers(family.index[:, ::-1]))]
        model = self._model
        is_full = math.prod(family.shape) == len(columns)
        is_integer, is_nonneg = model.integer[columns].all(), (model.lower[columns] >= 0).all()
        is_binary = is_integer and is_nonneg and (model.upper[columns] <= 1).all()
        kinds = {"boolean": is_binary, "integer": is_integer and not is_binary}
        kinds["nonneg"] = is_nonneg and not is_binary
        shape, name = family.shape if is_full else len(columns), family.symbol.at().text
        self._add(cp.Variable(shape, name, **{k: True for k, v in kinds.items() if v}), columns)
        self._lower[columns[is_nonneg & (model.lower[columns] == 0)]] = -math.inf
        self._upper[columns[is_binary & (model.upper[columns] == 1)]] = math.inf

    def _bounds(self) -> list[Affine]:
        """Those that no variable declares. CVXPY ignores those of a boolean variable."""
        typed, own = self._lifted.canonical.model, self._lifted.own_columns
        is_binary = typed.integer[own] & (typed.lower[own] >= 0) & (typed.upper[own] <= 1)
        model, found = self._model, []
        matters = is_used_in(model.rows) | (model.cost != 0) | (model.lower > model.upper)
        matters[own] = True
        if model.separator:
            matters[np.r_[model.separator.radii, model.separator.members]] = True
        for sign, ends, declared in ((-1, self._lower, typed.lower), (1, self._upper, typed.upper)):
            is_needed = self._is_stated & matters & np.isfinite(ends)
            is_needed[own] &= ends[own] != np.where(is_binary, sign > 0, declared[own])
            found += [Affine.of(c, sign, -sign * ends[c]) for c in np.flatnonzero(is_needed)]
        return found

    def _substituted(self, node: Any, done: dict[int, Any]) -> Any:
        """With the named variables in place of the lifting's. What has none of those is kept."""
        if id(node) not in done:
            inner = node.args[0] if isinstance(node, cp.reshape) and node.order == "F" else node
            if isinstance(inner, cp.Variable) and inner.id in self._stand_ins:
                done[id(node)] = self._stand_in(inner, node.shape)
            else:
                arguments = [self._substituted(each, done) for each in node.args]
                is_same = all(new is old for new, old in zip(arguments, node.args, strict=True))
                done[id(node)] = node if is_same else node.copy(arguments)
        return done[id(node)]

    def _stand_in(self, variable: cp.Variable, shape: tuple[int, ...]) -> cp.Expression:
        columns = self._model.columns_of(variable)
        found = self._vector([self._names.resolved(Affine.of(column)) for column in columns])
        if isinstance(found, cp.reshape) and (found.order, found.args[0].shape) == ("F", shape):
            return found.args[0]
        return found if found.shape == shape else cp.reshape(found, shape, order="F")

    def _pattern(self, function: Affine) -> object:
        pairs = self._owner[function.columns].tolist(), (function.weights > 0).tolist()
        return frozenset(zip(*pairs, strict=True))

    def _cones(self, first: int) -> Iterator[cp.Constraint]:
        """The entries of a norm may come in any order, so like ones form a vector."""
        cones = Cones.of(self._model)
        forms, count = Affine.rows_of(cones.forms, cones.constants), len(cones)
        entries: dict[int, list[Affine]] = defaultdict(list)
        for owner, entry in zip(cones.owner.tolist(), forms[2 * count :], strict=True):
            entries[owner].append(entry)
        for at in range(first, count):
            parts = list(map(self._vector, self._alike(entries[at])))
            u, v = forms[at] * 0.5, forms[count + at] * 0.5
            if cones.is_rotated[at]:  # SCIP 10.0 has been seen to misjudge it as quad_over_lin
                yield cp.SOC(self.scalar(u + v), cp.hstack([self.scalar(u - v), *parts]))
            else:
                yield cp.norm(cp.hstack(parts) if parts[1:] else parts[0]) <= self.scalar(u + v)

    def _alike(self, functions: Sequence[Affine]) -> list[list[Affine]]:
        alike: dict[object, list[Affine]] = defaultdict(list)
        for function in map(self._names.resolved, functions):
            alike[self._pattern(function)].append(function)
        return list(alike.values())

    def _sides(self, functions: Sequence[Affine]) -> Iterator[tuple[cp.Expression, cp.Expression]]:
        """Of like rows together, with the negative weights on the right."""
        for alike in self._alike([each for each in functions if math.isfinite(each.constant)]):
            if len(alike[0].columns):
                left = [each.only(each.weights > 0) for each in alike]
                right = [-each.only(each.weights < 0) - each.constant for each in alike]
                yield self._vector(left), self._vector(right)

    def _vector(self, functions: Sequence[Affine]) -> cp.Expression:
        """A scalar, if there is only one. Their weights are those of the symbols."""
        rows, constants = stacked(list(functions), len(self._owner))
        entries, parts = rows.tocoo(), []
        owners = self._owner[entries.col]
        for owner in np.unique(owners).tolist():
            at, variable = owners == owner, self._variables[owner]
            row, place, weights = entries.row[at], self._place[entries.col[at]], entries.data[at]
            if np.array_equal(row, np.arange(len(functions))):
                picked, is_plain = _entries(variable, place), (weights == 1).all()
                parts.append(picked if is_plain else cp.multiply(weights.squeeze(), picked))
                continue
            places, column = np.unique(place, return_inverse=True)
            matrix = sparse.csr_array((weights, (row, column)), (len(functions), len(places)))
            matrix = matrix.toarray() if math.prod(matrix.shape) <= MOST_DENSE else matrix
            picked = _entries(variable, places)
            if len(places) == 1:
                parts.append(_dense(matrix).ravel() * picked)
            else:
                parts.append((_dense(matrix)[0] if len(functions) == 1 else matrix) @ picked)
        if constants.any() or not parts:
            is_one = len(functions) == 1 or (parts and (constants == constants[0]).all())
            parts.append(cp.Constant(constants[0] if is_one else constants))
        return sum(parts[1:], parts[0])


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _entries(variable: cp.Variable, places: Indices) -> cp.Expression:
    """As a slice, where they make one. A single entry is a scalar."""
    is_whole = len(places) == variable.size and (places == np.arange(variable.size)).all()
    if is_whole and (variable.size > 1 or not variable.ndim):
        return variable if variable.ndim < 2 else cp.vec(variable, order="F")
    if not variable.ndim:
        return np.ones(len(places)) * variable
    if len(places) == variable.size > 1 and np.array_equal(places, entries_of(variable).ravel()):
        return cp.vec(variable, order="C")
    index = np.unravel_index(places, variable.shape, order="F")
    key: list[Any] = [int(axis[0]) if (axis == axis[0]).all() else axis for axis in index]
    moving = [at for at, axis in enumerate(key) if not isinstance(axis, int)]
    if len(places) > 1 and not moving:
        return np.ones(len(places)) * variable[tuple(key)]
    if len(moving) == 1 and (np.diff(axis := key[moving[0]]) == 1).all():
        key[moving[0]] = slice(int(axis[0]), int(axis[-1]) + 1)
    return variable[tuple(key) if len(key) > 1 else key[0]]
