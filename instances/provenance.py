"""What an instance remembers of the files that it was read from."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from instances.distances import Distances
from instances.frozen import FrozenMap

# Without a table of warehouses, the plants take their place and a free stand-in takes theirs.
_PLANT_TERMS = {" and one plant for each warehouse": "", "warehouse": "plant"}


@dataclass(frozen=True)
class Provenance:
    """Facts for messages and reports. Only a service rule lets one, `distances`, change a choice.

    Attributes
    ----------
    warnings : tuple of str
        What was assumed, left unused or found implausible.
    removals : tuple of str
        The lanes that a setting or a column ruled out.
    plants_serve : bool
        Whether the instance's warehouses are what the files call plants.
    period, currency : str or None
        Those of all rates and costs, where the files gave them.
    distances : Distances or None
        Where the files gave distances, their unit, or a rate.
    ids : mapping of str to mapping of str to str
        By the model's echelon, such as "retailer": the ID of each name that the files gave one.
    cost_words : mapping of str to str
        The files' own word for a component of the cost, such as "Production" for "plant_handling".
    """

    warnings: tuple[str, ...] = ()
    removals: tuple[str, ...] = ()
    plants_serve: bool = False
    period: str | None = None
    currency: str | None = None
    distances: Distances | None = None
    ids: Mapping[str, Mapping[str, str]] = field(default_factory=FrozenMap)
    cost_words: Mapping[str, str] = field(default_factory=FrozenMap)

    def reword(self, reasons: tuple[str, ...], names: Iterable[str]) -> tuple[str, ...]:
        """Sentences in the terms of the files. The sites' `names` stay whole."""
        if reasons and self.plants_serve:
            kept = {name for name in names if "warehouse" in name}
            terms = sorted({*kept, *_PLANT_TERMS}, key=len, reverse=True)
            pattern = re.compile("|".join(map(re.escape, terms)))
            reasons = tuple(pattern.sub(lambda m: _PLANT_TERMS.get(m[0], m[0]), r) for r in reasons)
        return reasons
