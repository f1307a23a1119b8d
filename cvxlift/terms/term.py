"""What every kind of term owns, and a vector of terms that are evaluated together."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from echelon_support.arrays import Floats, Indices

if TYPE_CHECKING:
    import cvxpy as cp

    from cvxlift.affine import Affine

BISECTIONS = 60
SAMPLES = 512
ROUNDING = 1e-14  # of a term's value


class Curvature(IntEnum):
    """Its value is the side on which the term is convex: 1 for y >= f(x), and -1 for y <= f(x)."""

    CONCAVE = -1
    MIXED = 0
    CONVEX = 1


class PowerCone(NamedTuple):
    """|w| <= u^share v^(1 - share), with u, v >= 0 and 0 < share < 1."""

    w: Affine
    u: Affine
    v: Affine
    share: float


class Lattice(NamedTuple):
    """The values `origin + k step`, for whole k."""

    origin: float
    step: float


@dataclass(frozen=True)
class Term(ABC):
    """A function f of one argument. Its methods take numbers or arrays, entry by entry.

    Its domain runs from `start` to `end`, and f may be infinite at either. Messages call it by its
    `noun`. A term that `needs_range` is of use only after `over`.
    """

    noun: ClassVar[str]

    @property
    @abstractmethod
    def curvature(self) -> Curvature:
        """Over the whole domain."""

    @property
    def start(self) -> float:
        return -math.inf

    @property
    def end(self) -> float:
        return math.inf

    @property
    def turns(self) -> tuple[float, ...]:
        """Every point at which f has a local minimum or maximum."""
        return ()

    @property
    def bends(self) -> tuple[float, ...]:
        """The points between which f is either convex or concave."""
        return ()

    @property
    def pole(self) -> float | None:
        """A point at which f is infinite, if there is one."""
        is_pole = math.isfinite(self.start) and not np.isfinite(self.value(self.start))
        return self.start if is_pole else None

    @property
    def needs_range(self) -> bool:
        return False

    @classmethod
    def recognise(cls, expression: cp.Expression) -> Term | None:
        """The term of this kind that the expression applies, or None."""
        return None

    def expression(self, x: Any, library: Any) -> Any:
        """f in `library`, which is CVXPY or PySCIPOpt. None if that cannot state it."""
        return None

    @abstractmethod
    def value(self, x: Any) -> Any:
        """f(x). Rounding may put x outside the domain, and then it counts as the nearer end."""

    @abstractmethod
    def slope(self, x: Any) -> Any:
        """f'(x), which may be infinite at an end of the domain."""

    def over(self, low: float, high: float, lattice: Lattice | None) -> Term:
        """The term for an argument with these values. Raises `ValueError` if there is none."""
        return self

    def preimage(self, bottom: Any, top: Any) -> tuple[Any, Any]:
        """A range that holds every x with f(x) from `bottom` to `top`."""
        return self.start, self.end

    def cone(self, y: Affine, x: Affine, one: Affine) -> PowerCone | None:
        """y on the convex side of `one * f(x / one)`, or None if f has no such cone."""
        return None

    def nearest_jump(self, x: Any) -> Any:
        """NaN if f has none."""
        return math.nan

    def rise(self, x: Any, step: Any) -> Any:
        """f(x + step) - f(x). A kind may know a form in which small steps do not cancel."""
        return self.value(x + step) - self.value(x)

    def tangent(self, x: Any) -> tuple[Any, Any]:
        """The slope and the height at x of a line that does not cross f there."""
        return self.slope(x), self.value(x)

    def image(self, low: Any, high: Any) -> tuple[Any, Any]:
        """The least and the greatest value from `low` to `high`."""
        inner = [np.clip(turn, low, high) for turn in self.turns]
        values = np.array([self.value(x) for x in (low, high, *inner)])
        return values.min(axis=0), values.max(axis=0)

    def slopes(self, low: Any, high: Any) -> tuple[Any, Any]:
        """The least and the greatest slope from `low` to `high`."""
        if not self.curvature:
            return -math.inf, math.inf
        ends = [self.slope(np.clip(x, self.start, self.end)) for x in (low, high)]
        return np.minimum(*ends), np.maximum(*ends)

    def with_slope(self, slope: Floats, low: Floats, high: Floats) -> Floats:
        """The x with f'(x) = slope, or the nearer end. f must not bend from `low` to `high`."""
        is_convex = self.slope(high) >= self.slope(low)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_left = (self.slope(middle) < slope) == is_convex
            low, high = np.where(is_left, middle, low), np.where(is_left, high, middle)
        return (low + high) / 2

    def balanced(self, low: float, high: float, segments: int) -> Floats:
        """Breakpoints whose chords have nearly equal errors: equal steps of ∫ sqrt|f''(x)| dx."""
        x = samples(low, high, SAMPLES)
        if len(x) < 3:
            return np.linspace(low, high, segments + 1)
        widths = np.diff(x)
        change = np.pad(np.abs(np.diff(np.diff(self.value(x)) / widths)), 1, "edge")
        weights = np.sqrt((change[:-1] + change[1:]) * widths)
        # A little weight everywhere keeps the points apart where f is straight.
        weights += 1e-6 * (weights.sum() or 1.0) * widths / (high - low)
        total = np.append(0.0, np.cumsum(weights))
        return np.interp(np.linspace(0, total[-1], segments + 1), total, x)


