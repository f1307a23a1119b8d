"""Plane networks with an added constraint, by the search and by the solver alone.

Each rule is derived from the best design without it, and cuts that design off. The time counts
from `Model.solve`, and each solve runs in a new process.
"""

import argparse
import sys

from measure import in_new_process, print_machine, print_table

TARGETS = {"20-8-25-100": 0.002, "30-10-50-300": 0.005}
MOST_MB = 2000
FREE_GAP = 0.002


def used(free, echelon):
    """The open sites of the design, the least loaded first."""
    return sorted((s for s in free.sites if s.echelon == echelon), key=lambda site: site.load)


def either_or(model, free):
    """Of the two busiest warehouses, at most one opens."""
    return [sum(model.open_warehouse[site.name] for site in used(free, "warehouse")[-2:]) <= 1]


def budget(model, free):
    """The open sites' fixed costs fall by 3%."""
    network, is_open = model.instance, {**model.open_plant, **model.open_warehouse}
    cost = {
        name: fixed_cost
        for sites in (network.plants, network.warehouses)
        for name, fixed_cost in zip(sites.names, sites.fixed_cost, strict=True)
    }
    spent = sum(cost[site.name] for site in free.sites)
    return [sum(cost[name] * is_open[name] for name in cost) <= 0.97 * spent]


def least_throughput(model, free):
    """Every open warehouse carries 10% more than the design's least loaded one."""
    least = 1.1 * used(free, "warehouse")[0].load
    return [model.load[name] >= least * each for name, each in model.open_warehouse.items()]


def least_load(model, free):
    """The largest warehouse that the design leaves closed is at least 80% full."""
    sites, taken = model.instance.warehouses, {site.name for site in free.sites}
    room, name = max(p for p in zip(sites.capacity, sites.names, strict=True) if p[1] not in taken)
    return [model.load[name] >= 0.8 * room]


RULES = {rule.__name__: rule for rule in (either_or, budget, least_throughput, least_load)}


def network_of(size, seed):
    from compare import generate

    return generate(size, kind="plane", seed=seed)


def solve_free(size, seed):
    from echelon import solve

    return solve(network_of(size, seed), gap=FREE_GAP, threads=1)


def solve_with(rule, size, seed, free, options):
    from echelon import build_model

    model = build_model(network_of(size, seed))
    model.add(RULES[rule](model, free))
    return model.solve(**options)


def seconds_to(result, gap):
    steps = [s for s in result.trace if s.incumbent and s.bound]
    return next((s.seconds for s in steps if s.incumbent - s.bound <= gap * s.incumbent), None)


def gap_of(result):
    if result.gap is None:
        return result.status.replace("_", " ")
    return "proven" if result.gap <= 1e-6 else f"{result.gap:.3%}"


def measure(rule, size, seed, free, arguments):
    """The table's row, and whether it meets the targets."""
    target, limits = TARGETS[size], {"time_limit": arguments.limit, "threads": arguments.threads}
    stop = {"gap": target} if arguments.stop_at_target else {}
    ours, peak = in_new_process(solve_with, rule, size, seed, free, limits | stop)
    rival = "not run"
    if seed - arguments.first_seed < arguments.solver_seeds:
        alone, _ = in_new_process(solve_with, rule, size, seed, free, limits | {"presolve": False})
        rival = gap_of(alone)
        for one, other in ((ours, alone), (alone, ours)):
            if one.cost and (other.status == "infeasible" or other.bound > one.cost * (1 + 1e-6)):
                raise SystemExit(f"the two methods contradict each other on {ours.instance}")
    reached = seconds_to(ours, target)
    row = [
        *(size, seed, rule.replace("_", " ")),
        "-" if ours.cost is None else f"{ours.cost / free.cost - 1:.2%}",
        gap_of(ours),
        "-" if reached is None else f"{reached:.1f}",
        *(f"{ours.seconds:.1f}", f"{peak:.0f}", rival),
    ]
    print(*row, file=sys.stderr, flush=True)
    is_settled = ours.status == "infeasible" or (ours.gap is not None and ours.gap <= target)
    return row, is_settled and peak < MOST_MB


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--rules", nargs="+", choices=RULES, default=list(RULES))
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--solver-seeds", type=int, default=1, help="those for the solver alone")
    parser.add_argument("--limit", type=float, default=60.0)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--stop-at-target", action="store_true")
    arguments = parser.parse_args()
    print_machine()
    measured = []
    for size in arguments.sizes:
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
            free = solve_free(size, seed)
            measured += [measure(rule, size, seed, free, arguments) for rule in arguments.rules]
    headers = ["Network", "Seed", "Rule", "Costs more", "Gap", "On target, s", "Seconds", "Peak MB"]
    print_table([*headers, "The solver alone"], [row for row, _ in measured])
    print(f"Targets met: {sum(met for _, met in measured)} of {len(measured)}")
    sys.exit(not all(met for _, met in measured))


if __name__ == "__main__":
    main()
