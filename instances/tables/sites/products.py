"""The table of products, joined to each retailer's demand for them."""

from typing import Any

import numpy as np

from echelon_support.arrays import Floats, Indices
from instances.columns import Products
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.units import TOTAL, basis_of
from instances.tables.cells.vocabulary import PRODUCT_VALUE, suggestion
from instances.tables.cells.words import synonyms
from instances.tables.layout.context import Context
from instances.tables.layout.name_index import NameIndex
from instances.tables.layout.table import KEYS, InputTable

FACTORS = ("volume", "holding_factor", "ordering_factor")
_VALUES = PRODUCT_VALUE | synonyms(product_value="value", cost="unitcost", price="unitprice")


class Catalogue:
    """The products that the table lists, or without a table, those that the demand names."""

    def __init__(self, tables: list[InputTable], context: Context) -> None:
        self.index, self.context = NameIndex("product"), context
        self.unused = tables  # until the demand names a product
        self.tables: list[tuple[InputTable, Indices]] = []
        self._matrices = np.zeros((2, 0, 0))  # mean and variance, by product and retailer
        self._factors = np.ones((2, 0))  # of the holding and the ordering cost
        # A holding cost that is a percentage of the products' values, and one that is an amount.
        self._percentage: CellColumn | None = None
        self._amount: CellColumn | None = None

    def gives_values(self, percentage: CellColumn) -> bool:
        """Whether the products have values. If so, they multiply this holding cost."""
        if found := any(map(_value_column, self.unused)):
            self._percentage = percentage
        return found

    def note_amount(self, column: CellColumn, is_charged: bool) -> None:
        self._amount = column if is_charged else self._amount

    def row_of(self, name: str, column: CellColumn, at: int) -> int:
        """The product that a cell of the demand names. The first call reads the tables."""
        findings = self.context.findings
        for table in self.unused:
            listed = self.context.without_totals(table, KEYS)
            self.tables.append(self.index.enrol(listed, None, findings))
        self.unused = []
        if name not in self.index.rows and self.tables:
            label, hint = self.tables[0][0].grid.label, suggestion(name, self.index.names)
            cause = f"{name!r} is not a product of {label}{hint or ': add it there'}"
            findings.fail(column.problem(at, cause))
        elif not name:
            findings.fail(column.problem(at, "the product is empty: fill it in"))
        return self.index.add(name, column, at)

    def demand(
        self, product: Indices, retailer: Indices, mean: Floats, variance: Floats, retailers: int
    ) -> dict[str, Any]:
        """Arguments for `Retailers`, from a mean and a variance for each pair. Volumes are 1."""
        self._matrices = np.zeros((2, len(self.index), retailers))
        self._matrices[:, product, retailer] = mean, variance
        self._factors = np.ones((2, len(self.index)))
        for table, rows in self.tables:
            self.context.findings.tables.append(table.reading("products"))
            for values, name in zip(self._factors, FACTORS[1:], strict=True):
                if column := table.columns.get(name):
                    values[rows] = self.context.numbers.read(column, name, blank=1.0)
        if self._percentage:
            self._factors[0] *= self._values(self._percentage)
        return self.in_volume(np.ones(len(self.index)))

    def _values(self, percentage: CellColumn) -> Floats:
        values, findings = np.full(len(self.index), np.nan), self.context.findings
        for table, rows in self.tables:
            if column := _value_column(table):
                self.context.use(table, column, "product_value")
                values[rows] = self.context.numbers.read(column, "product_value")
                findings.note(percentage.problem(None, f"is a percentage of {column.heading!r}"))
        if not findings.problems and np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            findings.fail(self.index.problem(row, "this product has no value: give it one"))
        if self._amount:
            cause = (
                f"is an amount, but {percentage.heading!r} in {percentage.grid.label} is a "
                "percentage of each product's value: give all holding costs in one way"
            )
            findings.fail(self._amount.problem(None, cause))
        return values

    def totals(self) -> Floats:
        """Each product's demand, in its own units."""
        return self._matrices[0].sum(axis=1)

    def loads(self, volume: Floats) -> Floats:
        """Demand in volume, by product and retailer."""
        return volume[:, None] * self._matrices[0]

    def in_volume(self, volume: Floats) -> dict[str, Any]:
        """Arguments for `Retailers`. A product counts by its volume, its variance by the square."""
        mean, variance = self._matrices
        totals = {"demand": volume @ mean, "variance": volume**2 @ variance, "products": None}
        is_plain = len(self.index) == 1 and (self._factors == 1).all() and (volume == 1).all()
        if self.context.findings.problems or is_plain:
            return totals
        names = tuple(self.index.names)
        holding, ordering = self._factors
        return totals | {"products": Products(names, volume, holding, ordering, mean, variance)}

    def warn_if_unused(self) -> None:
        if self.unused and self._percentage and not self.context.findings.problems:
            cause = (
                f"is a percentage of the values in {self.unused[0].grid.label}, but no demand "
                "names a product: give the retailers a column product, or remove that table and "
                "add the setting product_value"
            )
            self.context.findings.fail(self._percentage.problem(None, cause))
        for table in self.unused:
            if not self.context.settings.ignores(table.grid.label, "products"):
                self.context.findings.warn(
                    f"{table.grid.label} is ignored: no demand names a product. Give the "
                    "retailers a column product, or add products to the setting ignore"
                )


def value_kind(column: CellColumn, known: dict[str, str]) -> str | None:
    """What a heading stands for, unless it is one of a period's sales, as "Annual value" is."""
    kind, unit = column.phrase.lookup(known)
    return None if basis_of(unit) == TOTAL else kind


def _value_column(table: InputTable) -> CellColumn | None:
    """Stock is valued at what it cost, so a price counts only if nothing else is given."""
    found = {value_kind(c, _VALUES): c for c in reversed(table.unused)}
    return found.get("product_value") or found.get("cost") or found.get("price")
