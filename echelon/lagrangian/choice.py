"""Which search suits a network."""

import numpy as np

from echelon.lagrangian.fine.node import initial_multipliers
from echelon.lagrangian.fine.search import FineSearch
from echelon.lagrangian.greedy import SPARE_ROOM, greedy_design
from echelon.network.domain import Domain
from echelon.network.outcome import Outcome
from echelon.network.propagation import propagate
from echelon.network.scaled import MEAN, Network
from echelon.network.scaling import SCALED_COST
from echelon.options import Options
from echelon_support.budget import Budget

MOST_RETAILERS_FOR_FINE_ALONE = 50
LEAST_FILL = 0.6  # of the warehouses that a greedy design opens, for the coarse search


def is_large(retailers: int) -> bool:
    return retailers > MOST_RETAILERS_FOR_FINE_ALONE


def search_for(
    network: Network, domain: Domain, budget: Budget, *, keep_leaves: bool = False
) -> FineSearch:
    """A large network starts from a greedy design, which also shows whether warehouses fill up.

    The coarse bound is tight only if warehouses are full. Otherwise the fine one is stronger.
    """
    if network.added:  # they may rule out much, which the heuristics must know
        domain = propagate(network, domain) or domain
    if not is_large(len(network.demand)) or (root := propagate(network, domain)) is None:
        return _kind(network, is_coarse=False)(network, domain, budget, keep_leaves=keep_leaves)
    first = greedy_design(network, root, budget)
    room = network.warehouses.capacity[np.unique(first.warehouse_of)].sum()
    kind = _kind(network, is_coarse=network.total[MEAN] >= LEAST_FILL * room)
    search = kind(network, domain, budget, keep_leaves=keep_leaves)
    multipliers = initial_multipliers(network, root)
    cost = search.primal.polish(first, multipliers, SCALED_COST)
    if cost == np.inf and search.primal.best is None:
        # Whole retailers may not fit into sites whose total capacity is just enough.
        roomier = greedy_design(network, root, budget, SPARE_ROOM)
        search.primal.polish(roomier, multipliers, SCALED_COST)
    return search


def _kind(network: Network, *, is_coarse: bool) -> type[FineSearch]:
    """Each is imported only when it is needed. That for splits brings in a solver."""
    if network.has_splits:
        from echelon.lagrangian.splits.search import SplitCoarseSearch, SplitSearch

        return SplitCoarseSearch if is_coarse else SplitSearch
    if is_coarse:
        from echelon.lagrangian.coarse.search import CoarseSearch

        return CoarseSearch
    return FineSearch


def solve(network: Network, domain: Domain, _options: Options, budget: Budget) -> Outcome:
    return search_for(network, domain, budget).run()
