"""A CVXPY problem as plain matrices, which each solver's module loads row by row."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cvxlift.affine import Affine
from cvxlift.solvers.relations import Relations
from cvxlift.terms.term import AppliedTerm
from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.errors import InputError
from echelon_support.records import ModelSize

# CVXPY's default backend is the quicker for small models, and several times slower for large ones.
# Those get its COO backend: the SCIPY one needs n^2 memory for X @ w, where X has n rows.
MOST_VARIABLES_FOR_CPP = 10_000
FIXED = 1e-12  # of a column's size
# CVXPY replaces a variable with one of these attributes by a smaller one.
PACKED = ("symmetric", "diag", "sparsity", "PSD", "NSD")


class Box(NamedTuple):
    """Bounds on each column."""

    lower: Floats
    upper: Floats

    @property
    def width(self) -> Floats:
        return self.upper - self.lower

    @property
    def reach(self) -> Floats:
        """The greatest size of each column."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper))

    @property
    def is_fixed(self) -> Flags:
        """Whether only rounding error parts each column's bounds."""
        return np.isfinite(self.width) & (self.width <= np.minimum(FIXED * self.reach, 0.5))

    def is_smaller(self, other: Box, share: float) -> bool:
        """Whether some column has gained a bound, or keeps less than `share` of its range."""
        with np.errstate(invalid="ignore"):
            moved = np.fmax(self.lower - other.lower, 0) + np.fmax(other.upper - self.upper, 0)
        ends = np.abs(np.nan_to_num(self, posinf=0.0, neginf=0.0)).max(axis=0)
        width = np.where(np.isinf(other.width), ends, other.width)
        return bool((moved > (1 - share) * width).any())

    def with_ends(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Box:
        box = Box(self.lower.copy(), self.upper.copy())
        box.lower[np.asarray(columns)], box.upper[np.asarray(columns)] = lower, upper
        return box


class Separator(Protocol):
    """Constraints that reach a solver as cuts. Each holds one of `radii` by some of the `members`.

    A radius is held from below if its entry of `signs` is 1, and from above if that is -1. The
    separator `is_tangent` if some of its cuts are tangents, of which there is no end.
    """

    radii: Indices
    signs: Floats
    is_tangent: bool

    @property
    def members(self) -> Indices:
        """The columns that the radii depend on."""

    def cuts(self, x: Floats, least_depth: float = 0.0) -> list[Affine]:
        """Functions that are at most 0 wherever the constraints hold, and above 0 at `x`.

        A tangent may be left out if it moves its radius by less than `least_depth` of it.
        """

    def first_cuts(self, box: Box, near: Floats | None = None) -> list[Affine]:
        """Tangents that are spread over a box, and those that touch at the point `near`."""

    def repaired(self, x: Floats) -> Floats:
        """`x` with the radii at the values of their terms."""

    def terms(self) -> Mapping[int, AppliedTerm]:
        """What each radius stands for."""

    def write_cones(self, builder: Any) -> Separator | None:
        """Give a `Builder` the constraints that have cones. Returns the others."""

    def in_units(self, unit: Floats) -> Separator:
        """For the model whose columns count in these units."""

    def within(self, box: Box) -> Separator | None:
        """Without what a propagated box settles, or None if it settles everything."""

    def moved(self, origin: Floats, is_fixed: Flags) -> Separator:
        """For the model in x - origin, after `within`. The radii have not moved."""


@dataclass(frozen=True)
class MatrixModel:
    """Minimise `cost @ x + offset` with `rhs - rows @ x` zero, then non-negative, then in cones.

    The first row of each cone bounds the norm of its other rows. A maximisation is held as the
    minimisation of its negative.
    """

    cost: Floats
    offset: float
    rows: sparse.csr_array
    rhs: Floats
    equalities: int
    inequalities: int
    cone_sizes: tuple[int, ...]
    lower: Floats
    upper: Floats
    integer: Flags
    priority: Indices  # SCIP branches on the highest first
    variables: tuple[tuple[cp.Variable, int], ...]  # each with its first column
    unit: Floats  # what a column is best counted in, or NaN if the rows must tell
    maximise: bool = False
    sos2: tuple[Indices, ...] = ()  # of each set, at most two neighbours differ from 0
    separator: Separator | None = None
    relations: Relations | None = None
    memo: dict[str, Any] = field(default_factory=dict, repr=False)  # copies share it

    @property
    def linear_rows(self) -> int:
        return self.equalities + self.inequalities

    @property
    def size(self) -> ModelSize:
        binaries, cones = int(self.integer.sum()), len(self.cone_sizes)
        return ModelSize(len(self.cost), binaries, self.linear_rows, int(self.rows.nnz), cones)

    @property
    def box(self) -> Box:
        return Box(self.lower, self.upper)

    @property
    def row_lower(self) -> Floats:
        """The least that each linear row may be."""
        return np.r_[self.rhs[: self.equalities], np.full(self.inequalities, -math.inf)]

    @property
    def has_impossible_row(self) -> bool:
        """Whether some linear row has no entries, and fails."""
        count = self.linear_rows
        is_broken = (self.row_lower > 0) | (self.rhs[:count] < 0)
        return bool((is_broken & (np.diff(self.rows.indptr)[:count] == 0)).any())

    @property
    def is_convex(self) -> bool:
        return not (self.integer.any() or self.sos2 or self.separator or self.relations)

    def cones(self) -> Iterator[range]:
        first = self.linear_rows
        for size in self.cone_sizes:
            yield range(first, first + size)
            first += size

    def cost_at(self, x: Floats) -> float:
        return float(self.cost @ x + self.offset)

    def with_box(self, box: Box) -> MatrixModel:
        return replace(self, lower=box.lower, upper=box.upper)

    def relaxed(self) -> MatrixModel:
        """The continuous relaxation."""
        return replace(self, integer=np.zeros_like(self.integer))

    def with_rows(self, rows: sparse.csr_array, constants: Floats) -> MatrixModel:
        """The model in which each of these functions is at most 0."""
        first, old = self.linear_rows, self.rows
        blocks = [old[:first], rows, old[first:]] if self.cone_sizes else [old, rows]
        return replace(
            self,
            rows=sparse.vstack(blocks, format="csr"),
            rhs=np.concatenate([self.rhs[:first], -constants, self.rhs[first:]]),
            inequalities=self.inequalities + len(constants),
        )

    def between(self, rows: sparse.csr_array, low: Floats, high: Floats) -> MatrixModel:
        """The model with only these rows, each held from `low` to `high`."""
        is_equal = low == high
        equal, capped = np.flatnonzero(is_equal), np.flatnonzero(~is_equal & (high < math.inf))
        floored = np.flatnonzero(~is_equal & (low > -math.inf))
        chosen = rows[np.concatenate([equal, capped, floored])]
        chosen.data[chosen.indptr[len(equal) + len(capped)] :] *= -1
        return replace(
            self,
            rows=chosen,
            rhs=np.concatenate([high[equal], high[capped], -low[floored]]),
            equalities=len(equal),
            inequalities=len(capped) + len(floored),
            cone_sizes=(),
        )

    @cached_property
    def _first_columns(self) -> dict[int, int]:
        return {variable.id: first for variable, first in self.variables}

    def columns_of(self, variable: cp.Variable) -> Indices:
        """In CVXPY's order, with the first index running fastest."""
        return self._first_columns[variable.id] + np.arange(variable.size)

    def values_of(self, variable: cp.Variable, solution: Floats) -> Floats:
        return solution[self.columns_of(variable)].reshape(variable.shape, order="F")

    def column_names(self, labels: Mapping[str, Sequence[str]]) -> list[str]:
        """`variable[label]` for each column, counting from 1 where `labels` has no entry."""
        names = [""] * len(self.cost)
        for variable, first in self.variables:
            name = variable.name()
            entries = labels.get(name, range(1, variable.size + 1))
            if name == f"var{variable.id}":
                name = f"auxiliary{first}"
            for column, entry in enumerate(entries, first):
                names[column] = f"{name}[{entry}]" if variable.ndim else name
        return names


def largest_terms(rows: sparse.csr_array, sizes: Floats | None = None) -> Floats:
    """In each row, with its columns at these sizes, or else at 1. An empty row has 0."""
    terms = np.abs(rows.data) * (1.0 if sizes is None else sizes[rows.indices])
    filled, largest = np.flatnonzero(np.diff(rows.indptr)), np.zeros(rows.shape[0])
    largest[filled] = np.maximum.reduceat(terms, rows.indptr[filled])
    return largest


def to_matrices(problem: cp.Problem) -> MatrixModel:
    """Let CVXPY canonicalise a problem, and keep what its solver interfaces would lose."""
    return with_row_owners(problem)[0]


def with_row_owners(problem: cp.Problem) -> tuple[MatrixModel, Indices]:
    """The matrices, and the id of the constraint that each row comes from."""
    variables = problem.variables()
    packed = [v for v in variables if any(v.attributes[name] is not False for name in PACKED)]
    twins = [cp.Variable(variable.shape) for variable in packed]
    if packed:
        links = [twin == variable for twin, variable in zip(twins, packed, strict=True)]
        problem = cp.Problem(problem.objective, problem.constraints + links)
    is_large = sum(variable.size for variable in variables) > MOST_VARIABLES_FOR_CPP
    backend = "COO" if is_large else None
    try:
        # CVXPY multiplies infinite bounds by 0, and divides by bounds of 0.
        with np.errstate(invalid="ignore", divide="ignore"), _without_values(variables):
            data, _, inverse = problem.get_problem_data(cp.SCIP, canon_backend=backend)
    except cp.SolverError as error:
        raise InputError(
            "the problem needs more than linear rows and second-order cones, as semidefinite "
            "matrices do"
        ) from error
    stands_for = {twin.id: variable for twin, variable in zip(twins, packed, strict=True)}
    columns, dims, program = len(data["c"]), data["dims"], data["param_prob"]
    unpacked = [v for v in program.variables if v.id not in {each.id for each in packed}]

    def bounds(key: str, missing: float) -> Floats:
        return np.full(columns, missing) if data[key] is None else np.array(data[key], float)

    lower, upper = bounds("lower_bounds", -math.inf), bounds("upper_bounds", math.inf)
    binary, integer = np.zeros((2, columns), dtype=bool)
    binary[list(data["bool_vars_idx"])] = True
    integer[list(data["int_vars_idx"])] = True
    rows = sparse.csr_array(data["A"])
    rows.eliminate_zeros()
    model = MatrixModel(
        cost=np.asarray(data["c"], float),
        offset=float(inverse[-1]["offset"]),
        rows=rows,
        rhs=np.asarray(data["b"], float),
        equalities=dims.zero,
        inequalities=dims.nonneg,
        cone_sizes=tuple(dims.soc),
        lower=np.where(binary, np.maximum(lower, 0.0), lower),
        upper=np.where(binary, np.minimum(upper, 1.0), upper),
        integer=binary | integer,
        priority=np.zeros(columns, np.int64),
        variables=tuple((stands_for.get(v.id, v), program.var_id_to_col[v.id]) for v in unpacked),
        unit=np.full(columns, np.nan),
        maximise=isinstance(problem.objective, cp.Maximize),
    )
    ids, sizes = [c.id for c in program.constraints], [c.size for c in program.constraints]
    return model, np.repeat(np.array(ids, np.int64), sizes)


@contextmanager
def _without_values(variables: Sequence[cp.Variable]) -> Iterator[None]:
    """CVXPY derives starting values from them, and fails on some atoms, such as cvar."""
    known = [(variable, variable._value) for variable in variables]
    for variable in variables:
        variable._value = None
    try:
        yield
    finally:
        for variable, value in known:
            variable._value = value