def samples(low: float, high: float, count: int) -> Floats:
    """Equal steps, and ever shorter ones towards both ends, where a term may be steep."""
    near = np.geomspace(1e-9, 1 / count, 24, endpoint=False)
    shares = np.concatenate([np.linspace(0, 1, count + 1), near, 1 - near])
    return np.unique(np.clip(low + (high - low) * shares, low, high))


def widened(bottom: Any, top: Any) -> tuple[Any, Any]:
    """By the rounding error of a term's value."""
    return (
        bottom * (1 - ROUNDING * np.sign(bottom)),
        top * (1 + ROUNDING * np.sign(top)),
    )


class AppliedTerm(NamedTuple):
    """`factor * term(argument)`. The factor is above 0, and comes from a change of units."""

    term: Term
    argument: Affine
    factor: float = 1.0


class TermVector:
    """Applies each term to its own entry of a vector. `at` says whose the entries are instead."""

    def __init__(self, applied: Sequence[AppliedTerm]) -> None:
        numbers: dict[Term, int] = {}
        kinds = [numbers.setdefault(each.term, len(numbers)) for each in applied]
        self._terms, self._kind = list(numbers), np.array(kinds, np.int64)
        self._factor = np.array([each.factor for each in applied], float)
        self.start = np.array([term.start for term in self._terms], float)[self._kind]
        self.end = np.array([term.end for term in self._terms], float)[self._kind]
        self.curvature = np.array([term.curvature for term in self._terms], float)[self._kind]

    def value(self, x: Floats, at: Indices | slice = slice(None)) -> Floats:
        return self._factor[at] * self._each("value", 1, at, x)[0]

    def slope(self, x: Floats) -> Floats:
        return self._factor * self._each("slope", 1, slice(None), x)[0]

    def rise(self, x: Floats, step: Floats, at: Indices | slice = slice(None)) -> Floats:
        return self._factor[at] * self._each("rise", 1, at, x, step)[0]

    def tangent(self, x: Floats, at: Indices | slice = slice(None)) -> Floats:
        return self._factor[at] * self._each("tangent", 2, at, x)

    def image(self, low: Floats, high: Floats) -> Floats:
        return self._factor * self._each("image", 2, slice(None), low, high)

    def preimage(self, bottom: Floats, top: Floats) -> Floats:
        return self._each("preimage", 2, slice(None), bottom / self._factor, top / self._factor)

    def slopes(self, low: Floats, high: Floats) -> Floats:
        return self._factor * self._each("slopes", 2, slice(None), low, high)

    def nearest_jump(self, x: Floats) -> Floats:
        return self._each("nearest_jump", 1, slice(None), x)[0]

    def _each(self, method: str, results: int, at: Indices | slice, *given: Floats) -> Floats:
        """A row for each of the method's results."""
        found, kind = np.empty((results, len(given[0]))), self._kind[at]
        groups: Any = [(0, slice(None))]
        if len(self._terms) != 1:
            order = np.argsort(kind, kind="stable")
            numbers, firsts = np.unique(kind[order], return_index=True)
            groups = zip(numbers, np.split(order, firsts[1:]), strict=False)
        with np.errstate(all="ignore"):
            for number, own in groups:
                answer = getattr(self._terms[number], method)(*(x[own] for x in given))
                for row, values in enumerate(answer if results > 1 else [answer]):
                    found[row, own] = values
        return found
