"""Chords and tangents on users' problems, against enumeration."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from instances import InputError
from piecewise import approximate, make_breakpoints
from tests.problems import assert_proven, of_binaries, of_flows, sense_of

ENCODINGS = ("multiple-choice", "incremental", "logarithmic", "sos2")


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["scip", "highs"])
@pytest.mark.parametrize("seed", range(18))
def test_refinement_proves_the_optimum(seed, solver):
    of_z, _, optimum = of_binaries(seed)
    for problem, best in ((of_z, optimum), of_flows(seed)):
        assert_proven(
            problem, approximate(problem, breakpoints="adaptive").solve(solver=solver), best
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(18))
def test_chords_relax_and_tangents_restrict(seed):
    of_z, _, optimum = of_binaries(seed)
    for problem, best in ((of_z, optimum), of_flows(seed)):
        under, over = (approximate(problem, 2, side=side).solve() for side in ("under", "over"))
        assert not over.violation or over.value is not None
        for found in (under, over):
            if best is None:
                assert found.status in ("infeasible", "no_solution")
                continue
            assert found.status != "infeasible"
            sense, slack = sense_of(problem), 1e-6 * abs(best)
            assert found.bound is None or sense * (found.bound - best) <= slack
            assert found.value is None or sense * (found.value - best) >= -slack
            assert found.status != "optimal" or abs(found.value - best) <= slack
        assert (under.stopped_by, over.stopped_by) == ("model_solved", "model_solved")
        if best is None:
            assert over.objective is None
            assert under.status == "infeasible" or under.violation > 0
            continue
        assert under.bound == pytest.approx(under.objective, rel=1e-6)
        assert sense * (under.objective - best) <= slack
        assert sense * (over.objective - over.value) >= -slack
        if problem is not of_z:  # no root is in a constraint, so each side gives both ends
            assert None not in (under.value, over.bound)


@pytest.mark.parametrize("rule", ["paper", "balanced", "geometric"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_milp_has_the_optimum_of_the_polyline(encoding, rule):
    random = np.random.default_rng(1)
    weights, gain = random.uniform(1, 30, 6), random.uniform(0.5, 2, 6)
    z = cp.Variable(6, boolean=True)
    problem = cp.Problem(cp.Minimize(cp.sqrt(2 + weights @ z) - gain @ z), [cp.sum(z) <= 3])
    points = make_breakpoints(2, 2 + np.sort(weights)[3:].sum(), 5, rule)
    best = min(
        np.interp(2 + weights @ point, points, np.sqrt(points)) - gain @ point
        for point in itertools.product((0, 1), repeat=6)
        if sum(point) <= 3
    )
    rough = approximate(problem, 5, breakpoints=rule, encoding=encoding)
    assert rough.solve().objective == pytest.approx(best)
    assert rough.problem.solve(cp.HIGHS, mip_rel_gap=0) == pytest.approx(best)


@pytest.fixture
def x():
    return cp.Variable(name="x", nonneg=True)


def test_own_breakpoints_and_their_error(x):
    problem = cp.Problem(cp.Minimize(cp.sqrt(x) + 5 * cp.abs(x - 4)), [x <= 16])
    rough = approximate(problem, breakpoints=[1, 9])
    found = rough.solve()
    assert (found.objective, found.value, found.status) == pytest.approx((1.75, 2, "feasible"))
    assert rough.roots.iloc[0].tolist() == ["sqrt(x)", 0, 16, "chords", 0.25]
    assert approximate(problem, breakpoints=[[1, 4]]).solve().status == "optimal"
    touching = approximate(problem, breakpoints=[1, 9], side="over").solve()
    assert (touching.objective, touching.value) == pytest.approx((4 / 6 + 1.5, 2))


def test_tangents_give_a_bound_only_if_they_change_nothing_but_the_price(x):
    # The tangent at 4 is 1 + x / 4. It lies 1 over the root at both ends.
    priced = cp.Problem(cp.Minimize(3 * cp.sqrt(x) + 5 * cp.abs(x - 4)), [x <= 16])
    found = approximate(priced, 1, side="over").solve()
    assert (found.objective, found.value, found.bound) == pytest.approx((6, 6, 6 - 3 * 1))
    limited = cp.Problem(cp.Maximize(x), [cp.sqrt(x) <= 3, x <= 16])
    found = approximate(limited, 1, side="over").solve()
    assert (found.status, found.value, found.bound) == ("feasible", pytest.approx(8), None)


def test_a_chord_solution_that_breaks_a_true_constraint_has_no_value(x):
    found = approximate(cp.Problem(cp.Maximize(x), [cp.sqrt(x) <= 2, x <= 16]), 1).solve()
    assert (found.status, found.value, found.gap) == ("no_solution", None, None)
    assert (found.objective, found.bound, found.violation) == pytest.approx((8, 8, 8**0.5 - 2))


def test_refinement_meets_a_root_in_a_constraint(x):
    for rows in ([cp.sqrt(x) <= 2], [x + 3 * cp.sqrt(x) <= 10], [cp.sqrt(x) == 2, x <= 99]):
        found = approximate(cp.Problem(cp.Maximize(x), rows), breakpoints="adaptive").solve()
        assert (found.status, found.value) == ("optimal", pytest.approx(4, rel=2e-6))


def test_convex_arguments_and_roots_of_roots(x):
    for root, value in ((cp.sqrt(cp.pos(x - 7)), 3), (cp.sqrt(5 + cp.sqrt(x)), 3)):
        problem = cp.Problem(cp.Minimize(root + cp.abs(x - 16)), [x <= 30])
        found = approximate(problem, breakpoints="adaptive").solve()
        assert (found.status, found.value) == ("optimal", pytest.approx(value))


def test_no_argument_is_left_just_under_zero():
    days = np.array([0.1, 0.2, 0.7, 0.3, 1.1, 0.6])
    promised = cp.Variable(6, nonneg=True)
    exposed = cp.hstack([0, promised[:-1]]) + days - promised
    problem = cp.Problem(cp.Minimize(cp.sum(cp.sqrt(exposed))), [exposed >= 0, promised[-1] == 0])
    assert_proven(problem, approximate(problem, breakpoints="adaptive").solve(), 3**0.5)


@pytest.mark.parametrize("seed", range(4))
def test_a_tolerance_holds(seed):
    problem, optimum = of_flows(seed)
    found = approximate(problem, tolerance=1e-3).solve()
    assert found.objective == pytest.approx(optimum, rel=1e-3)
    assert 4 < found.settings["segments"] < 64


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"segments": 0}, "segments must be"),
        ({"segments": 2, "tolerance": 0.1}, "only one of"),
        ({"breakpoints": [3, 1]}, "rising"),
        ({"breakpoints": [[1], [2]]}, "2 sets for 1 terms"),
        ({"breakpoints": "geometric"}, "stays above 0"),
        ({"breakpoints": "adaptive", "side": "over"}, "drop side"),
        ({"encoding": "binary"}, "encoding must be one of"),
    ],
)
def test_bad_options_are_refused(x, options, message):
    with pytest.raises(InputError, match=message):
        approximate(cp.Problem(cp.Minimize(cp.sqrt(x)), [x <= 9]), **options)


def test_an_argument_needs_a_range_and_sos2_needs_scip(x):
    with pytest.raises(InputError, match=r"argument of sqrt\(x\) has no upper limit"):
        approximate(cp.Problem(cp.Minimize(cp.sqrt(x) - x)))  # no cost keeps x from growing
    with pytest.raises(InputError, match="can fall to -2"):
        approximate(cp.Problem(cp.Minimize(cp.sqrt(x - 2)), [x <= 9]))
    rough = approximate(cp.Problem(cp.Minimize(cp.sqrt(x)), [x <= 9]), encoding="sos2")
    with pytest.raises(InputError, match="HiGHS gets no SOS2"):
        rough.solve(solver="highs")


def test_a_tiny_constant_under_a_root_is_part_of_the_bound():
    load = cp.Variable(bounds=[0, 5e4])
    problem = cp.Problem(cp.Minimize(1 + 300 * cp.sqrt(load + 1e-6)))
    solution = approximate(problem, breakpoints="adaptive").solve()
    assert (solution.status, solution.bound) == ("optimal", pytest.approx(1.3))


def test_a_tangent_under_zero_cuts_no_solution_off():
    """The one tangent of x², at 1/2, is x - 1/4. The optimum is 0, at x = 0."""
    x = cp.Variable(bounds=[0, 1])
    found = approximate(cp.Problem(cp.Minimize(9 * x - x**2)), 1, side="over").solve()
    assert (found.value, found.objective) == (0, pytest.approx(0.25))
    assert found.bound <= 0
