"""The master problem: the rows that tie the sites together, over the sites' own columns.

Its columns are, in this order: each site's switch, the amount of each sum, the value of each curve,
the variables that belong to no site, and the items.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cvxlift.affine import Affine, is_used_in, row_of_entries, stacked
from cvxlift.decomposition.blocks import Block, Sum
from cvxlift.decomposition.curves import Curves, curves_of
from cvxlift.decomposition.functions import Functions, Unfit
from cvxlift.decomposition.tables import SiteTables, fill_curves, tables_of
from cvxlift.solvers.matrix import Box
from echelon_support.arrays import Flags, Floats, Indices

SLACK = 1e-10  # of a row's terms, so that rounding rules out no set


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
    def sum_rows(self) -> sparse.csr_array:
        """Each sum's weights, over all columns."""
        item, place = self.weights.nonzero()
        where = self.sites.first_sum[self.site_of[item]] + place, self.items.start + item
        return sparse.csr_array((self.weights[item, place], where), (len(self.is_limited), len(self.cost)))

    def curves_at(self, amounts: Floats) -> Floats:
        """Each curve, at its sum's entry."""
        values = np.zeros(len(self.sites.top))
        fill_curves(self.sites, amounts, values)
        return values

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
        _narrow_by_capacity(block)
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
    rows = rows @ moving + sparse.csr_array((np.ones(len(curve_rows)), places), (len(low), len(origin)))
    ranges = Box(*np.array([(own.low, own.high) for own in sums]).T)
    box = Box(*(np.where(origin >= 0, end[origin], 1.0) for end in functions.lifted.ranges.box))
    box.lower[: len(blocks)] = np.maximum(box.lower[: len(blocks)], [b.is_required for b in blocks])
    least = [min(line.min(), 0.0) for each in curves for line in each.values]
    own = len(blocks) + np.arange(len(made))
    box = box.with_ends(own, np.r_[np.zeros(len(sums)), least], np.r_[ranges.upper.clip(0), sites.top.clip(0)])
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


def own_rows(functions: Functions, blocks: list[Block]) -> Flags:
    """Give each site the rows that only limit one of its sums, or that hold for every set.

    Returns which rows those are. A site's tightest capacity may add a sum to those of its terms.
    """
    rows, low, high = functions.rows, functions.low, functions.high
    site_of, is_switch = np.full(rows.shape[1], -1), np.zeros(rows.shape[1], bool)
    for site, block in enumerate(blocks):
        site_of[block.items] = site
        if block.switch >= 0:
            site_of[block.switch], is_switch[block.switch] = site, True
    row, at, count = row_of_entries(rows), site_of[rows.indices], len(low)
    site = np.zeros(count, np.int64)
    site[row] = at
    is_local = np.bincount(row, (at != site[row]) | (at < 0), count) == 0
    is_local[-1] = False
    weights = np.where(is_switch[rows.indices], 0.0, rows.data)
    level = np.bincount(row, rows.data - weights, count)
    least, most = (np.bincount(row, pick(weights, 0), count) for pick in (np.minimum, np.maximum))
    slack = SLACK * (most - least + abs(level) + ~np.diff(rows.indptr).astype(bool))
    low, high = low - slack, high + slack
    for number in site[is_local & ((low > 0) | (high < 0))]:
        blocks[number].is_required = True
    is_own = is_local & (level + least >= low) & (level + most <= high)
    is_limit = is_local & ~is_own & ((least == 0) != (most == 0))
    with np.errstate(all="ignore"):
        fill = np.where(most > 0, (high - level) / most, (low - level) / least)
    has_new = set()
    # Of several capacities, the one that spans most items and leaves least room becomes the load.
    for number in sorted(np.flatnonzero(is_limit), key=lambda r: (rows.indptr[r] - rows.indptr[r + 1], fill[r])):
        span, block = slice(*rows.indptr[number : number + 2]), blocks[site[number]]
        is_item = weights[span] != 0
        own, ratio = block.sum_for(Affine(rows.indices[span][is_item], weights[span][is_item]))
        if own not in block.sums:
            if block in has_new or is_item.sum() < 2 or any(_is_capped(s) for s in block.sums):
                continue
            has_new.add(block)
            block.sums.append(own)
        ends = np.sort((np.array([low[number], high[number]]) - level[number]) / ratio)
        own.low, own.high, is_own[number] = max(own.low, ends[0]), min(own.high, ends[1]), True
    return is_own


def _narrow_by_capacity(block: Block) -> None:
    """Lower the top of each sum to what a capacity on another leaves it, with items split."""
    capped = [own for own in block.sums if _is_capped(own)]
    for own in block.sums:
        own.is_limited = own in capped
    for load, own in itertools.product(capped[:1], block.sums):
        if own is not load and len(own.total.columns):
            weights = dict(zip(load.total.columns.tolist(), load.total.weights.tolist(), strict=True))
            needs = np.array([weights.get(column, 0.0) for column in own.total.columns.tolist()])
            order = np.argsort(needs / own.total.weights)
            most = np.interp(load.high, np.r_[0, needs[order].cumsum()], np.r_[0, own.total.weights[order].cumsum()])
            own.high = min(own.high, float(most) * (1 + SLACK))


def _is_capped(own: Sum) -> bool:
    return bool(own.high < own.total.weights.sum() * (1 - SLACK))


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


