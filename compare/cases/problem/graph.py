"""A problem as a graph of expressions: its fingerprint, and its way to another process.

Neither recurses along the graph, which may be far deeper than Python's stack.
"""

import hashlib
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.expressions.leaf import Leaf
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from cvxpy.utilities.canonical import Canonical
from scipy import sparse

from cvxlift.terms.function import Function
from cvxlift.terms.table import Tabulated
from echelon_support.errors import InputError
from echelon_support.stack import deep_stack


def fingerprint_of(problem: cp.Problem) -> str:
    """A SHA-256 of the problem's structure and numbers. Ids, names and solutions are left out.

    Each node is hashed with the hashes of its arguments. A variable is known by its place among
    the variables, in the order in which they first appear.
    """
    digests: dict[int, bytes] = {}
    places: dict[int, int] = {}
    for node in _nodes_of(problem):
        place = places.setdefault(node.id, len(places)) if isinstance(node, cp.Variable) else None
        parts = _flattened([type(node).__name__, place, _content(node)])
        hashes = (digests[id(p)] if isinstance(p, Canonical) else _hash_of(p) for p in parts)
        digests[id(node)] = hashlib.sha256(b"".join(hashes)).digest()
    return digests[id(problem)].hex()


def portable(problem: cp.Problem) -> tuple[Any, ...]:
    """The arguments of `rebuilt`. They hold nothing that a solver has left in the problem.

    Pickle meets the nodes in this order, so it has always written a node's arguments already.
    """
    return _nodes_of(problem)[:-1], problem.objective, problem.constraints, ID_COUNTER.count


@deep_stack()
def rebuilt(_nodes: Any, objective: Any, constraints: Any, next_id: int) -> cp.Problem:
    # CVXPY tells variables apart by id, so new ones must not take the ids that have arrived.
    ID_COUNTER.count = max(ID_COUNTER.count, next_id)
    return cp.Problem(objective, constraints)


def _nodes_of(problem: cp.Problem) -> list[Canonical]:
    """Each node once, after all its arguments. The problem itself is the last."""
    nodes, seen, stack = [], {id(problem)}, [(problem, _arguments(problem))]
    while stack:
        unseen = (argument for argument in stack[-1][1] if id(argument) not in seen)
        if (argument := next(unseen, None)) is None:
            nodes.append(stack.pop()[0])
        else:
            seen.add(id(argument))
            stack.append((argument, _arguments(argument)))
    return nodes


def _arguments(node: Canonical) -> Iterator[Canonical]:
    return (part for part in _flattened(_content(node)) if isinstance(part, Canonical))


def _content(node: Canonical) -> list[Any]:
    """All that defines a node, beside its class."""
    if isinstance(node, Leaf):
        return [node.shape, node.attributes, None if isinstance(node, cp.Variable) else node.value]
    data = node.get_data()
    return [node.args, data[:-1] if isinstance(node, cp.Constraint) else data]  # less its id


def _flattened(data: Any) -> Iterator[Any]:
    """Each container as its length, and then its items."""
    if isinstance(data, Mapping):
        data = list(data.items())
    elif isinstance(data, Tabulated):
        data = ["table", data.points, data.values]
    elif isinstance(data, Function):
        raise InputError("a problem that holds a piecewise.function has no fingerprint")
    elif isinstance(data, slice):
        data = ["slice", data.start, data.stop, data.step]
    elif sparse.issparse(data):
        entries = sparse.coo_array(data, copy=True)
        entries.sum_duplicates()
        data = ["sparse", entries.shape, *entries.coords, entries.data]
    elif isinstance(data, np.ndarray) and data.dtype == object:
        data = data.tolist()
    if isinstance(data, list | tuple | range):
        yield f"{len(data)} items"
        for item in data:
            yield from _flattened(item)
    else:
        yield data


def _hash_of(value: Any) -> bytes:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray):
        numbers = np.ascontiguousarray(value, np.result_type(value, float)) + 0.0  # no minus zero
        layout = f"{value.shape} {value.dtype.kind}".encode()
        return hashlib.sha256(layout + numbers.tobytes()).digest()
    if not (value is None or value is ... or isinstance(value, Number | str)):
        raise InputError(f"a problem that holds a {type(value).__name__} has no fingerprint")
    return hashlib.sha256(repr(value).encode()).digest()
