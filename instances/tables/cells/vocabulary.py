"""The words that people use for our tables and columns."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from instances.tables.cells.units import DAYS, PERIOD_WORDS, UNIT_WORDS, says_once, unit_in
from instances.tables.cells.words import BRACKETS, synonyms, words_of

ECHELON_WORDS = synonyms(
    supplier="suppliers vendor vendors",
    plant="plants factory factories manufacturer manufacturers mill mills",
    warehouse="warehouses dc dcs depot depots wh hub hubs",
    retailer="retailers customer customers client clients store stores shop shops market markets",
)

_KEYS = {
    "name": "names sitename locationname facilityname",
    "id": "code no number nr key siteid locationid facilityid sitecode locationcode",
    "place": "site location facility node city",
    "latitude": "lat",
    "longitude": "lon lng long",
}
_CAPACITY = "cap capacities maxcapacity maximumcapacity throughput maxthroughput"
_SUPPLY = {
    "capacity": _CAPACITY + " supply maxsupply supplycapacity",
    "unit_cost": "cost price unitprice purchasecost purchaseprice unitpurchasecost",
}
_SITE = {
    "capacity": _CAPACITY + " productioncapacity",
    "fixed_cost": "fixed fixcost fixedoperatingcost",
    "opening_cost": "fixedopeningcost onetimecost oneoffcost onetimefixedcost onetimeopeningcost "
    "upfrontcost startupcost fixedstartupcost investment investmentcost initialinvestment "
    "capitalinvestment capex costtoopen initialcost constructioncost buildcost",
    "holding_cost": "holding carryingcost inventorycost inventoryholdingcost unitholdingcost "
    + " ".join(
        f"{stock}{holding}{rate}"
        for stock in ("", "inventory")
        for holding in ("holding", "carrying", "holdingcost", "carryingcost")
        for rate in ("rate", "percent", "percentage", "pct")
    )
    + " inventorycarryingcost",
    "ordering_cost": "ordering ordercost fixedordercost fixedorderingcost reordercost",
    "lead_time": "lt replenishmentleadtime replenishmenttime",
    "handling_cost": "handling unitcost costperunit productioncost variablecost processingcost "
    "throughputcost manufacturingcost unithandlingcost unitproductioncost unitvariablecost "
    "unitprocessingcost variablehandlingcost variableproductioncost variableoperatingcost "
    "variableunitcost handlingrate handlingfee varcost",
    "service_level": "cycleservicelevel targetservicelevel csl",
    "safety_factor": "zvalue zscore safetystockfactor",
    "lead_time_std_dev": " ".join(
        spelling
        for time in ("leadtime", "lt")
        for spread in ("sd", "std", "stdev", "stddev", "sigma", "standarddeviation", "deviation")
        for spelling in (time + spread, spread + time)
    ),
    "lead_time_variance": "leadtimevar ltvar ltvariance varianceleadtime",
    "size": "sizes sizeoption option sizename capacityoption capacitylevel",
    "status": "",
    "must_use": "mustopen forcedopen forceopen",
    "can_use": "canopen",
}
_DEMAND = {
    "demand": "demands mean meandemand demandmean averagedemand avgdemand expecteddemand "
    "totaldemand quantity qty",
    "variance": "var demandvariance variancedemand demandvar",
    "std_dev": "sd std stdev sigma standarddeviation demandsd demandstd demandstdev demandstddev "
    "demandstandarddeviation standarddeviationdemand stddevdemand stddemand sddemand",
    "cv": "demandcv coefficientvariation",
}
_PRODUCT = {"product": "sku item article productid productname productcode"}
# A pin forces a site's source. "Warehouse" or "Current DC" may only describe today's network.
_PIN = {
    "pinned_to": "pinned pinto pinnedsource lockedto lockedsource fixedsource forcedsource "
    "requiredsource mustsourcefrom mustbeservedby mustbesuppliedby"
}
# These make a pin when they stand beside an echelon, as in "Required DC". "Fixed" does so only for
# retailers, because "Plant fixed" in a table of warehouses may be a cost.
_PIN_WORDS = {*synonyms(**_PIN), "locked", "forced", "required", "mustuse"}
PIN_WORDS = {"warehouse": _PIN_WORDS, "retailer": _PIN_WORDS | {"fixed"}}
_TODAY = {"current", "currently", "today", "todays", "existing", "present", "baseline", "now"}
_SOURCE = {"source", "served", "supplied", "sourced", "shipped", "site", "facility"}
_SERVING = _SOURCE | {"assigned", "assignment", "serving", "supplying", "ship", "by", "from", "to"}
_KEY_WORDS = synonyms(id="code no number nr", name="")
PRODUCT_VALUE = synonyms(
    product_value="unitvalue itemvalue inventoryvalue goodsvalue averageproductvalue productcost "
    "standardcost cogs itemcost productprice itemprice valueperunit valueperitem"
)
SPLITTING = synonyms(
    split_deliveries="split splits splitdelivery splitshipments splitsourcing splitdemand maysplit "
    "cansplit allowsplit allowsplits allowsplitting splitallowed splitsallowed "
    "allowsplitdeliveries splitdeliveriesallowed multisource multisourcing multiplesourcing",
    single_sourcing="singlesource singlesourced solesource solesourcing singlesourcingrequired",
)
COLUMNS: dict[str, dict[str, str]] = {
    "supplier": synonyms(**_KEYS, **_SUPPLY),
    "plant": synonyms(**_KEYS, **_SITE),
    "warehouse": synonyms(**_KEYS, **_SITE, **_PIN),
    "retailer": synonyms(**_KEYS, **_DEMAND, **_PIN, **_PRODUCT),
    "sites": synonyms(
        **_KEYS,
        **(_SITE | _SUPPLY | {"capacity": _SITE["capacity"]}),
        **_PRODUCT,
        **_DEMAND,
        **_PIN,
        role="mainrole type echelon kind tier sitetype",
    ),
    "history": synonyms(
        name="",
        id=_KEYS["id"],
        place=_KEYS["place"],
        quantity="qty demand sales volume units unitssold",
        period="date time datetime timestamp",
        **_PRODUCT,
        **{period: f"{period}s" for period in DAYS},
    ),
    "lanes": synonyms(
        origin="from source src orig shipfrom",
        destination="to dest dst target shipto",
        unit_cost="cost rate price freight freightcost freightrate transportcost shippingcost "
        "transportationcost unittransportcost unittransportationcost unitshippingcost lanecost",
        distance="dist km miles distances",
        co2="co2e emissions co2emissions carbon",
        lead_time="lt transit transittime transitleadtime transporttime transportleadtime "
        "shippingtime deliverytime",
        leg="",
    ),
    "products": synonyms(
        name="names product productname sku item article",
        id="code productid productcode",
        volume="unitvolume",
        holding_factor="holdingcostfactor holdingmultiplier",
        ordering_factor="orderingcostfactor orderingmultiplier",
    ),
    "correlations": synonyms(
        retailer="first",
        other="second with",
        correlation="corr rho coefficient correlationcoefficient value",
        factor="",
        loading="",
        **_PRODUCT,
    ),
    "design": synonyms(quantity="qty flow volume units", site="facility", size=""),
}
NUMERIC_FIELDS = {*_SUPPLY, *_SITE, *_DEMAND, "latitude", "longitude", "quantity", "distance"}
NUMERIC_FIELDS |= {"co2", "volume", "holding_factor", "ordering_factor"}
NUMERIC_FIELDS -= {"status", "must_use", "can_use", "size"}


@dataclass(frozen=True)
class Phrase:
    """A column, table or setting name taken apart: "DC Lead Time (days)"."""

    words: tuple[str, ...]  # lead, time
    echelons: tuple[str, ...]  # warehouse
    unit: str  # days

    @property
    def key(self) -> str:
        return "".join(self.words)

    def without(self, *words: str) -> Phrase:
        return replace(self, words=tuple(word for word in self.words if word not in words))

    def lookup(self, known: Mapping[str, str]) -> tuple[str | None, str]:
        """What the words stand for, and the unit, as in "Weekly demand" or "Cost per kg"."""
        words, unit = list(self.words), self.unit
        if len(words) > 1 and words[0] in PERIOD_WORDS and "".join(words) not in known:
            unit = f"{unit} per {PERIOD_WORDS[words.pop(0)]}"
        trailing: list[str] = []
        while words:
            key = "".join(words)
            if found := known.get(key) or known.get(re.sub("(?<=cost|rate)s$", "", key)):
                unit = " ".join([*trailing, unit]).strip()
                return _by_unit(found, unit), unit
            if words[-1] not in UNIT_WORDS:
                break
            trailing.insert(0, words.pop())
        return None, unit


def _by_unit(field: str, unit: str) -> str:
    """A "Fixed cost (one-time)" is paid once, and an "Annual opening cost" every period."""
    if field not in ("fixed_cost", "opening_cost"):
        return field
    if says_once(unit):
        return "opening_cost"
    return "fixed_cost" if unit_in(unit, PERIOD_WORDS) or "period" in words_of(unit) else field


@lru_cache(maxsize=4096)
def phrase(text: str) -> Phrase:
    text = text[:200]
    words = [word for word in words_of(BRACKETS.sub(" ", text)) if word != "of"]
    # "customername" and "CUSTOMERID" have no hump to split at.
    if len(words) == 1 and (match := re.fullmatch("(.+?)(id|name|code)", words[0])):
        words = list(match.groups()) if match[1] in ECHELON_WORDS else words
    units = [*BRACKETS.findall(text), *re.findall("[%$€£¢]", BRACKETS.sub("", text))]
    return Phrase(
        words=tuple(word for word in words if word not in ECHELON_WORDS),
        echelons=tuple(ECHELON_WORDS[word] for word in words if word in ECHELON_WORDS),
        unit=" ".join(units).strip(),
    )


class SourceHeading(NamedTuple):
    """A heading such as "Current DC ID", whose cells name sites."""

    echelon: str | None  # None in "Served by", which means the echelon above
    is_today: bool
    key: str  # "id", "name" or ""


def source_heading(text: str) -> SourceHeading | None:
    parts = phrase(re.sub(r"(?i)\bas[ _-]is\b|[(\[](today|current|now)[)\]]", " today ", text))
    rest = parts.without(*_TODAY, *_SERVING, *_KEY_WORDS, "s")
    is_today = not _TODAY.isdisjoint(parts.words)
    nouns = _SOURCE if is_today else _SOURCE - {"site", "facility"}
    is_source = parts.echelons or not nouns.isdisjoint(parts.words)
    if rest.words or len(parts.echelons) > 1 or not is_source or _is_count(text):
        return None
    key = next((_KEY_WORDS[word] for word in parts.words if word in _KEY_WORDS), "")
    return SourceHeading(next(iter(parts.echelons), None), is_today, key)


def _is_count(text: str) -> bool:
    return bool(re.search(r"(?i)\b(number|no|nr)\W+of\b", text))


def leg_name(origin: str, destination: str) -> str:
    return f"{origin}_to_{destination}"


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `word` most likely misspells, whatever the letter case."""
    folded = {choice.casefold(): choice for choice in choices}
    word = word.casefold()[:200]
    if word in folded:
        return folded[word]
    close = difflib.get_close_matches(word, list(folded)[:20_000], 1, cutoff)
    return folded[close[0]] if close else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    near = nearest(word, choices)
    if near and near != word and len({unicodedata.normalize("NFKC", t) for t in (near, word)}) == 1:
        return f"; did you mean {near!a}? It only looks the same as {word!a}"
    return f"; did you mean {near!r}?" if near else ""
