"""The search for large networks, run on tiny ones where brute force knows every design."""

import functools
import math

import numpy as np
import pytest

from compare import generate, solve
from cvxlift.solvers.options import SolverOptions
from echelon.lagrangian import choice
from echelon.lagrangian.coarse import heuristic
from echelon.lagrangian.coarse import search as coarse
from echelon.lagrangian.coarse.annealing import anneal_locations
from echelon.lagrangian.coarse.exact_bound import certify
from echelon.lagrangian.coarse.layout import initial_multipliers, layout_of, multipliers_for
from echelon.lagrangian.coarse.relaxation import CoarseRelaxation
from echelon.lagrangian.coarse.rounding import reassign
from echelon.lagrangian.coarse.scope import ScopePropagator, scope_of
from echelon.lagrangian.coarse.subgradient import CoarseAscent, WarmStart, subgradient_steps
from echelon.lagrangian.fine import search
from echelon.lagrangian.greedy import greedy_design
from echelon.lagrangian.reductions import reductions_of
from echelon.lagrangian.warm_up import warm_up
from echelon.network.domain import whole_domain
from echelon.network.propagation import propagate
from echelon.network.scaled import VARIANCE, Assignment
from echelon.network.scaling import scale
from echelon_support.budget import Budget
from instances import evaluate
from tests.echelon.lagrangian.nodes import on_chords
from tests.networks import cheapest_designs, in_odd_units, with_random_rules

SEEDS = range(56)
FIRST_ON_CHORDS = 36
KEPT = 12  # of each network's designs, the cheapest


