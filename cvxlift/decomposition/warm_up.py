"""Load the kernels from the cache, or compile them, before the clock runs."""

import functools

import cvxpy as cp
import numpy as np

from cvxlift.decomposition.blocks import blocks_of
from cvxlift.decomposition.compiling import announcing
from cvxlift.decomposition.functions import BinaryFunctions
from cvxlift.decomposition.heuristic import Annealer
from cvxlift.decomposition.master import master_of
from cvxlift.decomposition.own_rows import own_rows
from cvxlift.decomposition.relaxation import MasterRelaxation
from cvxlift.decomposition.scopes import NodeScope
from cvxlift.lifting.chain import lift
from echelon_support.budget import Budget


@functools.cache
def warm_up() -> None:
    """Call every kernel once on a tiny problem, saying so if that means compiling."""
    z = cp.Variable((2, 3), boolean=True)
    cost = cp.sum(cp.sqrt(z @ np.ones(3)))
    functions = BinaryFunctions(lift(cp.Problem(cp.Minimize(cost), [cp.sum(z, axis=0) == 1])), {})
    blocks = blocks_of(functions)
    master = master_of(functions, blocks, ~own_rows(functions, blocks))
    relaxation, scope = MasterRelaxation(master), NodeScope(master.box, master.ranges)
    with announcing("the decomposition, 15-30 s"):
        dual = relaxation.bound(scope, relaxation.first_multipliers(), 10.0, 1.0, Budget(0.0))
        Annealer(relaxation, 0).solution(scope, dual, dual.is_open, 1)
