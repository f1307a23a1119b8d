"""A good first solution of a problem in integers alone, by iterated local search.

It pays where the model's LPs are large beside the problem, as with ratios. A step takes the best
of the moves in `neighbours.py`, priced by the terms and products themselves.
"""

import numpy as np

from cvxlift.solving.neighbours import allowed_moves
from cvxlift.solving.search import Search
from echelon_support.arrays import Floats

TIME_SHARE = 0.05
MOST_FAILURES, KICK = 4, 0.2  # restarts in a row that gain nothing, and the share of moves in one
LEAST_GAIN = 1e-9  # of the objective's terms
LEAST_INTEGERS = 20  # the solver needs no help with fewer


def start_by_local_search(search: Search) -> None:
    """Offer the search what it finds. It needs the point nearest to 0 to be a solution."""
    lifted, budget = search.lifted, search.budget
    own = lifted.own_columns
    if not (lifted.is_discrete and LEAST_INTEGERS <= len(own) < len(lifted.copies)):
        return
    x = lifted.graph.filled(np.clip(0.0, *lifted.ranges.box))
    if not search.offer(x).verdict.is_feasible:
        return
    random, failures, best = np.random.default_rng(budget.seed), 0, x
    with budget.limited_to(TIME_SHARE * budget.remaining):
        while failures < MOST_FAILURES and not budget.stop_reason:
            x, before = _descended(search, x, random), search.cost
            search.offer(x)
            best, failures = (x, 0) if search.cost < before else (best, failures + 1)
            x = best
            for _ in range(int(KICK * np.count_nonzero(best[own])) + 1):
                moves = allowed_moves(lifted, x, int(random.integers(2**31)))
                if moves.shape[0] and not budget.stop_reason:
                    x = lifted.graph.filled(
                        x + moves[[random.integers(moves.shape[0])]].toarray()[0]
                    )


def _descended(search: Search, x: Floats, random: np.random.Generator) -> Floats:
    lifted, cost = search.lifted, search.lifted.model.cost
    while not search.budget.stop_reason:
        moves = allowed_moves(lifted, x, int(random.integers(2**31)))
        changes = moves @ cost
        if not changes.min(initial=0.0) < -LEAST_GAIN * (np.abs(cost) @ np.abs(x)):
            break
        x = lifted.graph.filled(x + moves[[np.argmin(changes)]].toarray()[0])
    return x
