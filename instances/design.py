"""A network design: who serves whom, and what each plant buys."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from instances.frozen import FrozenMap


@dataclass(frozen=True)
class Shipment:
    """Units per period that a plant buys from a supplier."""

    supplier: str
    plant: str
    quantity: float


@dataclass(frozen=True)
class Design:
    """Each retailer's warehouse, each warehouse's plant, and the purchases.

    A site is open when the design names it or the instance forces it open. With `supply` left
    as None, the evaluator buys in the cheapest way.
    """

    retailers: Mapping[str, str]
    warehouses: Mapping[str, str]
    supply: tuple[Shipment, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "retailers", FrozenMap(self.retailers))
        object.__setattr__(self, "warehouses", FrozenMap(self.warehouses))
        if self.supply is not None:
            object.__setattr__(self, "supply", tuple(self.supply))

    def to_dict(self) -> dict[str, Any]:
        return {
            "retailers": dict(self.retailers),
            "warehouses": dict(self.warehouses),
            "supply": None if self.supply is None else [asdict(s) for s in self.supply],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Design:
        rows = data.get("supply")
        supply = None
        if rows is not None:
            supply = tuple(Shipment(r["supplier"], r["plant"], r["quantity"]) for r in rows)
        return cls(data["retailers"], data["warehouses"], supply)

    def to_frame(self) -> pd.DataFrame:
        """One row for each retailer, with its warehouse and that warehouse's plant."""
        rows = [(r, w, self.warehouses.get(w)) for r, w in self.retailers.items()]
        return pd.DataFrame(rows, columns=["retailer", "warehouse", "plant"])
