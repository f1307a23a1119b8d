"""Write .nl files in either encoding, and evaluate their expressions one number at a time.

An expression is a number, a variable such as "v3", or a tuple of an operator's name and operands.
"""

import math
import struct
from itertools import accumulate, pairwise

import numpy as np

import conic
from cvxlift.entries import entry_positions

INF = math.inf


def integral_of_slopes(numbers, x):
    """AMPL's piecewise-linear term, from 0 to x."""
    pieces = zip(numbers[::2], pairwise([-INF, *numbers[1::2], INF]), strict=True)
    return sum(slope * (np.clip(x, *ends) - np.clip(0, *ends)) for slope, ends in pieces)


OPERATORS = {
    "+": (0, lambda a, b: a + b),
    "-": (1, lambda a, b: a - b),
    "*": (2, lambda a, b: a * b),
    "/": (3, lambda a, b: a / b),
    "^": (5, math.pow),
    "less": (6, lambda a, b: max(a - b, 0)),
    "min": (11, lambda *parts: min(parts)),
    "max": (12, lambda *parts: max(parts)),
    "abs": (15, abs),
    "neg": (16, lambda a: -a),
    "if": (35, None),
    "sqrt": (39, math.sqrt),
    "sin": (41, math.sin),
    "log10": (42, math.log10),
    "log": (43, math.log),
    "exp": (44, math.exp),
    "sum": (54, lambda *parts: sum(parts)),
    "pl": (64, integral_of_slopes),
    "^c": (76, math.pow),
    "^2": (77, lambda a: a * a),
    "c^": (78, math.pow),
}


def evaluate(expression, point):
    if isinstance(expression, str):
        return float(point[int(expression[1:])])
    if not isinstance(expression, tuple):
        return expression
    return OPERATORS[expression[0]][1](*(evaluate(part, point) for part in expression[1:]))


def expression_records(expression):
    """Each record is a key, a layout for `struct`, and fields."""
    waiting = [expression]
    while waiting:
        match waiting.pop():
            case str(variable):
                yield "v", "i", int(variable[1:])
            case ("pl", numbers, argument):
                yield "o", "i", 64
                yield "", "i", (len(numbers) + 1) // 2
                waiting += [argument, *reversed(numbers)]
            case (name, *operands):
                yield "o", "i", OPERATORS[name][0]
                if name in ("sum", "min", "max"):
                    yield "", "i", len(operands)
                waiting += reversed(operands)
            case int(number):
                yield ("s", "h", number) if number >= 0 else ("l", "i", number)
            case number:
                yield "n", "d", number


def bound_record(lower, upper):
    if lower == upper:
        return "4", "d", lower
    ends = [end for end in (lower, upper) if math.isfinite(end)]
    return "0123"[(lower == -INF) + 2 * (upper == INF)], "d" * len(ends), *ends


def nl_bytes(
    bounds,
    objectives=(),
    rows=(),
    *,
    defined=(),
    maximise=False,
    nonlinear=(0, 0, 0),
    discrete=(0, 0, 0, 0, 0),
    first=(),
    encoding="text",
):
    """A file. The `encoding` is "text", "<" or ">", and `first` holds the body's first records.

    An objective or a defined variable is an expression and a dictionary of linear weights. A row
    has its lower and upper bound after these. `nonlinear` and `discrete` are lines of the header.
    """
    records = list(first)

    def entries(weights):
        return [("", "id", *entry) for entry in weights.items()]

    for index, (expression, weights) in enumerate(defined, len(bounds)):
        records += [("V", "iii", index, len(weights), 0), *entries(weights)]
        records += expression_records(expression)
    for index, row in enumerate(rows):
        records += [("C", "i", index), *expression_records(row[0])]
    for index, (expression, _) in enumerate(objectives):
        records += [("O", "ii", index, int(maximise)), *expression_records(expression)]
    records += [("r", ""), *(bound_record(*row[2:]) for row in rows)]
    records += [("b", ""), *(bound_record(*pair) for pair in bounds)]
    lengths = np.bincount([c for row in rows for c in row[1]], minlength=len(bounds)).tolist()
    records += [("k", "i", len(bounds) - 1), *(("", "i", end) for end in accumulate(lengths[:-1]))]
    for key, owners in (("J", rows), ("G", objectives)):
        for index, (_, weights, *_) in enumerate(owners):
            records += [(key, "ii", index, len(weights)), *entries(weights)] if weights else []

    counts = [
        (len(bounds), len(rows), len(objectives), 0, 0),
        (len(rows), len(objectives)),
        (0, 0),
        nonlinear,
        (0, 0, ("text", "<", ">").index(encoding), 1),
        discrete,
        (sum(lengths), sum(len(weights) for _, weights in objectives)),
        (0, 0),
        (len(defined), 0, 0, 0, 0),
    ]
    header = "g3 1 1 0\n" if encoding == "text" else "b3 1 1 0\n"
    header += "".join(f" {' '.join(map(str, line))}\t# counts\n" for line in counts)
    return header.encode() + b"".join(encoded(encoding, *record) for record in records)


def encoded(encoding, key, layout, *fields):
    if encoding == "text":
        start = f"{key} " if key.isdigit() else key
        return f"{start}{' '.join(map(str, fields))}\n".encode()
    return key.encode() + b"".join(
        struct.pack(f"{encoding}i", len(field)) + field.encode()
        if kind == "s"
        else struct.pack(encoding + kind, field)
        for kind, field in zip(layout, fields, strict=True)
    )


def read_bytes(folder, content):
    (folder / "model.nl").write_bytes(content)
    return conic.read(folder / "model.nl")


def move_to(problem, point):
    """Give the variables the values of `point`, which is in the file's order."""
    for variable in problem.variables():
        variable.save_value(np.array(point, float)[list(entry_positions(variable))])
