"""Networks with added constraints, by the search, against brute force."""

import functools
import itertools
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest

from compare import compare, generate
from cvxlift.solving import proving
from echelon import build_model, solve
from echelon.lagrangian import choice
from echelon.lagrangian.coarse import heuristic
from echelon.lagrangian.coarse import search as coarse
from echelon.lagrangian.fine.heuristic import PrimalHeuristic
from echelon.models.added import sort_constraints
from echelon.solving.constrained import _ConstrainedSolve as Solve
from echelon.solving.warm_start import assignment_of
from instances import InputError
from tests.added_rows import Designs, random_rules
from tests.extended import SEARCHABLE, Extended
from tests.networks import cheapest_designs, chords_of, in_odd_units, with_random_rules

EVERY = 10**6


@functools.cache
def designs_of(seed):
    """Of a network with several designs. It has rules or variants for some seeds."""
    for attempt in itertools.count(100 * seed):
        if seed % 4 == 3:
            network = Extended(attempt, SEARCHABLE if seed % 8 == 3 else None)
            instance, ranked = network.instance, network.designs()
        else:
            instance = in_odd_units(attempt, retailers=4 + seed % 2, warehouses=3, plants=2)
            instance = with_random_rules(instance, attempt) if seed % 4 == 2 else instance
            ranked = cheapest_designs(instance, EVERY)
        if len(ranked) >= 12:
            return Designs(instance, ranked)


def cases(networks, each, first=0):
    """A model with random rules, its designs, the rules, and which designs meet them."""
    for seed in networks:
        designs = designs_of(seed)
        model = build_model(designs.instance)
        for turn in range(first, first + each):
            rules, is_met = random_rules(designs, 1000 * seed + turn)
            model.constraints.clear()
            model.add([rule.typed(model) for rule in rules])
            yield model, designs, rules, is_met


def judged(result, designs, is_met):
    """Assert that the result is the optimum, and say what the constraints did."""
    optimum = designs.least(is_met)
    assert result.status == ("infeasible" if optimum is None else "optimal")
    assert result.cost == (optimum and pytest.approx(optimum, rel=1e-6))
    return "empty" if optimum is None else "binding" if optimum > designs.cost[0] else "slack"


def use_the_coarse_search(monkeypatch):
    monkeypatch.setattr(choice, "MOST_RETAILERS_FOR_FINE_ALONE", 0)
    monkeypatch.setattr(choice, "LEAST_FILL", 1e-9)
    monkeypatch.setattr(heuristic, "LOCATION_WORK", 100)


def switch_off_heuristics(monkeypatch):
    """They find a tiny network's optimum at once, which would hide a bound that cuts it off."""
    monkeypatch.setattr(PrimalHeuristic, "suggest", lambda *_: np.inf)
    monkeypatch.setattr(heuristic.CoarseHeuristic, "look", lambda *_: False)
    monkeypatch.setattr(coarse, "MISLEADING", np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("heuristics", [True, False])
@pytest.mark.parametrize("level", ["fine", "coarse"])
def test_the_search_agrees_with_brute_force(level, heuristics, monkeypatch):
    if level == "coarse":
        use_the_coarse_search(monkeypatch)
    if not heuristics:
        switch_off_heuristics(monkeypatch)
    seen, first = Counter(), 100 * heuristics + 200 * (level == "fine")
    for model, designs, rules, is_met in cases([*range(7), *range(8, 12)], 6, first):
        result = model.solve("auto" if designs.instance.couplings() else "decomposition", threads=1)
        seen[judged(result, designs, is_met)] += 1
        for rule in rules if result.design else ():
            assert rule.typed(model).violation().max() <= 1e-9 * np.abs([1, *rule.limits]).max()
    assert seen["binding"] >= 25 and seen["slack"] >= 5 and seen["empty"] >= 5


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"method": "conic"}, {"solver": "HiGHS"}, {"presolve": False}])
def test_the_conic_model_agrees_with_brute_force(options):
    seen = Counter()
    for model, designs, _, is_met in cases(range(8), 1, 400 + len(str(options))):
        result = model.solve(threads=1, **options)
        seen[judged(result, designs, is_met)] += 1
        assert result.method == "conic"
        assert result.status == "infeasible" or result.presolved == ("presolve" not in options)
    assert seen["binding"] >= 3


@pytest.mark.slow
@pytest.mark.parametrize("level", ["fine", "coarse"])
def test_the_piecewise_model_agrees_with_brute_force_on_its_chords(level, monkeypatch):
    if level == "coarse":
        use_the_coarse_search(monkeypatch)
    checked, on_chords = 0, {}
    for model, designs, rules, is_met in cases([0, 1, 2, 4], 3, 500 + len(level)):
        result, instance = model.solve(segments=2, threads=1), designs.instance
        if (optimum := designs.least(is_met)) is None:
            assert result.status == "infeasible"
            continue
        if designs not in on_chords:
            ranked = cheapest_designs(instance, EVERY, chords_of(result.approximation))
            on_chords[designs] = Designs(instance, ranked)
        rough = on_chords[designs]
        least = rough.least(np.all([rule.is_met(rough) for rule in rules], axis=0))
        assert result.presolved
        assert (result.objective, result.bound) == pytest.approx((least, least), rel=1e-6)
        assert np.isclose(designs.cost[is_met], result.cost, rtol=1e-9, atol=0).any()
        assert result.cost >= optimum * (1 - 1e-9)
        checked += 1
    assert checked >= 8


