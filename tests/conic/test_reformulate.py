"""Exact reformulations against enumeration, and what they refuse."""

import itertools
import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from conic import reformulate
from conic.polymatroid import PolymatroidCuts
from cvxlift.affine import Affine
from cvxlift.solvers.matrix import Box
from cvxlift.terms.power import SQUARE_ROOT
from cvxlift.terms.term import AppliedTerm
from instances import InputError, load_instance
from tests.problems import assert_proven, of_binaries

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "tests" / "data" / "reference"
WAYS = [("norm", "scip"), ("cuts", "scip"), ("cuts", "highs"), ("auto", None), ("auto", "HiGHS")]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(27))
def test_every_method_and_solver_agrees_with_enumeration(seed):
    problem, _, optimum = of_binaries(seed)
    for method, solver in WAYS:
        assert_proven(problem, reformulate(problem, method).solve(solver=solver), optimum)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(27, 36))
@pytest.mark.parametrize("method", ["norm", "auto"])
def test_the_dcp_problem_has_the_same_optimum_in_cvxpy(seed, method):
    problem, z, optimum = of_binaries(seed, least_money=1.0)  # its objective keeps the user's unit
    dcp = reformulate(problem, method).problem
    assert dcp.is_dcp()
    dcp.solve(cp.SCIP, scip_params={"separating/maxroundsroot": 3})
    if optimum is None:
        assert dcp.status == "infeasible"
    else:
        z.value = z.value.round()
        assert problem.objective.value == pytest.approx(optimum, rel=1e-6)
        assert dcp.value == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_a_cut_holds_at_every_binary_point_and_is_exact_at_its_own(seed):
    random = np.random.default_rng(seed)
    weights = random.uniform(-9, 9, 6) * 10.0 ** random.integers(-3, 4, 6)
    constant = -weights[weights < 0].sum() + seed % 2
    whole, part = Affine.of(range(6), weights, constant), Affine.of([4, 1], [2.0, 5.0])
    sums = {6: AppliedTerm(SQUARE_ROOT, whole), 7: AppliedTerm(SQUARE_ROOT, part)}
    separator = PolymatroidCuts(sums, random.random(8))
    points = np.array([(*z, 0, 0) for z in itertools.product((0, 1), repeat=6)], float)
    for x in points:
        x[6:] = np.sqrt([max(whole.at(x), 0), part.at(x)])
        assert separator.repaired(x * (np.arange(8) < 6)) == pytest.approx(x, abs=1e-6)
    cuts = separator.cuts(np.r_[random.random(6), 0, 0])
    assert len(cuts) == 2
    for cut in cuts:
        assert max(map(cut.at, points)) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("fixed", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_binaries_that_a_box_fixes_keep_their_share_of_the_root(fixed):
    argument = Affine.of(range(4), [3.0, -2.0, 5.0, -1.0], 4.0)
    separator = PolymatroidCuts({4: AppliedTerm(SQUARE_ROOT, argument)}, np.zeros(5))
    inside = separator.within(Box(np.r_[fixed, 0.0, 0, 0], np.r_[fixed, 1.0, 1, 9]))
    for free in itertools.product((0, 1), repeat=2):
        x = np.r_[fixed, free, 0.0]
        assert inside.repaired(x)[4] == pytest.approx(argument.at(x) ** 0.5)


TEN_RETAILERS = [
    line.split(",")[:2]
    for line in (REFERENCE / "optima.csv").read_text().split()
    if line.startswith("5-3-5-10_")
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "optimum"), TEN_RETAILERS)
def test_the_papers_model_as_printed_reaches_the_reference_optima(name, optimum):
    paper_model = runpy.run_path(str(ROOT / "examples" / "paper_model.py"))["paper_model"]
    exact = reformulate(paper_model(load_instance(REFERENCE / name)))
    solution = exact.solve(time_limit=300)
    assert (solution.status, solution.value) == ("optimal", pytest.approx(float(optimum), rel=1e-6))
    assert exact.roots.treatment.str.startswith("nested cones").sum() == 2 * 3


