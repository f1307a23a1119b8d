"""A column, table or title that holds data is used, refused or reported."""

import random

import pytest

from compare import generate
from echelon import check
from instances import InputError, load_instance, write_instance, write_template
from instances.loading import bundled_names
from instances.tables.cells.vocabulary import COLUMNS
from instances.tables.layout.switches import LANE_SWITCHES, SITE_SWITCHES
from instances.tables.reading import delimited
from tests.instances.builders import (
    SITE,
    as_folder,
    depot_lanes,
    depots,
    small,
    with_column,
    with_settings,
)

DESCRIPTIVE = ["Address", "Notes", "Region", "Zip Code", "Country_ISO", "Contact phone", "City"]
# The last word of a heading that only names or dates a row.
NAMING = {
    "name",
    "id",
    "place",
    "site",
    "product",
    "period",
    "hour",
    "day",
    "week",
    "month",
    "quarter",
    "year",
}
WORDS = """min max handling fee tax duty service level lead time transit open keep active existing
    cost rate volume share priority risk size stock safety region zone address annual total per
    unit truck weight dc plant customer lane value factor x 2025 (kg) (%) größe 容量""".split()  # noqa: SIM905


def every_shape():
    sales = {"R1": (1, 2, 6), "R2": (4, 5, 4), "R3": (3, 9, 1)}
    history = [["retailer", "period", "quantity"]]
    history += [[name, at, sold] for name, row in sales.items() for at, sold in enumerate(row)]
    sites = [
        ["role", *SITE, "demand", "variance", "unit_cost"],
        ["Source", "S1", 100, *[""] * 6, 2],
    ]
    sites += [
        [kind, *row, "", "", ""] for kind in ("plants", "warehouses") for row in small()[kind][1:]
    ]
    sites += [["Customer", row[0], *[""] * 5, *row[1:], ""] for row in small()["retailers"][1:]]
    matrix = [["", "R1", "R2", "R3"], ["North", 4, 5, ""], ["South", "", 6, 7]]
    distances = [["from", "to", "km"], *small()["lanes"][1:]]
    return [
        small(),
        small(retailers=None, history=history),
        small(**dict.fromkeys(["suppliers", "plants", "warehouses", "retailers"]), sites=sites),
        small(lanes=small()["lanes"][:4], outbound=matrix),
        with_settings(small(lanes=distances), rate=1, distance_unit="km"),
    ]


def any_heading(chance):
    known = {word: field for columns in COLUMNS.values() for word, field in columns.items()}
    own = [word for word, field in known.items() if field not in NAMING]
    own += [*SITE_SWITCHES, *LANE_SWITCHES, "max_distance", "load size", ""]
    if chance.random() < 0.5:
        return chance.choice(own)
    words = chance.sample(WORDS, chance.randint(1, 3))
    is_descriptive = set(words) <= {
        "region",
        "zone",
        "address",
        "2025",
        "time",
        "lane",
        "dc",
        "plant",
        "customer",
    }
    return any_heading(chance) if is_descriptive else chance.choice(" _").join(words)


@pytest.mark.slow
@pytest.mark.parametrize("large", [0, delimited.LARGE])
def test_any_added_column_is_used_refused_or_reported(tmp_path, monkeypatch, large, rounds=400):
    monkeypatch.setattr(delimited, "LARGE", large)
    chance, outcomes = random.Random(large), set()
    shapes = [(tables, load_instance(as_folder(tmp_path, tables))) for tables in every_shape()]
    assert [before.warnings for _, before in shapes] == [()] * len(shapes)
    for _ in range(rounds):
        tables, before = chance.choice(shapes)
        name, heading = chance.choice(sorted(tables)), any_heading(chance)
        values = chance.choice([("yes", "no"), ("TRUE", "FALSE"), (1, 0), (7, 250.5, 12)])
        cells = [values[at % len(values)] for at in range(len(tables[name]) - 1)]
        report = check(
            as_folder(tmp_path, with_column(tables, name, heading, *cells)), time_limit=1e-9
        )
        if report.problems:
            outcomes.add("refused")
        elif any(f"{name}.csv" in warning for warning in report.warnings):
            outcomes.add("reported")
        else:
            outcomes.add("used")
            # A switch may be read and leave a table of one row as it was.
            is_read = any(heading in table.columns for table in report.tables) and len(cells) == 1
            # Distances are used though they leave the network equal: they give its service figures.
            is_read |= str(report.instance.lane_lengths) != str(before.lane_lengths)
            assert report.instance != before or is_read, (name, heading, cells)
    assert outcomes == {"used", "refused", "reported"}


