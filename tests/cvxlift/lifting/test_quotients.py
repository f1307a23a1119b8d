"""Divisions as they are typed."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import conic
from tests.curves import assert_optimum

A, B, GAIN = np.array([[3, 1, 4, 2], [2, 5, 1, 3], [0.9, 0.4, 1.7, 0.6]])
OF_BINARIES = {
    "a constant": lambda z: 10 / (1 + B @ z),
    "a queue": lambda z: (A @ z) / (11 - A @ z),
    "a share": lambda z: 4 * (A @ z) / (2 + B @ z),
    "two shares": lambda z: (A @ z) / (2 + B @ z) + 3 * z[1] / (2 + B @ z) + (B @ z) / (1 + A @ z),
    "mixed signs": lambda z: (A @ z - 7 * z[1] - 1) / (6 + B @ z - 9 * z[1]),
    "a negative denominator": lambda z: (1 + A @ z) / (-1 - B @ z),
    "either sign": lambda z: (1 + A @ z) / (B @ z - 4.5),
    "an average": lambda z: (A @ z) / (B @ z),
    "a pole": lambda z: (1 + A @ z) / (B @ z),
    "a ratio in a ratio": lambda z: 1 / (1 + (A @ z) / (1 + B @ z)),
}


def enumerated(ratio, sense):
    """0 / 0 counts as 0, and any other division by 0 is ruled out."""
    points = np.array(list(itertools.product((0.0, 1.0), repeat=4)))
    with np.errstate(all="ignore"):
        values = np.array([ratio(z) for z in points])
    values = np.where(np.isnan(values), 0.0, values) - points @ GAIN
    return (sense * values[np.isfinite(values)]).min()


@pytest.mark.parametrize("method", ["auto", "minlp"])
@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("ratio", OF_BINARIES.values(), ids=OF_BINARIES)
def test_ratios_of_binaries_match_enumeration(ratio, sense, method):
    z = cp.Variable(4, boolean=True)
    problem = cp.Problem(cp.Minimize(sense * (ratio(z) - GAIN @ z)))
    assert_optimum(conic.solve(problem, method, time_limit=20), enumerated(ratio, sense))


@pytest.mark.parametrize("method", ["auto", "norm", "cuts"])
def test_logit_shares_are_exact_without_chords(method):
    z = cp.Variable(4, boolean=True)
    model = conic.reformulate(cp.Problem(cp.Maximize((A * B) @ z / (2 + B @ z))), method)
    assert model.terms["treatment"].tolist() == ["products and rotated cones"]
    assert_optimum(model.solve(), (6 + 4) / (2 + 2 + 1), -1)


@pytest.mark.parametrize("least", [0, 0.1], ids=["0 / 0", "positive"])
def test_an_order_quantity_is_the_economic_one(least):
    """Ordering and holding cost 2 sqrt(load) together. Site 0 takes both loads, or none."""
    z, q = cp.Variable((2, 2), boolean=True), cp.Variable(2, bounds=[least, 50])
    cost = cp.sum((z @ [9, 16]) / q + q) + cp.sum(z[1])
    model = conic.reformulate(cp.Problem(cp.Minimize(cost), [cp.sum(z, axis=0) == 1]))
    assert_optimum(model.solve(), 2 * 5 + least)
    assert q.value == pytest.approx([5, least], abs=0.02)


def test_a_closed_site_divides_0_by_0():
    x, z, q = cp.Variable(2, nonneg=True), cp.Variable(2, boolean=True), cp.Variable(2)
    rows = [cp.sum(x) == 9, x <= 9 * z, q >= z, q <= 4 * z]
    problem = cp.Problem(cp.Minimize(cp.sum(x / q + q) + z @ [1, 2]), rows)
    assert_optimum(conic.solve(problem, time_limit=10), 2 * 3 + 1)
    assert (x.value[1], q.value[1]) == (0, 0)


@pytest.mark.parametrize("method", ["auto", "adaptive", "minlp"])
def test_continuous_denominators_of_each_sign(method):
    for low, high, cost, optimum in (
        (0, 9, lambda x: 4 / x + x, 4),
        (-9, 0, lambda x: -4 / x - x, 4),
        (-9, -1, lambda x: 4 / x + x, -4 / 9 - 9),
        (0, 9, lambda x: x / (10 - x) - 0.4 * x, 1 - 2),
        (1, 9, lambda x: (2 * x + 8) / x + 2 * x, 2 + 8),
        (1, 3, lambda x: cp.square(x) / (4 - x) - 3 * x, 2 - 6),
    ):
        problem = cp.Problem(cp.Minimize(cost(cp.Variable(bounds=[low, high]))))
        assert_optimum(conic.solve(problem, method, time_limit=20), optimum)


def test_a_whole_lot_size_gets_secants_and_skips_0():
    q = cp.Variable(integer=True, nonneg=True)
    model = conic.reformulate(cp.Problem(cp.Minimize(50 / q + q)))
    assert model.terms["treatment"].tolist() == ["secants"]
    assert_optimum(model.solve(), 50 / 7 + 7)


def test_a_denominator_of_either_sign_has_no_cone():
    problem = cp.Problem(cp.Minimize(1 / cp.Variable(bounds=[-1, 1], name="x")))
    with pytest.raises(conic.InputError, match=r"denominator of 1 / x can have either sign"):
        conic.reformulate(problem)
