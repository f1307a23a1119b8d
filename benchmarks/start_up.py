"""`echelon compare paper` from start to finish, with an empty cache and with a full one."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import print_machine, print_table


def command_seconds(cache):
    command = [Path(sys.executable).with_name("echelon"), "compare", "paper"]
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    started = time.perf_counter()
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def main():
    with tempfile.TemporaryDirectory() as cache:
        first, *later = (command_seconds(cache) for _ in range(6))
    warm = statistics.median(later)
    print_machine()
    print_table(
        ["First run, s", "Later runs (median of 5), s", "Compiling, s"],
        [[f"{seconds:.1f}" for seconds in (first, warm, first - warm)]],
    )


if __name__ == "__main__":
    main()