@pytest.fixture
def z():
    return cp.Variable(3, boolean=True, name="z")


WEIGHTS = np.array([9.0, 16.0, 11.0])


def solved(objective, constraints=(), **options):
    return reformulate(cp.Problem(objective, list(constraints))).solve(**options)


def test_the_problem_is_not_changed_and_parameters_count_at_their_values(z):
    weights, price = cp.Parameter(3, value=WEIGHTS), cp.Parameter(value=2.0)
    problem = cp.Problem(cp.Minimize(price * cp.sqrt(weights @ z)), [cp.sum(z) >= 2])
    text, exact = str(problem), reformulate(problem)
    assert exact.solve().value == pytest.approx(2 * 20**0.5)
    assert z.value.tolist() == [1, 0, 1]
    assert (str(problem), problem.is_dcp(), problem.status) == (text, False, None)
    weights.value = np.array([1.0, 3.0, 9.0])
    assert reformulate(problem).solve().value == pytest.approx(4)
    with pytest.raises(InputError, match="changed since"):
        exact.solve()


def test_the_frame_has_each_root_with_its_range(z):
    x = cp.Variable(name="x", bounds=[0, 4])
    cost = cp.sum(cp.sqrt(cp.hstack([WEIGHTS @ z, z[0] + 1]))) - cp.sqrt(x)
    frame = reformulate(cp.Problem(cp.Minimize(cost), [cp.sum(z) == 1]), "norm").roots
    assert frame.treatment.tolist() == ["norm", "norm", "left to CVXPY"]
    assert frame[["low", "high"]][:2].values.tolist() == [[9, 16], [1, 2]]
    assert frame.root.str.startswith("sqrt(").all()


def test_signs_that_differ_by_entry_put_each_root_on_its_side(z):
    x = cp.Variable(bounds=[0, 100])
    cost = np.array([1, -4]) @ cp.sqrt(cp.hstack([WEIGHTS @ z, x])) + x
    assert solved(cp.Minimize(cost), [cp.sum(z) >= 1]).value == pytest.approx(3 - 4 * 2 + 4)


@pytest.mark.parametrize("solver", ["scip", "highs"])
def test_a_root_in_an_equality_is_held_from_both_sides(z, solver):
    stock = cp.Variable()
    rows = [stock == cp.sqrt(WEIGHTS @ z)]
    assert solved(cp.Minimize(cp.abs(stock - 4.9)), rows, solver=solver).value == pytest.approx(0.1)


def test_a_definite_form_of_continuous_variables_is_a_norm():
    x, covariance = cp.Variable(2), np.array([[2.0, 1.0], [1.0, 2.0]])
    for form in (cp.quad_form(x, covariance), x @ x + cp.square(cp.sum(x))):
        assert solved(cp.Minimize(cp.sqrt(form)), [cp.sum(x) == 2]).value == pytest.approx(6**0.5)


def test_a_symmetric_and_a_diagonal_variable_get_their_values(z):
    symmetric, diagonal = cp.Variable((2, 2), symmetric=True), cp.Variable((2, 2), diag=True)
    rows = [
        symmetric >= np.array([[1, 2], [0, 3]]),
        cp.diag(diagonal) >= np.array([4, 5]),
        z[0] == 1,
    ]
    cost = cp.sum(symmetric) + cp.trace(diagonal) + cp.sqrt(WEIGHTS @ z)
    assert solved(cp.Minimize(cost), rows).value == pytest.approx(8 + 9 + 3)
    assert symmetric.value.tolist() == [[1, 2], [2, 3]]
    assert cost.value == pytest.approx(20)


