"""What `compare` imports, and what each of its functions does with a problem."""

import inspect
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import compare
import conic
import echelon
from compare import InputError
from tests.test_project import ROOT, imports_of

TAKE_ONE, TAKE_SEVERAL = {"compare", "export", "solve", "sweep"}, {"formulations", "study"}
REFUSAL = r"cannot take a CVXPY problem.*sweep and export each take one"
FUNCTIONS = [name for name in compare.__all__ if inspect.isfunction(getattr(compare, name))]


@pytest.fixture
def problem():
    z = cp.Variable(2, boolean=True)
    return cp.Problem(cp.Minimize(10 - z[0] + cp.sqrt(np.array([4, 96]) @ z)))


def test_only_the_networks_adapter_and_the_papers_experiment_import_the_network():
    folders = {
        source.parent.relative_to(ROOT).as_posix()
        for source in (ROOT / "compare").rglob("*.py")
        if {"instances", "echelon"} & {name.split(".")[0] for name in imports_of(source)}
    }
    assert folders == {"compare/cases/network", "compare/paper"}


def packages_after(program, folder):
    command = [sys.executable, "-c", f"{program}\nimport sys; print(*sys.modules)"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stderr
    return {name.split(".")[0] for name in done.stdout.split()}


@pytest.mark.slow
def test_a_problem_is_solved_swept_and_reported_without_the_network(tmp_path):
    program = """
import cvxpy as cp
from compare import compare, save_figures, solve, sweep, write_report

z = cp.Variable(2, boolean=True)
problem = cp.Problem(cp.Minimize(10 - z[0] + cp.sqrt([4, 96] @ z)))
assert solve(problem).value == 10
for found in compare(problem, segments=1), sweep(problem, segments=[1, 2]):
    found.to_dict(), found.to_frame(), found._repr_html_()
    write_report(found, "page.html")
save_figures(found, "figures")
"""
    assert not packages_after(program, tmp_path) & {"instances", "echelon"}
    assert (tmp_path / "page.html").exists() and (tmp_path / "figures/accuracy.svg").exists()


def test_a_networks_user_does_not_wait_for_cvxpy(tmp_path):
    loaded = packages_after("from compare import *", tmp_path)
    assert "echelon" in loaded and not loaded & {"cvxpy", "matplotlib"}


def test_solve_has_the_parameters_of_both_its_forms():
    def defaults(function):
        return {name: p.default for name, p in inspect.signature(function).parameters.items()}

    ours, networks = defaults(compare.solve), defaults(echelon.solve)
    assert networks.items() <= ours.items()
    assert ours.keys() == networks.keys() | defaults(conic.solve).keys() - {"problem"}


def test_solve_takes_a_problem_as_conic_does(problem):
    ours, theirs = compare.solve(problem, "norm", gap=0.01), conic.solve(problem, "norm", gap=0.01)
    assert (type(ours), ours.value, ours.settings) == (type(theirs), 10, theirs.settings)


def test_solve_refuses_the_options_of_the_other_kind(problem):
    with pytest.raises(InputError, match="baseline applies to a network, not to a CVXPY problem"):
        compare.solve(problem, baseline="today")
    with pytest.raises(InputError, match="verbose applies to a CVXPY problem, not to a network"):
        compare.solve("paper", verbose=True)
    with pytest.raises(TypeError, match="colour"):
        compare.solve(problem, colour="red")


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - TAKE_ONE - TAKE_SEVERAL))
def test_a_function_that_cannot_take_a_problem_names_those_that_can(name, problem, tmp_path):
    function = getattr(compare, name)
    _, *others = inspect.signature(function).parameters.values()
    paths = [tmp_path / "file.html" for each in others if each.default is each.empty]
    with pytest.raises(InputError, match=REFUSAL):
        function(problem, *paths)
    for several in [problem], {"a": problem}:
        with pytest.raises(InputError, match=REFUSAL):
            function(several, *paths)


@pytest.mark.parametrize("name", sorted(TAKE_ONE))
def test_several_problems_are_refused_by_the_functions_that_take_one(name, problem):
    for several in [problem], {"a": problem}:
        with pytest.raises(InputError, match=REFUSAL):
            getattr(compare, name)(several, *["model.lp"] * (name == "export"))
