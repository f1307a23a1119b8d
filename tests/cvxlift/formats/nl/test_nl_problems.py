"""Variables, constraints, objectives and names."""

import codecs
import copy
import pickle

import cvxpy as cp
import pytest

import conic
from cvxlift.entries import entry_names, entry_positions, initial_values, values_by_name
from tests.cvxlift.formats.nl.writing import INF, move_to, nl_bytes, read_bytes

FREE = (-INF, INF)
# Maximise 1 + x + 5 y + 2 n with x + 4 y + n <= 7.5 and 1 <= x - y <= 2. With y = 1, x >= 2 leaves
# n = 1 and x = 2.5, for 10.5. With y = 0, n = 3 and x = 2 give 9.
SMALL = {
    "bounds": [(0.0, INF), (0.0, 1.0), (0.0, 3.0)],
    "objectives": [(1, {0: 1, 1: 5, 2: 2})],
    "rows": [(0, {0: 1, 1: 4, 2: 1}, -INF, 7.5), (0, {0: 1, 1: -1}, 1.0, 2.0)],
    "discrete": (1, 1, 0, 0, 0),
    "maximise": True,
}


def kinds(problem):
    return {variable.name(): entry_positions(variable) for variable in problem.variables()}


@pytest.mark.parametrize("encoding", ["text", "<", ">"])
def test_values_come_back_by_name(encoding, tmp_path):
    (tmp_path / "model.col").write_text("flow['São Paulo', 2]\nopen\ntrucks\n", encoding="utf-8")
    (tmp_path / "model.row").write_text("capacity\nband\nprofit\n")
    problem = read_bytes(tmp_path, nl_bytes(**SMALL, encoding=encoding))
    assert list(values_by_name(problem).values()) == [None] * 3
    assert conic.solve(problem).value == pytest.approx(10.5)
    expected = {"flow['São Paulo', 2]": 2.5, "open": 1, "trucks": 1}
    assert values_by_name(problem) == pytest.approx(expected)
    assert list(values_by_name(problem)) == list(expected)
    assert [entry_names(each) for each in problem.constraints] == [("capacity", "band"), ("band",)]


def test_names_survive_copies_and_are_numbers_without_their_files(tmp_path):
    problem = read_bytes(tmp_path, nl_bytes(**SMALL))
    for twin in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        assert list(values_by_name(twin)) == ["v0", "v1", "v2"]
        assert entry_names(twin.constraints[0]) == ("c0", "c1")
    assert entry_names(cp.Variable(2)) is entry_positions(cp.Variable(2)) is None


def test_files_saved_on_windows_are_the_same(tmp_path):
    (tmp_path / "model.col").write_bytes(codecs.BOM_UTF8 + b"x\r\ny\r\nn\r\n\r\n")
    content = codecs.BOM_UTF8 + (nl_bytes(**SMALL) + b"\n").replace(b"\n", b"\r\n")
    problem = read_bytes(tmp_path, content)
    assert problem.solve(cp.HIGHS) == pytest.approx(10.5)
    assert list(values_by_name(problem)) == ["x", "y", "n"]


@pytest.mark.parametrize("encoding", ["text", "<"])
def test_guesses_and_other_suffixes_do_not_change_the_problem(encoding, tmp_path):
    first = [
        *[("S", "iis", 0, 1, "priority"), ("", "ii", 2, 7)],
        *[("S", "iis", 5, 1, "scaling_factor"), ("", "id", 1, 0.5)],
        *[("S", "iis", 0, 0, "sosno")],
        *[("x", "i", 1), ("", "id", 0, -9.0), ("d", "i", 1), ("", "id", 1, 2.0)],
    ]
    problem = read_bytes(tmp_path, nl_bytes(**SMALL, first=first, encoding=encoding))
    assert problem.solve(cp.HIGHS) == pytest.approx(10.5)


