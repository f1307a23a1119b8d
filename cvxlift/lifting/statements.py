"""What an explanation says of products, divisions, norms, minima and maxima."""

from cvxlift.lifting.rewrites import Effect, Statement

OF_PRODUCT, OF_QUOTIENT = "$t$ stands for $x * y$", "$t$ stands for $u / d$"

NAMED_PRODUCT = Statement(
    "A product that needs no rows",
    ("t == x * y",),
    "It only stands within a rewrite below, which holds it.",
    "$t$ is a name",
    "p",
    Effect.NOTATION,
)
NAMED_TERM = NAMED_PRODUCT._replace(
    title="A term that needs no rows", equations=("t == f(x)",), letter="t"
)
LEFT_TO_CVXPY = Statement(
    "Left to CVXPY", (), "It is convex where it stands, and CVXPY writes it as rows or cones."
)
CONVEX_ARGUMENT = Statement(
    "A convex or concave argument",
    ("held(t, phi)",),
    "$phi$ is that expression. The inequality is convex, and CVXPY writes it as rows or cones.",
    "$t$ stands for an argument",
    "u",
)

_COPY = "$t$ stands for $z * v$"
_WHILE_ON = "L * z <= t <= U * z"
COPY = Statement(
    "A binary times an expression",
    (_WHILE_ON, "L2 * (1 - z) <= v - t <= U2 * (1 - z)"),
    "If $z == 0$ the first rows give $t == 0$, and if $z == 1$ the others give $t == v$. "
    "The numbers bound $v$ in each case.",
    _COPY,
    "w",
)
ONE_OF_COPIES = Statement(
    "A binary times an expression",
    (_WHILE_ON,),
    "If $z == 0$ these rows give $t == 0$. A rewrite below ties it to $v$.",
    _COPY,
    "w",
)
COPIES = Statement(
    "Products whose binaries exclude each other",
    ("L * (1 - z) <= v - w <= U * (1 - z)",),
    "At most one of the binaries is 1, and then its product equals $v$. "
    "The rows give the convex hull of that choice.",
    "the products share $v$",
)
WHOLE_COPIES = COPIES._replace(
    title="Products that add up to their factor",
    equations=("w == v",),
    reason="The constraints leave $v$ at 0 unless exactly one of the binaries is 1.",
)
PRODUCT = Statement(
    "A product, multiplied out",
    ("t == v",),
    "One factor is made of binaries, and a binary is its own square.",
    OF_PRODUCT,
    "p",
)
SWITCHED_PRODUCT = PRODUCT._replace(
    title="A product whose binary fixes the other factor",
    reason="At one value of the binary, the constraints leave the other factor one value. "
    "So the product is linear.",
)
SQUARE_PRODUCT = PRODUCT._replace(
    title="A product as a square", reason="Both factors are lines in one quantity."
)
TWO_SQUARES = Statement(
    "A product as a difference of squares",
    (
        "t == v",
        "t >= L2 * x + L * y - L * L2",
        "t >= U2 * x + U * y - U * U2",
        "t <= U2 * x + L * y - L * U2",
        "t <= L2 * x + U * y - U * L2",
    ),
    "The squares are those of the sum and the difference of the factors, centred and scaled, so "
    "the equation is an identity. Any other rows are McCormick's, from the factors' bounds.",
    OF_PRODUCT,
    "p",
)

NORM = Statement(
    "The root of a quadratic form as a norm",
    ("t >= norm(e)",),
    "The form is positive semidefinite: it is the sum of the squares of these entries.",
)
CONVEX_FORM = Statement(
    "A convex quadratic form as a cone",
    ("squares(e) <= t", "t + r <= q"),
    "The products add up to $squares(e) + r$, and the problem wants that small. "
    "The first inequality is a rotated second-order cone.",
    "$t$ stands for the squares in $q$",
    "s",
)
ROTATED_CONE = Statement(
    "A constraint as a rotated cone",
    ("squares(e) <= u * v",),
    "Neither factor on the right can be negative, so this is a rotated second-order cone.",
    "the constraint $q <= 0$ becomes",
)

LINE_OVER_DENOMINATOR = Statement(
    "A quotient as a reciprocal",
    ("t == v",),
    "The numerator is a line in the denominator, so the quotient is a line in its reciprocal.",
    OF_QUOTIENT,
    "q",
)
SAME_DENOMINATOR = Statement(
    "A shared reciprocal",
    ("t == v",),
    "The denominator is a multiple of another.",
    "$t$ stands for $1 / d$",
    "R",
)
QUOTIENT_CONE = Statement(
    "A quotient as a rotated cone",
    ("squares(e) <= t * d",),
    "The numerator is the square of its root, and the problem wants the quotient small. "
    "The cone lets 0 / 0 count as 0.",
    OF_QUOTIENT,
    "q",
)
ZERO_OVER_ZERO = Statement(
    "A denominator that can be 0",
    ("L * t <= d <= U * t", "t in BINARY"),
    "Each numerator has such rows too. The denominator becomes $d + c * (1 - t)$, "
    "so that 0 / 0 counts as 0.",
    "$t$ says whether $d$ differs from 0",
    "s",
)

DENOMINATOR = Statement(
    "A denominator of binaries", ("t == v",), "It stays above 0.", "$t$ is new", "D"
)
SHARED_RECIPROCAL = Statement(
    "The reciprocal of a sum of binaries",
    ("L <= t <= U", "t * x >= 1"),
    "Its products with the binaries, below, make it exact. The rotated cone lifts the relaxation.",
    letter="R",
)
SHARE = COPY._replace(
    equations=(*COPY.equations, "t * d >= z ** 2"),
    reason=f"{COPY.reason} The rotated cone holds at both values, and lifts the relaxation.",
)
SHARES = Statement(
    "The equation of a reciprocal",
    ("v == 1",),
    "With exact products, this says that $t * x == 1$.",
    "the denominator times $t$ is linear",
)
RATIO = Statement(
    "A ratio of sums of binaries",
    ("t == v",),
    "The numerator times the reciprocal is linear in the products.",
    OF_QUOTIENT,
    "q",
)
MULTIPLIED_ROWS = {
    is_equality: Statement(
        "A constraint times a reciprocal",
        (f"v {relation} 0",),
        "The reciprocal is positive, so this cuts off no solution.",
        f"the constraint $y {relation} 0$ times $R$ is",
        effect=Effect.VALID,
    )
    for is_equality, relation in ((True, "=="), (False, "<="))
}

EXTREMA = {
    way: Statement(
        f"A {noun} of two pieces",
        ("t == v",),
        f"It is the first piece plus ${name}(0, y - x)$, which is a term of one argument.",
        f"$t$ stands for ${name}(x, y)$",
        "y",
    )
    for way, name, noun in ((1, "max", "maximum"), (-1, "min", "minimum"))
}

HULL = Statement(
    "The perspective through copies",
    ("held(Y, z * f(X / z))",),
    "$X$ and $Y$ are copies that equal $x$ and $t$ if $z == 1$, and are 0 otherwise. $Y$ takes "
    "the term's place where this binary switches it on. That lifts the relaxation.",
    "$t$ counts only while $z == 1$",
    effect=Effect.VALID,
)
