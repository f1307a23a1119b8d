"""Warnings for data that can be read, but is hardly what was meant."""

import math
import re
from itertools import pairwise

import numpy as np

from echelon_support.arrays import Flags, Floats
from instances.checks import listed
from instances.distances import great_circle
from instances.tables.cells.units import (
    BULK_FIELDS,
    CURRENCY_WORDS,
    co2_measure,
    measure_of,
    quantity_of,
    unit_in,
    unknown_words,
)
from instances.tables.cells.words import words_of
from instances.tables.lanes.legs import LaneArrays
from instances.tables.layout.context import Context
from instances.tables.sites.bulk import Bulk
from instances.tables.sites.currency import currencies_in, place_of
from instances.tables.sites.places import EchelonRows, LegEnds

FAR = 1000.0  # kilometres from every other site
NEARER = 5.0  # how many times nearer a swap must bring a site
LANDMARKS = 100  # other sites that a site is measured against
PROHIBITIVE = 1e5  # times the usual cost of a leg's lanes
QUANTITY_FIELDS = {"demand", "quantity", "capacity", "unit_cost", "lane_cost", "holding_cost"}
QUANTITY_FIELDS |= {"rate", "load_size", "handling_cost", "product_value"}
ACCEPT_COORDINATES = "if they are right, add coordinates to the setting ignore"


def warn_of_implausible(chain: list[EchelonRows], legs: list[LaneArrays], context: Context) -> None:
    _warn_of_idle_sites(chain, legs, context)
    if not context.settings.ignores("coordinates"):
        _warn_of_coordinates(chain, context)
    for pair, lanes in zip(pairwise(chain), legs, strict=False):
        _warn_of_prohibitive_costs(LegEnds(*pair), lanes, context)


def _named(echelon: EchelonRows, which: Flags) -> str:
    index, rows = echelon.index, np.flatnonzero(which).tolist()
    names = listed([repr(index.names[row]) for row in rows])
    column, at = index.origins[rows[0]]
    return f"{index.echelon}{'s' * (len(rows) > 1)} {names} ({column.place(at)})"


def _warn_of_idle_sites(chain: list[EchelonRows], legs: list[LaneArrays], context: Context) -> None:
    """Warn of sites without lanes. A retailer without any is reported as infeasible instead."""
    for at, echelon in enumerate(chain[:-1]):
        count = len(echelon.index)
        is_wanted = np.array(echelon.values.get("status", [""] * count)) != "closed"
        is_wanted &= echelon.values["capacity"] > 0
        no_exit = np.bincount(legs[at][0], minlength=count) == 0
        no_entry = np.bincount(legs[at - 1][1], minlength=count) == 0 if at else no_exit
        faults = [
            ("reaches or leaves" if at else "leaves", no_exit & no_entry),
            ("leaves", no_exit & ~no_entry),
            ("reaches", no_entry & ~no_exit),
        ]
        causes = [
            f"no lane {verb} {_named(echelon, idle & is_wanted)}"
            for verb, idle in faults
            if (idle & is_wanted).any()
        ]
        if causes:
            has_removals = bool(context.findings.removals)
            aside = " that no column closes and max_distance allows" if has_removals else ""
            shut = "the status closed" if "status" in echelon.values else "a capacity of 0"
            context.findings.warn(
                f"{'; '.join(causes)}. Such a site cannot be used: give it rows in the table of "
                f"lanes{aside}, or {shut}"
            )


def _warn_of_coordinates(chain: list[EchelonRows], context: Context) -> None:
    points = [np.array([e.values["latitude"], e.values["longitude"]]) for e in chain]
    at_zero = [(own == 0).all(axis=0) for own in points]
    if named := [_named(e, zero) for e, zero in zip(chain, at_zero, strict=True) if zero.any()]:
        context.findings.warn(
            f"{' and '.join(named)}: the coordinates are 0, 0, which lies in the Atlantic and "
            f"often stands for a failed search: correct them; {ACCEPT_COORDINATES}"
        )
    known = [np.isfinite(own).all(axis=0) & (own != 0).any(axis=0) for own in points]
    for at in reversed(range(len(chain))):
        others = np.hstack([own[:, known[k]] for k, own in enumerate(points) if k != at])
        if not others.size:
            continue
        landmarks = others[:, :: math.ceil(others.shape[1] / LANDMARKS)]
        own = points[at][:, known[at]]
        distance, swapped = _nearest(own, landmarks), _nearest(own[::-1], landmarks)
        is_odd = (distance > FAR) & (swapped < np.minimum(distance / NEARER, FAR))
        is_odd &= abs(own[1]) <= 90
        if is_odd.any():
            odd, first = np.zeros(len(known[at]), bool), is_odd.argmax()
            odd[known[at]] = is_odd
            context.findings.warn(
                f"{_named(chain[at], odd)}: {distance[first]:,.0f} km from the other echelons, but "
                f"{swapped[first]:,.0f} km if latitude and longitude are swapped: check them here "
                f"and in the other tables; {ACCEPT_COORDINATES}"
            )
            known[at] = known[at] & ~odd  # so that the others are not blamed in turn


