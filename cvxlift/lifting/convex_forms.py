"""Products without a binary factor that add up to something convex, as a second-order cone.

In a cost or on the small side of an inequality, let the products sum to |F x|² + q'x + r. With a
new column s, that sum is held at or above s + q'x + r, and

    s >= |F x|²    <=>    s + 1 >= |(s - 1, 2 F x)|.

An inequality |F x|² <= u v, in which u and v keep one sign, is itself a rotated cone (Lobo,
Vandenberghe, Boyd and Lebret, 1998).
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from cvxlift.affine import ONE, Affine, is_used_in
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.products import Product
from cvxlift.lifting.quadratic import convex_parts, norm_entries
from cvxlift.lifting.rewrites import Rewrite
from cvxlift.lifting.statements import CONVEX_FORM, ROTATED_CONE
from cvxlift.solvers.builder import Builder

MOST_TRIED = 4  # products of a row, as its u v


def with_convex_forms(lifted: Lifted, left: Sequence[Product]) -> tuple[Lifted, list[Product]]:
    """Also returns those of these products that stand anywhere else, and so need more."""
    model, builder = lifted.model, Builder(lifted.model)
    products = {product.column: product for product in left}
    is_left = np.isin(np.arange(len(model.cost)), list(products))
    rows = sparse.vstack([model.rows, sparse.csr_array(model.cost[None])], format="csr")
    holding, is_written = np.flatnonzero(abs(rows) @ is_left), np.zeros(rows.shape[0], bool)
    functions = Affine.rows_of(rows[holding], -np.append(model.rhs, 0.0)[holding])
    rewrites = []
    for row, function in zip(holding.tolist(), functions, strict=True):
        is_own, is_limit = is_left[function.columns], model.equalities <= row < model.linear_rows
        form = Affine(function.columns[is_own], function.weights[is_own])
        if (is_limit or row == len(model.rhs)) and not _is_separable(form, products):
            rewrite = _add_form(builder, form, products)
            if is_limit and not rewrite:
                rewrite = _add_cone(builder, lifted, function, form)
            is_written[row] = bool(rewrite)
            rewrites += [rewrite] if rewrite else []
    is_open = is_used_in(rows[np.flatnonzero(~is_written)])
    rest = [product for product in left if is_open[product.column]]
    return lifted.extended(builder, rewrites) if rewrites else lifted, rest


def _is_separable(form: Affine, products: dict[int, Product]) -> bool:
    """Convex squares do better one by one, since each may then get its perspective."""
    lines = (products[c].left.in_terms_of(products[c].right) for c in form.columns.tolist())
    return all(line and line[0] * w > 0 for line, w in zip(lines, form.weights, strict=True))


def _add_form(builder: Builder, form: Affine, products: dict[int, Product]) -> Rewrite | None:
    if len(form.columns) == 1:  # a single product that is convex is a square
        return None
    if (parts := convex_parts(form, products)) is None:
        return None
    (entries, rest), squares = parts, Affine.of(builder.columns(1))
    builder.add_rotated_cone(entries, squares, ONE)
    builder.nonpositive.append(squares + rest - form)
    shown = {"q": form, "e": entries or [Affine.of([])], "r": rest}
    return Rewrite(CONVEX_FORM, products[form.columns[0]].source, int(squares.columns[0]), shown)


def _add_cone(builder: Builder, lifted: Lifted, function: Affine, form: Affine) -> Rewrite | None:
    products = lifted.squares_and_products
    for at in np.argsort(form.weights)[:MOST_TRIED].tolist():
        column, weight = int(form.columns[at]), float(form.weights[at])
        rest, (u, v) = (function - Affine.of(column, weight)).merged(), products[column].factors
        if len(rest.columns) or rest.constant < 0:
            entries = norm_entries(rest, products, lifted.is_binary)
        else:
            entries = [Affine.of([], [], rest.constant**0.5)]
        if entries is not None:
            spans = [lifted.ranges.by_bounds(side, lifted.node_box) for side in (u, v)]
            first, second = (1 if low >= 0 else -1 if high <= 0 else 0 for low, high in spans)
            if first * second * weight < 0:
                size = abs(weight) ** 0.5
                u, v = u * (first * size), v * (second * size)
                builder.add_rotated_cone(entries, u, v)
                shown = {"q": function, "e": entries or [Affine.of([])], "u": u, "v": v}
                return Rewrite(ROTATED_CONE, products[column].source, -1, shown)
    return None
