"""Mathematics as text and as LaTeX at once, with no more brackets than it needs."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

BREAK = "\0"  # in LaTeX, before an operator at which a long line may be broken
WIDEST_PRODUCT = 50  # characters: a wider one may be broken
RELATIONS = {"=": "=", "<=": r"\le", ">=": r"\ge", "in": r"\in"}
_UNSEEN = re.compile(r"\\(mathrm|text|left|right|frac|,)|[{}_^\0]")


class Binding(IntEnum):
    """How tightly a formula holds together, from the loosest."""

    SUM = 0
    TOTAL = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


@dataclass(frozen=True)
class Formula:
    """`number` is its value if it is one. y is `negated` in -y, and the `complement` in 1 - y."""

    text: str
    latex: str
    binding: Binding = Binding.ATOM
    number: float | None = None
    negated: Formula | None = None
    complement: Formula | None = None
    is_vector: bool = False
    has_superscript: bool = False

    @property
    def whole(self) -> str:
        """The LaTeX on one line."""
        return self.latex.replace(BREAK, "")

    def bound(self, least: Binding) -> Formula:
        """In brackets, if it binds less tightly than this."""
        if self.binding >= least:
            return self
        return Formula(f"({self.text})", rf"\left({self.whole}\right)")

    def __neg__(self) -> Formula:
        if self.number is not None:
            return number(-self.number)
        if self.negated:
            return self.negated
        inner = self.bound(Binding.TOTAL)
        return Formula(f"-{inner.text}", f"-{inner.latex}", Binding.SUM, negated=self)

    def __add__(self, other: Formula | float) -> Formula:
        other = formula(other)
        if self.number is not None and other.number is not None:
            return number(self.number + other.number)
        if 0 in (self.number, other.number):
            return self if other.number == 0 else other
        sign = "-" if other.text.startswith("-") else "+"
        text, latex = (each.removeprefix("-") for each in (other.text, other.latex))
        text, latex = f"{self.text} {sign} {text}", f"{self.latex} {BREAK}{sign} {latex}"
        return Formula(
            text, latex, Binding.SUM, complement=other.negated if self.number == 1 else None
        )

    def __sub__(self, other: Formula | float) -> Formula:
        other = formula(other)
        return other.complement if self.number == 1 and other.complement else self + -other

    def __mul__(self, other: Formula | float) -> Formula:
        other = formula(other)
        if other.number is not None:
            return other * self if self.number is None else number(self.number * other.number)
        if self.number in (0, 1):
            return other if self.number else self
        if self.negated or other.negated:
            return -(-self * other) if self.negated else -(self * -other)
        left, right = self.bound(Binding.PRODUCT), other.bound(Binding.TOTAL)
        joint = r" \cdot " if right.latex[0].isdigit() else r"\,"
        joint = rf" {BREAK}\cdot " if width(left.latex + right.latex) > WIDEST_PRODUCT else joint
        binding = min(Binding.PRODUCT, right.binding)
        return Formula(f"{left.text} * {right.text}", left.latex + joint + right.latex, binding)

    def __truediv__(self, other: Formula | float) -> Formula:
        other = formula(other)
        if self.number is not None and other.number:
            return number(self.number / other.number)
        if other.number == 1:
            return self
        text = f"{self.bound(Binding.PRODUCT).text} / {other.bound(Binding.POWER).text}"
        return Formula(text, rf"\frac{{{self.whole}}}{{{other.whole}}}", Binding.PRODUCT)

    def __pow__(self, other: Formula | float) -> Formula:
        power = formula(other)
        if self.number is not None and power.number is not None and power.number > 0 <= self.number:
            return number(self.number**power.number)
        if power.number == 1:
            return self
        if power.number == 0.5:
            return Formula(f"sqrt({self.text})", rf"\sqrt{{{self.whole}}}", Binding.POWER)
        if power.number == -1:
            return number(1) / self
        base = self.bound(Binding.ATOM)
        text = f"{base.text}^{power.bound(Binding.ATOM).text}"
        latex = rf"\left({base.whole}\right)" if base.has_superscript else base.whole
        return Formula(text, f"{latex}^{{{power.whole}}}", Binding.POWER)

    def __radd__(self, other: float) -> Formula:
        return number(other) + self

    def __rmul__(self, other: float) -> Formula:
        return number(other) * self


class Symbol(NamedTuple):
    """A name that takes indices. A `serial` tells it from earlier ones with the same letter."""

    text: str
    latex: str
    serial: int = 0

    def at(self, *indices: Formula) -> Formula:
        text, latex = self.text, self.latex
        if self.serial:
            text, latex = f"{text}{self.serial}", f"{latex}^{{({self.serial})}}"
        if indices:
            text += f"[{', '.join(each.text for each in indices)}]"
            latex += f"_{{{','.join(each.whole for each in indices)}}}"
        return Formula(text, latex, has_superscript=bool(self.serial))


def number(value: float) -> Formula:
    """To six digits, or to a whole number that has up to nine."""
    if value < 0:
        size = number(-value)
        return Formula(f"-{size.text}", f"-{size.latex}", Binding.SUM, value, size)
    value = abs(float(value))
    text = f"{value:.0f}" if 1e5 <= value < 1e9 else f"{value:.6g}"
    digits, _, power = text.partition("e")
    if not power:
        return Formula(text, text.replace("inf", r"\infty"), number=1.0 if text == "1" else value)
    latex = rf"{digits} \cdot " * (digits != "1") + f"10^{{{int(power)}}}"
    return Formula(text, latex, Binding.PRODUCT, value)


def formula(value: Formula | float) -> Formula:
    return value if isinstance(value, Formula) else number(value)


def listed(items: Sequence[Formula]) -> Formula:
    text, latex = (", ".join(getattr(each, key) for each in items) for key in ("text", "whole"))
    return Formula(text, latex, Binding.SUM)


def call(name: Formula | str, *arguments: Formula) -> Formula:
    """A `str` is the name of one of LaTeX's operators."""
    name, inside = Formula(name, f"\\{name}") if isinstance(name, str) else name, listed(arguments)
    latex = rf"{name.whole}\mathopen{{}}\left({inside.whole}\right)"
    return Formula(f"{name.text}({inside.text})", latex, Binding.POWER)


