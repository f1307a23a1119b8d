"""Where the model's inventory formulas hold, whether the intervals cover, and the time taken."""

import time

import pandas as pd
from measure import print_machine, print_table

from compare import generate, simulate, solve

NETWORKS = ("paper", "mexico")
SEEDS = 100


def spread(values, pattern="{:.1%}"):
    return " to ".join(dict.fromkeys(map(pattern.format, (values.min(), values.max()))))


def assumptions(designs):
    rows, widest = [], 0.0
    for name, design in designs.items():
        for demand in ("normal", "lumpy"):
            frame = simulate(name, design, demand=demand, replications=200, cycles=1000).to_frame()
            width = frame["cycle_service_level_high"] - frame["cycle_service_level_low"]
            widest = max(widest, width.max() / 2)
            for mode, sites in frame.groupby("mode"):
                plants, warehouses = (group for _, group in sites.groupby("echelon"))
                figures = [
                    spread(group[measure])
                    for measure in ("cycle_service_level", "fill_rate")
                    for group in (warehouses, plants)
                ]
                excess = sites["average_stock"].sum() / sites["average_stock_formula"].sum() - 1
                rows.append([name, demand, mode, *figures, f"{excess:+.1%}"])
    headers = ["Service, warehouses", "Service, plants", "Fill, warehouses", "Fill, plants"]
    print_table(["Network", "Demand", "Mode", *headers, "Stock over formula"], rows)
    print(f"Widest half-interval of a service level: {widest:.2%}")


def coverage(design):
    """Alone and under normal demand the formulas are exact, so they are the truth to cover."""
    runs = pd.concat(simulate("mexico", design, seed=seed).to_frame() for seed in range(SEEDS))
    alone = runs.query("mode == 'alone'")
    rows = [
        [
            name,
            str(len(alone)),
            f"{alone.eval(f'{name}_low <= {name}_formula <= {name}_high').mean():.1%}",
        ]
        for name in ("cycle_service_level", "fill_rate")
    ]
    print_table(["Figure", "Intervals", "Holding the true value"], rows)


def large_network():
    network = generate("50-15-100-1000", kind="plane", seed=1)
    result, rows = solve(network, time_limit=20), []
    for demand in ("normal", "lumpy"):
        started = time.perf_counter()
        found = simulate(network, result, demand=demand)
        rows.append([demand, str(len(found.sites)), f"{time.perf_counter() - started:.1f}"])
    print_table(["Demand, 1,000 retailers", "Open sites", "Seconds"], rows)


def main():
    print_machine()
    designs = {name: solve(name) for name in NETWORKS}
    assumptions(designs)
    coverage(designs["mexico"])
    large_network()


if __name__ == "__main__":
    main()
