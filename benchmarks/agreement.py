"""The search against SCIP's own proof on seeded random networks of 6 to 15 retailers."""

import argparse
import multiprocessing
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measure import print_machine, print_table

sys.path.append(str(Path(__file__).parents[1]))


def verdict(seed):
    from compare import SolveError, solve
    from tests.networks import in_odd_units

    instance = in_odd_units(seed, retailers=6 + seed // 5 % 10, warehouses=2 + seed // 50 % 4)
    search, scip = (solve(instance, method=method) for method in ("decomposition", "minlp"))
    try:
        presolved = solve(instance, method="conic")
    except SolveError:
        return "DISAGREE"
    results = (search, scip, presolved)
    if all(result.status == "infeasible" for result in results):
        return "all find it infeasible"
    if any(result.status == "infeasible" for result in results):
        return "DISAGREE"
    cheapest = min(result.cost for result in results if result.cost is not None)
    if max(result.bound for result in results) > cheapest * (1 + 2e-7):
        return "DISAGREE"
    proven = all(result.status == "optimal" for result in results)
    return "all prove the same optimum" if proven else "consistent, but one is unproven"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=700)
    seeds = range(parser.parse_args().networks)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        verdicts = list(pool.map(verdict, seeds))
    print_machine()
    print_table(["Outcome", "Networks"], Counter(verdicts).most_common())
    for seed, outcome in zip(seeds, verdicts, strict=True):
        if not outcome.startswith("all"):
            print(f"seed {seed}: {outcome}")
    if "DISAGREE" in verdicts:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
