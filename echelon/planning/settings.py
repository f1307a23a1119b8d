"""Checked changes to the settings of an instance."""

import re

from echelon.planning.edits import number_of, switch_of
from instances import InputError, Instance
from instances.distances import KILOMETRES
from instances.instance import LIMITS, safety_factor_for

SETTINGS = (
    *("service_level", "safety_factor", "service_distance", *LIMITS),
    *("correlation", "split_deliveries"),
)
UNITS = {"km": "km", "mi": "mile", "mile": "mile", "miles": "mile"}
_NUMBER = r"\s*(\d+\.?\d*|\.\d+)\s*"
GIVE_DISTANCE = 'give it, as in set.lanes.distance = { "W1 -> R1" = 120 }'


def is_none(value: object) -> bool:
    return str(value).lower() == "none"


def with_setting(instance: Instance, name: str, value: object) -> Instance:
    """The value "none" lifts a limit."""
    if name == "service_level":
        return instance.replace(safety_factor=safety_factor_for(_fraction_of(value)))
    if name == "split_deliveries":
        return instance.replace(split_deliveries=bool(switch_of(value)))
    if name != "safety_factor" and is_none(value):
        return instance.replace(**{name: None})
    if name == "service_distance":
        return instance.replace(service_distance=distance_of(value, instance))
    if name == "service_share":
        return _with_service_share(instance, share_of(value))
    return instance.replace(**{name: number_of(value)})


def _with_service_share(instance: Instance, share: float) -> Instance:
    try:
        return instance.replace(service_share=share)
    except InputError as error:
        if error.problems[0].column != "distance":
            raise
        # The files' advice does not fit: a scenario cannot give coordinates.
        fault = error.problems[0].cause.rpartition(": ")[0]
        raise InputError(f"{fault}: {GIVE_DISTANCE}") from None


def _fraction_of(value: object) -> float:
    if isinstance(value, str) and (found := re.fullmatch(_NUMBER + r"%\s*", value)):
        return float(f"{found[1]}e-2")
    return number_of(value)


def share_of(value: object) -> float:
    """A share of demand, from 0.9 or "90%"."""
    try:
        if 0 <= (share := _fraction_of(value)) <= 1:
            return share
    except InputError:
        pass
    raise InputError(f'needs a share from 0 to 1, such as 0.9 or "90%", not {value!r}')


def distance_of(value: object, instance: Instance) -> float:
    """A distance in the unit of `instance`, from 500 or "500 miles"."""
    if not isinstance(value, str):
        return number_of(value)
    found = re.fullmatch(_NUMBER + r"([a-z]*)\s*", value.lower())
    if not found or (found[2] and found[2] not in UNITS):
        raise InputError(f'needs a distance, such as 500, "500 km" or "500 miles", not {value!r}')
    length, unit, own = float(found[1]), UNITS.get(found[2]), instance.distance_unit
    if unit is None or unit == own:
        return length
    if own is None:
        raise InputError(f"the network's distances have no unit, so write {found[1]} without one")
    return length * KILOMETRES[unit] / KILOMETRES[own]


def distance_in_words(distance: float, unit: str | None) -> str:
    """Such as "500 miles"."""
    plural = "s" * (unit == "mile" and distance != 1)
    return f"{distance:,.6g}" + (f" {unit}{plural}" if unit else "")
