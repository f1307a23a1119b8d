"""A problem as matrices in which each term has a column, still free of its argument."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cvxlift.affine import Affine, is_used_in
from cvxlift.entries import entry_names
from cvxlift.lifting.canonical import Canonical, TermColumn
from cvxlift.lifting.checking import Checker
from cvxlift.lifting.definitions import Definitions
from cvxlift.lifting.graph import Effects, Graph
from cvxlift.lifting.products import Disjunction, Product
from cvxlift.lifting.quadratic import norm_entries
from cvxlift.lifting.ranges import NOISE, Range, Ranges
from cvxlift.lifting.rewrites import Rewrite
from cvxlift.lifting.rewriting import Rewriter
from cvxlift.lifting.switches import Switches
from cvxlift.lifting.term_ranges import fault_in, is_finite, ranges_by_values
from cvxlift.lifting.term_sets import TermSet
from cvxlift.solvers.builder import Builder, with_cuts
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solvers.propagation import Propagator
from cvxlift.solvers.scaling import column_units
from cvxlift.solvers.tangents import Epigraph
from cvxlift.terms.power import SQUARE
from cvxlift.terms.term import AppliedTerm
from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.budget import Budget
from echelon_support.errors import InputError
from echelon_support.stack import deep_stack

BY_CVXPY = "left to CVXPY"
ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Lifted:
    """`model` minimises, and relaxes the problem until each of `terms` is held on its side."""

    problem: cp.Problem
    rewriter: Rewriter
    canonical: Canonical
    budget: Budget
    switches: Switches
    model: MatrixModel
    terms: list[TermColumn]
    products: Mapping[int, Product]  # by their columns
    known: Mapping[int, int]  # the monotonicity in a column, where DCP analysis shows it
    notes: Sequence[str]
    links: Mapping[int, Affine] = field(default_factory=dict)  # columns that a row sets to these
    held: Mapping[TermColumn, str] = field(default_factory=dict)  # how the model holds these terms
    norms: Mapping[TermColumn, list[Affine]] = field(default_factory=dict)  # and their entries
    loose: Collection[int] = ()  # held terms' columns that no row ties to their arguments
    tied: Collection[int] = ()  # products that a rewrite of a division has dealt with
    domains: Collection[int] = ()  # terms' columns whose domains are rows
    disjunctions: Sequence[tuple[Disjunction, Indices]] = ()  # each with its copies' columns
    epigraphs: Sequence[Epigraph] = ()  # that wait for the model's separator
    copied: Collection[int] = ()  # terms' columns that have a perspective through copies
    bilinear: Sequence[Product] = ()  # written as differences of squares, for want of better
    open_products: Sequence[Product] = ()  # that nothing ties to their factors
    limits: Mapping[int, Range] = field(default_factory=dict)  # settled ranges of terms' arguments
    rewrites: Sequence[Rewrite] = ()  # all but those of `convex`, which a method may still change
    convex: Mapping[TermColumn, tuple[Epigraph, bool]] = field(default_factory=dict)  # is it a cone

    @classmethod
    def of(
        cls, problem: cp.Problem, rewriter: Rewriter, canonical: Canonical, budget: Budget
    ) -> Lifted:
        model, products = Builder(canonical.model).build(), canonical.products
        blocks = (block for block in rewriter.blocks if block.variable is not None)
        known = {c: b.monotonicity for b in blocks for c in model.columns_of(b.variable).tolist()}
        parts = model, canonical.terms, {product.column: product for product in products}, known
        return cls(problem, rewriter, canonical, budget, Switches(model), *parts, rewriter.notes)

    def but(self, **changes: Any) -> Lifted:
        """With these fields changed. What is known already is kept, where it still holds."""
        other = replace(self, **changes)
        kept = ["ranges", "is_binary"] if other.model is self.model else []
        if set(changes) == {"terms"} and _functions(self.terms) == _functions(other.terms):
            kept += ["graph", "node_box", "effects"]
        vars(other).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return other

    def extended(
        self, builder: Builder, rewrites: Sequence[Rewrite] = (), **changes: Any
    ) -> Lifted:
        """With the builder's model, these further rewrites, and these fields changed."""
        if "ranges" in self.__dict__ and self.ranges.is_infeasible:
            builder.nonpositive.append(Affine.of([], [], 1.0))  # so that no LP need show it again
        return replace(self, model=builder.build(), rewrites=[*self.rewrites, *rewrites], **changes)

    def linked(
        self,
        builder: Builder,
        links: Mapping[int, Affine],
        terms: Sequence[TermColumn] = (),
        **changes: Any,
    ) -> Lifted:
        """As `extended`, with these further links and terms."""
        builder.zero += [function - Affine.of(column) for column, function in links.items()]
        more: dict[str, Any] = {"links": {**self.links, **links}, "terms": [*self.terms, *terms]}
        return self.extended(builder, **more, **changes)

    @cached_property
    def sense(self) -> int:
        """-1 if the problem maximises, and otherwise 1."""
        return -1 if isinstance(self.problem.objective, cp.Maximize) else 1

    @cached_property
    def variables(self) -> list[cp.Variable]:
        return self.problem.variables()

    @cached_property
    def columns(self) -> list[tuple[cp.Variable, Indices]]:
        """Of each of the problem's variables, in its shape."""
        return [(v, self.model.columns_of(v).reshape(v.shape, order="F")) for v in self.variables]

    @cached_property
    def names_in_file(self) -> dict[int, str]:
        """By column, for a problem from an .nl file."""
        pairs = ((columns.ravel().tolist(), entry_names(v) or ()) for v, columns in self.columns)
        return {
            c: name for columns, names in pairs for c, name in zip(columns, names, strict=False)
        }

    @cached_property
    def own_columns(self) -> Indices:
        """Of all the problem's variables."""
        return np.concatenate([columns.ravel() for _, columns in self.columns])

    def by_variable(self, x: Floats) -> dict[int, Floats]:
        """The values of the problem's variables, by their ids."""
        return {variable.id: np.asarray(x[columns]) for variable, columns in self.columns}

    @cached_property
    def all_terms(self) -> dict[int, TermColumn]:
        """By column, whether held or not."""
        return {each.column: each for each in (*self.held, *self.terms)}

    @cached_property
    def squares_and_products(self) -> dict[int, Product]:
        squares = (each for each in self.all_terms.values() if each.term == SQUARE)
        as_products = {
            t.column: Product(t.source, t.column, t.argument, t.argument) for t in squares
        }
        return {**self.products, **as_products}

    @cached_property
    def graph(self) -> Graph:
        terms = {column: each.applied for column, each in self.all_terms.items()}
        products = {column: each.factors for column, each in self.products.items()}
        return Graph(terms, products, self.links, len(self.model.cost))

    @cached_property
    def node_box(self) -> Box:
        """The bounds that the rows imply, and those that follow for terms and products."""
        return self.graph.bounded(self.ranges.box)

    @cached_property
    def effects(self) -> Effects:
        """Of each column on the problem as it was typed."""
        model, width = self.canonical.model, len(self.model.cost)
        linear = model.rows[model.equalities : model.linear_rows]
        both = is_used_in(model.rows[: model.equalities])
        both |= is_used_in(model.rows[model.linear_rows :])
        signs = [both | (s * model.cost > 0) | is_used_in(s * linear > 0) for s in (1, -1)]
        effects, known = np.pad(signs, ((0, 0), (0, width - len(both)))), np.zeros(width)
        known[list(self.known)] = list(self.known.values())
        if not self.graph.uses[self.graph.is_node].any():
            return Effects(effects[0] & (known >= 0), effects[1] & (known <= 0))
        found = self.graph.passed_down(Effects(*effects), self.node_box, known)
        if not self.domains:
            return found
        # DCP analysis takes no account of domains.
        is_limited = np.zeros((2, width), bool)
        for each in filter(None, map(self.all_terms.get, self.domains)):
            columns, weights = each.argument.columns, each.argument.weights
            is_capped = each.term.end < math.inf
            is_limited[:, columns] |= np.array([weights < 0, weights > 0]) | is_capped
        more = self.graph.passed_down(Effects(*is_limited), self.node_box, 0 * known)
        return Effects(found.hurts | more.hurts, found.helps | more.helps)

    @cached_property
    def ranges(self) -> Ranges:
        return Ranges(self.model, self.budget)

    @cached_property
    def is_binary(self) -> Flags:
        return self.model.integer & (self.ranges.lower >= 0) & (self.ranges.upper <= 1)

    @cached_property
    def is_discrete(self) -> bool:
        return bool(self.model.integer[self.own_columns].all())

    @cached_property
    def definitions(self) -> Definitions:
        """In terms of binaries and of the disjunctions' copies."""
        known = self.is_binary.copy()
        known[list(self.copies)] = True
        return Definitions(self.model, known)

    @cached_property
    def unit(self) -> Floats:
        """What the solver counts each column in."""
        return column_units(self.model)

    @cached_property
    def open_terms(self) -> TermSet:
        """Of `terms`."""
        return TermSet(self.terms, len(self.model.cost))

    @property
    def term_columns(self) -> Indices:
        return self.open_terms.columns

    @cached_property
    def curved_terms(self) -> TermSet:
        """`terms`, and those that only the model's separator holds."""
        cut = self.model.separator.terms() if self.model.separator else {}
        held = [each for each in self.held if each.column in cut]
        return TermSet([*self.terms, *held], len(self.model.cost))

    @cached_property
    def true_terms(self) -> dict[int, AppliedTerm]:
        """By column, those that equal their columns in some optimal solution of the model."""
        return {c: each.applied for c, each in self.all_terms.items() if c not in self.loose}

    @cached_property
    def copies(self) -> dict[int, Affine]:
        """By the column of each disjunction's copy: the value that it equals unless it is 0."""
        return {c: each.value for each, columns in self.disjunctions for c in columns.tolist()}

    @cached_property
    def propagator(self) -> Propagator:
        """For the true problem."""
        return Propagator(self.model, self.true_terms, self.copies)

    @cached_property
    @deep_stack()
    def checker(self) -> Checker:
        return Checker(self.problem, self.rewriter.stand_ins)

    @cached_property
    def settled(self) -> dict[TermColumn, str]:
        """Every term that needs no further rewrite, with how it is held. Some have no column."""
        is_open = {each.column for each in self.terms}
        place = {each.column: number for number, each in enumerate(self.canonical.terms)}
        held = (each for each in self.held if each.column not in is_open)
        order = sorted(held, key=lambda t: (not t.is_dcp, place.get(t.column, math.inf)))
        without_columns = {
            TermColumn(term, source, entry, -1, Affine.of([]), sign): BY_CVXPY
            for term, source, _, variable, sign, _ in self.rewriter.terms
            if variable is None
            for entry in range(source.size)
        }
        return without_columns | {each: self.held[each] for each in order}

    @contextmanager
    def within(self, budget: Budget) -> Iterator[None]:
        """Let this budget limit the search for ranges."""
        before, self.ranges.budget = self.ranges.budget, budget
        try:
            yield
        finally:
            self.ranges.budget = before

    def _in_the_files_names(self, each: TermColumn) -> str:
        """A sentence on the variables in a term. The vectors of a file mean nothing to a user."""
        columns, pending = set[int](), [each.argument]
        while pending:
            new = set(pending.pop().columns.tolist()) - columns
            pending += [self.all_terms[c].argument for c in new if c in self.all_terms]
            columns |= new
        names = [name for column, name in self.names_in_file.items() if column in columns]
        return f". It holds {', '.join(names[:4])}{', ...' * (len(names) > 4)}" * bool(names)

    def range_of(self, each: TermColumn) -> Range:
        """Of its argument. Raises `InputError` unless that is bounded, and within its domain."""
        if fault := self.fault_of(each):
            raise InputError(fault + self._in_the_files_names(each))
        (low, high), term = self._ranges_of_terms[each.column], each.term
        # A safe range may reach under the domain where the argument itself cannot.
        floor = term.start - NOISE * (high - term.start)
        is_open = low < floor and norm_entries(each.argument, self.products, self.is_binary) is None
        if is_open and (lowest := self.ranges.lowest_found(each.argument)) < floor:
            raise InputError(
                f"the argument of {each} can fall to {lowest:g} within the linear constraints. "
                f"Add the constraint that it is at least {term.start:g}"
            )
        low, high = np.clip([low, high], term.start, term.end).tolist()
        is_at_start = low - term.start <= ROUNDING * (high - term.start) < math.inf
        low = term.start if is_at_start and term.pole is None else low
        self._ranges_of_terms[each.column] = low, high  # so that the LP above runs once
        return low, high

    def too_wide(self) -> list[TermColumn]:
        """Those of `terms` that have a fault. Where bounds show that none has, no LP is solved."""
        spans = ((t, self.ranges.by_bounds(t.argument, self.node_box)) for t in self.terms)
        return [t for t, span in spans if not is_finite(t, span) and self.fault_of(t)]

    def fault_of(self, each: TermColumn) -> str | None:
        """Why one of `terms` can have no polyline, if it cannot."""
        return fault_in(each, self._ranges_of_terms[each.column])

    @cached_property
    def _ranges_of_terms(self) -> dict[int, Range]:
        wanted = {each.column: each for each in self.terms if each.column not in self.limits}
        found = self.safe_ranges(list(wanted.values()))
        return {**self.limits, **{each.column: span for each, span in found.items()}}

    def safe_ranges(self, terms: Sequence[TermColumn]) -> dict[TermColumn, Range]:
        """Of their arguments. These may be infinite, and may reach beyond a term's domain."""
        if not terms:
            return {}
        found = dict(zip(terms, self.ranges.of_each([t.argument for t in terms]), strict=True))
        if wide := [each for each in terms if not is_finite(each, found[each])]:
            found |= self.true_ranges(wide, self._true_box)
        return found

    def true_ranges(
        self, terms: Sequence[TermColumn], box: Box | None, rows: Sequence[Affine] = ()
    ) -> dict[TermColumn, Range]:
        """As `safe_ranges`, within a box and further rows. A term's own limits count here too."""
        ranges = box and Ranges(with_cuts(self.model.with_box(box), rows), self.budget)
        return ranges_by_values(ranges, terms, self.loose)

    @cached_property
    def _true_box(self) -> Box | None:
        return self.propagator.tightened(self.model.box)

    @property
    def is_infeasible(self) -> bool:
        """Whether the search for ranges has shown that there is no solution."""
        return self.ranges.is_infeasible or vars(self).get("_true_box", True) is None


def _functions(terms: Sequence[TermColumn]) -> dict[int, AppliedTerm]:
    return {each.column: each.applied for each in terms}
