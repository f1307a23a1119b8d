"""What an explanation says of the cones and cuts of binaries."""

from conic.binary_sums import has_cone
from conic.extension import Extension
from conic.polymatroid import own_segments
from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.rewrites import Effect, Rewrite, Statement
from cvxlift.terms.power import SQUARE_ROOT
from cvxlift.terms.term import AppliedTerm
from piecewise.statements import polyline_rewrite

DEFINED = "x == b"  # shown only where equalities define the argument

ROOT_CONE = Statement(
    "A second-order cone",
    (DEFINED, "t >= norm(sqrt(least), vector(sqrt(weight[i]) * binary[i], i))"),
    "A binary equals its square, so the norm equals the root at every binary point.",
)
POWER_CONES = Statement(
    "Power cones",
    (
        DEFINED,
        "weight[i] ** p * binary[i] <= s[i] ** p * t ** (1 - p)",
        "sum(s[i], i) <= t",
    ),
    "At a binary point, the cones add up to $held(t, f(x))$. A constant in the argument counts as "
    "a binary that is 1. Each is written as a tower of rotated second-order cones.",
)
POLYMATROID = Statement(
    "Polymatroid cuts",
    (
        DEFINED,
        "held(t, f(least) + sum((f(A[m]) - f(A[m - 1])) * binary[_pi(m)], m))",
        "A[m] == least + sum(weight[_pi(n)], n, 1, m)",
    ),
    "There is a cut for every order $_pi$ of the binaries. The term's curvature makes each valid, "
    "and it is tight where the binaries that equal 1 come first. Together they give the term's "
    "convex hull. A solve adds one whenever a solution violates it.",
)
EXTENDED_POLYMATROID = POLYMATROID._replace(
    equations=tuple(each.replace("f(", "F(") for each in POLYMATROID.equations),
    reason="$F$ is the term from $L$ to $U$, where every solution lies. Beyond those points it "
    f"follows their tangents. {POLYMATROID.reason}",
)
NESTED_CONE = Statement(
    "A nested cone",
    ("t >= norm(e)",),
    "The argument is a sum of binaries times other sums. The root of such a product is the binary "
    "times that sum's root, so the squares of these entries add up to the argument.",
)
SHARED_ROOT = Statement(
    "A known root", ("t >= v",), "The argument is a constant, or a multiple of another root's."
)


def sum_rewrite(each: TermColumn, applied: AppliedTerm, *, as_cones: bool) -> Rewrite:
    """`applied` is the term over its binaries."""
    term, binaries = applied.term, applied.argument
    if as_cones and (line := own_segments(applied)):
        return polyline_rewrite(each, line, "incremental", Effect.EXACT)
    if as_cones and has_cone(term):
        statement = ROOT_CONE if term == SQUARE_ROOT else POWER_CONES
        return each.rewrite(statement, b=binaries, p=term.p)
    if isinstance(term, Extension):
        return each.rewrite(EXTENDED_POLYMATROID, b=binaries, L=term.low, U=term.high)
    return each.rewrite(POLYMATROID, b=binaries)
