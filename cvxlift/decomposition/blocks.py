"""Find the sites of a problem in its matrices.

A site chooses a set of binaries, its *items*. They belong together because a term or a capacity
holds their weighted sum, or because one binary, the site's *switch*, turns them all off.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cvxlift.affine import Affine, row_of_entries
from cvxlift.decomposition.functions import BinaryFunctions, Unfit
from echelon_support.arrays import Indices

MOST_SUMS = 12  # at one site: their chords' boxes multiply


@dataclass(eq=False)
class Sum:
    """A site's sum of items, with weights above 0. It lies from `low` to `high` if that is open."""

    total: Affine
    low: float = 0.0
    high: float = np.inf
    is_limited: bool = False  # by a row of its own
    nodes: list[int] = field(default_factory=list)


@dataclass(eq=False)
class Block:
    """One site. Without a switch, `switch` is -1 and the site is always open."""

    items: Indices
    switch: int
    sums: list[Sum] = field(default_factory=list)
    is_required: bool = False

    def sum_for(self, function: Affine) -> tuple[Sum, float]:
        """The sum of which a function of items is a multiple, and that multiple. It may be new."""
        for each in self.sums:
            if line := function.in_terms_of(each.total):
                return each, line[0]
        sign = float(np.sign(function.weights.sum()))
        return Sum(function * sign, high=abs(function.weights.sum()) * (1 + 1e-12)), sign


def blocks_of(functions: BinaryFunctions) -> list[Block]:
    """With the sums of their terms. Raises `Unfit` unless there are several."""
    sums = {node: functions.sums_in(node) for node in functions.nodes.tolist()}
    supports = {node: Affine.total(own).columns for node, own in sums.items()}
    offs, width = _switchings(functions), len(functions.is_binary)
    groups = _joined([own for own in supports.values() if len(own)], width)
    owner = np.full(width, -1)
    for number, members in enumerate(groups):
        owner[members] = number
    is_taken = (owner >= 0) | (np.diff(offs.indptr) > 1)
    for members in _capacities(functions):
        if not is_taken[members].any():
            owner[members], is_taken[members] = len(groups), True
            groups.append(members)
    blocks, by_item = dict[int, Block](), offs.tocsc()
    for number, members in enumerate(groups):
        # A switch turns off all the other members. Of several, the one with fewest items is taken.
        counts = np.bincount(by_item[:, members].indices, minlength=width) + (owner == number)
        sizes = np.where(np.isin(owner, (-1, number)), np.diff(offs.indptr), 0)
        found = np.flatnonzero((counts == len(members)) & (sizes > 0))
        switch = int(found[sizes[found].argmin()]) if len(found) else -1
        block = blocks.setdefault(switch if len(found) else ~number, Block(members[:0], switch))
        block.items = np.union1d(block.items, members[members != switch])
    is_taken[[switch for switch in blocks if switch >= 0]] = True
    site_of = np.zeros(width, np.int64)
    for site, block in enumerate(blocks.values()):
        if block.switch >= 0:
            more = offs[[block.switch]].indices
            block.items = np.union1d(block.items, more[~is_taken[more]])
            site_of[block.switch] = site
        is_taken[block.items], site_of[block.items] = True, site
    if len(sites := list(blocks.values())) < 2:
        raise Unfit(
            "its terms and capacities tie its binaries into a single site"
            if sites
            else "no term and no capacity holds a weighted sum of binaries, so it has no sites"
        )
    for node, own in sums.items():
        _attach(functions, sites[site_of[supports[node]].max(initial=0)], node, own)
    return sites


def _attach(functions: BinaryFunctions, block: Block, node: int, sums: list[Affine]) -> None:
    """Give a node to the one sum that it depends on."""
    parts = [each.only(each.columns != block.switch) for each in sums]
    first, *others = [part for part in parts if len(part.columns)] or [Affine.of([])]
    if not all(other.in_terms_of(first) for other in others):
        raise Unfit(f"{functions.name(node)} depends on more than one sum of binaries")
    if (first.weights < 0).any() and (first.weights > 0).any():
        raise Unfit(f"the sum in {functions.name(node)} has weights of both signs")
    own = block.sum_for(first)[0]
    own.nodes.append(node)
    block.sums += [own] * (own not in block.sums)
    if len(block.sums) > MOST_SUMS:
        raise Unfit(f"the site of {functions.name(node)} has terms of over {MOST_SUMS} sums")


def _joined(sets: list[Indices], width: int) -> list[Indices]:
    """The unions of those sets that overlap."""
    members = np.concatenate([np.zeros(0, np.int64), *sets])
    firsts = np.repeat([own[0] for own in sets], [len(own) for own in sets]).astype(np.int64)
    graph = sparse.coo_array((np.ones(len(members)), (firsts, members)), (width, width))
    members = np.unique(members)
    labels = connected_components(graph, directed=False)[1][members]
    return [members[labels == label] for label in np.unique(labels)]


def _upper_rows(functions: BinaryFunctions) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """The rows of binaries with at most one weight under 0, each held from above by its limit.

    Also returns that weight's column, or -1.
    """
    rows = sparse.vstack([functions.rows, -functions.rows], format="csr")
    limits, row = np.r_[functions.high, -functions.low], row_of_entries(rows)
    foreign = np.bincount(row, ~functions.is_binary[rows.indices], len(limits))
    is_kept = (foreign == 0) & (np.bincount(row, rows.data < 0, len(limits)) <= 1)
    is_kept &= np.isfinite(limits)
    rows, switch = rows[np.flatnonzero(is_kept)], np.full(is_kept.sum(), -1)
    switch[row_of_entries(rows)[rows.data < 0]] = rows.indices[rows.data < 0]
    return rows, limits[is_kept], switch


def _switchings(functions: BinaryFunctions) -> sparse.csr_array:
    """By binary: the others that must be 0 when it is."""
    (rows, limits, switch), width = _upper_rows(functions), len(functions.is_binary)
    row = row_of_entries(rows)
    is_off = (switch[row] >= 0) & (rows.data > 0) & (rows.data > 1.001 * limits[row])
    pairs = switch[row[is_off]], rows.indices[is_off]
    return sparse.csr_array((np.ones(is_off.sum()), pairs), (width, width))


def _capacities(functions: BinaryFunctions) -> list[Indices]:
    """The items of each row that some two of them meet, but not all. The likeliest come first."""
    rows, limits, switch = _upper_rows(functions)
    equalities = functions.rows[np.flatnonzero(functions.low == functions.high)]
    choice = np.arange(-len(functions.is_binary), 0)
    choice[equalities.indices] = row_of_entries(equalities)
    found = []
    for number in np.flatnonzero(np.diff(rows.indptr) > 2):
        span = slice(*rows.indptr[number : number + 2])
        columns, weights = rows.indices[span], rows.data[span]
        room, items = limits[number] - weights.min(initial=0.0), columns[weights > 0]
        is_limit = weights[weights > 0].min() < room and np.ptp(choice[items]) > 0
        if is_limit and (switch[number] >= 0 or room < weights.sum()):
            found.append((switch[number] < 0, len(items), number, items))
    return [items for *_, items in sorted(found)]
