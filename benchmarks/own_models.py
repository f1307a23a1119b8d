"""What the network gains by writing its plants' cones, and running its rounds of chords, itself.

The other side of each pair leaves that to the toolkit. The search helps neither side.
"""

import time

from measure import (
    LIMIT,
    geometric_mean,
    in_new_process,
    print_machine,
    print_table,
    reference_optima,
)


def own_cones(source):
    from echelon import solve

    found = solve(source, method="conic", presolve=False, threads=1, time_limit=LIMIT)
    return found.status, found.cost


def toolkits_cones(source):
    from echelon import build_model

    found = build_model(source).solve(time_limit=LIMIT, presolve=False, threads=1)
    return found.status, found.cost


def own_rounds(source):
    from echelon import solve

    found = solve(source, breakpoints="adaptive", solver="highs", threads=1, time_limit=LIMIT)
    return found.status, found.cost


def toolkits_rounds(source):
    """On the same linear model, and from the same four segments."""
    import cvxpy as cp

    from echelon import load_instance
    from echelon.models.linear import TightModel
    from echelon.network.domain import roots
    from echelon.solving.dispatch import scaled_with_domain
    from piecewise import approximate

    network, domain = scaled_with_domain(load_instance(source))
    model = TightModel(network, domain)
    for root in roots(network, domain):
        model.cost += root.weight * cp.sqrt(model.amount[root.echelon][root.term][root.site])
    problem = cp.Problem(cp.Minimize(model.cost), model.constraints)
    found = approximate(problem, 4, breakpoints="adaptive").solve(solver="highs", time_limit=LIMIT)
    return found.status, found.value * network.cost_unit


def mean_seconds(way, optima):
    way(next(iter(optima)))  # imports are no part of the time
    times = []
    for source, optimum in optima.items():
        began = time.perf_counter()
        status, cost = way(source)
        times.append(min(time.perf_counter() - began, LIMIT))
        if status == "optimal" and abs(cost - optimum) > 2e-6 * optimum:
            raise SystemExit(f"{way.__name__} contradicts the optimum of {source.name}")
    return geometric_mean(times)


def main():
    optima, rows = reference_optima(10, 15), []
    pairs = {"Cones": (own_cones, toolkits_cones), "Refined chords": (own_rounds, toolkits_rounds)}
    for name, ways in pairs.items():
        own, toolkits = (in_new_process(mean_seconds, way, optima)[0] for way in ways)
        rows.append([name, f"{own:.2f}", f"{toolkits:.2f}", f"{toolkits / own:.1f}"])
    print_machine()
    print_table(["Model", "The network's own, s", "The toolkit's, s", "Ratio"], rows)


if __name__ == "__main__":
    main()
