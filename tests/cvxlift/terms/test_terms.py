"""Each term agrees with itself and with CVXPY, and a new kind needs nothing but its own file."""

import itertools
import math
import shutil
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import compare
import conic
from cvxlift import terms
from cvxlift.affine import ONE, Affine
from cvxlift.terms.division import DIVISION
from cvxlift.terms.logarithm import Logarithm
from cvxlift.terms.power import SQUARE_ROOT, Power
from cvxlift.terms.table import Tabulated
from cvxlift.terms.term import AppliedTerm, Curvature, TermVector
from piecewise import approximate
from piecewise.chords import Chords
from tests.curves import ALL, ATOMS, ONE_CURVATURE, SMOOTH, each_of


@each_of(ALL)
def test_values_agree_with_numpy_and_cvxpy(sample):
    x = sample.grid(37)
    assert sample.term.value(x) == pytest.approx(sample.plain(x))
    assert sample.typed(cp.Variable(37, value=x)).value == pytest.approx(sample.plain(x))


@each_of(ATOMS)
def test_a_term_writes_the_atom_that_it_recognises(sample):
    term, x = sample.term, cp.Variable(9, value=sample.grid(9))
    written = term.expression(x, cp)
    assert written.value == pytest.approx(sample.plain(x.value))
    assert written.is_convex() == (term.curvature == Curvature.CONVEX)
    assert written.is_concave() == (term.curvature == Curvature.CONCAVE)
    assert type(term).recognise(cp.huber(x)) is None
    assert bool(sample.typed(x).domain) == math.isfinite(term.start)
    assert term.value(term.start - 1e-12) == term.value(term.start) or math.isinf(term.start)


@each_of(SMOOTH)
def test_slopes_are_derivatives(sample):
    term, x = sample.term, sample.grid(12)[1:-1]
    slopes = (sample.plain(x + 1e-6) - sample.plain(x - 1e-6)) / 2e-6
    assert term.slope(x) == pytest.approx(slopes, rel=1e-5)
    assert term.rise(x, 0.25) == pytest.approx(sample.plain(x + 0.25) - sample.plain(x))
    assert term.with_slope(slopes, x - 0.1, x + 0.2) == pytest.approx(x, abs=1e-4)


@each_of(ONE_CURVATURE)
def test_tangents_touch_and_never_cross(sample):
    term, x, at = sample.term, sample.grid(901), sample.grid(19)[1:]
    slopes, heights = term.tangent(at)
    above = sample.plain(x)[:, None] - heights - slopes * (x[:, None] - at)
    size = np.abs(sample.plain(x)).max()
    assert (term.curvature * above).min() >= -1e-9 * size
    assert heights == pytest.approx(sample.plain(at), abs=1e-9 * size)


@each_of(ALL)
def test_images_are_tight_and_preimages_and_slopes_are_safe(sample):
    term, random = sample.term, np.random.default_rng(0)
    ranges = np.sort(random.uniform(sample.low, sample.high, (8, 2)))
    for low, high in [(sample.low, sample.high), *ranges]:
        x = np.linspace(low, high, 9001)
        y, (bottom, top) = sample.plain(x), term.image(low, high)
        assert bottom - 1e-12 <= y.min() <= y.max() <= top + 1e-12 * abs(top)
        assert (bottom, top) == pytest.approx((y.min(), y.max()), abs=5e-3)
        first, last = term.preimage(y.min(), y.max())
        assert first - 1e-12 <= low < high <= last + 1e-12
        (least, most), steps = term.slopes(low, high), np.diff(y) / np.diff(x)
        assert least - 1e-6 <= steps.min() <= steps.max() <= most + 1e-6


@each_of({name: each for name, each in ATOMS.items() if isinstance(each.term, Power)})
def test_a_powers_cone_is_its_convex_side(sample):
    term = sample.term
    w, u, v, share = term.cone(Affine.of(0), Affine.of(1), ONE)
    for x, shift in itertools.product(sample.grid(8)[1:], (-0.01, 0.01)):
        point = np.array([sample.plain(x) * (1 + shift), x])
        is_inside = abs(w.at(point)) <= u.at(point) ** share * v.at(point) ** (1 - share)
        assert is_inside == (shift * term.curvature > 0)


@each_of(SMOOTH)
def test_balanced_chords_err_alike_and_less_than_even_ones(sample):
    term = sample.term
    even, chords = (
        Chords.by_rule(term, sample.low, sample.high, 8, rule) for rule in ("paper", "balanced")
    )
    errors = [Chords.through(term, ends).max_error() for ends in itertools.pairwise(chords.points)]
    assert len(errors) == 8
    assert max(errors) < 1.2 * np.median(errors)
    assert max(errors) <= even.max_error() * (1 + 1e-9)


