"""Each compiled kernel against a plain, slow twin."""

import functools
import itertools
import math

import numba
import numpy as np
import pytest
from scipy.optimize import linprog

from compare import generate, solve
from cvxlift.decomposition.compiling import OPTIONS
from cvxlift.decomposition.knapsack import knapsack
from cvxlift.decomposition.shor import shor_for, shor_step
from cvxlift.decomposition.volume import volume_for, volume_step
from echelon.lagrangian.fine import (
    annealing,
    ascent,
    covering,
    curves,
    enumeration,
    set_partitioning,
    transport,
)
from echelon.lagrangian.fine.fractional import fractional_knapsack, make_shortlist
from echelon.lagrangian.fine.heuristic import PrimalHeuristic
from echelon.lagrangian.fine.node import initial_multipliers, lay_out
from echelon.lagrangian.fine.pricing import price_pair
from echelon.lagrangian.fine.workspace import workspace_for
from echelon.network.curves import SiteCurves
from echelon.network.domain import common_unit, whole_domain
from echelon.network.propagation import propagate
from echelon.network.scaled import Assignment
from echelon.network.scaling import scale
from echelon_support.budget import Budget
from instances import evaluate
from instances.supply import cheapest_supply
from tests.echelon.lagrangian.nodes import feasible_roots, on_chords, reduced_cost, subsets
from tests.networks import in_odd_units


def callable_from_python(subroutine):
    return numba.njit(**OPTIONS)(subroutine.py_func)


def workspace_with(items, width):
    network, domain = next(feasible_roots(range(99), retailers=items, warehouses=3))
    workspace = workspace_for(lay_out(network, domain, 0.0), with_table=True)
    numbers = ("demand", "cost", "taken")
    return workspace._replace(
        steps=np.zeros(items, np.int64),
        order=np.arange(items),
        rate=np.zeros((2, items)),
        table=np.full((items + 1) * 2 * width, np.inf),
        stride=2 * width,
        margin=width,
        **{name: np.zeros(items) for name in numbers},
    )


@pytest.mark.slow
@pytest.mark.parametrize("segments", [0, 1, 2, 7])
def test_curves_and_their_lines(segments):
    rng, weight = np.random.default_rng(segments), np.full((2, 1), 3.0)
    points = np.append(0.0, np.sort(rng.uniform(0, 9, segments)))
    knots = np.tile(np.sqrt([0, 0, *points]), (2, 1, 1))
    both = SiteCurves(weight, knots) if segments else SiteCurves.of_roots(weight)
    cost_at, slope_at, chord = map(
        callable_from_python, (curves.cost_at, curves.slope_at, curves.chord)
    )

    def plain(x):
        ends = itertools.pairwise(points)
        lines = [a**0.5 + (x - a) * (b**0.5 - a**0.5) / (b - a) for a, b in ends]
        return 3 * (np.min(lines, axis=0) if segments else np.sqrt(x))

    xs = np.sort([*points, *(points + 1e-15), *rng.uniform(0, 12, 20)])
    assert [cost_at(both, 1, 0, x) for x in xs] == pytest.approx(plain(xs))
    assert both.cost(np.tile(xs, (2, 1, 1)))[1, 0] == pytest.approx(plain(xs))
    for x in xs[1:]:
        slope, intercept = (line[1, 0] for line in both.tangent(np.full((2, 1), x)))
        assert slope * x + intercept == pytest.approx(plain(x))
        for steepness in (slope, slope_at(both, 1, 0, x)):
            assert (plain(x) + steepness * (xs - x) >= plain(xs) - 1e-9).all()
    for left, right in itertools.combinations_with_replacement(xs[1:], 2):
        slope, intercept = chord(both, 1, 0, left, right)
        over, inside = slope * xs + intercept - plain(xs), (left <= xs) & (xs <= right)
        assert (over[inside] <= 1e-9).all() and (over[~inside] >= -1e-9).all()


