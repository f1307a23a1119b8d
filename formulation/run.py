"""What goes into one call of a solver, and what comes out."""

from __future__ import annotations

import math
from dataclasses import dataclass

from formulation.budget import Budget
from instances.frozen import Floats

# Below SCIP's default, so that the slack that a solver may take stays under a gap of 1e-6.
FEASIBILITY_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Request:
    """`cost_unit` turns the objective into money for progress reports; None reports nothing."""

    budget: Budget
    gap: float
    cost_unit: float | None = None
    cutoff: float = math.inf
    lean: bool = False  # the model's relaxation gains little from cuts

    def report(self, incumbent: float, bound: float, *, final: bool = False) -> None:
        if self.cost_unit is not None:
            self.budget.report(incumbent * self.cost_unit, bound * self.cost_unit, final=final)


@dataclass(frozen=True)
class Run:
    """A solver's own account. `objective` and `bound` include the objective's constant."""

    stopped_by: str
    solver_status: str | None = None
    solution: Floats | None = None
    objective: float = math.inf
    bound: float = -math.inf
    infeasible: bool = False
    nodes: int = 0
