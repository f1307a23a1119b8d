"""Choose the exact model of a problem."""

import cvxpy as cp

from conic.exact import CONE_METHODS, exact_model
from conic.minlp import Minlp, foreign_term
from cvxlift.lifting.chain import lift, lift_as_typed
from cvxlift.lifting.lifted import Lifted
from cvxlift.solving.bounding import with_limits_from_objective
from cvxlift.solving.reformulation import Reformulation
from echelon_support.budget import Budget

METHODS = (*CONE_METHODS, "adaptive", "minlp")


def model_for(problem: cp.Problem, method: str, budget: Budget) -> Reformulation:
    """`budget` is for the rewriting."""
    if method == "minlp":
        return Minlp(lift_as_typed(problem, Budget(0.0)), method)
    return chosen_model(lift(problem, binary_forms=method != "adaptive", budget=budget), method)


def chosen_model(lifted: Lifted, method: str) -> Reformulation:
    lifted = with_limits_from_objective(lifted)
    if method == "auto" and lifted.too_wide() and not foreign_term(lifted):
        return Minlp(lift_as_typed(lifted.problem, Budget(0.0)), method)
    return exact_model(lifted, method, may_refine=True)
