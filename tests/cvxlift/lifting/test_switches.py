"""A binary that switches a convex term's argument off gives the term its perspective."""

import cvxpy as cp
import numpy as np
import pytest

import conic
from tests.curves import assert_optimum


def through_an_equality(x, z):
    parts = cp.Variable(2, nonneg=True)
    return [x == cp.sum(parts), parts <= 2 * z]


# The cost is (x - 3)² + 2 z: at best 2 with z = 1, and 9 if z = 0 holds x at 0.
ROWS = {
    "one side": (lambda x, z: [x >= 0, x <= 4 * z], True, 2),
    "two sides": (lambda x, z: [x >= -4 * z, x <= 4 * z], True, 2),
    "a least size": (lambda x, z: [x >= 3.5 * z, x <= 4 * z], True, 2.25),
    "a complement": (lambda x, z: [x >= 0, x <= 2 * (1 - z)], True, 1),
    "off at 2": (lambda x, z: [x >= 2, x <= 2 + 4 * z], True, 1),
    "an equality": (through_an_equality, True, 2),
    "room under 0": (lambda x, z: [x >= -1, x <= 4 * z], False, 2),
    "room above 0": (lambda x, z: [x >= 0, x <= 2.5 + 4 * z], False, 0.25),
    "very little room": (lambda x, z: [x >= 2, x <= 2 + 1e-4 + 4 * z], False, 0.9999**2),
}


@pytest.mark.parametrize(("rows", "is_switched", "optimum"), ROWS.values(), ids=ROWS)
def test_a_switch_is_found_only_where_the_rows_fix_the_argument(rows, is_switched, optimum):
    x, z = cp.Variable(name="x"), cp.Variable(boolean=True)
    model = conic.reformulate(cp.Problem(cp.Minimize(cp.square(x - 3) + 2 * z), rows(x, z)))
    (treatment,) = model.terms["treatment"]
    assert ("perspective" in treatment) == is_switched
    assert_optimum(model.solve(), optimum)


@pytest.mark.parametrize("method", ["auto", "norm", "adaptive"])
@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        (cp.square, np.square),
        (lambda x: x**1.5, lambda x: x**1.5),
        (cp.exp, np.exp),
        (lambda x: -6 * cp.log(1 + x), lambda x: -6 * np.log(1 + x)),
        (lambda x: 4 / (7 - x), lambda x: 4 / (7 - x)),
    ],
    ids=["square", "power", "exp", "log", "queue"],
)
def test_equal_sites_share_the_load_equally(typed, plain, method):
    x, z, fixed = cp.Variable(3, nonneg=True), cp.Variable(3, boolean=True), np.array([1, 2, 7])
    problem = cp.Problem(cp.Minimize(fixed @ z + cp.sum(typed(x))), [sum(x) == 6, x <= 6 * z])
    best = min(fixed[:k].sum() + k * plain(6 / k) + (3 - k) * plain(0) for k in (1, 2, 3))
    assert_optimum(conic.solve(problem, method), best)
    assert conic.reformulate(problem).terms["treatment"].str.contains("perspective").all()


@pytest.mark.parametrize("sense", [1, -1])
def test_a_binary_times_a_term_that_it_switches(sense):
    x, z = cp.Variable(nonneg=True), cp.Variable(boolean=True)
    problem = cp.Problem(cp.Minimize(sense * (z * cp.exp(x) - 4 * x)), [x <= 2 * z])
    assert_optimum(conic.solve(problem), 4 - 4 * np.log(4) if sense > 0 else -1)
