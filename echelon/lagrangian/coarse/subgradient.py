"""Projected subgradient ascent with momentum on the coarse dual, with its solutions averaged."""

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon.lagrangian.coarse.continuous_knapsack import USUAL, copy_orders, shortlists_for
from echelon.lagrangian.coarse.estimated_bound import estimate
from echelon.lagrangian.coarse.exact_bound import certify, screen_all
from echelon.lagrangian.coarse.layout import (
    LEAST_DEMAND,
    CoarseMultipliers,
    Layout,
    multipliers_for,
)
from echelon.lagrangian.coarse.relaxation import CoarseRelaxation, CoarseSolution, solution_for
from echelon.lagrangian.coarse.scope import Scope
from echelon.lagrangian.compiling import kernel
from echelon.lagrangian.fine import node
from echelon.lagrangian.fine.row_table import (
    add_column,
    flow_column,
    serve_column,
    source_column,
    supply_column,
)
from echelon.lagrangian.fine.rules import CAP, Rules
from echelon.network.domain import Domain
from echelon.network.scaled import MEAN, VARIANCE, Network
from echelon_support.arrays import Floats
from echelon_support.budget import Budget

STEPS_PER_STAGE = 50
MOMENTUM = 0.3  # the part of the velocity that the newest subgradient replaces
MARGIN = 0.01  # of a unit's cost: lanes this near a shortlist stay on it during a stage
FORGETTING = 0.3  # the part of the averages that a stage replaces
PRICING_TOLERANCE = 1e-5  # of a warehouse's worth of cost
CHORD_TOLERANCE = 0.1  # the error allowed to the plants' chords, as a part of the gap
OVERSHOOT = 1.002  # the estimate runs a little above the certified bound
LEVEL = 0.5  # how far all retailers' multipliers move together, as a part of a step
CLIP = 3.0  # a subgradient's entry is clipped to this many retailers, warehouses or plants
LAST_STEP = 0.001  # of a unit's cost
WIDE_PACE = 30  # a wide row takes longer steps, since its multiplier moves few retailers


class CoarseAverages(NamedTuple):
    """Recent solutions and multipliers, averaged: roughly the scope's fractional optimum."""

    is_open: Floats  # by plant
    load: Floats  # by plant, counting 0 while closed
    source: Floats  # (plants, warehouses)
    multipliers: Floats
    value: Floats  # one number


class CoarseAscentState(NamedTuple):
    subgradient: CoarseMultipliers
    velocity: Floats
    scale: Floats  # by multiplier: how far it moves for a unit of subgradient
    cap: Floats  # on each entry, or large sites that all open at once would cause a huge step
    level: Floats  # the running mean, and mean square, of the demand left unserved
    floor: Floats  # by multiplier: 0, or minus infinity if it is signed
    lift: Floats  # by multiplier: what a unit of it adds to a unit's cost at all full warehouses


