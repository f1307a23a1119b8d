"""The decomposition against enumeration, on tiny problems as users type them."""

from collections import Counter

import pytest

import conic
import piecewise
from cvxlift.decomposition import annealing, dual, method, tree
from tests.sited import sited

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
