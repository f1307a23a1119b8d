"""What each of the format's operators adds to the graph. Constants are folded on the way."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from cvxlift.formats.nl.graph import AffineRow, ExpressionGraph, Operand, Operation
from cvxlift.formats.nl.limits import UnreadableError

PIECEWISE_LINEAR = 64


def _folded(name: str, function: Callable[..., float], *numbers: float) -> float:
    try:
        return function(*numbers)
    except (ValueError, OverflowError):
        shown = ", ".join(f"{number:g}" for number in numbers)
        raise UnreadableError(f"{name}({shown}) has no finite value") from None


def _sum(graph: ExpressionGraph, *parts: Operand) -> Operand:
    numbers = [part for part in parts if isinstance(part, float)]
    return sum(numbers, 0.0) if len(numbers) == len(parts) else [(1.0, part) for part in parts]


def _scaled(factor: float, part: Operand) -> Operand:
    return factor * part if isinstance(part, float) else [(factor, part)]


def _negation(graph: ExpressionGraph, part: Operand) -> Operand:
    return _scaled(-1.0, part)


def _difference(graph: ExpressionGraph, left: Operand, right: Operand) -> Operand:
    return _sum(graph, left, _scaled(-1.0, right))


def _product(graph: ExpressionGraph, left: Operand, right: Operand) -> Operand:
    if isinstance(left, float):
        return _scaled(left, right)
    if isinstance(right, float):
        return _scaled(right, left)
    first, second = graph.row(left), graph.row(right)
    if not first.columns:
        return _scaled(first.constant, second)
    if not second.columns:
        return _scaled(second.constant, first)
    (weight, first), (other_weight, second) = _factored(first), _factored(second)
    if first == second:
        return _scaled(weight * other_weight, graph.node(Operation.POWER, first, exponent=2.0))
    return _scaled(weight * other_weight, graph.node(Operation.PRODUCT, *sorted((first, second))))


def _factored(row: AffineRow) -> tuple[float, AffineRow]:
    """Take the weight off a lone column, since writers give 3 x^2 as (3 x) x."""
    if len(row.columns) == 1 and not row.constant:
        return row.weights[0], AffineRow(row.columns, (1.0,))
    return 1.0, row


def _quotient(graph: ExpressionGraph, above: Operand, below: Operand) -> Operand:
    denominator = graph.row(below)
    if not denominator.columns:
        if not denominator.constant:
            raise UnreadableError("an expression is divided by 0")
        if isinstance(above, float):
            return above / denominator.constant
        return _scaled(1 / denominator.constant, above)
    numerator = graph.row(above)
    if not numerator.columns:
        return _scaled(numerator.constant, graph.node(Operation.RECIPROCAL, denominator))
    return graph.node(Operation.QUOTIENT, numerator, denominator)


def _power(graph: ExpressionGraph, below: Operand, above: Operand) -> Operand:
    base, exponent = graph.row(below), graph.row(above)
    if exponent.columns:
        if not base.columns and base.constant <= 0:
            raise UnreadableError(f"a variable power of {base.constant:g} is not supported")
        return _exp(graph, _product(graph, exponent, _log(graph, base)))
    if not base.columns:
        return _folded("pow", math.pow, base.constant, exponent.constant)
    if exponent.constant in (0, 1):
        return base if exponent.constant else 1.0
    return graph.node(Operation.POWER, base, exponent=exponent.constant)


def _function(
    operation: Operation, function: Callable[[float], float], graph: ExpressionGraph, part: Operand
) -> Operand:
    argument = graph.row(part)
    if argument.columns:
        return graph.node(operation, argument)
    return _folded(operation.name.lower(), function, argument.constant)


_exp = partial(_function, Operation.EXP, math.exp)
_log = partial(_function, Operation.LOG, math.log)


def _extreme(operation: Operation, graph: ExpressionGraph, *parts: Operand) -> Operand:
    rows = list(dict.fromkeys(map(graph.row, parts)))
    constants = [row for row in rows if not row.columns]
    rows = [row for row in rows if row.columns]
    if constants:
        rows.append(max(constants) if operation is Operation.MAXIMUM else min(constants))
    while len(rows) > 1:  # in pairs, so that a long list nests only a few levels deep
        pairs = zip(rows[::2], rows[1::2], strict=False)
        rows = [graph.node(operation, *pair) for pair in pairs] + rows[len(rows) // 2 * 2 :]
    return rows[0]


def _hinge(graph: ExpressionGraph, left: Operand, right: Operand) -> Operand:
    return _extreme(Operation.MAXIMUM, graph, _difference(graph, left, right), 0.0)


def piecewise_linear(numbers: list[float], graph: ExpressionGraph, part: Operand) -> Operand:
    """AMPL's term with slopes s and breakpoints b, which alternate in `numbers`. It is 0 at 0.

    f(x) = s[0] x + the sum over i of (s[i + 1] - s[i]) (max(x - b[i], 0) - max(-b[i], 0))
    """
    slopes, breakpoints, argument = numbers[::2], numbers[1::2], graph.row(part)
    if breakpoints != sorted(breakpoints):
        raise UnreadableError("the breakpoints of a piecewise-linear term are out of order")
    parts: list[tuple[float, Operand]] = [(slopes[0], argument)]
    for point, (before, after) in zip(breakpoints, pairwise(slopes), strict=True):
        parts += [(after - before, _hinge(graph, argument, point))]
        parts += [(before - after, max(-point, 0.0))]
    return parts


class NlOperator(NamedTuple):
    """`operands` is None where the file gives their number."""

    operands: int | None
    apply: Callable[..., Operand]


OPERATORS = {
    0: NlOperator(2, _sum),
    1: NlOperator(2, _difference),
    2: NlOperator(2, _product),
    3: NlOperator(2, _quotient),
    5: NlOperator(2, _power),
    6: NlOperator(2, _hinge),  # AMPL's "less"
    11: NlOperator(None, partial(_extreme, Operation.MINIMUM)),
    12: NlOperator(None, partial(_extreme, Operation.MAXIMUM)),
    15: NlOperator(1, partial(_function, Operation.ABS, abs)),
    16: NlOperator(1, _negation),
    39: NlOperator(1, lambda graph, part: _power(graph, part, 0.5)),
    42: NlOperator(1, lambda graph, part: _scaled(1 / math.log(10), _log(graph, part))),
    43: NlOperator(1, _log),
    44: NlOperator(1, _exp),
    54: NlOperator(None, _sum),
    76: NlOperator(2, _power),  # a constant exponent
    77: NlOperator(1, lambda graph, part: _power(graph, part, 2.0)),
    78: NlOperator(2, _power),  # a constant base
}

REFUSED_OPERATORS = {
    4: "mod", 13: "floor", 14: "ceil", 20: "or", 21: "and", 22: "<", 23: "<=", 24: "==", 28: ">=",
    29: ">", 30: "!=", 34: "not", 35: "if-then-else", 37: "tanh", 38: "tan", 40: "sinh", 41: "sin",
    45: "cosh", 46: "cos", 47: "atanh", 48: "atan2", 49: "atan", 50: "asinh", 51: "asin",
    52: "acosh", 53: "acos", 55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count",
    60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost", 65: "if-then-else", 66: "exactly",
    67: "!atleast", 68: "!atmost", 69: "!exactly", 70: "forall", 71: "exists", 72: "==>",
    73: "<==>", 74: "alldiff", 75: "!alldiff",
}  # fmt: skip
