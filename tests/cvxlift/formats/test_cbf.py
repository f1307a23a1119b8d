"""CBF files follow the format's rules, and PICOS reads and solves them to the known optimum."""

import itertools
import math
import re
from dataclasses import replace

import cvxpy as cp
import numpy as np
import picos
import pytest
from scipy import sparse

from compare import export
from conic import InputError, reformulate
from cvxlift.formats.model_files import write_model
from cvxlift.solvers.matrix import to_matrices
from echelon import solve
from piecewise import approximate

ORDER = ["VER", "OBJSENSE", "VAR", "INT", "CON", "OBJACOORD", "OBJBCOORD", "ACOORD", "BCOORD"]
PRICES, VARIANCES = np.array([3.0, 1, 2, 4]), np.array([4.0, 25, 11, 1])
PICKS = [np.array(z) for z in itertools.product((0, 1), repeat=4) if sum(z) >= 2]

# PICOS's reader writes its own constraints with < and >, and then warns of them.
pytestmark = pytest.mark.filterwarnings("ignore:::picos")


def sections(path):
    """The lines under each keyword, once the file is shown to follow the format's rules."""
    text = path.read_bytes().decode("ascii")
    assert text.endswith("\n")
    assert all(len(line) <= 509 and line.isprintable() for line in text.split("\n"))
    found = {}
    for item in text.split("\n\n"):
        lines = list(itertools.dropwhile(lambda line: line.startswith("#"), item.splitlines()))
        if lines:
            assert lines[0] not in found
            found[lines[0]] = [line.split(" ") for line in lines[1:]]
    assert list(found) == [keyword for keyword in ORDER if keyword in found]
    assert list(found)[:3] == ORDER[:3]

    sizes = {"CON": 0}
    for keyword in {"VAR", "CON"} & found.keys():
        (total, count), *cones = found[keyword]
        assert int(count) == len(cones)
        assert all(kind in ("F", "L=", "L+", "Q") and int(size) > 0 for kind, size in cones)
        sizes[keyword] = int(total)
        assert sizes[keyword] == sum(int(size) for _, size in cones)
    axes = {"INT": ["VAR"], "OBJACOORD": ["VAR"], "ACOORD": ["CON", "VAR"], "BCOORD": ["CON"]}
    for keyword in axes.keys() & found.keys():
        (count,), *entries = found[keyword]
        shape = [sizes[axis] for axis in axes[keyword]]
        places = {tuple(map(int, entry[: len(shape)])) for entry in entries}
        assert len(places) == len(entries) == int(count) > 0
        assert all(
            0 <= at < size for place in places for at, size in zip(place, shape, strict=True)
        )
        values = [float(value) for entry in entries for value in entry[len(shape) :]]
        assert len(values) == (0 if keyword == "INT" else len(entries))
        assert all(math.isfinite(value) and value for value in values)
    return found


def solved(path):
    """The optimum, and the values by name."""
    sections(path)
    problem, blocks, _, _ = picos.import_cbf(str(path))
    assert problem.solve(solver="scip", duals=False).claimedStatus == "optimal"
    names = re.findall(r"^# (\d+) (.*)$", path.read_text(), re.M)
    values = np.ravel(blocks[0].np)
    assert [int(index) for index, _ in names] == list(range(len(values)))
    return problem.value, {name: values[int(index)] for index, name in names}


def is_infeasible(path):
    """Of the relaxation, since PICOS fails when SCIP has no solution."""
    sections(path)
    problem, *_ = picos.import_cbf(str(path))
    answer = problem.continuous_relaxation().solve(solver="cvxopt", primals=None)
    return answer.problemStatus == "infeasible"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.cbf"


def write(problem, path, **changes):
    model = replace(to_matrices(problem), **changes)
    return write_model(model, [f"x{column}" for column in range(len(model.cost))], path)