@pytest.mark.parametrize("encoding", ["text", "<"])
def test_initial_values_are_kept_beside_the_variables(encoding, tmp_path):
    first = [("x", "i", 3), ("", "id", 2, -9.5), ("", "id", 0, INF), ("", "id", 4, 3.0)]
    bounds = [FREE, FREE, (0.0, 1.0), (0.0, 1.0), (0.0, 5.0)]
    content = nl_bytes(bounds, discrete=(1, 1, 0, 0, 0), first=first, encoding=encoding)
    problem = pickle.loads(pickle.dumps(read_bytes(tmp_path, content)))
    assert initial_values(problem) == {"v2": -9.5, "v4": 3.0}
    assert set(values_by_name(problem).values()) == {None}


def test_integers_come_last_in_each_group_of_columns(tmp_path):
    bounds = [(0.0, 5.0)] * 9
    bounds[3] = (0.0, 1.0)
    content = nl_bytes(bounds, nonlinear=(4, 6, 2), discrete=(1, 1, 1, 1, 1))
    expected = {"continuous": (0, 2, 4, 6), "binary": (3, 7), "integer": (1, 5, 8)}
    assert kinds(read_bytes(tmp_path, content)) == expected


def test_a_fixed_binary_stays_fixed(tmp_path):
    bounds, objective = [(0.0, 0.0), (1.0, 1.0), FREE], (0, {0: -1, 1: 2, 2: -4})
    problem = read_bytes(tmp_path, nl_bytes(bounds, [objective], discrete=(3, 0, 0, 0, 0)))
    assert kinds(problem) == {"binary": (0, 1, 2)}
    assert conic.solve(problem).value == pytest.approx(2 - 4)


@pytest.mark.parametrize(
    "model",
    [
        {"bounds": [(2.0, 1.0)]},
        {"bounds": [(0.2, 0.8)], "discrete": (0, 1, 0, 0, 0)},
        {"bounds": [(2.0, 3.0)], "discrete": (1, 0, 0, 0, 0)},
        {"bounds": [FREE], "rows": [(0, {0: 1}, 2.0, 1.0)]},
        {"bounds": [FREE], "rows": [(3, {}, -INF, 1.0)]},
    ],
)
def test_an_impossible_model_is_infeasible_and_not_damaged(model, tmp_path):
    assert conic.solve(read_bytes(tmp_path, nl_bytes(**model))).status == "infeasible"


def test_without_an_objective_0_is_minimised_and_unused_variables_get_values(tmp_path):
    problem = read_bytes(tmp_path, nl_bytes([(2.0, 2.0), (3.0, 3.0)], discrete=(0, 1, 0, 0, 0)))
    assert conic.solve(problem).value == 0
    assert values_by_name(problem) == pytest.approx({"v0": 2, "v1": 3})


def test_the_first_of_several_objectives_is_taken(tmp_path):
    content = nl_bytes([FREE], [(1, {0: 2}), (("exp", "v0"), {0: 7})])
    with pytest.warns(UserWarning, match="2 objectives: the first is taken"):
        problem = read_bytes(tmp_path, content)
    move_to(problem, [3])
    assert problem.objective.value == 7


def test_rows_are_grouped_by_relation_and_linear_ones_kept_apart(tmp_path):
    sides = [(1.0, 1.0), (-INF, 1.0), (0.0, 1.0), FREE]
    rows = [(part, {0: 1}, *side) for part in (("exp", "v0"), ("*", 2, "v0")) for side in sides]
    problem = read_bytes(tmp_path, nl_bytes([FREE], rows=rows))
    found = {
        entry_positions(each): (type(each).__name__, each.expr.is_affine())
        for each in problem.constraints
    }
    assert found == {
        (0,): ("Equality", False),
        (1, 2): ("Inequality", False),
        (2,): ("Inequality", False),
        (4,): ("Equality", True),
        (5, 6): ("Inequality", True),
        (6,): ("Inequality", True),
    }