@functools.cache
def case(seed):
    """A network, its root, and its cheapest designs with scaled costs; None if it has no root."""
    instance = in_odd_units(seed, **({"retailers": 5, "warehouses": 3} if seed % 2 else {}))
    if seed % 3 == 0:
        instance = with_random_rules(instance, seed)
    if not instance.retailers.need_service().any():
        return None
    network = scale(instance)
    domain = propagate(network, whole_domain(network))
    pricing = {}
    if domain and seed >= FIRST_ON_CHORDS:
        network, pricing["root"] = on_chords(network, domain, seed // 2)
    found = cheapest_designs(instance, KEPT, **pricing)
    return domain and (
        network,
        domain,
        [(c / network.cost_unit, Assignment(*d)) for c, *d in found],
    )


def cases():
    return filter(None, map(case, SEEDS))


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(heuristic, "LOCATION_WORK", 100)


@pytest.mark.slow
def test_any_multipliers_certify_a_true_bound():
    random, checked = np.random.default_rng(0), 0
    for network, domain, designs in cases():
        layout, plants = layout_of(network, domain), len(domain.sources)
        scope = ScopePropagator(network, domain, layout).narrowed(scope_of(domain, layout))
        if not designs:
            continue
        ascent = CoarseAscent(network, domain, layout, Budget(), 1000 / len(layout.demand))
        start = WarmStart(initial_multipliers(network, domain, layout).flat, scope.high)
        dual, out = ascent.ascend(scope, start, 4, 0.05, math.inf), ascent.solution
        for noise in (0.0, 0.01, 0.3):
            multipliers = multipliers_for(layout, dual.multipliers.flat)
            multipliers.flat[:] *= random.lognormal(0, noise, len(multipliers.flat))
            out.empty_cost[:] *= random.lognormal(0, 3 * noise, out.empty_cost.shape)
            out.usual[:] *= random.lognormal(0, 3 * noise, out.usual.shape)
            for ranged in (multipliers.row, multipliers.variance):
                ranged += random.exponential(10 * noise, ranged.shape)
            multipliers.row[np.isinf(scope.limits.T)] = 0.0
            relaxation = CoarseRelaxation(layout, scope, multipliers, ascent.shortlists, out)
            bound = certify(relaxation, 1e-3, 1e-3)
            for cost, (homes, plant_of, _) in designs:
                is_open = np.isin(np.arange(plants), plant_of[homes])
                with_pairs = out.if_forced[1, plant_of[homes]] + out.rise[plant_of[homes], homes]
                with_plants = out.if_forced[is_open.astype(int), np.arange(plants)]
                assert max(bound, *with_pairs, *with_plants) <= cost * (1 + 1e-9) + 1e-9
                variance = network.amounts_at_sites(Assignment(homes, plant_of))[0][
                    VARIANCE, :, None
                ]
                inside = (out.pieces.left <= variance + 1e-7) & (
                    variance - 1e-7 <= out.pieces.right
                )
                inside &= np.arange(inside.shape[1]) < out.pieces.number[:, None]
                rise = np.where(inside, out.pieces.value, np.inf).min(axis=1)
                assert (out.if_forced[1] + rise)[is_open].max() <= cost * (1 + 1e-9) + 1e-9
                checked += 1
    assert checked > 300


@pytest.mark.slow
@pytest.mark.parametrize("heuristics", [True, False])
def test_every_design_up_to_the_cutoff_stays_in_a_subtree(heuristics, monkeypatch):
    monkeypatch.setattr(search, "CUTOFF_MARGIN", 0.02)
    monkeypatch.setattr(coarse, "MISLEADING", math.inf)
    if not heuristics:
        monkeypatch.setattr(heuristic.CoarseHeuristic, "look", lambda *_: False)
    removed = 0
    for network, domain, designs in cases():
        tree = coarse.CoarseSearch(
            network, domain, Budget(options=SolverOptions(threads=1 + heuristics)), keep_leaves=True
        )
        outcome = tree.run()
        assert (outcome.stopped_by, outcome.infeasible) == ("model_solved", not designs)
        if designs:
            assert outcome.objective == pytest.approx(designs[0][0] * network.cost_unit, rel=1e-6)
            reduced = reductions_of(tree).domain
            for cost, design in designs:
                assert cost > tree.cutoff or reduced.contains(network, design)
                removed += not reduced.contains(network, design)
    assert removed > 20


def holds(scope, network, domain, design):
    amounts = zip(network.amounts_at_sites(design), network.echelons, strict=True)
    counts = [(amount.any(axis=0) & ~sites.forced).sum() for amount, sites in amounts]
    fewest, most = scope.open_range.T
    return scope.within(domain).contains(network, design) and all(
        (fewest <= counts) & (counts <= most)
    )


@pytest.mark.slow
def test_each_split_keeps_every_design(monkeypatch):
    monkeypatch.setattr(coarse, "MISLEADING", math.inf)
    monkeypatch.setattr(heuristic.CoarseHeuristic, "look", lambda *_: False)
    splits, real = [], coarse.CoarseSearch._parts

    def parts(tree, subtree, scope, *rest):
        splits.append((scope, real(tree, subtree, scope, *rest)))
        return splits[-1][1]

    monkeypatch.setattr(coarse.CoarseSearch, "_parts", parts)
    checked = 0
    for network, domain, designs in cases():
        splits.clear()
        tree = coarse.CoarseSearch(network, domain, Budget())
        tree.run()
        for scope, made in splits:
            narrowed = [(tree._propagator.narrowed(part), bound) for part, bound in made]
            for cost, design in designs if made else ():
                if holds(scope, network, domain, design):
                    checked += 1
                    assert any(
                        part and holds(part, network, domain, design) and bound <= cost + 1e-6
                        for part, bound in narrowed
                    )
    assert checked > 100


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["heavy", "equal", "skewed", "real", "pooling", "carbon"])
def test_both_searches_agree_on_every_family(kind, monkeypatch):
    instance = generate("3-3-6-16", kind=kind, seed=1)
    if kind == "carbon":
        instance = instance.replace(co2_cap=0.9 * evaluate(instance, solve(instance).design).co2)
    fine = solve(instance)
    monkeypatch.setattr(choice, "MOST_RETAILERS_FOR_FINE_ALONE", 0)
    monkeypatch.setattr(choice, "LEAST_FILL", 1e-9)
    both = solve(instance)
    assert fine.status == both.status == "optimal"
    assert both.cost == pytest.approx(fine.cost, rel=1e-6)


