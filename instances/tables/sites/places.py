"""One echelon's columns, joined by name from its tables, its history and the settings."""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.errors import InputError, Problem
from instances.columns import COORDINATE_LIMITS, SIZED_COLUMNS, Sizes
from instances.tables.cells.findings import MOST_OF_A_KIND
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.vocabulary import nearest, suggestion
from instances.tables.layout.context import Context
from instances.tables.layout.name_index import NameIndex
from instances.tables.layout.periods import TIMES, period_of
from instances.tables.layout.settings import safety_factors
from instances.tables.layout.switches import SITE_STATUS, SITE_SWITCHES, TRUTH, choices_in, switches
from instances.tables.layout.table import KEYS, InputTable
from instances.tables.layout.unused import why_repeated
from instances.tables.sites.history import estimate_demand
from instances.tables.sites.products import Catalogue
from instances.tables.sites.variants import VARIANT_FIELDS, Part, VariantRows

SITE_FIELDS = ("capacity", "fixed_cost", "holding_cost", "ordering_cost", "lead_time")
REQUIRED = {
    "supplier": ("capacity", "unit_cost"),
    "plant": SITE_FIELDS,
    "warehouse": SITE_FIELDS,
    "retailer": ("demand",),
}
SPREADS = ("variance", "std_dev", "cv")
_COST_WORDS = ("handling", "production", "manufacturing", "processing", "throughput", "variable")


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
        if 0 < known < len(index):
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
    reader = _Reader(variants.rows, variants.parts, context)
    values: dict[str, Any] = {c: reader.required(c) for c in (() if histories else REQUIRED[name])}
    if name in ("plant", "warehouse"):
        values = _with_sizes(values | reader.optional_site_fields(), variants, context)
        values["status"] = tuple(variants.shared(*reader.status(), "status", findings))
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


