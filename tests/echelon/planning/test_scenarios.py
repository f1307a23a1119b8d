"""The scenario file, and what a scenario's row says."""

import json
import math
import re
import signal
import tomllib
from pathlib import Path

import numpy as np
import pytest

from compare import scenarios
from echelon.planning.scenario_file import read_scenarios
from instances import InputError, load_instance, write_instance
from tests.echelon.planning.support import near
from tests.instances.builders import small, with_column
from tests.networks import brute_force, random_network, two_warehouses, with_random_co2

pytestmark = pytest.mark.usefixtures("in_process")


def changed(entries, base=None):
    return read_scenarios({"x": tomllib.loads(entries)}, base or two_warehouses())[0].instance


def test_each_entry_changes_what_it_names_and_nothing_else():
    base = two_warehouses()
    sites, retailers, deliveries = base.warehouses, base.retailers, base.warehouse_lanes
    expected = {
        "scale.retailers.demand = 2": {"retailers": retailers.replace(demand=[32, 18])},
        'scale.retailers.variance = { "R*" = 2, R2 = 3 }': {
            "retailers": retailers.replace(variance=[18, 48])
        },
        "scale.warehouses.capacity.A = 2\nadd.warehouses.capacity = -1\n"
        "set.warehouses.capacity = 10": {"warehouses": sites.replace(capacity=[19, 9])},
        'set.warehouses.capacity = { B = "unlimited" }': {
            "warehouses": sites.replace(capacity=[16, math.inf])
        },
        "scale.suppliers.capacity = 0": {"suppliers": base.suppliers.replace(capacity=0)},
        'scale.lanes.unit_cost = { "A -> *" = 10 }': {
            "warehouse_lanes": deliveries.replace(unit_cost=[10, 50, 3, 1])
        },
        "set.plant_lanes.co2 = 4": {"plant_lanes": base.plant_lanes.replace(co2=4)},
        'close = ["A", "S2", "R1", "B->R2"]\nopen = "B"': {
            "warehouses": sites.replace(status=("closed", "open")),
            "suppliers": base.suppliers.replace(capacity=[20, 0]),
            "retailers": retailers.replace(demand=[0, 9], variance=[0, 16]),
            "warehouse_lanes": deliveries.from_matrix([[1, 5], [3, math.inf]]),
        },
        'close.warehouses = "*"\nopen = "B"': {
            "warehouses": sites.replace(status=("closed", "open"))
        },
        "service_level = 0.5\nmax_warehouses = 1": {"safety_factor": 0, "max_warehouses": 1},
        'pin.retailers = { "*" = "B", R1 = "none" }': {"pinned_retailers": {"R2": "B"}},
    }
    for entries, fields in expected.items():
        assert changed(entries) == base.replace(**fields), entries


def test_only_the_finished_network_must_agree_with_its_limits():
    whole = with_random_co2(two_warehouses(), 0).replace(co2_cap=1e6, max_warehouses=1)
    assert changed("min_warehouses = 2\nmax_warehouses = 2", whole).min_warehouses == 2
    assert changed('co2_cap = "none"', whole).co2_cap is None
    cut, co2 = changed('close = "B -> R2"', whole), whole.warehouse_lanes.co2[-1]
    reopen = 'set.lanes.unit_cost = { "B -> R2" = 1 }\n'
    assert changed(reopen + f'set.lanes.co2 = {{ "B -> R2" = {co2} }}', cut) == whole
    with pytest.raises(InputError, match="missing from B to R2"):
        changed(reopen, cut)


def test_ids_stand_for_names(read):
    base = read(with_column(small(), "warehouses", "ID", "010", "020"))

    def entries(north, south):
        lane = f'set.lanes.unit_cost = {{ "{north} -> R3" = 9 }}'
        return f'close = ["{south}"]\npin.retailers.R1 = "{north}"\n{lane}'

    assert changed(entries("010", "020"), base) == changed(entries("North", "South"), base)


def test_a_name_in_two_tables_needs_its_table():
    base = two_warehouses()
    base = base.replace(plants=base.plants.replace(names=("A",)))
    with pytest.raises(InputError, match=r"names plants and warehouses.*close\.plants"):
        changed('close = "A"', base)
    found = changed('close.warehouses = ["A"]', base)
    assert (found.plants.status, found.warehouses.status[0]) == (("candidate",), "closed")


