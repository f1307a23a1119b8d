"""Comparisons and their pages, for every kind of term."""

import json

import cvxpy as cp
import pytest

import compare
from tests.curves import ALL, each_of, tilted

FEW = ("power 0.7", "reciprocal", "log", "exp", "abs", "own concave", "s-curve", "zigzag")


def assert_errors_hold(found, optimum, sense):
    slack = 2e-6 * abs(optimum)
    assert (found.z1_proven, found.z1) == (True, pytest.approx(optimum, abs=slack))
    assert found.piecewise
    for row in found.piecewise:
        assert row.z1_prime_proven
        assert row.error == pytest.approx(sense * (optimum - row.z1_prime) / abs(optimum), abs=3e-6)
        assert -3e-6 <= row.error <= (row.result.error_bound + slack) / abs(optimum)
        assert row.regret >= 0


@each_of({name: ALL[name] for name in FEW})
@pytest.mark.parametrize("sense", [1, -1], ids=["min", "max"])
def test_errors_stay_within_their_bounds(sample, sense):
    problem, optimum = tilted(sample, sense)
    assert_errors_hold(compare.compare(problem, segments=[1, 3]), optimum, sense)


def of_many_kinds():
    parts = [tilted(ALL[name]) for name in FEW]
    cost = sum(problem.objective.expr for problem, _ in parts)
    return cp.Problem(cp.Minimize(cost)), sum(optimum for _, optimum in parts)


@pytest.mark.slow
def test_a_sweep_and_its_report_take_all_kinds_at_once(tmp_path):
    problem, optimum = of_many_kinds()
    found = compare.sweep(problem, segments=[2, 8], breakpoints=["paper", "balanced"])
    assert_errors_hold(found, optimum, 1)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["z1"] == found.z1
    compare.write_report(found, tmp_path / "sweep.html")
    page = (tmp_path / "sweep.html").read_text(encoding="utf-8")
    assert all(label in page for label in ("s_curve(x)", "table(x)", "log(x)"))


@pytest.mark.parametrize("exact", ["auto", "minlp"])
def test_divisions_and_products_are_compared(exact):
    x, y = cp.Variable(bounds=[1, 9]), cp.Variable(bounds=[0, 4])
    problem = cp.Problem(cp.Minimize(16 / x + x - y * (4 - y) + 1))
    found = compare.sweep(problem, segments=[2, 6], exact=exact)
    assert_errors_hold(found, 8 - 4 + 1, 1)
