"""The user's own functions and tables."""

import math

import cvxpy as cp
import numpy as np
import pytest

import conic
from piecewise import InputError, approximate, function, table
from tests.curves import assert_optimum, s_curve

ENCODINGS = ("multiple-choice", "incremental", "logarithmic", "sos2")
# A fixed charge of 3, then 2 a unit, and from 4 units on 1.5 for every unit.
POINTS, VALUES = [0, 0, 4, 4, 10], [0, 3, 11, 9, 18]


def least(cost, *rows, **options):
    return conic.solve(cp.Problem(cp.Minimize(cost), list(rows)), time_limit=20, **options)


def between(low, high, shape=(), **kind):
    return cp.Variable(shape, bounds=[low, high], name="x", **kind)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    ("low", "high", "cheapest", "dearest"),
    [(0, 10, 0, 18), (1, 10, 5, 18), (3.5, 5, 9, 11), (4, 5, 9, 10.5), (4, 4, 9, 9), (0, 0, 0, 0)],
)
def test_a_table_with_jumps_is_exact(encoding, low, high, cheapest, dearest):
    x = cp.Variable()
    for goal, sense, optimum in ((cp.Minimize, 1, cheapest), (cp.Maximize, -1, dearest)):
        problem = cp.Problem(goal(table(x, POINTS, VALUES)), [x >= low, x <= high])
        model = approximate(problem, encoding=encoding)
        found = model.solve()
        assert (found.status, found.value) == ("optimal", pytest.approx(optimum, rel=2e-6))
        assert sense * (found.bound - optimum) <= 2e-6 * optimum + 1e-9
        assert model.error_bound == 0


@pytest.mark.parametrize("method", ["auto", "norm", "adaptive", "minlp"])
def test_an_all_units_discount_is_worth_buying_more_for(method):
    x = cp.Variable(2)
    found = least(cp.sum(table(x, POINTS, VALUES)), cp.sum(x) >= 3.5, method=method)
    assert_optimum(found, 9)
    assert sorted(x.value) == [0, 4]


@pytest.mark.parametrize("sense", [1, -1])
def test_a_whole_argument_on_a_jump_gets_the_lesser_value(sense):
    n, prices = between(0, 10, integer=True), [0, 5, 7, 9, 9, 10.5, 12, 13.5, 15, 16.5, 18]
    for gain in (1.2, 1.9, 2.6):
        best = min(sense * (price - gain * k) for k, price in enumerate(prices))
        assert_optimum(least(sense * (table(n, POINTS, VALUES) - gain * n)), best)


@pytest.mark.parametrize(("jump", "is_whole"), [(5, True), (0, True), (5, False), (0, False)])
def test_a_reward_starts_right_past_its_jump_however_wide_the_table(jump, is_whole):
    x = cp.Variable(integer=is_whole)
    reward = table(x, [-3e6, jump, jump, 3e6], [0, 0, 100, 100])
    assert_optimum(least(x - reward, x >= -3), jump + is_whole - 100)


def test_a_table_holds_its_argument_and_can_be_an_equation():
    x = cp.Variable()
    assert_optimum(least(-x + table(x, [1, 2, 6], [0, 1, 2])), -4)
    assert_optimum(least(-x, table(x, [0, 2, 3, 7], [1, 6, 2, 8]) == 5), -5)
    assert least(table(x, [1, 2], [0, 1]), x >= 3).status == "infeasible"
    assert least(x, table(x, POINTS, VALUES) == 2).status == "infeasible"  # inside the first jump


def test_a_constant_must_lie_within_its_table():
    assert table(np.array([2.0, 4.0]), POINTS, VALUES).value.tolist() == [7, 9]
    assert table(cp.Parameter(), POINTS, VALUES).is_constant()
    with pytest.raises(InputError, match="runs from 0 to 10, so it lacks 20"):
        table(20, POINTS, VALUES)


@pytest.mark.parametrize(
    ("points", "values", "message"),
    [
        ([0], [0], "at least 2"),
        ([0, 1], [0, 1, 2], "one length"),
        ([0, 2, 1], [0, 1, 2], "1 follows a larger"),
        ([0, 1, 1, 1], [0, 1, 2, 3], "stands more often"),
        ([0, math.inf], [0, 1], "finite"),
        ([0, "one"], [0, 1], "numbers"),
    ],
)
def test_a_bad_table_is_refused(points, values, message):
    with pytest.raises(InputError, match=message):
        table(cp.Variable(), points, values)


@pytest.mark.parametrize(
    "f",
    [np.log1p, math.log1p, lambda x: math.log(1 + x) if x > 0 else 0],
    ids=["arrays", "numbers", "branches"],
)
@pytest.mark.parametrize("curvature", ["concave", None])
def test_a_concave_function_fills_one_site_first(f, curvature):
    x = between(0, 5, 2)
    assert_optimum(least(cp.sum(function(f, x, curvature=curvature)), cp.sum(x) == 7), np.log(18))


def test_a_function_whose_first_value_is_whole_is_not_rounded():
    f, x = np.vectorize(lambda x: 0 if x <= 0 else x**0.5), between(0, 3, 2)
    assert_optimum(least(cp.sum(function(f, x)), cp.sum(x) == 3), 3**0.5)


