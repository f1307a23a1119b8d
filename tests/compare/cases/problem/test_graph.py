"""A problem's fingerprint, and its way through workers and the store."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from scipy import sparse

from compare.cases.problem.case import ProblemCase
from echelon_support.stack import deep_stack


def built(
    weight=3.0, variance=9, power=0.5, top=5, row=0, entry=2.0, alpha=0.3, name=None, **changes
):
    z = cp.Variable((2, 3), name=name, **{changes.get("kind", "boolean"): True})
    x, y = cp.Variable(2, bounds=[0, top]), cp.Variable(2, bounds=[0, 5])
    limit = cp.Variable(bounds=[0, cp.Parameter(value=changes.get("limit", 1.0))])
    cost = cp.Parameter(value=weight) * cp.sum(cp.power(z @ np.array([variance, 16, 11]), power))
    cost += cp.sum(z[row]) + cp.huber(limit, changes.get("width", 1)) + cp.sum(x - 2 * y)
    rows = [
        cp.sum(z, axis=changes.get("axis", 0)) == 1,
        sparse.csr_array([[entry, 0], [0, 1]]) @ (y if changes.get("swapped") else x) <= 4,
        cp.PowCone3D(x[0], x[1], y[0], alpha),
        x[0] == 1 if changes.get("equal") else x[0] <= 1,
    ]
    return cp.Problem(changes.get("sense", cp.Minimize)(cost), rows)


def fingerprint(problem):
    return ProblemCase(problem).fingerprint()


def test_ids_names_and_solutions_are_not_in_the_fingerprint():
    solved = built(name="z")
    for variable in solved.variables():
        variable.save_value(np.ones(variable.shape))
    assert fingerprint(built()) == fingerprint(built()) == fingerprint(solved)


def test_every_number_and_all_structure_are_in_the_fingerprint():
    changes = {"weight": 3.0000001, "variance": 10, "power": 0.25, "top": 6, "row": 1, "entry": 3.0}
    changes |= {"alpha": 0.4, "limit": 2.0, "width": 2, "axis": 1, "kind": "integer"}
    changes |= {"swapped": True, "equal": True, "sense": cp.Maximize}
    problems = [built(), *(built(**{name: value}) for name, value in changes.items())]
    assert len(set(map(fingerprint, problems))) == len(problems)


def test_the_fingerprint_follows_a_parameter_and_sees_the_middle_of_a_long_vector():
    x, weights = cp.Variable(5000), cp.Parameter(5000, value=np.ones(5000))
    case = ProblemCase(cp.Problem(cp.Minimize(weights @ x)))
    before = case.fingerprint()
    weights.value = 1.0 + 1e-12 * (np.arange(5000) == 2500)
    assert case.fingerprint() != before


@pytest.mark.slow
def test_a_deep_and_shared_expression_is_hashed_and_pickled():
    @deep_stack()
    def chain(last):
        stock = x = cp.Variable(bounds=[0, 1])
        for period in range(300):
            stock = 0.9 * stock - (last if period == 0 else 1) * x
        return cp.Problem(cp.Minimize(stock))

    case = ProblemCase(chain(1))
    assert pickle.loads(pickle.dumps(case)).fingerprint() == case.fingerprint()
    assert case.fingerprint() != fingerprint(chain(2))


def test_new_variables_do_not_take_the_ids_of_a_problem_that_has_arrived(monkeypatch):
    sent = pickle.dumps(ProblemCase(built()))
    monkeypatch.setattr(ID_COUNTER, "count", 1)  # as in a new process
    arrived = pickle.loads(sent).problem
    assert cp.Variable().id > max(variable.id for variable in arrived.variables())
