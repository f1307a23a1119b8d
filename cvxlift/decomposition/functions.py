"""A problem's rows and terms as functions of its binaries."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxlift.affine import Affine, is_used_in, stacked
from cvxlift.lifting.definitions import Definitions
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.notation import describe
from cvxlift.solvers.matrix import Box
from cvxlift.terms.table import Tabulated
from cvxlift.terms.term import Term
from echelon_support.arrays import Floats, Indices

MOST_DEPTH = 32
ROUNDING = 1e-12  # of an argument's parts


class Unfit(Exception):
    """The problem lacks the structure that the decomposition needs. The message says what."""


class SiteState(NamedTuple):
    """A site's `switch` at 0 or 1, with one of its sums, `total`, at each of `amounts`."""

    switch: int
    is_open: bool
    total: Affine
    amounts: Floats


class BinaryFunctions:
    """Each of `rows` lies from `low` to `high`. The last is the objective, less its offset.

    Their columns are binaries, other variables, and `nodes`: terms and products of binaries alone.
    A variable that an equality defines is replaced, and its bounds become a row. `lines` stand in
    for the terms of their columns.
    """

    def __init__(self, lifted: Lifted, lines: Mapping[int, Term]) -> None:
        typed, width = lifted.canonical.model, len(lifted.model.cost)
        if typed.cone_sizes:
            raise Unfit("it has a norm or a quadratic form, and the master takes linear rows alone")
        self.lifted, self.lines, count = lifted, lines, len(typed.cost)
        self.is_binary = lifted.is_binary & np.isin(np.arange(width), lifted.own_columns)
        is_known = (self.is_binary | lifted.graph.is_node)[:count]
        self._definitions = Definitions(typed, is_known)
        self.inputs: dict[int, list[Affine]] = {}
        others = np.flatnonzero(~self.is_binary[:count])
        meanings, shifts = stacked([self._expanded(Affine.of(c)) for c in others.tolist()], width)
        is_defined = (meanings[np.arange(len(others)), others] != 1) if len(others) else others > 0
        defined = others[is_defined & ~is_known[others]]
        eye = sparse.eye_array(count, width, format="csr")
        rows = sparse.vstack([typed.rows, eye[defined][:, :count], typed.cost[None]], format="csr")
        shift, change = rows[:, others] @ shifts, eye[others] - meanings
        self.rows = sparse.csr_array(rows @ eye - rows[:, others] @ change)
        sizes = abs(rows) @ eye + abs(rows[:, others]) @ abs(change)
        self.rows = sparse.csr_array(self.rows.multiply(abs(self.rows) > ROUNDING / 10 * sizes))
        self.rows.eliminate_zeros()
        self.rows.sort_indices()
        self.low = np.r_[typed.row_lower, typed.lower[defined], -np.inf] - shift
        self.high = np.r_[typed.rhs, typed.upper[defined], np.inf] - shift
        self.offset = typed.offset + shift[-1]
        self.nodes = np.flatnonzero(is_used_in(self.rows) & lifted.graph.is_node)

    @property
    def box(self) -> Box:
        """Bounds on the columns. Those of a term do not hold for its polyline."""
        return self.lifted.ranges.box if self.lines else self.lifted.node_box

    def name(self, node: int) -> str:
        if node in self.lifted.all_terms:
            return str(self.lifted.all_terms[node])
        return describe(self.lifted.products[node].source)

    def term(self, node: int) -> Term | None:
        """None for a product."""
        each = self.lifted.all_terms.get(node)
        return self.lines.get(node) or (each.term if each else None)

    def sums_in(self, node: int, depth: int = 0) -> list[Affine]:
        """The weighted sums of binaries that a node depends on."""
        lifted, term, sums = self.lifted, self.term(node), []
        if depth > MOST_DEPTH:
            raise Unfit(f"{self.name(node)} is defined by itself")
        if node not in self.inputs:
            given = [lifted.all_terms[node].argument] if term else lifted.products[node].factors
            self.inputs[node] = [self._expanded(function) for function in given]
        for function in self.inputs[node]:
            is_own, inner = self.is_binary[function.columns], self._nodes_in(function)
            if is_own.sum() + len(inner) < len(is_own):
                raise Unfit(f"{self.name(node)} depends on a variable that is not binary")
            if len(inner) and isinstance(term, Tabulated) and not term.curvature:
                raise Unfit(f"{self.name(node)} is a table of another term")
            sums.append(function.only(is_own))
            sums += [each for column in inner.tolist() for each in self.sums_in(column, depth + 1)]
        return sums

    def value(self, function: Affine, setup: SiteState) -> Floats:
        """Of a function of one sum, its site's switch, and nodes of these. NaN outside a domain."""
        slope, level = self._line(function, setup)
        value, size = slope * setup.amounts + level, abs(slope * setup.amounts) + abs(level)
        value[abs(value) <= ROUNDING * size] = 0.0
        for node, weight in zip(function.columns, function.weights, strict=True):
            if not self.is_binary[node]:
                value += weight * self._value_of(int(node), setup)
        return value

    def corners(self, function: Affine, setup: SiteState) -> list[float]:
        """The amounts at which a term in the function has a kink, a jump or an end."""
        found = []
        for node in self._nodes_in(function).tolist():
            for argument in self.inputs[node]:
                (slope, level), term = self._line(argument, setup), self.term(node)
                found += self.corners(argument, setup)
                if term and slope and not len(self._nodes_in(argument)):
                    own = term.points if isinstance(term, Tabulated) else ()
                    found += [(x - level) / slope for x in (term.start, term.end, *own)]
        return found

    def _value_of(self, node: int, setup: SiteState) -> Floats:
        first, *second = (self.value(function, setup) for function in self.inputs[node])
        if (term := self.term(node)) is None:
            return np.where((first == 0) | (second[0] == 0), 0.0, first * second[0])  # 0 / 0 is 0
        margin = 1e-9 * (abs(first) + np.abs(first[np.isfinite(first)]).max(initial=0.0))
        is_inside = (first >= term.start - margin) & (first <= term.end + margin)
        if node in self.lines and len(self._nodes_in(self.inputs[node][0])):
            is_inside = ~np.isnan(first)  # the inner column may leave its own line to get there
        value = np.where(is_inside, term.value(np.where(is_inside, first, term.start)), np.nan)
        if node in self.lines:  # a tangent may leave the bounds that the model gives its column
            value = np.clip(value, self.lifted.model.lower[node], self.lifted.model.upper[node])
        return value

    def _line(self, function: Affine, setup: SiteState) -> tuple[float, float]:
        """The function without its nodes, as a slope on the sum and a level."""
        is_switch = function.columns == setup.switch
        level = function.constant + setup.is_open * float(function.weights[is_switch].sum())
        items = function.weights[self.is_binary[function.columns] & ~is_switch]
        return (items.sum() / setup.total.weights.sum() if len(items) else 0.0), level

    def _nodes_in(self, function: Affine) -> Indices:
        return function.columns[self.lifted.graph.is_node[function.columns]]

    def _expanded(self, function: Affine, depth: int = 0) -> Affine:
        function, links = self._definitions.expand(function), self.lifted.links
        inner = [column for column in self._nodes_in(function).tolist() if column in links]
        if inner and depth > MOST_DEPTH:
            raise Unfit("one of its variables is defined by itself")
        for column in inner:
            weight = float(function.weights[function.columns == column].sum())
            meaning = self._expanded(links[column], depth + 1) - Affine.of(column)
            function = (function + meaning * weight).merged()
        return function
