"""Periods, percentages, coordinates and distances come out as the right numbers."""

import math

import pytest

from tests.instances.builders import depots, small, with_column, with_settings


def with_spread(heading, value):
    """Retailers with the demands 10, 20 and 30."""
    tables = small(retailers=[row[:2] for row in small()["retailers"]])
    return with_column(tables, "retailers", heading, *[value] * 3)


def test_daily_figures_in_a_weekly_network(read):
    tables = with_column(with_spread("cv (per day)", 0.7), "lanes", "LT (days)", "", 14, *[0] * 5)
    tables["plants"][0][1] = "Daily capacity"
    instance = read(with_settings(tables, demand_period="week"))
    assert instance.plants.capacity == pytest.approx([700])
    assert instance.plant_lanes.lead_time == pytest.approx([2, 0])
    # A day has a mean of 10 / 7 and so a deviation of 1. Seven days have a variance of 7.
    assert instance.retailers.variance[0] == pytest.approx(7)


def test_a_percentage_in_the_heading(read):
    assert read(with_spread("cv (%)", 20)).retailers.variance == pytest.approx([4, 16, 36])


def test_two_spreads_may_differ_only_by_rounding(read, refused):
    rounded = with_column(with_spread("variance", 2), "retailers", "sd", 1.4, 1.4, 1.4)
    assert read(rounded).retailers.variance.tolist() == [2, 2, 2]
    apart = with_column(with_spread("variance", 2), "retailers", "sd", 1.4, 1.5, 1.4)
    assert "row 3, column name: its std_dev gives a variance of 2.25, not 2" in refused(apart)


def test_a_column_has_one_currency(refused):
    tables = small()
    tables["lanes"][1][2], tables["lanes"][2][2] = "$1", "2 €"
    assert "USD: convert to one currency" in refused(tables)


def test_orders_are_added_up_by_month_across_the_new_year(read):
    sales = {"2023-12-01": 1, "2023-12-20": 2, "2024-01-10": 4, "2024-01-31": 5}
    rows = [[name, day, sold] for name in ("Ash", "Birch") for day, sold in sales.items()]
    tables = depots(retailers=None, history=[["retailer", "date", "quantity"], *rows])
    retailers = read(with_settings(tables, history_period="month")).retailers
    assert (retailers.demand[0], retailers.variance[0]) == (6, 18)  # of 3 and 9


def far_north(latitude=60):
    """One warehouse and one retailer on opposite sides of the pole."""
    return depots(
        lanes=None,
        warehouses=[["name", "capacity", "fixed_cost", "lat", "lon"], ["W", 9, 1, 60, "90 W"]],
        retailers=[["name", "demand", "variance", "lat", "lon"], ["R", 1, 1, latitude, "90 E"]],
    )


def test_a_lane_over_the_pole(read):
    rates = {"rate": 2, "co2_rate": 3, "detour_factor": 1.5, "distance_unit": "mile"}
    instance = read(with_settings(far_north(), **rates))
    miles = 1.5 * (2 * math.pi * 6371.0088 / 6) / 1.609344  # 60 degrees of a great circle
    assert instance.warehouse_lanes.unit_cost == pytest.approx([2 * miles])
    assert instance.warehouse_lanes.co2 == pytest.approx([3 * miles])
    assert instance.lane_lengths == pytest.approx([miles])


def test_a_latitude_beyond_the_pole_is_refused(refused):
    assert "'91' is not between -90 and 90 degrees" in refused(far_north(91))


@pytest.mark.parametrize(("corner", "costs"), [("from", [1, 2, 3, 4]), ("to", [1, 3, 2, 4])])
def test_the_corner_says_which_way_a_matrix_of_equal_names_runs(read, corner, costs):
    retailers = [["name", "demand", "variance"], ["North", 1, 1], ["South", 1, 1]]
    matrix = [[corner, "North", "South"], ["North", 1, 2], ["South", 3, 4]]
    instance = read(depots(retailers=retailers, lanes=matrix))
    assert instance.warehouse_lanes.unit_cost.tolist() == costs
