"""One replication: from demand to orders, shipments and deliveries, and what is counted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from echelon.simulation.demand import DemandPath, draw_demand
from echelon.simulation.policies import Policy
from echelon_support.arrays import Floats

ROUNDING = 1e-13  # of all that has flowed; steady demand ends each cycle at exactly no stock


@dataclass(frozen=True)
class Window:
    """The time that is measured, after the warm-up, and how often a site is observed in it."""

    start: float
    length: float
    observations: int

    @property
    def end(self) -> float:
        return self.start + self.length

    def holds(self, times: Floats) -> np.ndarray:
        return (times > self.start) & (times <= self.end)

    def moments(self, random: Generator) -> Floats:
        """One random moment in each equal part, so that their mean is an unbiased time average."""
        parts = np.arange(1, self.observations + 1) - random.random(self.observations)
        return self.start + parts / self.observations * self.length


class SiteTally(NamedTuple):
    """What one site did in one replication."""

    deliveries: float
    late_deliveries: float  # those that found a backlog
    units: float
    late_units: float
    stock: float
    orders: float
    waiting: float  # of those orders at the plant, in all


class _Receipts:
    """A site's supply over time. Batches that arrive together are one delivery."""

    def __init__(self, opening_stock: float, times: Floats, batches: Floats, batch: float) -> None:
        """`batches` counts all that have come by each of the ascending `times`."""
        is_last = np.diff(times, append=np.inf) > 0
        self.times = times[is_last]
        self.supply = opening_stock + batch * np.append(0.0, batches[is_last])
        self.rounding = ROUNDING * self.supply[-1]

    def until(self, moments: Floats) -> Floats:
        return self.supply[np.searchsorted(self.times, moments)]


def run_alone(policy: Policy, kind: str, window: Window, random: Generator) -> SiteTally:
    """The site meets the model's demand, and each order comes after exactly the lead time."""
    demand = draw_demand(kind, policy, window.end, random)
    return _serve(policy, demand, demand.order_times, window, random)


def run_linked(
    plant: Policy | None,
    warehouses: Sequence[Policy],
    kind: str,
    window: Window,
    random: Generator,
) -> list[SiteTally]:
    """The warehouses' tallies, then the plant's. A plant of None is never out of stock."""
    demands = [draw_demand(kind, policy, window.end, random) for policy in warehouses]
    shipped, own = [demand.order_times for demand in demands], []
    if plant is not None:
        counts = [len(times) for times in shipped]
        times, sizes = np.concatenate(shipped), np.repeat([w.batch for w in warehouses], counts)
        queue = np.argsort(times, kind="stable")
        times[queue], tally = _ship(plant, times[queue], sizes[queue], window, random)
        shipped, own = np.split(times, np.cumsum(counts)[:-1]), [tally]
    served = zip(warehouses, demands, shipped, strict=True)
    return [*(_serve(*site, window, random) for site in served), *own]


def _serve(
    policy: Policy, demand: DemandPath, shipped: Floats, window: Window, random: Generator
) -> SiteTally:
    """A site that serves what it can at once and backorders the rest."""
    batches = np.arange(1.0, len(shipped) + 1)
    receipts = _Receipts(demand.opening_stock, shipped + policy.lead_time, batches, policy.batch)
    seen = np.flatnonzero(window.holds(receipts.times))
    # Parts in quick succession are strongly correlated, so a random sample of them will do.
    seen = seen[random.random(len(seen)) < window.observations * policy.cycle / window.length]
    moments = window.moments(random)
    asked = demand.before(np.concatenate([receipts.times[seen], moments]))
    backlog = asked[: len(seen)] - receipts.supply[seen]
    late, delivered = backlog > receipts.rounding, np.diff(receipts.supply)[seen]
    waits = (shipped - demand.order_times)[window.holds(demand.order_times)]
    return SiteTally(
        deliveries=len(seen),
        late_deliveries=late.sum(),
        units=delivered.sum(),
        late_units=np.minimum(backlog, delivered)[late].sum(),
        stock=np.maximum(receipts.until(moments) - asked[len(seen) :], 0).mean(),
        orders=len(waits),
        waiting=waits.sum(),
    )


def _ship(
    plant: Policy, times: Floats, sizes: Floats, window: Window, random: Generator
) -> tuple[Floats, SiteTally]:
    """When the plant ships each order: whole, and first come first served.

    It orders as many batches as lift its position above the reorder point. As that point is at
    least 0, no order waits longer than the plant's lead time.
    """
    asked = np.append(0.0, np.cumsum(sizes))
    headroom = (1 - random.random()) * plant.batch
    batches = np.floor((asked[1:] - headroom) / plant.batch) + 1
    reorders = np.diff(batches, prepend=0) > 0
    arrivals = times[reorders] + plant.lead_time
    receipts = _Receipts(plant.reorder_point + headroom, arrivals, batches[reorders], plant.batch)
    needed = np.searchsorted(receipts.supply, asked[1:] - receipts.rounding)
    shipped = np.maximum(times, np.append(0.0, receipts.times)[needed])

    seen = np.flatnonzero(window.holds(receipts.times))
    backlog = asked[np.searchsorted(times, receipts.times[seen])] - receipts.supply[seen]
    moments, counted = window.moments(random), window.holds(times)
    waits = (shipped - times)[counted]
    return shipped, SiteTally(
        deliveries=len(seen),
        late_deliveries=(backlog > receipts.rounding).sum(),
        units=sizes[counted].sum(),
        late_units=sizes[counted][waits > 0].sum(),
        stock=(receipts.until(moments) - asked[np.searchsorted(shipped, moments)]).mean(),
        orders=len(waits),
        waiting=waits.sum(),
    )
