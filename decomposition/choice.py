"""Which search suits a network."""

from __future__ import annotations

from decomposition.search import Search
from formulation.budget import Budget
from formulation.domain import Domain
from formulation.network import Network

MOST_RETAILERS_FOR_FINE_ALONE = 50


def is_large(retailers: int) -> bool:
    return retailers > MOST_RETAILERS_FOR_FINE_ALONE


def search_for(
    network: Network, domain: Domain, budget: Budget, *, keep_leaves: bool = False
) -> Search:
    """The coarse bound knows no CO2, so under a cap the fine one works alone at any size."""
    if is_large(len(network.demand)) and not network.is_capped:
        from decomposition.large.search import LargeSearch

        return LargeSearch(network, domain, budget, keep_leaves=keep_leaves)
    return Search(network, domain, budget, keep_leaves=keep_leaves)
