"""Split deliveries: every exact method against the enumeration of vertices."""

import functools

import numpy as np
import pandas as pd
import pytest

from compare import compare, export, formulations, generate, solve
from echelon import build_model, check, evaluate, from_frames
from echelon.lagrangian import choice
from echelon.lagrangian.splits.search import SplitCoarseSearch
from echelon.network.scaled import Assignment, DeliveryRows
from echelon.network.scaling import scale
from echelon.network.shares import within_limits
from instances import Design, InputError, Instance, Result, load_instance
from instances.columns import Lanes, Retailers, Sites, Suppliers
from tests.echelon.solving.test_exact_methods import EXACT, assert_proves
from tests.networks import brute_force, chords_of, two_warehouses
from tests.split_networks import optimum_by_vertices, random_split_network, unsplit


@functools.cache
def enumerated(seed):
    """A network, its optimum, and its optimum without splits."""
    network = random_split_network(seed)
    return network, optimum_by_vertices(network), optimum_by_vertices(unsplit(network))


def kind_of(seed):
    _, optimum, whole = enumerated(seed)
    if optimum is None:
        return "infeasible"
    return "needs splits" if whole is None else "gains" if optimum < whole * (1 - 1e-6) else "same"


def seeds_that_split(count, products=False):
    seeds = (s for s in range(200) if bool(random_split_network(s).couplings()) == products)
    found = (seed for seed in seeds if kind_of(seed) in ("gains", "needs splits"))
    return [next(found) for _ in range(count)]


def crowded(demand=(6, 6, 6), **settings):
    """Two warehouses that hold 10 each. A unit costs 1 from A, and from B 2, 3 and 4."""
    names = list("xyz")[: len(demand)]
    return from_frames(
        warehouses=pd.DataFrame({"name": ["A", "B"], "capacity": 10, "fixed_cost": 100}),
        retailers=pd.DataFrame({"name": names, "demand": demand}),
        lanes=pd.DataFrame([[1, 1, 1], [2, 3, 4]], index=["A", "B"], columns=list("xyz"))[names],
        settings={"inventory": "no", "ignore": "suppliers, plants", **settings},
    )


@pytest.mark.slow
def test_the_search_on_random_networks():
    kinds = [kind_of(seed) for seed in range(60)]
    for seed in range(60):
        network, optimum, whole = enumerated(seed)
        result = assert_proves(network, optimum)
        assert whole is None or result.cost <= whole * (1 + 1e-6)
        assert set(result.design.shares if result.design else ()) <= {
            name
            for name, may in zip(network.retailers.names, network.may_split, strict=True)
            if may
        }
    assert min(map(kinds.count, ("infeasible", "needs splits", "gains", "same"))) >= 6


@pytest.mark.slow
def test_without_splits_the_vertices_give_the_brute_force_optimum():
    seeds = [seed for seed in range(40) if not enumerated(seed)[0].couplings()]
    pairs = [(enumerated(s)[2], brute_force(unsplit(enumerated(s)[0]))) for s in seeds]
    assert [ours for ours, _ in pairs] == pytest.approx([theirs for _, theirs in pairs])
    assert sum(ours is not None for ours, _ in pairs) >= 12


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in EXACT if name != "search"])
def test_models_on_random_networks(name):
    for seed in seeds_that_split(4):
        assert_proves(*enumerated(seed)[:2], **EXACT[name])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [38, 800])
def test_several_products_where_chords_alone_are_slow_or_a_retailer_may_not_split(seed):
    network, optimum, _ = enumerated(seed)
    assert network.couplings() == ("several products",)
    assert_proves(network, optimum)


@pytest.mark.slow
def test_the_coarse_search_on_random_networks(monkeypatch):
    monkeypatch.setattr(choice, "_kind", lambda network, is_coarse: SplitCoarseSearch)
    for seed in seeds_that_split(15):
        assert_proves(*enumerated(seed)[:2])


@pytest.mark.slow
def test_a_large_network_gains_from_splits_and_keeps_whole_retailers_whole():
    network = generate("6-4-10-55", kind="plane", seed=3)
    own = np.arange(55) % 2
    some = network.replace(retailers=network.retailers.replace(split_deliveries=own))
    results = [solve(n, gap=1e-4) for n in (network.replace(split_deliveries=True), some, network)]
    assert [result.status for result in results] == ["optimal"] * 3
    assert results[0].cost < results[2].bound
    assert results[0].bound <= results[1].cost and results[1].bound <= results[2].cost
    assert all(own[network.retailers.positions()[name]] for name in results[1].design.shares)


