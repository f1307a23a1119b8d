"""The Lagrangian dual function of a node, and a subgradient. docs/search.md has the equations."""

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon.lagrangian.fine.covering import cover
from echelon.lagrangian.fine.curves import cost_at
from echelon.lagrangian.fine.fractional import make_shortlist
from echelon.lagrangian.fine.node import FineMultipliers, Node
from echelon.lagrangian.fine.pricing import all_fit, gather_items, price_pair, range_chord
from echelon.lagrangian.fine.row_table import (
    add_column,
    flow_column,
    serve_column,
    set_prices,
    source_column,
    supply_column,
)
from echelon.lagrangian.fine.workspace import Workspace
from echelon.network.scaled import MEAN, VARIANCE
from echelon_support.arrays import Flags, Floats, Indices

ROUNDING = 1e-14  # relative to the multipliers, and taken off the bound to cover cancellation


class FineSolution(NamedTuple):
    """The solution of the subproblems. Sites that stay closed still hold their best choice."""

    value: Floats  # by site: a lower bound on its reduced cost if it opens
    is_open: Flags
    amount: Floats  # (2, sites)
    pair_value: Floats  # (plants, warehouses): the same bound for each source
    plant_of: Indices  # by warehouse
    members: Indices  # (warehouses, candidates)
    shares: Floats  # the part taken of each member
    size: Indices
    supplier_of: Indices  # by plant
    scratch: Indices


def solution_for(node: Node) -> FineSolution:
    plants, warehouses = node.source_cost.shape
    sites, candidates = plants + warehouses, int(np.diff(node.knapsacks.start).max()) + 1
    return FineSolution(
        value=np.zeros(sites),
        is_open=np.zeros(sites, np.bool_),
        amount=np.zeros((2, sites)),
        pair_value=np.full((plants, warehouses), np.inf),
        plant_of=node.source_cost.argmin(axis=0),
        members=np.zeros((warehouses, candidates), np.int64),
        shares=np.zeros((warehouses, candidates)),
        size=np.zeros(warehouses, np.int64),
        supplier_of=np.zeros(plants, np.int64),
        scratch=np.zeros((2, sites), np.int64),
    )


@subroutine
def price_warehouse(
    node: Node,
    multipliers: FineMultipliers,
    workspace: Workspace,
    out: FineSolution,
    warehouse: int,
) -> None:
    """Find the warehouse's best plant and set, starting from the plant that was best before."""
    plants, sites, rows, price = len(node.source_cost), node.sites, node.rows, multipliers.price
    site, first = plants + warehouse, out.plant_of[warehouse]
    members, shares = out.members[warehouse], out.shares[warehouse]
    least = incumbent = np.inf
    if node.is_fractional:
        workspace.shortlist[0], keeps_floor = -1, node.knapsacks.keeps_floor[warehouse]
        items, _ = gather_items(node, multipliers, workspace, first, warehouse, keeps_floor)
        if keeps_floor or not all_fit(node, workspace, items, warehouse):
            make_shortlist(node, multipliers, workspace, warehouse)
    for turn in range(plants):
        plant = (first + turn) % plants
        if node.source_cost[plant, warehouse] == np.inf:
            continue
        bound = -np.inf
        if turn:
            # Changing the plant adds per_unit * load + per_variance * variance to a set's value.
            # The least of that over the ranges gives a bound, which often spares the knapsack.
            known = out.plant_of[warehouse]
            per_unit = node.source_cost[plant, warehouse] + multipliers.plant[MEAN, plant]
            per_unit -= node.source_cost[known, warehouse] + multipliers.plant[MEAN, known]
            per_unit += price[flow_column(rows, plant, warehouse)]
            per_unit -= price[flow_column(rows, known, warehouse)]
            per_variance = multipliers.plant[VARIANCE, plant] - multipliers.plant[VARIANCE, known]
            low, high = sites.low[MEAN, site], sites.high[MEAN, site]
            ends = sites.low if per_variance > 0 else sites.high
            change = min(per_unit * low, per_unit * high) + per_variance * ends[VARIANCE, site]
            ratio = node.ratio_range[0 if per_variance > 0 else 1]
            if ratio < np.inf:
                per_unit += per_variance * ratio
                change = max(change, min(per_unit * low, per_unit * high))
            change += multipliers.lane[plant, warehouse] - multipliers.lane[known, warehouse]
            change += price[source_column(rows, plant, warehouse)]
            change -= price[source_column(rows, known, warehouse)]
            bound = out.pair_value[known, warehouse] + change
        if bound < incumbent:
            bound, found, size = price_pair(
                node, multipliers, workspace, plant, warehouse, incumbent, members, shares
            )
            if found < incumbent:
                incumbent, out.plant_of[warehouse], out.size[warehouse] = found, plant, size
        out.pair_value[plant, warehouse] = bound
        least = min(least, bound)
    out.value[site] = least
    for term in range(2):
        total = node.knapsacks.settled[term, warehouse]
        for member in range(out.size[warehouse]):
            total += shares[member] * node.amount[term, members[member]]
        out.amount[term, site] = total


