"""One field at a time of an echelon's sites, from whichever table or setting gives it."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from echelon_support.arrays import Flags, Floats, Indices
from instances.columns import COORDINATE_LIMITS
from instances.tables.cells.findings import MOST_OF_A_KIND
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.numbers import is_percentage
from instances.tables.cells.vocabulary import nearest, suggestion
from instances.tables.layout.context import Context
from instances.tables.layout.inventory import STOCK_FIELDS
from instances.tables.layout.name_index import NameIndex
from instances.tables.layout.periods import ASK, TIMES, period_of
from instances.tables.layout.settings import safety_factors
from instances.tables.sites.variants import Part

SPREADS = ("variance", "std_dev", "cv")
_COST_WORDS = ("handling", "production", "manufacturing", "processing", "throughput", "variable")


@dataclass(frozen=True)
class FieldReader:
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
        if name == "holding_cost" and is_percentage(column):
            return self._holding_rates(column)
        values = self.context.numbers.read(column, name, blank, infinite=name == "capacity")
        if name == "capacity" and (empty := int(np.sum(column.cells == ""))):
            self.context.findings.note(column.problem(None, f"{empty:,} empty, so unlimited"))
        if name == "cv" and "%" in column.unit:
            values = np.where(column.where(lambda text: "%" in text), values, values / 100)
        if name in TIMES and name != "lead_time" and not period_of(column, name):
            column = replace(column, unit=f"{column.unit} {self._lead_time_unit()}".strip())
        return values * self.context.clock.factor(column, name)

    def _holding_rates(self, column: CellColumn) -> Floats:
        """As fractions per period of demand. A rate that names no period is one per year."""
        context, clock = self.context, self.context.clock
        rates = context.numbers.percentages(column, "holding cost")
        own, period = period_of(column, "holding_cost"), clock.period or clock.assumed
        if not own and period != "year":
            cause = "is read as a percentage per year: if that is right, add per year to its name"
            if period is None:
                cause = f"is read as a percentage per period of demand, which is unknown: {ASK}"
            context.findings.warn(column.problem(None, cause))
        return rates * (
            clock.factor(column, "holding_cost") if own else clock.ratio(period, "year")
        )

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

    def source(self, name: str) -> CellColumn | None:
        """The first column that gives this field, or else its setting."""
        columns = (table.columns[name] for table, _ in self.parts if name in table.columns)
        return next(columns, None) or self.context.settings.find(name, self.index.echelon)

    def default(self, name: str) -> Floats | None:
        cell = self.context.settings.find(name, self.index.echelon)
        if cell is None:
            return None
        self.context.findings.note(f"every {self.index.echelon} has the {name} of {cell.place(0)}")
        return np.repeat(self._read(cell, name), len(self.index))

    def required(self, name: str) -> Floats:
        if name in STOCK_FIELDS and not self.context.settings.has_inventory:
            return np.zeros(len(self.index))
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
        if table.kind == "implied":
            kind = self.index.echelon
            cause = f"the {kind}s have no table to give this: add one{instead}"
        if name in ("holding_cost", "variance") and not any(map(self.has, STOCK_FIELDS)):
            cause += " (to plan without stock, add the setting inventory with the value no)"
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
        if not self.context.settings.has_inventory:
            return np.zeros(len(demand))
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
