"""A model that leaves the toolkit keeps its optimum, though a bound stands for "no limit"."""

import math

import cvxpy as cp
import pytest

from conic import reformulate
from tests.cvxlift.formats.test_model_file_names import loaded


def cases(far):
    """Each problem with its optimum. The binaries' part is least at -6."""
    x, y = cp.Variable(bounds=[-far, far]), cp.Variable(bounds=[0, far])
    z = cp.Variable(2, boolean=True)
    rest = cp.sqrt([4, 9] @ z) - 8 * z[0]
    filled = math.sqrt(min(far, 1e8)) + 8 - math.sqrt(13)
    return [
        (cp.Problem(cp.Minimize(cp.square(x + 40) + x + rest)), -46.25),
        (cp.Problem(cp.Minimize(cp.square(x) / far - x + rest)), -far / 4 - 6),
        (cp.Problem(cp.Minimize(y + 900 * cp.inv_pos(y) + rest)), 54),
        (cp.Problem(cp.Maximize(20 * cp.sqrt(y) - y - rest)), 106),
        (cp.Problem(cp.Maximize(cp.sqrt(y) - rest), [y <= 1e8 * z[1]]), filled),
    ]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["norm", "auto"])
@pytest.mark.parametrize("far", [1e6, 1e9])
def test_the_file_and_the_problem_have_the_optimum(far, method, tmp_path):
    for problem, optimum in cases(far):
        written = reformulate(problem, method)
        written.export(tmp_path / "model.lp")
        model = loaded(tmp_path / "model.lp")
        model.optimize()
        assert model.getObjVal() == pytest.approx(optimum, rel=1e-5)
        assert written.problem.solve(cp.SCIP) == pytest.approx(optimum, rel=1e-5)