@subroutine
def price_plant(node: Node, multipliers: FineMultipliers, out: FineSolution, plant: int) -> None:
    """Minimise a plant's reduced cost. It is concave, so each amount takes an end of its range."""
    sites, purchase = node.sites, np.inf
    for supplier in range(len(node.supplier_capacity)):
        offer = node.supply_cost[supplier, plant] + multipliers.supplier[supplier]
        offer += multipliers.price[supply_column(node.rows, supplier, plant)]
        if offer < purchase:
            purchase, out.supplier_of[plant] = offer, supplier
    value = sites.fixed_cost[plant] + multipliers.price[plant]
    for term in range(2):
        rate = -multipliers.plant[term, plant]
        if term == MEAN and purchase < np.inf:  # without a supplier the range is already 0
            rate += purchase
        low, high = sites.low[term, plant], sites.high[term, plant]
        at_low = rate * low + cost_at(sites.curves, term, plant, low)
        at_high = rate * high + cost_at(sites.curves, term, plant, high)
        out.amount[term, plant] = low if at_low <= at_high else high
        value += min(at_low, at_high)
    for warehouse in range(multipliers.lane.shape[1]):
        value -= multipliers.lane[plant, warehouse]
    out.value[plant] = value


@subroutine
def lagrangian(
    node: Node,
    multipliers: FineMultipliers,
    workspace: Workspace,
    out: FineSolution,
    subgradient: FineMultipliers,
) -> float:
    """The lower bound at `multipliers`; infinite if the node is empty. Sets `subgradient` too.

    The term of each relaxed constraint is at most 0 for a feasible design. So the minimum of the
    cost plus these terms, which separates by site, is at most the cost of any design of the node.
    """
    sites, (plants, warehouses) = node.sites, node.source_cost.shape
    bound, rows, sums, is_priced = node.constant, node.rows, subgradient.row, False
    for row in range(len(sums)):
        multipliers.price[rows.first_serve + row] = multipliers.row[row]
        is_priced |= node.can_bind[row]
    if is_priced:
        set_prices(rows, multipliers.price)
    for index in range(len(multipliers.flat)):
        subgradient.flat[index] = 0.0
        bound -= ROUNDING * (1 + node.total_demand) * abs(multipliers.flat[index])
    for retailer in range(len(node.is_free)):
        if node.is_free[retailer]:
            bound += multipliers.retailer[retailer]
            subgradient.retailer[retailer] = 1.0
    for site in range(plants + warehouses):
        if sites.allowed[site] and site < plants:
            price_plant(node, multipliers, out, site)
        elif sites.allowed[site]:
            price_warehouse(node, multipliers, workspace, out, site - plants)
    need = node.total_demand - node.slack[MEAN]
    for echelon in range(2):
        first, last = echelon * plants, plants + echelon * warehouses
        bound += cover(sites, first, last, out.value, need, out.is_open, out.scratch)

    for plant in range(plants):
        if out.is_open[plant]:
            supplier, load = out.supplier_of[plant], out.amount[MEAN, plant]
            for term in range(2):
                subgradient.plant[term, plant] = -out.amount[term, plant]
            if load > 0:
                subgradient.supplier[supplier] += load
                add_column(rows, supply_column(rows, supplier, plant), load, sums)
            add_column(rows, plant, 1.0, sums)
            for warehouse in range(warehouses):
                subgradient.lane[plant, warehouse] = -1.0
    for supplier, capacity in enumerate(node.supplier_capacity):
        multiplier, sold = multipliers.supplier[supplier], subgradient.supplier[supplier]
        bound -= max(multiplier, 0.0) * capacity
        subgradient.supplier[supplier] = _violation(multiplier, sold, 0.0, capacity)
    for warehouse in range(warehouses):
        site, plant = plants + warehouse, out.plant_of[warehouse]
        if out.is_open[site]:
            for member in range(out.size[warehouse]):
                retailer, share = out.members[warehouse, member], out.shares[warehouse, member]
                subgradient.retailer[retailer] -= share
                if rows.retailers:
                    add_column(rows, serve_column(rows, warehouse, retailer), share, sums)
            for term in range(2):
                subgradient.plant[term, plant] += out.amount[term, site]
            subgradient.lane[plant, warehouse] += 1.0
            low, high, load = sites.low[MEAN, site], sites.high[MEAN, site], out.amount[MEAN, site]
            subgradient.load[warehouse] = _violation(multipliers.load[warehouse], load, low, high)
            variance = out.amount[VARIANCE, site]
            bound -= _variance_subgradient(node, multipliers, subgradient, warehouse, variance)
            add_column(rows, source_column(rows, plant, warehouse), 1.0, sums)
            add_column(rows, flow_column(rows, plant, warehouse), load, sums)
    for row in range(len(sums)):
        multiplier, low, high = multipliers.row[row], rows.limits[row, 0], rows.limits[row, 1]
        if multiplier:
            paid = multiplier * (high if multiplier > 0 else low)
            bound -= paid + ROUNDING * abs(paid)
        sums[row] = _violation(multiplier, sums[row], low, high)
    return bound


