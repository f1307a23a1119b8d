"""One timed solve of a model or an .nl file, by the toolkit or by SCIP, in a process of its own."""

import math
import resource
import sys
import time
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import psutil

from echelon_support.child import Child, ChildDied, ChildStopped, packed
from echelon_support.errors import InputError, SolveError

GRACE_SECONDS = 30.0  # beyond the limit, before a run counts as hung
SAMPLE_SECONDS = 0.25
SCIP_STATUSES = {"optimal": "optimal", "gaplimit": "optimal", "timelimit": "feasible"}


class Outcome(NamedTuple):
    """`status` is a solution's, or "refused" or "failed" with the cause in `note`."""

    status: str
    seconds: float
    value: float | None = None
    bound: float | None = None
    note: str = ""
    megabytes: float = 0.0

    @property
    def is_proven(self):
        return self.status == "optimal"

    def __str__(self):
        if self.is_proven:
            return f"{self.seconds:.2f} s"
        if self.value is None:
            return self.status.replace("_", " ")
        if self.bound is None or not self.value:
            return "no bound" if self.bound is None else f"bound {self.bound:.3g}"
        return f"gap {abs(self.bound / self.value - 1):.3%}"


def toolkit(source, limit, gap, method="auto"):
    import conic
    import cvxlift.solvers.highs
    import cvxlift.solvers.scip  # noqa: F401

    began = time.perf_counter()
    try:
        problem = conic.read(source) if isinstance(source, Path) else source.in_cvxpy()
        left = max(limit - (time.perf_counter() - began), 1e-3)
        found = conic.solve(problem, method, time_limit=left, gap=gap, threads=1)
    except (InputError, SolveError) as error:
        status = "refused" if isinstance(error, InputError) else "failed"
        return Outcome(status, time.perf_counter() - began, note=str(error))
    seconds, note = time.perf_counter() - began, " ".join(found.notes)
    return Outcome(str(found.status), seconds, found.value, found.bound, note)


def chords(source, limit, gap, segments=4):
    """Z1': the outcome is that of the approximate model itself."""
    import piecewise

    began = time.perf_counter()
    model = piecewise.approximate(source.in_cvxpy(), segments)
    found = model.solve(time_limit=limit - (time.perf_counter() - began), gap=gap, threads=1)
    status = "optimal" if found.stopped_by in ("model_solved", "gap") else "feasible"
    return Outcome(status, time.perf_counter() - began, found.objective, found.objective_bound)


def scip(source, limit, gap, *, with_nlp=True):
    """With its default settings, but perhaps without its NLP heuristics."""
    import pyscipopt

    began, model = time.perf_counter(), pyscipopt.Model()
    model.hideOutput()
    if isinstance(source, Path):
        model.readProblem(str(source))
    else:
        source.in_scip(model)
    left = max(limit - (time.perf_counter() - began), 1e-3)
    model.setParams({"limits/time": left, "limits/gap": gap, "nlp/disable": not with_nlp})
    model.optimize()
    seconds, status = time.perf_counter() - began, model.getStatus()
    value, bound = model.getPrimalbound(), model.getDualbound()
    value, bound = (None if model.isInfinity(abs(each)) else each for each in (value, bound))
    status = SCIP_STATUSES.get(status, status)
    is_empty = status == "feasible" and value is None
    return Outcome("no_solution" if is_empty else status, seconds, value, bound)


def run(method, source, limit, gap):
    """SCIP's NLP heuristics can crash it, and then it starts afresh without them."""
    outcome = _once(method, source, limit, gap)
    if method is scip and outcome.status == "failed":
        again = _once(partial(scip, with_nlp=False), source, limit, gap)
        return again._replace(note=f"without NLP heuristics, after a crash. {again.note}")
    return outcome


def _once(method, source, limit, gap):
    """A crash counts as a run to the limit."""
    peak, sampled = 0.0, -math.inf

    def sample():
        nonlocal peak, sampled
        if time.monotonic() - sampled >= SAMPLE_SECONDS:
            peak, sampled = max(peak, _megabytes_of_children()), time.monotonic()
        return False

    with closing(Child()) as child:
        try:
            call = packed(_with_peak, method, source, limit, gap)
            outcome = child.call(call, limit + GRACE_SECONDS, should_stop=sample)
        except (ChildDied, ChildStopped) as error:
            outcome = Outcome("failed", limit, note=str(error))
        except Exception as error:  # one fault must not cost the other runs
            outcome = Outcome("failed", limit, note=repr(error))
    return outcome._replace(megabytes=max(peak, outcome.megabytes))


def _with_peak(method, *arguments):
    """The samples may miss this process's peak, which the system records."""
    outcome, peak = method(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    own = peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
    return outcome._replace(megabytes=own + _megabytes_of_children())


def _megabytes_of_children():
    total = 0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            total += child.memory_info().rss
    return total / 1e6
