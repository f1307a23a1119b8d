"""A rewritten problem as matrices, with each argument and factor over the same columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import BinaryOperator
from scipy import sparse

from cvxlift.affine import CANCELLED, Affine
from cvxlift.lifting.checking import ROUNDING, sizes_at_zero
from cvxlift.lifting.expressions import entry_suffix, flat
from cvxlift.lifting.notation import describe
from cvxlift.lifting.products import Product
from cvxlift.lifting.rewrites import Rewrite, Statement
from cvxlift.lifting.rewriting import Rewriter
from cvxlift.solvers.matrix import MatrixModel, with_row_owners
from cvxlift.terms.term import AppliedTerm, Term
from echelon_support.arrays import Floats, Indices
from echelon_support.errors import InputError

BRANCHES = 64
SHORT = 16  # entries. CVXPY takes such a variable whole more quickly than it indexes it


@dataclass(frozen=True, eq=False)
class TermColumn:
    """One entry of a term in the problem: `column` stands for `term(argument)`.

    `source` is the user's expression, and `entry` counts within it, with the first index running
    fastest. `monotonicity` is that of the problem in the column. `side` is 1 for the half of the
    equation that holds the column from below, and -1 for the other. `role` names a term that is
    only a part of its source.
    """

    term: Term
    source: cp.Expression
    entry: int
    column: int
    argument: Affine
    monotonicity: int
    is_dcp: bool = False
    side: int = 0
    role: str = ""

    def but(self, **changes: Any) -> "TermColumn":
        return replace(self, **changes)

    @property
    def applied(self) -> AppliedTerm:
        return AppliedTerm(self.term, self.argument)

    def rewrite(self, statement: Statement, **parts: Any) -> Rewrite:
        """The record of this half's rewrite. Its argument is the part `x`."""
        parts = {"x": self.argument, **parts}
        return Rewrite(statement, self.source, self.column, parts, self.term, self.side)

    def __str__(self) -> str:
        return self.label(describe(self.source))

    def label(self, source: str) -> str:
        """`source` is the text of that expression."""
        suffix = entry_suffix(self.source, self.entry)
        is_operator = (
            isinstance(self.source, BinaryOperator) or " ** " in source[source.rfind(")") + 1 :]
        )
        text = f"({source}){suffix}" if suffix and is_operator else source + suffix
        return f"{self.role} in {text}" if self.role else text


class Extremum(NamedTuple):
    """`column` stands for the greatest of the `pieces`, or for the least if `way` is -1."""

    source: cp.Expression
    entry: int
    column: int
    pieces: Sequence[Affine]
    way: int
    monotonicity: int


class Canonical(NamedTuple):
    """`owners` has, for each row, the id of the rewritten constraint that it comes from."""

    model: MatrixModel
    terms: list[TermColumn]
    products: list[Product]
    extrema: list[Extremum]
    owners: Indices


def canonicalise(rewriter: Rewriter, variables: list[cp.Variable]) -> Canonical:
    """The matrices, and each argument and factor as a function of their columns.

    CVXPY gives those functions only as rows. So they are set equal to one more variable, `marker`,
    whose rows and columns are then read and taken out again.
    """
    blocks = [block for block in rewriter.terms if block.variable is not None]
    parts = [block.argument for block in blocks]
    parts += [side for block in rewriter.products for side in block.factors]
    parts += [piece for block in rewriter.extrema for piece in block.pieces]
    # Every variable gets its columns, even if nothing else is left of it.
    kept = (rewriter.objective, *rewriter.constraints)
    present = {v.id for part in kept for v in part.variables()}
    new = [block.variable for block in rewriter.blocks]
    everything = variables + [v for v in new if v is not None and v.id not in present]
    parts.append(_joined([flat(v) if v.size <= SHORT else flat(v)[:1] for v in everything]))
    marker = cp.Variable(sum(part.size for part in parts))
    constraints = [*rewriter.constraints, marker == _joined(parts)]
    full, owners = with_row_owners(cp.Problem(cp.Minimize(rewriter.objective), constraints))
    coefficients = np.r_[full.cost, full.offset, full.rows.data]
    if not np.isfinite(coefficients).all() or np.isnan(full.rhs).any():
        raise InputError("the problem holds a coefficient that is NaN or infinite")
    marked = full.columns_of(marker)
    defining = sparse.csc_array(full.rows[:, marked])
    rows, columns = np.ones(len(full.rhs), bool), np.ones(len(full.cost), bool)
    rows[defining.indices], columns[marked] = False, False
    narrow, sign = full.rows[:, np.flatnonzero(columns)], 1 / defining.data
    functions = Affine.rows_of(
        sparse.csr_array(sparse.diags_array(-sign) @ narrow[defining.indices]),
        sign * full.rhs[defining.indices],
    )
    by_column = ("cost", "lower", "upper", "integer", "priority", "unit")
    model = replace(
        full,
        rows=narrow[np.flatnonzero(rows)],
        rhs=full.rhs[rows],
        equalities=full.equalities - marker.size,
        variables=tuple(
            (variable, first - marker.size * (first > marked[0]))
            for variable, first in full.variables
            if variable is not marker
        ),
        **{name: getattr(full, name)[columns] for name in by_column},
    )
    remaining = map(Affine.merged, functions)

    def take(expression: cp.Expression) -> list[Affine]:
        return list(islice(remaining, expression.size))

    terms, products, extrema = [], [], []
    for term, source, argument, variable, sign, is_dcp in blocks:
        entries = enumerate(zip(model.columns_of(variable).tolist(), take(argument), strict=True))
        terms += [TermColumn(term, source, entry, *pair, sign, is_dcp) for entry, pair in entries]
    for block in rewriter.products:
        sides = [take(side) for side in block.factors]
        left, right = sides[0], sides[-1]
        places = zip(model.columns_of(block.variable).tolist(), block.pairs.T, strict=True)
        for entry, (column, (i, j)) in enumerate(places):
            products.append(Product(block.source, column, left[i], right[j], entry))
    for source, pieces, way, variable, sign in rewriter.extrema:
        by_entry = zip(model.columns_of(variable).tolist(), *map(take, pieces), strict=True)
        for entry, (column, *own) in enumerate(by_entry):
            extrema.append(Extremum(source, entry, column, own, way, sign))
    model, owners = _with_safe_limits(model, owners[rows], rewriter.constraints, variables)
    return Canonical(model, terms, products, extrema, owners)


