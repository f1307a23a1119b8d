"""Why a solve ended, in the words of the terminal, the reports and the workbook."""

from __future__ import annotations

from dataclasses import dataclass, replace

from instances.result import Result


@dataclass(frozen=True)
class Stop:
    """The words for one value of a result's `stopped_by`.

    `label` stands alone, `event` is a noun, and `left` goes before what remains unproven. In
    `gap_advice`, {it} is one gap or several. In `design_advice`, for a run without a design,
    {time_limit} and {method} name those options.
    """

    label: str
    event: str = "the end of the solve"
    left: str = "Solving left"
    gap_advice: str = ""
    design_advice: str = "Try another {method}."
    needs_time: bool = False

    def unproven(self, what: str, *, several: bool = False) -> str:
        """What left `what` unproven, and whether more time would help."""
        advice = self.gap_advice.format(it="them" if several else "it")
        return f"{self.left} {what}. {advice}".rstrip()

    def no_design(self) -> str:
        return f"The run found no design before {self.event}."

    def next_step(self, time_limit: str = "the time limit", method: str = "method") -> str:
        return self.design_advice.format(time_limit=time_limit, method=method)


_FINISHED = Stop(
    "could go no further",
    "the end of the search",
    "The search finished and left",
    "More time will not close {it}.",
    "More time will not help: try another {method}.",
)
STOPS = {
    "model_solved": replace(_FINISHED, label="model solved", left="The model was solved and left"),
    "gap": replace(_FINISHED, label="gap reached"),
    "solver_limit": _FINISHED,
    "time_limit": Stop(
        "stopped by the time limit",
        "the time limit",
        "The time limit left",
        "More time may narrow {it}.",
        "Raise {time_limit}, or try another {method}.",
        needs_time=True,
    ),
    "interrupt": Stop(
        "interrupted",
        "the interruption",
        "The interruption left",
        "A solve that runs to its end may narrow {it}.",
        "Solve again, and let it run to its end.",
    ),
    "unfinished": Stop(
        "saved before the solve had ended",
        "the checkpoint",
        "Saving before the solve had ended left",
        "The final result may narrow {it}.",
        "The final result may have one.",
    ),
}
# A "solver_limit" where the user set the solver's own options, which may hold the limit.
_UNDER_SOLVER_OPTIONS = replace(
    _FINISHED,
    left="The solver stopped and left",
    gap_advice="More time will not close {it}: look for a limit among the solver options.",
    design_advice="More time will not help: look for a limit among the solver options.",
)
UNKNOWN_STOP = Stop("ended")


def stop_of(result: Result) -> Stop:
    """A reason that only another release knows gets words that claim nothing about it."""
    has_own_options = result.settings.get("solver_options") and result.method != "decomposition"
    if result.stopped_by == "solver_limit" and has_own_options:
        return _UNDER_SOLVER_OPTIONS
    return STOPS.get(result.stopped_by) or replace(UNKNOWN_STOP, label=result.stopped_by)


def shortfall_sentences(result: Result, **option_names: str) -> str:
    """Why a result has no proof or no design, and what would help. Empty if it lacks neither."""
    stop = stop_of(result)
    if result.status == "no_design":
        return f"{stop.no_design()} {stop.next_step(**option_names)}"
    return stop.unproven("this gap") if result.status == "feasible" and result.gap else ""
