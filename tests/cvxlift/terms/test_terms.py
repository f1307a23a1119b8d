"""Each term agrees with itself, and a new kind needs nothing but its own class."""

import itertools
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import compare
import conic
from conic.polymatroid import PolymatroidCuts
from cvxlift import terms
from cvxlift.affine import Affine
from cvxlift.terms.power import SQUARE_ROOT
from cvxlift.terms.term import AppliedTerm, Curvature, Term, TermVector
from piecewise import approximate
from piecewise.chords import Chords


@dataclass(frozen=True)
class Power(Term):
    noun, curvature, start = "power", Curvature.CONCAVE, 0.0
    p: float

    @classmethod
    def recognise(cls, expression):
        is_power = type(expression).__name__.startswith("Power")
        return cls(float(expression.p.value)) if is_power and 0.5 < expression.p.value < 1 else None

    def expression(self, argument):
        return cp.power(argument, self.p)

    def value(self, x):
        return np.maximum(x, 0.0) ** self.p

    def slope(self, x):
        return self.p * x ** (self.p - 1)

    def inverse(self, y):
        return np.maximum(y, 0.0) ** (1 / self.p)

    def with_slope(self, slope):
        return (slope / self.p) ** (1 / (self.p - 1))

    def balanced(self, low, high, segments):
        return np.linspace(low ** (self.p / 2), high ** (self.p / 2), segments + 1) ** (2 / self.p)


class Log1p(Term):
    """Unlike a root, it takes values under 0, and its domain does not start at 0."""

    noun, curvature, start = "logarithm", Curvature.CONCAVE, -0.5

    @classmethod
    def recognise(cls, expression):
        return cls() if isinstance(expression, cp.log1p) else None

    def expression(self, argument):
        return cp.log1p(argument)

    def value(self, x):
        return np.log1p(np.maximum(x, self.start))

    def slope(self, x):
        return 1 / (1 + x)

    def inverse(self, y):
        return np.maximum(np.expm1(y), self.start)

    def with_slope(self, slope):
        return 1 / slope - 1

    def balanced(self, low, high, segments):
        return np.geomspace(1 + low, 1 + high, segments + 1) - 1


every_term = pytest.mark.parametrize("term", [SQUARE_ROOT, Power(0.7), Log1p()], ids=repr)


@pytest.fixture
def new_kinds():
    terms.KINDS += [Power, Log1p]
    yield
    del terms.KINDS[-2:]


@every_term
def test_a_term_agrees_with_cvxpy_and_with_itself(term):
    x = term.start + np.geomspace(1e-2, 1e4, 9)
    variable = cp.Variable(9, value=x)
    assert type(term).recognise(term.expression(variable)) == term
    assert type(term).recognise(cp.square(variable)) is None
    assert term.value(x) == pytest.approx(term.expression(variable).value)
    assert term.rise(x, 1e-6) / 1e-6 == pytest.approx(term.slope(x), rel=1e-4)
    assert term.inverse(term.value(x)) == pytest.approx(x)
    assert term.with_slope(term.slope(x)) == pytest.approx(x)
    assert term.value(term.start - 1e-12) == term.value(term.start)


@every_term
def test_chords_lie_under_and_tangents_over_by_their_stated_error(term):
    x, chords = np.linspace(1, 90, 20_001), Chords.by_rule(term, 1, 90, 5)
    for line, side in ((chords, -1), (chords.parallel_tangents(), 1)):
        distance = side * (np.interp(x, line.points, line.values) - term.value(x))
        assert distance.min() >= -1e-12
        assert distance.max() == pytest.approx(line.max_error(), rel=1e-3)
    errors = [Chords.through(term, ends).max_error() for ends in itertools.pairwise(chords.points)]
    assert max(errors) < 1.1 * min(errors)


