"""Models with capacities, by `auto` and its decomposition, beside cuts and beside SCIP.

Usage: python benchmarks/capacities.py [--only capacitated_60 ...] [--sides auto cuts] [--json FILE]

Building and rewriting are timed. Imports are not, but loading the compiled kernels is.
"""

import argparse
import json
import sys
from functools import partial
from pathlib import Path

# It comes first, since it sets the number of threads.
from measure import print_machine, print_table  # isort: skip

from catalogue import Capacitated, Congested, Printed, Storage
from field_models import Case, contradiction, number
from field_runs import Outcome, chords, run, scip, toolkit

from cvxlift.decomposition.warm_up import warm_up

LIMIT, GAP, SLACK = 60, 1e-6, 2e-6
FRESH = (11, 12)  # no setting was tuned on these seeds
# By seed, the optima that the networks' search or an earlier branch and price proved.
FAMILIES = {
    "capacitated_60": (Capacitated.of, 60, 15, {1: 905984.4549, 2: 862532.3815, 3: 861015.9943}),
    "capacitated_100": (Capacitated.of, 100, 25, {1: 1298063.5376, 2: 1258556.3227}),
    "capacitated_200": (Capacitated.of, 200, 40, {1: 2455451.9619}),
    "varied_60": (Capacitated.varied, 60, 15, {1: None}),
    "congested_60": (Congested.of, 60, 15, {1: 938105.7364}),
    "congested_100": (Congested.of, 100, 25, {1: 1351981.2269}),
    "congested_200": (Congested.of, 200, 40, {1: 2488479.2103}),
}
SIDES = {
    "auto": toolkit,
    "cuts": partial(toolkit, method="cuts"),
    "SCIP": scip,
    "Z1'": chords,
}


def cases():
    """Each with the sides that solve it."""
    for family, (make, customers, sites, optima) in FAMILIES.items():
        sides = [side for side in SIDES if side != "Z1'" or family == "capacitated_60"]
        for seed in (*optima, *FRESH):
            model, optimum = make(customers, sites, seed), optima.get(seed)
            yield Case(f"{family}_{seed}", model, 1, optimum, optimum), sides
    yield Case("storage_30_1", Storage.of(30, 8, seed=1)), ["auto"]
    yield Case("paper", Printed()), ["auto"]


def faults_of(case, outcomes):
    """Where a side denies the known optimum, or else the best value of any side."""
    exact = {side: each for side, each in outcomes.items() if side != "Z1'"}
    if case.value is None:
        values = [each.value for each in exact.values() if each.value is not None]
        case = case._replace(value=min(values, default=None))
    found = {side: contradiction(case, each, SLACK) for side, each in exact.items()}
    return [f"{case.name}, {side}: {fault}" for side, fault in found.items() if fault]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="families, or single cases")
    parser.add_argument("--sides", nargs="+", choices=SIDES, default=list(SIDES))
    parser.add_argument("--json", type=Path, help="keeps every run, so that a later call resumes")
    arguments, rows, faults = parser.parse_args(), [], []
    is_begun = arguments.json and arguments.json.exists()
    runs = json.loads(arguments.json.read_text(encoding="utf-8")) if is_begun else {}
    print_machine()
    warm_up()
    for case, sides in cases():
        if arguments.only and not {case.name, case.name.rpartition("_")[0]} & {*arguments.only}:
            continue
        own = runs.setdefault(case.name, {})
        for side in [s for s in sides if s in arguments.sides and s not in own]:
            own[side] = outcome = run(SIDES[side], case.source, LIMIT, GAP)
            print(f"{case.name}, {side}: {outcome} {outcome.note}", file=sys.stderr, flush=True)
            if arguments.json:
                arguments.json.write_text(json.dumps(runs, indent=1), encoding="utf-8")
        outcomes = {side: Outcome(*fields) for side, fields in own.items()}
        faults += faults_of(case, outcomes)
        if ours := outcomes.get("auto"):
            cells = (outcomes.get(side, "") for side in SIDES)
            rows.append([case.name, number(ours.value), *cells, round(ours.megabytes)])
    print_table(["problem", "value", *SIDES, "peak MB of auto"], rows)
    print(f"limit {LIMIT} s, gap {GAP:g}. Contradictions: {'; '.join(faults) or 'none'}")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
