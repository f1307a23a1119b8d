"""Rows that only lift the relaxation, or only pick among equal optima, lose no optimum."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import conic
from cvxlift.lifting.chain import lift
from cvxlift.solvers.rounds import root_bound
from echelon_support.budget import Budget


def assert_proven(found, optimum):
    assert (found.status, found.value) == ("optimal", pytest.approx(optimum, rel=2e-6))


def queue_with_speeds(seed):
    """One queue takes one of three speeds. Its utilisation is n / (1 + n), for n waiting."""
    random = np.random.default_rng(seed)
    load, speeds = random.uniform(1, 3), np.array([3.5, 5.0, 9.0])
    fixed, waiting = np.sort(random.uniform(1, 9, 3)), random.uniform(1, 9)
    chosen, used = cp.Variable(3, boolean=True), cp.Variable(3, nonneg=True)
    n = cp.Variable(nonneg=True)
    rows = [cp.sum(chosen) <= 1, used <= chosen, speeds @ used == load, used <= n / (1 + n)]
    problem = cp.Problem(cp.Minimize(fixed @ chosen + waiting * n), rows)
    return problem, min(fixed + waiting * load / (speeds - load))


def output_by_machine(seed):
    """One of three machines turns an input x into `rate * x ** 0.6`."""
    random = np.random.default_rng(seed)
    rate, fixed = random.uniform(2, 6, 3), random.uniform(0, 4, 3)
    chosen, x = cp.Variable(3, boolean=True), cp.Variable(bounds=[0, 50])
    profit = (rate @ chosen) * x**0.6 - x - fixed @ chosen
    best = (0.6 * rate) ** 2.5
    problem = cp.Problem(cp.Maximize(profit), [cp.sum(chosen) == 1])
    return problem, max(rate * best**0.6 - best - fixed)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["scip", "highs"])
@pytest.mark.parametrize("build", [queue_with_speeds, output_by_machine])
def test_a_term_that_counts_only_under_a_binary_gets_its_perspective(build, solver):
    for seed in range(5):
        problem, optimum = build(seed)
        exact = conic.reformulate(problem)
        assert exact.terms.treatment.tolist() == ["tangents of the perspective"]
        assert_proven(exact.solve(solver=solver), optimum)


def test_that_perspective_is_the_hull_of_the_choice():
    problem, optimum = output_by_machine(0)
    assert -root_bound(lift(problem).model, Budget()) == pytest.approx(optimum, rel=1e-4)


def test_the_products_with_a_binary_and_with_its_complement_add_up():
    """Apart, their rows would let both be 0 at z = x = 1/2."""
    z, x = cp.Variable(boolean=True), cp.Variable(bounds=[0, 1])
    rows = [z * x <= 0, (1 - z) * -x >= 0]
    lifted = lift(cp.Problem(cp.Maximize(x), rows))
    assert root_bound(lifted.model, Budget()) == pytest.approx(0, abs=1e-9)


def shelves(seed, size):
    """Few attractions and widths, so that many products differ in price alone."""
    random = np.random.default_rng(seed)
    attraction = random.uniform(0.1, 2, (2, 3))[:, random.integers(3, size=size)]
    price, width = random.integers(1, 6, size), random.integers(1, 3, size)
    fee, signs = random.choice([0, 0.05], size), [1, random.choice([1, 1, -0.3])]
    room = random.integers(2, 7)

    def revenue(x):
        return signs @ ((attraction * price) @ x / (1 + attraction @ x)) - fee @ x

    x = cp.Variable(size, boolean=True)
    return cp.Problem(cp.Maximize(revenue(x)), [width @ x <= room]), revenue, width, room


@pytest.mark.slow
def test_dominated_binaries_are_ordered_and_an_optimum_is_kept():
    ordered = 0
    for seed in range(25):
        problem, revenue, width, room = shelves(seed, 8)
        points = map(np.array, itertools.product((0, 1), repeat=8))
        assert_proven(conic.solve(problem), max(revenue(x) for x in points if width @ x <= room))
        rows = [lift(problem, may_order=flag).model.linear_rows for flag in (False, True)]
        ordered += rows[1] > rows[0]
    assert ordered >= 15


@pytest.mark.slow
def test_local_search_gives_a_solution_before_any_solver_has_one():
    problem, *_ = shelves(0, 24)
    stopped = conic.solve(problem, solver="scip", solver_options={"limits/nodes": 0})
    assert stopped.value >= 0.9 * conic.solve(problem).value > 0


def test_a_factors_rounded_bound_does_not_cut_the_other_off():
    """The LP puts the least of 1 - z a rounding error above 0, and r has no upper limit."""
    z, r = cp.Variable(boolean=True), cp.Variable(nonneg=True)
    rows = [r * (1 - z) <= 0, 5.3 - 15 * z / 1.9 <= 5.3 - 15 / 1.9]
    assert_proven(conic.solve(cp.Problem(cp.Minimize(9 / (r + 1) + r), rows), "cuts"), 5)


def test_a_root_does_not_magnify_the_rounding_of_its_arguments_range():
    """Only z = 0 makes the outer root 0. The inner argument's least comes out just above 0."""
    z, y = cp.Variable(3, boolean=True), cp.Variable(bounds=[-2, 2])
    inner = cp.sqrt(4e6 * (1 - z[0]) * z[2] * (5 * (y + 2)) + z @ [1.11, 0.3, 7])
    rows = [cp.sqrt(z @ [1, 5e6, 1e4] + 7 * inner) == 0]
    assert_proven(conic.solve(cp.Problem(cp.Minimize(y - cp.sum(z)), rows)), -2)


def test_norm_names_the_cone_that_it_writes():
    z, x = cp.Variable(boolean=True), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(x**2 - 4 * x + 3 * z), [x <= 5 * z])
    exact = conic.reformulate(problem, "norm")
    assert exact.terms.treatment.tolist() == ["cone of the perspective"]
    assert_proven(exact.solve(), -1)
