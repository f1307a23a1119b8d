"""What an explanation says of the terms on their convex side, and of those left to CVXPY."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from cvxlift.affine import ONE
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.rewrites import Rewrite, Statement
from cvxlift.lifting.statements import CONVEX_ARGUMENT, HULL, LEFT_TO_CVXPY
from cvxlift.solvers.builder import is_fraction
from cvxlift.solvers.tangents import Epigraph
from cvxlift.terms.table import Tabulated
from cvxlift.terms.term import Term

ADDED = "A solve adds one whenever a solution violates it."
PERSPECTIVE = (
    " The constraints force $x == o$ if $z == 0$, so this form is right at both values of the "
    "binary. Between them it is the perspective, which lifts the relaxation."
)
# Each way's title, its line L(x) as a template, and its reason.
LINES = {
    "rows": (
        "Rows",
        "s[m] * {0} + beta[m]",
        "The term is the {best} of its lines, so each is a row.",
    ),
    "tangents": (
        "Tangents",
        "f(_p) + slope(_p) * ({0} - _p)",
        f"The term is the {{best}} of its tangents, at all points $_p$. {ADDED}",
    ),
    "secants": (
        "Secants",
        "f(_p) + (f(_p + delta) - f(_p)) / delta * ({0} - _p)",
        "The argument moves in steps of $delta$. At each of its values $_p$, the term is the "
        f"{{best}} of these secants. {ADDED}",
    ),
}


def rewrites_of(lifted: Lifted, *, as_cones: bool) -> Iterator[Rewrite]:
    """Of the lifting. With `as_cones`, cones have taken the place of tangents and secants."""
    for block in lifted.rewriter.terms:
        if block.variable is None:
            yield Rewrite(LEFT_TO_CVXPY, block.source, -1, {})
    for variable, expression in lifted.rewriter.epigraphs:
        side, source = 1 if expression.is_convex() else -1, expression
        for column in lifted.model.columns_of(variable).tolist():
            yield Rewrite(CONVEX_ARGUMENT, source, column, {}, side=side)
    for each, (epigraph, is_cone) in lifted.convex.items():
        yield _convex(each, epigraph, is_cone=is_cone or (as_cones and _has_cone(each.term)))
    for rewrite in lifted.rewrites:
        is_dropped = as_cones and rewrite.statement is HULL and not _has_cone(rewrite.term)
        yield from [] if is_dropped else [rewrite]


@cache
def _share(term: Term | None) -> float | None:
    cone = term and term.cone(ONE, ONE, ONE)
    return cone.share if cone and is_fraction(cone.share) else None


def _has_cone(term: Term | None) -> bool:
    return _share(term) is not None


def _convex(each: TermColumn, epigraph: Epigraph, *, is_cone: bool) -> Rewrite:
    term, is_switched = each.term, bool(epigraph.switch)
    parts: dict[str, Any] = {"z": epigraph.switch, "o": float(epigraph.off)} if is_switched else {}
    if is_cone:
        return each.rewrite(_cone(term, is_switched), **parts)
    if isinstance(term, Tabulated):
        way, parts = "rows", parts | dict(zip(("s", "beta"), term.lines, strict=True))
    elif epigraph.lattice:
        way, parts = "secants", parts | {"delta": epigraph.lattice.step}
    else:
        way = "tangents"
    return each.rewrite(_lines(way, each.side, is_switched), **parts)


@cache
def _lines(way: str, side: int, is_switched: bool) -> Statement:
    title, line, reason = LINES[way]
    reason = reason.format(best="greatest" if side > 0 else "least")
    if not is_switched:
        return Statement(title, (f"held(t, {line.format('x')})",), reason)
    equations = (
        "held(t, Lambda(x) + (1 - z) * (f(o) - Lambda(o)))",
        f"Lambda(_xi) == {line.format('_xi')}",
    )
    return Statement(f"{title} of the perspective", equations, reason + PERSPECTIVE)


def _cone(term: Term, is_switched: bool) -> Statement:
    sides = ("(t - (1 - z) * f(o))", "(x - (1 - z) * o)", "z") if is_switched else ("t", "x", "1")
    cone = term.cone(*sides)  # type: ignore[arg-type]  # a cone only puts its arguments in order
    assert cone is not None
    w, u, v, share = cone
    if share == 0.5:
        title, equation, reason = "A rotated cone", f"{w} ** 2 <= {u} * {v}", ""
    else:
        title, equation = "A power cone", f"abs({w}) <= {u} ** {share} * {v} ** {1 - share}"
        reason = " It is written as a tower of rotated second-order cones."
    reason = f"The inequality $held(t, f(x))$ is convex, and this is its conic form.{reason}"
    title += " of the perspective" * is_switched
    return Statement(title, (equation,), reason + PERSPECTIVE * is_switched)
