"""Breakpoints for every root of a network, by rule or by a guaranteed error."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cvxlift.terms.power import SQUARE_ROOT
from echelon.network.domain import Domain, InventoryRoot, roots
from echelon.network.local_search import true_cost
from echelon.network.scaled import MEAN, TERMS, VARIANCE, Assignment, Network
from echelon.network.scaling import simple_bound
from echelon.options import Options
from instances.result import Approximation, RootGrid
from piecewise.breakpoints import fewest_segments
from piecewise.chords import Chords

NEAR_ZERO = 1e-4  # of its range: where geometric breakpoints start if an argument has no least step


@dataclass(frozen=True)
class ChordGrid:
    """The chords that stand in for each root."""

    network: Network
    segments: tuple[int, int]  # for the mean and for the variance
    chords: dict[InventoryRoot, Chords]

    def _chosen(self, assignment: Assignment) -> Iterator[tuple[InventoryRoot, Chords, float]]:
        amounts = self.network.arguments_at_sites(assignment)
        for root, chords in self.chords.items():
            if amounts[root.echelon][:, root.site].any():
                yield root, chords, amounts[root.echelon][root.term, root.site]

    def shortfall(self, assignment: Assignment) -> float:
        """By how much the chords underprice a design, in money."""
        return self.network.cost_unit * math.fsum(
            root.weight * (chords.term.value(x) - chords.at(x))
            for root, chords, x in self._chosen(assignment)
        )

    def network_on_chords(self) -> Network:
        """The network with these chords in place of its roots, so that its optimum is Z1'."""
        # A chord from 0 leads up to each range. No design has an amount on it but 0.
        rows = {root: np.sqrt(np.union1d(0.0, c.points)) for root, c in self.chords.items()}
        width = max([2, *map(len, rows.values())])
        knots = [np.zeros((*sites.weight.shape, width)) for sites in self.network.echelons]
        for of_echelon in knots:  # the roots without chords cost nothing, or have no amount
            of_echelon[..., -1] = 1.0
        for root, row in rows.items():
            knots[root.echelon][root.term, root.site, -len(row) :] = row
        plants, warehouses = (
            replace(sites, curves=sites.curves._replace(knots=own))
            for sites, own in zip(self.network.echelons, knots, strict=True)
        )
        return replace(self.network, plants=plants, warehouses=warehouses)

    def within(self, domain: Domain) -> ChordGrid:
        """The same polylines, on the roots and ranges that are left in a part of the domain."""
        whole = {root[:3]: chords for root, chords in self.chords.items()}
        left = (root for root in roots(self.network, domain) if root[:3] in whole)
        return replace(self, chords={r: whole[r[:3]].restricted(r.low, r.high) for r in left})

    def value(self, assignment: Assignment) -> float:
        """A design's cost on the chords, in money, from the evaluator. Infinite if infeasible."""
        return true_cost(self.network, assignment) - self.shortfall(assignment)

    def refined_at(self, assignment: Assignment) -> ChordGrid | None:
        """A grid that is exact at this design, or None if this one already is."""
        finer = {
            root: refined
            for root, chords, x in self._chosen(assignment)
            if (refined := chords.refined_at(x, 1e-8 * x)) is not chords
        }
        if not finer:
            return None
        chords, kinds = self.chords | finer, self.network.kinds
        mean, variance = (
            max([count, *(c.segments for root, c in chords.items() if kinds[root.term] == kind)])
            for kind, count in enumerate(self.segments)
        )
        return ChordGrid(self.network, (mean, variance), chords)

    def error_bound(self) -> float:
        """The most by which the chords can underprice any design, in money."""
        errors = (_worst_error(self.network, *item) for item in self.chords.items())
        return math.fsum(errors) * self.network.cost_unit

    def describe(self, assignment: Assignment | None = None) -> Approximation:
        """Where a result's sites would not show a root's load, that of `assignment` is given."""
        network, stock = self.network, self.network.stock
        is_plain = not (stock or any(sites.has_rivals for sites in network.echelons))
        loads = {root: x for root, _, x in self._chosen(assignment)} if assignment else {}

        def in_user_units(root: InventoryRoot, chords: Chords) -> RootGrid:
            sites, kind = network.echelons[root.echelon], network.kinds[root.term]
            unit = stock.units[root.echelon][root.term, root.site] if stock else None
            unit = float(network.amount_unit[kind] if unit is None else unit)
            weight = float(root.weight * network.cost_unit / math.sqrt(unit))
            name = sites.variants.sites.names[sites.site[root.site]]
            points = tuple((chords.points * unit).tolist())
            grid = RootGrid(name, sites.kind, TERMS[kind], weight, points)
            if is_plain:
                return grid
            product = stock.costs[root.echelon][root.term].pool.product if stock else ""
            detail = ", ".join(filter(None, (product, sites.variants.detail(root.site))))
            load = float(loads[root] * unit) if root in loads else None
            return replace(grid, detail=detail, load=load)

        described = tuple(in_user_units(*item) for item in self.chords.items())
        return Approximation(*self.segments, self.error_bound(), described)


