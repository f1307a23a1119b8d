"""The names of a design's sites, which its files may give by their IDs."""

from collections.abc import Iterable

import numpy as np

from echelon_support.arrays import Flags
from echelon_support.errors import Problem
from instances.design import MOST_UNKNOWN, more_unknown
from instances.instance import Instance
from instances.tables.cells.findings import Findings
from instances.tables.cells.grid import CellColumn
from instances.tables.cells.numbers import DASHES, UNKNOWN
from instances.tables.cells.vocabulary import suggestion


class SiteNames:
    """One echelon of the network. Without a network, every text is a name."""

    def __init__(self, instance: Instance | None, echelon: str, findings: Findings) -> None:
        self.kind = instance.terms.kind(echelon) if instance else echelon
        self.findings, self.is_open = findings, instance is None
        self.names = getattr(instance, f"{echelon}s").names if instance else ()
        ids = instance.provenance.ids.get(echelon, {}) if instance else {}
        self.has_ids = bool(ids)
        self.known = {ids[n]: n for n in self.names if n in ids} | {n: n for n in self.names}

    def get(self, text: str) -> str | None:
        """The name that a text stands for: "" for no site, and None for an unknown one."""
        if self.is_open or text in self.known:
            return self.known.get(text, text)
        return "" if text.casefold() in ("", *DASHES, *UNKNOWN[:-1]) else None

    def read(self, columns: list[CellColumn], checked: Flags | slice = slice(None)) -> list[str]:
        """Each row's site, or "", from its columns of names and IDs, the most trusted first.

        An unknown name is a problem in the rows `checked`.
        """
        if not self.has_ids:  # then only one of the columns holds what the network calls a name
            columns = [max(columns, key=lambda c: c.where(lambda text: bool(self.get(text))).sum())]
        sites = [""] * len(columns[0])
        for column in columns:
            first = column.take(checked).first_cells()
            self.refuse((text, first.problem(at, "")) for at, text in enumerate(first.texts()))
            own = [self.get(text) or "" for text in column.texts()]
            sites = [site or other for site, other in zip(sites, own, strict=True)]
            differs = [other not in ("", site) for site, other in zip(sites, own, strict=True)]
            cause = (
                f"is another {self.kind} than that under {columns[0].heading!r}: "
                "change both cells, or empty one"
            )
            self.findings.fail_each(column, np.array(differs, bool), cause, quote=True)
        return sites

    def refuse(self, texts: Iterable[tuple[str, Problem]]) -> None:
        """Report the first unknown texts, each at its place, and count the rest."""
        unknown = [(text, place) for text, place in texts if self.get(text) is None]
        for text, place in unknown[:MOST_UNKNOWN]:
            cause = f"the instance has no {self.kind} {text!r}{suggestion(text, self.known)}"
            self.findings.fail(Problem(cause, place.file, place.row, place.column))
        if rest := unknown[MOST_UNKNOWN:]:
            cause = more_unknown(len(rest), self.kind, self.names)
            self.findings.fail(Problem(cause, rest[0][1].file, column=rest[0][1].column))
