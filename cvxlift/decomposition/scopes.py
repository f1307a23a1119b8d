"""What a node of the search allows, and what follows from that by the rows alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from cvxlift.affine import row_of_entries
from cvxlift.decomposition.master import Master
from cvxlift.decomposition.own_rows import SLACK
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solvers.propagation import Propagator
from echelon_support.arrays import Floats


class NodeScope(NamedTuple):
    """Bounds on the master's columns, and on each sum if its site is open."""

    box: Box
    ranges: Box


class Total(NamedTuple):
    """One sum of each site, times its factor, adds up to between `least` and `most`."""

    factors: Floats
    least: float
    most: float


def total_at(master: Master, place: int) -> Total:
    """Of the sums at this place in their sites. That of the loads is all demand.

    Any factors give a valid range. These make the items of one choice weigh most alike.
    """
    count, rows = master.sites.sum_column, master.rows[master.choice_rows][:, master.items]
    choice, site = row_of_entries(rows), master.site_of[rows.indices]
    weights = master.weights[:, place]
    if not len(at := np.flatnonzero(weights[rows.indices])):
        return Total(np.ones(count), 0.0, np.inf)
    eye = sparse.eye_array(count + rows.shape[0], format="csr")
    pairs, logs = eye[count + choice[at]] - eye[site[at]], np.log(weights[rows.indices[at]])
    factors = np.exp(lsqr(pairs, logs, atol=1e-14, btol=1e-14)[0][:count])
    weights, (fewest, most) = weights * factors[master.site_of], master.counts(master.choice_rows)
    least = fewest @ np.minimum.reduceat(weights[rows.indices], rows.indptr[:-1])
    most = most @ np.maximum.reduceat(weights[rows.indices], rows.indptr[:-1])
    most += np.delete(weights, rows.indices).sum()
    return Total(factors, least * (1 - SLACK), most * (1 + SLACK))


class Narrower:
    """Propagates bounds through the master's rows, and through those that its sites stand for."""

    def __init__(self, master: Master, template: MatrixModel) -> None:
        self._master, width, site = master, len(master.cost), master.site_of_sum
        eye = sparse.eye_array(width, format="csr")
        members = eye[master.site_of][:, master.switches].T @ eye[master.items]
        blocks = [
            (master.rows, master.low, master.high),
            (master.sum_rows - eye[master.amounts], 0.0, 0.0),
            (members - eye[master.switches] * members.sum(axis=1)[:, None], -np.inf, 0.0),
        ]
        places = np.arange(len(site)) - master.sites.first_sum[site]
        for place in range(master.weights.shape[1]):
            factors, least, most = total_at(master, place)
            row = sparse.csr_array([factors[site] * (places == place)]) @ eye[master.amounts]
            blocks.append((row, least, most))
        rows = sparse.vstack([block[0] for block in blocks], format="csr")
        ends = (np.concatenate([np.zeros(b[0].shape[0]) + b[n] for b in blocks]) for n in (1, 2))
        model = replace(template, cost=master.cost, offset=master.offset, separator=None)
        model = replace(model, integer=master.integer).with_box(master.box)
        self._propagator = Propagator(model.between(rows, *ends))

    def narrowed(self, scope: NodeScope, cutoff: float) -> NodeScope | None:
        """None if no solution in the scope costs under `cutoff`."""
        master, (lower, upper), (low, high) = self._master, np.array(scope.box), scope.ranges
        site, own = master.site_of_sum, master.amounts
        upper[site[low > high]] = 0
        lower[own] = np.maximum(lower[own], low * lower[site])
        upper[own] = np.minimum(upper[own], high.clip(0))
        if (box := self._propagator.tightened(Box(lower, upper), cutoff)) is None:
            return None
        is_grid, slack = master.sites.is_grid, SLACK * master.box.upper[own]
        low = np.maximum(low, box.lower[own] - slack)
        high = np.minimum(high, box.upper[own] + slack)
        ranges = Box(np.where(is_grid, np.ceil(low), low), np.where(is_grid, np.floor(high), high))
        box.upper[site[ranges.lower > ranges.upper]] = 0
        return None if (box.lower > box.upper).any() else NodeScope(box, ranges)
