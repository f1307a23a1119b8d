"""Every kind of term, minimised and maximised, against a fine grid."""

import cvxpy as cp
import numpy as np
import pytest

import conic
from piecewise import approximate
from tests.curves import ALL, assert_optimum, each_of, tilted

both_senses = pytest.mark.parametrize("sense", [1, -1], ids=["min", "max"])


@each_of(ALL)
@both_senses
def test_the_optimum_is_proven(sample, sense):
    problem, optimum = tilted(sample, sense)
    assert_optimum(conic.solve(problem, time_limit=20), optimum, sense)


@each_of(ALL)
@both_senses
def test_polylines_err_on_their_side_and_within_their_bound(sample, sense):
    problem, optimum = tilted(sample, sense)
    slack = 2e-6 * abs(optimum)
    for side, way in (("under", sense), ("over", -sense)):
        model = approximate(problem, 3, side=side)
        found = model.solve(time_limit=20)
        assert -slack <= way * (optimum - found.objective) <= model.error_bound + slack
        assert sense * (found.bound - optimum) <= slack
        assert sense * (found.value - optimum) >= -slack


@each_of({name: ALL[name] for name in ("log", "exp", "own convex", "s-curve", "concave table")})
@both_senses
def test_given_points_and_tolerances_hold(sample, sense):
    problem, optimum = tilted(sample, sense)
    slack = 2e-6 * abs(optimum)
    for side, way in (("under", sense), ("over", -sense)):
        model = approximate(problem, breakpoints=[-20, 1, 2.5, 11], side=side)
        assert -slack <= way * (optimum - model.solve().objective) <= model.error_bound + slack
    close = approximate(problem, tolerance=0.01).solve()
    assert close.objective == pytest.approx(optimum, rel=0.01)


def test_the_objective_bounds_an_argument_that_the_constraints_do_not():
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(3 * x[0] ** 0.7 + 4 * cp.log1p(x[1]) + x[1]), [sum(x) >= 8])
    assert_optimum(conic.solve(problem, "adaptive"), 3 * 8**0.7)
    model = approximate(problem, 16)
    assert (model.terms["high"] < 30).all()
    assert model.terms["high"][0] >= 8
    assert 0 <= 3 * 8**0.7 - model.solve().bound <= model.error_bound + 1e-6


@pytest.mark.slow
def test_an_objective_that_falls_without_limit_gives_no_false_bound():
    x = cp.Variable(nonneg=True)
    found = conic.solve(cp.Problem(cp.Minimize(5 * cp.sqrt(x) - 0.01 * x)), time_limit=1)
    assert found.status != "optimal"
    assert found.bound is None or found.bound == -np.inf
