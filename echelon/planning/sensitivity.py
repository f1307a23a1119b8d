"""One parameter at a time over a range: how far the cost moves, and where the design changes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Unpack

import numpy as np

from echelon.options import Options
from echelon.planning.answers import Answer, usable_cost
from echelon.planning.parameters import Parameter, parameters_of
from echelon.planning.records.sensitivity import Sensitivity, Series, Switch
from echelon.planning.stretches import Stretches, stretches_of
from echelon.planning.variants import BASE, check_points, solving
from echelon_support.keywords import keywords
from echelon_support.problems import refuse_problems
from echelon_support.runs.runner import BatchKeywords, Execution
from instances import InputError, Instance, load_instance
from instances.loading import Source

DEFAULT_RANGE = (0.8, 1.2)
DEFAULT_POINTS = 5
BISECTIONS = 20


@keywords(Execution, Options)
def sensitivity(
    instance: Source,
    *,
    vary: str | Iterable[str] | None = None,
    range: Sequence[float] = DEFAULT_RANGE,
    points: int = DEFAULT_POINTS,
    **options: Unpack[BatchKeywords],
) -> Sensitivity:
    """Multiply each parameter in turn by a series of factors, and design the network afresh.

    Parameters
    ----------
    instance : Instance, str or Path
        The network, the folder or workbook that holds it, or a bundled name such as "paper".
    vary : str or list of str, default None
        Parameters such as "demand" or "warehouses.capacity". None means every kind that the
        network has.
    range : pair of float, default (0.8, 1.2)
        The least and the greatest factor.
    points : int, default 5
        Factors for each parameter, evenly spaced. The factor 1 is always added.

    Returns
    -------
    Sensitivity
        How far the cost moves, and where the best design changes.

    Raises
    ------
    InputError
        For bad input, before the first solve; or if `out` cannot be written, and then its `result`
        is the record.
    """
    settings, how = Options.among(options), Execution.among(options)
    factors = _factors(range, points)
    refuse_problems(instance)
    network = load_instance(instance)
    parameters = parameters_of(network, vary)
    variants = {(p, f): p.applied(network, f) for p in parameters for f in factors if f != 1}
    with solving([instance], settings, how) as solver:
        base, *answers = solver.solve([network.replace(name=BASE), *variants.values()])
    base, found = base.improved_by(answers), dict(zip(variants, answers, strict=True))
    series = tuple(
        _series(network, p, factors, stretches_of([found.get((p, f), base) for f in factors], base))
        for p in parameters
    )
    return solver.conclude(Sensitivity, network.name, base, series)


def _factors(limits: Sequence[float], points: int) -> tuple[float, ...]:
    is_pair = isinstance(limits, Sequence) and len(limits) == 2
    are_numbers = is_pair and all(isinstance(end, Real) for end in limits)
    if not (are_numbers and 0 <= limits[0] < limits[1] < math.inf):
        raise InputError(
            f"range must be two rising factors of at least 0, such as 0.8,1.2, not {limits!r}"
        )
    check_points(points)
    # Twelve digits make 0.9 of 0.9000000000000001, and let a finer range reuse stored runs.
    spread = (float(f"{factor:.12g}") for factor in np.linspace(limits[0], limits[1], points))
    return tuple(sorted({1.0, *spread}))


def _series(
    network: Instance, parameter: Parameter, factors: tuple[float, ...], found: Stretches
) -> Series:
    switches = []
    for after, by, old, new in found.handovers:
        even = _break_even(network, parameter, old, new, factors[after], factors[by])
        switches.append(Switch(factors[after], factors[by], even, old, new))
    return Series(
        parameter, factors, found.answers, found.holders, tuple(switches), found.undecided
    )


def _break_even(
    network: Instance, parameter: Parameter, old: Answer, new: Answer, low: float, high: float
) -> float | None:
    """By pricing alone. None unless one of the two is feasible throughout and they do cross."""

    def lead(factor: float) -> float:
        variant = parameter.applied(network, factor)
        return usable_cost(new.priced_in(variant)) - usable_cost(old.priced_in(variant))

    # Priced with fixed shares, a design would seem to fail where it only needs other shares.
    if any(answer.design and answer.design.shares for answer in (old, new)):
        return None
    if not lead(low) > 0 > lead(high):
        return None
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        if math.isnan(ahead := lead(middle)):
            return None
        low, high = (middle, high) if ahead > 0 else (low, middle)
    return (low + high) / 2
