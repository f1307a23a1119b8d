"""The search with splits and several products, whose roots the Lagrangian cannot price.

A minorant's bounds decide the sites and sources. Under each choice that they leave, the ranges of
the products' own roots are then cut into boxes, each bounded by the linear program of its chords.
"""

import heapq
from dataclasses import dataclass, replace

import numpy as np

from echelon.lagrangian.fine.ascent import Dual
from echelon.lagrangian.fine.branching import branch
from echelon.lagrangian.fine.node import Node
from echelon.lagrangian.fine.search import Subtree
from echelon.lagrangian.splits.heuristic import SplitHeuristic
from echelon.lagrangian.splits.search import LEAST_ERROR, SplitSearch, sources_if_decided
from echelon.network.domain import Domain, amount_ranges
from echelon.network.local_search import true_cost
from echelon.network.scaled import Assignment, Network
from echelon.network.shares import ShareProgram
from echelon_support.arrays import Floats
from echelon_support.budget import Budget

TIGHTENED = 0.2  # a range is narrowed if its chord errs by this part of the greatest error
PUSH = 20.0  # what the surcharge that narrows a range adds across it, in gaps
EDGE = 0.1  # a cut leaves at least this part of a range on either side


@dataclass
class ShareBox(Subtree):
    """The designs of a program whose amounts and shares lie between these ends."""

    program: ShareProgram
    amounts: Floats  # (2 ends, terms, sites)
    shares: Floats  # (2 ends, lanes)


class ProductHeuristic(SplitHeuristic):
    def __init__(self, true: Network, minorant: Network, domain: Domain, budget: Budget) -> None:
        super().__init__(minorant, domain, budget)
        self.true = true

    def price(self, assignment: Assignment) -> float:
        return true_cost(self.true, assignment) / self.true.cost_unit


class ProductSearch(SplitSearch):
    """It is exact, and works in one thread's time, since the programs hold the lock."""

    def __init__(self, true: Network, minorant: Network, domain: Domain, budget: Budget) -> None:
        super().__init__(minorant, domain, budget)
        self.primal = ProductHeuristic(true, minorant, domain, budget)

    def _children(
        self, subtree: Subtree, node: Node, dual: Dual, domain: Domain
    ) -> tuple[Domain, ...]:
        if (plant_of := sources_if_decided(domain)) is None:
            # The boxes ignore the minorant's ranges, so those are never cut.
            return branch(self.network, domain, dual.averages, np.inf)
        program = ShareProgram(self.primal.true, plant_of, domain.serves, leeway=1.0)
        ends = [amount_ranges(self.primal.true, domain, e, program.rooted) for e in range(2)]
        shares = np.outer([0.0, 1.0], np.ones(program.lanes.serve.count))
        whole = subtree.bound, subtree.order, domain, subtree.multipliers
        heapq.heappush(self._open, ShareBox(*whole, program, np.concatenate(ends, axis=2), shares))
        return ()

    def _process(self, subtree: Subtree) -> None:
        if not isinstance(subtree, ShareBox) or subtree.bound >= self.target:
            super()._process(subtree)
            return
        self.nodes += 1
        program = subtree.program
        program.hold(*subtree.shares)
        solution = self._bounded(subtree, program, *subtree.amounts)
        parts = []
        if solution is not None and _halves(subtree, solution):
            narrowed = self._tightened(subtree, solution)
            parts = _halves(narrowed, solution) or [narrowed]
        if not parts and self.budget.stop_reason:
            parts = [subtree]
        if not parts:
            self._finish(subtree, subtree.bound)
        for part in parts:
            heapq.heappush(self._open, replace(part, order=next(self._count)))

    def _tightened(self, box: ShareBox, solution: Floats) -> ShareBox:
        """Narrow the ranges whose chords err much, keeping every design under the cutoff.

        Let no design have cost + m * x under L. Then one that costs at most U has m * x >= L - U.
        """
        program, ends = box.program, box.amounts.copy()
        errors = (
            program.curves.over_chord(ends[0], ends[1], program.amounts(solution)) * program.is_open
        )
        gap = max(self.cutoff - box.bound, LEAST_ERROR)
        for root in zip(
            *np.nonzero(errors > max(TIGHTENED * errors.max(), LEAST_ERROR)), strict=True
        ):
            for end, sign in enumerate((1, -1)):
                low, high, surcharge = *ends[:, *root], np.zeros(errors.shape)
                surcharge[root] = sign * PUSH * gap / max(high - low, 1e-9)
                least, _ = program.bound(ends[0], ends[1], self.budget.remaining, surcharge)
                ends[end, *root] = np.clip((least - self.cutoff) / surcharge[root], low, high)
        return replace(box, amounts=ends)


def _halves(box: ShareBox, solution: Floats) -> list[ShareBox]:
    """Cut at a retailer that may not split, or at the chord that errs most. None if all is well."""
    program, (low, high) = box.program, box.amounts
    amounts, unwhole = program.amounts(solution), program.unwhole(solution)
    errors = program.curves.over_chord(low, high, amounts) * program.is_open
    if unwhole.any():
        lane, unused, used = unwhole.argmax(), box.shares.copy(), box.shares.copy()
        unused[:, lane], used[:, lane] = 0.0, 1.0
        return [replace(box, shares=unused), replace(box, shares=used)]
    if errors.max() <= LEAST_ERROR:
        return []
    root, lower, upper = (
        np.unravel_index(errors.argmax(), errors.shape),
        *np.array([box.amounts] * 2),
    )
    margin = EDGE * (high[root] - low[root])
    lower[1][root] = upper[0][root] = np.clip(
        amounts[root], low[root] + margin, high[root] - margin
    )
    return [replace(box, amounts=lower), replace(box, amounts=upper)]
