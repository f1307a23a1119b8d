"""Cost against a second aim by epsilon-constraint: the cheapest design under each of many caps."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from echelon.planning.aims import Aim
from echelon.planning.answers import Answer, is_settled
from echelon.planning.variants import VariantRunner
from echelon_support.limits import SMALLEST_GAP
from echelon_support.statuses import Status
from instances import Evaluation
from instances.stops import UNKNOWN_STOP

RESOLUTION = 1e-6  # of the aim's scale; solvers keep a cap no more exactly
CURVE_POINTS = 50  # stand for the whole front where split deliveries make it a curve


@dataclass(frozen=True)
class Front:
    """The undominated `points` by falling `levels`, and the solves that gave no design."""

    points: tuple[Answer, ...]
    levels: tuple[float, ...]
    unsolved: tuple[Answer, ...]
    complete: bool
    continuous: bool


class Walk:
    """The solves of one front. The caps depend on earlier answers alone, so a run can resume."""

    def __init__(self, aim: Aim, solver: VariantRunner, step: float | None) -> None:
        self._aim, self._level = aim, aim.level
        self._solver, self._wanted_step = solver, step
        self._may_split = bool(aim.network.may_split.any())
        self._solved: list[Answer] = []
        self._found: list[Evaluation] = []
        self._step = 0.0

    def at(self, caps: Iterable[float]) -> Front:
        self._solve(caps)
        return self._front(walked=False)

    def across(self, points: int, *, to_the_end: bool) -> Front:
        """Solve at evenly spaced caps. With `to_the_end`, then also just under each point found."""
        aim = self._aim
        cheapest, least = self._solver.solve([aim.network, aim.proxy])
        self._record([cheapest])
        if least.design is not None:
            self._found.append(aim.priced(least.design))
        if cheapest.best is None or self._solver.runner.interrupted:
            return self._front(walked=False)
        high = self._level(cheapest.best)
        low = min(high, aim.lowest(least))
        # Shares slide, so the finest step would find a new point at each of a million caps.
        if to_the_end and self._may_split and not self._wanted_step and high - low > self._step:
            points, to_the_end = CURVE_POINTS, False
        if high - low > self._step:
            self._solve(np.linspace(high, aim.eased(low), points)[1:])
        # The evenly spaced caps split the front into parts, which are searched in parallel.
        while to_the_end and not self._solver.runner.interrupted:
            caps = [self._next_cap(point) for point in self._undominated()]
            if not (caps := [cap for cap in caps if cap >= low and not self._is_covered(cap)]):
                break
            self._solve(caps)
        is_fine = self._step != self._wanted_step
        return self._front(walked=to_the_end and is_fine and least.status == Status.OPTIMAL)

    def _cap(self, answer: Answer) -> float:
        return self._aim.cap_of(answer.instance)

    def _solve(self, caps: Iterable[float]) -> None:
        variants = (self._aim.capped(float(cap)) for cap in caps)
        self._record(self._solver.solve(list({each.name: each for each in variants}.values())))

    def _record(self, answers: Sequence[Answer]) -> None:
        self._solved += answers
        for answer in answers:
            if answer.best:
                self._found.append(answer.best)
                # Purchases that cost the same may emit less.
                cleaner = self._aim.with_best_purchases(answer.best)
                if cleaner.feasible and _is_no_dearer(cleaner, answer.best):
                    self._found.append(cleaner)
        if self._found and not self._step:
            finest = RESOLUTION * self._aim.scale(map(self._level, self._found))
            self._step = max(self._wanted_step or 0.0, finest)

    def _is_continuous_below(self, priced: Evaluation) -> bool:
        """Whether dearer purchases alone would lower the level."""
        return self._level(self._aim.with_best_purchases(priced)) < self._level(priced) - self._step

    def _next_cap(self, priced: Evaluation) -> float:
        """Just under this point, or at the end of the continuous part of the front below it."""
        below = self._level(priced) - self._step if self._step else -math.inf
        if self._is_continuous_below(priced):
            return min(below, self._aim.eased(self._level(self._aim.with_best_purchases(priced))))
        return below

    def _is_covered(self, cap: float) -> bool:
        """Whether it was tried, or the answer under a looser cap already meets it."""
        return any(
            cap == self._cap(a) or (a.best and self._level(a.best) <= cap <= self._cap(a))
            for a in self._solved
        )

    def _undominated(self) -> list[Evaluation]:
        front: list[Evaluation] = []
        for priced in sorted(self._found, key=lambda each: (each.cost, self._level(each))):
            if front and self._level(priced) >= self._level(front[-1]) - self._step / 2:
                continue
            if front and _is_no_dearer(priced, front[-1]):
                front.pop()
            front.append(priced)
        return front

    def _certified(self, priced: Evaluation) -> Answer:
        """This design as an answer, with the best bound of all the caps that it meets."""
        met = [
            answer
            for answer in self._solved
            if answer.status not in (Status.FAILED, Status.NOT_RUN)
            and (answer.best is priced or self._level(priced) <= self._cap(answer))
        ]
        host = max(
            met,
            key=lambda a: (a.status == Status.INFEASIBLE, a.bound or 0.0, -self._cap(a)),
            default=Answer(self._aim.network, Status.NO_DESIGN),
        )
        if host.best is priced:
            return host
        # The bound may come from any cap, but only the nearest one's solve could close the gap.
        nearest = min(met, key=self._cap, default=host)
        stop = UNKNOWN_STOP if nearest.status == Status.OPTIMAL else nearest.stop
        status = Status.INFEASIBLE if host.status == Status.INFEASIBLE else Status.NO_DESIGN
        return replace(host, best=None, status=status, stop=stop).offered(priced)

    def _front(self, *, walked: bool) -> Front:
        points = self._undominated()
        levels = tuple(map(self._level, points))
        continuous = any(map(self._is_continuous_below, points))
        continuous |= self._may_split and len(points) > 1
        is_proven = all(map(is_settled, self._solved))
        # A cap whose solve ran out of time still has a design if another solve found one.
        unsolved = tuple(
            answer
            for answer in self._solved
            if answer.best is None
            if answer.status != Status.NO_DESIGN
            or all(level > self._cap(answer) for level in levels)
        )
        complete = walked and is_proven and not continuous
        return Front(tuple(map(self._certified, points)), levels, unsolved, complete, continuous)


def _is_no_dearer(one: Evaluation, other: Evaluation) -> bool:
    assert one.cost is not None and other.cost is not None
    return one.cost <= other.cost * (1 + SMALLEST_GAP)


def supported(front: Front) -> list[bool]:
    """Whether some price on the level makes each point of a front the cheapest of those listed."""
    points, level = front.points, front.levels
    cost = [point.cost or 0.0 for point in points]
    hull: list[int] = []
    for at in range(len(points)):
        while len(hull) > 1:
            first, middle = hull[-2:]
            share = (level[first] - level[middle]) / (level[first] - level[at])
            chord = cost[first] + share * (cost[at] - cost[first])
            if cost[middle] <= chord * (1 + SMALLEST_GAP):
                break
            hull.pop()
        hull.append(at)
    return [at in hull for at in range(len(points))]
