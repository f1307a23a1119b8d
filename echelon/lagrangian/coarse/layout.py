"""A network laid out as lists of lanes, and the multipliers of the coarse bound."""

from typing import NamedTuple

import numpy as np

from echelon.lagrangian.fine import node
from echelon.lagrangian.fine.row_table import RowTable
from echelon.lagrangian.fine.rules import FIRST_ADDED, Rules
from echelon.network.curves import SiteCurves
from echelon.network.domain import Domain, rounding_slack
from echelon.network.scaled import MEAN, VARIANCE, Network
from echelon_support.arrays import Floats, Indices

# Stands in for a demand of 0, so that every retailer has a cost per unit. `slack` leaves room.
LEAST_DEMAND = 1e-18


class Layout(NamedTuple):
    """The data that no branch changes. Warehouse k's lanes are entries `start[k]:start[k + 1]`."""

    demand: Floats
    ratio: Floats  # variance per unit of demand
    start: Indices
    retailer: Indices
    freight: Floats  # per unit
    by_retailer: Indices  # the lanes again, by retailer and then by freight
    room: Floats  # by warehouse: its greatest load
    floor: Floats  # by site, plants first: its least load, where added rows may have raised that
    top_variance: Floats
    fixed_cost: Floats
    curves: SiteCurves
    plant_fixed_cost: Floats
    plant_curves: SiteCurves
    source_cost: Floats
    supply_cost: Floats  # (plants, suppliers)
    supplier_capacity: Floats
    counts: Floats  # by site, plants first: 1 if it counts towards the number of open sites
    first_variant: Indices  # by site: the first of the variants that share a site
    option: Indices  # by warehouse: equal for variants that differ only in their lanes
    rows: RowTable  # a retailer's columns are per unit of demand
    site_weights: Floats  # (rows, sites): of the rows whose only terms are open sites, else 0
    total_demand: float
    slack: float
    constant: float


def layout_of(network: Network, domain: Domain) -> Layout:
    demand, slack = np.maximum(network.demand, LEAST_DEMAND), rounding_slack(network)[:, 0]
    slack[MEAN] += LEAST_DEMAND * len(demand)
    owner, retailer = np.nonzero(domain.serves)
    freight = network.serve_cost[owner, retailer]
    order = np.lexsort((freight, owner))
    low = np.concatenate([ranges.low[MEAN] for ranges in domain.echelons])
    return Layout(
        demand=demand,
        ratio=network.variance / demand,
        start=np.searchsorted(owner, np.arange(len(domain.serves) + 1)),
        retailer=retailer[order],
        freight=freight[order],
        by_retailer=np.lexsort((freight[order], retailer[order])),
        room=domain.warehouses.high[MEAN] + slack[MEAN],
        floor=np.maximum(low - slack[MEAN], 0.0) * bool(network.added),
        top_variance=domain.warehouses.high[VARIANCE] + slack[VARIANCE] + 1e-300,
        fixed_cost=network.warehouses.fixed_cost,
        curves=network.warehouses.curves,
        plant_fixed_cost=network.plants.fixed_cost,
        plant_curves=network.plants.curves,
        source_cost=np.ascontiguousarray(network.source_cost),
        supply_cost=np.ascontiguousarray(network.supply_cost.T),
        supplier_capacity=network.supplier_capacity + slack[MEAN],
        counts=np.concatenate([~sites.forced for sites in network.echelons]).astype(float),
        first_variant=network.first_variant,
        option=network.warehouses.variants.option,
        rows=_rows_per_unit(network, demand),
        site_weights=network.derived(Rules).site_weights[: FIRST_ADDED + len(network.added)],
        total_demand=float(network.total[MEAN]),
        slack=float(slack[MEAN]),
        constant=network.constant,
    )


def _rows_per_unit(network: Network, demand: Floats) -> RowTable:
    """The first rows of the `Rules`. The relaxation has its own ways to hold the others."""
    table = network.derived(Rules).table
    rows = table.only(np.arange(len(table.limits)) < FIRST_ADDED + len(network.added))
    if rows.retailers:
        start = rows.start[rows.first_serve :]
        rows.weight[start[0] :] /= np.tile(demand, rows.warehouses).repeat(np.diff(start))
    return rows


class CoarseMultipliers(NamedTuple):
    """The Lagrange multipliers, or a subgradient, as named views into the one vector `flat`.

    Each comment gives the relaxed constraint. The multipliers of inequalities are at least 0.
    """

    flat: Floats
    retailer: Floats  # per unit of demand: the retailer's shares add up to 1
    site: Floats  # at a site's first variant: it opens at most once, or exactly once if required
    plant: Floats  # its load <= the top of its range, and <= the room in its warehouses
    supplier: Floats  # sales <= capacity
    row: Floats  # (2, rows): a row's sum >= its lower limit, and <= its upper one
    variance: Floats  # (2, plants): an open plant's variance >= the least, and <= the greatest
    price: Floats  # no part of `flat`: see `set_prices`


def multipliers_for(layout: Layout, flat: Floats | None = None) -> CoarseMultipliers:
    """Views into a copy of `flat`, or into zeros."""
    (plants, suppliers), sites = layout.supply_cost.shape, len(layout.counts)
    ends = np.cumsum(
        [len(layout.demand), sites, plants, suppliers, 2 * len(layout.rows.limits), 2 * plants]
    )
    flat = np.zeros(ends[-1]) if flat is None else flat.copy()
    *vectors, row, variance = np.split(flat, ends[:-1])
    pairs = row.reshape(2, -1), variance.reshape(2, plants)
    return CoarseMultipliers._make([flat, *vectors, *pairs, layout.rows.zero_prices()])


def initial_multipliers(network: Network, domain: Domain, layout: Layout) -> CoarseMultipliers:
    multipliers = multipliers_for(layout)
    multipliers.retailer[:] = node.initial_multipliers(network, domain).retailer / layout.demand
    return multipliers
