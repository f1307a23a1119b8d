"""The variables and rows that every CVXPY formulation of the network has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from conic.exact import with_exact_terms
from cvxlift.lifting.chain import lift
from cvxlift.solvers.matrix import MatrixModel, to_matrices
from echelon.network.domain import Domain, InventoryRoot, amount_ranges
from echelon.network.lanes import Leg, NetworkLanes
from echelon.network.rows import LOAD, OPEN, SERVE, SOURCE
from echelon.network.scaled import MEAN, TERMS, Network
from echelon_support.arrays import Flags, Floats, Indices
from instances.frozen import FrozenMap
from piecewise.blocks import encode
from piecewise.chords import Chords

# Sites decide most of the cost, and retailers least. "chord" stands for the encodings' binaries.
BRANCHING_PRIORITY = {"open_plant": 4, "open_warehouse": 3, "source": 2, "chord": 1, "serve": 0}
MOST_LANES_WHEN_SMALL = 300
Ends = list[tuple[Floats, Floats]]


def is_crowded(network: Network, domain: Domain) -> bool:
    """Whether demand fills at least half of all the warehouses' room."""
    return bool(2 * network.total[MEAN] >= domain.warehouses.high[MEAN].sum())


def lanes_to_tie(network: Network, domain: Domain, leg: Leg) -> Indices:
    """The serving lanes that get a row "only from an open warehouse".

    Capacity rows imply it. In a small network that must open most of its warehouses anyway, it
    slows each LP more than it lifts the bound.
    """
    if is_crowded(network, domain) and leg.count <= MOST_LANES_WHEN_SMALL:
        return np.flatnonzero(network.is_weightless()[leg.destination])
    return np.arange(leg.count)


def _numbered(is_usable: Flags) -> Indices:
    """Each lane's place in its `Leg`, or -1."""
    return np.where(is_usable, np.cumsum(is_usable).reshape(is_usable.shape) - 1, -1)


def share_variable(name: str, is_whole: Flags) -> cp.Variable:
    """Binary where a retailer may not split. Other entries need a row that keeps them >= 0."""
    if is_whole.all() or not is_whole.any():
        return cp.Variable(len(is_whole), name, boolean=bool(is_whole.all()))
    return cp.Variable(len(is_whole), name, boolean=np.nonzero(is_whole))


class Carried(NamedTuple):
    """An amount by retailer. By echelon: its sums, and their least and greatest at an open site."""

    amount: Floats
    sums: list[cp.Expression]
    ends: Ends