@pytest.mark.slow
def test_the_papers_base_case():
    result = solve(load_instance("paper").replace(split_deliveries=True))
    assert (result.status, round(result.cost, 2)) == ("optimal", 1_263_746.81)


@pytest.mark.parametrize("options", [{}, {"method": "conic", "presolve": False}])
def test_without_inventory_it_is_a_plain_milp(options):
    result = solve(crowded(split_deliveries="yes"), **options)
    assert (result.status, result.notes) == ("optimal", ())
    assert result.cost == pytest.approx(200 + 10 * 1 + 6 * 2 + 2 * 3)
    assert result.design.retailers == {"x": "B", "y": "A", "z": "A"}
    assert list(result.design.shares) == ["y"]
    assert dict(result.design.shares["y"]) == pytest.approx({"A": 2 / 3, "B": 1 / 3})
    assert Result.from_dict(result.to_dict()) == result


@pytest.mark.parametrize("demand", [(6, 6, 6), (15,)])
def test_an_infeasible_network_names_the_setting_that_would_help(demand):
    for found in (solve(crowded(demand)), check(crowded(demand))):
        assert found.status == "infeasible"
        assert "set split_deliveries to yes" in found.reasons[-1]
    assert check(crowded(demand, split_deliveries="yes")).status == "feasible"
    assert not any("split_deliveries" in reason for reason in solve(crowded((9, 9, 9))).reasons)


def test_the_advice_on_a_large_retailer_names_what_stands_in_the_way():
    network = crowded((15, 1))
    barred = network.retailers.replace(split_deliveries=[0, 1], variance=1)
    varied = network.replace(retailers=network.retailers.replace(variance=1))
    for each, advice in (
        (network.replace(retailers=barred), "change its split_deliveries to yes"),
        (network.replace(pinned_retailers={"x": "A"}), "remove its pin and set split_deliveries"),
        (varied.replace(correlation=0.3), "enter it as two retailers"),
    ):
        assert advice in solve(each).reasons[0]


def test_a_share_carries_its_part_of_the_mean_and_of_the_variance():
    network = two_warehouses().replace(split_deliveries=True)
    design = Design(
        {"R1": "B", "R2": "B"}, {"A": "P", "B": "P"}, shares={"R1": {"A": 0.25, "B": 0.75}}
    )
    priced = evaluate(network, design)
    assert [(site.load, site.variance) for site in priced.sites] == [
        (25, 25),
        (4, 2.25),
        (21, 22.75),
    ]
    assert priced.costs["warehouse_to_retailer"] == 4 * 1 + 12 * 3 + 9 * 1
    assert priced.costs["warehouse_safety_stock"] == pytest.approx(2 * (1.5 + 22.75**0.5))
    assert sum(row.cost for row in priced.cost_to_serve) == pytest.approx(priced.cost)
    refused = evaluate(two_warehouses(), design)
    assert (priced.feasible, refused.cost) == (True, priced.cost)
    assert refused.violations == (
        "retailer R1 has 2 warehouses, but split_deliveries does not allow that",
    )
    assert solve(network, start=design, time_limit=1e-9).design.shares == design.shares


@pytest.mark.parametrize(
    ("shares", "cause"),
    [
        ({"A": 0.5, "B": 0.4}, "add up to 0.9"),
        ({"A": 1.5, "B": -0.5}, "from 0 to 1"),
        ({"A": 1}, "no share"),
    ],
)
def test_shares_that_make_no_sense_are_refused(shares, cause):
    with pytest.raises(InputError, match=cause):
        Design({"R1": "B"}, {}, shares={"R1": shares})


def test_splits_are_refused_by_name_where_their_stock_is_not_defined():
    network = two_warehouses()
    design = Design({"R2": "B"}, {"A": "P", "B": "P"}, shares={"R1": {"A": 0.5, "B": 0.5}})
    coupled = {
        "correlated demand": network.replace(correlation=0.3),
        "lead-time variability": network.replace(
            plants=network.plants.replace(lead_time_variance=1)
        ),
    }
    for name, each in coupled.items():
        with pytest.raises(InputError, match=f"split_deliveries cannot go with {name}"):
            each.replace(split_deliveries=True)
        with pytest.raises(InputError, match=f"the split of 'R1' cannot go with {name}"):
            evaluate(each, design)