def test_a_small_file_line_by_line(path):
    x = cp.Variable(2, "x", integer=[(1,)], bounds=[np.array([-np.inf, 0.5]), np.array([7, 3.5])])
    problem = cp.Problem(cp.Maximize(x[0] / 3 + 5), [x[0] + 2 * x[1] == 4])
    size = write(problem, path)
    assert path.read_text().split("\n\n") == [
        "VER\n1",
        "OBJSENSE\nMAX",
        "VAR\n2 1\nF 2",
        "INT\n1\n1",
        "CON\n4 2\nL= 1\nL+ 3",
        "OBJACOORD\n1\n0 0.3333333333333333",
        "OBJBCOORD\n5.0",
        "ACOORD\n5\n0 0 -1.0\n0 1 -2.0\n1 1 1.0\n2 0 -1.0\n3 1 -1.0",
        "BCOORD\n4\n0 4.0\n1 -1.0\n2 7.0\n3 3.0",
        "# The name of each variable, after its index:\n# 0 x0\n# 1 x1\n",
    ]
    assert (size.variables, size.binaries, size.constraints, size.nonzeros) == (2, 1, 4, 5)
    assert solved(path)[0] == pytest.approx(2 / 3 + 5)


@pytest.mark.parametrize("method", ["norm", "cuts"])
@pytest.mark.parametrize("sense", [1, -1])
def test_a_root_of_binaries_with_a_constant(path, method, sense):
    z = cp.Variable(4, "z", boolean=True)
    cost = PRICES @ z + 2 * cp.sqrt(VARIANCES @ z) + 100
    objective = cp.Minimize(cost) if sense > 0 else cp.Maximize(-cost)
    reformulate(cp.Problem(objective, [cp.sum(z) >= 2]), method).export(path)
    costs = [PRICES @ pick + 2 * math.sqrt(VARIANCES @ pick) + 100 for pick in PICKS]
    value, values = solved(path)
    assert value == pytest.approx(sense * min(costs), rel=1e-6)
    assert [round(values[f"z({at})"]) for at in range(4)] == PICKS[np.argmin(costs)].tolist()
    assert "Q" in dict(sections(path)["CON"][1:])


def test_a_cone_inside_a_cone(path):
    z = cp.Variable(4, "z", boolean=True)
    cost = cp.norm(cp.hstack([cp.sqrt(VARIANCES @ z), PRICES @ z - 1]))
    reformulate(cp.Problem(cp.Minimize(cost), [cp.sum(z) >= 2])).export(path)
    least = min(math.hypot(math.sqrt(VARIANCES @ pick), PRICES @ pick - 1) for pick in PICKS)
    assert solved(path)[0] == pytest.approx(least, rel=1e-5)
    assert [kind for kind, _ in sections(path)["CON"][1:]].count("Q") >= 2


def test_bounds_of_every_kind_and_a_rotated_cone(path):
    n = cp.Variable(2, "n", integer=True, bounds=[-3.5, 6.5])
    fixed, below = (
        cp.Variable(name="fixed", bounds=[2.5, 2.5]),
        cp.Variable(name="below", bounds=[-1e30, 0]),
    )
    free = cp.Variable(name="free")
    cost = n[0] - n[1] + fixed - below + cp.square(free + 40) + free
    reformulate(cp.Problem(cp.Minimize(cost))).export(path)
    value, values = solved(path)
    assert value == pytest.approx(-3 - 6 + 2.5 + 0.25 - 40.5, rel=1e-5)
    assert [values[name] for name in ("n(0)", "n(1)", "fixed")] == pytest.approx([-3, 6, 2.5])
    assert "e+30" not in path.read_text()


