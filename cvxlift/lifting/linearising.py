"""Tie each product's column to its factors, from the innermost product outwards.

A product's rows need the ranges of its factors, and a factor may hold other products and terms. So
each round first bounds what it can, and then writes the products whose factors are ready.
"""

import math

import cvxpy as cp
import numpy as np

from cvxlift.affine import Affine, is_used_in
from cvxlift.lifting.convex_forms import with_convex_forms
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.norms import NO_NORM
from cvxlift.lifting.notation import describe
from cvxlift.lifting.products import Linearisation, Product
from cvxlift.lifting.rewriting import way_out
from cvxlift.solvers.builder import Builder
from echelon_support.errors import InputError


def with_linear_products(lifted: Lifted) -> Lifted:
    """Raises `InputError` for a product that has neither a binary factor nor a convex form."""
    lifted, waiting = _with_inner_bounds(lifted), _needed_products(lifted)
    while waiting:
        builder, is_open = Builder(lifted.model), np.zeros(len(lifted.model.cost), bool)
        is_open[[product.column for product in waiting]] = True
        step = Linearisation(builder, lifted.ranges, lifted.is_binary)
        left = [p for p in waiting if is_open[(p.left + p.right).columns].any() or not step.add(p)]
        if len(left) == len(waiting):
            if (convex := with_convex_forms(lifted, waiting)) is None:
                raise _refusal(lifted, waiting[0])
            return _with_inner_bounds(convex)
        disjunctions = [*lifted.disjunctions, *step.finish()]
        lifted = _with_inner_bounds(lifted.extended(builder, disjunctions=disjunctions))
        waiting = left
    return lifted


def _needed_products(lifted: Lifted) -> list[Product]:
    """All but those that stand only in a norm's quadratic form."""
    is_used = is_used_in(lifted.model.rows) | (lifted.model.cost != 0)
    is_used[Affine.total(each.argument for each in lifted.true_terms.values()).columns] = True
    for product in reversed(lifted.products.values()):
        is_used[(product.left + product.right).columns] |= is_used[product.column]
    return [product for product in lifted.products.values() if is_used[product.column]]


def _with_inner_bounds(lifted: Lifted) -> Lifted:
    """Give an upper bound to the new columns on which factors and arguments depend."""
    while True:
        builder, upper = Builder(lifted.model), lifted.model.upper
        is_wanted = lifted.is_inner(lifted.terms) & np.isinf(upper)
        every = (*lifted.terms, *lifted.convex_terms, *lifted.norms)
        wanted = [each for each in every if is_wanted[each.column]]
        for each, (_, high) in lifted.safe_ranges(wanted).items():
            builder.upper[each.column] = float(each.term.value(high))
            if math.isinf(high) and each in lifted.norms:
                ends = map(lifted.ranges.by_bounds, lifted.norms[each])
                builder.upper[each.column] = math.hypot(*(max(-low, top) for low, top in ends))
        for variable, convex in lifted.rewriter.epigraphs:
            highs = np.broadcast_to(_with_bounds(lifted, convex).get_bounds()[1], variable.shape)
            for column, high in zip(lifted.model.columns_of(variable), highs, strict=True):
                builder.upper[column] = np.fmin(builder.upper[column], high)
        if (np.isfinite(builder.upper) == np.isfinite(upper)).all():
            return lifted
        lifted = lifted.extended(builder)


def _with_bounds(lifted: Lifted, expression: cp.Expression) -> cp.Expression:
    """A copy whose variables carry the bounds that the constraints imply."""
    if isinstance(expression, cp.Variable):
        bounds = [lifted.model.values_of(expression, end) for end in lifted.ranges.box]
        return cp.Variable(expression.shape, bounds=bounds)
    arguments = [_with_bounds(lifted, argument) for argument in expression.args]
    return expression.copy(arguments) if arguments else expression


def _refusal(lifted: Lifted, product: Product) -> InputError:
    sides = map(lifted.definitions.expand, product.factors)
    if any(lifted.is_binary[side.columns].all() for side in sides):
        return InputError(
            f"in {describe(product.source)}, a binary multiplies an expression that the "
            "constraints leave unbounded. Add the tightest bounds that you know"
        )
    return InputError(
        f"{describe(product.source)} is not convex here: neither factor is binary, and "
        f"{NO_NORM}. {way_out()}"
    )