@pytest.mark.parametrize("table", ["suppliers", "warehouses", "retailers", "lanes"])
def test_descriptive_and_empty_columns_pass(read, clean, table):
    tables, rows = small(), len(small()[table]) - 1
    for heading in DESCRIPTIVE:
        tables = with_column(tables, table, heading, *[75001] * rows)
    tables = with_column(tables, table, "Handling fee", *[""] * rows)
    tables[table] = [[at - 1 if at else "", *row] for at, row in enumerate(tables[table])]
    instance = read(tables)
    assert (instance, instance.warnings) == (clean, ())


@pytest.mark.parametrize(
    ("table", "heading", "advice"),
    [
        ("warehouses", "Handling surcharge", "call a cost per unit handling_cost"),
        ("plants", "Production overhead", "call a cost per unit handling_cost"),
        ("warehouses", "Fill rate", "take a column service_level"),
        ("retailers", "service_level", "take a column service_level"),
        ("warehouses", "Worst lead time", "a lead_time and a lead_time_std_dev"),
        ("warehouses", "Size", "give a site a row for each"),
        ("warehouses", "min_throughput", "no least throughput"),
        ("warehouses", "closing_cost", "that much less fixed_cost"),
        ("warehouses", "Existing", "write open or closed"),
        ("warehouses", "Latitdue", "did you mean 'latitude'"),
        ("retailers", "Current DC", "pinned_to"),
        ("retailers", "max_distance", "needs a column distance"),
        ("retailers", "Region surcharge", ""),
        ("lanes", "Loading time", "a lane from a plant to a warehouse takes a lead_time"),
        ("lanes", "Max volume", "no limits on their volume"),
        ("lanes", "Return distance", "only for max_distance"),
        ("lanes", "Total cost", "belongs in unit_cost"),
        ("settings", "High case", "only one value"),
    ],
)
def test_an_unused_column_gets_advice_until_it_is_acknowledged(read, clean, table, heading, advice):
    tables = with_column(small(), table, heading, *[5.5] * (len(small()[table]) - 1))
    (warning,) = read(tables).warnings
    assert warning.startswith(f"{table}.csv: the column {heading!r} is ignored")
    assert (advice or "is ignored: if the answer") in warning
    accepted = read(with_settings(tables, ignore=f"something; {heading.upper()}"))
    assert (accepted, accepted.warnings) == (clean, ())


@pytest.mark.parametrize(
    ("heading", "north", "south"),
    [("Region", "no", "yes"), ("Notes", "closed", ""), ("Category", "optional", "mandatory")],
)
def test_a_rule_under_a_descriptive_heading_is_reported(read, heading, north, south):
    (warning,) = read(with_column(depots(), "warehouses", heading, north, south)).warnings
    assert f"{heading!r} is ignored" in warning
    assert read(with_column(depots(), "warehouses", "Country", "NO", "SI")).warnings == ()


@pytest.mark.parametrize("unit", ["¢", "10^3", "mln", "1e3"])
def test_a_multiple_in_a_heading_is_refused(refused, unit):
    assert "is a multiple" in refused(depots(lanes=depot_lanes(f"Cost ({unit})", 1, 2, 2, 1)))


def test_one_line_for_a_table_and_one_for_all_unread_tables(read):
    tables = with_column(with_column(small(), "plants", "a b", 1), "plants", "Shifts", 2)
    tables |= {"tax": [["zone", "share"], ["A", 1]], "price guide": [["A", 7], ["B", 9]]}
    tables |= {"readme": [[1, "Fill it in."], [2, "Solve."]], "blank": []}
    sheets, columns = read(tables).warnings
    assert sheets.startswith("tax.csv; price guide.csv are ignored")
    assert "the columns 'a b', 'Shifts' are ignored" in columns
    assert read(with_settings(tables, ignore="a b, shifts, tax.csv, price guide")).warnings == ()


def test_acknowledging_a_name_leaves_a_column_that_is_read(read):
    tables = with_column(small(), "warehouses", "status", "closed", "")
    tables = with_settings(with_column(tables, "suppliers", "status", "ok"), ignore="status")
    assert (read(tables).warehouses.status[0], read(tables).warnings) == ("closed", ())


