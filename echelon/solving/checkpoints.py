"""Save the best design so far while a solve runs, on a thread of its own."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from echelon.network.scaled import Assignment
from instances import InputError, Result, save_result

SHORTEST_PAUSE, LONGEST_PAUSE = 0.5, 1.5  # seconds; a quick solve writes nothing but its result
PAUSE_PER_WRITING_SECOND = 10.0  # writing holds Python's lock, which the search needs too
MOST_WAITING = 8  # of the newest designs are priced for each save
BOUND_SECONDS = 10.0  # a better bound alone is saved this rarely
logger = logging.getLogger("instances")


class Checkpoints:
    """`describe` turns a design into an unfinished result, or None if the evaluator rejects it."""

    def __init__(self, path: Path, describe: Callable[[Assignment], Result | None]) -> None:
        self._path, self._describe = path, describe
        self._offered: deque[Assignment] = deque(maxlen=MOST_WAITING)
        self._best: Assignment | None = None
        self._cost, self._saved_at, self._has_warned = math.inf, math.inf, False
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._keep_saving, name="checkpoints", daemon=True)
        self._thread.start()

    def offer(self, assignment: Assignment) -> None:
        with self._lock:
            self._offered.append(assignment)

    def close(self) -> None:
        """Waits for a save under way, so that it cannot replace the final result."""
        self._closed.set()
        self._thread.join()

    def _keep_saving(self) -> None:
        pause = SHORTEST_PAUSE
        while not self._closed.wait(pause):
            began = time.monotonic()
            self._save_if_better()
            pause = PAUSE_PER_WRITING_SECOND * (time.monotonic() - began)
            pause = min(max(pause, SHORTEST_PAUSE), LONGEST_PAUSE)

    def _save_if_better(self) -> None:
        with self._lock:
            offered = list(self._offered)
            self._offered.clear()
        # A model's better solution can be a dearer design, because chords misprice it.
        better = None
        for assignment in offered:
            result = self._describe(assignment)
            if result and result.cost is not None and result.cost < self._cost:
                better, self._best, self._cost = result, assignment, result.cost
        if not better and self._best and time.monotonic() - self._saved_at > BOUND_SECONDS:
            better = self._describe(self._best)
        if better:
            self._save(better)

    def _save(self, result: Result) -> None:
        self._saved_at = time.monotonic()
        try:
            save_result(result, self._path)
        except InputError as error:
            if not self._has_warned:
                logger.warning("the best design so far is not saved: %s", error)
            self._has_warned = True
