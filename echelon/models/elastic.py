"""The least extra capacity that lets single sourcing fit, and where it goes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxlift.solvers.dispatch import solve_matrices
from cvxlift.solvers.matrix import to_matrices
from cvxlift.solvers.run import Request
from echelon.models.conflicts import MOST_LANES, conflict_among_rules, has_design, without_rules
from echelon.models.linear import share_variable
from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.budget import Budget
from instances.checks import ALLOW_SPLITS, infeasibility_reasons
from instances.columns import Lanes
from instances.evaluator import CAPACITY_TOLERANCE
from instances.instance import UNSPLITTABLE, Instance
from instances.supply import cheapest_supply

GAP = 1e-6
NOISE = 1e-5  # in units of the largest demand; a smaller bound may be the solver's rounding


@dataclass(frozen=True)
class Extra:
    """Capacity that one site lacks."""

    echelon: str
    name: str
    capacity: float
    needed: float


@dataclass(frozen=True)
class Shortfall:
    """The best repair found, None if there was none in time, and a bound on the least one."""

    extras: tuple[Extra, ...] | None
    bound: float = 0.0
    is_least: bool = False
    has_splits: bool = False

    def sentences(self) -> tuple[str, ...]:
        at_least = f"at least {self.bound:,.6g} is needed"
        if not self.extras:
            unknown = "where extra capacity would help was not worked out within the limits"
            return (f"{unknown}; {at_least}" if self.bound else unknown,)
        total = math.fsum(extra.needed - extra.capacity for extra in self.extras)
        if self.is_least:
            amount = f"the least extra capacity that makes it fit is {total:,.6g}"
        else:
            proof = f"; {at_least}" if self.bound else ""
            amount = f"extra capacity of {total:,.6g} makes it fit (not proven least{proof})"
        rules = "one warehouse for each retailer and one plant for each warehouse"
        if self.has_splits:
            rules = "the splits that are allowed and one plant for each warehouse"
        return (
            f"demand does not fit with {rules}: {amount}",
            *(
                f"raise {e.echelon} {e.name} from {e.capacity:,.12g} to {e.needed:,.12g} "
                f"(+{e.needed - e.capacity:,.6g})"
                for e in self.extras
            ),
        )


@dataclass(frozen=True)
class _Arcs:
    """Some of a leg's lanes, with the matrices that add them up at either end."""

    origin: Indices
    destination: Indices
    leaving: sparse.csr_array
    entering: sparse.csr_array

    @classmethod
    def between(cls, lanes: Lanes, origins: Flags, destinations: Flags) -> _Arcs:
        kept = origins[lanes.origin] & destinations[lanes.destination]
        origin, destination = lanes.origin[kept], lanes.destination[kept]
        ones, arcs = np.ones(len(origin)), np.arange(len(origin))
        leaving = sparse.csr_array((ones, (origin, arcs)), (len(origins), len(arcs)))
        entering = sparse.csr_array((ones, (destination, arcs)), (len(destinations), len(arcs)))
        return cls(origin, destination, leaving, entering)

    def reached(self) -> Flags:
        return np.asarray(self.entering.sum(axis=1) > 0)


def explain_infeasibility(instance: Instance, budget: Budget) -> tuple[str, ...]:
    """For a network that has no design: which rules conflict, or else what capacity it lacks."""
    return (*_causes(instance, budget), *if_split(instance, budget))


def if_split(instance: Instance, budget: Budget) -> tuple[str, ...]:
    """For a network that has no design: a sentence if single sourcing alone is to blame."""
    if instance.may_split.all() or {*UNSPLITTABLE} & {*instance.couplings()}:
        return ()
    relaxed = instance.replace(retailers=instance.retailers.replace(split_deliveries=1))
    if not has_design(relaxed, budget):
        return ()
    if (instance.retailers.split_deliveries == 0).any():
        return (
            "a design exists if split_deliveries is yes for every retailer, in their column too",
        )
    return (f"a design exists without single sourcing: {ALLOW_SPLITS}",)


def _causes(instance: Instance, budget: Budget) -> tuple[str, ...]:
    if instance.rules() and has_design(without_rules(instance), budget) is not False:
        return conflict_among_rules(instance, budget)
    shortfall = least_extra_capacity(instance, budget)
    if shortfall.extras:
        aside = (
            "that leaves out the pins, counts, CO2 cap and service rule, which may call for more"
        )
        return shortfall.sentences() + ((aside,) if instance.rules() else ())
    return infeasibility_reasons(instance) or shortfall.sentences()


