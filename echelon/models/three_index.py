"""The paper's linear constraints as written: equations 8-12, 15, 20-24 and 26-30."""

import cvxpy as cp
import numpy as np

from echelon.models.linear import Ends, NetworkModel, share_variable
from echelon.network.domain import Domain
from echelon.network.lanes import Leg
from echelon.network.scaled import MEAN, Network
from echelon_support.arrays import Flags, Floats


def plants_that_must_buy(network: Network) -> Flags:
    """Where equation 10 applies. It changes nothing only if every delivery is at least 1."""
    demand = network.instance.retailers.demand[network.instance.retailers.need_service()]
    return ~network.plants.forced & bool((demand >= 1).all() and not network.has_splits)


class ThreeIndexModel(NetworkModel):
    """A binary `route` (the paper's v) for every path from a plant to a retailer."""

    def __init__(self, network: Network, domain: Domain) -> None:
        super().__init__(network, domain)
        source, serve = self.lanes.source, self.lanes.serve
        paths = (source.arriving.T @ serve.leaving).tocoo()
        self.path_plant = source.origin[paths.row]
        self.path_retailer = serve.destination[paths.col]
        self.labels["route"] = [
            f"{self.labels['source'][lane]},{network.retailer_names[retailer]}"
            for lane, retailer in zip(paths.row, self.path_retailer, strict=True)
        ]
        self.route = route = share_variable("route", self.lanes.is_whole[paths.col])
        self.constraints += [
            route >= self.source[paths.row] + self.serve[paths.col] - 1,  # 26
            route <= self.source[paths.row],  # 27
            route <= self.serve[paths.col],  # 28
        ]
        if network.has_splits:
            self.constraints.append(route >= 0)
        self._of_plant = source.leaving[:, paths.row]
        carried = network.amount[:, self.path_retailer]
        self.amount[0] = [self.pass_on("", row, route, []) for row in network.amount]  # 29, 30
        self.cost += (source.unit_cost[paths.row] * carried[MEAN]) @ route
        self.co2 += (source.of(network.source_co2)[paths.row] * carried[MEAN]) @ route
        for sites, amount, is_open in zip(network.echelons, self.amount, self.is_open, strict=True):
            capacity = np.minimum(sites.capacity, network.total[MEAN])
            self.constraints.append(amount[MEAN] <= cp.multiply(capacity, is_open))  # 20, 21
        self._buy_for_plants()
        must_buy = plants_that_must_buy(network)
        if must_buy.any():
            least = cp.multiply(must_buy / network.amount_unit[MEAN], self.is_open[0])
            self.constraints.append(self.lanes.supply.arriving @ self.supply >= least)  # 10
        self._open_sites_for_weightless_retailers(source, serve)

    def pass_on(self, name: str, amount: Floats, below: cp.Expression, ends: Ends) -> cp.Expression:
        return self._of_plant.multiply(amount[self.path_retailer]).tocsr() @ self.route

    def _open_sites_for_weightless_retailers(self, source: Leg, serve: Leg) -> None:
        lanes = np.flatnonzero(self.network.is_weightless()[serve.destination])
        if len(lanes):
            self.constraints += [
                self.serve[lanes] <= self.is_open[1][serve.origin[lanes]],
                self.source <= self.is_open[0][source.origin],
            ]
