"""One attempt at a proof: the parts of a problem that wait, and the bound that they give."""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, Protocol, Self, TypeVar

from cvxlift.solvers.run import SolverRun
from cvxlift.solving.plans import ExactPlan
from echelon_support.statuses import StopReason


class Bounded(Protocol):
    @property
    def bound(self) -> float: ...


Piece = TypeVar("Piece", bound=Bounded)


class Attempt(ABC, Generic[Piece]):
    """The piece with the least bound is worked on first.

    `ended_by` is "time_limit", "interrupt" or "solver_limit" as in a run; "solver_gap" if a solver
    stopped short by itself; "unbounded" if one says so; or "numbers" if splitting did not help.
    `root_bound` is the bound of the first piece before any branching.
    """

    is_whole = True  # its bound is that of the whole problem

    def __init__(self, plan: ExactPlan) -> None:
        self.plan, self.search, self.has_ray = plan, plan.search, False
        self.ended_by: str | None = None
        self.is_certified = True  # nothing was closed by a solver's unchecked claim
        self.last_run = SolverRun(StopReason.MODEL_SOLVED)
        self._open: list[tuple[float, int, Piece]] = []
        self._numbers, self._count = itertools.count(0, -1), 0  # the newest first, on a tie
        self._closed_bound, self.root_bound = math.inf, -math.inf

    @property
    def bound(self) -> float:
        return min([self._closed_bound, *(entry[0] for entry in self._open[:1])])

    def is_settled(self, bound: float) -> bool:
        return bound >= self.plan.cost - self._tolerance

    @abstractmethod
    def run(self) -> "Attempt[Any]":
        """Work until nothing waits, or a limit is reached. Returns the attempt that did so."""

    @abstractmethod
    def _worked(self, piece: Piece) -> list[Piece]:
        """What is left of a piece to do, after one step of work on it."""

    def _run_from(self, first: Piece) -> Self:
        self._add(first)
        while self._open and self.ended_by in (None, "numbers"):
            piece = heapq.heappop(self._open)[2]
            self._count += 1
            for each in self._worked(piece):
                self._add(each)
            if self._count == 1 and self.root_bound == -math.inf and self.is_settled(self.bound):
                self.root_bound = -math.inf if self.last_run.nodes > 1 else self.bound
            if self.is_whole:
                bound = self.plan.true_bound(self.bound)
                self.search.budget.report(math.inf, bound, final=len(self._open) <= 1)
        return self

    def _add(self, piece: Piece) -> None:
        heapq.heappush(self._open, (piece.bound, next(self._numbers), piece))

    @property
    def _tolerance(self) -> float:
        best, search = self.plan.best, self.search
        return search.tolerance(self.plan.cost, best[1], search.budget.gap) if best else 0.0

    @property
    def _cutoff(self) -> float:
        return self.plan.cost - self._tolerance * self.search.solver_gap / self.search.budget.gap

    def _close(self, bound: float, reason: str | None = None) -> list[Piece]:
        self._closed_bound = min(self._closed_bound, bound)
        self.ended_by = reason or self.ended_by
        return []


Attempter = Callable[[ExactPlan], Attempt[Any]]
