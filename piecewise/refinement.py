"""Chords that gain a breakpoint wherever a solution finds them too low (Magnanti et al., 2006).

Let p be the chords under a concave term f. The MILP with y >= p(x) relaxes the problem, so its
bound holds. If its solution x* has p(x*) < f(x*), then x* becomes a breakpoint, so that

    p(x*) = f(x*),    and still    p(x) <= f(x) for every x.

The bounds rise until they meet the best true value. The same holds for chords over a convex term,
and for any polyline that encloses a term and touches it at its breakpoints.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.lifted import Lifted
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solving.plans import ExactPlan
from cvxlift.solving.reformulation import Trial, Written
from cvxlift.solving.search import Search
from echelon_support.arrays import Floats
from piecewise.breakpoints import placed
from piecewise.chords import Chords
from piecewise.polylines import Polylines, with_polylines

FIRST_GAP = 0.05  # early chords are too rough to be worth solving closely
SLIVER = 1e-9  # of an argument's range
ROUNDING = 1e-12  # of its greatest value
CANCELLED = 2e-15  # of a sum's terms


class Refinement(Polylines):
    """Each MILP relaxes the problem, and is exact at the solutions of those before it."""

    def __init__(
        self,
        lifted: Lifted,
        base: Written,
        method: str,
        segments: int | None,
        encoding: str | None,
        trial: Trial | None = None,
    ) -> None:
        segments = int(segments or 1)
        self._nodes = {
            each: placed(each.term, *lifted.range_of(each), segments, "balanced")
            for each in lifted.terms
            if each not in base.treatments
        }
        lines = {t: Chords.enclosing(t.term, nodes, t.side) for t, nodes in self._nodes.items()}
        settings = {
            "method": method,
            "segments": segments,
            "breakpoints": "adaptive",
            "encoding": encoding or "multiple-choice",
            "side": "under",
        }
        super().__init__(lifted, base, lines, settings, trial)

    def _plan(self, search: Search) -> ExactPlan:
        return _Refining(search, self._tried().model, self._nodes, self._settings["encoding"])


class _Refining(ExactPlan):
    """Each box gets the chords through its own ends and the breakpoints between them."""

    def __init__(
        self, search: Search, base: MatrixModel, nodes: Mapping[TermColumn, Floats], encoding: str
    ) -> None:
        super().__init__(search, base, cost_unit=1.0, is_round=True)
        self._finest = dict(nodes)  # over each term's whole range
        self._encoding, self.first_gap = encoding, FIRST_GAP if nodes else 0.0
        self._nodes, self._lines = dict(nodes), dict[TermColumn, Chords]()  # of the latest model

    def written(self, box: Box) -> MatrixModel:
        for each, points in self._finest.items():
            low, high = np.clip(_range_within(each, box), points[0], points[-1])
            sliver = SLIVER * (high - low)
            inner = points[(points > low + sliver) & (points < high - sliver)]
            inner = inner[np.diff(inner, prepend=low) > _sliver(low, high)]
            self._nodes[each] = nodes = np.unique([low, *inner, high])
            self._lines[each] = Chords.enclosing(each.term, nodes, each.side)
        model, lifted = with_polylines(self.base, self._lines, self._encoding), self.search.lifted
        if lifted.is_discrete and 2 * len(lifted.own_columns) < model.integer.sum():
            # The problem's own integers decide the chords', and are the fewer to branch on.
            is_own = np.isin(np.arange(len(model.cost)), lifted.own_columns)
            return replace(model, priority=model.priority + is_own)
        return model

    def refine(self, x: Floats) -> bool:
        is_cut_off = False
        for each, line in self._lines.items():
            at, nodes = each.argument.at(x), self._nodes[each]
            sliver = _sliver(nodes[0], nodes[-1])
            if line.is_exact or not (nodes[0] < at < nodes[-1] and abs(nodes - at).min() > sliver):
                continue
            # Where the solver's tolerance errs more than the chord, a finer chord is no help.
            chord, side, value = line.at(at), each.side, each.term.value(at)
            noise = max(side * (chord - x[each.column]), SLIVER * np.abs(line.values).max())
            is_cut_off |= bool(
                side * (value - chord) > noise and side * (value - x[each.column]) > 0
            )
            if np.abs(self._finest[each] - at).min() > sliver:
                self._finest[each] = np.sort(np.append(self._finest[each], at))
        return is_cut_off


def _sliver(low: float, high: float) -> float:
    """Breakpoints that are closer than this would trouble a solver."""
    return max(SLIVER * (high - low), ROUNDING * max(abs(low), abs(high)))


def _range_within(each: TermColumn, box: Box) -> tuple[float, float]:
    """Of a term's argument, by the bounds of its columns and by those of the term."""
    columns, weights, constant = (
        each.argument.columns,
        each.argument.weights,
        each.argument.constant,
    )
    ends = np.sort([weights * box.lower[columns], weights * box.upper[columns]], axis=0)
    low, high = ends.sum(axis=1) + constant
    if constant or len(columns) > 1:
        errors = CANCELLED * (np.abs(ends).sum(axis=1) + abs(constant))
        low, high = low - errors[0], high + errors[1]
    first, last = each.term.preimage(box.lower[each.column], box.upper[each.column])
    return min(max(low, first), high, last), min(high, last)
