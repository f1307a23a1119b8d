"""Freight in another measure than the one in which products share capacities.

A warehouse delivers the same share of all a retailer's products, so a lane to a retailer carries a
known mix, and its cost converts exactly. On other lanes the mix depends on the design.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from echelon_support.arrays import Floats


@dataclass(frozen=True)
class Bulk:
    """The measure of the capacities, and the other measures that freight is converted from."""

    measure: str
    ratios: Mapping[str, Floats] = field(default_factory=dict)  # by product: other / `measure`
    loads: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # by product and retailer

    def covers(self, measure: str | None) -> bool:
        return measure == self.measure or measure in self.ratios

    def for_any_mix(self, measure: str) -> float | None:
        """How many of `measure` one of the bulk holds, if all products agree."""
        ratios = self.ratios[measure]
        return float(ratios[0]) if np.allclose(ratios, ratios[0], rtol=1e-12, atol=0) else None

    def by_retailer(self, measure: str) -> Floats:
        """How many of `measure` one of the bulk holds, in each retailer's mix."""
        ratios, total = self.ratios[measure], self.loads.sum(axis=0)
        plain = np.full(len(total), ratios.mean())
        return np.divide(ratios @ self.loads, total, out=plain, where=total > 0)
