"""What an explanation says of a polyline and its encoding."""

from functools import cache

import numpy as np

from cvxlift.lifting.canonical import TermColumn
from cvxlift.lifting.rewrites import Effect, Rewrite, Statement
from piecewise.chords import SOS2, Chords
from piecewise.encodings import needs_binaries

_SLOPE = "(v[m] - v[m - 1]) / (g[m] - g[m - 1])"
_WEIGHTS = (
    "x == sum(g[m] * theta[m], m, 0, M)",
    "held(t, sum(v[m] * theta[m], m, 0, M))",
    "sum(theta[m], m, 0, M) == 1",
    "theta[m] >= 0",
)
# The equations of each, and what its variables do.
ENCODED = {
    "multiple-choice": (
        (
            "x == sum(g[m - 1] * e[m] + d[m], m, 1, M)",
            f"held(t, sum(v[m - 1] * e[m] + {_SLOPE} * d[m], m, 1, M))",
            "0 <= d[m] <= (g[m] - g[m - 1]) * e[m]",
            "sum(e[m], m, 1, M) == 1",
            "e[m] in BINARY",
        ),
        "In the multiple-choice encoding, $e[m]$ picks a segment and $d[m]$ runs along it.",
    ),
    "incremental": (
        (
            "x == g[0] + sum((g[m] - g[m - 1]) * d[m], m, 1, M)",
            "held(t, v[0] + sum((v[m] - v[m - 1]) * d[m], m, 1, M))",
            "0 <= d[m + 1] <= e[m] <= d[m] <= 1",
            "e[m] in BINARY",
        ),
        "In the incremental encoding, a segment fills only once $e[m]$ says that the one before is "
        "full, for $m$ from 1 to $M - 1$.",
    ),
    "logarithmic": (
        (
            *_WEIGHTS,
            "sum(theta[m], m in B[n]) <= e[n]",
            "sum(theta[m], m in C[n]) <= 1 - e[n]",
            "e[n] in BINARY",
        ),
        "In the logarithmic encoding, the binaries spell a segment's Gray code. $B[n]$ has the "
        "breakpoints whose segments all have bit $n$ set, and $C[n]$ those that all have it clear.",
    ),
    SOS2: (
        _WEIGHTS,
        "The weights are a special ordered set (SOS2): only two neighbours may be above 0.",
    ),
    "rows": (
        (f"held(t, v[m - 1] + {_SLOPE} * (x - g[m - 1]))", "g[0] <= x <= g[M]"),
        "The points on this side of it form a convex set, so each segment is a row.",
    ),
    "point": (("x == g[0]", "held(t, v[0])"), "The argument has only one value."),
}
JUMP = " A segment without width is a jump, at which the term has the lesser of its two values."
CONSEQUENCES = {
    Effect.RELAXATION: "it cuts off no optimum.",
    Effect.REFINED: "it cuts off no optimum. A solve adds a breakpoint at each solution.",
    Effect.RESTRICTION: "whatever satisfies it also satisfies $held(t, f(x))$.",
    Effect.VALID: "it cuts off no solution, and only lifts the relaxation.",
}


def kind_of_polyline(each: TermColumn, *, is_over: bool) -> str:
    bulge = each.side * each.term.curvature * (-1 if is_over else 1)
    return "chords" if bulge < 0 else "tangents" if bulge else "chords and tangents"


def polyline_rewrite(
    each: TermColumn, line: Chords, encoding: str, effect: Effect, error: float = 0.0
) -> Rewrite:
    if not needs_binaries(line, each.side):
        encoding = "rows" if line.segments else "point"
    kind = kind_of_polyline(each, is_over=effect == Effect.RESTRICTION)
    has_jump = not np.diff(line.points).all()
    statement = _statement(kind, encoding, effect, each.side, has_jump)
    return each.rewrite(statement, g=line.points, v=line.values, M=line.segments, E=error)


@cache
def _statement(kind: str, encoding: str, effect: Effect, side: int, has_jump: bool) -> Statement:
    equations, how = ENCODED[encoding]
    if effect == Effect.EXACT:
        title, claim = "Its own segments", "It is the term itself." + JUMP * has_jump
    else:
        place = "under" if (side > 0) != (effect == Effect.RESTRICTION) else "over"
        title = kind.capitalize() + " beside the cuts" * (effect == Effect.VALID)
        claim = f"It is made of {kind} and lies {place} the term, so {CONSEQUENCES[effect]}"
        claim += " It differs from the term by at most $E$." * (effect != Effect.VALID)
    reason = f"The polyline has the breakpoints $g[m]$ and the values $v[m]$. {claim} {how}"
    return Statement(title, equations, reason, effect=effect)
