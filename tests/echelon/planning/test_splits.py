"""Split deliveries in scenarios, sensitivity runs and frontiers."""

import itertools
import math
import tomllib

import numpy as np
import pytest
from scipy.optimize import linprog

from compare import frontier, scenarios, sensitivity
from echelon.planning import walk
from echelon.planning.pages.pages import plan_page
from instances import InputError
from instances.columns import Lanes, Retailers, Sites
from tests.echelon.planning.support import near_and_far, with_lengths
from tests.echelon.planning.test_frontier import three_routes
from tests.echelon.planning.test_scenarios import changed
from tests.echelon.planning.test_service import column

pytestmark = pytest.mark.usefixtures("in_process")


def short_of_room():
    """A holds 90 of the 100 units. B takes 10 of R1 for 50 + 10 more, or all of it for 50 + 30."""
    return changed("set.warehouses.capacity.A = 90\nsplit_deliveries = true", near_and_far())


def test_a_scenario_sets_the_setting_and_the_column(caplog):
    own = changed('set.retailers.split_deliveries = { "*" = true, R2 = "no" }', near_and_far())
    assert own.may_split.tolist() == [True, False, True]
    freed = changed('set.retailers.split_deliveries = { R1 = "none" }', own)
    assert freed.may_split.tolist() == [False, False, True]
    assert changed("scale.retailers.demand = 2", own).may_split.tolist() == [True, False, True]
    assert changed("scale.retailers.demand = 2", short_of_room()).may_split.all()
    assert not changed("split_deliveries = false", short_of_room()).may_split.any()
    assert not caplog.text
    changed("split_deliveries = true", own)
    assert "the retailers' column overrides it" in caplog.text


def test_only_the_finished_network_must_allow_its_splits():
    varying = "set.warehouses.lead_time_std_dev = 1\n"
    with pytest.raises(InputError, match="split_deliveries cannot go with lead-time variability"):
        changed(varying, short_of_room())
    whole = changed(varying + "split_deliveries = false", short_of_room())
    steady = "set.retailers.split_deliveries = true\nset.warehouses.lead_time_std_dev = 0"
    assert changed(steady, whole).may_split.all()


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ("split_deliveries = 0.5", "needs true or false"),
        ('set.retailers.split_deliveries = "often"', "needs true or false"),
        ("scale.retailers.split_deliveries = 2", "can only be set"),
    ],
)
def test_a_wrong_switch_is_named(entries, cause):
    with pytest.raises(InputError, match=cause):
        changed(entries)


def test_the_base_design_keeps_its_shares():
    text = """
    whole.split_deliveries = false
    tighter.set.warehouses.capacity.A = 85
    looser.set.warehouses.capacity.A = 95
    varying = { split_deliveries = false, set.warehouses.lead_time_std_dev = 1 }
    """
    found = scenarios(short_of_room(), tomllib.loads(text), gap=0)
    assert found.base.design.shares["R1"] == pytest.approx({"A": 2 / 3, "B": 1 / 3})
    assert column(found, "cost") == pytest.approx([160, 180, 165, 155, 180])
    assert column(found, "kept_feasible") == [True, False, False, True, False]
    assert column(found, "kept_cost") == pytest.approx([160, 160, 160, 160, None])
    moved, reshared = "reassigns 1 retailer", "changes the shares of 1 retailer"
    assert column(found, "redesign") == [None, moved, reshared, reshared, moved]
    assert found.rows()[3]["saving"] == pytest.approx(5)
    finding = "The base design can be improved in 1 of 4 scenarios and must change in 3."
    assert plan_page(found).finding == finding
    assert "it splits R1" in found.rows()[4]["kept_violations"]


def test_a_split_design_is_not_lent_to_a_base_without_splits():
    base = short_of_room().replace(split_deliveries=False)
    for network in (base, changed("set.warehouses.lead_time_std_dev = 1", base)):
        text = "split = { split_deliveries = true, set.warehouses.lead_time_std_dev = 0 }"
        found = scenarios(network, tomllib.loads(text))
        assert column(found, "cost") == pytest.approx([180, 160])
        assert column(found, "saving") == pytest.approx([None, 20])


