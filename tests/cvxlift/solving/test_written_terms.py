"""What a reformulation shows of its terms, and hands to other solvers."""

import re

import cvxpy as cp
import numpy as np
import pyscipopt
import pytest

import conic
import piecewise
from tests.curves import ALL, each_of, tilted

LOADS, GAINS = np.array([2, 3, 6]), np.array([1.0, 2.5, 3.0])
POINTS = np.array(np.meshgrid(*[[0, 1]] * 3)).reshape(3, -1).T


def of_load(typed, plain=None):
    z = cp.Variable(3, boolean=True, name="z")
    best = ((plain or typed)(POINTS @ LOADS) - POINTS @ GAINS).min()
    return cp.Problem(cp.Minimize(typed(LOADS @ z) - GAINS @ z)), best


def switched(typed):
    x, z = cp.Variable(nonneg=True), cp.Variable(boolean=True)
    return cp.Problem(cp.Minimize(typed(x) + z), [x <= 9 * z])


def logit():
    z = cp.Variable(3, boolean=True)
    return cp.Problem(cp.Maximize((GAINS * LOADS) @ z / (2 + LOADS @ z))), 25.5 / 11


def order_quantity():
    z, q = cp.Variable(2, boolean=True), cp.Variable(bounds=[1, 9])
    return cp.Problem(cp.Minimize(z @ [9, 16] / q + q - z @ [5, 7])), 10 - 12


WITH_CONES = {
    "concave power": lambda: of_load(lambda x: x**0.7),
    "convex power": lambda: of_load(lambda x: x**1.5 / 5),
    "reciprocal": lambda: of_load(lambda x: 9 / (1 + x) + x),
    "queue": lambda: of_load(lambda x: x / (12 - x)),
    "price breaks": lambda: of_load(
        lambda x: cp.minimum(x, 2 + x / 3), lambda x: np.minimum(x, 2 + x / 3)
    ),
    "table": lambda: tilted(ALL["zigzag"], -1),
    "perspective": lambda: (switched(lambda x: cp.square(x - 3)), 1),
    "logit": logit,
    "order quantity": order_quantity,
}


def optimum_of_file(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParam("limits/time", 20)
    model.optimize()
    assert model.getStatus() == "optimal"
    return model.getObjVal()


@pytest.mark.parametrize("method", ["auto", "norm"])
@pytest.mark.parametrize("build", WITH_CONES.values(), ids=WITH_CONES)
def test_other_solvers_get_the_same_optimum(build, method, tmp_path):
    problem, optimum = build()
    model = conic.reformulate(problem, method)
    assert model.problem.is_dcp()
    assert model.problem.solve(cp.SCIP) == pytest.approx(optimum, abs=1e-4)
    assert problem.objective.value == pytest.approx(optimum, abs=1e-4)
    model.export(tmp_path / "model.lp")
    assert optimum_of_file(tmp_path / "model.lp") == pytest.approx(optimum, abs=1e-4)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("name", "sense"), [("exp", 1), ("softplus", 1), ("log", -1), ("log1p", -1), ("entropy", -1)]
)
def test_a_convex_term_without_a_cone_stays_an_atom_and_has_no_file(name, sense, tmp_path):
    problem, optimum = tilted(ALL[name], sense)
    model = conic.reformulate(problem)
    assert model.problem.solve(cp.CLARABEL) == pytest.approx(optimum, rel=1e-6)
    assert problem.objective.value == pytest.approx(optimum, rel=1e-6)
    with pytest.raises(conic.InputError, match=r"no second-order cone.*piecewise.approximate"):
        model.export(tmp_path / "model.lp")


def test_the_way_out_for_a_term_that_only_cuts_hold(tmp_path):
    problem, optimum = of_load(lambda x: 2 * cp.log1p(x), lambda x: 2 * np.log1p(x))
    with pytest.raises(conic.InputError, match=r"^log1p\(.*held by cuts"):
        _ = conic.reformulate(problem).problem
    rough = piecewise.approximate(problem, 32)
    rough.export(tmp_path / "model.mps")
    for value in (rough.problem.solve(cp.HIGHS), optimum_of_file(tmp_path / "model.mps")):
        assert value == pytest.approx(optimum, abs=rough.error_bound)


def test_labels_are_distinct_and_in_the_users_notation():
    x, z = cp.Variable(2, bounds=[1, 4], name="x"), cp.Variable(2, boolean=True, name="z")
    own = [piecewise.function(f, x[0]) for f in (lambda v: v**0.3, lambda v: v**0.4)]
    parts = [(x + 1) ** 0.7, 5 / (x + 2), cp.minimum(x, 2), cp.log(x), cp.log(x), -cp.exp(x), *own]
    parts += [x[0] * x[1], (z @ [1, 2]) / x[0], piecewise.table(x, [0, 2, 5], [0, 3, 4])]
    labels = piecewise.approximate(cp.Problem(cp.Minimize(sum(map(cp.sum, parts))))).terms["term"]
    assert len(labels) >= 19
    assert labels.is_unique
    assert not re.search(r"Promote|Approx|Expression|Curve|reshape|var\d", " ".join(labels))


@each_of({name: ALL[name] for name in ("log", "exp", "own convex", "s-curve", "zigzag")})
@pytest.mark.parametrize("sense", [1, -1])
def test_a_reformulation_can_be_shown(sample, sense):
    model = piecewise.approximate(tilted(sample, sense)[0], breakpoints="adaptive")
    (row,) = model.terms.itertuples()
    assert row.term in model._repr_html_()
    (bars, *_) = vars(model._picture()).values()
    assert np.isfinite(bars[f"0: {row.term}"])
