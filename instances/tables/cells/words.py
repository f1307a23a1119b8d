"""Text as words, and what the text of a cell looks like."""

import re
import unicodedata

BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
# The gap inside "leadTime", "CustomerID" or "DCCosts".
_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z](?:[a-z]{2}|D\b|C))|(?<=[A-Z][A-Za-z])(?=[A-Z][a-z]{2})")
_TOTAL_WORDS = "totals?|totale|totaal|totaux|sum|summe|suma|somme|gesamt|gesamtsumme|average"
_TOTAL = re.compile(
    rf"\W*(?:(?:grand|sub)[ -]?)?(?:{_TOTAL_WORDS})(?: (?:demand|capacity|general|all))?\W*"
    r"|.+ (?:sub)?total\W*",
    re.IGNORECASE,
)


def synonyms(**groups: str) -> dict[str, str]:
    """Map words to their meaning: lead_time="lt" maps both "leadtime" and "lt" to "lead_time"."""
    return {
        word: name
        for name, group in groups.items()
        for word in (name.replace("_", ""), *group.split())
    }


TRUTH = synonyms(
    yes="y true 1 x wahr vrai ja oui si ✓ ✔ ☑", no="n false 0 falsch faux nein non ✗ ✘ ☐"
)
TRUTH |= {"": ""}
# A setting may also be switched in these words.
ANSWERS = TRUTH | synonyms(yes="on allow allowed include included", no="off none exclude excluded")


def words_of(text: str) -> list[str]:
    """Lower-case words without accents, split at punctuation and at camel humps."""
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = _HUMP.sub(" ", text).casefold()
    text = re.sub(r"distribution[\W_]*cent(er|re)s?", " dc ", text)
    if "cu" in text or "^3" in text:
        text = re.sub(r"\b(cubic|cu)[\W_]*(met(er|re)s?|m)\b|\bm\^3", " m3 ", text)
        text = re.sub(r"\b(cubic|cu)[\W_]*(feet|foot|ft)\b|\bft\^3", " ft3 ", text)
    return re.findall(r"[^\W_]+", re.sub(r"\bp\.a\b", "per year", text))


def is_value(text: str) -> bool:
    """Whether a cell holds a number, a yes or a no."""
    return bool(re.fullmatch(r"(?i)\W*\d[\d\W]*(e[-+]?\d+)?|yes|no|y|n|true|false", text))


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(name))


def is_error_value(text: str) -> bool:
    return text.startswith(
        ("#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#N/A", "#FORMULA ", "#MERGED ")
    )
