"""Take in a sheet of a known kind, as the table or the matrix that its header shows."""

from dataclasses import dataclass, field, replace
from functools import partial

from echelon_support.errors import InputError, Problem
from instances.stand_ins import ECHELONS
from instances.tables.cells.findings import Findings
from instances.tables.cells.grid import Grid, Sheet, as_cells
from instances.tables.cells.units import (
    DAYS,
    LOAD_WORDS,
    PERIOD_ADJECTIVES,
    PERIOD_WORDS,
    QUANTITY_WORDS,
    TOTAL,
    denominators,
)
from instances.tables.cells.vocabulary import COLUMNS, ECHELON_WORDS, Phrase, phrase, suggestion
from instances.tables.cells.words import synonyms, words_of
from instances.tables.layout.table import (
    KEYS,
    InputTable,
    Matcher,
    Title,
    bind,
    find_header,
    matcher,
)
from instances.tables.layout.titles import with_title_units

TITLE_WORDS = synonyms(
    settings="setting parameters parameter params config configuration assumptions options",
    lanes="lane arcs routes links edges transport transportation freight shipping inbound outbound",
    distances="distance",
    history="sales orders",
    demand="demands",
    sites="locations facilities nodes",
    products="product skus sku",
    correlations="correlation corr",
    notes="note readme guide help about instructions source license licence",
)
# The words allowed in a matrix's name. With any other, as in "DC to store days", it holds no costs.
MATRIX_WORDS = {"to", "from", "x", "cost", "costs", "rate", "rates", "unit", "per", "matrix"}
MATRIX_WORDS |= {"table", "data", "km", "miles", "od", "and", TOTAL, *PERIOD_ADJECTIVES}
PERIOD_FIELDS = ("period", *DAYS)
ROLE_WORDS = ECHELON_WORDS | {"source": "supplier", "sources": "supplier"}
_NOT_PER_UNIT = {TOTAL, "flat", "ftl", "truckload", "trip", *PERIOD_ADJECTIVES}


@dataclass(frozen=True)
class Matrix:
    """A grid that should hold `field` by origin and destination."""

    grid: Grid
    field: str
    name: str

    @property
    def title(self) -> Phrase:
        return phrase(self.name)


@dataclass
class Recognised:
    places: dict[str, list[InputTable]] = field(default_factory=dict)  # by echelon
    histories: list[InputTable] = field(default_factory=list)
    lanes: list[InputTable] = field(default_factory=list)
    matrices: list[Matrix] = field(default_factory=list)
    settings: list[Grid] = field(default_factory=list)
    products: list[InputTable] = field(default_factory=list)
    correlations: list[Grid] = field(default_factory=list)
    ignored: list[Sheet] = field(default_factory=list)
    notes: list[Sheet] = field(default_factory=list)
    # Ignored sheets that are named after an echelon, each with it and with why it was not read.
    unread: list[tuple[Sheet, str, Problem]] = field(default_factory=list)
    unreadable: set[str] = field(default_factory=set)  # kinds whose table is there, but faulty
    # For each echelon, the words that name it, such as "depot", each with the sheet that uses it.
    spellings: dict[str, dict[str, str]] = field(default_factory=dict)

    def tables(self) -> list[InputTable]:
        places = (table for parts in self.places.values() for table in parts)
        return [*places, *self.histories, *self.lanes, *self.products]

    def names(self) -> dict[str, set[str]]:
        """By echelon, every text that may stand for one of its sites."""
        names: dict[str, set[str]] = {}
        for echelon, tables in (*self.places.items(), ("retailer", self.histories)):
            keys = (table.columns[key] for table in tables for key in KEYS if key in table.columns)
            names.setdefault(echelon, set()).update(text for key in keys for text in key.distinct)
        return names

    def gives_demand(self) -> bool:
        retailers = self.places.get("retailer", [])
        return bool(self.histories) or any("demand" in table.columns for table in retailers)

    def has(self, kind: str) -> bool:
        others = {"lanes": self.lanes or self.matrices, "settings": self.settings}
        present = others.get(kind) or kind in self.places or (kind == "retailer" and self.histories)
        return bool(present) or kind in self.unreadable


