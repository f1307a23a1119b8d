"""Tie each product's column to its factors, from the innermost outwards.

A product's rows need the ranges of its factors, and a factor may hold other products and terms. So
each level is first bounded, and then the products over it are written.
"""

import math
from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from cvxlift.affine import Affine, is_used_in
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.convex_forms import with_convex_forms
from cvxlift.lifting.domains import with_curves_checked
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.norms import NO_NORM
from cvxlift.lifting.notation import describe
from cvxlift.lifting.products import Linearisation, Product
from cvxlift.lifting.quotients import with_quotients
from cvxlift.lifting.ranges import NOISE, Range
from cvxlift.lifting.shares import with_shares
from cvxlift.lifting.squares import with_squares
from cvxlift.lifting.statements import SWITCHED_PRODUCT
from cvxlift.lifting.switches import Setting
from cvxlift.solvers.builder import Builder
from cvxlift.solvers.propagation import HUGE
from cvxlift.terms.division import DIVISION
from cvxlift.terms.power import RECIPROCAL
from cvxlift.terms.term import Term, widened
from echelon_support.errors import InputError

ROUNDING = 1e-14  # of a range's larger end


def with_linear_products(lifted: Lifted, *, as_typed: bool = False) -> Lifted:
    """A product that has no better rewrite becomes squares. With `as_typed`, each is left open."""
    lifted, outermost = _with_bounded_epigraphs(lifted), []
    needed = _needed_products(lifted)
    for level in (set(columns.tolist()) for columns in lifted.graph.levels):
        first_new = len(lifted.model.cost)

        def here(
            terms: Sequence[TermColumn], level: set[int] = level, new: int = first_new
        ) -> list[TermColumn]:
            return [each for each in terms if each.column in level or each.column >= new]

        if curves := [each for each in here(lifted.terms) if each.term.needs_range]:
            lifted = with_curves_checked(lifted, curves)
        if reciprocals := [t for t in here(lifted.terms) if t.term in (DIVISION, RECIPROCAL)]:
            lifted = with_quotients(lifted, reciprocals, as_typed=as_typed)
            if not as_typed:
                lifted = with_shares(
                    lifted, [t for t in here(lifted.terms) if t.term == RECIPROCAL]
                )
        products = [p for c, p in lifted.products.items() if c in level and c in needed]
        if not as_typed:
            lifted, left = _linearised(lifted, [p for p in products if p.column not in lifted.tied])
            outermost += [product for product in left if not lifted.graph.uses[product.column]]
            lifted = with_squares(lifted, [p for p in left if lifted.graph.uses[p.column]])
        lifted = _with_inner_bounds(lifted, here(list(lifted.all_terms.values())), products)
    if outermost:
        lifted = with_squares(*with_convex_forms(lifted, outermost))
    return _with_bounded_epigraphs(lifted)


def _needed_products(lifted: Lifted) -> set[int]:
    """The columns of all but those that stand only in a norm's quadratic form."""
    is_used = is_used_in(lifted.model.rows) | (lifted.model.cost != 0)
    is_used[Affine.total(each.argument for each in lifted.true_terms.values()).columns] = True
    for product in reversed(list(lifted.products.values())):
        is_used[(product.left + product.right).columns] |= is_used[product.column]
    return {column for column in lifted.products if is_used[column]}


def _linearised(lifted: Lifted, products: list[Product]) -> tuple[Lifted, list[Product]]:
    """Also returns the products that have no binary factor, or an unbounded other one."""
    if not products:
        return lifted, []
    builder, left, links = Builder(lifted.model), [], {}
    step = Linearisation(builder, lifted.ranges, lifted.is_binary)
    for product in products:
        if (link := _as_switched(lifted, product)) is not None:
            links[product.column] = link
            step.rewrites.append(product.rewrite(SWITCHED_PRODUCT, v=link))
        elif not step.add(product):
            left.append(product)
    if len(left) == len(products):
        return lifted, left
    rest = {column: each for column, each in lifted.products.items() if column not in links}
    disjunctions = [*lifted.disjunctions, *step.finish()]
    changes = {"products": rest, "disjunctions": disjunctions, "rewrites": step.rewrites}
    return lifted.linked(builder, links, (), **changes), left


