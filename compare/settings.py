"""Crossed piecewise settings, and the flat row that sweeps and studies give each of them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields, replace
from typing import Any

from compare.accuracy import Accuracy, Optimum
from compare.options import Options
from instances import Design, InputError, Result
from instances.checks import listed
from instances.result import ModelSize

SETTING = ("segments", "breakpoints", "encoding", "formulation", "solver")
RANGES = ("z1_prime", "error", "regret")
DIFFERENCES = ("same_design", "retailers_moved", "warehouses_moved", "differences")
EFFORT = (*(field.name for field in fields(ModelSize)), "nodes", "seconds")
ACCURACY_COLUMNS = (
    *("instance", "segments", "z1", "z1_prime", "z2", "error", "regret", "error_bound"),
    *("proven", "z1_proven", "z1_prime_proven", "z1_bound"),
    *(f"{figure}_{end}" for figure in RANGES for end in ("low", "high")),
    *SETTING[1:],
    *DIFFERENCES,
    *EFFORT,
    *("status", "stopped_by"),
)


def crossed(limits: Options, *choices: Any) -> list[Options]:
    """Piecewise options for each combination of `choices`: a value or several for each SETTING."""
    axes = {}
    for name, given in zip(SETTING, choices, strict=True):
        is_several = isinstance(given, Iterable) and not isinstance(given, str)
        axes[name] = list(given) if is_several else [given]
        if not axes[name]:
            raise InputError(f"{name} must list at least one value")
    axes["segments"] = axes.pop("segments")  # varies fastest, so that each series stays together
    plans = (
        replace(limits, method="piecewise", **dict(zip(axes, values, strict=True))).resolved()
        for values in itertools.product(*axes.values())
    )
    return list(dict.fromkeys(plans))


def setting_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: settings[name] for name in SETTING}


def effort_of(result: Result) -> dict[str, Any]:
    size = asdict(result.model) if result.model else {}
    return size | {"nodes": result.nodes, "seconds": result.seconds}


def differences(design: Design | None, best: Design | None) -> dict[str, Any]:
    """How `design` departs from `best`. Purchases follow from the rest, and are not compared."""
    if design is None or best is None:
        return dict.fromkeys(DIFFERENCES)
    retailers = _moved(design.retailers, best.retailers)
    warehouses = _moved(design.warehouses, best.warehouses)
    parts = {
        "opens": _only_in(design, best),
        "closes": _only_in(best, design),
        "moves": warehouses + retailers,
    }
    text = "; ".join(f"{verb} {listed(names)}" for verb, names in parts.items() if names)
    return dict(zip(DIFFERENCES, (not text, len(retailers), len(warehouses), text), strict=True))


def _moved(sources: Mapping[str, str], best: Mapping[str, str]) -> list[str]:
    return [f"{name} to {to}" for name, to in sources.items() if best.get(name, to) != to]


def _only_in(design: Design, other: Design) -> list[str]:
    plants = set(design.warehouses.values()) - set(other.warehouses.values())
    return sorted(plants) + sorted(set(design.warehouses) - set(other.warehouses))


def accuracy_row(result: Result, optimum: Optimum, best: Design | None) -> dict[str, Any]:
    """ACCURACY_COLUMNS for one piecewise solve.

    Unproven errors and regrets appear only as ranges, so that a column's mean is of exact values.
    """
    accuracy = Accuracy.of(result, optimum)
    proven = optimum.proven and accuracy.z1_prime_proven
    row = dict.fromkeys(ACCURACY_COLUMNS) | setting_of(result.settings) | effort_of(result)
    for figure in RANGES:
        limits = getattr(accuracy, f"{figure}_range") or (None, None)
        row[f"{figure}_low"], row[f"{figure}_high"] = limits
    return row | {
        "instance": result.instance,
        "z1": optimum.z1,
        "z1_prime": accuracy.z1_prime,
        "z2": accuracy.z2,
        "error": accuracy.error if proven else None,
        "regret": accuracy.regret if proven else None,
        "error_bound": accuracy.error_bound,
        "proven": proven,
        "z1_proven": optimum.proven,
        "z1_prime_proven": accuracy.z1_prime_proven,
        "z1_bound": optimum.bound,
        **differences(result.design, best),
        "status": result.status,
        "stopped_by": result.stopped_by,
    }
