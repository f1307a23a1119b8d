"""Service distances, split retailers, IDs and the chart of costs, in every view of a result."""

import csv
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

from compare import write_report
from compare.writing import page_of
from echelon import evaluate, simulate, solve
from echelon.reports import flows
from echelon.reports.costs import costs_by_kind
from echelon.reports.maps import chart as maps
from echelon.solving.differences import differences
from echelon_cli.display import show_result
from instances import Design, InputError, Result, load_instance, load_result, save_result
from instances.service import Coverage, Service
from instances.service_figures import ServiceFigures
from instances.stand_ins import ANY_PLANT
from tests.instances.builders import as_folder, depots

SOURCES = {"North": ANY_PLANT, "South": ANY_PLANT}
# 200 + 87 + 12 + 1 = 300, and 100 + 87 + 2 * 12 + 1 = 212, before handling of 100 * 3.
TODAY = Design({"Ash": "North", "Birch": "South", "Cedar": "North"}, SOURCES)
CENTRAL = Design(dict.fromkeys(TODAY.retailers, "North"), {"North": ANY_PLANT})
SPLIT = replace(TODAY, shares={"Birch": {"South": 0.75, "North": 0.25}})
WORSE = (
    "Service gets worse: the share of demand within 500 miles falls from 99.0% to 87.0%. "
    "To prevent that, set service_distance to 500 and service_share to 99%."
)


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    tables = {
        "warehouses": [
            ["ID", "name", "fixed cost ($)", "production cost", "lat", "lon"],
            ["007", "North", 100, 3, 45, -93],
            ["=1+1", "South", 100, 3, 33, -97],
        ],
        "retailers": [
            ["ID", "name", "demand", "lat", "lon"],
            ["01", "Ash", 87, 42, -88],
            ["02", "Birch", 12, 30, -95],
            ["03", "Cedar", 1, 40, -105],
        ],
        "lanes": [
            ["from", "to", "unit cost", "miles"],
            *(["North", *lane] for lane in (["Ash", 1, 300], ["Birch", 2, 900], ["Cedar", 1, 700])),
            *(["South", *lane] for lane in (["Ash", 2, 800], ["Birch", 1, 400], ["Cedar", 2, 700])),
        ],
        "settings": [
            ["name", "value"],
            *(["capacity", "unlimited"], ["holding cost", 0], ["ordering cost", 0]),
            *(["lead time", 0], ["demand_cv", 0], ["ignore", "suppliers, plants"]),
        ],
    }
    return load_instance(as_folder(tmp_path_factory.mktemp("files") / "net", tables))


def solved(network, design, baseline=None):
    """The result of a solve that had found `design`."""
    found = evaluate(network, design, baseline=baseline)
    names = ("cost", "design", "costs", "sites", "terms", "service", "baseline", "cost_to_serve")
    known = {name: getattr(found, name) for name in names}
    return Result("net", "conic", "optimal", "gap", 1.0, bound=found.cost, gap=0.0, **known)


def table_of(page, name):
    table = next(table for table in page.tables if table.name == name)
    return [[c.heading for c in table.columns], *([c.text for c in row] for row in table.cells())]


def saved(folder, name):
    with (folder / f"{name}.csv").open(encoding="utf-8-sig") as file:
        return list(csv.reader(file))


def test_a_saving_leads_and_worse_service_follows_in_every_view(net, tmp_path, capsys):
    result = replace(solved(net, CENTRAL, TODAY), notes=("The search ran alone.",))
    headline = "The cheapest design saves $88 per period (14.7%) against the baseline."
    page = page_of(result, net)
    assert (page.finding, page.cautions) == (headline, [WORSE])
    assert page.lead == "It has 1 warehouse, and costs $512 per period. It is proven optimal."
    assert page.key_figures["Demand within 500 miles"] == "87.0%"
    assert page.under_figures["Demand within 500 miles"] == "Baseline: 99.0%"
    assert (page.sections[-1].title, page.sections[-1].points) == ("The run", result.notes)
    # 0.87 * 300 + 0.12 * 400 + 0.01 * 700 = 316, and 60 more with Birch at 900.
    rows = table_of(page, "service")[1:]
    assert [row[:3] for row in rows] == [["Baseline", "316", "700"], ["This design", "376", "900"]]

    show_result(result, net)
    assert capsys.readouterr().out.splitlines()[2:4] == [
        "Deliveries travel 376 miles on average, against 316 in the baseline.",
        WORSE,
    ]
    save_result(result, tmp_path / "a.xlsx", net)
    cells = list(openpyxl.load_workbook(tmp_path / "a.xlsx").active.values)
    assert (cells[1][0], f"{cells[2][0]} {cells[3][0]}") == (headline, WORSE)
    assert ("Demand within 500 miles", 0.87, 0.99) in [row[:3] for row in cells]


