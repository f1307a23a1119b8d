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
from echelon_support.arrays import Floats, Indices

RANGES_PART = (
    0.3  # the Lagrangian chooses the range while its chords' errors are this part of the gap
)
LEAST_ERROR = 1e-8  # scaled, so a 1e-11th of the cost


class SplitSearch(FineSearch):
    """The fine search, without the enumeration of sets of whole retailers."""

    kind_of_primal = SplitHeuristic
    primal: SplitHeuristic

    def _close(self, subtree: Subtree, node: Node, dual: Dual) -> Domain | None:
        return subtree.domain

    def _children(
        self, subtree: Subtree, node: Node, dual: Dual, domain: Domain
    ) -> tuple[Domain, ...]:
        if (plant_of := sources_if_decided(domain)) is None:
            return branch(self.network, domain, dual.averages, self.target - dual.bound)
        sites, slack = sites_of(self.network, domain), OUTWARD * rounding_slack(self.network)
        program = ShareProgram(self.network, plant_of, domain.serves, leeway=1.0)
        solution = self._bounded(subtree, program, (sites.low - slack).clip(0), sites.high + slack)
        if solution is not None:
            errors = chord_errors(sites, dual.averages)
            if errors.sum() > RANGES_PART * (self.target - subtree.bound):
                return on_range(domain, errors, dual.averages.amount)
            if (unwhole := program.unwhole(solution)).any():
                leg, score = program.lanes.serve, np.zeros(domain.serves.shape)
                score[leg.origin, leg.destination] = unwhole
                return on_lane(domain, "serves", score)
            amounts = program.amounts(solution)
            errors = sites.curves.over_chord(sites.low, sites.high, amounts) * sites.allowed
            if errors.max() > LEAST_ERROR:
                return on_range(domain, errors, amounts)
        if self.budget.stop_reason:  # the program may have been cut short
            return (domain,)
        self._finish(subtree, subtree.bound)
        return ()

    def _bounded(
        self, subtree: Subtree, program: ShareProgram, low: Floats, high: Floats
    ) -> Floats | None:
        """Raise the subtree's bound by the chords. Returns their solution if a gap is left."""
        bound, solution = program.bound(low, high, self.budget.remaining)
        subtree.bound = max(subtree.bound, bound)
        if solution is None or subtree.bound >= self.target:
            return None
        # The solution uses all of the rules' tolerances, so it only starts a descent.
        amounts, plant_of = program.amounts(solution), program.plant_of
        self.primal.settle(plant_of, self.primal.domain.serves, amounts)
        is_better = program.true_value(solution) < self._within(self.budget.gap / 4)
        if is_better and (design := program.assignment(solution)):
            self.primal.descend(plant_of, choices_of(self.network, design)[1], amounts)
        return solution if subtree.bound < self._within(self.budget.gap) else None


def sources_if_decided(domain: Domain) -> Indices | None:
    """Each warehouse's plant or CLOSED, unless a site or a source is still to be chosen."""
    has_choice = any((ranges.allowed != ranges.required).any() for ranges in domain.echelons)
    if has_choice or domain.sources.sum(axis=0).max() > 1:
        return None
    return np.where(domain.warehouses.allowed, domain.sources.argmax(axis=0), CLOSED)


class SplitCoarseSearch(SplitSearch, CoarseSearch):
    """The coarse search on top of it."""

    kind_of_heuristic = SplitCoarseHeuristic
