"""SCIP's own nonlinear solver, on the terms as they stand."""

import cvxpy as cp
import numpy as np
import pytest

import conic
import piecewise
from cvxlift.solvers import minlp
from tests.curves import ALL, assert_optimum, each_of, tilted

pytestmark = pytest.mark.slow  # whichever test comes first starts the solver's process
STATED = {name: each for name, each in ALL.items() if each.term.noun != "function"}


@each_of(STATED)
@pytest.mark.parametrize("sense", [1, -1], ids=["min", "max"])
def test_every_term_that_scip_can_state(sample, sense):
    problem, optimum = tilted(sample, sense)
    found = conic.solve(problem, "minlp", time_limit=20)
    assert_optimum(found, optimum, sense)
    assert found.settings["method"] == "minlp"


def test_what_scip_cannot_take_is_refused():
    x = cp.Variable(bounds=[0, 4], name="x")
    with pytest.raises(conic.InputError, match=r"cannot take tanh\(x\).*piecewise.table"):
        conic.solve(cp.Problem(cp.Minimize(piecewise.function(np.tanh, x))), "minlp")
    with pytest.raises(conic.InputError, match="cannot use highs"):
        conic.solve(cp.Problem(cp.Minimize(cp.sqrt(x))), "minlp", solver="highs")


def test_an_impossible_equation_is_infeasible():
    x = cp.Variable(2, bounds=[0, 4])
    problem = cp.Problem(cp.Minimize(x[0]), [x[0] * x[1] == 5, cp.sum(x) <= 4])
    assert conic.solve(problem, "minlp").status == "infeasible"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cost", "low", "high"),
    [
        (lambda x: 1 / x, -1, 1),
        (lambda x: -1 / x, 0, 1),
        (cp.log, 0, 1),
        (lambda x: -cp.log(1 + x), 0, np.inf),
    ],
    ids=["inner pole", "pole at an end", "logarithm at 0", "endless logarithm"],
)
def test_a_cost_that_falls_without_limit_gets_no_bound(cost, low, high):
    problem = cp.Problem(cp.Minimize(cost(cp.Variable(bounds=[low, high]))))
    found = conic.solve(problem, "minlp", time_limit=1.5)
    assert found.status != "optimal"
    assert found.bound in (None, -np.inf)


@pytest.mark.parametrize("deaths", [1, 99])
def test_a_solver_that_dies_takes_nothing_else_with_it(monkeypatch, deaths):
    started, real = [], minlp._child

    def doomed():
        started.append(child := real())
        if len(started) <= deaths:
            child.kill()
        return child

    problem, optimum = tilted(ALL["log"])
    with monkeypatch.context() as patch:
        patch.setattr(minlp, "_child", doomed)
        found = conic.solve(problem, "minlp", time_limit=20)
    assert "process ended by signal 9" in " ".join(found.notes)
    if deaths == 1:
        assert_optimum(found, optimum)
    else:
        assert (found.stopped_by, found.bound) == ("solver_limit", None)
        assert_optimum(conic.solve(problem, "minlp", time_limit=20), optimum)


@pytest.mark.parametrize("method", ["auto", "adaptive", "minlp"])
def test_a_process_network_that_scip_gets_wrong_at_a_tolerance_of_1e_7(method):
    b, x = cp.Variable(3, boolean=True), cp.Variable(6, nonneg=True)
    rows = [
        x[3] == cp.log(1 + x[0]),
        x[4] == 1.2 * cp.log(1 + x[1]),
        x[5] == 0.9 * (x[2] + x[3] + x[4]),
        x[5] <= b[0],
        x[3] <= 1.111111 * b[1],
        x[4] <= 1.111111 * b[2],
        b[1] + b[2] <= 1,
    ]
    cost = b @ [3.5, 1, 1.5] + x @ [1.8, 1.8, 7, 1, 1.2, -11]
    assert_optimum(conic.solve(cp.Problem(cp.Minimize(cost), rows), method), -1.9230985)


def test_the_entropy_has_a_value_at_zero():
    z = cp.Variable(boolean=True)
    found = conic.solve(cp.Problem(cp.Minimize(cp.entr(z / 2) + z)), "minlp")
    assert (found.status, found.value) == ("optimal", 0)


def test_a_term_that_scip_cannot_tell_from_zero_gets_no_verdict_from_it():
    """The equation holds at x = 10."""
    x = cp.Variable(bounds=[0, 20])
    problem = cp.Problem(cp.Minimize(x), [(6e4 * x + 1e6) ** -2 == 1.6e6**-2])
    found = conic.solve(problem, "minlp", time_limit=2)
    assert (found.bound, found.status in ("feasible", "no_solution")) == (None, True)
    assert found.notes
    assert conic.solve(problem).value == pytest.approx(10)
