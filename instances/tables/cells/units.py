"""The words for units, and what a unit such as "$/pallet/week" says about its numbers."""

import re
from collections.abc import Mapping
from itertools import pairwise

from instances.tables.cells.words import BRACKETS, synonyms, words_of

PERIOD_WORDS = synonyms(
    hour="hours hourly hr hrs",
    day="days daily",
    week="weeks weekly wk wks",
    month="months monthly mo mth",
    quarter="quarters quarterly qtr",
    year="years yearly annual annually annum yr yrs",
)
PERIOD_ADJECTIVES = {word for word in PERIOD_WORDS if word.endswith("ly")} | {"annual"}
DAYS = {"hour": 1 / 24, "day": 1, "week": 7, "month": 365 / 12, "quarter": 365 / 4, "year": 365}
DISTANCE_WORDS = synonyms(km="kms kilometer kilometers kilometre kilometres", mile="miles mi")
CURRENCY_CODES = "usd eur gbp chf jpy cny inr cad aud mxn brl sek nok dkk pln czk zar kr"
CURRENCY_WORDS = {code: code for code in CURRENCY_CODES.split()}
QUANTITY_WORDS = synonyms(
    unit="units pc pcs piece pieces each ea item items",
    kg="kgs kilogram kilograms",
    tonne="t ton tons tonnes",
    lb="lbs",
    pallet="pallets",
    case="cases",
    carton="cartons",
    box="boxes",
    parcel="parcels",
    m3="cbm",
    ft3="cft",
    litre="litres liter liters",
    hl="hectolitres hectoliters",
    gallon="gallons gal",
)
# Measures that convert exactly. A ton beside pounds may be a short one, and gallons differ too.
_CONVERTIBLE = (
    {"m3": 1.0, "ft3": 0.3048**3, "hl": 0.1, "litre": 1e-3, "cm3": 1e-6, "ml": 1e-6},
    {"tonne": 1e3, "kg": 1.0, "gram": 1e-3},
    {"kg": 1.0, "gram": 1e-3, "lb": 0.45359237},
)
LOAD_WORDS = synonyms(
    load="loads trip trips shipment shipments delivery deliveries order consignment journey drop "
    "run vehicle lot batch",
    truck="trucks truckload truckloads ftl tl lorry trailer van tanker",
    container="containers teu feu",
    wagon="wagons railcar carload",
)
MASS_WORDS = synonyms(
    g="gram grams gco2 gco2e", kg="kgs kgco2 kgco2e", t="ton tons tonne tonnes tco2 tco2e", lb="lbs"
)
UNIT_WORDS = {*PERIOD_WORDS, *DISTANCE_WORDS, *QUANTITY_WORDS, *LOAD_WORDS, *CURRENCY_WORDS}
UNIT_WORDS |= {"per", "in", "period", "deg", "degrees", "decimal", "money"}
_SCALE_WORDS = {"000", "000s", "k", "m", "thousands", "millions"}
TOTAL = "total"
PERCENTAGE = "percentage"  # the field as which any is read
TOTAL_WORDS = {TOTAL, "flat", "lump", "sum", "lumpsum", "period", "lane", "route"}
PER_UNIT_FIELDS = ("unit_cost", "rate", "co2_rate", "holding_cost", "handling_cost")
# With products, these count a product's volume, and not its own units.
BULK_FIELDS = ("capacity", "unit_cost", "lane_cost", "handling_cost", "rate", "load_size")
_ONCE = re.compile(r"\b(one ?(time|off)|once|up ?front|non ?recurring|capex|lump ?sum)\b")
_MULTIPLES = (
    r"thousands?|millions?|billions?|hundreds|lakhs?|crores?|mio|mln|mil|mrd|bn|tsd|tausend(en)?"
    r"|mill?i(on|ard)(en|es|i|s)?|milliers|millones|milh(are|[oõ]e)s|migliaia|miles de|cents|pence"
)
# Powers of ten, cents, and the Chinese and Japanese signs for thousands and more of a currency.
_SIGNS = re.compile(r"\b10 ?(\^|\*\*) ?\d|\b10[²³⁶⁹]|\b1e\+?0?[2369]\b|¢|[千万萬亿億][元円]")
_CODES = CURRENCY_CODES.replace(" ", "|")
_SCALED_UNIT = re.compile(
    rf"\b({_MULTIPLES}|k|m|mm|mn|kilo|cent|hundreds?|x?1?000s?|100|[kmt](units?|{_CODES}))\b"
)
# A title is free text, so a lone "k" or "100" is no multiple there, though "k€" or "x1000" is.
_SCALED_TITLE = re.compile(
    rf"\b({_MULTIPLES}|[kmt]({_CODES})|kunits|({_CODES}|in) ?(k|m|mm|mn))\b|\((k|m|mm|mn)\)"
    r"|[$€£] ?(k|m|mm|mn)\b|(?<![\w.,])[kmt] ?[$€£]"
    r"|(?<![\d.,])(?<!\d[ '’])000(?!\d)|(\bx|×|\bin|\bper|[$€£(]) ?1[,. ']?000(?!\d)|\b1,?000s\b"
)
_HARMLESS = {"avg", "average", "mean", "max", "of", "per", "in", "total", "squared", "optional"}
_HARMLESS |= {"dollar", "dollars", "euro", "euros", "us", "co2", "co2e", "calendar"}
_HARMLESS |= {"unit2", "units2", "forecast", "estimated", "actual", "planned", "net", "gross"}
_HARMLESS |= {"periods"}