def test_a_division_has_no_finite_image_across_its_pole():
    low, high = np.array([[2, -4, -1, 0], [4, -2, 2, 2]], float)
    bottom, top = DIVISION.image(low, high)
    assert bottom.tolist() == [0.25, -0.5, -math.inf, 0.5]
    assert top.tolist() == [0.5, -0.25, math.inf, math.inf]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_greatest_or_least_of_lines_is_a_table(sign):
    random, x = np.random.default_rng(0), np.linspace(-30, 30, 241)
    for count in [1, 2, 3, 4, 7] * 8:
        slopes, levels = random.integers(-3, 4, (2, count)).astype(float)
        table = Tabulated.greatest_of(slopes.tolist(), levels.tolist(), sign)
        expected = sign * (sign * (levels + slopes * x[:, None])).max(axis=1)
        assert table.value(x) == pytest.approx(expected)
        assert table.expression(x, np) == pytest.approx(expected)


def test_a_jump_has_its_lesser_value():
    table = Tabulated((0.0, 0.0, 4.0, 4.0, 8.0), (0.0, 3.0, 7.0, 5.0, 6.0))
    assert table.value(np.array([0, 1e-9, 2, 4 - 1e-9, 4, 8])) == pytest.approx([0, 3, 5, 7, 5, 6])
    assert table.image(1.0, 6.0) == (4, 7)
    assert table.nearest_jump(np.array([1.0, 3.0])).tolist() == [0, 4]
    assert table.curvature == Curvature.MIXED


def test_a_vector_applies_each_term_to_its_own_entry():
    nothing = Affine.of([])
    vector = TermVector(
        [AppliedTerm(SQUARE_ROOT, nothing, 2.0), AppliedTerm(Logarithm(1), nothing)]
    )
    assert vector.value(np.array([9.0, 1.0])) == pytest.approx([6, np.log(2)])
    assert vector.value(np.array([1.0, 9.0]), np.array([1, 0])) == pytest.approx([np.log(2), 6])
    assert vector.slope(np.array([4.0, 1.0])) == pytest.approx([0.5, 0.5])
    ends = np.array([6.0, 0.0])
    assert vector.preimage(ends, ends).ravel() == pytest.approx([9, 0, 9, 0])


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
def test_kinds_together_are_solved_approximated_and_compared(seed):
    problem, optimum = of_three_kinds(seed)
    found = conic.solve(problem)
    assert (found.status, found.value) == ("optimal", pytest.approx(optimum, rel=1e-6))
    under, over = (approximate(problem, 2, side=side) for side in ("under", "over"))
    assert optimum - under.error_bound <= under.solve().objective <= optimum + 1e-6
    assert optimum - 1e-6 <= over.solve().objective <= optimum + over.error_bound
    (row,) = compare.compare(problem, tolerance=1e-3).piecewise
    assert row.z1_prime == pytest.approx(optimum, rel=1e-3)


NEW_KIND = """
import numpy as np

from cvxlift.terms.term import Curvature, Term


class TimesExponential(Term):
    noun, curvature, start = "x exp(x)", Curvature.CONVEX, 0.0

    @classmethod
    def recognise(cls, expression):
        return cls() if type(expression).__name__ == "xexp" else None

    def value(self, x):
        return np.maximum(x, 0.0) * np.exp(x)

    def slope(self, x):
        return (1 + x) * np.exp(x)
"""
ITS_USE = """
import cvxpy as cp, conic

x = cp.Variable(2, bounds=[0, 2])
model = cp.Problem(cp.Maximize(cp.sum(cp.xexp(x))), [cp.sum(x) == 3])
found = conic.solve(model)
print(found.status, found.value, conic.choosing.lift(model).terms[0].term.noun)
"""


@pytest.mark.slow
def test_a_file_in_the_folder_is_all_that_a_kind_needs(tmp_path):
    folder = shutil.copytree(Path(terms.__file__).parents[1], tmp_path / "cvxlift") / "terms"
    (folder / "times_exponential.py").write_text(NEW_KIND, encoding="utf-8")
    command = [sys.executable, "-c", ITS_USE]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    status, value, noun = done.stdout.strip().split(maxsplit=2)
    assert (status, noun) == ("optimal", "x exp(x)")
    assert float(value) == pytest.approx(2 * math.e**2 + math.e)
