"""A table as LaTeX that fits the text width of a default article, and needs only booktabs."""

import math
import re
import unicodedata
from functools import partial

from echelon_support.pages.fitting import LONGEST_WORD, Part, fitted
from echelon_support.pages.tables import Cell, Column, Table
from echelon_support.pages.text import one_line

TEXT_WIDTH = 345.0  # points, in the class article at 10 pt
MOST_LINES = 40  # on a page
# From roomy to tight: the font's command, its width beside that at 10 pt, and the space of columns.
SIZES = (("", 1.0, 12.0), (r"\small", 0.925, 8.0), (r"\footnotesize", 0.85, 7.0))
ESCAPES = (
    {character: "\\" + character for character in "&%$#_{}"}
    # After the end of a row, [ and * would be read as its arguments.
    | {character: "{" + character + "}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\texttt{\char18}",
        '"': r"\texttt{\char34}",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "−": "$-$",
        "×": r"$\times$",
        "\xa0": "~",
    }
)
SYMBOLS = {"Z1{*}": "$Z_1^*$", "Z1'": "$Z_1'$", "Z1": "$Z_1$", "Z2": "$Z_2$", "CO2": "CO$_2$"}
_SYMBOL = re.compile("|".join(map(re.escape, SYMBOLS)))
_IN_EVERY_ENGINE = set("ßæÆøØœŒłŁ–—‘’“”…£€°·")
_ACCENTED = re.compile("[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]")
# Points at 10 pt in Computer Modern, rounded up. Other capitals have 7.9, and the rest 5.
_WIDTHS = {
    character: width
    for characters, width in (
        ("il.,:;'!|[]", 2.8),
        (" fj", 3.4),
        ("Irst()", 4.0),
        ("cez", 4.5),
        ('Jbdhknpquvxy"`', 5.6),
        ("w&+-<>=@≤≥−×", 7.8),
        ("m%#", 8.4),
        ("MW—…ÆŒæœ", 10.3),
    )
    for character in characters
}


def latex_of(table: Table) -> str:
    """A `tabular`, or a `longtable` if it is taller than a page.

    A wide table gets a smaller font and wrapped text. One that is still too wide is split into
    parts, one under the other.
    """
    layouts = [
        (size, *fitted(table, partial(_width, scale=size[1]), TEXT_WIDTH - size[2], size[2]))
        for size in SIZES
    ]
    # The largest font that gives the fewest parts, and then the fewest lines.
    (font, scale, gap), table, parts = min(
        layouts, key=lambda each: (len(each[2]), _lines(each[1], each[2], each[0][1]))
    )
    is_long = _lines(table, parts, scale) + 3 * (len(parts) - 1) > MOST_LINES
    body = "\n\\par\\medskip\n".join(_part(table, part, scale, is_long) for part in parts)
    if font:
        setting = rf"\begingroup{font}\setlength{{\tabcolsep}}{{{gap / 2:g}pt}}"
        body = f"{setting}\n{body}\n\\endgroup"
    needs = "booktabs and longtable" if is_long else "booktabs"
    return f"% {one_line(table.title)}. Needs {needs}.\n{body}\n"


def _lines(table: Table, parts: list[Part], scale: float) -> int:
    """About how many lines the rows take."""
    return sum(
        max(
            math.ceil(_width(row[at].text, scale) / width - 1e-9) if width else 1
            for at, width in part.items()
        )
        for row in table.cells()
        for part in parts
    )


def _part(table: Table, part: Part, scale: float, is_long: bool) -> str:
    def row(cells: list[tuple[str, str]], anchor: str) -> str:
        boxes = []
        for (text, latex), (at, width) in zip(cells, part.items(), strict=True):
            if _width(text, scale) > width + 1e-9:
                side = "left" if table.columns[at].spell else "right"
                latex = rf"\parbox[{anchor}]{{{width:.1f}pt}}{{\ragged{side}\strut {latex}\strut}}"
            boxes.append(latex)
        return " & ".join(boxes) + r" \\"

    columns = [table.columns[at] for at in part]
    environment = "longtable" if is_long else "tabular"
    alignment = "".join("r" if column.spell else "l" for column in columns)
    lines = [
        "\\noindent" * (not is_long) + rf"\begin{{{environment}}}{{{alignment}}}",
        r"\toprule",
        row([(column.heading, _heading(column)) for column in columns], "b"),
        r"\midrule" + (r" \endhead" if is_long else ""),
        *(row([(cs[at].text, _cell(cs[at])) for at in part], "t") for cs in table.cells()),
        r"\bottomrule",
        rf"\end{{{environment}}}",
    ]
    return "\n".join(lines)


def _heading(column: Column) -> str:
    """A column that is its own key is named by the user, and that stays text."""
    latex = escaped(column.heading)
    return latex if column.key == column.heading else _SYMBOL.sub(lambda m: SYMBOLS[m[0]], latex)


def _cell(cell: Cell) -> str:
    if cell.text == "-":
        return "--"
    return escaped(re.sub(r"(?<!\S)-", "−", cell.text) if cell.is_number else cell.text)


def escaped(text: str) -> str:
    words = []
    for word in unicodedata.normalize("NFC", one_line(text)).split(" "):
        is_too_long = _width(word) > LONGEST_WORD * _width("0")
        joint = r"\allowbreak{}" if is_too_long else ""
        words.append(joint.join(map(_character, word)))
    return " ".join(words).replace("--", "-{}-{}")


def _character(character: str) -> str:
    if (plain := _stand_by(character)) is None:
        return ESCAPES.get(character, character)
    return rf"{{\ifdefined\Umathchar {character}\else {plain}\fi}}"


def _stand_by(character: str) -> str | None:
    """What pdfLaTeX shows for a character that it lacks. XeLaTeX and LuaLaTeX show the real one."""
    if character.isascii() or character in ESCAPES or character in _IN_EVERY_ENGINE:
        return None
    parts = unicodedata.normalize("NFD", character)
    if character < "\u0180" and _ACCENTED.fullmatch(parts):
        return None
    return parts[0] if parts[0].isascii() and parts[0].isalpha() else "?"


def _width(text: str, scale: float = 1.0) -> float:
    def of(character: str) -> float:
        base = unicodedata.normalize("NFD", character)[0]
        usual = 10.0 if not base.isascii() else 7.9 if base.isupper() else 5.0
        return _WIDTHS.get(base, usual)

    return scale * sum(map(of, text))
