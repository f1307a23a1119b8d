"""One call to a proof, by each of its three names."""

import math
import time

import cvxpy as cp
import numpy as np
import pytest

import compare
import conic
import piecewise
from conic import choosing
from tests.problems import assert_proven, of_binaries, of_flows


def cones_and_chords():
    """Sites 0 and 2 are cheapest: 2 + 3 + sqrt(9 + 16), and then 2 sqrt(4) for the flow."""
    z, flow = cp.Variable(3, boolean=True, name="z"), cp.Variable(bounds=[0, 9], name="flow")
    cost = z @ [2, 9, 3] + cp.sqrt(z @ [9, 4, 16]) + 2 * cp.sqrt(flow)
    return cp.Problem(cp.Minimize(cost), [cp.sum(z) >= 2, flow >= 4 * z[0]]), z


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "norm", "cuts", "adaptive"])
@pytest.mark.parametrize("seed", range(9))
def test_every_method_agrees_with_enumeration(method, seed):
    problem, _, optimum = of_binaries(seed)
    assert_proven(problem, conic.solve(problem, method), optimum)
    problem, optimum = of_flows(seed)
    assert_proven(problem, conic.solve(problem, method), optimum)


@pytest.mark.parametrize("solve", [conic.solve, compare.solve])
def test_cones_and_refined_chords_in_one_problem(solve):
    problem, z = cones_and_chords()
    with pytest.raises(conic.InputError, match=r"conic\.solve\(problem\) proves"):
        conic.reformulate(problem)
    found = solve(problem, method="norm", time_limit=20)
    assert isinstance(found, conic.Solution)
    assert (found.status, found.value, found.model.cones) == ("optimal", pytest.approx(14), 1)
    assert z.value.tolist() == [1, 0, 1]
    assert solve(problem, method="adaptive").model.cones == 0


def test_the_time_limit_covers_the_rewriting(monkeypatch):
    lift = choosing.lift
    monkeypatch.setattr(choosing, "lift", lambda *a, **k: time.sleep(0.3) or lift(*a, **k))
    found = conic.solve(cones_and_chords()[0], time_limit=0.2)
    assert (found.status, found.stopped_by) == ("no_solution", "time_limit")
    assert found.seconds >= 0.3


def test_bad_options_are_refused_before_any_rewriting():
    with pytest.raises(
        conic.InputError,
        match="one of auto, norm, cuts, decomposition, adaptive, minlp, not 'best'",
    ):
        conic.solve(None, "best")
    with pytest.raises(conic.InputError, match="time limit must be"):
        conic.solve(None, time_limit=0)
    with pytest.raises(conic.InputError, match="one of auto, norm, cuts, not 'adaptive'"):
        conic.reformulate(cones_and_chords()[0], "adaptive")


@pytest.mark.parametrize("options", [{}, {"solver": cp.HIGHS, "time_limit": 20}])
def test_cvxpys_own_solve_sets_value_and_status(options):
    problem, z = cones_and_chords()
    assert problem.solve(method="conic", **options) == pytest.approx(14)
    assert (problem.status, problem.value) == (cp.OPTIMAL, pytest.approx(14))
    assert z.value.tolist() == [1, 0, 1]
    assert problem.solver_stats.extra_stats.bound == pytest.approx(14)
    assert problem.solver_stats.solver_name == options.get("solver", cp.SCIP)


@pytest.mark.parametrize(("goal", "sense"), [(cp.Minimize, 1), (cp.Maximize, -1)])
def test_cvxpys_own_solve_keeps_its_conventions_without_an_optimum(goal, sense):
    z, x = cp.Variable(2, boolean=True), cp.Variable()
    objective = goal(sense * (cp.sqrt(z @ [1, 2]) + x))
    impossible = cp.Problem(objective, [x >= 0, cp.sum(z) >= 3])
    assert impossible.solve(method="conic") == sense * math.inf
    assert (impossible.status, z.value) == (cp.INFEASIBLE, None)
    endless = cp.Problem(objective)
    assert endless.solve(method="conic") == -sense * math.inf
    assert endless.status == cp.UNBOUNDED


def test_cvxpys_own_solve_calls_nothing_optimal_without_a_proof():
    problem, z = cones_and_chords()
    problem.solve(method="conic")
    with pytest.warns(UserWarning, match=r"No optimum is proven \(time_limit\)") as caught:
        assert problem.solve(method="conic", time_limit=1e-9) is None
    assert (problem.status, z.value, caught[0].filename) == (cp.USER_LIMIT, None, __file__)

    random = np.random.default_rng(0)
    z, weights = cp.Variable(30, boolean=True), random.uniform(1, 9, (6, 30))
    cost = cp.sqrt(weights[0] @ z) - weights[1] @ z
    hard = cp.Problem(cp.Minimize(cost), [weights[2:] @ z <= 50])
    with pytest.warns(UserWarning, match="No optimum is proven"):
        value = hard.solve(method="conic", solver_options={"limits/solutions": 1})
    assert (hard.status, value) == (cp.USER_LIMIT, pytest.approx(cost.value))


def test_the_records_and_errors_are_public():
    problem, _ = cones_and_chords()
    for name in ("Reformulation", "Solution", "InputError", "SolveError"):
        assert getattr(conic, name) is getattr(piecewise, name)
    assert compare.InputError is conic.InputError
    assert isinstance(piecewise.approximate(problem), conic.Reformulation)


def test_a_scalar_sign_constraint_is_checked():
    z = cp.Variable(3, boolean=True)
    cost, rows = cp.sqrt(z @ [1, 3, 5]), [cp.constraints.NonNeg(cp.sum(z) - 2)]
    assert conic.solve(cp.Problem(cp.Minimize(cost), rows)).value == pytest.approx(2)
