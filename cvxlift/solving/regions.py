"""Close the gap between a plan's best solution and its bound, region by region.

Most problems take one region, in which the solver does all the work. If it finishes and a gap is
left, the best solution tightens the region's bounds, or the region is split. Either makes the
numbers smaller, so that the solver's tolerances matter less.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Self

import numpy as np

from cvxlift.affine import Affine
from cvxlift.solvers.builder import with_cuts
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solvers.rays import has_ray
from cvxlift.solvers.run import SolverRun
from cvxlift.solving.attempts import Attempt
from cvxlift.solving.plans import ExactPlan
from cvxlift.solving.splitting import parts_of
from echelon_support.arrays import Floats
from echelon_support.statuses import StopReason

MOST_REGIONS = 400
CANCELLING = 100.0  # terms this many times their sum
MUCH_SMALLER = 2.0**-8
GAP_SHARE = 0.3  # of the true gap, for the next model that is still rough
LATEST_SOLUTIONS = 8  # of each rough model, to refine at


class Care(Enum):
    """A careful solve has no presolve and none of the user's options. In the order of trial."""

    NONE = auto()
    OTHER_SOLVER = auto()  # the other open one, if that can take the model
    SAME_SOLVER = auto()


@dataclass(frozen=True)
class Region:
    """`cuts` are at most 0 in it. The solver's units suit `near`, and it may stop at `gap`."""

    box: Box
    bound: float = -math.inf
    cuts: tuple[Affine, ...] = ()
    near: Floats | None = None
    gap: float = 0.0


