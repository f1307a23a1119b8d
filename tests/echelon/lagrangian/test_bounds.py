"""No bound, split or reduction may lose a design that brute force finds."""

import functools
import math
from types import SimpleNamespace

import pytest

from compare import generate, solve
from cvxlift.decomposition import ascent as shared_ascent
from cvxlift.solvers.options import SolverOptions
from echelon.lagrangian.choice import search_for
from echelon.lagrangian.coarse.heuristic import CoarseHeuristic
from echelon.lagrangian.coarse.search import CoarseSearch
from echelon.lagrangian.fine import node, search
from echelon.lagrangian.fine.resolution import SPLIT, Resolution
from echelon.lagrangian.reductions import reductions_of
from echelon.network.domain import whole_domain
from echelon.network.propagation import propagate
from echelon.network.scaled import Assignment
from echelon.network.scaling import scale
from echelon_support.budget import Budget
from instances import load_instance
from tests.echelon.lagrangian.nodes import feasible_roots, on_chords
from tests.networks import brute_force, cheapest_designs, in_odd_units

# Tiny networks would never reach the techniques for large ones, or branch at all.
MODES = {
    "as shipped": {},
    "lists too long": {(search, "MOST_SETS"): 0},
    "coarse grid": {
        (node, "MOST_EXACT_STEPS"): 4,
        (node, "ROUNDED_STEPS"): 4,
        (search, "MOST_SETS"): 0,
    },
    "no least load": {(node, "MOST_CANDIDATES_WITH_FLOOR"): 0},
    "fractional": {(node, "MOST_FREE_RETAILERS_ON_GRID"): 0},
    "volume": {
        (shared_ascent, "MOST_MULTIPLIERS_FOR_SHOR"): 0,
        (node, "MOST_FREE_RETAILERS_ON_GRID"): 0,
    },
    "no heuristic": {(search.PrimalHeuristic, "suggest"): lambda *_: math.inf},
}