MISTAKES = {
    "scale.retailer.demand = 2": "scale.retailer.demand: .*did you mean 'retailers'",
    "scale.retailers.demnd = 2": "did you mean 'demand'",
    "scale.retailers.demand = { r1 = 2 }": "no row 'r1'; did you mean 'R1'",
    'scale.retailers.demand = "20%"': "needs a number",
    "scale.retailers.demand = -1": "at least 0",
    "scale.retailers.demand = nan": "needs a number",
    "scale.retailers.demand = true": "needs a number",
    "scale.retailers.demand = 1e300": "not between",
    "scale.retailers.demand = [1, 2]": "one value for all rows",
    "add.retailers.demand = -10": "would be -1 for R2",
    "scale.demand = 2": "needs a table and a column",
    "retailers.demand = 2": "begin with set, scale or add",
    'set.plants.status = "shut"': "not a status",
    'clsoe = ["A"]': "clsoe: .*did you mean 'close'",
    'close = ["R22"]': "did you mean 'R2'",
    'close = ["A -> P"]': "no lane from 'A' to 'P'",
    'close = ["A -> R11"]': "did you mean 'R1'",
    'open = ["R1"]': "none of the plants, warehouses",
    'pin.retailers = { R1 = "P" }': "not one of the warehouses",
    "service_level = 99": "a fraction below 1",
    "service_level = 0.9\nsafety_factor = 1": "not both",
    'open = "A"\nclose = ["B", "A"]': "both opens and closes A",
    "max_plants = 1.5": "whole number",
    "": "lists no change",
}


def test_every_mistake_is_named_at_once(tmp_path):
    file = tmp_path / "s.toml"
    file.write_text("".join(f'["case {n}"]\n{text}\n' for n, text in enumerate(MISTAKES)))
    with pytest.raises(InputError) as refusal:
        scenarios(two_warehouses(), file, out=tmp_path / "out")
    problems = zip(refusal.value.problems, MISTAKES.values(), strict=True)
    for n, (problem, cause) in enumerate(problems):
        assert re.search(f"s.toml: scenario 'case {n}'.*{cause}", str(problem))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no scenario"),
        ("[High demand]\nclose = 'W1'", "line 1.*put the name in quotes"),
        ("[a]\nservice_level = 0,99", "line 2.*decimal point"),
        ("[a]\nclose = [W1]", "put names in quotes"),
        ("[a]\nclose = 'W1'\n[a]\nclose = 'W2'", "may appear once"),
        ("[a]\nclose = 'W1'\nclose = 'W2'", "line 3.*may appear once"),
        ("scale.retailers.demand = 2", "'scale' is not a scenario"),
        ("[Base]\nclose = 'W1'", "cannot name a scenario"),
        ("format = 2\n[a]\nclose = 'W1'", "has format 2"),
    ],
)
def test_a_bad_file_is_exit_2(echelon, text, cause):
    Path("s.toml").write_text(text)
    code, printed, errors = echelon("scenarios", "paper", "s.toml", "--json")
    assert (code, printed) == (2, "")
    assert re.search(f"s.toml: .*{cause}", errors)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes('["Cierre en León"]\r\nclose =\xa0"A"\r\n'.encode(encoding))
    (found,) = read_scenarios(tmp_path / "s.toml", two_warehouses())
    assert (found.instance.name, found.instance) == ("Cierre en León", changed('close = "A"'))


def test_the_documented_file_is_valid():
    page = (Path(__file__).parents[3] / "docs" / "scenarios.md").read_text(encoding="utf-8")
    (text,) = re.findall(r"```toml\n(.*?)```", page, re.S)
    assert len(read_scenarios(tomllib.loads(text), load_instance("paper"))) == 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_costs_agree_with_brute_force(seed):
    what_ifs = {
        "growth": {"scale": {"retailers": {"demand": 1.3}}},
        "lost": {"close": "W1"},
        "service": {"service_level": 0.999, "scale": {"lanes": {"unit_cost": {"W2 -> *": 9}}}},
    }
    found = scenarios(random_network(seed, 4, 3, 2), what_ifs, gap=0)
    for scenario, row in zip(found.scenarios, found.rows(), strict=True):
        optimum = brute_force(scenario.answer.instance)
        assert row["cost"] == near(optimum)
        assert (row["status"] == "infeasible") == (optimum is None) == bool(row["reason"])


