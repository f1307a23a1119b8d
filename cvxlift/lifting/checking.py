"""Check and price a solution by the problem's own expressions, without a solver.

Each value comes with its size: the sum of the magnitudes of its terms at the point. A constraint
is judged by its size, so neither a variable's bounds nor the units of the data play a part.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from scipy import sparse

from cvxlift.lifting.expressions import constant_value, inner_problem
from cvxlift.terms import term_of
from cvxlift.terms.power import RECIPROCAL, Power
from cvxlift.terms.table import Tabulated
from cvxlift.terms.term import Term
from echelon_support.arrays import Floats

# What a constraint may be broken by, as a fraction of its size. Integers are rounded, so their
# terms carry rounding error alone; continuous ones carry the solver's tolerance.
EXACT, CONTINUOUS = 1e-11, 1e-6
ROUNDING = 2e-15
STEP = 1e-9  # of an argument's size, to see how much a nonlinear atom moves with it
MOST_GAIN = 1e3  # of a term's size over its value
LEAST_SCALE = 1e-100
BILINEAR = ("kron", "conv", "convolve")
Values = Mapping[int, Floats]  # by each variable's id


class Verdict(NamedTuple):
    """`violation` is in the units of the constraint that is broken the most.

    `error` is the greatest violation as a fraction of its constraint's size, and `size` is the
    objective's.
    """

    value: float
    violation: float
    is_feasible: bool
    error: float
    size: float

    @property
    def is_clean(self) -> bool:
        """Whether the solution is feasible without a solver's tolerance."""
        return self.is_feasible and self.error <= EXACT


class _Sized(NamedTuple):
    value: Any
    size: Any


class _Row(NamedTuple):
    """`excess` is above 0 where a constraint is broken. `sides` adds up its sides' magnitudes."""

    excess: Floats
    size: Floats
    sides: Floats


class Checker:
    """For one problem. `stand_ins` take the place of the expressions with those ids."""

    def __init__(self, problem: cp.Problem, stand_ins: Mapping[int, cp.Expression]) -> None:
        self._objective, self._variables = problem.objective.expr, problem.variables()
        self._stand_ins, self._constraints = stand_ins, list(problem.constraints)
        self._constants: dict[int, _Sized] = {}
        self._steps: list[cp.Expression] = []  # each after its arguments
        self._seen: set[int] = set()
        self._terms: dict[int, Term] = {}
        self._add([self._objective])
        self._objective_steps = len(self._steps)
        for constraint in self._constraints:  # which grow by the domains of their atoms
            self._add(constraint.args)

    @property
    def steps(self) -> int:
        """How many expressions a check evaluates."""
        return len(self._steps)

    def _add(self, expressions: Iterable[cp.Expression]) -> None:
        pending = [(each, False) for each in expressions]
        while pending:
            expression, is_ready = pending.pop()
            if is_ready:
                self._steps.append(expression)
            elif id(expression) not in self._seen:
                self._seen.add(id(expression))
                if expression.is_constant():
                    value = constant_value(expression)
                    self._constants[id(expression)] = _Sized(value, abs(value))
                    continue
                pending.append((expression, True))
                pending += [(each, False) for each in self._arguments(expression)]
                if inner := inner_problem(expression):
                    self._constraints += inner.constraints
                elif term := term_of(expression):
                    self._terms[id(expression)], (x,) = term, expression.args
                    self._constraints += [x >= term.start] if term.start > -np.inf else []
                    self._constraints += [x <= term.end] if term.end < np.inf else []
                elif isinstance(expression, Atom):
                    self._constraints += expression._domain()

    def _arguments(self, expression: cp.Expression) -> list[cp.Expression]:
        if id(expression) in self._stand_ins:
            return [self._stand_ins[id(expression)]]
        inner = inner_problem(expression)
        return [inner.objective.expr] if inner else expression.args

    def has_term(self, expression: cp.Expression) -> bool:
        """Whether this is a term as the user typed it."""
        return id(expression) in self._terms

    def price(self, values: Values) -> float:
        """The objective alone."""
        found = self._evaluate(values, None, self._steps[: self._objective_steps])
        return float(_dense(found[id(self._objective)].value).item())

    def values_of(self, expressions: Iterable[cp.Expression], values: Values) -> list[Floats]:
        """Of some of the problem's own expressions."""
        found = self._evaluate(values, None, self._steps)
        return [_dense(found[id(expression)].value) for expression in expressions]

    def check(self, values: Values, is_continuous: Mapping[int, Any]) -> Verdict:
        """`is_continuous` has a flag for each entry of each variable."""
        found = self._evaluate(values, {key: abs(v) for key, v in values.items()}, self._steps)
        value, size = (float(_dense(each).item()) for each in found[id(self._objective)])
        excess, sizes, sides = self._rows(found)
        is_broken = ~(excess <= 0)
        with np.errstate(all="ignore"):
            error = float(np.nan_to_num(excess / sizes, nan=np.inf)[is_broken].max(initial=0.0))
        allowed = EXACT * sizes
        if EXACT < error <= CONTINUOUS:
            loose = {key: abs(v) * is_continuous[key] for key, v in values.items()}
            soft = self._rows(self._evaluate(values, loose, self._steps, constants=0.0)).size
            allowed = allowed + CONTINUOUS * soft
        # Where large terms cancel, even a small share of them could be all that is left.
        allowed = np.minimum(allowed, 4 * ROUNDING * sizes + CONTINUOUS * (sides + 1))
        is_feasible = error <= CONTINUOUS and bool((excess <= allowed)[is_broken].all())
        violation = float(np.nan_to_num(excess, nan=0.0).max(initial=0.0))
        return Verdict(value, violation, is_feasible and bool(np.isfinite(value)), error, size)

    def _evaluate(
        self,
        values: Values,
        sizes: Values | None,
        steps: list[cp.Expression],
        constants: float = 1.0,
    ) -> dict[int, _Sized]:
        found = dict(self._constants)
        if not constants:
            found = {key: _Sized(value, 0 * size) for key, (value, size) in found.items()}
        with np.errstate(all="ignore"):
            for step in steps:
                if isinstance(step, cp.Variable):
                    size = None if sizes is None else sizes[step.id]
                    found[id(step)] = _Sized(values[step.id], size)
                    continue
                arguments = [found[id(each)] for each in self._arguments(step)]
                if not isinstance(step, Atom) or id(step) in self._stand_ins:
                    found[id(step)] = arguments[0]
                    continue
                term = self._terms.get(id(step))
                value = _value(step, [each.value for each in arguments], term)
                size = None if sizes is None else _size(step, value, arguments, term)
                found[id(step)] = _Sized(value, size)
        return found

    def _rows(self, found: Mapping[int, _Sized]) -> _Row:
        """Every entry of every constraint and bound, in one vector."""
        with np.errstate(all="ignore"):
            rows = [_row(each, found) for each in self._constraints]
            rows += [_bounds(v, found[id(v)]) for v in self._variables if id(v) in found]
        parts = [np.broadcast_arrays(*row) for row in rows] or [(np.zeros(0),) * 3]
        return _Row(*(np.concatenate([part[n].ravel() for part in parts]) for n in range(3)))


