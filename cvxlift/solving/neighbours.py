"""Challenge a proof by the solutions next to its own, priced on the true problem.

This is a guard against a solver's mistake, and looks at only a few points.
"""

import math

import numpy as np
from scipy import sparse

from cvxlift.lifting.checking import CONTINUOUS
from cvxlift.lifting.lifted import Lifted
from cvxlift.solvers.cones import without_cones
from cvxlift.solving.search import Candidate, Search
from echelon_support.arrays import Flags, Floats, Indices

MOST_SWAPS = 2000
MOST_PRICED, LEAST_PRICED, MOST_COMPLETED = 48, 4, 3
MOST_STEPS = 10_000  # of the checker, for all neighbours together
MOST_ENTRIES_TO_COMPLETE = 20_000


def best_neighbour(search: Search, x: Floats, most_error: float) -> Candidate | None:
    """The best point one or two steps of the integers from `x`, if it beats the search's own."""
    lifted, best, cost = search.lifted, None, search.cost
    if search.budget.stop_reason or not lifted.model.integer[lifted.own_columns].any():
        return None
    x = lifted.graph.filled(x)
    moves = allowed_moves(lifted, x, search.budget.seed)
    count = int(np.clip(MOST_STEPS // lifted.checker.steps, LEAST_PRICED, MOST_PRICED))
    # The lifted cost leaves out what a move does to CVXPY's own columns.
    chosen = np.argsort(moves @ lifted.model.cost, kind="stable")[:count]
    is_small = lifted.model.rows.nnz <= MOST_ENTRIES_TO_COMPLETE
    completed = MOST_COMPLETED * (is_small and not lifted.is_discrete)
    for rank, number in enumerate(chosen.tolist()):
        if search.budget.stop_reason:
            break
        moved = x + moves[[number]].toarray()[0]
        moved = next(search.descents(moved), moved) if rank < completed else moved
        if lifted.sense * lifted.checker.price(lifted.by_variable(moved)) < cost:
            point = search.checked(moved)
            value = lifted.sense * point.verdict.value
            if point.verdict.error <= most_error and -math.inf < value < cost:
                best, cost = point, value
    return best


def allowed_moves(lifted: Lifted, x: Floats, seed: int) -> sparse.csr_array:
    """From a filled `x`, each with what it does to the terms and the products."""
    moves = _allowed(lifted, x, _moves(lifted, x, seed), with_terms=False)
    return _allowed(lifted, x, lifted.graph.followed(x, moves), with_terms=True)


def _moves(lifted: Lifted, x: Floats, seed: int) -> sparse.csr_array:
    """One integer up or down, or one of each. Pairs that share an equality come first."""
    model, own = lifted.model, np.unique(lifted.own_columns)
    own = own[model.integer[own]]
    up, down = own[x[own] < model.upper[own]], own[x[own] > model.lower[own]]
    random = np.random.default_rng(seed)
    falling = random.permutation(down)[: MOST_SWAPS // 10]
    equalities = abs(model.rows[: model.equalities])
    is_short = np.diff(equalities.indptr) <= MOST_SWAPS
    equalities = equalities[np.flatnonzero(is_short)]
    shared = (equalities[:, falling].T @ equalities[:, up]).tocoo()
    count = len(falling) * len(up)
    any_pairs = random.choice(count, min(count, MOST_SWAPS), replace=False)
    keys = np.union1d(shared.row.astype(np.int64) * len(up) + shared.col, any_pairs)
    first, second = falling[keys // max(len(up), 1)], up[keys % max(len(up), 1)]
    unit = sparse.eye_array(len(x), format="csr")
    pairs = np.flatnonzero(first != second)
    swaps = unit[second[pairs]] - unit[first[pairs]]
    return sparse.csr_array(sparse.vstack([unit[up], -unit[down], swaps], format="csr"))


def _allowed(
    lifted: Lifted, x: Floats, moves: sparse.csr_array, *, with_terms: bool
) -> sparse.csr_array:
    """The moves that break no row of the problem's own integers, and perhaps of their terms."""
    model = without_cones(lifted.model)
    is_other = np.ones(len(x), bool)
    is_other[lifted.own_columns] = ~model.integer[lifted.own_columns]
    if with_terms:
        is_other[lifted.term_columns] = abs(lifted.open_terms.rows) @ is_other > 0
    plain: Indices = np.flatnonzero(abs(model.rows) @ is_other == 0)
    rows = model.rows[plain]
    change, at = (moves @ rows.T).tocoo(), rows @ x
    after = at[change.col] + change.data
    margin = CONTINUOUS * (np.abs(at[change.col]) + abs(change.data))
    low, high = (end[plain][change.col] for end in (model.row_lower, model.rhs))
    is_broken: Flags = (after > high + margin) | (after < low - margin)
    return moves[np.setdiff1d(np.arange(moves.shape[0]), change.row[is_broken])]
