"""Files as planners keep them give the right cost, or say what was assumed."""

import shutil
from itertools import product
from pathlib import Path

import pytest

from echelon import check
from instances import Design, evaluate, load_instance
from tests.instances.builders import (
    as_folder,
    depot_lanes,
    depots,
    small,
    with_column,
    with_settings,
)

CASES = Path(__file__).parents[2] / "data" / "planners"
PLAIN = [["name", "value"], ["inventory", "no"], ["ignore", "suppliers, plants"]]


def cheapest(instance):
    """By trying every design of a network without plants."""
    retailers, costs = instance.retailers.names, []
    for homes in product(instance.warehouses.names, repeat=len(retailers)):
        plants = dict.fromkeys(homes, "(any plant)")
        design = Design(dict(zip(retailers, homes, strict=True)), plants)
        costs += [found.cost] if (found := evaluate(instance, design)).feasible else []
    return round(min(costs), 2)


def retitled(tables, table, old, new):
    header, *rows = tables[table]
    return tables | {table: [[new if text == old else text for text in header], *rows]}


@pytest.mark.parametrize(
    ("case", "cost", "warning"),
    [
        ("product-volume-m3", 100 + 120 + 150 + 200, None),
        ("matrix-index-column", 570, None),
        ("sites-only-in-lanes", 150 + 200, None),
        ("history-cases", 570, "costs and capacities are read per week"),
        ("rate-per-truck", 570, "is read per load and distance, because a load size is given"),
        ("opening-cost", 150 + 600, "seems to be paid once, but is charged again every week"),
    ],
)
def test_a_planners_case(case, cost, warning):
    instance = load_instance(CASES / case / "net")
    assert cheapest(instance) == cost
    assert warning in instance.warnings[0] if warning else not instance.warnings


@pytest.mark.parametrize(
    ("settings", "cost"),
    [
        ("horizon,52 weeks", 446.15),  # 350 + 5000 / 52
        ("Amortisation period (years),1", 445.89),  # a year has 365 days
        ("horizon,2 years\ndiscount rate,10%", 405.25),  # 5000 * 0.57619 * 7 / 365
    ],
)
def test_a_horizon_spreads_an_opening_cost(tmp_path, settings, cost):
    folder = shutil.copytree(CASES / "opening-cost" / "net", tmp_path / "net")
    with (folder / "Settings.csv").open("a") as file:
        file.write(settings)
    assert cheapest(load_instance(folder, strict=True)) == cost


@pytest.mark.parametrize("heading", ["Investment", "CAPEX ($)", "Fixed cost (one-time)"])
def test_a_cost_paid_once_beside_a_fixed_cost(read, refused, heading):
    tables = with_column(depots(settings=PLAIN), "warehouses", heading, "", 1200)
    instance = read(tables)
    assert instance.warehouses.fixed_cost.tolist() == [500, 600]
    assert "seems to be paid once, but is left out" in instance.warnings[0]
    spread = read(with_settings(tables, demand_period="month", horizon="2 years"))
    assert spread.warehouses.fixed_cost == pytest.approx([500, 650])
    assert "needs the period of demand" in refused(with_settings(tables, horizon="2 years"))
    built = with_column(tables, "warehouses", "Status", "Open", "Existing")
    (warning,) = read(with_settings(built, demand_period="year", horizon="2 years")).warnings
    assert "is charged to sites that exist already, South" in warning
    assert "has no unit" in refused(with_settings(tables, horizon=2))


def test_an_opening_cost_with_a_period_is_a_fixed_cost(read):
    tables = with_settings(depots(settings=PLAIN), demand_period="year")
    instance = read(retitled(tables, "warehouses", "fixed_cost", "Annual opening cost"))
    assert (instance, instance.warnings) == (read(tables), ())


def goods(size, capacity, cost, demand="Demand (cases)"):
    tables = depots(
        retailers=[["name", "product", demand], ["Ash", "Bolt", 30], ["Birch", "Nut", 40]],
        products=[["product", size], ["Bolt", 2], ["Nut", 4]],
        lanes=depot_lanes(cost, 1, 2, 2, 1),
        settings=PLAIN,
    )
    return retitled(tables, "warehouses", "capacity", capacity)