@pytest.mark.parametrize("encoding", ["multiple-choice", "incremental", "logarithmic", "sos2"])
def test_a_piecewise_model_is_a_milp(path, encoding):
    x = cp.Variable(name="x", bounds=[0, 16])
    problem = cp.Problem(cp.Minimize(cp.sqrt(x)), [x >= 6])
    approximate(problem, breakpoints=[1, 4, 9], encoding=encoding).export(path)
    assert solved(path)[0] == pytest.approx(2 + 2 / 5)  # on the chord from (4, 2) to (9, 3)
    assert "Q" not in dict(sections(path)["CON"][1:])


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"method": "conic"}, {"segments": 2}])
def test_a_network(network, path, options):
    written = export(network, path, **options)
    expected = solve(network, presolve=False, **options).objective
    value, values = solved(path)
    assert value == pytest.approx(expected, rel=1e-6)
    assert len(values) == written.size.variables  # so no two share a name
    assert sum(v for name, v in values.items() if name.startswith("supply(")) == pytest.approx(
        400 / written.demand_unit
    )


def test_the_command_writes_it(echelon, path):
    code, shown, _ = echelon("export", "paper", path)
    (variables, _), *_ = sections(path)["VAR"]
    assert code == 0
    assert f"with {int(variables):,} variables" in shown


@pytest.mark.parametrize(
    ("changes", "optimum"),
    [
        ({"rhs": np.array([3.0, np.inf])}, -9),
        ({"rhs": np.array([3.0, -np.inf])}, None),
        ({"rhs": np.array([np.inf, 2.0])}, None),
        ({"lower": np.array([0.0, 6.0]), "upper": np.array([9.0, 5.0])}, None),
        ({"inequalities": 0, "cone_sizes": (1,)}, -2),
        ({"rows": sparse.csr_array(([1, 0.5, 0.5, 0], [0, 1, 1, 0], [0, 1, 4]))}, -2),
        ({"rows": sparse.csr_array((2, 2))}, None),
        ({"cost": np.zeros(2)}, 0),
    ],
)
def test_rows_that_the_format_cannot_hold_as_they_are(path, changes, optimum):
    x = cp.Variable(2, integer=True, bounds=[0, 9])
    write(cp.Problem(cp.Minimize(-x[1]), [x[0] == 3, x[1] <= 2]), path, **changes)
    assert is_infeasible(path) if optimum is None else solved(path)[0] == pytest.approx(optimum)


def test_without_rows_or_costs_only_the_structure_is_written(path):
    write(cp.Problem(cp.Minimize(0 * cp.Variable())), path)
    assert list(sections(path)) == ["VER", "OBJSENSE", "VAR"]


def test_text_stays_inside_its_comment(path):
    x = cp.Variable(3, integer=True, bounds=[1, 2])
    names = ["a\nOBJSENSE\r\nMAX", "東京\0", "x" * 600 + " OBJBCOORD"]
    write_model(to_matrices(cp.Problem(cp.Minimize(cp.sum(x)))), names, path, names)
    value, values = solved(path)
    assert value == pytest.approx(3)
    assert list(values)[:2] == [r"a\nOBJSENSE\r\nMAX", r"\u6771\u4eac\x00"]


@pytest.mark.parametrize("suffix", [".cbf", ".lp"])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sos2": (np.arange(3),)}, "special ordered sets .* an encoding with binaries"),
        ({"separator": object()}, "other terms: piecewise.approximate"),
        ({"relations": object()}, "other terms: piecewise.approximate"),
        ({"cost": np.array([1, np.inf, 1])}, "not a finite number"),
        ({"offset": 1e20}, "which solvers read as infinite"),
    ],
)
def test_a_refusal_leaves_an_earlier_file_alone(tmp_path, suffix, changes, cause):
    (path := tmp_path / f"model{suffix}").write_text("earlier")
    with pytest.raises(InputError, match=cause):
        write(cp.Problem(cp.Minimize(cp.sum(cp.Variable(3, nonneg=True)))), path, **changes)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_a_term_without_a_second_order_cone_is_refused(path):
    x = cp.Variable(bounds=[0, 3])
    with pytest.raises(InputError, match=r"no second-order cone.*piecewise\.approximate"):
        reformulate(cp.Problem(cp.Minimize(cp.exp(x) - 2 * x))).export(path)
    assert list(path.parent.iterdir()) == []
