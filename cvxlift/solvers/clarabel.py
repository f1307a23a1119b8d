"""Continuous cone programs, by Clarabel. SCIP's cutting planes can stall on them."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from cvxlift.solvers.builder import SPAN
from cvxlift.solvers.certificates import dual_bound
from cvxlift.solvers.matrix import Box, MatrixModel
from cvxlift.solvers.run import Request, SolverRun
from echelon_support.arrays import Floats
from echelon_support.budget import Budget
from echelon_support.statuses import StopReason

TOLERANCE = 1e-11
SOLVED = ("Solved", "AlmostSolved")
# An interior point leaves no reduced cost at exactly 0, so its multipliers bound only a finite
# box. By convexity, what holds this many times the solution's size away nearly holds beyond.
TRUSTED_REACH = 8.0


class PrimalDual(NamedTuple):
    """Clarabel's last point, and its multipliers for the model's rows."""

    status: str
    x: Floats
    multipliers: Floats


def answer(
    matrices: MatrixModel, budget: Budget, *, verbose: bool = False, tolerance: float = TOLERANCE
) -> PrimalDual:
    """For a scaled model. Its integers count as continuous."""
    count = len(matrices.cost)
    identity = sparse.eye_array(count, format="csr")
    is_fixed = matrices.lower == matrices.upper
    fixed = np.flatnonzero(is_fixed)
    floored, capped = (np.flatnonzero(np.isfinite(end) & ~is_fixed) for end in matrices.box)
    signs = np.repeat([1.0, 1.0, -1.0], [len(fixed), len(capped), len(floored)])
    bounds = identity[np.concatenate([fixed, capped, floored])]
    bounds.data *= signs
    ends = np.r_[matrices.upper[fixed], matrices.upper[capped], -matrices.lower[floored]]
    cones = [
        clarabel.ZeroConeT(matrices.equalities),
        clarabel.NonnegativeConeT(matrices.inequalities),
        *map(clarabel.SecondOrderConeT, matrices.cone_sizes),
        clarabel.ZeroConeT(len(fixed)),
        clarabel.NonnegativeConeT(len(capped) + len(floored)),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = verbose, budget.remaining
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    settings.max_threads = 1
    rows = sparse.csc_matrix(sparse.vstack([matrices.rows, bounds], format="csr"))
    linear = sparse.csc_matrix((count, count)), matrices.cost
    solver = clarabel.DefaultSolver(*linear, rows, np.r_[matrices.rhs, ends], cones, settings)
    solver.set_termination_callback(lambda _: budget.stop_reason is not None)
    found: Any = solver.solve()
    x, z = (np.nan_to_num(each, posinf=0.0, neginf=0.0) for each in (found.x, found.z))
    return PrimalDual(str(found.status), x, z[: len(matrices.rhs)])


def bound_of(matrices: MatrixModel, found: PrimalDual) -> float:
    """What the multipliers of a solved model prove."""
    if found.status not in SOLVED:
        return -math.inf
    reach = TRUSTED_REACH * np.maximum(np.abs(found.x), SPAN)
    near = Box(*(np.clip(found.x + side * reach, *matrices.box) for side in (-1, 1)))
    return dual_bound(matrices, matrices.cost, found.multipliers, near) + matrices.offset


def solve(matrices: MatrixModel, request: Request) -> SolverRun:
    """Stopped by "solver_limit" unless it finds an optimum. Its other verdicts are not believed."""
    budget = request.budget
    if budget.stop_reason:
        return SolverRun(budget.stop_reason)
    found = answer(matrices, budget, verbose=request.verbose)
    if found.status not in SOLVED:
        stopped_by = budget.stop_reason or StopReason.SOLVER_LIMIT
        return SolverRun(stopped_by, found.status, solver="clarabel")
    objective, bound = matrices.cost_at(found.x), bound_of(matrices, found)
    run = SolverRun(StopReason.MODEL_SOLVED, found.status, found.x, objective, bound)
    return replace(run, is_certified=True, solver="clarabel")
