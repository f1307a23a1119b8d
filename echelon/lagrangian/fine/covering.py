"""Which sites of an echelon open."""

from cvxlift.decomposition.covering import cheapest_cover
from echelon.lagrangian.compiling import kernel
from echelon.lagrangian.fine.node import NodeSites
from echelon.network.scaled import MEAN
from echelon_support.arrays import Flags, Floats, Indices


@kernel
def cover(
    sites: NodeSites,
    first: int,
    last: int,
    value: Floats,
    need: float,
    is_open: Flags,
    scratch: Indices,
) -> float:
    """The least total `value` of sites `first:last` that covers `need`, marked in `is_open`."""
    own = slice(first, last)
    room, allowed, required = sites.high[MEAN, own], sites.allowed[own], sites.required[own]
    return cheapest_cover(value[own], room, allowed, required, need, is_open[own], scratch)
