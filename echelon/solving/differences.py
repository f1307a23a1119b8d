"""How one design departs from another."""

from collections.abc import Mapping
from typing import Any

from echelon_support.pages.text import exact_share
from instances import Design
from instances.checks import listed
from instances.stand_ins import is_stand_in

DIFFERENCES = ("same_design", "retailers_moved", "warehouses_moved", "differences")
SAME_SHARE = 1e-6  # two solvers agree on a share only within their tolerances


def differences(design: Design | None, best: Design | None) -> dict[str, Any]:
    """How `design` departs from `best`. Purchases follow from the rest, and are not compared."""
    if design is None or best is None:
        return dict.fromkeys(DIFFERENCES)
    retailers = _reassigned(design, best)
    warehouses = _moved(design.warehouses, best.warehouses)
    parts = {
        "opens": _only_in(design, best),
        "closes": _only_in(best, design),
        "moves": warehouses + retailers,
        "resizes": _moved(design.sizes, best.sizes),
    }
    text = "; ".join(f"{verb} {listed(names)}" for verb, names in parts.items() if names)
    return dict(zip(DIFFERENCES, (not text, len(retailers), len(warehouses), text), strict=True))


def _moved(sources: Mapping[str, str], best: Mapping[str, str]) -> list[str]:
    return [f"{name} to {to}" for name, to in sources.items() if best.get(name, to) != to]


def _reassigned(design: Design, best: Design) -> list[str]:
    """The retailers whose warehouses, or whose shares at them, differ."""
    moves = []
    for name in (name for name in design.retailers if name in best.retailers):
        new, old = (each.shares.get(name, {each.retailers[name]: 1.0}) for each in (design, best))
        if any(abs(new.get(w, 0.0) - old.get(w, 0.0)) > SAME_SHARE for w in {*new, *old}):
            parts = (w if len(new) == 1 else f"{w} ({exact_share(s)})" for w, s in new.items())
            moves.append(f"{name} to {' and '.join(parts)}")
    return moves


def _only_in(design: Design, other: Design) -> list[str]:
    plants = set(design.warehouses.values()) - set(other.warehouses.values())
    warehouses = set(design.warehouses) - set(other.warehouses)
    return sorted(name for name in plants if not is_stand_in(name)) + sorted(warehouses)