def _nearest(points: Floats, landmarks: Floats) -> Floats:
    distance = np.full(points.shape[1], np.inf)
    for latitude, longitude in landmarks.T:
        distance = np.minimum(distance, great_circle(points[0], points[1], latitude, longitude))
    return distance


def _warn_of_prohibitive_costs(leg: LegEnds, lanes: LaneArrays, context: Context) -> None:
    """Planners often write a cost such as 999999 to mean that there is no lane."""
    origin, destination, cost = lanes[:3]
    if cost.max(initial=0.0) < PROHIBITIVE or context.settings.ignores("large costs"):
        return
    usual = np.quantile(cost[cost > 0], 0.1, method="lower")
    if len(rows := np.flatnonzero(cost >= PROHIBITIVE * max(usual, 1.0))):
        ends = leg.upper.index.names[origin[rows[0]]], leg.lower.index.names[destination[rows[0]]]
        more = f", and {len(rows) - 1:,} more are like it" if len(rows) > 1 else ""
        context.findings.warn(
            f"the lane from {ends[0]!r} to {ends[1]!r} costs {cost[rows[0]]:g} where others cost "
            f"{usual:g}{more}. It is used if nothing else fits: write Inf for no lane, or add "
            "large costs to the setting ignore"
        )


def warn_of_units(bulk: Bulk | None, context: Context) -> None:
    """Money and goods need one unit each, unless the products' volumes turn demand into `bulk`."""
    numbers, warn = context.numbers, context.findings.warn
    currencies, quantities = currencies_in(context), dict[str, str]()
    strange: dict[str, None] = {}
    demands = [column.unit for column, field in numbers.fields.items() if field == "demand"]
    # An unknown measure such as "barrels" is fine if demand is counted in it too.
    counted_in = " ".join(unit.replace("/", " per ").partition("per ")[0] for unit in demands)
    measures = {word.removesuffix("s") for word in words_of(counted_in)}
    for column, field in numbers.fields.items():
        place, unit = place_of(column), column.unit
        if bulk and field in (*BULK_FIELDS, "quantity") and bulk.covers(measure_of(unit)):
            continue
        emitter = co2_measure(unit) if field in ("co2", "co2_rate") else None
        if emitter and not (bulk and bulk.covers(emitter)):
            quantities.setdefault(emitter, place)
        if field in QUANTITY_FIELDS and (quantity := quantity_of(unit)):
            quantities.setdefault(quantity, place)
        is_strange = any(word.removesuffix("s") not in measures for word in unknown_words(unit))
        if is_strange and field not in ("latitude", "longitude", "max_distance", "volume"):
            strange[place] = None
    if context.settings.ignores("units"):
        return
    accept = "convert the numbers, or if they fit together, add units to the setting ignore"
    for units in (currencies, quantities):
        if len(units) > 1:
            mixed = " and ".join(f"{unit} ({place})" for unit, place in units.items())
            warn(f"units differ and are not converted: {mixed}: {accept}")
    if len(quantities) == 1 and "unit" not in quantities and not numbers.counted_in:
        ((measure, place),) = quantities.items()
        warn(f"demand names no measure, so it is read in that of {place}, the {measure}: {accept}")
    for column in (c for c, field in numbers.fields.items() if field in ("demand", "quantity")):
        if re.search("[$€£]", column.unit) or unit_in(column.unit, CURRENCY_WORDS):
            warn(f"{place_of(column)} is money, but is read as units of goods: {accept}")
    if strange:
        warn(f"the unit of {listed(list(strange))} is not known, and not applied: {accept}")
