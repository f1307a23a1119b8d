"""Ranges, the tornado, and which changes of design count."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from compare import SolveError, sensitivity
from echelon.planning.answers import Answer
from echelon.planning.stretches import stretches_of
from instances import Design, evaluate, write_instance
from instances.columns import Lanes
from tests.echelon.planning.support import near
from tests.networks import brute_force, random_network, two_warehouses

pytestmark = pytest.mark.usefixtures("in_process")


def rivals(fixed=(100, 300), delivery=(9, 1)):
    """Either warehouse can serve all 25 units, and they differ only in these costs."""
    base = two_warehouses()
    return base.replace(
        warehouses=base.warehouses.replace(capacity=25, fixed_cost=fixed),
        warehouse_lanes=Lanes.from_matrix([[cost, cost] for cost in delivery]),
    )


def answer(instance, warehouse, gap=0.0, status="optimal"):
    best = evaluate(instance, Design({"R1": warehouse, "R2": warehouse}, {warehouse: "P"}))
    return Answer(instance, status, best, best.cost - gap)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_every_point_agrees_with_brute_force(seed):
    found = sensitivity(random_network(seed, 4, 2, 2), range=(0.5, 1.5), points=2, gap=0)
    assert len(found.series) >= 5
    for series in found.series:
        assert series.factors == (0.5, 1, 1.5)
        for point in series.answers:
            assert point.cost == near(brute_force(point.instance))


def test_what_demand_and_variability_do_to_the_variance():
    names = ["demand", "variability", "retailers.demand"]
    found = sensitivity(two_warehouses(), vary=names, range=(0.5, 1), points=2)
    halved = [series.answers[0].instance.retailers for series in found.series]
    assert [(r.demand[1], r.variance[1]) for r in halved] == [(4.5, 8), (9, 4), (4.5, 16)]


def test_the_tornado_and_the_break_even_by_hand():
    """A costs 100 f + 225 and B costs 300 f + 50 at the fixed costs' factor f."""
    found = sensitivity(rivals(delivery=(9, 2)), vary=["purchase_cost", "warehouses.fixed_cost"])
    fixed, purchase = found.tornado_rows()
    assert (purchase["change_at_low"], purchase["swing"]) == pytest.approx((-7, 14))
    assert (fixed["change_at_low"], fixed["change_at_high"]) == pytest.approx((290 - 325, 20))
    (switch,) = found.design_changes().to_dict("records")
    assert (switch["after"], switch["by"], switch["to_design"]) == (0.8, 0.9, 1)
    assert switch["break_even"] == pytest.approx(175 / 200, abs=1e-6)
    assert switch["redesign"] == "opens A; closes B; reassigns 2 retailers"


def test_a_tie_on_a_grid_point_does_not_hide_a_change():
    (switch,) = sensitivity(rivals(), vary="fixed_cost").switch_rows()
    assert (switch["after"], switch["by"]) == (0.9, 1.1)


def test_tied_designs_are_no_change():
    variants = [rivals((cost, cost), (1, 1)) for cost in (100, 200, 300, 400)]
    found = stretches_of([answer(v, w) for v, w in zip(variants, "ABAB", strict=True)])
    assert found.handovers == ()
    assert [a.open_sites("warehouse") for a in found.answers] == [["A"]] * 4


def test_a_change_must_exceed_the_gaps():
    variants = rivals((100, 110), (1, 1)), rivals((110, 100), (1, 1))
    for gap, changes in ((4.9, 1), (5.1, 0)):
        answers = [answer(v, w, gap) for v, w in zip(variants, "AB", strict=True)]
        assert len(stretches_of(answers).handovers) == changes


def test_a_change_needs_a_proof_on_each_side():
    first, second = rivals((100, 200), (1, 1)), rivals((200, 100), (1, 1))
    found = stretches_of([answer(first, "A"), answer(second, "B", 1, "feasible")])
    assert (found.handovers, found.undecided, found.holders[1]) == ((), True, None)


def test_a_poor_design_is_replaced_and_a_false_proof_is_caught():
    network = rivals((100, 110), (1, 1))
    good, poor = answer(network, "A"), answer(network, "B", 12, "feasible")
    found = stretches_of([good, poor])
    assert (found.handovers, found.answers[1].cost) == ((), good.cost)
    for wrong in (answer(network, "B"), replace(poor, status="infeasible", best=None)):
        with pytest.raises(SolveError, match="disagree"):
            stretches_of([good, wrong])


def test_unproven_solves_find_nothing_in_a_narrow_range(echelon, unproven):
    write_instance(rivals(), "net")
    flags = ("--vary", "warehouses.fixed_cost", "--range", "0.95,1.05", "--report", "r.html")
    printed = echelon("sensitivity", "net", *flags)[1]
    assert "No parameter moves the cost by more than the gaps.\nNo change of the best" in printed
    assert "5 designs unproven" in printed
    assert '<figure id="tornado"' not in Path("r.html").read_text(encoding="utf-8")


def test_the_command(echelon):
    write_instance(rivals(), "net")
    flags = ("--vary", "fixed-cost,capacity", "--range", "0.1,2", "--points", "3")
    code, printed, _ = echelon("sensitivity", "net", *flags, "--out", "out")
    assert code == 0
    assert "The cost moves most with fixed cost" in printed
    assert "capacity × 0.1: infeasible" in printed
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert all(f'<figure id="{name}"' in page for name in ("tornado", "designs"))
    record = json.loads(echelon("sensitivity", "net", *flags, "--json")[1])
    assert [point["factor"] for point in record["points"]] == [0.1, 1, 1.05, 2] * 2
    assert (record["tornado"][1]["low"], record["tornado"][1]["swing"]) == (1, 10)
    write_instance(rivals().replace(plants=rivals().plants.replace(capacity=20)), "small")
    assert echelon("sensitivity", "small", *flags)[0] == 3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--vary demnad", "did you mean 'demand'"),
        ("--range 1.2,0.8", "two rising factors"),
        ("--range 20%", "takes numbers"),
        ("--range 1,1e200", "too large"),
        ("--points 1", "from 2 to"),
    ],
)
def test_bad_flags_are_exit_2(echelon, flags, cause):
    code, _, errors = echelon("sensitivity", "paper", *flags.split())
    assert (code, cause in errors) == (2, True)
