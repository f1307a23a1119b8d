"""The primal side with splits: any choice of sites gets its shares from a linear program."""

import math
from dataclasses import replace

import numpy as np

from cvxlift.solvers import highs
from cvxlift.solvers.run import Request
from echelon.lagrangian.coarse.heuristic import MOST_EFFORT, CoarseHeuristic
from echelon.lagrangian.coarse.location import SplitDesign
from echelon.lagrangian.fine.annealing import AnnealingData
from echelon.lagrangian.fine.heuristic import PrimalHeuristic
from echelon.network.domain import Domain
from echelon.network.scaled import MEAN, Assignment, DeliveryRows, Network
from echelon.network.shares import CLOSED, LEEWAYS, ShareProgram, amounts_of, choices_of
from echelon_support.arrays import Flags, Floats, Indices
from echelon_support.budget import Budget

WORTH_SPLITTING = 1.02  # a design without splits gets shares if it is this near the best cost
MOST_LANES, FEWEST_EACH = 8_000, 8  # a larger program keeps only each retailer's cheapest lanes
ROUNDING_SHARE = 0.05  # of the time that is left, for one MILP
ROUNDING_LIMITS = {"mip_max_nodes": 50}
ROUNDING_GAP = 1e-4


class SplitHeuristic(PrimalHeuristic):
    """Holds the incumbent, which may split retailers."""

    def __init__(self, network: Network, domain: Domain, budget: Budget) -> None:
        super().__init__(network, domain, budget)
        self.true = network  # the one whose costs count, if `network` is only its minorant
        self._settled: dict[int, float] = {}  # by a hash of the choices

    def offer(self, assignment: Assignment) -> float:
        """A design without splits is also offered with its best shares."""
        cost = super().offer(assignment)
        if assignment.split is None and cost < WORTH_SPLITTING * self.cost:
            self.settle(*choices_of(self.network, assignment), amounts_of(self.true, assignment))
        return cost

    def _improve(self, data: AnnealingData, start: Assignment, size: float, moves: int) -> float:
        """Where whole retailers do not fit into the sites, shares may."""
        cost = super()._improve(data, start, size, moves)
        return cost if cost < math.inf else self.settle_sites(start)

    def settle_sites(self, design: Assignment) -> float:
        """Offer the design's sites and sources with new deliveries. It may be infeasible."""
        plant_of = choices_of(self.network, design)[0]
        return self.settle(plant_of, self.domain.serves, amounts_of(self.true, design))

    def settle(self, plant_of: Indices, serves: Flags, amounts: Floats) -> float:
        """Offer a design of these sources and lanes, unless they were tried. Returns its cost."""
        serves = serves & (plant_of != CLOSED)[:, None]
        key = hash((plant_of.tobytes(), np.packbits(serves).tobytes()))
        if key not in self._settled:
            self._settled[key] = self.descend(plant_of, self._cheapest(serves), amounts)
        return self._settled[key]

    def descend(self, plant_of: Indices, serves: Flags, amounts: Floats) -> float:
        """Offer the design that tangents lead to from `amounts`. Returns its cost."""
        (used,) = np.nonzero(plant_of != CLOSED)
        if not (serves.any(axis=0).all() and self.domain.sources[plant_of[used], used].all()):
            return math.inf
        for leeway in LEEWAYS if self.best is None else LEEWAYS[:1]:
            if self.budget.stop_reason:
                break
            program = ShareProgram(self.true, plant_of, serves, leeway)
            if (serves.sum(axis=0) > 1)[~self.network.may_split].any():
                amounts = self._with_whole_retailers(program, amounts)
            design = program.descend(amounts, self.price, self.budget)[1]
            if design is not None:
                return super().offer(design)
        return math.inf

    def _cheapest(self, serves: Flags) -> Flags:
        most = max(MOST_LANES // serves.shape[1], FEWEST_EACH)
        if serves.sum(axis=0).max() <= most:
            return serves
        cost = np.where(serves, self.network.serve_cost, np.inf)
        return serves & (cost <= np.partition(cost, most - 1, axis=0)[most - 1])

    def _with_whole_retailers(self, program: ShareProgram, amounts: Floats) -> Floats:
        """Hold each retailer that may not split to one lane, by a short MILP. Returns its amounts.

        Nothing is held if the sites could not beat the best design even with all retailers split.
        """
        relaxed = program.solve(program.tangents(amounts), self.budget.remaining)
        if relaxed is None or program.true_value(relaxed) >= self.cost:
            return amounts
        amounts, solution = program.amounts(relaxed), relaxed
        if program.assignment(relaxed) is None:
            model = replace(program.matrices, cost=program.cost_with(program.tangents(amounts)))
            own = self.budget.for_stage(ROUNDING_SHARE)
            request = Request(
                own, ROUNDING_GAP, solver_options=ROUNDING_LIMITS, objective_unit=None
            )
            if (found := highs.solve(model, request).solution) is None:
                return amounts
            solution = found
        is_whole, chosen = program.lanes.is_whole, program.shares(solution).round()
        program.hold(chosen * is_whole, np.where(is_whole, chosen, 1.0))
        return program.amounts(solution)


class SplitCoarseHeuristic(CoarseHeuristic):
    """Of a split design, only the retailers that may not split are rounded."""

    primal: SplitHeuristic

    def _round(self, split: SplitDesign, effort: int) -> bool:
        primal, serves = self.primal, self.primal.domain.serves
        may_split, plant_of = primal.network.may_split, split.plant_of.clip(0)
        retailer, lane = np.nonzero(split.amount * (split.target < len(plant_of)))
        share = split.amount[retailer, lane] / self.layout.demand[retailer]
        parts = DeliveryRows(split.target[retailer, lane], retailer, share)
        if may_split.all():  # nothing is rounded, so more effort would not help
            self._roundings[split.plant_of.tobytes()] += MOST_EFFORT
        elif (homes := self._around(split, effort, parts)) is not None:
            serves = serves & (may_split | (np.arange(len(serves))[:, None] == homes))
        # Only its amounts are read, so a retailer that the flows left unserved does no harm.
        amounts = amounts_of(primal.true, Assignment(retailer, plant_of, parts))
        return primal.settle(split.plant_of, serves, amounts) < math.inf

    def _around(self, split: SplitDesign, effort: int, parts: DeliveryRows) -> Indices | None:
        """Each retailer's warehouse, in the room that the allowed splits leave."""
        layout, network, plant_of = self.layout, self.primal.network, split.plant_of.clip(0)
        is_kept = network.may_split & (np.bincount(parts.retailer, None, len(layout.demand)) > 1)
        kept = parts.taken(is_kept[parts.retailer])
        load = np.hstack(network.amounts_at_sites(Assignment(kept.retailer, plant_of, kept)))[MEAN]
        rows, units = layout.rows, kept.share * layout.demand[kept.retailer]
        values = rows.views(flat := np.zeros(len(rows.start) - 1))
        np.add.at(values.flow, (plant_of[kept.warehouse], kept.warehouse), units)
        if rows.retailers:
            values.serve[kept.warehouse, kept.retailer] = units
        rows = rows._replace(limits=rows.limits - rows.sums_of(flat)[:, None])
        return self._homes(split, effort, layout.demand * ~is_kept, self._capacity - load, rows)
