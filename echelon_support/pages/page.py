"""What a report holds, whatever it is then written as."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from echelon_support.pages.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HALF_WIDTH, FULL_WIDTH = 4.6, 9.4  # inches


@dataclass(frozen=True)
class Chart:
    """`name` is the stem of its files. Half-width charts stand in pairs, or stack on a phone."""

    name: str
    title: str
    caption: str
    draw: Callable[[Figure], None]
    width: float = HALF_WIDTH
    height: float = 3.2

    @property
    def is_wide(self) -> bool:
        return self.width > HALF_WIDTH


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    points: Sequence[str] = ()


@dataclass(frozen=True)
class Page:
    """`finding` is the headline, which `lead` may follow; `cautions` say what is unproven."""

    kind: str
    subject: str
    finding: str
    key_figures: Mapping[str, str] = field(default_factory=dict)
    cautions: Sequence[str] = ()
    sections: Sequence[Section] = ()
    versions: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()  # from reading the network's files
    lead: str = ""
    under_figures: Mapping[str, str] = field(default_factory=dict)  # small print, by key figure

    @property
    def charts(self) -> list[Chart]:
        return [chart for section in self.sections for chart in section.charts]

    @property
    def tables(self) -> list[Table]:
        return [table for section in self.sections for table in section.tables]