class NetworkModel(ABC):
    """Everything but the inventory costs and the link from warehouses to plants.

    A subclass writes that link and fills `amount[0]`; `misocp` and `milp` add the roots to
    `cost` and `constraints`. Equation numbers and symbols are those of the paper.
    """

    priorities: Mapping[str, int] = FrozenMap()
    cone_method = "cuts"  # by which the toolkit writes the roots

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
        self.serve = share_variable("serve", lanes.is_whole)  # z
        carried = network.amount[:, lanes.serve.destination]
        # By echelon and term: δ and η at plants, λ and π (equations 11 and 12) at warehouses.
        self.amount: list[list[cp.Expression]] = [[], list(map(self.served, network.amount))]
        self._carried: dict[bytes, Carried] = {}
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
        self.co2: cp.Expression = (lanes.serve.of(network.serve_co2) * carried[MEAN]) @ self.serve
        if network.has_splits:
            self.constraints.append(self.serve >= 0)
        self._count_sites()

    def _count_sites(self) -> None:
        network = self.network
        for sites, is_open in zip(network.echelons, self.is_open, strict=True):
            if sites.has_rivals:
                entries = np.ones(is_open.size), (sites.site, np.arange(is_open.size))
                self.constraints.append(sparse.csr_array(entries) @ is_open <= 1)
        for echelon in filter(network.is_counted, range(2)):
            least, most = network.open_range[echelon]
            count = (~network.echelons[echelon].forced).astype(float) @ self.is_open[echelon]
            self.constraints += [count >= least, count <= most]
        if network.gains_by_opening.any():
            self.keep_open_sites_busy()

    def keep_open_sites_busy(self) -> None:
        may_idle = self.network.may_idle.astype(float)
        self.constraints += [
            self.is_open[0] <= self.lanes.source.leaving @ self.source,
            self.is_open[1] <= self.lanes.serve.leaving @ self.serve + may_idle,
        ]

    def _hold_added_rows(self) -> None:
        rows, sites = self.network.added, np.arange(len(self.network.first_variant))[:, None]
        quantities = {
            OPEN: (cp.hstack(self.is_open), sites),
            LOAD: (cp.hstack([each[MEAN] for each in self.amount]), sites),
            SOURCE: (self.source, _numbered(self.domain.sources)),
            SERVE: (self.serve, _numbered(self.domain.serves)),
        }
        sums: cp.Expression = cp.Constant(np.zeros(len(rows)))
        for kind, (quantity, places) in quantities.items():
            terms = rows.terms.taken(rows.terms.kind == kind)
            place = places[terms.origin, terms.destination]
            entries = terms.weight[place >= 0], (terms.row[place >= 0], place[place >= 0])
            sums += sparse.csr_array(entries, (len(rows), quantity.size)) @ quantity
        for sign, ends in zip((-1, 1), rows.limits.T, strict=True):
            if len(limited := np.flatnonzero(np.isfinite(ends))):
                self.constraints.append(sign * sums[limited] <= sign * ends[limited])

    def _buy_for_plants(self) -> None:
        """Comes after the link, because purchases complete the CO2 that the cap limits."""
        if self.network.added:  # these may hold the plants' loads too
            self._hold_added_rows()
        leg, load = self.lanes.supply, self.amount[0][MEAN]
        if self.network.is_capped:
            if leg.count:
                self.co2 += leg.of(self.network.supply_co2) @ self.supply
            self.constraints.append(self.co2 <= self.network.co2_cap)
        if not leg.count:
            self.constraints.append(load == 0)
            return
        self.cost += leg.unit_cost @ self.supply
        self.constraints += [
            leg.arriving @ self.supply == load,  # 15
            leg.leaving @ self.supply <= self.network.supplier_capacity,  # 22
        ]

    def lane_variable(self, name: str, high: Floats, low: Floats | float = 0.0) -> cp.Variable:
        """A variable on each lane from a plant to a warehouse. Its bounds take in 0."""
        self.labels[name] = self.labels["source"]
        bounds = [np.minimum(low, np.zeros(len(high))), np.maximum(high, 0.0)]
        return cp.Variable(len(high), name, bounds=bounds)

    def carried(self, amount: Floats) -> Carried:
        """The sums of any amount by retailer at the plants and at the warehouses."""
        if (key := amount.tobytes()) not in self._carried:
            network, ranges = self.network, self.domain.echelons
            for term, known in enumerate(network.amount):
                if np.allclose(amount, known, rtol=1e-12, atol=0):
                    ends = [(each.low[term], each.high[term]) for each in ranges]
                    return Carried(amount, [sums[term] for sums in self.amount], ends)
            found = (amount_ranges(network, self.domain, e, amount[None]) for e in range(2))
            ends = [(low[0], high[0]) for low, high in found]
            below = self.served(amount)
            above = self.pass_on(f"amount{len(self._carried) + 1}", amount, below, ends)
            self._carried[key] = Carried(amount, [above, below], ends)
        return self._carried[key]

    def sums_of(self, amount: Floats) -> list[cp.Expression]:
        return self.carried(amount).sums

    def served(self, amount: Floats) -> cp.Expression:
        leg = self.lanes.serve
        return leg.leaving.multiply(amount[leg.destination]).tocsr() @ self.serve

    @abstractmethod
    def pass_on(self, name: str, amount: Floats, below: cp.Expression, ends: Ends) -> cp.Expression:
        """The plants' sums of an amount, whose sums at the warehouses are `below`."""

    def polyline(
        self, root: InventoryRoot, x: cp.Expression, chords: Chords, encoding: str
    ) -> cp.Expression:
        """The chords' value at `x`, or 0 if the root's site is closed."""
        is_open = self.is_open[root.echelon][root.site : root.site + 1]
        value, constraints = encode(x, chords, encoding, is_open, root.label(self.network))
        self.constraints += constraints
        return value

    def ranges_of(self, domain: Domain) -> list[cp.Constraint]:
        """Rows that open the sites and hold their amounts as `domain` says."""
        rows = []
        for echelon, ranges in enumerate(domain.echelons):
            amounts, is_open = self.amount[echelon], self.is_open[echelon]
            rows.append(is_open >= ranges.required.astype(float))
            rows.append(is_open <= ranges.allowed.astype(float))
            for amount, low, high in zip(amounts, ranges.low, ranges.high, strict=True):
                rows += [amount >= cp.multiply(low, is_open), amount <= cp.multiply(high, is_open)]
        return rows

    @property
    def binaries(self) -> tuple[cp.Variable, cp.Variable]:
        """Those that decide a design, in the order of `NetworkLanes.used_by`."""
        return self.serve, self.source

    def matrices(self) -> MatrixModel:
        problem = cp.Problem(cp.Minimize(self.cost), self.constraints)
        if problem.is_dcp():  # it has no root to write
            return self.ranked(to_matrices(problem))
        return self.ranked(with_exact_terms(lift(problem), self.cone_method).model)

    def ranked(self, matrices: MatrixModel) -> MatrixModel:
        """Sets the branching priorities."""
        for variable, first in matrices.variables:
            rank = self.priorities.get(variable.name(), self.priorities.get("chord", 0))
            matrices.priority[first : first + variable.size] = rank
        return matrices