def _least_positive(network: Network, root: InventoryRoot) -> float:
    """No design gives the root an argument between 0 and this."""
    if network.has_splits:
        return root.low
    if network.stock is None:
        amounts = network.amount[root.term]
    else:
        cost = network.stock.costs[root.echelon][root.term]
        amounts = network.stock.amounts[cost.rooted] * cost.root_factor[root.site] ** 2
        if network.stock.amounts[cost.linear][:, amounts == 0].any():
            return root.low
    return min(max(root.low, amounts[amounts > 0].min(initial=root.high)), root.high)


def _worst_error(network: Network, root: InventoryRoot, chords: Chords) -> float:
    return root.weight * chords.restricted(_least_positive(network, root), root.high).max_error()


def _chords(network: Network, root: InventoryRoot, rule: str, segments: int) -> Chords:
    """The paper's chords run from 0 to a site's capacity, or else to the network's total."""
    if rule != "paper":
        least = _least_positive(network, root) or NEAR_ZERO * root.high
        return Chords.by_rule(SQUARE_ROOT, root.low, root.high, segments, rule, least)
    top = root.high
    if not network.stock:
        capacity = network.echelons[root.echelon].capacity[root.site]
        top = capacity if root.term == MEAN and capacity < math.inf else network.total[root.term]
    return Chords.by_rule(SQUARE_ROOT, 0.0, top, segments, rule)


def grid_for(network: Network, domain: Domain, options: Options) -> ChordGrid:
    rule = "balanced" if options.breakpoints == "adaptive" else str(options.breakpoints)
    if options.tolerance is not None:
        return grid_within(network, domain, rule, options.tolerance)
    assert options.mean_segments and options.variance_segments  # the options are resolved
    return make_grid(network, domain, rule, (options.mean_segments, options.variance_segments))


def make_grid(network: Network, domain: Domain, rule: str, segments: tuple[int, int]) -> ChordGrid:
    chords = {
        root: _chords(network, root, rule, segments[network.kinds[root.term]])
        for root in roots(network, domain)
    }
    return ChordGrid(network, segments, chords)


def grid_within(network: Network, domain: Domain, rule: str, tolerance: float) -> ChordGrid:
    """The grid with the fewest segments whose error is provably at most `tolerance` of Z1*."""
    all_roots = roots(network, domain)

    def error(kind: int, segments: int) -> float:
        return math.fsum(
            _worst_error(network, root, _chords(network, root, rule, segments))
            for root in all_roots
            if network.kinds[root.term] == kind
        )

    errors = [functools.partial(error, kind) for kind in (MEAN, VARIANCE)]
    mean, variance = fewest_segments(errors, tolerance, _floor(network, all_roots, domain), rule)
    return make_grid(network, domain, rule, (mean, variance))


def _floor(network: Network, all_roots: list[InventoryRoot], domain: Domain) -> float:
    """A lower bound on Z1* that needs no solve."""
    unavoidable = sum(
        root.weight * math.sqrt(root.low)
        for root in all_roots
        if domain.echelons[root.echelon].required[root.site]
    )
    return max(simple_bound(network), unavoidable)