@subroutine
def _find_subgradient(relaxation: CoarseRelaxation, subgradient: CoarseMultipliers) -> None:
    """How far the solution violates each relaxed constraint; a retailer's as a share of it."""
    layout, scope, _, shortlists, out = relaxation
    (plants, warehouses), rows, sums = out.used.shape, layout.rows, subgradient.row[1]
    for index in range(len(subgradient.flat)):
        subgradient.flat[index] = 0.0
    for retailer in range(len(layout.demand)):
        subgradient.retailer[retailer] = 1.0
    for site in range(plants + warehouses):
        subgradient.site[site] = -1.0
    for supplier in range(len(subgradient.supplier)):
        subgradient.supplier[supplier] = -layout.supplier_capacity[supplier]
    for plant in range(plants):
        if not out.is_open[plant]:
            continue
        subgradient.plant[plant] = out.plant_load[plant] - out.quota[plant]
        subgradient.variance[0, plant] = scope.low[VARIANCE, plant] - out.plant_variance[plant]
        subgradient.variance[1, plant] = out.plant_variance[plant] - scope.high[VARIANCE, plant]
        add_column(rows, plant, 1.0, sums)
        subgradient.site[layout.first_variant[plant]] += 1.0
        for supplier in range(len(subgradient.supplier)):
            bought = out.bought[plant, supplier]
            if supplier == out.last_supplier[plant]:
                bought += out.plant_load[plant] - out.usual[MEAN, plant]
            subgradient.supplier[supplier] += bought
            add_column(rows, supply_column(rows, supplier, plant), bought, sums)
        for warehouse in range(warehouses):
            left, entry = out.used[plant, warehouse], layout.start[warehouse]
            if left >= 0:
                subgradient.site[layout.first_variant[plants + warehouse]] += 1.0
                add_column(rows, source_column(rows, plant, warehouse), 1.0, sums)
                add_column(rows, flow_column(rows, plant, warehouse), left, sums)
            while left > 0 and entry < layout.start[warehouse + 1]:
                retailer = shortlists.retailer[out.order[plant, warehouse], entry]
                subgradient.retailer[retailer] -= min(left / layout.demand[retailer], 1.0)
                if rows.retailers:
                    units = min(left, layout.demand[retailer])
                    add_column(rows, serve_column(rows, warehouse, retailer), units, sums)
                left, entry = left - layout.demand[retailer], entry + 1
    for row in range(len(sums)):
        subgradient.row[0, row] = scope.limits[row, 0] - sums[row]
        sums[row] -= scope.limits[row, 1]


@subroutine
def _move_level(
    relaxation: CoarseRelaxation, state: CoarseAscentState, length: float, rise: float
) -> None:
    """Move all retailers' multipliers together, by a normalised step in that one direction.

    With nearly full plants the subgradient is small in that direction, though the optimum may be
    far away. `rise` is what the rows' last step added to a unit's cost at the warehouses. It is
    passed on to the retailers, because otherwise all warehouses would close.
    """
    layout, multipliers = relaxation.layout, relaxation.multipliers
    unserved, level = 0.0, state.level
    for retailer in range(len(layout.demand)):
        unserved += state.subgradient.retailer[retailer] * layout.demand[retailer]
    level[0] += MOMENTUM * (unserved - level[0])
    level[1] = 0.95 * level[1] + 0.05 * unserved**2 if level[1] else unserved**2
    shift = LEVEL * length * level[0] / (math.sqrt(level[1]) + 1e-4 * layout.total_demand + 1e-9)
    shift += rise
    for retailer in range(len(layout.demand)):
        multipliers.retailer[retailer] += shift


@kernel
def subgradient_steps(
    relaxation: CoarseRelaxation,
    state: CoarseAscentState,
    averages: CoarseAverages,
    steps: int,
    length: float,
    margin: float,
) -> None:
    """Screen the lanes, then take `steps` subgradient steps with momentum, and average them."""
    layout, _scope, multipliers, shortlists, out = relaxation
    flat, velocity, share = multipliers.flat, state.velocity, 1 / steps
    screen_all(relaxation, margin)
    copy_orders(layout, shortlists)
    for _ in range(steps):
        averages.value[0] += share * estimate(relaxation)
        _find_subgradient(relaxation, state.subgradient)
        for plant in range(len(out.is_open)):
            if out.is_open[plant]:
                averages.is_open[plant] += share
                averages.load[plant] += share * out.plant_load[plant]
                for warehouse in range(len(layout.room)):
                    averages.source[plant, warehouse] += share * (out.used[plant, warehouse] >= 0)
        rise = 0.0
        for index in range(len(flat)):
            averages.multipliers[index] += share * flat[index]
            clipped = min(max(state.subgradient.flat[index], -state.cap[index]), state.cap[index])
            velocity[index] += MOMENTUM * (clipped - velocity[index])
            moved = flat[index] + length * state.scale[index] * velocity[index]
            moved = max(moved, state.floor[index])
            flat[index], rise = moved, rise + state.lift[index] * (moved - flat[index])
        _move_level(relaxation, state, length, rise)


@dataclass(frozen=True)
class WarmStart:
    """Where an ascent begins, or ended."""

    multipliers: Floats
    usual: Floats  # (2, plants)