def total(body: Formula, index: Formula, *limits: Formula) -> Formula:
    """The sum over an index: over all its values, or from one limit to the other."""
    if body.negated:
        return -total(body.negated, index, *limits)
    text, latex, body = index.text, f"_{{{index.whole}}}", body.bound(Binding.TOTAL)
    if limits:
        text = f"{text}={limits[0].text}..{limits[1].text}"
        latex = f"_{{{index.whole}={limits[0].whole}}}^{{{limits[1].whole}}}"
    text = text if text.isalnum() else f"{{{text}}}"
    return Formula(f"sum_{text} {body.text}", rf"\sum{latex} {body.latex}", Binding.TOTAL)


def vector(entry: Formula, index: Formula) -> Formula:
    latex = rf"\left({entry.whole}\right)_{{{index.whole}}}"
    return Formula(f"({entry.text})_{index.text}", latex, is_vector=True)


def absolute(x: Formula) -> Formula:
    return Formula(f"|{x.text}|", rf"\left\lvert {x.whole} \right\rvert")


def norm(*entries: Formula) -> Formula:
    """Of the vector that joins these numbers and vectors."""
    kept = [each for each in entries if each.number != 0] or entries[:1]
    inside = kept[0] if len(kept) == 1 else listed(kept).bound(Binding.ATOM)
    return Formula(f"||{inside.text}||", rf"\left\lVert {inside.whole} \right\rVert_2")


def related(left: Formula, relation: str, right: Formula) -> Formula:
    latex = f"{left.latex} {BREAK}{RELATIONS[relation]} {right.latex}"
    return Formula(f"{left.text} {relation} {right.text}", latex, Binding.SUM)


def primed(name: Formula) -> Formula:
    return replace(name, text=f"{name.text}'", latex=f"{{{name.whole}}}'")


def width(latex: str) -> int:
    """In characters, roughly and rather too many."""
    return len(re.sub(r"\\[a-zA-Z]+", "xx", _UNSEEN.sub("", latex.replace("\\mathopen", ""))))


DOTS = Formula("...", r"\dots")
