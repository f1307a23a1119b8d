"""The paper's nonlinear model, with SCIP's own square roots.

CVXPY cannot state a concave objective, so this is written straight in PySCIPOpt. Sharing no row
with the CVXPY models makes it an independent check on them.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from pyscipopt import quicksum, sqrt

from cvxlift.affine import Affine
from cvxlift.solvers import scip
from cvxlift.solvers.run import SolverRun
from echelon.models.designs import network_request, until_feasible, with_designs
from echelon.models.linear import BRANCHING_PRIORITY
from echelon.models.three_index import plants_that_must_buy
from echelon.network.domain import Domain, InventoryRoot, root_ceiling, roots, whole_domain
from echelon.network.lanes import NetworkLanes
from echelon.network.outcome import Outcome
from echelon.network.scaled import MEAN, VARIANCE, Network
from echelon.options import Options
from echelon_support.budget import Budget
from echelon_support.records import ModelSize
from instances.distances import is_within
from instances.evaluator import CAPACITY_TOLERANCE
from piecewise import make_breakpoints

CHORD_SEGMENTS = (1, 4)  # for the mean and for the variance


def solve(network: Network, domain: Domain, options: Options, budget: Budget) -> Outcome:
    request = network_request(options, budget, budget.gap / 2, network.cost_unit)
    is_tight = options.formulation == "tight"
    domain = domain if is_tight else whole_domain(network)

    def attempt(cuts: list[Affine]) -> tuple[SolverRun, Outcome]:
        model = _ScipModel(network, domain)
        if is_tight:
            model.link_by_flows()
        else:
            model.link_by_products()
        for root in roots(network, domain):
            model.add_root(root, with_chords=is_tight)
        binaries = model.serve + model.source
        for cut in cuts:
            terms = map(_times, cut.weights, (binaries[lane] for lane in cut.columns))
            model.scip.addCons(quicksum(terms) + cut.constant <= 0)
        size = model.finish()
        watched = with_designs(request, model.lanes, np.arange(len(binaries)))
        watched = replace(watched, objective_unit=network.cost_unit)
        run = scip.optimize(model.scip, binaries, watched)
        return run, Outcome(run.stopped_by, model=size)

    return until_feasible(network, NetworkLanes.of(network, domain), budget, attempt)


def _grouped(ends: np.ndarray, terms: Any) -> defaultdict[int, Any]:
    """The sum of `terms` over the lanes at each site."""
    groups = defaultdict(list)
    for site, term in zip(ends.tolist(), terms, strict=True):
        groups[site].append(term)
    return defaultdict(lambda: quicksum([]), {s: quicksum(g) for s, g in groups.items()})


class _ScipModel:
    """Numbers in comments are the paper's equations."""

    def __init__(self, network: Network, domain: Domain) -> None:
        self.network, self.domain = network, domain
        self.scip = scip.new_model()
        # Unless a bound of 0 is widened too, SCIP 10 can prove a wrong optimum with its own roots.
        self.scip.setParam("constraints/nonlinear/varboundrelax", "b")
        self.lanes = lanes = NetworkLanes.of(network, domain)
        self.serve = [self.scip.addVar(vtype="B" if w else "C", ub=1) for w in lanes.is_whole]
        self.source = [self.scip.addVar(vtype="B") for _ in range(lanes.source.count)]
        self.supply = [self.scip.addVar() for _ in range(lanes.supply.count)]
        self.is_open = [
            [
                self.scip.addVar(vtype="B", lb=int(must), ub=int(may))
                for must, may in zip(ranges.required, ranges.allowed, strict=True)
            ]
            for ranges in domain.echelons
        ]
        self.amount = [
            [[self.scip.addVar(ub=high) for high in row] for row in ranges.high.tolist()]
            for ranges in domain.echelons
        ]
        self.costs: list[Any] = []
        self._add_shared_rows()
        self._count_sites()
        self._keep_service_rule()

    def _add_shared_rows(self) -> None:
        network, lanes, add = self.network, self.lanes, self.scip.addCons
        served = _grouped(lanes.serve.destination, self.serve)
        for retailer in range(len(network.demand)):
            add(served[retailer] == 1)  # 8
        sourced = _grouped(lanes.source.destination, self.source)
        for warehouse, is_open in enumerate(self.is_open[1]):
            add(sourced[warehouse] == is_open)  # 9
        carried = network.amount[:, lanes.serve.destination]
        for term in (MEAN, VARIANCE):
            self._define(1, term, lanes.serve.origin, map(_times, carried[term], self.serve))  # 11
        self._define(0, MEAN, lanes.supply.destination, self.supply)  # 15
        for supplier, sold in _grouped(lanes.supply.origin, self.supply).items():
            add(sold <= network.supplier_capacity[supplier])  # 22
        for echelon, ranges in enumerate(self.domain.echelons):
            for site, is_open in enumerate(self.is_open[echelon]):
                add(self.amount[echelon][MEAN][site] <= ranges.high[MEAN, site] * is_open)  # 20, 21
            self.costs += map(_times, network.echelons[echelon].fixed_cost, self.is_open[echelon])
        self.costs += map(_times, lanes.supply.unit_cost, self.supply)
        self.costs += map(_times, lanes.serve.unit_cost * carried[MEAN], self.serve)

    def _count_sites(self) -> None:
        network, add = self.network, self.scip.addCons
        for sites, flags in zip(network.echelons, self.is_open, strict=True):
            for rivals in _grouped(sites.site, flags).values() if sites.has_rivals else ():
                add(rivals <= 1)
        for echelon in filter(network.is_counted, range(2)):
            least, most = network.open_range[echelon].tolist()
            count = quicksum(map(_times, ~network.echelons[echelon].forced, self.is_open[echelon]))
            add(count >= least)
            add(count <= most)
        if network.open_range[:, 0].any():  # an idle site must not make up the number
            legs = ((self.lanes.source, self.source), (self.lanes.serve, self.serve))
            for (leg, chosen), flags in zip(legs, self.is_open, strict=True):
                used = _grouped(leg.origin, chosen)
                for site, is_open in enumerate(flags):
                    if leg is self.lanes.source or not network.may_idle[site]:
                        add(is_open <= used[site])

    def _keep_service_rule(self) -> None:
        """From the instance, and not from the row that the other methods share."""
        network, leg, instance = self.network, self.lanes.serve, self.network.instance
        if instance.service_share is None or instance.service_distance is None:
            return
        retailers = np.flatnonzero(instance.retailers.need_service())[leg.destination]
        length = instance.distance_of(network.warehouses.site[leg.origin], retailers)
        near = network.demand[leg.destination] * is_within(length, instance.service_distance)
        least = (instance.service_share - CAPACITY_TOLERANCE) * network.total[MEAN]
        self.scip.addCons(quicksum(map(_times, near, self.serve)) >= least)

    def _cap_co2(self, shipped: list[Any]) -> None:
        """`shipped` is the mean demand on each lane from a plant to a warehouse."""
        network, lanes = self.network, self.lanes
        if network.is_capped:
            served = lanes.serve.of(network.serve_co2) * network.demand[lanes.serve.destination]
            rates = (lanes.supply.of(network.supply_co2), lanes.source.of(network.source_co2))
            co2 = map(_times, np.concatenate([*rates, served]), self.supply + shipped + self.serve)
            self.scip.addCons(quicksum(co2) <= network.co2_cap)

    def _define(self, echelon: int, term: int, ends: np.ndarray, terms: Any) -> None:
        sums = _grouped(ends, terms)
        for site, amount in enumerate(self.amount[echelon][term]):
            self.scip.addCons(sums[site] == amount)

    def _open_before_use(self, serving_lanes: np.ndarray, *, sources_too: bool) -> None:
        homes = self.lanes.serve.origin
        for lane in serving_lanes:
            self.scip.addCons(self.serve[lane] <= self.is_open[1][homes[lane]])
        if sources_too:
            for plant, chosen in zip(self.lanes.source.origin, self.source, strict=True):
                self.scip.addCons(chosen <= self.is_open[0][plant])

    def link_by_products(self) -> None:
        """Equations 7-24 as written: a warehouse's amount times its lane's binary."""
        leg, network = self.lanes.source, self.network
        products = [
            [amounts[k] * lane for k, lane in zip(leg.destination, self.source, strict=True)]
            for amounts in self.amount[1]
        ]
        for term in (MEAN, VARIANCE):
            self._define(0, term, leg.origin, products[term])  # 13, 14
        freight = self.scip.addVar()
        self.scip.addCons(quicksum(map(_times, leg.unit_cost, products[MEAN])) <= freight)
        self.costs.append(freight)
        self._cap_co2(products[MEAN])
        for plant in np.flatnonzero(plants_that_must_buy(network)):
            one_unit = 1 / network.amount_unit[MEAN]
            load = self.amount[0][MEAN][plant]
            self.scip.addCons(load >= one_unit * self.is_open[0][plant])  # 10
        weightless = np.flatnonzero(network.is_weightless()[self.lanes.serve.destination])
        self._open_before_use(weightless, sources_too=len(weightless) > 0)

    def link_by_flows(self) -> None:
        """Mean and variance flow along each lane, within the ranges of the domain."""
        leg, add = self.lanes.source, self.scip.addCons
        plants, warehouses = self.domain.echelons
        for term in (MEAN, VARIANCE):
            flows = [self.scip.addVar() for _ in self.source]
            lanes = zip(leg.origin, leg.destination, flows, self.source, strict=True)
            for j, k, flow, lane in lanes:
                high = min(warehouses.high[term, k], plants.high[term, j])
                add(flow <= high * lane)
                add(flow >= min(warehouses.low[term, k], high) * lane)
            self._define(0, term, leg.origin, flows)
            self._define(1, term, leg.destination, flows)
            for plant, is_open in enumerate(self.is_open[0]):
                add(self.amount[0][term][plant] >= plants.low[term, plant] * is_open)
                add(self.amount[0][term][plant] <= plants.high[term, plant] * is_open)
            if term == MEAN:
                self.costs += map(_times, leg.unit_cost, flows)
                self._cap_co2(flows)
        for ranges, is_open in zip(self.domain.echelons, self.is_open, strict=True):
            add(quicksum(map(_times, ranges.high[MEAN], is_open)) >= self.network.total[MEAN])
        self._open_before_use(np.arange(len(self.serve)), sources_too=True)
        names = ("open_plant", "open_warehouse", "source")
        for name, variables in zip(names, (*self.is_open, self.source), strict=True):
            for variable in variables:
                self.scip.chgVarBranchPriority(variable, BRANCHING_PRIORITY[name])

    def add_root(self, root: InventoryRoot, *, with_chords: bool) -> None:
        amount = self.amount[root.echelon][root.term][root.site]
        value = self.scip.addVar(ub=float(root_ceiling(np.array(root.high))))
        # If presolve puts a sum of binaries under the root, SCIP 10 can prove a wrong optimum.
        self.scip.markDoNotAggrVar(amount)
        self.scip.markDoNotMultaggrVar(amount)
        self.scip.addCons(sqrt(amount) <= value)
        self.costs.append(root.weight * value)
        if not with_chords or root.high - root.low <= 1e-9 * root.high:
            return
        points = make_breakpoints(root.low, root.high, CHORD_SEGMENTS[root.term])
        is_open = self.is_open[root.echelon][root.site]
        fills = [self.scip.addVar(ub=1) for _ in points[1:]]
        self.scip.addCons(fills[0] <= is_open)
        for left, right in pairwise(fills):
            full = self.scip.addVar(vtype="B")
            self.scip.chgVarBranchPriority(full, BRANCHING_PRIORITY["source"])
            self.scip.addCons(right <= full)
            self.scip.addCons(full <= left)
        x, chord = (
            ends[0] * is_open + quicksum(map(_times, np.diff(ends), fills))
            for ends in (points, np.sqrt(points))
        )
        self.scip.addCons(amount == x)
        self.scip.addCons(value >= chord)

    def finish(self) -> ModelSize:
        self.scip.setObjective(quicksum(self.costs) + self.network.constant)
        linear = [row for row in self.scip.getConss() if row.isLinear()]
        nonzeros = sum(self.scip.getConsNVars(row) for row in linear)
        return ModelSize(self.scip.getNVars(), self.scip.getNBinVars(), len(linear), nonzeros, 0)


def _times(coefficient: float, term: Any) -> Any:
    return float(coefficient) * term
