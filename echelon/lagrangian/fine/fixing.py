"""Reduced-cost fixing: rule out each choice of site or source that lifts the bound too far."""

import numpy as np

from echelon.lagrangian.fine.ascent import Dual
from echelon.lagrangian.fine.covering import cover
from echelon.lagrangian.fine.node import Node
from echelon.network.domain import Domain
from echelon.network.scaled import MEAN


def fix_by_reduced_cost(domain: Domain, node: Node, dual: Dual, cutoff: float) -> Domain | None:
    """A narrower domain with all designs of at most `cutoff`, or None if nothing is ruled out."""
    sites, value, plants = node.sites, dual.solution.value, len(node.source_cost)
    need, gap = node.total_demand - node.slack[MEAN], cutoff - dual.bound
    if_open, if_closed = np.zeros((2, len(value)))
    is_open = np.zeros(len(value), bool)
    for first, last in ((0, plants), (plants, len(value))):
        as_is = cover(sites, first, last, value, need, is_open, dual.solution.scratch)
        for site in first + np.flatnonzero((sites.allowed & ~sites.required)[first:last]):
            trial = sites._replace(allowed=sites.allowed.copy(), required=sites.required.copy())
            was_open = dual.solution.is_open[site]
            trial.allowed[site] = trial.required[site] = not was_open
            rise = cover(trial, first, last, value, need, is_open, dual.solution.scratch) - as_is
            (if_closed if was_open else if_open)[site] = max(rise, 0.0)

    narrowed = domain.copy()
    for ranges, part in zip(narrowed.echelons, (slice(plants), slice(plants, None)), strict=True):
        ranges.allowed &= if_open[part] <= gap
        ranges.required |= if_closed[part] > gap
    at_best = np.where(np.isfinite(value[plants:]), value[plants:], 0.0)
    detour = dual.solution.pair_value - at_best
    narrowed.sources &= detour + if_open[plants:] + if_open[:plants, None] <= gap
    unchanged = (narrowed.sources == domain.sources).all() and (if_closed <= gap).all()
    return None if unchanged else narrowed
