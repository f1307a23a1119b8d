"""Solves in child processes, one at a time in each, so that a crash belongs to one run."""

from __future__ import annotations

import pickle
import threading
from collections import defaultdict
from typing import Any, NamedTuple
from weakref import WeakSet

from echelon_support.child import Child, ChildDied, packed
from echelon_support.errors import InputError, SolveError
from echelon_support.runs.case import Case, RunOptions, RunResult
from echelon_support.statuses import StopReason

ONE_THREAD = dict.fromkeys(
    (f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")), "1"
) | {"VECLIB_MAXIMUM_THREADS": "1"}
ATTEMPTS = 2  # a process may have been killed from outside, which is no fault of its run
GRACE_SECONDS = 120.0  # after twice its time limit and this, a solve has hung


class Setup(NamedTuple):
    """The packed `call` that a worker makes before it first solves by `method`."""

    method: str
    call: bytes
    time_limit: float

    @classmethod
    def of(cls, case: Case, options: RunOptions) -> Setup:
        method = f"{type(case).__name__} {options.method}"
        return cls(method, packed(case.prepare, options), options.time_limit)


class Pool:
    """Lends each calling thread a worker, started when first needed and kept for the next run."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[Child] = []
        self._busy: set[Child] = set()
        self._closed = False
        self._preparing: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
        self._prepared: defaultdict[str, WeakSet[Child]] = defaultdict(WeakSet)

    def solve(self, request: bytes, setup: Setup) -> RunResult | str:
        """The result of a packed `solve_whole`, or why there is none."""
        for _ in range(ATTEMPTS):
            worker = self._borrow()
            try:
                self._prepare(worker, setup)
                return worker.call(request, 2 * setup.time_limit + GRACE_SECONDS)
            except ChildDied as error:
                death = error
            except (InputError, SolveError) as error:
                return str(error)
            except Exception as error:
                return f"{type(error).__name__}: {error}"
            finally:
                self._give_back(worker)
        return f"crashed on each of {ATTEMPTS} attempts: {death}"

    def _prepare(self, worker: Child, setup: Setup) -> None:
        """The first worker to load a method does so alone, and the others read its cache."""
        prepared = self._prepared[setup.method]
        if worker not in prepared:
            worker.call(packed(_import_for, setup.call))  # which need not wait for the first
        with self._preparing[setup.method]:
            if not prepared:
                worker.call(setup.call)
                prepared.add(worker)
        if worker not in prepared:
            worker.call(setup.call)
            prepared.add(worker)

    def _borrow(self) -> Child:
        with self._lock:
            if self._closed:
                raise SolveError("the study has ended")
            while self._idle and not self._idle[-1].alive:
                self._idle.pop().close()
            worker = self._idle.pop() if self._idle else Child(ONE_THREAD)
            self._busy.add(worker)
            return worker

    def _give_back(self, worker: Child) -> None:
        with self._lock:
            self._busy.remove(worker)
            if self._closed:
                worker.close()
            else:
                self._idle.append(worker)

    def close(self) -> None:
        """End every worker now. Their callers get a failure."""
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()
            while self._idle:
                self._idle.pop().close()


def _import_for(call: bytes) -> None:
    pickle.loads(call)


def solve_whole(case: Case, options: RunOptions, start: Any = None) -> RunResult:
    """A solve that was not cut short, which is the only kind that a study may store."""
    result = case.solve(options) if start is None else case.solve_from(options, start)
    if result.stopped_by == StopReason.INTERRUPT:
        raise SolveError("the worker process was interrupted")
    return result