def test_a_notebook_shows_the_service_beside_the_baselines(net):
    row = "<td>Demand within 500 miles</td><td>87.0%</td><td>99.0%</td>"
    assert row in solved(net, CENTRAL, TODAY)._repr_html_()
    assert row in evaluate(net, CENTRAL, baseline=TODAY)._repr_html_()


def test_the_advised_rule_admits_the_baseline_and_is_shown(net, tmp_path):
    ruled = net.replace(service_distance=500, service_share=0.99)
    assert evaluate(ruled, TODAY).feasible and not evaluate(ruled, CENTRAL).feasible
    page = page_of(result := solved(ruled, TODAY, TODAY), ruled)
    assert page.finding == "The cheapest design costs the same as the baseline, $600 per period."
    assert page.cautions == []
    assert table_of(page, "service")[-1] == ["The rule", *"-----", "99.0%", "-"]
    save_result(result, tmp_path, ruled)
    row = ["share_within", "500", "mile", "0.99", "0.99", "0.99"]
    assert row in saved(tmp_path, "service_distances")


@pytest.mark.parametrize(
    ("mean", "share", "unmeasured", "distance", "said"),
    [
        (110, 0.95, 0.0, None, ""),
        (110, 0.94, 0.0, None, "set service_distance to 50 and service_share to 99%."),
        (110, 0.94, 0.0, 50, "To prevent that, set service_share to 99%."),
        (150, 0.80, 0.0, 500, ""),
        (150, 0.80, 0.19, None, ""),
        (150, 0.99, 0.0, None, "the mean distance rises from 100 to 150 km"),
    ],
)
def test_what_counts_as_clearly_worse(mean, share, unmeasured, distance, said):
    old = Service("km", 100, 400, (Coverage(50, 0.99), Coverage(500, 1.0)))
    new = Service("km", mean, 400, (Coverage(50, share), Coverage(500, 1 - unmeasured)), unmeasured)
    figures = ServiceFigures(new, old, distance)
    assert said in figures.warning() and bool(said) == bool(figures.warning())
    assert ("19.0% of demand has no known distance" in figures.summary()) == bool(unmeasured)
    assert (figures.rows()[-1].measure == "unmeasured") == bool(unmeasured)


def test_the_chart_of_costs_adds_up_in_the_words_of_the_files(net):
    result = solved(net, CENTRAL)
    assert costs_by_kind(result) == {"Production": 300, "Transport": 112, "Fixed": 100}
    assert table_of(page_of(result, net), "cost-to-serve")[0][-1] == "Production"
    costs = {"warehouse_handling": 3500, "plant_handling": 5, "plant_duty": 2, "tolls": 1}
    plain = replace(result, costs=costs, terms=replace(result.terms, cost_words={}))
    assert costs_by_kind(plain) == {"Handling": 3505, "Duty": 2, "Tolls": 1}


def test_handling_has_a_bar_and_nothing_that_is_zero_has(read):
    """Handling is 350 units at 10, the lanes cost 350, and the two warehouses 220."""
    tables = depots(
        warehouses=[
            ["name", "capacity", "fixed cost", "handling cost"],
            ["North", 250, 100, 10],
            ["South", 250, 120, 10],
        ],
        retailers=[["name", "demand", "variance"], ["Ash", 150, 0], ["Birch", 200, 0]],
    )
    found = evaluate(read(tables), Design({"Ash": "North", "Birch": "South"}, SOURCES))
    assert costs_by_kind(found) == {"Handling": 3500, "Transport": 350, "Fixed": 220}


def test_each_part_of_a_split_retailer_is_drawn_and_listed(net, capsys):
    network = net.replace(split_deliveries=True)
    result = solved(network, SPLIT, TODAY)
    page = page_of(result, network)
    assert page.finding == "The cheapest design costs $3 per period (0.5%) more than the baseline."
    assert table_of(page, "splits")[1:] == [["Birch", "South", "75%"], ["Birch", "North", "25%"]]
    assert table_of(page, "changes")[1][-2:] == ["South", "North 25%, South 75%"]
    colours = flows.site_colours(result.sites, result.terms)
    links = maps._links(maps._pins(result.sites, SPLIT, network, colours), SPLIT, result.terms)
    for drawn in (links, flows._bands(result, SPLIT, network)):
        into = {each.origin.name: each.units for each in drawn if each.destination.name == "Birch"}
        assert into == {"South": 9, "North": 3}
    assert sorted(band.units for band in flows._bands(result, SPLIT, None)) == [9, 91]
    slots = flows._layout(flows._bands(result, SPLIT, network), 2)[0]
    order = sorted((node for node in slots if node.column), key=lambda node: slots[node].top)
    assert [node.name for node in order] == ["Ash", "Cedar", "Birch"]
    show_result(result, network)
    assert "Birch (25%), Ash, Cedar" in capsys.readouterr().out


