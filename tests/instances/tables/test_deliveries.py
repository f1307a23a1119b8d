"""Split deliveries, the service rule and the lanes' lengths, read and written."""

import numpy as np
import pytest

from instances import Design, evaluate, from_frames, load_instance, to_frames, write_instance
from instances.terms import Terms
from tests.instances.builders import depot_lanes, depots, small, with_column, with_settings

NORTH = Design({"Ash": "North", "Birch": "North"}, {"North": "(any plant)"})
DEGREE = 111.19508  # kilometres


def measured(heading="Distance (km)", *lengths, **settings):
    tables = with_column(depots(), "lanes", heading, *(lengths or (10, 200, 150, 20)))
    return with_settings(tables, **settings)


def located(tables):
    """On the equator: North at 0 and South at 3 degrees, Ash at 1 and Birch at 2."""
    for table, east in (("warehouses", (10, 13)), ("retailers", (11, 12))):
        tables = with_column(with_column(tables, table, "lat", 0, 0), table, "lon", *east)
    return tables


@pytest.mark.parametrize(
    ("name", "value", "splits"),
    [
        *(("split_deliveries", "yes", True), ("Allow split deliveries?", "TRUE", True)),
        *(("Split deliveries", "no", False), ("Multi-sourcing", 1, True)),
        *(("single sourcing", "no", True), ("Customer single sourcing", "Y", False)),
    ],
)
def test_the_setting_for_splits(read, name, value, splits):
    instance = read(with_settings(depots(), **{name: value}))
    assert (instance.split_deliveries, instance.warnings) == (splits, ())


def test_a_retailers_column_overrides_the_setting(read):
    tables = with_settings(depots(), split_deliveries="yes")
    for heading, ash in (("split_deliveries", "no"), ("Single source", "x")):
        instance = read(with_column(tables, "retailers", heading, ash, ""))
        assert (instance.may_split.tolist(), instance.warnings) == ([False, True], ())
    marked = read(with_column(depots(), "retailers", "Single source", "x", ""))
    assert "allows no split" in marked.warnings[0]
    for heading, *cells in (("Single source", "North", "South"), ("Split", 1, 0.6)):
        other = read(with_column(depots(), "retailers", heading, *cells))
        assert other == read(depots())
        assert f"'{heading}' is ignored" in other.warnings[0]


@pytest.mark.parametrize(
    ("tables", "distance", "unit"),
    [
        (measured(service_distance=100), 100, "km"),
        (measured(service_distance="100 miles"), 160.9344, "km"),
        (measured("Miles", **{"Service radius (km)": 160.9344}), 100, "mile"),
        (measured("distance", service_distance=100), 100, None),
        (measured("distance", service_distance="100km", distance_unit="km"), 100, "km"),
        (with_settings(located(depots()), service_distance="100 mi"), 100, "mile"),
    ],
)
def test_the_service_distance_takes_the_unit_of_the_lanes(read, tables, distance, unit):
    instance = read(with_settings(tables, service_share=0.9))
    assert instance.service_distance == pytest.approx(distance)
    assert (instance.distance_unit, instance.warnings) == (unit, ())


@pytest.mark.parametrize("share", [0.9, "90%", 90, "0,9"])
def test_the_share_as_people_write_it(read, share):
    assert read(measured(service_distance=100, **{"Service share (%)": share})).service_share == 0.9


def test_a_distance_alone_is_no_rule(read):
    instance = read(measured(service_distance=100))
    assert instance == read(depots())
    assert "is no rule without service_share" in instance.warnings[0]
    assert evaluate(instance, NORTH).service.share_within(100) == 30 / 70


