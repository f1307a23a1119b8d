"""Outside truth: the single-source location instances of Holmberg, Rönnqvist and Yuan (1999).

FOLDER holds p1..p71 and optima.csv (name, facilities, customers, optimum). A file gives m and n,
m pairs of capacity and fixed cost, n demands, and m rows of the cost of serving each customer.
"""

import argparse
import csv
from pathlib import Path

from measure import contradicts, print_machine, print_table, series


def convert(path):
    """The instance with one free supplier, one free plant and no inventory costs."""
    import numpy as np

    from instances import Instance
    from instances.columns import Lanes, Retailers, Sites, Suppliers

    # Some files carry NUL bytes and stray numbers after their data.
    numbers = np.array(path.read_bytes().split(b"\0")[0].split(), dtype=float)
    m, n = map(int, numbers[:2])
    sites, demand, cost = np.split(numbers[2:], [2 * m, 2 * m + n])
    return Instance(
        Suppliers(("S",), np.inf, 0),
        Sites(("P",), np.inf, 0, 0, 0, 0),
        Sites(tuple(f"W{k + 1}" for k in range(m)), sites[::2], sites[1::2], 0, 0, 0),
        Retailers(tuple(f"R{k + 1}" for k in range(n)), demand, 0),
        Lanes.from_matrix(np.zeros((1, 1))),
        Lanes.from_matrix(np.zeros((1, m))),
        Lanes.from_matrix(cost.reshape(m, n) / demand),
        name=path.name,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--first", type=int, default=1)
    parser.add_argument("--last", type=int, default=24)
    parser.add_argument("--methods", default="auto,conic,piecewise")
    parser.add_argument("--write", type=Path, help="also save the converted instances here")
    arguments = parser.parse_args()
    with (arguments.folder / "optima.csv").open() as file:
        published = {row["name"]: float(row["optimum"]) for row in csv.DictReader(file)}
    names = [f"p{number}" for number in range(arguments.first, arguments.last + 1)]
    instances = [convert(arguments.folder / name) for name in names]
    if arguments.write:
        from instances import write_instance

        for instance in instances:
            write_instance(instance, arguments.write / instance.name)
    settings = {"conic": {"presolve": False}, "piecewise": {"solver": "highs"}}
    rows = []
    for method in arguments.methods.split(","):
        results, _ = series(instances, method=method, **settings.get(method, {}))
        if wrong := [r.instance for r in results if contradicts(r, published[r.instance])]:
            raise SystemExit(f"{method} contradicts the published optimum of {', '.join(wrong)}")
        reached = sum(abs((r.cost or 0) - published[r.instance]) < 0.01 for r in results)
        proven = sum(r.status == "optimal" for r in results)
        rows.append(
            [method, len(results), reached, proven, f"{sum(r.seconds for r in results):.1f}"]
        )
    print_machine()
    print_table(["Method", "Instances", "At the published optimum", "Proven", "Total, s"], rows)


if __name__ == "__main__":
    main()
