"""Cost against service level, the number of warehouses, transport CO2, or the service share."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from numbers import Real
from statistics import NormalDist
from typing import Any, Unpack

import numpy as np

from echelon.options import Options
from echelon.planning.aims import Aim, LessCo2, MoreNearby
from echelon.planning.answers import Answer, is_settled, moves
from echelon.planning.edits import check_choice
from echelon.planning.records.frontier import FRONTS, Frontier, Point
from echelon.planning.stretches import stretches_of
from echelon.planning.variants import MOST_POINTS, check_points, solving
from echelon.planning.walk import Front, Walk, supported
from echelon_support.keywords import keywords
from echelon_support.problems import refuse_problems
from echelon_support.runs.runner import BatchKeywords, Execution
from instances import InputError, Instance, load_instance
from instances.instance import safety_factor_for
from instances.loading import Source

AXES = ("service-level", "warehouses", *FRONTS)
USUAL_LEVELS = (0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999)
DEFAULT_POINTS = 10


@keywords(Execution, Options)
def frontier(
    instance: Source,
    *,
    against: str = AXES[0],
    points: int | None = None,
    values: float | Iterable[float] | None = None,
    complete: bool = False,
    step: float | None = None,
    service_distance: float | str | None = None,
    **options: Unpack[BatchKeywords],
) -> Frontier:
    """Find the cheapest design at each service level, count of warehouses, CO2 or service share.

    Parameters
    ----------
    instance : Instance, str or Path
        The network, the folder or workbook that holds it, or a bundled name such as "paper".
    against : str, default "service-level"
        One of service-level, warehouses, co2 and service-share. The last is the share of demand
        that is served within `service_distance`.
    points : int, default None
        About how many values to try. None means 8 service levels, or 10 counts, caps or shares.
    values : float or list of float, default None
        The values to try instead: service levels or shares as fractions, counts, or CO2 per period.
    complete : bool, default False
        Try every count, or find every point of the front against CO2 or the service share.
    step : float, default None
        With `complete`, skip gains of less than this much CO2 per period, or share of demand.
    service_distance : float or str, default None
        For service-share: a number in the network's unit of distance, or text such as "500 miles".
        None means the network's own setting.

    Returns
    -------
    Frontier
        A point for each value, infeasible and unsolved ones included.

    Raises
    ------
    InputError
        For bad input, before the first solve; or if `out` cannot be written, and then its `result`
        is the record.
    """
    limits, how = Options.among(options), Execution.among(options)
    against = str(against).lower().replace("_", "-")
    check_choice(against, AXES, "something to set cost against")
    given = _checked(against, points, values, complete, step)
    if service_distance is not None and against != "service-share":
        raise InputError("a service distance applies only to the frontier against service-share")
    refuse_problems(instance)
    network = load_instance(instance)
    session = solving([instance], limits, how)
    if against in FRONTS:
        aim = LessCo2(network) if against == "co2" else MoreNearby(network, service_distance)
        with session as solver:
            walk = Walk(aim, solver, step)
            if given:
                front = walk.at(sorted(map(aim.value, given), reverse=True))
            else:
                front = walk.across(points or DEFAULT_POINTS, to_the_end=complete)
        found = _front_points(aim, front), front.complete, front.continuous
    elif against == "warehouses":
        most = None if complete else points or DEFAULT_POINTS
        counts = [int(count) for count in given] or _counts(network, most)
        variants = [_with_warehouses(network, count) for count in counts]
        with session as solver:
            answers = solver.solve(variants)
        is_whole = set(_counts(network, None)) <= set(counts)
        found = _count_points(counts, answers), is_whole and all(map(is_settled, answers)), False
    else:
        levels = given or _levels(points)
        variants = [_with_level(network, level) for level in levels]
        with session as solver:
            found = _level_points(levels, solver.solve(variants)), False, False
    return solver.conclude(Frontier, network.name, against, *found)


def _checked(
    against: str, points: int | None, values: object, complete: bool, step: float | None
) -> list[float]:
    """The values in rising order; none if they are not given."""
    if points is not None:
        check_points(points)
    if (points is not None) + (values is not None) + bool(complete) > 1:
        raise InputError("give only one of points, values and complete")
    if complete and against == "service-level":
        raise InputError("service levels have no complete list: give points or values")
    if step is not None and not (complete and against in FRONTS):
        raise InputError("a step applies only to the complete CO2 front, or that of service-share")
    is_share = against == "service-share"
    most = 1 if is_share else math.inf
    if step is not None and not (isinstance(step, Real) and 0 < step < most):
        what = "a fraction of demand, such as 0.01," if is_share else "an amount of CO2"
        raise InputError(f"step must be {what} above 0, not {step!r}")
    if values is None:
        return []
    given: list[Any] = list(values) if isinstance(values, Iterable) else [values]
    if not 1 <= len(given) <= MOST_POINTS:
        raise InputError(f"values must list from 1 to {MOST_POINTS} numbers")
    kind = "whole numbers" if against == "warehouses" else "numbers"
    for value in given:
        is_number = isinstance(value, Real) and 0 <= float(value) < math.inf
        if not is_number or (against == "warehouses" and value % 1):
            raise InputError(f"values must be {kind} of at least 0, not {value!r}")
        if value > most:
            raise InputError(f"values must be shares from 0 to 1, such as 0.9, not {value!r}")
    return sorted(set(map(float, given)))


def _levels(points: int | None) -> list[float]:
    """Even steps of the safety factor, in which the cost of one design is linear."""
    if points is None:
        return list(USUAL_LEVELS)
    ends = safety_factor_for(USUAL_LEVELS[0]), safety_factor_for(USUAL_LEVELS[-1])
    return sorted({round(NormalDist().cdf(z), 5) for z in np.linspace(*ends, points)})


def _with_level(network: Instance, level: float) -> Instance:
    return network.replace(safety_factor=safety_factor_for(level), name=f"service level {level!r}")


def _with_warehouses(network: Instance, count: int) -> Instance:
    name = f"{count} warehouse{'' if count == 1 else 's'}"
    return network.replace(min_warehouses=count, max_warehouses=count, name=name)


def _counts(network: Instance, points: int | None) -> list[int]:
    """Every count that statuses allow, or `points` of those with enough capacity."""
    sites, needy = network.warehouses, int(network.retailers.need_service().sum())
    forced, usable = int(sites.has_status("open").sum()), ~sites.has_status("closed")
    least = max(forced, min(needy, 1))
    # A retailer that may be split can keep any number of warehouses at work.
    splits = (network.may_split & network.retailers.need_service()).any()
    most = max(least, min(int(usable.sum()), len(sites) if splits else forced + needy))
    if points is None or most - least < points:
        return list(range(least, most + 1))
    room = np.cumsum(np.sort(sites.capacity[usable])[::-1])
    enough = int(np.searchsorted(room, network.retailers.demand.sum() * (1 - 1e-9))) + 1
    return sorted({round(n) for n in np.linspace(min(max(least, enough), most), most, points)})


def _count_points(counts: Iterable[int], answers: Iterable[Answer]) -> tuple[Point, ...]:
    points = []
    before: Answer | None = None
    for count, answer in zip(counts, answers, strict=True):
        redesign = moves(answer, before) if before and answer.best else None
        points.append(Point(count, answer, redesign))
        before = answer if answer.best else before
    return tuple(points)


def _level_points(levels: Sequence[float], answers: Sequence[Answer]) -> tuple[Point, ...]:
    held = stretches_of(answers)
    redesigns = {by: moves(new, old) for _, by, old, new in held.handovers}
    return tuple(Point(levels[at], a, redesigns.get(at)) for at, a in enumerate(held.answers))


def _front_points(aim: Aim, front: Front) -> tuple[Point, ...]:
    found = front.points
    redesigns = [None, *(moves(b, a) or "buys differently" for a, b in pairwise(found))]
    points = map(Point, map(aim.value, front.levels), found, redesigns, supported(front))
    caps = (aim.cap_of(answer.instance) for answer in front.unsolved)
    tried = (None if math.isinf(cap) else aim.value(cap) for cap in caps)
    return (*points, *map(Point, tried, front.unsolved))
