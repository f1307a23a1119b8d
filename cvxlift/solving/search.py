"""One solve of a user's problem: its best checked solution, and its bound."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cvxlift.lifting.checking import CONTINUOUS, EXACT, ROUNDING, Verdict
from cvxlift.lifting.lifted import Lifted
from cvxlift.solvers.conditioning import solve_within
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solvers.options import ProblemOptions
from cvxlift.solvers.run import Request, SolverRun
from cvxlift.solvers.tangents import FIRST_CUTS, MOST_FIRST_CUTS, Tangents
from cvxlift.solving.polishing import (
    cleaned,
    corrected,
    rounded,
    snapped,
    with_integers_of,
    with_tangents,
)
from cvxlift.solving.solution import Solution
from cvxlift.solving.tracing import settled_trace
from echelon_support.arrays import Floats
from echelon_support.budget import Budget
from echelon_support.errors import SolveError
from echelon_support.records import Progress
from echelon_support.statuses import Status, StopReason

# As fractions of the objective's terms: a smaller value is 0, and a smaller gap is none.
ZERO, SMALL = 1e-8, 1e-10
MOST_UNSEEN = 1e-6  # but such a gap is at most this wide, unless rounding alone explains it
GRACE_SHARE, GRACE_SECONDS = 0.1, (0.2, 2.0)  # for mending the last solution once time is up
FOR_MENDING = 5e-6
ROUGH = 1e-4  # a gap that will do where only the solution is wanted
MOST_DESCENTS, MOST_CORRECTIONS = 10, 5
LEAST_DESCENT = 1e-8  # of the objective's terms
SMALL_CHANGE = 1e-5  # of a solution's largest value


class Candidate(NamedTuple):
    """The lifted model's columns, and the problem's verdict on them."""

    x: Floats
    verdict: Verdict


class Search:
    """`cost` and the bounds are those of the minimisation: minus the user's, if they maximise.

    `objective` and `objective_bound` are those of the reformulated model.
    """

    def __init__(self, lifted: Lifted, options: ProblemOptions, budget: Budget) -> None:
        self.lifted, self.options, self.budget = lifted, options, budget
        self.best: Candidate | None = None
        self.rejected: Candidate | None = None  # the latest solution that is not truly feasible
        self.start: Candidate | None = None  # what was made of the user's
        self.start_note: str | None = None
        self.cost, self.bound, self.nodes, self.solves = math.inf, -math.inf, 0, 0
        self.objective, self.objective_bound, self.root_bound = math.inf, -math.inf, -math.inf
        self.stopped_by = StopReason.MODEL_SOLVED
        self.size, self.solver = lifted.model.size, options.solver
        self.settings: dict[str, Any] = {}  # that the solution lists beside the model's own
        self.is_unbounded, self.notes = False, list(lifted.notes)
        self._is_continuous = lifted.by_variable(np.where(lifted.model.integer, 0.0, 1.0))
        self._limit = budget.time_limit
        weights = np.abs(lifted.model.cost) * np.minimum(lifted.unit, 1.0)
        self._least_term = float(weights[weights > 0].min()) if weights.any() else 0.0

    @property
    def solver_gap(self) -> float:
        """Less than the gap that is asked for, since mending a solution may make it dearer."""
        return max(self.budget.gap / 2, self.budget.gap - FOR_MENDING)

    def solver_for(self, model: MatrixModel) -> str:
        """HiGHS takes a MILP. It also takes a few terms' tangents, which leave little to add."""
        cuts = model.separator
        is_few = isinstance(cuts, Tangents) and len(cuts.radii) * MOST_FIRST_CUTS <= FIRST_CUTS
        needs_tree = cuts and model.integer.any() and not is_few
        is_scips = needs_tree or model.cone_sizes or model.sos2 or model.relations
        return self.options.solver or ("scip" if is_scips else "highs")

    def solve(
        self, model: MatrixModel, box: Box, near: Floats | None, solver: str, **request: Any
    ) -> SolverRun:
        """Run a solver on a model that extends the lifted one."""
        asked = Request(
            self.budget,
            self.solver_gap,
            is_relaxation=True,
            cuts_cones=True,
            solver_options=self.options.solver_options or {},
            verbose=self.options.verbose,
            objective_unit=self.lifted.sense if model.cost.any() else None,
        )
        run = solve_within(model, box, solver, replace(asked, **request), near)
        if not self.solves:
            self.solver = run.solver or solver
        self.nodes, self.size, self.solves = self.nodes + run.nodes, model.size, self.solves + 1
        return run

    def note(self, text: str) -> None:
        self.notes += [text] * (text not in self.notes)

    def withdraw_bound(self, since: int) -> None:
        """Forget the bound, and all that the trace has claimed from its entry `since` on."""
        self.bound = self.root_bound = -math.inf
        self.budget.withdraw(since)

    def tolerance(self, cost: float, size: float, gap: float) -> float:
        """How far a bound may lie under `cost` and still prove it. `size` adds up its terms."""
        share = ZERO if abs(cost) <= ZERO * size else SMALL
        unseen = min(max(share * size, SMALL * self._least_term), MOST_UNSEEN)
        return max(gap * abs(cost), unseen, 2 * ROUNDING * size)

    @property
    def gap(self) -> float:
        if self.best is None:
            return math.inf
        distance = self.cost - self.bound
        if distance <= self.tolerance(self.cost, self.best.verdict.size, 0.0):
            return 0.0
        return distance / abs(self.cost) if self.cost else math.inf

    @property
    def is_closed(self) -> bool:
        return self.gap <= self.budget.gap

    def checked(self, solution: Floats) -> Candidate:
        return self.judged(cleaned(self.lifted, solution))

    def judged(self, x: Floats) -> Candidate:
        """The point exactly as it is. Its integers are whole, and within their bounds."""
        verdict = self.lifted.checker.check(self.lifted.by_variable(x), self._is_continuous)
        return Candidate(x, verdict)

    def offer(self, solution: Floats, *, may_move: bool = True) -> Candidate:
        """Check a solver's solution, mend it if it needs that, and keep it if it is the best.

        Without `may_move`, only what a solver's tolerance explains is mended.
        """
        point, sense = self.checked(solution), self.lifted.sense
        if not (sense * point.verdict.value >= self.cost or self.lifted.is_discrete):
            point = self._mended(point, may_move)
        self.keep(point)
        return point

    def keep(self, point: Candidate) -> None:
        cost = self.lifted.sense * point.verdict.value
        if not point.verdict.is_feasible:
            self.rejected = point
        elif cost < self.cost:
            self.best, self.cost = point, cost
            self.budget.report(cost, self.bound)

    def adopt(self, other: "Search") -> None:
        """Take the best solution and the effort of a search on another model of the problem."""
        self.nodes, self.start_note = max(self.nodes, other.nodes), other.start_note
        if other.best:
            x = np.zeros(len(self.lifted.model.cost))
            x[self.lifted.own_columns] = other.best.x[other.lifted.own_columns]
            self.keep(Candidate(self.lifted.graph.filled(x), other.best.verdict))
            self.start = self.best if other.best is other.start else self.start

    def _mended(self, point: Candidate, may_move: bool) -> Candidate:
        """The first point that is right but for rounding, or else the best that is feasible."""
        if point.verdict.is_clean or (box := self.box_of(point.x)) is None:
            return point
        x, best = point.x, point
        reach = math.inf if may_move else SMALL_CHANGE * np.abs(x[self.lifted.own_columns]).max()
        for _ in range(MOST_CORRECTIONS):
            for tidy in snapped(self.lifted, x, box):
                if np.abs(tidy - point.x)[self.lifted.own_columns].max() > max(reach, CONTINUOUS):
                    return best
                trial = self.checked(tidy)
                is_better = not best.verdict.is_feasible or trial.verdict.error < best.verdict.error
                if trial.verdict.is_feasible and is_better:
                    best = trial
                if best.verdict.is_clean:
                    return best
            moved = corrected(self.lifted, np.clip(x, *box), box, self._with_grace())
            if moved is None:
                break
            x = moved
        return best

    def value_if_fixed(self, box: Box) -> float | None:
        """The cost of a box that leaves the problem's variables one point. It needs no solver."""
        lifted = self.lifted
        if not box.is_fixed[lifted.own_columns].all():
            return None
        ends = box if box.width[lifted.own_columns].any() else [box.lower]
        verdicts = [self.offer(np.where(box.is_fixed, x, np.clip(0.0, *box))).verdict for x in ends]
        if all(verdict.is_feasible for verdict in verdicts):
            # A steep term magnifies a width of mere rounding, so the two ends must agree.
            low, high = np.sort([lifted.sense * verdict.value for verdict in verdicts])[[0, -1]]
            return low if high - low <= self.tolerance(low, verdicts[0].size, 0.0) else None
        is_broken = min(verdict.error for verdict in verdicts) > 10 * EXACT
        return math.inf if lifted.is_discrete or is_broken else None

    def box_of(self, x: Floats, cutoff: float = math.inf) -> Box | None:
        """What the true problem allows with the integers of `x`, or None if nothing."""
        return self.lifted.propagator.tightened(with_integers_of(self.lifted.model, x), cutoff)

    def _with_grace(self) -> Budget:
        """What is left of the budget, and then a little more, once, for mending."""
        budget, grace = self.budget, float(np.clip(GRACE_SHARE * self._limit, *GRACE_SECONDS))
        if budget.stop_reason != StopReason.INTERRUPT:
            return Budget(self._limit + grace - budget.elapsed, self.options)
        self._limit = min(self._limit, budget.elapsed)
        return Budget.regardless(self._limit + grace - budget.elapsed, self.options)

    def complete(self, model: MatrixModel, box: Box, near: Floats) -> SolverRun:
        """Solve a model whose integers the box fixes."""
        try:
            return solve_within(model, box, "highs", Request(self._with_grace(), ROUGH), near)
        except SolveError:
            return SolverRun(StopReason.SOLVER_LIMIT)

    def descents(self, solution: Floats) -> Iterator[Floats]:
        """Ever better solutions with the same integers, by successive linearisation."""
        lifted, x, value = self.lifted, rounded(self.lifted.model, solution), math.inf
        if (box := self.box_of(x)) is None:
            return
        x, own = np.clip(x, *box), lifted.term_columns
        moving = own[(box.width > EXACT * box.reach)[own]]
        for end, widest in zip(
            box, lifted.model.box, strict=True
        ):  # a tangent leaves its term's range
            end[moving] = widest[moving]
        for _ in range(MOST_DESCENTS if len(moving) else 1):
            near, values = x.copy(), lifted.open_terms.values_at(x)
            near[own] = np.where(np.isfinite(values), values, np.nan)
            run = self.complete(with_tangents(lifted, x), box, near)
            size = np.abs(lifted.model.cost) @ np.abs(x)
            if run.solution is None or run.objective >= value - LEAST_DESCENT * size:
                return
            x, value = run.solution, run.objective
            yield x

    def solution(self, settings: Mapping[str, Any]) -> Solution:
        """The record. Also sets the values of the user's variables."""
        sense, best = self.lifted.sense, self.best
        status = Status.OPTIMAL if self.is_closed else Status.FEASIBLE
        if best is None:
            status = Status.INFEASIBLE if self.bound == math.inf else Status.NO_SOLUTION
        elif self.is_unbounded:
            status, best = Status.UNBOUNDED, None
        point = best or (self.rejected if status == Status.NO_SOLUTION else None)
        values = self.lifted.by_variable(point.x) if point else {}
        variables: dict[str, Floats] = {}
        for variable in self.lifted.variables:
            variable.save_value(values.get(variable.id))
            if point:
                name = variable.name()
                name += f"#{variable.id}" if name in variables else ""
                variables[name] = values[variable.id].copy()

        def in_sense(value: float | None) -> float | None:
            return (
                sense * float(value) + 0.0 if value is not None and math.isfinite(value) else None
            )

        cost, bound = self.cost if best else math.inf, min(self.bound, self.cost)
        trace = settled_trace(self.budget.trace, seconds := self.budget.elapsed, cost, bound)
        return Solution(
            status=status,
            value=best.verdict.value if best else None,
            bound=in_sense(bound),
            gap=float(self.gap) if math.isfinite(self.gap) else None,
            objective=in_sense(self.objective),
            objective_bound=in_sense(min(self.objective_bound, self.objective)),
            violation=point.verdict.violation if point else None,
            stopped_by=self.stopped_by,
            seconds=seconds,
            nodes=self.nodes,
            model=self.size,
            settings={
                **settings,
                **self.settings,
                "solver": self.solver or self.solver_for(self.lifted.model),
            },
            variables=variables,
            notes=tuple(filter(None, [self.start_note, *self.notes])),
            root_bound=in_sense(min(self.root_bound, bound)) if bound < math.inf else None,
            trace=tuple(Progress(at, in_sense(best), in_sense(low)) for at, best, low in trace),
        )
