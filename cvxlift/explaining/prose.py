"""Sentences with formulas and names in them, as text, LaTeX and Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from cvxlift.explaining.formulas import Formula
from cvxlift.explaining.letters import GREEK
from echelon_support.errors import printable
from echelon_support.pages.latex import escaped

TIE, LONGEST_TIED = "\0", 60  # a space within a formula, at which no line of text ends


class Prose(NamedTuple):
    tied: str = ""
    latex: str = ""
    markdown: str = ""

    @property
    def text(self) -> str:
        return self.tied.replace(TIE, " ")


def prose(*pieces: Prose | Formula | str) -> Prose:
    """The pieces in a row. A `str` is plain words."""
    return Prose(*map("".join, zip(*map(_piece, pieces), strict=True)))


def joined(pieces: Iterable[Prose | Formula | str], separator: str) -> Prose:
    return prose(*[part for each in pieces for part in (separator, each)][1:])


def code(text: str) -> Prose:
    """What the user typed."""
    text = printable(text)
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    # The typewriter font has these characters, and their usual commands borrow other fonts.
    pieces = enumerate(re.split(r"([_{}\\<>|])", text))
    latex = "".join(
        rf"\char{ord(piece)}{{}}" if at % 2 else _as_latex(piece) for at, piece in pieces
    )
    return Prose(text, rf"\texttt{{{latex}}}", f"{fence} {text} {fence}")


def _as_latex(text: str) -> str:
    pieces = re.split(f"([ {''.join(GREEK)}])", text)
    return "".join(
        f"$\\{GREEK[p]}$" if p in GREEK else p if p == " " else escaped(p) for p in pieces
    )


def _piece(piece: Prose | Formula | str) -> Prose:
    if isinstance(piece, Prose):
        return piece
    if isinstance(piece, Formula):
        text = piece.text if len(piece.text) > LONGEST_TIED else piece.text.replace(" ", TIE)
        return Prose(text, f"${piece.whole}$", f"${piece.whole}$")
    return Prose(piece, _as_latex(piece), re.sub(r"([\\`*_$<>\[\]&~|#])", r"\\\1", piece))
