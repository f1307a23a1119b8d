"""A problem whose terms are fixed polylines."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cvxlift.affine import Affine, stacked
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.rewrites import Effect
from cvxlift.solvers.builder import Builder
from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solving.plans import ApproximatePlan, ExactPlan
from cvxlift.solving.reformulation import Reformulation, Trial, Written
from cvxlift.solving.search import Search
from cvxlift.solving.treatments import Treatment
from cvxlift.terms.table import Tabulated
from piecewise.chords import ENCODINGS, SOS2, Chords
from piecewise.encodings import hold
from piecewise.statements import kind_of_polyline, polyline_rewrite

ADVICE = "Use more segments, or breakpoints='adaptive' for a proof."
SEGMENTS = Treatment("its own segments")


def with_polylines(
    base: MatrixModel, lines: Mapping[TermColumn, Chords], encoding: str
) -> MatrixModel:
    builder = Builder(base)
    for each, line in lines.items():
        hold(builder, Affine.of(each.column, each.side), each.argument, line, encoding)
    return builder.build()


def with_tables(lifted: Lifted, base: Written, terms: Sequence[TermColumn]) -> Written:
    """Each of these piecewise-linear terms as its own segments, which is exact."""
    lines, treatments = dict[TermColumn, Chords](), dict(base.treatments)
    for each in terms:
        assert isinstance(each.term, Tabulated)
        halves = [each] if each.side else [each.but(side=1), each.but(side=-1)]
        lines |= {t: Chords.exact(each.term, *lifted.range_of(each), t.side) for t in halves}
        rewrites = (polyline_rewrite(t, lines[t], ENCODINGS[0], Effect.EXACT) for t in halves)
        treatments[each] = SEGMENTS.by(*rewrites)
    model = with_polylines(base.model, lines, ENCODINGS[0]) if lines else base.model
    return Written(model, treatments)


def weights_in_objective(lifted: Lifted) -> dict[TermColumn, float] | None:
    """What a change in each term costs, or None unless they change nothing but the objective."""
    model, width = lifted.model, len(lifted.model.cost)
    columns, links = list(lifted.links), stacked(list(lifted.links.values()), width)[0]
    in_links = np.bincount(links.indices, minlength=width)
    in_rows = np.bincount(model.rows.indices, minlength=width) - np.isin(range(width), columns)
    is_bound = (in_rows > in_links) | (lifted.graph.uses > in_links)
    weights = passed = model.cost
    for _ in lifted.graph.levels:  # a link passes its cost and its constraints on to its terms
        passed = passed[columns] @ links
        weights, is_bound = weights + passed, is_bound | (is_bound[columns] @ abs(links) > 0)
    if is_bound[lifted.term_columns].any():
        return None
    return {each: abs(float(weights[each.column])) for each in lifted.terms}


class Polylines(Reformulation):
    """`base` holds some terms already, and gains `lines` for the rest."""

    def __init__(
        self,
        lifted: Lifted,
        base: Written,
        lines: Mapping[TermColumn, Chords],
        settings: Mapping[str, Any],
        trial: Trial | None = None,
    ) -> None:
        super().__init__(lifted, base, settings, trial)
        self._lines, self._is_over = lines, settings["side"] == "over"

    @cached_property
    def _model(self) -> MatrixModel:
        return self._encoded(self._settings["encoding"])

    def _encoded(self, encoding: str) -> MatrixModel:
        model, lines = self._tried().model, self._lines
        if self._is_over and lines and self.error_bound is not None:
            # A tangent may leave its term's range, and must not cut a solution off by that.
            columns = self._lifted.term_columns
            model = model.with_box(model.box.with_ends(columns, -math.inf, math.inf))
        return with_polylines(model, lines, encoding)

    def _treated(self) -> Mapping[TermColumn, Treatment]:
        others = self._tried().treatments
        return {each: others.get(each) or self._treatment(each) for each in self._lifted.terms}

    def _treatment(self, each: TermColumn) -> Treatment:
        line, encoding = self._lines[each], self._settings["encoding"]
        if line.is_exact:
            return SEGMENTS.by(polyline_rewrite(each, line, encoding, Effect.EXACT))
        name, error = kind_of_polyline(each, is_over=self._is_over), line.max_error()
        effect = Effect.RESTRICTION if self._is_over else Effect.RELAXATION
        if self._settings["breakpoints"] == "adaptive":
            name, effect = f"refined {name}", Effect.REFINED
        return Treatment(name, error).by(polyline_rewrite(each, line, encoding, effect, error))

    def _error_bound(self) -> float | None:
        return self.error_bound

    @property
    def error_bound(self) -> float | None:
        """The most by which the polylines misprice any solution, if they change only its price."""
        weights = weights_in_objective(self._lifted)
        if weights is None:
            return None
        return math.fsum(weights[each] * line.max_error() for each, line in self._lines.items())

    def _plain_model(self) -> MatrixModel:
        if self._settings["encoding"] == SOS2:
            return self._encoded("logarithmic")
        return self._model

    def _plan(self, search: Search) -> ExactPlan:
        if all(line.is_exact for line in self._lines.values()):
            return ExactPlan(search, self._model, cost_unit=1.0)
        error = self.error_bound if self._is_over else 0.0
        return ApproximatePlan(search, self._model, math.inf if error is None else error, ADVICE)