def test_a_value_in_another_echelons_column_of_a_shared_table(read):
    tables = every_shape()[2]
    tables["sites"][3][-1] = 9
    assert list(read(tables).warehouses.handling_cost) == [9, 0]
    tables["sites"][-1][-1] = 9
    assert "the column 'unit_cost' is ignored" in read(tables).warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "title",
    [
        "Depots (fixed costs in $000s)",
        "All costs in thousands",
        "EUR '000",
        "in k€",
        "$M",
        "(x1000)",
        "Mio. EUR",
        *("Kosten in Millionen", "mln EUR", "10^3 USD", "en miles de pesos", "万元", "in hundreds"),
    ],
)
def test_a_title_that_states_a_multiple_is_refused(refused, optimum, title):
    rows = depots()["warehouses"]
    tables = depots(warehouses=[[title], [], *rows])
    assert "warehouses.csv, row 1" in refused(tables)
    assert "states a multiple" in refused(depots(warehouses=[*rows, [], [f"Note: {title}"]]))
    assert "states a multiple" in refused(with_settings(depots(), note=title))
    assert "states a multiple" in refused(
        depots(lanes=[[title, "Ash", "Birch"], ["North", 1, 2]])
    ).replace("is a", "states a")
    assert optimum(with_settings(tables, ignore="titles")) == 610


def test_a_multiple_in_a_name_or_in_the_notes(read, refused):
    assert "states a multiple" in refused(depots(retailers=None, demand_000s=depots()["retailers"]))
    assert "readme.csv, row 1" in read(depots(readme=[["Money is in millions."]])).warnings[0]


@pytest.mark.parametrize(
    "title",
    [
        "Depot list",
        "Plan for fiscal year 2025",
        "Exported 31.12.2024",
        "Top 2000 sites",
        "Annual review",
        2024,
    ],
)
def test_an_ordinary_title_passes(read, title):
    assert read(depots(warehouses=[[title], *depots()["warehouses"]])).warnings == ()


@pytest.mark.parametrize(
    "row", [["Service level 99%"], ["Tax", 0.2], ["Max warehouses: 1"], ["All figures per month"]]
)
def test_a_title_that_holds_data_is_reported(read, row):
    tables = with_settings(
        depots(warehouses=[row, *depots()["warehouses"]]),
        demand_period="year",
        lead_time_unit="day",
    )
    (warning,) = read(tables).warnings
    assert warning.startswith("warehouses.csv, row 1")


def test_a_misspelt_first_setting_is_not_taken_for_a_title(read):
    assert (
        "settings.csv, row 1"
        in read(small(settings=[["servce", 0.9], ["z", 2], ["decimal", "point"]])).warnings[0]
    )


def test_a_period_in_a_title_is_converted(read):
    tables = depots(warehouses=[["Depots (fixed costs per month)"], *depots()["warehouses"]])
    tables["Annual demand"] = tables.pop("retailers")
    assert read(tables).warehouses.fixed_cost == pytest.approx([6000, 7200])


@pytest.mark.parametrize(
    "name", ["DCCosts", "WhCosts", "dccosts", "EUWarehouses", "warehousecosts2024"]
)
def test_an_echelon_is_found_in_a_joined_name(optimum, name):
    costs = [["Warehouse", "Fixed cost"], ["North", 500], ["South", 600]]
    assert (
        optimum(depots(warehouses=[row[:2] for row in depots()["warehouses"]], **{name: costs}))
        == 610
    )


def test_a_table_named_for_an_echelon_is_never_free_supply(read, refused, tmp_path):
    tables = depots(EU_suppliers=[["region", "Supply"], ["East", 20], ["West", 30]])
    assert "EU_suppliers.csv, column name: this column is missing" in refused(tables)
    assert read(with_settings(tables, ignore="EU_suppliers")).warnings == ()
    assert "has no header that is known" in refused(
        depots(vendor_list=[["Wer", "Menge"], ["A", 1]])
    )
    assert (
        "dc stock.csv is ignored"
        in read(depots(**{"dc stock": [["Wo", "Menge"], ["A", 1]]})).warnings[0]
    )
    (as_folder(tmp_path / "net", depots()) / "suppliers.xlsb").write_bytes(b"")
    with pytest.raises(InputError, match=r"suppliers\.xlsb: is in a format that cannot be read"):
        load_instance(tmp_path / "net")


def test_an_ignored_table_is_named_beside_an_error(refused, caplog):
    refused(depots(lanes=None, Tabelle1=[["von", "nach"], ["North", "Ash"]]))
    assert "Tabelle1.csv is ignored" in caplog.text


@pytest.mark.parametrize("target", ["folder", "book.xlsx"])
def test_our_own_files_have_no_warning(tmp_path, read, target):
    write_template(tmp_path / "template" / target)
    networks = [
        load_instance(source) for source in (tmp_path / "template" / target, *bundled_names())
    ]
    assert [network.warnings for network in networks] == [()] * 3
    networks += [generate("5-3-5-10"), generate("5-3-8-40", kind="plane")]
    networks += [read(depots(lanes=depot_lanes("cost", 1, 2, "-", 1)))]
    for number, network in enumerate(networks):
        write_instance(network, tmp_path / str(number) / target)
        assert load_instance(tmp_path / str(number) / target, strict=True) == network