def test_an_idle_warehouse_meets_a_least_count_only_if_it_could_take_a_share():
    assert solve(crowded((5,), min_warehouses=2)).status == "infeasible"
    result = solve(crowded((5,), min_warehouses=2, split_deliveries="yes"))
    assert (result.status, result.cost, result.design.shares) == ("optimal", 205, {})
    assert set(result.design.warehouses) == {"A", "B"}


def test_the_settings_change_a_fingerprint_only_when_they_are_used():
    network = two_warehouses()
    assert network.replace(split_deliveries=False, service_distance=5) == network
    by_column = network.replace(retailers=network.retailers.replace(split_deliveries=[1, np.nan]))
    assert len({network, network.replace(split_deliveries=True), by_column}) == 3


@pytest.mark.parametrize("share", [1 / 3 - 2e-8, 1 / 3])
def test_a_solvers_shares_are_moved_until_they_fit(share):
    network = scale(crowded(split_deliveries="yes"))
    rows = np.array([[1, 0, 1, 0, 1], [0, 1, 1, 2, 2]])
    parts = DeliveryRows(*rows, np.array([1, 1 - share, share, 1 - 1e-8, 1e-8]))
    design = network.design(within_limits(network, Assignment.of(parts, np.zeros(2, int))))
    assert evaluate(network.instance, design).feasible and list(design.shares) == ["y"]
    assert design.shares["y"]["B"] == pytest.approx(1 / 3, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("presolve", [True, False])
def test_compare_brackets_the_optimum(presolve):
    for seed in seeds_that_split(3):
        network, optimum, _ = enumerated(seed)
        found = compare(network, segments=2, presolve=presolve)
        (row,) = found.piecewise
        assert (found.z1_proven, found.exact.method) == (True, "decomposition")
        assert found.z1 == pytest.approx(optimum, rel=1e-6)
        on_chords = optimum_by_vertices(network, chords_of(row.result.approximation))
        assert row.z1_prime == pytest.approx(on_chords, rel=1e-6)
        assert row.z2 - row.z1_prime <= row.result.approximation.error_bound + 1e-6 * optimum


def test_cones_give_way_to_refined_chords_or_are_refused(tmp_path):
    network = two_warehouses().replace(split_deliveries=True)
    result = solve(network, method="conic", presolve=False)
    assert (result.status, result.method) == ("optimal", "refined")
    assert "cone of a square root is not exact" in result.notes[0]
    with pytest.raises(InputError, match="no conic model: use the piecewise method"):
        export(network, tmp_path / "model.lp")
    with pytest.raises(InputError, match="not exact with split_deliveries"):
        solve(network, cone_form="cuts")
    listed = formulations(network, formulation="tight", encoding="incremental")
    assert [model.result.method for model in listed.models] == ["piecewise"]
    assert "no conic model" in listed.left_out[0]


@pytest.mark.parametrize("presolve", [True, False])
def test_a_model_takes_linear_rows_on_shares(presolve):
    model = build_model(crowded(split_deliveries="yes"))
    model.add(model.serve["A", "z"] <= 0.75)
    result = model.solve(presolve=presolve)
    assert result.cost == pytest.approx(200 + 10 * 1 + 6 * 2 + 0.5 * 3 + 1.5 * 4)
    assert model.serve["B", "z"].value == pytest.approx(0.25)
    model.add(model.load["A"] ** 2 <= 90)
    with pytest.raises(InputError, match="split_deliveries takes only constraints that are linear"):
        model.solve(presolve=presolve)


def test_a_prohibitive_lane_does_not_mislead_the_solver_after_the_search():
    """Given the search's cutoff, SCIP sends a trace of R1 along it, and its bound is too high."""
    network = Instance(
        Suppliers(("S",), 10.37, 21.58),
        Sites(
            ("P1", "P2"), [23.61, 17.84], [783.28, 193.43], 0, 0, 0, handling_cost=[14.84, 19.88]
        ),
        Sites(("W1", "W2"), [5.134, np.inf], [557.59, 327.2], 0, 0, 0, handling_cost=[17.37, 17]),
        Retailers(("R1", "R2"), [3.48, 6.88], [19.49, 22.77], split_deliveries=[1, 0]),
        Lanes.from_matrix([[27.29, 84.89]]),
        Lanes.from_matrix([[57.38, 65.6], [29.29, 92.43]]),
        Lanes.from_matrix([[11.79, 29.36], [1e9, 93.66]]),
    )
    by_hand = 783.28 + 557.59 + 327.2 + 3.48 * 150.25 + 6.88 * 239.97  # P1 feeds both
    assert_proves(network, by_hand, method="conic")
