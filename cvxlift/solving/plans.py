"""What a search minimises: the true problem by an exact model, or an approximate model itself."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cvxlift.affine import Affine
from cvxlift.solvers.cones import Cones
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solvers.propagation import Propagator
from cvxlift.solving.diagnosis import why_unproven
from cvxlift.solving.polishing import rounded, with_integers_of
from cvxlift.solving.search import Search
from cvxlift.solving.splitting import broken_rows, with_leaks_switched
from echelon_support.arrays import Floats, Indices

TRULY = 1e-6  # of the largest term
HOLDS = 1e-9  # of a row's terms


class ExactPlan:
    """The true problem, by `base`: a model that extends the lifted one, and relaxes the problem.

    `request` has settings for the solver. A subclass may add to the model, and improve it.
    """

    is_exact = True
    first_gap = 0.0  # for a model that is too rough at first to be worth solving closely

    def __init__(self, search: Search, base: MatrixModel, **request: Any) -> None:
        self.search, self.base, self.request = search, base, request
        self.cost_of_start = math.inf

    def propagator(self, model: MatrixModel) -> Propagator:
        """For `base`, with or without more rows."""
        lifted = self.search.lifted
        return Propagator(model, lifted.true_terms if self.is_exact else {}, lifted.copies)

    @property
    def cost(self) -> float:
        return self.search.cost

    @property
    def best(self) -> tuple[Floats, float] | None:
        """The best solution, and the size of the objective's terms there."""
        best = self.search.best
        return best and (best.x, best.verdict.size)

    @property
    def sized_columns(self) -> Indices:
        """Those to which the plan's model gives units that a solution must not change."""
        return self.search.lifted.term_columns

    @property
    def open_functions(self) -> list[Affine]:
        """The columns, arguments and factors of what `base` may hold only in part."""
        lifted = self.search.lifted
        inputs = [(each.column, [each.argument]) for each in lifted.terms]
        inputs += [(each.column, list(each.factors)) for each in lifted.open_products]
        return [function for column, own in inputs for function in (Affine.of(column), *own)]

    def written(self, box: Box) -> MatrixModel:
        """The model for this box on the columns of `base`, which come first."""
        return self.base

    def prices_truly(self, x: Floats) -> bool:
        """Whether no open term's column falls short of its term, at a solution of the model."""
        terms = self.search.lifted.open_terms
        return bool(
            (terms.shortfalls(x) <= TRULY * np.abs(x[terms.columns]).max(initial=0.0)).all()
        )

    def refine(self, x: Floats) -> bool:
        """Improve the model at one of its solutions. Returns whether that cuts it off."""
        return False

    def offer(self, solution: Floats) -> None:
        self.search.offer(solution)

    def improve(self, model: MatrixModel, solution: Floats) -> Floats | None:
        """Look for a better solution near one that left a gap. Returns where that ended."""
        if self.search.lifted.is_discrete:
            return None
        if (switched := with_leaks_switched(model, solution)) is not None:
            self._descend(switched)
        return self._descend(solution)

    def _descend(self, solution: Floats) -> Floats | None:
        found = None
        for found in self.search.descents(solution):
            self.search.offer(found)
            if self.search.budget.stop_reason:
                break
        return found

    def true_bound(self, bound: float) -> float:
        """What a bound on the plan's cost says of the true optimum."""
        return bound

    def conclude(self, bound: float) -> None:
        """Give the search its solution and its bound, from this bound on the plan's cost."""
        self.search.bound = bound

    def why_gap(self) -> str:
        """For a plan that is solved, and yet leaves the true problem a gap."""
        return why_unproven(self.search.lifted)


class ApproximatePlan(ExactPlan):
    """The optimum of `base` itself. The true problem sees only the solution that comes of it.

    The model's cost lies at most `overprice` above the true one. `advice` says how to close a gap.
    """

    is_exact = False

    def __init__(self, search: Search, base: MatrixModel, overprice: float, advice: str) -> None:
        super().__init__(search, base, cost_unit=1.0, overprice=overprice)
        self._overprice, self._advice, self._cost = overprice, advice, math.inf
        self._best: tuple[Floats, float] | None = None
        self._last: Floats | None = None

    @property
    def cost(self) -> float:
        return self._cost

    @property
    def best(self) -> tuple[Floats, float] | None:
        return self._best

    def offer(self, solution: Floats) -> None:
        self._last, cones = (x := rounded(self.base, solution)), Cones.of(self.base)
        u, v, _ = cones.split(values := cones.at(x))
        is_in_cones = (cones.violations(values) <= HOLDS * (u + v)).all()
        if is_in_cones and not (broken_rows(self.base, x) > HOLDS).any():
            self._keep(x)

    def improve(self, model: MatrixModel, solution: Floats) -> Floats | None:
        for start in (solution, with_leaks_switched(model, solution)):
            if start is not None:
                x = rounded(self.base, start)
                box = self.propagator(self.base).tightened(with_integers_of(self.base, x))
                found = box and self.search.complete(replace(self.base, sos2=()), box, x).solution
                if found is not None:
                    self._keep(found)
        return None

    def true_bound(self, bound: float) -> float:
        return -math.inf if math.isinf(self._overprice) else bound - self._overprice

    def conclude(self, bound: float) -> None:
        search = self.search
        search.best, search.cost = None, math.inf
        if search.start:
            search.keep(search.start)
        if (x := self._best[0] if self._best else self._last) is not None:
            search.offer(x, may_move=False)
        search.bound = self.true_bound(bound)

    def why_gap(self) -> str:
        search, found = self.search, "The approximate model has no solution"
        if search.best and search.best is search.start:
            found = "The approximate model gave nothing better than the start, which is kept"
        elif search.best:
            found = "The approximate model is solved, and the gap is its own error"
        elif search.rejected:
            by = search.rejected.verdict.violation
            found = f"The approximate model's solution breaks a true constraint by {by:.4g}"
        return f"{found}. {self._advice}"

    def _keep(self, x: Floats) -> None:
        if (cost := self.base.cost_at(x)) < self._cost:
            size = float(np.abs(self.base.cost) @ np.abs(x) + abs(self.base.offset))
            self._cost, self._best = cost, (x, size)
