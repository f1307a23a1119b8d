"""Confirm that a model is unbounded, by a ray that is checked without a solver."""

import math
from dataclasses import replace

import numpy as np

from cvxlift.affine import Affine
from cvxlift.solvers.builder import SPAN, Builder, with_cones
from cvxlift.solvers.cones import Cones, without_cones
from cvxlift.solvers.dispatch import solve_matrices
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solvers.narrowing import narrowed
from cvxlift.solvers.propagation import Propagator
from cvxlift.solvers.run import Request
from cvxlift.solvers.scaling import scaled
from echelon_support.budget import Budget

NOISE = 1e-7  # of a column's unit
HOLDS, FALLS = 1e-8, 1e-6  # of a row's terms along the ray, and of the objective's


def has_ray(model: MatrixModel, box: Box, fixed: list[Affine], budget: Budget) -> bool:
    """Whether some direction lowers the cost and breaks nothing, however far it is followed.

    It must not change the `fixed` functions: those of the terms that the model leaves open.
    """
    model = with_cones(model.with_box(box))
    builder = Builder(replace(model, separator=None, relations=None, sos2=()))
    builder.zero += fixed
    for column, each in (model.separator.terms() if model.separator else {}).items():
        builder.zero += [Affine.of(column), each.argument]
    model = scaled(builder.build())[0]
    cones, linear = Cones.of(model), without_cones(model)
    steps = Box(*(np.where(np.isinf(end), np.sign(end) * SPAN, 0.0) for end in model.box))
    rhs = np.where(np.isinf(linear.rhs), math.inf, 0.0)
    linear = replace(linear.relaxed().with_box(steps), rhs=rhs, offset=0.0)
    cones = replace(cones, constants=np.zeros(len(cones.constants)))
    directions = cones.written_into(linear)
    inner, _ = narrowed(directions, Propagator(directions).tightened(steps) or steps)
    ray = solve_matrices(inner, "highs", Request(budget, 0.0)).solution
    if ray is None:
        return False
    ray = np.clip(np.where(np.abs(ray) > NOISE, ray, 0.0), *steps)
    moved, margin = linear.rows @ ray, HOLDS * (abs(linear.rows) @ np.abs(ray))
    rows_hold = (moved <= linear.rhs + margin) & (moved >= linear.row_lower - margin)
    margin = HOLDS * (abs(cones.forms) @ np.abs(ray))
    u, v, _ = cones.split(cones.at(ray) + margin)
    w = cones.split(np.maximum(np.abs(cones.at(ray)) - margin, 0.0))[2]
    cones_hold = (np.minimum(u, v) >= 0) & (u * v >= cones.total(w * w))
    falls = model.cost @ ray < -FALLS * (np.abs(model.cost) @ np.abs(ray))
    return bool(falls and rows_hold.all() and cones_hold.all())