def test_other_shares_alone_are_no_change_of_design():
    found = sensitivity(short_of_room(), vary="demand", range=(0.85, 1.15), points=4, gap=0)
    assert column(found, "cost") == pytest.approx([85, 150, 160, 170, 190])
    assert column(found, "design_number") == [2, 1, 1, 1, 1]
    (switch,) = found.switch_rows()
    assert (switch["after"], switch["by"], switch["break_even"]) == (0.85, 0.95, None)


def random_split_network(seed):
    rng = np.random.default_rng(seed)
    demand = rng.integers(5, 40, 4)
    network = near_and_far().replace(
        warehouses=Sites(
            "ABC", rng.uniform(0.35, 0.8, 3) * demand.sum(), rng.uniform(0, 90, 3), 0, 0, 0
        ),
        retailers=Retailers(("R1", "R2", "R3", "R4"), demand, 0),
        plant_lanes=Lanes.from_matrix(np.zeros((1, 3))),
        warehouse_lanes=Lanes.from_matrix(rng.uniform(1, 9, (3, 4))),
    )
    network = with_lengths(network, rng.integers(1, 10, (3, 4)))
    return network.replace(split_deliveries=True, service_distance=4)


def least_by_linear_programs(network, share, rates=None):
    """Over every set of open warehouses. With `rates`, those are the only costs."""
    sites, demand, least = network.warehouses, network.retailers.demand, math.inf
    near = (network.lane_lengths <= network.service_distance).astype(float)
    for is_open in map(np.array, itertools.product((0, 1), repeat=3)):
        answer = linprog(
            network.warehouse_lanes.unit_cost if rates is None else rates,
            A_ub=np.vstack([np.kron(np.eye(3), np.ones(4)), -near]),
            b_ub=[*(sites.capacity * is_open), -share * demand.sum()],
            A_eq=np.kron(np.ones(3), np.eye(4)),
            b_eq=demand,
        )
        if answer.status == 0:
            least = min(least, answer.fun + (rates is None) * (sites.fixed_cost @ is_open))
    return least


@pytest.mark.slow
def test_the_front_of_shares_agrees_with_linear_programs():
    sizes = []
    for seed in range(6):
        network = random_split_network(seed)
        found = frontier(network, against="service-share", points=4)
        rows, total = found.rows(), network.retailers.demand.sum()
        for row in rows:
            expected = least_by_linear_programs(network, row["value"])
            assert (row["status"], row["cost"]) == ("optimal", pytest.approx(expected, rel=1e-7))
        far = least_by_linear_programs(network, 0, rates=1.0 * (network.lane_lengths > 4))
        assert rows[0]["cost"] == pytest.approx(least_by_linear_programs(network, 0), rel=1e-7)
        assert rows[-1]["value"] == pytest.approx(1 - far / total, abs=1e-7)
        assert (found.continuous, found.complete) == (len(rows) > 1, False)
        sizes.append(len(rows))
    assert sum(size > 2 for size in sizes) >= 4


def test_a_complete_front_with_splits_ends(monkeypatch):
    """B and C are open, so each unit that moves from B to C costs 1 and saves 1 of CO2."""
    monkeypatch.setattr(walk, "CURVE_POINTS", 3)
    text = 'close = "A"\nopen = ["B", "C"]\nset.lanes.unit_cost."C -> R" = 2\nsplit_deliveries = 1'
    network = changed(text, three_routes())
    found = frontier(network, against="co2", complete=True, gap=0)
    assert column(found, "value") == pytest.approx([20, 15, 10])
    assert column(found, "step") == pytest.approx([None, 5, 5])
    assert (found.continuous, found.complete) == (True, False)


def test_one_split_retailer_can_keep_every_warehouse_at_work():
    network = changed("set.warehouses.capacity = 4\nsplit_deliveries = true", three_routes())
    found = frontier(network, against="warehouses")
    assert column(found, "status") == ["infeasible", "infeasible", "optimal"]
