"""Random numbers for kernels."""

import numpy as np

from cvxlift.decomposition.compiling import subroutine


@subroutine
def draw(state: np.ndarray) -> float:
    """A uniform number in [0, 1) by xorshift, so that a seed means the same everywhere."""
    x = state[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    state[0] = x
    return np.int64(x >> np.uint64(11)) * 2.0**-53
