"""Polylines lie on the side that they claim, by no more than their stated error."""

import numpy as np
import pytest

from cvxlift.terms.table import Tabulated
from piecewise.breakpoints import placed
from piecewise.chords import Chords
from tests.curves import ALL, ONE_CURVATURE, each_of


def assert_under(sample, line, side):
    """Or over, for a `side` of -1."""
    x = np.unique([*sample.grid(), *line.points, *getattr(sample.term, "points", ())])
    x = x[(x >= sample.low) & (x <= sample.high)]
    y = sample.plain(x)
    distance, noise = side * (y - np.interp(x, line.points, line.values)), 1e-8 * np.abs(y).max()
    assert line.points[[0, -1]].tolist() == [sample.low, sample.high]
    assert distance.min() >= -noise
    assert distance.max() == pytest.approx(line.max_error(), rel=2e-3, abs=noise)


@each_of(ONE_CURVATURE)
@pytest.mark.parametrize("segments", [1, 3, 16])
def test_chords_and_tangents_lie_on_opposite_sides(sample, segments):
    term = sample.term
    chords = Chords.by_rule(term, sample.low, sample.high, segments)
    assert_under(sample, chords, -term.curvature)
    assert_under(sample, chords.parallel_tangents(), term.curvature)
    touching = sample.grid(segments + 2)[1:-1]
    assert_under(sample, Chords.tangents(term, touching, sample.low, sample.high), term.curvature)


@each_of(ALL)
@pytest.mark.parametrize("side", [1, -1])
def test_an_enclosing_polyline_touches_at_its_nodes(sample, side):
    term, sample = sample.term, sample._replace(low=sample.low + 0.125)  # no vertical tangent
    for segments in (1, 2, 9):
        nodes = placed(term, sample.low, sample.high, segments, "balanced")
        line = Chords.enclosing(term, nodes, side)
        assert_under(sample, line, side)
        assert [line.at(x) for x in nodes] == pytest.approx(sample.plain(nodes), abs=1e-6)


def test_a_tables_own_segments_are_cut_to_the_range():
    table = Tabulated((0.0, 4.0, 4.0, 8.0), (0.0, 8.0, 6.0, 10.0))
    above, under = (Chords.exact(table, 1.0, 6.0, side) for side in (1, -1))
    assert (above.points.tolist(), above.values.tolist()) == ([1, 4, 4, 6], [2, 8, 6, 8])
    assert under.points == pytest.approx([1, 4, 4, 6], abs=1e-5)
    assert under.values == pytest.approx([2, 8, 6, 8], abs=1e-4)
    assert (under.at(4.0), under.max_error()) == (6, 0)