@pytest.mark.slow
def test_knapsack():
    rng, workspace, compiled = (
        np.random.default_rng(0),
        workspace_with(7, 48),
        callable_from_python(knapsack),
    )
    load_cost, checked = 3 * np.sqrt(np.arange(48)), 0
    for _ in range(200):
        workspace.steps[:], workspace.cost[:] = rng.integers(0, 15, 7), rng.normal(-1, 4, 7)
        fewest, most = sorted(rng.integers(0, 45, 2))
        fitting = [s for s in subsets(range(7)) if fewest <= workspace.steps[s].sum() <= most]
        values = [workspace.cost[s].sum() + load_cost[workspace.steps[s].sum()] for s in fitting]
        found = compiled(workspace, 7, load_cost, fewest, most)
        assert found == pytest.approx(min(values, default=math.inf))
        if values:
            steps = int(workspace.taken @ workspace.steps)
            assert workspace.taken @ workspace.cost + load_cost[steps] == pytest.approx(found)
            checked += 1
    assert checked > 100


@pytest.mark.slow
def test_fractional_knapsack():
    rng, workspace = np.random.default_rng(0), workspace_with(5, 16)
    compiled, checked = callable_from_python(fractional_knapsack), 0
    for _ in range(40):
        workspace.demand[:] = rng.uniform(0, 4, 5) * (rng.random(5) > 0.15)
        workspace.cost[:], (low, high) = rng.normal(-1, 4, 5), sorted(rng.uniform(1, 14, 2))
        # The objective is concave in the load, so its optimum is at a subset's load or an end.
        loads = {low, high} | {1 + workspace.demand[s].sum() for s in subsets(range(5))}
        answers = {
            load: linprog(workspace.cost, A_eq=[workspace.demand], b_eq=[load - 1], bounds=(0, 1))
            for load in loads
            if low <= load <= high
        }
        values = [lp.fun + 3 * math.sqrt(load) for load, lp in answers.items() if lp.success]
        found = compiled(workspace, 5, SiteCurves.of_roots(np.full((2, 1), 3.0)), 0, 1.0, low, high)
        assert found == pytest.approx(min(values, default=math.inf), abs=1e-6)
        if values:
            load = 1 + workspace.taken @ workspace.demand
            assert workspace.taken @ workspace.cost + 3 * math.sqrt(load) == pytest.approx(found)
            checked += 1
    assert checked > 20


@pytest.mark.slow
@pytest.mark.parametrize("chords", [None, 3, 4])
def test_the_shortlist_changes_no_price(chords):
    network = scale(generate("6-4-12-220", kind="plane"))
    domain = propagate(network, whole_domain(network))
    network = on_chords(network, domain, chords)[0] if chords else network
    node, multipliers = lay_out(network, domain, 0.0), initial_multipliers(network, domain)
    rng, price = np.random.default_rng(0), callable_from_python(price_pair)
    multipliers.flat[:] *= rng.uniform(0.97, 1.1, len(multipliers.flat))
    multipliers.plant[1] *= rng.uniform(-3, 3, 4)
    node.knapsacks.keeps_floor[:] = True  # as with a list, so that both split the same intervals
    room, shortlist = (np.zeros(221, np.int64), np.zeros(221)), callable_from_python(make_shortlist)
    for plant, warehouse in np.argwhere(domain.sources).tolist():
        everyone, few = (workspace_for(node, with_table=False) for _ in range(2))
        shortlist(node, multipliers, few, warehouse)
        assert 0 < few.shortlist[0] < 220
        bounds = [
            price(node, multipliers, b, plant, warehouse, np.inf, *room)[0] for b in (everyone, few)
        ]
        assert bounds[0] == pytest.approx(bounds[1], abs=1e-9)