class Regions(Attempt[Region]):
    """By the solver, in the box `within` if one is given.

    An attempt that `ignores_cost` ends at its first solution.
    """

    def __init__(
        self, plan: ExactPlan, care: Care, *, ignores_cost: bool = False, within: Box | None = None
    ) -> None:
        super().__init__(plan)
        self._care, self._ignores_cost, self.is_whole = care, ignores_cost, within is None
        self._box, self._propagator = within or plan.base.box, plan.propagator(plan.base)

    @property
    def bound(self) -> float:
        least = super().bound
        return -math.inf if self._ignores_cost and least < math.inf else least

    def run(self) -> Self:
        return self._run_from(Region(self._box, gap=self.plan.first_gap))

    def is_settled(self, bound: float) -> bool:
        return bool(self._ignores_cost and self.plan.best) or super().is_settled(bound)

    def _tightened(self, region: Region) -> Box | None:
        if not region.cuts:
            return self._propagator.tightened(region.box, self._cutoff)
        model = with_cuts(self.plan.base, region.cuts)
        return self.plan.propagator(model).tightened(region.box, self._cutoff)

    def _worked(self, region: Region) -> list[Region]:
        """Solve a region. Returns what is left of it to do."""
        plan, search, cutoff = self.plan, self.search, self._cutoff
        if self.is_settled(region.bound):
            return self._close(region.bound)
        if (box := self._tightened(region)) is None:
            return self._close(max(region.bound, cutoff))
        bound = max(region.bound, min(_least_cost(plan.base, box), cutoff))
        if self._count > 1 and plan.is_exact and (value := search.value_if_fixed(box)) is not None:
            return self._close(max(bound, min(value, cutoff)))
        if self.is_settled(bound):
            return self._close(bound)
        if reason := search.budget.stop_reason:
            return self._close(bound, reason)
        model, found = with_cuts(plan.written(box), region.cuts), list[Floats]()
        if self._ignores_cost:
            model = replace(model, cost=np.zeros(len(model.cost)), offset=0.0)
        run = self._solved(model, box, region, found)
        if run.unbounded:
            self.has_ray = has_ray(model, _extended(box, model), plan.open_functions, search.budget)
            return self._close(bound, "unbounded")
        self.is_certified &= run.is_certified
        if self._count == 1 and run.unbranched_bound > -math.inf:
            self.root_bound = max(bound, min(run.unbranched_bound, cutoff))
        bound = max(bound, cutoff if run.infeasible else min(run.bound, cutoff))
        region = replace(region, box=box, bound=bound)
        is_finer = self._take_solutions(model, region, found, run)
        if self.is_settled(bound):
            return self._close(bound)
        may_go_on = run.is_certified and run.stopped_by == StopReason.SOLVER_LIMIT
        if not (run.finished or may_go_on):
            return self._close(bound, run.stopped_by)
        return self._followed_up(model, region, run, is_finer=is_finer)

    def _solved(
        self, model: MatrixModel, box: Box, region: Region, found: list[Floats]
    ) -> SolverRun:
        plan, search, near = self.plan, self.search, region.near
        if near is None and plan.best and plan.best[1] > CANCELLING * abs(plan.cost):
            near = plan.best[0]
        if near is not None:  # the terms and what is written for them keep their own units
            known = len(search.lifted.unit)
            near = np.r_[near[:known], np.full(len(model.cost) - known, np.nan)]
            near[plan.sized_columns] = np.nan
        request: dict[str, Any] = {
            "gap": max(region.gap, search.solver_gap),
            "cutoff": self._cutoff,
            "on_solution": found.append if plan.first_gap else None,
        }
        if region.gap > search.solver_gap and not search.options.solver_options:
            # A rough model that prices its best solution truly would only be solved again.
            request["next_gap"] = lambda: (
                search.solver_gap if found and plan.prices_truly(found[-1]) else region.gap
            )
        if self._open or self._closed_bound < math.inf or self._ignores_cost or not self.is_whole:
            request["cost_unit"] = None  # its bound is not the whole problem's, so is not shown
        else:
            request["wants_root"] = self._count == 1
        solver = search.solver_for(model)
        if self._care is not Care.NONE:
            is_scips = (solver == "highs") == (self._care is Care.OTHER_SOLVER)
            solver = "scip" if is_scips or model.sos2 or model.relations else "highs"
            request |= {"is_careful": True, "solver_options": {}}
        whole = _extended(box, model)
        self.last_run = search.solve(model, whole, near, solver, **plan.request | request)
        return self.last_run

    def _take_solutions(
        self, model: MatrixModel, region: Region, found: list[Floats], run: SolverRun
    ) -> bool:
        """Offer them, and refine the plan's model at them. Returns whether the last is cut off."""
        plan, budget, is_finer = self.plan, self.search.budget, False
        last = [] if run.solution is None else [run.solution]
        for x in found[-LATEST_SOLUTIONS:-1] + last:
            plan.offer(x)
            is_finer = plan.refine(x)
            if self.is_settled(region.bound) or (x is not run.solution and budget.stop_reason):
                continue
            if (nearby := plan.improve(model, x)) is not None:
                plan.refine(nearby)
        return is_finer

    def _followed_up(
        self, model: MatrixModel, region: Region, run: SolverRun, *, is_finer: bool
    ) -> list[Region]:
        """What to do about a region that the solver has finished with, and that keeps a gap."""
        plan, least_gap = self.plan, self.search.solver_gap
        if is_finer:
            has_share = 0 < abs(plan.cost) < math.inf
            true_gap = (plan.cost - region.bound) / abs(plan.cost) if has_share else math.inf
            return [replace(region, gap=min(region.gap, GAP_SHARE * true_gap))]
        if region.gap > least_gap:
            return [replace(region, gap=0.0)]
        is_short = run.objective - run.bound > 2 * least_gap * abs(run.objective)
        has_own_say = self.search.options.solver_options or run.bound == -math.inf
        if is_short and has_own_say and not run.is_certified and run.stopped_by == "gap":
            return self._close(region.bound, "solver_gap")
        if run.solution is None or self._count >= MOST_REGIONS:
            return self._close(region.bound, "numbers")
        if (box := self._tightened(region)) is None:
            return self._close(max(region.bound, self._cutoff))
        again = replace(region, box=box, near=run.solution, gap=0.0)
        is_continuous = ~plan.base.integer
        if Box(*np.where(is_continuous, box, region.box)).is_smaller(region.box, MUCH_SMALLER):
            return [again]
        parts = parts_of(self.search.lifted, model, box, run.solution, is_exact=plan.is_exact)
        has_integers = (plan.base.integer & (box.width > 0))[: len(self.search.lifted.unit)].any()
        if region.near is None and not has_integers:
            return [again]
        if not parts:
            return self._close(region.bound, "numbers")
        return [
            replace(again, box=part.box, cuts=(*region.cuts, part.cut) if part.cut else region.cuts)
            for part in reversed(parts)
        ]


def _extended(box: Box, model: MatrixModel) -> Box:
    """With the model's own bounds on its further columns."""
    count = len(box.lower)
    return Box(*(np.r_[own, end[count:]] for own, end in zip(box, model.box, strict=True)))


def _least_cost(model: MatrixModel, box: Box) -> float:
    counts = model.cost != 0
    return float(model.cost[counts] @ np.where(model.cost > 0, *box)[counts] + model.offset)
