"""Minimise concave costs of sums by splitting their chords (Falk and Soland, 1969).

On an interval of a sum, the chord lies under the cost. So the least cost with chords bounds every
set whose sums lie in those intervals. Outside its interval a chord lies over the cost, so if the
best set lies there, no set inside is better. Otherwise an interval is split at that set's sum.
"""

from cvxlift.decomposition.compiling import subroutine
from echelon_support.arrays import Floats


@subroutine
def split(boxes: Floats, last: int, which: int, amount: float) -> int:
    """Split the last box of a stack at this amount of one sum, if that lies inside it.

    A box is a row with both ends of each sum. Returns the number of boxes that then wait: `last`
    if the box is done with.
    """
    if not boxes[last, 2 * which] < amount < boxes[last, 2 * which + 1]:
        return last
    for end in range(boxes.shape[1]):
        boxes[last + 1, end] = boxes[last, end]
    boxes[last, 2 * which + 1] = boxes[last + 1, 2 * which] = amount
    return last + 2
