"""A node of the coarse tree: which sites and sources are left, and the plants' ranges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from echelon.lagrangian.coarse.layout import Layout
from echelon.network.domain import Domain, SiteRanges
from echelon.network.row_bounds import added_row_bounds
from echelon.network.scaled import MEAN, VARIANCE, Network
from echelon_support.arrays import Flags, Floats


class Scope(NamedTuple):
    """Plants are sites 0..J-1, and warehouse k is site J+k."""

    allowed: Flags
    required: Flags
    sources: Flags  # (plants, warehouses)
    low: Floats  # (2, plants): the mean and variance of an open plant
    high: Floats
    limits: Floats  # (rows, 2)

    @property
    def open_range(self) -> Floats:
        """(2, 2): by echelon, the least and greatest number of counted sites."""
        return self.limits[:2]

    def copy(self) -> Scope:
        return Scope._make(part.copy() for part in self)

    def has_its_plants(self) -> bool:
        return bool((self.allowed == self.required)[: len(self.sources)].all())

    def is_decided(self) -> bool:
        """Whether one choice of sites and sources is left."""
        return bool((self.allowed == self.required).all() and self.sources.sum(axis=0).max() <= 1)

    def within(self, whole: Domain) -> Domain:
        """The same designs, and those with other numbers of sites, for the fine search."""
        plants, ranges = len(self.sources), whole.warehouses
        return Domain(
            SiteRanges(self.allowed[:plants], self.required[:plants], self.low, self.high),
            SiteRanges(self.allowed[plants:], self.required[plants:], ranges.low, ranges.high),
            self.sources,
            whole.serves,
        ).copy()


def scope_of(domain: Domain, layout: Layout) -> Scope:
    return Scope(
        np.concatenate([ranges.allowed for ranges in domain.echelons]),
        np.concatenate([ranges.required for ranges in domain.echelons]),
        np.array(domain.sources, order="C"),
        np.array(domain.plants.low, order="C"),
        np.array(domain.plants.high, order="C"),
        layout.rows.limits.copy(),
    )


class ScopePropagator:
    """Narrows scopes by what their parts imply for one another, without touching every lane."""

    def __init__(self, network: Network, domain: Domain, layout: Layout) -> None:
        self._layout, self._whole = layout, domain
        self._added = network.derived(added_row_bounds) if network.added else None
        self._variance_by_load = [
            (
                np.concatenate([[0.0], np.cumsum(layout.demand[order])]),
                np.concatenate([[0.0], np.cumsum((layout.demand * layout.ratio)[order])]),
            )
            for order in (np.argsort(layout.ratio), np.argsort(-layout.ratio))
        ]

    def narrowed(self, scope: Scope) -> Scope | None:
        """A narrower copy, or None if the scope holds no design."""
        scope = scope.copy()
        while True:
            before = scope.allowed.sum() - scope.required.sum()
            if not self._follow_added_rows(scope):
                return None
            self._follow_variants(scope)
            self._follow_sources(scope)
            self._share_demand(scope)
            self._cover_demand(scope)
            if not self._count_sites(scope) or (scope.required & ~scope.allowed).any():
                return None
            if scope.allowed.sum() - scope.required.sum() == before:
                return scope if scope.allowed.any() else None

    def _follow_added_rows(self, scope: Scope) -> bool:
        if self._added is None:
            return True
        domain = scope.within(self._whole)
        domain.serves &= domain.warehouses.allowed[:, None]
        if not self._added.narrow(domain):
            return False
        scope.allowed[:], scope.required[:], scope.sources[:], scope.low[:], scope.high[:], _ = (
            scope_of(domain, self._layout)
        )
        ranges = domain.warehouses
        scope.allowed[len(scope.sources) :] &= (
            ranges.low[MEAN] <= ranges.high[MEAN] + self._layout.slack
        )
        return True

    def _follow_variants(self, scope: Scope) -> None:
        """A variant that is required rules out the others of its site."""
        first = self._layout.first_variant
        scope.allowed[:] &= np.bincount(first, scope.required)[first] == scope.required

    def _follow_sources(self, scope: Scope) -> None:
        plants, sources = len(scope.sources), scope.sources
        sources &= scope.allowed[:plants, None] & scope.allowed[plants:]
        choices = sources.sum(axis=0)
        scope.allowed[plants:] &= choices > 0
        scope.allowed[:plants] &= sources.any(axis=1)
        scope.required[:plants] |= (sources & scope.required[plants:] & (choices == 1)).any(axis=1)

    def _share_demand(self, scope: Scope) -> None:
        """A plant takes what the others cannot, and no more than they leave."""
        layout, plants, (low, high) = self._layout, len(scope.sources), scope[3:5]
        total, slack = layout.total_demand, layout.slack
        high[MEAN] = np.minimum(high[MEAN], scope.sources @ layout.room)
        most = high[MEAN] * scope.allowed[:plants]
        left_over = total - most.sum() + most - slack
        scope.required[:plants] |= left_over > slack
        low[MEAN] = np.maximum(low[MEAN], left_over)
        least = low[MEAN] * scope.required[:plants]
        high[MEAN] = np.clip(total - least.sum() + least + slack, 0.0, high[MEAN])
        scope.allowed[:plants] &= low[MEAN] <= high[MEAN] + slack
        rising, falling = self._variance_by_load  # by variance per unit of demand
        low[VARIANCE] = np.maximum(low[VARIANCE], np.interp(low[MEAN] - 2 * slack, *rising))
        high[VARIANCE] = np.minimum(high[VARIANCE], np.interp(high[MEAN] + 2 * slack, *falling))
        np.minimum(low, high, out=low)

    def _cover_demand(self, scope: Scope) -> None:
        """Narrow the number of warehouses to what all demand needs, and can fill."""
        layout, plants = self._layout, len(scope.sources)
        allowed, required = scope.allowed[plants:], scope.required[plants:]
        counts = layout.counts[plants:] > 0
        lack = layout.total_demand - layout.slack - layout.room @ (allowed & (required | ~counts))
        room = np.cumsum(np.append(0.0, -np.sort(-layout.room[allowed & ~required & counts])))
        fewest = (required & counts).sum() + (room < lack).sum()
        by_plants = self._fewest_for_plants(scope) - (allowed & ~counts).sum()
        scope.open_range[1, 0] = max(scope.open_range[1, 0], fewest, by_plants)
        if layout.floor.any():  # the open ones' least loads must fit into all demand
            floor, is_free = layout.floor[plants:], allowed & ~required & counts
            loads = floor @ required + np.cumsum(np.sort(floor[is_free]))
            most = (required & counts).sum() + (loads <= layout.total_demand + layout.slack).sum()
            scope.open_range[1, 1] = min(scope.open_range[1, 1], most)

    def _fewest_for_plants(self, scope: Scope) -> int:
        """The least number of warehouses, given that a plant's last one holds only its rest."""
        layout, plants = self._layout, len(scope.sources)
        largest = layout.room[scope.allowed[plants:]].max(initial=layout.slack)
        high, counts = scope.high[MEAN] + layout.slack, layout.counts[:plants] > 0
        is_free = scope.allowed[:plants] & ~scope.required[:plants] & counts
        spare = int(max(scope.open_range[0, 1] - (scope.required[:plants] & counts).sum(), 0))
        rooms = np.append(high[scope.allowed[:plants] & ~is_free], -np.sort(-high[is_free])[:spare])
        whole, rests = np.divmod(rooms, largest)
        full = np.full(int(min(whole.sum(), len(layout.room))), largest)
        loads = np.append(full, -np.sort(-rests))
        return int((np.cumsum(loads) - loads < layout.total_demand - layout.slack).sum())

    def _count_sites(self, scope: Scope) -> bool:
        plants = len(scope.sources)
        parts = (slice(plants), slice(plants, None))
        for part, (fewest, most) in zip(parts, scope.open_range, strict=True):
            counts = self._layout.counts[part] > 0
            allowed, required = scope.allowed[part], scope.required[part]
            may, must = (allowed & counts).sum(), (required & counts).sum()
            if may < fewest or max(must, fewest) > most:
                return False
            if must == most:
                allowed &= required | ~counts
            elif may == fewest:
                required |= allowed & counts
        return True
