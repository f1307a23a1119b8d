"""How far a piecewise model lies from the true optimum, given what has been proven."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from compare.options import DEFAULT_GAP
from compare.solving import relative_gap
from formulation.outcome import SolveError, checked_bound
from instances import Result

Range = tuple[float, float]
PROOF_GAP = DEFAULT_GAP  # regrets are near 1e-4, so a looser gap proves nothing about them


@dataclass(frozen=True)
class Optimum:
    """What several results of one instance say together: Z1* lies in [bound, z1]."""

    z1: float | None
    bound: float | None

    @classmethod
    def from_results(cls, results: Sequence[Result]) -> Optimum:
        """Raises `SolveError` if one result's proof rules out another's design."""
        z1 = min((r.cost for r in results if r.cost is not None), default=None)
        bounds = [(r.bound, r.method) for r in results if r.bound is not None]
        if z1 is None:
            return cls(None, max(bounds)[0] if bounds else None)
        for result in results:
            if result.status == "infeasible":
                raise SolveError(
                    f"methods disagree: {result.method} finds the network infeasible, "
                    f"but a design costs {z1:,.2f}"
                )
        return cls(z1, max(checked_bound(b, z1, f"the {method} method") for b, method in bounds))

    @property
    def proven(self) -> bool:
        if self.z1 is None or self.bound is None:
            return False
        return relative_gap(self.z1, self.bound) <= PROOF_GAP


@dataclass(frozen=True)
class Accuracy:
    """One piecewise model against Z1*. Errors and regrets are fractions of the best known cost.

    `z1_prime` and `error` are None unless the MILP was solved. The ranges hold whatever is
    unproven; `error_bound` is the guarantee that was known before solving.
    """

    segments: int | None
    z1_prime: float | None
    z2: float | None
    error: float | None
    regret: float | None
    z1_prime_proven: bool
    z1_prime_range: Range | None
    error_range: Range | None
    regret_range: Range | None
    error_bound: float | None
    result: Result

    @classmethod
    def of(cls, result: Result, optimum: Optimum) -> Accuracy:
        chords, z1, z2 = result.approximation, optimum.z1, result.cost
        segments = result.settings.get("segments")
        if chords and result.settings.get("breakpoints") != "adaptive":
            segments = max(chords.mean_segments, chords.variance_segments)
        if z1 is None or optimum.bound is None or z2 is None or result.objective is None:
            return cls(segments, None, None, None, None, False, None, None, None, None, result)
        value, floor = min(result.objective, z1), optimum.bound
        # Only the solver's own bound holds for Z1'; without one the result's bound is on Z1*.
        low = min(result.bound or 0.0, value) if _has_own_bound(result) else 0.0
        proven = relative_gap(result.objective, low) <= PROOF_GAP
        low = value if proven else low
        return cls(
            segments=segments,
            z1_prime=value if proven else None,
            z2=z2,
            error=_share(z1 - value, z1) if proven else None,
            regret=_share(z2 - z1, z1),
            z1_prime_proven=proven,
            z1_prime_range=(low, value),
            error_range=(_share(max(floor - value, 0.0), floor), _share(z1 - low, z1)),
            regret_range=(_share(z2 - z1, z1), _share(z2 - floor, floor or z1)),
            error_bound=_share(chords.error_bound, floor or z1) if chords else 0.0,
            result=result,
        )

    def figures(self) -> dict[str, Any]:
        """Every field but `result`."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "result"}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}

    def to_dict(self) -> dict[str, Any]:
        return self.figures() | {"result": self.result.to_dict()}


def _has_own_bound(result: Result) -> bool:
    if result.stopped_by in ("model_solved", "gap"):
        return True
    return bool(result.trace) and (result.trace[-1].bound or 0.0) > 0


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0
