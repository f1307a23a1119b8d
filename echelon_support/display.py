"""How a record shows itself at a prompt, in a notebook and in a plot."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from html import escape
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar

from echelon_support.errors import printable
from echelon_support.plots import Picture

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_ROWS, MOST_REMARKS = 30, 10
LONGEST_FACT, LONGEST_CELL, LONGEST_REMARK = 40, 120, 500
REMARKS = ("reasons", "violations", "problems", "warnings")
# Keeps a notebook from typesetting a name with dollar signs.
AS_TEXT = "tex2jax_ignore mathjax_ignore"


class Displayed:
    """Gives a record a one-line repr, an HTML table and `plot`.

    A subclass defines `_facts` and `_picture`, and `_table` if `to_frame` is not what a reader
    wants first. `_SHARES` names the facts and columns that are shown as percentages.
    """

    _SHARES: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        # A dataclass writes a repr with every field, unless the class has one of its own.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def _facts(self) -> Mapping[str, object]:
        """The few values that identify the record. Those that are None are left out."""
        raise NotImplementedError

    def _picture(self) -> Picture:
        raise NotImplementedError

    def _table(self) -> pd.DataFrame | None:
        return self.to_frame() if hasattr(self, "to_frame") else None

    def _aside(self) -> tuple[Iterable[str], Iterable[Iterable[str]]] | None:
        """The headings and rows of a further small table, already in words."""
        return None

    def _pick(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        facts = (
            f"{name}={text!r}" if isinstance(value, str) else f"{name}={text}"
            for name, value in self._facts().items()
            if value is not None and (text := self._spelled(name, value, LONGEST_FACT))
        )
        return f"<{' '.join([type(self).__name__, *facts])}>"

    def _repr_html_(self) -> str:
        facts = {name: value for name, value in self._facts().items() if value is not None}
        parts = [f"<strong>{type(self).__name__}</strong>", self._html(facts, [facts.values()])]
        remarks = [str(remark) for name in REMARKS for remark in getattr(self, name, ())]
        if remarks[MOST_REMARKS:]:
            remarks[MOST_REMARKS:] = [f"and {len(remarks) - MOST_REMARKS:,} more"]
        if items := "".join(f"<li>{escape(_cut(text, LONGEST_REMARK))}</li>" for text in remarks):
            parts.append(f"<ul>{items}</ul>")
        if aside := self._aside():
            parts.append(self._html(*aside))
        if (table := self._table()) is not None and len(table):
            top = table.head(MOST_ROWS).dropna(axis="columns", how="all")
            parts.append(self._html(top.columns, top.itertuples(index=False)))
            if len(table) > len(top):
                parts.append(f"<p>The first {len(top)} of {len(table):,} rows.</p>")
        return f'<div class="{AS_TEXT}">{"".join(parts)}</div>'

    def _html(self, headings: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
        names = list(headings)
        head = "".join(f"<th>{escape(name)}</th>" for name in names)
        body = ""
        for row in rows:
            cells = (self._spelled(*cell, LONGEST_CELL) for cell in zip(names, row, strict=True))
            body += "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in cells) + "</tr>"
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

    def _spelled(self, name: str, value: object, longest: int) -> str:
        if value is None or isinstance(value, bool) or not isinstance(value, Real):
            return "" if value is None else _cut(str(value), longest)
        if math.isnan(number := float(value)):
            return ""
        if name in self._SHARES:
            return f"{number:.3%}"
        if isinstance(value, Integral) or (number.is_integer() and abs(number) < 1e15):
            return f"{number:,.0f}"
        return f"{number:,.2f}" if 100 <= abs(number) < 1e15 else f"{number:.5g}"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the record's main figures.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default None
            Where to draw. None makes a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Its `figure` can be saved.
        """
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=(6.4, 4.0), layout="constrained")[1]
        self._picture().draw(ax)
        return ax


def _cut(text: str, longest: int) -> str:
    text = printable(text)
    return text if len(text) <= longest else text[: longest - 1] + "…"
