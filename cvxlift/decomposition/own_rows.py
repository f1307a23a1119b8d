"""The rows that belong to one site: its capacities, and those that each of its sets meets."""

import itertools

import numpy as np

from cvxlift.affine import Affine, row_of_entries
from cvxlift.decomposition.blocks import Block, Sum
from cvxlift.decomposition.functions import Functions
from echelon_support.arrays import Flags

SLACK = 1e-10  # of a row's terms, so that rounding rules out no set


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
    for number in sorted(
        np.flatnonzero(is_limit), key=lambda r: (rows.indptr[r] - rows.indptr[r + 1], fill[r])
    ):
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
    for block in blocks:
        _narrow_by_capacity(block)
    return is_own


def _narrow_by_capacity(block: Block) -> None:
    """Lower the top of each sum to what a capacity on another leaves it, with items split."""
    capped = [own for own in block.sums if _is_capped(own)]
    for own in block.sums:
        own.is_limited = own in capped
    for load, own in itertools.product(capped[:1], block.sums):
        if own is not load and len(own.total.columns):
            weights = dict(
                zip(load.total.columns.tolist(), load.total.weights.tolist(), strict=True)
            )
            needs = np.array([weights.get(column, 0.0) for column in own.total.columns.tolist()])
            order = np.argsort(needs / own.total.weights)
            most = np.interp(
                load.high,
                np.r_[0, needs[order].cumsum()],
                np.r_[0, own.total.weights[order].cumsum()],
            )
            own.high = min(own.high, float(most) * (1 + SLACK))


def _is_capped(own: Sum) -> bool:
    return bool(own.high < own.total.weights.sum() * (1 - SLACK))