@pytest.mark.parametrize(
    ("size", "capacity", "cost", "volumes", "warning"),
    [
        ("Volume (m³)", "Capacity (cubic metres)", "Cost per m3", [2, 4], None),
        ("Volume (l)", "Capacity (m3)", "Cost per m3", [0.002, 0.004], None),
        ("Weight (kg)", "Capacity (t)", "Cost per tonne", [0.002, 0.004], None),
        ("Cases per pallet", "Capacity (pallets)", "Cost per pallet", [0.5, 0.25], None),
        ("volume", "capacity", "unit_cost", [2, 4], None),
        ("Volume (ft3)", "Capacity (cases)", "Cost per case", [1, 1], None),
        ("Volume (m3)", "Capacity (m3)", "unit_cost", [2, 4], "even 'unit_cost' in lanes.csv"),
        ("Volume (m3)", "capacity", "unit_cost", [2, 4], "turns demand into m3"),
        ("Volume (m3)", "capacity", "Cost per case", [1, 1], "is not applied, because"),
        ("Volume (m3)", "Capacity (pallets)", "Cost per pallet", [1, 1], "is not applied"),
        ("Volume (cases)", "capacity", "unit_cost", [1, 1], "no size of one unit"),
        ("Volume", "Capacity (cases)", "Cost per case", [2, 4], "as demand is"),
        ("Annual volume", "capacity", "unit_cost", [1, 1], "'Annual volume' is ignored"),
    ],
)
def test_a_products_size_counts_in_the_measure_of_capacities_and_rates(
    read, size, capacity, cost, volumes, warning
):
    instance = read(goods(size, capacity, cost))
    assert instance.retailers.products.volume == pytest.approx(volumes)
    assert warning in instance.warnings[0] if warning else not instance.warnings


def test_products_cannot_share_two_measures(refused):
    message = refused(goods("Volume (m3)", "Capacity (m3)", "Cost per pallet"))
    assert "m3 ('Capacity (m3)' in warehouses.csv) and pallet ('Cost per pallet'" in message
    tables = goods("Volume (m3)", "Capacity (m3)", "Cost per case")
    message = refused(with_column(tables, "warehouses", "Handling per case", 1, 1))
    assert "m3 ('Capacity (m3)' in warehouses.csv) and case ('Handling per case'" in message


def test_a_matrix_states_a_measure_too(read):
    matrix = [["Cost ($/case)", "Ash", "Birch"], ["North", 1, 2], ["South", 2, 1]]
    instance = read(goods("Volume (m3)", "Capacity (cases)", "") | {"lanes": matrix})
    assert (cheapest(instance), instance.warnings) == (610, ())


KM = depots(lanes=depot_lanes("Distance (km)", 5, 10, 10, 5), settings=PLAIN)


@pytest.mark.parametrize(
    "tables",
    [
        with_settings(KM, **{"rate (per truck per km)": 2, "load size": 10}),
        with_settings(KM, **{"Cost per truck-mile": 2 * 1.609344, "Truck capacity": 10}),
        with_settings(KM, **{"rate ($/FTL/km)": 4, "DC to customer load size": 20}),
        with_settings(with_column(KM, "lanes", "Rate per truck-km", *[2] * 4), load_size=10),
        with_settings(KM, **{"Cost per unit per km": 0.2}),
        with_column(KM, "lanes", "Cost per unit per km", *[0.2] * 4),
        with_column(
            with_column(KM, "lanes", "Freight ($/truck/km)", 2, 2, 4, 4),
            *("lanes", "Units per truck", 10, 10, 20, 20),
        ),
    ],
)
def test_a_rate_per_truck_and_distance(read, tables):
    instance = read(tables)
    assert instance.warehouse_lanes.unit_cost == pytest.approx([1, 2, 2, 1])
    assert (instance.lane_lengths.tolist(), instance.warnings) == ([5, 10, 10, 5], ())


def test_a_rate_that_may_be_per_truck_needs_a_load_size(refused):
    assert "setting load_size" in refused(with_settings(KM, **{"rate (per truck per km)": 2}))
    assert "or for a truck" in refused(with_settings(KM, **{"Cost per km": 2}))
    assert "or for a truck" in refused(with_column(KM, "lanes", "Cost per km", 2, 2, 2, 2))


def history(*headings):
    rows = [["Ash", 1, 28], ["Ash", 2, 32], ["Birch", 1, 37], ["Birch", 2, 43]]
    table = [["Customer", "Week", *headings], *([*row, 1][: len(headings) + 2] for row in rows)]
    tables = depots(retailers=[["name"], ["Ash"], ["Birch"]]) | {"Demand history": table}
    return with_settings(tables, demand_period="week", lead_time_unit="week")


@pytest.mark.parametrize(
    "headings", [["Pallets shipped"], ["Weight (kg)"], ["Tonnes"], ["m3"], ["Qty", "Cases"]]
)
def test_a_history_in_any_measure(read, headings):
    assert read(history(*headings)).retailers.demand.tolist() == [30, 40]


def test_a_history_without_a_known_quantity_says_so(refused):
    assert "column quantity: this column is missing" in (message := refused(history("Widgets")))
    assert "Is it 'Widgets'?" in message


