"""The fine search with a minorant's bounds and the true network's costs, which is exact."""

import numpy as np

from echelon.lagrangian.fine.ascent import Dual
from echelon.lagrangian.fine.enumeration import Sets
from echelon.lagrangian.fine.heuristic import PrimalHeuristic
from echelon.lagrangian.fine.node import Node
from echelon.lagrangian.fine.search import FineSearch
from echelon.lagrangian.fine.set_partitioning import listed_partitions
from echelon.network.domain import Domain
from echelon.network.minorant import surcharge
from echelon.network.scaled import Assignment, Network
from echelon_support.budget import Budget

MOST_CELLS = 1_000_000  # designs times retailers, priced at once


class SurchargedHeuristic(PrimalHeuristic):
    def __init__(self, true: Network, minorant: Network, domain: Domain, budget: Budget) -> None:
        super().__init__(minorant, domain, budget)
        self._true = true

    def price(self, assignment: Assignment) -> float:
        cost, rows = super().price(assignment), Assignment(assignment[0][None], assignment[1][None])
        return cost + float(surcharge(self._true, self.network, rows)[0]) if cost < np.inf else cost


class SurchargedSearch(FineSearch):
    """It prices every design that the minorant puts under the best true cost so far."""

    most_nodes = 2000  # the designs to price grow so fast that a longer search rarely ends

    def __init__(self, true: Network, minorant: Network, domain: Domain, budget: Budget) -> None:
        super().__init__(minorant, domain, budget)
        self._true, self.primal = true, SurchargedHeuristic(true, minorant, domain, budget)

    def _best_partition(
        self, domain: Domain, node: Node, dual: Dual, sets: Sets, target: float
    ) -> tuple[bool, Assignment | None]:
        most = MOST_CELLS // len(self.network.demand)
        complete, designs, costs = listed_partitions(domain, node, dual, sets, target, most)
        if not len(costs):
            return complete, None
        best = (costs + surcharge(self._true, self.network, designs)).argmin()
        return complete, Assignment(designs[0][best].copy(), designs[1][best].copy())
