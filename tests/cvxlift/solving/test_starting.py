"""A solve from a user's start: what it accepts, and that no start misleads a proof."""

import json
import random
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest

import compare
import conic
import piecewise
from conic import InputError, Solution
from cvxlift.entries import name_entries, values_by_name
from cvxlift.solvers import minlp
from cvxlift.solvers.run import SolverRun
from cvxlift.solving import search
from echelon_support.statuses import StopReason
from tests import typed, typed_terms

NO_TIME = {"time_limit": 1e-6}
# The second site alone costs 4 + 3 * 3 = 13, and the first 5 + 2 * 3 = 11.
POOR, POOR_COST, OPTIMUM = ([0, 1], [0, 9]), 13, 11


def sites(names=("used", "flow"), need=9):
    used, flow = cp.Variable(2, names[0], boolean=True), cp.Variable(2, names[1], nonneg=True)
    cost = np.array([5, 4]) @ used + np.array([2, 3]) @ cp.sqrt(flow)
    return cp.Problem(cp.Minimize(cost), [flow <= 20 * used, cp.sum(flow) == need]), used, flow


def poor_solution(names):
    problem, *variables = sites(names)
    return conic.solve(problem, start=dict(zip(variables, POOR, strict=True)), **NO_TIME)


@pytest.mark.parametrize("method", ["auto", "norm", "cuts", "adaptive", "minlp", "under", "over"])
@pytest.mark.parametrize("count", [1, 2])
def test_a_start_survives_a_solve_without_time(method, count):
    problem, used, flow = sites()
    start = dict(zip([used, flow][:count], POOR, strict=False))
    if method in ("under", "over"):
        found = piecewise.approximate(problem, side=method).solve(start=start, **NO_TIME)
    else:
        found = conic.solve(problem, method, start=start, **NO_TIME)
    assert (found.status, found.value, found.notes) == ("feasible", pytest.approx(POOR_COST), ())
    assert flow.value == pytest.approx([0, 9])
    typed.judge_history(found, 1)


def test_the_solver_looks_only_under_the_starts_cost(monkeypatch):
    cutoffs, honest = [], search.solve_within

    def watched(model, box, solver, request, near=None):
        cutoffs.append(request.cutoff)
        return honest(model, box, solver, request, near)

    monkeypatch.setattr(search, "solve_within", watched)
    found = conic.solve(sites()[0], start={"used": POOR[0], "flow": POOR[1]})
    assert cutoffs[0] == pytest.approx(POOR_COST)
    assert (found.status, found.value) == ("optimal", pytest.approx(OPTIMUM))
    assert found.trace[0][1:] == (POOR_COST, None)


@pytest.mark.parametrize("names", [("used", "flow"), (None, None), ("used", None), ("x", "x")])
def test_a_stored_solution_starts_the_same_model_built_again(names):
    stored = Solution.from_dict(json.loads(json.dumps(poor_solution(names).to_dict())))
    assert conic.solve(sites(names)[0], start=stored, **NO_TIME).value == POOR_COST


def test_the_same_unnamed_variables_are_matched_in_any_order():
    problem, used, flow = sites((None, None))
    found = conic.solve(problem)
    turned = cp.Problem(cp.Minimize(cp.sum(flow) + cp.sum(used)), problem.constraints)
    assert conic.solve(turned, start=found, **NO_TIME).value == pytest.approx(9 + 1)


def test_every_way_to_solve_takes_the_present_values():
    problem, used, flow = sites()
    used.value = np.array([0, 1])
    assert compare.solve(problem, start=True, **NO_TIME).value == pytest.approx(POOR_COST)
    with pytest.warns(UserWarning, match="No optimum is proven"):
        assert problem.solve(method="conic", start=True, **NO_TIME) == pytest.approx(POOR_COST)
    assert flow.value == pytest.approx([0, 9])
    assert conic.solve(problem, start=False, **NO_TIME).value is None


def test_entries_go_by_the_names_that_a_file_gave_them():
    problem, used, flow = sites()
    name_entries(used, ["a", "b", "to_a", "to_b"], [0, 1])
    name_entries(flow, ["a", "b", "to_a", "to_b"], [2, 3])
    assert conic.solve(problem, start={"a": 0}, **NO_TIME).value == pytest.approx(POOR_COST)
    used.value, flow.value = POOR
    assert conic.solve(problem, start=values_by_name(problem), **NO_TIME).value == POOR_COST
    assert "b is 2," in conic.solve(problem, start={"b": 2}, **NO_TIME).notes[0]


