"""Copy a problem with a new variable in place of each term and product that is not DCP."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.quad_form import QuadForm
from scipy import sparse
from scipy.sparse.linalg import ArpackError

from cvxlift.lifting.expressions import constant_value, flat, inner_problem, is_power
from cvxlift.lifting.notation import describe
from cvxlift.lifting.quadratic import factor, nearest_factor
from cvxlift.terms import KINDS, term_of
from cvxlift.terms.term import Curvature, Term
from echelon_support.arrays import Indices
from echelon_support.errors import InputError

# The monotonicity of the problem in an expression. If it is increasing, a greater value can only
# raise the cost or break a constraint, and DCP wants the expression convex. If decreasing, concave.
# Arguments named `sign` hold one of these.
INCREASING, DECREASING, NONMONOTONE = 1, -1, 0
BY_SIDE = {"Inequality": (INCREASING, DECREASING), "NonNeg": (DECREASING,), "NonPos": (INCREASING,)}


def way_out() -> str:
    terms = ", ".join(f"{kind.noun}s" for kind in KINDS)
    return (
        f"Beyond DCP, a problem may hold {terms}, and products of a binary with a bounded affine "
        "expression. Give any other term a piecewise-linear form of its own"
    )


class TermBlock(NamedTuple):
    """`variable` stands for the flattened `source`. It is None for a term left to CVXPY."""

    term: Term
    source: cp.Expression
    argument: cp.Expression
    variable: cp.Variable | None
    monotonicity: int


class ProductBlock(NamedTuple):
    """Entry i of `variable` stands for `left[pairs[0, i]] * right[pairs[1, i]]`."""

    source: cp.Expression
    left: cp.Expression
    right: cp.Expression
    pairs: Indices
    variable: cp.Variable

    @property
    def factors(self) -> tuple[cp.Expression, ...]:
        """One alone, for a square."""
        return (self.left,) if self.left is self.right else (self.left, self.right)


class Rewriter:
    """`objective` is minimised. Parameters are taken at their values.

    `sources` has the user's constraint for each new one's id. `stand_ins` has, by id, the quadratic
    forms whose matrices were made definite, and `notes` says so.
    """

    def __init__(self, problem: cp.Problem) -> None:
        self.terms: list[TermBlock] = []
        self.products: list[ProductBlock] = []
        self.epigraphs: list[tuple[cp.Variable, cp.Expression]] = []  # of convex arguments
        self.constraints: list[cp.Constraint] = []
        self.sources: dict[int, cp.Constraint] = {}
        self.stand_ins: dict[int, cp.Expression] = {}
        self.notes: list[str] = []
        self._done: dict[tuple[int, int, bool], tuple[cp.Expression, cp.Expression]] = {}
        if names := [variable.name() for variable in problem.variables() if variable.is_complex()]:
            raise InputError(f"{names[0]} is complex: give its two parts a variable each")
        sign = DECREASING if isinstance(problem.objective, cp.Maximize) else INCREASING
        self.objective = sign * self._whole(problem.objective.expr, sign)
        for constraint in problem.constraints:
            self._add(constraint)
        self.constraints += [variable >= convex for variable, convex in self.epigraphs]
        self._parameters = [
            (each, copy.copy(cp.Constant(each.value).value)) for each in problem.parameters()
        ]

    def require_same_parameters(self) -> None:
        for parameter, value in self._parameters:
            if parameter.value is None or (parameter.value != value).sum():
                raise InputError(
                    f"the parameter {parameter.name()} has changed since the problem was "
                    "rewritten. Rewrite it again"
                )

    def _add(self, constraint: cp.Constraint) -> None:
        signs = BY_SIDE.get(type(constraint).__name__, (NONMONOTONE,) * len(constraint.args))
        sides = list(map(self._whole, constraint.args, signs))
        is_same = all(new is old for new, old in zip(sides, constraint.args, strict=True))
        self.constraints.append(constraint if is_same else constraint.copy(sides))
        self.sources[self.constraints[-1].id] = constraint

    def _whole(self, expression: cp.Expression, sign: int) -> cp.Expression:
        new = self._rewrite(expression, sign, False)
        if not _is_dcp(new, sign):
            culprit = self._culprit(expression, sign)
            raise InputError(f"{describe(culprit)} is not convex. {way_out()}")
        return new

    def _culprit(self, expression: cp.Expression, sign: int) -> cp.Expression:
        if not isinstance(expression, Atom):
            return expression
        for position, argument in enumerate(expression.args):
            inner = sign * _sign_in(expression, position)
            is_dcp = _is_dcp(self._rewrite(argument, inner, False), inner)
            if not is_dcp and (expression.is_atom_affine() or not _holds(argument.is_dcp)):
                return self._culprit(argument, inner)
        return expression

    def _rewrite(self, expression: cp.Expression, sign: int, as_affine: bool) -> cp.Expression:
        """In an argument or a factor, `as_affine` replaces the terms that are DCP too."""
        if isinstance(expression, cp.Parameter):
            if expression.value is None:
                raise InputError(f"the parameter {expression.name()} has no value")
            return cp.Constant(expression.value)
        inner = inner_problem(expression)
        if not (inner or isinstance(expression, Atom)):
            return expression
        key = id(expression), sign, as_affine
        if key not in self._done:  # holding the expression keeps its id from being reused
            if inner:
                new = self._inlined(expression, inner, sign, as_affine)
            else:
                new = self._atom(expression, sign, as_affine)
            self._done[key] = expression, new
        return self._done[key][1]

    def _inlined(
        self, expression: cp.Expression, inner: cp.Problem, sign: int, as_affine: bool
    ) -> cp.Expression:
        """A problem within the problem joins it, if it has the same direction there."""
        if sign != (DECREASING if isinstance(inner.objective, cp.Maximize) else INCREASING):
            raise InputError(f"{describe(expression)} is not convex here. {way_out()}")
        for constraint in inner.constraints:
            self._add(constraint)
        return self._rewrite(inner.objective.expr, sign, as_affine)

    def _atom(self, atom: Atom, sign: int, as_affine: bool) -> cp.Expression:
        if atom.is_constant():
            return self._constant(atom)
        if not hasattr(atom, "numeric"):
            raise InputError(
                f"{describe(atom)} has no value without a solver, so no answer could be checked. "
                "Write it with other atoms"
            )
        if (term := term_of(atom)) and term.curvature is Curvature.CONCAVE:
            return self._concave(term, atom, sign, as_affine)
        if isinstance(atom, QuadForm) and atom.args[1].is_constant():
            return self._quadratic_form(atom, sign, as_affine)
        # Fixed first, since the sign of a constant factor decides the monotonicity in the other.
        known = [self._rewrite(a, NONMONOTONE, False) if a.is_constant() else a for a in atom.args]
        fixed = _with(atom, known)
        is_product = isinstance(atom, MulExpression) and not any(a.is_constant() for a in known)
        arguments = [
            self._rewrite(argument, sign * _sign_in(fixed, position), as_affine or is_product)
            for position, argument in enumerate(known)
        ]
        first, last = arguments[0], arguments[-1]
        if is_product:
            if not (first.is_affine() and last.is_affine()):
                raise InputError(f"{describe(atom)} has a factor that is not affine. {way_out()}")
            if isinstance(atom, cp.multiply):
                return self._elementwise(atom, first, last)
            return self._matrix_product(atom, first, last)
        new = _with(fixed, arguments)
        if first.is_affine() and (as_affine or not _is_dcp(new, sign)):
            products = self._as_products(atom, arguments)
            return new if products is None else products
        return new

    def _quadratic_form(self, atom: Atom, sign: int, as_affine: bool) -> cp.Expression:
        """As squares if it is convex. CVXPY's own test and factors fail on rounded matrices."""
        vector = self._rewrite(atom.args[0], NONMONOTONE, as_affine)
        matrix = self._rewrite(atom.args[1], NONMONOTONE, False)
        if not vector.is_affine() or matrix.is_complex():
            return _with(atom, [vector, matrix])
        given = sparse.csr_array(matrix.value.reshape(vector.size, -1))
        definite = 1 if given.trace() >= 0 else -1
        rows = factor(signed := sparse.csr_array((given + given.T) * (definite / 2)))
        is_binary = all(v.attributes["boolean"] is True for v in vector.variables())
        is_declared = not isinstance(atom.args[1], cp.Constant) and _holds(atom.is_dcp)
        may_round = rows is None and not is_binary
        if may_round and (rows := nearest_factor(signed, is_declared)) is not None:
            if id(atom) not in self.stand_ins:
                self.stand_ins[id(atom)] = definite * cp.sum_squares(rows @ flat(atom.args[0]))
                self.notes.append(
                    f"The matrix of {describe(atom)} is not quite semidefinite. Its small "
                    "eigenvalues of the wrong sign count as 0."
                )
            total = self._rewrite(self.stand_ins[id(atom)], sign, as_affine)
        elif rows is not None and not rows.shape[0]:
            total = cp.Constant(0.0)
        elif rows is not None and definite == sign and not as_affine:
            total = definite * cp.sum_squares(rows @ flat(vector))
        else:
            total = cp.sum(self._elementwise(atom, flat(vector), matrix @ flat(vector)))
        return cp.reshape(total, atom.shape, order="F")

    def _constant(self, atom: Atom) -> cp.Expression:
        for parameter in (parameters := atom.parameters()):
            self._rewrite(parameter, NONMONOTONE, False)
        is_plain = atom.is_dcp() and not (parameters or atom.variables())
        return atom if is_plain else cp.Constant(constant_value(atom))

    def _concave(self, term: Term, atom: Atom, sign: int, as_affine: bool) -> cp.Expression:
        """A new variable, unless the term is DCP where it stands."""
        (original,) = atom.args
        is_concave = sign == DECREASING and _holds(original.is_concave)
        argument = self._rewrite(original, sign, not is_concave)
        is_dcp = sign == DECREASING and argument.is_concave()
        if is_dcp and not (as_affine and argument.is_affine()):
            self.terms.append(TermBlock(term, atom, argument, None, sign))
            return term.expression(argument)
        argument = flat(argument)
        if not argument.is_affine():
            if not (sign == INCREASING and argument.is_convex()):
                raise InputError(
                    f"the argument of {describe(atom)} is not affine. Give it a variable of its "
                    "own, and bound that"
                )
            self.epigraphs.append((cp.Variable(atom.size), argument))
            argument = self.epigraphs[-1][0]
        variable = cp.Variable(atom.size, nonneg=bool(term.value(term.start) >= 0))
        self.terms.append(TermBlock(term, atom, argument, variable, sign))
        return cp.reshape(variable, atom.shape, order="F")

    def _as_products(self, atom: Atom, arguments: list[cp.Expression]) -> cp.Expression | None:
        """A quadratic atom as a sum of products, or None for any other atom."""
        first, last = arguments[0], arguments[-1]
        if is_power(atom, 2):
            return self._elementwise(atom, first, first)
        if isinstance(atom, cp.quad_over_lin) and last.is_constant():
            return cp.sum(self._elementwise(atom, first, first), *atom.get_data()) / last
        return None

    def _elementwise(self, atom: Atom, left: cp.Expression, right: cp.Expression) -> cp.Expression:
        entries = np.broadcast_arrays(_entries(left), _entries(right))
        pairs = np.array([each.ravel(order="F") for each in entries])
        return cp.reshape(self._products(atom, left, right, pairs), entries[0].shape, order="F")

    def _matrix_product(
        self, atom: Atom, left: cp.Expression, right: cp.Expression
    ) -> cp.Expression:
        if max(left.ndim, right.ndim) > 2:
            raise InputError(f"{describe(atom)} multiplies stacks of matrices: take them in turn")
        rows = np.atleast_2d(_entries(left))
        columns = _entries(right).reshape(rows.shape[1], -1)
        terms = np.broadcast_arrays(rows.T[:, :, None], columns[:, None, :])
        pairs = np.array([each.ravel(order="F") for each in terms])
        summing = sparse.kron(sparse.eye_array(atom.size), np.ones((1, rows.shape[1])), "csr")
        return cp.reshape(summing @ self._products(atom, left, right, pairs), atom.shape, order="F")

    def _products(
        self, atom: Atom, left: cp.Expression, right: cp.Expression, pairs: Indices
    ) -> cp.Variable:
        variable = cp.Variable(pairs.shape[1], nonneg=left.is_nonneg() and right.is_nonneg())
        sides = (flat(left),) * 2 if left is right else (flat(left), flat(right))
        self.products.append(ProductBlock(atom, *sides, pairs, variable))
        return variable


def _entries(expression: cp.Expression) -> Indices:
    return np.arange(expression.size).reshape(expression.shape, order="F")


def _with(atom: Atom, arguments: list[cp.Expression]) -> cp.Expression:
    is_same = all(new is old for new, old in zip(arguments, atom.args, strict=True))
    return atom if is_same else atom.copy(arguments)


def _sign_in(atom: cp.Expression, position: int) -> int:
    """The atom's own monotonicity in one of its arguments."""
    if not isinstance(atom, Atom):
        return 0
    return 1 if _holds(atom.is_incr, position) else -1 if _holds(atom.is_decr, position) else 0


def _holds(test: Callable[..., bool], *arguments: int) -> bool:
    """CVXPY's test of a singular matrix can fail outright. Then nothing is known."""
    try:
        return test(*arguments)
    except (ValueError, ArpackError):
        return False


def _is_dcp(expression: cp.Expression, sign: int) -> bool:
    return (sign == DECREASING or expression.is_convex()) and (
        sign == INCREASING or expression.is_concave()
    )
