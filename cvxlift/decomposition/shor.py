"""Shor's r-algorithm: ascent with space dilation along the difference of two subgradients."""

import math
from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon_support.arrays import Floats, Indices

DILATION = 3.0
GROWTH, SHRINKAGE = 1.15, 0.92
STEP, STREAK, EXPECTED_GAIN = range(3)


class Shor(NamedTuple):
    """The state over the `active` multipliers. Row i of `basis` is the image of unit vector i."""

    active: Indices
    basis: Floats
    direction: Floats
    last_image: Floats  # the subgradient at the start of this line search, in the dilated space
    image: Floats
    difference: Floats
    scalars: Floats  # the step, the steps in this direction, and the expected gain of one


def shor_for(active: Indices, step: float) -> Shor:
    count = len(active)
    direction, last_image, image, difference = np.zeros((4, count))
    scalars = np.array([step, 0.0, np.inf])
    return Shor(active, np.eye(count), direction, last_image, image, difference, scalars)


@subroutine
def shor_step(state: Shor, multipliers: Floats, subgradient: Floats) -> float:
    """Move `multipliers` one step, given their subgradient. Returns the expected gain of a step."""
    active, basis, direction, scalars = state.active, state.basis, state.direction, state.scalars
    image, difference, count, along = state.image, state.difference, len(state.active), 0.0
    for i in range(count):
        along += direction[i] * subgradient[active[i]]
    if along > 0:
        if scalars[STREAK] >= 2:
            scalars[STEP] *= GROWTH
    else:
        if scalars[STREAK] == 1:
            scalars[STEP] *= SHRINKAGE
        for j in range(count):
            image[j] = 0.0
        for i in range(count):
            factor = subgradient[active[i]]
            if factor != 0:
                for j in range(count):
                    image[j] += basis[i, j] * factor
        squared, overlap = 0.0, 0.0
        for j in range(count):
            difference[j] = image[j] - state.last_image[j]
            squared += difference[j] * difference[j]
            overlap += difference[j] * image[j]
        shrink = (1 / DILATION - 1) / squared if squared > 1e-280 and scalars[STREAK] else 0.0
        length = 0.0
        for j in range(count):
            image[j] += shrink * overlap * difference[j]
            state.last_image[j] = image[j]
            length += image[j] * image[j]
        length = math.sqrt(length)
        if length < 1e-140:
            return 0.0
        for i in range(count):
            factor = shrink * _dot(basis[i], difference)
            for j in range(count):
                basis[i, j] += factor * difference[j]
            direction[i] = _dot(basis[i], image) / length
        scalars[STREAK] = 0
        gain, known = scalars[STEP] * length, scalars[EXPECTED_GAIN] < np.inf
        scalars[EXPECTED_GAIN] = 0.9 * scalars[EXPECTED_GAIN] + 0.1 * gain if known else gain
    scalars[STREAK] += 1
    for i in range(count):
        multipliers[active[i]] += scalars[STEP] * direction[i]
    return scalars[EXPECTED_GAIN]


@subroutine
def _dot(left: Floats, right: Floats) -> float:
    """Four running sums, so that the additions need not wait for one another."""
    a = b = c = d = 0.0
    whole = len(left) // 4
    for block in range(whole):
        at = np.uint64(4 * block)
        a += left[at] * right[at]
        b += left[at + np.uint64(1)] * right[at + np.uint64(1)]
        c += left[at + np.uint64(2)] * right[at + np.uint64(2)]
        d += left[at + np.uint64(3)] * right[at + np.uint64(3)]
    for rest in range(4 * whole, len(left)):
        a += left[rest] * right[rest]
    return (a + b) + (c + d)
