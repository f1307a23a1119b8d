"""The master problem: the rows that tie the sites together, over the sites' own columns.

Its columns are, in this order: each site's switch, the amount of each sum, the value of each curve,
the variables that belong to no site, and the items.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cvxlift.affine import Affine, is_used_in, stacked
from cvxlift.decomposition.blocks import Block, Sum
from cvxlift.decomposition.curves import Curves, curves_of
from cvxlift.decomposition.functions import Functions, Unfit
from cvxlift.decomposition.tables import SiteTables, tables_of
from cvxlift.solvers.matrix import Box
from echelon_support.arrays import Flags, Floats, Indices


@dataclass(frozen=True)
class Master:
    """Minimise `cost @ x + offset` with `rows @ x` from `low` to `high`, and sets that fit."""

    cost: Floats
    offset: float
    rows: sparse.csr_array
    low: Floats
    high: Floats
    box: Box
    integer: Flags
    origin: Indices  # by column: the problem's own, or -1
    sites: SiteTables
    ranges: Box  # by sum, if its site is open
    is_limited: Flags  # by sum: some set that fits the load would pass the top of its range
    site_of: Indices  # by item
    weights: Floats  # by item, in each of its site's sums

    @property
    def switches(self) -> slice:
        return slice(self.sites.sum_column)

    @property
    def amounts(self) -> slice:
        return slice(self.sites.sum_column, self.sites.curve_column)

    @property
    def curves(self) -> slice:
        return slice(self.sites.curve_column, self.others.start)

    @property
    def others(self) -> slice:
        return slice(self.sites.curve_column + len(self.sites.top), self.items.start)

    @property
    def items(self) -> slice:
        return slice(len(self.cost) - len(self.site_of), len(self.cost))

    @cached_property
    def is_decisive(self) -> Flags:
        """By column: the switches and the items, which decide all else at the sites."""
        columns = np.arange(len(self.cost))
        return (columns < self.amounts.start) | (columns >= self.items.start)

    @cached_property
    def shares(self) -> Floats:
        """By item: the part of its site's capacity that it takes."""
        room = self.ranges.upper[self.sites.first_sum[self.site_of]]
        return self.weights[:, 0] / room.clip(1e-300)

    @cached_property
    def sum_rows(self) -> sparse.csr_array:
        """Each sum's weights, over all columns."""
        item, place = self.weights.nonzero()
        where = self.sites.first_sum[self.site_of[item]] + place, self.items.start + item
        return sparse.csr_array(
            (self.weights[item, place], where), (len(self.is_limited), len(self.cost))
        )

    def counts(self, rows: Indices) -> Floats:
        """The fewest and the most items that each row takes, for rows whose weights are all alike."""
        weights, sizes = self.rows.data[self.rows.indptr[rows]], np.diff(self.rows.indptr)[rows]
        least, most = np.sort([self.low[rows] / weights, self.high[rows] / weights], axis=0)
        return np.clip([np.ceil(least - 1e-6), np.floor(most + 1e-6)], 0, sizes)

    @cached_property
    def site_of_sum(self) -> Indices:
        return np.repeat(np.arange(self.sites.sum_column), np.diff(self.sites.first_sum))

    @cached_property
    def sum_of_curve(self) -> Indices:
        return np.repeat(np.arange(len(self.is_limited)), np.diff(self.sites.first_curve))


