"""Which rows the variables' bounds show to be at least 0."""

import math
from collections.abc import Sequence

from cvxlift.formats.nl.graph import AffineRow, ExpressionGraph, NonlinearNode, Operation


class RowSigns:
    """A node counts as between 0 and infinity, or else as free."""

    def __init__(self, graph: ExpressionGraph, bounds: Sequence[tuple[float, float]]) -> None:
        self._bounds = list(bounds)
        for node in graph.nodes:
            self._bounds.append((0.0 if self._is_node_nonneg(node) else -math.inf, math.inf))

    def is_nonneg(self, row: AffineRow) -> bool:
        least = row.constant
        for column, weight in zip(row.columns, row.weights, strict=True):
            lower, upper = self._bounds[column]
            least += weight * (lower if weight > 0 else upper)
        return least >= 0

    def _is_node_nonneg(self, node: NonlinearNode) -> bool:
        match node.operation:
            case Operation.EXP | Operation.ABS:
                return True
            case Operation.LOG:
                return False
            case Operation.MAXIMUM:
                return any(map(self.is_nonneg, node.arguments))
            case Operation.POWER if node.exponent % 2 != 1:
                return True
        return all(map(self.is_nonneg, node.arguments))
