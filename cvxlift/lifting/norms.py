"""The square root of a positive semidefinite quadratic form, as a second-order cone.

If Q = F'F, then for any x

    y >= sqrt([x; 1]' Q [x; 1])    <=>    y >= |F [x; 1]|

(Lobo, Vandenberghe, Boyd and Lebret, 1998). The form's products then need no rows of their own.
"""

from cvxlift.affine import Affine
from cvxlift.lifting.blocks import INCREASING
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.definitions import Definitions
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.quadratic import norm_entries
from cvxlift.lifting.statements import NORM
from cvxlift.solvers.builder import Builder
from cvxlift.terms.power import SQUARE_ROOT

NO_NORM = "it is no positive semidefinite form under a minimised root"


def with_norms(lifted: Lifted, *, binary_forms: bool) -> Lifted:
    """Without `binary_forms`, a form whose products can all be linearised is left to that step."""
    if not lifted.products:
        return lifted
    is_known = lifted.is_binary.copy()
    is_known[list(lifted.products)] = True
    definitions = Definitions(lifted.model, is_known)
    norms: dict[TermColumn, list[Affine]] = {}
    for each in lifted.terms:
        if each.term == SQUARE_ROOT and each.monotonicity == INCREASING:
            entries = _entries(lifted, each, definitions, binary_forms)
            norms |= {} if entries is None else {each: entries}
    if not norms:
        return lifted
    builder = Builder(lifted.model)
    builder.cones += [[Affine.of(t.column), *entries] for t, entries in norms.items() if entries]
    return lifted.extended(
        builder,
        [each.rewrite(NORM, e=entries or [Affine.of([])]) for each, entries in norms.items()],
        terms=[each for each in lifted.terms if each not in norms],
        held={**lifted.held, **dict.fromkeys(norms, "norm of a quadratic form")},
        loose={*lifted.loose, *(each.column for each in norms)},
        norms=norms,
    )


def _entries(
    lifted: Lifted, root: TermColumn, definitions: Definitions, binary_forms: bool
) -> list[Affine] | None:
    """Of the norm, from the argument as it is typed or else as equalities define it."""
    products, is_binary = lifted.products, lifted.is_binary
    for argument in (root.argument, definitions.expand(root.argument)):
        inside = [products[c] for c in argument.columns.tolist() if c in products]
        pairs = [tuple(map(definitions.expand, product.factors)) for product in inside]
        if all(any(is_binary[side.columns].all() for side in pair) for pair in pairs):
            factors = Affine.total(side for product in inside for side in product.factors)
            is_nested = any(column in products for column in factors.columns.tolist())
            if not binary_forms or is_nested or _suits_cuts(lifted, argument, pairs):
                continue
        if (entries := norm_entries(argument, products, is_binary)) is not None:
            return entries
    return None


def _suits_cuts(lifted: Lifted, argument: Affine, pairs: list[tuple[Affine, ...]]) -> bool:
    """Products of single binaries are binaries, and for a rising sum of those cuts are stronger."""
    sides = [side for pair in pairs for side in pair]
    return (
        all(len(side.columns) <= 1 for side in sides)
        and bool(lifted.is_binary[Affine.total(sides).columns].all())
        and all((part.weights > 0).all() and part.constant >= 0 for part in (argument, *sides))
    )
