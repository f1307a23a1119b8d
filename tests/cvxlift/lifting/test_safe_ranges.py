"""Ranges, boxes and bounds must hold every solution, and must stop when the time does."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import echelon
from compare import compare, generate
from conic import reformulate
from cvxlift.affine import Affine
from cvxlift.lifting.ranges import MOST_LPS, Ranges
from cvxlift.solvers.certificates import dual_bound
from cvxlift.solvers.highs import LinearProgram
from cvxlift.solvers.matrix import to_matrices
from cvxlift.solvers.propagation import Propagator
from echelon_support.budget import Budget
from piecewise import approximate


def wide_models(count=80):
    """Integer models with weights up to 1e12 apart, each with all its solutions."""
    grid = np.array(list(itertools.product(range(3), repeat=4)), float)
    for random in map(np.random.default_rng, range(count)):
        weights = random.integers(-9, 10, (6, 4)) * 10.0 ** random.choice([-4, 0, 0, 3, 8], (6, 4))
        rows, x = weights[:2], cp.Variable(4, integer=True, bounds=[0, 2])
        limits = (grid @ rows.T)[random.integers(len(grid))]
        model = to_matrices(cp.Problem(cp.Minimize(weights[2] @ x), [rows @ x <= limits]))
        yield model, grid[(grid @ rows.T <= limits).all(axis=1)], weights[3:], random


def test_propagation_keeps_every_solution_under_the_cutoff():
    tightened = 0
    for model, solutions, _, _ in wide_models():
        costs = solutions @ model.cost
        box = Propagator(model).tightened(model.box, cutoff := float(np.quantile(costs, 0.3)))
        kept = solutions[costs <= cutoff]
        assert ((box.lower <= kept) & (kept <= box.upper)).all()
        tightened += (box.width < 2).any()
    assert tightened >= 40


def test_a_range_holds_every_solution():
    narrowed = 0
    for model, solutions, functions, _ in wide_models():
        found = Ranges(model).of_each([Affine.of(range(4), row).merged() for row in functions])
        for row, (low, high) in zip(functions, found, strict=True):
            values, rounding = solutions @ row, 1e-13 * np.abs(row) @ solutions.T
            assert ((low <= values + rounding) & (values - rounding <= high)).all()
            narrowed += high - low < 0.99 * 2 * np.abs(row).sum()
    assert narrowed >= 60


def test_any_multipliers_give_a_valid_bound():
    sharp = 0
    for model, solutions, _, random in wide_models():
        lp, least = LinearProgram(model), (solutions @ model.cost).min()
        value, _ = lp.solve()
        for multipliers in (lp.multipliers(), lp.multipliers() + random.normal(size=2)):
            assert dual_bound(model, model.cost, multipliers, model.box) <= least
        sharp += dual_bound(model, model.cost, lp.multipliers(), model.box) == pytest.approx(value)
    assert sharp >= 60


def test_an_lp_that_is_wrong_cuts_nothing_off(monkeypatch):
    x = cp.Variable(2, bounds=[0, 4])
    model = to_matrices(cp.Problem(cp.Minimize(0), [x[0] + x[1] >= 3, x[0] - x[1] <= 1]))
    assert Ranges(model).of(Affine.of([0, 1], [1.0, 2.0]))[0] == pytest.approx(4)
    monkeypatch.setattr(LinearProgram, "solve", lambda *_: (9.0, np.full(2, 3.0)))
    monkeypatch.setattr(LinearProgram, "multipliers", lambda _: np.array([3.0, 0.0]))
    assert Ranges(model).of(Affine.of([0, 1], [1.0, 2.0]))[0] <= 4


@pytest.fixture
def lps(monkeypatch):
    """The seconds that each LP was allowed."""
    allowed, solve = [], LinearProgram.solve

    def counted(lp, seconds=np.inf, *iterations):
        allowed.append(seconds)
        return solve(lp, seconds, *iterations)

    monkeypatch.setattr(LinearProgram, "solve", counted)
    return allowed


def capacitated(sites=5, customers=12):
    random, serve = np.random.default_rng(0), cp.Variable((sites, customers), boolean=True)
    demand, variance = random.uniform(5, 25, (2, customers))
    cost = cp.sum(cp.multiply(random.random(serve.shape), serve)) + cp.sum(
        cp.sqrt(serve @ variance)
    )
    rows = [cp.sum(serve, axis=0) == 1, serve @ demand <= 2 * demand.sum() / sites]
    return cp.Problem(cp.Minimize(cost), rows)


def test_the_trial_of_chords_waits_for_the_solves_time_limit(lps):
    exact = reformulate(capacitated())
    assert lps == []
    assert exact.solve(time_limit=50).status == "optimal"
    assert 0 < lps[0] <= 5 and max(lps) <= 50


@pytest.mark.slow
def test_a_comparison_finds_its_ranges_within_the_time_limit(lps):
    assert compare(capacitated(), segments=[2], time_limit=50).z1_proven
    assert 0 < max(lps) <= 50


def test_a_network_with_a_constraint_finds_its_ranges_within_the_time_limit(lps):
    network = generate("3-2-3-8", seed=1)
    model, (first, second, _) = echelon.build_model(network), network.warehouses.names
    model.add(model.open_warehouse[first] + model.open_warehouse[second] <= 1)
    assert model.solve(time_limit=50, presolve=False).status == "optimal"
    assert 0 < max(lps) <= 50


def test_ranges_need_no_lp_once_the_time_is_up(lps):
    model, solutions, functions, _ = next(wide_models())
    low, high = Ranges(model, Budget(0.0)).of(Affine.of(range(4), functions[0]).merged())
    assert lps == []
    assert low <= (solutions @ functions[0]).min() <= (solutions @ functions[0]).max() <= high


@pytest.mark.parametrize("kind", ["roots", "products"])
def test_many_terms_share_a_few_lps(lps, kind):
    is_open, flow = (
        cp.Variable(2 * MOST_LPS, boolean=True),
        cp.Variable(2 * MOST_LPS, bounds=[0, 10]),
    )
    terms = cp.sqrt(flow) if kind == "roots" else cp.multiply(is_open, flow)
    found = approximate(cp.Problem(cp.Minimize(cp.sum(terms)), [cp.sum(flow) >= flow.size]))
    assert 0 < len(lps) <= 20
    assert (found.roots[["low", "high"]] == [0, 10]).all(axis=None)


def test_a_diagonal_norm_stays_sparse():
    share = cp.Variable(3000, nonneg=True)
    exact = reformulate(
        cp.Problem(cp.Minimize(cp.sqrt(cp.sum_squares(share))), [cp.sum(share) == 1])
    )
    found = exact.solve()
    assert (found.status, found.value) == ("optimal", pytest.approx(3000**-0.5))
    assert found.model.nonzeros < 5 * share.size
