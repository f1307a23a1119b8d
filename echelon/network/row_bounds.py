"""The least that each linear row can sum to in a domain, and what that rules out.

A design makes *choices*, each among *options* that exclude one another: a site opens in one of its
variants or not at all, a warehouse has one source or none, and a retailer has one warehouse. A row
is at least the sum, over the choices, of what the best option of each adds to it.
"""

from typing import NamedTuple

import numpy as np

from echelon.network.domain import OUTWARD, Domain, rounding_slack
from echelon.network.rows import LOAD, SERVE, SOURCE, LinearRows
from echelon.network.scaled import MEAN, Network
from echelon_support.arrays import Flags, Floats, Indices


class _Least(NamedTuple):
    """In one domain. A *group* is a choice within one half of a row."""

    is_allowed: Flags  # by option
    by_entry: Floats  # infinite if the option is not allowed
    by_group: Floats
    by_half: Floats


class RowBounds:
    """For the `halves` of the rows. An *entry* is what one option adds to one of those.

    The options are the sites, then the sourcing lanes, then the serving lanes if a row has any.
    """

    def __init__(self, network: Network, rows: LinearRows) -> None:
        (plants, warehouses), terms = network.source_cost.shape, rows.halves
        self.ceilings, self._margin = rows.ceilings, OUTWARD * rounding_slack(network)[MEAN, 0]
        self._may_split = network.may_split
        self._sites = sites = plants + warehouses
        self._retailers = retailers = len(network.demand) * bool((terms.kind == SERVE).any())
        self._first_variant = first = network.first_variant
        self._choice_of = np.concatenate(
            [
                first,
                np.tile(warehouses + first[plants:], plants),
                np.tile(sites + warehouses + np.arange(retailers), warehouses),
            ]
        )
        lanes = (
            sites + terms.origin * warehouses + terms.destination,
            sites + plants * warehouses + terms.origin * retailers + terms.destination,
        )
        option = np.select([terms.kind == SOURCE, terms.kind == SERVE], lanes, terms.origin)
        keys = np.column_stack([terms.row, self._choice_of[option], option])
        keys, entry = np.unique(keys, axis=0, return_inverse=True)
        self._half, choice, self._option = keys.T
        self._fixed, self._per_unit = (
            np.bincount(entry.ravel(), terms.weight * own, len(keys)).astype(float)
            for own in (terms.kind != LOAD, terms.kind == LOAD)
        )
        self._loaded = np.flatnonzero(self._per_unit)
        is_first = np.diff(keys[:, :2], axis=0, prepend=-1).any(axis=1)
        self._starts, self._group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        self._group_half, self._group_choice = self._half[is_first], choice[is_first]

    def _least(self, domain: Domain) -> _Least:
        plants, warehouses = domain.echelons
        flags = [plants.allowed, warehouses.allowed, domain.sources.ravel()]
        is_allowed = np.concatenate(flags + [domain.serves.ravel()] * bool(self._retailers))
        required = np.append(plants.required, warehouses.required)
        opens = np.bincount(self._first_variant, required, self._sites) > 0
        is_made = np.concatenate([opens, opens[len(plants.allowed) :], [True] * self._retailers])
        low = np.append(plants.low[MEAN], warehouses.low[MEAN]) - self._margin
        high = np.append(plants.high[MEAN], warehouses.high[MEAN]) + self._margin
        value, site = self._fixed.copy(), self._option[self._loaded]
        per_unit = self._per_unit[self._loaded]
        value[self._loaded] += per_unit * np.where(per_unit > 0, low[site], high[site])
        is_listed = is_allowed[self._option]
        value[~is_listed] = np.inf
        by_group = np.minimum.reduceat(value, self._starts)
        listed = np.bincount(self._group, is_listed, len(by_group))
        options = np.bincount(self._choice_of, is_allowed, len(is_made))[self._group_choice]
        adds_nothing = (is_made[self._group_choice] == 0) | (listed < options) | (listed == 0)
        by_group[adds_nothing] = np.minimum(by_group[adds_nothing], 0.0)
        by_half = np.bincount(self._group_half, by_group, len(self.ceilings)).astype(float)
        return _Least(is_allowed, value, by_group, by_half)

    def least(self, domain: Domain) -> Floats:
        """By half: no design of the domain gives it less."""
        return self._least(domain).by_half

    def by_site(self, domain: Domain) -> tuple[Floats, Floats]:
        """By half: the least that each site adds if it opens, and the most that they all may."""
        least, is_site = self._least(domain), self._option < self._sites
        adds, own = np.zeros((len(self.ceilings), self._sites)), is_site & (least.by_entry < np.inf)
        adds[self._half[own], self._option[own]] = least.by_entry[own]
        of_lanes = least.by_group * ~is_site[self._starts]
        return adds, self.ceilings - np.bincount(self._group_half, of_lanes, len(adds))

    def narrow(self, domain: Domain) -> bool:
        """Drop the options and loads that a row has no room for. False on a contradiction."""
        is_allowed, value, by_group, by_half = self._least(domain)
        if (by_half > self.ceilings).any():
            return False
        room = (self.ceilings - by_half)[self._group_half] + by_group
        is_allowed[self._option[value > room[self._group]]] = False
        self._narrow_loads(domain, room[self._group[self._loaded]])
        is_due = np.zeros(self._sites + len(domain.serves) + self._retailers, bool)
        if (needs_entry := room < 0).any():  # these groups cannot do with adding nothing
            needs = np.bincount(self._group_choice, needs_entry, len(is_due))
            has = np.bincount(self._option, needs_entry[self._group], len(is_allowed))
            is_allowed &= has == needs[self._choice_of]
            is_due = needs > 0
        return self._store(domain, is_allowed, is_due)

    def _narrow_loads(self, domain: Domain, room: Floats) -> None:
        site, per_unit = self._option[self._loaded], self._per_unit[self._loaded]
        end, low = (room - self._fixed[self._loaded]) / per_unit, np.zeros(self._sites)
        high = np.full(self._sites, np.inf)
        np.minimum.at(high, site[per_unit > 0], end[per_unit > 0] + self._margin)
        np.maximum.at(low, site[per_unit < 0], end[per_unit < 0] - self._margin)
        for ranges, part in zip(domain.echelons, _parts(domain), strict=True):
            ranges.low[MEAN] = np.maximum(ranges.low[MEAN], low[part])
            ranges.high[MEAN] = np.minimum(ranges.high[MEAN], high[part])

    def _store(self, domain: Domain, is_allowed: Flags, is_due: Flags) -> bool:
        """`is_due` marks the choices that cannot be left unmade."""
        first, sites, plants = self._first_variant, self._sites, len(domain.sources)
        allowed, sources, serves = np.split(is_allowed, [sites, sites + domain.sources.size])
        domain.sources[:] = sources.reshape(domain.sources.shape)
        if self._retailers:  # a row that has no room for a whole retailer may have it for a share
            domain.serves &= serves.reshape(domain.serves.shape) | self._may_split
        opens = is_due[:sites].copy()
        opens[plants:] |= is_due[sites : sites + len(domain.serves)]
        variants: Indices = np.bincount(first[allowed], minlength=sites)
        required = allowed & (opens & (variants == 1))[first]
        for ranges, part in zip(domain.echelons, _parts(domain), strict=True):
            ranges.allowed[:] = allowed[part]
            ranges.required |= required[part]
        return bool(variants[opens].all())


def added_row_bounds(network: Network) -> RowBounds:
    """For `Network.derived`."""
    return RowBounds(network, network.added)


def _parts(domain: Domain) -> tuple[slice, slice]:
    return slice(len(domain.sources)), slice(len(domain.sources), None)