@every_term
def test_polymatroid_cuts_hold_and_touch(term):
    argument, factor = Affine.of(range(4), [3.0, -2.0, 5.0, 0.5], 2.0), 8.0
    cuts = PolymatroidCuts({4: AppliedTerm(term, argument, factor)}, np.zeros(5))
    points = np.array([(*z, 0) for z in itertools.product((0, 1), repeat=4)], float)
    points[:, 4] = [factor * term.value(argument.at(x)) for x in points]
    for x in points:
        (cut,) = cuts.cuts(x - [0, 0, 0, 0, 1])
        assert cut.at(x) == pytest.approx(0, abs=1e-12)
        assert max(map(cut.at, points)) <= 1e-12


def test_a_vector_applies_each_term_to_its_own_entry():
    nothing = Affine.of([])
    vector = TermVector([AppliedTerm(SQUARE_ROOT, nothing, 2.0), AppliedTerm(Log1p(), nothing)])
    assert vector.value(np.array([9.0, 1.0])) == pytest.approx([6, np.log(2)])
    assert vector.inverse(np.array([6.0, 0.0])) == pytest.approx([9, 0])
    assert vector.slope(np.array([1.0, 4.0]), np.array([1, 0])) == pytest.approx([0.5, 0.5])


def of_three_kinds(seed):
    """Three flows, at a power, a logarithm and a root. The optimum is at a vertex."""
    random = np.random.default_rng(seed)
    top, weight, fixed = random.uniform(1, 9, (3, 3))
    demand = random.uniform(0.2, 0.9) * top.sum()

    def cost(m, is_open, flow):
        own = flow[0] ** 0.7, m.log1p(flow[1] - 0.4), m.sqrt(flow[2] + 2 * is_open[0])
        return fixed @ is_open + sum(3 * w * each for w, each in zip(weight, own, strict=True))

    values = []
    for free, ends in itertools.product(range(3), itertools.product((0, 1), repeat=3)):
        flow = top * ends
        flow[free] += demand - flow.sum()
        if 0 <= flow[free] <= top[free]:
            values.append(cost(np, 1.0 * (flow > 0), flow))
    is_open, flow = cp.Variable(3, boolean=True), cp.Variable(3, nonneg=True)
    rows = [cp.sum(flow) == demand, flow <= cp.multiply(top, is_open)]
    return cp.Problem(cp.Minimize(cost(cp, is_open, flow)), rows), min(values)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_new_kinds_are_solved_approximated_and_compared(new_kinds, seed):
    problem, optimum = of_three_kinds(seed)
    found = conic.solve(problem)
    assert (found.status, found.value) == ("optimal", pytest.approx(optimum, rel=1e-6))
    under, over = (approximate(problem, 2, side=side) for side in ("under", "over"))
    assert optimum - under.error_bound <= under.solve().objective <= optimum + 1e-6
    assert optimum - 1e-6 <= over.solve().objective <= optimum + over.error_bound
    (row,) = compare.compare(problem, tolerance=1e-3).piecewise
    assert row.z1_prime == pytest.approx(optimum, rel=1e-3)


def test_a_kind_without_a_cone_is_refused_where_one_is_needed(new_kinds):
    z = cp.Variable(2, boolean=True, name="z")
    with pytest.raises(conic.InputError, match="has no exact cone"):
        conic.reformulate(cp.Problem(cp.Minimize((z @ [3, 4]) ** 0.7 - cp.sum(z))))
    with pytest.raises(conic.InputError, match="a power has no cone"):
        conic.solve(cp.Problem(cp.Minimize(cp.sum(z)), [(z @ [3, 4]) ** 0.7 == 3**0.7]))


def test_a_file_in_the_folder_is_all_that_a_kind_needs(tmp_path):
    folder = shutil.copytree(Path(terms.__file__).parents[1], tmp_path / "cvxlift") / "terms"
    source = (folder / "square_root.py").read_text(encoding="utf-8")
    (folder / "twin.py").write_text(source.replace("SquareRoot", "Twin"), encoding="utf-8")
    script = "from cvxlift.terms import KINDS; print(*(kind.__name__ for kind in KINDS))"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=tmp_path)
    assert done.stdout.split() == [b"SquareRoot", b"Twin"], done.stderr
