"""Build and solve a large model in a child process, which can be ended at any moment.

CVXPY's compiling, a solver's loading and parts of its presolve heed neither a time limit nor
Ctrl-C. The child sends each design and bound as it comes, so ending it loses neither.
"""

import math
import time
from collections.abc import Callable
from contextlib import closing, suppress

from cvxlift.solvers.options import SolverOptions
from echelon.network.outcome import Outcome
from echelon.network.scaled import Assignment
from echelon_support.budget import Budget
from echelon_support.child import Child, ChildStopped, notify, packed
from echelon_support.records import Progress
from echelon_support.statuses import StopReason

GRACE_SECONDS = 0.3  # for a solver that stops on time to hand over its own account
Run = Callable[[Budget], Outcome]


def run_apart(run: Run, budget: Budget, value_of: Callable[[Assignment], float]) -> Outcome:
    """What `run` returns, or else the reported bound and the reported design of least value.

    `run` must pickle. `value_of` is the model's objective, and infinite for an infeasible design.
    """
    if budget.stop_reason:
        return Outcome(budget.stop_reason)
    best, value, bound = None, math.inf, None

    def hear(message: Progress | Assignment) -> None:
        nonlocal best, value, bound
        if isinstance(message, Progress):
            _, incumbent, bound = message
            budget.report(*(math.inf if v is None else v for v in (incumbent, bound)), final=True)
        elif (offered := value_of(message)) < value:
            best, value = message, offered
            budget.keep(message)

    deadline = time.monotonic() + budget.remaining
    request = packed(_run_until, run, deadline, budget.options, budget.start)
    with closing(Child()) as child, suppress(ChildStopped):
        seconds = budget.remaining + GRACE_SECONDS
        return child.call(
            request, seconds, hear, lambda: budget.stop_reason == StopReason.INTERRUPT
        )
    note = "The solver was ended before it had reported a design or a bound."
    if best is not None or bound is not None:
        note = "The solver was ended in the middle of a step; what it had reported is kept."
    objective = None if best is None else value
    stopped_by = budget.stop_reason or StopReason.TIME_LIMIT
    return Outcome(stopped_by, best, bound, objective, notes=(note,))


def _run_until(
    run: Run, deadline: float, options: SolverOptions, start: Assignment | None
) -> Outcome:
    seconds = deadline - time.monotonic()
    return run(Budget(seconds, options, start=start, on_progress=notify, on_solution=notify))
