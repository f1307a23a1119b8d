"""What becomes of a solver that errs, and what the notes say of a gap."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from conic import reformulate
from cvxlift.solvers.run import SolverRun
from cvxlift.solving import proving, search
from echelon_support.errors import SolveError
from echelon_support.statuses import StopReason
from piecewise import approximate
from tests.typed import judge_history

VARIANCES = np.array([4.0, 9, 16, 25, 36, 49])


@pytest.fixture
def z():
    return cp.Variable(6, boolean=True)


@pytest.fixture
def exact(z):
    """Its optimum is the root of 13, at the first two binaries."""
    return reformulate(cp.Problem(cp.Minimize(cp.sqrt(VARIANCES @ z)), [cp.sum(z) >= 2]), "cuts")


@pytest.fixture
def falsify(monkeypatch):
    """Pass each run of the real solver through a function, and list the solvers that ran."""
    honest, solvers = search.solve_within, []

    def install(change, *, even_if_careful=False):
        def solve(model, box, solver, request, near=None):
            solvers.append(solver)
            run = honest(model, box, solver, request, near)
            return run if request.is_careful and not even_if_careful else change(run, model)

        monkeypatch.setattr(search, "solve_within", solve)
        return solvers

    return install


def claiming(z, *chosen):
    """A run that calls these binaries optimal."""

    def change(_, model):
        solution, value = np.zeros(len(model.cost)), VARIANCES[list(chosen)].sum() ** 0.5
        solution[model.columns_of(z)[list(chosen)]], solution[model.cost > 0] = 1.0, value
        return SolverRun(StopReason.MODEL_SOLVED, None, solution, value, value)

    return change


def assert_put_right(found, doubt):
    assert (found.status, found.value) == ("optimal", pytest.approx(13**0.5))
    assert doubt in found.notes[0]
    assert found.notes[1:] == ("The answer comes from a more careful solve.",)
    judge_history(found, 1)


def test_a_bound_beyond_the_solvers_own_solution(exact, falsify):
    falsify(lambda run, _: replace(run, bound=run.bound + 0.001))
    assert_put_right(exact.solve(), "rules out a checked solution of value 3.6055")


def test_a_false_optimum_with_a_better_neighbour(exact, falsify, z):
    solvers = falsify(claiming(z, 4, 5))
    assert_put_right(exact.solve(), "The solver's bound, 9.2195")
    assert solvers[:2] == ["scip", "highs"]


def test_a_false_infeasible(exact, falsify):
    falsify(lambda *_: SolverRun(StopReason.MODEL_SOLVED, infeasible=True))
    assert_put_right(exact.solve(), "called the problem infeasible, but another found a solution")


@pytest.mark.parametrize("is_exact", [True, False])
def test_a_false_infeasible_does_not_prove_a_start(falsify, monkeypatch, z, is_exact):
    """The start's neighbours are infeasible, so only a second solver can refute the first."""
    rows = [np.array([10, 11, 4, 5, 6, 6]) @ z == 21, z[0] == z[1]]
    problem = cp.Problem(cp.Minimize(cp.sqrt(VARIANCES @ z)), rows)
    model = reformulate(problem, "cuts") if is_exact else approximate(problem, 2)
    nothing = SolverRun(StopReason.MODEL_SOLVED, infeasible=True)
    falsify(lambda run, model: run if run.is_certified else nothing)
    monkeypatch.setattr(proving, "SECONDS_TO_CONFIRM_START", (60.0, 60.0))
    found = model.solve(start={z: [0, 0, 1, 1, 1, 1]})
    assert found.value == pytest.approx(13**0.5)
    assert found.notes[0] == "The solver found nothing better than the start, but another did."


def test_a_withdrawn_bound_leaves_the_trace(exact, monkeypatch):
    honest = search.solve_within

    def report_then_fail(model, box, solver, request, near=None):
        if request.is_careful:
            return honest(model, box, solver, request, near)
        request.report(np.inf, 1.2345, final=True)
        raise SolveError("SCIP failed: error in LP solver")

    monkeypatch.setattr(search, "solve_within", report_then_fail)
    found = exact.solve()
    assert_put_right(found, "error in LP solver")
    assert 1.2345 not in [step.bound for step in found.trace]


