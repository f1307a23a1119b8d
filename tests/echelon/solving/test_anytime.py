"""Starts, checkpoints, time limits, and comparisons that cannot be finished."""

import json
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from compare import SolveError, compare, evaluate, generate, solve, write_report
from compare.accuracy import Accuracy
from echelon.network.domain import whole_domain
from echelon.network.propagation import propagate
from echelon.network.scaled import Assignment
from echelon.network.scaling import scale
from echelon.options import Options
from echelon.solving import checkpoints, clock
from echelon.solving import dispatch as methods
from echelon.solving import presolve as exact
from echelon.solving import solve as solving
from echelon.solving.isolation import run_apart
from echelon.solving.warm_start import assignment_of
from echelon_cli.study_display import show_comparison
from echelon_support import progress
from echelon_support.budget import Budget, catching_interrupts
from echelon_support.optimum import Optimum
from instances import (
    Design,
    InputError,
    load_design,
    load_instance,
    load_result,
    save_result,
    write_instance,
)
from tests.networks import REFERENCE, brute_force, random_network, two_warehouses

SMALL = REFERENCE / "5-3-5-10_01"
MODELS = {
    "presolved": {"method": "piecewise", "segments": 2},
    "scip": {"method": "piecewise", "segments": 2, "presolve": False},
    "highs": {"method": "piecewise", "segments": 2, "solver": "highs", "presolve": False},
    "conic": {"method": "conic", "presolve": False, "gap": 0.02},
    "minlp": {"method": "minlp"},
}


@pytest.fixture(scope="module")
def optimum():
    return solve(SMALL)


def run(options, **arguments):
    network, options = scale(load_instance(SMALL)), Options(**options).resolved()
    budget = Budget(options=options, **arguments)
    domain = propagate(network, whole_domain(network))
    return network, methods.run_method(network, domain, options, budget)


def test_one_thread_leaves_the_settings_of_stored_runs_as_they_were():
    assert "threads" not in Options().to_dict()
    assert solve(two_warehouses(), threads=3).settings["threads"] == 3
    with pytest.raises(InputError, match="threads must be a whole number"):
        solve(two_warehouses(), threads=0)


def test_other_threads_see_ctrl_c():
    seen = []
    with catching_interrupts():
        budget = Budget()
        os.kill(os.getpid(), 2)
        helper = threading.Thread(target=lambda: seen.append(budget.stop_reason))
        helper.start()
        helper.join()
    assert seen == ["interrupt"]


@pytest.mark.parametrize("method", ["auto", "conic", "piecewise", "minlp"])
def test_a_start_survives_a_limit_that_allows_nothing(method, optimum):
    result = solve(SMALL, method=method, start=optimum, time_limit=1e-9)
    assert (result.status, result.cost) == ("feasible", optimum.cost)
    assert result.bound < optimum.cost


def test_a_start_overrules_a_dearer_piecewise_optimum():
    best = solve("paper")
    result = solve("paper", segments=1, start=best.design)
    assert result.cost == best.cost  # and not the chords' choice, which costs 1,265,209.90
    assert result.objective == pytest.approx(1_242_404.05)
    assert "began from" in result.notes[0]


def test_a_start_buys_anew_when_demand_has_changed(optimum):
    network = load_instance(SMALL)
    less = network.replace(retailers=network.retailers.replace(demand=network.retailers.demand / 2))
    assert not evaluate(less, optimum).feasible
    assert solve(less, start=optimum, time_limit=1e-9).design.retailers == optimum.design.retailers


def test_a_bad_start_says_what_is_wrong(optimum, tmp_path):
    homes, plants = dict(optimum.design.retailers), optimum.design.warehouses
    first = min(homes)
    with pytest.raises(InputError, match="start: the instance has no warehouse 'W99'"):
        solve(SMALL, start=Design(homes | {first: "W99"}, plants))
    del homes[first]
    (path := tmp_path / "start.json").write_text(json.dumps(Design(homes, plants).to_dict()))
    with pytest.raises(InputError, match=rf"start\.json: .* but retailer {first} has no warehouse"):
        solve(SMALL, start=path)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_solvers_hand_over_each_design_and_begin_from_the_start(name, optimum):
    kept = []
    network, outcome = run(MODELS[name], on_solution=kept.append)
    assert network.design(kept[-1]) == network.design(outcome.assignment)
    unaided = network.design(kept[0]).retailers
    detour = solve(load_instance(SMALL).replace(min_warehouses=3))
    start = next(r.design for r in (optimum, detour) if r.design.retailers != unaided)
    kept.clear()
    run(MODELS[name], on_solution=kept.append, start=assignment_of(network, start))
    assert network.design(kept[0]).retailers == start.retailers