def test_a_start_keeps_its_integers_when_a_parameter_has_changed():
    problem, used, _ = sites(need=cp.Parameter(value=16))
    found = conic.solve(problem, start=poor_solution(("used", "flow")), **NO_TIME)
    assert (found.value, used.value.tolist()) == (pytest.approx(4 + 3 * 4), [0, 1])
    assert found.notes == (
        "The start's continuous values were replaced: it breaks a constraint by 7.",
    )


def test_a_start_may_break_the_order_that_auto_gives_binaries():
    offer, paid = cp.Variable(3, boolean=True), cp.Variable()
    revenue = np.array([9, 6, 3]) @ offer / (1 + cp.sum(offer))
    problem = cp.Problem(cp.Maximize(revenue - paid), [paid >= 0.5 * cp.sum(offer)])
    found = conic.solve(problem, start={offer: [0, 0, 1]}, time_limit=5)
    assert found.trace[0].incumbent == pytest.approx(3 / 2 - 0.5)
    assert (found.value, found.notes) == (pytest.approx(4), ())


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ({"used": [0, 0], "flow": [0, 0]}, "it breaks a constraint by 9"),
        ({"used": [0, 0]}, "no solution was found that has its values"),
        ({"used": [0.5, 1]}, "used[0] is 0.5, which is not a whole number within its bounds"),
        ({"used": [1, -3], "flow": [9, 0]}, "used[1] is -3, which is not a whole number within"),
    ],
)
def test_an_infeasible_start_is_set_aside(start, cause):
    found = conic.solve(sites()[0], start=start)
    assert (found.status, found.value) == ("optimal", pytest.approx(OPTIMUM))
    assert found.notes[0].startswith(f"The start was not used: {cause}")
    assert not conic.solve(sites()[0], start=start, **NO_TIME).variables


@pytest.mark.parametrize("kind", ["symmetric", "diag"])
def test_a_start_must_have_its_variables_pattern(kind):
    x = cp.Variable((2, 2), **{kind: True})
    problem = cp.Problem(cp.Minimize(x[0, 1] - x[1, 0] + cp.square(x[0, 0] - 1)), [x <= 2])
    found = conic.solve(problem, start={x: [[1, -1], [1, 0]]})
    assert found.value == pytest.approx(0, abs=1e-6) and "was not used" in found.notes[0]


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (lambda _: {cp.Variable(2, name="used"): [0, 1]}, "'used', which is no variable of this"),
        (lambda _: {"usde": [0, 1]}, "'usde', which is no variable"),
        (lambda used: {used[0]: 1}, "whole variables or their names"),
        (lambda used: {used: [0, 1, 0]}, r"has the shape \(3,\), not \(2,\)"),
        (lambda used: {used: [0, np.nan]}, "NaN"),
        (lambda used: {used: ["0", "1"]}, "must be real numbers"),
        (lambda used: {used: [0, [1]]}, "must be real numbers"),
        (lambda used: {used: None}, "must be real numbers"),
        (lambda _: [0, 1], "must be a Solution, a mapping .*, not list"),
        (lambda _: {}, "is empty"),
        (
            lambda _: poor_solution(("open", "flow")),
            "another model: it has 1 variable named 'open'",
        ),
        (lambda _: conic.solve(sites(need=99)[0]), "without values: its status is infeasible"),
    ],
)
def test_a_bad_start_is_refused_and_the_variables_keep_their_values(start, cause):
    problem, used, _ = sites()
    used.value, given = np.array([1, 0]), start(used)
    with pytest.raises(InputError, match=cause):
        conic.solve(problem, start=given)
    with pytest.raises(InputError, match=cause):
        piecewise.approximate(problem).solve(start=given)
    assert used.value.tolist() == [1, 0]


def test_true_needs_values_and_a_name_must_be_unique():
    with pytest.raises(InputError, match="none has a value"):
        conic.solve(sites()[0], start=True)
    with pytest.raises(InputError, match="names 2 variables"):
        conic.solve(sites(("x", "x"))[0], start={"x": [0, 1]})


