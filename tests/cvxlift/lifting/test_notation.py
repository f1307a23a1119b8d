"""Labels read as what the user typed, and mean the same."""

import inspect
import random
import re
import time

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from cvxlift.lifting.notation import LONGEST_TEXT, describe

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def names():
    """CVXPY's functions, and variables that have values."""
    values = {"a": 1.3, "b": 0.7, "x": [0.4, 2.1], "y": [1.7, 0.9], "X": [[2, 0.5], [0.3, 1.1]]}
    variables = {
        name: cp.Variable(np.shape(value), name=name, value=np.array(value))
        for name, value in values.items()
    }
    variables["s"] = cp.Variable(name="s", nonneg=True)
    return vars(cp) | variables | {"np": np, "sparse": sparse, "p": cp.Parameter(name="p")}


@pytest.mark.parametrize(
    "text",
    [
        *("sqrt(x)", "x ** 0.7", "x ** 2", "x ** -0.5", "a ** p", "2 ** x", "inv_pos(x)"),
        *("10 / (1 + y @ x)", "a - b", "a - (b + 1)", "a - 2 * b", "x - 1", "2 * x", "p * x / 3"),
        *("-(a + b)", "-a ** 2", "(-a) ** 2", "(a ** 2) ** 3", "a / (2 * b)", "a * -b", "-a * b"),
        *("sum(X)", "sum(X, axis=0)", "max(X, axis=1, keepdims=True)", "cumsum(X, axis=1)"),
        *("norm(x)", "norm(x, 3)", "norm(X, axis=0)", "sum_squares(x - 1)"),
        *("pos(x)", "neg(x)", "minimum(a, b)", "maximum(x, 1, y)", "multiply(x, y)", "log1p(a)"),
        *("x[0]", "x[-1]", "X[:, 1]", "x[::-1]", "x[[1, 0]]", "(x + y)[:1]", "X.T", "(X @ X).T"),
        *("hstack([a, x])", "outer(x, y)", "vec(X, order='F')", "diag(x)", "huber(x, 2)"),
        *("X + x", "X + X[:1]", "sum_largest(x, 1)", "geo_mean(x)", "1e+12 * a", "1234567 * a"),
        *("vdot(x, y)", "perspective(exp(a), s)", "transpose(X, axes=(1, 0))"),
        *("a <= b", "x <= 1", "sum(x) >= 2", "a + 1 == b", "X >> 0", "SOC(a, x)"),
    ],
)
def test_what_is_typed_comes_back(text, names):
    assert describe(eval(text, names)) == text


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("square(2.0 * x)", "(2 * x) ** 2"),
        ("a + -3 * b", "a - 3 * b"),
        ("((a * b)) + (a + (b))", "a * b + a + b"),
        ("np.array([1.0, 2.5]) @ x", "[1, 2.5] @ x"),
        ("np.ones((40, 2)) @ x", "[...] @ x"),
        ("sparse.eye_array(2) @ x", "[...] @ x"),
        ("quad_form(x, psd_wrap(np.eye(2)))", "quad_form(x, [[1, 0], [0, 1]])"),
        ("gmatmul(np.eye(2), Variable(2, name='w', pos=True))", "gmatmul([[1, 0], [0, 1]], w)"),
        ("FiniteSet(a, [1, 2])", "FiniteSet(a, [1, 2])"),
        ("broadcast_to(x, (3, 2))", "x"),
        ("transforms.indicator([a <= 1])", "indicator([a <= 1])"),
    ],
)
def test_what_cvxpy_does_not_keep_has_one_spelling(typed, shown, names):
    assert describe(eval(typed, names)) == shown


def test_an_atom_may_name_itself(names):
    curve = cp.exp(names["x"] + 1)
    curve.label_name = "tariff"
    assert describe(2 * curve) == "2 * tariff(x + 1)"


