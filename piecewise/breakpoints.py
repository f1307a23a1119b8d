"""Where a term's chords end: the rules, and the fewest segments that meet a tolerance."""

import bisect
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from cvxlift.terms.power import SQUARE_ROOT
from cvxlift.terms.term import Term
from echelon_support.arrays import Floats
from echelon_support.errors import InputError
from echelon_support.keywords import whole_number

RULES = ("paper", "balanced", "geometric")
SEGMENTS = whole_number(1, 100_000)
MOST_SEGMENTS = 4096  # that a tolerance may choose
MOST_BREAKPOINTS = 10_000_000

Error = Callable[[int], float]  # of some terms together, for a number of segments. It never rises


def make_breakpoints(low: float, high: float, segments: int, rule: str = "balanced") -> Floats:
    """Place the ends of the chords of a square root.

    Parameters
    ----------
    low, high : float
        The range of the root's argument, from at least 0.
    segments : int
        The number of chords.
    rule : str, default "balanced"
        "paper" spaces the ends equally. "balanced" spaces their fourth roots equally, which nearly
        equalises the absolute errors. "geometric" equalises the relative errors, and needs `low`
        above 0.

    Returns
    -------
    numpy.ndarray
        The rising ends, `low` and `high` included.

    Raises
    ------
    InputError
        For a bad range, count or rule.
    """
    if not 0 <= low <= high < math.inf:
        raise InputError(f"breakpoints need 0 <= low <= high, not {low:g} and {high:g}")
    if not isinstance(segments, int | np.integer) or not 1 <= segments <= MOST_BREAKPOINTS:
        wanted = whole_number(1, MOST_BREAKPOINTS).wanted
        raise InputError(f"segments must be {wanted}, not {segments!r}")
    if rule not in RULES:
        raise InputError(f"rule must be paper, balanced or geometric, not {rule!r}")
    return placed(SQUARE_ROOT, low, high, segments, rule)


def placed(
    term: Term, low: float, high: float, segments: int, rule: str, least: float = -math.inf
) -> Floats:
    """No solution has an argument between `low` and `least`, so one geometric chord spans that."""
    if rule == "paper":
        points = np.linspace(low, high, segments + 1)
    elif rule == "balanced":
        points = term.balanced(low, high, segments)
    elif low < least:
        points = np.append(low, np.geomspace(min(least, high), high, segments))
    elif low > 0:
        points = np.geomspace(low, high, segments + 1)
    else:
        raise InputError("geometric breakpoints need a lower end above 0")
    points[0], points[-1] = low, high
    return np.unique(np.clip(points, low, high))


def fewest_segments(
    errors: Sequence[Error], tolerance: float, whole: float, rule: str
) -> tuple[int, ...]:
    """For each group of terms, so that their errors add up to at most `tolerance * whole`."""
    if counts := _fewest(list(map(functools.cache, errors)), tolerance * whole):
        return counts
    raise InputError(
        f"a tolerance of {tolerance:g} needs over {MOST_SEGMENTS} {rule} segments; "
        "allow more error, or use adaptive breakpoints or an exact method"
    )


def _fewest(errors: Sequence[Error], allowed: float) -> tuple[int, ...] | None:
    (first, *others), counts = errors, range(1, MOST_SEGMENTS + 1)
    enough = counts[bisect.bisect_left(counts, True, key=lambda count: first(count) <= allowed) :]
    if not others:
        return tuple(enough[:1]) or None
    best, floor = None, _fewest(others, allowed)
    for count in enough:
        if not floor or (best and count + sum(floor) >= sum(best)):
            break
        rest = _fewest(others, allowed - first(count))
        if rest and not (best and count + sum(rest) >= sum(best)):
            best = (count, *rest)
    return best
