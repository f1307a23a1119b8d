"""When a solve must stop, and how it reports progress on the way."""

from __future__ import annotations

import copy
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any

from echelon_support.limits import SMALLEST_GAP, Limits
from echelon_support.records import Progress
from echelon_support.statuses import StopReason

PATIENCE = 5.0  # seconds after a first Ctrl-C from which another one aborts
TRACE_STEP = 0.02  # a moving bound is recorded once the clock has grown by this fraction


@dataclass
class _Press:
    first_at: float | None = None


class _Interrupts(threading.local):
    def __init__(self) -> None:
        self.depth, self.press = 0, _Press()


_interrupts = _Interrupts()


def interrupted() -> bool:
    """Whether Ctrl-C was pressed inside the enclosing `catching_interrupts` block."""
    return _interrupts.press.first_at is not None


def _note_interrupt(_signal: int, _frame: FrameType | None) -> None:
    if _interrupts.press.first_at is None:
        _interrupts.press.first_at = time.monotonic()
    elif time.monotonic() - _interrupts.press.first_at > PATIENCE:
        raise KeyboardInterrupt


@contextmanager
def catching_interrupts() -> Iterator[None]:
    """Turn Ctrl-C into a request to stop, so that the best design survives. Blocks may nest."""
    installs = (
        _interrupts.depth == 0
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) not in (None, signal.SIG_IGN)
    )
    previous = signal.signal(signal.SIGINT, _note_interrupt) if installs else None
    _interrupts.depth += 1
    try:
        yield
    finally:
        _interrupts.depth -= 1
        if installs:
            signal.signal(signal.SIGINT, previous)
        if _interrupts.depth == 0:
            _interrupts.press.first_at = None


class Budget:
    """The clock and the options of one solve. The clock starts on construction, at `spent`.

    `seconds` replaces the options' time limit. `start` is a solution to begin from: for a network
    a feasible one, in the form that `on_solution` gets, and for a problem the user's unchecked
    values. Any thread may call `stop_reason`, `report` and `keep`; Ctrl-C counts if the thread that
    made the budget caught it.
    """

    def __init__(
        self,
        seconds: float | None = None,
        options: Limits | None = None,
        *,
        spent: float = 0.0,
        start: Any = None,
        on_progress: Callable[[Progress], None] | None = None,
        on_solution: Callable[[Any], None] | None = None,
    ) -> None:
        self.options = options = options or Limits()
        self.time_limit = options.time_limit if seconds is None else seconds
        self.gap, self.seed = max(options.gap, SMALLEST_GAP), options.seed
        self.threads, self.start = options.threads or 1, start
        self.trace: list[Progress] = []
        self._on_progress, self.on_solution = on_progress, on_solution
        self._press, self._lock = _interrupts.press, threading.RLock()
        self._started = time.perf_counter() - spent

    @classmethod
    def regardless(cls, seconds: float, options: Limits) -> Budget:
        """For a short last step, which an earlier Ctrl-C does not stop."""
        budget = cls(seconds, options)
        budget._press = _Press()
        return budget

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def remaining(self) -> float:
        return max(self.time_limit - self.elapsed, 0.0)

    def for_stage(self, share: float) -> Budget:
        """A clock of its own, with this share of the time that remains."""
        return Budget(share * self.remaining, self.options)

    @property
    def stop_reason(self) -> StopReason | None:
        """Why work must stop now, or None."""
        if self._press.first_at is not None:
            return StopReason.INTERRUPT
        return StopReason.TIME_LIMIT if self.elapsed >= self.time_limit else None

    @contextmanager
    def limited_to(self, seconds: float) -> Iterator[None]:
        """Let one stage use at most `seconds` of what remains."""
        whole = self.time_limit
        self.time_limit = min(whole, self.elapsed + seconds)
        try:
            yield
        finally:
            self.time_limit = whole

    @contextmanager
    def excusing(self) -> Iterator[None]:
        """Stop the clock, for work that is done once and not for this solve."""
        began = time.perf_counter()
        yield
        self._started += time.perf_counter() - began

    def keep(self, solution: Any) -> None:
        """Hand over a new best solution, to be saved elsewhere. Its arrays may then be reused."""
        if self.on_solution:
            self.on_solution(copy.deepcopy(solution))

    def report(self, incumbent: float, bound: float, *, final: bool = False) -> None:
        """Record the best value and bound so far, in money. Infinite means unknown."""
        with self._lock:
            last = self.trace[-1] if self.trace else Progress(0.0, None, None)
            best = _better(min, incumbent, last.incumbent)
            now = Progress(self.elapsed, best, _better(max, bound, last.bound))
            due = final or now.seconds > last.seconds * (1 + TRACE_STEP)
            if now.incumbent != last.incumbent or (now.bound != last.bound and due):
                self.trace.append(now)
                if self._on_progress:
                    self._on_progress(now)

    def withdraw(self, since: int, beyond: float = -math.inf) -> None:
        """Take back what the trace's bounds claim `beyond` a value, from its entry `since` on."""
        with self._lock:
            earlier = self.trace[since - 1].bound if since else None
            for number, step in enumerate(self.trace[since:], since):
                if step.bound is not None:
                    left = _better(max, min(step.bound, beyond), earlier)
                    self.trace[number] = step._replace(bound=left)


def _better(pick: Callable[[float, float], float], new: float, old: float | None) -> float | None:
    if not math.isfinite(new):
        return old
    return float(new) if old is None else pick(float(new), old)
