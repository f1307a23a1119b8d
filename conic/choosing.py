"""Choose the exact model of a problem."""

import cvxpy as cp

from conic.exact import CONE_METHODS, exact_model
from conic.minlp import Minlp, foreign_term
from conic.racing import Race
from cvxlift.lifting.chain import lift, lift_as_typed
from cvxlift.lifting.lifted import Lifted
from cvxlift.solving.bounding import with_limits_from_objective
from cvxlift.solving.reformulation import Reformulation
from cvxlift.terms.power import SQUARE_ROOT
from echelon_support.budget import Budget

METHODS = (*CONE_METHODS, "decomposition", "adaptive", "minlp")


def model_for(problem: cp.Problem, method: str, budget: Budget) -> Reformulation:
    """`budget` is for the rewriting."""
    if method == "minlp":
        return Minlp(lift_as_typed(problem, Budget(0.0)), method)
    options = {"binary_forms": method != "adaptive", "may_order": method == "auto"}
    return chosen_model(lift(problem, **options, budget=budget), method)


def chosen_model(lifted: Lifted, method: str) -> Reformulation:
    """For any method but "minlp"."""
    lifted = with_limits_from_objective(lifted)
    may_use_scip = method == "auto" and not foreign_term(lifted)
    if may_use_scip and lifted.too_wide():
        return Minlp(lift_as_typed(lifted.problem, Budget(0.0)), method)
    model = exact_model(lifted, method, may_refine=True)
    refined = (each for each in lifted.terms if each not in model._base.treatments)
    # With square roots alone, chords prove more than SCIP does (see docs/benchmarks.md).
    is_open = any(each.term != SQUARE_ROOT for each in refined)
    return Race(model) if may_use_scip and is_open else model
