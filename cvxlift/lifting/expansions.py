"""Atoms of CVXPY in terms of simpler ones, for where CVXPY cannot take them as they stand."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.norm1 import norm1
from cvxpy.atoms.norm_inf import norm_inf
from cvxpy.atoms.pnorm import Pnorm

from cvxlift.lifting.expressions import entries_of, flat

# CVXPY would give these exponential cones, which no open mixed-integer solver takes.
NOT_CONIC = (cp.log_sum_exp, cp.kl_div, cp.rel_entr, cp.xexp)


def expanded(atom: Atom) -> cp.Expression | None:
    """The same function of sums, products and terms, or None if no such form is known."""
    x, y = atom.args[0], atom.args[-1]
    along = {"axis": getattr(atom, "axis", None), "keepdims": getattr(atom, "keepdims", False)}

    def total(entries: cp.Expression) -> cp.Expression:
        return cp.sum(entries, **along)

    def p_norm() -> cp.Expression:
        p = float(atom.original_p)
        return total((cp.abs(x) if p > 1 and p != 2 else x) ** (2 if p == 2 else p)) ** (1 / p)

    forms: dict[type, Callable[[], cp.Expression]] = {
        norm1: lambda: total(cp.abs(x)),
        norm_inf: lambda: cp.max(cp.abs(x), **along),
        Pnorm: p_norm,
        cp.quad_over_lin: lambda: total(cp.square(x)) / y,
        cp.huber: lambda: cp.square(x) - cp.square(cp.pos(cp.abs(x) - atom.M)),
        cp.log_sum_exp: lambda: cp.log(total(cp.exp(x))),
        cp.xexp: lambda: cp.multiply(x, cp.exp(x)),
        cp.rel_entr: lambda: -cp.entr(x) - cp.multiply(x, cp.log(y)),
        cp.kl_div: lambda: cp.rel_entr(x, y) - x + y,
        cp.Prod: lambda: cp.reshape(_product(slices(atom)), atom.shape, order="F"),
    }
    return next((form() for kind, form in forms.items() if isinstance(atom, kind)), None)


def slices(atom: Atom) -> list[cp.Expression]:
    """For an atom along an axis, the vectors of which it combines one entry each."""
    (x,), axes = atom.args, range(atom.args[0].ndim) if atom.axis is None else np.ravel(atom.axis)
    places = np.moveaxis(entries_of(x), tuple(axes), tuple(range(len(axes))))
    return [flat(x)[row] for row in places.reshape(-1, atom.size, order="F")]


def _product(factors: list[cp.Expression]) -> cp.Expression:
    half = len(factors) // 2
    return cp.multiply(_product(factors[:half]), _product(factors[half:])) if half else factors[0]
