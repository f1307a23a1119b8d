"""From sheets to an instance, with every problem found in one pass."""

from dataclasses import replace

from echelon_support.errors import Problem
from instances.distances import Distances
from instances.frozen import FrozenMap
from instances.instance import Instance
from instances.provenance import Provenance
from instances.stand_ins import ECHELONS
from instances.tables.cells.findings import Findings, TableReading
from instances.tables.cells.grid import Sheet
from instances.tables.cells.numbers import NumberReader
from instances.tables.cells.vocabulary import NUMERIC_FIELDS
from instances.tables.deliveries import read_deliveries
from instances.tables.lanes.implied_sites import add_implied_sites
from instances.tables.lanes.legs import LaneArrays, melt_matrices, read_legs
from instances.tables.lanes.values import lane_values
from instances.tables.layout.admission import Recognised
from instances.tables.layout.context import Context
from instances.tables.layout.inventory import drop_stock_data
from instances.tables.layout.margins import split_off_margins
from instances.tables.layout.periods import read_clock
from instances.tables.layout.recognition import recognise
from instances.tables.layout.settings import Settings, read_safety_factor, read_settings
from instances.tables.layout.table import KEYS, InputTable
from instances.tables.layout.titles import check_titles
from instances.tables.layout.unused import report_columns, report_tables
from instances.tables.missing_echelons import build_instance
from instances.tables.plausibility import warn_of_implausible, warn_of_units
from instances.tables.sites.correlations import read_correlation
from instances.tables.sites.currency import currency_of
from instances.tables.sites.history import history_period
from instances.tables.sites.places import EchelonRows, read_echelon
from instances.tables.sites.products import Catalogue
from instances.tables.sites.rules import read_rules, warn_of_unusable_pins
from instances.tables.sites.volumes import read_volumes

HOW_TO_START = "`echelon template FILE.xlsx` writes an example to copy from"


def assemble(sheets: list[Sheet], name: str, findings: Findings) -> Instance:
    """The instance, or an `InputError` with everything that `findings` then holds."""
    found = recognise(sheets, findings)
    split_off_margins(found)
    context = _context(found, findings)
    _refuse_unread_echelons(found, context)
    add_implied_sites(found, context)
    safety_factor = read_safety_factor(context.settings, context.numbers, findings)
    is_whole = _check_echelons(found, findings)
    chain: list[EchelonRows] = []
    catalogue, tables_of_pairs = Catalogue(found.products, context), list[InputTable]()
    for echelon in filter(found.has, ECHELONS):
        if echelon not in found.unreadable:
            histories = found.histories if echelon == "retailer" else []
            with findings.collecting():
                tables = found.places.get(echelon, [])
                chain.append(read_echelon(echelon, tables, histories, catalogue, context))
    catalogue.warn_if_unused()
    findings.tables += [table.reading("lanes") for table in found.lanes]
    legs: list[LaneArrays] = []
    rules, distances, deliveries, bulk = {}, None, None, None
    if is_whole and len(chain) == sum(map(found.has, ECHELONS)):
        melt_matrices(found, chain, findings)
        if catalogue.tables:
            volumes, bulk = read_volumes(catalogue, found.tables(), context)
            chain[-1].values |= catalogue.in_volume(volumes)
        with findings.collecting():
            legs, distances = read_legs(found, chain, bulk, context)
        rules = read_rules(chain, found.lanes, context)
        deliveries = read_deliveries(chain[-1], distances, context)
        with findings.collecting():
            grids = [g for g in found.correlations if not context.settings.ignores(g.label)]
            rules["correlation"], tables_of_pairs = read_correlation(grids, chain[-1], context)
    else:  # names cannot be checked against a table that was not read, but numbers can
        findings.tables += [
            TableReading(m.grid.label, f"matrix of {m.field}") for m in found.matrices
        ]
        for table in found.lanes:
            with findings.collecting():
                lane_values(table, context)
    check_titles(found.tables(), context)
    report_tables(found.ignored, found.notes, context)
    findings.raise_problems()
    report_columns(found.tables() + tables_of_pairs, context)
    context.settings.warn_of_unused(findings)
    warn_of_units(bulk, context)
    provenance = _provenance(chain, distances, context)
    rules["provenance"] = provenance
    instance = build_instance(chain, legs, safety_factor, name, rules, context)
    instance = deliveries.applied_to(instance, context) if deliveries else instance
    warn_of_unusable_pins(instance, findings)
    warn_of_implausible(chain, legs, context)
    return instance.replace(provenance=replace(provenance, warnings=tuple(findings.warnings)))


