"""Instances from bundled names and CSV folders."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from instances.columns import Lanes, Retailers, Sites, Suppliers
from instances.instance import Instance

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
