"""The command as an AMPL solver. Pyomo writes the models, calls it, and reads its answers."""

import itertools
import math
import os
import re
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pyomo.opt import TerminationCondition

import conic
from echelon_cli.ampl import is_solver_call, run_solver
from echelon_support.statuses import Status, StopReason
from echelon_support.versions import versions
from tests.cvxlift.formats.nl.writing import INF, nl_bytes

ECHELON = Path(sys.executable).with_name("echelon")
SCIP_HAS_A_SOLUTION = re.compile(rb"e\+\d\d *\| *Inf")  # its log's primal bound, and then the gap
PRICES, VARIANCES = (3, 1, 2, 4), (4, 25, 11, 1)
# Minimise v0 + sqrt(v0) with v0 >= 4, where no row has the fixed v1 or the integer v2.
TINY = {
    "bounds": [(0.0, 9.0), (2.5, 2.5), (6.5, 7.5)],
    "objectives": [(("sqrt", "v0"), {0: 1.0})],
    "rows": [(0.0, {0: 1.0}, 4.0, INF)],
    "nonlinear": (0, 1, 0),
    "discrete": (0, 1, 0, 0, 0),
}


def cost(use, trucks, sqrt=math.sqrt):
    variance = sum(v * u for v, u in zip(VARIANCES, use, strict=True))
    price = sum(p * u for p, u in zip(PRICES, use, strict=True))
    return price + 2 * sqrt(variance) + 3 * sqrt(trucks) + 10


def depots(sense=pyo.minimize):
    """Binaries, an integer and a continuous variable, which the file orders in its own way."""
    model = pyo.ConcreteModel()
    model.spare = pyo.Var(bounds=(0, 50))
    model.trucks = pyo.Var(domain=pyo.Integers, bounds=(0, 6))
    model.use = pyo.Var(range(4), domain=pyo.Binary)
    use = list(model.use.values())
    model.cost = pyo.Objective(expr=cost(use, model.trucks, pyo.sqrt), sense=sense)
    model.cover = pyo.Constraint(expr=pyo.inequality(8, 3 * sum(use) + model.trucks, 10))
    model.rest = pyo.Constraint(expr=model.spare == 20.25 - model.trucks)
    return model


def assert_enumerated(model):
    choices = itertools.product(itertools.product((0, 1), repeat=4), range(7))
    feasible = [(use, trucks) for use, trucks in choices if 8 <= 3 * sum(use) + trucks <= 10]
    use, trucks = min(feasible, key=lambda choice: model.cost.sense * cost(*choice))
    assert (tuple(each.value for each in model.use.values()), model.trucks.value) == (use, trucks)
    assert model.spare.value == pytest.approx(20.25 - trucks)
    assert pyo.value(model.cost) == pytest.approx(cost(use, trucks))


@pytest.fixture(autouse=True)
def no_options_from_outside(monkeypatch):
    monkeypatch.delenv("echelon_options", raising=False)


@pytest.fixture
def solver(monkeypatch):
    """Pyomo's interface, whose command line runs in this process to save the imports."""
    interface = pyo.SolverFactory("echelon", executable=str(ECHELON))

    def execute(command):
        monkeypatch.setenv("echelon_options", command.env["echelon_options"])
        assert is_solver_call(command.cmd[1:])
        interface._last_solve_time = 0.0
        return run_solver(command.cmd[1:], time.perf_counter()), ""

    monkeypatch.setattr(interface, "_execute_command", execute)
    monkeypatch.setattr(interface, "_get_version", lambda: (0, 0, 0))
    return interface


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """Solve a file, and read the answer with Pyomo's stricter reader."""
    monkeypatch.chdir(tmp_path)

    def run(*options, content=None, call=("model", "-AMPL")):
        Path("model.nl").write_bytes(content or nl_bytes(**TINY))
        assert is_solver_call(call)
        assert run_solver([*call, *options], time.perf_counter()) == 0
        with Path("model.sol").open(encoding="ascii") as file:
            return parse_asl_sol_file(file)

    return run


@pytest.fixture
def calls(monkeypatch):
    """The keywords of each solve."""
    seen, solve = [], conic.solve
    monkeypatch.setattr(conic, "solve", lambda p, **k: seen.append(k) or solve(p, **k))
    return seen


