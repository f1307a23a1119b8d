"""A problem as a graph of expressions: its fingerprint, and its way to another process.

Neither recurses along the graph, which may be far deeper than Python's stack.
"""

import hashlib
import pickle
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.expressions.leaf import Leaf
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from cvxpy.utilities.canonical import Canonical
from scipy import sparse

from compare.cases.problem.user_code import hash_of_code, pickled
from cvxlift.terms.function import Function
from cvxlift.terms.table import Tabulated
from echelon_support.errors import InputError
from echelon_support.stack import deep_stack
from piecewise.curves import PROBES, Curve


def fingerprint_of(problem: cp.Problem) -> str:
    """A SHA-256 of the problem's structure and numbers. Ids, names and solutions are left out.

    Each node is hashed with the hashes of its arguments. A variable is known by its place among
    the variables, in the order in which they first appear.
    """
    digests: dict[int, bytes] = {}
    places: dict[int, int] = {}
    functions: dict[int, bytes] = {}  # a loop may use one function in thousands of terms

    def hash_of(part: Any) -> bytes:
        if isinstance(part, Canonical):
            return digests[id(part)]
        if not isinstance(part, Function):
            return _hash_of(part)
        if id(own := part.function.f) not in functions:  # type: ignore[attr-defined]
            # The values show a change in what the code reads from elsewhere, such as a file.
            functions[id(own)] = hash_of_code(own) + _hash_of(part.value(PROBES).astype("f"))
        return functions[id(own)] + _hash_of(part.stated and int(part.stated))

    for node in _nodes_of(problem):
        place = places.setdefault(node.id, len(places)) if isinstance(node, cp.Variable) else None
        parts = _flattened([type(node).__name__, place, _content(node)])
        digests[id(node)] = hashlib.sha256(b"".join(map(hash_of, parts))).digest()
    return digests[id(problem)].hex()


def has_user_code(problem: cp.Problem) -> bool:
    return any(map(_is_user_code, _nodes_of(problem)))


def _is_user_code(node: Canonical) -> bool:
    is_function = isinstance(node, Curve) and isinstance(node.term, Function)
    return is_function or isinstance(node, cp.CallbackParam)


def portable(problem: cp.Problem) -> bytes:
    """The problem for `rebuilt`, without anything that a solver has left in it.

    Pickle meets the nodes in this order, so it has always written a node's arguments already.
    """
    nodes = _nodes_of(problem)[:-1]
    parts = nodes, problem.objective, problem.constraints, ID_COUNTER.count
    return pickled(parts, has_user_code=any(map(_is_user_code, nodes)))


@deep_stack()
def rebuilt(packed: bytes) -> cp.Problem:
    _, objective, constraints, next_id = pickle.loads(packed)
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
    data = [node.term] if isinstance(node, Curve) else node.get_data()  # less its name
    return [node.args, data[:-1] if isinstance(node, cp.Constraint) else data]  # less its id


def _flattened(data: Any) -> Iterator[Any]:
    """Each container as its length, and then its items."""
    if isinstance(data, Mapping):
        data = list(data.items())
    elif isinstance(data, Tabulated):
        data = ["table", data.points, data.values]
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
