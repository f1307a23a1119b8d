"""Rows of figures in which some are unknown: as JSON can hold them, and their statistics."""

import math
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np
import pandas as pd

SHORTEST_SECONDS = 1e-3  # a quicker solve counts as this, where times are divided or multiplied


def plain(value: Any) -> Any:
    """`value` in the types of JSON. JSON has no infinity and no NaN, so those become None.

    A dataclass becomes its fields, unless it has a `to_dict`.
    """
    if is_dataclass(value):
        return value.to_dict() if hasattr(value, "to_dict") else plain(vars(value))
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, str) else value


def plain_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return plain(frame.to_dict("records"))


def mean_of(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None


def median_of(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None


def typical_seconds(times: Iterable[float | None]) -> float | None:
    """Their geometric mean, which one slow solve does not decide."""
    known = [max(time, SHORTEST_SECONDS) for time in times if time is not None]
    return statistics.geometric_mean(known) if known else None


def largest_of(values: Iterable[float | None]) -> float | None:
    return max((value for value in values if value is not None), default=None)
