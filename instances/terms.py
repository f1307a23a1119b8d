"""How to speak of a network to its owner: its period, its currency and the echelons that it has."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar, Protocol, TypeVar

from instances.design import Design, Shipment
from instances.frozen import FrozenMap
from instances.stand_ins import ECHELONS, INBOUND

_COSTS_OF_STAND_INS = {"supplier": ("purchase", "supplier_"), "plant": ("plant_",)}  # by prefix


class _OfAnEchelon(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def echelon(self) -> str: ...


Row = TypeVar("Row", bound=_OfAnEchelon)


@dataclass(frozen=True)
class Terms:
    """The model always has four echelons. People are shown only those that their files have.

    Attributes
    ----------
    period, currency : str or None
        Such as "week" and "EUR", where the files gave them.
    stand_ins : tuple of str
        Which of "supplier" and "plant" are free stand-ins for a missing table.
    plants_serve : bool
        Whether the model's warehouses are what the files call plants.
    cost_words : mapping of str to str
        The files' own word for a component of the cost, such as "Production" for "plant_handling".
    """

    period: str | None = None
    currency: str | None = None
    stand_ins: tuple[str, ...] = ()
    plants_serve: bool = False
    cost_words: Mapping[str, str] = field(default_factory=FrozenMap)

    @property
    def per_period(self) -> str:
        return f"per {self.period or 'period'}"

    def money_heading(self, what: str) -> str:
        """Such as "Cost per week (EUR)"."""
        return f"{what} {self.per_period}" + (f" ({self.currency})" if self.currency else "")

    @property
    def echelons(self) -> dict[str, str]:
        """The model's echelons that are real, each with what the files call it."""
        return {kind: self.kind(kind) for kind in ECHELONS if kind not in self.stand_ins}

    def kind(self, echelon: str) -> str:
        return "plant" if self.plants_serve and echelon == "warehouse" else echelon

    def real(self, rows: Iterable[Row]) -> list[Row]:
        """The sites, or the changes, that are not those of stand-ins."""
        return [row for row in rows if row.echelon not in self.stand_ins]

    def sites(self, sites: Iterable[Row]) -> list[Row]:
        """The real ones, with their echelon as the files call it."""
        return [replace(site, echelon=self.kind(site.echelon)) for site in self.real(sites)]

    @property
    def buyer(self) -> str:
        """The first real echelon that holds stock."""
        return "warehouse" if "plant" in self.stand_ins else "plant"

    def purchases(self, design: Design) -> list[Shipment]:
        """What real suppliers deliver. Each one's `plant` is a site of the echelon `buyer`."""
        supply = () if "supplier" in self.stand_ins else design.supply or ()
        ending = INBOUND if "plant" in self.stand_ins else ""
        return [replace(shipment, plant=shipment.plant.removesuffix(ending)) for shipment in supply]

    def is_real_cost(self, component: str, *amounts: float) -> bool:
        """Whether to show a component. One that is not zero always is, so that totals add up."""
        is_stand_ins = any(component.startswith(_COSTS_OF_STAND_INS[e]) for e in self.stand_ins)
        return any(amounts) or not is_stand_ins

    def component(self, name: str) -> str:
        """A component of the cost in words, such as "Supplier to plant"."""
        if name == "supplier_to_plant":
            name = f"supplier_to_{self.buyer}"
        elif name in self.cost_words:
            name = f"{name.partition('_')[0]}_{self.cost_words[name]}"
        return " ".join(map(self.kind, name.split("_"))).capitalize()

    def costs(self, costs: Mapping[str, float]) -> dict[str, float]:
        """The real components, by their names in words."""
        return {self.component(k): cost for k, cost in costs.items() if self.is_real_cost(k, cost)}

    def to_dict(self) -> dict[str, Any]:
        data = asdict(self) | {"stand_ins": list(self.stand_ins)}
        del data["cost_words"]
        return data | {"cost_words": dict(self.cost_words)} if self.cost_words else data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Terms:
        words = FrozenMap(data.get("cost_words"))
        return cls(**{**data, "stand_ins": tuple(data["stand_ins"]), "cost_words": words})
