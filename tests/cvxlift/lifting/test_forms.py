"""Minima, maxima, convex forms, typed cones and products of continuous variables."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import conic
from tests.curves import assert_optimum

EXTREMA = {
    "price breaks": lambda m, x: m.minimum(m.minimum(3 * x[0], 2 + 2 * x[0]), 6 + x[0] / 2),
    "two quantities": lambda m, x: m.maximum(2 * x[0] - x[1], x[1] + 1),
    "of a vector": lambda m, x: m.min(x) + 2 * m.max(x),
    "nested": lambda m, x: m.minimum(m.maximum(x[0], 2 * x[1]), 5 - x[2]),
    "abs": lambda m, x: m.abs(x[0] - 2 * x[1]) - m.abs(x[2] - 1),
    "under a root": lambda m, x: m.sqrt(m.minimum(x[0] + 2, 3 * x[1] + 4)),
    "of terms": lambda m, x: m.minimum(m.square(x[0]), m.exp(x[1] / 2)),
    "times a variable": lambda m, x: x[2] * m.maximum(x[0] - 1, 0),
}


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("term", EXTREMA.values(), ids=EXTREMA)
def test_minima_and_maxima_match_enumeration(term, sense):
    x, gain = cp.Variable(3, integer=True, bounds=[-1, 4]), np.array([1.3, 0.6, 0.2])
    points = np.array([p for p in itertools.product(range(-1, 5), repeat=3) if sum(p) == 5])
    best = min(sense * (term(np, p) - gain @ p) for p in points)
    problem = cp.Problem(cp.Minimize(sense * (term(cp, x) - gain @ x)), [cp.sum(x) == 5])
    assert_optimum(conic.solve(problem, time_limit=20), best)


def test_price_breaks_of_binaries_are_one_term_with_cuts():
    z = cp.Variable(3, boolean=True)
    load = z @ [2, 3, 6]
    cost = cp.minimum(3 * load, 2 + 2 * load, 9 + load) - z @ [3, 5, 13]
    model = conic.reformulate(cp.Problem(cp.Minimize(cost)))
    assert model.terms["treatment"].tolist() == ["cuts"]
    assert_optimum(model.solve(), 9 + 11 - 21)


CONVEX = {
    "a form": (lambda x, y, t: (x * x + x * y + y * y - 3 * x, []), -3),
    "an ellipse": (lambda x, y, t: (-x - y, [x * x + x * y + y * y <= 3]), -2),
    "a hyperbola": (lambda x, y, t: (x + 4 * t, [x * t >= 9, x >= 0]), 12),
    "its other branch": (lambda x, y, t: (-x - 4 * y, [x * y >= 9, x <= 0, y <= 0]), 12),
    "a cone": (lambda x, y, t: (t, [x * x + y * y <= t * t, x >= 3, y <= -4]), 5),
    "a rotated cone": (lambda x, y, t: (t + y, [x * x <= t * y, x >= 3, y >= 0]), 6),
}


@pytest.mark.parametrize(("model", "optimum"), CONVEX.values(), ids=CONVEX)
def test_convex_products_become_cones(model, optimum):
    cost, rows = model(cp.Variable(), cp.Variable(), cp.Variable(nonneg=True))
    exact = conic.reformulate(cp.Problem(cp.Minimize(cost), rows))
    assert_optimum(exact.solve(), optimum)


def test_a_cone_may_be_typed_with_powers():
    x, y, t = cp.Variable(), cp.Variable(), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(t), [x**2 + y**2 <= t**2, x >= 3, y <= -4])
    assert_optimum(conic.reformulate(problem).solve(), 5)


NONCONVEX = {
    "a rectangle": (lambda x, y: (-x * y, [x + 2 * y <= 4, x >= 0]), -2),
    "a saddle": (lambda x, y: (x * y, []), -15),
    "both branches": (lambda x, y: (x + y, [x * y >= 4]), -6),
    "a double cone": (lambda x, y: (y + x / 2, [x * x <= y * y, x >= 1]), -2.5),
    "an equation": (lambda x, y: (x + 4 * y, [x * y == 4, x >= 0]), 8),
    "a ring": (lambda x, y: (cp.abs(x) + 2 * cp.abs(y), [x * x + y * y >= 4]), 2),
    "a cubic": (lambda x, y: (x * x * x - 12 * x + y, []), -19),
    "a ratio": (lambda x, y: ((x + 4) / (y + 4), [x >= y + 1]), 9 / 8),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "minlp"])
@pytest.mark.parametrize(("model", "optimum"), NONCONVEX.values(), ids=NONCONVEX)
def test_other_products_are_proven_too(model, optimum, method):
    cost, rows = model(cp.Variable(bounds=[-3, 5]), cp.Variable(bounds=[-3, 5]))
    found = conic.solve(cp.Problem(cp.Minimize(cost), rows), method, time_limit=10)
    assert_optimum(found, optimum)
