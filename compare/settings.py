"""Crossed piecewise settings, and the flat row that sweeps and studies give each of them."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from compare.accuracy import Accuracy
from compare.cases import kind_of
from echelon_support.errors import InputError
from echelon_support.plots import Curves
from echelon_support.runs.records import EFFORT, effort_of

PAPER_SEGMENTS = 4
SETTING = ("segments", "breakpoints", "encoding", "formulation", "solver")
RANGES = ("z1_prime", "error", "regret")
ACCURACY_COLUMNS = (
    *("instance", "segments", "z1", "z1_prime", "z2", "error", "regret", "error_bound"),
    *("proven", "z1_proven", "z1_prime_proven", "z1_bound"),
    *(f"{figure}_{end}" for figure in RANGES for end in ("low", "high")),
    *SETTING[1:],
    *("same_design", "retailers_moved", "warehouses_moved", "differences"),
    *EFFORT,
    *("timing", "status", "stopped_by"),
)


def crossed(*choices: Any) -> list[dict[str, Any]]:
    """Each combination of `choices`, which have one value or several for each of SETTING."""
    axes = dict(zip(SETTING, choices, strict=True))
    axes["segments"] = axes.pop("segments")  # varies fastest, so that each series stays together
    values = (listed(name, given) for name, given in axes.items())
    return [dict(zip(axes, each, strict=True)) for each in itertools.product(*values)]


def listed(name: str, given: Any) -> list[Any]:
    """The values of the option `name`, which takes one or several."""
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{name} must list at least one value")
    return values


def joint_timing(timings: Iterable[str | None]) -> str | None:
    """The timing that all have, or else "mixed"."""
    known = set(filter(None, timings))
    return "mixed" if len(known) > 1 else next(iter(known), None)


def setting_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: settings.get(name) for name in SETTING}


def accuracy_row(accuracy: Accuracy, z1_proven: bool, best: Any) -> dict[str, Any]:
    """The ACCURACY_COLUMNS that describe one piecewise solve. `best` is the best design of all.

    Unproven errors and regrets appear only as ranges, so that a column's mean is of exact values.
    """
    result, proven = accuracy.result, z1_proven and accuracy.z1_prime_proven
    kind, row = kind_of(result), dict.fromkeys(ACCURACY_COLUMNS) | accuracy.figures()
    for figure in RANGES:
        row[f"{figure}_low"], row[f"{figure}_high"] = row.pop(f"{figure}_range") or (None, None)
    return row | {
        **setting_of(result.settings),
        **effort_of(result),
        **kind.differences(result.design, best),
        "error": accuracy.error if proven else None,
        "regret": accuracy.regret if proven else None,
        "proven": proven,
        "timing": accuracy.timing,
        "status": str(result.status),
        "stopped_by": str(result.stopped_by),
    }


def varied_in(settings: Sequence[Mapping[Any, Any]]) -> list[str]:
    """The settings, other than the segments, that are not the same throughout."""
    return [name for name in SETTING[1:] if len({str(each.get(name)) for each in settings}) > 1]


def accuracy_curves(table: pd.DataFrame, measures: Mapping[str, str]) -> Curves:
    """Some columns of shares against the segments, with a line for each rule of breakpoints.

    The other settings cannot change Z1'. Where they change a value, the largest is drawn.
    """
    rules = table["breakpoints"] if "breakpoints" in table else pd.Series("", table.index)
    series = {}
    for rule, rows in table.groupby(rules.astype(str), sort=False):
        for column, name in measures.items():
            largest = rows[column].astype(float).groupby(rows["segments"]).max()
            legend = f"{name}, {rule}" if rules.nunique() > 1 else name
            series[legend] = list(zip(largest.index, largest, strict=True))
    return Curves(series, "Segments", "Share of the optimum", is_share=True, doubling=True)