def test_a_start_that_beats_the_approximate_models_solution_is_kept():
    """One chord over 0 to 9 prices 1 unit at 1 / 3 of its root, and so chooses wrongly."""
    z = cp.Variable(3, boolean=True)
    problem = cp.Problem(cp.Minimize(cp.sqrt(z[0] + 8 * z[1]) + 0.5 * z[2]), [z[0] + z[2] >= 1])
    model = piecewise.approximate(problem, 1)
    assert model.solve().value == 1
    found = model.solve(start={z: [0, 0, 1]})
    assert (found.value, found.objective) == (0.5, pytest.approx(1 / 3))
    assert "the start, which is kept" in found.notes[0]


def test_a_start_does_not_hide_that_a_problem_is_unbounded():
    z, x = cp.Variable(2, boolean=True), cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.sqrt(cp.sum(z)) - x), [x >= z[0]])
    for solver in ("scip", "highs"):
        found = conic.solve(problem, start={z: [1, 0], x: 4}, solver=solver)
        assert (found.status, found.trace[-1][1:]) == ("unbounded", (None, None))


def test_on_wide_numbers_scips_silence_does_not_prove_a_start(monkeypatch):
    nothing = SolverRun(StopReason.MODEL_SOLVED, infeasible=True)
    monkeypatch.setattr(minlp, "solve", lambda *_: nothing)
    problem, used, flow = sites()
    wide = cp.Problem(problem.objective, [*problem.constraints, flow[0] <= 1e9 * used[0] + flow[1]])
    found = conic.solve(wide, "minlp", start={used: POOR[0], flow: POOR[1]})
    assert (found.status, found.bound) == ("feasible", None)
    assert found.notes[0].startswith("SCIP found no solution, but that is no proof.")


ROUTES = (
    *({"method": method} for method in ("auto", "norm", "cuts", "adaptive", "minlp")),
    *({"method": "cuts", "solver": solver} for solver in ("highs", "scipy")),
    *({"side": side} for side in ("under", "over")),
)


def starts_for(case, pick):
    """Of each kind that the case has: the values, and the cost that they guarantee."""
    priced = [(point, case.cost_at(point, 1e-15)) for point in case._points]
    if broken := [point for point, cost in priced if cost is None]:
        yield "infeasible", pick.choice(broken), None
    if feasible := sorted((pair for pair in priced if pair[1] is not None), key=lambda p: p[1]):
        yield "best", *feasible[0]
        yield "poor", *pick.choice(feasible)
        yield "partial", {"z": pick.choice(feasible)[0]["z"]}, None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*backend")
@pytest.mark.parametrize("family", [typed.Typed, typed_terms.TypedTerms])
def test_no_start_makes_an_answer_contradict_enumeration(family):
    counts, kinds = Counter(), typed.KINDS if family is typed.Typed else typed_terms.KINDS
    for seed in range(7):
        case, pick = family(kinds[seed % len(kinds)], seed), random.Random(seed)
        for kind, point, cost in starts_for(case, pick):
            problem, route = case.build(), ROUTES[counts["tried"] % len(ROUTES)]
            start = {v: point[v.name()] for v in problem.variables() if v.name() in point}
            counts["tried"] += 1
            try:
                if "side" in route:
                    found = piecewise.approximate(problem, **route).solve(start=start, time_limit=5)
                else:
                    found = conic.solve(problem, **route, start=start, time_limit=5)
            except InputError as refusal:
                assert "start" not in str(refusal)
                continue
            typed.judge(case, found)
            is_noted = any(note.startswith("The start") for note in found.notes)
            assert is_noted == (kind == "infeasible"), (seed, kind, route, found.notes)
            if cost is not None:
                assert case.sense * found.value <= cost + 1e-9 * case.size, (seed, kind, route)
            counts[kind] += 1
            counts["proven"] += found.status == "optimal"
    assert min(counts.values()) >= 2 and counts["proven"] >= 14, counts


def test_highs_stops_once_its_bound_proves_the_start():
    """Without the start, no solver finds this planted split of a market in hours."""
    planted, weights = np.random.default_rng(1).integers(0, 2, 50), np.random.default_rng(0)
    pick, miss = cp.Variable(50, boolean=True), cp.Variable(6)
    excess = weights.integers(1, 100, (6, 50)) @ (pick - planted)
    problem = cp.Problem(cp.Minimize(cp.sum(miss) + 100), [excess <= miss, -excess <= miss])
    found = conic.solve(problem, start={pick: planted}, solver="highs", time_limit=10)
    assert (found.status, found.value) == ("optimal", pytest.approx(100))
    assert found.nodes <= 10 and found.stopped_by != "time_limit"
