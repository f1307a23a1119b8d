"""How far a piecewise model lies from the true optimum, given what has been proven.

A maximisation is reckoned as the minimisation of its negative. Chords relax the problem, so
Z1' <= Z1* <= Z2, and the two measures are

    error = (Z1* - Z1') / |Z1*|        regret = (Z2 - Z1*) / |Z1*|.

All the solves together place Z1* in [floor, ceiling]. The MILP's solve places Z1' in [low, high].
If the chords underprice no solution by more than E, then Z1' >= floor - E too, and the error is
at most E / |Z1*|. Each range runs over all the values of Z1* and Z1' that these limits allow.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from compare.cases import kind_of
from compare.cases.comparable import MilpBounds
from echelon_support.display import Displayed
from echelon_support.optimum import Optimum, checked_bound, reading_of
from echelon_support.plots import Bars
from echelon_support.rows import plain
from echelon_support.runs.case import RunResult

Range = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Accuracy(Displayed):
    """One piecewise model against Z1*. Errors and regrets are fractions of the best known value.

    `z1_prime` and `error` are None unless the MILP was solved. There is no `z2` and no regret
    unless the MILP's solution is truly feasible. The ranges hold whatever is unproven, and end at
    infinity if Z1* may be 0. `error_bound` is the guarantee that was known before solving.
    `result` is a `Result` for a network, and a `Solution` for a problem.
    """

    segments: int | None
    z1_prime: float | None = None
    z2: float | None = None
    error: float | None = None
    regret: float | None = None
    z1_prime_proven: bool = False
    z1_prime_range: Range | None = None
    error_range: Range | None = None
    regret_range: Range | None = None
    error_bound: float | None = None
    result: RunResult

    _SHARES = ("error", "regret")

    @classmethod
    def of(cls, result: RunResult, optimum: Optimum) -> Accuracy:
        """Raises `SolveError` if the chords' error bound contradicts the solves."""
        kind, sense, (floor, ceiling) = kind_of(result), optimum.sense, optimum.limits
        row = cls(segments=kind.segments_of(result), result=result)
        if (milp := kind.milp_bounds(result, optimum)) is None:
            return row
        # If the MILP proved the true optimum, Z1' and Z2 differ from it only by rounding, which
        # would be a large share of an optimum near 0.
        is_exact = reading_of(result).is_exact
        low, high = _z1_prime_limits(milp._replace(high=ceiling) if is_exact else milp, optimum)
        row = replace(row, z2=result.cost, z1_prime_proven=milp.is_solved)
        if math.isfinite(high - low):
            row = replace(row, z1_prime_range=(low, high) if sense > 0 else (-high, -low))
        if milp.is_solved:
            row = replace(row, z1_prime=sense * high)
        if optimum.z1 is None:
            return row

        least = _shares(lambda z1: z1 - high, floor, ceiling)[0]
        most = _shares(lambda z1: z1 - low, floor, ceiling)[1]
        if (amount := milp.error_bound) is not None:
            cap = _shares(lambda _: amount, floor, ceiling)[1]
            row, most = replace(row, error_bound=cap), max(min(most, cap), least)
        if milp.is_solved:
            most = max(most, error := share(ceiling - high, ceiling))
            row = replace(row, error=error)
        row = replace(row, error_range=(least, most))
        if result.cost is None:
            return row

        z2 = ceiling if is_exact else sense * result.cost
        regrets = surplus_range(sense * z2, optimum)
        return replace(row, regret=share(z2 - ceiling, ceiling), regret_range=regrets)

    @property
    def violation(self) -> float | None:
        """The most by which the MILP's solution of a problem breaks a true constraint."""
        return getattr(self.result, "violation", None)

    @property
    def timing(self) -> str | None:
        """Whether the MILP's time is "plain", "presolved", or that of the "decomposition"."""
        return kind_of(self.result).timing_of(self.result)

    def _facts(self) -> dict[str, Any]:
        return self._pick("segments", "z1_prime", "z2", "error", "regret")

    def _picture(self) -> Bars:
        shares = {"Error": self.error, "Regret": self.regret, "Error bound": self.error_bound}
        return Bars(shares, "Share of the optimum", is_share=True)

    def figures(self) -> dict[str, Any]:
        """Every field but `result`, and for a problem also `violation`."""
        values = {name: value for name, value in vars(self).items() if name != "result"}
        values |= {name: getattr(self.result, name) for name in kind_of(self.result).own_figures}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}

    def to_dict(self) -> dict[str, Any]:
        """Everything, ready for JSON. An infinite share becomes None."""
        return plain(self.figures()) | {"result": self.result.to_dict()}


def _z1_prime_limits(milp: MilpBounds, optimum: Optimum) -> Range:
    floor, ceiling = optimum.limits
    high = min(milp.high, ceiling)
    low = high if milp.is_solved else min(milp.low, high)
    if milp.error_bound is not None and floor - milp.error_bound > low and not milp.is_solved:
        claimant = "the piecewise model"
        low = checked_bound(floor - milp.error_bound, high, claimant, optimum.sense, optimum.slack)
    return low, high


def shortfall_range(bound: float | None, optimum: Optimum) -> Range | None:
    """The least and the most by which a bound can fall short of Z1*, as a fraction of that."""
    if bound is None or optimum.z1 is None:
        return None
    (floor, ceiling), low = optimum.limits, optimum.sense * bound
    return _shares(lambda z1: z1 - low, min(max(floor, low), ceiling), ceiling)


def surplus_range(value: float | None, optimum: Optimum) -> Range | None:
    """The least and the most by which a value can be worse than Z1*, as a fraction of that."""
    if value is None or optimum.z1 is None:
        return None
    return _shares(lambda z1: optimum.sense * value - z1, *optimum.limits)


def share(part: float, whole: float) -> float:
    """`part` as a fraction of the size of `whole`. A part below 0 is only rounding."""
    return 0.0 if part <= 0 else part / abs(whole) if whole else math.inf


def _shares(part: Callable[[float], float], floor: float, ceiling: float) -> Range:
    """The least and the most of part(Z1*) / |Z1*|, for an affine `part` and Z1* in this range.

    On each side of 0 that ratio only rises or only falls, so its extremes lie at the ends or at 0.
    """
    optima = [max(floor, -sys.float_info.max), ceiling] + [0.0] * (floor < 0 < ceiling)
    shares = [share(part(z1), z1) for z1 in optima]
    return min(shares), max(shares)