def unit_in(unit: str, known: Mapping[str, str]) -> str | None:
    """The first period, distance or quantity that a unit such as "$/unit/year" mentions."""
    return next((known[word] for word in words_of(unit) if word in known), None)


def is_unit(text: str) -> bool:
    """Whether a cell could belong to a row of units under the header."""
    return bool(BRACKETS.fullmatch(text)) or set(words_of(text)) <= UNIT_WORDS | _SCALE_WORDS


def is_scaled(unit: str) -> bool:
    """Whether a unit says thousands, millions or cents."""
    unit = unit.casefold()
    return bool(_SCALED_UNIT.search(" ".join(words_of(unit))) or _SIGNS.search(unit))


def multiple_in(title: str) -> str | None:
    """The words with which free text says thousands or millions."""
    title = title.casefold().replace("_", " ")
    found = _SCALED_TITLE.search(title) or _SIGNS.search(title)
    return found[0] if found else None


def denominators(unit: str) -> list[str]:
    """The words after "per" or a slash."""
    words = words_of(unit.replace("/", " per "))
    return [word for before, word in pairwise(words) if before == "per"]


def basis_of(unit: str, heading: str = "") -> str | None:
    """What a cost is paid for: a quantity, a load such as "truck", or TOTAL. None if unsaid."""
    for word in denominators(unit):
        if word in QUANTITY_WORDS and word not in LOAD_WORDS:
            return QUANTITY_WORDS[word]
    if load := unit_in(unit, LOAD_WORDS):
        return load
    if "unit" in words_of(heading):
        return "unit"
    is_timed = unit_in(unit, PERIOD_WORDS) or re.search(r"/\s*[hdwya]$", unit.casefold())
    return TOTAL if is_timed or TOTAL_WORDS & set(words_of(unit)) else None


def quantity_of(unit: str) -> str | None:
    """The measure of goods in a unit such as "pallets per week"."""
    return unit_in(unit, QUANTITY_WORDS | LOAD_WORDS)


def measure_of(unit: str) -> str | None:
    """The measure of goods, also if it is one that we do not know, such as "barrels"."""
    unknown = (word.removesuffix("s") for word in sorted(unknown_words(unit)))
    return unit_in(unit, QUANTITY_WORDS) or quantity_of(unit) or next(unknown, None)


def co2_measure(unit: str) -> str | None:
    """The measure of goods in a unit such as "kg per tonne-km". "Per unit" names none."""
    basis = basis_of(unit)
    return basis if basis in QUANTITY_WORDS and basis != "unit" else None


def measure_ratio(measure: str | None, other: str | None) -> float | None:
    """How many of `other` make one `measure`, or None if that is not known."""
    if measure and measure == other:
        return 1.0
    return next((s[measure] / s[other] for s in _CONVERTIBLE if measure in s and other in s), None)


def says_once(text: str) -> bool:
    return bool(_ONCE.search(" ".join(words_of(text))))


def unit_fault(unit: str, heading: str, field: str, counted_in: str | None) -> str | None:
    """Why a column's unit does not fit `field`. `counted_in` is demand's measure, as "pallet"."""
    basis = basis_of(unit)
    if is_scaled(unit):
        return "is a multiple: multiply the numbers out and remove it from the heading"
    if "%" in unit and field not in ("service_level", "service_share", "cv", PERCENTAGE):
        return f"is a percentage, but {field} is an amount: work the amount out"
    if field in ("unit_cost", "lane_cost") and unit_in(unit, DISTANCE_WORDS):
        return "is per distance: add a column distance, or give the whole lane's cost"
    if field in ("handling_cost", "holding_cost") and unit_in(unit, DISTANCE_WORDS):
        return "is per distance: give a cost of transport as the setting rate"
    if field in PER_UNIT_FIELDS and basis in LOAD_WORDS and basis != counted_in:
        return f"is not per unit: divide the numbers by the units in one {basis}"
    is_total = basis_of(unit, heading) == TOTAL
    is_total &= field in ("unit_cost", "handling_cost")
    if is_total or (field == "holding_cost" and TOTAL in words_of(unit)):
        return "is not per unit: divide the numbers by the units that they pay for"
    if field == "ordering_cost" and basis and basis not in LOAD_WORDS:
        return "is not per order: give the cost of placing one order"
    if field in ("fixed_cost", "opening_cost") and basis not in (None, TOTAL):
        return "is not per period: give a cost per unit as handling_cost"
    return None


def unknown_words(unit: str) -> set[str]:
    """A unit's unknown words. Letters and numbers pass, as in "demand (d, 2024)"."""
    plain = _ONCE.sub("", " ".join(words_of(unit))).split()
    words = {word for word in plain if len(word) > 1 and not word.isdigit()}
    return words - UNIT_WORDS - _HARMLESS - TOTAL_WORDS - MASS_WORDS.keys()
