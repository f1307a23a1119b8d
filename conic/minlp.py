"""The terms and products as they stand, for SCIP's own nonlinear solver."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np

from cvxlift.affine import Affine, is_used_in
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.products import Product
from cvxlift.solvers.builder import with_cuts
from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.options import ProblemOptions
from cvxlift.solvers.propagation import Propagator
from cvxlift.solvers.relations import Relation, Relations
from cvxlift.solving.diagnosis import has_wide_numbers, why_unproven
from cvxlift.solving.plans import ExactPlan
from cvxlift.solving.reformulation import Reformulation, Written
from cvxlift.solving.search import Search
from cvxlift.solving.treatments import Treatment
from cvxlift.terms.division import DIVISION
from cvxlift.terms.power import RECIPROCAL
from cvxlift.terms.table import Table
from echelon_support.arrays import Floats, Indices
from echelon_support.budget import Budget
from echelon_support.errors import InputError
from piecewise.polylines import with_tables

AS_IT_STANDS = Treatment("as it stands")
NEAR, FAR, SMALLEST = 1e-8, 1e15, 1e-6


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

    @property
    def sized_columns(self) -> Indices:
        return np.zeros(0, np.int64)

    def conclude(self, bound: float) -> None:
        self._doubt = _doubt(self.search, bound) if self.search.solves else None
        super().conclude(-math.inf if self._doubt else bound)
        if self._doubt:
            self.search.note(self._doubt)

    def why_gap(self) -> str:
        return self._doubt or super().why_gap()

    def improve(self, model: MatrixModel, solution: Floats) -> Floats | None:
        return None


def _relation(lifted: Lifted, product: Product, side: int) -> Relation:
    """A quotient is multiplied out if SCIP could not bound its reciprocal, or tell that from 0."""
    columns, weights = product.right.columns, product.right.weights
    each = (
        lifted.all_terms.get(columns[0])
        if len(columns) == 1 and not product.right.constant
        else None
    )
    if (
        each
        and each.term == RECIPROCAL
        and not SMALLEST <= lifted.model.upper[each.column] < math.inf
    ):
        return Relation(
            product.column, side, None, (product.left * weights[0], each.argument), True
        )
    return Relation(product.column, side, None, product.factors)


def foreign_term(lifted: Lifted) -> TermColumn | None:
    """One that SCIP cannot state, if the problem has any."""
    kinds = {each.term: each for each in lifted.all_terms.values()}
    others = (each for each in kinds.values() if not isinstance(each.term, Table))
    return next((t for t in others if t.term.expression(cp.Variable(), cp) is None), None)


def _doubt(search: Search, bound: float) -> str | None:
    """Why SCIP's bound may not hold: it looks no nearer to a pole than 1e-9, nor beyond 1e20."""
    lifted, best = search.lifted, search.best
    if bound == math.inf and has_wide_numbers(lifted):
        return f"SCIP found no solution, but that is no proof. {why_unproven(lifted)}"
    is_direct = is_used_in(lifted.model.rows) | (lifted.model.cost != 0)
    for each in lifted.terms:
        low, high = lifted.ranges.by_bounds(each.argument, lifted.node_box)
        is_seen = high - low > NEAR and (each.term != RECIPROCAL or is_direct[each.column])
        size = 0.0 if isinstance(each.term, Table) else lifted.node_box.reach[each.column]
        if is_seen and 0 < size < SMALLEST:
            return f"{each} stays under {size:.3g}, which SCIP cannot tell from 0. Use other units."
    if best and np.abs(best.x[lifted.own_columns]).max() > FAR:
        return (
            "The objective may improve without limit. Add bounds on the variables that have none."
        )
    hurts, helps = lifted.effects
    for each in lifted.terms:
        if (pole := each.term.pole) is None:
            continue
        value = each.term.value(pole)
        is_helpful = each.term == DIVISION or (helps if value > 0 else hurts)[each.column]
        low, high = lifted.ranges.by_bounds(each.argument - pole, lifted.node_box)
        if is_helpful and low <= NEAR and high >= -NEAR:
            is_there = best and abs(each.argument.at(lifted.graph.filled(best.x)) - pole) <= NEAR
            if is_there or (is_direct[each.column] and _may_improve(search, each.argument - pole)):
                return (
                    f"{each} grows beyond all measure as its argument nears {pole:g}, and the "
                    "objective may improve with it. Add a bound that keeps it from there."
                )
    return None


def _may_improve(search: Search, distance: Affine) -> bool:
    """Whether bounds leave room for a better solution in which this function is nearly 0."""
    lifted = search.lifted
    model = with_cuts(lifted.model, [distance - NEAR, -distance - NEAR])
    return Propagator(model, lifted.true_terms).tightened(model.box, search.cost) is not None


def _is_tabulated(each: TermColumn) -> bool:
    return isinstance(each.term, Table) and not each.term.outer
