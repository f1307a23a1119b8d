"""A user's name within a formula, in commands that both LaTeX and MathJax know."""

import re
import unicodedata

LONGEST_NAME = 20  # characters
GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "
            "tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
        ),
        strict=True,
    )
)
IN_MATHEMATICS = (
    {character: f"\\{character}" for character in "_%$#&{} "}
    | {character: f"{{{character}}}" for character in ".,:;+=*/|()[]!?@"}
    | {character: f"\\{name} " for character, name in GREEK.items()}
    | {"\\": r"\backslash ", "~": r"{\sim}", "^": r"{\wedge}", "-": r"\text{-}", "'": r"\text{'}"}
    | {"<": "{<}", ">": "{>}"}
)
_LATIN = re.compile("[A-Za-z][\u0300-\u0304\u0308\u030a\u030c\u0327]|[ßæÆøØœŒłŁ]")


def typeset(name: str) -> str:
    """In mathematics, or "" if it is too long or has a character that pdfLaTeX lacks."""
    name = unicodedata.normalize("NFC", name)
    if name in GREEK or name in GREEK.values():
        return f"{{\\{GREEK.get(name, name)}}}"
    if not name.strip() or len(name) > LONGEST_NAME or not all(parts := list(map(_sign, name))):
        return ""
    return name if re.fullmatch("[A-Za-z]", name) else rf"\mathrm{{{''.join(parts)}}}"


def _sign(character: str) -> str:
    if character.isascii() and character.isalnum():
        return character
    is_latin = character < "\u0180" and _LATIN.fullmatch(unicodedata.normalize("NFD", character))
    return rf"\text{{{character}}}" if is_latin else IN_MATHEMATICS.get(character, "")
