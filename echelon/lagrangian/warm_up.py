"""Load the kernels from the cache, or compile them, before any clock starts."""

import functools
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from cvxlift.decomposition.compiling import announcing
from echelon.lagrangian.compiling import PACKAGE, cache_folder
from echelon.lagrangian.fine.ascent import Dual, averages_for, dual_at
from echelon.lagrangian.fine.dual_function import solution_for
from echelon.lagrangian.fine.enumeration import list_sets
from echelon.lagrangian.fine.fixing import fix_by_reduced_cost
from echelon.lagrangian.fine.heuristic import PrimalHeuristic
from echelon.lagrangian.fine.node import lay_out, multipliers_for
from echelon.lagrangian.fine.set_partitioning import best_partition
from echelon.network.domain import Domain, whole_domain
from echelon.network.propagation import propagate
from echelon.network.scaled import Network
from echelon.network.scaling import scale
from echelon_support.budget import Budget
from instances import Instance
from instances.columns import Lanes, Retailers, Sites, Suppliers

AMPLE_GAP = 1e6


def warm_up(*, large: bool = False) -> None:
    """Call every kernel once on the smallest network, saying so if that means compiling."""
    _warm_up("fine")
    if large:
        _warm_up("coarse")


@functools.cache
def _warm_up(level: str) -> None:
    what = "the search" if level == "fine" else "the search for large networks"
    call_bound, call_others = _calls(level)
    with announcing(f"{what}, 15-30 s"):
        with _helper_process(level, cache_folder(PACKAGE / level)):
            call_bound(*_smallest_network())
        call_others(*_smallest_network())


def _calls(level: str) -> tuple[Callable[[Network, Domain], None], ...]:
    """The function that calls a search's bound, and the one that calls its other kernels."""
    if level == "fine":
        return _call_fine_bound, _call_other_fine_kernels
    from echelon.lagrangian.coarse.warm_up import call_bound, call_others

    return call_bound, call_others


@contextmanager
def _helper_process(level: str, cache: Path | None) -> Iterator[None]:
    """While the bound compiles here, a second process puts the other kernels into the cache.

    If it fails, they are simply compiled here afterwards.
    """
    with ExitStack() as waiting:
        if cache and not any(cache.rglob("*.nbi")):
            command, quiet = [sys.executable, "-P", "-m", __name__, level], subprocess.DEVNULL
            with suppress(OSError):
                helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                waiting.enter_context(helper)
        yield


def _smallest_network() -> tuple[Network, Domain]:
    one, lane = np.ones(1), Lanes.from_matrix([[1.0]])
    site = Sites(("site",), one, one, one, one, one)
    ends = Suppliers(("supplier",), one, one), Retailers(("retailer",), one, one)
    network = scale(Instance(ends[0], site, site, ends[1], lane, lane, lane))
    domain = propagate(network, whole_domain(network))
    assert domain is not None
    return network, domain


def _call_fine_bound(network: Network, domain: Domain) -> None:
    dual_at(network, lay_out(network, domain, 1.0), multipliers_for(network).flat)


def _call_other_fine_kernels(network: Network, domain: Domain) -> None:
    node = lay_out(network, domain, 1.0)
    dual = Dual(0.0, multipliers_for(network), solution_for(node), averages_for(network))
    dual.solution.pair_value[:] = 0.0
    PrimalHeuristic(network, domain, Budget()).suggest(dual.averages, dual.multipliers, 1.0, 1)
    fix_by_reduced_cost(domain, node, dual, AMPLE_GAP)
    sets = list_sets(node, dual, AMPLE_GAP, 10)
    assert sets is not None
    best_partition(domain, node, dual, sets, AMPLE_GAP)


if __name__ == "__main__":
    _calls(sys.argv[1])[1](*_smallest_network())