def sizes_at_zero(constraints: list[cp.Constraint]) -> list[Floats]:
    """The size of each entry's constants, with the first index running fastest."""
    problem = cp.Problem(cp.Minimize(0), constraints)
    checker, zeros = Checker(problem, {}), {v.id: np.zeros(v.shape) for v in problem.variables()}
    found = checker._evaluate(zeros, zeros, checker._steps)
    sizes = (sum(_dense(found[id(side)].size) for side in each.args) for each in constraints)
    return [np.nan_to_num(size, posinf=0.0).ravel("F") for size in sizes]


def _value(atom: Atom, values: list[Any], term: Term | None = None) -> Any:
    """NaN where the atom has none. Only a division by 0 is infinite, since 0 times that is 0."""
    if isinstance(atom, cp.perspective):
        return _perspective(atom, values)
    if term:  # a point just outside the domain is judged like any other broken constraint
        values = [np.clip(_dense(values[0]), term.start, term.end)]
    value = atom.numeric(values)
    if isinstance(atom, DivExpression | cp.multiply) and np.isnan(_dense(value)).any():
        left, right = map(_dense, values)
        return np.where(((left == 0) | (right == 0)) & ~np.isnan(left + right), 0.0, _dense(value))
    if isinstance(atom, AffAtom):
        return value
    if np.isnan(_dense(value)).any():
        if isinstance(atom, cp.quad_over_lin):  # 0 / 0, as at a closed site, is 0 in its cone
            return np.where(np.isnan(value), 0.0, value)
        value = atom.numeric([np.maximum(_dense(values[0]), 0.0), *values[1:]])
    inner = [_dense(v) for a, v in zip(atom.args, values, strict=True) if not a.is_constant()]
    if any(np.isinf(each).any() for each in inner + [_dense(value)] * (term != RECIPROCAL)):
        return np.full(atom.shape, np.nan)
    return value