@pytest.mark.parametrize(
    "matrix",
    [
        [["Unnamed: 0", "", "Ash", "Birch"], ["3.0", "North", 1, 2], [7, "South", 2, 1]],
        [["#", "To", "North", "South"], [1, "Ash", 1, 2], [2, "Birch", 2, 1]],
        [["ID", "Name", "Ash", "Birch"], ["N", "North", 1, 2], ["S", "South", 2, 1]],
    ],
)
def test_a_matrix_with_a_column_before_its_names(read, matrix):
    instance = read(with_column(depots(lanes=matrix), "warehouses", "id", "N", "S"))
    assert (instance, instance.warnings) == (read(depots()), ())


def test_an_index_is_told_from_sites_that_are_numbered(read):
    sites = [["name", "capacity", "fixed_cost"], [1, 100, 500], [0, 100, 600]]
    matrix = [["", "from", "Ash", "Birch"], [0, 1, 1, 2], [1, 0, 3, 4]]
    lanes = read(depots(warehouses=sites, lanes=matrix)).warehouse_lanes
    assert lanes.unit_cost.tolist() == [1, 2, 3, 4]


def test_every_echelon_may_be_named_only_by_lanes(read, tmp_path):
    tables = small(suppliers=None, plants=None, warehouses=None, lanes=None) | {
        "supplier to plant": [["", "P1"], ["S1", 1]],
        "inbound": [["Plant", "DC", "Cost"], ["P1", "North", 2], ["P1", "South", 3]],
        "outbound": [["DC", "Customer", "Cost"], *small()["lanes"][4:]],
    }
    tables = with_settings(tables, inventory="off", capacity=100, fixed_cost=5, unit_cost=2)
    report = check(as_folder(tmp_path / "net", tables))
    assert (report.instance.size, report.warnings) == ("1-1-2-3", ())
    assert report.instance.warehouse_lanes == read(small()).warehouse_lanes


def test_sites_from_plain_lanes_are_listed_and_need_their_values(read, refused):
    tables = depots(warehouses=None)
    assert "the warehouses have no table to give this" in refused(tables)
    tables["lanes"][2][0] = "north"
    taken, twins = read(with_settings(tables, capacity=100, fixed_cost=0)).warnings
    assert "taken from lanes.csv: North, north" in taken
    assert "'north' and 'North' are read as two warehouses" in twins


@pytest.mark.parametrize(
    ("heading", "cells", "statuses", "is_doubted"),
    [
        ("Status", ("Existing", "Potential"), ("candidate", "candidate"), True),
        ("Status", ("Include", "Exclude"), ("candidate", "closed"), True),
        ("Status", ("Include", "Consider"), ("open", "candidate"), False),
        ("Status", ("Must stay open", "Existing"), ("open", "candidate"), False),
        ("Facility status", ("Closed", "Consider"), ("closed", "candidate"), False),
    ],
)
def test_statuses(read, heading, cells, statuses, is_doubted):
    tables = with_column(depots(), "warehouses", heading, *cells)
    instance = read(tables)
    assert instance.warehouses.status == statuses
    assert ["such a site may close" in text for text in instance.warnings] == [True] * is_doubted
    assert not read(with_settings(tables, ignore="statuses")).warnings


def test_existing_sites_beside_a_column_that_keeps_them(read):
    tables = with_column(depots(), "warehouses", "Status", "Existing", "Existing")
    instance = read(with_column(tables, "warehouses", "Must stay open?", "No", "Yes"))
    assert (instance.warehouses.status, instance.warnings) == (("candidate", "open"), ())


def stocked(period="year", **settings):
    tables = depots()
    tables["settings"].remove(["holding_cost", 0])
    return with_settings(tables, demand_period=period, lead_time_unit="day", **settings)


@pytest.mark.parametrize(
    ("tables", "costs"),
    [
        (stocked(holding_cost="25%", product_value=40), [10, 10]),
        (stocked(**{"Inventory carrying rate": 0.25, "DC unit value": 40}), [10, 10]),
        (stocked("month", holding_cost="24% per year", product_value=50), [1, 1]),
        (with_column(stocked(product_value=40), "warehouses", "Holding (%)", 25, 20), [10, 8]),
        (with_column(stocked(holding_cost="25%"), "warehouses", "Unit value", 40, 44), [10, 11]),
    ],
)
def test_a_holding_cost_as_a_percentage(read, tables, costs):
    instance = read(tables)
    assert instance.warehouses.holding_cost == pytest.approx(costs)
    assert not instance.warnings


def test_each_product_may_have_its_value(read):
    demand = [["name", "product", "demand", "cv"], ["Ash", "A", 30, 1], ["Birch", "B", 40, 1]]
    values = [["SKU", "Annual value", "Price", "Unit cost"], ["A", 270, 9, 4], ["B", 800, 20, 8]]
    instance = read(stocked(holding_cost="25%") | {"retailers": demand, "products": values})
    holding = instance.warehouses.holding_cost[0] * instance.retailers.products.holding_factor
    assert holding.tolist() == [1, 2]


