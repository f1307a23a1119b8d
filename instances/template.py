"""A small filled-in network to overwrite with one's own data, and what each column means."""

from pathlib import Path
from statistics import NormalDist
from typing import Any

import pandas as pd

from echelon_support.errors import InputError, Problem
from echelon_support.spreadsheets import write_tables
from instances.arguments import as_path
from instances.instance import safety_factor_for
from instances.loading import Source, load_instance
from instances.tables.reading.sources import is_table_file
from instances.tables.saving.export import to_frames

SITE_COLUMNS = (
    "name capacity fixed_cost holding_cost ordering_cost lead_time status latitude longitude"
)
EXAMPLE = {
    "suppliers": (
        "name capacity unit_cost latitude longitude",
        [("Antwerp", 9000, 21, 51.22, 4.4), ("Genoa", None, 23.5, 44.41, 8.93)],
    ),
    "plants": (
        SITE_COLUMNS,
        [
            ("Lille", 14000, 90000, 5, 400, 14, "candidate", 50.63, 3.06),
            ("Turin", 10000, 70000, 4.5, 450, 10, "candidate", 45.07, 7.69),
        ],
    ),
    "warehouses": (
        SITE_COLUMNS,
        [
            ("Reims", 8000, 24000, 7, 150, 3, "candidate", 49.26, 4.03),
            ("Dijon", 9000, 21000, 6.5, 150, 4, "candidate", 47.32, 5.04),
            ("Avignon", 6000, 18000, 6, 180, 5, "candidate", 43.95, 4.81),
        ],
    ),
    "retailers": (
        "name demand variance latitude longitude",
        [
            ("Paris", 4800, 360000, 48.86, 2.35),
            ("Strasbourg", 1500, 62500, 48.57, 7.75),
            ("Lyon", 2600, 160000, 45.76, 4.84),
            ("Marseille", 2200, 122500, 43.3, 5.37),
            ("Toulouse", 1400, 90000, 43.6, 1.44),
        ],
    ),
}
LANES = {
    "Antwerp": {"Lille": 0.6, "Turin": 4.1},
    "Genoa": {"Lille": 4.6, "Turin": 0.8},
    "Lille": {"Reims": 1.2, "Dijon": 3.0, "Avignon": 5.5},
    "Turin": {"Reims": 4.5, "Dijon": 2.7, "Avignon": 2.4},
    "Reims": {"Paris": 1.7, "Strasbourg": 4.2, "Lyon": 5.9},
    "Dijon": {"Paris": 3.8, "Strasbourg": 4.0, "Lyon": 2.3, "Marseille": 6.1, "Toulouse": 8.2},
    "Avignon": {"Lyon": 2.8, "Marseille": 1.2, "Toulouse": 4.0},
}
PERIODS = "hour, day, week, month, quarter or year"
SETTINGS = [
    ("service_level", 0.95, "Chance of no stock-out in one order cycle: 0.5 or more, and below 1."),
    ("demand_period", "year", f"The period of demand, capacities and costs: {PERIODS}."),
    ("lead_time_unit", "day", f"The unit of the lead times: {PERIODS}."),
    ("currency", None, "Shown beside costs in reports, such as EUR. Nothing is converted."),
    ("distance_unit", None, "km or mile: that of distances, rates and service_distance."),
    ("supplier_to_plant_rate", None, "Money per unit and distance, if this leg has no lanes."),
    ("plant_to_warehouse_rate", None, "Money per unit and distance, if this leg has no lanes."),
    ("warehouse_to_retailer_rate", None, "Money per unit and distance, if this leg has no lanes."),
    ("detour_factor", None, "Road distance over straight-line distance, such as 1.2."),
    ("max_distance", None, "No lane is longer. It needs a rate, or the lanes' distances."),
    ("co2_rate", None, "With a rate: mass of CO2 per unit and distance."),
    ("min_plants", None, "At least this many plants serve a retailer or have the status open."),
    ("max_plants", None, "At most this many plants are open."),
    ("min_warehouses", None, "The same least number for warehouses."),
    ("max_warehouses", None, "At most this many warehouses are open."),
    ("co2_cap", None, "The most transport CO2 per period. Every lane then needs its co2."),
    ("split_deliveries", None, "yes lets a retailer have several warehouses. Empty is no."),
    ("service_distance", None, "With service_share, a rule. Alone, results only report on it."),
    ("service_share", None, "At least this share of demand is served within service_distance."),
    ("correlation", None, "Between any two retailers' demands: a number, or history."),
    ("ignore", None, "Columns and tables, with commas between, that need no warning if unused."),
]
MORE_SETTINGS = {
    "safety_factor": "Standard deviations held as safety stock. Give it or a service_level.",
    "totals_rows": "keep: a row with a name such as Total is a site.",
}
SITES, STOCKED = "every table of sites", "plants and warehouses"
GUIDE = [
    (SITES, "name", "text", "Different for each row. Lanes refer to it."),
    (SITES, "id", "text", "Optional: add it, and other tables may use it in place of the name."),
    (SITES, "latitude, longitude", "degrees", "Optional. For maps, distances, and a rate's lanes."),
    ("suppliers", "capacity", "units per period", "The most that it sells. Empty is unlimited."),
    ("suppliers", "unit_cost", "money per unit", "The purchase price."),
    (STOCKED, "capacity", "units per period", "The most that passes through. Empty is unlimited."),
    (STOCKED, "fixed_cost", "money per period", "Paid if the site is open."),
    (STOCKED, "holding_cost", "money per unit and period", "For keeping one unit in stock."),
    (STOCKED, "ordering_cost", "money per order", "For each order that the site places."),
    (STOCKED, "lead_time", "see lead_time_unit", "From placing an order to receiving it."),
    (STOCKED, "status", "text", "Optional: candidate, or open or closed to force the choice."),
    (STOCKED, "handling_cost", "money per unit", "Optional: for each unit that passes through."),
    (STOCKED, "service_level", "a fraction", "Optional: this site's own. Empty takes the setting."),
    (STOCKED, "lead_time_std_dev", "see lead_time_unit", "Optional: the lead time's spread."),
    (STOCKED, "size", "text", "Optional: rows of one name are sizes, of which at most one opens."),
    ("warehouses", "pinned_to", "a name", "Optional: the only plant that it may use."),
    (
        "retailers",
        "pinned_to",
        "a name",
        "Optional: the only warehouse that may serve it.",
    ),
    ("retailers", "demand", "units per period", "The mean demand."),
    ("retailers", "variance", "units squared per period", "Or call it std_dev and give its root."),
    ("retailers", "product", "text", "Optional: add it, with a row for each retailer and product."),
    ("retailers", "split_deliveries", "yes or no", "Optional: this retailer's own setting."),
    ("lanes", "origin, destination", "names", "A pair of sites without a row cannot be used."),
    ("lanes", "unit_cost", "money per unit", "Transport along the whole lane."),
    ("lanes", "distance", "see distance_unit", "Optional: add it for the service distances."),
    ("lanes", "co2", "any mass per unit", "Optional: add this column to trade cost against CO2."),
    (
        "lanes",
        "lead_time",
        "see lead_time_unit",
        "Optional: from plants, adds to warehouses.",
    ),
    ("products", "name, volume", "", "An optional table. A unit counts as so much volume."),
    ("products", "holding_factor, ordering_factor", "", "They multiply each site's two costs."),
    ("correlations", "retailer, other, correlation", "", "An optional table of pairs."),
    ("settings", "name, value", "", "A setting with an empty value is not set."),
]