SCALARS = (
    *("{s} + {s}", "{s} - {s}", "{s} * {s}", "{s} / {s}", "-{s}", "{n} * {s}", "{s} - {n}"),
    *("{n} / {s}", "{s} ** 2", "abs({s}) ** 0.7", "2 ** {s}", "inv_pos({s})", "pos({s})"),
    *("neg({s})", "minimum({s}, {s})", "{v} @ {v}", "{v}[1]", "sum({v})", "norm({v})"),
    *("sum_squares({v})", "norm({v}, 1)", "max({v})"),
)
VECTORS = (
    *("{v} + {s}", "{s} - {v}", "{v} - {v}", "{s} * {v}", "{v} / {s}", "{v} / {v}", "-{v}"),
    *("{v} * {n}", "multiply({v}, {v})", "X.T @ {v}", "{v} @ X", "{v}[::-1]", "square({v})"),
    *("hstack([{s}, {s}])", "sum(X - {v}, axis=1)", "maximum({v}, {n})", "outer({v}, {v})[0]"),
)


def random_text(pick, kind, depth):
    """Of a number, a scalar or a vector, with every bracket."""
    if kind == "n":
        return f"({pick.choice([-3, -0.5, 2, 1.25])})"
    if not depth or pick.random() < 0.15:
        return pick.choice("ab" if kind == "s" else "xy")
    form = pick.choice(SCALARS if kind == "s" else VECTORS)
    return f"({re.sub(r'{(.)}', lambda part: random_text(pick, part[1], depth - 1), form)})"


def test_the_text_has_the_value_of_the_expression(names):
    compared = 0
    for seed in range(400):
        pick = random.Random(seed)
        typed = random_text(pick, pick.choice("sv"), 3)
        expression = eval(typed, names)
        shown = describe(expression)
        if "..." not in shown and np.isfinite(expression.value).all():
            assert eval(shown, names).value == pytest.approx(expression.value), (typed, shown)
            assert "+ -" not in shown
            compared += 1
    assert compared > 350


def applied(atom, names):
    """To whichever of some usual arguments it takes."""
    for arguments in (
        *("x", "X", "x, y", "X, X", "x, X", "x, 2", "X, 1", "x, a", "x, 0.5", "x, 1, 2"),
        *("[x, y]", "[[X, X]]", "X, (4, 1)", "a, (2,)", "X, 0, 1", "X, (1, 0)", "X, (2, 1), 0"),
        *("np.eye(2), X", "x, np.ones(2)", "np.ones(2), x", "x, np.ones(2), np.zeros(2)"),
    ):
        try:
            made = atom(*eval(f"[{arguments}]", names))
        except Exception:  # CVXPY refuses arguments with errors of many kinds
            continue
        if isinstance(made, cp.Expression):
            yield made


def test_no_atom_shows_what_a_user_would_not_type(names):
    atoms = [
        atom
        for name, atom in vars(cp.atoms).items()
        if (inspect.isfunction(atom) or inspect.isclass(atom)) and not name.startswith("_")
    ]
    shown = [[describe(made) for made in applied(atom, names)] for atom in atoms]
    assert sum(map(bool, shown)) > 0.9 * len(atoms)
    for text in (text for texts in shown for text in texts):
        assert not re.search(r"promote|broadcast|wrap|None, False|\+ -|\d\.0\b|\n|np\.", text)
        for function in re.findall(r"([\w.]+)\(", text):
            assert function[0].islower() and hasattr(cp, function), text


@pytest.mark.parametrize(
    ("grow", "times"),
    [
        (lambda e: cp.sqrt(e), 3000),
        (lambda e: e[::-1], 3000),
        (lambda e: cp.maximum(e, e), 200),
        (lambda e: cp.hstack([e] * 20_000), 1),
    ],
    ids=["deep", "deep on the left", "shared", "wide"],
)
def test_a_huge_expression_gives_one_line_quickly(grow, times, names):
    expression = names["x"]
    for _ in range(times):
        expression = grow(expression)
    began = time.process_time()
    shown = describe(expression)
    assert time.process_time() - began < 1
    assert LONGEST_TEXT // 2 < len(shown) <= LONGEST_TEXT and shown.endswith(" ...")
