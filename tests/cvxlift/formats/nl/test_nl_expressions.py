"""The problem that is read has the file's values, in few atoms."""

import copy
import math
import pickle
import random
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest

from conic import InputError
from cvxlift.entries import entry_positions
from cvxlift.formats.nl import limits
from tests.cvxlift.formats.nl.writing import INF, evaluate, move_to, nl_bytes, read_bytes

BOUNDS = [(0.5, 2.0), (0.0, INF), (-2.0, 2.0), (-INF, -0.5)]
EXPONENTS = (2, 3, 4, 5, 6, 7.0, -1, -2, -3, 0, 1, 0.5, 1.5, -0.7, 0.123456)


def random_expression(rng, depth, variables):
    def part():
        return random_expression(rng, depth - 1, variables)

    if depth == 0 or rng.random() < 0.1:
        number = rng.choice([rng.randint(-3, 3), rng.uniform(-2, 3)])
        return f"v{rng.randrange(variables)}" if rng.random() < 0.8 else number
    positive = rng.choice([("+", ("abs", part()), 0.5), ("+", "v0", "v1")])
    match rng.randrange(9):
        case 0 | 1:
            return rng.choice(["+", "-", "*", "less"]), part(), part()
        case 2:
            return rng.choice(["sum", "min", "max"]), *(part() for _ in range(rng.randint(1, 5)))
        case 3:
            return rng.choice(["abs", "neg", "^2"]), part()
        case 4:
            return rng.choice(["sqrt", "log", "log10"]), positive
        case 5:
            return "/", part(), rng.choice([positive, "v3", -4])
        case 6:
            exponent = rng.choice(EXPONENTS)
            base = positive if exponent % 1 else rng.choice([positive, "v2", "v3", ("-", "v3", 1)])
            return rng.choice(["^", "^c"]), base, exponent
        case 7:
            small = ("min", part(), 2)
            return rng.choice([("exp", small), ("c^", 1.5, small), ("^", positive, "v2")])
    slopes = [rng.uniform(-2, 2) for _ in range(3)]
    low, high = sorted(rng.uniform(-2, 2) for _ in range(2))
    return "pl", [slopes[0], low, slopes[1], high, slopes[2]], part()


@pytest.mark.parametrize("encoding", ["text", "<", ">"])
@pytest.mark.slow
def test_random_models_have_the_values_of_a_plain_evaluator(encoding, tmp_path):
    rng, compared = random.Random(encoding), 0

    def function(variables):
        weights = {c: rng.uniform(-2, 2) for c in rng.sample(range(4), rng.randrange(4))}
        return random_expression(rng, 3, variables), weights

    def value(expression, weights):
        return evaluate(expression, point) + sum(w * point[c] for c, w in weights.items())

    for _ in range(40):
        defined, objective = [function(4), function(5)], function(6)
        rows = [(*function(6), -INF, 0.0) for _ in range(4)]
        content = nl_bytes(BOUNDS, [objective], rows, defined=defined, encoding=encoding)
        problem = read_bytes(tmp_path, content)
        point = [rng.uniform(max(low, -2), min(high, 2)) for low, high in BOUNDS]
        move_to(problem, point)
        for definition in defined:
            point.append(value(*definition))
        assert problem.objective.value == pytest.approx(value(*objective), rel=1e-9, abs=1e-9)
        for constraint in problem.constraints:
            for row, found in zip(entry_positions(constraint), constraint.expr.value, strict=True):
                assert found == pytest.approx(value(*rows[row][:2]), rel=1e-9, abs=1e-9)
                compared += 1
        # Wherever the file's functions have a value, CVXPY's must have one too.
        for part in (problem.objective.expr, *(each.expr for each in problem.constraints)):
            assert all(condition.value() for condition in part.domain)
    assert compared == 160


def minimised(folder, expression, bounds=BOUNDS, **more):
    return read_bytes(folder, nl_bytes(bounds, [(expression, {})], **more))


def atoms_in(expression):
    """Each nonlinear atom once, however often it is used."""
    found = {key: atom for part in expression.args for key, atom in atoms_in(part).items()}
    if expression.args and not expression.is_constant():
        is_product = isinstance(expression, cp.multiply)
        is_quotient = type(expression).__name__ == "DivExpression"
        if is_product or is_quotient or not expression.is_atom_affine():
            found[id(expression)] = expression
    return found


def sizes_of_atoms(problem):
    sizes = Counter()
    for atom in atoms_in(problem.objective.expr).values():
        name = type(atom).__name__.removesuffix("Approx")
        assert name not in sizes
        sizes[name] = atom.size
    return sizes


