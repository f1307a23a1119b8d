"""Carry out the missing runs of some cases, saving each as it ends."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from echelon_support.budget import catching_interrupts, interrupted
from echelon_support.child import packed
from echelon_support.errors import InputError
from echelon_support.keywords import OptionGroup, Rule, option, whole_number
from echelon_support.limits import LimitKeywords
from echelon_support.runs.backends import Cluster, Local, scheduler_lost
from echelon_support.runs.case import Case, RunOptions, RunResult
from echelon_support.runs.records import Batch, Run
from echelon_support.runs.store import Store, keyed, run_key
from echelon_support.runs.tally import Tally
from echelon_support.runs.workers import Setup, solve_whole

POLL_SECONDS = 0.2  # how soon Ctrl-C is noticed
QUEUED_PER_SLOT = 2  # keeps workers busy while the next case is read, and bounds the memory
OptionsBySize = Callable[[str | None], Sequence[RunOptions]]
SomeBatch = TypeVar("SomeBatch", bound=Batch)


@dataclass(frozen=True)
class Execution(OptionGroup):
    """Where many solves run, and where they are kept."""

    out: str | Path | None = option(
        None,
        "A folder that gets each run as it ends, and then the tables and a report. Runs that are "
        "there already are not repeated.",
    )
    workers: int | None = option(
        None, "Local processes. None means one for each core.", whole_number(1, 1024)
    )
    scheduler: str | None = option(
        None,
        "The address of a Dask cluster to solve on instead.",
        Rule(str, str.strip, "an address such as tcp://HOST:8786"),
    )
    progress: bool = option(False, "Show how many runs are done on standard error.")

    def conflicts(self) -> list[str]:
        has_both = self.workers is not None and self.scheduler is not None
        return ["give a number of workers or a scheduler, not both"] * has_both

    @property
    def folder(self) -> Path | None:
        return None if self.out is None else Path(self.out)


class BatchKeywords(LimitKeywords, total=False):
    """What every function that runs a batch takes."""

    out: str | Path | None
    workers: int | None
    scheduler: str | None
    progress: bool


class Runner:
    """Solves cases on one set of workers, which start only if a run is missing."""

    def __init__(self, how: Execution, planned: int) -> None:
        self.store = Store(how.folder) if how.folder else None
        self.tally, self._how = Tally(planned, how.progress), how
        self._backend: Local | Cluster | None = None
        self._finished: list[Run] = []
        self._ended: dict[int, Run] = {}  # of the present call of `run`, by position
        self._pending: dict[Future[RunResult | str], tuple[int, Run, Case]] = {}

    @property
    def interrupted(self) -> bool:
        return len(self._finished) < self.tally.planned

    def run(self, cases: Iterable[Case], options_for: OptionsBySize) -> list[Run]:
        """Solve each case under the options for its size. After Ctrl-C, some runs are missing."""
        self._ended, self._pending = {}, {}
        jobs = ((run, case) for case in cases for run in _runs_of(case, options_for))
        first: dict[str, int] = {}  # the position of each case's first run
        for position, (run, case) in enumerate(jobs):
            own = position - first.setdefault(run.instance, position)
            if interrupted():
                break
            if known := run if run.failure else self._stored(run, case):
                self._end(position, known)
                continue
            neighbour = case.neighbour(run.options)
            start = None if neighbour is None else self._design_of(first[neighbour] + own)
            try:
                request = packed(solve_whole, case, run.options, start)
            except InputError as error:
                self._end(position, replace(run, failure=str(error)))
                continue
            backend = self._connected()
            future = backend.submit(request, Setup.of(case, run.options))
            self._pending[future] = position, run, case
            self._collect(0.0)
            while len(self._pending) >= QUEUED_PER_SLOT * backend.slots() and not interrupted():
                self._collect(POLL_SECONDS)
        while self._pending and not interrupted():
            self._collect(POLL_SECONDS)
        self._collect(0.0)
        runs = [self._ended[position] for position in sorted(self._ended)]
        self._finished += runs
        return runs

    def record(self, kind: type[SomeBatch], name: str, *findings: Any) -> SomeBatch:
        """All the runs so far. `findings` are the further fields of `kind`."""
        return kind(name, tuple(self._finished), self.tally.planned, self.interrupted, *findings)

    def _end(self, position: int, run: Run) -> None:
        self._ended[position] = run
        self.tally.count(run)

    def _design_of(self, position: int) -> Any:
        """Waits for that run to end."""
        while position not in self._ended and not interrupted():
            self._collect(POLL_SECONDS)
        run = self._ended.get(position)
        return run.result.design if run and run.result else None

    def _connected(self) -> Local | Cluster:
        if self._backend is None:
            address = self._how.scheduler
            self._backend = Cluster(address) if address else Local(self._how.workers)
        return self._backend

    def _stored(self, run: Run, case: Case) -> Run | None:
        """The run as this process solved it before, or else as one of the workers did."""
        if self.store is None:
            return None
        if found := self.store.finished(run, case):
            return found
        keys = {keyed(run, used).key for used in self._connected().versions()} - {run.key}
        theirs = (self.store.finished(replace(run, key=key), case) for key in keys)
        return next(filter(None, theirs), None)

    def _collect(self, seconds: float) -> None:
        done = wait(self._pending, seconds, FIRST_COMPLETED).done
        for future in sorted(done, key=Future.cancelled):  # save what there is before giving up
            position, run, case = self._pending.pop(future)
            run = _with_answer(run, case, future)
            if self.store:
                self.store.save(run, case)
            self._end(position, run)
        if self._pending and self._backend:
            self._backend.slots()  # raises if a cluster is gone

    def close(self) -> None:
        if self._backend:
            self._backend.close()


def _runs_of(case: Case, options_for: OptionsBySize) -> list[Run]:
    """The runs that are still to be solved. Those of an unreadable case have failed already."""
    blank = Run(case.name, None, parameters=case.parameters)
    try:
        fingerprint = case.fingerprint()
    except InputError as error:
        failure = "cannot be read: " + "; ".join(map(str, error.problems))
        return [replace(blank, options=options, failure=failure) for options in options_for(None)]
    blank = replace(blank, size=case.size, fingerprint=fingerprint, warnings=case.warnings)
    return [
        replace(blank, options=options, key=run_key(fingerprint, options))
        for options in options_for(case.size)
    ]


def _with_answer(run: Run, case: Case, future: Future[RunResult | str]) -> Run:
    if future.cancelled():
        raise scheduler_lost()  # which is no fault of this run
    if error := future.exception():
        return replace(run, failure=f"{type(error).__name__}: {error}")
    answer = future.result()
    if isinstance(answer, str):
        return replace(run, failure=answer)
    return replace(keyed(run, answer.versions), result=case.kept(answer))


@contextmanager
def running(how: Execution, planned: int) -> Iterator[Runner]:
    """A runner for `planned` runs. Inside, Ctrl-C ends the runs in hand and raises nothing."""
    runner = Runner(how, planned)
    bar = runner.tally.bar
    shown = bar if how.progress and bar.console.is_terminal else nullcontext()
    with catching_interrupts(), shown, closing(runner):
        yield runner
