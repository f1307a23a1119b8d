"""The service distance: its figures by hand, and its rule against brute force."""

import functools

import highspy
import numpy as np
import pytest

from compare import export, generate, solve
from echelon import build_model, evaluate
from echelon.lagrangian import choice
from echelon.lagrangian.coarse.search import CoarseSearch
from instances import Design, InputError, Result
from instances.distances import Distances
from instances.provenance import Provenance
from tests.echelon.solving.test_exact_methods import EXACT, assert_proves
from tests.networks import (
    brute_force,
    in_odd_units,
    two_warehouses,
    with_random_rules,
    with_random_service_rule,
)

NEAREST = Design({"R1": "A", "R2": "B"}, {"A": "P", "B": "P"})
ALL_AT_B = Design({"R1": "B", "R2": "B"}, {"B": "P"})


def measured(lengths=(40, 700, 600, 90), **rule):
    """From A to R1 and R2, which need 16 and 9, and then from B. Without a rule B serves both."""
    network = two_warehouses()
    lanes, names = network.warehouse_lanes, (("A", "B"), ("R1", "R2"))
    distances = Distances(*names, lanes.origin, lanes.destination, np.array(lengths, float), "mile")
    return network.replace(provenance=Provenance(distances=distances), **rule)


@functools.cache
def ruled(seed):
    """A network with a rule, its optimum, and its optimum without the rule."""
    network = in_odd_units(seed, retailers=4, warehouses=3, plants=2)
    network = with_random_service_rule(
        with_random_rules(network, seed) if seed % 2 else network, seed
    )
    return network, brute_force(network), brute_force(network.replace(service_share=None))


def seeds_where_it_binds(count):
    found = (s for s in range(200) if ruled(s)[1] and ruled(s)[1] > ruled(s)[2] * (1 + 1e-6))
    return [next(found) for _ in range(count)]


def test_the_figures_by_hand_beside_the_baselines():
    result = solve(measured(service_distance=90), baseline=NEAREST)
    new, today = result.service, result.baseline.service
    assert (new.unit, new.mean_distance, new.max_distance) == (
        "mile",
        (16 * 600 + 9 * 90) / 25,
        600,
    )
    assert [row.distance for row in new.within] == [25, 50, 90, 100, 250, 500]
    assert [row.share for row in new.within] == [0, 0, 0.36, 0.36, 0.36, 0.36]
    assert [row.share for row in today.within] == [0, 0.64, 1, 1, 1, 1]
    assert Result.from_dict(result.to_dict()) == result
    assert solve(two_warehouses()).service is None
    assert measured().provenance.distances.of(NEAREST.retailers) == {"R1": 40, "R2": 90}


def test_coordinates_stand_in_for_a_missing_length():
    network = measured((40, 700, np.nan, 90))
    assert evaluate(network, ALL_AT_B).service.unmeasured == 0.64
    with pytest.raises(InputError, match=r"distance of every lane .* missing from B to R1"):
        network.replace(service_distance=100, service_share=0.5)
    placed = network.replace(
        warehouses=network.warehouses.replace(latitude=0, longitude=0),
        retailers=network.retailers.replace(latitude=0, longitude=1),
    )
    assert placed.lane_lengths == pytest.approx([40, 700, 69.09, 90], abs=0.01)


def test_the_rule_by_hand():
    assert solve(measured(service_distance=90, service_share=0.36)).design.retailers["R1"] == "B"
    network = measured(service_distance=90, service_share=0.37)
    assert solve(network).design.retailers == NEAREST.retailers
    (broken,) = evaluate(network, ALL_AT_B).violations
    assert broken.endswith("within the service_distance of 90 miles, but only 36% is")
    assert network != measured((95, 700, 600, 90), service_distance=90, service_share=0.37)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"service_share": 0.9}, "needs service_distance"),
        ({"service_distance": 9, "service_share": 90}, "from 0 to 1"),
    ],
)
def test_an_unclear_rule_is_refused(rule, cause):
    with pytest.raises(InputError, match=cause):
        measured(**rule)


def test_a_rule_that_cannot_be_met_says_what_can():
    (reason,) = solve(measured(service_distance=50, service_share=0.7)).reasons
    assert "at most 64% can be" in reason and reason.endswith("so near to R2")
    reasons = solve(measured(service_distance=90, service_share=0.7, max_warehouses=1)).reasons
    assert "max_warehouses is 1" in reasons and reasons[-1].endswith("other rules reaches 36%")


def test_a_model_and_a_model_file_keep_to_the_rule(tmp_path):
    network = measured(service_distance=90, service_share=0.9)
    model = build_model(network)
    model.add(model.open_plant["P"] >= 1)
    for options in ({}, {"presolve": False}):
        assert model.solve(**options).design.retailers == NEAREST.retailers
    distances = network.provenance.distances.renamed(
        {"A": "A 1", "B": "B 1"}, {"R1": "R1", "R2": "R2"}
    )
    spaced = network.replace(
        warehouses=network.warehouses.replace(names=("A 1", "B 1")),
        provenance=Provenance(distances=distances),
    )
    export(spaced, tmp_path / "model.lp", segments=2)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "model.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(solve(network, segments=2).objective)


@pytest.mark.slow
def test_the_search_on_random_rules():
    statuses = [assert_proves(*ruled(seed)[:2]).status for seed in range(50)]
    assert min(statuses.count("optimal"), statuses.count("infeasible")) >= 8
    assert max(seeds_where_it_binds(10)) < 50


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in EXACT if name != "search"])
def test_models_on_random_rules(name):
    for seed in seeds_where_it_binds(3):
        assert_proves(*ruled(seed)[:2], **EXACT[name])


@pytest.mark.slow
def test_the_coarse_search_on_random_rules(monkeypatch):
    monkeypatch.setattr(choice, "_kind", lambda network, is_coarse: CoarseSearch)
    for seed in seeds_where_it_binds(12):
        assert_proves(*ruled(seed)[:2])


@pytest.mark.slow
def test_a_large_network_pays_for_its_rule():
    network = generate("6-4-12-55", kind="plane", seed=3).replace(service_distance=250)
    free = solve(network, gap=1e-3)
    share = free.service.share_within(250) + 0.1
    result = solve(network.replace(service_share=share), gap=1e-3)
    assert result.status == "optimal" and result.bound > free.cost
    assert result.service.share_within(250) >= share
