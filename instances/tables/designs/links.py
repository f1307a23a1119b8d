"""Which columns say who serves whom: in a design's tables, or in a network's own."""

from dataclasses import dataclass

from echelon_support.errors import InputError
from instances.tables.cells.findings import Findings
from instances.tables.cells.grid import CellColumn, Sheet
from instances.tables.cells.vocabulary import COLUMNS, phrase, source_heading
from instances.tables.layout.admission import Recognised
from instances.tables.layout.margins import split_off_margins
from instances.tables.layout.recognition import recognise
from instances.tables.layout.table import KEYS, InputTable, bind, find_header

# The columns that one echelon may have in a table, the most trusted first.
_SPELLINGS = ("", " id", " name")


@dataclass(frozen=True)
class Link:
    """A table's columns for the sites that are served, and for those that serve them."""

    table: InputTable
    served: list[CellColumn]
    servers: list[CellColumn]


def design_tables(sheets: list[Sheet], findings: Findings) -> list[InputTable]:
    """The sheets whose header names two kinds of site, or a site and its size."""
    tables = []
    for sheet in sheets:
        with findings.collecting():
            grid = sheet.load()
            row, fields = find_header(grid, _field)
            if len({field.split()[0] for field in fields} - {"quantity"}) > 1:
                tables.append(bind(grid, "design", row, _field, findings))
    return tables


def _field(heading: str) -> tuple[str | None, str]:
    """Such as "warehouse", "warehouse id" or "warehouse today name"."""
    found = source_heading(heading)
    if found and found.echelon:
        return f"{found.echelon}{' today' * found.is_today} {found.key}".strip(), ""
    return phrase(heading).lookup(COLUMNS["design"])


def columns_of(table: InputTable, echelon: str, findings: Findings) -> list[CellColumn]:
    """Those that name this echelon's sites. Beside a "DC", a "Current DC" is only a reminder."""
    plain, today = (
        [table.columns[name + end] for end in _SPELLINGS if name + end in table.columns]
        for name in (echelon, f"{echelon} today")
    )
    if plain and today:
        cause = f"is not read, because the design is taken from {plain[0].heading!r}"
        findings.warn(today[0].problem(None, cause))
    return plain or today


def links_in(tables: list[InputTable], served: str, server: str, findings: Findings) -> list[Link]:
    found = (
        Link(table, own, columns_of(table, server, findings))
        for table in tables
        if (own := columns_of(table, served, findings))
    )
    return [link for link in found if link.servers]


def network_in(sheets: list[Sheet]) -> tuple[Recognised, bool]:
    """The sheets as a network's tables, and whether they are a network's indeed."""
    try:
        found = recognise(sheets, Findings())
        split_off_margins(found)
    except InputError:
        return Recognised(), False
    has_costs = any(table.first("unit_cost", "distance") for table in found.lanes)
    return found, bool(found.gives_demand() and (has_costs or found.matrices or found.settings))


def own_links(network: Recognised, served: str, server: str) -> list[Link]:
    """From a column such as "Current DC" in a table of sites, or else from one such as "DC"."""
    links: dict[bool, list[Link]] = {True: [], False: []}
    histories = network.histories if served == "retailer" else []
    for table in (*network.places.get(served, []), *histories):
        keys = [table.columns[key] for key in KEYS[:2] if key in table.columns]
        keys = keys or [*filter(None, [table.first(*KEYS)])]
        for is_today, own in links.items():
            servers = [c for c in table.unused if _names_source(c, server, is_today)]
            if keys and servers:
                own.append(Link(table, keys, servers))
    return links[True] or links[False]


def _names_source(column: CellColumn, server: str, is_today: bool) -> bool:
    found = source_heading(str(column.heading))
    return found is not None and found.is_today == is_today and found.echelon in (server, None)
