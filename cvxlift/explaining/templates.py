"""Fill a statement's formulas with the names and numbers of like rewrites.

`cvxlift/lifting/rewrites.py` gives the language of those formulas.
"""

from __future__ import annotations

import ast
import math
import operator
import re
from functools import cache, cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from cvxlift.affine import Affine
from cvxlift.explaining import formulas
from cvxlift.explaining.formulas import Formula, call, number, related
from cvxlift.explaining.grouping import LikeRewrites, summands
from cvxlift.explaining.indexing import Indexed, Indexer
from cvxlift.explaining.prose import Prose, prose
from cvxlift.lifting.definitions import least_of_binaries
from cvxlift.terms.function import Function
from cvxlift.terms.table import Tabulated

WIDEST_PART, WIDEST_TERM = 30, 12  # characters: a wider one gets a symbol
OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
RELATIONS = {ast.Eq: "=", ast.LtE: "<=", ast.GtE: ">=", ast.In: "in"}
LIBRARY = SimpleNamespace(
    log=lambda x: call("log", x), exp=lambda x: call("exp", x), entr=lambda x: -x * call("log", x)
)
FUNCTIONS = {
    "sqrt": lambda x: x**0.5,
    "abs": formulas.absolute,
    "max": lambda *pieces: call("max", *pieces),
    "min": lambda *pieces: call("min", *pieces),
    "norm": formulas.norm,
    "squares": lambda e: (formulas.norm(e) if e.is_vector else e) ** 2,
    "sum": formulas.total,
    "vector": formulas.vector,
    "BINARY": Formula("{0, 1}", r"\{0, 1\}"),
}
CALLED = {*FUNCTIONS, "f", "slope", "held"}


