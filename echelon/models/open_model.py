"""The tight model as a problem for the toolkit, so that any constraint can join it."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from conic.choosing import chosen_model
from cvxlift.lifting.chain import REWRITING_SHARE, lift
from cvxlift.solvers.options import ProblemOptions
from cvxlift.solving.reformulation import solve_after
from cvxlift.solving.solution import Solution
from echelon.models.linear import TightModel
from echelon.models.misocp import ConeForm, rooted_amount, whole_root
from echelon.models.squares import Squares
from echelon.network.domain import Domain, roots
from echelon.network.scaled import MEAN, Assignment, Network
from echelon.options import Options
from echelon_support.arrays import Flags, Floats
from echelon_support.budget import Budget
from instances import Shipment


class OpenModel(TightModel):
    """Its expressions take the instance's row numbers, and are in the instance's units."""

    def __init__(self, network: Network, domain: Domain) -> None:
        super().__init__(network, domain)
        self.keep_open_sites_busy()  # a design names no idle site, so none may meet a constraint
        self._retailers = np.flatnonzero(network.instance.retailers.need_service())
        self._through: dict[bytes, list[cp.Expression]] = {}
        # A plant's variance is a square of its retailers' binaries, where demands are correlated.
        is_correlated = any(len(pool.shared) for pool in network.instance.demand.pools)
        self._members = Squares(self).members if is_correlated else None

    def through(self, amount: Floats) -> list[cp.Expression]:
        """An amount's sums. Flows equal these products, but only a product shows a root's cone."""
        if (key := amount.tobytes()) not in self._through:
            leg, below = self.lanes.source, self.served(amount)
            above = leg.leaving @ cp.multiply(self.source, below[leg.destination])
            self._through[key] = [above, below]
        return self._through[key]

    def opened(self, echelon: int, site: int) -> cp.Expression:
        sites = self.network.echelons[echelon]
        is_own = sites.site == site
        is_forced = sites.forced[is_own].any()
        return cp.Constant(1.0) if is_forced else _of(self.is_open[echelon], is_own)

    def supplied(self, supplier: int, plant: int) -> cp.Expression:
        leg, network = self.lanes.supply, self.network
        is_own = (leg.origin == supplier) & (network.plants.site[leg.destination] == plant)
        return network.amount_unit[MEAN] * _of(self.supply, is_own)

    def sourced(self, plant: int, warehouse: int) -> cp.Expression:
        leg, (plants, warehouses) = self.lanes.source, self.network.echelons
        is_own = plants.site[leg.origin] == plant
        return _of(self.source, is_own & (warehouses.site[leg.destination] == warehouse))

    def serves(self, warehouse: int, retailer: int) -> cp.Expression:
        leg = self.lanes.serve
        is_own = self.network.warehouses.site[leg.origin] == warehouse
        return _of(self.serve, is_own & (self._retailers[leg.destination] == retailer))

    def total_at(self, term: int, echelon: int, site: int) -> cp.Expression:
        """The site's mean or variance."""
        network, demand = self.network, self.network.instance.demand
        is_own = network.echelons[echelon].site == site
        if term == MEAN or self._members is None:
            sums = self.through(network.amount[term])[echelon]
            return network.amount_unit[term] * _of(sums, is_own)
        serves, amounts = is_own @ self._members[echelon], demand.amounts[:, self._retailers]
        own = sum(pool.volume**2 * amounts[pool.own] for pool in demand.pools)
        shared = np.vstack([pool.volume * amounts[pool.shared] for pool in demand.pools])
        return own @ serves + cp.sum_squares(shared @ serves)

    def joined_by(self, constraints: Sequence[cp.Constraint]) -> OpenModel:
        """A copy over the same variables, with these constraints too."""
        joined = copy.copy(self)
        joined.constraints, joined._carried = [*self.constraints, *constraints], {}
        return joined

    def add_roots(self, form: ConeForm) -> None:
        for root in roots(self.network, self.domain):
            amount = rooted_amount(self.network, root.term)
            value = cp.sqrt(self.through(amount)[root.echelon][root.site])
            if form.chords:
                below = form.chords_under(self, self.carried(amount), root.term, *root[:2])
                value = value if below is None else cp.maximum(value, below)
            self.cost += root.weight * whole_root(self, root, value, self.through)

    def in_money(self) -> cp.Problem:
        return cp.Problem(cp.Minimize(self.network.cost_unit * self.cost), self.constraints)

    def solve(
        self,
        form: ConeForm,
        options: Options,
        budget: Budget,
        progress: bool,
        start: Assignment | None = None,
    ) -> Solution:
        """Every root that is still typed as one is treated exactly. `start` gives the lanes."""
        rewriting = budget.for_stage(REWRITING_SHARE)
        lifted = lift(self.in_money(), binary_forms=True, budget=rewriting)
        self.ranked(lifted.model)
        exact = chosen_model(lifted, form.method)
        limits = ProblemOptions.among(vars(options), time_limit=budget.time_limit)
        lanes = start and dict(zip(self.binaries, self.lanes.used_by(start), strict=True))
        return solve_after(exact, budget.elapsed, limits, progress, lanes)

    def assignment(self) -> Assignment:
        """Of the variables' values."""
        return self.lanes.assignment(self.serve.value, self.source.value)

    def shipments(self) -> tuple[Shipment, ...]:
        """The purchases at the variables' values, stretched to balance each plant exactly."""
        network, leg = self.network, self.lanes.supply
        needed = network.amounts_at_sites(self.assignment())[0][MEAN] * network.amount_unit[MEAN]
        bought = np.where(self.supply.value > 1e-9, self.supply.value, 0.0)
        stretch = needed / np.maximum(leg.arriving @ bought, 1e-300)
        return tuple(
            Shipment(*pair, float(amount * stretch[plant]))
            for pair, plant, amount in zip(self._pairs(), leg.destination, bought, strict=True)
            if amount and needed[plant]
        )

    @property
    def variables(self) -> list[cp.Variable]:
        """Those that a design decides."""
        passes = self._members[0].variables() if self._members else []
        return [*self.is_open, *self.binaries, *self.flows, *passes, self.supply]

    def set_design(self, assignment: Assignment, shipments: Sequence[Shipment]) -> None:
        """Give the variables a design's values."""
        amounts, (serve, source) = (
            self.network.amounts_at_sites(assignment),
            self.lanes.used_by(assignment),
        )
        plant_of = assignment.plant_of[assignment.warehouse_of]
        passes = [(np.arange(self.is_open[0].size)[:, None] == plant_of).ravel()]
        flows = amounts[1][:, self.lanes.source.destination] * source
        plants = self.is_open[0].size
        is_open = np.split(assignment.open_sites(plants), [plants])
        values = [*is_open, serve, source, *flows, *passes * bool(self._members)]
        for variable, value in zip(self.variables[:-1], values, strict=True):
            variable.save_value(np.asarray(value, float))
        self.set_purchases(shipments)

    def set_purchases(self, shipments: Sequence[Shipment]) -> None:
        """Give the variables a design's purchases, which may differ from the solver's on a tie."""
        bought = {(each.supplier, each.plant): each.quantity for each in shipments}
        values = np.array([bought.get(pair, 0.0) for pair in self._pairs()])
        is_used = self.is_open[0].value[self.lanes.supply.destination]
        self.supply.save_value(values * is_used / self.network.amount_unit[MEAN])

    def _pairs(self) -> list[tuple[str, str]]:
        """The supplier and the plant of each lane between them."""
        leg, instance = self.lanes.supply, self.network.instance
        ends = zip(leg.origin, self.network.plants.site[leg.destination], strict=True)
        return [(instance.suppliers.names[s], instance.plants.names[p]) for s, p in ends]


def _of(expression: cp.Expression, is_own: Flags) -> cp.Expression:
    """The sum of these entries: one for each variant of a site."""
    rows = np.flatnonzero(is_own)
    if len(rows) > 1:
        return cp.sum(expression[rows])
    return expression[int(rows[0])] if len(rows) else cp.Constant(0.0)