def write_template(path: str | Path, network: Source | None = None) -> None:
    """Write an example network to overwrite, with each column's meaning.

    Parameters
    ----------
    path : str or Path
        A folder for CSV files, or a workbook if it ends in .xlsx.
    network : Instance, str or Path, default None
        The network to fill in, such as the bundled "mexico". None means a small one.

    Raises
    ------
    InputError
        If it cannot be written, or holds tables already.
    """
    path = as_path(path, "a path to write a network to")
    if any(map(is_table_file, path.iterdir())) if path.is_dir() else path.exists():
        cause = "already holds tables" if path.is_dir() else "already exists"
        raise InputError(Problem(f"{cause}: choose another name, or delete it first", str(path)))
    lanes = [(origin, *lane) for origin, ends in LANES.items() for lane in ends.items()]
    tables: dict[str, tuple[str, Any]] = {
        "guide": ("table column unit meaning", GUIDE),
        **EXAMPLE,
        "lanes": ("origin destination unit_cost", lanes),
        "settings": ("name value meaning", SETTINGS),
    }
    frames = {
        name: pd.DataFrame(rows, columns=header.split()) for name, (header, rows) in tables.items()
    }
    if network is not None:
        frames |= to_frames(load_instance(network))
        frames["settings"] = _explained(dict(frames["settings"].to_numpy()))
    for pinnable in ("warehouses", "retailers"):
        frames[pinnable]["pinned_to"] = frames[pinnable].get("pinned_to")
    frames["retailers"]["split_deliveries"] = frames["retailers"].get("split_deliveries")
    for stocked in ("plants", "warehouses"):
        for column in ("handling_cost", "service_level", "lead_time_std_dev", "size"):
            frames[stocked][column] = frames[stocked].get(column)
    write_tables(path, frames)


def _explained(values: dict[str, Any]) -> pd.DataFrame:
    """A network's settings among all the others, with a service level if that is a round one."""
    level = round(NormalDist().cdf(values["safety_factor"]), 6)
    if level < 1 and safety_factor_for(level) == values["safety_factor"]:
        values["service_level"] = level
        del values["safety_factor"]
    meanings = {name: meaning for name, _, meaning in SETTINGS}
    own = {name: MORE_SETTINGS[name] for name in values if name not in meanings}
    rows = [(name, values.get(name), meaning) for name, meaning in (own | meanings).items()]
    return pd.DataFrame(rows, columns=["name", "value", "meaning"])