def admit(sheet: Sheet, title: str, kind: str, found: Recognised, findings: Findings) -> None:
    """Add the sheet, whose `title` says that it is a `kind`, to the right part of `found`."""
    parts = phrase(title)
    try:
        grid = sheet.load()
        if grid.warning:
            findings.warn(Problem(grid.warning, grid.label))
        if kind == "settings":
            if grid.separator and not grid.filled.any():
                raise InputError(_no_header(grid, kind))
            found.settings.append(grid)
            return
        if kind in ("correlations", "products") and not grid.filled.any():
            findings.warn(grid.problem("is empty, so it is ignored: fill it in or remove it"))
        if kind == "correlations":
            found.correlations += [grid] if grid.filled.any() else []
            return
        special = {"lanes": _admit_lanes, "sites": _admit_sites, "products": _admit_products}
        take_in = special.get(kind) or partial(_admit_places, kind)
        if take_in(grid, title, found, findings):
            for word in (w for w in words_of(title) if ECHELON_WORDS.get(w) == kind):
                found.spellings.setdefault(kind, {}).setdefault(word.removesuffix("s"), grid.label)
        elif _is_plain_name(parts) and kind not in ("sites", "products"):
            raise InputError(_no_header(grid, kind))
        else:
            found.ignored.append(sheet)
            echelons = (kind,) if kind in ECHELONS else parts.echelons
            if kind == "history" and len(lacks_for_history(grid)) == 1:
                echelons = ("retailer",)
            if len(echelons) == 1 and grid.filled.any():
                found.unread.append((sheet, echelons[0], _no_header(grid, kind)))
    except InputError as error:
        found.unreadable.add("retailer" if kind == "history" else kind)
        for problem in error.problems:
            findings.fail(problem)


def _is_plain_name(title: Phrase) -> bool:
    """Whether a title is one word, as "Depots" is. "Depot stock" may be about something else."""
    return len(title.words) + len(title.echelons) == 1


def _no_header(grid: Grid, kind: str) -> Problem:
    expected = {
        "supplier": "name, capacity, unit_cost",
        "retailer": "name, demand, variance",
        "settings": "name, value",
        "history": "retailer, period, quantity",
        "lanes": "origin, destination, unit_cost",
    }.get(kind, "name, capacity, fixed_cost, holding_cost, ordering_cost, lead_time")
    if kind == "history" and len(lacking := lacks_for_history(grid)) == 1:
        cause = f"this column is missing: a history needs the columns {expected}"
        match = matcher("history", "retailer")
        unknown = [t for t in grid.texts(find_header(grid, match)[0]) if t and not match(t)[0]]
        if unknown:
            cause += f". Is it {' or '.join(map(repr, unknown[:3]))}? Then rename it"
        return grid.problem(cause, column=lacking[0])
    if kind in ECHELONS and find_header(grid, matcher(kind, kind))[1] - set(KEYS):
        cause = "this column is missing; call the column of site names 'name'"
        return grid.problem(cause, column="name")
    fault = "has no header that is known" if grid.filled.any() else "is empty"
    return grid.problem(f"{fault}: it needs a row with the column names {expected}")


def lacks_for_history(grid: Grid) -> list[str]:
    fields = find_header(grid, matcher("history", "retailer"))[1]
    needs = {"retailer": KEYS, "period": PERIOD_FIELDS, "quantity": ("quantity",)}
    return [name for name, givers in needs.items() if fields.isdisjoint(givers)]


def _bind(
    grid: Grid, kind: str, name: str, row: int, match: Matcher, findings: Findings
) -> InputTable:
    table = bind(grid, kind, row, match, findings)
    table = replace(table, titles=(Title(name, grid.label), *table.titles))
    # A history's own dates say more about its period than its title does.
    return table if kind == "history" else with_title_units(table, match)


