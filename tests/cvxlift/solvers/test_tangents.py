"""Cuts of every kind hold at every true point, and touch the term."""

import itertools

import numpy as np
import pytest

from conic.extension import Extension
from conic.polymatroid import PolymatroidCuts
from cvxlift.affine import Affine
from cvxlift.solvers.matrix import Box
from cvxlift.solvers.tangents import Epigraph, Tangents
from cvxlift.terms.logarithm import Logarithm
from cvxlift.terms.power import RECIPROCAL, SQUARE
from cvxlift.terms.term import AppliedTerm, Lattice
from tests.curves import ONE_CURVATURE, SMOOTH, each_of

X, Z = Affine.of(1), Affine.of(2)  # column 0 is the term's


def separator(sample, **more):
    return Tangents([Epigraph(0, sample.term, X, sample.low, sample.high, **more)], 3)


def on_curve(sample, x, z=1.0):
    return np.column_stack([sample.plain(x), x, np.full(len(x), z)])


def assert_valid_and_touching(cuts, sample, points, touched):
    side, noise = sample.term.curvature, 1e-8 * np.abs(points[:, 0]).max()
    for point in touched:
        (cut,) = cuts.cuts(point - [side, 0, 0])
        assert cut.at(point) == pytest.approx(0, abs=noise)
        assert max(map(cut.at, points)) <= noise
        assert cuts.cuts(point + np.array([1e-6 * side, 0, 0])) == []
    first = cuts.first_cuts(Box(np.array([-np.inf, sample.low, 0]), np.array([np.inf, 9, 1])))
    assert max(cut.at(point) for cut in first for point in points) <= noise


@each_of(SMOOTH)
def test_tangents(sample):
    points = on_curve(sample, sample.grid(41))
    assert_valid_and_touching(separator(sample), sample, points, points[1::6])


@each_of(SMOOTH)
def test_secants_touch_between_whole_points(sample):
    sample = sample._replace(low=np.ceil(sample.low))
    points = on_curve(sample, np.arange(sample.low, sample.high + 1))
    between = 0.3 * points[:-1] + 0.7 * points[1:]
    cuts = separator(sample, lattice=Lattice(0.0, 1.0))
    assert_valid_and_touching(cuts, sample, points, [*points, *between])


@each_of(SMOOTH)
@pytest.mark.parametrize("off", [1.0, 2.5])
def test_perspective_cuts_touch_the_hull_of_on_and_off(sample, off):
    points, (closed,) = on_curve(sample, sample.grid(41)), on_curve(sample, np.array([off]), 0.0)
    mixed = 0.25 * points[1::6] + 0.75 * closed
    cuts = separator(sample, switch=Z, off=off)
    assert_valid_and_touching(cuts, sample, np.vstack([points, closed]), [*mixed, closed])


def test_a_pole_gets_a_cut_that_a_solver_can_take():
    cuts = Tangents([Epigraph(0, RECIPROCAL, X, 0.0, 10.0)], 2)
    (cut,) = cuts.cuts(np.array([5.0, 0.0]))
    assert cut.at(np.array([5.0, 0.0])) > 1
    assert np.abs(cut.weights).max() < 1e7
    assert max(cut.at(np.array([1 / x, x])) for x in np.geomspace(1e-6, 10, 99)) <= 1e-9


def test_cuts_follow_a_change_of_units():
    cuts, unit = Tangents([Epigraph(0, SQUARE, X + 1, -9, 9, Z, 1.0)], 3), np.array([8, 0.5, 1])
    point = np.array([0.0, 2.0, 0.5])
    (plain,), (scaled,) = cuts.cuts(point), cuts.in_units(unit).cuts(point / unit)
    assert plain.at(point) == pytest.approx(0.5 * 5**2 + 0.5 * 1**2)
    assert scaled.at(point / unit) == pytest.approx(plain.at(point) / 8)


def assert_polymatroid_cuts_hold_and_touch(term, argument, allowed):
    cuts = PolymatroidCuts({4: AppliedTerm(term, argument, 8.0)}, np.zeros(5))
    points = np.array([(*z, 0) for z in itertools.product((0, 1), repeat=4)], float)
    points = [x for x in points if allowed(argument.at(x))]
    for x in points:
        x[4] = 8 * term.value(argument.at(x))
    for x in points:
        (cut,) = cuts.cuts(x + np.array([0, 0, 0, 0, term.curvature]))
        assert cut.at(x) == pytest.approx(0, abs=1e-9)
        assert max(map(cut.at, points)) <= 1e-9
    return len(points)


@each_of(ONE_CURVATURE)
def test_polymatroid_cuts(sample):
    argument = Affine.of(range(4), [0.75, -0.5, 1.0, 0.25], 1.0)
    assert assert_polymatroid_cuts_hold_and_touch(sample.term, argument, np.isfinite) == 16


def test_polymatroid_cuts_of_a_term_that_has_no_value_at_some_sums():
    term, argument = Extension.of(Logarithm(), 1.0, 6.0), Affine.of(range(4), [3, -2, 5, 1.0])
    assert assert_polymatroid_cuts_hold_and_touch(term, argument, lambda x: 1 <= x <= 6) == 10
    assert term.value(np.array([0.0, 3.0, 12.0])) == pytest.approx([-1, np.log(3), np.log(6) + 1])
