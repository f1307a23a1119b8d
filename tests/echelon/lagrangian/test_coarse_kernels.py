"""The coarse search's compiled loops against plain twins."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from compare import generate
from echelon.lagrangian.coarse import plant_knapsack
from echelon.lagrangian.coarse.layout import initial_multipliers, layout_of
from echelon.lagrangian.coarse.location import LocationHeuristic
from echelon.lagrangian.coarse.rounding import whole_retailers
from echelon.lagrangian.coarse.row_roles import roles_of
from echelon.lagrangian.coarse.scope import ScopePropagator, scope_of
from echelon.lagrangian.coarse.subgradient import CoarseAscent, WarmStart
from echelon.network.domain import whole_domain
from echelon.network.propagation import propagate
from echelon.network.rows import LOAD, OPEN, LinearRows, RowTerms
from echelon.network.scaled import Assignment
from echelon.network.scaling import scale
from echelon_support.budget import Budget
from instances import evaluate
from tests.echelon.lagrangian.nodes import subsets


def pack_cost(pack, members, low, high, idle):
    size = pack.size[members].sum()
    cost, excess = pack.cost[members].sum() + idle * max(high - size, 0), max(size - high, 0)
    for item in sorted(members, key=lambda item: pack.empty_cost[item]):
        emptied = min(excess, pack.size[item] - pack.floor[item])
        cost, excess = cost + emptied * pack.empty_cost[item], excess - emptied
    return cost if size >= low and excess < 1e-9 else math.inf


def test_packs_match_trying_every_subset(monkeypatch):
    for name in ("shed", "_cost_of_best", "_least_cover"):
        monkeypatch.setattr(plant_knapsack, name, getattr(plant_knapsack, name).py_func)
    random, pack, items = np.random.default_rng(0), plant_knapsack.pack_for(6), 6
    for trial in range(450):  # each starts from the last one's best pack
        pack.state[:] = random.choice(3, items + 1, p=[0.1, 0.8, 0.1])
        pack.size[:] = random.uniform(*random.choice([(1, 9), (5, 5), (4, 5)]), items + 1)
        pack.cost[:] = pack.size * random.uniform(-2, random.choice([-1, 2]), items + 1)
        pack.empty_cost[:] = random.choice([0.5, 3]) * random.random(items + 1) * (trial % 5 > 0)
        # A floor counts only on an item that does not pay when empty.
        has_floor = (pack.cost + pack.empty_cost * pack.size > 0) & (trial % 3 == 0)
        pack.floor[:] = has_floor * pack.size * random.uniform(0.5, 1, items + 1)
        high = random.uniform(3, 25)
        limits = (high * random.choice([0, 0.8, 1]), high, random.choice([0, 1.0]))
        states = pack.state[:items]
        sure, free = (
            np.flatnonzero(states == state).tolist()
            for state in (plant_knapsack.IN, plant_knapsack.FREE)
        )
        best = min(pack_cost(pack, sure + list(more), *limits) for more in subsets(free))
        with np.errstate(invalid="ignore"):
            plant_knapsack.best_pack.py_func(pack, items, *limits, 2)
            assert pack.scalars[plant_knapsack.BOUND] <= best + 1e-9
            assert plant_knapsack.best_pack.py_func(pack, items, *limits, 10_000) == pytest.approx(
                best
            )
        assert pack.scalars[plant_knapsack.BOUND] == pytest.approx(best)


def with_floors(network, share):
    """Every open site is at least this full."""
    capacity = np.concatenate([sites.capacity for sites in network.echelons])
    sites = np.arange(len(capacity))
    terms = [
        RowTerms.of(sites, OPEN, sites, 0, share * capacity),
        RowTerms.of(sites, LOAD, sites, 0, -1),
    ]
    limits = np.tile([-np.inf, 1e-9], (len(sites), 1))
    return replace(network, added=LinearRows(RowTerms.joined(terms), limits))


def located(network, seed):
    domain = propagate(network, whole_domain(network))
    layout = layout_of(network, domain)
    scope = ScopePropagator(network, domain, layout).narrowed(scope_of(domain, layout))
    start = WarmStart(initial_multipliers(network, domain, layout).flat, scope.high)
    dual = CoarseAscent(network, domain, layout, Budget(), 1000 / len(layout.demand)).ascend(
        scope, start, 8, 0.05, math.inf
    )
    heuristic = LocationHeuristic(
        layout,
        roles_of(network, domain, layout),
        scope,
        dual,
        scope.allowed[: len(scope.sources)],
        3.0,
    )
    return heuristic, heuristic.run(50_000, np.random.default_rng(seed), Budget())


@pytest.mark.parametrize("fill", [0, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_repaired_flows_are_the_cheapest_and_round_to_a_design(seed, fill):
    instance = generate("6-3-12-90", kind="plane", seed=seed)
    network = with_floors(scale(instance), fill) if fill else scale(instance)
    heuristic, split = located(network, seed)
    lanes = np.isfinite(split.unit_cost)
    retailer, warehouse = np.nonzero(lanes)[0], split.target[lanes]
    ends = (warehouse, split.plant_of[warehouse])
    rooms = (heuristic.layout.room, heuristic.room)
    rows = [at == site for at, room in zip(ends, rooms, strict=True) for site in range(len(room))]
    assignments = retailer == np.arange(len(lanes))[:, None]
    plant_floors, floors = np.split(heuristic.layout.floor, [len(heuristic.room)])
    floors = np.append(floors * (split.plant_of >= 0), plant_floors)
    rows, limits = np.vstack([rows, -1.0 * np.array(rows)]), np.concatenate([*rooms, -floors])
    cheapest = linprog(split.unit_cost[lanes], rows, limits, assignments, network.demand)
    assert assignments @ split.amount[lanes] == pytest.approx(network.demand)
    assert (rows @ split.amount[lanes] <= limits + 1e-7).all()
    assert split.unit_cost[lanes] @ split.amount[lanes] == pytest.approx(cheapest.fun, rel=1e-7)

    capacity = np.concatenate([sites.capacity for sites in network.echelons]) * (1 + 1e-10)
    added = heuristic.layout.rows.only(heuristic.roles.is_rounded)
    unpriced, random = np.zeros(len(added.limits)), np.random.default_rng(0)
    homes = whole_retailers(split, network.demand, capacity, added, unpriced, 2, random, Budget())
    assert network.meets_added_rows(Assignment(homes, split.plant_of))
    priced = evaluate(instance, network.design(Assignment(homes, split.plant_of)))
    assert priced.feasible
    assert priced.cost >= heuristic.dual.bound * network.cost_unit
