"""Inventory costs that are more than a root of the mean and a root of the variance, scaled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from echelon_support.arrays import Floats, Indices
from instances.stock import StockCost


@dataclass(frozen=True)
class CoupledStock:
    """Scaled so that the amounts, and what one retailer adds under a root, average about 1.

    A *term* is a position in an echelon's `costs`.
    """

    amounts: Floats  # (amounts, retailers)
    costs: tuple[list[StockCost], list[StockCost]]  # at plants and at warehouses
    units: tuple[Floats, Floats]  # (terms, sites): the instance's units in one of an argument's

    @classmethod
    def scaled(
        cls, amounts: Floats, costs: Sequence[Sequence[StockCost]], cost_unit: float
    ) -> CoupledStock:
        unit = np.abs(amounts).mean(axis=1)
        is_void, unit = unit == 0, np.where(unit > 0, unit, 1.0)

        def in_units(cost: StockCost) -> tuple[StockCost, Floats]:
            linear = cost.linear[~is_void[cost.linear]]
            factors = cost.factors[~is_void[cost.linear]] * unit[linear, None]
            root_factor = cost.root_factor * np.sqrt(unit[cost.rooted]) * ~is_void[cost.rooted]
            size = np.hypot.reduce(np.vstack([root_factor, factors]), axis=0)
            weight, size = cost.weight * size / cost_unit, np.where(size > 0, size, 1.0)
            parts = weight, cost.rooted, root_factor / size, linear, factors / size
            return StockCost(cost.component, cost.pool, *parts), size**2

        plants, warehouses = ([in_units(cost) for cost in own] for own in costs)
        return cls(
            amounts / unit[:, None],
            ([cost for cost, _ in plants], [cost for cost, _ in warehouses]),
            (np.array([size for _, size in plants]), np.array([size for _, size in warehouses])),
        )

    def cost(self, echelon: int, sums: Floats, sites: Indices | slice = slice(None)) -> Floats:
        """Of all terms, for sums by amount and by these sites."""
        return np.sum([each.cost(sums, sites) for each in self.costs[echelon]], axis=0)

    def direction(self, cost: StockCost, share: Floats) -> tuple[Floats, Floats]:
        """By site, (a, b) such that its root is at least a * sqrt(rooted amount) + b @ linear ones.

        The root is the norm of a vector v, and |v| >= n @ v for any unit vector n (Cauchy-Schwarz).
        Here n is the direction of v when the site has this `share` of every amount.
        """
        total = self.amounts.sum(axis=1)
        rooted = cost.root_factor * np.sqrt(share * total[cost.rooted])
        linear = cost.factors * np.outer(total[cost.linear], share)
        length = np.hypot.reduce(np.vstack([rooted, linear]), axis=0)
        length[length == 0] = np.inf
        return cost.root_factor * rooted / length, cost.factors * linear / length
