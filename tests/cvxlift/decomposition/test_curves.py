"""A site's polylines lie under its true cost, and close to it."""

import cvxpy as cp
import numpy as np
import pytest

import piecewise
from cvxlift.decomposition.method import Decomposition
from cvxlift.lifting.chain import lift

WEIGHTS = np.array([12.44359101, 5.88055643, 14.38703024, 7.90791607, 6.11944357])
TOP = WEIGHTS.sum()
COSTS = {
    "root": (cp.sqrt, np.sqrt),
    "square": (cp.square, np.square),
    "queue": (lambda q: 1 / (TOP + 0.01 - q), lambda q: 1 / (TOP + 0.01 - q)),
    "nested": (lambda q: cp.sqrt(q + cp.square(q)), lambda q: np.sqrt(q + q**2)),
    "drop": (
        lambda q: piecewise.table(q, [0, 12, 12, 99], [0, 24, 14, 101]),
        lambda q: np.where(q < 12 - 1e-11, 2 * q, q + 2),
    ),
    "ends with the weights": (
        lambda q: piecewise.table(q, [0, 9, TOP * (1 - 1e-14)], [0, 9, 12]),
        lambda q: np.interp(q, [0, 9, TOP], [0, 9, 12]),
    ),
}


def master_with(cost, weights=WEIGHTS):
    z = cp.Variable((2, len(weights)), boolean=True)
    rows = [cp.sum(z, axis=0) == 1]
    lifted = lift(cp.Problem(cp.Minimize(cp.sum(cost(z @ weights))), rows))
    return Decomposition(lifted, {}, is_asked=True)._master


@pytest.mark.parametrize("name", COSTS)
def test_both_polylines_lie_under_the_cost(name):
    typed, true = COSTS[name]
    master = master_with(typed)
    sites, own = master.sites, master.sum_of_curve[0]
    points = sites.points[slice(*sites.first_point[own : own + 2])]
    values, steps = sites.values[: len(points)], sites.cells[: sites.first_cell[1]]
    loads = np.r_[0, 12 - 1e-13, 12, 12 + 1e-13, np.linspace(WEIGHTS.min(), TOP, 50001)]
    cost = true(loads) - true(np.zeros(1))
    under = cost - np.interp(loads, points, values)
    assert master.ranges.upper[own] >= TOP
    assert under.min() >= -1e-11 and np.median(under) <= 3e-7 * np.median(cost)
    assert (np.interp(loads / sites.unit[own], range(len(steps)), steps) <= cost + 1e-10).all()


def test_decimal_weights_get_a_grid_and_exact_values():
    master = master_with(lambda q: cp.square(q - 3), np.array([1.2, 0.9, 3.3]))
    assert master.sites.is_grid.all() and master.weights[:3, 0].tolist() == [4, 3, 11]
    assert master.sites.values[:19] == pytest.approx((0.3 * np.arange(19) - 3) ** 2 - 9)


def test_a_slight_convexity_is_not_taken_for_a_straight_line():
    master = master_with(lambda q: cp.square(q + 1e8), np.array([1001.0, 1500, 1333]))
    assert not master.sites.is_concave[master.sum_of_curve].any()