def _joined(vectors: list[cp.Expression]) -> cp.Expression:
    """In a tree, since the time of one `hstack` grows with the square of its variables."""
    while len(vectors) > BRANCHES:
        vectors = [cp.hstack(vectors[n : n + BRANCHES]) for n in range(0, len(vectors), BRANCHES)]
    return cp.hstack(vectors)


def _with_safe_limits(
    model: MatrixModel,
    owners: Indices,
    constraints: list[cp.Constraint],
    variables: list[cp.Variable],
) -> tuple[MatrixModel, Indices]:
    """Allow for the rounding of constants that cancel, as in x + 0.1 + 0.2 <= 0.3.

    A row whose limit is infinite in the wrong direction becomes an impossible empty one.
    """
    rhs, number = model.rhs.copy(), np.arange(len(model.rhs))
    is_equality, is_linear = number < model.equalities, number < model.linear_rows
    error = ROUNDING * _sizes_of_constants(rhs, owners, constraints) * is_linear
    rhs[np.abs(rhs) <= error] = 0.0
    is_rounded = (error > CANCELLED * np.abs(rhs)) & (rhs != 0)
    is_own = np.zeros(len(model.cost))
    for variable in variables:
        is_own[model.columns_of(variable)] = 1.0
    # A continuous variable takes up an equality's error. Otherwise that becomes two limits.
    is_rounded &= ~is_equality | (abs(model.rows) @ (is_own * ~model.integer) == 0)
    is_impossible = np.isneginf(rhs) | (np.isinf(rhs) & is_equality)
    rhs[is_impossible] = -1.0
    if not (is_rounded | is_impossible).any():
        return replace(model, rhs=rhs), owners
    split = number[is_rounded & is_equality]
    kept = number[is_equality & ~is_rounded]
    order = np.concatenate([kept, split, split, number[~is_equality]])
    signs = np.ones(len(order))
    signs[len(kept) : len(kept) + len(split)] = -1.0
    rows = sparse.diags_array(signs * ~is_impossible[order]) @ model.rows[order]
    return replace(
        model,
        rows=sparse.csr_array(rows),
        rhs=signs * rhs[order] + (error * is_rounded)[order],
        equalities=len(kept),
        inequalities=model.inequalities + 2 * len(split),
    ), owners[order]


def _sizes_of_constants(rhs: Floats, owners: Indices, constraints: list[cp.Constraint]) -> Floats:
    """For each row. A whole limit is taken to be exact, and gets 0."""
    is_fraction, sizes = np.nan_to_num(rhs, posinf=0.0, neginf=0.0) % 1 != 0, np.zeros(len(rhs))
    ids, firsts, counts = np.unique(owners, return_index=True, return_counts=True)
    spans = dict(zip(ids.tolist(), map(slice, firsts, firsts + counts), strict=True))
    chosen = [each for each in constraints if is_fraction[spans.get(each.id, slice(0))].any()]
    for constraint, found in zip(chosen, sizes_at_zero(chosen), strict=True):
        if len(found) == len(sizes[spans[constraint.id]]):
            sizes[spans[constraint.id]] = found
    return sizes * is_fraction
