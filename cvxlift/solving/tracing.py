"""The trace that a solution keeps."""

import math
from collections.abc import Sequence

from echelon_support.records import Progress


def settled_trace(
    reported: Sequence[Progress], seconds: float, cost: float, bound: float
) -> list[Progress]:
    """The steps of a minimisation that its final `cost` and `bound` bear out, and then those two.

    A solver reports its bound before any allowance for its tolerances, so each is held to the
    final one. Infinite means unknown, and then no step has that figure.
    """
    steps: list[Progress] = []
    best = low = None
    for step in (*reported, Progress(seconds, cost, bound)):
        if step.incumbent is not None and cost <= step.incumbent < math.inf:
            best = step.incumbent
        if step.bound is not None and math.isfinite(bound):
            low = min(step.bound, bound)
        if (best, low) != (steps[-1][1:] if steps else (None, None)):
            steps.append(Progress(step.seconds, best, low))
    return steps or [Progress(seconds, None, None)]
