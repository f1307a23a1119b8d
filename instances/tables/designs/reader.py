"""A design from JSON or from tables, which are told apart by their headers."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from echelon_support.errors import InputError, Problem
from echelon_support.spreadsheets import OVERVIEW_SHEET
from instances.design import Design, Shipment
from instances.instance import Instance
from instances.tables.cells.findings import Findings
from instances.tables.cells.numbers import NumberReader
from instances.tables.designs.links import (
    Link,
    columns_of,
    design_tables,
    links_in,
    network_in,
    own_links,
)
from instances.tables.designs.names import SiteNames
from instances.tables.designs.records import NO_DESIGN, from_record
from instances.tables.designs.shares import Shares, shares_in
from instances.tables.layout.table import InputTable
from instances.tables.reading.sources import is_table_file, sheets_at
from instances.tables.saving.results import (
    FIGURES,
    RECORD_FILE,
    RECORD_SHEET,
    SAVING_MARK,
    read_json,
)


def read_design(path: Path, instance: Instance | None, findings: Findings) -> Design:
    """The design in a JSON file, a saved result, a network's files or tables of who serves whom.

    In a saved result the tables count, so they can be edited.
    """
    if not path.is_dir() and not is_table_file(path):
        return from_record(read_json(path), str(path), instance)
    # After an interrupted save, the tables may come from two results, but the record is whole.
    has_record = (path / RECORD_FILE).is_file()
    if has_record and (path / SAVING_MARK).exists():
        return from_record(read_json(path / RECORD_FILE), str(path), instance)
    sheets = sheets_at(path)
    is_result = has_record or any(RECORD_SHEET in sheet.titles for sheet in sheets)
    network, is_network = network_in([] if is_result else sheets)
    # A network's lanes say who may serve whom, and its sizes what may be built.
    skipped = (*FIGURES, RECORD_SHEET, OVERVIEW_SHEET)
    own = [s for s in (network.ignored if is_network else sheets) if s.titles[0] not in skipped]
    tables = design_tables(own, Findings() if is_network else findings)
    if not tables and has_record:
        return from_record(read_json(path / RECORD_FILE), str(path), instance)
    if not tables and is_result:
        raise InputError(Problem(NO_DESIGN, str(path)))

    def links(served: str, server: str) -> list[Link]:
        found = links_in(tables, served, server, findings)
        return found + own_links(network, served, server) if is_network or not found else found

    def missing(served: str, server: str) -> None:
        advice = f": give the {served}s a column 'Current {server}'" if is_network else ""
        cause = f"has no table with the columns {served} and {server}{advice}"
        findings.fail(Problem(cause, str(path)))

    server = instance.terms.kind("warehouse") if instance else "warehouse"
    if not (serving := links("retailer", "warehouse") or links("retailer", server)):
        missing("retailer", server)
    shares = _served(serving, "retailer", "warehouse", instance, findings)
    feeding = links("warehouse", "plant")
    plants = _served(feeding, "warehouse", "plant", instance, findings)
    sources = {name: next(iter(own)) for name, own in plants.items()}
    if not feeding:
        used = dict.fromkeys(name for own in shares.values() for name in own)
        sources = _only_plants(used, instance) if instance else {}
        if not instance or len(sources) < len(used):
            missing("warehouse", "plant")
    is_implied = not feeding and instance is not None and "plant" in instance.terms.stand_ins
    supply = None if is_implied else _supply(tables, instance, findings)
    sizes = _sizes(tables, instance, findings)
    findings.raise_problems()
    homes = {name: max(own, key=own.__getitem__) for name, own in shares.items()}
    return Design(homes, sources, supply, sizes, {n: s for n, s in shares.items() if len(s) > 1})


def _served(
    links: list[Link], served: str, server: str, instance: Instance | None, findings: Findings
) -> dict[str, Shares]:
    """Each site's sources with their shares. Only a retailer may have several."""
    lower, upper = (SiteNames(instance, echelon, findings) for echelon in (served, server))
    found: dict[str, tuple[Shares, str]] = {}
    for link in links:
        before, left, right = len(findings.problems), link.served[0], link.servers[0]
        sources = upper.read(link.servers)
        # A row without a source, such as a total, need not name a known site.
        names = lower.read(link.served, np.array([*map(bool, sources)], bool))
        if len(findings.problems) > before:
            continue
        for at in (at for at, name in enumerate(names) if sources[at] and not name):
            findings.fail(left.problem(at, f"is empty: say which {served} {sources[at]!r} serves"))
        if served == "retailer":
            parts = shares_in(link.table, right, names, sources, instance, findings)
            rows = [(name, shares, at) for name, (shares, at) in parts.items()]
        else:
            pairs = enumerate(zip(names, sources, strict=True))
            rows = [(name, {source: 1.0}, at) for at, (name, source) in pairs if name and source]
        for name, shares, at in rows:
            first, place = found.setdefault(name, (shares, left.place(at)))
            if first != shares:
                cause = f"{name!r} is served by {' and '.join(map(repr, first))} in {place}"
                advice = "keep its rows in one table, with a share for each"
                advice = advice if served == "retailer" else f"it can have only one {server}"
                findings.fail(right.problem(at, f"{cause}: {advice}"))
    return {name: shares for name, (shares, _) in found.items()}


def _only_plants(warehouses: Iterable[str], instance: Instance) -> dict[str, str]:
    """The plant of each of these warehouses that has a lane from only one, as from a stand-in."""
    lanes, rows = instance.plant_lanes, instance.warehouses.positions()
    is_only = np.bincount(lanes.destination, minlength=len(rows))[lanes.destination] == 1
    plants = dict(zip(lanes.destination[is_only], lanes.origin[is_only], strict=True))
    return {w: instance.plants.names[plants[rows[w]]] for w in warehouses if rows[w] in plants}


def _sizes(
    tables: list[InputTable], instance: Instance | None, findings: Findings
) -> dict[str, str]:
    """In a table of warehouses and their plants, a size is the warehouse's."""
    known: dict[str, str] = {}
    for echelon in ("plant", "warehouse") if instance else ():
        if getattr(instance, f"{echelon}s").sizes:
            known |= SiteNames(instance, echelon, findings).known
    sizes: dict[str, str] = {}
    for table in tables:
        named = (c for e in ("warehouse", "plant") for c in columns_of(table, e, findings))
        site, size = table.first("site") or next(named, None), table.first("size")
        # Without any sizes to choose from, one beside a retailer is that retailer's.
        if site and size and (known or not instance or not columns_of(table, "retailer", findings)):
            pairs = zip(site.texts(), size.texts(), strict=True)
            sizes |= {known.get(name, name): chosen for name, chosen in pairs if chosen}
    return sizes


def _supply(
    tables: list[InputTable], instance: Instance | None, findings: Findings
) -> tuple[Shipment, ...] | None:
    links, shipments = links_in(tables, "plant", "supplier", findings), list[Shipment]()
    for link in links:
        if (column := link.table.first("quantity")) is None:
            cause = "this column is missing: add it, or remove the table to buy in the cheapest way"
            findings.fail(link.table.grid.problem(cause, column="quantity"))
            continue
        quantities = NumberReader({}, None, findings).read(column, "quantity")
        suppliers = SiteNames(instance, "supplier", findings).read(link.servers)
        plants = SiteNames(instance, "plant", findings).read(link.served)
        shipments += map(Shipment, suppliers, plants, quantities.tolist())
    return tuple(shipments) if links else None
