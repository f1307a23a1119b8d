"""The continuous relaxation of a model as it is written, which shows how strong that model is."""

import math
from dataclasses import replace

import numpy as np

from cvxlift.solvers.conditioning import solve_within
from cvxlift.solvers.first_tangents import with_first_tangents
from cvxlift.solvers.matrix import MatrixModel
from cvxlift.solvers.outer import bounded_outer
from cvxlift.solvers.rounds import STALL_GAIN, Relaxation
from cvxlift.solvers.run import Request
from cvxlift.solvers.scaling import scaled
from cvxlift.solvers.trimming import trimmed
from cvxlift.solving.reformulation import Reformulation
from echelon_support.budget import Budget
from echelon_support.errors import SolveError
from echelon_support.stack import deep_stack

GAP = 1e-7


@deep_stack()
def relaxation_bound(model: Reformulation, budget: Budget) -> float | None:
    """The relaxation's optimum in the user's sense, with the model's own cones and cuts alone.

    Refined chords count as their first model. None if time ran out, if the relaxation has no
    optimum, or if the method has no such model.
    """
    if model._settings["method"] in ("minlp", "decomposition"):
        return None
    if (matrices := model._plain_model()).relations:
        return None
    try:
        bound = _by_cuts(matrices, budget) if matrices.separator else _at_once(matrices, budget)
    except SolveError:  # its numbers are too far apart, until a search has narrowed them
        return None
    is_known = math.isfinite(bound) and not budget.stop_reason
    return model._lifted.sense * float(bound) + 0.0 if is_known else None


def _at_once(model: MatrixModel, budget: Budget) -> float:
    relaxed = replace(model.relaxed(), unit=np.where(model.integer, 1.0, model.unit))
    run = solve_within(relaxed, relaxed.box, "highs", Request(budget, GAP))
    return run.bound if run.finished else -math.inf


def _by_cuts(model: MatrixModel, budget: Budget) -> float:
    if model.separator and model.separator.is_tangent:
        model = with_first_tangents(model, budget, may_resize=True)
    in_units, _, cost_unit = scaled(model)
    if (outer := bounded_outer(trimmed(in_units), budget)) is None:
        return -math.inf
    return Relaxation(outer, budget).tighten(STALL_GAIN)[0] * cost_unit
