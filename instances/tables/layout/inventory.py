"""The setting that turns inventory off, and with it everything that only stock needs."""

from dataclasses import replace

from instances.tables.cells.findings import Findings, TableReading
from instances.tables.layout.admission import Recognised
from instances.tables.layout.settings import Settings
from instances.tables.layout.table import InputTable

STOCK_FIELDS = {"holding_cost", "ordering_cost", "lead_time", "variance", "std_dev", "cv"}
STOCK_FIELDS |= {"lead_time_std_dev", "lead_time_variance", "service_level", "safety_factor"}
STOCK_FIELDS |= {"holding_factor", "ordering_factor"}
_STOCK_SETTINGS = STOCK_FIELDS | {"correlation", "lead_time_unit", "product_value"}


def drop_stock_data(found: Recognised, settings: Settings, findings: Findings) -> None:
    """Take out what is then neither read nor reported, so that one cell switches it on again."""

    def bare(table: InputTable) -> InputTable:
        kept = {name: c for name, c in table.columns.items() if name not in STOCK_FIELDS}
        gone = (str(c.heading) for name, c in table.columns.items() if name not in kept)
        return replace(table, columns=kept, ignored=(*table.ignored, *gone)) if kept else table

    for tables in (*found.places.values(), found.lanes, found.products):
        tables[:] = map(bare, tables)
    findings.tables += [TableReading(grid.label, None) for grid in found.correlations]
    found.correlations.clear()
    settings.cells = {key: c for key, c in settings.cells.items() if key[0] not in _STOCK_SETTINGS}
    settings.choices.pop("lead_time_unit", None)
    findings.note("inventory is off: stock costs nothing, and none of its data is read")
