"""Branch and bound with splits. Shares are never branched on: the ranges of the roots are.

Both Lagrangian bounds hold for shares. Once sites and sources are decided, a linear program adds
the bound of the ranges' chords, which meets the true cost as the ranges narrow.
"""

import numpy as np

from echelon.lagrangian.coarse.search import CoarseSearch
from echelon.lagrangian.fine.ascent import Dual
from echelon.lagrangian.fine.branching import branch, chord_errors, on_lane, on_range
from echelon.lagrangian.fine.node import Node, sites_of
from echelon.lagrangian.fine.search import FineSearch, Subtree
from echelon.lagrangian.splits.heuristic import SplitCoarseHeuristic, SplitHeuristic
from echelon.network.domain import OUTWARD, Domain, rounding_slack
from echelon.network.shares import CLOSED, ShareProgram, choices_of
from echelon_support.arrays import Floats

RANGES_PART = (
    0.3  # the Lagrangian chooses the range while its chords' errors are this part of the gap
)
LEAST_ERROR = 1e-8  # scaled, so a 1e-11th of the cost
LEAST_FRACTIONALITY = 1e-6


class SplitSearch(FineSearch):
    """The fine search, without the enumeration of sets of whole retailers."""

    kind_of_primal = SplitHeuristic
    primal: SplitHeuristic

    def _close(self, subtree: Subtree, node: Node, dual: Dual) -> Domain | None:
        return subtree.domain

    def _children(
        self, subtree: Subtree, node: Node, dual: Dual, domain: Domain
    ) -> tuple[Domain, ...]:
        network, sites = self.network, sites_of(self.network, domain)
        if not sites.are_decided() or domain.sources.sum(axis=0).max() > 1:
            return branch(network, domain, dual.averages, self.target - dual.bound)
        plant_of = np.where(domain.warehouses.allowed, domain.sources.argmax(axis=0), CLOSED)
        program = ShareProgram(network, plant_of, domain.serves, leeway=1.0)
        slack = OUTWARD * rounding_slack(network)
        low, high = (sites.low - slack).clip(0), sites.high + slack
        bound, solution = program.bound(low, high, self.budget.remaining)
        subtree.bound = max(subtree.bound, bound)
        if solution is None and self.budget.stop_reason:
            return (domain,)
        if solution is not None and subtree.bound < self.target:
            self._offer_near(program, solution)
        if solution is None or subtree.bound >= self._within(self.budget.gap):
            self._finish(subtree, subtree.bound)
            return ()

        errors, gap = chord_errors(sites, dual.averages), self.target - subtree.bound
        if errors.sum() > RANGES_PART * gap:
            return on_range(domain, errors, dual.averages.amount)
        leg, shares = program.lanes.serve, program.shares(solution)
        fractionality = np.minimum(shares, 1 - shares) * program.lanes.is_whole
        if fractionality.max() > LEAST_FRACTIONALITY:
            score = np.full(domain.serves.shape, -1.0)
            size = network.amount.sum(axis=0)[leg.destination] + 1e-3
            score[leg.origin, leg.destination] = fractionality * size
            return on_lane(domain, "serves", score)
        amounts = program.amounts(solution)
        errors = sites.curves.over_chord(sites.low, sites.high, amounts) * sites.allowed
        if errors.max() > LEAST_ERROR:
            return on_range(domain, errors, amounts)
        self._finish(subtree, subtree.bound)
        return ()

    def _offer_near(self, program: ShareProgram, solution: Floats) -> None:
        """The program's solution uses all of the rules' tolerances, so it only starts a descent."""
        amounts, serves = program.amounts(solution), self.primal.domain.serves
        self.primal.settle(program.plant_of, serves, amounts)
        design = program.assignment(solution)
        if design is not None and program.true_value(solution) < self._within(self.budget.gap / 4):
            self.primal.descend(program.plant_of, choices_of(self.network, design)[1], amounts)


class SplitCoarseSearch(SplitSearch, CoarseSearch):
    """The coarse search on top of it."""

    kind_of_heuristic = SplitCoarseHeuristic
