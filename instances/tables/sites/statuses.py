"""Whether a site must be open, must be closed, or is a candidate."""

import numpy as np

from echelon_support.arrays import Flags
from instances.tables.cells.findings import MOST_OF_A_KIND
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.words import TRUTH
from instances.tables.layout.context import Context
from instances.tables.layout.name_index import NameIndex
from instances.tables.layout.switches import (
    SITE_STATUS,
    SITE_SWITCHES,
    choices_in,
    squashed,
    switches,
)
from instances.tables.sites.variants import Part

_HEADINGS = {f"{word}status" for word in ("site", "facility", "location", "model")}
_HEADINGS |= {"inclusion", "inclusiontype"}
_INCLUDED = {"include", "included"}
_EXISTING = {"existing", "current", "active", "operating"}


def read_statuses(
    index: NameIndex, parts: list[Part], context: Context
) -> tuple[np.ndarray, Flags]:
    """Each row's status, and whether the row states one."""
    is_open, is_closed, is_stated = np.zeros((3, len(index)), bool)
    worded, has_switch = [], False
    for table, rows in parts:
        found = [*switches(table, SITE_SWITCHES, context)]
        for name, answer, state in (("must_use", "yes", "open"), ("can_use", "no", "closed")):
            if column := table.first(name):
                found.append((column, state, choices_in(column, TRUTH, context.findings) == answer))
        has_switch |= any(state == "open" for _, state, _ in found)
        others = [column for column in table.unused if _is_status(column, context)]
        for column in others:
            context.use(table, column, "status")
        for column in filter(None, (table.first("status"), *others)):
            status = _statuses(column, context)
            found += [(column, state, status == state) for state in ("open", "closed")]
            is_stated[rows] |= column.where(bool)
            worded.append((column, rows, status == "candidate"))
        for _, state, where in found:
            (is_open if state == "open" else is_closed)[rows[where]] = True
    for row in np.flatnonzero(is_open & is_closed)[:MOST_OF_A_KIND]:
        cause = "is marked both as a site that must be used and as one that cannot be"
        context.findings.fail(index.problem(int(row), cause))
    for column, rows, is_free in worded:
        is_free &= ~is_open[rows] & ~is_closed[rows]
        _say_that_they_may_close(column.take(is_free), has_switch or any(is_open), context)
    words = np.select([is_open, is_closed], ["open", "closed"], "candidate")
    return words.astype(object), is_stated | is_open | is_closed


def is_existing(status: CellColumn) -> Flags:
    return status.where(lambda text: squashed(text) in _EXISTING)


def _is_status(column: CellColumn, context: Context) -> bool:
    """Under these headings may also stand words such as "Leased", which rule nothing."""
    is_known = all(squashed(text) in SITE_STATUS for text in column.distinct)
    is_wanted = not context.settings.ignores(str(column.heading))
    return column.phrase.key in _HEADINGS and is_known and is_wanted


def _statuses(column: CellColumn, context: Context) -> np.ndarray:
    """Where "Consider" leaves the choice to the model, "Include" does not."""
    status = choices_in(column, SITE_STATUS, context.findings)
    is_included = column.where(lambda text: squashed(text) in _INCLUDED)
    if is_included.any() and "consider" in map(squashed, column.distinct):
        cause = "beside Consider, Include is read as open: such a site cannot close"
        context.findings.note(column.problem(None, cause))
        return np.where(is_included, "open", status)
    return status


def _say_that_they_may_close(column: CellColumn, is_clear: bool, context: Context) -> None:
    """`is_clear` if the files have another way to keep a site open."""
    is_doubtful = column.where(lambda text: squashed(text) in _INCLUDED | _EXISTING)
    if not is_doubtful.any():
        return
    at = int(is_doubtful.argmax())
    cause = f"{column.shown(at)} is read as candidate, so such a site may close"
    if is_clear or context.settings.ignores("statuses"):
        context.findings.note(column.problem(at, cause))
    else:
        advice = "write open for one that must stay, or add statuses to the setting ignore"
        context.findings.warn(column.problem(at, f"{cause}: {advice}"))
