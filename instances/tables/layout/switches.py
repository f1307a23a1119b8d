"""Columns that open or close sites and lanes, in words or as yes and no."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from echelon_support.arrays import Flags
from instances.tables.cells.findings import Findings
from instances.tables.cells.grid import CellColumn, as_cells
from instances.tables.cells.vocabulary import suggestion
from instances.tables.cells.words import TRUTH, is_value, synonyms, words_of
from instances.tables.layout.context import Context
from instances.tables.layout.table import InputTable

_CLOSED = "close exclude excluded forcedclosed disabled blocked forbidden unavailable prohibited"
_KEPT = "mustopen mustuse forcedopen forceopen required keepopen mandatory"
LANE_STATUS = synonyms(
    open="active enabled available allowed approved candidate optional potential existing current "
    "include included consider new proposed on ok",
    closed=f"{_CLOSED} inactive suspended discontinued notallowed notavailable off",
) | {word: "closed" if truth == "no" else "open" for word, truth in TRUTH.items()}

# For each heading of a yes/no column, the answer that matters and the status that it sets.
_ALLOWING = "canuse enabled available allowed permitted eligible usable include included canbeused"
_BARRING = (
    f"closed {_CLOSED} shut mustclose mustbeclosed forceclosed forceclose banned donotuse cannotuse"
)
_SHARED = dict.fromkeys(_ALLOWING.split(), ("no", "closed"))
_SHARED |= dict.fromkeys(_BARRING.split(), ("yes", "closed"))
_KEEPING = (
    f"{_KEPT} keep mustkeep stayopen muststayopen remainopen mustremainopen mustbeopen alwaysopen "
    "fixedopen lockedopen forced predefined compulsory cannotclose donotclose mustnotclose "
    "mustbeused mustbekept cannotbeclosed"
)
SITE_STATUS = synonyms(
    open=_KEEPING,
    closed=f"{_BARRING} inactive",
    candidate="optional consider potential possible proposed new greenfield "
    "existing current active operating include included",
) | {"": "candidate"}
# A site's "Open", "Active" or "Existing" may only describe today, so none of them is a rule.
SITE_SWITCHES = _SHARED | dict.fromkeys(_KEEPING.split(), ("yes", "open"))
_CLOSABLE = "canclose mayclose closable canbeclosed maybeclosed"
SITE_SWITCHES |= dict.fromkeys(_CLOSABLE.split(), ("no", "open"))
_RUNNING = "active open use inuse valid feasible possible"
LANE_SWITCHES = _SHARED | dict.fromkeys(_RUNNING.split(), ("no", "closed"))
_STATUS_HEADINGS = ("status", "state", "availability", "openclosed", "openorclosed")
LANE_SWITCHES |= dict.fromkeys(("inactive", "suspended"), ("yes", "closed"))
_VAGUE = {"open", "keep", "forced", "predefined"}  # outside a column of statuses
_PADDING = {"is", "flag", "lane", "route", "site", "facility", "y", "n", "yes", "no"}


def choices_in(column: CellColumn, known: dict[str, str], findings: Findings) -> np.ndarray:
    """What each cell stands for. One that is not `known` is a problem."""
    meanings = as_cells([known.get(squashed(text)) for text in column.distinct])[column.codes]
    options = [option for option in dict.fromkeys(known.values()) if option]

    def cause(at: int) -> str:
        return f"is not one of {', '.join(options)}{suggestion(column.text(at), options)}"

    findings.fail_each(column, pd.isna(meanings), cause, quote=True)
    return meanings


def switches(
    table: InputTable, known: dict[str, tuple[str, str]], context: Context
) -> Iterator[tuple[CellColumn, str, Flags]]:
    """Each unused column that is clearly a switch, the status that it sets, and in which rows."""
    for column in table.unused:
        if (name := column.phrase.without(*_PADDING).key) not in known:
            continue
        (answer, status), answers = known[name], _meanings(column, TRUTH)
        # Under "Available", an empty cell among "x" marks may mean no, or may be not filled in.
        is_ambiguous = answer == "no" and "" in answers and "no" not in answers
        if None not in answers and not is_ambiguous:
            context.use(table, column, f"status {status} if {answer}")
            yield column, status, _means(column, TRUTH, answer)


def closed_lanes(table: InputTable, context: Context) -> Flags:
    """The rows that a status or a switch rules out."""
    found = [(column, rows) for column, _, rows in switches(table, LANE_SWITCHES, context)]
    for column in table.unused:
        name = column.phrase.without(*_PADDING).key
        # "Active" may hold "Active" and "Inactive" in place of yes and no.
        is_worded = LANE_SWITCHES.get(name) == ("no", "closed") and says_closed(column)
        if name in _STATUS_HEADINGS or (is_worded and None in _meanings(column, TRUTH)):
            meanings = _meanings(column, LANE_STATUS)
            if None not in meanings or "closed" in meanings:
                context.use(table, column, "status")
                if None in meanings:
                    choices_in(column, LANE_STATUS, context.findings)
                found.append((column, _means(column, LANE_STATUS, "closed")))
    closed = np.zeros(len(table), bool)
    for column, rows in found:
        if count := int(rows.sum()):
            context.findings.remove_lanes(
                f"the column {column.heading!r} of {table.grid.label} closes {count:,} of its lanes"
            )
            closed |= rows
    return closed


def says_closed(column: CellColumn) -> bool:
    """Whether a column holds statuses. Short words may be codes, as NO is for Norway."""
    words = (squashed(text) for text in column.distinct[:1000] if len(text) > 3)
    return any(LANE_STATUS.get(word) == "closed" for word in words)


def holds_rule(column: CellColumn) -> bool:
    """Whether the cells are answers or statuses, whatever the heading. 0, 1 and SI may be codes."""
    words = {squashed(text) for text in column.distinct[:1000]} - {""}
    is_answers = words <= TRUTH.keys() - {"0", "1", "si"} and "yes" in map(TRUTH.get, words)
    return is_answers or says_closed(column) or "open" in map(SITE_STATUS.get, words - _VAGUE)


def has_answers(column: CellColumn) -> bool:
    """Whether a cell says yes or no, and none is another number, as a share would be."""
    is_answer = [bool(TRUTH.get(squashed(text))) for text in column.distinct[:1000]]
    others = (text for text, known in zip(column.distinct, is_answer, strict=False) if not known)
    return any(is_answer) and not any(map(is_value, others))


def _meanings(column: CellColumn, known: dict[str, str]) -> set[str | None]:
    return {known.get(squashed(text)) for text in column.distinct[:1000]}


def _means(column: CellColumn, known: dict[str, str], meaning: str) -> Flags:
    return column.where(lambda text: known.get(squashed(text)) == meaning)


def squashed(text: str) -> str:
    """A cell as a key: "Keep open" gives "keepopen" and "1.0" gives "1", but "-1" and "✓" stay."""
    text = re.sub(r"^([01])[.,]0+$", r"\1", text)
    return "".join(words_of(text)) if re.fullmatch(r"[^-.,]*\w.*", text) else text
