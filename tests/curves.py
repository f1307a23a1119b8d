"""One of each kind of term, over a range on which it is finite."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest

import piecewise
from cvxlift.terms import term_of


class Sample(NamedTuple):
    """`typed` writes the term in CVXPY, and `plain` is the same in NumPy."""

    typed: object
    plain: object
    low: float
    high: float

    @property
    def term(self):
        return term_of(self.typed(cp.Variable())).over(self.low, self.high, None)

    def grid(self, count=20_001):
        return np.linspace(self.low, self.high, count)


def s_curve(x):
    return 10 / (1 + np.exp(4 - x))


def _power(p, low):
    return Sample(lambda x: x**p, lambda x: x**p, low, 9.0)


def _own(f, curvature=None):
    return Sample(lambda x: piecewise.function(f, x, curvature=curvature), f, 0.0, 9.0)


def _table(points, values):
    def plain(x):
        return np.interp(x, points, values)

    return Sample(lambda x: piecewise.table(x, points, values), plain, points[0], points[-1])


ATOMS = {
    "root": _power(0.5, 0.0),
    "power 0.7": _power(0.7, 0.0),
    "power 1.5": _power(1.5, 0.0),
    "square": _power(2, -4.0),
    "cube": _power(3, 0.0),
    "power 4": _power(4, -4.0),
    "reciprocal": _power(-1, 0.5),
    "power -0.5": _power(-0.5, 0.5),
    "log": Sample(cp.log, np.log, 0.5, 9.0),
    "log1p": Sample(cp.log1p, np.log1p, -0.5, 9.0),
    "exp": Sample(cp.exp, np.exp, -2.0, 3.0),
    "entropy": Sample(cp.entr, lambda x: -np.log(x**x), 0.0, 4.0),
    "softplus": Sample(cp.logistic, lambda x: np.log(1 + np.exp(x)), -4.0, 5.0),
}
SMOOTH = ATOMS | {"own concave": _own(np.arctan, "concave"), "own convex": _own(np.cosh)}
ONE_CURVATURE = SMOOTH | {
    "abs": Sample(cp.abs, np.abs, -4.0, 9.0),
    "concave table": _table([0.0, 1, 3, 6, 9], [0, 4, 8, 11, 12]),
    "convex table": _table([0.0, 1, 3, 6, 9], [5, 2, 1, 4, 12]),
}
ALL = ONE_CURVATURE | {
    "s-curve": _own(s_curve),
    "wave": _own(np.sin),
    "zigzag": _table([0.0, 2, 3, 7, 9], [1, 6, 2, 8, 3]),
}


def each_of(samples):
    return pytest.mark.parametrize("sample", samples.values(), ids=samples)


def assert_optimum(found, optimum, sense=1):
    """Proven at this value, by a bound that does not pass it."""
    assert (found.status, found.value) == ("optimal", pytest.approx(optimum, rel=2e-6, abs=1e-7))
    assert sense * (found.bound - optimum) <= 2e-7 * max(abs(optimum), 1)


def tilted(sample, sense=1):
    """The term less a line nearly parallel to its chord, and the optimum from a fine grid."""
    x = cp.Variable(bounds=[sample.low, sample.high], name="x")
    grid = np.union1d(sample.grid(200_001), np.arange(np.ceil(sample.low), sample.high))
    y = sample.plain(grid)
    tilt = 0.9 * (y[-1] - y[0]) / (sample.high - sample.low)
    goal = (cp.Minimize if sense > 0 else cp.Maximize)(2 * (sample.typed(x) - tilt * x) + 30)
    return cp.Problem(goal), sense * (sense * (2 * (y - tilt * grid) + 30)).min()
