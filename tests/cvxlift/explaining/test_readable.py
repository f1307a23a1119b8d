"""With the method "norm", `problem` is made of the user's own variables and constraints."""

from collections import Counter

import cvxpy as cp
import numpy as np
import pytest

import conic
from tests.typed import Typed
from tests.typed_terms import FAMILIES, TypedTerms

D = np.array([9.0, 16.0, 4.0])


def pooling(unit=1.0, *, in_a_loop=False):
    x = cp.Variable((3, 2), boolean=True, name="x")
    roots = (
        [cp.sqrt(unit * D @ x[:, j]) for j in range(2)] if in_a_loop else [cp.sqrt(unit * D @ x)]
    )
    cost = 2 * x[0, 0] + 9 * x[1, 1] + sum(map(cp.sum, roots)) / unit**0.5
    return cp.Problem(cp.Minimize(cost), [cp.sum(x, axis=1) == 1]), x


def is_readable(written, problem):
    """The scaled form has no variable with a name but the user's."""
    new = {v.id: v for v in written.variables()}
    for variable in problem.variables():
        del new[variable.id]
    return bool(new) and all(v.name() != f"var{v.id}" for v in new.values())


@pytest.mark.parametrize("in_a_loop", [False, True])
def test_the_users_constraints_and_a_norm_for_each_root(in_a_loop):
    problem, x = pooling(in_a_loop=in_a_loop)
    written = conic.reformulate(problem, "norm").problem
    own, *cones = written.constraints
    assert own is problem.constraints[0]
    assert [str(cone).partition("(")[2] for cone in cones] == [
        f"[3. 4. 2.] * x[0:3, {j}], 2) <= t[{j}]" for j in range(2)
    ]
    assert written.solve(cp.SCIP) == pytest.approx(2 + 29**0.5)
    assert x.value.round().tolist() == [[1, 0]] * 3


@pytest.mark.parametrize("unit", [1e-8, 1e10])
def test_numbers_far_from_1_are_still_scaled(unit):
    problem, _ = pooling(unit)
    written = conic.reformulate(problem, "norm").problem
    assert not is_readable(written, problem)
    assert written.solve(cp.SCIP) == pytest.approx(2 + 29**0.5, rel=1e-5)


def test_what_cvxpy_would_drop_is_kept():
    z, idle = cp.Variable(3, boolean=True, bounds=[[1, 0, 0], [1, 1, 1]]), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sqrt(D @ z + idle - idle)))
    written = conic.reformulate(problem, "norm").problem
    assert is_readable(written, problem)
    assert written.solve(cp.SCIP) == pytest.approx(3)
    assert idle.value is not None
    impossible = cp.Problem(problem.objective, [0 * z[0] >= 1])
    assert conic.reformulate(impossible, "norm").problem.solve(cp.SCIP) == np.inf


def test_a_convex_term_without_a_cone_stays_an_atom():
    x = cp.Variable(name="x")
    problem = cp.Problem(cp.Minimize(cp.exp(x) - 2 * x))
    written = conic.reformulate(problem, "norm").problem
    assert is_readable(written, problem)
    assert written.solve(cp.CLARABEL) == pytest.approx(2 - 2 * np.log(2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*backend")
def test_generated_problems_keep_their_optimum():
    counts = Counter()
    cases = [Typed("binary", seed) for seed in range(19)]
    for case in cases + [TypedTerms("binary", seed) for seed in range(len(FAMILIES))]:
        problem = case.build()
        try:
            written = conic.reformulate(problem, "norm").problem
        except conic.InputError:
            continue
        has_atoms = {cp.exp, cp.log, cp.entr, cp.logistic} & set(written.atoms())
        if has_atoms or not is_readable(written, problem):  # SCIP takes no exponential cone
            continue
        assert written.is_dcp()
        value = written.solve(cp.SCIP)
        if case.best is None:
            assert written.status == "infeasible", case
        else:
            point = {v.name(): v.value.round() for v in problem.variables()}
            assert case.cost_at(point, 1e-9) == pytest.approx(case.best, rel=1e-6), case
            assert case.sense * value == pytest.approx(case.best, rel=1e-4, abs=1e-4), case
        counts[type(case)] += 1
    assert counts[Typed] >= 10, counts
    assert counts[TypedTerms] >= 5, counts