@pytest.mark.parametrize("name", ["out", "out.xlsx"])
def test_a_checkpoint_is_the_cheapest_design_and_claims_no_proof(
    name, optimum, tmp_path, monkeypatch
):
    out, seen = tmp_path / name, []

    def slowly(network, domain, options, budget):
        budget.report(optimum.cost, optimum.cost)
        good = assignment_of(network, optimum.design)
        budget.keep(good)
        budget.keep(Assignment(np.zeros_like(good.warehouse_of), good.plant_of))  # over capacity
        deadline = time.monotonic() + 30
        while not (out.is_file() or (out / "summary.csv").exists()):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        seen.extend([load_result(out), evaluate(SMALL, out)])
        return methods.run_method(network, domain, options, budget)

    monkeypatch.setattr(checkpoints, "SHORTEST_PAUSE", 0.02)
    monkeypatch.setattr(solving, "run_method", slowly)
    result = solve(SMALL, out=out)
    assert (seen[0].status, seen[0].stopped_by) == ("feasible", "unfinished")
    assert seen[0].cost == seen[1].cost == optimum.cost
    assert load_result(out) == result


def test_a_kill_between_any_two_files_leaves_a_whole_design(optimum, tmp_path, monkeypatch):
    other = solve(SMALL, segments=1, gap=0.5)
    assert other.design != optimum.design
    move = Path.replace

    def move_and_look(path, target):
        move(path, target)
        assert load_design(tmp_path) in (optimum.design, other.design)

    save_result(other, tmp_path)
    monkeypatch.setattr(Path, "replace", move_and_look)
    save_result(optimum, tmp_path)
    assert not list(tmp_path.glob(".*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "flags"), [("10-5-15-60", ["--solver", "highs"]), ("30-10-50-300", [])]
)
def test_a_killed_command_can_be_continued_in_place(size, flags, tmp_path):
    network, out = generate(size, kind="plane"), tmp_path / "out"
    write_instance(network, tmp_path / "network")
    command = [Path(sys.executable).with_name("echelon"), "solve", tmp_path / "network"]
    with subprocess.Popen([*command, *flags, "--out", out]) as process:
        while not (out / "result.json").exists() and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    saved = load_result(out)
    assert (saved.status, saved.stopped_by) == ("feasible", "unfinished")
    assert solve(network, start=out, out=out, time_limit=0.05).cost <= saved.cost
    assert load_result(out).stopped_by == "time_limit"


def test_out_never_replaces_a_users_start_or_baseline(optimum, tmp_path):
    (tmp_path / "mine.json").write_text(json.dumps(optimum.design.to_dict()))
    with pytest.raises(InputError, match="holds the input"):
        solve(SMALL, start=tmp_path / "mine.json", out=tmp_path)
    save_result(optimum, tmp_path / "today")
    with pytest.raises(InputError, match="is the input"):
        solve(SMALL, baseline=tmp_path / "today", out=tmp_path / "today")


def test_reading_comes_off_the_first_limit_and_compiling_does_not(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock.time, "perf_counter", lambda: now[0])
    with clock.running():
        now[0] = 23.0
        clock.excuse(20.0)
        with clock.running():
            assert (clock.left_of(10), clock.left_of(10)) == (7, 10)
    with clock.running():
        now[0] += 60
        assert clock.left_of(10) == clock.LEAST_SECONDS


def test_a_solve_gets_what_reading_has_left(monkeypatch):
    limits = []

    def read_slowly(source):
        time.sleep(0.2)
        return source

    def note_limit(network, domain, options, budget):
        limits.append(budget.time_limit)
        return methods.run_method(network, domain, options, budget)

    monkeypatch.setattr(solving, "load_instance", read_slowly)
    monkeypatch.setattr(solving, "run_method", note_limit)
    assert solve(two_warehouses(), time_limit=30).settings["time_limit"] == 30
    assert limits[0] <= 29.8


def test_a_log_gets_progress_lines(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0.01)
    with progress.live_progress("search", True) as update:
        Budget(on_progress=update).report(200.0, 150.0)
        time.sleep(0.2)
    assert "best 200.00  bound 150.00  gap 25.000%" in capsys.readouterr().err


def hang(budget):
    for cost in (3, 2, 4):
        budget.keep(Assignment(np.array([cost]), np.array([0])))
    budget.report(2.0, 1.5)
    time.sleep(600)


def crash(budget):
    os._exit(9)


@pytest.mark.slow
def test_a_hung_solver_is_ended_and_what_it_reported_is_kept():
    budget = Budget(on_progress=lambda _: os.kill(os.getpid(), 2))
    with catching_interrupts():
        outcome = run_apart(hang, budget, lambda design: design.warehouse_of[0])
    assert (outcome.stopped_by, outcome.objective, outcome.bound) == ("interrupt", 2, 1.5)
    assert run_apart(hang, Budget(0.01), lambda _: 0.0).stopped_by == "time_limit"


@pytest.mark.slow
def test_a_crashed_solver_is_an_error():
    with pytest.raises(SolveError, match="ended with code 9"):
        run_apart(crash, Budget(), lambda _: 0.0)


@pytest.mark.slow
def test_a_child_process_gives_the_same_result(monkeypatch):
    here = solve(SMALL, segments=2, presolve=False)
    monkeypatch.setattr(methods, "MOST_BYTES_IN_PROCESS", 0)
    apart = solve(SMALL, segments=2, presolve=False)
    assert here.stopped_by == "model_solved" and here.design is not None
    for name in ("design", "objective", "bound", "model", "approximation", "stopped_by"):
        assert getattr(apart, name) == getattr(here, name)


@pytest.mark.parametrize("limit", ["MOST_LANES_FOR_SOLVER", "MOST_LANES_TO_REDUCE"])
def test_a_hopeless_conic_model_is_not_built_and_the_result_says_so(limit, optimum, monkeypatch):
    monkeypatch.setattr(exact, limit, 0)
    result = solve(SMALL, method="conic")
    assert (result.method, result.model, result.presolved) == ("decomposition", None, False)
    assert result.cost == pytest.approx(optimum.cost)
    assert "The search ran alone" in result.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_ranges_hold_the_true_figures_when_the_milp_reports_nothing(seed):
    network = random_network(seed)
    chords = {
        "segments": 1 + seed % 3,
        "breakpoints": ("paper", "balanced", "geometric")[seed // 4],
    }
    best, solved = solve(network), solve(network, **chords)
    if solved.approximation is None or best.design is None:
        assert solved.status == best.status == "infeasible"
        assert brute_force(network) is None
        return
    truth = Accuracy.of(solved, Optimum.from_results([best, solved]))
    stopped = solve(network, **chords, time_limit=1e-9)
    for exact_run in (best, replace(best, bound=0.99 * best.bound)):
        row = Accuracy.of(stopped, Optimum.from_results([exact_run, stopped]))
        assert (row.z2, row.z1_prime, row.regret_range) == (None, None, None)
        assert row.z1_prime_range[0] - 1e-6 <= truth.z1_prime <= row.z1_prime_range[1] + 1e-6
        assert row.error_range[0] - 1e-9 <= truth.error <= row.error_range[1] + 1e-9
    # Priced on the chords, the MILP's own design gives Z1' itself.
    row = Accuracy.of(stopped, Optimum.from_results([best, solved]))
    assert row.z1_prime_range[1] == pytest.approx(truth.z1_prime, rel=1e-9)


@pytest.mark.slow
def test_a_comparison_without_a_milp_design_shows_ranges(optimum, tmp_path, capsys):
    stopped = solve(SMALL, segments=4, time_limit=1e-9)
    row = Accuracy.of(stopped, Optimum.from_results([optimum, stopped]))
    comparison = replace(compare(SMALL, segments=1), piecewise=(row,))
    limits = "{:,.2f} to {:,.2f}".format(*row.z1_prime_range)
    show_comparison(comparison)
    assert limits in capsys.readouterr().out
    write_report(comparison, tmp_path / "page.html")
    assert limits in (tmp_path / "page.html").read_text()