@pytest.mark.slow
def test_pyomo_runs_the_installed_command(monkeypatch, capsys):
    monkeypatch.setenv("PATH", f"{ECHELON.parent}{os.pathsep}{os.environ['PATH']}")
    version = tuple(map(int, versions()["echelon-conic"].split(".")))
    assert pyo.SolverFactory("echelon").version()[:3] == version
    model, options = depots(), {"method": "cuts", "time_limit": 30, "subsolver": "highs"}
    results = pyo.SolverFactory("asl:echelon").solve(model, options=options, tee=True)
    assert pyo.check_optimal_termination(results)
    assert_enumerated(model)
    shown = capsys.readouterr().out
    assert "variables 6; rows 2\nmethod=cuts\ntime_limit=30\nsolver=highs\n" in shown
    assert f"optimal solution; objective {pyo.value(model.cost):.8f}"[:-1] in shown
    assert "solver highs; nodes" in shown


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("labels", [False, True])
def test_the_values_come_back_to_pyomo(solver, sense, labels):
    model = depots(sense)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solver.solve(model, symbolic_solver_labels=labels)
    assert (pyo.check_optimal_termination(results), results.solver.id) == (True, 0)
    assert_enumerated(model)
    assert not model.dual


def test_pyomo_passes_every_option(solver, calls):
    options = {"method": "norm", "gap": 1e-3, "seed": 7, "threads": None, "verbose": False}
    own = {"subsolver": "scip", "solver_options.limits/nodes": 500, "time_limit": 20}
    assert pyo.check_optimal_termination(solver.solve(depots(), options=options | own))
    assert calls == [
        options
        | {"solver": "scip", "solver_options": {"limits/nodes": 500}, "progress": True}
        | {"time_limit": pytest.approx(19, abs=1), "start": None}
    ]
    assert calls[0]["time_limit"] < 20  # reading counts


def test_pyomo_hears_of_an_infeasible_and_of_an_unbounded_problem(solver):
    model = depots()
    model.too_many = pyo.Constraint(expr=sum(model.use.values()) >= 4)
    assert solver.solve(model).solver.termination_condition == TerminationCondition.infeasible
    assert model.trucks.value is None
    model.too_many.deactivate()
    model.gain = pyo.Var(domain=pyo.NonNegativeReals)
    model.cost.expr -= model.gain
    assert solver.solve(model).solver.termination_condition == TerminationCondition.unbounded
    assert model.gain.value is None


def market_split(planted=(0.5,) * 50):
    """Any choice is feasible, and the best takes hours to find. No row misses at `planted`."""
    weights = np.random.default_rng(0).integers(1, 100, (6, 50))
    model = pyo.ConcreteModel()
    model.pick, model.miss = pyo.Var(range(50), domain=pyo.Binary), pyo.Var(range(6))
    model.rows = pyo.ConstraintList()
    for row, miss in zip(weights.tolist(), model.miss.values(), strict=True):
        excess = sum(w * model.pick[at] for at, w in enumerate(row)) - int(np.dot(row, planted))
        model.rows.add(excess <= miss)
        model.rows.add(-excess <= miss)
    model.cost = pyo.Objective(expr=sum(model.miss.values()))
    return model


@pytest.mark.slow
def test_a_time_limit_gives_pyomo_the_best_solution_but_no_optimum(solver):
    model = market_split()
    results = solver.solve(model, options={"time_limit": 1.5})
    assert results.solver.termination_condition == TerminationCondition.maxIterations
    assert results.solver.id == 402
    assert "not proven best (stopped by the time limit)" in results.solver.message
    assert f"objective {pyo.value(model.cost):.12g};" in results.solver.message
    assert min(row.slack() for row in model.rows.values()) > -1e-6


@pytest.mark.parametrize("is_partial", [False, True])
def test_initial_values_are_the_start(solver, is_partial):
    planted = np.random.default_rng(1).integers(0, 2, 50).tolist()
    model = market_split(planted)
    model.cost.expr += 100
    model.pick.set_values(dict(enumerate(planted)))
    model.miss.set_values({0: 0} if is_partial else dict.fromkeys(range(6), 0))
    options = {"time_limit": 10, "subsolver": "scip"}
    assert pyo.check_optimal_termination(solver.solve(model, options=options))
    assert [each.value for each in model.pick.values()] == planted
    assert pyo.value(model.cost) == pytest.approx(100)


@pytest.mark.parametrize("start", [0, 1])
def test_infeasible_initial_values_do_no_harm(solver, calls, start):
    model = depots()
    model.trucks.set_value(-7.5, skip_validation=True)
    model.spare.set_value(1e300, skip_validation=True)
    model.use.set_values(dict.fromkeys(range(4), 1))
    results = solver.solve(model, options={"start": start})
    assert pyo.check_optimal_termination(results)
    assert_enumerated(model)
    assert (calls[0]["start"] is not None) == ("start" in results.solver.message) == start


