"""What a method hands back, before the evaluator has seen it."""

from dataclasses import dataclass

from echelon.network.domain import Domain
from echelon.network.scaled import Assignment
from echelon_support.records import ModelSize
from echelon_support.statuses import StopReason
from instances.result import Approximation


@dataclass(frozen=True)
class Outcome:
    """`bound` and `objective` are in money."""

    stopped_by: StopReason
    assignment: Assignment | None = None
    bound: float | None = None
    objective: float | None = None
    infeasible: bool = False
    solver_status: str | None = None
    nodes: int | None = None
    model: ModelSize | None = None
    approximation: Approximation | None = None
    presolve_seconds: float | None = None
    method: str | None = None  # if another ran than the one that was asked for
    notes: tuple[str, ...] = ()

    @property
    def finished(self) -> bool:
        return self.stopped_by.is_finished


@dataclass(frozen=True)
class Reductions:
    """Some design costs at most `cutoff`, in scaled units, and all that do lie in `domain`."""

    domain: Domain
    cutoff: float
