"""Limits, Ctrl-C, contradictions and bad options."""

import math
import signal

import highspy
import pytest

from compare import SolveError, generate, solve
from echelon.network.domain import whole_domain
from echelon.network.outcome import Outcome
from echelon.network.propagation import propagate
from echelon.network.scaling import scale
from echelon.options import Options
from echelon.solving import memory
from echelon.solving import solve as solving
from echelon.solving.dispatch import prepare, run_method
from echelon_support.budget import Budget, catching_interrupts
from echelon_support.optimum import Optimum
from echelon_support.statuses import StopReason
from instances import InputError, evaluate, load_instance
from tests.networks import BASE_CASE_OPTIMUM, two_warehouses


def test_highs_runs_after_another_caller_gave_it_more_threads():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.setOptionValue("output_flag", False)
    other.setOptionValue("threads", 2)
    other.run()
    assert solve(two_warehouses(), solver="highs").status == "optimal"


@pytest.mark.parametrize("method", ["conic", "piecewise", "minlp", "decomposition"])
def test_a_spent_limit_gives_no_design_but_a_valid_bound(method):
    result = solve("paper", method=method, time_limit=1e-9)
    assert (result.status, result.stopped_by, result.cost) == ("no_design", "time_limit", None)
    assert 0 < result.bound < BASE_CASE_OPTIMUM


SLOW = [
    Options("conic", presolve=False),
    Options("conic"),
    Options("minlp"),
    Options("piecewise", segments=16),
    Options("piecewise", segments=16, presolve=False),
    Options("piecewise", solver="highs", segments=2, presolve=False),
    Options("decomposition"),
]


@pytest.mark.slow
@pytest.mark.parametrize("options", SLOW, ids=lambda o: f"{o.method}-{o.solver}-{o.presolve}")
def test_ctrl_c_keeps_the_best_design(options):
    pressed, handler = [], signal.getsignal(signal.SIGINT)

    def press_at_first_design(now):
        if now.incumbent and not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)

    prepare(options)
    network = scale(load_instance("paper"))
    domain = propagate(network, whole_domain(network))
    with catching_interrupts():
        budget = Budget(on_progress=press_at_first_design)
        outcome = run_method(network, domain, options.resolved(), budget)
    assert outcome.stopped_by == "interrupt"
    assert evaluate(network.instance, network.design(outcome.assignment)).feasible
    assert (outcome.bound or 0) <= BASE_CASE_OPTIMUM
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"method": "minlp"}, {"solver": "highs"}, {}], ids=str)
def test_a_loose_gap_stops_early_with_a_valid_bound(options):
    result = solve("paper", gap=0.02, **options)
    assert (result.status, result.stopped_by) == ("optimal", "gap")
    assert result.bound < BASE_CASE_OPTIMUM <= result.cost + 0.005
    assert result.gap == pytest.approx(1 - result.bound / result.cost)


def test_a_bound_above_the_cost_is_an_error(monkeypatch):
    def overclaiming(*arguments):
        outcome = run_method(*arguments)
        return Outcome(StopReason.MODEL_SOLVED, outcome.assignment, bound=outcome.bound * 1.00001)

    monkeypatch.setattr(solving, "run_method", overclaiming)
    with pytest.raises(SolveError, match="methods disagree"):
        solve(two_warehouses())


def test_results_that_contradict_each_other_are_an_error():
    network = two_warehouses()
    with pytest.raises(SolveError, match="methods disagree"):
        Optimum.from_results([solve(network), solve(network.replace(safety_factor=3))])


def test_a_model_too_large_for_memory_is_refused_with_advice(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 0.5e9)
    network = generate("30-10-50-300", kind="plane")
    with pytest.raises(InputError, match='formulation="tight" or method="decomposition"'):
        solve(network, method="piecewise", formulation="paper")


@pytest.mark.parametrize(
    "options",
    [
        {"method": "magic"},
        {"segments": 0},
        {"segments": 2.5},
        {"gap": math.nan},
        {"time_limit": 0},
        {"seed": -1},
        {"method": "minlp", "solver": "highs"},
        {"method": "minlp", "segments": 4},
        {"segments": 4, "tolerance": 0.01},
    ],
    ids=str,
)
def test_bad_options(options):
    with pytest.raises(InputError):
        solve(two_warehouses(), **options)