def test_a_refused_model_fails_with_its_cause(solver):
    model = depots()
    model.wave = pyo.Constraint(expr=pyo.sin(model.spare) <= 0.5)
    results = solver.solve(model, load_solutions=False)
    assert results.solver.termination_condition == TerminationCondition.internalSolverError
    assert "the operator 'sin' is not supported" in results.solver.message
    with pytest.raises(ValueError, match="bad status: error"):
        solver.solve(model)


@pytest.mark.parametrize("encoding", ["text", "<", ">"])
@pytest.mark.parametrize("call", [("model", "-AMPL"), ("model.nl", "-s"), ("-s", "model")])
def test_every_column_is_answered_in_the_order_of_the_file(answer, encoding, call):
    found = answer(content=nl_bytes(**TINY, encoding=encoding), call=call)
    assert (found.solve_code, found.objno, found.duals) == (0, 0, [])
    assert found.primals == [pytest.approx(4), 2.5, 7]
    assert "optimal solution; objective 6" in found.message


@pytest.mark.parametrize(
    ("first", "options"),
    [
        (b"g3 0 1 0\t# problem", [0, 1, 0]),
        (b"g6 2 1 0 1 20240101 4", [2, 1, 0, 1, 20240101, 4]),
        (b"g3 1 3 0 1e-07", [1, 3, 0, 1e-7]),
        (b"g0", [1, 1, 0]),
        (b"g3 1 3", [1, 1, 0]),
    ],
)
def test_the_options_of_the_header_are_repeated(answer, first, options):
    found = answer(content=nl_bytes(**TINY).replace(b"g3 1 1 0", first))
    assert (found.ampl_options, found.solve_code, len(found.primals)) == (options, 0, 3)


def test_the_command_line_overrides_the_environment(answer, calls, monkeypatch):
    monkeypatch.setenv("echelon_options", " GAP = 0.5 seed 3\nmethod='minlp' solver=/bin/echelon ")
    assert answer("gap=0.01", "method=adaptive threads=1").solve_code == 0
    (given,) = calls
    assert (given["gap"], given["seed"], given["method"]) == (0.01, 3, "adaptive")
    assert (given["threads"], "solver" in given) == (1, False)


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("timelimit=5", "there is no option 'timelimit': choose from gap, method"),
        ("=5", "there is no option ''"),
        ("gap", "the option gap needs a value"),
        ("gap=wide", "gap must be a fraction of at least 0 and below 1, not 'wide'"),
        ("time_limit=nan", "time limit must be a number of seconds above 0"),
        ("method=simplex", "not 'simplex'"),
        ("method=3", "not 3"),
        ("solver=東京", r"not '\u6771\u4eac'"),
        ("verbose=loud", "verbose must be 0 or 1"),
        ("solver_options.no/such=1", "no/such"),
    ],
)
def test_a_bad_option_is_a_failure(answer, option, cause):
    found = answer(option)
    assert (found.solve_code, found.primals) == (510, [])
    assert cause in found.message


def test_a_model_that_its_header_rules_out_is_answered(answer):
    found = answer(content=nl_bytes(**TINY).replace(b" 3 1 1 0 0", b" 3 1 1 0 0 2"))
    assert found.solve_code == 510
    assert "logical constraints are not supported" in found.message
    assert Path("model.sol").read_text().endswith("\n1\n0\n3\n0\nobjno 0 510\n")


def test_the_message_says_which_objective_is_taken(answer):
    objectives = [*TINY["objectives"], (0.0, {0: -1.0})]
    found = answer(content=nl_bytes(**TINY | {"objectives": objectives}))
    assert found.primals[0] == pytest.approx(4)
    assert "2 objectives: the first is taken" in found.message


@pytest.mark.parametrize(
    ("status", "reason", "code"),
    [
        (Status.FEASIBLE, StopReason.MODEL_SOLVED, 400),
        (Status.FEASIBLE, StopReason.GAP, 400),
        (Status.FEASIBLE, StopReason.SOLVER_LIMIT, 400),
        (Status.FEASIBLE, StopReason.INTERRUPT, 401),
        (Status.NO_SOLUTION, StopReason.SOLVER_LIMIT, 470),
        (Status.NO_SOLUTION, StopReason.TIME_LIMIT, 472),
    ],
)
def test_only_a_proof_is_solved_and_only_a_checked_point_is_given(
    answer, monkeypatch, status, reason, code
):
    solve, value = conic.solve, 6.0 if status == Status.FEASIBLE else None
    changes = {"status": status, "stopped_by": reason, "value": value, "notes": ("A note.",)}
    monkeypatch.setattr(conic, "solve", lambda p, **k: replace(solve(p, **k), **changes))
    found = answer()
    assert (found.solve_code, len(found.primals)) == (code, 3 if value else 0)
    assert "optimal" not in found.message  # JuMP looks for the word where it finds no code
    assert found.message.endswith("\nA note.")


