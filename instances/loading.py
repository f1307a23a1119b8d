"""Instances from bundled names and CSV folders."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from instances.columns import Lanes, Retailers, Sites, Suppliers
from instances.design import Design
from instances.errors import InputError
from instances.instance import Instance
from instances.tables.results import read_json

Source = Instance | str | Path


def load_instance(source: Source) -> Instance:
    """The instance at a path, or the bundled one of that name."""
    if isinstance(source, Instance):
        return source
    folder = Path(__file__).parent / "data" / "paper" if source == "paper" else Path(source)
    kinds = {"suppliers": Suppliers, "plants": Sites, "warehouses": Sites, "retailers": Retailers}
    places = []
    for table, kind in kinds.items():
        frame = pd.read_csv(folder / f"{table}.csv").fillna({"capacity": np.inf})
        places.append(kind(**frame.rename(columns={"name": "names"}).to_dict("list")))
    lanes, legs = pd.read_csv(folder / "lanes.csv"), []
    for origins, ends in zip(places, places[1:], strict=False):
        leg = lanes[lanes.origin.isin(origins.names)]
        origin, end = leg.origin.map(origins.positions()), leg.destination.map(ends.positions())
        legs.append(Lanes(origin, end, leg.unit_cost))
    settings = pd.read_csv(folder / "settings.csv", index_col="name")["value"]
    return Instance(*places, *legs, settings["safety_factor"], folder.name)


def refuse_overwrite(output: Path, *inputs: Source) -> None:
    """Raise `InputError` if writing `output` would overwrite an input."""
    for source in inputs:
        if not isinstance(source, Instance) and Path(source).resolve() == Path(output).resolve():
            raise InputError(f"{output} is an input")


def load_design(path: str | Path) -> Design:
    """The design in a JSON file or a saved result."""
    record = read_json(Path(path) / "result.json" if Path(path).is_dir() else Path(path))
    return Design.from_dict(record.get("design", record))


def from_frames(name: str = "network", **frames: pd.DataFrame) -> Instance:
    """An instance from its tables."""
    with tempfile.TemporaryDirectory() as folder:
        for table, frame in frames.items():
            frame.to_csv(Path(folder) / f"{table}.csv", index=False)
        return load_instance(folder).replace(name=name)