@pytest.mark.parametrize("solver", ["scip", "highs"])
class TestEachSolver:
    def test_unbounded_and_infeasible_are_told_apart(self, z, solver):
        gain, root = cp.Variable(integer=True), cp.sqrt(WEIGHTS @ z)
        for limit, status in ((4.0, "unbounded"), (2.9, "infeasible")):
            found = solved(cp.Maximize(gain), [cp.sum(z) >= 1, root <= limit], solver=solver)
            assert (found.status, found.value, found.bound, z.value) == (status, None, None, None)

    def test_a_solution_that_fits_only_within_the_tolerance_is_refused(self, z, solver):
        rows = [cp.sqrt(WEIGHTS @ z) <= 5 - 1e-8]
        found = solved(cp.Maximize(np.array([3, 4, 2]) @ z), rows, solver=solver)
        assert (found.status, found.value) == ("optimal", 5)

    @pytest.mark.parametrize("forbidden", [1e15, 1e20, 1e30])
    def test_a_prohibitive_cost_is_avoided_or_paid(self, z, solver, forbidden):
        cost = cp.Minimize(np.array([forbidden, 2, 1]) @ z + cp.sqrt(WEIGHTS @ z))
        for least, optimum in ((1, 1 + 11**0.5), (3, forbidden)):
            found = solved(cost, [cp.sum(z) >= least], solver=solver)
            assert (found.status, found.value) == ("optimal", pytest.approx(optimum))

    def test_a_loose_big_m_does_not_leak(self, z, solver):
        flow = cp.Variable(3, nonneg=True)
        rows = [cp.sum(flow) >= 1, flow <= 1e9 * z]
        found = solved(cp.Minimize(cp.sqrt(WEIGHTS @ z) + cp.sum(flow)), rows, solver=solver)
        assert (found.status, found.value) == ("optimal", pytest.approx(4))

    def test_options_and_the_log_reach_the_solver(self, z, solver, capfd):
        with pytest.raises(InputError, match="does not take the option speed=9"):
            solved(cp.Minimize(cp.sqrt(WEIGHTS @ z)), solver=solver, solver_options={"speed": 9})
        assert not capfd.readouterr().out
        solved(cp.Minimize(cp.sqrt(WEIGHTS @ z)), [z[0] + z[1] >= 1], solver=solver, verbose=True)
        assert "presolv" in capfd.readouterr().out.lower()


def test_plain_cones_are_refused_on_highs(z):
    exact = reformulate(cp.Problem(cp.Minimize(cp.sqrt(WEIGHTS @ z))), "norm")
    with pytest.raises(InputError, match="HiGHS takes no cones: use method='cuts'"):
        exact.solve(solver="highs")
    with pytest.raises(InputError, match="solver must be one of scip, highs, or an installed"):
        exact.solve(solver="glop")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda x, z: cp.sqrt(x + z[0]), r"sqrt\(x \+ z\[0\]\) has no exact cone.*adaptive"),
        (lambda x, z: cp.sqrt(z[0] - z[1]), "can fall to -1.*at least 0"),
        (lambda x, z: z[0] + cp.log(x + 1), r"^log\(x \+ 1\) has no exact cone.*not binary"),
        (lambda x, z: z[0] + 2 * x**0.25, r"^x \*\* 0.25 has no exact cone.*conic.solve"),
        (lambda x, z: x * (x + z[0]), "neither factor is binary"),
        (lambda x, z: z[0] * x, "leave unbounded"),
        (lambda x, z: -cp.exp(x), r"^exp\(x\) has no exact cone"),
        (lambda x, z: -cp.lambda_max(cp.diag(x + z)), "^lambda_max.* has no rewrite where it"),
        (lambda x, z: cp.Parameter(name="p") * x, "parameter p has no value"),
    ],
)
def test_a_refusal_shows_the_expression_and_the_way_out(z, term, message):
    with pytest.raises(InputError, match=message):
        reformulate(cp.Problem(cp.Minimize(term(cp.Variable(nonneg=True, name="x"), z))))