def test_ctrl_c_while_reading_is_answered(answer, monkeypatch):
    read = conic.read
    monkeypatch.setattr(
        conic, "read", lambda path: signal.raise_signal(signal.SIGINT) or read(path)
    )
    found = answer()
    assert (found.solve_code, found.primals) == (471, [])
    assert "no solution (interrupted)" in found.message


@pytest.mark.parametrize(
    ("error", "code", "cause"),
    [
        (conic.SolveError("two checks disagree"), 500, "failed: two checks disagree"),
        (MemoryError(), 500, "failed: MemoryError"),
        (ValueError("a\n\nOptions\n" + "x" * 399 + " Options" * 200), 500, "ValueError: a"),
        (KeyboardInterrupt(), 471, "interrupted"),
    ],
)
def test_no_error_escapes_or_breaks_the_file(answer, monkeypatch, error, code, cause):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(conic, "solve", fail)
    found = answer()
    assert (found.solve_code, found.primals) == (code, [])
    assert cause in found.message
    message = Path("model.sol").read_text().partition("\n\nOptions\n3\n")[0].split("\n")
    assert all(0 < len(line) < 500 and not line.startswith("Options") for line in message)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-s"], "usage: echelon STUB -AMPL"),
        (["missing", "-AMPL"], "missing.nl: the file cannot be read"),
        (["other", "-AMPL"], "other.nl: the file does not start as an .nl file does"),
        (["folder", "-AMPL"], "folder.nl: this is not a plain file"),
        (["blocked", "-AMPL"], "blocked.sol: cannot be written"),
    ],
)
def test_without_an_answer_the_exit_code_says_so(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    Path("other.nl").write_text("NAME model\n")
    Path("other.sol").write_text("objno 0 0\n")
    Path("blocked.nl").write_bytes(nl_bytes(**TINY))
    for name in ("folder.nl", "blocked.sol"):
        Path(name).mkdir()
    assert run_solver(arguments, time.perf_counter()) == 2
    assert f"error: {cause}" in capsys.readouterr().err
    assert Path("other.sol").exists() == (arguments[0] != "other")  # a stale answer goes


def test_a_missing_log_does_not_cost_the_answer(answer, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert answer().solve_code == 0


def test_the_options_are_listed(capsys):
    assert is_solver_call(["-="])
    assert run_solver(["-="], 0.0) == 0
    shown = capsys.readouterr().out
    names = {line.split()[0] for line in shown.splitlines() if line[0] != " "}
    assert names >= {"method", "time_limit", "gap", "seed", "threads", "solver", "subsolver"}
    assert "auto, norm, cuts" in shown


@pytest.mark.parametrize(
    "arguments", [[], ["--version"], ["-h"], ["solve", "-s"], ["solve", "model.nl", "-AMPL"]]
)
def test_the_commands_keep_their_arguments(arguments):
    assert not is_solver_call(arguments)


@pytest.mark.slow
def test_ctrl_c_ends_the_command_with_its_best_solution_and_no_network_is_imported(tmp_path):
    market_split().write(str(tmp_path / "model.nl"))
    command = [sys.executable, "-X", "importtime", ECHELON, "model", "-AMPL", "verbose=1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": (tmp_path / "imports").open("w")}
    with pipes["stderr"], subprocess.Popen([*command, "solver=scip"], cwd=tmp_path, **pipes) as run:
        next(filter(SCIP_HAS_A_SOLUTION.search, run.stdout))
        run.send_signal(signal.SIGINT)
        run.communicate(timeout=60)
    with (tmp_path / "model.sol").open() as file:
        found = parse_asl_sol_file(file)
    assert (run.returncode, found.solve_code, len(found.primals)) == (0, 401, 56)
    log = (tmp_path / "imports").read_text().splitlines()
    imported = {line.split("|")[-1].strip().split(".")[0] for line in log}
    assert "conic" in imported
    assert not imported & {"echelon", "instances", "compare", "typer"}