def _provenance(
    chain: list[EchelonRows], distances: Distances | None, context: Context
) -> Provenance:
    """All but the warnings. Without warehouses, the plants take their place in the model."""
    roles = {echelon.kind: echelon for echelon in chain}
    if plants_serve := "warehouse" not in roles:
        roles["warehouse"] = roles.pop("plant")
    ids = {role: FrozenMap(e.index.ids) for role, e in roles.items() if e.index.ids}
    words = {f"{role}_handling": e.handling_word for role, e in roles.items() if e.handling_word}
    return Provenance(
        removals=tuple(context.findings.removals),
        plants_serve=plants_serve,
        period=context.clock.period or context.clock.assumed,
        currency=currency_of(context),
        distances=distances,
        ids=FrozenMap(ids),
        cost_words=FrozenMap(words),
    )


def _context(found: Recognised, findings: Findings) -> Context:
    settings = Settings()
    with findings.collecting():
        settings = read_settings(found.settings, findings)
    if not settings.has_inventory:
        drop_stock_data(found, settings, findings)
    columns = {
        column: field
        for table in found.tables()
        for field, column in table.columns.items()
        if field in NUMERIC_FIELDS
    }
    columns |= {cell: field for (field, _), cell in settings.cells.items()}
    mark = settings.decimal_mark
    sampled = history_period(found.histories[0], settings) if found.histories else None
    clock = read_clock(settings, columns, sampled, findings)
    has_correlation = bool(found.correlations or settings.find("correlation"))
    numbers = NumberReader(columns, mark, findings)
    return Context(settings, numbers, clock, findings, has_correlation)


def _refuse_unread_echelons(found: Recognised, context: Context) -> None:
    """Refuse an unreadable table such as EU_suppliers, or supply would seem free and unlimited."""
    present = set(filter(found.has, ECHELONS))
    for sheet, echelon, problem in found.unread:
        is_needed = echelon not in present or problem.column == "name"
        is_needed |= echelon == "retailer" and not found.gives_demand()
        if is_needed and not context.settings.ignores(sheet.label, *sheet.titles):
            advice = f"If it is no table of {echelon}s, list it in the setting ignore"
            context.findings.fail(replace(problem, cause=f"{problem.cause}. {advice}"))
            found.ignored.remove(sheet)
            found.unreadable.add(echelon)


def _check_echelons(found: Recognised, findings: Findings) -> bool:
    """Whether the tables make a chain."""
    faults = []
    if not found.has("retailer"):
        faults.append(
            "there is no table of retailers: name a sheet or file retailers (or customers), "
            "with the columns name, demand and variance, and one row for each"
        )
    if not found.has("warehouse") and not found.has("plant"):
        faults.append(
            "there is no table of warehouses or plants: name a sheet or file warehouses, with the "
            "columns name, capacity, fixed_cost, holding_cost, ordering_cost and lead_time"
        )
    if faults:
        names = ", ".join(dict.fromkeys(repr(sheet.titles[-1]) for sheet in found.ignored))
        unknown = f". Each table needs a sheet or file of its own; not recognised: {names}"
        faults[-1] += f"{unknown if names else ''}. {HOW_TO_START}"
    for echelon, words in found.spellings.items():
        if echelon != "retailer" and len(words) > 1 and _share_names(found, echelon):
            (one, first), (other, second) = list(words.items())[:2]
            faults.append(
                f"{one!r} in {first} and {other!r} in {second} both mean {echelon}. If they are "
                f"two echelons, rename files and columns to the chain {', '.join(ECHELONS)}"
            )
    for fault in faults:
        findings.fail(Problem(fault))
    return not faults and "sites" not in found.unreadable


def _share_names(found: Recognised, echelon: str) -> bool:
    """Whether two of the echelon's tables give the same number for the same name."""
    seen: set[tuple[str, str]] = set()
    for table in found.places.get(echelon, []):
        key = table.first(*KEYS)
        names = key.distinct if key else []
        facts = {(field, name) for field in NUMERIC_FIELDS & set(table.columns) for name in names}
        if seen & facts:
            return True
        seen |= facts
    return False
