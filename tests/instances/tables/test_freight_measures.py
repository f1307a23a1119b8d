"""Freight and CO2 in another measure than the capacities are converted, or else reported."""

import pytest

from instances import Design, evaluate
from tests.instances.builders import depot_lanes, depots, with_column

PLAIN = [["name", "value"], ["inventory", "no"], ["ignore", "suppliers, plants"]]
APART = Design({"Ash": "North", "Birch": "South"}, dict.fromkeys(("North", "South"), "(any plant)"))
MATRIX = [["DC", "Ash", "Birch"], ["North", 1, 9], ["South", 9, 1]]
KM = depot_lanes("Distance (km)", 5, 9, 9, 5)


def goods(lanes, *settings, capacity="m3", size="Volume (m3)", nut=4):
    """Ash takes 40 cases of size 100 in all, and Birch 20 cases of size 80."""
    demand = [["Ash", "Bolt", 30], ["Ash", "Nut", 10], ["Birch", "Nut", 20]]
    return depots(
        warehouses=[
            ["name", f"Capacity ({capacity})", "fixed_cost"],
            *(["North", 100, 0], ["South", 100, 0]),
        ],
        retailers=[["name", "product", "Demand (cases)"], *demand],
        products=[["product", size], ["Bolt", 2], ["Nut", nut]],
        lanes=lanes,
        settings=[*PLAIN, *settings],
    )


@pytest.mark.parametrize(
    "tables",
    [
        goods(depot_lanes("Cost per case", 1, 9, 9, 1)),
        goods([["Cost per case", "Ash", "Birch"], ["North", 1, 9], ["South", 9, 1]]),
        goods(depot_lanes("Cost per truck", 8, 9, 9, 8), ["load size", "8 cases"]),
        with_column(goods(depot_lanes("Total cost", 8, 9, 9, 8)), "lanes", "Qty (cases)", *[8] * 4),
        goods(None) | {"Freight per case": MATRIX},
        goods(None) | {"DC to store cost per case": MATRIX},
        goods(KM, ["rate (per case per km)", 0.2]),
        goods(KM, ["rate (per truck per km)", 2], ["Cases per truck", 10]),
    ],
)
def test_freight_per_case_beside_capacities_in_m3(read, tables):
    instance = read(tables)
    assert instance.retailers.demand == pytest.approx([100, 80])
    assert (evaluate(instance, APART).cost, instance.warnings) == (pytest.approx(40 + 20), ())


@pytest.mark.parametrize(("capacity", "loads"), [("cases", [40, 20]), ("t", [0.1, 0.08])])
def test_freight_by_weight(read, capacity, loads):
    lanes = depot_lanes("Cost per kg", 1, 9, 9, 1)
    instance = read(goods(lanes, capacity=capacity, size="Weight (kg)"))
    assert instance.retailers.demand == pytest.approx(loads)
    assert (evaluate(instance, APART).cost, instance.warnings) == (pytest.approx(100 + 80), ())


def test_co2_has_its_own_measure(read):
    by_rate = goods(KM, ["rate (per m3 per km)", 0.2], ["co2 rate (kg per case per km)", 0.4])
    tables = goods(depot_lanes("Cost per m3", 1, 9, 9, 1))
    for each in (by_rate, with_column(tables, "lanes", "CO2 (kg per case)", *[2] * 4)):
        found = evaluate(read(each), APART)
        assert (found.cost, found.co2) == pytest.approx((180, 2 * 60))
    (warning,) = read(with_column(tables, "lanes", "CO2 (kg per tonne)", *[2] * 4)).warnings
    assert "units differ and are not converted" in warning
    per_case = goods(depot_lanes("Cost per case", 1, 9, 9, 1))
    (warning,) = read(with_column(per_case, "lanes", "CO2 (kg)", *[2] * 4)).warnings
    assert "is read per m3" in warning


def test_lanes_to_warehouses_convert_only_if_all_products_do_alike(read, refused):
    lanes = [*depot_lanes("Cost per case", 1, 9, 9, 1), ["P", "North", 6], ["P", "South", 6]]
    plants = {"plants": [["name", "Capacity (m3)", "fixed_cost"], ["P", 500, 0]]}
    assert "a table or rate of their own, per m3" in refused(goods(lanes) | plants)
    assert read(goods(lanes, nut=2) | plants).plant_lanes.unit_cost == pytest.approx([3, 3])