def _as_switched(lifted: Lifted, product: Product) -> Affine | None:
    """If a binary z of 0 fixes a factor v of terms at v0, then z v = v - v0 (1 - z)."""
    for binary, other in (product.factors, product.factors[::-1]):
        is_single = len(binary.columns) == 1 and lifted.is_binary[binary.columns[0]]
        if is_single and any(column in lifted.true_terms for column in other.columns.tolist()):
            ends = binary.constant, binary.constant + float(binary.weights[0])
            for value in (0, 1):
                setting = Setting(int(binary.columns[0]), value)
                if (off := lifted.switches.value_at(setting, other, lifted.true_terms)) is not None:
                    change = (ends[value] - ends[1 - value]) * off
                    return (other * ends[1 - value] + change * (1 - setting.switch)).merged()
    return None


def _with_inner_bounds(
    lifted: Lifted, terms: Sequence[TermColumn], products: Sequence[Product]
) -> Lifted:
    """Bound those of these columns on which factors and arguments depend."""
    uses = lifted.graph.uses
    terms = [each for each in terms if uses[each.column] and not each.term.needs_range]
    inner = [product.column for product in products if uses[product.column]]
    if not (terms or inner):
        return lifted
    builder, box = Builder(lifted.model), lifted.node_box
    ends = {column: (box.lower[column], box.upper[column]) for column in inner}
    for each, span in lifted.safe_ranges(terms).items():
        low, high = widened(*map(float, each.term.image(*_loosened(span, each.term))))
        if math.isinf(high) and each in lifted.norms:
            spans = map(lifted.ranges.by_bounds, lifted.norms[each])
            high = math.hypot(*(max(-bottom, top) for bottom, top in spans))
        ends[each.column] = (
            low if abs(low) < HUGE else -math.inf,
            high if abs(high) < HUGE else math.inf,
        )
    for column, span in ends.items():
        builder.lower[column], builder.upper[column] = np.clip(
            span, builder.lower[column], builder.upper[column]
        )
    return lifted.extended(builder)


def _loosened(span: Range, term: Term) -> Range:
    """By its rounding error, which a steep term would magnify. It stays clear of a pole."""
    size = max((abs(end) for end in span if math.isfinite(end)), default=0.0)
    room = [math.inf if term.pole is None else NOISE * abs(end - term.pole) for end in span]
    return span[0] - min(ROUNDING * size, room[0]), span[1] + min(ROUNDING * size, room[1])


def _with_bounded_epigraphs(lifted: Lifted) -> Lifted:
    """Bound each variable that stands for a convex or a concave argument, on its open side."""
    if not lifted.rewriter.epigraphs:
        return lifted
    builder = Builder(lifted.model)
    for variable, expression in lifted.rewriter.epigraphs:
        bounds = _with_bounds(lifted, expression).get_bounds()
        lows, highs = (np.broadcast_to(end, variable.shape) for end in bounds)
        for column, low, high in zip(lifted.model.columns_of(variable), lows, highs, strict=True):
            builder.lower[column] = np.fmax(builder.lower[column], low)
            builder.upper[column] = np.fmin(builder.upper[column], high)
    return lifted.extended(builder)


def _with_bounds(lifted: Lifted, expression: cp.Expression) -> cp.Expression:
    """A copy whose variables carry the bounds that the constraints imply."""
    if isinstance(expression, cp.Variable):
        bounds = [lifted.model.values_of(expression, end) for end in lifted.node_box]
        return cp.Variable(expression.shape, bounds=bounds)
    arguments = [_with_bounds(lifted, argument) for argument in expression.args]
    return expression.copy(arguments) if arguments else expression


def refusal_of(lifted: Lifted, product: Product) -> InputError:
    """For one of `lifted.bilinear`, where only cones and cuts will do."""
    sides = map(lifted.definitions.expand, product.factors)
    if any(lifted.is_binary[side.columns].all() for side in sides):
        return InputError(
            f"in {describe(product.source)}, a binary multiplies an expression that the "
            "constraints leave unbounded. Add the tightest bounds that you know"
        )
    return InputError(
        f"{describe(product.source)} has no exact cone: neither factor is binary, and {NO_NORM}. "
        "conic.solve(problem) proves such a problem's optimum"
    )
