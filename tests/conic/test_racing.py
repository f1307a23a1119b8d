"""`auto` gives refined chords and SCIP's nonlinear solver a turn each, and keeps the best."""

import cvxpy as cp
import numpy as np
import pytest

import conic
from conic import racing
from cvxlift.solvers import minlp
from cvxlift.solvers.run import Probation, SolverRun
from echelon_support.statuses import StopReason
from tests.typed import judge_history

pytestmark = pytest.mark.slow


def two_flows():
    """All 8 units take the second way, at 1 + 2 * 8 ** (2 / 3) = 9."""
    flow = cp.Variable(2, nonneg=True)
    cost = 1 + np.array([3, 2]) @ flow ** (2 / 3)
    return cp.Problem(cp.Minimize(cost), [cp.sum(flow) == 8])


def test_a_small_problem_ends_with_the_chords():
    found = conic.solve(two_flows())
    assert (found.status, found.value) == ("optimal", pytest.approx(9))
    assert "route" not in found.settings


def test_scip_takes_over_where_the_chords_do_not_finish(monkeypatch):
    monkeypatch.setattr(racing, "FIRST_SECONDS", 0.0)
    found = conic.solve(two_flows())
    assert (found.status, found.value) == ("optimal", pytest.approx(9))
    assert (found.settings["method"], found.settings["route"]) == ("auto", "minlp")
    assert "route" not in conic.solve(two_flows(), solver="highs").settings


@pytest.mark.parametrize(("bound", "is_refuted"), [(-np.inf, False), (1e6, True)])
def test_the_chords_go_on_where_scip_does_not_finish(monkeypatch, bound, is_refuted):
    monkeypatch.setattr(racing, "FIRST_SECONDS", 0.0)
    monkeypatch.setattr(minlp, "solve", lambda *_: SolverRun(StopReason.TIME_LIMIT, bound=bound))
    found = conic.solve(two_flows())
    assert (found.status, found.value) == ("optimal", pytest.approx(9))
    assert found.bound <= 9
    assert any("set aside" in note for note in found.notes) == is_refuted
    judge_history(found, 1)


def test_a_note_on_the_start_passes_from_turn_to_turn(monkeypatch):
    monkeypatch.setattr(racing, "FIRST_SECONDS", 0.0)
    problem, is_on = two_flows(), cp.Variable(boolean=True, name="is_on")
    found = conic.solve(problem + cp.Problem(cp.Minimize(is_on)), start={is_on: 0.5})
    assert (found.value, found.settings["route"]) == (pytest.approx(9), "minlp")
    assert found.notes[0].startswith("The start was not used: is_on is 0.5")


def test_scip_is_stopped_after_a_trial_that_it_loses(monkeypatch):
    monkeypatch.setattr(racing, "FIRST_SECONDS", 0.0)
    monkeypatch.setattr(racing, "Probation", lambda *_: Probation(-1.0, np.inf))
    found = conic.solve(two_flows())
    assert (found.status, found.value) == ("optimal", pytest.approx(9))
    assert "route" not in found.settings