def _admit_places(kind: str, grid: Grid, name: str, found: Recognised, findings: Findings) -> bool:
    title = phrase(name)
    if kind in ("retailer", "history"):
        match = matcher("history", "retailer")
        row, fields = find_header(grid, match)
        stated = find_header(grid, matcher("retailer", "retailer"))[1]
        has_spread = stated & {"variance", "std_dev", "cv"}
        if "quantity" in fields and fields & set(PERIOD_FIELDS) and not has_spread:
            table = _bind(grid, "history", name, row, match, findings)
            key = table.first(*KEYS)
            # A list of retailers may well have a column "year", but it names each of them once.
            if kind == "history" or key is None or len(key.distinct) < len(key):
                if kind != "history" and _is_plain_name(title) and title.echelons:
                    findings.warn(
                        f"{grid.label}: the rows look like orders, and are read as a demand "
                        "history: name the table history, or sum them for each retailer"
                    )
                found.histories.append(table)
                return True
        if kind == "history" and not has_spread:
            return False
        kind = "retailer"
    match = matcher(kind, kind)
    row, fields = find_header(grid, match)
    if not fields or not (fields - set(KEYS) or _is_plain_name(title)):
        return False
    table = _bind(grid, kind, name, row, match, findings)
    if table.first(*KEYS) is None and not _is_plain_name(title):
        return False
    found.places.setdefault(kind, []).append(table)
    return True


def _admit_products(grid: Grid, name: str, found: Recognised, findings: Findings) -> bool:
    match = matcher("products")
    row, fields = find_header(grid, match)
    if is_named := not fields.isdisjoint(KEYS):
        found.products.append(_bind(grid, "products", name, row, match, findings))
    return is_named


def settle_sizes(tables: list[InputTable]) -> list[InputTable]:
    """Where no name repeats, a column "size" is a floor area or a class, and offers no choice."""
    keys = (table.first(*KEYS) for table in tables if "size" in table.columns)
    if any(key and len(key.distinct) < len(key) for key in keys):
        return tables
    return [table.without("size") if "size" in table.columns else table for table in tables]


def _admit_sites(grid: Grid, name: str, found: Recognised, findings: Findings) -> bool:
    """One table for all echelons, split by its role column."""
    row, fields = find_header(grid, matcher("sites"))
    if "role" not in fields:
        return False
    table = _bind(grid, "sites", name, row, matcher("sites"), findings)
    column = table.columns["role"]
    codes, texts = column.codes, column.distinct
    meanings = as_cells([ROLE_WORDS.get("".join(words_of(text)), "") for text in texts])
    roles = meanings[codes]

    def cause(at: int) -> str:
        advice = f"write one of {', '.join(ECHELONS)}{suggestion(texts[at], ECHELONS)}"
        return f"({(codes == at).sum()} rows) is not an echelon: {advice}"

    findings.fail_each(column.first_cells(), meanings == "", cause, quote=True)
    if (roles == "").any():
        found.unreadable.add("sites")
    findings.tables.append(table.reading("sites of every echelon"))
    for echelon in (echelon for echelon in ECHELONS if (roles == echelon).any()):
        own = table.take(roles == echelon)
        columns = {field: c for field, c in own.columns.items() if field != "role"}
        # One column "Unit cost" gives a supplier's price, and any other site's handling cost.
        cost = columns.get("unit_cost")
        is_handling = cost and matcher("plant")(str(cost.heading))[0] and echelon != "supplier"
        if is_handling and "handling_cost" not in columns:
            columns = {"handling_cost" if f == "unit_cost" else f: c for f, c in columns.items()}
        unused = tuple(column for column in own.unused if column.holds_data())
        own = replace(own, columns=columns, echelons=(echelon,), unused=unused)
        foreign = (field for field in own.columns if field not in COLUMNS[echelon].values())
        found.places.setdefault(echelon, []).append(own.without(*foreign))
    return True


