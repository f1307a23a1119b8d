"""Expressions as affine rows over the file's variables and over nonlinear nodes.

The variables are the first columns, and each node takes the next free one. A node's arguments are
rows over earlier columns, and equal nodes are one node.
"""

import math
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

from cvxlift.formats.nl.limits import MOST_LEVELS, UnreadableError


class Operation(Enum):
    EXP = auto()
    LOG = auto()
    ABS = auto()
    POWER = auto()
    PRODUCT = auto()
    QUOTIENT = auto()
    RECIPROCAL = auto()
    MAXIMUM = auto()
    MINIMUM = auto()


class AffineRow(NamedTuple):
    """The sum of `constant` and each weight times its column. Columns rise, and no weight is 0."""

    columns: tuple[int, ...]
    weights: tuple[float, ...]
    constant: float = 0.0


class NonlinearNode(NamedTuple):
    operation: Operation
    arguments: tuple[AffineRow, ...]
    exponent: float = 1.0


# A list is a weighted sum that is not yet added up. Adding at every step would take quadratic time
# on a + (b + (c + ...)).
Operand: TypeAlias = "float | AffineRow | list[tuple[float, Operand]]"


def column_row(column: int) -> AffineRow:
    return AffineRow((column,), (1.0,))


class ExpressionGraph:
    """The nodes of one file. `levels` holds how deep each column nests, and 0 for a variable."""

    def __init__(self, variables: int, most_coefficients: int) -> None:
        self.variables = variables
        self.nodes: list[NonlinearNode] = []
        self.levels = [0] * variables
        self._columns: dict[NonlinearNode, int] = {}
        self._most_coefficients = most_coefficients
        self._coefficients = 0

    def row(self, operand: Operand) -> AffineRow:
        """`operand`, added up."""
        if isinstance(operand, AffineRow):
            self._count(operand)
            return operand
        weights: dict[int, float] = {}
        constant = 0.0
        waiting: list[tuple[float, Operand]] = [(1.0, operand)]
        while waiting:
            factor, part = waiting.pop()
            if isinstance(part, list):
                waiting += [(factor * weight, inner) for weight, inner in reversed(part)]
            elif isinstance(part, AffineRow):
                self._count(part)
                constant += factor * part.constant
                for column, weight in zip(part.columns, part.weights, strict=True):
                    weights[column] = weights.get(column, 0.0) + factor * weight
            else:
                constant += factor * part
        if not all(map(math.isfinite, (constant, *weights.values()))):
            raise UnreadableError("a coefficient is too large for a floating-point number")
        columns = tuple(sorted(column for column, weight in weights.items() if weight))
        return AffineRow(columns, tuple(weights[column] for column in columns), constant)

    def node(self, operation: Operation, *arguments: AffineRow, exponent: float = 1.0) -> AffineRow:
        """The row that is just this node."""
        node = NonlinearNode(operation, arguments, exponent)
        column = self._columns.setdefault(node, len(self.levels))
        if column == len(self.levels):
            level = 1 + max(self.levels[c] for argument in arguments for c in argument.columns)
            if level > MOST_LEVELS:
                raise UnreadableError(f"nonlinear operators nest more than {MOST_LEVELS} deep")
            self.nodes.append(node)
            self.levels.append(level)
        return column_row(column)

    def _count(self, row: AffineRow) -> None:
        self._coefficients += len(row.columns)
        if self._coefficients > self._most_coefficients:
            raise UnreadableError(
                f"the defined variables expand to over {self._most_coefficients:,} coefficients"
            )
