"""One call from a problem to its proven optimum."""

from __future__ import annotations

import math
import warnings
from typing import Any, Unpack

import cvxpy as cp
from cvxpy.problems.problem import SolverStats

from conic.choosing import METHODS, model_for
from conic.exact import require_method
from cvxlift.lifting.chain import REWRITING_SHARE
from cvxlift.solvers.options import ProblemKeywords, ProblemOptions
from cvxlift.solving.reformulation import solve_after
from cvxlift.solving.solution import Solution
from cvxlift.solving.starting import Start, values_of
from echelon_support.budget import Budget
from echelon_support.keywords import keywords
from echelon_support.statuses import Status


@keywords(ProblemOptions)
def solve(
    problem: cp.Problem,
    method: str = "auto",
    *,
    start: Start = None,
    progress: bool = False,
    **options: Unpack[ProblemKeywords],
) -> Solution:
    """Prove a problem's optimum, by cones and cuts where they apply and refined chords elsewhere.

    The time limit covers the rewriting too. It and Ctrl-C end the solve with the best solution so
    far. The problem's variables are left at the solution.

    Parameters
    ----------
    problem : cvxpy.Problem
        Beyond DCP, it may hold functions of one argument, minima, maxima, products and divisions.
        A term's domain counts as a constraint. A term that needs chords needs an argument that the
        constraints or the objective bound.
    method : str, default "auto"
        "norm" and "cuts" write the concave costs of binaries as in `reformulate`, and "adaptive"
        gives them refined chords like the rest. "decomposition" is branch and price, for sites that
        each choose a set of binaries. "minlp" hands the terms as they stand to SCIP's own nonlinear
        solver. "auto" chooses among these two and the "auto" of `reformulate`.
    start : Solution, mapping or bool, default None
        A solution to begin from: one of the same model, a mapping from variables or their names to
        values, or True for the variables' present values. What it leaves out is completed. The
        answer is never worse than a feasible start, and a note says why any other was not used.
    progress : bool, default False
        Show the best value and bound on standard error.

    Returns
    -------
    Solution
        Checked and priced by the problem's own expressions.

    Raises
    ------
    InputError
        For a bad option, a start that does not fit the variables, a term that no method takes, or
        a problem without sites to decompose.
    SolveError
        If even a careful solve's bound contradicts a checked solution, or if a solver other than
        SCIP and HiGHS fails.
    """
    require_method(method, METHODS)
    chosen = ProblemOptions(**options)
    clock = Budget(options=chosen)
    if start is not None and isinstance(problem, cp.Problem):
        values_of(start, problem.variables())  # to refuse a bad one before a long rewriting
    exact = model_for(problem, method, clock.for_stage(REWRITING_SHARE))
    return solve_after(exact, clock.elapsed, chosen, progress, start)


def _solve_for_cvxpy(problem: cp.Problem, solver: str | None = None, **options: Any) -> Any:
    """`problem.solve(method="conic")`. Only a proof has the status "optimal" there too."""
    problem._status = problem._value = problem._solver_stats = None
    found = solve(problem, solver=solver, **options)
    worst = math.inf if isinstance(problem.objective, cp.Minimize) else -math.inf
    problem._status, problem._value = {
        Status.OPTIMAL: (cp.OPTIMAL, found.value),
        Status.INFEASIBLE: (cp.INFEASIBLE, worst),
        Status.UNBOUNDED: (cp.UNBOUNDED, -worst),
    }.get(found.status, (cp.USER_LIMIT, found.value))
    title = found.settings["solver"].upper()
    problem._solver_stats = SolverStats(title, found.seconds, None, found.nodes, found)
    if found.value is None:
        for variable in problem.variables():
            variable.save_value(None)
    if problem.status == cp.USER_LIMIT:
        warnings.warn(f"No optimum is proven ({found.stopped_by}): {found!r}", stacklevel=3)
    return problem.value


cp.Problem.register_solve("conic", _solve_for_cvxpy)
