"""Maximise a dual function by subgradients: by Shor's r-algorithm, or by the volume algorithm."""

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from cvxlift.decomposition.shor import Shor, shor_for, shor_step
from cvxlift.decomposition.volume import SMOOTHING, Volume, volume_for, volume_step
from echelon_support.arrays import Flags, Floats, Indices

BOUND, WEIGHT = range(2)
MOST_MULTIPLIERS_FOR_SHOR = 450
FIRST_SHOR_STEP, FIRST_VOLUME_STEP = 0.3, 0.1  # as parts of the gap
MOST_VOLUME_STEPS = 3000


class Ascent(NamedTuple):
    """It steps by `volume` if that is set up, and else by `shor`."""

    shor: Shor
    volume: Volume
    best: Floats  # the multipliers of the best bound
    scalars: Floats  # that bound, and the total weight of the solutions averaged so far

    @property
    def most_steps(self) -> int:
        return MOST_VOLUME_STEPS if len(self.volume.scale) else 200 + 40 * len(self.shor.active)


def ascent_for(
    start: Floats, active: Indices, scale: Floats, is_signed: Flags, gap: float
) -> Ascent:
    """The r-algorithm moves the `active` multipliers, if they are few enough for its matrix.

    Otherwise the volume algorithm moves each by its `scale`. `gap` guesses the rise that is left.
    """
    is_few = len(active) <= MOST_MULTIPLIERS_FOR_SHOR
    shor = shor_for(active if is_few else active[:0], FIRST_SHOR_STEP * gap)
    moved = 0 if is_few else len(scale)
    volume = volume_for(scale[:moved], is_signed[:moved], FIRST_VOLUME_STEP)
    return Ascent(shor, volume, start.copy(), np.array([-np.inf, 0.0]))


@subroutine
def next_weight(ascent: Ascent) -> float:
    """Of the latest solution, in an average that forgets the old ones."""
    weight = SMOOTHING / 2 * max(ascent.scalars[WEIGHT], 1.0)
    ascent.scalars[WEIGHT] += weight
    return weight


@subroutine
def ascent_step(
    ascent: Ascent,
    multipliers: Floats,
    subgradient: Floats,
    bound: float,
    target: float,
    precision: float,
) -> bool:
    """Record the bound at `multipliers`, and move them. Returns whether the ascent is over.

    It is over at `target`, or when a step is expected to gain less than `precision` times the
    distance to it.
    """
    scalars = ascent.scalars
    improved = bound > scalars[BOUND]
    if improved:
        scalars[BOUND] = bound
        for index in range(len(multipliers)):
            ascent.best[index] = multipliers[index]
    if scalars[BOUND] >= target:
        return True
    # A far target, as before the first solution, says nothing about the right step.
    gap = min(target - scalars[BOUND], 0.05 * abs(scalars[BOUND]) + 1.0)
    if len(ascent.volume.scale):
        gain = volume_step(ascent.volume, multipliers, subgradient, ascent.best, improved, gap)
    else:
        gain = shor_step(ascent.shor, multipliers, subgradient)
    return not gain > precision * gap + 1e-11 * abs(scalars[BOUND])
