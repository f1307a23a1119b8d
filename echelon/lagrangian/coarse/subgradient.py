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
from echelon.network.scaling import MEAN, VARIANCE, Network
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
    per_load: float  # 1 over a warehouse's typical load


@subroutine
def _find_subgradient(relaxation: CoarseRelaxation, subgradient: CoarseMultipliers) -> None:
    """How far the solution violates each relaxed constraint; a retailer's as a share of it."""
    layout, scope, _, shortlists, out = relaxation
    (plants, warehouses), co2, emitted = out.used.shape, layout.co2, 0.0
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
        subgradient.open_count[0, 1] += layout.counts[plant]
        subgradient.site[layout.first_variant[plant]] += 1.0
        for supplier in range(len(subgradient.supplier)):
            bought = out.bought[plant, supplier]
            if supplier == out.last_supplier[plant]:
                bought += out.plant_load[plant] - out.usual[MEAN, plant]
            subgradient.supplier[supplier] += bought
            emitted += bought * co2.supply[supplier, plant]
        for warehouse in range(warehouses):
            left, entry = out.used[plant, warehouse], layout.start[warehouse]
            if left >= 0:
                subgradient.site[layout.first_variant[plants + warehouse]] += 1.0
                subgradient.open_count[1, 1] += layout.counts[plants + warehouse]
                emitted += left * co2.source[plant, warehouse]
            while left > 0 and entry < layout.start[warehouse + 1]:
                retailer = shortlists.retailer[out.order[plant, warehouse], entry]
                subgradient.retailer[retailer] -= min(left / layout.demand[retailer], 1.0)
                if co2.room < np.inf:
                    emitted += min(left, layout.demand[retailer]) * co2.serve[warehouse, retailer]
                left, entry = left - layout.demand[retailer], entry + 1
    for echelon in range(2):
        count = subgradient.open_count[echelon, 1]
        subgradient.open_count[echelon, 0] = scope.open_range[echelon, 0] - count
        subgradient.open_count[echelon, 1] = count - scope.open_range[echelon, 1]
    subgradient.co2[0] = emitted - co2.room


@subroutine
def _move_level(
    relaxation: CoarseRelaxation, state: CoarseAscentState, length: float, fixed_rise: float
) -> None:
    """Move all retailers' multipliers together, by a normalised step in that one direction.

    With nearly full plants the subgradient is small in that direction, though the optimum may be
    far away. `fixed_rise` is what the last step added to every warehouse's opening cost. It is
    passed on to the retailers, because otherwise all warehouses would close.
    """
    layout, multipliers = relaxation.layout, relaxation.multipliers
    unserved, level = 0.0, state.level
    for retailer in range(len(layout.demand)):
        unserved += state.subgradient.retailer[retailer] * layout.demand[retailer]
    level[0] += MOMENTUM * (unserved - level[0])
    level[1] = 0.95 * level[1] + 0.05 * unserved**2 if level[1] else unserved**2
    shift = LEVEL * length * level[0] / (math.sqrt(level[1]) + 1e-4 * layout.total_demand + 1e-9)
    shift += fixed_rise * state.per_load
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
        before = multipliers.open_count[1, 1] - multipliers.open_count[1, 0]
        for index in range(len(flat)):
            averages.multipliers[index] += share * flat[index]
            clipped = min(max(state.subgradient.flat[index], -state.cap[index]), state.cap[index])
            velocity[index] += MOMENTUM * (clipped - velocity[index])
            moved = flat[index] + length * state.scale[index] * velocity[index]
            flat[index] = max(moved, state.floor[index])
        after = multipliers.open_count[1, 1] - multipliers.open_count[1, 0]
        _move_level(relaxation, state, length, after - before)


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
        fine.supplier[:], fine.co2[:] = own.supplier, own.co2
        fine.plant[MEAN] = self.solution.per_unit + self.solution.shadow_price
        fine.plant[VARIANCE] = self.solution.per_variance
        return fine


class CoarseAscent:
    """One thread's scratch space. `unit_cost` is roughly what a unit of demand costs in all."""

    def __init__(self, layout: Layout, budget: Budget, unit_cost: float) -> None:
        self.layout, self.budget, self.unit_cost = layout, budget, unit_cost
        self.shortlists, self.solution = shortlists_for(layout), solution_for(layout)
        self._multiplier_count = len(multipliers_for(layout).flat)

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
        sizes = np.array([scope.high[MEAN].mean(), loads.mean()])
        counted = np.array([layout.counts[:plants].sum(), layout.counts[plants:].sum()])
        fewest, most = scope.open_range.T
        scale.retailer[:] = np.maximum(0.1 / layout.demand, 1.0)
        ways = np.append(scope.allowed[:plants], scope.sources.sum(axis=0))
        scale.site[:] = 0.3 * (np.bincount(layout.first_variant, ways, len(ways)) > 1)
        scale.site[:] *= np.append(scope.high[MEAN].mean(keepdims=True).repeat(plants), loads)
        scale.plant[:] = 1 / np.maximum(scope.high[MEAN], 1.0)
        scale.supplier[:] = 0.1 / np.maximum(layout.supplier_capacity, 1.0)
        scale.open_count[:] = 0.3 * (np.array([fewest > 0, most < counted]) * sizes).T
        scale.variance[:] = 1 / np.maximum(scope.high[VARIANCE], 1.0)
        scale.co2[:] = 2 * (layout.co2.room < np.inf) / len(layout.demand)
        floor.retailer[:] = floor.site[layout.first_variant[scope.required]] = -np.inf
        cap = multipliers_for(layout, np.full(len(scale.flat), CLIP))
        cap.plant[:] *= scope.high[MEAN]
        cap.open_count[:] *= 10  # equal sites open all at once, so clipping would bias this
        cap.variance[:] *= scope.high[VARIANCE]
        cap.co2[:] *= 0.1 * len(layout.demand)
        cap.supplier[:] *= 2 * layout.supplier_capacity
        return CoarseAscentState(
            multipliers_for(layout),
            np.zeros(len(scale.flat)),
            scale.flat,
            cap.flat,
            np.zeros(2),
            floor.flat,
            1 / float(layout.room.mean()),
        )