@pytest.mark.slow
def test_listing_the_sites_within_a_budget_cuts_off_no_optimum(monkeypatch):
    expected, gains, real = [], [], coarse.site_bounds
    for seed, kind in enumerate(["plane", "heavy", "equal", "skewed", "real"] * 2):
        network = generate("3-3-8-14", kind=kind, seed=seed)
        model, sites = build_model(network), (network.plants, network.warehouses)
        is_open = cp.hstack([*model.open_plant.values(), *model.open_warehouse.values()])
        rent = np.concatenate([each.fixed_cost for each in sites])
        rent *= np.random.default_rng(seed).uniform(0.7, 1.3, len(rent))
        model.solve(threads=1)
        model.add(rent @ is_open <= 0.98 * rent @ is_open.value)
        expected.append((model, model.solve(threads=1).cost))

    def site_bounds(layout, scope, dual, cutoff):
        found = real(layout, scope, dual, cutoff)
        gains.append(found is not None and found.bound > dual.bound)
        return found

    use_the_coarse_search(monkeypatch)
    monkeypatch.setattr(heuristic.CoarseHeuristic, "look", lambda *_: False)
    monkeypatch.setattr(coarse, "site_bounds", site_bounds)
    for model, cost in expected:
        assert model.solve(threads=1).cost == (cost and pytest.approx(cost, rel=1e-6))
    assert sum(gains) >= 10 and sum(cost is not None for _, cost in expected) >= 4


def beyond_the_search(kind, model, designs, site, share):
    """Constraints that hold a site to a share of its best load, and which designs meet them."""
    load, most = designs.load[site], share * designs.load[site][0]
    if kind == "root":
        return [cp.sqrt(model.load[site]) <= np.sqrt(most)], load <= most
    unit = designs.instance.retailers.demand.mean()
    trucks = cp.Variable(integer=True)
    size = most / 3 / unit
    return [model.load[site] / unit <= size * trucks, trucks <= 3.5], load <= most


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["root", "variable"])
def test_other_constraints_go_to_the_solver_only_if_the_searchs_design_breaks_them(kind):
    methods = Counter()
    for turn, (model, designs, _, is_met) in enumerate(cases([0, 1, 3, 4], 3, 600)):
        if turn % 3 == 0:
            model.constraints.clear()
            is_met = np.ones(len(is_met), bool)
        site = max(designs.load, key=lambda name: designs.load[name][0] * (name[0] == "W"))
        others, holds = beyond_the_search(kind, model, designs, site, [0.83, 1.07][turn % 2])
        model.add(others)
        result = model.solve(threads=1)
        judged(result, designs, is_met & holds)
        if result.design:
            assert all(each.violation() <= 1e-6 for each in others)
            methods[result.method, result.presolved] += 1
    assert set(methods) == {("decomposition", False), ("conic", True)}
    assert min(methods.values()) >= 2


@pytest.fixture
def starts(monkeypatch):
    """The true cost of each start that a solver's search began with, or None."""
    costs, begin = [], proving.begin_at_start

    def watched(plan):
        begin(plan)
        if plan.search.lifted.model.cost.any():
            costs.append(plan.search.start and plan.search.start.verdict.value)

    monkeypatch.setattr(proving, "begin_at_start", watched)
    return costs


def held_under_its_best_load(kind):
    """A model, its optimum, and the best design without the added constraint."""
    designs = designs_of(0)
    model = build_model(designs.instance)
    site = max(designs.load, key=lambda name: designs.load[name][0] * (name[0] == "W"))
    others, holds = beyond_the_search(kind, model, designs, site, 0.83)
    model.add(others)
    return model, designs.least(holds), solve(designs.instance, threads=1)


def solved_from(model, start, **options):
    return model.solve(start=start, threads=1, **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["root", "variable"])
def test_the_solver_begins_at_a_design_that_meets_the_constraints(kind, starts):
    model, optimum, free = held_under_its_best_load(kind)
    best = solved_from(model, free)
    assert best.cost == pytest.approx(optimum) and best.cost > free.cost
    assert best.notes[-1].startswith("The start was not used")
    for presolve in (True, False):
        starts.clear()
        again = solved_from(model, best, method="conic", presolve=presolve)
        assert (again.status, again.cost) == ("optimal", pytest.approx(optimum))
        assert starts[0] == pytest.approx(optimum)
    hurried = solved_from(model, best, time_limit=1e-3)
    assert hurried.cost == pytest.approx(optimum)
    assert all(each.violation() <= 1e-6 for each in model.constraints)