@dataclass(frozen=True)
class CoarseDual:
    """A certified bound, its multipliers and subproblems, and the averages on the way there."""

    bound: float
    estimate: float  # what the ascent took the bound to be
    multipliers: CoarseMultipliers
    solution: CoarseSolution
    usual: Floats  # (2, warehouses): mean and variance, if open
    is_open: Floats  # by site
    source: Floats
    load: Floats  # by plant, while open
    loss: Floats  # by plant: how far its certified value lies under the estimated one

    @property
    def start(self) -> WarmStart:
        usual = np.array([self.load, self.solution.usual[VARIANCE]])
        return WarmStart(self.multipliers.flat, usual)

    def fine_multipliers(self, network: Network) -> node.FineMultipliers:
        """Multipliers that the fine bound can start from."""
        fine, own = node.multipliers_for(network), self.multipliers
        fine.retailer[:] = own.retailer * np.maximum(network.demand, LEAST_DEMAND)
        fine.supplier[:] = own.supplier
        # The counts' multipliers belong to the scope's limits, which the fine search lacks.
        fine.row[CAP : own.row.shape[1]] = (own.row[1] - own.row[0])[CAP:]
        fine.plant[MEAN] = self.solution.per_unit + self.solution.shadow_price
        fine.plant[VARIANCE] = self.solution.per_variance
        return fine


