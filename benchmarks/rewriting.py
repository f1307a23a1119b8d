"""How the time and the memory of rewriting grow with a problem's roots, products and entries.

Usage: python benchmarks/rewriting.py [SIZE]

Each kind of problem is rewritten at SIZE and at ten times that. Ten small rewritings alternate with
one large one, so that both meet the same drift in the machine's speed. The memory is the peak of
what Python and NumPy allocate.
"""

import sys
import time
import tracemalloc
import warnings

from measure import in_new_process, print_machine, print_table

# isort: split
import cvxpy as cp
import numpy as np

import conic
import piecewise

REPEATS = 2


def weights(*shape):
    return np.random.default_rng(0).uniform(1, 9, shape)


def continuous_roots(size):
    flow = cp.Variable(size, bounds=[0, 10])
    cost = weights(size) @ cp.sqrt(flow)
    return piecewise.approximate, cp.Problem(cp.Minimize(cost), [cp.sum(flow) >= size])


def roots_of_flows(size):
    """The constraints alone bound each argument."""
    flow = cp.Variable((size, 4), nonneg=True)
    rows = [cp.sum(flow, axis=0) == size, cp.sum(flow, axis=1) <= 3 * weights(size)]
    cost = cp.sum(cp.sqrt(flow @ weights(4)))
    return piecewise.approximate, cp.Problem(cp.Minimize(cost), rows)


def roots_of_binaries(size):
    serve = cp.Variable((size, 5), boolean=True)
    rows = [cp.sum(serve, axis=0) == 3, serve @ weights(5) <= 12]
    cost = cp.sum(cp.sqrt(serve @ weights(5)))
    return conic.reformulate, cp.Problem(cp.Minimize(cost), rows)


def roots_in_a_loop(size):
    pick, own = cp.Variable(size + 1, boolean=True), weights(size)
    cost = cp.sum(cp.hstack([cp.sqrt(own[i] * pick[i] + 2 * pick[i + 1]) for i in range(size)]))
    return conic.reformulate, cp.Problem(cp.Minimize(cost), [cp.sum(pick) >= size / 2])


def products(size):
    is_open, flow = cp.Variable(size, boolean=True), cp.Variable(size, bounds=[0, 10])
    cost, rows = cp.sum(is_open + flow), [cp.sum(cp.multiply(is_open, flow)) >= size]
    return conic.reformulate, cp.Problem(cp.Minimize(cost), rows)


def roots_of_products(size):
    is_open, serve = cp.Variable(size, boolean=True), cp.Variable((size, 3), boolean=True)
    cost = cp.sum(cp.sqrt(cp.multiply(is_open, serve @ weights(3)))) - cp.sum(is_open)
    return conic.reformulate, cp.Problem(cp.Minimize(cost), [cp.sum(serve, axis=1) >= 1])


def entries_of_a_norm(size):
    share = cp.Variable(size, nonneg=True)
    cost = cp.sqrt(weights(size) @ cp.square(share))
    return conic.reformulate, cp.Problem(cp.Minimize(cost), [cp.sum(share) == 1])


def entries_of_a_root(size):
    pick = cp.Variable(size, boolean=True)
    cost = cp.sqrt(weights(size) @ pick) - cp.sum(pick) / size
    return conic.reformulate, cp.Problem(cp.Minimize(cost), [cp.sum(pick) >= size / 2])


KINDS = (
    *(continuous_roots, roots_of_flows, roots_of_binaries, roots_in_a_loop),
    *(products, roots_of_products, entries_of_a_norm, entries_of_a_root),
)


def seconds(kind, size):
    rewrite, problem = kind(size)
    started = time.perf_counter()
    rewrite(problem)
    return time.perf_counter() - started


def megabytes(kind, size):
    rewrite, problem = kind(size)
    tracemalloc.start()
    rewrite(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measured(kind, size):
    """The seconds and the MB, each for the small and the large problem."""
    warnings.filterwarnings("ignore", ".*too many subexpressions")
    seconds(kind, 8)  # pays for what is loaded once
    small = large = 0.0
    for _ in range(REPEATS):
        small += sum(seconds(kind, size) for _ in range(10)) / 10 / REPEATS
        large += seconds(kind, 10 * size) / REPEATS
    return (small, large), (megabytes(kind, size), megabytes(kind, 10 * size))


def main(size=500):
    print_machine()
    rows = []
    for kind in KINDS:
        pairs, _ = in_new_process(measured, kind, size)
        cells = [
            cell for small, large in pairs for cell in (f"{large:.2f}", f"{large / small:.1f}")
        ]
        rows.append([kind.__name__.replace("_", " "), *cells])
    print_table(["Problem", f"Seconds at {10 * size:,}", "Growth", "MB", "Growth"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