def test_cover():
    rng = np.random.default_rng(0)
    network, domain = next(feasible_roots(range(99), warehouses=5, plants=3))
    sites, checked = lay_out(network, domain, 0.0).sites, 0
    for _ in range(300):
        sites.allowed[:] = rng.random(8) < 0.9
        sites.required[:] = sites.allowed & (rng.random(8) < 0.15)
        sites.high[0], value, need = rng.uniform(0, 5, 8), rng.normal(4, 4, 8), rng.uniform(0, 16)
        values = [
            value[s].sum()
            for s in subsets(np.flatnonzero(sites.allowed))
            if sites.high[0, s].sum() >= need and sites.required[s].sum() == sites.required.sum()
        ]
        is_open = np.zeros(8, bool)
        found = covering.cover(sites, 0, 8, value, need, is_open, np.zeros((2, 8), np.int64))
        assert found == pytest.approx(min(values, default=math.inf))
        assert not values or value[is_open].sum() == pytest.approx(found)
        checked += bool(values)
    assert checked > 150


def test_supply_cost():
    rng = np.random.default_rng(0)
    for _ in range(300):
        shape = rng.integers(1, 6, 2)
        price = np.where(rng.random(shape) < 0.25, np.inf, rng.uniform(0, 9, shape).round(1))
        capacity, need = rng.uniform(0, 12, shape[0]), rng.uniform(0, 6, shape[1])
        flow = cheapest_supply(price, capacity, need)
        expected = price[flow > 0] @ flow[flow > 0] if np.allclose(flow.sum(0), need) else math.inf
        work = transport.transport_for(price, capacity, np.zeros(shape), 0.0)
        found = transport.supply_cost(work, need, math.inf)
        assert found == pytest.approx(expected)


@pytest.mark.slow
def test_both_ascents_reach_the_peak_of_a_concave_function():
    rng = np.random.default_rng(0)
    slopes, heights = rng.normal(size=(40, 5)), rng.uniform(1, 2, 40)
    peak = -linprog([-1, *[0] * 5], np.c_[np.ones(40), -slopes], heights, bounds=(None, None)).fun
    shor, volume = shor_for(np.arange(5), 1.0), volume_for(np.ones(5), np.ones(5, bool), 0.1)
    steps = callable_from_python(shor_step), callable_from_python(volume_step)
    for use_shor, tolerance in ((True, 1e-6), (False, 5e-2)):
        multipliers, centre, best = np.ones(5), np.ones(5), -math.inf
        for _ in range(600):
            values = heights + slopes @ multipliers
            if improved := bool(values.min() > best):
                best, centre = values.min(), multipliers.copy()
            slope = slopes[values.argmin()]
            if use_shor:
                steps[0](shor, multipliers, slope)
            else:
                steps[1](volume, multipliers, slope, centre, improved, 2 - best)
        assert best == pytest.approx(peak, rel=tolerance)


def noisy_duals(seeds, chords=False, **sizes):
    rng = np.random.default_rng(0)
    for turn, (roots, domain) in enumerate(feasible_roots(seeds, **sizes)):
        network = on_chords(roots, domain, turn)[0] if chords else roots
        node = lay_out(network, domain, common_unit(network.demand))
        multipliers = initial_multipliers(network, domain)
        multipliers.flat[:] *= rng.uniform(0.9, 1.2, len(multipliers.flat))
        multipliers.load[:] = rng.normal(0, 3, len(multipliers.load))
        if network.instance.rules():
            multipliers.row[:] = rng.normal(5, 20, len(multipliers.row))
        yield network, domain, node, ascent.dual_at(network, node, multipliers.flat)


@functools.cache
def ruled_duals():
    return list(noisy_duals(range(100, 116), with_rules=True, retailers=4, warehouses=3, plants=2))