def lane_field(heading: str) -> tuple[str | None, str]:
    """The field and unit of a heading among lanes. "Plant ID" gives "end:plant" for now."""
    parts = phrase(heading)
    rest = parts.without("id", "name", "code", "site", "location")
    words = rest.words
    if not words and len(parts.echelons) == 1:
        return f"end:{next(w for w in words_of(heading) if w not in parts.words)}", ""
    name, unit = rest.lookup(COLUMNS["lanes"])
    if name is None:  # in "Annual freight cost" or "Cost per lane", some words belong to the unit
        basis = [word for word in words if word in _NOT_PER_UNIT]
        name, unit = rest.without(*basis, "lane", "route", "by", "to").lookup(COLUMNS["lanes"])
        basis += [TOTAL] if words[-2:] in (("per", "lane"), ("per", "route")) else []
        name = name if name in ("unit_cost", "distance") else None
        unit = " ".join([*basis, unit]).strip()
    if name == "unit_cost" and unit in ("hours", "days", "weeks"):
        return "lead_time", unit  # "Freight days" is a time
    if name == "distance":
        unit = f"{unit} {' '.join(w for w in words if w in ('km', 'miles'))}".strip()
    return name, unit


def _admit_lanes(grid: Grid, name: str, found: Recognised, findings: Findings) -> bool:
    title = phrase(name)
    row, fields = find_header(grid, lane_field)
    ends = {end for end in fields if end in ("origin", "destination") or end.startswith("end:")}
    if len(ends) > 1 or (ends and fields & {"unit_cost", "distance"} and len(fields) > 1):
        if not fields & {"unit_cost", "distance"} and not _says_only_cost(title):
            return False
        table = _with_ends(_bind(grid, "lanes", name, row, lane_field, findings), title)
        has_both = {"unit_cost", "distance"} <= fields  # then the distances give no costs
        found.lanes.append(table.without("distance") if has_both else table)
        return True
    if not _says_only_cost(title) or not grid.filled.any():
        return False
    is_distance = any(TITLE_WORDS.get(word) == "distances" for word in title.words)
    found.matrices.append(Matrix(grid, "distance" if is_distance else "unit_cost", name))
    return True


def measures_in(title: Phrase) -> list[str]:
    """The measure in "Freight per case". "Cases per week" has none, since those are flows."""
    return [word for word in denominators(" ".join(title.words)) if word in QUANTITY_WORDS]


def _says_only_cost(title: Phrase) -> bool:
    units = {*PERIOD_WORDS, *LOAD_WORDS} if "per" in title.words else set()
    units |= set(measures_in(title))
    return all(
        word in MATRIX_WORDS | units
        or word.isdigit()
        or TITLE_WORDS.get(word) in ("lanes", "distances")
        for word in title.words
    )


def _with_ends(table: InputTable, title: Phrase) -> InputTable:
    """Turn columns named after echelons into origin and destination, in the order of the chain."""
    columns = {name: c for name, c in table.columns.items() if not name.startswith("end:")}
    named = [c for name, c in table.columns.items() if name.startswith("end:")]
    named.sort(key=lambda column: ECHELONS.index(column.phrase.echelons[0]))
    vacant = [end for end in ("origin", "destination") if end not in columns]
    if vacant and len(named) > len(vacant):
        cause = "has too many columns of sites: call the two that count origin and destination"
        raise InputError(table.grid.problem(cause))
    columns = dict(zip(vacant, named, strict=False)) | columns
    ends = (columns[end] for end in ("origin", "destination") if end in columns)
    echelons = tuple(echelon for end in ends for echelon in end.phrase.echelons)
    ignored = (*table.ignored, *(str(column.heading) for column in named[len(vacant) :]))
    echelons = echelons if len(echelons) == 2 else title.echelons
    unused = (*table.unused, *named[len(vacant) :])
    return replace(table, columns=columns, ignored=ignored, echelons=echelons, unused=unused)