RULE = {"service_distance": 100, "service_share": 0.9}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (measured(split_deliveries="maybe"), "row 7, column split_deliveries: 'maybe' is not one"),
        (measured(split_deliveries="yes", single_sourcing="yes"), "row 8, column single_sourcing"),
        (
            measured(split_deliveries="yes", correlation=0.3),
            "settings.csv, row 7, column split_deliveries: split deliveries cannot go with corr",
        ),
        (
            with_column(measured(lead_time_std_dev=1), "retailers", "May split", "no", "yes"),
            "retailers.csv, row 3, column May split: split deliveries cannot go with lead-time",
        ),
        (measured(service_share=0.9), "row 7, column service_share: needs the setting service_d"),
        (measured(service_distance=9, service_share=120), "'120' is more than all demand"),
        (measured("distance", service_distance="9 km"), "the lanes' distances have no unit"),
        (measured(**{"service distance (km)": "9 miles"}), "'9 miles' is not in km"),
        (with_settings(located(depots()), **RULE), "'100' may be kilometres or miles"),
        (with_settings(depots(), **RULE), "lanes.csv, column distance: service_share needs"),
        (
            measured("km", 1, "", 3, 4, **RULE),
            "lanes.csv, row 3, column km: the lane from 'North' to 'Birch' has no distance",
        ),
        (measured("km", 1, "far", 3, 4, **RULE), "row 3, column km: 'far' is not a number"),
    ],
)
def test_faults_have_their_place(refused, tables, message):
    assert message in refused(tables)


def test_distances_beside_costs_are_used(read):
    apart = depots(distances=[["km", "Ash", "Birch"], ["North", 10, 200], ["South", 150, 20]])
    for instance in map(read, (measured(), apart)):
        assert (instance.lane_lengths.tolist(), instance.warnings) == ([10, 200, 150, 20], ())
    roads = read(with_settings(located(depots()), distance_unit="mile", detour_factor=1.5))
    assert roads.lane_lengths == pytest.approx(np.array([1, 2, 2, 1]) * 1.5 * DEGREE / 1.609344)
    assert not roads.warnings


def test_distances_that_cannot_be_read_are_reported(read):
    instance = read(measured("km", 1, "far", 3, 4))
    assert "row 3, column km: 'far' is not a number. The service figures" in instance.warnings[0]
    assert np.isnan(instance.lane_lengths).all()
    twice = depots(distances=[*depot_lanes("km", 1, 2, 3, 4), ["North", "Ash", 9]])
    assert "distances.csv, row 6" in read(twice).warnings[0]
    mixed = read(located(measured("km", 1, "", 3, 4, **RULE)))
    assert "shorter than any road" in mixed.warnings[0]


@pytest.mark.parametrize(
    "tables",
    [
        with_column(measured(split_deliveries="yes"), "retailers", "May split", "no", ""),
        measured("Miles", service_distance="100 km", service_share="40%"),
        measured("distance", service_distance=15),
        located(measured("km", 1, "", 3, 4, detour_factor=1.3, **RULE)),
        with_settings(located(depots()), distance_unit="mile", detour_factor=1.2, **RULE),
        with_settings(
            located(depots(lanes=None)), rate=2, distance_unit="mile", detour=1.2, **RULE
        ),
    ],
)
def test_all_of_it_reads_back(read, tmp_path, tables):
    instance = read(tables)
    copies = [from_frames(**to_frames(instance))]
    for name in ("folder", "book.xlsx"):
        write_instance(instance, tmp_path / name)
        copies.append(load_instance(tmp_path / name))
    for copy in copies:
        assert (copy, copy.warnings) == (instance, ())
        assert evaluate(copy, NORTH).service == evaluate(instance, NORTH).service


def test_ids_and_words_are_kept_by_the_models_echelon(read):
    tables = depots(plants=depots()["warehouses"], warehouses=None)
    tables = with_column(tables, "plants", "Production cost", 1, 2)
    instance = read(with_column(tables, "plants", "Plant ID", "007", "Ash"))
    assert instance.provenance.ids == {"warehouse": {"North": "007", "South": "Ash"}}
    assert from_frames(**to_frames(instance)).provenance.ids == instance.provenance.ids
    assert instance.terms.component("warehouse_handling") == "Plant production"
    assert Terms.from_dict(instance.terms.to_dict()) == instance.terms
    terms = read(with_settings(small(), plant_processing_cost=1, dc_handling_cost=1)).terms
    assert terms.cost_words == {"plant_handling": "Processing"}
