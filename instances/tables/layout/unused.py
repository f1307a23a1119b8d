"""Everything that holds data and was not used is reported, unless it plainly only describes."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from echelon_support.errors import InputError
from instances.tables.cells.findings import Findings
from instances.tables.cells.grid import CellColumn, Grid, Sheet
from instances.tables.cells.units import multiple_in
from instances.tables.cells.vocabulary import COLUMNS, ECHELON_WORDS, nearest, phrase
from instances.tables.cells.words import is_value, words_of
from instances.tables.layout.context import Context
from instances.tables.layout.switches import holds_rule
from instances.tables.layout.table import InputTable

MOST_NAMED = 40
_DESCRIPTIVE = """name names id code nr ref reference label description desc note notes comment
    comments remark remarks meaning explanation address street city town municipality county
    district province state region territory zone country continent zip zipcode postcode postal
    iso location site place facility contact phone telephone tel fax email mail url website
    timezone date updated created modified author latlon"""
# These only describe if their cells hold words. A number or a yes under "Carrier" may be a rule.
_CLASSIFYING = "type category segment channel group carrier department division manager owner key"
# These describe only beside one of the words above, as in "Origin city" and "Phone number".
_QUALIFYING = """origin destination from to lane route line number order invoice ship shipping
    delivery sales post e full short long last by person account company business"""
DESCRIPTIVE, CLASSIFYING, QUALIFYING = (
    set(words.split()) for words in (_DESCRIPTIVE, _CLASSIFYING, _QUALIFYING)
)
_NUMBERED = {"order", "invoice", "line", "row", "lane", "route", "account", "number"}
SITES, LANES = ("plant", "warehouse"), ("lanes", "matrix")
# The kinds of table (empty for all), words of a heading, and what to do. The first fit counts.
ADVICE = (
    (
        ("products",),
        "volume|weight|cube|size",
        "a product's size counts if it is that of one unit, in the measure of capacities and rates",
    ),
    (("products",), "value|price|cost", "a value counts if the holding cost is a percentage"),
    (SITES, "value", "a value counts if the holding cost is a percentage"),
    (SITES, "setup|set up|capital|one time|one off", "call a cost that is paid once opening_cost"),
    ((), "product|sku|item|article", "only demand is by product, and all products share the rest"),
    ((), "service|safety|fill rate", "plants and warehouses take a column service_level"),
    (SITES, "lead time|lt", "a site takes a lead_time and a lead_time_std_dev"),
    (LANES, "lead|transit|days|time", "a lane from a plant to a warehouse takes a lead_time"),
    (
        LANES,
        "distance|dist|km|miles",
        "a column distance gives the service figures of lanes to retailers, and on other legs "
        "counts only for max_distance",
    ),
    (("retailer",), "split|single|sourcing", "a column split_deliveries holds yes or no"),
    (
        ("retailer",),
        "distance|radius",
        "a limit is a column max_distance, and needs a column distance on the lanes",
    ),
    (LANES, "max|min|maximum|minimum|capacity", "lanes have no limits on their volume"),
    (SITES, "min|minimum", "sites have no least throughput"),
    (SITES, "size|sizes", "to choose among sizes, give a site a row for each, with a column size"),
    (SITES, "handling|production|variable|processing|unit", "call a cost per unit handling_cost"),
    (
        SITES,
        "closing|closure",
        "a cost of closing, spread over its periods, is that much less fixed_cost",
    ),
    (
        SITES,
        "status|open|existing|active|current|closed|keep|required|mandatory|enabled|available",
        "to force the choice, write open or closed in a column status",
    ),
    (("supplier",), "status|active|use|closed|enabled", "a capacity of 0 shuts a supplier out"),
    (
        LANES,
        "status|state|active|use|open|closed|enabled|allowed|available",
        "to rule lanes out, write open or closed in a column status",
    ),
    (LANES, "costs?|surcharge|fee|toll|duty|tariff", "a lane's whole cost belongs in unit_cost"),
    (
        ("retailer", "warehouse"),
        "|".join(["source", "assigned", *ECHELON_WORDS]),
        "to fix a source, call the column pinned_to, and if it is today's, 'Current source'",
    ),
)


def is_descriptive(column: CellColumn, own: str = "") -> bool:
    """Whether the heading names something that no model could use, in a table of `own`."""
    heading = str(column.heading)
    spelled = re.sub(r"(?<=\w )(no|num)$", "number", " ".join(words_of(heading)))
    words = set(re.sub(r"\b(\d+|of|time(?= zone))\b", "", spelled).split())
    others = {ECHELON_WORDS[word] for word in words & ECHELON_WORDS.keys()} - {own}
    words -= ECHELON_WORDS.keys()
    if others and own not in LANES:
        return False
    if words <= DESCRIPTIVE | CLASSIFYING | QUALIFYING:
        if words & DESCRIPTIVE:
            return not holds_rule(column)
        if words & CLASSIFYING:
            return not any(map(is_value, column.distinct[:1000])) and not holds_rule(column)
    if "number" in words and words <= _NUMBERED:
        return not re.search(r"\bof\b", heading.casefold())
    is_unnamed = words <= {"unnamed", "index", "row"} or re.fullmatch("[A-Z]", heading)
    return bool(is_unnamed) and _counts_rows(column)


def _counts_rows(column: CellColumn) -> bool:
    """Whether the column is 0, 1, 2, ... or 1, 2, 3, ..."""
    texts = [column.grid.text(cell) for cell in column.cells[:1000]]
    first = int(texts[:1] == ["1"])
    return texts != ["1"] and texts == [str(first + at) for at in range(len(texts))]


def report_columns(tables: list[InputTable], context: Context) -> None:
    """Warn once for each file or sheet, and record the columns that were used after all."""
    findings, left = context.findings, dict[str, dict[str, str | None]]()
    for table in tables:
        kind = table.echelons[0] if table.kind == "sites" else table.kind
        for column in table.unused:
            heading = str(column.heading)
            if meaning := context.uses.get(table.key(column)):
                _note_meaning(table.grid.label, heading, meaning, findings)
            elif not context.settings.ignores(heading) and not is_descriptive(column, kind):
                left.setdefault(table.grid.label, {})[heading] = _advice(heading, kind, table)
    for column in context.settings.unused:
        if not context.settings.ignores(str(column.heading)) and not is_descriptive(column):
            left.setdefault(column.grid.label, {})[str(column.heading)] = "only one value counts"
    for label, advice in left.items():
        names = _listed([repr(heading[:80]) for heading in advice])
        subject, them = (f"the columns {names} are", "them") if len(advice) > 1 else ("", "it")
        hints = "".join(f"{hint}; " for hint in dict.fromkeys(advice.values()) if hint)
        findings.warn(
            f"{label}: {subject or f'the column {names} is'} ignored: {hints}"
            f"if the answer should not depend on {them}, list {them} in the setting ignore"
        )


def _note_meaning(label: str, heading: str, meaning: str, findings: Findings) -> None:
    for at, read in enumerate(findings.tables):
        if read.source == label and read.read_as:
            ignored = tuple(other for other in read.ignored if other != heading)
            columns = {**read.columns, heading: meaning}
            findings.tables[at] = replace(read, columns=columns, ignored=ignored)


def _advice(heading: str, kind: str, table: InputTable) -> str | None:
    absent = set(COLUMNS.get(kind, {}).values()) - {*table.columns, "id", "place", "name"}
    words = words_of(heading)
    near = "pinned_to" if "pinned" in words and "pinned_to" in absent else None
    near = near or nearest(phrase(heading).key, absent, cutoff=0.8)
    if near and near != heading.casefold():
        return f"did you mean {near!r} by {heading!r}? Then rename it"
    for kinds, pattern, advice in ADVICE:
        if (not kinds or kind in kinds) and re.search(rf"\b({pattern})\b", " ".join(words)):
            return advice
    return None


def _listed(names: list[str]) -> str:
    rest = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + rest


def report_tables(ignored: list[Sheet], notes: list[Sheet], context: Context) -> None:
    """One warning for the sheets that were not read. Notes count only if they hold figures."""
    labels = []
    for sheet in (*ignored, *notes):
        if context.settings.ignores(sheet.label, *sheet.titles):
            continue
        holds_data = sheet in ignored
        with suppress(InputError):
            grid = sheet.load()
            holds_data = bool(grid.filled.any()) if holds_data else _holds_figures(grid)
            if not holds_data:
                _warn_of_multiples(grid, context.findings)
        if holds_data:
            labels.append(sheet.label)
    if labels:
        subject, its, them = ("are", "their", "them") if labels[1:] else ("is", "its", "it")
        context.findings.warn(
            f"{'; '.join(labels[:MOST_NAMED])}{'; ...' * (len(labels) > MOST_NAMED)} {subject} "
            f"ignored: {its} name and header match no table. Name {them} after an echelon or the "
            f"lanes, or list {them} in the setting ignore"
        )


def _holds_figures(grid: Grid) -> bool:
    rows = np.arange(min(len(grid.cells), 200))
    for at in range(min(grid.cells.shape[1], 200)):
        column = grid.column(at, rows, "", "")
        numbers = column.take(column.where(lambda text: bool(re.fullmatch(r"\d+([.,]\d+)?", text))))
        if len(numbers) > 1 and not _counts_rows(numbers):
            return True
    return False


def _warn_of_multiples(grid: Grid, findings: Findings) -> None:
    for row in np.flatnonzero(grid.filled[:200].any(axis=1)).tolist():
        if multiple := multiple_in(" ".join(grid.texts(row))):
            cause = (
                f"states a multiple ({multiple}), which is not applied: multiply the numbers out, "
                "or list this table in the setting ignore"
            )
            findings.warn(grid.problem(cause, row))
            return


def why_repeated(table: InputTable) -> str | None:
    """Advice for a name that repeats, if a column such as "SKU" or "Date" shows why it does."""
    columns = (*table.unused, *filter(None, [table.columns.get("demand")]))
    words = {word for column in columns for word in column.phrase.words}
    if words & {"product", "products", "sku", "item", "article"}:
        if table.kind in ("retailer", "sites"):
            return "the rows seem to be products: call their column product"
        return "the rows seem to be products, and only demand is by product: keep one row for all"
    if words & {"size", "sizes", "option"} and table.kind in (*SITES, "sites"):
        return "the rows seem to be sizes of one site: call their column size"
    is_dated = words & {"date", "invoice", "order", "quantity", "qty"}
    if is_dated and table.kind == "retailer":
        return (
            "the rows look like orders: name the table history and give it a column date, "
            "or sum them for each retailer"
        )
    return None
