"""Networks with split deliveries, and with a service rule that binds.

Each solve has a process of its own, two threads and 60 s, and stops at its target gap. Beside it
stands the same network without the setting. FOLDER adds its plane networks of these sizes.
"""

import argparse
from pathlib import Path

import numpy as np
from measure import print_machine, print_table, series

from compare import generate, solve
from instances import load_instance
from instances.distances import Distances
from instances.provenance import Provenance

SIZES = ("20-8-25-100", "30-10-50-300")
PROOF, SPLIT_GAP, SERVICE_GAP = 1e-6, 0.003, 0.005
MOST_MB = 2000
# The share that is near without a rule, and the part of the way to all that can be near.
RULES = ((0.7, 0.5), (0.9, 0.75))
HEADERS = (
    "Network",
    "Setting",
    "Target",
    "Gap",
    "Seconds",
    "Times the plain solve",
    "Cost",
    "Peak MB",
)


def planes(size, folder, seeds):
    if folder:
        network = load_instance(folder / f"plane_{size}")
        # These files have no distances, but their costs rise with the distance.
        lanes, names = network.warehouse_lanes, (network.warehouses.names, network.retailers.names)
        distances = Distances(*names, lanes.origin, lanes.destination, lanes.unit_cost)
        yield f"{size}, given", network.replace(provenance=Provenance(distances=distances))
    for seed in seeds:
        yield f"{size}, seed {seed}", generate(size, kind="plane", seed=seed)


def with_binding_rule(network, design, share, part):
    row, demand = network.warehouses.positions(), network.retailers.demand
    homes = np.array([row[design.retailers[name]] for name in network.retailers.names])
    length = network.distance_of(homes, np.arange(len(homes)))
    network = network.replace(
        service_distance=float(np.quantile(length, share, weights=demand, method="inverted_cdf"))
    )
    in_reach = np.unique(network.warehouse_lanes.destination[network.near_lanes()])
    most = demand[in_reach].sum() / demand.sum()
    return network.replace(service_share=round(share + part * (most - share), 3))


def cases(folder, seeds):
    """Each one's name, its network without the setting, the networks with it, and their target."""
    paper = load_instance("paper")
    yield "the paper's base case", paper, {"splits": paper.replace(split_deliveries=True)}, PROOF
    for size in SIZES:
        for name, network in planes(size, folder, seeds):
            yield name, network, {"splits": network.replace(split_deliveries=True)}, SPLIT_GAP
    for name, network in planes(SIZES[-1], folder, seeds):
        design = solve(network, gap=0.001, time_limit=20, threads=1).design
        ruled = {share: with_binding_rule(network, design, share, part) for share, part in RULES}
        settings = {f"{share:.0%} to {n.service_share:.1%}": n for share, n in ruled.items()}
        yield name, network, settings, SERVICE_GAP


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", metavar="FOLDER")
    parser.add_argument("--seeds", type=int, nargs="*", default=[11, 12, 13, 14, 15, 16])
    arguments, rows, met = parser.parse_args(), [], []
    print_machine()
    for name, plain, settings, gap in cases(arguments.folder, arguments.seeds):
        (before,), _ = series([plain], gap=gap, threads=2)
        for setting, network in settings.items():
            (result,), peak = series([network], gap=gap, threads=2)
            met.append(result.status == "optimal" and peak < MOST_MB)
            row = [name, setting, f"{gap:.2%}" if gap > PROOF else "proven"]
            if result.cost is None:
                rows.append([*row, result.status, f"{result.seconds:.1f}", "", "", f"{peak:.0f}"])
                continue
            row += [f"{result.gap:.3%}", f"{result.seconds:.1f}"]
            row += [
                f"{result.seconds / before.seconds:.1f}",
                f"{result.cost / before.cost - 1:+.2%}",
            ]
            rows.append([*row, f"{peak:.0f}"])
    print_table(HEADERS, rows)
    print(f"{sum(met)} of {len(met)} targets met.")
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
