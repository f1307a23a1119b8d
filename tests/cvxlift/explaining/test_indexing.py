"""A formula with an index gives each like rewrite its own function."""

import itertools
import re
from collections import Counter, defaultdict

import cvxpy as cp
import numpy as np
import pytest

import conic
import piecewise
from cvxlift.affine import Affine
from cvxlift.explaining.grouping import grouped
from cvxlift.explaining.indexing import Indexer
from tests.typed_terms import FAMILIES, TypedTerms


def table(indices, values):
    if not indices.shape[1]:
        return values[0]
    keys = (row[0] if len(row) == 1 else tuple(row) for row in indices.tolist())
    return defaultdict(float, zip(keys, values, strict=True))


def value_of(text, known, longest):
    """Of a sum such as `sum_i a[j, i] * x[i] - 2`, as Python reads it."""
    total = 0.0
    for part in re.split(r" (?=[+-] )(?![^\[]*\])", text):
        sign, letters, body = re.fullmatch(r"([+-]?) ?(?:sum_(\w|\{.*?\}) )?(.*)", part).groups()
        letters = re.findall(r"\w+", letters or "")
        for values in itertools.product(range(longest), repeat=len(letters)):
            total += eval(f"{sign}({body})", known | dict(zip(letters, values, strict=True)))
    return total


def check(model, counts):
    width = len(model._model.cost)
    names, groups = grouped(model._lifted, model._rewrites(), width)
    x, data = np.random.default_rng(0).uniform(1, 2, width), {}
    known = {f.symbol.at().text: table(f.index, x[f.columns]) for f in names.families}
    longest = 1 + max(f.index.max(initial=0) for f in names.families)
    for group in groups:
        letters = [names.indices[letter] for letter in "jkl"[: group.indices.shape[1]]]
        assert len({*map(tuple, group.indices.tolist())}) == len(group.members)
        for key, part in group.members[0].parts.items():
            functions = [each.parts[key] for each in group.members]
            indexer = Indexer(names, group.indices, letters, data)
            if isinstance(part, list):
                indexer = indexer.along(list(map(len, functions)), names.indices["m"])
                functions = [entry for entries in functions for entry in entries]
            elif not isinstance(part, Affine):
                continue
            text = indexer.function(functions).text
            known |= {d.symbol.at().text: table(d.indices, d.values) for d in data.values()}
            for function, row in zip(functions, indexer.index.tolist(), strict=True):
                own = {each.text: at for each, at in zip(indexer.letters, row, strict=True)}
                size = abs(function.constant) + 2 * np.abs(function.weights).sum()
                found = value_of(text, known | own, longest)
                assert found == pytest.approx(function.at(x), abs=1e-5 * size), text  # six digits
                counts["functions"] += 1
                counts["indexed"] += len(functions) > 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*backend")
def test_generated_problems():
    counts = Counter()
    for seed in range(0, len(FAMILIES), 2):
        problem = TypedTerms(("binary", "mixed")[seed // 2 % 2], seed).build()
        for rewrite in (conic.reformulate, piecewise.approximate):
            try:
                model = rewrite(problem)
            except conic.InputError:
                continue
            check(model, counts)
            assert model.explain().to_dict()["rewrites"]
    assert counts["functions"] > 150
    assert counts["indexed"] > 50


WEIGHTS = np.arange(1.0, 21).reshape(4, 5)
SHAPES = {
    "neighbours": lambda z, x: cp.log(2 + x[1:] - x[:-1]),
    "a shuffle": lambda z, x: cp.multiply(z[[2, 0, 3, 1], 0], x[:4]),
    "a triangle": lambda z, x: cp.hstack([z[i, j] * x[j] for i in range(4) for j in range(i)]),
    "both axes": lambda z, x: cp.sqrt(cp.sum(cp.multiply(WEIGHTS, z)) + x),
    "the same entries": lambda z, x: cp.sqrt(WEIGHTS @ x),
    "zeros": lambda z, x: cp.sqrt(cp.sum(cp.multiply(WEIGHTS % 3, z), axis=0) + WEIGHTS[0] % 2),
    "a form": lambda z, x: cp.sqrt(cp.quad_form(x, WEIGHTS.T @ WEIGHTS + np.eye(5)) + 4),
}


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_ways_to_index(shape):
    z, x = cp.Variable((4, 5), boolean=True, name="z"), cp.Variable(5, bounds=[0, 1], name="x")
    counts = Counter()
    check(piecewise.approximate(cp.Problem(cp.Minimize(cp.sum(shape(z, x))))), counts)
    assert counts["indexed"] >= 4
