"""Load the kernels from the cache, or compile them, before any clock starts."""

from __future__ import annotations

import functools
import sys

import numpy as np
from numba.core import event

from decomposition.ascent import dual_at
from decomposition.compiling import CACHE
from decomposition.designs import Designer
from decomposition.fixing import fix_by_reduced_cost
from decomposition.listing import list_sets
from decomposition.node import lay_out, opening_prices
from decomposition.partition import best_partition
from formulation.budget import Budget
from formulation.domain import whole_domain
from formulation.network import scale
from formulation.propagation import propagate
from instances import Instance
from instances.columns import Lanes, Retailers, Sites, Suppliers


class _Announcer(event.Listener):
    announced = False

    def on_start(self, _: event.Event) -> None:
        if not self.announced:
            self.announced = True
            again = "only this first run does" if CACHE else "set NUMBA_CACHE_DIR to keep it"
            print(f"Compiling the search, about 15 s; {again}.", file=sys.stderr, flush=True)

    def on_end(self, _: event.Event) -> None:
        pass


@functools.cache
def warm_up() -> None:
    """Call every kernel once on the smallest network, saying so if that means compiling."""
    one, lane = np.ones(1), Lanes.from_matrix([[1.0]])
    site = Sites(("site",), one, one, one, one, one)
    ends = Suppliers(("supplier",), one, one), Retailers(("retailer",), one, one)
    network = scale(Instance(ends[0], site, site, ends[1], lane, lane, lane))
    domain = propagate(network, whole_domain(network))
    assert domain is not None
    node = lay_out(network, domain, 1.0)
    with event.install_listener("numba:compile", _Announcer()):
        dual = dual_at(network, node, opening_prices(network, domain).flat)
        target = 1 + Designer(network, domain, Budget()).suggest(dual, 1)
        fix_by_reduced_cost(domain, node, dual, target)
        sets = list_sets(node, dual, target, 10)
        assert sets is not None
        best_partition(domain, node, dual, sets, target)