def options_of(network, domain, node, multipliers, warehouse):
    """Each (plant, free members) within the warehouse's ranges, with its reduced cost."""
    ranges, may = domain.warehouses, domain.serves[warehouse]
    for members in subsets(np.flatnonzero(may & node.is_free)):
        everyone = [*members, *np.flatnonzero(may & ~node.is_free)]
        amount = network.amount[:, everyone].sum(axis=1)
        if (amount >= ranges.low[:, warehouse] - node.slack).all() and (
            amount <= ranges.high[:, warehouse] + node.slack
        ).all():
            for plant in np.flatnonzero(domain.sources[:, warehouse]):
                cost = reduced_cost(network, node, multipliers, plant, warehouse, everyone)
                yield (plant, tuple(members)), cost


@pytest.mark.slow
@pytest.mark.parametrize("chords", [False, True])
def test_pricing_is_a_lower_bound_and_exact_on_whole_numbers(chords):
    exact = 0
    for network, domain, node, dual in (*noisy_duals(range(80), chords), *ruled_duals()):
        for warehouse in np.flatnonzero(domain.warehouses.allowed):
            options = dict(options_of(network, domain, node, dual.multipliers, warehouse))
            for (plant, _), cost in options.items():
                assert dual.solution.pair_value[plant, warehouse] <= cost + 1e-6
            chosen = dual.solution.members[warehouse, : dual.solution.size[warehouse]]
            key = (dual.solution.plant_of[warehouse], tuple(chosen))
            if key in options and node.knapsacks.residual.sum() < 1e-9:
                value = dual.solution.value[len(domain.sources) + warehouse]
                assert value == pytest.approx(min(options.values()), abs=1e-5)
                exact += 1
    assert exact > 20


@pytest.mark.slow
@pytest.mark.parametrize("chords", [False, True])
def test_multipliers_on_a_range_of_variance_overprice_no_set_inside_it(chords):
    rng, checked, raised = np.random.default_rng(0), 0, 0
    for network, whole, _, dual in noisy_duals(range(60), chords):
        domain, plants = whole.copy(), len(whole.sources)
        ranges = domain.warehouses
        parts = np.sort(rng.random((2, len(ranges.allowed))), axis=0)
        ranges.low[1], ranges.high[1] = parts * ranges.high[1]
        node = lay_out(network, domain, common_unit(network.demand))
        node.sites.required[:] = node.sites.allowed
        plain = ascent.dual_at(network, node, dual.multipliers.flat)
        dual.multipliers.variance[:] = rng.normal(0, 5, len(ranges.allowed))
        dual.multipliers.chord[:] = rng.uniform(-0.3, 1.3, len(ranges.allowed))
        held = ascent.dual_at(network, node, dual.multipliers.flat)
        raised += (held.solution.value > plain.solution.value + 1e-6)[plants:].sum()
        for warehouse in np.flatnonzero(ranges.allowed):
            for (plant, _), cost in options_of(network, domain, node, held.multipliers, warehouse):
                assert held.solution.pair_value[plant, warehouse] <= cost + 1e-6
                checked += 1
    assert checked > 100 and raised > 10


@pytest.mark.slow
@pytest.mark.parametrize("chords", [False, True])
def test_lists_hold_exactly_the_sets_within_the_gap(chords):
    compared = 0
    for network, domain, node, dual in (
        *noisy_duals(range(60), chords, retailers=6),
        *ruled_duals(),
    ):
        if math.isinf(dual.bound):
            continue
        sets, expected = enumeration.list_sets(node, dual, dual.bound + 60, 5000), set()
        for warehouse in np.flatnonzero(domain.warehouses.allowed):
            limit = dual.solution.value[len(domain.sources) + warehouse] + 60
            options = options_of(network, domain, node, dual.multipliers, warehouse)
            expected |= {(warehouse, *key) for key, cost in options if cost <= limit}
        members = (
            tuple(np.flatnonzero(m))
            for m in enumeration.members_of(sets.members, len(node.is_free))
        )
        listed = list(zip(sets.warehouse, sets.plant, members, strict=True))
        assert sorted(listed) == sorted(expected)
        compared += len(expected)
        if len(expected) > 1:
            assert enumeration.list_sets(node, dual, dual.bound + 60, len(expected) - 1) is None
    assert compared > 300


