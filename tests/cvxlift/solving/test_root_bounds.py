"""The bound before branching, the trace, and a model's continuous relaxation."""

import json

import cvxpy as cp
import numpy as np
import pytest

import conic
import piecewise
from conic.choosing import model_for
from cvxlift.solving.relaxing import relaxation_bound
from echelon_support.budget import Budget
from tests.typed import judge_history


def two_of_four(sense=1):
    """Its optimum is 7 + 3 * sqrt(2). With every binary at a half, the norm is 1 in its place."""
    z = cp.Variable(4, boolean=True)
    goal = cp.Minimize if sense > 0 else cp.Maximize
    return cp.Problem(goal(sense * (7 + 3 * cp.sqrt(cp.sum(z)))), [cp.sum(z) >= 2])


def knapsacks(count):
    """A maximisation that no solver settles at its root."""
    random, take = np.random.default_rng(0), cp.Variable(count, boolean=True)
    weights = random.uniform(50, 100, (3, count))
    gain = weights.mean(axis=0) @ take - 3 * cp.sqrt(random.uniform(1, 9, count) @ take)
    return cp.Problem(cp.Maximize(1e3 * gain + 5e4), [weights @ take <= 33 * count])


@pytest.mark.parametrize("sense", [1, -1])
def test_each_formulation_has_its_own_relaxation(sense):
    problem = two_of_four(sense)
    roots = {
        conic.reformulate(problem, "norm"): 1,
        conic.reformulate(problem, "cuts"): 1,  # half of the root of 4
        piecewise.approximate(problem, 2): 2**0.5,  # over the range from 2 to 4
        piecewise.approximate(problem, 2, encoding="sos2"): 2**0.5,
        model_for(problem, "adaptive", Budget()): 2**0.5,
    }
    for model, root in roots.items():
        assert relaxation_bound(model, Budget()) == pytest.approx(sense * (7 + 3 * root), rel=1e-6)


def test_cuts_relax_less_than_the_norm():
    z = cp.Variable(4, boolean=True)
    cost = cp.sqrt(np.array([1, 4, 9, 16]) @ z)
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(z) >= 1])
    norm, cuts = (
        relaxation_bound(conic.reformulate(problem, m), Budget()) for m in ("norm", "cuts")
    )
    assert norm == pytest.approx((1 + 1 / 4 + 1 / 9 + 1 / 16) ** -0.5, rel=1e-6)
    assert cuts == pytest.approx(1, rel=1e-6)


def test_the_relaxation_holds_tangents_and_the_races_chords():
    x, flow = cp.Variable(), cp.Variable(2, nonneg=True)
    smooth = cp.Problem(cp.Minimize(cp.exp(x) - 2 * x))
    least = relaxation_bound(model_for(smooth, "auto", Budget()), Budget())
    assert least == pytest.approx(2 - 2 * np.log(2), rel=1e-5)
    raced = cp.Problem(cp.Minimize(np.array([3, 2]) @ flow ** (2 / 3)), [cp.sum(flow) == 8])
    assert relaxation_bound(model_for(raced, "auto", Budget()), Budget()) == pytest.approx(8)


def test_a_relaxation_without_an_optimum():
    z, x = cp.Variable(2, boolean=True), cp.Variable()
    unbounded = cp.Problem(cp.Minimize(cp.sqrt(cp.sum(z)) - x), [x >= z[0]])
    for method in ("norm", "cuts"):
        assert relaxation_bound(conic.reformulate(unbounded, method), Budget()) is None
        assert relaxation_bound(conic.reformulate(two_of_four(), method), Budget(0.0)) is None
    assert relaxation_bound(model_for(two_of_four(), "minlp", Budget()), Budget()) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "solver"),
    [("norm", None), ("cuts", "highs"), ("cuts", "scipy"), ("adaptive", None), ("minlp", None)],
)
def test_the_root_bound_lies_between_the_relaxation_and_the_optimum(method, solver):
    found = conic.solve(knapsacks(14), method, solver=solver)
    relaxed = relaxation_bound(model_for(knapsacks(14), method, Budget()), Budget()) or np.inf
    assert found.status == "optimal" and found.nodes > 1
    assert found.bound * 1.001 < found.root_bound <= relaxed * (1 + 1e-6)
    judge_history(found, -1)
    assert solver == "scipy" or len({step.bound for step in found.trace}) > 3


@pytest.mark.parametrize(("side", "solver"), [("under", "scipy"), ("over", "highs")])
def test_an_approximate_models_root_bounds_the_true_optimum(side, solver):
    model = piecewise.approximate(knapsacks(12), 2, side=side)
    found = model.solve(solver=solver)
    assert found.nodes > 1 and found.root_bound > found.bound > found.value
    judge_history(found, -1)


def test_a_restriction_gives_no_bound_at_any_time():
    z = cp.Variable(4, boolean=True)
    problem = cp.Problem(cp.Maximize(np.arange(4) @ z), [cp.sqrt(np.arange(1, 5) @ z) <= 2.7])
    found = piecewise.approximate(problem, 1, side="over").solve()
    assert found.value is not None
    assert {found.root_bound, *(step.bound for step in found.trace)} == {None}


def test_a_solution_is_stored_with_both_and_opens_without_them():
    found = conic.solve(two_of_four())
    stored = json.loads(json.dumps(found.to_dict()))
    restored = conic.Solution.from_dict(stored)
    assert (restored.root_bound, restored.trace) == (pytest.approx(found.bound), found.trace)
    del stored["root_bound"], stored["trace"]
    older = conic.Solution.from_dict(stored)
    assert (older.root_bound, older.trace) == (None, ())