def test_a_solver_that_fails(exact, falsify):
    def fail(*_):
        raise SolveError("SCIP failed: error in LP solver")

    falsify(fail)
    assert_put_right(exact.solve(), "error in LP solver")


def test_a_false_unbounded_is_not_passed_on(exact, falsify):
    falsify(lambda *_: SolverRun(StopReason.MODEL_SOLVED, unbounded=True))
    found = exact.solve()
    assert found.status == "no_solution" and found.notes


def test_a_bound_beyond_a_checked_solution_is_an_error_in_the_end(exact, falsify, z):
    lies = iter([claiming(z, 3, 4, 5), claiming(z, 3, 4), claiming(z, 0, 3)])
    solvers = falsify(lambda *run: next(lies)(*run), even_if_careful=True)
    with pytest.raises(SolveError, match="rules out a checked solution of value"):
        exact.solve()
    assert z.value is None and solvers == ["scip", "highs", "scip"]


def test_a_solution_outlives_solvers_that_fail(exact, falsify, z):
    lies = [claiming(z, 3, 4, 5)]

    def lie_then_fail(*run):
        if not lies:
            raise SolveError("SCIP failed: error in LP solver")
        return lies.pop()(*run)

    falsify(lie_then_fail, even_if_careful=True)
    found = exact.solve()
    assert (found.status, found.bound, found.stopped_by) == ("feasible", None, "solver_limit")
    assert found.notes[-1].startswith("More careful solves failed too.")
    assert {found.root_bound, *(step.bound for step in found.trace)} == {None}


def test_a_true_infeasible_is_confirmed_by_the_other_solver(falsify):
    z, solvers = cp.Variable(7, boolean=True), falsify(lambda run, _: run)
    rows = [np.array([6, 10, 14, 22, 26, 34, 38]) @ z == 61]
    found = reformulate(cp.Problem(cp.Minimize(cp.sqrt(cp.sum(z))), rows)).solve()
    assert (found.status, found.notes, solvers) == ("infeasible", (), ["scip", "highs"])


def test_a_nearly_feasible_point_is_repaired(falsify):
    amount = cp.Variable(3, nonneg=True)
    rows = [np.array([1, 2, 3]) @ amount == 6e5, amount[0] + amount[1] >= 3e5]
    falsify(lambda run, _: replace(run, solution=run.solution * (1 - 3e-5)))
    found = reformulate(cp.Problem(cp.Minimize(cp.sum(amount)), rows)).solve(gap=1e-4)
    assert (found.status, found.value) == ("optimal", pytest.approx(3e5, rel=1e-4))
    assert found.violation < 1e-8


def test_numbers_that_defeat_the_solver_are_named(falsify):
    flow, used = cp.Variable(2, nonneg=True, name="flow"), cp.Variable(2, boolean=True, name="used")
    rows = [flow <= 1e12 * used, flow[0] + flow[1] >= 4]
    falsify(lambda run, _: SolverRun(StopReason.SOLVER_LIMIT, None, run.solution, run.objective))
    found = reformulate(cp.Problem(cp.Minimize(cp.sum(used) + cp.sum(flow)), rows)).solve()
    assert (found.status, found.stopped_by) == ("feasible", "solver_limit")
    assert found.notes[0].startswith("In the constraint flow <= ")
    assert "to 1e+12" in found.notes[0] and "Tighten" in found.notes[0]


def test_the_gap_of_an_approximation_is_explained(z):
    problem = cp.Problem(cp.Minimize(cp.sqrt(VARIANCES @ z) - 2 * z[3]), [cp.sum(z) >= 1])
    found = approximate(problem, 1).solve()
    assert found.status == "feasible" and "the gap is its own error" in found.notes[0]
    assert found.to_dict()["notes"] == list(found.notes)


def test_a_limit_among_the_users_options_is_named():
    random, take = np.random.default_rng(0), cp.Variable(40, boolean=True)
    weights = random.integers(50, 100, (3, 40))
    gain = weights.mean(axis=0) @ take - cp.sqrt(random.uniform(1, 9, 40) @ take)
    exact = reformulate(cp.Problem(cp.Maximize(gain), [weights @ take <= 1400]))
    found = exact.solve(solver="scip", solver_options={"limits/nodes": 1})
    assert found.stopped_by == "solver_limit"
    assert found.notes == ("SCIP stopped at a limit among your solver_options.",)
