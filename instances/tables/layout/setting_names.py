"""The names of the settings, and what to say of a name that is none."""

import re

from instances.instance import COUNTS
from instances.tables.cells.units import (
    DISTANCE_WORDS,
    QUANTITY_WORDS,
    unit_in,
)
from instances.tables.cells.vocabulary import (
    COLUMNS,
    PRODUCT_VALUE,
    SPLITTING,
    Phrase,
    nearest,
    phrase,
)
from instances.tables.cells.words import synonyms, words_of

GENERAL = synonyms(
    safety_factor="z zvalue zscore safetystockfactor",
    service_level="cycleservicelevel targetservicelevel csl",
    demand_period="period timeunit",
    lead_time_unit="leadtimeunits",
    history_period="",
    distance_unit="distanceunits",
    decimal="decimalmark decimalseparator",
    totals_rows="totalrows totalsrow totals",
    missing_periods="",
    co2_cap="co2limit co2budget maxco2 maximumco2 co2ecap co2elimit carboncap carbonlimit "
    "carbonbudget emissioncap emissionscap emissionslimit maxemissions",
    ignore="ignored ignorecolumns ignoredcolumns ignoretables ignoredtables",
    correlation="correlations demandcorrelation rho",
    service_distance="servicedist serviceradius coveragedistance coverageradius deliveryradius "
    "maxservicedistance maximumservicedistance targetservicedistance highservicedistance",
    service_share="servicecoverage coverage coverageshare coveragetarget demandcoverage "
    "mincoverage minimumcoverage minserviceshare minimumserviceshare highservicedemand "
    "sharewithinservicedistance demandwithinservicedistance sharedemandwithinservicedistance",
    inventory="includeinventory modelinventory useinventory considerinventory withinventory "
    "includeinventorycost inventorymodel",
    format="",
    currency="",
    label="name title description author company date note notes comment",
)
GENERAL |= SPLITTING
_PER_LEG = synonyms(
    rate="transportrate freightrate",
    co2_rate="co2erate",
    detour_factor="detour circuity circuityfactor",
    max_distance="maximumdistance greatestdistance",
    load_size="unitsperload unitspertruck truckcapacity trucksize truckloadsize vehiclecapacity "
    "loadcapacity payload truckload averageload avgload",
)
_RATE_PER_DISTANCE = synonyms(
    rate="cost unitcost transportcost freightcost freight shippingcost truckrate truckcost "
    "ftlrate ftlcost truckloadrate truckloadcost"
)
_DEFAULTS = {
    word: name
    for word, name in (COLUMNS["sites"] | {"cost": "", "price": ""}).items()
    if name in ("capacity", "unit_cost", "fixed_cost", "holding_cost", "ordering_cost", "lead_time")
    or name in ("variance", "std_dev", "cv", "service_level", "safety_factor")
    or name in ("handling_cost", "lead_time_std_dev", "lead_time_variance", "opening_cost")
} | PRODUCT_VALUE
_COUNTS = {
    f"{word}{number}{state}": end
    for word, end in synonyms(min="minimum least atleast", max="maximum most atmost").items()
    for number in ("", "number", "no", "num", "count")
    for state in ("", "open")
}
_SPREADING = synonyms(
    horizon="planninghorizon timehorizon investmenthorizon amortisation amortization "
    "amortisationperiod amortizationperiod depreciationperiod paybackperiod usefullife",
    discount_rate="interestrate wacc",
)
KNOWN = GENERAL | _PER_LEG | _DEFAULTS | _SPREADING
_OF_RETAILERS = ("split_deliveries", "single_sourcing", "service_distance", "service_share")
Key = tuple[str, tuple[str, ...]]  # a setting, and the echelon or leg that it is limited to
# What planners often set, and what there is instead. The first fit counts.
_INSTEAD = (
    (
        "fill ?rate|otif|on time|availability",
        "there are no fill rates. service_level is the chance of no stock-out in one order cycle, "
        "which is usually lower than the fill rate",
    ),
    (
        "back ?orders?|shortages?|stock ?outs?|lost sales?|penalty|unmet",
        "all demand is served, and service_level sets the safety stock",
    ),
    (
        "(ignore|no|without|exclude) (inventory|stock)",
        "inventory with the value no turns stock off",
    ),
    ("safety stock|(days|weeks) (of )?(cover|supply|stock)", "service_level sets the safety stock"),
    ("(co2e?|carbon) (price|tax|cost)", "CO2 has no price, but co2_cap limits it"),
    ("tax|duty|duties|tariffs?|tolls?|fuel|surcharge", "add such a cost to those of the lanes"),
    (
        "exchange|fx|inflation|growth",
        "nothing is converted or grown, so change the tables' numbers",
    ),
    ("modes?", "a lane has one cost, so give each that of the mode it would use"),
    (
        "speed|(delivery|transit|travel|drive|driving|max(imum)? lead) time",
        "service is set by service_distance",
    ),
    ("budget", "there is no budget, but max_plants and max_warehouses limit the open sites"),
    ("utili[sz]ation", "multiply the capacities by it"),
    (
        "time limit|gap|solver|threads|method",
        "it is an option of the solve, and not of the network",
    ),
)
_SPELLINGS = KNOWN | {"".join(words_of(name)): name for name in COUNTS}


def setting_key(text: str) -> tuple[Key | None, str]:
    """What a name such as "Plant to DC rate (per km)" sets, and its unit."""
    parts = phrase(text).without("to", "from", "default")
    if (end := _COUNTS.get(parts.key)) and not parts.unit:
        is_count = parts.echelons in (("plant",), ("warehouse",))
        return (end, parts.echelons) if is_count else None, ""
    name, unit = _by_unit(parts)
    if not name:
        name, unit = parts.lookup(KNOWN)
    if parts.echelons == ("retailer",) and name in _OF_RETAILERS:
        return (name, ()), unit
    # A setting may be limited to a leg, which takes two echelons to name, or to one echelon.
    most = 2 if name in _PER_LEG.values() else 1 if name in _DEFAULTS.values() else 0
    if name is None or len(parts.echelons) not in (0, most):
        return None, unit
    return (name, parts.echelons), unit


def _by_unit(parts: Phrase) -> tuple[str | None, str]:
    """The settings that only a unit names: "Cost per mile" and "Pallets per truck"."""
    name, unit = parts.lookup(_RATE_PER_DISTANCE)
    if name and unit_in(unit, DISTANCE_WORDS):
        is_per_truck = parts.words[0] in ("truck", "truckload", "ftl")
        return name, f"{unit} per truck" if is_per_truck else unit
    first, *rest = parts.words or [""]
    if first in QUANTITY_WORDS and rest in (["per", "truck"], ["per", "load"], ["truck"]):
        return "load_size", first
    return None, unit


def is_setting(text: str) -> bool:
    key = setting_key(text)[0]
    return key is not None and key[0] not in ("label", "currency")


def advice_on(text: str) -> str:
    """The end of a sentence about an unknown setting. Only a misspelling gets a suggestion."""
    words = " ".join(words_of(text))
    for pattern, advice in _INSTEAD:
        if re.search(rf"\b({pattern})\b", words):
            return f": {advice}. Delete the row"
    parts = phrase(text)
    for key in (words.replace(" ", ""), parts.key):
        name = _SPELLINGS.get(nearest(key, _SPELLINGS, cutoff=0.82) or "", "label")
        if name != "label":
            return f"; did you mean {name!r}?"
    return ": correct the name or delete the row"
