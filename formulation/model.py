"""The variables and rows that every CVXPY formulation of the network has."""

from __future__ import annotations

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from formulation.domain import Domain, Root
from formulation.lanes import NetworkLanes
from formulation.matrix import MatrixModel, to_matrices
from formulation.network import MEAN, TERMS, Assignment, Network

# Sites decide most of the cost, and retailers least. The chords' binaries rank with the sources.
BRANCHING_PRIORITY = {"open_plant": 3, "open_warehouse": 2, "source": 1, "serve": 0, "route": 0}


class NetworkModel:
    """Everything but the inventory costs and the link from warehouses to plants.

    A subclass writes that link and fills `amount[0]`; `conic` and `piecewise` add the roots to
    `cost` and `constraints`. Equation numbers and symbols are those of the paper.
    """

    def __init__(self, network: Network, domain: Domain) -> None:
        self.network, self.domain = network, domain
        self.lanes = lanes = NetworkLanes.of(network, domain)
        plants, warehouses = network.plants.names, network.warehouses.names
        self.labels: dict[str, list[str]] = {
            "open_plant": list(plants),
            "open_warehouse": list(warehouses),
            "supply": lanes.supply.labels(network.instance.suppliers.names, plants),
            "source": lanes.source.labels(plants, warehouses),
            "serve": lanes.serve.labels(warehouses, network.retailer_names),
        }
        self.is_open = (
            cp.Variable(len(plants), "open_plant", boolean=True),  # y
            cp.Variable(len(warehouses), "open_warehouse", boolean=True),  # x
        )
        self.supply = cp.Variable(lanes.supply.count, "supply", nonneg=True)  # β
        self.source = cp.Variable(lanes.source.count, "source", boolean=True)  # w
        self.serve = cp.Variable(lanes.serve.count, "serve", boolean=True)  # z
        carried = network.amount[:, lanes.serve.destination]
        # By echelon and term: δ and η at plants, λ and π (equations 11 and 12) at warehouses.
        self.amount: list[list[cp.Expression]] = [
            [],
            [lanes.serve.leaving.multiply(row).tocsr() @ self.serve for row in carried],
        ]
        self.constraints: list[cp.Constraint] = [
            lanes.serve.arriving @ self.serve == 1,  # 8
            lanes.source.arriving @ self.source == self.is_open[1],  # 9
        ]
        self.cost: cp.Expression = (
            network.constant
            + network.plants.fixed_cost @ self.is_open[0]
            + network.warehouses.fixed_cost @ self.is_open[1]
            + (lanes.serve.unit_cost * carried[MEAN]) @ self.serve
        )

    def _buy_for_plants(self) -> None:
        leg, load = self.lanes.supply, self.amount[0][MEAN]
        if not leg.count:
            self.constraints.append(load == 0)
            return
        self.cost += leg.unit_cost @ self.supply
        self.constraints += [
            leg.arriving @ self.supply == load,  # 15
            leg.leaving @ self.supply <= self.network.supplier_capacity,  # 22
        ]

    def lane_variable(self, name: str, high: np.ndarray) -> cp.Variable:
        """A variable between 0 and `high` on each lane from a plant to a warehouse."""
        self.labels[name] = self.labels["source"]
        return cp.Variable(len(high), name, bounds=[np.zeros(len(high)), high])

    def argument(self, root: Root) -> cp.Expression:
        return self.amount[root.echelon][root.term][root.site]

    def switch(self, root: Root) -> cp.Expression:
        """1 if the root's site is open."""
        return self.is_open[root.echelon][root.site]

    def _exclude(self, assignment: Assignment) -> cp.Constraint:
        serve, source = self.lanes.used_by(assignment)
        used = serve.astype(float) @ self.serve + source.astype(float) @ self.source
        return used <= serve.sum() + source.sum() - 1

    def matrices(self, excluded: Sequence[Assignment] = ()) -> MatrixModel:
        constraints = self.constraints + [self._exclude(design) for design in excluded]
        matrices = to_matrices(cp.Problem(cp.Minimize(self.cost), constraints))
        for variable, first in matrices.variables:
            rank = BRANCHING_PRIORITY.get(variable.name(), BRANCHING_PRIORITY["source"])
            matrices.priority[first : first + variable.size] = rank
        return matrices


class TightModel(NetworkModel):
    """Mean and variance flow along the plants' lanes, within the ranges of the domain."""

    def __init__(self, network: Network, domain: Domain) -> None:
        super().__init__(network, domain)
        leg, ranges = self.lanes.source, domain.warehouses
        for term, name in enumerate(TERMS):
            low = ranges.low[term, leg.destination]
            high = np.minimum(
                ranges.high[term, leg.destination], domain.plants.high[term, leg.origin]
            )
            flow = self.lane_variable(f"{name}_flow", high)
            self.amount[0].append(leg.leaving @ flow)
            self.constraints += [
                leg.arriving @ flow == self.amount[1][term],
                flow >= cp.multiply(np.minimum(low, high), self.source),
                flow <= cp.multiply(high, self.source),
                self.amount[0][term] >= cp.multiply(domain.plants.low[term], self.is_open[0]),
                self.amount[0][term] <= cp.multiply(domain.plants.high[term], self.is_open[0]),
            ]
            if term == MEAN:
                self.cost += leg.unit_cost @ flow
        self.constraints += [
            self.serve <= self.is_open[1][self.lanes.serve.origin],
            self.source <= self.is_open[0][leg.origin],
        ]
        for sites, is_open in zip(domain.echelons, self.is_open, strict=True):
            self.constraints += [
                sites.high[MEAN] @ is_open >= network.total[MEAN],
                is_open >= sites.required.astype(float),
                is_open <= sites.allowed.astype(float),
            ]
        self._buy_for_plants()
