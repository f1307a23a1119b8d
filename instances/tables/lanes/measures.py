"""Lane costs and CO2 per case, tonne or the like, as amounts for each unit of the bulk."""

from dataclasses import dataclass, replace

import numpy as np

from echelon_support.arrays import Floats
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.units import co2_measure, measure_of
from instances.tables.lanes.rows import LaneRows
from instances.tables.layout.context import Context
from instances.tables.layout.loads import measured_by
from instances.tables.sites.bulk import Bulk
from instances.tables.sites.places import LegEnds


@dataclass(frozen=True)
class Conversion:
    """One leg's factors, by destination."""

    leg: LegEnds
    bulk: Bulk | None
    context: Context

    def of_batch(self, batch: LaneRows) -> LaneRows:
        if not (self.bulk and self.bulk.ratios):
            return batch
        if batch.field == "unit_cost":
            counter = measured_by(batch.source, batch.table) or self._load_size()
            factors = self._factors(batch.source, _measure(counter))
            batch = replace(batch, value=batch.value * factors[batch.destination])
        if column := batch.table.first("co2"):
            factors = self._factors(column, co2_measure(column.unit), is_cost=False)
            batch = replace(batch, co2=batch.co2 * factors[batch.destination])
        return batch

    def of_rates(self, is_per_load: bool) -> tuple[Floats, Floats]:
        """For the settings rate and co2_rate."""
        rate, co2 = (self.context.settings.find(n, *self.leg.kinds) for n in ("rate", "co2_rate"))
        measure = _measure(self._load_size() if is_per_load else rate)
        emitter = None
        if co2:
            is_divided = measured_by(co2, None) is None
            emitter = _measure(self._load_size()) if is_divided else co2_measure(co2.unit)
        return self._factors(rate, measure), self._factors(co2, emitter, is_cost=False)

    def _load_size(self) -> CellColumn | None:
        return self.context.settings.find("load_size", *self.leg.kinds)

    def _factors(
        self, column: CellColumn | None, measure: str | None, is_cost: bool = True
    ) -> Floats:
        bulk, findings = self.bulk, self.context.findings
        ones = np.ones(len(self.leg.lower.index))
        if column and bulk and bulk.ratios and not (measure or is_cost):
            cause = f"is read per {bulk.measure}, as capacities are: say per what in its name"
            findings.warn(column.problem(None, cause))
        if not (column and bulk and measure and measure in bulk.ratios):
            return ones
        upper, lower = self.leg.kinds
        if (ratio := bulk.for_any_mix(measure)) is None and lower != "retailer":
            cause = (
                f"is for each {measure}, but capacities are in {bulk.measure}, and the mix of "
                f"products from {upper}s to {lower}s depends on the design: give those lanes a "
                f"table or rate of their own, per {bulk.measure}"
            )
            (findings.fail if is_cost else findings.warn)(column.problem(None, cause))
            return ones
        how = "" if ratio else ", by each retailer's mix of products"
        cause = f"is converted from per {measure} to per {bulk.measure}{how}"
        findings.note(column.problem(None, cause))
        return ones * ratio if ratio else bulk.by_retailer(measure)


def _measure(column: CellColumn | None) -> str | None:
    return measure_of(column.unit) if column else None
