"""Savings against the present network, cost to serve, and the value of integration."""

import json
import math
from dataclasses import replace

import pandas as pd
import pytest
from typer.testing import CliRunner

from compare import evaluate, solve
from echelon.lagrangian.fine.search import FineSearch
from echelon.solving.integration import integration_of, without_inventory
from echelon_cli.app import app
from instances import Design, InputError, Instance, load_result, write_instance
from instances.baseline import Change
from instances.columns import Lanes, Retailers, Sites, Suppliers
from tests.networks import brute_force, random_network, two_warehouses

SPLIT = Design({"R1": "A", "R2": "B"}, {"A": "P", "B": "P"})
ALL_AT_A = Design({"R1": "A", "R2": "A"}, {"A": "P"})
ALL_AT_B = Design({"R1": "B", "R2": "B"}, {"B": "P"})


def test_cost_to_serve_by_hand():
    first, second = evaluate(two_warehouses(), ALL_AT_B).cost_to_serve
    mean, variance = 16 / 25, 9 / 25  # the shares of R1
    assert first.purchase == pytest.approx(mean * (20 * 1 + 5 * 3))
    assert first.transport == pytest.approx(16 * (1 + 2 + 3))
    assert first.fixed == pytest.approx(mean * (1000 + 300))
    assert first.inventory == pytest.approx(mean * (50 + 20) + variance * (40 + 10))
    assert (first.cost, first.per_unit) == pytest.approx((1013.2, 1013.2 / 16))
    assert second.cost == pytest.approx(12.6 + 36 + 468 + 57.2)


def test_an_idle_site_is_shared_and_a_retailer_without_demand_pays_nothing():
    network = two_warehouses()
    network = network.replace(
        warehouses=network.warehouses.replace(status=("open", "candidate")),
        retailers=Retailers(("R1", "R2", "none", "risk"), [16, 9, 0, 0], [9, 16, 0, 11]),
        warehouse_lanes=Lanes.from_matrix([[1, 5, 1, 1], [3, 1, 1, 1]]),
    )
    idle = evaluate(network, Design({**ALL_AT_B.retailers, "risk": "B"}, {"B": "P"}))
    assert [r.fixed for r in idle.cost_to_serve] == pytest.approx([896, 504, 0, 0])  # 1400 in all
    none, risk = idle.cost_to_serve[2:]
    assert (none.cost, none.per_unit, risk.per_unit) == (0, None, None)
    assert risk.cost == pytest.approx(11 / 36 * (48 + 12))
    alone = evaluate(network, Design({**ALL_AT_B.retailers, "risk": "A"}, SPLIT.warehouses))
    assert alone.cost_to_serve[3].fixed == 100


def test_an_open_site_is_paid_for_even_without_any_demand():
    network = two_warehouses()
    network = network.replace(
        warehouses=network.warehouses.replace(status=("open", "candidate")),
        retailers=network.retailers.replace(demand=0, variance=0),
    )
    assert [row.cost for row in solve(network).cost_to_serve] == [50, 50]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_costs_to_serve_add_up_and_integration_matches_brute_force(seed):
    network = random_network(seed)
    result = solve(network, integration=True)
    if result.design is None:
        assert (result.status, brute_force(network)) == ("infeasible", None)
        assert (result.cost_to_serve, result.integration) == ((), None)
        return
    assert math.fsum(row.cost for row in result.cost_to_serve) == pytest.approx(result.cost, 1e-12)
    assert sum(r.purchase for r in result.cost_to_serve) == pytest.approx(result.costs["purchase"])
    gain = result.integration
    stocked = evaluate(network, gain.design)
    bare = sum(v for name, v in stocked.costs.items() if not name.endswith(("inventory", "stock")))
    assert bare == pytest.approx(brute_force(network, root=lambda *_: 0.0))
    assert gain.value == pytest.approx(stocked.cost - brute_force(network), abs=2e-6 * result.cost)


def pooling_pays():
    """Without stock, two warehouses cost 2 and one costs 11. Stock costs 40 or 20 * sqrt(2)."""
    return Instance(
        Suppliers(("S",), math.inf, 0),
        Sites(("P",), math.inf, 0, 0, 0, 0),
        Sites(("A", "B"), math.inf, 0, 1, 0, 1),
        Retailers(("R1", "R2"), 1, 100),
        Lanes.from_matrix([[0]]),
        Lanes.from_matrix([[0, 0]]),
        Lanes.from_matrix([[1, 10], [12, 1]]),
        safety_factor=2,
    )