def test_a_function_of_whole_numbers_may_be_a_list():
    prices, n = [4, 9, 2, 7, 1.5, 8], between(0, 5, integer=True)
    assert_optimum(least(function(lambda k: prices[int(k)], n) + 0.5 * n), 3)


def test_a_concave_function_of_binaries_gets_cuts():
    z = cp.Variable(3, boolean=True)
    cost = 10 * function(np.arctan, z @ [1, 2, 4], curvature="concave") - z @ [3, 5, 7]
    model = conic.reformulate(cp.Problem(cp.Minimize(cost)))
    assert model.terms["treatment"].tolist() == ["cuts"]
    assert_optimum(model.solve(), 10 * np.arctan(7) - 15)


@pytest.mark.slow
@pytest.mark.parametrize("sense", [1, -1])
def test_an_s_curve_is_proven_from_either_side(sense):
    x, grid = between(0, 9, 2), np.linspace(0, 9, 90_001)
    best = (sense * (s_curve(grid) + 0.8 * s_curve(9 - grid))).min()
    assert_optimum(least(sense * function(s_curve, x) @ [1, 0.8], cp.sum(x) == 9), best)


def test_a_kink_is_no_obstacle():
    x = between(0, 9)
    cost = function(lambda x: np.minimum((x - 2) ** 2 + 1, (x - 7) ** 2 + 0.5), x)
    assert_optimum(least(cost + 0.2 * x), 1 + 0.4 - 0.01)
    assert_optimum(least(-cost, x >= 1), -(2.45**2) - 1)


def test_a_small_dip_beside_huge_values_is_seen():
    """x⁴ - 2 x² has its minima at ±1, and a hill between them. At the ends it is 1e12."""
    x = between(-1000, 1000)
    with pytest.raises(InputError, match="is not convex near"):
        least(function(lambda x: x**4 - 2 * x**2, x, curvature="convex"))
    found = least(function(lambda x: x**4 - 2 * x**2, x))
    assert found.bound is None or found.bound <= -1 + 1e-6
    assert found.status != "optimal" or found.value == pytest.approx(-1)


def test_a_small_minimum_beside_huge_values_is_seen():
    x = between(0, 31)
    cost = function(lambda x: np.exp(x) - 2 * x, x, curvature="convex")
    assert_optimum(least(cost), 2 - 2 * math.log(2))


def test_a_function_is_proven_far_inside_a_loose_range():
    x = between(1, 1e8)
    assert_optimum(least(function(lambda x: x + 400 / x, x, curvature="convex")), 40)


@pytest.mark.parametrize(
    ("f", "curvature", "message"),
    [
        (np.square, "concave", r"^square\(x\) is not concave near .* from 0 to 9"),
        (np.sqrt, "convex", "is not convex"),
        (s_curve, "concave", "is not concave"),
        (s_curve, "convex", "is not convex"),
        (lambda x: x + 1e-6 * x**2, "concave", "is not concave"),
        (
            lambda x: np.sqrt(x) + 0.01 * np.maximum(x - 8.9, 0),
            "concave",
            "not concave near 8.[89]",
        ),
        (np.floor, None, "jumps near .*piecewise.table"),
        (lambda x: np.sin(40 * x), None, "too often"),
        (math.log, None, "no finite value at 0"),
    ],
)
def test_a_function_that_is_not_what_it_should_be_is_refused(f, curvature, message):
    with pytest.raises(InputError, match=message):
        least(function(f, between(0, 9), curvature=curvature))


@pytest.mark.parametrize(
    ("f", "low", "high", "curvature"),
    [
        (lambda x: np.log(1 + x), 0, 1e-3, "concave"),
        (lambda x: np.log(1 + np.exp(x)), -40, 0, "convex"),
        (lambda x: 0.1 * x - 0.3, 0, 9, "concave"),
        (lambda x: x * x - 2e3 * x + 1e6, 990, 1010, "convex"),
        (lambda x: 1 - np.exp(-x), 0, 100, "concave"),
    ],
)
def test_rounding_does_not_refute_a_true_curvature(f, low, high, curvature):
    term = function(f, cp.Variable(), curvature=curvature).term
    assert term.over(low, high, None).curvature.name.lower() == curvature


def test_bad_arguments_of_a_function_are_refused():
    x = between(0, 9, 2)
    for arguments, options, message in (
        ((x, np.sqrt), {}, "It comes first"),
        ((np.sqrt, x), {"curvature": "bent"}, "curvature must be"),
        ((np.sqrt, "x"), {}, "must be a CVXPY expression"),
        ((lambda v: v * np.array([1, 2]), x), {}, "one number for one number"),
        ((cp.sqrt, x), {}, "one number for one number"),
        ((lambda v: None, x), {}, "one number for one number"),
        ((lambda v: "cheap", x), {}, "one number for one number"),
        ((lambda v, w: v * w, x), {}, "one number for one number"),
    ):
        with pytest.raises(InputError, match=message):
            function(*arguments, **options)
    with pytest.raises(InputError, match="bound on both sides"):
        least(function(np.sqrt, cp.Variable(nonneg=True)))
