"""The network's model under added constraints, against brute force."""

import itertools
import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import conic
import echelon
import piecewise
from compare import compare, sweep
from instances import InputError, evaluate
from tests.networks import (
    cheapest_designs,
    chords_of,
    in_odd_units,
    random_network,
    with_random_co2,
    with_random_rules,
)

SIZES = {"retailers": 5, "warehouses": 3, "plants": 2}


def stocks(instance, homes, plant_of):
    """Root of the load plus root of the variance, at each warehouse and then each plant."""
    retailers = instance.retailers
    amounts = np.array([retailers.demand, retailers.variance])[:, retailers.need_service()]
    pairs = (homes, len(instance.warehouses)), (plant_of[homes], len(instance.plants))
    return np.concatenate(
        [sum(np.sqrt(np.bincount(at, a, count)) for a in amounts) for at, count in pairs]
    )


def feasible_case(seed):
    """A network, in odd units or with rules for some seeds, and its designs from the cheapest."""
    for attempt in itertools.count(100 * seed):
        instance = (in_odd_units if seed % 3 == 1 else random_network)(attempt, **SIZES)
        if seed % 3 == 2:
            instance = with_random_rules(with_random_co2(instance, attempt), attempt)
        if len(designs := cheapest_designs(instance, most=10_000)) > 1:
            return instance, designs


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_a_root_that_rules_out_the_optimum_agrees_with_brute_force(seed):
    instance, designs = feasible_case(seed)
    sites = [("warehouse", name) for name in instance.warehouses.names]
    sites += [("plant", name) for name in instance.plants.names]
    at_best = stocks(instance, *designs[0][1:])
    busy = np.flatnonzero(at_best)
    site = busy[seed % len(busy)]
    room = 0.97 * at_best[site]

    def least(ranked):
        return next((c for c, *design in ranked if stocks(instance, *design)[site] <= room), None)

    model = echelon.build_model(instance)
    model.add(cp.sqrt(model.load[sites[site]]) + cp.sqrt(model.variance[sites[site]]) <= room)
    optimum = least(designs)
    expected = optimum and pytest.approx(optimum, rel=1e-6)
    for options in ({}, {"solver": "HiGHS"}, {"cone_form": "norm"}):
        result = model.solve(**options)
        assert result.status == ("infeasible" if optimum is None else "optimal")
        assert result.cost == expected
    assert conic.reformulate(model.problem).solve().value == expected
    rough = model.solve(segments=2)
    if optimum is None:
        assert (rough.status, rough.design) == ("infeasible", None)
    else:
        on_chords = cheapest_designs(instance, 10_000, chords_of(rough.approximation))
        assert rough.objective == pytest.approx(least(on_chords), rel=1e-6)
        assert rough.bound <= optimum * (1 + 1e-9) <= rough.cost * (1 + 2e-9)


@pytest.fixture
def model(network):
    return echelon.build_model(network)


@pytest.mark.slow
def test_without_constraints_the_figures_are_the_networks(network, model):
    ours, plain = (compare(each, segments=[1, 4]) for each in (model, network))
    for figure in ("z1", "z1_prime", "z2"):
        assert list(ours.to_frame()[figure]) == pytest.approx(list(plain.to_frame()[figure]))
    assert ours.z1_proven
    assert all(result.presolved for result in (ours.exact, ours.piecewise[0].result))
    rough = piecewise.approximate(model.problem, segments=2).solve()
    assert 0.9 * plain.z1 < rough.bound < plain.z1 <= rough.value * (1 + 1e-9)


def test_expressions_have_the_results_values_in_the_networks_units(model):
    result = model.solve()
    for site in result.sites:
        assert model.load[site.name].value == pytest.approx(site.load, abs=1e-6)
        assert model.variance[site.name].value == pytest.approx(site.variance, abs=1e-6)
    opened = [name for each in (model.open_plant, model.open_warehouse) for name in each]
    opened = [n for n in opened if {**model.open_plant, **model.open_warehouse}[n].value]
    assert opened == [site.name for site in result.sites]
    assert {r: w for (w, r), used in model.serve.items() if used.value} == result.design.retailers
    assert {w: p for (p, w), used in model.source.items() if used.value} == result.design.warehouses
    for bought in result.design.supply:
        assert model.supply[bought.supplier, bought.plant].value == pytest.approx(bought.quantity)


@pytest.mark.slow
def test_a_limit_on_purchases_is_kept_in_the_design(reference):
    network = echelon.load_instance(reference)
    model = echelon.build_model(network)
    free = model.solve()
    bought = max(free.design.supply, key=lambda shipment: shipment.quantity)
    model.add(model.supply[bought.supplier, bought.plant] <= bought.quantity / 2)
    found = sweep(model, segments=[2])
    for result in (found.exact, found.piecewise[0].result):
        amounts = {(s.supplier, s.plant): s.quantity for s in result.design.supply}
        assert amounts.get((bought.supplier, bought.plant), 0) <= bought.quantity / 2 + 1e-6
        assert evaluate(network, result.design).cost == result.cost > free.cost
    assert found.z1_proven


def test_a_site_that_must_open_serves_someone_and_one_forced_open_cannot_close(model):
    model.add([each == 1 for each in model.open_warehouse.values()])
    assert len(set(model.solve().design.retailers.values())) == 3
    model.add(model.open_plant["Sao_Paulo"] == 0)
    result = model.solve()
    assert (result.status, result.design) == ("infeasible", None)
    assert "added constraints" in result.reasons[0]


def test_a_name_that_two_echelons_share_needs_its_kind(network):
    renamed = network.replace(plants=network.plants.replace(names=("a b", "P")))
    model = echelon.build_model(renamed)
    assert list(model.load)[:2] == [("plant", "a b"), "P"]
    assert len(dict(model.load)) == len(model.load) == 5
    with pytest.raises(InputError, match="a plant and a warehouse"):
        model.load["a b"]


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda m: m.open_plant["Sao Paulo"], "no plant 'Sao Paulo'; did you mean"),
        (lambda m: m.serve["a b"], "a warehouse and a retailer"),
        (lambda m: m.add(m.load["a b"]), "takes CVXPY constraints"),
        (lambda m: m.add(True), "takes CVXPY constraints"),
        (
            lambda m: m.add(cp.sqrt(m.load["a b"]) <= 9) or m.solve("decomposition"),
            "Use auto or conic for added constraint 1",
        ),
        (lambda m: m.solve(breakpoints="adaptive"), "fixed breakpoints"),
        (lambda m: sweep(m, exact="minlp"), "would not see"),
        (
            lambda m: m.add(cp.geo_mean(cp.hstack([m.load["a b"], 2])) <= 1) or m.solve(),
            "has no rewrite where it stands",
        ),
    ],
)
def test_misuse_is_named(model, misuse, cause):
    with pytest.raises(InputError, match=cause):
        misuse(model)


def test_a_limit_leaves_a_valid_bound(model):
    result = model.solve(time_limit=1e-9)
    assert (result.status, result.stopped_by) == ("no_design", "time_limit")
    assert 0 < result.bound < model.solve().cost


@pytest.mark.slow
def test_the_storage_example_keeps_every_warehouse_within_its_room():
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "storage_limit.py"))
    limited = names["limited"]
    assert limited.status == "optimal"
    assert limited.cost > names["free"].cost
    assert max(names["peak_stocks"](limited).values()) <= names["room"] + 0.05
