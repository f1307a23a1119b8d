"""The service rule in scenarios, sensitivity runs and frontiers."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from compare import frontier, scenarios, sensitivity
from echelon.planning.pages.pages import plan_page
from echelon.planning.scenario_file import read_scenarios
from instances import InputError, evaluate, write_instance
from instances.generators import generate
from tests.echelon.planning.support import near_and_far, with_lengths
from tests.echelon.planning.test_frontier import three_routes
from tests.echelon.planning.test_scenarios import changed
from tests.networks import all_designs, random_network, two_warehouses, with_random_co2

pytestmark = pytest.mark.usefixtures("in_process")


def ruled(share=0.25):
    return near_and_far().replace(service_distance=100, service_share=share)


def column(record, name):
    return [row[name] for row in record.rows()]


def cells(page, name):
    """A table as people read it, by heading."""
    table = next(table for table in page.tables if table.name == name)
    texts = zip(*([cell.text for cell in row] for row in table.cells()), strict=True)
    return {each.heading: list(text) for each, text in zip(table.columns, texts, strict=True)}


@pytest.mark.parametrize(
    ("entries", "rule"),
    [
        ("service_share = 0.9", (100, 0.9)),
        ('service_share = "99.9 %"', (100, 0.999)),
        ('service_share = "none"', (100, None)),
        ("service_distance = 250", (250, 0.25)),
        ('service_distance = "100 miles"', (100 * 1.609344, 0.25)),
        ('service_distance = "none"', (None, None)),
        ("scale.retailers.demand = 2", (100, 0.25)),
    ],
)
def test_a_scenario_changes_or_lifts_the_rule(entries, rule):
    found = changed(entries, ruled())
    assert (found.service_distance, found.service_share) == rule


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ("service_share = 90", 'service_share: needs a share from 0 to 1, such as 0.9 or "90%"'),
        ('service_share = "most"', "needs a share from 0 to 1"),
        ("service_share = 0.9", "service_share needs service_distance"),
        ('service_distance = "5 hours"', 'such as 500, "500 km" or "500 miles"'),
        ("service_distance = -1", "at least 0"),
        ('set.lanes.distance = { "P -> A" = 5 }', "only a lane to a retailer has a distance"),
        ("add.lanes.distance = -60", "would be -10 for B -> R1"),
    ],
)
def test_a_wrong_rule_is_named(entries, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        changed(entries, near_and_far())


def test_a_distance_alone_is_said_to_be_no_rule(caplog):
    changed("scale.lanes.distance = 2", near_and_far())
    assert not caplog.text
    changed("service_distance = 100", near_and_far())
    assert "service_distance is a rule only with a service_share" in caplog.text


def test_lengths_stay_with_their_lanes():
    cut = changed('close = ["A -> R2", "B", "R1"]', ruled())
    assert cut.lane_lengths.tolist() == [300, 500, 50, 100, 200]
    assert changed('set.lanes.unit_cost = { "A -> R2" = 1 }', cut).lane_lengths[1] == 400
    plane = generate("1-1-2-3", kind="plane")
    lane = f'"{plane.warehouses.names[0]} -> {plane.retailers.names[1]}"'
    cut = changed(f"close = {lane}", plane)
    assert cut.lane_lengths.tolist() == np.delete(plane.lane_lengths, 1).tolist()
    cut = changed("scale.lanes.distance = 1", cut)
    reopened = changed(f"set.lanes.unit_cost = {{ {lane} = 1 }}", cut)
    assert reopened.lane_lengths.tolist() == plane.lane_lengths.tolist()


def test_a_new_lane_needs_its_distance_under_a_rule():
    base = with_lengths(near_and_far(), [[300, 400, 500], [50, 100, np.nan]])
    base = changed('close = "B -> R3"', base).replace(service_distance=100, service_share=0.2)
    opening = 'set.lanes.unit_cost = { "B -> R3" = 1 }'
    with pytest.raises(InputError, match=r"missing from B to R3: give it, as in set.lanes.dist"):
        changed(opening, base)
    found = changed('set.lanes.distance = { "B -> R3" = 80 }\n' + opening, base)
    assert (found.lane_lengths[-1], found.service_share) == (80, 0.2)
    assert changed(opening + '\nservice_share = "none"', base).service_share is None
    assert changed("set.lanes.distance = 5", two_warehouses()).distance_unit is None


def test_scenarios_show_their_service_at_one_distance():
    """All from A costs 100. B takes R1 for 50 + 30 more, or R2 for 50 + 60 more."""
    text = """
    lifted.service_distance = "none"
    tight.service_distance = 50
    much.service_share = "40%"
    """
    found = scenarios(ruled(), tomllib.loads(text))
    assert column(found, "cost") == [180, 100, 180, None]
    assert column(found, "mean_distance") == [345, 420, 345, None]
    assert column(found, "share_within") == [0.3, 0, 0.3, None]
    assert column(found, "within_distance") == [100, 100, 100, None]
    assert column(found, "kept_feasible") == [True, True, True, False]
    assert found.rows()[1]["saving"] == 80
    assert found.to_dict()["scenarios"][0]["service"]["max_distance"] == 500
    page = plan_page(found)
    assert cells(page, "scenarios")["Within 100 km"] == ["30.00%", "0.00%", "30.00%", "-"]
    assert page.lead == "The base costs 180 per period. “lifted” costs 80 per period less (44%)."


def test_a_cheaper_design_that_breaks_the_rule_is_not_borrowed():
    what_if = {"rule": {"service_distance": 100, "service_share": 0.1}}
    assert read_scenarios(what_if, near_and_far())[0].changes == (
        "service distance 100 km",
        "service share 10%",
    )
    base, row = scenarios(near_and_far(), what_if).rows()
    assert (base["cost"], row["cost"], row["kept_cost"], row["saving"]) == (100, 180, 100, None)
    assert "service_share asks for 10% of demand" in row["kept_violations"]


def test_sensitivity_varies_the_rule():
    found = sensitivity(ruled(), vary="service_share", range=(0, 8), points=2)
    assert column(found, "cost") == [100, 180, None]
    assert found.series[0].answers[-1].instance.service_share == 1
    found = sensitivity(ruled(), vary="service_distance", range=(0.4, 4), points=2)
    assert column(found, "cost") == [None, 180, 100]
    assert found.switch_rows()[0]["break_even"] == pytest.approx(3, abs=1e-5)
    with pytest.raises(InputError, match="has no service rule"):
        sensitivity(near_and_far(), vary="service_share")


def pareto_set(network, lengths, distance):
    needy = np.flatnonzero(network.retailers.need_service())
    demand, front = network.retailers.demand[needy], []
    for cost, far in sorted(
        (design.cost, demand @ (lengths[design.warehouse_of, needy] > distance) / demand.sum())
        for design in all_designs(network)
    ):
        if not front or 1 - far > front[-1][1] + 1e-9:
            front = [p for p in front if p[0] < cost * (1 - 1e-9)] + [(cost, 1 - far)]
    return front


@pytest.mark.slow
def test_the_complete_front_of_shares_is_the_pareto_set():
    sizes = []
    for seed in range(10):
        network = with_random_co2(random_network(seed, 4, 3, 2), seed)
        shape = len(network.warehouses), len(network.retailers)
        lengths = np.random.default_rng(seed).integers(1, 10, shape)
        network, expected = with_lengths(network, lengths), pareto_set(network, lengths, 5)
        found = frontier(network, against="service-share", service_distance=5, complete=True, gap=0)
        points = [point for point in found.points if point.answer.best]
        listed = [(point.answer.cost, point.value) for point in points]
        assert np.ravel(listed) == pytest.approx(np.ravel(expected), rel=1e-7), seed
        assert (found.complete, found.continuous) == (bool(expected), False)
        for point in points:
            rule = network.replace(service_distance=5, service_share=point.value)
            assert evaluate(rule, point.answer.design).feasible
            assert point.answer.status == "optimal"
        sizes.append(len(expected))
    assert sum(size > 1 for size in sizes) >= 4


def test_the_front_of_shares_replaces_the_rule_and_drops_dominated_points():
    """R2 alone from B is 20% for 210, and R1 alone is 30% for 180. Both do not fit."""
    found = frontier(ruled(0.3), against="service-share", points=4)
    assert [(row["value"], row["cost"]) for row in found.rows()] == [(0, 100), (0.3, 180)]
    page = plan_page(found)
    assert page.finding == (
        "Raising the share of demand within 100 km from 0% to 30% costs 80 per period more (80%)."
    )
    assert "No design serves more than 30% within that distance." in page.lead
    rows = frontier(ruled(), against="service-share", values=[0.1, 0.9]).rows()
    assert [(row["value"], row["status"]) for row in rows] == [
        (0.3, "optimal"),
        (0.9, "infeasible"),
    ]


def test_the_other_frontiers_keep_the_rule():
    counts = frontier(ruled(), against="warehouses")
    assert (column(counts, "cost"), column(counts, "share_within")) == ([None, 180], [None, 0.3])
    assert column(frontier(ruled(), values=[0.9]), "cost") == [180]
    routes = with_lengths(three_routes(), [[1], [1], [9]])
    routes = routes.replace(service_distance=5, service_share=1)
    assert column(frontier(routes, against="co2", complete=True), "value") == [30, 20]


@pytest.mark.slow
def test_the_command_draws_the_front_of_shares(echelon):
    write_instance(generate("1-1-3-6", kind="plane"), "net")
    command = ("frontier", "net", "--against", "service-share", "--points", "3", "--out", "out")
    code, printed, _ = echelon(*command, "--service-distance", "200miles")
    assert (code, "Demand within 321.869 km" in printed) == (0, True)
    assert '<figure id="frontier"' in Path("out/report.html").read_text(encoding="utf-8")
    record = json.loads(echelon(*command, "--service-distance", "321.8688", "--json")[1])
    assert record["against"] == "service-share"
    assert all(point["value"] == point["share_within"] for point in record["points"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "give --service-distance"),
        ({"service_distance": "far"}, "the service distance: needs a distance"),
        ({"service_distance": -1}, "at least 0"),
        ({"service_distance": 5, "values": 90}, "shares from 0 to 1"),
        ({"service_distance": 5, "complete": True, "step": 5}, "a fraction of demand"),
        ({"service_distance": 5, "against": "co2"}, "only to the frontier against service-share"),
        ({"instance": two_warehouses()}, "has no distances"),
    ],
)
def test_a_front_of_shares_says_what_it_lacks(arguments, cause):
    with pytest.raises(InputError, match=cause):
        frontier(**{"instance": near_and_far(), "against": "service-share"} | arguments)
