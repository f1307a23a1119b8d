"""Expressions and constraints as users type them, for labels and refusals.

Each node has a form: a row of texts and operands. The forms are unfolded from the left, without
recursion, until the line is full. Nothing here asks for a node's value, curvature or variables,
since CVXPY would walk the whole expression for them.
"""

import inspect
from collections.abc import Iterable, Iterator
from enum import IntEnum
from itertools import chain
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.power import Power
from cvxpy.constraints import Equality, Inequality
from cvxpy.expressions.leaf import Leaf
from cvxpy.transforms.partial_optimize import PartialProblem
from scipy import sparse

LONGEST_TEXT = 160
LONGEST_ARRAY = 24  # characters
MORE, ARRAY = " ...", "[...]"

# The functions that make these classes. Any other class has its function's name.
FUNCTIONS = {
    "And": "logic.And",
    "Concatenate": "concatenate",
    "GeoMean": "geo_mean",
    "GeoMeanApprox": "geo_mean",
    "Hstack": "hstack",
    "MatrixFrac": "matrix_frac",
    "Not": "logic.Not",
    "Or": "logic.Or",
    "PowCone3DApprox": "PowCone3D",
    "Prod": "prod",
    "QuadForm": "quad_form",
    "Sum": "sum",
    "SuppFuncAtom": "suppfunc",
    "SymbolicQuadForm": "quad_form",
    "Trace": "trace",
    "Vstack": "vstack",
    "Xor": "logic.Xor",
    "diag_mat": "diag",
    "diag_vec": "diag",
}
TAKE_A_LIST = ("concatenate", "hstack", "indicator", "vstack")
NAMED_POWERS = {0.5: "sqrt", -1: "inv_pos"}
RELATIONS = {cp.Zero: " == 0", cp.NonNeg: " >= 0", cp.NonPos: " <= 0", cp.PSD: " >> 0"}


class Precedence(IntEnum):
    """Python's, from the loosest."""

    ANY = 0
    SUM = 1
    PRODUCT = 2
    SIGN = 3
    POWER = 4
    PRIMARY = 5


class Operand(NamedTuple):
    """It gets brackets if its own precedence is below `least`."""

    node: Any
    least: Precedence = Precedence.ANY


Piece = str | Operand


class Form(NamedTuple):
    precedence: Precedence
    pieces: Iterable[Piece]


