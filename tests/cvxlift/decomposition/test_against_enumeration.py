"""The decomposition against enumeration, on tiny problems as users type them."""

from collections import Counter

import cvxpy as cp
import numpy as np
import pytest

import conic
import piecewise
from cvxlift.decomposition import annealing, dual, method, tree
from tests.problems import sense_of
from tests.sited import sited
from tests.typed import judge_history

pytestmark = pytest.mark.slow


@pytest.fixture
def by_bounds_alone(monkeypatch):
    """Annealing finds a tiny problem's optimum at once, which would hide a false bound."""
    monkeypatch.setattr(tree.SiteTree, "_look_for_solutions", lambda *_: None)
    monkeypatch.setattr(tree, "NODES_BEFORE_ASKING", -1)


def near(value):
    return None if value is None else pytest.approx(value, rel=2e-6)


def outcomes(seeds, **size):
    reached = Counter()
    for seed in seeds:
        problem, optimum, features = sited(seed, **size)
        try:
            found = conic.solve(problem, "decomposition")
        except conic.InputError as error:
            # Only a product with a binary that is no switch, or a problem without any site.
            assert features[0] in ("switched", "with switch", "none"), (seed, str(error))
            continue
        assert found.status == ("infeasible" if optimum is None else "optimal"), (seed, features)
        assert found.value == near(optimum), (seed, features)
        assert not found.notes, (seed, features)
        judge_history(found, sense_of(problem))
        assert (found.root_bound is None) == (optimum is None), (seed, features)
        reached[found.status] += found.settings.get("route") == "decomposition"
        reached["branched"] += found.nodes > 1
    kernels = dual.climb, dual.probe, annealing.anneal
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 3  # none was compiled again
    return reached


def test_the_whole_method():
    reached = outcomes(range(50))
    assert reached["optimal"] >= 35 and reached["infeasible"] >= 2


@pytest.mark.parametrize("first", [200, 250])
def test_its_bounds_and_its_fixing(by_bounds_alone, first):
    reached = outcomes(range(first, first + 50))
    assert reached["optimal"] >= 35 and reached["branched"] >= 35


def test_no_start_misleads_the_tree(by_bounds_alone):
    reached = Counter()
    for seed in range(500, 506):
        problem, optimum, features = sited(seed)
        if optimum is None or features[0] in ("switched", "with switch", "none"):
            continue
        best = conic.solve(problem, "decomposition")
        binaries = {v: v.value for v in problem.variables() if v.attributes["boolean"]}
        scramble = np.random.default_rng(seed).random
        weights = sum(cp.sum(cp.multiply(scramble(v.shape), v)) for v in binaries)
        conic.solve(cp.Problem(cp.Minimize(weights), problem.constraints))
        poor, wrong = {v: v.value for v in binaries}, {v: 1 - x for v, x in binaries.items()}
        for start in (best, binaries, poor, wrong):
            found = conic.solve(problem, "decomposition", start=start)
            assert (found.status, found.value) == ("optimal", near(optimum)), seed
            judge_history(found, sense_of(problem))
            assert start is wrong or not found.notes, seed
            reached["unused"] += bool(found.notes)
            reached["improved"] += found.trace[0].incumbent not in (None, found.value)
            reached["spared"] += start is best and found.nodes < best.nodes
    assert min(reached.values()) >= 2, reached


def test_sites_with_more_items_than_a_core(by_bounds_alone):
    assert outcomes(range(3000, 3020), large=True)["optimal"] >= 12


def test_the_volume_algorithm(by_bounds_alone, monkeypatch):
    monkeypatch.setattr("cvxlift.decomposition.ascent.MOST_MULTIPLIERS_FOR_SHOR", 0)
    assert outcomes(range(400, 420))["optimal"] >= 12


def test_chords_cost_what_the_milp_says(by_bounds_alone, monkeypatch):
    for name, value in {"LEAST_BINARIES": 0, "LEAST_SHARE_LIMITED": 0, "MOST_ROWS": 9}.items():
        monkeypatch.setattr(method, name, value)
    compared = 0
    for seed in range(1000, 1040):
        model = piecewise.approximate(sited(seed)[0], 1 + seed % 4)
        found, plain = model.solve(), model.solve(solver="scip")
        assert found.objective == near(plain.objective), seed
        assert "route" not in plain.settings
        compared += found.objective is not None and "route" in found.settings
    assert compared >= 25
