"""Designs by name or ID, with shares or quantities, and from a network's own files."""

import json
from pathlib import Path

import pytest

from instances import Design, InputError, evaluate, load_design, load_instance
from tests.instances.builders import as_folder, as_xlsx, depots, small, with_column

CASE = Path(__file__).parents[2] / "data" / "planners" / "baseline-id"


@pytest.fixture(scope="module")
def net():
    return load_instance(CASE / "net")


@pytest.fixture
def design(tmp_path, net):
    return lambda *rows: load_design(as_folder(tmp_path / "today", {"today": rows}), net)


@pytest.mark.parametrize(
    ("name", "cost"),
    [("today", 220 + 450 + 600), ("net", 220 + 450 + 600), ("split", 220 + 100 + 150 + 200)],
)
def test_a_planners_baselines(net, name, cost):
    assert evaluate(net, load_design(CASE / name, net)).cost == pytest.approx(cost)


@pytest.mark.parametrize(
    ("heading", "alder", "birch", "whole"),
    [
        *(("share", 0.6, 0.4, ""), ("Share of demand", "60%", "40%", "100%"), ("%", 60, 40, 100)),
        *(("Volume (%)", 60, 40, 100), ("Cases", 90, 60, 200), ("Annual demand", 90, 60, 200)),
    ],
)
def test_parts_as_shares_or_quantities(design, caplog, heading, alder, birch, whole):
    rows = [["C1", "Birch", birch], ["Xan", "Alder", alder], ["Yew", "Birch", whole]]
    found = design(["Customer", "Current DC", heading], *rows, ["Total", "", 350])
    assert found.shares == {"Xan": {"Alder": 0.6, "Birch": 0.4}}
    assert (found.retailers, caplog.text) == ({"Xan": "Alder", "Yew": "Birch"}, "")


@pytest.mark.parametrize(
    ("heading", "amounts", "share", "warning"),
    [
        ("Percent", (33, 66), 1 / 3, "scaled to add up to 100%, for 'Xan' (99%)"),
        ("Quantity", (25, 75), 1 / 4, "do not add up to the demand of 'Xan' (100 for 150)"),
    ],
)
def test_parts_that_do_not_add_up_are_scaled(design, caplog, heading, amounts, share, warning):
    rows = (["Xan", name, amount] for name, amount in zip(("Alder", "Birch"), amounts, strict=True))
    assert design(["Customer", "DC", heading], *rows).shares["Xan"]["Alder"] == share
    assert warning in caplog.text


def test_a_flow_of_zero_is_no_part(design):
    found = design(["Customer", "DC", "Flow"], ["Xan", "Alder", 0], ["Xan", "Birch", 150])
    assert found == Design({"Xan": "Birch"}, {"Birch": "(any plant)"})


@pytest.mark.parametrize(
    ("heading", "first", "second", "message"),
    [
        ("Note", "", "", "row 3, column DC: 'Xan' is served by 'Alder'.* a column share"),
        ("Share", 0.6, 0.3, "row 2, column Share: the shares of 'Xan' add up to 90%"),
        ("Share", 0.6, "", "row 3, column Share: is empty"),
        ("Qty", 100, "n/a", "row 3, column Qty: 'n/a' is not a number"),
        ("Customer ID", "C1", "C2", "row 3, column Customer ID: 'C2' is another retailer"),
    ],
)
def test_unclear_parts_are_refused(design, heading, first, second, message):
    with pytest.raises(InputError, match=message):
        design(["Customer", "DC", heading], ["Xan", "Alder", first], ["Xan", "Birch", second])


def test_unknown_names_are_capped(design):
    with pytest.raises(InputError) as caught:
        design(["Customer", "DC"], *([f"K{number}", "Alder"] for number in range(200)))
    assert len(caught.value.problems) == 6
    assert "row 2, column Customer: the instance has no retailer 'K0'" in str(caught.value)
    assert "195 more are unknown" in str(caught.value)


def test_unknown_names_in_a_record_are_capped(net):
    with pytest.raises(InputError) as caught:
        evaluate(net, Design({f"R{n}": "Alder" for n in range(40)}, {}))
    assert len(caught.value.problems) == 6
    assert "35 more are unknown" in str(caught.value)


def test_json_has_shares_and_ids(tmp_path, net):
    plants = {"Alder": "(any plant)", "Birch": "(any plant)"}
    shares = {"Alder": 1 / 3, "Birch": 2 / 3}
    record = {"retailers": {"C1": "Birch"}, "warehouses": plants, "shares": {"C1": shares}}
    (path := tmp_path / "design.json").write_text(json.dumps(record))
    assert load_design(path, net) == Design({"Xan": "Birch"}, plants, shares={"Xan": shares})
    path.write_text(json.dumps(record | {"shares": {"C1": {"Birch": 0.5}}}))
    with pytest.raises(InputError, match=r"design\.json: the shares of 'Xan' add up to 0\.5"):
        load_design(path, net)


@pytest.mark.parametrize("write", [as_folder, as_xlsx])
def test_saved_tables_with_ids_and_parts_read_back_exactly(read, tmp_path, write):
    tables = with_column(small(), "retailers", "id", 1, 2, 3)
    instance = read(with_column(tables, "warehouses", "id", 1, 2))
    saved = {
        "assignments": [
            ["retailer", "retailer_id", "warehouse", "warehouse_id", "share", "demand"],
            *(["R1", 1, "North", 1, 1.0, 10], ["R2", 2, "South", 2, 2 / 3, 13.333333]),
            *(["R2", 2, "North", 1, 1 / 3, 6.666667], ["R3", 3, "South", 2, 1.0, 30]),
        ],
        "sourcing": [
            ["warehouse", "warehouse_id", "plant", "plant_id"],
            *(["North", 1, "P1", ""], ["South", 2, "P1", ""]),
        ],
    }
    homes, plants = {"R1": "North", "R2": "South", "R3": "South"}, {"North": "P1", "South": "P1"}
    expected = Design(homes, plants, shares={"R2": {"South": 2 / 3, "North": 1 / 3}})
    path = write(tmp_path / ("saved.xlsx" if write is as_xlsx else "saved"), saved)
    assert load_design(path) == load_design(path, instance) == expected


@pytest.mark.parametrize("heading", ["Current DC", "Warehouse (today)", "Currently served by"])
def test_a_network_holds_its_own_baseline(tmp_path, heading):
    tables = with_column(small(), "retailers", heading, "North", "South", "South")
    tables = with_column(tables, "warehouses", "Existing plant", "P1", "P1")
    instance = load_instance(path := as_xlsx(tmp_path / "net.xlsx", tables), strict=True)
    homes = {"R1": "North", "R2": "South", "R3": "South"}
    assert load_design(path, instance) == Design(homes, {"North": "P1", "South": "P1"})


def test_a_networks_lanes_are_no_design(tmp_path):
    tables = depots()
    tables["lanes"][0][:2] = "DC", "Customer"
    instance = load_instance(folder := as_folder(tmp_path, tables))
    with pytest.raises(InputError, match="give the retailers a column 'Current warehouse'"):
        load_design(folder, instance)
    as_folder(folder, with_column(tables, "retailers", "Current DC", "South", "South"))
    assert evaluate(instance, load_design(folder, instance)).cost == 700
