"""The solution that a user gives a solve to begin from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxlift.solving.solution import Solution
from echelon_support.arrays import Floats

Start = Solution | Mapping[cp.Variable, Any] | bool | None


def values_of(start: Start, variables: Sequence[cp.Variable]) -> dict[int, Floats] | None:
    """The values that `start` gives, by the id of their variable."""
    if not isinstance(start, Mapping):
        return None
    return {variable.id: np.asarray(value, float) for variable, value in start.items()}