@pytest.mark.slow
def test_the_solver_gets_an_earlier_design_of_the_search(starts, monkeypatch):
    model, optimum, _ = held_under_its_best_load("root")
    earlier, search = assignment_of(model._model.network, model.solve().design), Solve._search

    def with_earlier_design(*arguments):
        found, designs = search(*arguments)
        return found, [*designs[:1], earlier]

    monkeypatch.setattr(Solve, "_search", with_earlier_design)
    starts.clear()
    assert model.solve(threads=1).cost == pytest.approx(optimum)
    assert starts == [pytest.approx(optimum)]


def test_what_is_linear_in_the_design_becomes_rows(network):
    model, limit = build_model(network), cp.Parameter(value=300.0)
    loads = cp.hstack([model.load[name] for name in ("São Paulo", "a,b", "a b")])
    rows = [
        np.array([[1, -2, 0.5], [0, 1, 1]]) @ loads <= limit * np.ones(2),
        cp.constraints.NonNeg(model.source["São Paulo", "a b"] - model.serve["a b", "e1"]),
        model.variance["a b"] / 2 <= 400,
        model.load["a b"] <= np.inf,
        model.open_plant["Sao_Paulo"] == 1,
    ]
    others = [
        model.variance["São Paulo"] <= 500,
        model.supply["e1", "São Paulo"] <= 10,
        model.load["a b"] <= cp.Variable(),
        model.load["a b"] * model.open_warehouse["a,b"] <= 100,
        cp.abs(loads) <= 300,
    ]
    found = sort_constraints(model._model, [*rows[:2], *others, *rows[2:]])
    assert list(map(id, found.others)) == list(map(id, others))
    model.add(rows)
    first = model.solve("decomposition")
    limit.value = 250.0
    assert model.solve("decomposition").status == "infeasible" or model.load["a b"].value <= 250
    assert first.status == "optimal"
    model.add(others[1])
    with pytest.raises(InputError, match=r"added constraint 6: .*supply"):
        model.solve("decomposition")


def test_a_big_m_widens_no_tolerance(network):
    model = build_model(network)
    model.solve()
    busiest = max(model.open_warehouse, key=lambda name: model.load[name].value)
    most = model.load[busiest].value - 0.01
    model.add(model.load[busiest] <= most + 1e11 * (1 - model.open_warehouse[busiest]))
    assert model.solve().status == "optimal"
    assert model.load[busiest].value <= most


def test_no_expression_keeps_a_value_after_a_solve_without_a_design(network):
    model = build_model(network)
    cost = model.solve().cost
    assert model.problem.objective.value == pytest.approx(cost)
    model.add(model.load["a b"] >= 261)
    assert model.solve().status == "infeasible"
    assert model.load["a b"].value is None


@pytest.fixture(scope="module")
def large():
    network = generate("10-5-15-80", kind="plane", seed=1)
    free = solve(network, gap=0.002, threads=1)
    return network, free, sorted((s for s in free.sites if s.name[0] == "W"), key=lambda s: s.load)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["either", "budget", "throughput", "together"])
def test_a_large_network_meets_a_rule_within_one_percent_in_a_few_nodes(large, rule):
    network, free, used = large
    model, rent = (
        build_model(network),
        dict(zip(network.warehouses.names, network.warehouses.fixed_cost, strict=True)),
    )
    is_open, load = model.open_warehouse, model.load
    rules = {
        "either": is_open[used[-1].name] + is_open[used[-2].name] <= 1,
        "budget": sum(rent[n] * is_open[n] for n in rent) <= 0.99 * sum(rent[s.name] for s in used),
        "throughput": [load[name] >= 1.1 * used[0].load * is_open[name] for name in rent],
        "together": load[used[0].name] + load[used[-1].name] == used[0].load + used[-1].load - 31,
    }
    model.add(rules[rule])
    result = model.solve(gap=0.01, threads=1)
    assert (result.status, result.method, result.nodes < 200) == ("optimal", "decomposition", True)
    assert result.cost >= free.bound and result.design != free.design


@pytest.mark.slow
def test_least_loads_that_no_number_of_warehouses_can_share_are_refuted_at_once():
    model = build_model(generate("20-8-25-100", kind="plane", seed=2))
    # Six warehouses cannot hold the 1,518 units, and seven would need 1,519.
    model.add([model.load[name] >= 217 * each for name, each in model.open_warehouse.items()])
    result = model.solve(threads=1)
    assert (result.status, result.nodes) == ("infeasible", 0)


@pytest.mark.slow
def test_a_comparison_of_a_large_model_uses_the_search(large):
    network, _, used = large
    model = build_model(network)
    model.add(model.open_warehouse[used[-1].name] == 0)
    found = compare(model, segments=[4], gap=0.01, threads=1)
    for result in (found.exact, found.piecewise[0].result):
        assert result.stopped_by in ("gap", "model_solved")
        assert used[-1].name not in result.design.warehouses
