"""The rows that belong to one site: its capacities, and those that each of its sets meets."""

import itertools

import numpy as np

from cvxlift.affine import Affine, row_of_entries
from cvxlift.decomposition.blocks import Block, Sum
from cvxlift.decomposition.functions import BinaryFunctions
from cvxlift.solvers.propagation import activity_range
from echelon_support.arrays import Flags

SLACK = 1e-10  # of a row's terms, so that rounding rules out no set


def own_rows(functions: BinaryFunctions, blocks: list[Block]) -> Flags:
    """Give each sum the range that its site's rows leave it. Returns the rows that this replaces.

    A row with terms or other variables stays in the master, and gives the range that their bounds
    imply. A site's tightest capacity may add a sum to those of its terms.
    """
    count, width = functions.rows.shape
    site_of, is_switch = np.full(width + 1, -1), np.zeros(width + 1, bool)
    for number, block in enumerate(blocks):
        site_of[np.r_[block.items, block.switch]], is_switch[block.switch] = number, True
    rows, rest = (functions.rows * keep for keep in (site_of[:-1] >= 0, site_of[:-1] < 0))
    rows, rest = rows.tocsr(), rest.tocsr()
    rows.eliminate_zeros()
    rest.eliminate_zeros()
    row, site = row_of_entries(rows), np.zeros(count, np.int64)
    site[row] = at = site_of[rows.indices]
    is_local = (np.bincount(row, at != site[row], count) == 0) & (np.diff(rows.indptr) > 0)
    weights = np.where(is_switch[rows.indices], 0.0, rows.data)
    level = np.bincount(row, rows.data - weights, count)
    least, most = (np.bincount(row, pick(weights, 0), count) for pick in (np.minimum, np.maximum))
    slack, (under, over) = SLACK * (most - least + abs(level)), activity_range(rest, functions.box)
    low, high = functions.low - over - slack, functions.high - under + slack
    for number in site[is_local & ((low > 0) | (high < 0))]:
        blocks[number].is_required = True
    is_met = is_local & (level + least >= low) & (level + most <= high)
    with np.errstate(all="ignore"):
        fill = np.where(most > 0, (high - level) / most, (low - level) / least)
    # Of several capacities, the one with most items and least room becomes the load.
    order, has_new = np.lexsort((fill, -np.diff(rows.indptr))), set()
    for number in order[(is_local & ~is_met & ((least == 0) != (most == 0)))[order]]:
        span, block = slice(*rows.indptr[number : number + 2]), blocks[site[number]]
        is_item = weights[span] != 0
        own, ratio = block.sum_for(Affine(rows.indices[span][is_item], weights[span][is_item]))
        if own not in block.sums:
            if block in has_new or is_item.sum() < 3 or any(map(_is_capped, block.sums)):
                continue
            has_new.add(block)
            block.sums.append(own)
        ends = np.sort((np.array([low[number], high[number]]) - level[number]) / ratio)
        own.low, own.high, is_met[number] = max(own.low, ends[0]), min(own.high, ends[1]), True
    for block in blocks:
        _narrow_by_capacity(block)
    is_met[row_of_entries(rest)] = is_met[-1] = False
    return is_met


def _narrow_by_capacity(block: Block) -> None:
    """Lower the top of each sum to what a capacity on another leaves it, with items split."""
    capped = [own for own in block.sums if _is_capped(own)]
    for own in capped:
        own.is_limited = True
    for load, own in itertools.product(capped[:1], block.sums):
        if own is not load and len(own.total.columns):
            columns, weights = load.total.columns.tolist(), load.total.weights.tolist()
            by_column = dict(zip(columns, weights, strict=True))
            needs = np.array([by_column.get(column, 0.0) for column in own.total.columns.tolist()])
            order = np.argsort(needs / own.total.weights)
            sums = (np.r_[0, each[order].cumsum()] for each in (needs, own.total.weights))
            own.high = min(own.high, float(np.interp(load.high, *sums)) * (1 + SLACK))


def _is_capped(own: Sum) -> bool:
    return bool(own.high < own.total.weights.sum() * (1 - SLACK))
