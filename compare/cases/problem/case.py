"""A user's own problem as a case to compare."""

import logging
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import cvxpy as cp
import pandas as pd

from compare.cases.comparable import Comparable, Measured, MilpBounds, Wording
from compare.cases.problem import graph, models
from compare.cases.problem.modelling import prepare, relaxation_of, slack_of, written
from compare.cases.problem.page import problem_page
from compare.cases.problem.parameters import Choices, chosen
from compare.cases.problem.records import ComparedSolution, ProblemFormulation
from compare.cases.problem.values import Layout, PackedValues, differences, layout_of
from cvxlift.formats.nl.reading import read
from cvxlift.solvers.options import ProblemOptions
from cvxlift.solving.reformulation import Reformulation
from cvxlift.solving.solution import Solution
from echelon_support.budget import catching_interrupts, interrupted
from echelon_support.optimum import PROOF_GAP, Optimum
from echelon_support.pages.text import counted
from echelon_support.rows import plain, plain_rows
from echelon_support.stack import deep_stack
from echelon_support.statuses import StopReason
from echelon_support.versions import versions


class ProblemCase(Comparable):
    """A CVXPY problem, or an .nl file that is read when first needed.

    `choices` are values of its parameters. They are set only while the problem is hashed or
    packed, so they take effect in a worker. `neighbour` names the case that it may start from.
    """

    wording = Wording(
        "problem",
        "solution",
        "value",
        "is {} worse than the optimum",
        "Z1* is the true optimum, Z1' the optimum of the piecewise MILP, and Z2 the true value of "
        "the solution that it chose. The error is the distance from Z1* to Z1', and the regret "
        "that from Z1* to Z2, each as a share of Z1*.",
    )
    exact_method = "auto"
    own_figures = ("violation",)
    own_page = staticmethod(problem_page)
    differences = staticmethod(differences)
    formulations = staticmethod(models.formulations)
    listed_models = staticmethod(models.listed_models)
    prepare = staticmethod(prepare)
    title_of = staticmethod(models.title_of)

    def __init__(
        self,
        source: cp.Problem | str | os.PathLike[str],
        name: str | None = None,
        choices: Choices = (),
        neighbour: str | None = None,
    ) -> None:
        self._source, self._choices, self._neighbour = source, choices, neighbour
        own_name = "problem" if isinstance(source, cp.Problem) else Path(source).stem
        self._name, self._warnings = name or own_name, tuple[str, ...]()

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self._portable, self._name)

    @cached_property
    def problem(self) -> cp.Problem:
        if isinstance(self._source, cp.Problem):
            return self._source
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            problem = read(Path(self._source).expanduser())
        self._warnings = tuple(str(w.message) for w in caught if w.category is UserWarning)
        for warning in self._warnings:
            logging.getLogger("instances").warning("%s", warning)
        return problem

    @cached_property
    def _portable(self) -> bytes:
        with chosen(self._choices):
            return graph.portable(self.problem)

    @cached_property
    @deep_stack()
    def _variables(self) -> list[cp.Variable]:
        return self.problem.variables()

    @cached_property
    def _layout(self) -> Layout:
        return layout_of(self._variables)

    @property
    def name(self) -> str:
        return self._name

    @property
    def size(self) -> str:
        return counted(sum(variable.size for variable in self._variables), "variable")

    @property
    def warnings(self) -> tuple[str, ...]:
        _ = self.problem
        return self._warnings

    @property
    def parameters(self) -> dict[str, Any]:
        return {choice.parameter.name(): choice.shown for choice in self._choices}

    def fingerprint(self) -> str:
        with chosen(self._choices):
            return graph.fingerprint_of(self.problem)

    def neighbour(self, options: ProblemFormulation) -> str | None:
        return self._neighbour if options.warm_start else None

    def solve(
        self, options: ProblemFormulation, progress: bool = False, start: Any = None
    ) -> ComparedSolution:
        return self._solved(*next(written(self.problem, [options])), progress, start)

    def solve_from(self, options: ProblemFormulation, design: PackedValues) -> ComparedSolution:
        return self.solve(options, start=dict(zip(self._variables, design.values(), strict=True)))

    def solve_in_turn(
        self, formulations: Sequence[ProblemFormulation], progress: bool
    ) -> tuple[list[ComparedSolution], bool]:
        prepared, solutions = list(written(self.problem, formulations)), []
        for options in formulations:
            self.prepare(options)
        with catching_interrupts():
            for model in prepared:
                solutions.append(self._solved(*model, progress))
                if interrupted():
                    break
            return solutions, interrupted()

    def require(self, options: ProblemFormulation) -> None:
        with _values_kept(self._variables):
            model, _ = next(written(self.problem, [options]))
        model._check_solver(options.solver)

    def measured(self, options: ProblemFormulation, progress: bool) -> Measured:
        self.prepare(options)
        with _values_kept(self._variables):
            result = self.solve(options, progress)
        return Measured(result, result.model, result.relaxation)

    def _solved(
        self, model: Reformulation, options: ProblemFormulation, progress: bool, start: Any = None
    ) -> ComparedSolution:
        limits = vars(ProblemOptions.among(vars(options)))
        solution = model.solve(start=start, progress=progress, **limits)
        lifted, is_exact = model._lifted, options.breakpoints is None
        return ComparedSolution(
            **vars(solution),
            sense=lifted.sense,
            slack=slack_of(lifted, solution),
            error_bound=None if is_exact else model.error_bound,  # type: ignore[attr-defined]
            versions=versions(),
            roots=model.terms.rename(columns={"term": "root"}) if is_exact else None,
            layout=self._layout,
            relaxation=relaxation_of(model, solution, options) if options.relaxes else None,
            warnings=self.warnings,
        )

    def adopt(self, best: ComparedSolution) -> None:
        for variable, values in zip(self._variables, best.variables.values(), strict=False):
            variable.save_value(None if best.value is None else values.copy())

    def kept(self, result: ComparedSolution) -> ComparedSolution:
        """Automatic names differ from process to process, so variables are matched by place."""
        values = PackedValues(self._layout, result.variables.values())
        return replace(result, variables=values, layout=self._layout, warnings=self.warnings)

    def to_plain(self, result: ComparedSolution) -> dict[str, Any]:
        roots = None if result.roots is None else result.roots.to_dict("list")
        return plain(Solution.to_dict(result) | {"roots": roots, "layout": ()})

    def from_plain(self, data: Mapping[str, Any]) -> ComparedSolution:
        roots = data["roots"] and pd.DataFrame(data["roots"]).astype({"low": float, "high": float})
        return self.kept(ComparedSolution.from_dict({**data, "roots": roots}))

    @staticmethod
    def milp_bounds(result: ComparedSolution, optimum: Optimum) -> MilpBounds:
        sense, objective, bound = result.sense, result.objective, result.objective_bound
        low = -math.inf if bound is None else sense * bound
        if objective is None:
            return MilpBounds(low, math.inf, False, result.error_bound)
        is_close = sense * objective - low <= PROOF_GAP * abs(objective)
        is_solved = result.stopped_by == StopReason.MODEL_SOLVED or (
            result.stopped_by == StopReason.GAP and is_close
        )
        return MilpBounds(low, sense * objective, is_solved, result.error_bound)

    @staticmethod
    def timing_of(result: ComparedSolution) -> str:
        return "decomposition" if result.presolved else "plain"

    @staticmethod
    def own_columns(optimum: Optimum) -> dict[str, Any]:
        return {"maximise": optimum.sense < 0 if optimum.results else None}

    @staticmethod
    def own_facts(exact: ComparedSolution) -> dict[str, Any]:
        assert exact.roots is not None
        facts = {"exact_method": exact.exact_method, "maximise": exact.sense < 0}
        return {"roots": plain_rows(exact.roots)} | facts


def _arrived(packed: bytes, name: str) -> ProblemCase:
    """The worker's copy gets the lasting labels, so that its messages are the same in every run."""
    case = ProblemCase(graph.rebuilt(packed), name)
    for variable, shape in zip(case._variables, layout_of(case._variables), strict=True):
        variable._name = shape.label
    return case


@contextmanager
def _values_kept(variables: Sequence[cp.Variable]) -> Iterator[None]:
    before = [variable.value for variable in variables]
    try:
        yield
    finally:
        for variable, value in zip(variables, before, strict=True):
            variable.save_value(value)