def least_extra_capacity(instance: Instance, budget: Budget) -> Shortfall:
    """Minimise the sum of all overloads, whatever the rules. `extras` may be empty."""
    suppliers, plants, warehouses = instance.suppliers, instance.plants, instance.warehouses
    demand = instance.retailers.demand
    may_open = [~sites.has_status("closed") for sites in (plants, warehouses)]
    buying = _Arcs.between(instance.supplier_lanes, np.ones(len(suppliers), bool), may_open[0])
    feeding = _Arcs.between(instance.plant_lanes, buying.reached(), may_open[1])
    serving = _Arcs.between(instance.warehouse_lanes, feeding.reached(), demand > 0)
    if not demand.any():
        return Shortfall((), is_least=True)
    lanes = sum(len(arcs.origin) for arcs in (buying, feeding, serving))
    if (serving.reached() != (demand > 0)).any() or lanes > MOST_LANES or budget.stop_reason:
        return Shortfall(None)

    unit = demand.max()
    carried = demand[serving.destination] / unit
    is_whole = ~instance.may_split[serving.destination]
    serve = share_variable("serve", is_whole)
    source = cp.Variable(len(feeding.origin), boolean=True)
    ship, buy = (cp.Variable(len(arcs.origin), nonneg=True) for arcs in (feeding, buying))
    loads = (
        buying.leaving @ buy,
        feeding.leaving @ ship,
        serving.leaving @ cp.multiply(carried, serve),
    )
    most = (serving.leaving @ carried)[feeding.destination]
    constraints = [
        serve >= 0,
        serving.entering[demand > 0] @ serve == 1,
        feeding.entering[feeding.reached()] @ source == 1,
        ship <= cp.multiply(most, source),
        feeding.entering @ ship == loads[2],
        buying.entering @ buy == loads[1],
    ]
    overloads = []
    capacities = (suppliers.capacity, plants.capacity, warehouses.capacity)
    for capacity, load in zip(capacities, loads, strict=True):
        overloads.append(cp.Variable(len(capacity), nonneg=True))
        constraints.append(load - overloads[-1] <= np.minimum(capacity, demand.sum()) / unit)
    matrices = to_matrices(cp.Problem(cp.Minimize(cp.sum(cp.hstack(overloads))), constraints))
    run = solve_matrices(matrices, "highs", Request(budget, GAP))

    bound = run.bound * unit if NOISE < run.bound < math.inf else 0.0
    if run.solution is None:
        return Shortfall(None, bound)
    shares, fed = (
        matrices.values_of(serve, run.solution),
        matrices.values_of(source, run.solution) > 0.5,
    )
    served = np.where(is_whole, shares > 0.5, shares.clip(0))
    warehouse_load = serving.leaving @ (demand[serving.destination] * served)
    plant_load = feeding.leaving @ (warehouse_load[feeding.destination] * fed)
    extras = _extras(instance, plant_load, warehouse_load)
    total = math.fsum(extra.needed - extra.capacity for extra in extras)
    return Shortfall(extras, min(bound, total), total <= bound * (1 + 10 * GAP), not is_whole.all())


def _extras(instance: Instance, plant_load: Floats, warehouse_load: Floats) -> tuple[Extra, ...]:
    """The overloads of a design, from its own loads and not from the solver's rounded ones."""
    suppliers, plants = instance.suppliers, instance.plants
    has_lane = np.isfinite(instance.supplier_lanes.to_matrix(len(suppliers), len(plants)))
    flow = cheapest_supply(np.where(has_lane, 0.0, np.inf), suppliers.capacity, plant_load)
    unmet = np.maximum(plant_load - flow.sum(axis=0), 0.0)
    sold = flow.sum(axis=1) + np.bincount(has_lane.argmax(axis=0), unmet, len(suppliers))
    return tuple(
        Extra(echelon, sites.names[row], float(sites.capacity[row]), float(load[row]))
        for echelon, sites, load in (
            ("supplier", suppliers, sold),
            ("plant", plants, plant_load),
            ("warehouse", instance.warehouses, warehouse_load),
        )
        for row in np.flatnonzero(load > sites.capacity * (1 + CAPACITY_TOLERANCE))
    )