def _perspective(atom: cp.perspective, values: list[Any]) -> Any:
    """s f(x / s), and at s = 0 its limit. CVXPY's own evaluation sets the user's variables."""
    scale = max(_dense(values[0]).item(), LEAST_SCALE)
    inner = {v.id: x / scale for v, x in zip(atom.args[1:], values[1:], strict=True)}
    return np.full(atom.shape, scale * Checker(cp.Problem(cp.Minimize(atom.f)), {}).price(inner))


def _size(atom: Atom, value: Any, arguments: list[_Sized], term: Term | None) -> Any:
    values, sizes = (list(each) for each in zip(*arguments, strict=True))
    if isinstance(atom, DivExpression):
        if atom.args[1].is_constant():
            return sizes[0] / abs(values[1])
        moved = _dense(sizes[0]) + np.minimum(abs(value * sizes[1]), MOST_GAIN * abs(values[0]))
        return np.nan_to_num(moved / abs(_dense(values[1])), posinf=0.0)
    if isinstance(atom, cp.MulExpression) or type(atom).__name__ in BILINEAR:
        by_left = atom.numeric([sizes[0], abs(values[1])])
        by_right = atom.numeric([abs(values[0]), sizes[1]])
        fixed = [each.is_constant() for each in atom.args]
        if any(fixed):
            return by_right if fixed[0] else by_left
        return np.nan_to_num(_dense(by_left + by_right), posinf=0.0)
    if isinstance(atom, AffAtom):
        return abs(atom.numeric(sizes))
    if isinstance(term, Tabulated):
        return abs(value) + abs(term.slope(_dense(values[0]))) * _dense(sizes[0])
    if isinstance(term, Power) and 0 < term.p < 1:
        # The slope may be infinite where the domain starts, so the chord from there stands in for
        # it, up to MOST_GAIN. If the argument is all rounding error, the whole value is uncertain.
        room = _dense(values[0]) - term.start
        share = np.where(room > 0, _dense(sizes[0]) / room, 0.0)
        return abs(value) * np.where(share * ROUNDING > 1, 1 / EXACT, np.minimum(share, MOST_GAIN))
    size = abs(_dense(value)) * any(np.any(each) for each in map(_dense, sizes))
    for signs in (1.0, -1.0) if isinstance(atom, Elementwise) else (1.0, -1.0, None):
        moved = [
            v if a.is_constant() else _dense(v) + STEP * _dense(s) * (signs or np.sign(_dense(v)))
            for a, v, s in zip(atom.args, values, sizes, strict=True)
        ]
        change = np.nan_to_num(abs(_dense(_value(atom, moved, term)) - _dense(value)), posinf=0.0)
        size = np.maximum(size, change / STEP)
    return size


def _row(constraint: cp.Constraint, found: Mapping[int, _Sized]) -> _Row:
    sides = [found[id(side)] for side in constraint.args]
    if isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
        left, right = (_dense(side.value) for side in sides)
        excess = np.where(left == right, 0.0, left - right)  # both may be infinite
        for side, value in zip(constraint.args, (left, right), strict=True):
            if np.isinf(value).any() and not side.is_affine():  # a division by 0, and no limit
                excess = np.where(np.isinf(value), np.nan, excess)
        excess = abs(excess) if isinstance(constraint, cp.constraints.Equality) else excess
        size = _dense(sides[0].size) + _dense(sides[1].size)
        return _Row(_dense(excess), size, abs(left) + abs(right))
    fixed = constraint.copy([cp.Constant(side.value) for side in sides])
    # CVXPY's violation takes a norm of these residuals, which fails on a scalar.
    is_sign = isinstance(fixed, cp.constraints.NonNeg | cp.constraints.NonPos)
    excess = np.max(fixed.residual) if is_sign else fixed.violation()
    magnitude, size = np.sum([[abs(_dense(each)).max() for each in side] for side in sides], axis=0)
    return _Row(_dense(excess), size, magnitude)


def _bounds(variable: cp.Variable, at: _Sized) -> _Row:
    ends = variable.bounds or (-np.inf, np.inf)
    low, high = (_dense(end.value if isinstance(end, cp.Expression) else end) for end in ends)
    low = np.maximum(low, 0.0) if variable.is_nonneg() else low
    high = np.minimum(high, 0.0) if variable.is_nonpos() else high
    return _Row(np.maximum(low - at.value, at.value - high), at.size, abs(at.value))


def _dense(values: Any) -> Floats:
    values = values.toarray() if sparse.issparse(values) else np.asarray(values)
    return values if np.iscomplexobj(values) else values.astype(float, copy=False)
