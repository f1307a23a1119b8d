"""The terms and products as they stand, for SCIP's own nonlinear solver."""

import math
from dataclasses import replace
from functools import cached_property

import cvxpy as cp
import numpy as np

from conic.doubts import SMALLEST, doubt_about
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.products import Product
from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.options import ProblemOptions
from cvxlift.solvers.relations import Relation, Relations
from cvxlift.solving.diagnosis import has_wide_numbers
from cvxlift.solving.plans import ExactPlan
from cvxlift.solving.reformulation import Reformulation, Written
from cvxlift.solving.search import Search
from cvxlift.solving.treatments import Treatment
from cvxlift.terms.power import RECIPROCAL
from cvxlift.terms.table import Tabulated
from echelon_support.arrays import Floats, Indices
from echelon_support.budget import Budget
from echelon_support.errors import InputError
from piecewise.polylines import with_tables

AS_IT_STANDS = Treatment("as it stands")


class Minlp(Reformulation):
    """For a problem from `lift_as_typed`. Raises `InputError` for a term that SCIP cannot state."""

    def __init__(self, lifted: Lifted, method: str) -> None:
        if (foreign := foreign_term(lifted)) is not None:
            raise InputError(
                f"SCIP's own solver cannot take {foreign}, of which only values are known. Use "
                "method='auto', or give it as piecewise.table"
            )
        tables = [each for each in lifted.terms if _is_tabulated(each)]
        model, treatments = with_tables(lifted, Written(lifted.model, {}), tables)
        terms = [each for each in lifted.terms if each not in treatments]
        hurts, helps = lifted.effects
        relations = [Relation(t.column, t.side, t.term, (t.argument,)) for t in terms]
        for product in lifted.open_products:
            side = int(hurts[product.column]) - int(helps[product.column])
            relations.append(_relation(lifted, product, side))
        if relations:
            place = {c: n for n, c in enumerate(np.concatenate(lifted.graph.levels).tolist())}
            relations.sort(key=lambda each: place[each.column])
            width = len(model.cost)
            model = replace(model, relations=Relations(relations, np.zeros(width), np.ones(width)))
        treatments = {**treatments, **dict.fromkeys(terms, AS_IT_STANDS)}
        super().__init__(lifted, Written(model, treatments), {"method": method})

    def _plan(self, search: Search) -> ExactPlan:
        search.settings["route"] = "minlp"
        return _Spatial(search, self._model, cost_unit=1.0)

    def _search(self, options: ProblemOptions, budget: Budget) -> Search:
        if options.solver in (None, "scip"):
            return super()._search(options, budget)
        if self._settings["method"] == "minlp":
            raise InputError(
                f"method='minlp' is SCIP's own solver, and cannot use {options.solver}"
            )
        search = super()._search(replace(options, solver="scip", solver_options=None), budget)
        search.note(
            f"SCIP ran in place of {options.solver}: only it can take this problem's terms."
        )
        return search


class _Spatial(ExactPlan):
    """SCIP improves its own solutions, and no chords give the terms their units."""

    _doubt: str | None = None
    _has_own_solution = False

    @property
    def _hides_start(self) -> bool:
        """On wide numbers, that SCIP finds nothing under a start's cost would prove nothing."""
        start = self.search.start
        is_alone = start is not None and start is self.search.best and not self._has_own_solution
        return is_alone and self._is_wide

    @cached_property
    def _is_wide(self) -> bool:
        return has_wide_numbers(self.search.lifted)

    @property
    def cost(self) -> float:
        return math.inf if self._hides_start else super().cost

    @property
    def best(self) -> tuple[Floats, float] | None:
        return None if self._hides_start else super().best

    def offer(self, solution: Floats) -> None:
        is_feasible = self.search.offer(solution).verdict.is_feasible
        self._has_own_solution |= is_feasible and self.search.start is not None

    @property
    def sized_columns(self) -> Indices:
        return np.zeros(0, np.int64)

    def conclude(self, bound: float) -> None:
        self._doubt = doubt_about(self.search, bound) if self.search.solves else None
        super().conclude(-math.inf if self._doubt else bound)
        if self._doubt:
            self.search.note(self._doubt)

    def why_gap(self) -> str:
        return self._doubt or super().why_gap()

    def improve(self, model: MatrixModel, solution: Floats) -> Floats | None:
        return None


def _relation(lifted: Lifted, product: Product, side: int) -> Relation:
    """A quotient is multiplied out if SCIP could not bound its reciprocal, or tell that from 0."""
    (numerator, right), column = product.factors, product.column
    is_alone = len(right.columns) == 1 and not right.constant
    each = lifted.all_terms.get(right.columns[0]) if is_alone else None
    if (
        not each
        or each.term != RECIPROCAL
        or SMALLEST <= lifted.model.upper[each.column] < math.inf
    ):
        return Relation(column, side, None, product.factors)
    return Relation(column, side, None, (numerator * right.weights[0], each.argument), True)


def foreign_term(lifted: Lifted) -> TermColumn | None:
    """One that SCIP cannot state, if the problem has any."""
    kinds = {each.term: each for each in lifted.all_terms.values()}
    others = (each for each in kinds.values() if not isinstance(each.term, Tabulated))
    return next((t for t in others if t.term.expression(cp.Variable(), cp) is None), None)


def _is_tabulated(each: TermColumn) -> bool:
    return isinstance(each.term, Tabulated) and not each.term.outer
