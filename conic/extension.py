"""A term carried on beyond a range by its tangents at the ends, which keeps its curvature.

Polymatroid cuts ask for a term's value at every sum of its weights. The constraints may rule many
of those out, and the term may have no value there, as log(x) has none at 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxlift.terms.term import Curvature, Term

TOUCHING = 1e-9  # of the term's size: a tangent that stays further off is not good enough


@dataclass(frozen=True)
class Extension(Term):
    noun = "extension"
    term: Term
    low: float
    high: float

    @classmethod
    def of(cls, term: Term, low: float, high: float) -> Extension | None:
        """None if the term is too steep at an end."""
        ends = np.array([low, high])
        (slopes, heights), values = term.tangent(ends), term.value(ends)
        is_touching = np.abs(heights - values) <= TOUCHING * np.abs(values).max()
        return cls(term, low, high) if (is_touching & np.isfinite(slopes)).all() else None

    @property
    def curvature(self) -> Curvature:
        return self.term.curvature

    def value(self, x: Any) -> Any:
        inside = np.clip(x, self.low, self.high)
        first, last = self.term.slope(np.array([self.low, self.high]))
        return self.term.value(inside) + np.where(x < inside, first, last) * (x - inside)

    def slope(self, x: Any) -> Any:
        return self.term.slope(np.clip(x, self.low, self.high))

    def image(self, low: Any, high: Any) -> tuple[Any, Any]:
        return self.term.image(
            np.clip(low, self.low, self.high), np.clip(high, self.low, self.high)
        )

    def preimage(self, bottom: Any, top: Any) -> tuple[Any, Any]:
        return self.term.preimage(bottom, top)
