"""The values that a user gives for an instance's rules and correlation, checked and made plain."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from echelon_support.errors import InputError, Problem
from instances.columns import LARGEST_NUMBER, Retailers
from instances.correlation import Correlation
from instances.frozen import FrozenMap


def checked_correlation(given: Any, retailers: Retailers) -> Correlation | None:
    if isinstance(given, Real) and not isinstance(given, bool):
        given = Correlation(float(given))
    if given is not None and not isinstance(given, Correlation):
        raise InputError(Problem(f"correlation must be a number, not {given!r}", "settings"))
    if not given:
        return None
    shape = len(retailers.products or [0]), len(retailers)
    if given.second.max(initial=0) >= len(retailers) or given.first.min(initial=0) < 0:
        raise InputError(Problem("a pair has a retailer that does not exist", "correlations"))
    if given.loadings is not None and given.loadings.shape[:2] != shape:
        raise InputError(Problem("needs loadings for each product and retailer", "correlations"))
    return given


def checked_limit(name: str, value: Any) -> float | None:
    """A count, the cap or a part of the service rule as a plain number. An infinite cap is none."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    is_count = name.startswith(("min_", "max_"))
    if value is None or (is_number and value == math.inf and name.startswith(("max", "co2"))):
        return None
    if not (is_number and 0 <= value <= LARGEST_NUMBER) or (is_count and value % 1):
        kind = "whole number" if is_count else "number"
        shown = f"{float(value):g}" if isinstance(value, float) else repr(value)
        raise InputError(Problem(f"{name} must be a {kind} of at least 0, not {shown}", "settings"))
    return int(value) if is_count else float(value) + 0.0


def checked_pins(name: str, pins: Any) -> FrozenMap[str]:
    if pins is not None and not isinstance(pins, Mapping):
        raise InputError(Problem("needs a mapping from each site's name to its source's", name))
    return FrozenMap({str(site): str(source) for site, source in (pins or {}).items()})
