"""All of a network's rules as linear rows, which the searches price and check alike.

In order, the rows are: the number of open plants and of open warehouses; the excess CO2; those that
the user added; at most one variant of a site; and a plant is open only if it feeds a warehouse.
"""

from functools import cached_property

import numpy as np

from echelon.lagrangian.fine.row_table import RowTable
from echelon.network.domain import Domain
from echelon.network.emissions import excess_co2
from echelon.network.row_bounds import RowBounds
from echelon.network.rows import HIGH, LOAD, LOW, OPEN, SERVE, SOURCE, LinearRows, RowTerms
from echelon.network.scaled import MEAN, Network
from echelon_support.arrays import Flags, Floats

CAP, FIRST_ADDED = 2, 3
NEGLIGIBLE = 1e-7  # a row that can pass a limit by no more than this part of it gets no multiplier


class Rules:
    """Get them by `network.derived(Rules)`. The cap's terms are in the `table` alone."""

    def __init__(self, network: Network) -> None:
        self.network, self.co2 = network, excess_co2(network)
        capacity = np.concatenate([sites.capacity for sites in network.echelons])
        self._room = np.clip(capacity, 1e-3, max(network.total[MEAN], 1e-3))
        own = [_counts_and_cap(network, self.co2.room), network.added]
        rows = LinearRows.stacked(own + _variants(network) + _busy_plants(network))
        self.is_two_sided: Flags = np.isfinite(rows.limits[:, LOW])
        self.is_two_sided[CAP] = False
        self.rows = _with_floors(rows, 1.01 * self._room)
        self.table = self._laid_out()
        numbers = np.arange(len(rows))
        self.is_added: Flags = (numbers >= FIRST_ADDED) & (numbers < sum(map(len, own)))
        self.is_cap: Flags = (numbers == CAP) & network.is_capped
        lanes = np.bincount(rows.terms.row, rows.terms.kind == SERVE, len(rows))
        # A limit on a sum over many retailers' lanes, such as the service rule.
        self.is_wide: Flags = (lanes >= len(network.demand)) & ~self.is_two_sided
        counts = network.is_counted(0) or network.is_counted(1)
        self.can_bind = bool(counts or network.is_capped or len(rows) > FIRST_ADDED)

    def _laid_out(self) -> RowTable:
        network, terms = self.network, self.rows.terms
        (suppliers, plants), (warehouses, retailers) = (
            cost.shape for cost in (network.supply_cost, network.serve_cost)
        )
        retailers *= bool(network.is_capped or (terms.kind == SERVE).any())
        first_serve = plants * (1 + 2 * warehouses + suppliers)
        count, none = first_serve + warehouses * retailers, np.zeros(0, np.int64)
        table = RowTable(
            none, none, np.zeros(0), self.rows.limits, plants, warehouses, retailers, first_serve
        )
        at = table.views(np.arange(count))
        entries = []

        def add(own: Flags, columns: np.ndarray) -> None:
            """`columns` has a row for each of these terms."""
            width = columns.shape[1] if columns.ndim > 1 else 1
            entries.append(
                (columns.ravel(), *(f[own].repeat(width) for f in (terms.row, terms.weight)))
            )

        is_plant = terms.origin < plants
        for kind, by_plant, by_pair in ((OPEN, at.plant, at.source), (LOAD, at.flow, at.flow)):
            add(own := (terms.kind == kind) & is_plant, by_plant[terms.origin[own]])
            add(own := (terms.kind == kind) & ~is_plant, by_pair.T[terms.origin[own] - plants])
        for kind, lanes in ((SOURCE, at.source), (SERVE, at.serve)):
            add(own := terms.kind == kind, lanes[terms.origin[own], terms.destination[own]])
        if network.is_capped:
            rates = self.co2.source, self.co2.supply, self.co2.serve * network.demand
            for lanes, rate in zip((at.flow, at.supply, at.serve), rates, strict=True):
                kept = (rate > 0) | (lanes is at.flow)  # `with_purchases` needs these entries
                entries.append((lanes[kept], np.full(kept.sum(), CAP), rate[kept]))
        column, row, weight = map(np.concatenate, zip(*entries, strict=True))
        order = np.argsort(column, kind="stable")
        start = np.append(0, np.cumsum(np.bincount(column, minlength=count)))
        return table._replace(start=start, row=row[order], weight=weight[order])

    @cached_property
    def bounds(self) -> RowBounds:
        return RowBounds(self.network, self.rows)

    def ranges(self, domain: Domain) -> Floats:
        """(rows, 2): about the least and the greatest sum of each row in the domain."""
        least = self.bounds.least(domain).reshape(-1, 2)
        ranges = np.column_stack([least[:, HIGH], -least[:, LOW]])
        ranges += NEGLIGIBLE * (1 + np.abs(ranges)) * [1, -1]
        ranges[CAP] = 0.0, np.inf if self.network.is_capped else 0.0
        return ranges

    def binding(self, domain: Domain) -> Flags:
        """The rows that some design of the domain may break."""
        if not self.can_bind:
            return self.is_cap
        ranges, limits = self.ranges(domain), self.rows.limits
        return (ranges[:, LOW] < limits[:, LOW]) | (ranges[:, HIGH] > limits[:, HIGH])

    @cached_property
    def sizes(self) -> tuple[Floats, Floats]:
        """(rows, sites): about what a site adds by opening, and what it adds by filling up.

        A multiplier's steps are scaled by these.
        """
        terms, plants, room = self.rows.terms, len(self.network.source_cost), self._room
        site = np.select(
            [terms.kind == SOURCE, terms.kind == SERVE],
            [terms.destination + plants, terms.origin + plants],
            terms.origin,
        )
        total, number = np.zeros((2, 4, len(self.rows), len(room)))
        np.add.at(total, (terms.kind, terms.row, site), np.abs(terms.weight))
        np.add.at(number, (terms.kind, terms.row, site), 1.0)
        # Demand is scaled to a mean of 1, so `room` is about the number of retailers that fit.
        filling = total[LOAD] * room + total[SERVE] * room / np.maximum(number[SERVE], room)
        if self.network.is_capped:  # CO2 is scaled to about 1 for each retailer
            filling[CAP, plants:] = room[plants:] * np.sqrt(
                len(self.network.demand) / room[plants:].sum()
            )
        return total[OPEN] + total[SOURCE] / np.maximum(number[SOURCE], 1.0), filling

    @cached_property
    def curvature(self) -> Floats:
        """By row: about how far its sum moves by filling, for a unit of its multiplier."""
        return self.sizes[1] ** 2 @ (1 / self._room)

    @cached_property
    def site_weights(self) -> Floats:
        """(rows, sites): the weights of the rows whose only terms are open sites, and else 0."""
        terms, weights = self.rows.terms, np.zeros((len(self.rows), len(self._room)))
        own = terms.taken(~np.isin(terms.row, terms.row[terms.kind != OPEN]))
        np.add.at(weights, (own.row, own.origin), own.weight)
        return weights

    def per_unit_of_room(self, room: Floats) -> Floats:
        """By row: what the warehouses add by opening and by their load, if all are full."""
        terms, plants = self.rows.terms, len(self.network.source_cost)
        terms = terms.taken(np.isin(terms.kind, (OPEN, LOAD)) & (terms.origin >= plants))
        when_full = terms.weight * np.where(terms.kind == LOAD, room[terms.origin - plants], 1.0)
        return np.bincount(terms.row, when_full, len(self.rows)) / room.sum()