def test_designs_that_differ_only_in_shares_differ():
    moved = differences(SPLIT, TODAY)
    assert moved["differences"] == "moves Birch to South (75%) and North (25%)"
    assert differences(TODAY, SPLIT)["differences"] == "moves Birch to South"
    near = replace(TODAY, shares={"Birch": {"South": 0.75 + 1e-9, "North": 0.25 - 1e-9}})
    assert differences(near, SPLIT)["same_design"]


def test_saved_tables_have_a_row_for_each_part_and_the_ids_as_text(net, tmp_path):
    network = net.replace(split_deliveries=True)
    result = solved(network, SPLIT, CENTRAL)
    for target in (tmp_path / "a", tmp_path / "a.xlsx"):
        save_result(result, target, network)
        assert load_result(target) == result
        assert evaluate(network, target).design.shares == SPLIT.shares
    assert saved(tmp_path / "a", "assignments")[:4] == [
        ["retailer", "retailer_id", "warehouse", "warehouse_id", "share"],
        ["Ash", "01", "North", "007", "1"],
        ["Birch", "02", "South", "'=1+1", "0.75"],
        ["Birch", "02", "North", "007", "0.25"],
    ]
    assert ["North", "007"] in [row[:2] for row in saved(tmp_path / "a", "sites")]
    assert saved(tmp_path / "a", "cost_to_serve")[1][:2] == ["Ash", "01"]
    assert saved(tmp_path / "a", "baseline_changes")[1][:3] == ["warehouse", "South", "'=1+1"]
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["assignments"]
    assert list(sheet.values)[2:4] == [
        ("Birch", "02", "South", "=1+1", 0.75, 9, 400),
        ("Birch", "02", "North", "007", 0.25, 3, 900),
    ]
    assert sheet["D3"].data_type == "s"


def test_purchases_and_sizes_keep_their_ids_and_read_back(read, tmp_path):
    network = read(
        depots(
            suppliers=[["ID", "name", "capacity", "unit_cost"], ["09", "Mill", 500, 1]],
            warehouses=[
                ["ID", "name", "size", "capacity", "fixed_cost"],
                *(["01", "North", size, 100, cost] for size, cost in (("S", 500), ("L", 900))),
                ["02", "South", "S", 100, 600],
            ],
            lanes=[*depots()["lanes"], ["Mill", "North", 0], ["Mill", "South", 0]],
        )
    )
    result = solve(network, threads=1, out=tmp_path / "a")
    assert saved(tmp_path / "a", "supply")[1][:2] == ["Mill", "09"]
    assert saved(tmp_path / "a", "sizes") == [["site", "site_id", "size"], ["North", "01", "S"]]
    assert evaluate(network, tmp_path / "a").cost == result.cost == 680


@pytest.mark.parametrize("allowed", [False, True])
def test_the_column_of_shares_follows_the_network(net, tmp_path, allowed):
    network = net.replace(split_deliveries=allowed)
    save_result(solved(network, TODAY), tmp_path, network)
    assert ("share" in saved(tmp_path, "assignments")[0]) == allowed


def test_simulate_refuses_a_split_by_name(net):
    with pytest.raises(InputError, match="split deliveries, which this design has for Birch"):
        simulate(net.replace(split_deliveries=True), SPLIT)


@pytest.mark.slow
def test_an_evaluation_has_a_page(net, tmp_path):
    found = evaluate(net, SPLIT)
    write_report(found, tmp_path / "a.html", net)
    page = Path(tmp_path, "a.html").read_text(encoding="utf-8")
    assert "This infeasible design opens 2 warehouses and costs $603 per period." in page
    assert "split_deliveries does not allow that" in page
    incomplete = evaluate(net, Design({"Ash": "North"}, SOURCES), baseline=TODAY)
    assert page_of(incomplete, net).finding == "This design is incomplete, so it cannot be priced."
    with pytest.raises(InputError, match="does not hold the data"):
        page_of(found, net.replace(warehouses=net.warehouses.replace(fixed_cost=1)))
