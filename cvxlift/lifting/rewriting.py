"""Copy a problem with a new variable in place of each term and product that is not DCP."""

import copy
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.quad_form import QuadForm
from scipy import sparse
from scipy.sparse.linalg import ArpackError

from cvxlift.lifting.blocks import (
    DECREASING,
    INCREASING,
    NONMONOTONE,
    ExtremumBlock,
    ProductBlock,
    TermBlock,
)
from cvxlift.lifting.expansions import NOT_CONIC, expanded, slices
from cvxlift.lifting.expressions import constant_value, entries_of, flat, inner_problem
from cvxlift.lifting.notation import describe
from cvxlift.lifting.quadratic import factor, nearest_factor
from cvxlift.terms import term_of
from cvxlift.terms.division import DIVISION
from cvxlift.terms.power import SQUARE
from cvxlift.terms.table import Tabulated
from cvxlift.terms.term import Term
from echelon_support.arrays import Indices
from echelon_support.errors import InputError

BY_SIDE = {"Inequality": (INCREASING, DECREASING), "NonNeg": (DECREASING,), "NonPos": (INCREASING,)}
WAYS = {cp.maximum: 1, cp.max: 1, cp.minimum: -1, cp.min: -1}
WAY_OUT = (
    "Beyond DCP, a problem may hold functions of one argument, minima, maxima, products and "
    "divisions. Give any other function of one argument to piecewise.function"
)


