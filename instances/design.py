"""A network design: who serves whom, and what each plant buys."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import pandas as pd

from echelon_support.display import Displayed
from echelon_support.errors import InputError, Problem
from echelon_support.plots import Bars
from echelon_support.rows import plain
from instances.frozen import FrozenMap
from instances.stand_ins import is_stand_in

SHARE_TOLERANCE = 1e-9  # by which a retailer's shares may miss 1
MOST_UNKNOWN = 5  # names of one echelon that an error lists


@dataclass(frozen=True)
class Shipment:
    """What a plant buys from a supplier.

    Parameters
    ----------
    supplier, plant : str
        Their names.
    quantity : float
        Units per period.
    """

    supplier: str
    plant: str
    quantity: float


@dataclass(frozen=True)
class Design(Displayed):
    """Who serves whom, and what each plant buys.

    A site is open when the design names it or the instance forces it open.

    Parameters
    ----------
    retailers : mapping of str to str
        Each retailer's warehouse. For a split retailer, the one with the largest share.
    warehouses : mapping of str to str
        Each warehouse's plant.
    supply : tuple of Shipment, default None
        The purchases. With None, the evaluator buys in the cheapest way.
    sizes : mapping of str to str, default empty
        The size of each open site that has sizes. The evaluator gives any that is left out the
        cheapest that holds its load.
    shares : mapping of str to mapping of str to float, default empty
        For each split retailer, its warehouses and their shares of its demand, which add up to 1.

    Raises
    ------
    InputError
        If a retailer's shares do not add up to 1, or leave out its warehouse in `retailers`.
    """

    retailers: Mapping[str, str]
    warehouses: Mapping[str, str]
    supply: tuple[Shipment, ...] | None = None
    sizes: Mapping[str, str] = field(default_factory=dict)
    shares: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "retailers", FrozenMap(self.retailers))
        object.__setattr__(self, "warehouses", FrozenMap(self.warehouses))
        object.__setattr__(self, "sizes", FrozenMap(self.sizes))
        if self.supply is not None:
            object.__setattr__(self, "supply", tuple(self.supply))
        checked = {r: _checked(r, own, self.retailers.get(r)) for r, own in self.shares.items()}
        split = {retailer: own for retailer, own in checked.items() if len(own) > 1}
        object.__setattr__(self, "shares", FrozenMap(split))
        largest = {retailer: next(iter(own)) for retailer, own in checked.items()}
        object.__setattr__(self, "retailers", FrozenMap({**self.retailers, **largest}))

    def parts(self) -> Iterator[tuple[str, str, float]]:
        """Each delivery as its retailer, its warehouse and its share of that retailer's demand."""
        for retailer, home in self.retailers.items():
            for warehouse, share in self.shares.get(retailer, {home: 1.0}).items():
                yield retailer, warehouse, share

    def _facts(self) -> dict[str, Any]:
        plants = {plant for plant in self.warehouses.values() if not is_stand_in(plant)}
        counts = {"retailers": len(self.retailers), "warehouses": len(self.warehouses)}
        return counts | {"plants": len(plants) or None}

    def _table(self) -> pd.DataFrame:
        return self.to_frame().drop(columns=[] if self._facts()["plants"] else ["plant"])

    def _picture(self) -> Bars:
        return Bars(Counter(warehouse for _, warehouse, _ in self.parts()), "Retailers served")

    def to_dict(self) -> dict[str, Any]:
        """The design as JSON can hold it."""
        return plain(vars(self))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Design:
        """The inverse of `to_dict`."""
        rows = data.get("supply")
        supply = None
        if rows is not None:
            supply = tuple(Shipment(r["supplier"], r["plant"], r["quantity"]) for r in rows)
        optional = (data.get(name) or {} for name in ("sizes", "shares"))
        return cls(data["retailers"], data["warehouses"], supply, *optional)

    def to_frame(self) -> pd.DataFrame:
        """One row for each retailer, with its warehouse and that warehouse's plant.

        A design with splits has a row for each part, and the column `share`.
        """
        rows = [(r, w, self.warehouses.get(w), share) for r, w, share in self.parts()]
        frame = pd.DataFrame(rows, columns=["retailer", "warehouse", "plant", "share"])
        return frame if self.shares else frame.drop(columns="share")


def more_unknown(count: int, kind: str, names: Sequence[str]) -> str:
    """The sentence that stands for the unknown names beyond `MOST_UNKNOWN`."""
    examples = ", ".join(map(repr, names[:3]))
    return f"{count:,} more are unknown: the {kind}s have names like {examples}"


def _checked(retailer: str, shares: Any, home: str | None) -> FrozenMap[float]:
    """The positive shares, the largest first. Of equal ones, that of `home` comes first."""
    if not isinstance(shares, Mapping) or not _are_shares(shares.values()):
        cause = f"{retailer!r} needs a number from 0 to 1 for each of its warehouses"
    elif abs((total := math.fsum(shares.values())) - 1) > SHARE_TOLERANCE:
        cause = f"the shares of {retailer!r} add up to {total:.12g}, not to 1"
    elif home is not None and not shares.get(home):
        cause = f"{retailer!r} has the warehouse {home!r}, but that has no share of it"
    else:
        order = sorted(shares, key=lambda name: (-shares[name], name != home))
        return FrozenMap({name: float(shares[name]) for name in order if shares[name]})
    raise InputError(Problem(cause, "design", column="share"))


def _are_shares(values: Iterable[Any]) -> bool:
    return all(isinstance(v, Real) and 0 <= float(v) <= 1 + SHARE_TOLERANCE for v in values)
