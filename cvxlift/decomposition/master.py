"""The master problem: the rows that tie the sites together, over the sites' own columns.

Its columns are, in this order: each site's switch, the amount of each sum, the value of each curve,
the variables that belong to no site, and the items.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cvxlift.affine import Affine, is_used_in, row_of_entries, stacked
from cvxlift.decomposition.blocks import Block, Sum
from cvxlift.decomposition.curves import SumCurves, curves_of
from cvxlift.decomposition.functions import BinaryFunctions, Unfit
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
    is_limited: Flags  # by sum: a row of its site gives the top of its range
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
        return self.weights[:, 0] * inverse(room)

    @cached_property
    def sum_rows(self) -> sparse.csr_array:
        """Each sum's weights, over all columns."""
        item, place = self.weights.nonzero()
        where = self.sites.first_sum[self.site_of[item]] + place, self.items.start + item
        return sparse.csr_array(
            (self.weights[item, place], where), (len(self.is_limited), len(self.cost))
        )

    @cached_property
    def choice_rows(self) -> Indices:
        """The rows that count items, as "each customer has one site" does. No two share an item."""
        rows, sizes, found = self.rows, np.diff(self.rows.indptr), []
        row, is_taken = row_of_entries(rows), np.arange(len(self.cost)) < self.items.start
        is_odd = is_taken[rows.indices] | (rows.data != rows.data[rows.indptr[row]])
        counting = np.flatnonzero((np.bincount(row, is_odd, len(sizes)) == 0) & (sizes > 0))
        least, most = self.counts(counting)
        for number in counting[np.lexsort((-sizes[counting], most, least == 0))]:
            if not is_taken[own := rows.indices[slice(*rows.indptr[number : number + 2])]].any():
                is_taken[own] = True
                found.append(number)
        return np.array(found, np.int64)

    def counts(self, rows: Indices) -> Floats:
        """The fewest and the most items that each row takes, if its weights are all alike."""
        weights, sizes = self.rows.data[self.rows.indptr[rows]], np.diff(self.rows.indptr)[rows]
        least, most = np.sort([self.low[rows] / weights, self.high[rows] / weights], axis=0)
        return np.clip([np.ceil(least - 1e-6), np.floor(most + 1e-6)], 0, sizes)

    @cached_property
    def site_of_sum(self) -> Indices:
        return np.repeat(np.arange(self.sites.sum_column), np.diff(self.sites.first_sum))

    @cached_property
    def sum_of_curve(self) -> Indices:
        return np.repeat(np.arange(len(self.is_limited)), np.diff(self.sites.first_curve))


def inverse(sizes: np.ndarray) -> Floats:
    """One over each size, or 1 where it has none."""
    return 1 / np.where(sizes > 0, sizes, 1.0)


def master_of(functions: BinaryFunctions, blocks: list[Block], is_shared: Flags) -> Master:
    """`is_shared` marks the rows that `own_rows` left, and the objective."""
    rows, low, high = _with_nodes_from_above(functions, is_shared)
    curves, places = _curves_in_turn(functions, blocks, rows.tocsc())
    sums, sites = [own for block in blocks for own in block.sums], tables_of(blocks, curves)
    closed = np.nan_to_num(np.concatenate([each.closed for each in curves]))
    shift, count = np.bincount(places, closed, len(low)), len(blocks)
    switches = np.array([block.switch for block in blocks])
    items = np.concatenate([block.items for block in blocks])
    is_other = is_used_in(rows) & ~functions.lifted.graph.is_node
    is_other[np.r_[switches[switches >= 0], items]] = False
    origin = np.r_[switches, np.full(len(sums) + len(places), -1), np.flatnonzero(is_other), items]
    eye, kept = sparse.eye_array(len(origin), format="csr"), np.flatnonzero(origin >= 0)
    in_rows = sparse.eye_array(len(low), format="csc")[:, places]
    rows = rows[:, origin[kept]] @ eye[kept] + in_rows @ eye[sites.curve_column :][: len(places)]
    ranges = Box(*np.array([(own.low, own.high) for own in sums]).T.copy())
    lower, upper = (np.where(origin >= 0, end[origin], 1.0) for end in functions.box)
    lower[:count] = lower[:count].clip([block.is_required for block in blocks])
    bottom = [line.min() for each in curves for line in each.values]
    lower[count:][: len(sums) + len(places)] = np.r_[np.zeros(len(sums)), bottom].clip(max=0)
    upper[count:][: len(sums) + len(places)] = np.r_[ranges.upper, sites.top].clip(0)
    weights = np.zeros((len(items), max(len(block.sums) for block in blocks)))
    for place in range(weights.shape[1]):
        totals = [b.sums[place].total for b in blocks if place < len(b.sums)]
        weights[:, place] = stacked([Affine.total(totals)], len(is_other))[0].toarray()[0, items]
    return Master(
        cost=rows[[-1]].toarray()[0],
        offset=functions.offset + shift[-1],
        rows=rows[:-1],
        low=(low - shift)[:-1],
        high=(high - shift)[:-1],
        box=Box(lower, upper),
        integer=np.where(
            origin >= 0, functions.lifted.model.integer[origin], np.arange(len(origin)) < count
        ),
        origin=origin,
        sites=sites,
        ranges=ranges,
        is_limited=np.array([own.is_limited for own in sums]),
        site_of=np.repeat(np.arange(count), [len(block.items) for block in blocks]),
        weights=weights,
    )


def _with_nodes_from_above(
    functions: BinaryFunctions, is_shared: Flags
) -> tuple[sparse.csr_array, Floats, Floats]:
    """The rows and their limits. A curve lies under its function, so suits only an upper limit."""
    rows, low, high = functions.rows, functions.low, functions.high
    is_turned = is_shared & (np.diff(rows[:, functions.nodes].indptr) > 0) & (low > -np.inf)
    floor = np.where(is_turned, -np.inf, low)
    is_kept = is_shared & (np.isfinite(floor) | np.isfinite(high))
    is_kept[-1] = True
    rows = sparse.vstack([-rows[is_turned], rows[is_kept]], format="csr")
    return rows, np.r_[floor[is_turned], floor[is_kept]], np.r_[-low[is_turned], high[is_kept]]


def _curves_in_turn(
    functions: BinaryFunctions, blocks: list[Block], by_column: sparse.csc_array
) -> tuple[list[SumCurves], Indices]:
    """Put each site's load before its other sums. Returns their curves, and each curve's row."""
    found = []
    for block in blocks:
        made = {own: _curves(functions, block, own, by_column) for own in block.sums}
        load = _load_among(functions, {own: curves for own, (_, curves) in made.items()})
        block.sums = [load, *(own for own in made if own is not load)]
        found += [made.get(own) or _curves(functions, block, own, by_column) for own in block.sums]
        block.is_required |= any(np.isnan(curves.closed).any() for _, curves in made.values())
    return [curves for _, curves in found], np.concatenate([places for places, _ in found])


def _curves(
    functions: BinaryFunctions, block: Block, own: Sum, by_column: sparse.csc_array
) -> tuple[Indices, SumCurves]:
    """The rows that hold nodes of this sum, and each row's curve."""
    rows, nodes = by_column[:, own.nodes].tocsr(), np.array(own.nodes, np.int64)
    places = np.flatnonzero(np.diff(rows.indptr))
    parts = Affine.rows_of(rows[places], np.zeros(len(places)), nodes)
    return places, curves_of(functions, parts, own, block.switch)


def _load_among(functions: BinaryFunctions, curves: dict[Sum, SumCurves]) -> Sum:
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