class CoarseAscent:
    """One thread's scratch space. `unit_cost` is roughly what a unit of demand costs in all."""

    def __init__(
        self, network: Network, domain: Domain, layout: Layout, budget: Budget, unit_cost: float
    ) -> None:
        self.layout, self.budget, self.unit_cost = layout, budget, unit_cost
        self.shortlists, self.solution = shortlists_for(layout), solution_for(layout)
        self._multiplier_count = len(multipliers_for(layout).flat)
        rules, own, unfloored = (
            network.derived(Rules),
            slice(len(layout.rows.limits)),
            domain.copy(),
        )
        unfloored.warehouses.low[:] = 0.0  # as in a warehouse's subproblem
        self._row_ranges, self._curvature = rules.ranges(unfloored)[own], rules.curvature[own]
        self._opening, self._filling = (sizes[own] for sizes in rules.sizes)
        self._is_wide = rules.is_wide[own]
        self._lift = rules.per_unit_of_room(layout.room)[own]

    def ascend(
        self, scope: Scope, start: WarmStart, stages: int, step: float, target: float
    ) -> CoarseDual:
        """Ascend in `stages` of ever shorter steps, the first a `step` of a unit's cost."""
        layout, out, state = self.layout, self.solution, self._initial_state(scope)
        projected = np.maximum(start.multipliers, state.floor) * (state.scale > 0)
        multipliers = multipliers_for(layout, projected)
        out.usual[:] = np.maximum(np.clip(start.usual, scope.low, scope.high), 1e-9)
        relaxation = CoarseRelaxation(layout, scope, multipliers, self.shortlists, out)
        mean, weight, margin = self._zeros(), 0.0, MARGIN * self.unit_cost
        for length in self.unit_cost * np.geomspace(step, LAST_STEP, stages):
            latest = self._zeros()
            subgradient_steps(relaxation, state, latest, STEPS_PER_STAGE, length, margin)
            used = latest.is_open > 0
            load = np.maximum(latest.load[used] / latest.is_open[used], 1e-9)
            out.usual[MEAN, used] += FORGETTING * (load - out.usual[MEAN, used])
            weight = (1 - FORGETTING) * weight + 1
            for average, part in zip(mean[:3], latest, strict=False):
                average += (part - average) / weight
            if self.budget.stop_reason or not latest.value[0] < OVERSHOOT * target:
                break
        multipliers.flat[:] = np.maximum(latest.multipliers, state.floor)
        final = self._zeros()
        subgradient_steps(relaxation, state, final, 2, 0.0, 0.0)
        estimated, expected = float(final.value[0]), out.plant_value.copy()
        bound = certify(relaxation, *self._tolerances(abs(target - estimated)))
        is_usable = scope.allowed[: len(expected)] & np.isfinite(out.plant_value)
        loss = np.subtract(expected, out.plant_value, out=np.zeros(len(expected)), where=is_usable)
        load = scope.high[MEAN].copy()
        np.divide(mean.load, mean.is_open, out=load, where=mean.is_open > 0)
        is_open = np.concatenate([mean.is_open, mean.source.sum(axis=0)])
        usual, solution = self.shortlists.usual[USUAL].copy(), copy.deepcopy(out)
        return CoarseDual(
            bound, estimated, multipliers, solution, usual, is_open, mean.source, load, loss
        )

    def _tolerances(self, gap: float) -> tuple[float, float]:
        """How closely to price a warehouse, and a plant's safety stock."""
        tolerance = PRICING_TOLERANCE * self.unit_cost * float(self.layout.room.mean())
        gap = min(gap, 0.01 * self.unit_cost * len(self.layout.demand))
        for_each_plant = CHORD_TOLERANCE * gap / max(self.solution.is_open.sum(), 1)
        return tolerance, max(for_each_plant, tolerance)

    def _zeros(self) -> CoarseAverages:
        plants, _ = shape = self.layout.source_cost.shape
        return CoarseAverages(*map(np.zeros, (plants, plants, shape, self._multiplier_count, 1)))

    def _initial_state(self, scope: Scope) -> CoarseAscentState:
        """The scales let one step length, a cost per unit of demand, suit every multiplier."""
        layout, plants = self.layout, len(scope.sources)
        scale, floor = multipliers_for(layout), multipliers_for(layout)
        loads, first = np.zeros(len(layout.counts)), layout.first_variant[plants:]
        np.maximum.at(loads, first, layout.room)
        loads = np.minimum(loads[first], layout.total_demand / math.sqrt(len(np.unique(first))))
        scale.retailer[:] = np.maximum(0.1 / layout.demand, 1.0)
        ways = np.append(scope.allowed[:plants], scope.sources.sum(axis=0))
        scale.site[:] = 0.3 * (np.bincount(layout.first_variant, ways, len(ways)) > 1)
        scale.site[:] *= np.append(scope.high[MEAN].mean(keepdims=True).repeat(plants), loads)
        scale.plant[:] = 1 / np.maximum(scope.high[MEAN], 1.0)
        scale.supplier[:] = 0.1 / np.maximum(layout.supplier_capacity, 1.0)
        can_bind = np.array(
            [
                scope.limits[:, 0] > self._row_ranges[:, 0],
                scope.limits[:, 1] < self._row_ranges[:, 1],
            ]
        )
        opened = self._opening @ np.append(scope.high[MEAN], loads)
        stiffness = (self._opening**3).sum(axis=1) / (0.3 * opened + 1e-9) + self._curvature / 2
        scale.row[:] = can_bind / (stiffness + 1e-12)
        scale.row[:, self._is_wide] *= WIDE_PACE
        scale.variance[:] = 1 / np.maximum(scope.high[VARIANCE], 1.0)
        floor.retailer[:] = floor.site[layout.first_variant[scope.required]] = -np.inf
        cap = multipliers_for(layout, np.full(len(scale.flat), CLIP))
        cap.plant[:] *= scope.high[MEAN]
        # Equal sites open all at once, so a tighter cap would bias a row that counts them.
        filled = np.maximum(self._filling.max(axis=1), 0.06 * self._filling.sum(axis=1))
        cap.row[:] *= 10 * self._opening.max(axis=1) + filled
        cap.variance[:] *= scope.high[VARIANCE]
        cap.supplier[:] *= 2 * layout.supplier_capacity
        lift = multipliers_for(layout)
        lift.row[:] = -self._lift, self._lift
        return CoarseAscentState(
            multipliers_for(layout),
            np.zeros(len(scale.flat)),
            scale.flat,
            cap.flat,
            np.zeros(2),
            floor.flat,
            lift.flat,
        )
