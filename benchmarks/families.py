"""The search on networks of other shapes than the plane generator's, and on risk pooling.

Each network gets two threads and 60 s, and stops at its target gap. FOLDER adds the networks in
networks/families, and the cases of roots/risk_pooling/optima.csv on us_cities, with one thread.
"""

import argparse
import resource
from pathlib import Path

import pandas as pd
from heavy_inventory import risk_pooling
from large_networks import run_both_general
from measure import LIMIT, contradicts, print_machine, print_table

from compare import generate, solve
from echelon.planning.aims import emissions_of
from instances import evaluate, load_instance

SIZES = {60: "10-5-15-60", 100: "20-8-25-100", 300: "30-10-50-300", 1000: "50-15-100-1000"}
GAPS = {60: 0.0005, 100: 0.001, 300: 0.003}
TARGETS = {
    **{(kind, n): GAPS[n] for kind in ("heavy", "equal", "skewed", "real") for n in GAPS},
    ("plane", 1000): 0.001,
    ("carbon", 300): 0.01,
}
EARLY_SECONDS, MOST_POOLING_SECONDS = 2.0, 10.0


def capped_halfway(network):
    """Between the CO2 of a cheapest design and that of a cleanest one, each within 0.5%."""
    cheapest, cleanest = (solve(n, gap=0.005, threads=1) for n in (network, emissions_of(network)))
    return network.replace(co2_cap=(evaluate(network, cheapest.design).co2 + cleanest.cost) / 2)


def cases(folder, seeds):
    for (kind, retailers), gap in TARGETS.items():
        name = f"{kind}_{retailers}"
        if folder and (path := folder / "networks" / "families" / name).exists():
            yield name, load_instance(path), gap
        for seed in seeds:
            yield f"{name}_{seed}", generate(SIZES[retailers], kind=kind, seed=seed), gap


def measured(name, network, gap, with_general):
    if name.startswith("carbon"):
        network = capped_halfway(network)
    result = solve(network, gap=gap, time_limit=LIMIT, threads=2)
    early = [s.incumbent for s in result.trace if s.seconds <= EARLY_SECONDS and s.incumbent]
    row = [name, f"{gap:.2%}", "no design" if result.gap is None else f"{result.gap:.3%}"]
    row += [f"{result.seconds:.1f}", f"{min(early) / result.cost - 1:.2%}" if early else "none"]
    if not with_general:
        return [*row, "not run"], result.status == "optimal"
    gaps = [run.get("gap") for run in run_both_general(network, LIMIT).values()]
    best = min((found for found in gaps if found is not None), default=None)
    return [*row, "no design" if best is None else f"{best:.2%}"], result.status == "optimal"


def pooling(folder):
    times, proven = [], 0
    for case in pd.read_csv(folder / "roots" / "risk_pooling" / "optima.csv").itertuples():
        cities = pd.read_csv(folder / "us_cities" / f"us{case.nodes}.csv")
        if case.nodes == 150:  # some have no name, and each site costs 100
            cities = cities.assign(name=cities.id.astype(str), fixed_cost=10_000)
        result = solve(risk_pooling(cities, case.beta, case.theta), time_limit=LIMIT, threads=1)
        if contradicts(result, case.optimum):
            raise SystemExit(f"the search contradicts the optimum of {case}")
        times.append(result.seconds)
        proven += result.status == "optimal"
    row = [f"{proven} of {len(times)}", f"{max(times):.1f}", f"{sum(times):.1f}"]
    print_table(["Risk pooling, proven", "Slowest, s", "Total, s"], [row])
    return proven == len(times) and max(times) <= MOST_POOLING_SECONDS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", metavar="FOLDER")
    parser.add_argument("--seeds", type=int, nargs="*", default=[23, 26])
    parser.add_argument("--only", nargs="+", default=["*"], help="patterns, such as 'heavy_*'")
    parser.add_argument("--no-baselines", action="store_true", help="skip SCIP and HiGHS")
    arguments, met = parser.parse_args(), []

    def is_wanted(name):
        return any(map(Path(name).match, arguments.only))

    print_machine()
    if arguments.folder and is_wanted("pooling"):
        met.append(pooling(arguments.folder))
    print("| Network | Target | Gap | Seconds | Design at 2 s | Best general model |")
    for name, network, gap in cases(arguments.folder, arguments.seeds):
        if is_wanted(name):
            row, is_met = measured(name, network, gap, not arguments.no_baselines)
            print("| " + " | ".join(row) + " |", flush=True)
            met.append(is_met)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"\n{sum(met)} of {len(met)} targets met, in at most {peak:.0f} MB.")
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
