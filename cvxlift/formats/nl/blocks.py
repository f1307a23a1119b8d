"""The graph's columns as a few CVXPY vectors, and rows as matrices times those vectors."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression

from cvxlift.formats.nl.atoms import ATOMS, loses_negative_bases, power, signed_power
from cvxlift.formats.nl.graph import AffineRow, ExpressionGraph, Operation
from cvxlift.formats.nl.limits import MOST_VISITS, UnreadableError
from cvxlift.formats.nl.signs import RowSigns


class _NodeKind(NamedTuple):
    """What the nodes of one atom have in common."""

    level: int
    operation: Operation
    exponent: float
    is_signed: bool


class ColumnBlocks:
    """Each column that is in use is one entry of one block: a variable, or an atom."""

    def __init__(self, graph: ExpressionGraph) -> None:
        self._graph = graph
        self._blocks: list[cp.Expression] = []
        self._block_of = np.zeros(len(graph.levels), int)
        self._entry_of = np.zeros(len(graph.levels), int)
        self._sizes: dict[int, int] = {}
        self._kept: list[cp.Expression] = []

    def add(self, block: cp.Expression, columns: Sequence[int]) -> None:
        self._block_of[columns] = len(self._blocks)
        self._entry_of[columns] = np.arange(len(columns))
        self._blocks.append(block)
        self._tree_size(block)

    def add_atoms(self, rows: Iterable[AffineRow], signs: RowSigns) -> None:
        """Add a block for each kind of node that `rows` depend on. Other nodes are left out."""
        graph = self._graph
        kinds = defaultdict(list)
        for column in self._nodes_under(rows):
            operation, arguments, exponent = graph.nodes[column - graph.variables]
            is_signed = loses_negative_bases(exponent) and not signs.is_nonneg(arguments[0])
            kinds[_NodeKind(graph.levels[column], operation, exponent, is_signed)].append(column)
        for kind in sorted(kinds, key=lambda kind: kind.level):
            nodes = [graph.nodes[column - graph.variables] for column in kinds[kind]]
            vectors = map(self.vector, zip(*(node.arguments for node in nodes), strict=True))
            if kind.operation is Operation.POWER:
                atom = (signed_power if kind.is_signed else power)(next(vectors), kind.exponent)
            else:
                atom = ATOMS[kind.operation](*vectors)
            self.add(atom, kinds[kind])

    def vector(self, rows: Sequence[AffineRow]) -> cp.Expression:
        """`rows` as a sum over only those blocks in which they have entries."""
        parts = [
            block if _is_identity(matrix) else cp.Constant(matrix) @ block
            for matrix, block in self._matrices(rows)
        ]
        return self._total(parts, np.array([row.constant for row in rows]))

    def scalar(self, row: AffineRow, also: Iterable[cp.Variable]) -> cp.Expression:
        """`row`, in which the variables `also` appear with weights of 0."""
        parts = [matrix.toarray()[0] @ block for matrix, block in self._matrices([row])]
        parts += [np.zeros(variable.size) @ variable for variable in also]
        return self._total(parts, np.array(row.constant))

    def _nodes_under(self, rows: Iterable[AffineRow]) -> list[int]:
        graph = self._graph
        used = {column for row in rows for column in row.columns}
        for column in reversed(range(graph.variables, len(graph.levels))):
            if column in used:
                for argument in graph.nodes[column - graph.variables].arguments:
                    used.update(argument.columns)
        return sorted(column for column in used if column >= graph.variables)

    def _matrices(self, rows: Sequence[AffineRow]) -> Iterable[tuple[sp.csc_array, cp.Expression]]:
        columns = np.array([column for row in rows for column in row.columns], int)
        if not columns.size:
            return
        weights = np.array([weight for row in rows for weight in row.weights])
        owners = np.repeat(np.arange(len(rows)), [len(row.columns) for row in rows])
        blocks = self._block_of[columns]
        order = np.argsort(blocks, kind="stable")
        for part in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
            block = self._blocks[blocks[part[0]]]
            places = owners[part], self._entry_of[columns[part]]
            yield sp.csc_array((weights[part], places), shape=(len(rows), block.size)), block

    def _total(self, parts: list[cp.Expression], constant: np.ndarray) -> cp.Expression:
        if constant.any() or not parts:
            parts = [*parts, cp.Constant(constant)]
        self._check(sum(map(self._tree_size, parts)))
        # Adding one part at a time would copy the list each time.
        return parts[0] if len(parts) == 1 else AddExpression(parts)

    def _tree_size(self, expression: cp.Expression) -> int:
        """How many expressions CVXPY visits under this one, where nothing counts as shared."""
        if id(expression) not in self._sizes:
            self._kept.append(expression)  # so that its id is not used again
            self._sizes[id(expression)] = self._check(
                1 + sum(map(self._tree_size, expression.args))
            )
        return self._sizes[id(expression)]

    @staticmethod
    def _check(size: int) -> int:
        if size > MOST_VISITS:
            raise UnreadableError(
                f"the nonlinear operators nest in too many ways: an expression would have over "
                f"{MOST_VISITS:,} parts in CVXPY"
            )
        return size


def _is_identity(matrix: sp.csc_array) -> bool:
    rows, columns = matrix.shape
    return rows == columns == matrix.nnz and bool((matrix.diagonal() == 1).all())
