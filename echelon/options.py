"""The settings of one solve of a network, checked once."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from numbers import Real
from typing import Any, TypedDict

from cvxlift.solvers import solver_named
from cvxlift.solvers.options import SolverOptions
from echelon.methods import CONE_FORMS, CVXPY_METHODS, FORMULATIONS, METHODS
from echelon_support.keywords import Rule, one_of, option
from echelon_support.limits import LimitKeywords, Limits
from piecewise.breakpoints import RULES, SEGMENTS
from piecewise.chords import ENCODINGS

BREAKPOINTS = (*RULES, "adaptive")
SEGMENT_OPTIONS = ("segments", "mean_segments", "variance_segments")
PIECEWISE_OPTIONS = (*SEGMENT_OPTIONS, "breakpoints", "encoding", "tolerance")
PAPER_SEGMENTS = 4


@dataclass(frozen=True)
class Options(SolverOptions):
    """None means not given; `resolved` fills in the defaults."""

    method: str = option(
        "auto",
        f"One of {', '.join(METHODS)}. auto is the exact search, unless an option needs a model.",
        one_of(METHODS),
        kw_only=False,
    )
    formulation: str = option(
        "tight",
        "The linear part of a model: tight, or the paper's as written (paper).",
        one_of(FORMULATIONS),
        kw_only=False,
    )
    presolve: bool = option(
        True, "Let the search reduce a conic model or a tight MILP before the solver runs."
    )
    cone_form: str = option(
        "auto",
        "How a conic model holds its roots: plain cones (norm), cones with chords (chords), "
        "polymatroid cuts (cuts), or what suits the network (auto).",
        one_of(CONE_FORMS),
    )
    segments: int | None = option(None, "Chords for each root. None means 4.", SEGMENTS)
    mean_segments: int | None = option(
        None, "Chords for the roots of mean demand. None means `segments`.", SEGMENTS
    )
    variance_segments: int | None = option(
        None, "Chords for the roots of variance. None means `segments`.", SEGMENTS
    )
    breakpoints: str | None = option(
        None,
        f"Where the chords end: {', '.join(BREAKPOINTS)}. None means paper, or balanced with a "
        "tolerance.",
        one_of(BREAKPOINTS),
    )
    encoding: str | None = option(
        None,
        f"How binaries pick a chord: {', '.join(ENCODINGS)}. None means multiple-choice.",
        one_of(ENCODINGS),
    )
    tolerance: float | None = option(
        None,
        "Use the fewest segments whose error is certainly within this fraction of the optimum.",
        Rule(Real, lambda share: 0 < share < 1, "a fraction above 0 and below 1"),
    )

    @property
    def searches(self) -> bool:
        """Whether the search runs, alone or before a model. For resolved options."""
        method = METHODS[self.method]
        if method.takes_chords and (self.formulation == "paper" or self.breakpoints == "adaptive"):
            return False  # the paper's MILP gets no help, and adaptive chords check the search
        return method.is_search or (method.is_presolved and self.presolve)

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def conflicts(self) -> list[str]:
        problems, method = [], METHODS[self.method]
        if self.method != "auto":
            problems += [
                f"{name.replace('_', ' ')} applies to the piecewise method, not to {self.method}"
                for name in self._given(*PIECEWISE_OPTIONS)
                if not method.takes_chords
            ]
            if self.solver != "scip" and not method.is_cvxpy:
                able, title = " or ".join(CVXPY_METHODS), solver_named(self.solver).title
                problems.append(f"{title} solves only the {able} method, not {self.method}")
            if self.formulation not in method.formulations:
                problems.append(f"the {self.method} method has no {self.formulation} formulation")
            if self.solver_options and method.is_search:
                problems.append(f"the {self.method} method has no solver to take options")
        if self.cone_form != "auto":
            if self.method not in ("auto", "conic") or self._given(*PIECEWISE_OPTIONS):
                problems.append("a cone form applies to the conic method alone")
            elif self.cone_form != "cuts" and not (solver := solver_named(self.solver)).takes_cones:
                problems.append(f"{solver.title} takes no cones: use the cone form cuts, or SCIP")
        if self.tolerance is not None and self._given(*SEGMENT_OPTIONS):
            problems.append("give a tolerance or a number of segments, not both")
        if self.tolerance is not None and self.breakpoints == "adaptive":
            problems.append("adaptive breakpoints stop at the gap: give that, not a tolerance")
        return problems

    def resolved(self) -> Options:
        """These options with every default filled in. "auto" stays only where nothing decides."""
        if self.method == "auto" and self._given(*PIECEWISE_OPTIONS):
            return replace(self, method="piecewise").resolved()
        if self.method == "auto" and self.cone_form != "auto":
            return replace(self, method="conic")
        if self.method == "auto" and not solver_named(self.solver).takes_cones:
            return replace(self, method="piecewise", breakpoints="adaptive").resolved()
        asks_for_model = (self.formulation, self.presolve, self.solver) != ("tight", True, "scip")
        if self.method == "auto" and (asks_for_model or self.solver_options):
            return replace(self, method="conic")
        if self.method != "piecewise":
            return self
        filled = replace(self, encoding=self.encoding or "multiple-choice")
        if self.tolerance is not None:
            return replace(filled, breakpoints=self.breakpoints or "balanced")
        segments = self.segments or PAPER_SEGMENTS
        return replace(
            filled,
            breakpoints=self.breakpoints or "paper",
            segments=segments,
            mean_segments=self.mean_segments or segments,
            variance_segments=self.variance_segments or segments,
        )

    def for_search(self) -> Options:
        """The exact search, under the same limits."""
        return Options(**{each.name: getattr(self, each.name) for each in fields(Limits)})

    def to_dict(self) -> dict[str, Any]:
        """The options as JSON can hold them: no time limit is null.

        The defaults of three options are left out, because studies key stored runs by this.
        """
        plain = dict.fromkeys(("method", "formulation", "solver", "solver_options")) | asdict(self)
        if math.isinf(self.time_limit):
            plain["time_limit"] = None
        unsaid = (("threads", 1), ("solver_options", None), ("cone_form", "auto"))
        return {name: value for name, value in plain.items() if (name, value) not in unsaid}


class ChordKeywords(TypedDict, total=False):
    segments: int | None
    mean_segments: int | None
    variance_segments: int | None
    breakpoints: str | None
    encoding: str | None
    tolerance: float | None


class ModelKeywords(ChordKeywords, LimitKeywords, total=False):
    cone_form: str
    solver: str
    solver_options: Mapping[str, Any] | None
    presolve: bool
    threads: int | None


class SolveKeywords(ModelKeywords, total=False):
    method: str
    formulation: str
