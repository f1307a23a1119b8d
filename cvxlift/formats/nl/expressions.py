"""One expression of a file, which is in prefix notation."""

import math
from collections.abc import Callable, Mapping
from functools import partial

from cvxlift.formats.nl.graph import AffineRow, ExpressionGraph, Operand, column_row
from cvxlift.formats.nl.limits import UnreadableError
from cvxlift.formats.nl.operators import (
    OPERATORS,
    PIECEWISE_LINEAR,
    REFUSED_OPERATORS,
    piecewise_linear,
)
from cvxlift.formats.nl.records import Records

NUMBER_LAYOUTS = {"n": "d", "l": "i", "s": "h"}


def read_expression(
    records: Records, graph: ExpressionGraph, defined: Mapping[int, AffineRow]
) -> Operand:
    """The next expression. It keeps its own stack, since sums can nest thousands deep."""
    unfinished: list[tuple[int, Callable[..., Operand], list[Operand]]] = []
    while True:
        key = records.key()
        if key == "o":
            unfinished.append((*_operator(records), []))
            continue
        operand: Operand
        if key == "v":
            operand = variable_row(records.fields("i")[0], graph, defined)
        else:
            operand = _number(records, key)
        while unfinished:
            count, apply, operands = unfinished[-1]
            operands.append(operand)
            if len(operands) < count:
                break
            unfinished.pop()
            operand = apply(graph, *operands)
        else:
            return operand


def variable_row(index: int, graph: ExpressionGraph, defined: Mapping[int, AffineRow]) -> AffineRow:
    """A variable, or a defined variable, as a row."""
    if 0 <= index < graph.variables:
        return column_row(index)
    if index not in defined:
        raise UnreadableError(
            f"v{index} is neither one of the {graph.variables} variables nor defined above"
        )
    return defined[index]


def finite(number: float) -> float:
    if not math.isfinite(number):
        raise UnreadableError(f"{number} is not a finite number")
    return number


def _number(records: Records, key: str) -> float:
    if key not in NUMBER_LAYOUTS:
        raise UnreadableError(f"expected an expression, but found {key!a}")
    return finite(float(records.fields(NUMBER_LAYOUTS[key])[0]))


def _operator(records: Records) -> tuple[int, Callable[..., Operand]]:
    (code,) = records.fields("i")
    if code == PIECEWISE_LINEAR:
        numbers = [_number(records, records.key()) for _ in range(2 * _length(records) - 1)]
        return 1, partial(piecewise_linear, numbers)
    if code in REFUSED_OPERATORS:
        raise UnreadableError(f"the operator '{REFUSED_OPERATORS[code]}' is not supported")
    if code not in OPERATORS:
        raise UnreadableError(f"the operator o{code} is unknown")
    count, apply = OPERATORS[code]
    return count or _length(records), apply


def _length(records: Records) -> int:
    (length,) = records.record("i")
    if length < 1:
        raise UnreadableError(f"an operator cannot have {length} operands")
    return length