@dataclass(frozen=True)
class _Reader:
    """Reads one field at a time for the rows of `index`, from whichever tables give it."""

    index: NameIndex
    parts: list[Part]
    context: Context

    def columns(self, name: str) -> list[tuple[CellColumn, Indices]]:
        """Every column that gives this field. Only a matrix's margin may repeat another."""
        found, source = [], np.full(len(self.index), "", object)
        for table, rows in self.parts:
            if (column := table.columns.get(name)) is None:
                continue
            twice = np.flatnonzero(source[rows] != "")
            if twice.size and table.kind != "margin":
                row = rows[twice[0]]
                cause = (
                    f"{self.index.names[row]!r} already has its {name} from {source[row]} "
                    f"({len(twice):,} sites do): keep one"
                )
                self.context.findings.fail(column.problem(int(twice[0]), cause))
            source[rows] = column.grid.label
            found.append((column, rows))
        return found

    def numbers(self, name: str, optional: bool = False) -> tuple[Floats, Flags]:
        """The values in the period of demand, and which sites have one."""
        values, given = np.full(len(self.index), np.nan), np.zeros(len(self.index), bool)
        optional = optional or name in COORDINATE_LIMITS
        margins = [table.columns.get(name) for table, _ in self.parts if table.kind == "margin"]
        for column, rows in self.columns(name):
            own, earlier = self._read(column, name, optional), values[rows]
            differs = ~np.isnan(own) & ~np.isnan(earlier) & ~np.isclose(own, earlier)
            differs &= column in margins
            for at in np.flatnonzero(differs)[:MOST_OF_A_KIND].tolist():
                site = self.index.names[rows[at]]
                cause = f"{site!r} has the {name} {own[at]:g} here, and {earlier[at]:g} elsewhere"
                self.context.findings.fail(column.problem(at, f"{cause}: keep one"))
            values[rows] = own
            given[rows] = np.asarray(column.cells != "") if optional else True
        return values, given

    def _read(self, column: CellColumn, name: str, optional: bool = False) -> Floats:
        blank = np.inf if name == "capacity" else np.nan if optional else None
        values = self.context.numbers.read(column, name, blank, infinite=name == "capacity")
        if name == "capacity" and (empty := int(np.sum(column.cells == ""))):
            self.context.findings.note(column.problem(None, f"{empty:,} empty, so unlimited"))
        if name == "cv" and "%" in column.unit:
            values = np.where(column.where(lambda text: "%" in text), values, values / 100)
        if name in TIMES and name != "lead_time" and not period_of(column, name):
            column = replace(column, unit=f"{column.unit} {self._lead_time_unit()}".strip())
        return values * self.context.clock.factor(column, name)

    def _lead_time_unit(self) -> str:
        """The unit of the lead times, which a spread of lead time has unless it states its own."""
        own = [table.first("lead_time") for table, _ in self.parts if "lead_time" in table.columns]
        columns = own or [self.context.settings.find("lead_time", self.index.echelon)]
        return next(filter(None, (period_of(c, "lead_time") for c in columns if c is not None)), "")

    def optional(self, name: str) -> Floats:
        """An empty cell takes the setting, and is NaN without one."""
        values = self.numbers(name, optional=True)[0]
        for column, _ in self.columns(name):
            self.context.warn_if_missing(column)
        if np.isnan(values).any() and (default := self.default(name)) is not None:
            return np.where(np.isnan(values), default, values)
        return values

    def optional_site_fields(self) -> dict[str, Floats]:
        deviation, variance = map(self.optional, ("lead_time_std_dev", "lead_time_variance"))
        variance = self._merge_variances(variance, deviation**2, "lead_time_std_dev")
        return {
            "handling_cost": np.nan_to_num(self.optional("handling_cost")),
            "safety_factor": self._safety_factors(),
            "lead_time_variance": np.nan_to_num(variance),
        }

    def handling_word(self) -> str | None:
        """What the headings call the handling cost, if they agree on another word."""
        columns = [table.columns.get("handling_cost") for table, _ in self.parts]
        given = [column for column in columns if column and column.holds_data()]
        if not given and (cell := self.context.settings.find("handling_cost", self.index.echelon)):
            given = [cell]
        words = {next((w for w in _COST_WORDS if w in c.phrase.key), "handling") for c in given}
        return words.pop().capitalize() if len(words) == 1 and words != {"handling"} else None

    def _merge_variances(self, variance: Floats, implied: Floats, name: str) -> Floats:
        """Fill gaps with what the field `name` implies. They may differ by 10%, for rounding."""
        for row in np.flatnonzero(abs(implied - variance) > 0.1 * variance)[:MOST_OF_A_KIND]:
            cause = f"its {name} gives a variance of {implied[row]:g}, not {variance[row]:g}"
            self.context.findings.fail(self.index.problem(row, f"{cause}: keep one"))
        return np.where(np.isnan(variance), implied, variance)

    def _safety_factors(self) -> Floats:
        """A site's own, or else its echelon's setting. NaN where the general setting holds."""
        context, names = self.context, ("safety_factor", "service_level")
        keys = [(name, (self.index.echelon,)) for name in names]
        context.settings.used.update(keys)
        sources = [([*map(context.settings.cells.get, keys)], np.arange(len(self.index)))]
        sources += [([*map(table.columns.get, names)], rows) for table, rows in self.parts]
        values = np.full(len(self.index), np.nan)
        for (factor, level), rows in sources:
            for column in filter(None, (factor, level)):
                context.warn_if_missing(column)
            if factor or level:
                own = safety_factors(factor, level, context.numbers, context.findings)
                values[rows] = np.where(np.isnan(own), values[rows], own)
        return values

    def has(self, name: str) -> bool:
        return any(name in table.columns for table, _ in self.parts)

    def default(self, name: str) -> Floats | None:
        cell = self.context.settings.find(name, self.index.echelon)
        if cell is None:
            return None
        self.context.findings.note(f"every {self.index.echelon} has the {name} of {cell.place(0)}")
        return np.repeat(self._read(cell, name), len(self.index))

    def required(self, name: str) -> Floats:
        values, given = self.numbers(name)
        if self.has(name):
            self._fail_for_gaps(given, name)
        elif (default := self.default(name)) is not None:
            return default
        else:
            setting = f"the setting {self.index.echelon}_{name}"
            instead = f", or give all one value with {setting}" if name != "demand" else ""
            instead += " ('unlimited' is allowed)" if name == "capacity" else ""
            self._fail_for_column(name, instead)
        return values

    def _fail_for_column(self, name: str, instead: str) -> None:
        table = self.parts[0][0]
        near = nearest(name, table.ignored, cutoff=0.7)
        hint = f"; did you mean {near!r}? Rename it" if near else ": add it"
        cause = f"this column is missing{hint}{instead}"
        self.context.findings.fail(table.grid.problem(cause, column=name))

    def _fail_for_gaps(self, given: Flags, name: str) -> None:
        gaps = np.flatnonzero(~given).tolist()
        others = list(compress(self.index.names, given)) if gaps else []
        for row in gaps[:MOST_OF_A_KIND]:
            site = self.index.names[row]
            cause = f"no table gives the {name} of {site!r}{suggestion(site, others)}"
            self.context.findings.fail(self.index.problem(row, cause))
        if len(gaps) > MOST_OF_A_KIND:
            cause = f"{len(gaps) - MOST_OF_A_KIND:,} more {self.index.echelon}s have no {name}"
            self.context.findings.fail(self.index.problem(gaps[MOST_OF_A_KIND], cause))

    def variance(self, demand: Floats) -> Floats:
        """From the variance, the standard deviation or the coefficient of variation."""
        present = [name for name in SPREADS if self.has(name)]
        if len(present) == 1:
            spreads = {present[0]: self.required(present[0])}
        elif present:
            spreads = {name: self.numbers(name, optional=True)[0] for name in present}
        else:
            spreads = {name: v for name in SPREADS if (v := self.default(name)) is not None}
        variance = np.full(len(demand), np.nan)
        if not spreads:
            instead = " or a column std_dev, or set demand_cv (standard deviation / mean) for all"
            self._fail_for_column("variance", instead)
        for name, spread in spreads.items():
            with np.errstate(over="ignore"):
                deviation = spread * demand if name == "cv" else spread
                implied = spread if name == "variance" else deviation**2
            variance = self._merge_variances(variance, implied, name)
        if len(present) > 1:
            self._fail_for_gaps(~np.isnan(variance), "variance")
        return variance

    def status(self) -> tuple[np.ndarray, Flags]:
        """Each row's status, and whether the row states one."""
        status = self._words("status", SITE_STATUS)
        is_open = (self._words("must_use", TRUTH) == "yes") | (status == "open")
        is_closed = (self._words("can_use", TRUTH) == "no") | (status == "closed")
        for table, rows in self.parts:
            for _, state, where in switches(table, SITE_SWITCHES, self.context):
                (is_open if state == "open" else is_closed)[rows[where]] = True
        for row in np.flatnonzero(is_open & is_closed)[:MOST_OF_A_KIND]:
            cause = "is marked both as a site that must be used and as one that cannot be"
            self.context.findings.fail(self.index.problem(int(row), cause))
        is_stated = is_open | is_closed
        for column, rows in self.columns("status"):
            is_stated[rows] |= column.where(bool)
        words = np.select([is_open, is_closed], ["open", "closed"], "candidate")
        return words.astype(object), is_stated

    def _words(self, name: str, known: dict[str, str]) -> np.ndarray:
        values = np.full(len(self.index), "", dtype=object)
        for column, rows in self.columns(name):
            values[rows] = choices_in(column, known, self.context.findings)
        return values