@subroutine
def _variance_subgradient(
    node: Node,
    multipliers: FineMultipliers,
    subgradient: FineMultipliers,
    warehouse: int,
    variance: float,
) -> float:
    """Set the subgradient of the two constraints on an open warehouse's variance.

    Returns a penalty to subtract from the bound if the chord's multiplier lies outside [0, 1].
    The r-algorithm has no bounds on its variables, so this is what leads it back.
    """
    sites, site = node.sites, len(node.source_cost) + warehouse
    low, high = sites.low[VARIANCE, site], sites.high[VARIANCE, site]
    multiplier = multipliers.variance[warehouse]
    subgradient.variance[warehouse] = _violation(multiplier, variance, low, high)
    rate, intercept = range_chord(node, site)
    over = rate * variance + intercept - cost_at(sites.curves, VARIANCE, site, variance)
    multiplier = multipliers.chord[warehouse]
    if 0 <= multiplier <= 1:
        subgradient.chord[warehouse] = over if multiplier else max(over, 0.0)
        return 0.0
    penalty = 0.02 * (rate * high + intercept)
    subgradient.chord[warehouse] = penalty if multiplier < 0 else -penalty
    return penalty * max(-multiplier, multiplier - 1)


@subroutine
def _violation(multiplier: float, amount: float, low: float, high: float) -> float:
    """The subgradient for low <= amount <= high. The multiplier's sign says which end counts."""
    if multiplier > 0 or (multiplier == 0 and amount > high):
        return amount - high
    return amount - low if multiplier < 0 or amount < low else 0.0