def test_the_value_of_integration_by_hand_and_as_a_range():
    network, value = pooling_pays(), 42 - (11 + 20 * math.sqrt(2))
    joint, first = solve(network, integration=True), solve(without_inventory(network))
    assert (joint.integration.sequential_cost, joint.integration.proven) == (42, True)
    assert joint.integration.value == pytest.approx(value)
    loose = replace(joint, bound=joint.cost - 1, gap=1 / joint.cost)
    gain = integration_of(network, loose, first, 42.0)
    assert (gain.value, gain.value_range) == (None, pytest.approx((value, value + 1)))
    # A first solve that stopped at the pooled design must not rule the true value out.
    stopped = replace(first, cost=11.0, gap=9 / 11, design=joint.design)
    gain = integration_of(network, joint, stopped, joint.cost)
    assert not gain.proven
    assert gain.value_range[0] <= value <= gain.value_range[1]
    assert solve(network).integration is None


def test_savings_and_changes():
    network = two_warehouses()
    new, old = evaluate(network, ALL_AT_B, baseline=SPLIT), evaluate(network, SPLIT)
    today = new.baseline
    assert today.saving == old.cost - new.cost == pytest.approx(sum(today.savings.values()))
    assert (today.savings["warehouse_fixed"], today.savings["warehouse_to_retailer"]) == (100, -32)
    assert today.changes == (
        Change("warehouse", "A", "closes", "P", None),
        Change("retailer", "R1", "moves", "A", "B"),
    )


def test_a_baseline_that_breaks_rules_is_still_compared():
    network = two_warehouses()
    over = solve(network, baseline=ALL_AT_A).baseline
    assert over.violations == ("warehouse A: load 25 exceeds capacity 16",)
    assert over.cost == evaluate(network, ALL_AT_A).cost
    assert over.saving < 0
    partial = solve(network, baseline=Design({"R1": "A"}, {"A": "P"})).baseline
    assert (partial.cost, partial.saving) == (None, None)
    assert Change("retailer", "R2", "moves", None, "B") in partial.changes
    short = solve(network.replace(plants=network.plants.replace(capacity=24)), baseline=SPLIT)
    assert (short.status, short.baseline.saving) == ("infeasible", None)
    assert short.baseline.cost == evaluate(network, SPLIT).cost
    with pytest.raises(InputError, match="baseline: the instance has no plant 'Q'"):
        solve(network, baseline=Design(SPLIT.retailers, {"A": "Q"}))


def test_a_feasible_baseline_is_never_lost_to_a_time_limit():
    result = solve(two_warehouses(), baseline=SPLIT, time_limit=1e-9)
    assert (result.baseline.saving, result.baseline.changes, result.integration) == (0, (), None)
    assert "integration is unknown" in result.notes[-1]


def test_the_commands_with_two_tables(tmp_path):
    write_instance(two_warehouses(), network := tmp_path / "network")
    (today := tmp_path / "today").mkdir()
    (today / "customers.csv").write_text("retailer,warehouse\nR1,A\nR2,A\n")
    (today / "depots.csv").write_text("warehouse,plant\nA,P\n")

    def echelon(*arguments):
        done = CliRunner().invoke(app, [*map(str, arguments), "--baseline", str(today)])
        assert done.exit_code == 0, done.output
        return done.stdout

    out, page = tmp_path / "out", tmp_path / "page.html"
    shown = echelon("solve", network, "--out", out, "--report", page)
    for text in ("exceeds capacity 16", "1 warehouse opens", "2 retailers move", "of integration"):
        assert text in shown
        assert text in page.read_text()
    saved = load_result(out)
    assert pd.read_csv(out / "cost_to_serve.csv")["cost"].sum() == pytest.approx(saved.cost)
    assert pd.read_csv(out / "baseline_savings.csv")["saving"].iloc[-1] == saved.baseline.saving
    assert len(pd.read_csv(out / "baseline_changes.csv")) == len(saved.baseline.changes) == 4
    data = json.loads(echelon("solve", network, "--json", "--no-integration"))
    assert (data["baseline"]["feasible"], data["integration"]) == (False, None)
    assert json.loads(echelon("evaluate", network, out, "--json"))["baseline"] == data["baseline"]


def test_the_bound_of_the_solve_without_inventory_is_used(monkeypatch):
    network, search = two_warehouses(), FineSearch.run

    def run(self):  # the solve with inventory ends with its design, but with next to no bound
        has_stock = self.network.warehouses.weight.any()
        return replace(search(self), bound=1.0) if has_stock else search(self)

    monkeypatch.setattr(FineSearch, "run", run)
    result = solve(network, integration=True)
    assert result.bound == pytest.approx(brute_force(without_inventory(network)))
    assert result.gap == pytest.approx(1 - result.bound / result.cost)
    assert "bound came from the solve without inventory" in result.notes[0]
