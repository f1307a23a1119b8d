"""An instance as its six tables."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from instances.columns import Places
from instances.errors import InputError, Problem
from instances.instance import PINS, Instance
from instances.tables.vocabulary import ECHELONS, is_error_value, is_total, leg_name
from instances.tables.writing import write_tables


def to_frames(instance: Instance) -> dict[str, pd.DataFrame]:
    """The six tables by name, as `from_frames` takes them. Unused optional columns are left out."""
    frames = {f"{e}s": _places_frame(getattr(instance, f"{e}s")) for e in ECHELONS}
    names = [name for frame in frames.values() for name in frame["name"]]
    settings: list[tuple[str, Any]] = [("safety_factor", instance.safety_factor)]
    for name, rule in instance.rules().items():
        if name in PINS:
            frame = frames[name.removeprefix("pinned_")]
            frame["pinned_to"] = [rule.get(site, "") for site in frame["name"]]
        else:
            settings.append((name, rule))
    if any(map(is_total, names)):
        settings.append(("totals_rows", "keep"))
    return frames | {
        "lanes": _lanes_frame(instance, with_leg=len(set(names)) < len(names)),
        "settings": pd.DataFrame(settings, columns=["name", "value"]),
    }


def write_instance(instance: Instance, path: str | Path) -> None:
    """Write a folder of CSV files, or a workbook if `path` ends in .xlsx. It reads back equal."""
    for echelon in ECHELONS:
        for name in getattr(instance, f"{echelon}s").names:
            if name != name.strip() or "\0" in name or is_error_value(name):
                cause = f"{name!r} would not read back from a table: rename it"
                raise InputError(Problem(cause, f"{echelon}s", column="name"))
    write_tables(Path(path), to_frames(instance))


def _places_frame(places: Places) -> pd.DataFrame:
    columns: dict[str, Any] = {"name": list(places.names)}
    for field in dataclasses.fields(places)[1:]:
        values = getattr(places, field.name)
        unused = set(values) <= {"candidate"} if field.name == "status" else np.isnan(values).all()
        if field.default is dataclasses.MISSING or not unused:
            columns[field.name] = values
    return pd.DataFrame(columns)


def _lanes_frame(instance: Instance, with_leg: bool) -> pd.DataFrame:
    legs = [
        {
            "origin": np.array(origins.names, dtype=object)[lanes.origin],
            "destination": np.array(destinations.names, dtype=object)[lanes.destination],
            "unit_cost": lanes.unit_cost,
            "co2": lanes.co2,
            "leg": np.full(len(lanes), leg_name(ECHELONS[at], ECHELONS[at + 1]), dtype=object),
        }
        for at, (origins, lanes, destinations) in enumerate(instance.legs())
    ]
    columns = {name: np.concatenate([leg[name] for leg in legs]) for name in legs[0]}
    if np.isnan(columns["co2"]).all():
        del columns["co2"]
    if not with_leg:
        del columns["leg"]
    return pd.DataFrame(columns)
