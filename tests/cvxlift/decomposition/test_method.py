"""What the decomposition takes and refuses, when `auto` chooses it, and what it reports."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import conic
import piecewise
from compare import compare, generate, sweep, write_report
from echelon import solve
from instances import from_frames, to_frames

pytestmark = pytest.mark.slow


def depots(customers=30, sites=6, *, room=1.0, more=lambda x, z: []):
    random = np.random.default_rng(5)
    shops, places = (random.uniform(0, 100, (count, 2)) for count in (customers, sites))
    demand = random.integers(5, 26, customers)
    freight = np.linalg.norm(places[:, None] - shops, axis=2) * demand
    x, z = cp.Variable(sites, boolean=True), cp.Variable(freight.shape, boolean=True)
    stock = 200 * cp.sum(cp.sqrt(z @ demand) + cp.sqrt(z @ random.integers(9, 99, customers)))
    cost = random.uniform(8e3, 12e3, sites) @ x + cp.sum(cp.multiply(freight, z)) + stock
    rows = [cp.sum(z, axis=0) == 1, z <= x[:, None], z @ demand <= room * 0.4 * demand.sum() * x]
    return cp.Problem(cp.Minimize(cost), rows + more(x, z))


def route(solution):
    return solution.settings.get("route")


def test_auto_takes_it_where_capacities_bind():
    found = conic.solve(depots())
    assert (found.status, route(found), found.notes) == ("optimal", "decomposition", ())
    again = conic.reformulate(depots()).solve()
    assert (again.value, again.nodes, route(again)) == (found.value, found.nodes, "decomposition")


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (lambda: depots(room=3), {}),
        (lambda: depots(8, 3), {}),
        (depots, {"solver": "scip"}),
        (depots, {"method": "cuts"}),
        (lambda: depots(more=lambda x, z: [z[1:] + z[:-1, ::-1] <= 1]), {}),
        (lambda: depots(more=lambda x, z: [cp.sqrt(cp.Variable(bounds=[0, 9])) <= x[0]]), {}),
    ],
    ids=["no capacity", "small", "a solver", "a method", "many rows", "a continuous term"],
)
def test_auto_leaves_the_rest_to_the_solver(problem, options):
    assert route(conic.solve(problem(), time_limit=0.2, **options)) is None


def test_a_small_problem_does_not_load_the_compiler():
    code = (
        "import sys, cvxpy as cp, conic; z = cp.Variable(3, boolean=True);"
        "conic.solve(cp.Problem(cp.Minimize(cp.sqrt(z @ [1, 2, 3]) - z[0])));"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_it_agrees_with_the_networks_search():
    for seed in range(4):
        frames = to_frames(generate("1-1-5-24", seed=seed, kind="plane"))
        frames["plants"][["fixed_cost", "holding_cost"]] = 0.0
        frames["retailers"]["demand"] *= np.random.default_rng(seed).uniform(1 - seed / 20, 1, 24)
        network = from_frames(**frames)
        sites, shops, lanes = network.warehouses, network.retailers, network.warehouse_lanes
        inbound = network.plant_lanes.unit_cost + network.supplier_lanes.unit_cost
        freight = np.zeros((5, 24))
        freight[lanes.origin, lanes.destination] = lanes.unit_cost
        freight += (inbound + network.suppliers.unit_cost)[:, None]
        x, z = cp.Variable(5, boolean=True), cp.Variable((5, 24), boolean=True)
        load, holding = z @ shops.demand, sites.holding_cost
        cost = sites.fixed_cost @ x + cp.sum(cp.multiply(freight, z) @ shops.demand)
        cost += np.sqrt(2 * sites.ordering_cost * holding) @ cp.sqrt(load)
        safety = network.safety_factor * holding * np.sqrt(sites.lead_time)
        rows = [cp.sum(z, axis=0) == 1, load <= cp.multiply(sites.capacity, x)]
        problem = cp.Problem(cp.Minimize(cost + safety @ cp.sqrt(z @ shops.variance)), rows)
        found = conic.solve(problem, "decomposition")
        assert found.status == "optimal"
        assert found.value == pytest.approx(solve(network).cost, rel=2e-6)


def test_a_comparison_says_which_method_each_time_is_of(tmp_path):
    found = compare(depots(), segments=[2, 4])
    frame = found.to_frame()
    assert (found.exact_method, found.z1_proven) == ("decomposition", True)
    assert list(frame.timing) == ["decomposition"] * 2
    assert (frame.z1_prime < found.z1).all() and (frame.z2 >= found.z1 * (1 - 1e-6)).all()
    write_report(found, tmp_path / "page.html")
    assert "times are the decomposition" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_solver_can_be_timed_alone():
    plain = compare(depots(), segments=1, presolve=False, time_limit=0.2)
    assert (plain.exact_method, list(plain.to_frame().timing)) == ("cones", ["plain"])
    encodings = ["multiple-choice", "incremental"]
    frame = sweep(depots(), segments=1, encoding=encodings, time_limit=0.2).to_frame()
    assert list(frame.timing) == ["plain"] * 2
    assert route(piecewise.approximate(depots(), side="over").solve(time_limit=0.2)) is None


def test_a_limit_leaves_a_valid_bound():
    optimum = conic.solve(depots()).value
    rough, none = conic.solve(depots(), gap=0.05), conic.solve(depots(), time_limit=1e-3)
    assert rough.bound <= optimum <= rough.value and rough.gap <= 0.05
    assert (none.status, none.stopped_by, none.bound) == ("no_solution", "time_limit", None)


def test_sites_without_terms_or_switches():
    z, size = cp.Variable((2, 4), boolean=True), np.array([[3, 4, 5, 6], [6, 5, 4, 2]])
    rows = [cp.sum(z, axis=0) == 1, cp.sum(cp.multiply(size, z), axis=1) <= [9, 8]]
    problem = cp.Problem(cp.Maximize(z[0] @ [1, 2, 9, 9] + z[1] @ [5, 5, 1, 1]), rows)
    found = conic.solve(problem, "decomposition")
    assert (found.value, route(found)) == (problem.solve(cp.HIGHS), "decomposition")


def test_a_variable_without_bounds_goes_to_the_solver():
    spare = cp.Variable()
    problem = depots(6, 3, more=lambda x, z: [spare >= cp.sum(x)])
    found = conic.solve(problem, "decomposition")
    assert found.value == pytest.approx(conic.solve(depots(6, 3)).value)
    assert route(found) is None and "needs bounds on every variable" in found.notes[0]


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (lambda z, y: cp.sum(cp.sqrt(z @ [1, 2, 3] + y)), "a variable that is not binary"),
        (lambda z, y: cp.sum((z @ [1, 2, 3]) / (1 + z @ [3, 1, 1])), "more than one sum"),
        (lambda z, y: cp.sum(cp.sqrt(4 + z @ [1, -2, 3])), "weights of both signs"),
        (
            lambda z, y: cp.sum(cp.exp(z @ [1, 2, 3]) + cp.exp(z @ [2, 1, 1])),
            "neither is a concave",
        ),
        (lambda z, y: cp.sqrt(cp.sum(z @ [1, 2, 3])), "a single site"),
        (lambda z, y: cp.sum(z @ [1, 2, 3]), "it has no sites"),
        (lambda z, y: cp.norm(z @ [1, 2, 3]), "a norm"),
    ],
)
def test_what_is_missing_is_named(cost, cause):
    z, y = cp.Variable((2, 3), boolean=True), cp.Variable(2, bounds=[0, 1])
    problem = cp.Problem(cp.Minimize(cost(z, y)), [cp.sum(z, axis=0) == 1])
    with pytest.raises(conic.InputError, match=f"the decomposition cannot take .*{cause}"):
        conic.solve(problem, "decomposition")