def master_of(functions: Functions, blocks: list[Block], is_shared: Flags) -> Master:
    """`is_shared` marks the rows that `own_rows` left, and the objective."""
    rows, low, high = functions.rows[is_shared], functions.low[is_shared], functions.high[is_shared]
    # A curve lies under its function, so a row that has one is held from above alone.
    has_nodes = np.diff(rows[:, functions.nodes].indptr) > 0
    turned = np.flatnonzero(has_nodes & (low > -np.inf))
    rows = sparse.vstack([-rows[turned], rows], format="csr")
    low, high = np.r_[np.full(len(turned), -np.inf), low], np.r_[-low[turned], high]
    low[len(turned) + turned] = -np.inf
    is_kept = np.r_[np.isfinite(low) | np.isfinite(high)][:-1]
    rows, low, high = (each[np.append(is_kept, True)] for each in (rows, low, high))
    by_column, shift = rows.tocsc(), np.zeros(len(low))
    sums, curves, curve_rows = list[Sum](), list[Curves](), list[int]()
    for block in blocks:
        found = {own: _curves(functions, block, own, by_column) for own in block.sums}
        load = _load_among(functions, block, {own: each for own, (_, each) in found.items()})
        for own in [load, *(own for own in found if own is not load)]:
            places, each = found.get(own) or _curves(functions, block, own, by_column)
            sums.append(own)
            curves.append(each)
            curve_rows += places.tolist()
            shift[places] += np.nan_to_num(each.closed)
            block.is_required |= bool(np.isnan(each.closed).any())
        block.sums = sums[len(sums) - len({load, *found}) :]
    sites = tables_of(blocks, curves)
    switches = np.array([block.switch for block in blocks])
    items = np.concatenate([block.items for block in blocks])
    is_other = is_used_in(rows) & ~functions.lifted.graph.is_node
    is_other[np.r_[switches[switches >= 0], items]] = False
    made = np.full(len(sums) + len(curve_rows), -1)
    origin = np.r_[switches, made, np.flatnonzero(is_other), items]
    own = np.flatnonzero(origin >= 0)
    moving = sparse.csr_array((np.ones(len(own)), (origin[own], own)), (len(is_other), len(origin)))
    places = np.array(curve_rows, np.int64), sites.curve_column + np.arange(len(curve_rows))
    rows = rows @ moving + sparse.csr_array(
        (np.ones(len(curve_rows)), places), (len(low), len(origin))
    )
    ranges = Box(*np.array([(own.low, own.high) for own in sums]).T)
    box = Box(*(np.where(origin >= 0, end[origin], 1.0) for end in functions.box))
    box.lower[: len(blocks)] = np.maximum(box.lower[: len(blocks)], [b.is_required for b in blocks])
    least = [min(line.min(), 0.0) for each in curves for line in each.values]
    own = len(blocks) + np.arange(len(made))
    box = box.with_ends(
        own, np.r_[np.zeros(len(sums)), least], np.r_[ranges.upper.clip(0), sites.top.clip(0)]
    )
    weights = np.zeros((len(items), max(len(block.sums) for block in blocks)))
    for place in range(weights.shape[1]):
        totals = [b.sums[place].total for b in blocks if place < len(b.sums)]
        weights[:, place] = stacked([Affine.total(totals)], len(is_other))[0].toarray()[0, items]
    integer = np.where(origin >= 0, functions.lifted.model.integer[origin], False)
    integer[: len(blocks)] = True
    return Master(
        cost=rows[[-1]].toarray()[0],
        offset=functions.offset + shift[-1],
        rows=rows[:-1],
        low=(low - shift)[:-1],
        high=(high - shift)[:-1],
        box=box,
        integer=integer,
        origin=origin,
        sites=sites,
        ranges=ranges,
        is_limited=np.array([own.is_limited for own in sums]),
        site_of=np.repeat(np.arange(len(blocks)), [len(block.items) for block in blocks]),
        weights=weights,
    )


def _curves(
    functions: Functions, block: Block, own: Sum, by_column: sparse.csc_array
) -> tuple[Indices, Curves]:
    """The rows that hold nodes of this sum, and each row's curve."""
    rows, nodes = by_column[:, own.nodes].tocsr(), np.array(own.nodes, np.int64)
    places = np.flatnonzero(np.diff(rows.indptr))
    parts = Affine.rows_of(rows[places], np.zeros(len(places)), nodes)
    return places, curves_of(functions, parts, own, block.switch)


def _load_among(functions: Functions, block: Block, curves: dict[Sum, Curves]) -> Sum:
    """The sum that the knapsack runs over. Without a need for one, it is an empty sum."""
    bent = [own for own, each in curves.items() if not each.is_concave]
    if len(bent) > 1:
        first, second = (functions.name(own.nodes[0]) for own in bent[:2])
        raise Unfit(
            f"{first} and {second} are terms of two sums at one site, and neither is a concave cost"
        )
    limited = [own for own in curves if own.is_limited or own.low > 0]
    limited.sort(key=lambda own: own.high / max(own.total.weights.sum(), 1e-300))
    return (bent or limited or [Sum(Affine.of([]), high=0.0)])[0]
