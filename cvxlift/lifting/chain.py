"""The steps from a CVXPY problem to a lifted one, in their order."""

import math

import cvxpy as cp

from cvxlift.lifting.canonical import canonicalise
from cvxlift.lifting.convex_sides import with_convex_halves, with_halves, with_monotonicity
from cvxlift.lifting.domains import with_domains
from cvxlift.lifting.extrema import with_extrema
from cvxlift.lifting.hulls import with_hulls
from cvxlift.lifting.lifted import Lifted
from cvxlift.lifting.linearising import with_linear_products
from cvxlift.lifting.norms import with_norms
from cvxlift.lifting.orders import with_orders
from cvxlift.lifting.rewriting import Rewriter
from echelon_support.budget import Budget
from echelon_support.errors import InputError
from echelon_support.stack import deep_stack

REWRITING_SHARE = 0.25  # of a time limit that covers both rewriting and solving


@deep_stack()
def lift(
    problem: cp.Problem,
    *,
    binary_forms: bool = False,
    approximating: bool = False,
    checks_domains: bool = False,
    may_order: bool = False,
    budget: Budget | None = None,
) -> Lifted:
    """Every term that is not held exactly is left in `terms`, once for each half that it needs.

    With `binary_forms`, a quadratic form of binaries under a root becomes a norm too. With
    `approximating`, convex halves that need tangents are left as well. With `checks_domains`, a
    nonconvex term is refused if its argument can leave its domain. With `may_order`, the model
    need keep only one optimum. Once `budget` stops, ranges come from the columns' bounds alone.
    """
    lifted = _with_columns(problem, budget or Budget(math.inf), lifts_all=False)
    lifted = with_domains(lifted, is_checked=checks_domains)
    lifted = with_orders(lifted) if may_order else lifted
    lifted = with_norms(with_monotonicity(lifted), binary_forms=binary_forms)
    lifted = with_halves(with_linear_products(lifted))
    lifted = lifted if approximating else with_hulls(lifted)
    return with_convex_halves(lifted, approximating=approximating)


@deep_stack()
def lift_as_typed(problem: cp.Problem, budget: Budget) -> Lifted:
    """With every term and product left open, for a solver that takes them as they stand."""
    lifted = with_domains(_with_columns(problem, budget, lifts_all=True), is_checked=False)
    lifted = with_monotonicity(with_linear_products(lifted, as_typed=True))
    return lifted.but(
        model=lifted.model.with_box(lifted.graph.bounded(lifted.model.box)),
        terms=[each.but(side=each.monotonicity) for each in lifted.terms],
        open_products=list(lifted.products.values()),
    )


def _with_columns(problem: cp.Problem, budget: Budget, *, lifts_all: bool) -> Lifted:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"a cvxpy.Problem is needed, not a {type(problem).__name__}")
    if not problem.variables():
        raise InputError("the problem has no variables")
    rewriter = Rewriter(problem, lifts_all=lifts_all)
    canonical = canonicalise(rewriter, problem.variables())
    return with_monotonicity(with_extrema(Lifted.of(problem, rewriter, canonical, budget)))
