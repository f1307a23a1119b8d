"""Exported files keep every variable apart, whatever its name, and every reader takes them."""

import re
import shutil
import subprocess
from dataclasses import replace

import cvxpy as cp
import highspy
import numpy as np
import pyscipopt
import pytest

from conic import reformulate
from cvxlift.formats.file_names import legal_columns
from cvxlift.formats.model_files import write_model
from cvxlift.solvers.matrix import to_matrices
from piecewise import approximate
from tests.cvxlift.formats.nl.writing import nl_bytes, read_bytes

INFEASIBLE = "infeasible"


def loaded(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    return model


def by_scip(path):
    model = loaded(path)
    model.optimize()
    return model.getObjVal() if model.getStatus() == "optimal" else model.getStatus()


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    status = highs.modelStatusToString(highs.getModelStatus()).lower()
    return highs.getObjectiveValue() if status == "optimal" else status


def printed(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    command = [program, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout


def by_cbc(path):
    report = path.with_suffix(".txt")
    log = printed("cbc", path, "solve", "solution", report)
    assert "invalid" not in log.lower()  # it would go on with names of its own
    status, value = report.read_text().splitlines()[0].split(" - objective value ")
    return float(value) if status == "Optimal" else status.split()[-1].lower()


def by_glpsol(path):
    report = path.with_suffix(".txt")
    log = printed("glpsol", "--lp" if path.suffix == ".lp" else "--freemps", path, "-o", report)
    if re.search(r"HAS NO \w* ?FEASIBLE", log):
        return INFEASIBLE
    assert "OPTIMAL" in report.read_text()
    return float(re.search(r"Objective:.*= (\S+)", report.read_text())[1])


@pytest.fixture(
    params=[
        *((read, end) for read in (by_scip, by_highs, by_cbc, by_glpsol) for end in ("lp", "mps")),
        (by_scip, "cip"),
    ],
    ids=lambda pair: f"{pair[0].__name__}-{pair[1]}",
)
def optimum_in_file(request, tmp_path):
    read, ending = request.param

    def optimum(matrices):
        write_model(matrices, legal_columns(matrices), tmp_path / f"model.{ending}")
        return read(tmp_path / f"model.{ending}")

    return optimum


def with_names(names, shape=()):
    """Variable k is at most k + 1.5 and whole, so the least cost is -(1 + 2 + ... + n)."""
    variables = [cp.Variable(shape, name=name, integer=True, bounds=[0, 999]) for name in names]
    limits = [variable <= k + 1.5 for k, variable in enumerate(variables)]
    return to_matrices(cp.Problem(cp.Minimize(-cp.sum(cp.hstack(variables))), limits))


def with_a_cone(*names):
    """The optimum is sqrt(5) - 3 at z = 1 and y = 0, and 6 for each further variable."""
    z, y = cp.Variable(boolean=True, name="z"), cp.Variable(boolean=True, name="y")
    others = sum(cp.Variable(name=name, bounds=[6, 9]) for name in names)
    cost = cp.sqrt(1 + 4 * z + 9 * y) - 3 * z - y + others
    return reformulate(cp.Problem(cp.Minimize(cost)), "norm")


@pytest.mark.parametrize("ending", ["lp", "mps", "cip"])
@pytest.mark.parametrize("name", ["copy_z", "entry4"])
def test_a_variable_named_like_one_of_the_writers_stays_apart(name, ending, tmp_path):
    with_a_cone(name).export(tmp_path / f"model.{ending}")
    assert by_scip(tmp_path / f"model.{ending}") == pytest.approx(3 + 5**0.5, abs=1e-4)


@pytest.mark.parametrize("ending", ["lp", "mps", "cip"])
def test_the_writers_names_give_way_to_the_users(ending, tmp_path):
    stems = ("auxiliary", "radius", "entry", "balance", "limit", "cone")
    names = [f"{stem}{number}" for stem in stems for number in range(1, 60)]
    names = [*names, "constant", "copy_z", "copy_z_", "copy_y", "same_z"]
    with_a_cone(*names).export(tmp_path / f"model.{ending}")
    model = loaded(tmp_path / f"model.{ending}")
    everything = [each.name for each in (*model.getVars(), *model.getConss())]
    assert len(set(everything)) == len(everything)
    model.optimize()
    assert model.getObjVal() == pytest.approx(6 * len(names) + 5**0.5 - 3, abs=1e-4)
    values = {variable.name: model.getVal(variable) for variable in model.getVars()}
    assert [values[name] for name in names] == pytest.approx([6] * len(names))


def test_a_users_radius_keeps_its_name(tmp_path):
    x, radius = cp.Variable(2, name="x"), cp.Variable(name="auxiliary_power")
    matrices = to_matrices(cp.Problem(cp.Minimize(radius + 1), [cp.SOC(radius, x), x >= [3, 4]]))
    write_model(matrices, legal_columns(matrices), tmp_path / "model.lp")
    model = loaded(tmp_path / "model.lp")
    names = {variable.name for variable in model.getVars()}
    assert names == {"auxiliary_power", "x(0)", "x(1)", "constant"}


AWKWARD = (
    *("e", "e1", "E8cats", "ee", "Eels", "1st", "inf", "Infinity", "nan", "NaN", "free", "st"),
    *("subject", "to", "such", "that", "lazy", "constraints", "user", "cuts", "s.t.", "bounds"),
    *("Bound", "end", "min", "Maximize", "bin", "general", "integers", "sos", "semi", "pwlobj"),
    *("scenario", "name", "OBJSENSE", "qcmatrix", "qsection", "csection", "RHS", "Obj", "MARKER"),
    *("", " ", "a b", "a-b", "a_b", "A_B", "x[1]", "x(1)", "é", "ü", "a\nb", "limit1", "constant"),
    *("n" * 300 + "1", "n" * 300 + "2"),
)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(), (1,)])
def test_reserved_and_odd_names_are_read_as_variables(optimum_in_file, shape):
    count = len(AWKWARD)
    assert optimum_in_file(with_names(AWKWARD, shape)) == pytest.approx(-count * (count + 1) / 2)


@pytest.mark.slow
def test_hundreds_of_variables_may_share_a_name(optimum_in_file):
    assert optimum_in_file(with_names(["x"] * 300)) == pytest.approx(-300 * 301 / 2)


def test_a_legal_name_stays_with_its_variable():
    legal = ["x", "X", "energy", "inflow", "nanny", "user", "constant", "auxiliary0", "n" * 80]
    assert legal_columns(with_names(legal)) == legal
    assert legal_columns(with_names(["name", "scenario"], (1,))) == ["name(0)", "scenario(0)"]
    assert legal_columns(with_names(["a b", "a_b", "x", "x", "x_", "ee", "_ee", "pwlobj"])) == [
        *("a_b_", "a_b", "x", "x__", "x_", "_ee_", "_ee", "_pwlobj")
    ]


def small(cost, lower, upper, constraints=lambda x: [], offset=0.0):
    """A model of two integers."""
    x = cp.Variable(2, integer=True, name="x")
    matrices = to_matrices(cp.Problem(cp.Minimize(cp.sum(x)), constraints(x)))
    cost, lower, upper = np.array([cost, lower, upper], float)
    return replace(matrices, cost=cost, lower=lower, upper=upper, offset=offset)


@pytest.mark.parametrize("offset", [0.0, 7.0])
def test_a_model_without_rows(optimum_in_file, offset):
    assert optimum_in_file(small([1, -1], [2, 0], [5, 3], offset=offset)) == 2 - 3 + offset


@pytest.mark.parametrize("constraints", [lambda x: [], lambda x: [x[0] >= 1]])
def test_a_model_without_costs(optimum_in_file, constraints):
    assert optimum_in_file(small([0, 0], [0, 0], [5, 3], constraints)) == 0


def test_fractional_bounds_on_integers(optimum_in_file):
    matrices = small([1, -1], [-2.5, 0.2], [np.inf, 3.7], lambda x: [cp.sum(x) <= 9])
    assert optimum_in_file(matrices) == -2 - 3


def test_bounds_that_hold_no_integer(optimum_in_file):
    assert optimum_in_file(small([1, 1], [0.2, 0], [0.8, 3])) == INFEASIBLE


@pytest.mark.parametrize("offset", [0.0, 7.0])
@pytest.mark.parametrize("row", [lambda x: [0 * x[0] >= 1], lambda x: [0 * x[0] == 1]])
def test_an_impossible_row_without_entries(optimum_in_file, row, offset):
    assert optimum_in_file(small([1, 1], [0, 0], [5, 3], row, offset)) == INFEASIBLE


@pytest.mark.parametrize("ending", ["lp", "mps", "cip"])
def test_a_root_that_is_pushed_up_is_a_convex_row(ending, tmp_path):
    z, load = cp.Variable(3, boolean=True, name="x"), cp.Variable(2, name="d")
    cost = ([1.63, -17, -1] @ z) * cp.sqrt([6, 6.19, 7] @ z) + [0.83, 1.55, -3] @ z
    roots = -9 * cp.sqrt(load[0]) + 6 * cp.sqrt(z[0] * load[0] + [2.72, 18, 2.91] @ z)
    rows = [
        load == np.array([[1, 7.74, 8.67], [4.98, 1.03, 19]]) @ z,
        17 * cp.abs(cp.sqrt([-4, 5, 2.84] @ z + 4) - 8) <= 85,
        cp.sum(z) >= 0.9,
        roots + [2.28, -17, 0.57] @ z <= -16.582925815122692,
    ]
    approximate(cp.Problem(cp.Minimize(cost), rows), 3).export(path := tmp_path / f"m.{ending}")
    model = loaded(path)
    assert not any(variable.name.startswith("entry") for variable in model.getVars())
    model.setParam("constraints/nonlinear/propfreq", -1)  # else SCIP 10 may give -40.75
    model.optimize()
    assert model.getObjVal() == pytest.approx(-66.82247)


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_a_problem_from_an_nl_file_keeps_the_names_of_its_entries(tmp_path, suffix):
    given = [
        "use[a,2]",
        "use[a 2]",
        "a.b",
        "a_b",
        "end",
        "e1[7]",
        "x" * 200 + "[" + "y" * 200 + "]",
    ]
    (tmp_path / "model.col").write_text("\n".join(given))
    bounds = [(float(least), 9.0) for least in range(len(given))]
    objective = (0.0, dict.fromkeys(range(len(given)), 1.0))
    problem = read_bytes(tmp_path, nl_bytes(bounds, [objective], discrete=(0, 2, 0, 0, 0)))
    reformulate(problem).export(path := tmp_path / f"model{suffix}")
    names = ["use(a_2)", "use_(a_2)", "a_b_", "a_b", "_end", "_e1(7)", f"{'x' * 40}({'y' * 40})"]
    model = loaded(path)
    least = {variable.name: variable.getLbOriginal() for variable in model.getVars()}
    assert [least[name] for name in names] == list(range(len(given)))
    assert by_highs(path) == by_scip(path) == 21