class Filler:
    """`definitions` and `remarks` gain a line for each symbol that a formula brings in."""

    def __init__(self, group: LikeRewrites, indexer: Indexer) -> None:
        self._members, self._first, self._indexer = group.members, group.members[0], indexer
        self._names, self._letters = indexer.names, indexer.letters
        self.definitions: list[Formula] = []
        self.remarks: list[Prose] = []
        self._shortened: dict[Formula, Formula] = {}
        self._known: dict[str, Any] = FUNCTIONS | self._names.indices
        self._known |= {"f": self._term, "slope": self._slope, "held": self._held}
        if group.is_new:
            family = self._names.families[self._names.owner[self._first.column]]
            self._known["t"] = family.symbol.at(*self._letters)

    def equation(self, template: str) -> Formula | None:
        """None if it says nothing: its sides are the same, or one of its numbers is infinite."""
        tree = _parsed(template)
        names = (node.id for node in ast.walk(tree) if isinstance(node, ast.Name))
        parts = (self._first.parts.get(name) for name in names)
        if any(isinstance(part, float) and math.isinf(part) for part in parts):
            return None
        left, _, right = (found := self._value(tree)).text.partition(" = ")
        return None if left == right else found

    def is_general(self, template: str) -> bool:
        """Whether the sentence names none of the parts."""
        words = re.findall(r"\w+", " ".join(template.split("$")[1::2]))
        return self._first.parts.keys().isdisjoint(words)

    def sentence(self, template: str) -> Prose:
        pieces = enumerate(template.split("$"))
        return prose(*(self._value(_parsed(text)) if at % 2 else text for at, text in pieces))

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value):
                return number(value)
            case ast.Name(id=name):
                return found() if callable(found := self._named(name)) else found
            case ast.UnaryOp(operand=operand):
                return -self._value(operand)
            case ast.BinOp(left=left, op=op, right=right):
                return OPERATORS[type(op)](self._value(left), self._value(right))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                function, values = self._named(name), map(self._value, arguments)
                return function(*values) if name in CALLED else call(function(), *values)
            case ast.Subscript(value=ast.Name(id=name), slice=index):
                return self._named(name)(self._value(index))
        assert isinstance(node, ast.Compare)
        found = self._side(node.left)
        for relation, side in zip(node.ops, node.comparators, strict=True):
            found = related(found, RELATIONS[type(relation)], self._side(side))
        return found

    def _side(self, node: ast.expr) -> Formula:
        """A line can be broken within a whole side, so a wide function there needs no symbol."""
        name = node.id if isinstance(node, ast.Name) else ""
        if name in self._known or not isinstance(self._first.parts.get(name), Affine):
            return self._value(node)
        found = self._indexer.function([each.parts[name] for each in self._members])
        return self._shortened.get(found, found)

    def _named(self, name: str) -> Any:
        if name in ("weight", "binary", "least"):
            return self._binaries[name]
        if name not in self._known:
            self._known[name] = self._part(name) if name in self._first.parts else self._new(name)
        return self._known[name]

    def _new(self, name: str) -> Indexed:
        if name.startswith("_"):
            return self._names.bound(name[1:]).at
        return partial(self._names.fresh(name).at, *self._letters)

    def _part(self, name: str) -> Any:
        parts, letter = [each.parts[name] for each in self._members], name.rstrip("0123456789")
        if isinstance(parts[0], Affine):
            return self._short(letter, self._indexer.function(parts), self._letters)
        if isinstance(parts[0], list):
            if all(len(each) == 1 for each in parts):
                found = self._indexer.function([each[0] for each in parts])
                return self._short(letter, found, self._letters)
            inner = self._indexer.along(list(map(len, parts)), place := self._names.indices["m"])
            entry = inner.function([function for each in parts for function in each])
            return formulas.vector(self._short(letter, entry, inner.letters), place)
        if np.ndim(parts[0]):
            return self._indexer.vectors(letter, parts)
        return self._indexer.numbers(letter, parts)

    def _short(self, letter: str, function: Formula, letters: list[Formula]) -> Formula:
        if formulas.width(function.latex) <= WIDEST_PART:
            return function
        if function not in self._shortened:
            self._shortened[function] = symbol = self._names.fresh(letter).at(*letters)
            self.definitions.append(related(symbol, "=", function))
        return self._shortened[function]

    def _held(self, variable: Formula, value: Formula) -> Formula:
        return related(variable, ">=" if self._first.side > 0 else "<=", value)

    @cached_property
    def _binaries(self) -> dict[str, Any]:
        """The part `b`, entry by entry. Only a plain sum over one index keeps its own symbols."""
        functions, indexer = [each.parts["b"] for each in self._members], self._indexer
        least = indexer.numbers("c", list(map(least_of_binaries, functions)))
        found = summands(self._names, functions, as_sums=True)
        axes = range(len(found[0].family.shape))
        is_line = sum(found[0].fixed(axis, len(functions)) is None for axis in axes) == 1
        if len(found) == 1 and is_line and (found[0].weights > 0).all():
            piece = indexer.piece(found[0])
            return {"weight": piece.weight, "binary": piece.variable, "least": least}
        weight, binary, i = self._new("a"), self._new("z"), self._names.indices["i"]
        whole = least + formulas.total(weight(i) * binary(i), i)
        words = " lists the binaries of ", self._value(_parsed("b")), ", which is ", whole
        rest = ". One with a negative weight gives way to its complement."
        is_signed = any((each.weights < 0).any() for each in found)
        self.remarks.append(prose(binary(i), *words, rest if is_signed else "."))
        return {"weight": weight, "binary": binary, "least": least}

    def _term(self, x: Formula) -> Formula:
        term = self._first.term
        assert term is not None
        if self._is_shared and x.number is not None and np.isfinite(term.value(x.number)):
            return number(float(term.value(x.number)))
        plain = self._written_out(self._names.indices["i"])
        is_short = plain and formulas.width(plain.latex) <= WIDEST_TERM
        return (self._written_out(x) if is_short else None) or call(self._function, x)

    def _slope(self, x: Formula) -> Formula:
        return call(formulas.primed(self._function), x)

    @cached_property
    def _is_shared(self) -> bool:
        return all(each.term == self._first.term for each in self._members)

    def _written_out(self, x: Formula) -> Formula | None:
        if not isinstance(term := self._first.term, Tabulated):
            return term.expression(x, LIBRARY) if term else None
        if not (term.outer and len(term.points) == 1):
            return None
        lines = np.array([each.term.lines for each in self._members])  # type: ignore[union-attr]
        if term.outer == (-1, 1) and not lines[:, 1].any():
            return formulas.absolute(x)
        pieces = (term.outer[n] * x + self._indexer.numbers("c", lines[:, 1, n]) for n in range(2))
        return call("max" if term.curvature > 0 else "min", *pieces)

    @cached_property
    def _function(self) -> Formula:
        """A symbol for the term, with a remark on what it is."""
        term, indexer = self._first.term, self._indexer
        assert term is not None
        if term in self._names.terms and self._is_shared:
            return self._names.terms[term]
        is_indexed = isinstance(term, Tabulated) and not self._is_shared
        name, m = self._names.fresh("f").at(*self._letters * is_indexed), self._names.indices["m"]
        self._names.terms |= {term: name} if self._is_shared else {}
        if found := self._written_out(x := self._names.bound("xi").at()):
            self.definitions.append(related(call(name, x), "=", found))
            return name
        if isinstance(term, Tabulated):
            tables = [each.term for each in self._members if isinstance(each.term, Tabulated)]
            points = indexer.vectors("g", [np.array(each.points) for each in tables])(m)
            values = indexer.vectors("v", [np.array(each.values) for each in tables])(m)
            words: list[Any] = [" is linear between the points ", points]
            words += [", where it has the values ", values]
            for n, text in enumerate((". Its slope is ", " before them, and ") * bool(term.outer)):
                slopes = [each.outer[n] for each in tables if each.outer]
                words += [text, indexer.numbers("s", slopes), " after them" * n]
        elif isinstance(term, Function):
            words = [" is your own function, whose curvature is known only from samples"]
        else:
            words = [f" is the {term.noun}"]
        self.remarks.append(prose(name, *words, "."))
        return name


@cache
def _parsed(template: str) -> ast.expr:
    return ast.parse(template.strip(), mode="eval").body