@pytest.mark.parametrize(
    ("expression", "atoms"),
    [
        (("/", ("*", ("exp", 1), ("-", "v0", ("neg", "v1"))), ("sqrt", 4)), {}),
        (("*", ("sum", "v0", 2, ("neg", "v0")), "v1"), {}),
        (("*", 0, ("log", "v0")), {}),
        (("sum", ("exp", "v0"), ("exp", "v1"), ("c^", 2, "v2")), {"exp": 3}),
        (("+", ("log", ("+", "v0", "v1")), ("log10", ("+", "v1", "v0"))), {"log": 1}),
        (("sum", ("*", ("*", 3, "v2"), "v2"), ("^", "v2", 2), ("^2", "v2")), {"Power": 1}),
        (("+", ("*", "v0", "v1"), ("*", "v1", ("*", 2, "v0"))), {"multiply": 1}),
        (("+", ("/", 2, "v0"), ("/", 5, "v0")), {"DivExpression": 1}),
        (("^", ("+", "v0", ("exp", "v2")), 3), {"exp": 1, "Power": 1}),
        (("^", ("-", "v0", 1), 3), {"multiply": 1, "Power": 1}),
        (("^", "v2", 4), {"Power": 1}),
        (("^", "v2", 6), {"abs": 1, "Power": 1}),
        (("pl", [1, -1, 2, 1, 3, 4, 0], "v2"), {"maximum": 3}),
    ],
)
def test_equal_nodes_are_one_entry_and_like_nodes_one_atom(expression, atoms, tmp_path):
    assert sizes_of_atoms(minimised(tmp_path, expression)) == atoms


def test_an_argument_holds_only_the_atoms_that_it_uses(tmp_path):
    problem = minimised(tmp_path, ("+", ("sqrt", ("log", "v0")), ("exp", "v1")))
    (root,) = (a for a in atoms_in(problem.objective.expr).values() if "Power" in type(a).__name__)
    assert [type(atom) for atom in atoms_in(root.args[0]).values()] == [cp.log]


def test_nodes_of_free_rows_and_unused_definitions_are_left_out(tmp_path):
    rows, defined = [(("log", "v2"), {}, -INF, INF)], [(("log", "v3"), {})]
    problem = minimised(tmp_path, ("log", "v0"), rows=rows, defined=defined)
    assert (sizes_of_atoms(problem), problem.constraints) == ({"log": 1}, [])


@pytest.mark.parametrize("exponent", [0.9999, 1.0001, 1e-9, -1e-9, 0.3, -1.2, 2048, -5000.5, 1e300])
def test_no_exponent_is_rounded(exponent, tmp_path):
    problem = minimised(tmp_path, ("^", "v0", float(exponent)))
    (atom,) = atoms_in(problem.objective.expr).values()
    assert float(atom.p_used) == exponent


def test_a_piecewise_linear_term_is_0_at_0_and_convex_if_its_slopes_rise(tmp_path):
    problem = minimised(tmp_path, ("pl", [-2, -1, 1, 3, 4], "v0"), [(-INF, INF)])
    for x, expected in {-3: -1 + 2 * 2, -1: -1, 0: 0, 3: 3, 5: 3 + 2 * 4}.items():
        move_to(problem, [x])
        assert problem.objective.value == expected
    assert problem.solve(cp.HIGHS) == pytest.approx(-1)


def nested(depth, wrap, expression="v0"):
    for level in range(depth):
        expression = wrap(expression, level)
    return expression


def test_sums_nest_without_limit(tmp_path):
    count = 5000
    chain = nested(count - 1, lambda inner, level: ("-", f"v{level + 1}", inner))
    problem = minimised(tmp_path, chain, [(0.0, 1.0)] * count)
    move_to(problem, range(count))
    assert problem.objective.value == count / 2


def test_the_deepest_nesting_that_is_read_stays_within_the_limit_of_recursion(tmp_path):
    def wrap(inner, _):  # the operator that takes the most levels in CVXPY
        return "^", ("sum", ("*", 0.01, inner), "v2", 0.5), -6

    expression = nested(limits.MOST_LEVELS, wrap, "v3")
    bounds = [(-INF, INF)] * 4
    problem = minimised(tmp_path, expression, bounds)
    for twin in (problem, pickle.loads(pickle.dumps(problem)), copy.copy(problem)):
        move_to(twin, [0, 0, 0.5, 1])
        assert twin.objective.value == pytest.approx(evaluate(expression, [0, 0, 0.5, 1]))
        assert not twin.is_dcp()
        assert str(twin)
    with pytest.raises(InputError, match=f"line .* nest more than {limits.MOST_LEVELS} deep"):
        minimised(tmp_path, wrap(expression, 0), bounds)


def test_a_long_list_has_a_maximum(tmp_path):
    problem = minimised(tmp_path, ("max", *(f"v{c}" for c in range(1001))), [(0.0, 9.0)] * 1001)
    for largest in (0, 500, 1000):
        move_to(problem, np.arange(1001) == largest)
        assert problem.objective.value == 1


def test_definitions_that_double_at_each_level_are_refused(tmp_path):
    defined = [(("+", ("exp", f"v{c}"), ("abs", f"v{c}")), {}) for c in range(25)]
    with pytest.raises(InputError, match=r"model\.nl: .* nest in too many ways"):
        minimised(tmp_path, "v25", [(0.0, 1.0)], defined=defined)


def test_definitions_that_expand_to_a_huge_matrix_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("cvxlift.formats.nl.reading.SPARE_COEFFICIENTS", 1000)
    defined = [(f"v{499 + c}", {c: math.pi}) for c in range(500)]
    with pytest.raises(InputError, match="defined variables expand to over"):
        minimised(tmp_path, "v999", [(0.0, 1.0)] * 500, defined=defined)