def with_purchases(table: RowTable, rate: Floats) -> RowTable:
    """The cap's row with each plant's purchases at this CO2 per unit, for those who buy nothing."""
    more = np.zeros(len(table.start) - 1)
    table.views(more).flow[:] = rate[:, None]
    return table._replace(weight=table.weight + more[table.columns()] * (table.row == CAP))


def _counts_and_cap(network: Network, room: float) -> LinearRows:
    (counted,) = np.nonzero(~np.concatenate([sites.forced for sites in network.echelons]))
    terms = RowTerms.of(counted >= len(network.source_cost), OPEN, counted)
    return LinearRows(terms, np.vstack([network.open_range, [0.0, room]]))


def _variants(network: Network) -> list[LinearRows]:
    if not any(sites.has_rivals for sites in network.echelons):
        return []
    first = network.first_variant
    (rivals,) = np.nonzero(np.bincount(first)[first] > 1)
    sites, row = np.unique(first[rivals], return_inverse=True)
    return [LinearRows(RowTerms.of(row, OPEN, rivals), np.tile([-np.inf, 1.0], (len(sites), 1)))]


def _busy_plants(network: Network) -> list[LinearRows]:
    """An open plant feeds from one warehouse to all of them, and a closed one feeds none."""
    plants, warehouses = network.source_cost.shape
    (own,) = np.nonzero(network.gains_by_opening[:plants])
    row, parts = np.arange(len(own)), []
    for opening, feeding in ((1.0, -1.0), (-warehouses, 1.0)) if len(own) else ():
        lanes = RowTerms.of(row[:, None], SOURCE, own[:, None], np.arange(warehouses), feeding)
        terms = RowTerms.joined([RowTerms.of(row, OPEN, own, 0, opening), lanes])
        parts.append(LinearRows(terms, np.tile([-np.inf, 0.0], (len(own), 1))))
    return parts


def _with_floors(rows: LinearRows, tops: Floats) -> LinearRows:
    """With a lower limit that no design passes, where there is none.

    The r-algorithm has no bounds on its variables, so this is what leads a multiplier back to 0.
    """
    terms, limits = rows.terms, rows.limits.copy()
    least = np.minimum(terms.weight, 0.0)
    least[terms.kind == LOAD] *= tops[terms.origin[terms.kind == LOAD]]
    floor = np.bincount(terms.row, least, len(rows)) * (1 + NEGLIGIBLE)
    limits[:, LOW] = np.where(
        np.isinf(limits[:, LOW]), np.minimum(floor, limits[:, HIGH]), limits[:, LOW]
    )
    return LinearRows(terms, limits)
