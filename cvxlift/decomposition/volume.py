"""The volume algorithm of Barahona and Anbil: ascent along an average of subgradients.

It needs no matrix, so it serves more multipliers than suit the r-algorithm.
"""

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon_support.arrays import Flags, Floats

FACTOR, MISSES, STEPS = range(3)
MISSES_BEFORE_SHRINKING = 15
SMOOTHING = 0.03


class Volume(NamedTuple):
    scale: Floats  # by multiplier: how far it moves for a unit of subgradient; 0 holds it still
    is_signed: Flags  # multipliers that may be negative
    direction: Floats
    scalars: Floats  # the share of the gap that a step aims at, misses in a row, and steps


def volume_for(scale: Floats, is_signed: Flags, factor: float) -> Volume:
    return Volume(scale, is_signed, np.zeros(len(scale)), np.array([factor, 0.0, 0.0]))


@subroutine
def volume_step(
    state: Volume,
    multipliers: Floats,
    subgradient: Floats,
    centre: Floats,
    improved: bool,
    gap: float,
) -> float:
    """Set `multipliers` one step from the best ones, `centre`. Returns the step's expected gain."""
    scalars, direction = state.scalars, state.direction
    scalars[STEPS] += 1
    share, agreement, squared = max(SMOOTHING, 1 / scalars[STEPS]), 0.0, 0.0
    for i in range(len(multipliers)):
        agreement += state.scale[i] * direction[i] * subgradient[i]
        direction[i] += share * (subgradient[i] - direction[i])
        if state.is_signed[i] or centre[i] > 0 or direction[i] > 0:
            squared += state.scale[i] * direction[i] ** 2
    scalars[MISSES] = 0 if improved else scalars[MISSES] + 1
    if improved and agreement >= 0:
        scalars[FACTOR] = min(1.1 * scalars[FACTOR], 2.0)
    if scalars[MISSES] >= MISSES_BEFORE_SHRINKING:
        scalars[FACTOR], scalars[MISSES] = 0.66 * scalars[FACTOR], 0
    if squared < 1e-18:
        return 0.0
    step = scalars[FACTOR] * gap / squared
    for i in range(len(multipliers)):
        moved = centre[i] + step * state.scale[i] * direction[i]
        multipliers[i] = moved if state.is_signed[i] else max(moved, 0.0)
    return scalars[FACTOR] * gap
