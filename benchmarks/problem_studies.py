"""How a study of a user's problems scales with workers and with the number of problems.

Usage: python benchmarks/problem_studies.py [--problems 20]

Each study runs in a new process, and is timed from the call to the written report. Its memory is
that process's peak, less what building the problems took. Needs two idle cores. Exits with 1 if a
target is missed.
"""

import argparse
import gc
import sys
import tempfile
import time
from typing import NamedTuple

# It comes first, since it sets the number of threads.
from measure import in_new_process, print_machine, print_table  # isort: skip

import psutil
from catalogue import Capacitated

from compare import study

CUSTOMERS, SITES = 8, 4
SETTINGS = {"segments": [1, 2, 3, 4], "breakpoints": ["paper", "balanced"]}
LEAST_SPEEDUP, MOST_MEMORY_RATIO = 1.7, 1.5


class Timed(NamedTuple):
    runs: int
    seconds: float
    problems_megabytes: float
    optima: tuple


def timed(count, workers):
    before = psutil.Process().memory_info().rss
    problems = [Capacitated.of(CUSTOMERS, SITES, seed).in_cvxpy() for seed in range(count)]
    gc.collect()
    own = (psutil.Process().memory_info().rss - before) / 1e6
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        found = study(problems, **SETTINGS, workers=workers, out=out)
        seconds = time.perf_counter() - started
    counts = found.counts()
    if counts["failed"] or counts["optima_proven"] < count:
        sys.exit(f"the study did not prove everything: {counts}")
    return tuple(Timed(len(found.runs), seconds, own, tuple(found.to_frame().z1)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=20, help="in the small study")
    few = parser.parse_args().problems
    studies, memory = {}, {}
    for size in ((few, 1), (few, 2), (10 * few, 1), (10 * few, 2)):
        measured, peak = in_new_process(timed, *size)
        studies[size] = Timed(*measured)
        memory[size] = peak - studies[size].problems_megabytes

    print_machine()
    print_table(
        ["Problems", "Runs", "Workers", "Seconds", "Parent MB", "The problems' MB"],
        [
            (
                *(count, each.runs, workers, f"{each.seconds:.1f}"),
                *(f"{memory[count, workers]:.0f}", f"{each.problems_megabytes:.0f}"),
            )
            for (count, workers), each in studies.items()
        ],
    )
    speedups = {n: studies[n, 1].seconds / studies[n, 2].seconds for n in (few, 10 * few)}
    growth = memory[10 * few, 2] / memory[few, 2]
    checks = {
        f"two workers on {n} problems: {ratio:.2f}x as fast (at least {LEAST_SPEEDUP})": (
            ratio >= LEAST_SPEEDUP
        )
        for n, ratio in speedups.items()
    } | {
        f"ten times the problems: {growth:.2f}x the memory (at most {MOST_MEMORY_RATIO})": (
            growth <= MOST_MEMORY_RATIO
        ),
        "one worker and two find the same optima": all(
            studies[n, 1].optima == studies[n, 2].optima for n in speedups
        ),
    }
    for claim, holds in checks.items():
        print(f"{'met' if holds else 'MISSED'}: {claim}")
    sys.exit(not all(checks.values()))


if __name__ == "__main__":
    main()
