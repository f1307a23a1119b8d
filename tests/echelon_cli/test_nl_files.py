"""The commands on .nl files that Pyomo wrote."""

import json

import pandas as pd
import pyomo.environ as pyo
import pyscipopt
import pytest

from compare.cases.sources import are_problems
from conic import Solution
from instances import write_instance
from tests.echelon_support.runs.support import tiny
from tests.pooled import least_cost, write_nl


@pytest.fixture
def model(tmp_path):
    write_nl(tmp_path / "pool.nl", 0)
    return "pool.nl"


@pytest.mark.slow
def test_solve_gives_the_values_by_the_files_names(echelon, model, tmp_path):
    code, out, _ = echelon("solve", model, "--json", "--out", "out", "--report", "page.html")
    found = json.loads(out)
    assert (code, found["status"], found["instance"]) == (0, "optimal", "pool")
    assert found["value"] == pytest.approx(least_cost(0))
    assert Solution.from_dict(found).value == found["value"]
    assert sum(found["values"][f"serves[{i},3]"] for i in (0, 1)) == 1
    assert json.loads((tmp_path / "out" / "solution.json").read_text()) == found
    saved = pd.read_csv(tmp_path / "out" / "values.csv")
    assert dict(zip(saved.variable, saved.value, strict=True)) == found["values"]
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert f"The optimum is {least_cost(0):.6g}, proven." in page and "serves[" in page

    code, out, _ = echelon("solve", model, "--start", "out", "--time-limit", 1e-6, "--json")
    assert (code, json.loads(out)["value"]) == (0, found["value"])


@pytest.mark.parametrize(
    ("flags", "printed"),
    [
        ("", "pool: optimal (cones, "),
        ("--method adaptive --solver highs", "pool: optimal (refined chords, "),
        ("--cone-form norm", "serves["),
        ("--segments 1", "Piecewise objective"),
    ],
)
def test_solve_takes_each_kind_of_model(echelon, model, flags, printed):
    code, out, _ = echelon("solve", model, *flags.split())
    assert code == 0 and printed in out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("compare --segments 1,2", "Variables that are not 0"),
        ("sweep --segments 1,32 --exact norm,adaptive", "Quickest with error within 0.1%"),
        ("formulations --method cuts,piecewise --encoding incremental", "piecewise, incremental"),
    ],
)
def test_the_comparing_commands_take_a_file(echelon, model, tmp_path, command, printed):
    name, *flags = command.split()
    code, out, _ = echelon(name, model, *flags, "--report", "page.html")
    assert code == 0 and printed in out and f"pool: Z1* = {least_cost(0):.6g}, proven" in out
    assert "<span>pool</span>" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert json.loads(echelon(name, model, *flags, "--json")[1])["z1_proven"]


@pytest.mark.slow
def test_a_folder_is_studied_whatever_else_it_holds(echelon, tmp_path):
    write_nl(tmp_path / "models" / "a.nl", 0)
    write_nl(tmp_path / "models" / "more" / "a.nl", 1, objectives=2)
    (tmp_path / "models" / "broken.nl").write_text("g3 1 1 0\nnonsense\n")
    (tmp_path / "models" / "optima.csv").write_text("name,optimum\n")
    flags = ("models", "--segments", 1, "--workers", 1, "--out", "models/out")
    code, out, _ = echelon("study", *flags, "--json")
    found = json.loads(out)
    rows = {row["instance"]: row for row in found["accuracy"]}
    assert (code, list(rows)) == (0, ["a", "broken", "more/a"])
    assert [rows[name]["z1"] for name in ("a", "more/a")] == pytest.approx(
        [*map(least_cost, (0, 1))]
    )
    assert "broken.nl" in rows["broken"]["message"] and "line 2" in rows["broken"]["message"]
    assert "has 2 objectives" in found["warnings"][0]
    code, out, _ = echelon("study", *flags)
    assert code == 0 and "6 of 6 runs (4 reused, 2 failed)" in out and "Problems" in out
    assert echelon("study", "models/more", "--strict")[0] == 2
    code, out, _ = echelon("formulations", *flags[:1], "--method", "cuts", "--workers", 1)
    assert code == 0 and "3 of 3 runs (0 reused, 1 failed)" in out


def test_a_folder_of_networks_stays_one_beside_an_nl_file(tmp_path, caplog):
    write_nl(tmp_path / "a.nl", 0)
    assert are_problems([tmp_path])
    write_instance(tiny(), tmp_path / "net")
    assert not are_problems([tmp_path]) and "its .nl files are left out" in caplog.text


@pytest.mark.parametrize(
    ("flags", "is_exact"), [("--cone-form norm", True), ("--segments 1", False)]
)
def test_an_exported_file_has_the_models_optimum(echelon, model, tmp_path, flags, is_exact):
    code, out, _ = echelon("export", model, "model.lp", *flags.split(), "--json")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "model.lp"))
    assert (code, json.loads(out)["size"]["variables"]) == (0, scip.getNVars())
    scip.optimize()
    z1_prime = json.loads(echelon("solve", model, "--segments", 1, "--json")[1])["objective"]
    assert scip.getObjVal() == pytest.approx(least_cost(0) if is_exact else z1_prime, rel=1e-5)


@pytest.mark.parametrize("command", ["solve", "compare", "sweep", "formulations"])
def test_an_infeasible_file_exits_with_3(echelon, tmp_path, command):
    write_nl(tmp_path / "tight.nl", 0, least_at_a_site=3)
    code, out, _ = echelon(command, "tight.nl", "--report", "page.html")
    assert code == 3 and "tight: infeasible" in out
    assert "The problem is infeasible." in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve none.nl", "none.nl"),
        ("solve pool.nl --baseline today", "baseline applies to a network"),
        ("solve pool.nl --formulation paper", "formulation applies to a network"),
        ("solve pool.nl --method cuts --segments 2", "segments applies to the piecewise method"),
        ("solve pool.nl --method quick", "method must be one of"),
        ("solve pool.nl --start pool.col", "pool.col: is not JSON"),
        ("solve pool.nl --out pool.nl", "is a file, where a folder is needed"),
        ("solve pool.nl --out book.xlsx", "saved to a folder"),
        ("export pool.nl model.lp --method minlp", "conic or piecewise"),
        ("export pool.nl pool.nl", "pool.nl"),
        ("formulations paper paper", "takes one network"),
        ("formulations paper --out out", "apply to problems"),
        ("check pool.nl", "cannot take the .nl file pool.nl"),
        ("simulate pool.nl design", "cannot take the .nl file pool.nl"),
    ],
)
def test_bad_usage_exits_with_2(echelon, model, command, cause):
    code, out, error = echelon(*command.split())
    assert (code, out) == (2, "") and cause in error


def test_a_refusal_names_the_files_variable_that_needs_a_bound(echelon, tmp_path):
    model = pyo.ConcreteModel()
    model.stock, model.spare = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 1))
    model.cost = pyo.Objective(expr=model.spare)
    model.rule = pyo.Constraint(expr=pyo.sqrt(model.stock) <= 3 * model.spare + model.stock)
    model.write(str(tmp_path / "open.nl"), io_options={"symbolic_solver_labels": True})
    code, _, error = echelon("solve", "open.nl", "--segments", 2)
    assert code == 2 and "no upper limit" in error and error.rstrip().endswith("It holds stock")