def describe(thing: cp.Expression | cp.Constraint) -> str:
    """On one line of at most `LONGEST_TEXT` characters, which ends in " ..." if it is cut."""
    line = ""
    for text in _texts(thing):
        if text.startswith("-") and line.endswith(" + "):
            line, text = line[:-2], f"- {text[1:]}"
        line += text
        if len(line) > LONGEST_TEXT:
            break
    if len(line) <= LONGEST_TEXT:
        return line
    line = line[: LONGEST_TEXT - len(MORE)]
    space = line.rfind(" ", LONGEST_TEXT // 2)
    return (line[:space] if space > 0 else line) + MORE


def _texts(thing: Any) -> Iterator[str]:
    unfinished: list[Iterator[Piece]] = [iter([Operand(thing)])]
    while unfinished:
        piece = next(unfinished[-1], None)
        if piece is None:
            unfinished.pop()
        elif isinstance(piece, str):
            yield piece
        else:
            precedence, pieces = _form(_bare(piece.node))
            unfinished.append(chain("(", pieces, ")") if precedence < piece.least else iter(pieces))


def _bare(node: Any) -> Any:
    """Without what only changes its shape or its declared properties."""
    while isinstance(node, Promote | cp.broadcast_to | Wrap) or (
        isinstance(node, cp.reshape) and (node.size == 1 or node.shape == node.args[0].shape)
    ):
        node = node.args[0]
    return node


def _form(node: Any) -> Form:
    if isinstance(name := getattr(node, "label_name", None), str):
        return _call(name, node.args)
    if isinstance(node, Leaf):
        return _leaf(node)
    if isinstance(node, cp.Constraint):
        return _constraint(node)
    return _operation(node) or _shorthand(node) or _general(node)


def _leaf(leaf: Leaf) -> Form:
    # A constant keeps the name that a user gave it only in this attribute.
    if isinstance(leaf, cp.Constant) and getattr(leaf, "_name", None) is None:
        text = _array(leaf.value)
        return Form(Precedence.SIGN if text.startswith("-") else Precedence.PRIMARY, [text])
    return Form(Precedence.PRIMARY, [" ".join(leaf.name().split())])


def _constraint(constraint: cp.Constraint) -> Form:
    if isinstance(constraint, Equality | Inequality):
        left, right = map(_unspread, constraint.args)
        sign = " == " if isinstance(constraint, Equality) else " <= "
        if _is_data(left) and not _is_data(right):  # CVXPY stores a >= b as b <= a
            left, sign, right = right, sign.replace("<", ">"), left
        return Form(Precedence.ANY, [Operand(left), sign, Operand(right)])
    if isinstance(constraint, cp.PSD):  # CVXPY stores a >> b as a - b
        match constraint.args[0]:
            case cp.AddExpression(args=[left, right]) if isinstance(_bare(right), NegExpression):
                return Form(Precedence.ANY, [Operand(left), " >> ", Operand(_bare(right).args[0])])
    if relation := RELATIONS.get(type(constraint)):
        return Form(Precedence.ANY, [Operand(constraint.args[0]), relation])
    return _general(constraint)


def _operation(node: cp.Expression) -> Form | None:
    """What is typed with one of Python's operators."""
    if isinstance(node, cp.AddExpression):
        terms = (Operand(_unspread(each), Precedence.SUM) for each in node.args)
        return Form(Precedence.SUM, _joined(terms, " + "))
    if isinstance(node, NegExpression):
        return _negation(_bare(node.args[0]))
    if isinstance(node, MulExpression | DivExpression):
        return _product(node)
    if isinstance(node, Power):
        if name := NAMED_POWERS.get(_scalar(node.p)):
            return _call(name, node.args)
        return _power(node.args[0], node.p)
    if isinstance(node, index | special_index):
        key = node.get_data()[-1]  # as typed
        entries = map(_key, key if isinstance(key, tuple) and key else [key])
        return _suffixed(node.args[0], f"[{', '.join(entries)}]")
    if isinstance(node, cp.transpose) and node.axes is None:
        return _suffixed(node.args[0], ".T")
    return None


def _negation(inner: cp.Expression) -> Form:
    if isinstance(inner, cp.minimum) and (argument := _beside_zero(inner)) is not None:
        return _call("neg", [argument])
    is_product = isinstance(inner, MulExpression | DivExpression)
    precedence = Precedence.PRODUCT if is_product else Precedence.SIGN  # -(a * b) is -a * b
    return Form(precedence, ["-", Operand(inner, precedence)])


def _product(node: cp.Expression) -> Form:
    if isinstance(node, cp.multiply | DivExpression):
        left, right = map(_unspread, node.args)
        sign = " / " if isinstance(node, DivExpression) else " * "
        if sign == " * " and left.size > 1 and right.size > 1:
            return _call("multiply", [left, right])
    else:
        left, right = map(_bare, node.args)
        if _is_reshaped_vector(left, 1) and _is_reshaped_vector(right, 0):
            return _call("outer", [left.args[0], right.args[0]])
        sign = " @ " if left.ndim and right.ndim else " * "
    pieces: list[Piece] = [Operand(left, Precedence.PRODUCT), sign, Operand(right, Precedence.SIGN)]
    return Form(Precedence.PRODUCT, pieces)


def _power(base: cp.Expression, exponent: cp.Expression) -> Form:
    pieces: list[Piece] = [Operand(base, Precedence.PRIMARY), " ** "]
    return Form(Precedence.POWER, [*pieces, Operand(exponent, Precedence.SIGN)])


def _shorthand(node: cp.Expression) -> Form | None:
    """What CVXPY stores as a special case of another atom."""
    if isinstance(node, cp.maximum) and (argument := _beside_zero(node)) is not None:
        return _call("pos", [argument])
    if isinstance(node, cp.quad_over_lin) and _scalar(node.args[1]) == 1:
        return _call("sum_squares", node.args[:1], _axis(node))
    if isinstance(node, cp.exp) and isinstance(product := node.args[0], cp.multiply):
        for exponent, factor in (product.args, product.args[::-1]):
            factor = _bare(factor)
            if type(factor) is cp.log and _is_data(factor.args[0]):
                return _power(factor.args[0], exponent)
    if isinstance(node, cp.Sum) and isinstance(product := node.args[0], cp.multiply):
        left, right = product.args
        if isinstance(left, cp.conj) and node.axis is None:
            return _call("vdot", [left.args[0], right])
    if isinstance(node, cp.Pnorm):
        order = [] if node.original_p == 2 else [_number(node.original_p)]
        is_norm = node.original_p >= 1 and (node.args[0].ndim < 2 or node.axis is not None)
        return _call("norm" if is_norm else "pnorm", node.args, order + _axis(node))
    if isinstance(node, cp.reshape):
        order = [f"order='{node.order}'"]
        if node.ndim == 1:
            return _call("vec", node.args, order)
        return _call("reshape", node.args, [str(tuple(map(int, node.shape))), *order])
    if isinstance(node, PartialProblem):
        return _call("partial_optimize", [], ["..."])
    return None


def _general(node: Any) -> Form:
    name = FUNCTIONS.get(type(node).__name__, type(node).__name__)
    options = _settings(node, name) + _axis(node)
    if name in TAKE_A_LIST:
        entries = _joined(map(Operand, node.args), ", ")
        rest = "".join(f", {each}" for each in options)
        return Form(Precedence.PRIMARY, chain([f"{name}(["], entries, [f"]{rest})"]))
    if name == "gmatmul":
        return _call(name, [node.A, *node.args])
    if name == "perspective":
        return _call(name, [node.f, node.args[0]])
    return _call(name, node.args, options)


def _settings(node: Any, name: str) -> list[str]:
    """The data of an atom or a cone that are not among its arguments, unless they are defaults."""
    if name == "huber":
        return [] if _scalar(node.M) == 1 else [describe(node.M)]
    if name == "geo_mean":
        return [] if len(set(node.p)) == 1 else [_array(np.array(node.p, float))]
    if name == "transpose":
        return [f"axes={tuple(map(int, node.axes))}"]
    if name in ("diag", "sum_largest", "lambda_sum_largest"):
        return [_array(node.k)] if np.any(node.k) else []
    if name in ("PowCone3D", "PowConeND"):
        return [describe(node.alpha)]
    return []


def _axis(node: Any) -> list[str]:
    axis = getattr(node, "axis", None)
    declared = inspect.signature(type(node).__init__).parameters.get("axis")
    default = declared.default if declared else None
    options = [] if axis == default else [f"axis={axis}"]
    return options + ["keepdims=True"] * bool(getattr(node, "keepdims", False))


def _call(name: str, arguments: Iterable[Any], options: Iterable[str] = ()) -> Form:
    inside = _joined(chain(map(Operand, arguments), options), ", ")
    return Form(Precedence.PRIMARY, chain([f"{name}("], inside, ")"))


def _suffixed(node: cp.Expression, suffix: str) -> Form:
    return Form(Precedence.PRIMARY, [Operand(node, Precedence.PRIMARY), suffix])


def _joined(pieces: Iterable[Piece], separator: str) -> Iterator[Piece]:
    for position, piece in enumerate(pieces):
        if position:
            yield separator
        yield piece


def _unspread(node: cp.Expression) -> cp.Expression:
    """An operand of an elementwise operator. CVXPY spreads rows and columns by vectors of ones."""
    node = _bare(node)
    if type(node) is MulExpression:
        left, right = node.args
        if left.ndim == right.ndim == 2 and left.shape[1] == 1:
            for ones, spread in ((left, right), (right, left)):
                if isinstance(ones, cp.Constant) and _is_ones(ones.value):
                    return _bare(spread)
    return node


def _is_reshaped_vector(node: cp.Expression, axis: int) -> bool:
    """Whether it is a vector made into a matrix that has length 1 along this axis."""
    is_reshaped = isinstance(node, cp.reshape) and node.args[0].ndim == 1
    return is_reshaped and node.ndim == 2 and node.shape[axis] == 1


def _is_ones(values: Any) -> bool:
    return not sparse.issparse(values) and bool(np.all(values == 1))


def _is_data(node: cp.Expression) -> bool:
    return isinstance(_bare(node), cp.Constant | cp.Parameter)


def _scalar(node: cp.Expression) -> Any:
    """The value of a constant that is one number, or else None."""
    node = _bare(node)
    if isinstance(node, cp.Constant) and node.size == 1 and not sparse.issparse(node.value):
        return np.asarray(node.value).item()
    return None


def _beside_zero(node: cp.Expression) -> cp.Expression | None:
    """The x of `maximum(x, 0)` or `minimum(x, 0)`."""
    return node.args[0] if len(node.args) == 2 and _scalar(node.args[1]) == 0 else None


def _key(key: Any) -> str:
    if isinstance(key, slice):
        ends = [key.start, key.stop] + [key.step] * (key.step is not None)
        return ":".join("" if end is None else str(end) for end in ends)
    if key is Ellipsis:
        return "..."
    return "None" if key is None else _array(key)


def _array(values: Any) -> str:
    if sparse.issparse(values) or np.size(values) > LONGEST_ARRAY // 3:
        return ARRAY
    values = np.asarray(values)
    if not values.ndim:
        return _number(values.item())
    text = f"[{', '.join(map(_array, values))}]"
    return text if len(text) <= LONGEST_ARRAY else ARRAY


def _number(value: Any) -> str:
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, complex):
        return f"({value:g})" if value.real else f"{value.imag:g}j"
    value = float(value)
    return str(int(value)) if value.is_integer() and abs(value) < 1e9 else f"{value:g}"
