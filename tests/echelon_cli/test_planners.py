"""What a planner sees: only the echelons of the files, in their period and currency."""

import json
import re
from pathlib import Path

import openpyxl
import pytest

from compare import evaluate, save_figures, solve
from echelon.reports.result_page import result_page
from instances import load_instance, load_result, write_instance
from tests.instances.builders import as_folder, depot_lanes, depots, with_column, with_settings

STAND_INS = re.compile(r"\(any |\(inbound\)")


def only_plants():
    return depots(warehouses=None, plants=depots()["warehouses"])


def with_suppliers():
    lanes = [*depots()["lanes"], ["S", "North", 0], ["S", "South", 0]]
    return depots(suppliers=[["name", "capacity", "unit_cost"], ["S", 500, 1]], lanes=lanes)


def overview_of(path):
    book = openpyxl.load_workbook(path)
    assert (book.sheetnames[0], book.active.title) == ("summary", "overview")
    return {row[0]: row[1] for row in book.active.values}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "opens", "absent", "first_cost"),
    [
        (depots(), "1 warehouse", "plant|supplier", "Warehouse to retailer"),
        (only_plants(), "1 plant", "warehouse|supplier", "Plant to retailer"),
        (with_suppliers(), "1 warehouse", "plant", "Purchase"),
    ],
    ids=["warehouses", "plants", "suppliers"],
)
def test_a_missing_echelon_is_never_shown(echelon, tmp_path, tables, opens, absent, first_cost):
    as_folder(tmp_path / "net", with_settings(tables, ignore="warehouses"))
    kind = opens.split()[1]
    as_folder(tmp_path / "today", {"a": [["retailer", kind], ["Ash", "South"], ["Birch", "South"]]})
    flags = ("--baseline", "today", "--out", "best.xlsx", "--report", "best.html")
    code, shown, _ = echelon("solve", "net", *flags)
    assert code == 0 and "saves 90.00" in shown
    assert f"1 {kind} opens, 1 {kind} closes, 2 retailers move." in shown
    page = Path("best.html").read_text(encoding="utf-8")
    assert "The cheapest design saves 90 per period (" in page
    assert f"It has {opens}, and costs" in page
    assert first_cost in overview_of("best.xlsx")
    Path("what.toml").write_text('[shut]\nclose = "North"\n')
    others = [
        echelon("scenarios", "net", "what.toml", "--workers", 1)[1],
        echelon("frontier", "net", "--against", "warehouses", "--workers", 1)[1],
        echelon("simulate", "net", "best.xlsx", "--cycles", 5)[1],
    ]
    for text in (shown, page, str(overview_of("best.xlsx")), *others):
        assert "North" in text
        assert not STAND_INS.search(text) and not re.search(absent, text, re.I)
    assert STAND_INS.search(json.dumps(load_result("best.xlsx").to_dict()["design"]))
    assert evaluate("net", "best.xlsx").cost == load_result("best.xlsx").cost


def test_a_stand_in_with_a_cost_is_shown(read):
    network = read(depots())
    assert network.terms.stand_ins == ("supplier", "plant")
    dear = network.replace(plants=network.plants.replace(fixed_cost=7))
    assert "opens 1 plant and 1 warehouse" in result_page(solve(dear), dear).finding


@pytest.mark.parametrize(
    ("heading", "settings", "said"),
    [
        ("Fixed cost", {}, "610 per period"),
        ("Fixed cost (€/year)", {}, "610 EUR per year"),
        ("Fixed cost ($)", {"demand_period": "week"}, "$610 per week"),
        ("Fixed cost (USD)", {}, "610 USD per period"),
        ("Fixed cost ($)", {"currency": "MXN"}, "610 MXN per period"),
    ],
)
def test_the_period_and_currency_of_the_files(read, tmp_path, heading, settings, said):
    tables = with_settings(depots(), **settings)
    tables["warehouses"][0][2] = heading
    network = read(tables)
    assert result_page(solve(network), network).finding.endswith(f"costs {said}.")
    write_instance(network, tmp_path / "again")
    assert load_instance(tmp_path / "again", strict=True).terms == network.terms


@pytest.mark.slow
def test_the_tutorial_shows_co2_closed_sites_and_deliveries(tmp_path):
    result = solve("mexico", baseline="mexico-today", integration=False, out=tmp_path / "a.xlsx")
    assert load_result(tmp_path / "a.xlsx") == result
    said = "Transport CO2 rises from 11,100 to 22,400 per week (+101.2%)."
    assert result_page(result, None).lead.endswith(said)
    figures = overview_of(tmp_path / "a.xlsx")
    assert figures["Cost per week (MXN)"] == "Cost"  # the heading of the components
    assert (figures["Total"], figures["Baseline's CO2 per week"]) == (
        result.cost,
        result.baseline.co2,
    )
    header, *rows = openpyxl.load_workbook(tmp_path / "a.xlsx")["assignments"].values
    assert header == ("retailer", "warehouse", "demand", "straight_line_km")
    assert ("Mexico City", "Mexico City DC", 1390, 0) in rows
    save_figures(result, tmp_path, "mexico")
    assert "Saltillo plant" in (tmp_path / "map.svg").read_text(encoding="utf-8")


def by_coordinates():
    tables = with_settings(depots(lanes=None), rate=0.01, distance_unit="km", detour_factor=2)
    for table, longitudes in (("warehouses", (10, 30)), ("retailers", (11, 12))):
        tables = with_column(with_column(tables, table, "lat", 0, 0), table, "lon", *longitudes)
    return tables


@pytest.mark.parametrize(
    ("tables", "heading", "lengths"),
    [
        (with_column(depots(), "lanes", "Miles", 7, 8, 9, 6), "distance_mile", [7, 8]),
        (
            with_settings(depots(lanes=depot_lanes("km", 7, 8, 9, 6)), rate=1, distance_unit="km"),
            "distance_km",
            [7, 8],
        ),
        (by_coordinates(), "distance_km", [2 * 111.195, 4 * 111.195]),  # km in a degree
        (with_column(depots(), "lanes", "Miles", "far", 8, 9, 6), "demand", [30, 40]),
    ],
    ids=["beside costs", "with a rate", "coordinates", "unreadable"],
)
def test_assignments_have_the_distances_of_the_files(read, tmp_path, tables, heading, lengths):
    solve(read(tables), out=tmp_path / "best.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "best.xlsx")["assignments"].values
    assert (header[-1], [row[-1] for row in rows]) == (heading, pytest.approx(lengths, rel=1e-5))


def test_a_name_on_the_overview_stays_text(network, tmp_path):
    solve(network.replace(name="=1+1"), out=tmp_path / "best.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "best.xlsx").active["A1"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


@pytest.mark.parametrize(("name", "target"), [("paper", "net"), ("mexico", "net.xlsx")])
def test_template_writes_a_bundled_network(echelon, name, target):
    assert echelon("template", target, "--network", name)[0] == 0
    written, bundled = load_instance(target, strict=True), load_instance(name)
    assert (written, written.terms) == (bundled, bundled.terms)
    code, _, error = echelon("template", "other", "--network", "mexiko")
    assert code == 2 and "did you mean 'mexico'" in error
