"""Linear rows laid out by column, for the kernels that price them and add them up.

The columns are: each plant, if open; each pair of a plant and a warehouse, if used; the load of
each pair; each supplier's sales to each plant; and each warehouse's lane to each retailer, if used.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon_support.arrays import Flags, Floats, Indices


class ByColumn(NamedTuple):
    plant: Floats
    source: Floats  # (plants, warehouses)
    flow: Floats
    supply: Floats  # (suppliers, plants)
    serve: Floats  # (warehouses, retailers), or without retailers if no row has any


class RowTable(NamedTuple):
    """Column c has the entries `start[c]:start[c + 1]`, in which a row may repeat."""

    start: Indices
    row: Indices
    weight: Floats
    limits: Floats  # (rows, 2)
    plants: int
    warehouses: int
    retailers: int  # 0 if no row has any
    first_serve: int  # the number of columns before the retailers'

    def views(self, flat: Floats) -> ByColumn:
        plants, warehouses = pairs = self.plants, self.warehouses
        supply = plants + 2 * plants * warehouses
        source, flow = flat[plants:supply].reshape(2, *pairs)
        bought = flat[supply : self.first_serve].reshape(-1, plants)
        serve = flat[self.first_serve :].reshape(warehouses, self.retailers)
        return ByColumn(flat[:plants], source, flow, bought, serve)

    def columns(self) -> Indices:
        """By entry."""
        return np.arange(len(self.start) - 1).repeat(np.diff(self.start))

    def prices(self, multipliers: Floats) -> ByColumn:
        """What each column costs more under these multipliers of the rows."""
        price = np.bincount(
            self.columns(), self.weight * multipliers[self.row], len(self.start) - 1
        )
        return self.views(price.astype(float))

    def sums(
        self, warehouse_of: Indices, plant_of: Indices, demand: Floats, share: Floats | float
    ) -> Floats:
        """Each row's sum in a design, but for its purchases. A retailer's column holds `share`."""
        values = self.views(flat := np.zeros(len(self.start) - 1))
        pairs = plant_of[warehouse_of], warehouse_of
        values.plant[pairs[0]] = values.source[pairs] = 1.0
        np.add.at(values.flow, pairs, demand)
        if self.retailers:
            values.serve[warehouse_of, np.arange(self.retailers)] = share
        return self.sums_of(flat)

    def sums_of(self, flat: Floats) -> Floats:
        """Each row's sum, for a value in each column."""
        sums = np.bincount(self.row, self.weight * flat[self.columns()], len(self.limits))
        return sums.astype(float)

    def only(self, is_kept: Flags) -> RowTable:
        """These rows, numbered anew."""
        own = is_kept[self.row]
        start = np.append(0, np.cumsum(own))[self.start]
        retailers = self.retailers if start[-1] > start[self.first_serve] else 0
        return self._replace(
            start=start[: self.first_serve + self.warehouses * retailers + 1],
            row=(np.cumsum(is_kept) - 1)[self.row[own]],
            weight=self.weight[own],
            limits=self.limits[is_kept],
            retailers=retailers,
        )

    def zero_prices(self) -> Floats:
        """For `set_prices`."""
        return np.zeros(self.first_serve + len(self.limits))


@subroutine
def source_column(rows: RowTable, plant: int, warehouse: int) -> int:
    return rows.plants + plant * rows.warehouses + warehouse


@subroutine
def flow_column(rows: RowTable, plant: int, warehouse: int) -> int:
    return rows.plants + (rows.plants + plant) * rows.warehouses + warehouse


@subroutine
def supply_column(rows: RowTable, supplier: int, plant: int) -> int:
    return rows.plants * (1 + 2 * rows.warehouses + supplier) + plant


@subroutine
def serve_column(rows: RowTable, warehouse: int, retailer: int | np.integer) -> int:
    """Only if the table has `retailers`."""
    return rows.first_serve + warehouse * rows.retailers + int(np.int64(retailer))


@subroutine
def set_prices(rows: RowTable, price: Floats) -> None:
    """Price the columns before the retailers'. The rows' multipliers follow them in `price`."""
    first, entry = np.uint64(rows.first_serve), np.uint64(0)
    column, last = np.uint64(0), np.uint64(rows.start[first])
    while entry < last:  # later columns have no entries, and keep their price of 0
        total, end = 0.0, np.uint64(rows.start[column + np.uint64(1)])
        while entry < end:
            total += rows.weight[entry] * price[first + np.uint64(rows.row[entry])]
            entry += np.uint64(1)
        price[column] = total
        column += np.uint64(1)


@subroutine
def serve_price(rows: RowTable, price: Floats, warehouse: int, retailer: int | np.integer) -> float:
    """These columns are many and few are looked at, so each is priced when it is needed."""
    column, total = serve_column(rows, warehouse, retailer), 0.0
    for entry in range(np.uint64(rows.start[column]), np.uint64(rows.start[column + 1])):
        total += rows.weight[entry] * price[np.uint64(rows.first_serve + rows.row[entry])]
    return total


@subroutine
def add_column(rows: RowTable, column: int, amount: float, sums: Floats) -> None:
    for entry in range(np.uint64(rows.start[column]), np.uint64(rows.start[column + 1])):
        sums[np.uint64(rows.row[entry])] += rows.weight[entry] * amount


@subroutine
def excess(rows: RowTable, row: int, total: float) -> float:
    """How far a row's sum lies outside its limits."""
    return max(rows.limits[row, 0] - total, total - rows.limits[row, 1], 0.0)
