"""A problem with its terms rewritten, ready to solve."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import cvxpy as cp
import numpy as np

from cvxlift.explaining.convex import rewrites_of
from cvxlift.explaining.explanation import Explanation
from cvxlift.formats.file_names import legal_columns
from cvxlift.formats.model_files import write_model
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.rewrites import Rewrite
from cvxlift.solvers.conditioning import with_lasting_units
from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.options import ProblemKeywords, ProblemOptions
from cvxlift.solvers.rounds import with_root_cuts
from cvxlift.solvers.scaling import scaled, with_small_cones
from cvxlift.solving.as_problem import readable_problem, scaled_problem, without_cone
from cvxlift.solving.attempts import Attempter
from cvxlift.solving.plans import ExactPlan
from cvxlift.solving.proving import prove
from cvxlift.solving.search import Search
from cvxlift.solving.solution import Solution
from cvxlift.solving.starting import Start, values_of
from cvxlift.solving.treatments import TermRow, Treatment, as_cone, frame_of, term_rows
from cvxlift.terms.power import SQUARE_ROOT
from echelon_support.budget import Budget, catching_interrupts
from echelon_support.display import Displayed
from echelon_support.keywords import keywords
from echelon_support.plots import Bars
from echelon_support.progress import live_progress
from echelon_support.records import ModelSize, Progress
from echelon_support.stack import deep_stack

if TYPE_CHECKING:
    import pandas as pd

TRIAL_SHARE = 0.1  # of a solve's time
TRIAL_SECONDS = 2.0  # if the model is wanted before any solve


class Written(NamedTuple):
    """A model that extends the lifted one, and how it treats its terms."""

    model: MatrixModel
    treatments: Mapping[TermColumn, Treatment]


Trial = Callable[[Budget], Written]  # finds out by LPs whether a stronger model pays


class Reformulation(Displayed):
    """A problem with its nonlinear terms rewritten. The original is not changed.

    Parameters
    ----------
    lifted, base, settings, trial
        Internal. Get a reformulation from `conic.reformulate` or `piecewise.approximate`.

    Attributes
    ----------
    problem : cvxpy.Problem
        A DCP problem over the same variables, for any solver that CVXPY knows. With the method
        "norm" it keeps your own constraints and names its new variables, unless it must be scaled.
    terms : pandas.DataFrame
        Each `term`, the range of its argument from `low` to `high`, its `treatment`, and its
        `max_error` in the unit of the term. A term on its convex side needs no range, and has none.
    roots : pandas.DataFrame
        The square roots among `terms`. Its first column is called `root`.
    """

    def __init__(
        self, lifted: Lifted, base: Written, settings: Mapping[str, Any], trial: Trial | None = None
    ) -> None:
        self._lifted, self._base, self._settings, self._trial = lifted, base, settings, trial
        # Says how to prove the optimum without this model, where that should be quicker.
        self._decomposition: Callable[[Search], Attempter | None] | None = None

    def _tried(self, budget: Budget | None = None) -> Written:
        """The trial waits until the model is needed, so that a solve's time limit covers it."""
        if self._trial:
            self._base, self._trial = self._trial(budget or Budget(TRIAL_SECONDS)), None
        return self._base

    @property
    def _model(self) -> MatrixModel:
        return self._tried().model

    @cached_property
    def problem(self) -> cp.Problem:
        """See the class."""
        lifted, is_norm = self._lifted, self._settings["method"] == "norm"
        if is_norm and (problem := readable_problem(lifted, self._model, self._rewrites())):
            return problem
        return scaled_problem(lifted, *self._portable())

    @cached_property
    def terms(self) -> pd.DataFrame:
        """See the class."""
        return frame_of(self._rows)

    @cached_property
    def roots(self) -> pd.DataFrame:
        """See the class."""
        roots = [row for row in self._rows if row.of.term == SQUARE_ROOT]
        return frame_of(roots).rename(columns={"term": "root"})

    @cached_property
    def _rows(self) -> list[TermRow]:
        rows = term_rows(self._lifted, self._treated())
        return list(map(as_cone, rows)) if self._settings["method"] == "norm" else rows

    def explain(self) -> Explanation:
        """State each rewrite in equations, in the problem's own names. Like terms share an index.

        Returns
        -------
        Explanation
            It prints as text, and a notebook typesets it. Its `to_latex()` is for a paper, and its
            `to_dict()` has every number.
        """
        rewrites = self._rewrites()
        return Explanation(self._lifted, rewrites, len(self._base.model.cost), self._error_bound())

    def _rewrites(self) -> list[Rewrite]:
        own = (rewrite for how in self._treated().values() for rewrite in how.rewrites)
        return [*rewrites_of(self._lifted, as_cones=self._settings["method"] == "norm"), *own]

    def _error_bound(self) -> float | None:
        return 0.0

    @keywords(ProblemOptions)
    def solve(
        self, *, start: Start = None, progress: bool = False, **options: Unpack[ProblemKeywords]
    ) -> Solution:
        """Solve, check the answer by the problem's own expressions, and set its variables' values.

        A limit and Ctrl-C end the solve with the best solution so far.

        Parameters
        ----------
        start : Solution, mapping or bool, default None
            A solution to begin from, as in `conic.solve`.
        progress : bool, default False
            Show the best value and bound on standard error.

        Returns
        -------
        Solution
            Its status, value and bound are those of the true problem.

        Raises
        ------
        InputError
            For a bad option, or a solver that cannot take the model.
        SolveError
            If even a careful solve's bound contradicts a checked solution, or if a solver other
            than SCIP and HiGHS fails.
        """
        return solve_after(self, 0.0, ProblemOptions(**options), progress, start)

    def _facts(self) -> dict[str, Any]:
        size = self._model.size
        facts = {"method": self._settings["method"], "terms": len(self.terms)}
        return facts | {"variables": size.variables, "binaries": size.binaries}

    def _table(self) -> pd.DataFrame:
        return self.terms

    def _picture(self) -> Bars:
        """Each term's worst error, or its greatest value if all are exact and any has a range."""
        values: list[Any] = [row.max_error for row in self._rows]
        if is_exact := not any(values) and self.terms["high"].notna().any():
            values = [
                row.of.term.image(row.low, row.high)[1] if row.low <= row.high else np.nan
                for row in self._rows
            ]
        names = (f"{number}: {name}" for number, name in enumerate(self.terms["term"]))
        measure = "Greatest value of the term" if is_exact else "Worst error of the term"
        return Bars(dict(zip(names, values, strict=True)), measure)

    def export(self, path: str | Path) -> None:
        """Write the reformulated model as an .lp, .mps, .cip or .cbf file, for any solver.

        An MPS file holds a maximisation as the minimisation of its negative, and says so.

        Raises
        ------
        InputError
            For another ending, a file that cannot be written, or a term that has no cone.
        """
        self._write(Path(path))

    def _write(self, path: Path) -> ModelSize:
        """Returns the size in the file."""
        model, unit = self._portable()
        if model.separator:
            raise without_cone(self._lifted, int(model.separator.radii[0]))
        own = np.ones(len(unit))
        for _, columns in self._lifted.columns:
            own[columns] = 1 / unit[columns]
        in_own_units = replace(
            model,
            cost=model.cost * own,
            rows=model.rows.multiply(own).tocsr(),
            lower=model.lower / own,
            upper=model.upper / own,
        )
        return write_model(in_own_units, legal_columns(model), path)

    def _check_solver(self, solver: str | None) -> None:
        """Raise `InputError` if this solver cannot take the model."""

    def _portable(self) -> tuple[MatrixModel, np.ndarray]:
        """The scaled model with cones for cuts and the user's objective, and its units."""
        model, unit, cost_unit = scaled(
            with_lasting_units(self._plain_model(), Budget(TRIAL_SECONDS))
        )
        if model.separator:
            model = with_root_cuts(model, Budget())
        model = with_small_cones(model)
        unit = np.pad(unit, (0, len(model.cost) - len(unit)), constant_values=1.0)  # cones' own
        cost, offset = model.cost * cost_unit, model.offset * cost_unit
        return replace(model, cost=cost, offset=offset, maximise=self._lifted.sense < 0), unit

    def _plain_model(self) -> MatrixModel:
        return self._model

    def _treated(self) -> Mapping[TermColumn, Treatment]:
        return self._tried().treatments

    def _search(self, options: ProblemOptions, budget: Budget) -> Search:
        search = Search(self._lifted, options, budget)
        if not self._decomposes(search):
            prove(self._tried_plan(search))
        return search

    def _decomposes(self, search: Search) -> bool:
        """Let the decomposition do the search if it is chosen. This model then only checks it."""
        if not (first := self._decomposition and self._decomposition(search)):
            return False
        untried = copy.copy(self)
        untried._trial = None
        prove(untried._plan(search), first)
        return True

    def _solve_as_written(self) -> None:
        self._decomposition = None

    def _tried_plan(self, search: Search) -> ExactPlan:
        with search.budget.limited_to(TRIAL_SHARE * search.budget.remaining):
            self._tried(search.budget)
        return self._plan(search)

    def _plan(self, search: Search) -> ExactPlan:
        raise NotImplementedError


def solve_after(
    model: Reformulation, spent: float, options: ProblemOptions, progress: bool, start: Start = None
) -> Solution:
    """`Reformulation.solve`, on a clock that counts the seconds `spent` on writing the model."""
    lifted = model._lifted
    model._check_solver(options.solver)
    lifted.rewriter.require_same_parameters()
    values = values_of(start, lifted.variables)
    for variable in lifted.variables:
        variable.save_value(None)  # so that a failure leaves no earlier answer behind
    with live_progress(str(model._settings["method"]), progress) as show:

        def report(now: Progress) -> None:
            if show:
                show(Progress(now.seconds, *(v and lifted.sense * v for v in now[1:])))

        budget = Budget(options=options, start=values, on_progress=report, spent=spent)
        return searched(model, options, budget).solution(model._settings)


def searched(model: Reformulation, options: ProblemOptions, budget: Budget) -> Search:
    """The finished search. It leaves the user's variables alone."""
    with catching_interrupts(), deep_stack():
        return model._search(options, budget)