class Rewriter:
    """`objective` is minimised, and is `goal` or its negative. Parameters count at their values.

    `sources` has the user's constraint for each new one's id. `stand_ins` has, by id, the quadratic
    forms whose matrices were made definite, and `notes` says so. With `lifts_all`, no term is left
    to CVXPY but those that it makes linear.
    """

    def __init__(self, problem: cp.Problem, *, lifts_all: bool = False) -> None:
        self.terms: list[TermBlock] = []
        self.products: list[ProductBlock] = []
        self.extrema: list[ExtremumBlock] = []
        self.epigraphs: list[tuple[cp.Variable, cp.Expression]] = []  # of DCP arguments
        self.constraints: list[cp.Constraint] = []
        self.sources: dict[int, cp.Constraint] = {}
        self.stand_ins: dict[int, cp.Expression] = {}
        self.notes: list[str] = []
        self._done: dict[tuple[int, int, bool], tuple[cp.Expression, cp.Expression]] = {}
        # Integers may make an argument whole or switch it off, and a square may belong to a cone
        # that is typed with products. CVXPY's own cone would hide both.
        self._lifts_convex = lifts_all or problem.is_mixed_integer() or not _holds(problem.is_dcp)
        if names := [variable.name() for variable in problem.variables() if variable.is_complex()]:
            raise InputError(f"{names[0]} is complex: give its two parts a variable each")
        sign = DECREASING if isinstance(problem.objective, cp.Maximize) else INCREASING
        self.goal = self._whole(problem.objective.expr, sign)
        self.objective = sign * self.goal
        for constraint in problem.constraints:
            self._add(constraint)
        self.constraints += [v >= e if e.is_convex() else v <= e for v, e in self.epigraphs]
        self._parameters = [
            (each, copy.copy(cp.Constant(each.value).value)) for each in problem.parameters()
        ]

    @property
    def blocks(self) -> list[TermBlock | ProductBlock | ExtremumBlock]:
        return [*self.terms, *self.products, *self.extrema]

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
            raise self._refusal(expression, sign)
        return new

    def _refusal(self, expression: cp.Expression, sign: int) -> InputError:
        culprit = describe(self._culprit(expression, sign))
        return InputError(f"{culprit} has no rewrite where it stands. {WAY_OUT}")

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
            raise InputError(f"{describe(expression)} is not convex here. {WAY_OUT}")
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
        # Fixed first, since the sign of a constant factor decides the monotonicity in the other.
        known = [self._rewrite(a, NONMONOTONE, False) if a.is_constant() else a for a in atom.args]
        fixed, is_fixed = _with(atom, known), [each.is_constant() for each in known]
        if isinstance(atom, Power) and (atom.p.parameters() or atom.p.value == 1):
            power = float(self._rewrite(atom.p, NONMONOTONE, False).value)
            return self._rewrite(known[0] if power == 1 else known[0] ** power, sign, as_affine)
        if term := term_of(atom):
            return self._term(term, atom, sign, as_affine)
        if isinstance(atom, QuadForm) and is_fixed[1]:
            return self._quadratic_form(atom, sign, as_affine)
        if isinstance(atom, DivExpression) and not is_fixed[1]:
            return self._quotient(atom, fixed, sign)
        if isinstance(atom, MulExpression) and not any(is_fixed):
            left, right = (self._affine(known[n], sign * _sign_in(fixed, n)) for n in (0, 1))
            if isinstance(atom, cp.multiply):
                return self._elementwise(atom, left, right, sign)
            return self._matrix_product(atom, left, right)
        fits = _fits(fixed, sign) and not isinstance(atom, NOT_CONIC)
        if type(atom) in WAYS and (as_affine or not fits):
            return self._extremum(atom, fixed, sign)
        if isinstance(atom, cp.quad_over_lin) and is_fixed[1]:
            if as_affine or not fits or (self._lifts_convex and atom.args[0].is_affine()):
                squares = self._term(SQUARE, cp.square(known[0]), sign, as_affine)
                return cp.sum(squares, *atom.get_data()) / known[1]
        elif not fits and (simpler := expanded(fixed)) is not None:
            return self._rewrite(simpler, sign, as_affine)
        signs = [sign * _sign_in(fixed, position) for position in range(len(known))]
        as_affine &= atom.is_atom_affine()
        return _with(
            fixed, [self._rewrite(*pair, as_affine) for pair in zip(known, signs, strict=True)]
        )

    def _affine(self, expression: cp.Expression, sign: int) -> cp.Expression:
        """As an argument or a factor. What is left to CVXPY gets a variable of its own."""
        new = self._rewrite(expression, sign, True)
        if new.is_affine():
            return new
        if not _is_dcp(new, sign):
            raise self._refusal(expression, sign)
        self.epigraphs.append((cp.Variable(new.size, nonneg=new.is_nonneg()), flat(new)))
        return cp.reshape(self.epigraphs[-1][0], new.shape, order="F")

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
            total = definite * self._rewrite(cp.sum_squares(rows @ flat(vector)), INCREASING, False)
        else:
            total = cp.sum(self._elementwise(atom, flat(vector), matrix @ flat(vector)))
        return cp.reshape(total, atom.shape, order="F")

    def _constant(self, atom: Atom) -> cp.Expression:
        for parameter in (parameters := atom.parameters()):
            self._rewrite(parameter, NONMONOTONE, False)
        # CVXPY would ask for the cones of a nonlinear atom, even of a constant.
        is_affine = all(issubclass(kind, AffAtom) for kind in atom.atoms())
        is_plain = is_affine and not (parameters or atom.variables())
        return atom if is_plain else cp.Constant(constant_value(atom))

    def _term(self, term: Term, atom: Atom, sign: int, as_affine: bool) -> cp.Expression:
        """A new variable, unless CVXPY does as well with the term where it stands."""
        (original,), inner_sign = atom.args, sign * _sign_in(atom, 0)
        is_exact = isinstance(atom, cp.abs) or (
            isinstance(atom, PowerApprox) and atom.approx_error < 1e-15
        )
        is_dcp = sign == term.curvature and isinstance(atom, cp.abs | PowerApprox)
        if is_dcp and is_exact and not as_affine:
            argument = self._rewrite(original, inner_sign, False)
            if isinstance(term, Tabulated) or not (self._lifts_convex and argument.is_affine()):
                self.terms.append(TermBlock(term, atom, argument, None, sign, True))
                return _with(atom, [argument])
        else:
            argument = self._affine(original, inner_sign)
            if term == SQUARE:  # so that it may join a norm, or be multiplied out for binaries
                return self._elementwise(atom, argument, argument, sign)
        variable = cp.Variable(atom.size, nonneg=atom.is_nonneg())
        self.terms.append(TermBlock(term, atom, flat(argument), variable, sign, is_dcp))
        return cp.reshape(variable, atom.shape, order="F")

    def _quotient(self, atom: Atom, fixed: Atom, sign: int) -> cp.Expression:
        """The numerator times a reciprocal. The matrices show the signs that DCP analysis lacks."""
        numerator, denominator = (self._affine(side, NONMONOTONE) for side in fixed.args)
        variable = cp.Variable(atom.size, nonneg=fixed.args[1].is_nonneg())
        way = int(numerator.is_nonneg()) - int(numerator.is_nonpos())
        own_sign = sign * way * numerator.is_constant()
        self.terms.append(TermBlock(DIVISION, atom, flat(denominator), variable, own_sign))
        reciprocal = cp.reshape(variable, atom.shape, order="F")
        if numerator.is_constant():
            return cp.multiply(numerator, reciprocal)
        return self._elementwise(atom, numerator, reciprocal, sign)

    def _extremum(self, atom: Atom, fixed: Atom, sign: int) -> cp.Expression:
        arguments = [self._affine(argument, sign) for argument in fixed.args]
        if isinstance(atom, cp.max | cp.min):
            pieces = slices(atom.copy(arguments))
        else:
            places = (np.broadcast_to(entries_of(each), atom.shape) for each in arguments)
            pieces = [flat(a)[at.ravel("F")] for a, at in zip(arguments, places, strict=True)]
        variable = cp.Variable(atom.size, nonneg=fixed.is_nonneg())
        self.extrema.append(ExtremumBlock(atom, pieces, WAYS[type(atom)], variable, sign))
        return cp.reshape(variable, atom.shape, order="F")

    def _elementwise(
        self, atom: Atom, left: cp.Expression, right: cp.Expression, sign: int = NONMONOTONE
    ) -> cp.Expression:
        entries = np.broadcast_arrays(entries_of(left), entries_of(right))
        pairs = np.array([each.ravel(order="F") for each in entries])
        variable = self._products(atom, left, right, pairs, sign)
        return cp.reshape(variable, entries[0].shape, order="F")

    def _matrix_product(
        self, atom: Atom, left: cp.Expression, right: cp.Expression
    ) -> cp.Expression:
        if max(left.ndim, right.ndim) > 2:
            raise InputError(f"{describe(atom)} multiplies stacks of matrices: take them in turn")
        rows = np.atleast_2d(entries_of(left))
        columns = entries_of(right).reshape(rows.shape[1], -1)
        terms = np.broadcast_arrays(rows.T[:, :, None], columns[:, None, :])
        pairs = np.array([each.ravel(order="F") for each in terms])
        summing = sparse.kron(sparse.eye_array(atom.size), np.ones((1, rows.shape[1])), "csr")
        variable = self._products(atom, left, right, pairs, NONMONOTONE)
        return cp.reshape(summing @ variable, atom.shape, order="F")

    def _products(
        self, atom: Atom, left: cp.Expression, right: cp.Expression, pairs: Indices, sign: int
    ) -> cp.Variable:
        is_nonneg = left is right or (left.is_nonneg() and right.is_nonneg())
        variable = cp.Variable(pairs.shape[1], nonneg=is_nonneg)
        sides = (flat(left),) * 2 if left is right else (flat(left), flat(right))
        self.products.append(ProductBlock(atom, *sides, pairs, variable, sign))
        return variable


def _with(atom: Atom, arguments: list[cp.Expression]) -> cp.Expression:
    is_same = all(new is old for new, old in zip(arguments, atom.args, strict=True))
    return atom if is_same else atom.copy(arguments)


def _sign_in(atom: cp.Expression, position: int) -> int:
    """The atom's own monotonicity in one of its arguments."""
    if not isinstance(atom, Atom):
        return 0
    return 1 if _holds(atom.is_incr, position) else -1 if _holds(atom.is_decr, position) else 0


def _fits(atom: Atom, sign: int) -> bool:
    """Whether the atom's own curvature is the one that DCP wants where it stands."""
    return (sign == DECREASING or _holds(atom.is_atom_convex)) and (
        sign == INCREASING or _holds(atom.is_atom_concave)
    )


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