@functools.cache
def cases():
    found, ruled = [], feasible_roots(range(100, 116), True, retailers=4, warehouses=3, plants=2)

    def add(network, domain, **pricing):
        designs = cheapest_designs(network.instance, most=25, **pricing)
        found.append(
            (network, domain, [(c / network.cost_unit, Assignment(*d)) for c, *d in designs])
        )

    for turn, (network, domain) in enumerate((*feasible_roots(range(70), retailers=5), *ruled)):
        add(network, domain)
        if turn % 2:
            approximated, root = on_chords(network, domain, turn // 2)
            add(approximated, domain, root=root)
    return found


@pytest.fixture(params=MODES)
def mode(request, monkeypatch):
    for (owner, name), value in MODES[request.param].items():
        monkeypatch.setattr(owner, name, value)


@pytest.mark.slow
def test_the_root_domain_holds_every_design():
    assert sum(len(designs) for _, _, designs in cases()) > 300
    for network, domain, designs in cases():
        assert all(domain.contains(network, design) for _, design in designs)


def test_only_infeasible_networks_have_an_empty_root():
    kept = {network.instance.name for network, _, _ in cases()}
    drawn = (in_odd_units(seed, retailers=5) for seed in range(70))
    empty = [n for n in drawn if n.name not in kept and n.retailers.need_service().all()]
    assert len(empty) > 10
    assert [n.name for n in empty if brute_force(n) is not None] == []


@pytest.mark.slow
def test_every_step_of_the_search_keeps_its_designs(mode, monkeypatch):
    real = {
        name: getattr(search, name)
        for name in ("lay_out", "ascend", "branch", "fix_by_reduced_cost")
    }
    now, checks = {}, []

    def inside(domain):
        return [(c, d) for c, d in now["designs"] if domain and domain.contains(now["network"], d)]

    def checked_propagate(network, domain):
        narrower = propagate(network, domain)
        assert len(inside(narrower)) == len(inside(domain))
        return narrower

    def lay_out(network, domain, unit, **options):
        now["domain"] = domain
        return real["lay_out"](network, domain, unit, **options)

    def ascend(*arguments):
        dual = real["ascend"](*arguments)
        checks.extend(dual.bound <= cost * (1 + 1e-9) + 1e-9 for cost, _ in inside(now["domain"]))
        return dual

    def branch(network, domain, *arguments):
        children = real["branch"](network, domain, *arguments)
        for _, design in inside(domain) if children else ():
            assert any(child.contains(now["network"], design) for child in children)
        return children

    def fix_by_reduced_cost(domain, layout, dual, cutoff):
        # Also at a wider cutoff, where more than the optimum must survive.
        for limit in (cutoff * 1.05, cutoff):
            fixed = real["fix_by_reduced_cost"](domain, layout, dual, limit)
            kept = [design for cost, design in inside(domain) if cost <= limit]
            assert all((fixed or domain).contains(now["network"], design) for design in kept)
        return fixed

    monkeypatch.setattr(search, "propagate", checked_propagate)
    for step in (lay_out, ascend, branch, fix_by_reduced_cost):
        monkeypatch.setattr(search, step.__name__, step)
    for network, domain, designs in cases():
        now.update(network=network, designs=designs)
        outcome = search.FineSearch(network, domain, Budget()).run()
        assert outcome.stopped_by == "model_solved"
        assert outcome.infeasible == (not designs)
        if designs:
            assert outcome.objective == pytest.approx(designs[0][0] * network.cost_unit, rel=1e-6)
    assert len(checks) > 300
    assert all(checks)


@pytest.mark.slow
@pytest.mark.parametrize("margin", [search.CUTOFF_MARGIN, 0.02])
def test_reductions_keep_every_design_up_to_the_cutoff(mode, margin, monkeypatch):
    monkeypatch.setattr(search, "CUTOFF_MARGIN", margin)
    removed = {False: 0, True: 0}
    for network, domain, designs in cases():
        tree = search.FineSearch(network, domain, Budget(), keep_leaves=True)
        tree.run()
        for priced in (False, True):
            reductions = reductions_of(tree, priced=priced)
            assert (reductions is None) == (not designs)
            for cost, design in designs:
                assert reductions.domain.contains(network, design) or cost > reductions.cutoff
                removed[priced] += not reductions.domain.contains(network, design)
    assert removed[True] >= removed[False] > 50


@pytest.mark.slow
@pytest.mark.parametrize("kind", [search.FineSearch, CoarseSearch])
def test_a_search_that_stops_at_a_gap_claims_no_more_than_it_proved(kind, monkeypatch):
    monkeypatch.setattr(search.PrimalHeuristic, "suggest", lambda *_: math.inf)
    monkeypatch.setattr(CoarseHeuristic, "look", lambda *_: False)
    stopped_short = 0
    for network, domain, designs in cases():
        for cost, start in designs[1:4]:
            gap = 1.02 * (1 - designs[0][0] / cost) + 1e-5  # the optimum saves just too little
            tree = kind(network, domain, Budget(options=SolverOptions(gap=min(gap, 0.9))))
            tree.primal.offer(start)
            outcome, optimum = tree.run(), designs[0][0] * network.cost_unit
            assert (1 - gap) * outcome.objective <= outcome.bound <= optimum * (1 + 1e-9)
            stopped_short += outcome.objective > optimum * (1 + 1e-6)
    assert stopped_short > 100


@pytest.mark.slow
def test_a_finer_grid_closes_the_gap_that_real_demands_leave():
    result = solve(generate("10-5-15-60", kind="real", seed=22), gap=0.0007, threads=1)
    assert (result.status, result.nodes < 150) == ("optimal", True)


def test_a_finer_resolution_is_kept_only_if_it_pays():
    exact, rounded = (
        SimpleNamespace(
            sites=SimpleNamespace(are_decided=lambda: True), rounds_demands=lambda r=rounds: r
        )
        for rounds in (False, True)
    )
    split = Resolution(SPLIT)
    assert split.after(exact, 100, gap=10, chord_error=8) == split
    whole = split.after(exact, 100, gap=10, chord_error=1)
    assert whole.after(exact, 105, gap=5, chord_error=1) == Resolution(1)
    back = whole.after(exact, 100, gap=10, chord_error=1)
    assert back.fineness == SPLIT and back.after(exact, 102, gap=8, chord_error=1) == back
    assert back.after(exact, 106, gap=4, chord_error=1).fineness == 1
    finer = whole.after(rounded, 99, gap=11, chord_error=1)
    assert (finer.fineness, finer.after(rounded, 100, gap=10, chord_error=1)) == (4, back)
    finest = finer.after(rounded, 105, gap=5, chord_error=1)
    assert finest.after(rounded, 108, gap=2, chord_error=1) == Resolution(16)


@pytest.mark.slow
@pytest.mark.parametrize("fractional", [False, True])
def test_networks_without_capacities_are_priced_by_sorting(fractional, monkeypatch):
    monkeypatch.setattr(node, "MOST_CANDIDATES_WITH_FLOOR", 0)
    monkeypatch.setattr(node, "MOST_FREE_RETAILERS_ON_GRID", 0 if fractional else 200)
    for name in ("MOST_EXACT_STEPS", "ROUNDED_STEPS"):  # a grid that would prove nothing
        monkeypatch.setattr(node, name, 1)
    monkeypatch.setattr(search, "MOST_SETS", 0)
    for seed in range(6):
        instance = generate("1-1-3-6", kind="pooling", seed=seed)
        rents = instance.warehouses.replace(fixed_cost=instance.warehouses.fixed_cost / 30)
        instance = instance.replace(warehouses=rents)
        result = solve(instance)
        assert (result.status, result.nodes <= 5) == ("optimal", True)
        assert result.cost == pytest.approx(cheapest_designs(instance)[0][0], rel=1e-6)


@pytest.mark.slow
def test_risk_pooling_is_proven_in_a_few_nodes():
    result = solve(generate("1-1-30-80", kind="pooling", seed=1), threads=1)
    assert (result.status, result.nodes <= 10) == ("optimal", True)


def test_capacities_between_two_whole_loads_do_not_hold_the_proof_back():
    paper = load_instance("paper")
    smaller = paper.retailers.replace(demand=paper.retailers.demand * 0.910526315789)
    result = solve(paper.replace(retailers=smaller))
    assert (result.status, result.nodes < 200) == ("optimal", True)


def test_the_same_seed_gives_the_same_search():
    first, second = (solve("paper", seed=5) for _ in range(2))
    assert first.status == "optimal"
    assert (first.design, first.nodes, first.bound) == (second.design, second.nodes, second.bound)


def test_both_kinds_of_pricing_agree_on_a_larger_network(monkeypatch):
    instance = generate("6-3-8-40", kind="plane", seed=1)
    exact = solve(instance)
    monkeypatch.setattr(node, "MOST_FREE_RETAILERS_ON_GRID", 0)
    monkeypatch.setattr(shared_ascent, "MOST_MULTIPLIERS_FOR_SHOR", 0)
    rough = solve(instance, gap=0.01)
    assert exact.status == rough.status == "optimal"
    assert rough.bound <= exact.cost <= rough.cost * (1 + 1e-9)


@pytest.mark.slow
def test_a_large_network_gets_a_design_and_a_bound():
    result = solve(generate("20-6-30-250", kind="plane", seed=1), gap=0.01)
    assert (result.status, result.stopped_by) == ("optimal", "gap")


def test_a_first_design_exists_where_the_fewest_sites_fit_no_packing():
    network = scale(generate("30-10-50-300", kind="equal", seed=24))
    tree = search_for(network, whole_domain(network), Budget())
    assert tree.nodes == 0 and tree.primal.cost * network.cost_unit < 1.05 * 4_951_000
