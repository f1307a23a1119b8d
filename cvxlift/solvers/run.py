"""What goes into one call of a solver, and what comes out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from echelon_support.arrays import Floats, Indices
from echelon_support.budget import Budget
from echelon_support.statuses import StopReason

# Below SCIP's default, so that the slack that a solver may take stays under a gap of 1e-6.
FEASIBILITY_TOLERANCE = 1e-7
VIOLATION = 3 * FEASIBILITY_TOLERANCE  # a cut that bites less might not move the solver


class Probation(NamedTuple):
    """A solve is to stop once it has run this long, unless its bound is above this one."""

    seconds: float
    bound: float


@dataclass(frozen=True)
class Request:
    """`cost_unit` turns the objective into money for progress reports; None reports nothing.

    `start` is some columns and their values, for the solver to complete. `on_solution` gets each
    new best solution. All values are those of the minimisation that the matrices hold.
    """

    budget: Budget
    gap: float
    cost_unit: float | None = None
    cutoff: float = math.inf
    quick_nodes: bool = False  # the tree is small and its LPs cheap
    lean: bool = False  # the model's relaxation gains little from cuts
    is_round: bool = False  # one of many, each of which finds solutions for the next
    start: tuple[Indices, Floats] | None = None
    on_solution: Callable[[Floats], None] | None = None
    is_relaxation: bool = False  # so its solutions' values are no incumbents to report
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    verbose: bool = False
    objective_unit: float | None = 1.0  # the user's objective over the model's, if it has one
    cuts_cones: bool = False  # SCIP gets cones as our cuts, even without a separator
    presolves: bool = True
    is_careful: bool = False  # no presolve, and none of the solver's own cuts
    # Asked once `gap` is reached. SCIP then goes on in the same tree to the gap that this returns.
    next_gap: Callable[[], float] | None = None
    probation: Probation | None = None  # for SCIP's nonlinear solver
    overprice: float = 0.0  # in money: a true bound may lie this far under the model's
    wants_root: bool = False  # so the root bound is worth an LP, if the solver does not keep it

    def in_units(self, unit: Floats, cost_unit: float, origin: Floats | None = None) -> Request:
        """For the model in y, where x = origin + unit * y, whose cost counts in `cost_unit`."""
        keep, start, zero = self.on_solution, self.start, 0 * unit if origin is None else origin
        trial = self.probation
        return replace(
            self,
            cutoff=self.cutoff / cost_unit,
            probation=trial and Probation(trial.seconds, trial.bound / cost_unit),
            cost_unit=self.cost_unit and self.cost_unit * cost_unit,
            objective_unit=self.objective_unit and self.objective_unit * cost_unit,
            start=start and (start[0], (start[1] - zero[start[0]]) / unit[start[0]]),
            on_solution=keep and (lambda solution: keep(zero + unit * solution)),
        )

    def report(self, incumbent: float, bound: float, *, final: bool = False) -> None:
        if self.cost_unit is not None:
            incumbent = math.inf if self.is_relaxation else incumbent
            # The solver has not looked above the cutoff.
            bound = min(bound, self.cutoff) * self.cost_unit - self.overprice
            self.budget.report(incumbent * self.cost_unit, bound, final=final)


@dataclass(frozen=True)
class SolverRun:
    """A solver's own account. `objective` and `bound` include the objective's constant.

    `infeasible` means that no solution lies under the cutoff. A solver that cannot tell infeasible
    from unbounded sets both, and `solve_matrices` settles it. `root_bound` is the bound when the
    solver first branched, and None if it never did.
    """

    stopped_by: StopReason
    solver_status: str | None = None
    solution: Floats | None = None
    objective: float = math.inf
    bound: float = -math.inf
    infeasible: bool = False
    nodes: int = 0
    unbounded: bool = False
    is_certified: bool = False  # the bound, or the infeasibility, was checked without a solver
    solver: str | None = None  # if another ran than the one that was asked for
    root_bound: float | None = None

    @classmethod
    def no_optimum(cls, status: str | None, **facts: Any) -> SolverRun:
        """For a model that was solved, and found `infeasible` or `unbounded`."""
        return cls(StopReason.MODEL_SOLVED, status, **facts)

    def from_units(self, unit: Floats, cost_unit: float, origin: Floats | float = 0.0) -> SolverRun:
        """The reverse of `Request.in_units`."""
        solution = None if self.solution is None else origin + unit * self.solution
        objective, bound = self.objective * cost_unit, self.bound * cost_unit
        root = self.root_bound and self.root_bound * cost_unit
        return replace(self, solution=solution, objective=objective, bound=bound, root_bound=root)

    @property
    def unbranched_bound(self) -> float:
        """What was known before any branching."""
        if self.root_bound is not None:
            return self.root_bound
        return math.inf if self.infeasible and not self.unbounded else self.bound

    @property
    def finished(self) -> bool:
        return self.stopped_by.is_finished
