"""The time of `conic.read` as an .nl file grows. It should grow in proportion.

The sizes take turns in one process, and the last column compares each with the smallest of its
shape, so the machine's speed cancels out.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import conic

ROUNDS = 3
GROWTH = (1, 4, 16)


def separable(size: int) -> Iterator[str]:
    """The sum of log(x[i] + x[i + 1]) + 2 / x[i]."""
    yield f"o54\n{size}"
    yield from (f"o0\no43\no0\nv{i}\nv{(i + 1) % size}\no3\nn2\nv{i}" for i in range(size))


def nested(size: int) -> Iterator[str]:
    """The sum of x[i] sqrt(1 + exp(x[i + 1]))."""
    yield f"o54\n{size}"
    yield from (f"o2\nv{i}\no39\no0\nn1\no44\nv{(i + 1) % size}" for i in range(size))


def chain(size: int) -> Iterator[str]:
    """2 x[0] - (2 x[1] - (2 x[2] - ...)), as deep as it is long."""
    yield from (f"o1\no2\nn2\nv{i}" for i in range(size))
    yield "n0"


def model(objective: Iterator[str], size: int) -> str:
    """The objective, with x[i] + 3 x[i + 1] <= 9 and 1 <= x <= 2."""
    lines = ["g3 1 1 0", f"{size} {size} 1 0 0", "0 1", "0 0", f"0 {size} 0", "0 0 0 1"]
    lines += ["0 0 0 0 0", f"{2 * size} 0", "0 0", "0 0 0 0 0"]
    lines += [*(f"C{i}\nn0" for i in range(size)), "O0 0", *objective]
    lines += ["r", *["1 9"] * size, "b", *["0 1 2"] * size]
    lines += [f"J{i} 2\n{i} 1\n{(i + 1) % size} 3" for i in range(size)]
    return "\n".join([*lines, ""])


def seconds_to_read(path: Path) -> float:
    start = time.process_time()
    conic.read(path)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smallest", type=int, default=4000, help="variables of the first file")
    smallest = parser.parse_args().smallest
    sizes = [smallest * factor for factor in GROWTH]
    print("| Objective | Variables | File (MB) | Time (s) | Time per variable, against the first |")
    print("|---|---:|---:|---:|---:|")
    for shape in (separable, nested, chain):
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"{size}.nl") for size in sizes]
            for path, size in zip(paths, sizes, strict=True):
                path.write_text(model(shape(size), size))
            rounds = [[seconds_to_read(path) for path in paths] for _ in range(ROUNDS)]
            times = [min(column) for column in zip(*rounds, strict=True)]
            for path, size, seconds in zip(paths, sizes, times, strict=True):
                print(
                    f"| {shape.__name__} | {size:,} | {path.stat().st_size / 1e6:.2f} "
                    f"| {seconds:.2f} | {seconds / size / (times[0] / smallest):.2f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
