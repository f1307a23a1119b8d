"""Products without a binary factor, as squares.

If the factors are lines in one quantity, l = a r + b, then l r = a r² + b r. Any other product is
a difference of squares. With its factors centred and scaled to u and v,

    u v = ((u + v)² - (u - v)²) / 4.

One of the two is on its nonconvex side, and needs chords. The rows of McCormick (1976) join them,
and make the product exact wherever a factor is at one of its bounds.
"""

import math
from collections.abc import Sequence
from itertools import product as pairs_of

from cvxlift.affine import Affine
from cvxlift.lifting.blocks import NONMONOTONE
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.products import Product
from cvxlift.lifting.ranges import Range
from cvxlift.lifting.statements import SQUARE_PRODUCT, TWO_SQUARES
from cvxlift.solvers.builder import Builder
from cvxlift.terms.power import SQUARE

ROUNDING = 1e-13  # of a range's larger end


def with_squares(lifted: Lifted, products: Sequence[Product]) -> Lifted:
    if not products:
        return lifted
    builder, terms, links = Builder(lifted.model), list[TermColumn](), {}

    def square(product: Product, argument: Affine, role: str = "", column: int = -1) -> Affine:
        column = int(builder.columns(1)[0]) if column < 0 else column
        entry, sign = product.entry, NONMONOTONE
        terms.append(TermColumn(SQUARE, product.source, entry, column, argument, sign, role=role))
        return Affine.of(column)

    bilinear, rewrites = [], []
    for product in products:
        if (line := product.left.in_terms_of(product.right)) is None:
            bilinear.append(product)
        elif line == (1.0, 0.0):
            square(product, product.right, column=product.column)
        else:
            links[product.column] = (
                line[0] * square(product, product.right) + line[1] * product.right
            )
            rewrites.append(product.rewrite(SQUARE_PRODUCT, v=links[product.column]))
    spans = iter(lifted.ranges.of_each([side for product in bilinear for side in product.factors]))
    for product in bilinear:
        (left, right), ranges = product.factors, (_safe(next(spans)), _safe(next(spans)))
        (left_centre, left_size), (right_centre, right_size) = map(_centre_and_size, ranges)
        u, v = (left - left_centre) * (1 / left_size), (right - right_centre) * (1 / right_size)
        plus = square(product, (u + v).merged(), "the square of the factors' sum")
        minus = square(product, (u - v).merged(), "the square of the factors' difference")
        linear = left_centre * right + right_centre * left - left_centre * right_centre
        links[product.column] = ((plus - minus) * (left_size * right_size / 4) + linear).merged()
        bounds = dict(zip(("L", "U", "L2", "U2"), (*ranges[0], *ranges[1]), strict=True))
        rewrites.append(product.rewrite(TWO_SQUARES, v=links[product.column], **bounds))
        for (i, a), (j, b) in pairs_of(*map(enumerate, ranges)):
            if math.isfinite(a) and math.isfinite(b):  # (left - a) (right - b) has a known sign
                excess = Affine.of(product.column) - b * left - a * right + a * b
                builder.nonpositive.append(-excess if i == j else excess)
    done = {product.column for product in products}
    rest = {column: each for column, each in lifted.products.items() if column not in done}
    bilinear = [*lifted.bilinear, *bilinear]
    return lifted.linked(builder, links, terms, products=rest, bilinear=bilinear, rewrites=rewrites)


def _safe(span: Range) -> Range:
    """An end multiplies the other factor, which would magnify its rounding error."""
    error = ROUNDING * max((abs(end) for end in span if math.isfinite(end)), default=0.0)
    low, high = (
        0.0 if abs(end) <= error else end + way * error
        for end, way in zip(span, (-1, 1), strict=True)
    )
    return low, high


def _centre_and_size(span: Range) -> tuple[float, float]:
    low, high = span
    return ((low + high) / 2, (high - low) / 2 or 1.0) if math.isfinite(high - low) else (0.0, 1.0)
