"""Several separators as one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from cvxlift.affine import Affine
from cvxlift.solvers.matrix import Box, Separator
from cvxlift.terms.term import AppliedTerm
from echelon_support.arrays import Flags, Floats


def together(separators: Iterable[Separator | None]) -> Separator | None:
    """None if all are None."""
    parts = list(filter(None, separators))
    return _Together(parts) if len(parts) > 1 else next(iter(parts), None)


class _Together:
    def __init__(self, parts: list[Separator]) -> None:
        self._parts = parts
        self.members = np.unique(np.concatenate([part.members for part in parts]))
        self.radii = np.concatenate([part.radii for part in parts])
        self.signs = np.concatenate([part.signs for part in parts])
        self.is_tangent = any(part.is_tangent for part in parts)

    def cuts(self, x: Floats, least_depth: float = 0.0) -> list[Affine]:
        return [cut for part in self._parts for cut in part.cuts(x, least_depth)]

    def first_cuts(self, box: Box, near: Floats | None = None) -> list[Affine]:
        return [cut for part in self._parts for cut in part.first_cuts(box, near)]

    def repaired(self, x: Floats) -> Floats:
        for part in self._parts:
            x = part.repaired(x)
        return x

    def terms(self) -> dict[int, AppliedTerm]:
        return {column: each for part in self._parts for column, each in part.terms().items()}

    def write_cones(self, builder: Any) -> Separator | None:
        return together(part.write_cones(builder) for part in self._parts)

    def in_units(self, unit: Floats) -> Separator:
        return _Together([part.in_units(unit) for part in self._parts])

    def within(self, box: Box) -> Separator | None:
        return together(part.within(box) for part in self._parts)

    def moved(self, origin: Floats, is_fixed: Flags) -> Separator:
        return _Together([part.moved(origin, is_fixed) for part in self._parts])
