"""An instance as its tables."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from echelon_support.arrays import Floats
from echelon_support.errors import InputError, Problem
from echelon_support.spreadsheets import write_tables
from instances.arguments import NETWORK, as_path, require
from instances.columns import Places, Retailers, Sites
from instances.distances import Distances
from instances.instance import PINS, Instance
from instances.stand_ins import ECHELONS
from instances.tables.cells.vocabulary import leg_name
from instances.tables.cells.words import is_error_value, is_total
from instances.tables.sites.products import FACTORS

OPTIONAL_TABLES = ("products", "correlations", "correlation_loadings")


def to_frames(instance: Instance) -> dict[str, pd.DataFrame]:
    """Turn an instance into its tables.

    Parameters
    ----------
    instance : Instance
        The network.

    Returns
    -------
    dict of str to DataFrame
        The tables, as `from_frames` takes them: six, and `products` and `correlations` if it has
        any. Unused optional columns are left out.
    """
    require(instance, Instance, NETWORK)
    frames = {f"{e}s": _places_frame(getattr(instance, f"{e}s")) for e in ECHELONS}
    names = [name for echelon in ECHELONS for name in getattr(instance, f"{echelon}s").names]
    ids = _add_ids(frames, instance)
    settings: list[tuple[str, Any]] = [("safety_factor", instance.safety_factor)]
    for name, rule in instance.rules().items():
        if name in PINS:
            frame = frames[name.removeprefix("pinned_")]
            frame["pinned_to"] = [rule.get(site, "") for site in frame["name"]]
        else:
            settings.append((name, rule))
    settings += _delivery_settings(instance)
    if period := instance.terms.period:
        settings += [("demand_period", period), ("lead_time_unit", period)]
    if currency := instance.terms.currency:
        settings.append(("currency", currency))
    products = instance.retailers.products
    if any(map(is_total, [*names, *(products.names if products else ())])):
        settings.append(("totals_rows", "keep"))
    if instance.correlation and instance.correlation.default:
        settings.append(("correlation", instance.correlation.default))
    frames |= {
        "lanes": _lanes_frame(instance, with_leg=len(set(names) - ids) < len(names)),
        "settings": pd.DataFrame(settings, columns=["name", "value"]),
    }
    if products:
        factors = {name: getattr(products, name) for name in FACTORS}
        frames["products"] = pd.DataFrame({"name": list(products.names), **factors})
    return frames | _correlation_frames(instance)


def write_instance(instance: Instance, path: str | Path) -> None:
    """Write a network so that it reads back equal.

    Parameters
    ----------
    instance : Instance
        The network.
    path : str or Path
        A folder for CSV files, or a workbook if it ends in .xlsx.

    Raises
    ------
    InputError
        If it cannot be written.
    """
    frames, path = to_frames(instance), as_path(path, "a path to write a network to")
    for echelon in ECHELONS:
        for name in getattr(instance, f"{echelon}s").names:
            if name != name.strip() or "\0" in name or is_error_value(name):
                cause = f"{name!r} would not read back from a table: rename it"
                raise InputError(Problem(cause, f"{echelon}s", column="name"))
    for name in sorted({*OPTIONAL_TABLES} - frames.keys()):
        if (path / f"{name}.csv").exists():
            cause = f"holds {name}.csv, which would be read with this network: remove it first"
            raise InputError(Problem(cause, str(path)))
    write_tables(path, frames)


def _add_ids(frames: dict[str, pd.DataFrame], instance: Instance) -> set[str]:
    """Give an echelon a column id if all its sites have one. Returns the IDs."""
    written: set[str] = set()
    for echelon, ids in instance.provenance.ids.items():
        frame = frames[f"{echelon}s"]
        if all(name in ids for name in frame["name"]):
            frame.insert(1, "id", [ids[name] for name in frame["name"]])
            written.update(frame["id"])
    return written


def _delivery_settings(instance: Instance) -> list[tuple[str, Any]]:
    """Those that `Instance.rules` leaves out."""
    settings: list[tuple[str, Any]] = []
    if instance.split_deliveries:
        settings.append(("split_deliveries", "yes"))
    distances, distance = instance.provenance.distances, instance.service_distance
    if distance is not None and instance.service_share is None:
        settings += [("service_distance", distance), ("ignore", "service_distance")]
    if instance.distance_unit and (distances or distance is not None):
        settings.append(("distance_unit", instance.distance_unit))
    if distances and (np.isnan(_given_lengths(instance)) & ~np.isnan(instance.lane_lengths)).any():
        settings.append(("detour_factor", distances.detour))
    return settings


def _given_lengths(instance: Instance) -> Floats:
    """By lane to a retailer, and NaN where only coordinates give one."""
    given = replace(instance.provenance.distances or Distances(), unit=None)
    return given.along(instance.warehouses, instance.warehouse_lanes, instance.retailers)


def _places_frame(places: Places) -> pd.DataFrame:
    """A row for each name, or for each of its sizes or products."""
    rows, varying = np.arange(len(places)), dict[str, Any]()
    if isinstance(places, Sites) and places.sizes:
        varying = places.options.stated()
        rows = varying.pop("site")
    elif isinstance(places, Retailers) and (products := places.products):
        is_listed = (products.demand + products.variance).T > 0
        is_listed[~is_listed.any(axis=1), 0] = True  # a retailer without demand still needs a row
        rows, product = np.nonzero(is_listed)
        varying = {"product": np.array(products.names, object)[product]}
        varying |= {name: getattr(products, name)[product, rows] for name in ("demand", "variance")}
    columns = {"name": np.array(places.names, object)[rows].tolist()}
    columns |= {name: varying.pop(name) for name in ("size", "product") if name in varying}
    for name, values in places.stated().items():
        if name == "status" and set(values) - {"candidate"}:
            columns[name] = np.array(values, object)[rows].tolist()
        elif isinstance(values, np.ndarray) and not (len(values) and np.isnan(values).all()):
            columns[name] = values[rows]
    if "split_deliveries" in columns:
        answers = {1.0: "yes", 0.0: "no"}
        columns["split_deliveries"] = [answers.get(v, "") for v in columns["split_deliveries"]]
    return pd.DataFrame(columns | varying)


def _correlation_frames(instance: Instance) -> dict[str, pd.DataFrame]:
    found, names, frames = instance.correlation, np.array(instance.retailers.names, object), {}
    if found and len(found.value):
        pairs = {"retailer": names[found.first], "other": names[found.second]}
        frames["correlations"] = pd.DataFrame(pairs | {"correlation": found.value})
    if found and found.loadings is not None:
        product, retailer, factor = np.indices(found.loadings.shape).reshape(3, -1)
        columns = {"retailer": names[retailer], "factor": factor + 1}
        if products := instance.retailers.products:
            columns["product"] = np.array(products.names, object)[product]
        frames["correlation_loadings"] = pd.DataFrame(columns | {"loading": found.loadings.ravel()})
    return frames


def _lanes_frame(instance: Instance, with_leg: bool) -> pd.DataFrame:
    legs = [
        {
            "origin": np.array(origins.names, dtype=object)[lanes.origin],
            "destination": np.array(destinations.names, dtype=object)[lanes.destination],
            "unit_cost": lanes.unit_cost,
            "co2": lanes.co2,
            "lead_time": lanes.lead_time if at == 1 else np.full(len(lanes), np.nan),
            "distance": _given_lengths(instance) if at == 2 else np.full(len(lanes), np.nan),
            "leg": np.full(len(lanes), leg_name(ECHELONS[at], ECHELONS[at + 1]), dtype=object),
        }
        for at, (origins, lanes, destinations) in enumerate(instance.legs())
    ]
    columns = {name: np.concatenate([leg[name] for leg in legs]) for name in legs[0]}
    for optional in ("co2", "distance"):
        if np.isnan(columns[optional]).all():
            del columns[optional]
    if not instance.plant_lanes.lead_time.any():
        del columns["lead_time"]
    if not with_leg:
        del columns["leg"]
    return pd.DataFrame(columns)
