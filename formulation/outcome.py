"""What a method hands back, before the evaluator has seen it."""

from __future__ import annotations

from dataclasses import dataclass

from formulation.domain import Domain
from formulation.network import Assignment
from instances.result import Approximation, ModelSize


class SolveError(RuntimeError):
    """A solver failed, or two checks contradict each other. No result can be trusted."""


@dataclass(frozen=True)
class Outcome:
    """`bound` and `objective` are in money. `stopped_by` takes the values of a result's field."""

    stopped_by: str
    assignment: Assignment | None = None
    bound: float | None = None
    objective: float | None = None
    infeasible: bool = False
    solver_status: str | None = None
    nodes: int | None = None
    model: ModelSize | None = None
    approximation: Approximation | None = None
    presolve_seconds: float | None = None
    method: str | None = None  # the one that "auto" chose


@dataclass(frozen=True)
class Reductions:
    """Every design that costs at most `cutoff` (scaled) lies in `domain`, as `incumbent` does."""

    domain: Domain
    incumbent: Assignment
    cutoff: float
