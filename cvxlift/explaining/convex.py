"""What an explanation says of the terms on their convex side, and of those left to CVXPY."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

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


class _Lines(NamedTuple):
    """Templates for the lines that hold a term: each has this `height` and `slope` at `point`."""

    point: str
    height: str
    slope: str
    reason: str


WAYS = {
    "Rows": _Lines("0", "beta[m]", "s[m]", "The term is the {} of its lines, so each is a row."),
    "Tangents": _Lines(
        "_p",
        "f(_p)",
        "slope(_p)",
        f"The term is the {{}} of its tangents at all points $_p$. {ADDED}",
    ),
    "Secants": _Lines(
        "_p",
        "f(_p)",
        "(f(_p + delta) - f(_p)) / delta",
        "The argument moves in steps of $delta$. At each of its values, the term is the {} of the "
        f"secants from those values $_p$. {ADDED}",
    ),
}


def rewrites_of(lifted: Lifted, *, as_cones: bool) -> Iterator[Rewrite]:
    """Of the lifting. With `as_cones`, cones have taken the place of tangents and secants."""
    for block in lifted.rewriter.terms:
        if block.variable is None:
            yield Rewrite(LEFT_TO_CVXPY, block.source, -1, {})
    for variable, expression in lifted.rewriter.epigraphs:
        side = 1 if expression.is_convex() else -1
        for column in lifted.model.columns_of(variable).tolist():
            yield Rewrite(CONVEX_ARGUMENT, expression, column, {}, side=side)
    for each, (epigraph, is_cone) in lifted.convex.items():
        yield _convex(each, epigraph, is_cone=is_cone or (as_cones and _has_cone(each.term)))
    for rewrite in lifted.rewrites:
        is_dropped = as_cones and rewrite.statement is HULL and not _has_cone(rewrite.term)
        yield from [] if is_dropped else [rewrite]


def _has_cone(term: Term | None) -> bool:
    cone = term.cone(ONE, ONE, ONE) if term else None
    return cone is not None and is_fraction(cone.share)


def _convex(each: TermColumn, epigraph: Epigraph, *, is_cone: bool) -> Rewrite:
    term, is_switched = each.term, bool(epigraph.switch)
    parts: dict[str, Any] = {"z": epigraph.switch, "o": float(epigraph.off)} if is_switched else {}
    if is_cone:
        return each.rewrite(_cone(term, is_switched), **parts)
    if isinstance(term, Tabulated):
        way, parts = "Rows", parts | dict(zip(("s", "beta"), term.lines, strict=True))
    elif epigraph.lattice:
        way, parts = "Secants", parts | {"delta": epigraph.lattice.step}
    else:
        way = "Tangents"
    return each.rewrite(_lines(way, each.side, is_switched), **parts)


@cache
def _lines(way: str, side: int, is_switched: bool) -> Statement:
    point, height, slope, reason = WAYS[way]
    reason = reason.format("greatest" if side > 0 else "least")
    if not is_switched:
        return Statement(way, (f"held(t, {height} + {slope} * (x - {point}))",), reason)
    line = f"z * {height} + (1 - z) * f(o) + {slope} * (x - z * {point} - (1 - z) * o)"
    return Statement(f"{way} of the perspective", (f"held(t, {line})",), reason + PERSPECTIVE)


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
