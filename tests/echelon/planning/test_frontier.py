"""Frontiers against enumeration."""

import json
import math
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest

from compare import frontier
from instances import evaluate, write_instance
from instances.columns import Lanes, Retailers, Sites
from tests.echelon.planning.support import near
from tests.networks import (
    all_designs,
    brute_force,
    random_network,
    two_warehouses,
    with_random_co2,
    with_random_rules,
)


def with_clean_suppliers(instance):
    """Then purchases cannot trade cost for CO2, and the front is a finite set."""
    return instance.replace(supplier_lanes=instance.supplier_lanes.replace(co2=0))


def pareto_set(instance):
    front = []
    for cost, co2 in sorted((design.cost, design.co2) for design in all_designs(instance)):
        if not front or co2 < front[-1][1] * (1 - 1e-9):
            front = [p for p in front if p[0] < cost * (1 - 1e-9)] + [(cost, co2)]
    return front


def listed(front):
    return [(row["cost"], row["co2"]) for row in front.rows() if row["cost"] is not None]


def three_routes():
    """One retailer of 10 units; the middle route lies above the line between the others."""
    base = two_warehouses()
    return base.replace(
        warehouses=Sites(("A", "B", "C"), math.inf, [0, 80, 100], 0, 0, 0),
        retailers=Retailers(("R",), [10], [0]),
        supplier_lanes=base.supplier_lanes.replace(co2=0),
        plant_lanes=Lanes.from_matrix([[1, 1, 1]]).replace(co2=0),
        warehouse_lanes=Lanes.from_matrix([[1], [1], [1]]).replace(co2=[3, 2, 1]),
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_complete_front_is_the_pareto_set(in_process, seed):
    dress = with_random_rules if seed % 3 == 0 else with_random_co2
    network = with_clean_suppliers(dress(random_network(seed, 4, 3, 2), seed))
    found, expected = frontier(network, against="co2", complete=True, gap=0), pareto_set(network)
    assert np.ravel(listed(found)) == pytest.approx(np.ravel(expected), rel=1e-7)
    assert (found.complete, found.continuous) == (bool(expected), False)
    for point in found.points[: len(expected)]:
        priced = evaluate(network.replace(co2_cap=None), point.answer.design)
        assert (priced.feasible, priced.cost, priced.co2) == (True, point.answer.cost, point.value)
        assert point.answer.status == "optimal"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_with_sliding_purchases_each_point_is_the_cheapest_at_its_co2(in_process, seed):
    network = with_random_co2(random_network(seed, 3, 2, 2), seed)
    found, designs = frontier(network, against="co2", complete=True, gap=0), all_designs(network)
    points = listed(found)
    assert bool(points) == bool(designs)
    for cost, co2 in points:
        assert cost == pytest.approx(min(d.cost_within(co2) for d in designs), rel=1e-7)
    if designs:
        assert points[0][0] == pytest.approx(min(d.cost for d in designs), rel=1e-8)
        assert points[-1][1] == pytest.approx(min(d.co2 for d in designs), rel=2e-6)
        assert (np.diff(points, axis=0) * [1, -1] > 0).all()
        assert found.complete != found.continuous


def test_a_slide_is_listed_by_its_ends_and_said_to_be_one(in_process):
    network = three_routes()
    network = network.replace(supplier_lanes=network.supplier_lanes.replace(co2=[0.5, 0]))
    found = frontier(network, against="co2", complete=True)
    assert (found.continuous, found.complete) == (True, False)
    assert {35, 30, 25, 15, 10} <= {round(co2, 4) for _, co2 in listed(found)}
    assert found.points[1].redesign == "buys differently"


def test_an_unsupported_point_appears(in_process):
    rows = frontier(three_routes(), against="co2", points=3).rows()
    assert [(r["value"], r["supported"]) for r in rows] == [(30, True), (20, False), (10, True)]
    assert [row["step"] for row in rows] == [None, pytest.approx(80), pytest.approx(20)]
    rows = frontier(three_routes(), against="co2", values=[5, 25, 29]).rows()
    assert [(row["value"], row["status"]) for row in rows] == [(20, "optimal"), (5, "infeasible")]


@pytest.mark.parametrize("seed", range(4))
def test_counts_and_service_levels_agree_with_brute_force(in_process, seed):
    network = random_network(seed, 4, 3, 2)
    rows = {row["value"]: row for row in frontier(network, against="warehouses", gap=0).rows()}
    fewer = math.inf
    for count in (1, 2, 3):
        optimum = brute_force(network.replace(min_warehouses=count, max_warehouses=count))
        assert rows.get(count, {}).get("cost") == near(optimum)
        if optimum is not None:
            assert (rows[count]["warehouses"], rows[count]["efficient"]) == (count, optimum < fewer)
            fewer = min(fewer, optimum)
    by_service = frontier(network, values=[0.99, 0.5], gap=0).rows()
    assert [row["value"] for row in by_service] == [0.5, 0.99]
    for row in by_service:
        variant = network.replace(safety_factor=NormalDist().inv_cdf(row["value"]))
        assert row["cost"] == near(brute_force(variant))


@pytest.mark.slow
def test_the_command_on_worker_processes_resumes_its_walk(echelon):
    write_instance(three_routes(), "net")
    command = ("frontier", "net", "--against", "co2", "--complete", "--out", "out")
    code, printed, _ = echelon(*command, "--workers", "1")
    assert code == 0
    assert "Cutting transport CO2 by 66.7% costs 100 per period more" in printed
    assert '<figure id="frontier"' in Path("out/report.html").read_text(encoding="utf-8")
    record = json.loads(echelon(*command, "--json")[1])
    assert record["counts"]["reused"] == record["counts"]["planned"] > 3
    assert [point["design"]["retailers"]["R"] for point in record["points"]] == ["A", "B", "C"]
    assert record["complete"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--against co2", "has no CO2 figures"),
        ("--against warehouse", "did you mean 'warehouses'"),
        ("--against warehouses --values 1.5", "whole numbers"),
        ("--values 95", "a fraction below 1"),
        ("--values 0.9 --points 3", "only one of"),
        ("--complete", "no complete list"),
        ("--step 1", "only to the complete CO2 front"),
    ],
)
def test_bad_flags_are_exit_2(echelon, flags, cause):
    code, _, errors = echelon("frontier", "paper", *flags.split())
    assert (code, cause in errors) == (2, True)


def test_counts_within_the_gaps_are_not_ranked(echelon, unproven):
    """One warehouse and two differ by less than a gap of 1%, which is over 100."""
    network = two_warehouses()
    write_instance(network.replace(plants=network.plants.replace(fixed_cost=10_000)), "net")
    command = ("frontier", "net", "--against", "warehouses")
    assert "The cheapest network found has 1 or 2 warehouses" in echelon(*command)[1]
    record = json.loads(echelon(*command, "--json")[1])
    assert [(p["step"], p["efficient"]) for p in record["points"]] == [(None, True), (None, None)]
    assert not record["complete"]