@pytest.mark.slow
def test_partitions_match_trying_every_combination():
    feasible = 0
    for network, domain, node, dual in noisy_duals(range(80), retailers=5):
        sets = (
            enumeration.list_sets(node, dual, dual.bound + 1e7, 5000) if dual.bound < 1e9 else None
        )
        if not (node.sites.are_decided() and sets and enumeration.narrowed_to(domain, node, sets)):
            continue
        members, primal = (
            enumeration.members_of(sets.members, 5),
            PrimalHeuristic(network, domain, Budget()),
        )
        for rows in itertools.product(
            *(np.flatnonzero(sets.warehouse == w) for w in np.unique(sets.warehouse))
        ):
            if (members[list(rows)].sum(axis=0) == node.is_free).all():
                homes, plant_of = domain.serves.argmax(axis=0), domain.sources.argmax(axis=0)
                for row in rows:
                    homes[members[row]] = sets.warehouse[row]
                    plant_of[sets.warehouse[row]] = sets.plant[row]
                primal.offer(Assignment(homes, plant_of))
        complete, found = set_partitioning.best_partition(
            domain, node, dual, sets, dual.bound + 1e7
        )
        assert complete
        assert (primal.price(found) if found else math.inf) == pytest.approx(primal.cost)
        feasible += found is not None
    assert feasible > 8


def test_annealing_keeps_true_accounts(monkeypatch):
    walks = []

    def checked(data, state, *schedule):
        def cost():
            homes, plant_of, plants = state.warehouse_of, state.plant_of, len(data.source_cost)
            sites = np.concatenate([plant_of[homes], plants + homes])
            amount = np.array(
                [np.bincount(sites, np.tile(a, 2), len(state.size)) for a in data.amount]
            )
            np.testing.assert_allclose(state.amount, amount, atol=1e-9)
            assert (state.members[homes, state.place] == np.arange(len(homes))).all()
            freight = data.source_cost[plant_of[homes], homes] @ data.amount[0]
            freight += data.serve_cost[np.arange(len(homes)), homes].sum()
            stock = data.sites.curves.cost(amount).sum()
            return freight + stock + data.sites.fixed_cost[np.unique(sites)].sum()

        before = cost() - state.scalars[annealing.COST]
        annealing.anneal(data, state, *schedule)
        assert cost() - before == pytest.approx(state.scalars[annealing.COST], abs=1e-3)
        sums = state.ledger.rows.sums(state.warehouse_of, state.plant_of, data.amount[0], 1.0)
        np.testing.assert_allclose(state.ledger.sums, sums, atol=1e-9)
        walks.append(len(sums))

    monkeypatch.setattr("echelon.lagrangian.fine.heuristic.anneal", checked)
    designs = 0
    for network, domain, _, dual in (
        *noisy_duals(range(30), retailers=12, warehouses=4),
        *ruled_duals(),
    ):
        primal = PrimalHeuristic(network, domain, Budget())
        if math.isfinite(dual.bound) and math.isfinite(
            primal.suggest(dual.averages, dual.multipliers, dual.bound, 300)
        ):
            priced = evaluate(network.instance, network.design(primal.best))
            assert priced.feasible
            assert priced.cost == pytest.approx(primal.cost * network.cost_unit)
            designs += 1
    assert designs > 15
    assert walks.count(0) > 15 and len(walks) - walks.count(0) > 3


@pytest.mark.slow
def test_no_network_makes_a_kernel_compile_again():
    for seed in range(25):
        solve(in_odd_units(seed), method="conic")
    kernels = (
        ascent.subgradient_steps,
        annealing.anneal,
        enumeration.list_pair,
        set_partitioning.combine,
        covering.cover,
    )
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 5
