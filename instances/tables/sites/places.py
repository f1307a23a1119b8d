"""One echelon's columns, joined by name from its tables, its history and the settings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from echelon_support.arrays import Floats, Indices
from echelon_support.errors import InputError, Problem
from instances.columns import COORDINATE_LIMITS, SIZED_COLUMNS, Sizes
from instances.tables.cells.grid import CellColumn
from instances.tables.layout.context import Context
from instances.tables.layout.name_index import NameIndex
from instances.tables.layout.table import KEYS, InputTable
from instances.tables.layout.unused import why_repeated
from instances.tables.sites.fields import SPREADS, FieldReader
from instances.tables.sites.history import estimate_demand
from instances.tables.sites.products import Catalogue
from instances.tables.sites.site_costs import fixed_costs, holding_costs
from instances.tables.sites.statuses import read_statuses
from instances.tables.sites.variants import VARIANT_FIELDS, Part, VariantRows

SITE_FIELDS = ("capacity", "fixed_cost", "holding_cost", "ordering_cost", "lead_time")
REQUIRED = {
    "supplier": ("capacity", "unit_cost"),
    "plant": SITE_FIELDS,
    "warehouse": SITE_FIELDS,
    "retailer": ("demand",),
}


@dataclass
class EchelonRows:
    """The sites of one echelon, and keyword arguments for their record."""

    index: NameIndex
    values: dict[str, Any] = field(default_factory=dict)
    pins: list[tuple[CellColumn, Indices]] = field(default_factory=list)  # with each row's site
    parts: list[Part] = field(default_factory=list)
    loadings: Floats | None = None  # of the correlation, where the history is to give it
    handling_word: str | None = None  # the files' own, such as "Production"

    @property
    def kind(self) -> str:
        return self.index.echelon


class LegEnds(NamedTuple):
    """Two neighbouring echelons. Goods go from `upper` to `lower`."""

    upper: EchelonRows
    lower: EchelonRows

    @property
    def kinds(self) -> tuple[str, str]:
        return self.upper.kind, self.lower.kind


def read_echelon(
    name: str,
    tables: list[InputTable],
    histories: list[InputTable],
    catalogue: Catalogue,
    context: Context,
) -> EchelonRows:
    findings, index, parts = context.findings, NameIndex(name), []
    variant = VARIANT_FIELDS.get(name, "")
    # A table with both name and ID goes first, so that the others may use either.
    ordered = sorted(tables, key=lambda t: (t.kind == "margin", not {"name", "id"} <= {*t.columns}))
    for table in ordered:
        if table.kind != "sites":
            findings.tables.append(table.reading(f"{name}s"))
        if not len(table):
            advice = "" if name == "retailer" else f"; if there are no {name}s, remove the table"
            raise InputError(table.grid.problem(f"has no rows under its header{advice}"))
        table = context.without_totals(table, ("name", "id") if table.first("name", "id") else KEYS)
        known = len(index)
        parts.append(index.enrol(table, why_repeated(table), findings, variant))
        if 0 < known < len(index) and table.kind != "implied":
            findings.warn(
                f"{table.grid.label} adds {len(index) - known:,} {name}s, such as "
                f"{index.names[known]!r}, to those of {parts[0][0].grid.label}"
            )
    echelon = EchelonRows(index, parts=parts)
    if histories:
        _refuse_second_demand(tables, histories)
        echelon.values, echelon.loadings = estimate_demand(histories[0], index, catalogue, context)
    if not len(index):
        raise InputError(Problem(f"names no {name}", (tables or histories)[0].grid.label))
    variants = VariantRows.of(index, parts, variant, findings)
    reader = FieldReader(variants.rows, variants.parts, context)
    special: dict[str, Callable[[FieldReader], Floats]] = {
        "fixed_cost": fixed_costs,
        "holding_cost": partial(holding_costs, catalogue=catalogue),
    }
    values: dict[str, Any] = {
        field: special[field](reader) if field in special else reader.required(field)
        for field in (() if histories else REQUIRED[name])
    }
    if name in ("plant", "warehouse"):
        values = _with_sizes(values | reader.optional_site_fields(), variants, context)
        statuses = read_statuses(variants.rows, variants.parts, context)
        values["status"] = tuple(variants.shared(*statuses, "status", findings))
        echelon.handling_word = reader.handling_word()
    elif name == "retailer" and not histories:
        values["variance"] = reader.variance(values["demand"])
        values = _with_products(values, variants, catalogue, context)
    for axis in COORDINATE_LIMITS:
        degrees = reader.numbers(axis)[0]
        values[axis] = variants.shared(degrees, ~np.isnan(degrees), axis, findings)
    echelon.values |= values
    for column, rows in reader.columns("pinned_to"):
        sources = np.full(len(variants.site), "", object)
        sources[rows] = column.texts()
        variants.shared(sources, sources != "", "pinned_to", findings)
        echelon.pins.append((column, variants.site[rows]))
    return echelon


def _with_sizes(values: dict[str, Any], variants: VariantRows, context: Context) -> dict[str, Any]:
    """From a value for each size to one for each site, with the sizes in a record of their own."""
    first = np.unique(variants.site, return_index=True)[1]
    by_site = {name: column[first] for name, column in values.items()}
    is_sized = variants.labels != ""
    if context.findings.problems or not is_sized.any():
        return by_site
    columns = (variants.site, variants.labels, *(values[name] for name in SIZED_COLUMNS))
    return by_site | {"sizes": Sizes(*(column[is_sized] for column in columns))}


def _with_products(
    values: dict[str, Any], variants: VariantRows, catalogue: Catalogue, context: Context
) -> dict[str, Any]:
    if not any(variants.labels):
        return values
    for table, _ in variants.parts:
        total = table.first("demand", "variance", "std_dev")
        if total and "product" not in table.columns:
            cause = "is not by product, as the other demands are: add a column product"
            context.findings.fail(total.problem(None, cause))
    has_demand = (values["demand"] != 0) | (values["variance"] != 0)
    rows = np.flatnonzero(has_demand | (variants.labels != ""))
    cells = variants.rows.origins
    product = np.array([catalogue.row_of(variants.labels[row], *cells[row]) for row in rows])
    amounts = values["demand"][rows], values["variance"][rows]
    return catalogue.demand(product, variants.site[rows], *amounts, variants.site[-1] + 1)


def _refuse_second_demand(tables: list[InputTable], histories: list[InputTable]) -> None:
    rivals = [t for t in tables if t.first("demand", *SPREADS) is not None] + histories[1:]
    if rivals:
        cause = f"gives demand, and so does {histories[0].grid.label}: keep one of the two"
        raise InputError(rivals[0].grid.problem(cause))