class TightModel(NetworkModel):
    """Mean and variance flow along the plants' lanes, within the ranges of the domain."""

    priorities = BRANCHING_PRIORITY

    def __init__(self, network: Network, domain: Domain) -> None:
        super().__init__(network, domain)
        leg = self.lanes.source
        self.flows: list[cp.Variable] = []  # by term
        for term, name in enumerate(TERMS):
            ends = [(ranges.low[term], ranges.high[term]) for ranges in domain.echelons]
            flow = self._flow(name, network.amount[term], self.amount[1][term], ends)
            self.flows.append(flow)
            self.amount[0].append(leg.leaving @ flow)
            if term == MEAN:
                self.cost += leg.unit_cost @ flow
                self.co2 += leg.of(network.source_co2) @ flow
        self.constraints.append(self.source <= self.is_open[0][leg.origin])
        if len(tied := lanes_to_tie(network, domain, self.lanes.serve)):
            homes = self.lanes.serve.origin[tied]
            self.constraints.append(self.serve[tied] <= self.is_open[1][homes])
        for sites, is_open in zip(domain.echelons, self.is_open, strict=True):
            self.constraints += [
                sites.high[MEAN] @ is_open >= network.total[MEAN],
                is_open >= sites.required.astype(float),
                is_open <= sites.allowed.astype(float),
            ]
        self._buy_for_plants()

    def pass_on(self, name: str, amount: Floats, below: cp.Expression, ends: Ends) -> cp.Expression:
        return self.lanes.source.leaving @ self._flow(name, amount, below, ends)

    def _flow(self, name: str, amount: Floats, below: cp.Expression, ends: Ends) -> cp.Variable:
        leg, (above, (low, high)) = self.lanes.source, ends
        low, high = low[leg.destination], high[leg.destination]
        if (amount >= 0).all():  # then no warehouse has more than its plant
            high = np.minimum(high, above[1][leg.origin])
        flow = self.lane_variable(f"{name}_flow", high, low)
        self.constraints += [
            leg.arriving @ flow == below,
            flow >= cp.multiply(np.minimum(low, high), self.source),
            flow <= cp.multiply(high, self.source),
            leg.leaving @ flow >= cp.multiply(above[0], self.is_open[0]),
            leg.leaving @ flow <= cp.multiply(above[1], self.is_open[0]),
        ]
        return flow
