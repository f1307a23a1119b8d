"""How the coarse heuristics keep to each row."""

from typing import NamedTuple

import numpy as np

from echelon.lagrangian.coarse.layout import Layout
from echelon.lagrangian.fine.rules import Rules
from echelon.network.domain import Domain
from echelon.network.scaled import Network
from echelon_support.arrays import Flags, Floats, Indices


class RowRoles(NamedTuple):
    """By row. One that is neither of sites nor priced is kept by the domain's sites and loads."""

    is_of_sites: Flags  # sites and sources alone decide it
    is_priced: Flags  # the flows' costs hold it at its multiplier
    is_cap: Flags
    is_followed: Flags  # the annealing of locations pays a penalty for breaking it
    is_rounded: Flags  # and so does rounding
    can_be_firm: Flags  # a wide row, which rounding can hardly mend
    opening: Floats  # what a warehouse in it typically adds by opening
    required: Indices  # the warehouses that the added rows may need open
    supply_co2: Floats  # the excess, by supplier and plant


def roles_of(network: Network, domain: Domain, layout: Layout) -> RowRoles:
    rules, own = network.derived(Rules), slice(len(layout.rows.limits))
    opening, filling = (sizes[own] for sizes in rules.sizes)
    is_of_sites, can_bind = filling.max(axis=1) == 0, rules.binding(domain)[own]
    is_followed = can_bind | (rules.is_added[own] & is_of_sites)
    is_followed[0] = False  # the plants in use are given
    opening = opening[:, len(layout.source_cost) :]
    typical = opening.sum(axis=1) / np.maximum((opening > 0).sum(axis=1), 1)
    return RowRoles(
        is_of_sites=is_of_sites,
        is_priced=can_bind & ~is_of_sites,
        is_cap=rules.is_cap[own],
        is_followed=is_followed,
        is_rounded=rules.is_added[own] & ~is_of_sites,
        can_be_firm=rules.is_wide[own] & can_bind,
        opening=np.where(typical > 0, typical, 1.0),
        required=np.flatnonzero(domain.warehouses.required & bool(network.added)),
        supply_co2=rules.co2.supply,
    )