@pytest.mark.slow
def test_a_cap_on_co2_is_met_within_one_percent_in_a_few_nodes():
    instance = generate("10-5-15-80", kind="carbon", seed=1)
    free = evaluate(instance, solve(instance, gap=0.01, threads=1).design)
    capped = solve(instance.replace(co2_cap=0.85 * free.co2), gap=0.01, threads=1)
    assert (capped.status, capped.nodes < 200) == ("optimal", True)
    assert capped.bound > free.cost


def test_the_least_count_allows_for_what_equal_plants_cannot_fill():
    instance = generate("1-3-6-10", kind="equal")
    retailers = instance.retailers.replace(demand=np.full(10, 10.0))
    plants = instance.plants.replace(capacity=np.full(3, 50.0))
    warehouses = instance.warehouses.replace(capacity=np.full(6, 40.0))
    network = scale(instance.replace(retailers=retailers, plants=plants, warehouses=warehouses))
    domain = propagate(network, whole_domain(network))
    layout = layout_of(network, domain)
    scope = scope_of(domain, layout)
    assert (
        ScopePropagator(network, domain, layout).narrowed(scope).open_range[1, 0] == 3
    )  # 40 + 40 + 20
    scope.open_range[0, 1] = 2
    assert (
        ScopePropagator(network, domain, layout).narrowed(scope).open_range[1, 0] == 4
    )  # 40 + 10, twice


@pytest.mark.slow
def test_the_greedy_design_uses_the_networks_lanes_and_is_near_the_best_without_capacities():
    for network, domain, _ in cases():
        homes, plant_of, _ = greedy_design(network, domain, Budget())
        assert domain.serves[homes, np.arange(len(homes))].all()
        assert domain.sources[plant_of[homes], homes].all()
    instance = generate("1-1-30-80", kind="pooling", seed=2)
    network = scale(instance)
    first = greedy_design(network, propagate(network, whole_domain(network)), Budget())
    assert evaluate(instance, network.design(first)).cost <= 1.03 * solve(instance).cost


def test_the_coarse_and_the_fine_search_agree_on_a_larger_network(monkeypatch):
    instance = generate("6-3-8-40", kind="plane", seed=2)
    fine = solve(instance)
    monkeypatch.setattr(choice, "MOST_RETAILERS_FOR_FINE_ALONE", 0)
    alone, shared = (solve(instance, threads=threads) for threads in (1, 2))
    assert fine.status == alone.status == shared.status == "optimal"
    assert alone.cost == pytest.approx(fine.cost, rel=1e-6)
    assert shared.cost == pytest.approx(fine.cost, rel=1e-6)


def test_one_thread_repeats_itself():
    instance = generate("10-5-15-80", kind="plane", seed=1)
    first, second = (solve(instance, gap=0.01, threads=1) for _ in range(2))
    assert (first.design, first.nodes, first.bound) == (second.design, second.nodes, second.bound)


def test_a_failure_in_any_thread_ends_the_search(monkeypatch):
    real, calls = coarse.CoarseSearch._put_back, []

    def failing(*arguments):
        calls.append(None)
        if len(calls) == 3:
            raise ZeroDivisionError
        real(*arguments)

    monkeypatch.setattr(coarse.CoarseSearch, "_put_back", failing)
    with pytest.raises(ZeroDivisionError):
        solve(generate("10-5-15-80", kind="plane", seed=1), threads=2)
    assert len(calls) < 6


@pytest.mark.slow
def test_no_network_makes_a_kernel_compile_again():
    warm_up(large=True)
    for network, domain, _ in cases():
        coarse.CoarseSearch(network, domain, Budget()).run()
    solve(generate("10-5-15-80", kind="plane", seed=1), gap=0.01)
    assert [
        len(kernel.signatures)
        for kernel in (subgradient_steps, certify, anneal_locations, reassign)
    ] == [1] * 4