def test_keeping_the_base_design():
    """The base serves both retailers from B, and buys 20 from S1 and 5 from S2."""
    what_ifs = {
        "S1 dear": {"set": {"suppliers": {"unit_cost": {"S1": 10}}}},
        "B dear": {"add": {"lanes": {"unit_cost": {"B -> R1": 100}}}},
        "B small": {"set": {"warehouses": {"capacity": {"B": 20}}}},
        "B lost": {"close": "B", "set": {"warehouses": {"capacity": {"A": 30}}}},
        "boom": {"scale": {"retailers": {"demand": 10}}},
    }
    found = scenarios(two_warehouses(), what_ifs)
    base, bought, dear, small, lost, boom = found.rows()
    assert base["open"] == "P, B"
    assert bought["kept_cost"] == bought["cost"] == pytest.approx(base["cost"] + 20 * (3 - 1))
    assert (bought["saving"], bought["redesign"]) == (None, None)
    assert dear["kept_cost"] == pytest.approx(base["cost"] + 16 * 100)
    assert dear["saving"] == pytest.approx(dear["kept_cost"] - dear["cost"])
    assert dear["redesign"] == "opens A; reassigns 1 retailer"
    assert (small["kept_cost"], small["saving"]) == (base["cost"], None)
    assert small["kept_violations"] == "warehouse B: load 25 exceeds capacity 20"
    assert (lost["kept_cost"], lost["kept_feasible"], lost["open"]) == (None, False, "P, A")
    assert (boom["status"], boom["cost"]) == ("infeasible", None)
    assert "250 exceeds" in boom["reason"]


def test_an_idle_site_pays_until_it_is_closed():
    base = changed('open = "A"\nset.lanes.unit_cost = { "A -> *" = 500 }')
    freed = {"set": {"warehouses": {"status": {"A": "candidate"}}}}
    first, may_close, closed = scenarios(base, {"free": freed, "shut": {"close": "A"}}).rows()
    assert (may_close["kept_cost"], may_close["redesign"]) == (first["cost"], "closes A")
    assert may_close["saving"] == pytest.approx(100)
    assert closed["kept_cost"] == pytest.approx(first["cost"] - 100)
    assert closed["kept_feasible"]


def test_differences_within_the_gaps_are_no_findings(unproven):
    """The two gaps come to about 35."""
    what_ifs = {
        "slightly": {"add": {"lanes": {"unit_cost": {"B -> R1": 1}}}},
        "much": {"add": {"lanes": {"unit_cost": {"B -> R1": 6}}}},
    }
    _, slightly, much = scenarios(two_warehouses(), what_ifs).rows()
    assert slightly["change"] is None
    assert slightly["change_low"] < 0 < 16 < slightly["change_high"]
    assert much["change"] > 70
    assert much["kept_cost"] > much["cost"] + 1
    assert (much["saving"], much["redesign"]) == (None, None)


def test_the_command_saves_resumes_and_keeps_names_as_text(echelon):
    write_instance(two_warehouses(), "net")
    name = "=1+1 <script>[bold]$x$"
    Path("s.toml").write_text(f'["{name}"]\nservice_level = 0.999\n[lost]\nclose = "P"')
    command = ("scenarios", "net", "s.toml", "--out", "out")
    code, printed, _ = echelon(*command)
    assert code == 0
    assert name in printed
    assert "lost: infeasible" in printed
    assert f"'{name}" in Path("out/scenarios.csv").read_text(encoding="utf-8-sig")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert page.count("&lt;script&gt;[bold]$x$") >= 4
    record = json.loads(echelon("scenarios", "net", "s.toml", "--out", "out", "--json")[1])
    assert record["counts"] == {"planned": 3, "finished": 3, "reused": 3, "failed": 0}
    assert record["scenarios"][1]["design"]["retailers"] == {"R1": "B", "R2": "B"}
    assert echelon("scenarios", "net", "s.toml", "--out", "net")[0] == 2


def test_an_infeasible_base_is_exit_3_unless_a_scenario_cures_it(echelon):
    write_instance(changed("set.plants.capacity = 1"), "net")
    for capacity, code in ((2, 3), (50, 0)):
        Path("s.toml").write_text(f"[more]\nset.plants.capacity = {capacity}")
        assert echelon("scenarios", "net", "s.toml", "--report", "r.html")[0] == code
        assert "The base network is infeasible" in Path("r.html").read_text(encoding="utf-8")


def test_ctrl_c_reports_what_was_finished(echelon, in_process, monkeypatch):
    submit = in_process.submit

    def then_interrupt(*arguments):
        future = submit(*arguments)
        signal.raise_signal(signal.SIGINT)
        return future

    monkeypatch.setattr(in_process, "submit", then_interrupt)
    write_instance(with_random_co2(two_warehouses(), 0), "net")
    Path("s.toml").write_text("[a]\nservice_level = 0.9")
    code, printed, _ = echelon("scenarios", "net", "s.toml", "--json")
    base, other = json.loads(printed)["scenarios"]
    assert (code, base["status"], other["status"]) == (130, "optimal", "not_run")
    assert np.isfinite(other["kept_cost"])
    axes = ("service-level", "warehouses", "co2")
    for command in (["sensitivity"], *(["frontier", "--against", axis] for axis in axes)):
        code, printed, _ = echelon(*command, "net")
        assert (code, "Interrupted after 1 of" in printed) == (130, True)
        assert ("Only the base has a design" in printed) == (command == ["sensitivity"])
