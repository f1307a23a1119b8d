"""What the search rules out, as plain data for a model."""

import functools

from echelon.lagrangian.fine.ascent import dual_at
from echelon.lagrangian.fine.enumeration import list_sets, narrowed_to
from echelon.lagrangian.fine.fixing import fix_by_reduced_cost
from echelon.lagrangian.fine.node import lay_out
from echelon.lagrangian.fine.search import FineSearch, Subtree
from echelon.lagrangian.fine.set_partitioning import sets_in_use
from echelon.network.domain import Domain
from echelon.network.outcome import Reductions
from echelon.network.propagation import propagate
from echelon_support.errors import SolveError

MOST_SUBTREES_TO_NARROW = 200


def reductions_of(search: FineSearch, *, priced: bool = False) -> Reductions | None:
    """The smallest domain around the subtrees that bounds could not rule out.

    Designs are ruled out by their reduced costs, and if `priced`, by their own costs too. Choosing
    among those that remain is left to the model. None if the search has no design.
    """
    network, best = search.network, search.primal.best
    if best is None:
        return None
    subtrees = search.subtrees()
    narrow = len(subtrees) <= MOST_SUBTREES_TO_NARROW
    parts = (_narrowed(search, each, priced) if narrow else each.domain for each in subtrees)
    kept = [part for part in parts if part is not None]
    domain = propagate(network, functools.reduce(Domain.union, kept)) if kept else None
    if domain is None or not domain.contains(network, best):
        raise SolveError("methods disagree: the search's bounds rule out its own best design")
    return Reductions(domain, search.cutoff)


def _narrowed(search: FineSearch, subtree: Subtree, priced: bool) -> Domain | None:
    """The subtree's domain, reduced against the final cutoff."""
    if search.budget.stop_reason:
        return subtree.domain
    domain = propagate(search.network, subtree.domain)
    if domain is None:
        return None
    node = lay_out(search.network, domain, search.unit, fineness=subtree.resolution.fineness)
    dual = dual_at(search.network, node, subtree.multipliers)
    if dual.bound > search.cutoff:
        return None
    sets = None
    if node.sites.are_decided() and not search.network.has_splits:
        sets = list_sets(node, dual, search.cutoff, search.most_sets, search.budget)
    if sets is None:
        return fix_by_reduced_cost(domain, node, dual, search.cutoff) or domain
    if narrowed_to(domain, node, sets) is None:
        return None
    used = sets_in_use(node, dual, sets, search.cutoff, priced=priced)
    listed = narrowed_to(domain, node, used)
    return listed and propagate(search.network, listed)