def test_a_doubtful_percentage_is_reported(read, refused):
    assert "is a percentage, but of what?" in refused(stocked(holding_cost="25%"))
    weekly = read(stocked("week", holding_cost="36.5%", product_value=100))
    assert weekly.warehouses.holding_cost == pytest.approx([0.7, 0.7])
    assert "read as a percentage per year" in weekly.warnings[0]
    assert "put % in its name" in read(stocked(holding_cost=0.25, product_value=40)).warnings[0]
    mixed = with_column(stocked(product_value=40), "warehouses", "Holding cost", "25%", 3)
    assert "row 3, column Holding cost: '3' may be an amount" in refused(mixed)


@pytest.mark.parametrize("setting", [{"inventory": "no"}, {"Inventory costs": "off"}])
def test_one_setting_turns_inventory_off(read, setting):
    bare = depots(retailers=[["name", "demand"], ["Ash", 30], ["Birch", 40]], settings=PLAIN[::2])
    instance = read(with_settings(bare, **setting))
    assert (cheapest(instance), instance.warnings) == (610, ())
    full = with_settings(small(), correlation=0.3, split_deliveries="yes", **setting)
    instance = read(with_column(full, "warehouses", "Lead time SD (days)", 1, "?"))
    assert not (instance.warnings or instance.couplings() or instance.plants.holding_cost.any())


@pytest.mark.parametrize(
    ("table", "heading", "cells"),
    [
        ("warehouses", "Facility status", ("Closed", "Open")),
        ("warehouses", "Capex ($m)", ("high", 2)),
        ("retailers", "Single source", ("yes", "no")),
    ],
)
def test_a_doubtful_column_stays_ignored_if_the_settings_say_so(read, table, heading, cells):
    instance = read(with_column(with_settings(depots(), ignore=heading), table, heading, *cells))
    assert (instance, instance.warnings) == (read(depots()), ())


def test_a_footnote_is_no_product(read):
    tables = goods("Cases per pallet", "Capacity (pallets)", "Cost per pallet")
    tables["products"].append(["Source: master data"])
    assert read(tables).retailers.products.names == ("Bolt", "Nut")


def test_a_row_or_column_of_units_may_say_once(read):
    tables = with_settings(depots(settings=PLAIN), demand_period="year", horizon="2 years")
    header, *rows = tables["warehouses"]
    under = read(tables | {"warehouses": [header, ["", "", "(one-time)"], *rows]})
    assert under.warehouses.fixed_cost == pytest.approx([250, 300])
    settings = [["name", "value", "unit"], *tables["settings"][1:], ["Fixed cost", 80, "one-off"]]
    beside = read(
        tables | {"warehouses": [row[:2] for row in (header, *rows)], "settings": settings}
    )
    assert beside.warehouses.fixed_cost == pytest.approx([40, 40])


@pytest.mark.parametrize("heading", ["Fixed cost (lump sum)", "Cost to open", "Initial cost"])
def test_more_words_for_a_cost_paid_once(read, heading):
    tables = retitled(depots(settings=PLAIN), "warehouses", "fixed_cost", heading)
    assert "seems to be paid once" in read(tables).warnings[0]


@pytest.mark.parametrize(
    "rate", [["rate", "2 EUR per truck-km"], ["Truck cost per km", 2], ["FTL rate per km", 2]]
)
def test_more_spellings_of_a_truck_rate(read, rate):
    lanes = depot_lanes("Distance (km)", 5, 10, 10, 5)
    instance = read(depots(lanes=lanes, settings=[*PLAIN, rate, ["Truckload", 10]]))
    assert (cheapest(instance), instance.warnings) == (610, ())


@pytest.mark.parametrize(
    "before", [[["Region"], ["Up"], ["Down"]], [["", "Unnamed: 0"], [0, 0], [1, 1]]]
)
def test_other_columns_before_a_matrixs_names(read, before):
    matrix = [["DC", "Ash", "Birch"], ["North", 1, 2], ["South", 2, 1]]
    lanes = [left + right for left, right in zip(before, matrix, strict=True)]
    assert read(depots(lanes=lanes)) == read(depots())


def test_small_volumes_without_a_measure_are_doubted(read):
    products = [["product", "Volume"], ["Bolt", 0.02], ["Nut", 0.004]]
    (warning,) = read(goods("Volume", "capacity", "unit_cost") | {"products": products}).warnings
    assert "name no measure but the case" in warning


def test_demand_in_money_is_reported(read):
    (warning,) = read(retitled(depots(), "retailers", "demand", "Demand ($)")).warnings
    assert "is money, but is read as units of goods" in warning


def test_a_promised_lead_time_is_no_misspelt_lead_time(refused):
    assert "set by service_distance" in refused(depots(settings=[*PLAIN, ["Max lead time", 2]]))
