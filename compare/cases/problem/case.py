"""A user's own problem as a case to compare."""

import importlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import cvxpy as cp
import pandas as pd

from compare.cases.comparable import Comparable, MilpBounds, Wording
from compare.cases.problem import graph
from compare.cases.problem.page import problem_page
from compare.cases.problem.records import ComparedSolution, ProblemFormulation
from conic.choosing import METHODS, model_for
from conic.exact import require_method
from cvxlift.lifting.chain import REWRITING_SHARE, lift
from cvxlift.lifting.lifted import Lifted
from cvxlift.solvers import SOLVERS, solver_named
from cvxlift.solvers.options import ProblemOptions
from cvxlift.solving.bounding import with_limits_from_objective
from cvxlift.solving.reformulation import Reformulation
from cvxlift.solving.search import ZERO
from cvxlift.solving.solution import Solution
from echelon_support.budget import Budget, catching_interrupts, interrupted
from echelon_support.errors import InputError
from echelon_support.optimum import PROOF_GAP, Optimum
from echelon_support.rows import plain, plain_rows
from echelon_support.stack import deep_stack
from echelon_support.statuses import StopReason
from echelon_support.versions import versions
from piecewise.approximation import approximation_of, check_options

CROSSING = 1e-5  # the fraction by which tolerances let one model's bound pass another's value
LEAST_SECONDS = 1e-3  # for a solve whose time was all spent on writing its model
Prepared = tuple[Reformulation, ProblemFormulation]


class ProblemCase(Comparable):
    wording = Wording(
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

    def __init__(self, problem: cp.Problem, name: str = "problem") -> None:
        self.problem, self._name = problem, name

    def __getstate__(self) -> tuple[Any, ...]:
        return graph.portable(self.problem), self._name

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.problem, self._name = graph.rebuilt(*state[0]), state[1]

    @property
    def name(self) -> str:
        return self._name

    def fingerprint(self) -> str:
        return graph.fingerprint_of(self.problem)

    @staticmethod
    def formulations(
        exact: Sequence[str], settings: Sequence[Mapping[str, Any]], limits: Mapping[str, Any]
    ) -> list[ProblemFormulation]:
        """The exact ones go to the solver of the first setting."""
        if any(setting["formulation"] != "tight" for setting in settings):
            raise InputError("formulations apply to a network, not to a CVXPY problem")
        solver = settings[0]["solver"]
        found = [ProblemFormulation.among(limits, method=name, solver=solver) for name in exact]
        if len({setting["encoding"] for setting in settings}) > 1:  # only a solver sees those
            limits = {**limits, "presolve": False}
        for setting in settings:
            rule = "balanced" if setting["breakpoints"] is None else setting["breakpoints"]
            segments = setting["segments"] if isinstance(rule, str) else None
            chords = {"method": "piecewise", "breakpoints": rule, "segments": segments}
            found.append(ProblemFormulation.among({**limits, **setting}, **chords))
            check_options(*_chord_options(found[-1]))
        return found

    @staticmethod
    def prepare(options: ProblemFormulation) -> None:
        for name in [options.solver] if options.solver else SOLVERS:
            importlib.import_module(solver_named(name).module)

    def solve(self, options: ProblemFormulation) -> ComparedSolution:
        return _solved(*next(self._written([options])), progress=False)

    def solve_in_turn(
        self, formulations: Sequence[ProblemFormulation], progress: bool
    ) -> tuple[list[ComparedSolution], bool]:
        models, solutions = list(self._written(formulations)), []
        with catching_interrupts():
            for model in models:
                solutions.append(_solved(*model, progress=progress))
                if interrupted():
                    break
            return solutions, interrupted()

    def _written(self, formulations: Sequence[ProblemFormulation]) -> Iterator[Prepared]:
        """Each model. Writing it comes off its time limit, but is not in the seconds compared."""

        @cache  # so that all the piecewise models share one lifting
        def for_polylines() -> Lifted:
            budget = clock.for_stage(REWRITING_SHARE)
            return with_limits_from_objective(lift(self.problem, approximating=True, budget=budget))

        for options in formulations:
            clock = Budget(options=options)
            if options.breakpoints is None:
                require_method(options.method, METHODS)
                model = model_for(self.problem, options.method, clock.for_stage(REWRITING_SHARE))
            else:
                model = approximation_of(for_polylines(), *_chord_options(options))
            if not options.presolve and options.method != "decomposition":
                model._solve_as_written()
            yield model, replace(options, time_limit=max(clock.remaining, LEAST_SECONDS))

    @deep_stack()
    def adopt(self, best: ComparedSolution) -> None:
        found = best.variables.values()
        for variable, values in zip(self.problem.variables(), found, strict=False):
            variable.save_value(None if best.value is None else values.copy())

    def to_plain(self, result: ComparedSolution) -> dict[str, Any]:
        roots = None if result.roots is None else result.roots.to_dict("list")
        return plain(Solution.to_dict(result) | {"roots": roots})

    @deep_stack()
    def from_plain(self, data: Mapping[str, Any]) -> ComparedSolution:
        """Automatic names differ from process to process, so variables are matched by place."""
        variables: dict[str, Any] = {}
        stored = data["variables"].values()
        for variable, values in zip(self.problem.variables(), stored, strict=False):
            name = variable.name()
            variables[f"{name}#{variable.id}" if name in variables else name] = values
        roots = data["roots"] and pd.DataFrame(data["roots"]).astype({"low": float, "high": float})
        return ComparedSolution.from_dict({**data, "variables": variables, "roots": roots})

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
    def own_facts(exact: ComparedSolution) -> dict[str, Any]:
        assert exact.roots is not None
        facts = {"exact_method": exact.exact_method, "maximise": exact.sense < 0}
        return {"roots": plain_rows(exact.roots)} | facts


def _chord_options(options: ProblemFormulation) -> tuple[Any, Any, Any, Any, str]:
    return options.segments, options.tolerance, options.encoding, options.breakpoints, "under"


def _solved(
    model: Reformulation, options: ProblemFormulation, *, progress: bool
) -> ComparedSolution:
    solution = model.solve(progress=progress, **vars(ProblemOptions.among(vars(options))))
    lifted, is_exact = model._lifted, options.breakpoints is None
    return ComparedSolution(
        **vars(solution),
        sense=lifted.sense,
        slack=_slack(lifted, solution),
        error_bound=None if is_exact else model.error_bound,  # type: ignore[attr-defined]
        versions=versions(),
        roots=model.terms.rename(columns={"term": "root"}) if is_exact else None,
    )


@deep_stack()
def _slack(lifted: Lifted, solution: Solution) -> float:
    """By how much tolerances and rounding may let another model's bound pass this value.

    Near an optimum of 0 a fraction of the value allows nothing, since the objective's terms
    cancel. Rounding is then a fraction of the sum of those terms' sizes.
    """
    slack = CROSSING * max(abs(solution.value or 0.0), abs(solution.objective or 0.0))
    if solution.value is None:
        return slack
    values = dict(zip((v.id for v in lifted.variables), solution.variables.values(), strict=True))
    return max(slack, ZERO * lifted.checker.check(values, dict.fromkeys(values, 1.0)).size)
